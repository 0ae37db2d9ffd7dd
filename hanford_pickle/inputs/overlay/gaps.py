"""What becomes of the places that a raster or a layer of polygons has no value for."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, point, span

NOTED_GAPS = 0.01  # Of an area. A total is off by about this share if the gaps should be 0.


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


def note_patches(shares: Floats, areas: Floats, source: str, remedy: str, origin: Origin) -> None:
    """Warn if much is missing from places that still have a value, from the share with data."""
    missing = areas @ np.where(shares > 1e-6, 1 - shares, 0)
    if missing > NOTED_GAPS * areas.sum():
        origin.warn(
            source,
            f"{missing / areas.sum():.0%} of the area where it is needed has no data, and takes "
            f"the mean of the rest of its cell. {remedy}",
        )
