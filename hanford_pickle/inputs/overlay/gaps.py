"""What becomes of the places that a raster or a layer of polygons has no value for."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, point, span


def close_gaps(
    values: Floats, xy: Floats, reach: Floats, source: str, remedy: str, origin: Origin
) -> Floats:
    """Give each NaN the nearest value, if that is within its ``reach``.

    A map that was clipped to the outline misses a fringe of the cells, and no more.
    """
    from scipy.spatial import KDTree

    if not (gaps := np.isnan(values)).any():
        return values
    share = f"{gaps.sum():,} of the {counted(len(xy), 'place')} where it is needed"
    distances, nearest = KDTree(xy[~gaps]).query(xy[gaps])
    if (distances > reach[gaps]).any():
        cause = f"it is too small, or has no data, at {share}, in {span(xy[gaps])}"
        raise InputError(source, cause, remedy)
    origin.warn(
        source, f"it has no data at {share}, first {point(xy[gaps][0])}; the nearest value is used"
    )
    values = values.copy()
    values[gaps] = values[~gaps][nearest]
    return values
