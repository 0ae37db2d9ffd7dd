"""What the linear model of a history lacks under a water table, or where drains start and stop.

The true flow and the linear one take the same implicit steps through time. The error of the steps
is nearly the same in both, so their difference needs far fewer steps than either would.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.discretisation.region import WholeMesh
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.water_table import THINNEST, layer_means, saturated_thickness
from hanford_pickle.site.transient.history import History
from hanford_pickle.site.transient.transient import Signal

# Four steps for each change of the stresses leave about a hundredth of the difference as error.
STEPS_PER_CHANGE, FEWEST_STEPS, MOST_STEPS = 4, 100, 600
SETTLED = 1e-3  # A step ends when the heads move by less than this share of their change so far.
MOST_TURNS = 15  # The edge of a seepage area moves about a cell a turn.
STALE = 0.3  # The matrix is factorised anew once any ln T is this far from the one that it has.


class Departures(NamedTuple):
    """The true changes less the linear ones.

    Attributes:
        at_readers: A row for each of ``times``, and a column for each well and gauge.
        maps: A row for each time at which the history maps the head.
        dry_since: For each well that runs dry, when it first does.
    """

    times: Floats
    at_readers: Floats
    maps: Floats
    dry_since: dict[str, float]


def departures(simulation: Simulation, medium: Medium, history: History) -> Departures:
    """Collective. Every team takes all the steps."""
    signals = history.transient.signals
    end = np.append(history.record.time, history.times).max(initial=history.start)
    changes = np.unique(np.concatenate([signal.times for signal in signals]))
    count = int(np.clip(STEPS_PER_CHANGE * np.sum(changes < end), FEWEST_STEPS, MOST_STEPS))
    times = np.linspace(history.start, end, count + 1 if end > history.start else 1)
    at_readers = np.zeros((len(times), len(history.readers)))
    maps = np.zeros((len(history.times), len(medium.head)))
    dry_since: dict[str, float] = {}
    if len(times) > 1:
        rates = np.zeros((count, history.transient.source_count))
        for signal in signals:
            rates[:, signal.source] = _means(signal, times)
        stepper = _Stepper(simulation, medium, history.gauges, length := times[1] - times[0])
        pumps = history.transient.pumps
        depths = _depths_of_water(medium)[history.wells.cells[pumps]]
        for number, (true, heads, flows) in enumerate(stepper.steps(rates), 1):
            at_readers[number] = np.append(stepper.at_wells @ heads, flows)
            shares = np.maximum(1 - np.abs(history.times - times[number]) / length, 0.0)
            maps[shares > 0] += shares[shares > 0, None] * heads
            for pump in pumps[true[history.wells.cells[pumps]] < -depths]:
                dry_since.setdefault(history.wells.names[pump], float(times[number]))
    return Departures(times, at_readers, maps, dry_since)


def _depths_of_water(medium: Medium) -> Floats:
    """How far each head may fall before a well there runs dry."""
    if medium.site.bottom is None:
        return np.full(len(medium.head), np.inf)
    depths = medium.head - medium.site.dry_levels
    return np.where(depths > 0, depths, np.inf)


def _means(signal: Signal, edges: Floats) -> Floats:
    knots = np.union1d(signal.times, edges)
    areas = (signal.after(knots[:-1]) + signal.before(knots[1:])) / 2 * np.diff(knots)
    totals = np.append(0.0, np.cumsum(areas))
    return np.diff(totals[np.searchsorted(knots, edges)]) / np.diff(edges)


class _Stepper:
    """Takes steps of one length in the change of head since the steady state."""

    def __init__(
        self, simulation: Simulation, medium: Medium, gauges: tuple[str, ...], length: float
    ) -> None:
        self._site, self._head, self._coarse = medium.site, medium.head, simulation.coarse
        self._solver = simulation.coarse or simulation.solver
        equations = simulation.equations(medium)
        self._network, self._field = network, field = equations.network, equations.field
        self._stresses, self._floors = equations.stresses, equations.floors.T.tocsr()
        self.at_wells = equations.readers[: len(simulation.cells)]
        self._storage, self._is_free = network.uptake(1 / length), simulation.solver.scheme.is_free
        self._conductances, self._drops = network.conductances(field), network.drops(medium.head)
        rivers = self._site.head_dependent
        self._leakances = rivers.conductance * self._is_free[rivers.cells]
        self._reaches = np.equal.outer(np.array(gauges, object), np.array(rivers.reaches, object))
        self._linear_factor, self._factor = (self._solver.factors.spare() for _ in range(2))
        if self._site.bottom is not None:
            thickness = saturated_thickness(self._site, medium.head)
            self._thinnest = THINNEST * layer_means(self._site, thickness, WholeMesh(len(field)))
            self._log_thickness = np.log(np.maximum(thickness, self._thinnest))

    def steps(self, rates: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """After each step: the true change, that less the linear one, and likewise at gauges."""
        network, stresses, links = self._network, self._stresses, self._network.links
        rivers, count, comm = self._site.head_dependent, rates.shape[1], self._solver.teams.team
        supplies, given = (
            -one[:count].T.tocsr() for one in (stresses.supplies, stresses.given_drops)
        )
        through_links, steady = -stresses.given_drops[count:], self._head[rivers.cells]
        followed, clipped = self._follow(steady), np.clip(steady, rivers.low, rivers.high)
        self._linear_factor.update(self._entries(self._field, followed))
        factored: tuple[Floats, Mask] = np.full(len(network), np.inf), followed
        linear: Floats = np.zeros(len(network))
        true = linear
        for rate in rates:
            supply, raised = supplies @ rate, given @ rate
            floors = self._floors @ rate
            unchanged = clipped - floors * followed
            driven = supply - links.outflows @ (self._conductances * raised)
            before, last = true, linear
            linear = self._solve(self._linear_factor, driven + self._storage * last)
            true = before + linear - last
            for _ in range(MOST_TURNS):
                field, at_rivers = self._field_at(true), steady + true[rivers.cells] - floors
                drops = self._drops + raised + links.incidence @ true
                fluxes = network.conductances(field) * drops - self._conductances * self._drops
                lost = self._leakances * (np.clip(at_rivers, rivers.low, rivers.high) - unchanged)
                residual = links.outflows @ fluxes + np.bincount(rivers.cells, lost, len(true))
                residual += self._storage * (true - before) + ~self._is_free * true - supply
                follows = self._follow(at_rivers)
                is_stale = (
                    np.abs(field - factored[0]).max() > STALE or (follows != factored[1]).any()
                )
                if comm.bcast(is_stale):
                    self._factor.update(self._entries(*(factored := (field, follows))))
                move = self._solve(self._factor, residual)
                true = true - move
                if comm.bcast(np.abs(move).max() <= SETTLED * np.abs(true).max()):
                    break
            fluxes -= self._conductances * (raised + links.incidence @ linear)
            lost -= self._leakances * followed * linear[rivers.cells]
            yield true, true - linear, through_links @ fluxes - self._reaches @ lost

    def _field_at(self, change: Floats) -> Floats:
        if self._site.bottom is None:
            return self._field
        thickness = np.maximum(saturated_thickness(self._site, self._head + change), self._thinnest)
        return self._field + np.log(thickness) - self._log_thickness

    def _follow(self, at_rivers: Floats) -> Mask:
        rivers = self._site.head_dependent
        return (rivers.low <= at_rivers) & (at_rivers <= rivers.high)

    def _entries(self, field: Floats, follows: Mask) -> Floats:
        cells = self._site.head_dependent.cells
        leakance = np.bincount(cells, self._leakances * follows, len(field)) + ~self._is_free
        return self._solver.entries(
            replace(self._network, leakance=leakance + self._storage), field
        )

    def _solve(self, factor: Factor, inflows: Floats) -> Floats:
        solution = factor.solve(self._solver.on_nodes(inflows))
        return self._coarse.weights @ solution if self._coarse else solution
