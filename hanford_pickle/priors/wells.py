"""Kriging of one kind of observation alone, with no flow: the yardstick for every method."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.fitting import fit_kriging
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.model import Observations
from hanford_pickle.site.settings import PriorSettings
from hanford_pickle.site.trend import head_trend


def krige_wells(
    wells: Observations, xy: Floats, extent: float, *, is_sloping: bool
) -> tuple[Floats, Floats]:
    """The value to expect at each of ``xy``, and its variance without any stated error.

    Args:
        is_sloping: Whether the values have a linear trend, as heads do.
    """
    unit, places = 1.0, np.vstack([wells.xy, xy])
    if is_sloping:
        plane, spread = head_trend(wells, wells.xy, extent)
        unit = max(1.48 * float(np.median(np.abs(wells.values - plane))), spread / 100)
        slopes = (places - wells.xy.mean(axis=0)) / extent * 10 * spread / unit
        places = np.hstack([places, slopes])
    known, wanted = np.split(places, [len(wells)])
    kriging, error = fit_kriging(
        known, wells.values / unit, wells.sd / unit, extent, PriorSettings(), is_strict=False
    )
    mean, variance = np.empty((2, len(xy)))
    for rows in blocks(len(xy), ROW_BLOCK):
        kriged = kriging.at(wanted[rows])
        mean[rows], variance[rows] = kriged.mean, kriged.variance + error**2
    return unit * mean, unit**2 * variance
