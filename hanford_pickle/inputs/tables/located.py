"""Tables whose places are a layer's points, or are in another reference system than the mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.reprojection import find_conversion, longest_step
from hanford_pickle.inputs.gis.shapes import POINTS, geos
from hanford_pickle.inputs.gis.systems import parse_system
from hanford_pickle.inputs.tables.columns import Request
from hanford_pickle.inputs.tables.headers import completions
from hanford_pickle.inputs.tables.roles import Match, Role
from hanford_pickle.inputs.tables.selection import select_layer
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.sources import as_column
from hanford_pickle.inputs.tables.table import Table

_OF_POINT = {"x": "x of the point", "y": "y of the point"}
_IN_DEGREES = {"x": "lon|long|lng|longitude", "y": "lat|latitude"}
_LONG_HEADERS = ("log_transmissivity",)


def attribute_sheet(layer: Layer, request: Request) -> Sheet:
    stated = [request.stated(role) for role in request.roles]
    roles = [*request.roles, *(role.otherwise for role in request.roles if role.otherwise)]
    wanted = [*(s for s in stated if isinstance(s, str)), *_LONG_HEADERS]
    wanted += [
        role.name
        for role in roles
        if not any(str(s).casefold()[:10] == role.name[:10] for s in stated)
    ]
    wanted += [
        full
        for header in layer.headers
        for full in completions(header)
        if any(role.match(full) == Match.PLAIN != role.match(header) for role in roles)
    ]
    columns = [as_column(column) for column in layer.columns]
    headers, ids = layer.restored_headers(wanted), layer.ids.tolist()
    return Sheet(layer.source, headers, columns, ids, "feature", height_unit=layer.height_unit)


def open_points(request: Request) -> tuple[Request, Sheet, str]:
    """A layer as a sheet, the request that reads its places, and a remark on their conversion.

    The points give x and y, unless the case names fields for them.
    """
    spec = request.spec
    has_places = any(role.name == "x" for role in request.roles) and spec.x is None
    layer = select_layer(spec, request.key, request.origin, (POINTS,) if has_places else ())
    sheet = attribute_sheet(layer, request)
    if not has_places:
        return request, sheet, ""
    sheet.headers += _OF_POINT.values()
    sheet.columns = [*sheet.columns, *single_points(layer).T]
    roles = [
        Role(role.name, role.key, f"{role.name}ofthepoint", required=role.required)
        if role.name in _OF_POINT
        else role
        for role in request.roles
    ]
    return replace(request, roles=roles), sheet, layer.remark


def is_of_points(table: Table) -> bool:
    """Whether a layer's points give its places."""
    return table.sheet.headers[-2:] == list(_OF_POINT.values())


def single_points(layer: Layer) -> np.ndarray:
    if (several := geos().get_num_coordinates(layer.shapes) > 1).any():
        raise InputError(
            f"{layer.source}, feature {layer.ids[several][0]}",
            "it has several points and one set of values",
            "Split it into single points, and give each its own",
        )
    return geos().get_coordinates(layer.shapes)


def with_degrees(request: Request) -> Request:
    """The request that prefers columns of longitude and latitude, if the table is in degrees."""
    place = request.origin.at(f"{request.key}.crs")
    if request.crs is None or not parse_system(request.crs, place).is_geographic:
        return request
    roles: Sequence[Role] = [
        replace(role, plain=words, likely=words, kinds=(), mistake=None, otherwise=role)
        if (words := _IN_DEGREES.get(role.name))
        else role
        for role in request.roles
    ]
    return replace(request, roles=roles)


def convert_places(table: Table) -> str:
    """Bring the columns x and y from the spec's system into the mesh's, and say so."""
    request = table.request
    if request.crs is None or "x" not in table or "y" not in table:
        return ""
    if is_of_points(table):
        return ""
    source = table.sheet.source
    convert = find_conversion(request.crs, table.xy, source, request.origin, request.example)
    xy = convert(table.xy) / table.spec.xy_scale
    lost = np.isfinite(table.xy).all(axis=1) & ~np.isfinite(xy).all(axis=1)
    table.refuse(lost, "y", "is no place in the mesh's system", "Check that row's x and y")
    table.columns["x"], table.columns["y"] = xy.T
    table.conversion = convert
    return convert.remark


def followed_line(table: Table) -> tuple[Floats, Ints]:
    """The line through a table's rows, which is straight in their own system, and their indices."""
    convert, xy, mesh = table.conversion, table.xy, table.request.origin.mesh
    if convert.transformer is None or mesh is None or len(xy) < 2:
        return xy, np.arange(len(xy))
    own = convert.back(xy)
    if convert.is_from_degrees:
        own[:, 0] = np.unwrap(own[:, 0], period=360)
    counts = np.ceil(np.hypot(*np.diff(own, axis=0).T) / longest_step(convert, mesh.points))
    rows = np.append(0, np.cumsum(counts.clip(1, 1000), dtype=int))
    line = convert(np.column_stack([np.interp(np.arange(rows[-1] + 1), rows, v) for v in own.T]))
    line[rows] = xy
    return line, rows
