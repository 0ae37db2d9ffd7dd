"""Fitting heads and tests through the exact flow, with steps taken in observation space.

``½ Σ (simulated − observed)² / noise + ½ xᵀ C⁻¹ x``, where ``x`` holds the coefficients of a
prior for ln T and then the unknown inflows. With ``G`` the sensitivity of the observations to
``x``, a Gauss-Newton step needs only the small matrix ``S = G C Gᵀ + noise``.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.flow.solver import Tangent, block_width
from hanford_pickle.inverse.evidence import Linearisation, Variances
from hanford_pickle.parallel import blocks
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.gaussian import Gaussian


class FieldPrior(Protocol):
    """A Gaussian prior on the coefficients of ln T: a sum of components, each with a variance."""

    size: int

    def field(self, coefficients: Floats) -> Floats:
        """The departure of ln T from its mean in every cell."""

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `field`."""

    def covariance(self, variances: Floats, values: Floats) -> Floats: ...

    def precision(self, variances: Floats, coefficients: Floats) -> Floats: ...

    def load(self, batch: slice, gradients: Floats) -> None:
        """Take the gradients in ln T of a batch of observations; each team passes its share."""

    def components(self) -> Floats:
        """The covariance of the loaded observations under each component."""


@dataclass(eq=False)
class _State:
    unknowns: Floats
    field: Floats
    tangent: Tangent
    misfit: Floats
    linearisation: Linearisation | None = None
    evidence: tuple[Variances, Gaussian] | None = None


class FlowProblem:
    """The problem of MAP and Bayes. ``variances`` may be changed between minimisations.

    The observations are the heads, and then the tests.
    """

    variances: Variances

    def __init__(
        self, aquifer: Aquifer, prior: FieldPrior, mean: float, heads: CellData, tests: CellData
    ) -> None:
        self.aquifer, self.prior, self.mean = aquifer, prior, mean
        self.heads, self.tests = heads, tests
        self.size = prior.size + aquifer.unknown_inflows
        self._observed = np.append(heads.values, tests.values)
        self._state: _State | None = None
        for batch in self.batches(len(tests)):
            cells = tests.cells[batch][aquifer.teams.share(batch.stop - batch.start)]
            gradients = np.zeros((aquifer.grid.size, len(cells)))
            gradients[cells, np.arange(len(cells))] = 1.0
            prior.load(slice(len(heads) + batch.start, len(heads) + batch.stop), gradients)

    def batches(self, count: int) -> list[slice]:
        """Runs of columns that give each team a block to work on."""
        return blocks(count, block_width(self.prior.size) * self.aquifer.teams.count)

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The coefficients of ln T, and the inflows."""
        return unknowns[: self.prior.size], unknowns[self.prior.size :]

    def at(self, unknowns: Floats) -> _State:
        """The flow for these unknowns. The flow solver then holds its factor."""
        if self._state is None or not np.array_equal(unknowns, self._state.unknowns):
            coefficients, inflows = self.split(unknowns)
            field = self.mean + self.prior.field(coefficients)
            tangent = self.aquifer.solver.linearise(field, inflows)
            misfit = self._observe(tangent.head, field) - self._observed
            self._state = _State(unknowns.copy(), field, tangent, misfit)
        return self._state

    def objective(self, unknowns: Floats) -> float:
        misfit = self.at(unknowns).misfit
        value = misfit**2 @ (1 / self.variances.noise) + unknowns @ self._precision(unknowns)
        return self.aquifer.comm.bcast(float(value) / 2)  # All ranks must take the same path.

    def gradient(self, unknowns: Floats) -> Floats:
        state = self.at(unknowns)
        pull = self._adjoint(state.tangent, state.misfit / self.variances.noise)
        return pull + self._precision(unknowns)

    def newton_step(self, unknowns: Floats) -> Floats:
        weights = self.evidence(unknowns).solve(self.linearise(unknowns).data)
        return self.spread(self.at(unknowns).tangent, weights) - unknowns

    def field_change(self, step: Floats) -> float:
        return float(np.abs(self.prior.field(self.split(step)[0])).max())

    def linearise(self, unknowns: Floats) -> Linearisation:
        """The observations as a linear function of the unknowns, about these."""
        state, teams = self.at(unknowns), self.aquifer.teams
        if state.linearisation is None:
            by_inflow = np.zeros((self.aquifer.unknown_inflows, len(self._observed)))
            everywhere = [slice(None)] * teams.comm.size
            for batch in self.batches(len(self.heads)):
                cells = self.heads.cells[batch][teams.share(batch.stop - batch.start)]
                field_gradients, inflow_gradients = state.tangent.sensitivities(cells)
                self.prior.load(batch, field_gradients)
                teams.to_rows(inflow_gradients, everywhere, by_inflow[:, batch])
            state.linearisation = Linearisation(
                self.prior.components(),
                by_inflow.T,
                self.response(state.tangent, unknowns) - state.misfit,
            )
        return state.linearisation

    def evidence(self, unknowns: Floats) -> Gaussian:
        """The distribution ``N(0, S)`` of the data, linearised about these unknowns."""
        state = self.at(unknowns)
        if state.evidence is None or state.evidence[0] is not self.variances:
            covariance = self.linearise(unknowns).covariance(self.variances)
            state.evidence = (self.variances, Gaussian(covariance))
        return state.evidence[1]

    def response(self, tangent: Tangent, change: Floats) -> Floats:
        """``G change``, for a vector or for columns."""
        coefficients, inflows = self.split(change)
        field = self.prior.field(coefficients)
        return self._observe(tangent.head_change(field, inflows), field)

    def spread(self, tangent: Tangent, weights: Floats) -> Floats:
        """``C Gᵀ weights``, for a vector or for columns."""
        coefficients, inflows = self.split(self._adjoint(tangent, weights))
        smoothed = self.prior.covariance(self.variances.field, coefficients)
        return np.concatenate([smoothed, self.variances.inflow * inflows])

    def _adjoint(self, tangent: Tangent, weights: Floats) -> Floats:
        sources = np.zeros((self.aquifer.grid.size, *weights.shape[1:]), order="F")
        sources[self.heads.cells] = weights[: len(self.heads)]
        by_field, by_inflow = tangent.adjoint(sources)
        by_field[self.tests.cells] += weights[len(self.heads) :]
        return np.concatenate([self.prior.pull_back(by_field), by_inflow])

    def _precision(self, unknowns: Floats) -> Floats:
        coefficients, inflows = self.split(unknowns)
        by_field = self.prior.precision(self.variances.field, coefficients)
        return np.append(by_field, inflows / self.variances.inflow)

    def _observe(self, head: Floats, field: Floats) -> Floats:
        return np.concatenate([head[self.heads.cells], field[self.tests.cells]])
