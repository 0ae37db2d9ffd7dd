"""The derivatives of drawdowns, which need no solve beyond those of the states.

With ``u_a = (A + p M)⁻¹ q_a``, the response of well ``b`` to source ``a`` changes by
``−u_bᵀ (δA + p δM) u_a``. That is a sum over the links of ``−δt Δu_b Δu_a``, for their
conductances ``t``, and one over the cells of ``−p δM u_b u_a``. What a pump's
bore gives depends on the pump's response to itself, so a reading has a weight on that one too.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.solvers.simulation import AtWells, Medium, Simulation

# Values below this share of a state's largest are set to 0, since products that underflow are a
# hundred times slower.
NEGLIGIBLE = 1e-12
NUDGE = 1e-4  # For the derivatives of the closed forms at the wells, in a logarithm or a skin.


class Sensitivities:
    """The drawdowns of one medium, and their derivatives ``G`` in ln T and in ln S.

    Each team keeps the states of its own shifts, so making it and all its methods are collective.

    Attributes:
        drawdowns: At the readings.
        in_aquifer: The drawdowns without the pumped wells' own losses.
    """

    def __init__(self, simulation: Simulation, medium: Medium) -> None:
        self._simulation, self._medium = simulation, medium
        self._network, self._stresses = simulation.network(medium), simulation.stresses(medium)
        self._incidence, self._storage = self._network.links.incidence, self._network.storage
        self._shifts, self._teams = simulation.shifts, simulation.solver.teams
        self._field = field = medium.log_transmissivity
        self._states = dict(
            simulation.solver.states(self._network, field, self._stresses, self._shifts)
        )
        self._responses = self._by_shift(lambda _, states: simulation.responses(states))
        self._at_wells = simulation.at_wells(medium)
        self.drawdowns, self.in_aquifer, self._jacobs_slopes = simulation.drawdowns(
            medium, self._responses, self._at_wells
        )
        self._readers = simulation.columns[simulation.readers]
        self._sources = simulation.columns[simulation.sources]

    @cached_property
    def by_leakance(self) -> Floats:
        """The derivatives in a leakance that all cells gain, with a column for each shift."""
        sources, source = np.unique(self._sources, return_inverse=True)
        areas, count = self._network.areas, len(self._shifts)
        overlaps = self._by_shift(
            lambda _, states: (states @ (areas * states[sources]).T)[self._readers, source]
        )
        slopes = self._by_local_leakance - self._weights @ diags_array(overlaps.ravel())
        return (slopes @ picking(np.tile(np.arange(count), len(overlaps)), count)).toarray()

    @cached_property
    def by_bores(self) -> csr_array:
        """The derivatives in every well's ``B``, then in its ``C``, and in its ln casing radius."""
        simulation, by_share = self._simulation, self._chain[2]
        step = NUDGE * float(np.exp(-self._field[simulation.cells].mean())) / (2 * np.pi)
        wells = picking(self._source_wells, len(simulation.cells))
        by_casing = by_share @ diags_array(2 * (self._shares.ravel() - 1))
        by_loss = self._local_slopes("loss", step)
        return hstack([by_loss @ wells, simulation.square_rates, by_casing @ wells], format="csr")

    def response(self, by_transmissivity: Floats, by_storativity: Floats) -> Floats:
        """``G v``, for changes of ln T and of ln S in every cell."""
        conductances = self._slopes @ by_transmissivity
        storage = self._storage * by_storativity
        sources, source = np.unique(self._sources, return_inverse=True)

        def changes(shift: float, states: Floats) -> Floats:
            driven = np.ascontiguousarray(states[sources].T)
            losses = self._incidence.T @ (conductances[:, None] * self._drops(driven, sources))
            losses += (shift * storage)[:, None] * driven
            return -(states @ losses)[self._readers, source]

        near = self._near_pumps @ np.append(by_transmissivity, by_storativity)
        return self._weights @ self._by_shift(changes).ravel() + near

    def adjoint(self, weights: Floats) -> tuple[Floats, Floats]:
        """``Gᵀ w``: the gradients of ``weights · drawdowns`` in ln T and in ln S."""
        by_pair = (self._weights.T @ weights).reshape(-1, len(self._shifts))
        sources, source = np.unique(self._sources, return_inverse=True)
        links, cells = self._incidence.shape
        by_link, by_cell = np.zeros(links), np.zeros(cells)
        for number, states in self._states.items():
            mixing = np.zeros((len(states), len(sources)))
            mixing[self._readers, source] = by_pair[:, number]
            adjoints, driven = states.T @ mixing, np.ascontiguousarray(states[sources].T)
            drops = self._drops(driven, sources)
            by_link -= np.einsum("ij,ij->i", self._incidence @ adjoints, drops)
            by_cell -= self._shifts[number] * np.einsum("ij,ij->i", adjoints, driven)
        near = np.split(self._near_pumps.T @ weights, 2)
        own = np.array([self._slopes.T @ by_link, self._storage * by_cell])
        by_transmissivity, by_storativity = self._teams.summed(own) + near
        return by_transmissivity, by_storativity

    def rows(self, batches: Sequence[Ints]) -> Iterator[tuple[Floats, Floats]]:
        """The gradients of each batch of readings in ln T and in ln S, as columns.

        Each rank may ask for its own batches. The work streams through all the states once for
        every pair, and is therefore done in single precision.
        """
        drops, states = self._all_states()
        to_cells = csr_array(self._slopes.T, dtype=np.float32)
        return (self._rows(readings, drops, states, to_cells) for readings in batches)

    def _rows(
        self, readings: Ints, drops: Floats, states: Floats, to_cells: csr_array
    ) -> tuple[Floats, Floats]:
        shifts = self._shifts
        weights, (links, cells) = self._weights[readings].tocoo(), self._incidence.shape
        pairs, pair = np.unique(weights.col // len(shifts), return_inverse=True)
        by_pair = np.zeros((len(pairs), len(readings), len(shifts)), np.float32)
        by_pair[pair, weights.row, weights.col % len(shifts)] = -weights.data
        by_link, by_cell = (np.zeros((len(readings), size), np.float32) for size in (links, cells))
        for reader, source, own in zip(
            self._readers[pairs], self._sources[pairs], by_pair, strict=True
        ):
            rows = np.flatnonzero(own.any(axis=1))
            by_link[rows] += own[rows] @ (drops[:, reader] * drops[:, source])
            by_cell[rows] += (own[rows] * shifts.astype(np.float32)) @ (
                states[:, reader] * states[:, source]
            )
        by_field, storage = to_cells @ by_link.T, np.asarray(self._storage, np.float32)
        by_storativity = np.multiply(by_cell.T, storage[:, None], order="C")
        for gradients, near in ((by_field, slice(cells)), (by_storativity, slice(cells, None))):
            entries = self._near_pumps[readings][:, near].tocoo()
            gradients[entries.col, entries.row] += entries.data
        return by_field, by_storativity

    def _all_states(self) -> tuple[Floats, Floats]:
        """The drops and the states of all teams, by shift and source."""
        shape = len(self._shifts), len(self._stresses)
        drops, states = (np.empty((*shape, size), np.float32) for size in self._incidence.shape)
        for shift, own in self._states.items():
            for source, state in enumerate(own):
                sizes = np.abs(state)
                states[shift, source] = kept = state * (sizes > NEGLIGIBLE * sizes.max())
                drops[shift, source] = self._drops(kept[:, None], np.array([source]))[:, 0]
        self._teams.exchange(drops)
        self._teams.exchange(states)
        return drops, states

    def change(self, before: Medium, after: Medium) -> Floats:
        """The drawdowns' first-order change between two media that differ only in their sites."""
        simulation, field = self._simulation, self._field
        entries, sides = [], []
        for medium in (before, after):
            network = simulation.network(medium)
            entries.append(simulation.solver.entries(network, field))
            sides.append(network.sources(simulation.stresses(medium), field))
        matrix = simulation.solver.pattern.matrix(entries[1] - entries[0])
        sources = (sides[1] - sides[0]).T.toarray()
        changes = self._by_shift(
            lambda _, states: (states @ (sources - matrix @ states.T))[self._readers, self._sources]
        )
        return self._weights @ changes.ravel()

    def _by_shift(self, of_pairs: Callable[[float, Floats], Floats]) -> Floats:
        """A column for each shift, which the team that has its states works out."""
        columns = np.zeros((len(self._simulation.sources), len(self._shifts)))
        for number, states in self._states.items():
            columns[:, number] = of_pairs(self._shifts[number], states)
        return self._teams.summed(columns)

    def _drops(self, states: Floats, stresses: Ints) -> Floats:
        """The drop along each link, for a column with the state of each of these stresses."""
        drops, given = self._incidence @ states, self._stresses.given_drops
        for column, stress in enumerate(stresses):
            own = slice(*given.indptr[stress : stress + 2])
            drops[given.indices[own], column] += given.data[own]
        return drops

    @cached_property
    def _slopes(self) -> csr_array:
        return self._network.slopes(self._field)

    @cached_property
    def _shares(self) -> Floats:
        """What the aquifer gives of the source of each pair, at each shift."""
        own = self._simulation.from_aquifer(self._medium, self._responses, self._at_wells)
        return self._simulation.by_source(own, 1.0)

    @cached_property
    def _chain(self) -> tuple[csr_array, csr_array, csr_array]:
        """The readings' derivatives in the pairs' responses, in their skins and in ln `_shares`."""
        simulation, (cones, skins), count = self._simulation, self._at_wells, len(self._shifts)
        by_skin = simulation.weights @ diags_array(self._shares.ravel())
        by_response = diags_array(self._jacobs_slopes) @ by_skin
        by_share = by_response @ diags_array((self._responses + cones).ravel())
        by_share += by_skin @ diags_array(skins.ravel())
        own = simulation.by_source(count * simulation.own[:, None] + np.arange(count), 0)
        casings = np.append(simulation.bores(self._medium).casing_radius, 0.0)
        has_bore = np.isin(simulation.sources, simulation.sources[simulation.own])
        storage = np.pi * casings[np.where(has_bore, simulation.sources, -1), None] ** 2
        slopes = -self._shifts * storage * self._shares
        by_own = by_share @ picking(own.ravel(), own.size, slopes.ravel())
        return csr_array(by_response + by_own), csr_array(by_skin + by_own), csr_array(by_share)

    @property
    def _weights(self) -> csr_array:
        return self._chain[0]

    @cached_property
    def _source_wells(self) -> Ints:
        """The well of each pair at each shift. A stage, which has no terms at a well, takes any."""
        simulation = self._simulation
        return np.minimum(simulation.sources, len(simulation.cells) - 1).repeat(len(self._shifts))

    def _local_slopes(self, name: str, step: float = NUDGE) -> csr_array:
        """The derivatives through `AtWells` in one of its arguments, for each pair and shift."""
        up, down = (self._simulation.at_wells(self._medium, **{name: s}) for s in (step, -step))
        cones, skins = AtWells(*np.subtract(up, down) / (2 * step))
        by_response, by_skin, _ = self._chain
        return by_response @ diags_array(cones.ravel()) + by_skin @ diags_array(skins.ravel())

    @cached_property
    def _by_local_leakance(self) -> csr_array:
        wells = self._source_wells[:: len(self._shifts)]
        leakances = self._simulation.leakances(self._medium)[wells]
        return self._local_slopes("log_leakance") @ diags_array(1 / leakances.ravel())

    @cached_property
    def _near_pumps(self) -> csr_array:
        """The derivatives through `AtWells`: in each cell's ln T, and then in each ln S."""
        cells, count = self._simulation.cells[self._source_wells], len(self._field)
        uptakes = np.resize(self._shifts, len(cells)) * np.exp(self._medium.log_storativity[cells])
        by_field = self._local_slopes("log_t") @ picking(cells, count)
        by_storativity = self._by_local_leakance @ picking(cells, count, uptakes)
        return hstack([by_field, by_storativity], format="csr")
