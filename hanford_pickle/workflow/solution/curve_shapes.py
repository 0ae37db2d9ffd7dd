"""Warnings of curves whose late slope neither a uniform aquifer nor its boundaries would give.

A map of T can mimic such a curve, with a ring of high or low T around the wells. So the readings
are compared with the uniform aquifer, and not with the estimate.
"""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.drawdown_findings import POOR_FIT
from hanford_pickle.site.transient.transient import Transient

FEWEST_MEANS = 6
DECADE = 3  # In means.
FALL, RISE = 3.0, 1.8  # Of the slope against ln t. A straight barrier doubles it.
STEADY = 1.3  # The most by which the uniform aquifer's slope changes, where it counts as constant.
SHAPES = {
    "level off": "a leaky cover, a river nearby or delayed yield",
    "level off and then steepen again": "delayed yield under a water table, or double porosity",
    "steepen late": "a barrier or the edge of the aquifer",
}


def of_shapes(transient: Transient, uniform: Floats) -> list[str]:
    """``uniform`` has the drawdown of a uniform aquifer at each of the means."""
    means, series = transient.means, transient.means.series
    began = transient.starts[means.test]
    staged = [signal.test for signal in transient.signals if signal.source >= len(transient.wells)]
    is_plain = (transient.last_steps(means) == began) & ~np.isin(means.test, staged)
    found = []
    for number in np.flatnonzero(np.bincount(series, is_plain) >= FEWEST_MEANS):
        rows = np.flatnonzero((series == number) & is_plain)
        ages, sign = np.log(means.time[rows] - began[rows]), np.sign(uniform[rows[-1]])
        slopes = (
            sign * (curve[rows[2:]] - curve[rows[:-2]]) / (ages[2:] - ages[:-2])
            for curve in (means.drawdown, uniform)
        )
        found.append(_shape(*slopes))
    odd = [shape for shape in found if shape]
    if 2 * len(odd) <= len(found):
        return []
    shape = max(SHAPES, key=odd.count)
    return [
        f"Most curves {shape}, a shape that this model cannot give with the case's boundaries. It "
        f"suggests {SHAPES[shape]}. The map makes up for that with the T and storativity away from "
        "the wells, so add the cause to the case, or leave out the late readings."
    ]


def of_misfit(transient: Transient, simulated: Floats) -> list[str]:
    """A map that fits far worse than Theis has been held back by something else in the case."""
    rows = ~transient.is_pumped(transient.means)
    if transient.theis is None or not rows.any():
        return []
    observed = transient.means.drawdown[rows]
    miss, size = (np.sqrt(np.mean(one**2)) for one in (simulated[rows] - observed, observed))
    if miss < max(2 * transient.theis.rmse, POOR_FIT * size):
        return []
    return [
        f"The map misses the drawdowns by {miss:.3g}, and Theis's uniform aquifer by only "
        f"{transient.theis.rmse:.3g}. The case's prior, tests or boundaries contradict them."
    ]


def _shape(observed: Floats, uniform: Floats) -> str:
    highest = np.maximum.accumulate(observed)
    has_fallen = (FALL * observed < highest) & (FALL * highest > observed.max())
    if (has_fallen & (STEADY * uniform > np.maximum.accumulate(uniform))).any():
        return list(SHAPES)[int(not has_fallen[-1])]
    before = -1 - DECADE
    is_late = uniform[-1] < STEADY * uniform[before] < FALL * observed[before]
    return "steepen late" if is_late and observed[-1] > RISE * observed[before] else ""
