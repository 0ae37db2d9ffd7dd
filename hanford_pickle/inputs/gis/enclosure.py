"""The area that a layer of polygons or of lines encloses."""

from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.shapes import LINES, geos, single_parts
from hanford_pickle.inputs.origin import Origin, counted, listing, point

_HAIR = 1e-4  # Nobody sees a miss or an overshoot of this share of the layer's width.
_OVERSHOOT = 0.02  # Careless ends make up less than this share of the perimeter.


def enclosed_area(layer: Layer, holes: bool | None, origin: Origin) -> Any:
    """``holes`` says whether a polygon within another is cut out of it."""
    if layer.dimension != LINES:
        outline, loose, told = _within_polygons(layer, holes), 0.0, ""
    else:
        outline, loose, told = _within_lines(layer, origin)
    if not outline.area > 0:
        cause = f"it encloses no area{': ' * bool(told)}{told}"
        raise InputError(layer.source, cause, "Give polygons, or lines whose ends meet")
    if loose > _OVERSHOOT * outline.length:
        remedy = "If they bound the aquifer, join their ends; if not, leave them out with where"
        raise InputError(layer.source, told, remedy)
    if told:
        origin.warn(layer.source, f"{told}. They are left out")
    return outline


def _within_polygons(layer: Layer, holes: bool | None) -> Any:
    """Google Earth cannot draw a hole, so people draw a second polygon."""
    shapely, shapes = geos(), layer.shapes
    outer, inner = shapely.STRtree(shapes).query(shapes, "covers")
    inner = inner[shapely.area(shapes[inner]) < (1 - _HAIR) * shapely.area(shapes[outer])]
    depths = np.bincount(inner, minlength=len(shapes))
    if holes is None and len(inner):
        ids = np.unique(layer.ids[inner]).tolist()
        raise InputError(
            layer.source,
            f"it has {counted(len(set(inner)), 'polygon')} within another (id {listing(ids)})",
            "Give mesh the key holes = true to cut such polygons out, or holes = false if they "
            "are aquifer too; or leave them out with where",
        )
    area = shapely.union_all(shapes[depths == 0])
    for depth in range(1, depths.max() + 1 if holes else 0):  # A hole may have an island.
        combine = shapely.difference if depth % 2 else shapely.union
        area = combine(area, shapely.union_all(shapes[depths == depth]))
    return area


def _within_lines(layer: Layer, origin: Origin) -> tuple[Any, float, str]:
    """The area, the length of the lines that bound none of it, and what to say of those."""
    shapely = geos()
    lines = shapely.union_all(layer.shapes)
    hair = _HAIR * np.ptp(np.reshape(lines.bounds, (2, 2)), axis=0).max()
    gaps = _gaps(lines)
    if len(small := gaps[(shapely.length(gaps) > 0) & (shapely.length(gaps) < hair)]):
        start, end = shapely.get_coordinates(small).reshape(-1, 2, 2).transpose(1, 0, 2)
        # Rounding could leave a bridge just short of the line that it leads to.
        beyond = end + (end - start) / shapely.length(small)[:, None] * hair / 100
        bridges = shapely.linestrings(np.stack([start, beyond], axis=1))
        lines = shapely.union_all([lines, *bridges])
        origin.readings.append(
            f"mesh: gaps of up to {shapely.length(small).max():.2g} between the lines of "
            f"{layer.source} are closed"
        )
    _, cuts, dangles, _ = shapely.polygonize_full(single_parts(lines)[0])
    loose = single_parts(shapely.line_merge(shapely.union(cuts, dangles)))[0]
    outline = shapely.build_area(lines)
    if not len(loose := loose[shapely.length(loose) > 10 * hair]):
        return outline, 0.0, ""
    zone = shapely.buffer(shapely.multilinestrings(loose), hair / 100, cap_style="flat")
    ids = layer.ids[shapely.length(shapely.intersection(layer.shapes, zone)) > hair].tolist()
    told = f"lines of length {shapely.length(loose).sum():.6g} close nothing (id {listing(ids)})"
    if len(wide := gaps[shapely.length(gaps) >= hair]):
        gap = wide[shapely.length(wide).argmin()]
        told += f", and the least gap is {gap.length:.3g} wide, at {point(gap.coords[0])}"
    return outline, shapely.length(loose).sum(), told


def _gaps(lines: Any) -> Any:
    """The shortest way from each free end to another line, or to its own line's other end."""
    shapely = geos()
    parts = single_parts(shapely.line_merge(lines))[0]
    ends = np.stack([shapely.get_point(parts, at) for at in (0, -1)], axis=1)
    _, which, counts = np.unique(
        shapely.get_coordinates(ends), axis=0, return_inverse=True, return_counts=True
    )
    gaps = []
    for part, side in np.argwhere(counts[which].reshape(-1, 2) == 1):
        xy = shapely.get_coordinates(parts[part])[:: 1 - 2 * side]
        far_half = shapely.linestrings(xy[len(xy) // 2 :]) if len(xy) > 3 else None
        ways = shapely.shortest_line(ends[part, side], [*np.delete(parts, part), far_half])
        gaps += [min(found, key=shapely.length)] if (found := [*filter(None, ways)]) else []
    return np.array(gaps, dtype=object)
