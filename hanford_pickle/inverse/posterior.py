"""The uncertainty of a solved `FlowProblem`, by the flow linearised at its solution."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.advice import advise
from hanford_pickle.inverse.estimate import Estimate, Notes, draw_normals
from hanford_pickle.inverse.fitting import Fit
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.gaussian import whiten


def conclude(fit: Fit, seed: int, notes: Notes) -> Estimate:
    """The estimate, with its uncertainty and its left-out figures."""
    learner, problem, prior, unknowns = fit.learner, fit.learner.problem, fit.prior, fit.unknowns
    objective, observer = problem.objective(unknowns), problem.aquifer.observer
    learner.noise.note(learner.values, notes)
    notes.warnings += advise(problem, unknowns, learner)
    if not fit.is_thinned:  # So many wells leave little doubt of the prior.
        learner.allow_for_learning(unknowns)
    posterior = LinearisedPosterior(problem, prior, unknowns, seed)
    left_out = learner.leave_one_out(unknowns)
    return Estimate(
        problem.at(unknowns).field,
        problem.inputs(unknowns),
        objective,
        posterior.field_sd(),
        input_covariance(problem, unknowns),
        heads_left_out=left_out[observer.heads],
        tests_left_out=left_out[observer.tests],
        posterior=posterior,
        nugget_sd=float(np.sqrt(problem.variances.field[-1])),
    )


def input_covariance(problem: FlowProblem, unknowns: Floats) -> Floats:
    """Of the uncertain inputs, in units of their prior variances."""
    by_parameter, count = problem.linearise(unknowns).by_parameter, len(problem.aquifer.inputs)
    learned = whiten(
        problem.evidence(unknowns).factor, by_parameter[:, by_parameter.shape[1] - count :]
    )
    return np.eye(count) - problem.variances.plain * learned.T @ learned


class LinearisedPosterior:
    """The Gaussian with covariance ``C − C Gᵀ S⁻¹ G C`` about the solution.

    It holds while the flow solver keeps the factor of the solution.
    """

    def __init__(self, problem: FlowProblem, prior: BandedPrior, unknowns: Floats, seed: int):
        self._problem, self._prior, self._seed = problem, prior, seed
        self._state, self._data = problem.at(unknowns), problem.evidence(unknowns)

    def field_sd(self) -> Floats:
        """Of ln T in every cell."""
        problem, teams = self._problem, self._problem.aquifer.teams
        roots = self._data.whitener().T
        learned = np.zeros(problem.aquifer.grid.size)
        for batch in problem.batches(len(roots)):
            mine = roots[:, batch][:, teams.share(batch.stop - batch.start)]
            fields = problem.departures(problem.spread(self._state, mine))[0]
            learned += np.einsum("ij,ij->i", fields, fields)
        prior = self._prior.cell_variances(problem.variances.field)
        prior += problem.background.trend.power(2).sum(axis=1)
        return np.sqrt(problem.aquifer.nodes.to_cells(np.maximum(prior - teams.summed(learned), 0)))

    def draw(self, numbers: range) -> tuple[Floats, Floats]:
        """Draw from the prior, and take away what noisy observations of the draw would reveal."""
        problem, variances = self._problem, self._problem.variances
        by_prior = self._prior.coefficient_variances(variances.field)
        plain = np.ones(problem.size - len(by_prior))
        sd = np.sqrt(np.concatenate([by_prior, plain, variances.noise]))
        mine = numbers[problem.aquifer.teams.share(len(numbers))]
        drawn, noise = np.split(
            sd[:, None] * draw_normals(self._seed, mine, len(sd)), [problem.size]
        )
        revealed = self._explain(problem.response(self._state, drawn) + noise)
        return problem.departures(drawn - revealed)

    def correction(self, head_errors: Floats) -> tuple[Floats, Floats]:
        others = len(self._data.factor) - len(head_errors)
        return self._problem.departures(-self._explain(np.pad(head_errors, ((0, others), (0, 0)))))

    def _explain(self, observations: Floats) -> Floats:
        return self._problem.spread(self._state, self._data.solve(observations))
