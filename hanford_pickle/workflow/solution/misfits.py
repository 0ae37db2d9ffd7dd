"""How far a fit misses its readings, and whether that leaves it of any use."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.transient import Readings, Transient

# Shares of the drawdowns. An uneven aquifer moves a whole curve far more than it bends one.
MISSED, MISSHAPEN = 0.33, 0.15
SCATTERED = 0.25  # Means of readings that scatter so far, beyond any stated sd, show no curve.
# A straight barrier doubles the late slope against ln t, and a fit meets that about halfway. An
# uneven aquifer gives lesser shares too, which only widen a forecast's interval.
STEEPER = 0.25
HARMLESS = 0.03  # A smaller miss is no sign of a barrier. A pump's rate wavers by as much.
LATE = 4.0  # The late slope is that of the readings within this factor of the last one's age.
FEWEST_LATE, CLEARLY = 4, 3.0  # It counts from so many readings, and from so many of its sds.


def contradictions_of(
    transient: Transient, at_means: Floats, readings: Readings, simulated: Floats
) -> Iterator[str]:
    """From what was simulated at the means, and at the ``readings`` as they were made."""
    is_read = np.isfinite(readings.drawdown)
    readings, simulated = readings.take(is_read), simulated[is_read]
    misshapen = _systematic_miss(readings, _scaled_to(readings, simulated))
    scatter = _scatter(transient.means, _scaled_to(transient.means, at_means))
    if (whole := _systematic_miss(readings, simulated)) > MISSED:
        yield (
            f"No aquifer that was tried fits the drawdowns: the best misses them by {whole:.0%}. "
            "Give any layers as [[layer]], or look for a wrong distance, rate or clock, and any "
            "prior, tests or boundaries of the case that contradict them."
        )
    elif misshapen > MISSHAPEN or scatter > SCATTERED:
        share = max(misshapen, scatter)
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


def _scaled_to(readings: Readings, simulated: Floats) -> Floats:
    """Each curve times the factor that brings it nearest to its readings."""
    series = readings.series
    squares = np.maximum(np.bincount(series, simulated**2), 1e-300)
    return (np.bincount(series, simulated * readings.drawdown) / squares)[series] * simulated


def _scatter(means: Readings, simulated: Floats) -> float:
    squares = (means.drawdown - simulated) ** 2 - np.nan_to_num(means.sd) ** 2
    return _share_of(means, np.bincount(means.series, squares))


def _systematic_miss(readings: Readings, simulated: Floats) -> float:
    """What consecutive misses have in common, from which noise drops out."""
    series, misses = readings.series, np.nan_to_num(readings.drawdown - simulated)
    products = np.append(0.0, misses[1:] * misses[:-1] * (np.diff(series) == 0))
    return _share_of(readings, np.bincount(series, products))


def _share_of(readings: Readings, squares: Floats) -> float:
    """The rms miss over the rms drawdown, from each curve's sum of squares.

    The worst third of the curves is left out, since the others may have overruled those.
    """
    sizes = np.bincount(readings.series, np.nan_to_num(readings.drawdown) ** 2)
    kept = np.argsort(squares)[: len(squares) - len(squares) // 3]
    return float(np.sqrt(max(float(squares[kept].sum()), 0.0) / (sizes[kept].sum() or np.inf)))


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
