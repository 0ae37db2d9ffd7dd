"""The uncertainty of a solved `FlowProblem`, by the flow linearised at its solution."""

from dataclasses import replace
from functools import partial

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.solver import block_width
from hanford_pickle.inverse.drawdown_findings import of_odd_curves
from hanford_pickle.inverse.estimate import Estimate, draw_normals
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.store_trial import Rivals
from hanford_pickle.inverse.trials import Fit
from hanford_pickle.model.forward import FIELD, INPUTS, THICKNESS, Quantities
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import HEAD, TEST
from hanford_pickle.model.unknowns.blocks import Parameters
from hanford_pickle.model.unknowns.second_store import RIVAL
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.bumps import BumpPrior
from hanford_pickle.priors.gaussian import LeftOut, cholesky, whiten
from hanford_pickle.priors.kriging import USUAL_SD
from hanford_pickle.priors.low_rank import LowRankGaussian
from hanford_pickle.runtime.parallel import blocks as runs

FEW_DATA = 500  # At about so many, a product with the gradients costs a solve and a transform.


def conclude(fit: Fit, notes: Notes, seed: int | None = None) -> Estimate:
    """The estimate with its left-out figures, and with a ``seed`` also its uncertainty."""
    learner, problem, unknowns = fit.learner, fit.learner.problem, fit.learner.unknowns
    objective = problem.objective(unknowns)
    fit.note(notes)
    if seed is not None and not fit.is_thinned:  # So many wells leave little doubt of the prior.
        learner.allow_for_learning()
    rivals, fields = fit.store.rivals(learner), {one.name for one in problem.blocks.fields}
    notes.warnings += of_odd_curves(learner)
    found = replace(
        create_estimate(problem, unknowns, objective, learner.leave_wells_out()),
        has_head_map=True,
        parameter_sds={
            one.name: _parameter_sds(problem, unknowns, one)
            for one in problem.blocks.parameters
            if one.quantity not in {INPUTS, *fields}
        },
        sd_of=partial(_sd_of_sum, problem, unknowns, rivals),
        learned=dict(learner.values),
        rival_shares=rivals.shares if rivals else {},
        adopted=fit.adopted,
        contradictions=fit.contradictions,
    )
    if seed is None:
        return found
    posterior = LinearisedPosterior(problem, unknowns, seed, rivals)
    sds, nugget_sd = posterior.field_sds(), float(np.sqrt(problem.variances.fields[FIELD][-1]))
    if problem.blocks.fields[0].is_uniform:  # The data show its mean, and nothing of any one cell.
        sds[FIELD], nugget_sd = np.hypot(sds[FIELD], USUAL_SD), 0.0
    return replace(
        found,
        log_transmissivity_sd=sds.pop(FIELD),
        other_sds=sds,
        posterior=posterior,
        nugget_sd=nugget_sd,
    )


def create_estimate(
    problem: FlowProblem, unknowns: Floats, objective: float, left_out: LeftOut
) -> Estimate:
    aquifer, point = problem.aquifer, problem.at(unknowns).point
    table = aquifer.observations
    return Estimate(
        aquifer.nodes.held.in_mesh_order(point[FIELD]),
        point[INPUTS],
        objective,
        input_covariance=problem.parameter_covariance(unknowns, INPUTS),
        left_out={kind: left_out[table.rows(kind)] for kind in {HEAD, TEST, *table.kinds}},
        others={name: point[name] for name in point.keys() - {FIELD, INPUTS, THICKNESS}},
        aquifer=aquifer,
        log_thickness=aquifer.nodes.held.in_mesh_order(point[THICKNESS]),
    )


def _parameter_sds(problem: FlowProblem, unknowns: Floats, one: Parameters) -> Floats:
    covariance = problem.parameter_covariance(unknowns, one.name)
    return np.sqrt(np.maximum(np.diag(one.shapes @ covariance @ one.shapes.T), 0.0))


def _sd_of_sum(
    problem: FlowProblem, unknowns: Floats, rivals: Rivals | None, weights: Quantities
) -> float:
    """The error of the best linear estimate, as a sum of squares in which nothing cancels."""
    blocks, variances, state = problem.blocks, problem.variances, problem.at(unknowns)
    gradient = blocks.pull_back(weights)
    seen = problem.response(state, blocks.covariance(variances, gradient))
    pulls = problem.evidence(unknowns).solve(seen)
    unseen = gradient - blocks.pull_back(state.prediction.adjoint(pulls))
    variance = unseen @ blocks.covariance(variances, unseen) + pulls @ variances.errors.times(pulls)
    return float(np.sqrt(variance + (np.mean((pulls @ rivals.effects) ** 2) if rivals else 0.0)))


class LinearisedPosterior:
    """The Gaussian with covariance ``C − C Gᵀ S⁻¹ G C`` about the solution.

    Where a product with ``G`` would take several solves, or the observations are few, it is formed
    from the gradients that the priors hold, whose rows the ranks share.

    Args:
        rivals: Each draw takes one of these, and its unknowns make up for what that changes.
    """

    def __init__(
        self, problem: FlowProblem, unknowns: Floats, seed: int, rivals: Rivals | None = None
    ) -> None:
        self._problem, self._seed, self._rivals = problem, seed, rivals
        self._state, self._data = problem.at(unknowns), problem.evidence(unknowns)
        self._priors = {
            one.name: one.prior
            for one in problem.blocks.fields
            if isinstance(one.prior, BandedPrior | BumpPrior)
        }
        # Their coefficients are independent, so that one column holds all of ``C``.
        self._variances = problem.blocks.covariance(problem.variances, np.ones((problem.size, 1)))
        self._by_parameter = problem.linearise(unknowns).by_parameter
        self._uses_gradients = (
            problem.aquifer.model.solves > 1 or len(self._by_parameter) <= FEW_DATA
        )

    def field_sds(self) -> Quantities:
        """The sd of each field in every cell."""
        problem, learned, sds = self._problem, self._learned(), {}
        for name, prior in self._priors.items():
            variance = prior.cell_variances(problem.variances.fields[name]) - learned[name]
            for one in problem.blocks.parameters:
                variance += one.shapes.power(2).sum(axis=1) if one.quantity == name else 0.0
            sds[name] = np.sqrt(problem.aquifer.nodes.to_mesh(np.maximum(variance, 0)))
        return sds

    def draw(self, numbers: range) -> Quantities:
        """Draw from the prior, and take away what noisy observations of the draw would reveal."""
        problem, variances = self._problem, self._problem.variances
        sd = np.sqrt(self._variances)
        mine = numbers[problem.aquifer.teams.share(len(numbers))]
        normals = draw_normals(self._seed, mine, len(sd) + len(variances.errors.variances))
        drawn = np.multiply(sd, normals[: len(sd)], order="C")
        errors = variances.errors.draw(normals[len(sd) :])
        taken: Quantities = {}
        if rivals := self._rivals:
            columns = np.array(mine, dtype=int) % rivals.values.shape[1]
            errors, taken = errors + rivals.effects[:, columns], {RIVAL: rivals.values[:, columns]}
        drawn -= self._explain(self._response(drawn) + errors)
        return problem.blocks.departures(drawn) | taken

    @property
    def head_noise(self) -> Floats:
        return self._problem.variances.errors.own[self._problem.aquifer.observations.rows(HEAD)]

    def correction(self, head_errors: Floats) -> Quantities:
        errors = np.zeros((len(self._by_parameter), head_errors.shape[1]))
        errors[self._problem.aquifer.observations.rows(HEAD)] = head_errors
        return self._problem.blocks.departures(-self._explain(errors))

    def _explain(self, observations: Floats) -> Floats:
        return self._covariance_with(self._data.solve(observations))

    def _learned(self) -> Quantities:
        """The diagonal of ``C Gᵀ S⁻¹ G C``, with a product ``Gᵀ w`` for each whitened datum."""
        problem, teams, roots = self._problem, self._problem.aquifer.teams, self._data.whitener().T
        learned = {name: np.zeros(problem.aquifer.grid.size) for name in self._priors}
        # A batch reads all the gradients once, so a wide one pays.
        width = block_width(problem.size // 4) if self._uses_gradients else problem.width
        batches = runs(roots.shape[1], width * teams.count)
        if is_low_rank := isinstance(self._data, LowRankGaussian):
            roots = self._whitened_again(roots, batches)
        for run in batches:
            weights = roots[:, run]
            if self._uses_gradients and not is_low_rank:
                weights = weights[: run.stop]  # The rest are 0.
            mine = weights[:, teams.share(weights.shape[1])]
            fields = problem.blocks.departures(self._covariance_with(mine))
            for name, total in learned.items():
                total += np.einsum("ij,ij->i", fields[name], fields[name])
        return {name: teams.summed(total) for name, total in learned.items()}

    def _whitened_again(self, roots: Floats, batches: list[slice]) -> Floats:
        """These sums of the data, made white for the true ``S``. A low rank overrates them."""
        teams, errors = self._problem.aquifer.teams, self._problem.variances.errors
        covariance, shared = np.zeros((roots.shape[1],) * 2), errors.roots.T @ roots
        for run in batches:
            mine = np.r_[run][teams.share(run.stop - run.start)]
            covariance[:, mine] = roots.T @ self._response(self._covariance_with(roots[:, mine]))
        covariance = teams.summed(covariance) + (roots.T * errors.own) @ roots + shared.T @ shared
        return whiten(cholesky((covariance + covariance.T) / 2), roots.T).T

    def _response(self, changes: Floats) -> Floats:
        """``G changes``."""
        if not self._uses_gradients:
            return self._problem.response(self._state, changes)
        blocks = self._problem.blocks
        seen = self._by_parameter @ changes[blocks.first_parameter :]
        for name, prior in self._priors.items():
            seen += prior.response(changes[blocks[name]])
        return seen

    def _covariance_with(self, weights: Floats) -> Floats:
        """``C Gᵀ weights``."""
        problem = self._problem
        if not self._uses_gradients:
            return problem.covariance_with(self._state, weights)
        parts = [prior.adjoint(weights) for prior in self._priors.values()]
        gradients = np.concatenate([*parts, self._by_parameter[: len(weights)].T @ weights])
        gradients *= self._variances
        return gradients
