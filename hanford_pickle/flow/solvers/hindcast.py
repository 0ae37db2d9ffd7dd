"""The changes of head and flow that a site's history causes, on the whole mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.site.site import Gauges, Observations, Site
from hanford_pickle.site.transient.convolution import Convolution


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

    def changes(self, medium: Medium) -> tuple[Floats, Floats]:
        """The change since the steady state at each reading, and a map for each of the times."""
        simulation, at_wells = self.simulation, self.simulation.at_wells(medium)
        responses, maps = simulation.solve(medium, at_wells)
        effective = simulation.effective(medium, responses, at_wells)
        if water_table := medium.water_table:
            maps = water_table.drawdown(maps)[0]
        return self.linear(effective) + self.beyond_linear(medium, effective), -maps

    def linear(self, responses: Floats, corrections: Floats | None = None) -> Floats:
        """The change at each reading, from the responses of the pairs."""
        convolution = self.convolution
        weights = None if corrections is None else convolution.corrections(corrections)
        by_reader, numbers = convolution.by_reader(responses), np.arange(len(convolution.readers))
        series = convolution.series(numbers, by_reader[..., None], weights) if len(numbers) else []
        return -np.vstack([np.empty((0, 1)), *series])[:, 0]

    def beyond_linear(
        self, medium: Medium, responses: Floats, corrections: Floats | None = None
    ) -> Floats:
        """What `linear` lacks at each reading."""
        history, beyond = self._history, np.zeros(len(self._history.record))
        if water_table := medium.water_table:
            rows = history.record.reader < len(history.wells)
            linear = self.linear(responses, corrections)[rows]
            at_wells = water_table.take(history.wells.cells[history.record.reader[rows]])
            beyond[rows] = -at_wells.drawdown(-linear)[0] - linear
        return beyond


def at_readers(site: Site, readers: Ints) -> Site:
    """The site with these readers of its history in place of its steady heads and flows."""
    assert site.history is not None
    wells, gauges = site.history.wells, site.history.gauges
    names = tuple(gauges[n] for n in readers[readers >= len(wells)] - len(wells))
    wells = wells.take(readers[readers < len(wells)])
    heads = Observations(wells.names, wells.xy, wells.cells, *np.zeros((2, len(wells))))
    return replace(site, heads=heads, flows=Gauges(names, *np.zeros((2, len(names)))))
