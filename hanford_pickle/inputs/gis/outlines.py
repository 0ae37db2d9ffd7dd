"""The area that a layer of polygons or of lines encloses."""

from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.shapes import LINES, geos, single_parts
from hanford_pickle.inputs.origin import Origin, counted, listing, point

_HAIR = 1e-4  # Of the layer's width: a miss or an overshoot that nobody could see on its map.


def enclosed_area(layer: Layer, origin: Origin) -> Any:
    shapely = geos()
    if layer.dimension == LINES:
        outline, loose = _within_lines(layer, origin)
    else:
        outline, loose = shapely.union_all(layer.shapes), ""
        _doubt_inner_polygons(layer, origin)
    if not outline.area > 0:
        cause = f"it encloses no area{': ' * bool(loose)}{loose}"
        raise InputError(layer.source, cause, "Give polygons, or lines whose ends meet")
    if loose:
        origin.warn(layer.source, f"{loose}. If they bound more of the aquifer, join their ends")
    return outline


def _within_lines(layer: Layer, origin: Origin) -> tuple[Any, str]:
    """The area, and what there is to say of the lines that bound none of it."""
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
        return outline, ""
    zone = shapely.buffer(shapely.multilinestrings(loose), hair / 100, cap_style="flat")
    ids = layer.ids[shapely.length(shapely.intersection(layer.shapes, zone)) > hair].tolist()
    told = f"lines of length {shapely.length(loose).sum():.6g} close nothing (id {listing(ids)})"
    if len(wide := gaps[shapely.length(gaps) >= hair]):
        gap = wide[shapely.length(wide).argmin()]
        told += f", and the least gap is {gap.length:.3g} wide, at {point(gap.coords[0])}"
    return outline, told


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


def _doubt_inner_polygons(layer: Layer, origin: Origin) -> None:
    """Google Earth cannot draw a hole, so people draw a second polygon."""
    inner = np.unique(geos().STRtree(layer.shapes).query(layer.shapes, "contains_properly")[1])
    if len(inner):
        origin.warn(
            layer.source,
            f"{counted(len(inner), 'polygon')} wholly within another count as aquifer (id "
            f"{listing(layer.ids[inner].tolist())}). If they are holes, cut them out in a GIS",
        )
