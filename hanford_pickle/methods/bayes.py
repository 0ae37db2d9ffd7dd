"""Bayes: the exact flow, a prior learned from heads and tests together, and its uncertainty."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.inverse.estimate import Estimate, Notes, draw_normals
from hanford_pickle.inverse.evidence import Guess
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner, leave_one_out
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.gaussian import whiten
from hanford_pickle.priors.kriging import USUAL_LENGTH, USUAL_SD
from hanford_pickle.priors.spectral import SpectralPrior
from hanford_pickle.site.settings import Settings

LEVEL_SD = 2.0  # Of the mean of ln T about that of the tests, where the case does not give it.


def estimate_bayes(
    aquifer: Aquifer,
    heads: CellData,
    tests: CellData,
    mean: float,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    prior = SpectralPrior(aquifer, len(heads) + len(tests))
    problem = FlowProblem(aquifer, prior, mean, heads, tests)
    guesses = {
        "sd": Guess(USUAL_SD, 0.7),
        "length": Guess(USUAL_LENGTH * aquifer.site.mesh.extent, 1.0),
        "smoothness": Guess(1.2, 0.8),
        "nugget_sd": Guess(0.03, 2.0),
    }
    given = settings.prior.model_dump(include={"sd", "length"}, exclude_none=True)
    level_sd = LEVEL_SD if settings.prior.mean is None else 0.0
    learner = Learner(
        problem,
        lambda values: prior.matern_variances(
            level_sd=level_sd, **{name: values[name] for name in guesses}
        ),
        {name: guess for name, guess in guesses.items() if name not in given},
        given,
    )
    with minimiser.progress.stage("minimise"):
        unknowns = learner.solve(minimiser)

    reason = "marginal likelihood of heads and tests together"
    labels = ("prior.sd", "prior.length", "Matérn smoothness", "nugget sd")
    for name, label in zip(guesses, labels, strict=True):
        if name not in given:
            notes.choose(label, learner.values[name], reason)
    learner.note_noise(notes)

    with minimiser.progress.stage("uncertainty"):
        posterior = LinearisedPosterior(problem, prior, unknowns, settings.seed)
        field_sd, inflow_sd = posterior.standard_deviations()
        heads_left_out, tests_left_out = leave_one_out(problem, unknowns)
    return Estimate(
        problem.at(unknowns).field,
        problem.split(unknowns)[1],
        problem.objective(unknowns),
        field_sd,
        inflow_sd,
        heads_left_out=heads_left_out,
        tests_left_out=tests_left_out,
        posterior=posterior,
    )


class LinearisedPosterior:
    """The Gaussian with covariance ``C − C Gᵀ S⁻¹ G C`` about the solution.

    It holds while the flow solver keeps the factor of the solution.
    """

    def __init__(self, problem: FlowProblem, prior: SpectralPrior, unknowns: Floats, seed: int):
        self._problem, self._prior, self._seed = problem, prior, seed
        self._tangent = problem.at(unknowns).tangent
        self._linearisation = problem.linearise(unknowns)
        self._data = problem.evidence(unknowns)

    def standard_deviations(self) -> tuple[Floats, Floats]:
        """Of ln T in every cell, and of the unknown inflows."""
        problem, teams = self._problem, self._problem.aquifer.teams
        roots = whiten(self._data.factor, np.eye(len(self._data.factor))).T
        learned = np.zeros(problem.aquifer.grid.size)
        for batch in problem.batches(len(roots)):
            mine = roots[:, batch][:, teams.share(batch.stop - batch.start)]
            fields = self._prior.field(problem.split(problem.spread(self._tangent, mine))[0])
            learned += np.einsum("ij,ij->i", fields, fields)
        variances = problem.variances.field
        field = self._prior.cell_variances(variances) - teams.summed(learned)
        inflows = 1 - np.sum((roots.T @ self._linearisation.by_inflow) ** 2, axis=0)
        return np.sqrt(np.maximum(field, 0.0)), np.sqrt(np.maximum(inflows, 0.0))

    def draw(self, numbers: range) -> tuple[Floats, Floats]:
        """Draw from the prior, and take away what noisy observations of the draw would reveal."""
        problem, variances = self._problem, self._problem.variances
        inflows = np.ones(problem.aquifer.unknown_inflows)
        sd = np.sqrt(
            np.concatenate(
                [self._prior.coefficient_variances(variances.field), inflows, variances.noise]
            )
        )
        mine = numbers[problem.aquifer.teams.share(len(numbers))]
        drawn, noise = np.split(
            sd[:, None] * draw_normals(self._seed, mine, len(sd)), [problem.size]
        )
        return self._fields(drawn - self._explain(problem.response(self._tangent, drawn) + noise))

    def correction(self, head_errors: Floats) -> tuple[Floats, Floats]:
        errors = np.pad(head_errors, ((0, len(self._problem.tests)), (0, 0)))
        return self._fields(-self._explain(errors))

    def _explain(self, observations: Floats) -> Floats:
        return self._problem.spread(self._tangent, self._data.solve(observations))

    def _fields(self, unknowns: Floats) -> tuple[Floats, Floats]:
        coefficients, inflows = self._problem.split(unknowns)
        return self._prior.field(coefficients), inflows
