"""How far a fit misses its readings, and whether that leaves it of any use."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.transient import Readings, Transient

# Shares of the drawdowns. An uneven aquifer moves a whole curve far more than it bends one.
MISSED, MISSHAPEN = 0.33, 0.15
# A straight barrier doubles the late slope against ln t, and a fit meets that about halfway. An
# uneven aquifer gives lesser shares too, which only widen a forecast's interval.
STEEPER = 0.25
HARMLESS = 0.03  # A smaller miss is no sign of a barrier. A pump's rate wavers by as much.
LATE = 4.0  # The late slope is that of the readings within this factor of the last one's age.
FEWEST_LATE, CLEARLY = 4, 3.0  # It counts from so many readings, and from so many of its sds.


def contradictions_of(transient: Transient, readings: Readings, simulated: Floats) -> Iterator[str]:
    is_read = np.isfinite(readings.drawdown)
    readings, simulated = readings.take(is_read), simulated[is_read]
    scales = np.bincount(readings.series, simulated * readings.drawdown)
    scales /= np.maximum(np.bincount(readings.series, simulated**2), 1e-300)
    if (whole := _systematic_miss(readings, simulated)) > MISSED:
        yield (
            f"No aquifer that was tried fits the drawdowns: the best misses them by {whole:.0%}. "
            "Look for layers or partly screened wells, a wrong distance, rate or clock, and any "
            "prior, tests or boundaries of the case that contradict them."
        )
    elif (share := _systematic_miss(readings, scales[readings.series] * simulated)) > MISSHAPEN:
        yield (
            f"No aquifer that was tried gives curves of this shape: the best is {share:.0%} off. "
            "Look for a change of the rate, a tide, a trend or another pump, or a boundary."
        )
    elif whole > HARMLESS and _steepening(transient, readings, simulated) > STEEPER:
        yield (
            "Most curves steepen late, as no aquifer does without a barrier or an edge, so a "
            "forecast would be too low. Add the barrier under `barriers`, or give a mesh. For the "
            "T around the wells alone, leave out the late readings with `where`."
        )


def unevenness(transient: Transient, readings: Readings, simulated: Floats) -> float:
    """The share by which a uniform aquifer may miss another well, or a later time."""
    return max(_systematic_miss(readings, simulated), _steepening(transient, readings, simulated))


def _systematic_miss(readings: Readings, simulated: Floats) -> float:
    """The rms of what consecutive misses have in common, as a share of the rms drawdown.

    Noise drops out of that. So does the worst third of the curves, which the others may overrule.
    """
    series, observed = readings.series, np.nan_to_num(readings.drawdown)
    misses = np.nan_to_num(readings.drawdown - simulated)
    common = np.bincount(
        series[1:], misses[1:] * misses[:-1] * (np.diff(series) == 0), series[-1] + 1
    )
    sizes = np.bincount(series, observed**2)
    kept = np.argsort(common)[: len(common) - len(common) // 3]
    return float(np.sqrt(max(common[kept].sum(), 0.0) / (sizes[kept].sum() or np.inf)))


def _steepening(transient: Transient, readings: Readings, simulated: Floats) -> float:
    """The share by which most curves end their first period clearly steeper than their fit."""
    began, series = transient.starts[readings.test], readings.series
    is_uneven = [s.test for s in transient.signals if s.is_slug or s.source >= len(transient.wells)]
    is_plain = (transient.last_steps(readings) == began) & ~np.isin(readings.test, is_uneven)
    is_plain &= np.isfinite(readings.drawdown)
    shares = []
    for number in np.unique(series[is_plain]):
        rows = np.flatnonzero((series == number) & is_plain)
        ages = (readings.time - began)[rows]
        is_late, is_before = LATE * ages > ages.max(), LATE**2 * ages > ages.max()
        if len(np.unique(ages[is_late])) >= FEWEST_LATE:
            # A fit that levels off is not what a barrier would be measured against.
            slopes = [
                np.polyfit(np.log(ages[i]), simulated[rows[i]], 1)[0] for i in (is_late, is_before)
            ]
            fitted, logs = max(slopes, key=abs), np.log(ages[is_late])
            misses = np.sign(fitted) * (readings.drawdown[rows[is_late]] - fitted * logs)
            (excess, _), covariance = np.polyfit(logs, misses, 1, cov=True)
            is_clear = excess > CLEARLY * np.sqrt(covariance[0, 0]) and fitted != 0
            shares.append(excess / abs(fitted) if is_clear else 0.0)
    return float(np.quantile(shares, 0.5, method="lower")) if shares else 0.0
