"""Features that would count twice: copies, and shapes that lie on one another."""

import re
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inputs.gis.shapes import LINES, POINTS, geos

# Fields that a GIS fills when it numbers features or merges layers.
_BOOKKEEPING = re.compile(r"(?i)(?:ogc_|orig_)?fid|objectid|oid|globalid|layer|path|folder")
HAIR = 1.0  # Metres or feet, by which two copies of a shape differ after a change of system.
_NOTED_SHARE = 0.01  # Of the smaller shape. Less is the careless edge of a drawing.


def originals(shapes: Any, headers: list[str], columns: list[Any]) -> Ints:
    """For each feature, the first that has the same shape and the same values."""
    shapely = geos()
    kept = [
        map(str, column.tolist())
        for header, column in zip(headers, columns, strict=True)
        if not _BOOKKEEPING.fullmatch(header.removesuffix("_1"))
    ]
    first: dict[Any, int] = {}
    keys = zip(shapely.to_wkb(shapely.normalize(shapes)), *kept, strict=True)
    return np.array([first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64)


def overlaps(shapes: Any, dimension: int, hair: float) -> tuple[Ints, Floats]:
    """The pairs that share a place, a length or an area, shape (2, pairs), and how much.

    Args:
        hair: How far apart two copies of a point or a line may be, after different conversions.
    """
    shapely = geos()
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", hair)
    pairs = pairs[:, pairs[0] < pairs[1]]
    one, other = shapes[pairs]
    if dimension == POINTS:
        return pairs, np.ones(len(one))
    measure, least = shapely.area, 0.0
    if dimension == LINES:
        other = shapely.buffer(other, hair, quad_segs=1, cap_style="flat")
        measure, least = shapely.length, 30 * hair  # Lines that meet at 4° share that much.
    shared = measure(shapely.intersection(one, other))
    is_noted = shared > np.maximum(_NOTED_SHARE * measure(shapes[pairs]).min(axis=0), least)
    return pairs[:, is_noted], shared[is_noted]
