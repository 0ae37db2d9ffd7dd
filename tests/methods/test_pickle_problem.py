"""PICKLE's gradient against central differences, and its step against dense least squares."""

from dataclasses import replace

import numpy as np
import pytest

from hanford_pickle.flow.solvers.operators import FlowOperators
from hanford_pickle.methods.pickle.problem import PickleProblem, Weights
from hanford_pickle.methods.pickle.regularisers import CoefficientNorm, Roughness
from hanford_pickle.methods.pickle.training import train_model
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.notes import Notes
from hanford_pickle.priors.background import create_background
from hanford_pickle.progress import Progress
from tests.aquifers import UNKNOWN_INFLOW, slope, valley

pytestmark = pytest.mark.mpi


def pickle_problem(comm, regulariser, **keys):
    settings = {"head_terms": 25, "head_model": "ensemble", "samples": 100}
    case = valley(prior={"terms": 20}, pickle=settings, **keys)
    aquifer = create_aquifer(comm, case.site)
    model = train_model(
        aquifer,
        create_background(case.site, aquifer.nodes, None),
        case.settings,
        Progress(),
        Notes(),
    )
    # Double precision, without the rounding by which a ghost's row differs from its owner's.
    head, field = (
        replace(e, modes=aquifer.grid.gather(e.modes.astype(float))[aquifer.grid.cells])
        for e in (model.head, model.field)
    )
    operators = FlowOperators(aquifer.grid, aquifer.solver.scheme.network(case.site))
    penalty = CoefficientNorm() if regulariser == "l2" else Roughness(operators, head, field, False)
    problem = PickleProblem(aquifer, operators, head, field, penalty, 5.0)
    problem.weights = Weights(0.3, np.full(60, 2.0))
    return aquifer, problem


@pytest.mark.parametrize("regulariser", ["l2", "h1"])
def test_pickles_gradient(comm, regulariser):
    problem = pickle_problem(comm, regulariser, sources=True, boundary=UNKNOWN_INFLOW)[1]
    point, direction = np.random.default_rng(0).standard_normal((2, problem.size))
    expected = slope(problem.objective, point, direction)
    assert problem.gradient(point) @ direction == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("regulariser", ["l2", "h1"])
def test_pickles_objective_and_step_are_the_papers_least_squares(comm, regulariser):
    aquifer, problem = pickle_problem(comm, regulariser)
    network, heads = aquifer.solver.scheme.network(aquifer.site), aquifer.site.heads

    def residuals(point):
        head_part, field_part = problem.split(point)
        head, field = map(aquifer.grid.gather, (problem.head(head_part), problem.field(field_part)))
        steps = (network.links.differences() @ np.column_stack([head, field])).ravel()
        return np.concatenate(
            [
                network.residual(head, field) / np.exp(5),
                np.sqrt(2) * (head[heads.cells] - heads.values),
                np.sqrt(0.3) * (point if regulariser == "l2" else steps),
            ]
        )

    point = 0.5 * np.random.default_rng(0).standard_normal(problem.size)
    jacobian = np.column_stack([slope(residuals, point, unit) for unit in np.eye(problem.size)])
    assert problem.objective(point) == pytest.approx(np.sum(residuals(point) ** 2) / 2)
    expected = np.linalg.lstsq(jacobian, -residuals(point))[0]
    np.testing.assert_allclose(problem.newton_step(point), expected, atol=1e-6)
