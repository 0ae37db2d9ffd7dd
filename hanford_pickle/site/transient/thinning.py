"""Thinning a logger's readings to a few means, since close readings share most of their error."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.site.transient.transient import Mixture, Readings, Signal, Transient

LONGEST_SERIES = 200  # A series with more readings is a logger's, and is thinned even for `solve`.
FINE = 20  # So many means for each decade of time show a curve well.
ENOUGH_MEANS = 500  # An estimate's time grows with the square of the number of means.
# An estimate takes the first of these means for each decade that leaves at most so many in all.
COARSE = ((8, 150), (3, ENOUGH_MEANS), (2, ENOUGH_MEANS), (1.5, ENOUGH_MEANS), (1, ENOUGH_MEANS))
STAGE_PARTS = 3  # For an estimate, a mean spans a quarter of a stage's range.
DECADES = 6  # So many decades before a period's last reading are fitted. Each costs three shifts.
LONG_SERIES = 8  # In decades. More means come from many steps or tides, and repeat what they show.
PIECES = 5  # For each decade. Two times then stand for a piece's readings to 1e-5 of a drawdown.
MOST_MEANS, FEWEST_IN_SERIES = 2000, 2  # An estimate holds dense matrices of this order.


def thin_loggers(transient: Transient, readings: Readings) -> Readings:
    """Short series as they are, and long ones in enough means to show every bend."""
    series = readings.series
    is_short = np.bincount(series)[series] <= LONGEST_SERIES
    opens = _opens_part(transient, readings, FINE) | _has_stage_moved(transient, readings, FINE)
    return _means(transient, readings, opens | is_short)


def thin_for_fitting(transient: Transient, readings: Readings) -> Readings:
    """Some means for each decade of time since a step; the fewer, the more series there are."""
    readings = readings.take(np.isfinite(readings.drawdown))
    if not len(readings):
        return readings
    series, has_moved = readings.series, _has_stage_moved(transient, readings, STAGE_PARTS)
    for per_decade, most in COARSE:
        opens = _opens_part(transient, readings, per_decade) | has_moved
        needed = np.minimum(np.bincount(series[opens]), LONG_SERIES * per_decade).sum()
        if needed <= most:
            break
    means = _recent(transient, _means(transient, readings, opens))
    return means.take(_fewer(means.series, int(np.clip(needed, ENOUGH_MEANS, MOST_MEANS))))


def _recent(transient: Transient, means: Readings) -> Readings:
    began = transient.last_steps(means)
    period = np.cumsum(_changes(means.series) | _changes(began)) - 1
    ages = means.time - began
    longest = np.maximum.reduceat(ages, np.flatnonzero(_changes(period)))
    return means.take(ages >= longest[period] / 10**DECADES)


def with_fewer_tests(transient: Transient, count: int) -> Transient:
    """Keep about ``count`` means: those of whole tests, or fewer if one test has more."""
    means = transient.means
    if len(means) <= count:
        return transient
    tests = np.unique(means.test)
    wanted = np.linspace(0, len(tests) - 1, max(len(tests) * count // len(means), 1))
    means = means.take(np.isin(means.test, tests[wanted.round().astype(int)]))
    return replace(transient, means=means.take(_fewer(means.series, count)))


def _opens_part(transient: Transient, readings: Readings, per_decade: float) -> Mask:
    """Where a series, a period or a part of a decade begins."""
    began = transient.last_steps(readings)
    # The offset keeps round times off the edges, where rounding would decide their bin.
    parts = np.floor(per_decade * np.log10(readings.time - began) + 0.01)
    return _changes(readings.series) | _changes(began) | _changes(parts)


def _has_stage_moved(transient: Transient, readings: Readings, parts: float) -> Mask:
    """A mean over a whole tide would show nothing of it."""
    has_moved = np.zeros(len(readings), dtype=bool)
    for signal in transient.signals:
        if signal.source >= len(transient.wells):
            rows = np.flatnonzero(readings.test == signal.test)
            has_moved[rows] |= _changes(np.searchsorted(_moves(signal, parts), readings.time[rows]))
    return has_moved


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
    """Each bin's mean, shown at the geometric mean of its readings' ages."""
    if opens.all():
        return readings
    first, bins = np.flatnonzero(opens), np.cumsum(opens) - 1
    began = transient.last_steps(readings)
    ages = np.exp(_mean(bins, np.log(readings.time - began)))
    last = np.append(first[1:], len(bins)) - 1
    time = np.clip(began[first] + ages, readings.time[first], readings.time[last])
    # Readings so close in time share most of their error, so a mean keeps their sd.
    stated = _mean(bins, np.isfinite(readings.sd))
    sd = _mean(bins, np.nan_to_num(readings.sd)) / np.where(stated > 0, stated, np.nan)
    drawdown, mixture = _mean(bins, readings.drawdown), _mixture(transient, readings, opens)
    return Readings(readings.test[first], readings.well[first], time, drawdown, sd, mixture)


def _mixture(transient: Transient, readings: Readings, opens: Mask) -> Mixture:
    """The sum over each bin's readings, shortened by Gauss's rule.

    Between two changes of any rate or stage, a drawdown is smooth in the logarithm of the time
    since the first. In a short piece of that, two times have the readings' first three moments.
    """
    began, bins = transient.last_changes(readings), np.cumsum(opens) - 1
    log_ages = np.log(readings.time - began)
    opens = opens | _changes(began) | _changes(np.floor(PIECES * log_ages / np.log(10)))
    first, pieces = np.flatnonzero(opens), np.cumsum(opens) - 1
    counts, middle = np.bincount(pieces), _mean(pieces, log_ages)
    offsets = log_ages - middle[pieces]
    variance = _mean(pieces, offsets**2)
    lean = _mean(pieces, offsets**2 * offsets) / np.where(variance > 0, 2 * variance, 1.0)
    reach, sides = np.sqrt(variance + lean**2), np.array([[-1], [1]])
    times = began[first] + np.exp(middle + lean + sides * reach)
    times = np.clip(times, readings.time[first], readings.time[first + counts - 1])
    shares = (1 - sides * lean / np.where(reach > 0, reach, 1.0)) / 2
    shares *= counts / np.bincount(bins)[bins[first]]
    times, columns = np.unique(times.ravel(), return_inverse=True)
    return Mixture(times, csr_array((shares.ravel(), (np.tile(bins[first], 2), columns))))


def _fewer(series: Ints, total: int) -> Mask:
    """Which means to keep, up to ``total``: of a long series ever fewer, and its last one.

    So a longer record keeps its beginning, and no stride can fall in step with a tide or a pump.
    """
    counts = np.bincount(series)
    most = min(int(counts.max()), total)
    while most > FEWEST_IN_SERIES and np.minimum(counts, most).sum() > total:
        most -= 1
    is_kept, ranks = counts[series] <= most, np.arange(1, most + 1)
    long = np.flatnonzero(counts > most)
    skipped = np.ceil(np.outer(counts[long] - most, (ranks / most) ** 2)).astype(int)
    is_kept[np.searchsorted(series, long)[:, None] + ranks - 1 + skipped] = True
    return is_kept


def _mean(bins: Ints, values: np.ndarray) -> Floats:
    return np.bincount(bins, values) / np.bincount(bins)


def _changes(values: np.ndarray) -> Mask:
    return np.diff(values, prepend=np.nan) != 0
