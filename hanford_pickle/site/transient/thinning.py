"""Thinning a logger's readings to a few means, since close readings share most of their error."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.transient.transient import Readings, Signal, Transient

LONGEST_SERIES = 200  # A series with more readings is a logger's, and is thinned even for `solve`.
FINE = 20  # So many means for each decade of time show a curve well.
COARSE = (3, 2, 1.5, 1)  # An estimate takes the first of these that leaves few enough means.
ENOUGH_MEANS = 500  # An estimate's time grows with the square of the number of means.
DECADES = 6  # So many decades before a period's last reading are fitted. Each costs three shifts.
MOST_MEANS, FEWEST_IN_SERIES = 2000, 2  # An estimate holds dense matrices of this order.


def thin_loggers(transient: Transient, readings: Readings) -> Readings:
    """Short series as they are, and long ones in enough means to show every bend."""
    series = readings.series
    is_short = np.bincount(series)[series] <= LONGEST_SERIES
    return _means(transient, readings, _opens_bin(transient, readings, FINE) | is_short)


def thin_for_fitting(transient: Transient, readings: Readings) -> Readings:
    """About three means for each decade of time since a step, or fewer if the series are many."""
    readings = readings.take(np.isfinite(readings.drawdown))
    if not len(readings):
        return readings
    for per_decade in COARSE:
        means = _recent(
            transient, _means(transient, readings, _opens_bin(transient, readings, per_decade))
        )
        if len(means) <= ENOUGH_MEANS:
            break
    return means.take(_evenly_fewer(means.series, MOST_MEANS))


def _recent(transient: Transient, means: Readings) -> Readings:
    began = transient.last_steps(means)
    period = np.cumsum(_changes(means.series) | _changes(began)) - 1
    ages = means.time - began
    longest = np.maximum.reduceat(ages, np.flatnonzero(_changes(period)))
    return means.take(ages >= longest[period] / 10**DECADES)


def with_fewer_tests(transient: Transient, count: int) -> Transient:
    """Keep about ``count`` means: those of whole tests, or evenly fewer if one test has more."""
    means = transient.means
    if len(means) <= count:
        return transient
    tests = np.unique(means.test)
    wanted = np.linspace(0, len(tests) - 1, max(len(tests) * count // len(means), 1))
    means = means.take(np.isin(means.test, tests[wanted.round().astype(int)]))
    return replace(transient, means=means.take(_evenly_fewer(means.series, count)))


def _opens_bin(transient: Transient, readings: Readings, per_decade: float) -> Mask:
    """Where a series, a period or a part of a decade begins, or a stage has moved on."""
    began = transient.last_steps(readings)
    # The offset keeps round times off the edges, where rounding would decide their bin.
    parts = np.floor(per_decade * np.log10(readings.time - began) + 0.01)
    opens = _changes(readings.series) | _changes(began) | _changes(parts)
    for signal in transient.signals:
        if signal.source >= len(transient.wells):
            rows = np.flatnonzero(readings.test == signal.test)
            opens[rows] |= _changes(
                np.searchsorted(_moves(signal, per_decade), readings.time[rows])
            )
    return opens


def _moves(stage: Signal, parts: float) -> Floats:
    """The times at which a stage has moved by another of so many parts of its range."""
    size = np.ptp(np.append(stage.values, 0.0)) / (parts + 1)
    times: list[float] = []
    level, earlier, lower = stage.values[0], stage.times[0], stage.values[0]
    for time, value in zip(stage.times.tolist(), stage.values.tolist(), strict=True):
        while abs(value - level) > size > 0:
            level += np.copysign(size, value - level)
            times.append(earlier + (time - earlier) * (level - lower) / (value - lower))
        earlier, lower = time, value
    return np.array(times)


def _means(transient: Transient, readings: Readings, opens: Mask) -> Readings:
    """Each bin's mean, at the two times that have the mean and the variance of its ln(age)."""
    first, bins = np.flatnonzero(opens), np.cumsum(opens) - 1
    counts, began = np.bincount(bins), transient.last_steps(readings)

    def mean(values: Floats) -> Floats:
        return np.bincount(bins, values) / counts

    log_ages = np.log(readings.time - began)
    middle = mean(log_ages)
    spread = np.sqrt(mean((log_ages - middle[bins]) ** 2))
    earliest, latest = readings.time[first], readings.time[first + counts - 1]
    time, early, late = (
        np.clip(began[first] + np.exp(middle + side * spread), earliest, latest)
        for side in (0, -1, 1)
    )
    # Readings so close in time share most of their error, so a mean keeps their sd.
    stated = mean(np.isfinite(readings.sd).astype(float))
    sd = mean(np.nan_to_num(readings.sd)) / np.where(stated > 0, stated, np.nan)
    test, well = readings.test[first], readings.well[first]
    return Readings(test, well, time, early, late, mean(readings.drawdown), sd)


def _evenly_fewer(series: Ints, total: int) -> Mask:
    """Which means to keep, up to ``total``: a long series' last one, and others evenly spaced."""
    counts = np.bincount(series)
    most = min(int(counts.max()), total)
    while most > FEWEST_IN_SERIES and np.minimum(counts, most).sum() > total:
        most -= 1
    from_last = np.cumsum(counts)[series] - 1 - np.arange(len(series))
    return from_last * most % counts[series] < most


def _changes(values: np.ndarray) -> Mask:
    return np.diff(values, prepend=np.nan) != 0
