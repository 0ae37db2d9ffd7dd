"""The times at which a result's curves of drawdown are simulated, and their form in its summary."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Mask
from hanford_pickle.site.transient.transient import Readings, Signal, Transient

MOST_IN_CURVE, MOST_IN_ALL = 150, 20_000  # More points would not show, and would bloat a report.
PER_DECADE, DECADES = 8, 3  # These follow a curve closely through each period.


def unread_at(transient: Transient, test: int, times: Floats) -> Readings:
    """Every well at these times, but for a pumped one whose level needs a radius that it lacks."""
    wells = transient.wells
    is_known, numbers = np.ones(len(wells), dtype=bool), np.arange(len(wells))
    for signal in transient.signals:
        if signal.test == test and signal.source < len(wells):
            is_known &= wells.distances(numbers, np.full(len(wells), signal.source)) != 0
    return Readings.unread(
        np.tile(times, is_known.sum()), test, numbers[is_known].repeat(len(times))
    )


def unread_tests(transient: Transient) -> list[int]:
    return sorted(set(range(len(transient.tests))) - set(np.unique(transient.readings.test)))


def curve_readings(transient: Transient) -> Readings:
    """Each series as it was read; and in a test that has none, every well up to the last time."""
    read, unread = transient.readings, unread_tests(transient) if len(transient.times) else []
    count = len(np.unique(read.series)) + len(unread) * len(transient.wells)
    most = int(np.clip(MOST_IN_ALL // max(count, 1), 2, MOST_IN_CURVE))
    lengths = np.bincount(read.series).tolist()
    parts = [read.take(np.concatenate([[], *(_evenly(n, most) for n in lengths)]).astype(bool))]
    parts += [unread_at(transient, test, _dense_times(transient, test, most)) for test in unread]
    return reduce(add, parts)


def gauge_readings(transient: Transient) -> Readings:
    """Each gauge through the first test, up to the last of the times."""
    if not (count := len(transient.gauges)):
        return Readings.unread(np.empty(0))
    most = int(np.clip(MOST_IN_ALL // count, 2, MOST_IN_CURVE))
    times = np.union1d(_dense_times(transient, 0, most), transient.times)
    gauges = len(transient.wells) + np.arange(count)
    return Readings.unread(np.tile(times, count), 0, gauges.repeat(len(times)))


def curve_rows(transient: Transient, readings: Readings, columns: Columns) -> list[dict[str, Any]]:
    """A row for each series, with its part of each column; None where that has no values."""
    rows = []
    starts = np.unique(readings.series, return_index=True)[1]
    for own in np.split(np.arange(len(readings)), starts)[1:]:
        test, well = readings.test[own[0]], readings.well[own[0]]
        row = {"test": transient.tests[test], "well": transient.wells.names[well]}
        values = {
            name: column[own] for name, column in ({"times": readings.time} | columns).items()
        }
        rows.append(
            row | {k: v.tolist() if np.isfinite(v).any() else None for k, v in values.items()}
        )
    return rows


def stress_rows(transient: Transient, test: int) -> dict[str, list[dict[str, Any]]]:
    """The rates, stages and slugs of a test."""
    names, rates, slugs = transient.wells.names, [], []
    for signal in (signal for signal in transient.signals if signal.test == test):
        if signal.is_slug:
            times = np.unique(signal.times)
            volumes = signal.before(times) - signal.after(times)
            slugs += [
                {"well": names[signal.source], "time": time, "volume": volume}
                for time, volume in zip(times.tolist(), volumes.tolist(), strict=True)
            ]
        else:
            key = "well" if signal.source < len(names) else "stage"
            shown, name = thinned(signal), (names + transient.stages)[signal.source]
            rates.append({key: name, "times": shown.times.tolist(), "rates": shown.values.tolist()})
    return {"rates": rates, "slugs": slugs}


def thinned(signal: Signal) -> Signal:
    """A long record keeps both sides of evenly fewer times."""
    times = np.unique(signal.times)
    if len(times) <= 4 * MOST_IN_CURVE:
        return signal
    times = times[_evenly(len(times), 4 * MOST_IN_CURVE)]
    values = np.column_stack([signal.before(times), signal.after(times)])
    return replace(signal, times=times.repeat(2), values=values.ravel())


def _dense_times(transient: Transient, test: int, most: int) -> Floats:
    """Times that are geometric in each period and end with it. The case's own are among them."""
    steps, end = transient.steps(test), transient.times.max()
    steps = steps[steps < end]
    count = int(np.clip(most // max(len(steps), 1), 1, PER_DECADE * DECADES))
    early = np.geomspace(10.0**-DECADES, 1, count)[:-1]
    within = steps[:, None] + np.diff(steps, append=end)[:, None] * early
    times = np.unique(np.concatenate([within.ravel(), steps[1:], [end]]))
    return np.union1d(times[_evenly(len(times), most)], transient.times[: most // 2])


def _evenly(count: int, most: int) -> Mask:
    """Which of so many to keep. The first and the last are among them."""
    is_kept = np.zeros(count, dtype=bool)
    is_kept[np.linspace(0, count - 1, min(count, most)).round().astype(int)] = True
    return is_kept
