"""What becomes of the places that a raster or a layer of polygons has no value for."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, point, span
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.validation import as_number

# These are shares of the area. If the gaps should be 0, a total is off by about as much.
NOTED_GAPS, REFUSED_GAPS = 0.01, 0.05


def fill_value(fill: float, role: Role, key: str, origin: Origin) -> float:
    """What the key ``fill`` puts in the gaps; for T and K, its logarithm."""
    as_number(fill, origin.at(f"{key}.fill"), is_positive=role.may_be_log)
    return float(np.log(fill)) if role.may_be_log else fill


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


def check_patches(
    shares: Floats, areas: Floats, role: Role, source: str, remedy: str, origin: Origin
) -> None:
    """Judge the gaps by the share of each place that has data.

    An elevation or a T goes on across a gap. A rate may well be 0 there, as between fields.
    """
    gaps = areas * (1 - shares)
    if not (role.is_length or role.may_be_log) and gaps.sum() > REFUSED_GAPS * areas.sum():
        cause = f"it has no data in {gaps.sum() / areas.sum():.0%} of the area where it is needed"
        raise InputError(source, cause, remedy)
    if (patches := gaps[shares > 1e-6].sum()) > NOTED_GAPS * areas.sum():
        origin.warn(
            source,
            f"{patches / areas.sum():.0%} of the area where it is needed has no data, and takes "
            "the mean of the rest of its cell",
        )
