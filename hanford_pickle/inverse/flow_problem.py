"""Fitting the observations through the exact flow, with steps taken in observation space.

``½ Σ (simulated − observed)² / noise + ½ xᵀ C⁻¹ x``, where ``x`` holds the coefficients of a
prior for ln T, those of its trend, and the uncertain inputs. With ``G`` the sensitivity of the
observations to ``x``, a Gauss-Newton step needs only the small matrix ``S = G C Gᵀ + noise``.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.observer import Rows
from hanford_pickle.flow.solvers.solver import Tangent, block_width
from hanford_pickle.inverse.evidence import Linearisation, Variances
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.runtime.parallel import blocks, everywhere


class FieldPrior(Protocol):
    """A Gaussian prior on the coefficients of ln T: a sum of components, each with a variance.

    Its last coefficients are one for each node, and add to that node alone.
    """

    size: int

    def field(self, coefficients: Floats) -> Floats:
        """The departure of ln T from its mean at every node."""

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `field`."""

    def covariance(self, variances: Floats, values: Floats) -> Floats: ...

    def precision(self, variances: Floats, coefficients: Floats) -> Floats: ...

    def prepare(self, observations: int) -> None:
        """Make room for the gradients of so many."""

    def load(self, batch: slice, gradients: Floats) -> None:
        """Take the gradients in ln T of a batch of observations; each team passes its share."""

    def components(self) -> Floats:
        """The covariance of the loaded observations under each component."""


@dataclass(eq=False)
class State:
    """The flow for one value of the unknowns, and what has been worked out from it so far."""

    unknowns: Floats
    field: Floats
    tangent: Tangent
    misfit: Floats
    rows: Rows | None = None
    linearisation: Linearisation | None = None
    evidence: tuple[Variances, Gaussian] | None = None


class FlowProblem:
    """The problem of MAP, Bayes and PICKLE's finish. ``variances`` may change between steps."""

    variances: Variances

    def __init__(self, aquifer: Aquifer, prior: FieldPrior, background: Background) -> None:
        self.aquifer, self.prior, self.background = aquifer, prior, background
        self._first_input = prior.size + background.trend.shape[1]
        self.size = self._first_input + len(aquifer.inputs)
        self._state: State | None = None
        self._has_tests_loaded = False

    def batches(self, count: int, first: int = 0) -> list[slice]:
        """Runs of columns that give each team a block to work on."""
        runs = blocks(count, block_width(self.prior.size) * self.aquifer.teams.count)
        return [slice(first + run.start, first + run.stop) for run in runs]

    def departures(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Of ln T at the nodes, and of the inputs; for a vector or a team's columns."""
        field, trend = self.prior.field(unknowns[: self.prior.size]), self.background.trend
        if trend.shape[1]:
            field = field + trend @ unknowns[self.prior.size : self._first_input]
        return field, self.inputs(unknowns)

    def inputs(self, unknowns: Floats) -> Floats:
        return unknowns[self._first_input :]

    def at(self, unknowns: Floats) -> State:
        """The flow for these unknowns. The flow solver then holds its factor."""
        comm = self.aquifer.comm
        if self._state is None or not everywhere(
            comm, np.array_equal(unknowns, self._state.unknowns)
        ):
            self._state = None  # So that its factor serves the next.
            site, background = self.aquifer.site, self.background
            departure, inputs = self.departures(unknowns)
            field = background.level + background.shape + self.aquifer.nodes.to_cells(departure)
            tangent = self.aquifer.solver.linearise(field, inputs)
            observed = np.concatenate([site.heads.values, site.flows.values, background.tests])
            simulated = self.aquifer.observer.values(tangent.head, field, tangent.exchange)
            self._state = State(unknowns.copy(), field, tangent, simulated - observed)
        return self._state

    def follow_water_table(self, unknowns: Floats) -> Floats:
        """Move the background to the head of these unknowns; return those of the same field."""
        before, unknowns = self.background, unknowns.copy()
        self.background, self._state = before.under(self.at(unknowns).tangent.head), None
        rise = self.aquifer.nodes.averaged(self.background.shape - before.shape)
        unknowns[self.prior.size - len(rise) : self.prior.size] -= rise
        return unknowns

    def solve_fine(self, unknowns: Floats) -> Floats:
        """Solve the mesh itself here, if `at` does not; return how far the observations move."""
        before = self.at(unknowns)
        if self.aquifer.solver.solve_fine(before.tangent, before.field):
            self._state = None
        return self.at(unknowns).misfit - before.misfit

    def objective(self, unknowns: Floats) -> float:
        misfit = self.at(unknowns).misfit
        value = misfit**2 @ (1 / self.variances.noise) + unknowns @ self._precision(unknowns)
        return self.aquifer.comm.bcast(float(value) / 2)  # All ranks must take the same path.

    def gradient(self, unknowns: Floats) -> Floats:
        state = self.at(unknowns)
        return self._adjoint(state, state.misfit / self.variances.noise) + self._precision(unknowns)

    def newton_step(self, unknowns: Floats) -> Floats:
        weights = self.evidence(unknowns).solve(self.linearise(unknowns).data)
        return self.spread(self.at(unknowns), weights) - unknowns

    def field_change(self, step: Floats) -> float:
        field, inputs = self.departures(step)
        return float(np.abs(np.append(field, self.aquifer.inputs.log_factors @ inputs)).max())

    def linearise(self, unknowns: Floats) -> Linearisation:
        """The observations as a linear function of the unknowns, about these."""
        state = self.at(unknowns)
        if state.linearisation is None:
            by_parameter = self._load_sensitivities(state)
            data = self.response(state, unknowns) - state.misfit
            state.linearisation = Linearisation(self.prior.components(), by_parameter, data)
        return state.linearisation

    def weigh(self, unknowns: Floats, variances: Variances, evidence: Gaussian) -> None:
        """Take new variances, with the `evidence` that they are known to give."""
        self.variances, self.at(unknowns).evidence = variances, (variances, evidence)

    def evidence(self, unknowns: Floats) -> Gaussian:
        """The distribution ``N(0, S)`` of the data, linearised about these unknowns."""
        state = self.at(unknowns)
        if state.evidence is None or state.evidence[0] is not self.variances:
            covariance = self.linearise(unknowns).covariance(self.variances)
            state.evidence = (self.variances, Gaussian(covariance))
        return state.evidence[1]

    def rows(self, state: State) -> Rows:
        if state.rows is None:
            state.rows = self.aquifer.rows(state.tangent.exchange, self.aquifer.inputs)
        return state.rows

    def response(self, state: State, change: Floats) -> Floats:
        """``G change``, for a vector or for columns."""
        rows, (field, inputs) = self.rows(state), self.departures(change)
        head = state.tangent.head_change(field, inputs)
        return rows.by_head @ head + rows.by_field @ field + rows.by_input @ inputs

    def spread(self, state: State, weights: Floats) -> Floats:
        """``C Gᵀ weights``, for a vector or for columns."""
        coefficients, plain = np.split(self._adjoint(state, weights), [self.prior.size])
        smoothed = self.prior.covariance(self.variances.field, coefficients)
        return np.concatenate([smoothed, self.variances.plain * plain])

    def _load_sensitivities(self, state: State) -> Floats:
        """Hand the prior each observation's gradient in ln T; return the plain unknowns' own."""
        teams, tests, rows = self.aquifer.teams, self.aquifer.observer.tests, self.rows(state)
        if not self._has_tests_loaded:
            self.prior.prepare(len(self.aquifer.observer))
        trend = self.background.trend
        by_parameter = np.hstack([(rows.by_field @ trend).toarray(), rows.by_input.toarray()])
        for batch in self.batches(tests.start):
            mine = np.r_[batch][teams.share(batch.stop - batch.start)]
            by_field, by_input = state.tangent.sensitivities(rows.by_head[mine])
            through_head = np.vstack([trend.T @ by_field, by_input])
            gathered = np.empty((len(through_head), batch.stop - batch.start))
            teams.to_rows(through_head, [slice(None)] * teams.comm.size, gathered)
            by_parameter[batch] += gathered.T
            direct = rows.by_field[mine].tocoo()
            np.add.at(by_field, (direct.col, direct.row), direct.data)
            self.prior.load(batch, by_field)
        if not self._has_tests_loaded:  # They see ln T alone, in the same way at every step.
            for batch in self.batches(tests.stop - tests.start, tests.start):
                mine = np.r_[batch][teams.share(batch.stop - batch.start)]
                self.prior.load(batch, rows.by_field[mine].T.toarray(order="C"))
            self._has_tests_loaded = True
        return by_parameter

    def _adjoint(self, state: State, weights: Floats) -> Floats:
        rows = self.rows(state)
        by_field, by_input = state.tangent.adjoint(rows.by_head.T @ weights)
        by_field += rows.by_field.T @ weights
        by_input += rows.by_input.T @ weights
        by_trend = self.background.trend.T @ by_field
        return np.concatenate([self.prior.pull_back(by_field), by_trend, by_input])

    def _precision(self, unknowns: Floats) -> Floats:
        coefficients, plain = np.split(unknowns, [self.prior.size])
        by_field = self.prior.precision(self.variances.field, coefficients)
        return np.append(by_field, plain / self.variances.plain)
