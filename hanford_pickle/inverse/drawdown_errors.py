"""The errors of drawdowns, most of which several readings share.

A shared error is a share of the simulated drawdown. As a share of the observed one it could
explain any data away.
"""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.models.forward import JointPrediction
from hanford_pickle.flow.models.transient.model import DrawdownPrediction
from hanford_pickle.inverse.noise import Component
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.site.transient.model import Readings, Transient

SERIES, RATE, WELL = "error of a series", "error of a test's rate", "error of a well's drawdowns"
NOISE, SCATTER, DRIFT = "drawdown noise", "relative drawdown noise", "drift of a series"
LOSS_DRIFT = "drift of a pumped well"
MEANINGS = {
    NOISE: "of a single mean of readings, beside any stated sd",
    SCATTER: "of a single mean, as a share of its drawdown",
    SERIES: "a share of all drawdowns of one well in one test",
    DRIFT: "a share of a well's drawdowns that changes over a decade of time",
    LOSS_DRIFT: "the same in a pumped well, whose loss may change",
    RATE: "a share of all drawdowns of one test",
    WELL: "a share of one observation well's drawdowns in all tests",
}
# The usual share is a flow meter's error. Without ceilings, these errors could scale all drawdowns
# at once, and the readings would no longer set the level of T.
USUAL_SHARE, USUAL_COMMON_SHARE = Hyperprior(0.03, 1.0, most=0.2), Hyperprior(0.03, 1.0, most=0.1)
USUAL_LOSS_DRIFT = Hyperprior(0.1, 1.5)
USUAL_SCATTER = Hyperprior(0.01, 1.0)
USUAL_NOISE = 0.005  # Of the typical drawdown: millimetres, where that is some decimetres.
FINEST = 5e-4  # Of the same: the error of the sum over the shifts.
SMALLEST_TERM = 0.05  # Of a series' variance. Smaller terms of its drift pass for noise.
FEWEST_TO_DRIFT = 4  # Readings of a series.


def drawdown_errors(prediction: JointPrediction) -> list[Component]:
    """The components of the errors of any drawdowns among these observations."""
    for part, run in zip(prediction.parts, prediction.runs(), strict=True):
        if isinstance(part, DrawdownPrediction):
            transient = part.model.transient
            return [*error_components(transient, transient.means, part.in_aquifer, np.r_[run])]
    return []


def error_sd(transient: Transient, readings: Readings, simulated: Floats, values: Values) -> Floats:
    """The whole error of each of any readings, for the hyperparameters that were learned."""
    rows, variance = np.arange(len(readings)), np.zeros(len(readings))
    for one in error_components(transient, readings, simulated, rows):
        size = values.get(one.name, one.hyperprior.usual) if one.hyperprior else 1.0
        variance += np.sum((size * one.sizes.reshape(len(rows), -1)) ** 2, axis=1)
    return np.sqrt(variance)


def error_components(
    transient: Transient, readings: Readings, simulated: Floats, rows: Ints
) -> Iterator[Component]:
    typical, ones = _typical_drawdown(transient), np.ones(len(rows))
    yield Component(rows, np.hypot(np.nan_to_num(readings.sd), FINEST * typical))
    yield Component(rows, ones, NOISE, Hyperprior(USUAL_NOISE * typical, 1.5))
    yield Component(rows, np.abs(simulated), SCATTER, USUAL_SCATTER)
    sizes = np.where(np.abs(simulated) > FINEST * typical, simulated, FINEST * typical)[:, None]
    for name, groups in groups_of(transient, readings).items():
        members = groups[:, None] == np.unique(groups[groups >= 0])
        if members.size:
            usual = USUAL_SHARE if name == SERIES else USUAL_COMMON_SHARE
            yield Component(rows, sizes * members, name, usual, is_tested=True)
    is_pumped = transient.is_pumped(readings)
    if (drifts := _drifts(transient, readings, ~is_pumped, FEWEST_TO_DRIFT)).size:
        yield Component(rows, sizes * drifts, DRIFT, USUAL_SHARE)
    # A well's loss changes as it is pumped, which must not cast doubt on the other wells.
    if (drifts := _drifts(transient, readings, is_pumped, 2)).size:
        yield Component(rows, sizes * drifts, LOSS_DRIFT, USUAL_LOSS_DRIFT)


def groups_of(transient: Transient, readings: Readings) -> dict[str, Ints]:
    """For each error that whole curves share, the group of every reading, or −1."""
    is_pumped = transient.is_pumped(readings)  # Its loss takes the place of a well's own errors.
    groups = {SERIES: np.where(is_pumped, -1, readings.series), RATE: readings.test}
    if len(transient.tests) > 1:
        groups[WELL] = np.where(is_pumped, -1, readings.well)
    return groups


def _typical_drawdown(transient: Transient) -> float:
    """The median of the series' largest."""
    readings = transient.readings
    largest = np.zeros(readings.series[-1] + 1)
    np.maximum.at(largest, readings.series, np.abs(readings.drawdown))
    return float(np.median(largest[largest > 0])) if largest.any() else 1.0


def _drifts(transient: Transient, readings: Readings, is_wanted: Mask, fewest: int) -> Floats:
    """The leading terms of each series' drift about its own mean, a column for each."""
    series, columns = readings.series, [np.empty((len(readings), 0))]
    decades = np.log10(readings.time - transient.starts[readings.test])
    for number in np.flatnonzero(np.bincount(series, is_wanted) >= fewest):
        own = decades[series == number]
        centring = np.eye(len(own)) - 1 / len(own)
        correlation = centring @ np.exp(-0.5 * (own[:, None] - own) ** 2) @ centring
        variances, terms = np.linalg.eigh(correlation)
        kept = variances > SMALLEST_TERM * len(own)
        terms = terms[:, kept] * np.sign(terms[-1, kept]) * np.sqrt(variances[kept])
        columns.append(np.zeros((len(readings), kept.sum())))
        columns[-1][series == number] = terms
    return np.hstack(columns)
