"""The drawdowns that rates, stages and recharge cause, as sums of the network's shifted states."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack, vstack

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.clipping import Clipping, state_at
from hanford_pickle.flow.discretisation.discretise import lowered
from hanford_pickle.flow.discretisation.near_pumps import REACH_OF_SCREEN, NearPump, cone, is_near
from hanford_pickle.flow.discretisation.network import Network, Stresses
from hanford_pickle.flow.discretisation.planes import Planes, open_cells
from hanford_pickle.flow.discretisation.sparse import compressed, picking
from hanford_pickle.flow.discretisation.stores import Bores, Store
from hanford_pickle.flow.discretisation.unconfined import WaterTable, water_table_at
from hanford_pickle.flow.solvers.coarse_states import CoarseStates, Terms
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.site.layers import RING_OF_CELL
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.transient.shifts import Pairs, Superposition, create_shifts
from hanford_pickle.site.transient.transient import Readings

WIDEST_SCREEN = 20.0  # The logarithm of a widening beyond all real ones, which cannot overflow.


@dataclass(frozen=True, eq=False)
class Medium:
    """The aquifer in the steady state from which every test begins.

    Attributes:
        site: With any estimated factors on its conductances.
        head: It decides which head-dependent boundaries flow, and the saturated thickness.
        bores: By default as the case states them.
    """

    site: Site
    log_transmissivity: Floats
    log_storativity: Floats
    head: Floats
    store: Store = Store()  # noqa: RUF009 (It is immutable.)
    bores: Bores | None = None

    @property
    def clipping(self) -> Clipping:
        return state_at(self.site.head_dependent, self.head)

    @property
    def water_table(self) -> WaterTable | None:
        return water_table_at(self.site, self.head)


class AtWells(NamedTuple):
    """What the mesh leaves out, with a row for each pair and a column for each shift.

    Attributes:
        cones: The corrections near the pumps.
        skins: The loss at the screen, in the pair of a well with itself.
    """

    cones: Floats
    skins: Floats


class Equations(NamedTuple):
    """The flow in one medium. The stresses are those of all sources, and then of the gauges.

    Attributes:
        readers: For each stress of a well or a gauge, the weights by which it reads a state.
        conductances: Those of the terms.
        direct: For each pair, the flow that a stage causes at its own gauge while the heads stay.
        floors: For each source, how far a unit of it raises the level at which each cell seeps.
    """

    network: Network
    field: Floats
    stresses: Stresses
    readers: csr_array
    terms: Terms
    conductances: Floats
    direct: Floats
    floors: csr_array


class Simulation:
    """Some readings of a site's ``[transient]``, made ready to simulate. Collective.

    The states are drawdowns, so a unit of pumping acts as an inflow, and a rising stage as a fall.
    By reciprocity, a gauge reads a state as a unit fall of its own levels would drive one.
    A bore stores only what its own rates and slugs move: the aquifer gives the share
    ``1 / (1 + p π r_c² Z)`` of them, where ``Z`` is the well's response to itself, with its skin.

    Args:
        solver: The steady flow's solver, whose links and factors serve these stresses too.
        times: When to map the drawdown of the first test.
        pairs: Those to simulate, in place of the ones that the readings need.
        coarse: A grid on which the derivatives are to be worked out.

    Attributes:
        readers: The stress of the well or the gauge that is read, in each pair.
        sources: The source of each pair.
        weights: The map from the pairs' responses at all shifts to the readings.
        own: The pairs of a well that has a radius with itself, whether it is read or not.
        square_rates: The map from each well's ``C`` to the loss ``C Q²`` of the readings.
        cells: The cell of each well.
        screens: For each well, a row with a 1 in each cell to which it is open.
        has_store: 1 for each well that is open to a highest cell, which has the second store.
        areas: Over these, the cells store water.
        offsets: What the responses on the coarse grid lack, as last worked out.
    """

    def __init__(
        self,
        solver: FlowSolver,
        site: Site,
        readings: Readings,
        times: Floats | None = None,
        pairs: Pairs | None = None,
        coarse: CoarseStates | None = None,
    ) -> None:
        assert site.transient is not None
        self.solver, self._scheme, self.coarse = solver, solver.scheme, coarse
        self._transient = transient = site.transient
        self._times = times = np.empty(0) if times is None else times
        self.weights, wells = csr_array((0, 0)), transient.wells
        if pairs is None:
            shifts = create_shifts(transient, readings + Readings.unread(times))
            found = Superposition(transient, readings, shifts)
            pairs, self.weights = Pairs(found.wells, found.sources, shifts), found.weights
        self._shifts, self.shifts = pairs.shifts, pairs.shifts.values
        readers = pairs.readers + (pairs.readers >= len(wells)) * (
            transient.source_count - len(wells)
        )
        bored = transient.pumps[np.isfinite(wells.radius[transient.pumps])]
        unread = np.setdiff1d(bored, readers[readers == pairs.sources])
        self.readers, self.sources = (np.append(w, unread) for w in (readers, pairs.sources))
        self.own = np.flatnonzero((self.readers == self.sources) & np.isin(self.sources, bored))
        self.weights.resize(len(readings), len(self.sources) * len(self.shifts))
        self.offsets: Floats | float = 0.0
        self._at_well: Mask = readings.well < len(wells)
        self._read = readings.well[self._at_well]
        entries = transient.own_rates(readings, power=2)[self._at_well]
        places = np.flatnonzero(self._at_well), self._read
        self.square_rates = csr_array((entries, places), shape=(len(readings), len(wells)))

        self.cells, self.screens = wells.cells, open_cells(site, wells.cells)
        self._places = Points(wells.names, wells.xy, self.cells, wells.radius)
        planes = Planes(site, self._places)
        self._seen, self.areas = planes.weights, self._scheme.over_free_cells(1.0)
        self._covered = self.areas * site.mesh.is_highest  # A second store lies over the layers.
        self.has_store = self.screens @ (np.ones(len(site.mesh)) * site.mesh.is_highest)
        # A pump is spread as its own well is read, which keeps it in its true place, and makes
        # one state both the drawdown from a well and the adjoint of a reading in it.
        self._wells = self._scheme.wells(self._seen)
        self._near_pumps = self._find_near_pumps(site, planes)

    def summing(self, weights: csr_array) -> Self:
        """The same pairs, with readings that are these plain sums of their responses."""
        other, count = copy(self), weights.shape[0]
        other.weights, other._at_well, other._read = weights, np.zeros(count, bool), self.cells[:0]
        other.square_rates = csr_array((count, len(self.cells)))
        return other

    def simulate(self, medium: Medium) -> tuple[Floats, Floats]:
        """The drawdown at each reading, and a map (row) for each of the times."""
        at_wells = self.at_wells(medium)
        responses, mapped = self.solve(medium, at_wells)
        drawdowns, water_table = self.drawdowns(medium, responses, at_wells)[0], medium.water_table
        return drawdowns, water_table.drawdown(mapped)[0] if water_table else mapped

    def solve(self, medium: Medium, at_wells: AtWells | None = None) -> tuple[Floats, Floats]:
        """The mesh's responses. With ``at_wells``, also the maps before Jacob's correction."""
        equations, teams = self.equations(medium), self.solver.teams
        network, field = equations.network, equations.field
        mapping = self._map_weights(self._times[: 0 if at_wells is None else None])
        solved = np.union1d(self.sources, np.flatnonzero(mapping.any(axis=(0, 2))))
        driving, seeing = network.sources(equations.stresses, field), equations.readers
        columns, rows = self.sources, self.readers
        if not len(mapping) and len(read := np.unique(rows)) < len(solved):  # By reciprocity.
            solved, driving, seeing, columns, rows = read, seeing, driving, rows, columns
        stresses = Stresses(driving[solved], csr_array((len(solved), len(network.links))))
        responses = np.zeros((len(self.sources), len(self.shifts)))
        maps, columns = np.zeros((len(mapping), len(network))), np.searchsorted(solved, columns)
        for shift, states in self.solver.states(network, field, stresses, self.shifts):
            responses[:, shift] = read_states(seeing, states)[rows, columns] + equations.direct
            if at_wells is not None and len(maps):
                weights, shares = (
                    mapping[:, :, shift],
                    self.from_aquifer(medium, responses, at_wells),
                )
                weights[:, self.sources[self.own]] *= shares[:, shift]
                maps += weights[:, solved] @ states
        return teams.summed(responses), teams.summed(maps)

    def equations(self, medium: Medium) -> Equations:
        """The network of the steady state with its stores, and all that drives and reads it."""
        scheme, site, clipping = self._scheme, medium.site, medium.clipping
        transient, field, areas = self._transient, medium.log_transmissivity, self.areas
        storage = areas * np.exp(medium.log_storativity)
        is_pumped = np.isin(site.node_cells, self.cells[self.sources[self.own]])
        storage[site.node_cells] = site.nodes.areas * ~is_pumped  # A pump's casing is apart.
        network = replace(
            scheme.network(site, clipping), storage=storage, areas=self._covered, store=medium.store
        )
        rivers, count = site.head_dependent, len(site.leakage) + len(site.drains)
        is_free, reaches = scheme.is_free[rivers.cells], np.array(rivers.reaches, dtype=object)
        follows = is_free & ~(clipping.is_low | clipping.is_high)
        at_rivers = picking(rivers.cells, len(network), follows)

        # The given drops of the rivers, drains and seepage, and how far their low limits rise.
        parts, none = [self._wells], csr_array((len(self.cells), len(rivers)))
        levels, floors = [none], [none]
        for name in transient.stages:
            parts.append(scheme.stage(site, clipping, name))
            falls = rivers.values - lowered(site, name).head_dependent.values
            floors.append(csr_array([falls * (np.arange(len(rivers)) >= count)]))
            levels.append(csr_array(is_free * (falls - clipping.is_low * floors[-1].toarray())))
        if transient.steady_recharge is not None:
            supply = scheme.over_free_cells(recharge_pattern(site, transient.steady_recharge))
            parts.append(Stresses(csr_array(-supply[None]), csr_array((1, len(network.links)))))
            levels.append(csr_array((1, len(rivers))))
            floors.append(levels[-1])
        for name in transient.gauges:
            supply = -(rivers.conductance * (reaches == name)) @ at_rivers
            drops = scheme.stage(site, clipping, name).given_drops + scheme.lake_bed(name)
            parts.append(Stresses(csr_array(supply[None]), drops))
            levels.append(csr_array(1.0 * ((reaches == name) & is_free)[None]))
        stresses = sum(parts[1:], parts[0])
        given = hstack([stresses.given_drops, vstack(levels)], format="csr")
        conductances = np.append(network.conductances(field), rivers.conductance)
        direct = -(given.multiply(conductances) @ given.T).toarray()[self.readers, self.sources]
        kept = slice(len(network.links) + count)  # No parameter changes the seepage.
        incidence = vstack([network.links.incidence, at_rivers[:count]], format="csr")
        terms, conductances = Terms(incidence, given[:, kept]), conductances[kept]
        others = network.sources(stresses, field)[len(self.cells) :]
        readers = vstack([self._seen, others], format="csr")
        return Equations(
            network,
            field,
            stresses,
            readers,
            terms,
            conductances,
            direct,
            vstack(floors, format="csr"),
        )

    @property
    def has_terms_at_wells(self) -> bool:
        return bool(self._near_pumps) or len(self.own) > 0

    @property
    def recharge_source(self) -> int | None:
        return None if self._transient.steady_recharge is None else self._transient.source_count - 1

    def effective(self, medium: Medium, responses: Floats, at_wells: AtWells) -> Floats:
        """The responses with all that the mesh leaves out."""
        shares = self.by_source(self.from_aquifer(medium, responses, at_wells), 1.0)
        return shares * (responses + at_wells.cones + at_wells.skins)

    def bores(self, medium: Medium) -> Bores:
        return medium.bores or Bores.stated(self._transient)

    def leakances(self, medium: Medium) -> Floats:
        """What both stores take up from a unit of area, at each well (row) and shift."""
        storativities = self.over_screens(medium.log_storativity)[:, None]
        return self.shifts * storativities + self.has_store[:, None] * medium.store.leakances(
            self.shifts
        )

    def over_screens(self, logarithms: Floats) -> Floats:
        """The total T or S of the cells to which each well is open."""
        cells, screens = compressed(self.screens)
        return screens @ np.exp(logarithms[cells])

    def at_wells(
        self, medium: Medium, log_t: float = 0.0, log_leakance: float = 0.0, loss: float = 0.0
    ) -> AtWells:
        """The arguments nudge ln T, the ln leakance and ``B`` at every well, for derivatives."""
        bores, radius = self.bores(medium), self._transient.wells.radius
        transmissivities = np.exp(log_t) * self.over_screens(medium.log_transmissivity)
        leakances = np.exp(log_leakance) * self.leakances(medium) / transmissivities[:, None]
        screens = np.where(bores.casing_radius > 0, radius, 0.0)
        found = AtWells(*np.zeros((2, len(self.sources), len(self.shifts))))
        for pump, pairs, correction in self._near_pumps:
            found.cones[pairs] = correction(leakances[pump], screens[pump]) / transmissivities[pump]

        # A gain in place of a loss is a wider screen. That is the same at late times, and it
        # cannot make the level in the well rise at early ones.
        wells = self.sources[self.own]
        losses, local = bores.loss[wells, None] + loss, transmissivities[wells, None]
        widening = np.exp(np.clip(-2 * np.pi * local * losses, 0.0, WIDEST_SCREEN))
        wide, plain = (
            cone(factor * radius[wells, None], leakances[wells], factor * screens[wells, None])
            for factor in (widening, 1.0)
        )
        found.skins[self.own] = np.maximum(losses, 0.0) + (wide - plain) / local
        return found

    def from_aquifer(self, medium: Medium, responses: Floats, at_wells: AtWells) -> Floats:
        """The share of a rate that the aquifer gives, for each of the `own` pairs and shifts."""
        in_bore = responses[self.own] + at_wells.cones[self.own] + at_wells.skins[self.own]
        storage = np.pi * self.bores(medium).casing_radius[self.sources[self.own], None] ** 2
        return 1 / (1 + self.shifts * storage * in_bore)

    def by_source(self, of_own: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """For each pair, the row of ``of_own`` that belongs to its source."""
        rows = np.full((self._transient.source_count, len(self.shifts)), otherwise, of_own.dtype)
        rows[self.sources[self.own]] = of_own
        return rows[self.sources]

    def drawdowns(
        self, medium: Medium, responses: Floats, at_wells: AtWells
    ) -> tuple[Floats, Floats, Floats]:
        """The readings from the mesh's responses, the same without losses, and Jacob's slope."""
        shares = self.by_source(self.from_aquifer(medium, responses, at_wells), 1.0)
        in_aquifer = self.weights @ (shares * (responses + at_wells.cones)).ravel()
        slopes: Floats = np.ones(len(in_aquifer))
        if water_table := medium.water_table:
            at_wells_read, rows = water_table.take(self.cells[self._read]), self._at_well
            in_aquifer[rows], slopes[rows] = at_wells_read.drawdown(in_aquifer[rows])
        losses = self.weights @ (shares * at_wells.skins).ravel()
        losses += self.square_rates @ self.bores(medium).square_loss
        return in_aquifer + losses, in_aquifer, slopes

    def _map_weights(self, times: Floats) -> Floats:
        """The weight of each source's states in each map, shape (times, sources, shifts)."""
        weights = np.zeros((len(times), self._transient.source_count, len(self.shifts)))
        for signal in self._transient.signals:
            if signal.test == 0 and len(times):
                weights[:, signal.source] += self._shifts.weights(signal, times)
        return weights

    def _find_near_pumps(self, site: Site, planes: Planes) -> list[tuple[int, Ints, NearPump]]:
        """A correction for each layer to which a pump is open, and for the wells in that layer."""
        wells, mesh, found = self._transient.wells, site.mesh, []
        links, screens = self._scheme.interior_links, self.screens[self._transient.pumps].tocoo()
        for pump, cell in zip(self._transient.pumps[screens.row], screens.col, strict=True):
            pairs = np.flatnonzero((self.sources == pump) & (self.readers < len(wells)))
            # A bore's own level is corrected once, in the first of its layers.
            is_first = cell == screens.col[self._transient.pumps[screens.row] == pump][0]
            is_own = (self.readers[pairs] == pump) & is_first
            pairs = pairs[
                is_own | (mesh.layer[self.cells[self.readers[pairs]]] == mesh.layer[cell])
            ]
            readers, pumps = self.readers[pairs], self.sources[pairs]
            distances = wells.distances(readers, pumps)
            is_off_centre = planes.is_off_centre[readers] | planes.is_off_centre[pump]
            near = is_near(mesh, self.cells[pumps], distances, is_off_centre) | (readers == pump)
            near |= distances < REACH_OF_SCREEN * wells.radius[pump]
            near &= distances > 0  # A pump with no radius has the level of its cell.
            near &= ~site.barriers.between(wells.xy[pumps], wells.xy[readers], mesh.layer[cell])
            if near.any() and self._scheme.is_free[cell]:
                cells = np.where(readers == pump, cell, self.cells[readers])[near]
                places = replace(
                    self._places.take(np.append(pump, readers[near])), cells=np.append(cell, cells)
                )
                weights = Planes(site, places).weights
                if cell != self.cells[pump]:  # The bore's link has the cone inside this ring.
                    distances[readers == pump] = RING_OF_CELL * np.sqrt(mesh.areas[cell])
                rows = weights[:1], weights[1:]
                correction = NearPump(mesh, links, wells.xy[pump], *rows, distances[near])
                found.append((int(pump), pairs[near], correction))
        return found


def read_states(rows: csr_array, states: Floats) -> Floats:
    """A row for each row of weights, and a column for each state."""
    cells, near = compressed(rows)
    return near @ states[:, cells].T


def recharge_pattern(site: Site, steady: float) -> Floats | float:
    """What each cell gets of a unit of the site's mean recharge, whose stated value is given."""
    return site.cell_recharge / steady if steady else 1.0 * site.mesh.is_highest
