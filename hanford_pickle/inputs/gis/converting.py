"""Brings shapes into the mesh's system, in which a straight edge of theirs may be a curve."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.gis.shapes import POINTS, POLYGONS, geos, keep_dimension, segments
from hanford_pickle.inputs.gis.systems import Conversion
from hanford_pickle.mesh.mesh import Mesh

# How far a converted edge may lie from its true course: a share of the site's width, and a length.
_STRAY_SHARE, _STRAY = 1e-4, 1.0
_REGION = 10.0  # Degrees round the site, beyond which a projection made for it soon fails.
_MOST_VERTICES = 2e6


def convert_shapes(shapes: Any, dimension: int, convert: Conversion, mesh: Mesh | None) -> Any:
    shapely = geos()
    if convert.transformer is not None and dimension != POINTS:
        if convert.is_from_degrees:
            shapes = _across_the_seam(shapes)
        site = convert(shapely.get_coordinates(shapes)) if mesh is None else mesh.points
        if len(site := site[np.isfinite(site).all(axis=1)]):
            if convert.is_from_degrees and mesh is not None:
                shapes = _near(shapes, dimension, convert.back(site[:1])[0])
            step = max(longest_step(convert, site), shapely.length(shapes).sum() / _MOST_VERTICES)
            shapes = _divided(shapes, step)
    return shapely.transform(shapes, convert)


def longest_step(convert: Conversion, site: Floats) -> float:
    """The longest edge, in the file's units, that stays straight enough among these places."""
    width = np.ptp(site, axis=0).max()
    middle, beside = convert.back(np.median(site, axis=0) + np.array([[0, 0], [width / 2, 0]]))
    offset = (beside - middle + 180) % 360 - 180 if convert.is_from_degrees else beside - middle
    angles = np.pi * np.arange(8) / 8
    half = np.hypot(*offset) * np.column_stack([np.cos(angles), np.sin(angles)])
    start, end, between = convert(middle - half), convert(middle + half), convert(middle[None])
    (x, y), (u, v) = (end - start).T, (between - start).T
    with np.errstate(all="ignore"):
        # An edge strays by the square of its length.
        stray = np.max(np.abs(x * v - y * u) / np.hypot(x, y))
        step = 2 * np.hypot(*offset) * np.sqrt(min(_STRAY_SHARE * width, _STRAY) / stray)
    return float(step) if step > 0 else np.inf


def _divided(shapes: Any, step: float) -> Any:
    """A polygon that crosses itself is mended first, since GEOS would cut parts off it."""
    shapely = geos()
    start, end, _ = segments(
        np.where(shapely.get_dimensions(shapes) == POLYGONS, shapely.boundary(shapes), shapes)
    )
    if not (np.hypot(*(end - start).T) > step).any():
        return shapes
    shapes, is_broken = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[is_broken] = shapely.make_valid(
        shapes[is_broken], method="structure", keep_collapsed=False
    )
    # All alike, so that neighbours keep their shared edge, and finely, since it costs little.
    return shapely.segmentize(shapes, step / 4)


def _across_the_seam(shapes: Any) -> Any:
    """A small shape that steps from 359.9° to 0.1°, or over 180°, does not go round the globe."""
    shapely, shapes = geos(), shapes.copy()
    for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 360 - _REGION):
        xy = shapely.get_coordinates(shapes[row])
        xy[:, 0] -= 360 * np.round((xy[:, 0] - xy[0, 0]) / 360)
        if ((extent := np.ptp(xy, axis=0)) < _REGION).all() and extent[0] > 0:
            shapes[row] = shapely.set_coordinates(shapes[row], xy)
    return shapes


def _near(shapes: Any, dimension: int, site: Floats) -> Any:
    """Cut those as large as a continent down to the site's region."""
    shapely, shapes = geos(), shapes.copy()
    turns = np.array([[-360.0, 0], [0, 0], [360, 0]])
    region = shapely.multipolygons(
        shapely.box(*np.hstack([site + turns - _REGION, site + turns + _REGION]).T)
    )
    for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 2 * _REGION):
        part = shapely.intersection(shapely.make_valid(shapes[row]), region)
        if not (part := keep_dimension(np.array([part]), dimension)[0]).is_empty:
            shapes[row] = part
    return shapes
