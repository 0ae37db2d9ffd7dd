"""What the page shows of a history: each well's levels, each gauge's flows, and their stresses."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.report.clock import Clock
from hanford_pickle.report.curves import Sheet, stress_sheets
from hanford_pickle.report.plots import Axis, Plot, titled
from hanford_pickle.report.series import Series, series_from, series_of

HEIGHT, MARGIN = 170, 96  # Levels have long labels.
# A long record is drawn by the extremes within each span of time, which keeps spikes in sight.
SPANS_IN_PAGE, FEWEST_SPANS, MOST_SPANS = 12_000, 30, 200
_GAP = 0.05  # Of the axis. A line across a longer time without readings would be made up.
_SHORT = 1 / 3  # A record that fills less of the history gets an axis of its own.
_QUANTITIES = {
    "head": ("Head", "L"),
    "level": ("Level", "L"),
    "change": ("Change of level", "L"),
    "flow": ("Inflow", "L³/T"),
    "recharge": ("Recharge", "L/T"),
}


def record_sheets(
    records: list[Series], clock: Clock, faults: Sequence[dict[str, Any]] = ()
) -> Iterator[Sheet]:
    """A plot for each record, with a line at each of its jumps and spikes."""
    if not records:
        return
    whole = clock.axis(np.array([one.time[[0, -1]] for one in records]).ravel())
    spans = int(np.clip(SPANS_IN_PAGE // len(records), FEWEST_SPANS, MOST_SPANS))
    for one in records:
        is_short = 0 < np.ptp(one.time) < _SHORT * (whole.high - whole.low)
        plot = _draw(one, clock.axis(one.time) if is_short else whole, clock, spans)
        for fault in (fault for fault in faults if fault["name"] == one.well):
            plot.draw("fault", 1, np.full(2, fault["time"]), np.array([plot.y.low, plot.y.high]))
        yield Sheet([one.well], {"hydrograph": plot})


class History:
    """The records of ``history.csv``.

    Attributes:
        records: Those with a jump or a spike first.
        rows: The summary's row of each record, in the same order.
    """

    def __init__(self, table: Columns, summary: dict[str, Any]) -> None:
        self._own = own = summary["hydrographs"]
        self.clock, self.faults = Clock.of(summary), own["faults"]
        series, faulty = series_of(table, "kind", "name"), {one["name"] for one in self.faults}
        self._recharge = [one for one in series if one.test == "recharge"]
        self.records = [one for one in series if one.test != "recharge"]
        self.records.sort(key=lambda one: (one.well not in faulty, one.test != "head"))
        rows = {(row["kind"], row["name"]): row for row in own["series"]}
        self.rows = [rows[one.test, one.well] for one in self.records]
        self.is_read = any(one.is_read for one in self.records)
        times = [*(one.time[[0, -1]] for one in series), own["times"], [own["start"]]]
        self._axis = self.clock.axis(np.concatenate(times))

    def sheets(self) -> list[Sheet]:
        return list(record_sheets(self.records, self.clock, self.faults))

    def recharge_sheets(self) -> Iterator[Sheet]:
        """Each rate holds from its start until the next, and the last to the end."""
        for one in self._recharge:
            times = np.append(one.time.repeat(2)[1:], self._axis.high)
            given, found, sd = (rates.repeat(2) for rates in (one.observed, one.simulated, one.sd))
            steps = series_from(one.test, one.well, {"time": times, "simulated": found, "sd": sd})
            is_estimated = not np.array_equal(one.observed, one.simulated)
            plot = _draw(steps, self._axis, self.clock, 2 * MOST_SPANS, given)
            if has_both := is_estimated and one.is_read:
                _draw_line(
                    plot, "given", 1, times, given, _spans(times, self._axis, 2 * MOST_SPANS)
                )
            legend = ["Estimated" if is_estimated else "As given", *["As given"] * has_both]
            yield Sheet(legend, {"recharge": plot})

    def stress_sheets(self) -> Iterator[Sheet]:
        for kind, name, quantity, dimension in (
            ("pumping", "rates", "Change of rate", "L³/T"),
            ("stage", "stages", "Rise", "L"),
        ):
            own = [one for one in self._own["stresses"] if one["kind"] == kind]
            steps = [(one["name"], one["times"], one["values"]) for one in own]
            title = titled(quantity, dimension, self.clock.units)
            yield from stress_sheets(name, title, steps, self._axis)


def _draw(one: Series, times: Axis, clock: Clock, spans: int, *further: Floats) -> Plot:
    values = np.concatenate([one.observed, one.simulated, one.theis, *one.band, *further])
    title = titled(*_QUANTITIES[one.test], clock.units)
    plot = Plot(times, Axis.around(title, values, 5), HEIGHT, margin=MARGIN)
    starts, (low, high) = _spans(one.time, times, spans), one.band
    middles = (one.time[starts] + np.maximum.reduceat(one.time, starts)) / 2
    steps, length = np.diff(one.time, prepend=one.time[0]), times.high - times.low
    is_resumed = (steps[starts] > max(_GAP * length, 4 * float(np.median(steps)))) & one.is_read
    runs = np.split(np.arange(len(starts)), np.flatnonzero(is_resumed))
    low, high = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    for run in runs:
        # The band of a lone time needs a width to be seen.
        own, width = (run, 0) if len(run) > 1 else (run.repeat(2), np.array([-1, 1]) * length / 200)
        plot.draw_band(0, middles[own] + width, low[own], high[own])
    extremes = [reduce.reduceat(one.observed, starts) for reduce in (np.fmin, np.fmax)]
    kind = "readings" if len(starts) < len(one.time) else "dots"
    plot.draw(kind, 0, middles.repeat(2), np.column_stack(extremes).ravel(), per_line=2)
    for run in runs:
        rows = slice(starts[run[0]], np.append(starts, len(one.time))[run[-1] + 1])
        for kind, pen, line in (("theis", 1, one.theis), ("simulated", 0, one.simulated)):
            _draw_line(plot, kind, pen, one.time[rows], line[rows], starts[run] - rows.start)
    return plot


def _spans(times: Floats, axis: Axis, count: int) -> Ints:
    """The first row of each span of time. In a short record every row is a span."""
    if len(times) <= count:
        return np.arange(len(times))
    return np.flatnonzero(np.diff(np.floor(count * axis.shares(times)), prepend=-1))


def _draw_line(plot: Plot, kind: str, pen: int, x: Floats, y: Floats, starts: Ints) -> None:
    """Through the lowest and the highest point of each span."""
    counts, rows = np.diff(starts, append=len(x)), []
    for reduce in (np.fmin, np.fmax):
        is_extreme = y == reduce.reduceat(y, starts).repeat(counts)
        candidates = np.where(is_extreme, np.arange(len(x)), starts.repeat(counts))
        rows.append(np.maximum.reduceat(candidates, starts))
    kept = np.unique(rows)
    plot.draw(kind, pen, x[kept], y[kept])
