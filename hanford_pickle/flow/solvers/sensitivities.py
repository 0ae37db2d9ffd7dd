"""The derivatives of drawdowns, which need no solve beyond those of the states.

With ``u_a = (A + p M)⁻¹ q_a``, the response of well ``b`` to source ``a`` changes by
``−u_bᵀ (δA + p δM) u_a``. That is a sum over the links of ``−δt Δu_b Δu_a``, for their
conductances ``t``, and one over the cells of ``−p δM u_b u_a``. A stage or a gauge adds its given
drops to ``Δu``. What a pump's
bore gives depends on the pump's response to itself, so a reading has a weight on that one too.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.network import FIELD, Stresses
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.flow.solvers.coarse_states import Terms
from hanford_pickle.flow.solvers.simulation import AtWells, Medium, Simulation, read_states
from hanford_pickle.runtime.parallel import blocks

# Values below this share of a state's largest are set to 0, since products that underflow are a
# hundred times slower.
NEGLIGIBLE = 1e-12
NUDGE = 1e-4  # For the derivatives of the closed forms at the wells, in a logarithm or a skin.
MANY_SOURCES = 3  # With more for each reading, it pays to add their states up before the product.
CACHED_COLUMNS = 256  # So many terms of all states and shifts stay in the cache.
# Beside the blocks of the links' parameters, a quantity may add to ln S and to the ln recharge of
# each cell, and to the ln conductance of each river and drain.
STORAGE, SUPPLY, RIVERS = "storage", "supply", "rivers"

# For each quantity, its map to each block that it adds to.
Actions = Mapping[str, Mapping[str, csr_array]]
Gradients = dict[str, Floats]


class Slopes(NamedTuple):
    """The derivatives in one quantity, with a column for each of its values.

    Attributes:
        by_part: Those of the terms' conductances, of the nodes' storage, and of the supplies of
            the sources whose numbers are the other keys.
        near: Those of the readings themselves, through what the mesh leaves out at the wells.
    """

    by_part: dict[str | int, csr_array]
    near: csr_array


TERMS = "terms"


class Sensitivities:
    """The drawdowns of one medium, and their derivatives ``G`` in the quantities that act on it.

    Each team keeps the states of its own shifts, so making it and all its methods are collective.

    Attributes:
        responses: Of each pair at each shift, with the simulation's offsets.
        drawdowns: At the readings.
        in_aquifer: The drawdowns without the pumped wells' own losses.
    """

    def __init__(self, simulation: Simulation, medium: Medium, actions: Actions) -> None:
        self._medium, self._actions, self._field = medium, actions, medium.log_transmissivity
        self._equations = equations = simulation.equations(medium)
        self._shifts, self._teams = simulation.shifts, simulation.solver.teams
        self._solver = solver = simulation.coarse or simulation.solver
        solved = np.union1d(simulation.readers, simulation.sources)
        self._readers = np.searchsorted(solved, simulation.readers)
        self._sources = np.searchsorted(solved, simulation.sources)
        self._solved, stresses, terms = solved, equations.stresses, equations.terms
        stresses = Stresses(stresses.supplies[solved], stresses.given_drops[solved])
        terms = Terms(terms.incidence, terms.given_drops[solved])
        self._incidence, self._given = (
            simulation.coarse.terms(terms) if simulation.coarse else terms
        )
        self._states = dict(solver.states(equations.network, self._field, stresses, self._shifts))
        seeing = solver.on_nodes(equations.readers[solved])
        self._unmended = equations.direct[:, None] + self._by_shift(
            lambda _, states: read_states(seeing, states)[self._readers, self._sources]
        )
        self._at_wells = simulation.at_wells(medium)
        self._take(simulation)

    def _take(self, simulation: Simulation) -> None:
        self._simulation, self.responses = simulation, self._unmended + simulation.offsets
        self.drawdowns, self.in_aquifer, self._jacobs_slopes = simulation.drawdowns(
            self._medium, self.responses, self._at_wells
        )

    def of(self, simulation: Simulation) -> "Sensitivities":
        """Those of other readings of the same pairs, or of new offsets. It needs no solve."""
        other = copy(self)
        for name in (
            "by_leakance",
            "by_bores",
            "_slopes",
            "_shares",
            "_chain",
            "_by_local_leakance",
        ):
            vars(other).pop(name, None)
        other._take(simulation)
        return other

    def find_offsets(self) -> Floats:
        """What the coarse grid's responses lack here, by solving the mesh itself."""
        return self._simulation.solve(self._medium)[0] - self._unmended

    @property
    def effective(self) -> Floats:
        return self._simulation.effective(self._medium, self.responses, self._at_wells)

    @cached_property
    def by_leakance(self) -> Floats:
        """The derivatives in a leakance that all cells gain, with a column for each shift."""
        sources, source = np.unique(self._sources, return_inverse=True)
        areas, count = self._solver.on_nodes(self._equations.network.areas), len(self._shifts)
        overlaps = self._by_shift(
            lambda _, states: (states @ (areas * states[sources]).T)[self._readers, source]
        )
        at_wells = diags_array(self._simulation.has_store[self._source_wells])
        slopes = self._by_local_leakance @ at_wells - self._weights @ diags_array(overlaps.ravel())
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

    def response(self, changes: Mapping[str, Floats]) -> Floats:
        """``G v``, for a change of any of the quantities."""
        parts: dict[str | int, Floats] = {}
        near = np.zeros(len(self.drawdowns))
        for name in (name for name in self._slopes if name in changes):
            near += self._slopes[name].near @ changes[name]
            for part, slopes in self._slopes[name].by_part.items():
                parts[part] = parts.get(part, 0.0) + slopes @ changes[name]
        incidence, (sources, source) = (
            self._incidence,
            np.unique(self._sources, return_inverse=True),
        )
        conductances = parts.pop(TERMS, np.zeros(incidence.shape[0]))
        storage = parts.pop(STORAGE, np.zeros(incidence.shape[1]))[:, None]
        matrix = self._outflows @ scaled_rows(incidence, conductances)
        fluxes = csr_array(self._given.multiply(conductances))
        from_given, direct = fluxes @ incidence, (fluxes @ self._given[sources].T).toarray()
        fixed_losses = from_given[sources].T.toarray(order="C")
        for own, supply in parts.items():
            fixed_losses[:, np.searchsorted(sources, own)] -= supply

        def of_pairs(shift: float, states: Floats) -> Floats:
            driven = np.ascontiguousarray(states[sources].T)
            losses = matrix @ driven + fixed_losses + shift * storage * driven
            return -(states @ losses + from_given @ driven + direct)[self._readers, source]

        return self._weights @ self._by_shift(of_pairs).ravel() + near

    def adjoint(self, weights: Floats) -> Gradients:
        """``Gᵀ w``: the gradients of ``weights · drawdowns``."""
        by_pair = (self._weights.T @ weights).reshape(-1, len(self._shifts))
        sources, source = np.unique(self._sources, return_inverse=True)
        parts = self._no_parts((), np.float64)
        for number, states in self._states.items():
            mixing = np.zeros((len(states), len(sources)))
            mixing[self._readers, source] = by_pair[:, number]
            adjoints, driven = states.T @ mixing, np.ascontiguousarray(states[sources].T)
            seen, moved = self._incidence @ adjoints, self._moved_terms
            seen[moved] += self._given[:, moved].T @ mixing
            parts[TERMS] -= np.einsum("ij,ij->i", seen, self._drops(driven, sources))
            parts[STORAGE] -= self._shifts[number] * np.einsum("ij,ij->i", adjoints, driven)
            for own in self._supplied:
                parts[own] += adjoints[:, np.searchsorted(sources, own)]
        parts = {part: self._teams.summed(own) for part, own in parts.items()}
        return {
            name: sum((own.T @ parts[part] for part, own in by_part.items()), near.T @ weights)
            for name, (by_part, near) in self._slopes.items()
        }

    def rows(self, batches: Sequence[Ints]) -> Iterator[Gradients]:
        """The gradients of each batch of readings, as columns.

        Each rank may ask for its own batches. The work streams through all the states once for
        every batch, and is therefore done in single precision.
        """
        drops, states = self._all_states()
        maps = {
            name: {part: csr_array(own.T, dtype=np.float32) for part, own in one.by_part.items()}
            for name, one in self._slopes.items()
        }

        def gradients(readings: Ints) -> Gradients:
            parts = {part: own.T for part, own in self._parts(readings, drops, states).items()}
            found = {}
            for name, by_part in maps.items():
                found[name] = reduce(iadd, (own @ parts[part] for part, own in by_part.items()))
                entries = self._slopes[name].near[readings].tocoo()
                found[name][entries.col, entries.row] += entries.data
            return found

        return map(gradients, batches)

    def _parts(self, readings: Ints, drops: Floats, states: Floats) -> dict[str | int, Floats]:
        """A row for each reading, with its derivatives in the parts of `Slopes`."""
        shifts, parts = (
            self._shifts.astype(np.float32),
            self._no_parts((len(readings),), np.float32),
        )
        weights = self._weights[readings].tocoo()
        pair, shift = np.divmod(weights.col, len(shifts))
        # A line is one reader's share in one reading.
        keys = weights.row * len(self._solved) + self._readers[pair]
        lines, line = np.unique(keys, return_inverse=True)
        rows, readers = np.divmod(lines, len(self._solved))
        sources, source = np.unique(self._sources[pair], return_inverse=True)
        mixing = np.zeros((len(shifts), len(lines), len(sources)), np.float32)
        mixing[shift, line, source] = -weights.data
        is_acting = mixing.any(axis=0)
        if is_acting.sum() > MANY_SOURCES * len(lines):
            to_rows = csr_array(picking(rows, len(readings)).T, dtype=np.float32)
            for part, values, own in (
                (TERMS, drops, mixing),
                (STORAGE, states, mixing * shifts[:, None, None]),
            ):
                total = np.empty((len(lines), values.shape[2]), np.float32)
                for run in blocks(values.shape[2], CACHED_COLUMNS):
                    mixed = own @ values[:, sources, run]
                    total[:, run] = np.einsum("kij,kij->ij", mixed, values[:, readers, run])
                parts[part] = to_rows @ total
        else:
            for reader in np.unique(readers):
                for column in np.flatnonzero(is_acting[readers == reader].any(axis=0)):
                    mine = np.flatnonzero((readers == reader) & is_acting[:, column])
                    own, other = mixing[:, mine, column].T, sources[column]
                    parts[TERMS][rows[mine]] += own @ (drops[:, reader] * drops[:, other])
                    parts[STORAGE][rows[mine]] += (
                        own * shifts @ (states[:, reader] * states[:, other])
                    )
        for own in np.intersect1d(self._supplied, sources).tolist():
            for row, reader, mixed in zip(
                rows, readers, mixing[:, :, sources == own].T[0], strict=True
            ):
                parts[own][row] -= mixed @ states[:, reader]
        return parts

    def _no_parts(self, shape: tuple[int, ...], dtype: type) -> dict[str | int, Floats]:
        terms, nodes = self._incidence.shape
        sizes: dict[str | int, int] = {TERMS: terms, STORAGE: nodes}
        sizes |= dict.fromkeys(self._supplied, nodes)
        return {part: np.zeros((*shape, size), dtype) for part, size in sizes.items()}

    def _all_states(self) -> tuple[Floats, Floats]:
        """The drops and the states of all teams, by shift and source."""
        shape = len(self._shifts), len(self._solved)
        drops, states = (np.empty((*shape, size), np.float32) for size in self._incidence.shape)
        for shift, own in self._states.items():
            for source, state in enumerate(own):
                sizes = np.abs(state)
                states[shift, source] = kept = state * (sizes > NEGLIGIBLE * sizes.max())
                drops[shift, source] = self._drops(kept[:, None], np.array([source]))[:, 0]
        self._teams.exchange(drops)
        self._teams.exchange(states)
        return drops, states

    def _by_shift(self, of_pairs: Callable[[float, Floats], Floats]) -> Floats:
        """A column for each shift, which the team that has its states works out."""
        columns = np.zeros((len(self._sources), len(self._shifts)))
        for number, states in self._states.items():
            columns[:, number] = of_pairs(self._shifts[number], states)
        return self._teams.summed(columns)

    def _drops(self, states: Floats, stresses: Ints) -> Floats:
        """The drop along each link, for a column with the state of each of these stresses."""
        drops, given = self._incidence @ states, self._given
        for column, stress in enumerate(stresses):
            own = slice(*given.indptr[stress : stress + 2])
            drops[given.indices[own], column] += given.data[own]
        return drops

    @cached_property
    def _outflows(self) -> csr_array:
        return csr_array(self._incidence.T)

    @cached_property
    def _moved_terms(self) -> Ints:
        return np.unique(self._given.indices)

    @cached_property
    def _supplied(self) -> list[int]:
        """The sources whose supplies any quantity changes."""
        parts = {part for one in self._slopes_of_parts.values() for part in one}
        return sorted(part for part in parts if isinstance(part, int))

    @cached_property
    def _slopes(self) -> dict[str, Slopes]:
        near, slopes = self._near_pumps(), {}
        for name, acted_on in self._actions.items():
            none = csr_array((len(self.drawdowns), next(iter(acted_on.values())).shape[1]))
            own = sum((near[block] @ acted_on[block] for block in near if block in acted_on), none)
            if self._slopes_of_parts[name]:
                slopes[name] = Slopes(self._slopes_of_parts[name], own)
        return slopes

    @cached_property
    def _slopes_of_parts(self) -> dict[str, dict[str | int, csr_array]]:
        coarse, found = self._simulation.coarse, {}
        for name, acted_on in self._actions.items():
            parts: dict[str | int, csr_array] = {}
            for block, action in acted_on.items():
                for part, slopes in self._slopes_of_block(block, action):
                    parts[part] = parts[part] + slopes if part in parts else slopes
            for part, slopes in parts.items() if coarse else ():
                assert coarse is not None
                parts[part] = (
                    coarse.of_terms(slopes) if part == TERMS else coarse.weights.T @ slopes
                )
            found[name] = parts
        return found

    def _slopes_of_block(
        self, block: str, action: csr_array
    ) -> Iterator[tuple[str | int, csr_array]]:
        """The derivatives on the mesh, in a quantity that has this map to one block."""
        equations, site = self._equations, self._medium.site
        network, links, terms = equations.network, len(equations.network.links), equations.terms
        driving = self._solved[np.unique(self._sources)].tolist()
        if block == STORAGE:
            yield (
                STORAGE,
                scaled_rows(action, self._simulation.areas * np.exp(self._medium.log_storativity)),
            )
        elif block == SUPPLY:
            if (source := self._simulation.recharge_source) is not None and source in driving:
                supply = equations.stresses.supplies[[source]].toarray()[0]
                yield int(np.searchsorted(self._solved, source)), scaled_rows(action, supply)
        elif block == RIVERS:
            rivers = scaled_rows(action, equations.conductances[links:])
            yield TERMS, vstack([csr_array((links, action.shape[1])), rivers], format="csr")
            # A perched river passes on its stage's rise, whatever the head.
            is_perched = terms.incidence[links:].sum(axis=1) == 0
            cells = site.head_dependent.cells[: len(is_perched)]
            for source in driving:
                if (own := terms.given_drops[[source], links:].toarray()[0] * is_perched).any():
                    supply = picking(cells, len(network), -own).T @ rivers
                    yield int(np.searchsorted(self._solved, source)), csr_array(supply)
        elif block in network.links.resistances:
            slopes = network.slopes(self._field, block) @ action
            slopes.resize(len(equations.conductances), action.shape[1])
            yield TERMS, slopes

    @cached_property
    def _shares(self) -> Floats:
        """What the aquifer gives of the source of each pair, at each shift."""
        own = self._simulation.from_aquifer(self._medium, self.responses, self._at_wells)
        return self._simulation.by_source(own, 1.0)

    @cached_property
    def _chain(self) -> tuple[csr_array, csr_array, csr_array]:
        """The readings' derivatives in the pairs' responses, in their skins and in ln `_shares`."""
        simulation, (cones, skins), count = self._simulation, self._at_wells, len(self._shifts)
        by_skin = simulation.weights @ diags_array(self._shares.ravel())
        by_response = diags_array(self._jacobs_slopes) @ by_skin
        by_share = by_response @ diags_array((self.responses + cones).ravel())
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

    def _near_pumps(self) -> dict[str, csr_array]:
        """The derivatives through `AtWells`, in each cell's ln T and in its ln S."""
        if not self._simulation.has_terms_at_wells:
            return {}
        screens, wells = self._simulation.screens, self._source_wells
        totals = self._simulation.over_screens(self._field)
        by_field = scaled_rows(screens @ diags_array(np.exp(self._field)), 1 / totals)[wells]
        storativities = csr_array(screens @ diags_array(np.exp(self._medium.log_storativity)))
        uptakes = scaled_rows(storativities[wells], np.resize(self._shifts, len(wells)))
        return {
            FIELD: self._local_slopes("log_t") @ by_field,
            STORAGE: self._by_local_leakance @ uptakes,
        }
