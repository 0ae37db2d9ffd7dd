"""The drawdowns that a site's rates and stages cause, as sums of the network's shifted states."""

from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, state_at
from hanford_pickle.flow.discretisation.near_pumps import NearPump, is_near
from hanford_pickle.flow.discretisation.network import Network, Stresses
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.unconfined import WaterTable, water_table_at
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.site.site import Points, Site
from hanford_pickle.site.transient.shifts import Superposition, create_shifts
from hanford_pickle.site.transient.transient import Readings


@dataclass(frozen=True, eq=False)
class Medium:
    """The aquifer in the steady state from which every test begins.

    Attributes:
        site: With any estimated factors on its conductances.
        head: It decides which head-dependent boundaries flow, and the saturated thickness.
    """

    site: Site
    log_transmissivity: Floats
    log_storativity: Floats
    head: Floats

    @property
    def clipping(self) -> Clipping:
        return state_at(self.site.head_dependent, self.head)

    @property
    def water_table(self) -> WaterTable | None:
        return water_table_at(self.site, self.head)


class Simulation:
    """Some readings of a site's ``[transient]``, made ready to simulate. Collective.

    The states are drawdowns, so a unit of pumping acts as an inflow, and a rising stage as a fall.

    Args:
        solver: The steady flow's solver, whose links and factors serve these stresses too.
        times: When to map the drawdown of the first test.
        with_adjoints: Whether to solve for the wells that are only read, as derivatives need.

    Attributes:
        pairs: How the readings are made of steady responses.
        cells: The cell of each well.
        columns: The number of the stress of each stage, and of each well that is solved for.
        near_pumps: For each pump, its cell, the pairs that are near it, and their correction.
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
        self.pairs = Superposition(transient, readings, create_shifts(transient, readings + mapped))
        self.shifts = self.pairs.shifts.values

        wells = transient.wells
        self.cells = wells.cells
        planes = Planes(
            site.mesh, Points(wells.names, wells.xy, self.cells, wells.radius), site.barriers
        )
        self._seen = planes.weights
        solved = np.union1d(transient.pumps, self.pairs.wells) if with_adjoints else transient.pumps
        # A pump is spread as its own well is read, which keeps it in its true place, and makes
        # one state both the drawdown from a well and the adjoint of a reading in it.
        self._wells = self._scheme.wells(self._seen[solved])
        solved = np.append(solved, len(wells) + np.arange(len(transient.stages)))
        self.columns = np.searchsorted(solved, np.arange(len(wells) + len(transient.stages)))
        self.near_pumps = self._find_near_pumps(site, planes)

    def simulate(self, medium: Medium) -> tuple[Floats, Floats]:
        """The drawdown in the aquifer at each reading, and a map (row) for each of the times."""
        network, stresses = self.network(medium), self.stresses(medium)
        responses = np.zeros((len(self.pairs.wells), len(self.shifts)))
        maps, mapping = np.zeros((len(self._times), len(network))), self._map_weights(len(stresses))
        field, teams = medium.log_transmissivity, self.solver.teams
        for shift, states in self.solver.states(network, field, stresses, self.shifts):
            responses[:, shift] = self.responses(states)
            maps += mapping[:, :, shift] @ states
        drawdowns = self.drawdowns(medium, teams.summed(responses))[0]
        mapped, water_table = teams.summed(maps), medium.water_table
        return drawdowns, water_table.drawdown(mapped)[0] if water_table else mapped

    def network(self, medium: Medium) -> Network:
        """The network of the steady state, with storage."""
        storage = self._scheme.over_free_cells(np.exp(medium.log_storativity))
        return replace(self._scheme.network(medium.site, medium.clipping), storage=storage)

    def stresses(self, medium: Medium) -> Stresses:
        """One for each well that is solved for, and then one for each stage."""
        site, clipping, names = medium.site, medium.clipping, self._transient.stages
        return sum((self._scheme.stage(site, clipping, name) for name in names), self._wells)

    def responses(self, states: Floats) -> Floats:
        """What each pair's well sees of its source, in the states of one shift."""
        seen = self._seen[:, (cells := np.unique(self._seen.indices))] @ states[:, cells].T
        return seen[self.pairs.wells, self.columns[self.pairs.sources]]

    def drawdowns(self, medium: Medium, responses: Floats) -> tuple[Floats, Floats]:
        """The readings from the mesh's responses, and their slope from Jacob's correction."""
        responses = responses.copy()
        for cell, pairs, correction in self.near_pumps:
            transmissivity = np.exp(medium.log_transmissivity[cell])
            responses[pairs] += correction(self.leakances(medium, cell)) / transmissivity
        corrected = self.pairs.combine(responses)
        if water_table := medium.water_table:
            return water_table.take(self.cells[self._readings.well]).drawdown(corrected)
        return corrected, np.ones(len(corrected))

    def leakances(self, medium: Medium, cell: int) -> Floats:
        """``p S / T`` in one cell, for each shift."""
        return self.shifts * np.exp(medium.log_storativity[cell] - medium.log_transmissivity[cell])

    def _map_weights(self, stresses: int) -> Floats:
        """The weight of each state in each map, shape (times, stresses, shifts)."""
        weights = np.zeros((len(self._times), stresses, len(self.shifts)))
        for signal in self._transient.signals:
            if signal.test == 0 and len(self._times):
                own = self.pairs.shifts.weights(signal, self._times)
                weights[:, self.columns[signal.source]] += own
        return weights

    def _find_near_pumps(self, site: Site, planes: Planes) -> list[tuple[int, Ints, NearPump]]:
        wells, mesh, found = self._transient.wells, site.mesh, []
        links = self._scheme.interior_links
        for pump in self._transient.pumps:
            pairs = np.flatnonzero(self.pairs.sources == pump)
            readers, pumps = self.pairs.wells[pairs], self.pairs.sources[pairs]
            distances = wells.distances(readers, pumps)
            is_off_centre = planes.is_off_centre[readers] | planes.is_off_centre[pump]
            near = is_near(mesh, self.cells[pumps], distances, is_off_centre) | (readers == pump)
            near &= ~site.barriers.between(wells.xy[pumps], wells.xy[readers])
            if near.any() and self._scheme.is_free[cell := self.cells[pump]]:
                rows = self._seen[[pump]], self._seen[readers[near]]
                correction = NearPump(mesh, links, wells.xy[pump], *rows, distances[near])
                found.append((int(cell), pairs[near], correction))
        return found
