"""The uncertainty of a solved `FlowProblem`, by the flow linearised at its solution."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.forward import FIELD, INPUTS, THICKNESS, Quantities
from hanford_pickle.flow.models.observations import HEAD, TEST
from hanford_pickle.inverse.drawdown_findings import conclude_tests
from hanford_pickle.inverse.estimate import Estimate, Notes, draw_normals
from hanford_pickle.inverse.fitting import Fit
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.bumps import BumpPrior
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.gaussian import LeftOut, whiten
from hanford_pickle.runtime.parallel import blocks as runs


def conclude(fit: Fit, seed: int, notes: Notes) -> Estimate:
    """The estimate, with its uncertainty and its left-out figures."""
    learner, problem, unknowns = fit.learner, fit.learner.problem, fit.unknowns
    objective = problem.objective(unknowns)
    fit.note(notes)
    if not fit.is_thinned:  # So many wells leave little doubt of the prior.
        learner.allow_for_learning(unknowns)
    posterior = LinearisedPosterior(problem, unknowns, seed)
    sds = posterior.field_sds()
    return replace(
        create_estimate(problem, unknowns, objective, learner.leave_wells_out(unknowns)),
        log_transmissivity_sd=sds.pop(FIELD),
        other_sds=sds,
        posterior=posterior,
        drawdown_fit=conclude_tests(learner, unknowns, notes),
        nugget_sd=float(np.sqrt(problem.variances.fields[FIELD][-1])),
    )


def create_estimate(
    problem: FlowProblem, unknowns: Floats, objective: float, left_out: LeftOut
) -> Estimate:
    point, table = problem.at(unknowns).point, problem.aquifer.observations
    return Estimate(
        point[FIELD],
        point[INPUTS],
        objective,
        input_covariance=parameter_covariance(problem, unknowns, INPUTS),
        heads_left_out=left_out[table.rows(HEAD)],
        tests_left_out=left_out[table.rows(TEST)],
        others={name: point[name] for name in point.keys() - {FIELD, INPUTS, THICKNESS}},
        has_head_map=True,
    )


def parameter_covariance(problem: FlowProblem, unknowns: Floats, name: str) -> Floats:
    """Of one block of parameters, in units of their prior variances."""
    columns = np.r_[problem.blocks[name]] - problem.blocks.first_parameter
    by_parameter = problem.linearise(unknowns).by_parameter[:, columns]
    learned = whiten(problem.evidence(unknowns).factor, by_parameter)
    return np.eye(len(columns)) - problem.variances.parameters * learned.T @ learned


class LinearisedPosterior:
    """The Gaussian with covariance ``C − C Gᵀ S⁻¹ G C`` about the solution."""

    def __init__(self, problem: FlowProblem, unknowns: Floats, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self._state, self._data = problem.at(unknowns), problem.evidence(unknowns)
        self._priors = {
            one.name: one.prior
            for one in problem.blocks.fields
            if isinstance(one.prior, BandedPrior | BumpPrior)
        }

    def field_sds(self) -> Quantities:
        """Of each field in every cell."""
        problem, sds = self._problem, {}
        is_cheap = problem.aquifer.model.solves == 1
        learned = self._learned_by_columns() if is_cheap else self._learned_by_rows()
        for name, prior in self._priors.items():
            variance = prior.cell_variances(problem.variances.fields[name]) - learned[name]
            for one in problem.blocks.parameters:
                variance += one.shapes.power(2).sum(axis=1) if one.quantity == name else 0.0
            sds[name] = np.sqrt(problem.aquifer.nodes.to_cells(np.maximum(variance, 0)))
        return sds

    def draw(self, numbers: range) -> Quantities:
        """Draw from the prior, and take away what noisy observations of the draw would reveal."""
        problem, variances = self._problem, self._problem.variances
        sd = np.ones(problem.size)
        for name, prior in self._priors.items():
            sd[problem.blocks[name]] = np.sqrt(prior.coefficient_variances(variances.fields[name]))
        mine = numbers[problem.aquifer.teams.share(len(numbers))]
        normals = draw_normals(self._seed, mine, len(sd) + len(variances.errors.variances))
        drawn, errors = sd[:, None] * normals[: len(sd)], variances.errors.draw(normals[len(sd) :])
        revealed = self._explain(problem.response(self._state, drawn) + errors)
        return problem.blocks.departures(drawn - revealed)

    def correction(self, head_errors: Floats) -> Quantities:
        errors = np.zeros((len(self._data.factor), head_errors.shape[1]))
        errors[self._problem.aquifer.observations.rows(HEAD)] = head_errors
        return self._problem.blocks.departures(-self._explain(errors))

    def _explain(self, observations: Floats) -> Floats:
        return self._problem.covariance_with(self._state, self._data.solve(observations))

    def _learned_by_columns(self) -> Quantities:
        """The diagonal of ``C Gᵀ S⁻¹ G C``, with one product ``Gᵀ w`` for each observation."""
        problem, teams, roots = self._problem, self._problem.aquifer.teams, self._data.whitener().T
        learned = {name: np.zeros(problem.aquifer.grid.size) for name in self._priors}
        for mine in teams.batches(np.arange(len(roots)), problem.width):
            fields = problem.blocks.departures(problem.covariance_with(self._state, roots[:, mine]))
            for name, total in learned.items():
                total += np.einsum("ij,ij->i", fields[name], fields[name])
        return {name: teams.summed(total) for name, total in learned.items()}

    def _learned_by_rows(self) -> Quantities:
        """The same from the rows of ``G``, for models in which each product takes many solves."""
        problem, blocks, grid = self._problem, self._problem.blocks, self._problem.aquifer.grid
        learned = {
            name: self._learned_in_bumps(name, prior)
            for name, prior in self._priors.items()
            if isinstance(prior, BumpPrior)
        }
        shape = (grid.owned, len(self._data.factor))
        crossed = {name: np.zeros(shape) for name in self._priors if name not in learned}
        for batch, gradients in problem.gradients(self._state, is_first=True):
            fields = blocks.departures(
                blocks.covariance(problem.variances, blocks.pull_back(gradients))
            )
            for name, rows in crossed.items():
                problem.aquifer.teams.to_rows(fields[name], grid.owned_layout, rows, batch)
        for name, rows in crossed.items():
            whitened = (
                whiten(self._data.factor, rows[run].T) for run in runs(len(rows), ROW_BLOCK)
            )
            squares = [np.einsum("ij,ij->j", part, part) for part in whitened]
            learned[name] = grid.gather(np.concatenate([np.empty(0), *squares]))
        return learned

    def _learned_in_bumps(self, name: str, prior: BumpPrior) -> Floats:
        """A field of a few unknowns needs no matrix of all nodes and observations."""
        problem, blocks = self._problem, self._problem.blocks
        by_parameter = problem.linearise(self._state.unknowns).by_parameter
        shapes = [problem.variances.fields[name] * prior.shapes]
        seen: list[Floats] = [prior.loaded.T]
        for one in (one for one in blocks.parameters if one.quantity == name):
            shapes.append(problem.variances.parameters * one.shapes.toarray())
            seen.append(by_parameter[:, np.r_[blocks[one.name]] - blocks.first_parameter])
        whitened, fields = whiten(self._data.factor, np.hstack(seen)), np.hstack(shapes)
        return np.einsum("ij,ij->i", fields @ (whitened.T @ whitened), fields)
