"""The drawdowns that a site's rates and stages cause, as sums of the network's shifted states."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, state_at
from hanford_pickle.flow.discretisation.near_pumps import REACH_OF_SCREEN, NearPump, cone, is_near
from hanford_pickle.flow.discretisation.network import Network, Stresses
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.discretisation.stores import Bores, Store
from hanford_pickle.flow.discretisation.unconfined import WaterTable, water_table_at
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.transient.shifts import Superposition, create_shifts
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


class Simulation:
    """Some readings of a site's ``[transient]``, made ready to simulate. Collective.

    The states are drawdowns, so a unit of pumping acts as an inflow, and a rising stage as a fall.
    A bore stores only what its own rates and slugs move: the aquifer gives the share
    ``1 / (1 + p π r_c² Z)`` of them, where ``Z`` is the well's response to itself, with its skin.

    Args:
        solver: The steady flow's solver, whose links and factors serve these stresses too.
        times: When to map the drawdown of the first test.
        with_adjoints: Whether to solve for the wells that are only read, as derivatives need.

    Attributes:
        readers: The well that is read, in each pair of a well and a source.
        sources: The source of each pair.
        weights: The map from the pairs' responses at all shifts to the readings.
        own: The pairs of a well that has a radius with itself, whether it is read or not.
        square_rates: The map from each well's ``C`` to the loss ``C Q²`` of the readings.
        cells: The cell of each well.
        columns: The number of the stress of each stage, and of each well that is solved for.
    """

    def __init__(
        self,
        solver: FlowSolver,
        site: Site,
        readings: Readings,
        times: Floats | None = None,
        with_adjoints: bool = False,
    ) -> None:
        assert site.transient is not None
        self.solver, self._scheme, self._readings = solver, solver.scheme, readings
        self._transient = transient = site.transient
        self._times = times = np.empty(0) if times is None else times
        mapped = Readings.unread(times)
        self._shifts = create_shifts(transient, readings + mapped)
        self.shifts, wells = self._shifts.values, transient.wells
        pairs = Superposition(transient, readings, self._shifts)
        bored = transient.pumps[np.isfinite(wells.radius[transient.pumps])]
        unread = np.setdiff1d(bored, pairs.wells[pairs.wells == pairs.sources])
        self.readers, self.sources = (np.append(w, unread) for w in (pairs.wells, pairs.sources))
        self.own = np.flatnonzero((self.readers == self.sources) & np.isin(self.sources, bored))
        self.weights = pairs.weights
        self.weights.resize(len(readings), len(self.sources) * len(self.shifts))
        rates = transient.own_rates(readings, power=2)
        self.square_rates: csr_array = picking(readings.well, len(wells), rates)

        self.cells = wells.cells
        planes = Planes(
            site.mesh, Points(wells.names, wells.xy, self.cells, wells.radius), site.barriers
        )
        self._seen, self._areas = planes.weights, self._scheme.over_free_cells(1.0)
        solved = np.union1d(transient.pumps, self.readers) if with_adjoints else transient.pumps
        # A pump is spread as its own well is read, which keeps it in its true place, and makes
        # one state both the drawdown from a well and the adjoint of a reading in it.
        self._wells = self._scheme.wells(self._seen[solved])
        solved = np.append(solved, len(wells) + np.arange(len(transient.stages)))
        self.columns = np.searchsorted(solved, np.arange(len(wells) + len(transient.stages)))
        self._near_pumps = self._find_near_pumps(site, planes)

    def simulate(self, medium: Medium) -> tuple[Floats, Floats]:
        """The drawdown at each reading, and a map (row) for each of the times."""
        network, stresses = self.network(medium), self.stresses(medium)
        at_wells, responses = self.at_wells(medium), np.zeros((len(self.sources), len(self.shifts)))
        maps, mapping = np.zeros((len(self._times), len(network))), self._map_weights(len(stresses))
        field, teams = medium.log_transmissivity, self.solver.teams
        for shift, states in self.solver.states(network, field, stresses, self.shifts):
            responses[:, shift] = self.responses(states)
            if len(maps):
                weights, bored = mapping[:, :, shift], self.columns[self.sources[self.own]]
                weights[:, bored] *= self.from_aquifer(medium, responses, at_wells)[:, shift]
                maps += weights @ states
        drawdowns = self.drawdowns(medium, teams.summed(responses), at_wells)[0]
        mapped, water_table = teams.summed(maps), medium.water_table
        return drawdowns, water_table.drawdown(mapped)[0] if water_table else mapped

    def network(self, medium: Medium) -> Network:
        """The network of the steady state, with its stores."""
        steady, areas = self._scheme.network(medium.site, medium.clipping), self._areas
        storage = areas * np.exp(medium.log_storativity)
        return replace(steady, storage=storage, areas=areas, store=medium.store)

    def stresses(self, medium: Medium) -> Stresses:
        """One for each well that is solved for, and then one for each stage."""
        site, clipping, names = medium.site, medium.clipping, self._transient.stages
        return sum((self._scheme.stage(site, clipping, name) for name in names), self._wells)

    def responses(self, states: Floats) -> Floats:
        """What each pair's well sees of its source, in the states of one shift."""
        seen = self._seen[:, (cells := np.unique(self._seen.indices))] @ states[:, cells].T
        return seen[self.readers, self.columns[self.sources]]

    def bores(self, medium: Medium) -> Bores:
        return medium.bores or Bores.stated(self._transient)

    def leakances(self, medium: Medium) -> Floats:
        """What both stores take up from a unit of area, at each well (row) and shift."""
        storativities = np.exp(medium.log_storativity[self.cells, None])
        return self.shifts * storativities + medium.store.leakances(self.shifts)

    def at_wells(
        self, medium: Medium, log_t: float = 0.0, log_leakance: float = 0.0, loss: float = 0.0
    ) -> AtWells:
        """The arguments nudge ln T, the ln leakance and ``B`` at every well, for derivatives."""
        bores, radius = self.bores(medium), self._transient.wells.radius
        transmissivities = np.exp(medium.log_transmissivity[self.cells] + log_t)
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
        rows = np.full((len(self.columns), len(self.shifts)), otherwise, of_own.dtype)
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
            at_readings = water_table.take(self.cells[self._readings.well])
            in_aquifer, slopes = at_readings.drawdown(in_aquifer)
        losses = self.weights @ (shares * at_wells.skins).ravel()
        losses += self.square_rates @ self.bores(medium).square_loss
        return in_aquifer + losses, in_aquifer, slopes

    def _map_weights(self, stresses: int) -> Floats:
        """The weight of each state in each map, shape (times, stresses, shifts)."""
        weights = np.zeros((len(self._times), stresses, len(self.shifts)))
        for signal in self._transient.signals:
            if signal.test == 0 and len(self._times):
                own = self._shifts.weights(signal, self._times)
                weights[:, self.columns[signal.source]] += own
        return weights

    def _find_near_pumps(self, site: Site, planes: Planes) -> list[tuple[int, Ints, NearPump]]:
        wells, mesh, found = self._transient.wells, site.mesh, []
        links = self._scheme.interior_links
        for pump in self._transient.pumps:
            pairs = np.flatnonzero(self.sources == pump)
            readers, pumps = self.readers[pairs], self.sources[pairs]
            distances = wells.distances(readers, pumps)
            is_off_centre = planes.is_off_centre[readers] | planes.is_off_centre[pump]
            near = is_near(mesh, self.cells[pumps], distances, is_off_centre) | (readers == pump)
            near |= distances < REACH_OF_SCREEN * wells.radius[pump]
            near &= ~site.barriers.between(wells.xy[pumps], wells.xy[readers])
            if near.any() and self._scheme.is_free[self.cells[pump]]:
                rows = self._seen[[pump]], self._seen[readers[near]]
                correction = NearPump(mesh, links, wells.xy[pump], *rows, distances[near])
                found.append((int(pump), pairs[near], correction))
        return found
