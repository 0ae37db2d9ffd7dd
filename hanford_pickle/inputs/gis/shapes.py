"""Arrays of Shapely geometries: sorted by their kind, and mended."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.origin import Origin, counted, listing

KINDS = ("point", "line", "polygon")
POINTS, LINES, POLYGONS = range(3)
_FIRST_MULTIPLE, _COLLECTION = 4, 7  # Among Shapely's numbers for the types.


class OnlyPoints(InputError):
    """A layer has points where other shapes were asked for."""


def geos() -> Any:
    """Shapely, for code that runs only after a layer was read."""
    return gis_library("shapely", "GIS")


def single_parts(shapes: Any) -> tuple[Any, Ints]:
    """The plain points, lines and polygons in some shapes, and the shape that each came from."""
    shapely = geos()
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= _FIRST_MULTIPLE).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owners = owners[inner]
    is_something = ~shapely.is_empty(parts)
    return parts[is_something], owners[is_something]


def segments(shapes: Any) -> tuple[Floats, Floats, Ints]:
    """The start, the end and the shape of each straight piece of some lines."""
    parts, owners = single_parts(shapes)
    xy, part = geos().get_coordinates(parts, return_index=True)
    starts = np.flatnonzero(part[1:] == part[:-1])
    return xy[starts], xy[starts + 1], owners[part[starts]]


def main_dimension(shapes: Any, wanted: tuple[int, ...], source: str, example: Example) -> int:
    """Which of the wanted kinds a layer holds. Beside other shapes, points are only labels."""
    held = set(geos().get_dimensions(single_parts(shapes)[0]).tolist())
    usable = held & set(wanted)
    if not usable:
        has, needs = (" or ".join(f"{KINDS[d]}s" for d in sorted(ds)) for ds in (held, wanted))
        error = OnlyPoints if held == {POINTS} else InputError
        raise error(source, f"it holds {has}", f"Give a layer of {needs} here")
    if {LINES, POLYGONS} <= usable and POINTS in wanted:
        raise InputError(
            source,
            "it holds both lines and polygons, and a value cannot be per length and per area",
            "Take one kind, as in " + example("where", "\"kind = 'river'\""),
        )
    return max(usable)


def keep_dimension(shapes: Any, dimension: int) -> Any:
    """Each shape's points, lines or polygons, which may be none."""
    shapely = geos()
    gather = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)[dimension]
    kept = np.where(shapely.get_dimensions(shapes) == dimension, shapes, shapely.Point())
    for row in np.flatnonzero(shapely.get_type_id(shapes) == _COLLECTION):
        parts = single_parts(shapes[row])[0]
        parts = parts[shapely.get_dimensions(parts) == dimension]
        kept[row] = gather(parts) if len(parts) else shapely.Point()
    return kept


def mend(shapes: Any, ids: Ints, source: str, origin: Origin) -> Any:
    """Make polygons that cross themselves valid, and lines that retrace themselves count once.

    A polygon keeps all that its rings enclose.
    """
    shapely, shapes = geos(), shapes.copy()
    rows = np.flatnonzero((shapely.get_dimensions(shapes) == LINES) & ~shapely.is_simple(shapes))
    once = shapely.union_all(shapes[rows, None], axis=1)
    is_retraced = shapely.length(once) < (1 - 1e-6) * shapely.length(shapes[rows])
    if len(rows := rows[is_retraced & ~shapely.is_empty(once)]):
        shapes[rows] = once[is_retraced & ~shapely.is_empty(once)]
        origin.warn(
            source,
            f"where a line retraces itself it counts once (id {listing(ids[rows].tolist())})",
        )
    broken = (shapely.get_dimensions(shapes) == POLYGONS) & ~shapely.is_valid(shapes)
    if broken.any():
        reason = shapely.is_valid_reason(shapes[broken][0]).replace("[", " at ").rstrip("]")
        origin.warn(
            source,
            f"{counted(int(broken.sum()), 'polygon')} mended (id {listing(ids[broken].tolist())}; "
            f"{reason.lower()})",
        )
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
    return shapes
