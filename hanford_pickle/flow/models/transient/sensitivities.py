"""The derivatives of drawdowns, which need no solve beyond those of the states.

With ``u_a = (A + p M)⁻¹ q_a``, the response of well ``b`` to source ``a`` changes by
``−u_bᵀ (δA + p δM) u_a``. That is a sum over the links of ``−δt Δu_b Δu_a``, for their
conductances ``t``, and one over the cells of ``−p δM u_b u_a``.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.transient.simulation import Medium, Simulation


class Sensitivities:
    """The drawdowns of one medium, and their derivatives ``G`` in ln T and in ln S.

    Making it is collective. Every rank then has all the states, and may ask for what it likes.
    """

    def __init__(self, simulation: Simulation, medium: Medium) -> None:
        self._simulation, self._medium, pairs = simulation, medium, simulation.pairs
        self._equations = equations = simulation.equations(medium)
        self._incidence = equations.network.links.incidence
        self._states = simulation.solver.states(
            equations.entries, equations.storage, equations.sources
        )
        responses = np.column_stack([simulation.responses(states) for states in self._states])
        self.drawdowns, slopes = simulation.drawdowns(medium, responses)
        self._weights = csr_array(diags_array(slopes) @ pairs.weights)
        self._readers, self._sources = (simulation.columns[w] for w in (pairs.wells, pairs.sources))

    def response(self, by_transmissivity: Floats, by_storativity: Floats) -> Floats:
        """``G v``, for changes of ln T and of ln S in every cell."""
        conductances = self._conductance_slopes @ by_transmissivity
        storage = self._equations.storage * by_storativity
        sources, source = np.unique(self._sources, return_inverse=True)
        changes = np.empty((len(source), len(self._states)))
        for number, (shift, states) in enumerate(self._by_shift):
            driven = np.ascontiguousarray(states[sources].T)
            losses = self._incidence.T @ (conductances[:, None] * self._drops(driven, sources))
            losses += (shift * storage)[:, None] * driven
            changes[:, number] = -(states @ losses)[self._readers, source]
        near = self._near_pumps @ np.append(by_transmissivity, by_storativity)
        return self._weights @ changes.ravel() + near

    def adjoint(self, weights: Floats) -> tuple[Floats, Floats]:
        """``Gᵀ w``: the gradients of ``weights · drawdowns`` in ln T and in ln S."""
        by_pair = (self._weights.T @ weights).reshape(-1, len(self._states))
        sources, source = np.unique(self._sources, return_inverse=True)
        links, cells = self._incidence.shape
        by_link, by_cell = np.zeros(links), np.zeros(cells)
        for number, (shift, states) in enumerate(self._by_shift):
            mixing = np.zeros((len(states), len(sources)))
            mixing[self._readers, source] = by_pair[:, number]
            adjoints, driven = states.T @ mixing, np.ascontiguousarray(states[sources].T)
            drops = self._drops(driven, sources)
            by_link -= np.einsum("ij,ij->i", self._incidence @ adjoints, drops)
            by_cell -= shift * np.einsum("ij,ij->i", adjoints, driven)
        near = np.split(self._near_pumps.T @ weights, 2)
        by_storativity = self._equations.storage * by_cell
        return self._conductance_slopes.T @ by_link + near[0], by_storativity + near[1]

    def rows(self, readings: Ints) -> tuple[Floats, Floats]:
        """The gradients of these readings in ln T and in ln S, a column for each."""
        shifts, storage = self._simulation.shifts, self._equations.storage
        gradients = self._near_pumps[readings].toarray().reshape(len(readings), 2, len(storage))
        weights, last_source = self._weights[readings], None
        pairs = np.unique(weights.indices // len(shifts))
        for pair in pairs[np.argsort(self._sources[pairs], kind="stable")]:
            if (source := self._sources[pair]) != last_source:
                driven, last_source = np.ascontiguousarray(self._states[:, source].T), source
                drops = self._drops(driven, np.full(len(shifts), source))
            own = weights[:, pair * len(shifts) : (pair + 1) * len(shifts)].toarray()
            rows = np.flatnonzero(own.any(axis=1))
            adjoints = np.ascontiguousarray(self._states[:, self._readers[pair]].T)
            by_link = self._incidence @ adjoints
            by_link *= drops
            gradients[rows, 0] -= (self._conductance_slopes.T @ (by_link @ own[rows].T)).T
            adjoints *= driven
            gradients[rows, 1] -= ((own[rows] * shifts) @ adjoints.T) * storage
        return gradients[:, 0].T, gradients[:, 1].T

    def change(self, before: Medium, after: Medium) -> Floats:
        """The change of the drawdowns between two media close by, which differ in their sites."""
        first, second = map(self._simulation.equations, (before, after))
        matrix = first.network.pattern.matrix(second.entries - first.entries)
        sources = (second.sources - first.sources).T.toarray()
        changes = [
            (states @ (sources - matrix @ states.T))[self._readers, self._sources]
            for states in self._states
        ]
        return self._weights @ np.column_stack(changes).ravel()

    @property
    def _by_shift(self) -> zip:
        return zip(self._simulation.shifts, self._states, strict=True)

    def _drops(self, states: Floats, sources: Ints) -> Floats:
        """Along each link, for columns of states. A stage adds its own drop at its edges."""
        drops, stages = self._incidence @ states, self._equations.stages
        for row, stage in enumerate(stages, self._states.shape[1] - len(stages)):
            drops[:, sources == row] += stage.given_drop[:, None]
        return drops

    @cached_property
    def _conductance_slopes(self) -> csr_array:
        """The derivative of each link's conductance in the ln T of its cells."""
        network, field = self._equations.network, self._medium.log_transmissivity
        squares = diags_array(network.conductances(field) ** 2)
        return csr_array(squares @ network.links.resistance @ diags_array(np.exp(-field)))

    @cached_property
    def _near_pumps(self) -> csr_array:
        """The derivatives of the corrections near pumps: in each ln T, and then in each ln S."""
        simulation, medium = self._simulation, self._medium
        cells, shifts = len(medium.head), len(simulation.shifts)
        total = csr_array((self._weights.shape[0], 2 * cells))
        for cell, pairs, correction in simulation.near_pumps:
            leakances = simulation.leakances(medium, cell)
            slope = correction.slope(leakances).ravel()
            both = np.column_stack([-correction(leakances).ravel() - slope, slope])
            weights = self._weights[:, (pairs[:, None] * shifts + np.arange(shifts)).ravel()]
            placing = csr_array((np.ones(2), ([0, 1], [cell, cells + cell])), shape=(2, 2 * cells))
            total += csr_array(weights @ both * np.exp(-medium.log_transmissivity[cell])) @ placing
        return total
