"""Gradients against central differences, and Newton steps against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import hanford_pickle as hp
from hanford_pickle.inverse.evidence import Evidence, Linearisation
from hanford_pickle.inverse.fitting import log_determinant_gradient
from hanford_pickle.inverse.flow_problem import FlowProblem, create_problem
from hanford_pickle.inverse.posterior import LinearisedPosterior
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.errors import Errors
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.unknowns.blocks import Blocks, Field, Variances
from hanford_pickle.model.unknowns.head_error import head_error
from hanford_pickle.model.unknowns.recharge_pattern import longest_waves
from hanford_pickle.priors.background import create_background
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.kriging import USUAL_LENGTH
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.smoothness import SmoothnessPrior
from hanford_pickle.priors.spectral import SpectralPrior
from hanford_pickle.progress import Progress
from tests.aquifers import UNKNOWN_INFLOW, slope, valley_keys, wells
from tests.site.sites import rectangle

pytestmark = pytest.mark.mpi


def doubtful_valley(with_surveys):
    """Every kind of observation, bed, uncertain input and trend, with wells off the centres."""
    keys = valley_keys(sources=True)
    mesh, random = keys["mesh"], np.random.default_rng(0)
    for axis in "xy":
        keys["heads"][axis] = keys["heads"][axis] + random.uniform(-45, 45, 60)
    keys["leakage"] |= {"conductance": [50.0, 80.0], "head": [57.0, 70.0], "bottom": [40.0, 68.0]}
    keys["leakage"]["name"] = ["brook", "perched"]
    springs = {"elevation": [40.0, 45.0, 90.0], "conductance": [9.0] * 3, "name": ["spring"] * 3}
    keys |= {
        "boundary": [{"group": "east", "head": 50.0, "sd": 0.5}, UNKNOWN_INFLOW[1]],
        "drains": wells(mesh, [20, 100, 150], **springs, max_rate=[10.0, 1e4, 1e4]),
        "flows": {"name": ["brook", "east", "west", "spring"], "flow": [1.0] * 4, "sd": [99.0] * 4},
        "uncertain": {"recharge": 0.7, "conductance": 1.0, "pumping": 0.2},
    }
    if with_surveys:
        keys["uncertain"]["recharge_pattern"] = 0.5
        # One has the top's matrix and some of its wells. The other has neither.
        some = {name: column[35:10:-1] for name, column in keys["heads"].items()}
        pumps = wells(mesh, [40, 41], rate=[100.0, 30.0])
        keys["survey"] = [
            {"name": "a", "heads": some, "pumping": pumps, "flows": keys["flows"]},
            {
                "name": "b",
                "heads": wells(mesh, [7, 90, 200], head=[55.0] * 3),
                "fixed_heads": wells(mesh, [30], head=[54.0]),
                "boundary": [{"name": "west", "head": 58.0, "sd": 0.3}],
            },
        ]
    x, y = mesh.centroids.T
    return replace(hp.Case(**keys).site, zones=(x > 700).astype(int), guess=y / 900)


@pytest.fixture(params=[(SmoothnessPrior, False), (SpectralPrior, False), (SpectralPrior, True)])
def flow_problem(comm, request):
    aquifer = create_aquifer(comm, doubtful_valley(request.param[1]))
    prior = request.param[0](aquifer)
    background = create_background(aquifer.site, aquifer.nodes, None).with_free_level()
    problem = create_problem(aquifer, background, Field(FIELD, prior, None, {}))
    field = prior.matern_variances(1, 400, 1, 0.1) if type(prior) is SpectralPrior else np.ones(1)
    table, random = aquifer.observations, np.random.default_rng(0)
    own = np.where(table.kind == "flow", 99.0**2, random.uniform(0.01, 0.1, len(table)))
    errors = Errors(np.append(own, [0.02, 0.3]), csr_array(random.standard_normal((len(table), 2))))
    fields = {FIELD: field}
    if request.param[1]:
        blocks = Blocks(
            [*problem.blocks.fields, head_error(aquifer, 0.1, 300)], problem.blocks.parameters
        )
        problem = FlowProblem(aquifer, background, blocks)
        for one in blocks.fields[1:]:
            fields[one.name] = (
                one.variances({k: b.usual for k, b in one.hyperpriors.items()}) + 1e-3
            )
    problem.variances = Variances(fields, 2.0, errors)
    return problem


def dense(errors):
    return np.diag(errors.own) + (errors.roots @ errors.roots.T).toarray()


def test_a_step_is_exact_although_its_matrix_is_not(flow_problem):
    problem, point = flow_problem, np.zeros(flow_problem.size)
    exact = problem.newton_step(point)
    rough = Gaussian(1.02 * problem.linearise(point).covariance(problem.variances))
    problem.weigh(point, problem.variances, rough)
    np.testing.assert_allclose(problem.newton_step(point), exact, atol=1e-3 * np.abs(exact).max())


def test_the_slope_of_the_log_determinant_is_that_of_differences(comm):
    keys = valley_keys(sources=True, nx=12, ny=8) | {"uncertain": {"recharge_pattern": 0.7}}
    aquifer = create_aquifer(comm, hp.Case(**keys).site)
    prior = SpectralPrior(aquifer)
    field = Field(FIELD, prior, lambda _: prior.matern_variances(1, 400, 1, 0.1), {})
    problem = create_problem(aquifer, create_background(aquifer.site, aquifer.nodes, None), field)
    usual = {k: b.usual for one in problem.blocks.fields for k, b in one.hyperpriors.items()}
    fields = {one.name: one.variances(usual) for one in problem.blocks.fields}
    errors = Errors.independent(np.full(len(aquifer.observations), 0.01))
    problem.variances = Variances(fields, 1.0, errors)
    sds = np.sqrt(problem.blocks.covariance(problem.variances, np.ones(problem.size)))
    point, direction = 0.3 * sds * np.random.default_rng(0).standard_normal((2, problem.size))
    expected = slope(
        lambda x: np.log(np.diag(problem.evidence(x).factor)).sum(), point, direction, 0.02
    )
    assert log_determinant_gradient(problem, point) @ direction == pytest.approx(expected, rel=1e-2)


def test_the_gradient_and_step_through_the_exact_flow(flow_problem):
    problem, size, variances = (
        flow_problem,
        flow_problem.blocks.first_parameter,
        flow_problem.variances,
    )
    point, direction = 0.1 * np.random.default_rng(0).standard_normal((2, problem.size))
    # The objective is large beside this slope, so a smaller step would be all rounding.
    expected = slope(problem.objective, point, direction, 1e-3)
    assert problem.gradient(point) @ direction == pytest.approx(expected, rel=1e-5)

    # The step minimises the model in which the misfit is linear, so that has no slope there.
    step = problem.newton_step(point)
    along_step, along_direction = (
        slope(lambda x: problem.at(x).misfit, point, d) for d in (step, direction)
    )
    misfit = np.linalg.solve(dense(variances.errors), problem.at(point).misfit + along_step)
    misfit = misfit @ along_direction
    reached = point + step
    runs = [(one, problem.blocks[one.name]) for one in problem.blocks.fields]
    penalty = sum(
        one.prior.precision(variances.fields[one.name], reached[run]) @ direction[run]
        for one, run in runs
    )
    penalty += reached[size:] @ direction[size:] / variances.parameters
    assert misfit == pytest.approx(-penalty, rel=1e-3)


def test_every_observation_answers_every_input_and_trend_as_differences_say(flow_problem):
    problem = flow_problem
    point = 0.1 * np.random.default_rng(1).standard_normal(problem.size)
    by_parameter = problem.linearise(point).by_parameter
    kinds = {factor.kind for factor in problem.aquifer.inputs.factors}
    assert kinds == {"recharge", "conductance", "pumping"}
    for column, unknown in zip(
        by_parameter.T, range(problem.blocks.first_parameter, problem.size), strict=True
    ):
        unit = np.arange(problem.size) == unknown
        expected = slope(lambda x: problem.at(x).misfit, point, unit)
        size = np.abs(expected).max()
        assert size > 1e-6
        np.testing.assert_allclose(column, expected, rtol=1e-5, atol=min(1e-5, size / 100))


def test_the_covariance_of_the_observations_is_that_of_differences(flow_problem):
    problem, random = flow_problem, np.random.default_rng(2)
    point = 0.1 * random.standard_normal(problem.size)
    errors = problem.variances.errors
    weights = random.standard_normal(len(errors.own)) / errors.own**0.5
    covariance = problem.linearise(point).covariance(problem.variances)
    direction = problem.covariance_with(problem.at(point), weights)
    expected = slope(lambda x: problem.at(x).misfit, point, direction, 1e-8)
    found = covariance @ weights - dense(errors) @ weights
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("flow_problem", [(SpectralPrior, True)], indirect=True)
def test_the_posterior_from_stored_gradients_is_that_from_solves(flow_problem):
    posterior = LinearisedPosterior(flow_problem, np.zeros(flow_problem.size), 0)
    stored = posterior.field_sds(), posterior.draw(range(5))
    posterior._uses_gradients = False
    solved = posterior.field_sds(), posterior.draw(range(5))
    for found, expected in zip(stored, solved, strict=True):
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("is_shared", [False, True])
def test_learning_finds_the_variances_of_a_balanced_design(is_shared):
    # 40 groups of 5: the most likely variances are those of the analysis of variance.
    random = np.random.default_rng(0)
    data = 3 * random.standard_normal((40, 1)) + 0.5 * random.standard_normal((40, 5))
    groups = np.kron(np.eye(40), np.ones((5, 1)))
    linearisation = Linearisation({"": (groups @ groups.T)[None]}, groups[:, :0], data.ravel())

    def model(values):
        """What the groups share is either a component of the field, or an error."""
        errors = np.repeat([values["within"], values["between"] * is_shared], [200, 40])
        field = np.array([values["between"] * (not is_shared)])
        return Variances({"": field}, 0.0, Errors(errors, csr_array(groups)))

    hyperpriors = dict.fromkeys(("between", "within"), Hyperprior(1.0, 100.0))
    values = Evidence(linearisation, model, hyperpriors).maximise(
        dict.fromkeys(hyperpriors, 1.0), steps=20
    )
    within = data.var(axis=1, ddof=1).mean()
    expected = {"between": np.mean(data.mean(axis=1) ** 2) - within / 5, "within": within}
    assert values == pytest.approx(expected, rel=0.05)


class Rosenbrock:
    """Its residuals are 10 (y − x²), 1 − x and a constant."""

    has_kinks = True  # Its curved valley must not pass for one.

    def parts(self, point):
        x, y = point
        return np.array([10 * (y - x * x), 1 - x]), np.array([[-20 * x, 10], [-1, 0]])

    def objective(self, point):
        return float(np.sum(self.parts(point)[0] ** 2) + 1e-6) / 2

    def gradient(self, point):
        return np.dot(*self.parts(point))

    def newton_step(self, point):
        residuals, jacobian = self.parts(point)
        return np.linalg.solve(jacobian, -residuals)

    def inverse_hessian(self, point):
        jacobian = self.parts(point)[1]
        return lambda gradient: np.linalg.solve(jacobian.T @ jacobian, gradient)

    def field_change(self, step):
        return np.abs(step).max()


def test_the_driver_descends_to_the_minimum_and_knows_when_it_has_not(comm):
    minimiser = Minimiser(comm, 100, Progress())
    np.testing.assert_allclose(minimiser.minimise(Rosenbrock(), np.array([-1.2, 1])), 1, atol=1e-6)
    assert minimiser.converged
    assert (np.diff(minimiser.history) <= 0).all()
    hurried = Minimiser(comm, 2, Progress())
    hurried.minimise(Rosenbrock(), np.array([-1.2, 1]))
    assert (hurried.converged, len(hurried.history)) == (False, 2)


def test_the_trial_pattern_of_recharge_ignores_how_far_the_mesh_reaches():
    points, covariances = np.array([[0.0, 0.0], [300.0, 0.0], [-200.0, 100.0], [1400.0, 0.0]]), []
    x, y = 100.0 * np.indices((4, 4)).reshape(2, -1) * 3 - 425
    for reach in (30, 60):
        mesh = rectangle(2 * reach, 2 * reach, 50.0, (-50.0 * reach,) * 2)
        rim = {"line": {"x": [-50.0 * reach] * 2, "y": [-100.0, 100.0]}, "head": 0.0}
        site = hp.Case(mesh=mesh, boundary=[rim], heads={"x": x, "y": y, "head": 0 * x}).site
        waves = longest_waves(site, points, 64)
        covariances.append(waves @ waves.T)
    np.testing.assert_allclose(*covariances, atol=1e-12)
    # Matérn 3/2, for wells across 900 m. Differences are free of the mean, which is left out.
    scaled = np.sqrt(3) * 300 / (USUAL_LENGTH * 1.5 * 900)
    expected = 2 * (1 - (1 + scaled) * np.exp(-scaled))
    assert np.sum((waves[0] - waves[1]) ** 2) == pytest.approx(
        expected, rel=0.2
    )  # The short waves are left out.
    assert not waves[3].any()
