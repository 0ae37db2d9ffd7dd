"""Finds heads of different seasons or years that are given as one steady state.

The heads are fitted by a smooth surface (a thin-plate spline with noise), once alone and once with
a step between two groups of dates. Restricted maximum likelihood says whether the step is real.
Where the wells are too few for that, those that were read in both groups show the step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from hanford_pickle.arrays import Floats, Ints, Mask

_LEAST_GAP = 30  # So many days without a reading set two campaigns apart.
_MOST_GAPS = 5
_FEWEST_WELLS, _MOST_WELLS = 12, 300  # Fewer make no surface, and more take long.
# A step counts from this many standard errors. Real heads of one season, split at random, exceed 4
# in about 1 split of 150, and 6 in 1 of 1,500.
_SIGNIFICANT = 6.0
_LEAST_STEP = 0.01  # A step below this share of the range of the heads does no harm.


class Step(NamedTuple):
    """By how much the readings of one campaign lie above the others."""

    is_in_campaign: Mask
    height: float
    standard_errors: float


def find_step(days: Floats, wells: Ints, xy: Floats, heads: Floats) -> Step | None:
    """The clearest step between campaigns, if any is beyond doubt.

    Args:
        days: The date of each reading, in days since 1970.
        wells: The well of each reading. Wells that are read in all campaigns alike show no step.
    """
    _, first, wells, counts = np.unique_all(wells)
    xy, means, steps = xy[first], np.bincount(wells, heads) / counts, []
    for is_in_campaign in _campaigns(days):
        shares = np.bincount(wells, is_in_campaign) / counts
        is_above = shares > (shares.min() + shares.max()) / 2
        # One or two wells that are off get little weight in the estimate.
        if min(is_above.sum(), (~is_above).sum()) < 3:
            continue
        if len(means) < _FEWEST_WELLS:
            found = _step_within_wells(heads - means[wells], is_in_campaign - shares[wells], wells)
        else:
            near = _near_each_other(xy, is_above)
            found = _step_in_surface(xy[near], means[near], shares[near])
        if abs(found[0]) * np.ptp(shares) > _LEAST_STEP * np.ptp(means):
            steps.append(Step(is_in_campaign, *found))
    best = max(steps, key=lambda step: step.standard_errors, default=None)
    return best if best and best.standard_errors > _SIGNIFICANT else None


def _campaigns(days: Floats) -> Iterator[Mask]:
    """Ways to split the readings in two: at a long pause, or into halves of the year."""
    dates = np.unique(days)
    gaps = np.diff(dates)
    if gaps.sum() < _LEAST_GAP:
        return
    splits = [
        days > dates[gap] for gap in np.argsort(-gaps)[:_MOST_GAPS] if gaps[gap] >= _LEAST_GAP
    ]
    months = days.astype("M8[D]").astype("M8[M]").astype(int)
    splits += [(months - first) % 12 < 6 for first in range(6)]
    yield from {(split ^ split[0]).tobytes(): split ^ split[0] for split in splits}.values()


def _near_each_other(xy: Floats, is_above: Mask) -> Ints:
    """The wells of each group that are nearest to the other, which show a step best."""
    chosen = []
    for own in (is_above, ~is_above):
        distances = KDTree(xy[~own]).query(xy[own])[0]
        chosen.append(np.flatnonzero(own)[np.argsort(distances, kind="stable")[: _MOST_WELLS // 2]])
    return np.concatenate(chosen)


def _step_within_wells(heads: Floats, step: Floats, wells: Ints) -> tuple[float, float]:
    """Like `_step_in_surface`, from how each reading differs from the mean of its well."""
    if len(np.unique(wells[step != 0])) < 3:
        return 0.0, 0.0
    height = float(step @ heads / (step @ step))
    variance = np.sum((heads - height * step) ** 2) / (len(heads) - wells.max() - 2) + 1e-300
    return height, abs(height) * np.sqrt(step @ step / variance)


def _step_in_surface(xy: Floats, heads: Floats, shares: Floats) -> tuple[float, float]:
    """The height of the step, and how many standard errors that is."""
    xy = (xy - xy.mean(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
    contrasts, squares = null_space(np.c_[np.ones(len(xy)), xy].T), cdist(xy, xy, "sqeuclidean")
    variances, modes = np.linalg.eigh(contrasts.T @ xlogy(squares, squares) @ contrasts)
    heads, step = (modes.T @ (contrasts.T @ one) for one in (heads, shares))
    # Each row tries one ratio of the noise to the surface's own variance.
    weights = 1 / (variances.clip(0) + np.geomspace(1e-7, 10, 33)[:, None])
    precision = weights @ step**2 + 1e-300
    heights = weights @ (step * heads) / precision
    misfits = (weights * (heads - heights[:, None] * step) ** 2).sum(axis=1) + 1e-300
    count = len(heads) - 1
    best = int(np.argmin(count * np.log(misfits) - np.log(weights).sum(axis=1) + np.log(precision)))
    height = float(heights[best])
    return height, abs(height) * np.sqrt(count * precision[best] / misfits[best])
