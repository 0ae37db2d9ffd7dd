"""Arrays of Shapely geometries: sorted by their kind, mended, and searched for repeats."""

import re
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.origin import Example, Origin, counted, listing
from hanford_pickle.inputs.rules import first_alike

KINDS = ("point", "line", "polygon")
POINTS, LINES, POLYGONS = range(3)
_FIRST_MULTIPLE, _COLLECTION = 4, 7  # Among Shapely's numbers for the types.
# Fields that a GIS fills when it numbers features or merges layers.
_BOOKKEEPING = re.compile(r"(?i)(?:ogc_|orig_)?fid|objectid|oid|globalid|layer|path|folder")
HAIR = 1.0  # Copies of a shape differ by this many metres or feet after a change of system.
_NOTED_SHARE = 0.01  # Shapes that share less than this only touch carelessly.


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


def originals(shapes: Any, headers: list[str], columns: list[Any]) -> Ints:
    """For each feature, the first that has the same shape and the same values."""
    shapely = geos()
    kept = [
        map(str, column.tolist())
        for header, column in zip(headers, columns, strict=True)
        if not _BOOKKEEPING.fullmatch(header.removesuffix("_1"))
    ]
    return first_alike(zip(shapely.to_wkb(shapely.normalize(shapes)), *kept, strict=True))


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
