"""Brings a file's coordinates into the mesh's system, and names the mistake if it cannot."""

import re
from typing import Any, NoReturn

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.libraries import gis_library
from hanford_pickle.inputs.gis.shapes import POINTS, POLYGONS, geos, keep_dimension, segments
from hanford_pickle.inputs.gis.systems import (
    DEGREES,
    LOCAL,
    Conversion,
    between,
    check_mesh_system,
    parse_system,
    utm_zone,
)
from hanford_pickle.inputs.origin import Example, Origin, span
from hanford_pickle.mesh.mesh import Mesh

ROUGH_SHIFT = 5.0  # A shift of datum that may be more metres off gets a warning.
_WIDEST = 10.0  # No aquifer's outline spans more degrees.
# How far a converted edge may lie from its true course: a share of the site's width, and a length.
_STRAY_SHARE, _STRAY = 1e-4, 1.0
_REGION = 10.0  # A projection made for the site soon fails more degrees away from it.
_MOST_VERTICES = 2e6


def find_conversion(
    own: Any, xy: Floats, place: str, origin: Origin, example: Example
) -> Conversion:
    """The way to the mesh for a file that has the system ``own``, or None, and the places ``xy``.

    A case without a system takes that of the first file that has one.
    """
    xy = xy[np.isfinite(xy).all(axis=1)]
    if not len(xy):
        return Conversion()
    system = None if own is None else parse_system(own, place)
    if system is None or _places_nothing(system, place, origin):
        _check_unlabelled(xy, system, place, origin, example)
        return Conversion()
    if system.is_geographic:
        _check_degrees(xy, system, place, example)
    if is_adopted := origin.crs is None:
        _adopt(system, xy, place, origin)
    target = parse_system(origin.crs, place)
    is_same = system.equals(target, ignore_axis_order=True)
    conversion = Conversion() if is_same else between(system, target, place)
    _check_arrival(conversion, xy, system, target, place, origin)
    if is_adopted and origin.mesh is not None:
        check_mesh_system(origin.mesh.points, origin)
        told = f"the mesh is taken to be in its system, {system.name}"
        origin.warn(place, f"{told}; to confirm or change that, give the case crs")
    if not is_same:
        _check_datum(conversion, xy, system, target, place, origin)
    return conversion


def may_be_degrees(xy: Floats, origin: Origin) -> bool:
    """Whether places could be degrees. Large ones, and those on a local mesh, are lengths."""
    if origin.is_local:
        return False
    if origin.crs or not _fits_the_globe(xy):
        return _fits_the_globe(xy)
    if origin.mesh is not None:
        return not _meets_mesh(xy, origin)
    extent = np.ptp(xy, axis=0).min()
    return not (extent >= _WIDEST and np.abs(xy.min(axis=0)).max() < extent / 10)


def _fits_the_globe(xy: Floats) -> bool:
    return bool((np.abs(xy) <= 361).all())


def _meets_mesh(xy: Floats, origin: Origin) -> bool:
    assert origin.mesh is not None
    xy, points, reach = xy[np.isfinite(xy).all(axis=1)], origin.mesh.points, origin.mesh.extent / 10
    low, high = xy.min(axis=0, initial=np.inf), xy.max(axis=0, initial=-np.inf)
    return bool(
        (low <= points.max(axis=0) + reach).all() & (high >= points.min(axis=0) - reach).all()
    )


def _places_nothing(system: Any, place: str, origin: Origin) -> bool:
    """A local system leads to no other, and programs label files with one when they know none."""
    if re.match("(?i)Undefined (geographic|Cartesian) SRS", system.name):
        return True
    if not system.is_engineering or (origin.crs is None and origin.mesh is None):
        return False
    return origin.crs is None or not system.equals(parse_system(origin.crs, place))


def _check_unlabelled(
    xy: Floats, system: Any, place: str, origin: Origin, example: Example
) -> None:
    cause = "it has no reference system (no .prj file, for example)"
    if system is not None:
        cause = f'it has only a local reference system, "{system.name}"'
    if origin.mesh is not None:
        is_apart = not _meets_mesh(xy, origin)
    else:  # An outline in local lengths is large, or begins near the origin.
        extent = np.ptp(xy, axis=0).max()
        is_small = extent < _WIDEST and np.abs(xy).max(axis=1).min() > 2 * extent
        is_apart = bool(origin.crs or (is_small and not origin.is_local))
    if is_apart and (_fits_the_globe(xy) or origin.mesh is not None):
        code, seen = DEGREES, f"{span(xy)} look like degrees"
        if origin.mesh is not None and not _fits_the_globe(xy):
            code, seen = "EPSG:...", f"spans {span(xy)}, but the mesh {span(origin.mesh.points)}"
        remedy = "State its system, as in " + example("crs", f'"{code}"')
        if origin.mesh is None and not origin.crs:
            remedy += f'; if they are lengths, give the case crs = "{LOCAL}"'
        raise InputError(place, f"{cause}, and {seen}", remedy)
    if origin.crs:
        name = parse_system(origin.crs, place).name
        origin.warn(place, f"{cause}, and is taken to be in the mesh's, {name}")
    elif origin.mesh is None and not origin.is_local:
        origin.warn(place, f"{cause}. Its coordinates are used as lengths; if you can, give crs")


def _check_degrees(xy: Floats, system: Any, place: str, example: Example) -> None:
    if not _fits_the_globe(np.median(xy, axis=0)):
        raise InputError(
            place,
            f"it is labelled {system.name}, but {span(xy)} are not degrees",
            "State its true system, as in " + example("crs", '"EPSG:..."'),
        )
    if np.median(np.abs(xy[:, 1])) > 91:
        _refuse_swapped(xy, system, place)


def _refuse_swapped(xy: Floats, system: Any, place: str) -> NoReturn:
    order = "latitude before longitude" if system.is_geographic else "northing before easting"
    raise InputError(
        place,
        f"x and y are swapped: it has {order} ({span(xy)})",
        "Swap them in your GIS; in a table, name the eastward column as x and the other as y",
    )


def _adopt(system: Any, xy: Floats, place: str, origin: Origin) -> None:
    if not (system.is_projected or system.is_engineering):
        what = "the projected system to mesh it in" if origin.mesh is None else "the mesh's system"
        raise InputError(
            place,
            f"it is in degrees ({system.name}), which cannot serve as lengths",
            f'Give the case {what}. The UTM zone of the place is crs = "{utm_zone(xy)}"',
        )
    origin.crs, unit = system.to_string(), system.axis_info[0]
    if origin.mesh is None and unit.unit_conversion_factor != 1 and not origin.units.length:
        origin.warn(
            place,
            f"its unit of length is the {unit.unit_name}, and so is that of cell_size, heads and "
            "flows. To work in metres, give the case a crs in metres",
        )


def _check_arrival(
    convert: Conversion, xy: Floats, system: Any, target: Any, place: str, origin: Origin
) -> None:
    if origin.mesh is None:
        if system.is_geographic and (use := target.area_of_use):
            low, high = np.reshape(use.bounds, (2, 2)) + np.array([[-3], [3]])
            middle = np.median(xy, axis=0)
            as_is, swapped = (((low < at) & (at < high)).all() for at in (middle, middle[::-1]))
            if swapped and not as_is:
                _refuse_swapped(xy, system, place)
        return
    corners = origin.mesh.points[origin.mesh.edges[origin.mesh.boundary_edges, 0]]
    # The mesh is brought to the file's system, since a world map's corners have no place in its.
    site = convert.back(corners[:: 1 + len(corners) // 200])
    reach = np.ptp(site, axis=0).max() / 10

    def meets(places: Floats) -> bool:
        low, high = places.min(axis=0) - reach, places.max(axis=0) + reach
        return bool(((low <= site.max(axis=0)) & (high >= site.min(axis=0))).all())

    # Longitudes repeat, and a shape may step from 359° to 1°.
    turned = [xy - [360 * turn, 0] for turn in (-1, 1)] + [(xy + 180) % 360 - 180]
    if meets(xy) or (system.is_geographic and any(map(meets, turned))):
        return
    if meets(xy[:, ::-1]):
        _refuse_swapped(xy, system, place)
    raise InputError(
        place,
        f"it lies apart from the mesh: in {system.name} it spans {span(xy)}, "
        f"and the mesh {span(site)}",
        f"Check that this is its system, and that the mesh's is {target.name}. If the mesh has "
        "another, give the case that as crs, and the file is converted",
    )


def _check_datum(
    convert: Conversion, xy: Floats, system: Any, target: Any, place: str, origin: Origin
) -> None:
    convert(np.median(xy, axis=0, keepdims=True))
    try:
        step = convert.transformer.get_last_used_operation()
    except gis_library("pyproj", place).exceptions.ProjError:
        step = convert.transformer
    globes = [one.ellipsoid for one in (system, target) if one.ellipsoid]
    is_guess = "ballpark" in step.description.lower()
    # Weather models compute on a sphere, but with the latitudes of WGS 84.
    radii = [globe.semi_major_metre for globe in globes if globe.inverse_flattening]
    if is_guess and len(radii) == 2 and np.ptp(radii) > 1:
        raise InputError(
            place,
            f"no shift is known from the datum of {system.name} to that of {target.name}, so it "
            "could land hundreds of metres off",
            "Give both a crs that names its datum, by an EPSG code or by +towgs84",
        )
    if step.accuracy > ROUGH_SHIFT:
        told = f"the shift from the datum of {system.name} to the mesh's is good to"
        origin.warn(place, f"{told} {step.accuracy:g} m")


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
