"""The changes of head and flow that a site's history causes, on the whole mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.stepping import departures
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.site import Gauges, Observations, Site
from hanford_pickle.site.transient.convolution import Convolution
from hanford_pickle.site.transient.history import History

READERS_AT_ONCE = 100  # Each has a value at every time of the record.


class Hindcast:
    """A history made ready to simulate. Collective.

    Attributes:
        simulation: Its readings are the responses of all pairs at all shifts.
    """

    def __init__(self, solver: FlowSolver, site: Site) -> None:
        assert site.history is not None
        self._history = history = site.history
        self.convolution = Convolution(history, solver.teams.comm)
        transient, pairs = history.transient, self.convolution.pairs
        in_time = replace(site, transient=transient)
        simulation = Simulation(solver, in_time, transient.readings, history.times, pairs)
        self.simulation = simulation.summing(eye_array(simulation.weights.shape[1], format="csr"))

    def changes(
        self, medium: Medium, is_linear: bool = False, may_run_dry: bool = False
    ) -> tuple[Floats, Floats]:
        """The change since the steady state at each reading, and a map for each of the times."""
        simulation, at_wells = self.simulation, self.simulation.at_wells(medium)
        responses, drawdowns = simulation.solve(medium, at_wells)
        changes = self.linear(simulation.effective(medium, responses, at_wells))
        if is_linear:
            return changes, -drawdowns
        beyond, maps = self.beyond_linear(medium, self._history, may_run_dry)
        return changes + beyond, maps - drawdowns

    def linear(self, responses: Floats, corrections: Floats | None = None) -> Floats:
        """The change at each reading, from the responses of the pairs."""
        convolution = self.convolution
        weights = None if corrections is None else convolution.corrections(corrections)
        by_reader, numbers = convolution.by_reader(responses), np.arange(len(convolution.readers))
        series: list[Floats] = [np.empty((0, 1))]
        for run in blocks(len(numbers), READERS_AT_ONCE):
            series += convolution.series(numbers[run], by_reader[run, ..., None], weights)
        return -np.vstack(series)[:, 0]

    def beyond_linear(
        self, medium: Medium, history: History, may_run_dry: bool = True
    ) -> tuple[Floats, Floats | float]:
        """What `linear` lacks at each reading and in each map, under this history's stresses."""
        beyond, convolution = np.zeros(len(history.record)), self.convolution
        if medium.site.bottom is None and not medium.site.has_one_way_flows:
            return beyond, 0.0
        times, at_steps, maps, dry_since = departures(self.simulation, medium, history)
        if dry_since and not may_run_dry:
            name, time = next(iter(dry_since.items()))
            raise InputError(
                "history.pumping",
                f"{name} runs dry by {history.label(time)}: the head falls below the bottom",
                "Take less water out there, or check the conductivity and the storativity",
            )
        for reader, rows in zip(convolution.readers, convolution.rows, strict=True):
            beyond[rows] = np.interp(history.record.time[rows], times, at_steps[:, reader])
        return beyond, maps


def at_readers(site: Site, readers: Ints) -> Site:
    """The site with these readers of its history in place of its steady heads and flows."""
    assert site.history is not None
    wells, gauges = site.history.wells, site.history.gauges
    names = tuple(gauges[n] for n in readers[readers >= len(wells)] - len(wells))
    wells = wells.take(readers[readers < len(wells)])
    heads = Observations(wells.names, wells.xy, wells.cells, *np.zeros((2, len(wells))))
    return replace(site, heads=heads, flows=Gauges(names, *np.zeros((2, len(names)))))
