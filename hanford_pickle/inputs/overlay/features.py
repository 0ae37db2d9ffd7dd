"""The features of a layer with their values, each an attribute, a number or a raster."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import gis_format
from hanford_pickle.inputs.gis.layers import Layer, read_layer
from hanford_pickle.inputs.gis.shapes import KINDS, LINES, POINTS, POLYGONS, OnlyPoints, geos
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.overlay.area import (
    Pieces,
    cut_lines,
    cut_polygons,
    polygons_within,
    site_area,
)
from hanford_pickle.inputs.overlay.rasters import names_raster, open_raster
from hanford_pickle.inputs.tables.columns import Request
from hanford_pickle.inputs.tables.located import attribute_sheet, single_points
from hanford_pickle.inputs.tables.reader import check_spec, read_sheet, read_table
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.inputs.validation import plain, validate
from hanford_pickle.site.locate import cells_within
from hanford_pickle.site.mesh import NONE, Mesh

_SHARED = ("conductance", "max_rate")  # Given per length or per area.


def format_of(source: Any, key: str, origin: Origin) -> str | None:
    """The GIS format of the file that a key names, if it names such a one."""
    file = source.get("file") if isinstance(source, Mapping) else source
    return gis_format(origin.find(file, key)) if isinstance(file, str | os.PathLike) else None


def holds_shapes(
    source: Any, key: str, origin: Origin, shapes: tuple[int, ...] = (LINES, POLYGONS)
) -> bool:
    """Whether a key names a layer of these shapes. One of points is read as a table."""
    if format_of(source, key, origin) is None:
        return False
    keys = source if isinstance(source, Mapping) else {"file": source}
    picked = {name: keys[name] for name in LayerKeys.model_fields if name in keys}
    spec = validate(LayerKeys, picked, origin, key)
    try:
        read_layer(spec, key, replace(origin, warnings=[], readings=[]), shapes)
    except OnlyPoints:
        return False
    return True


@dataclass(frozen=True)
class Features:
    """A layer, and what the case says of its values.

    Attributes:
        request: For the roles that attributes fill.
        direct: The number or the raster of each other role.
    """

    layer: Layer
    request: Request
    direct: dict[str, Any]

    def read(self) -> tuple["Features", Table]:
        """The features that have data, and their attributes."""
        sheet = attribute_sheet(self.layer, self.request)
        if not sheet.headers:  # It would be taken for a table whose header is missing.
            sheet = replace(sheet, headers=["fid"], columns=[self.layer.ids])
        table = read_sheet(self.request, sheet, remark=self.layer.remark)
        if not len(table):
            raise InputError(sheet.source, "no feature at the site has data", "Check its fields")
        has_data = np.isin(np.arange(len(sheet.lines)), table.rows)
        return replace(self, layer=self.layer.take(has_data)), table

    def near(self, area: Any, reach: float = 0.0) -> "Features":
        """Those within reach of an area, since a layer may cover a whole country."""
        is_near = geos().dwithin(area, self.layer.shapes, reach)
        if not is_near.any():
            remedy = "Check its place and its reference system in a GIS"
            raise InputError(self.layer.source, "none of its features is at the site", remedy)
        return replace(self, layer=self.layer.take(is_near))

    def values(self, name: str, table: Table, rows: Ints, xy: Floats, sizes: Floats) -> Floats:
        """A role's values for these rows, at places in cells of these sizes."""
        if name not in self.direct:
            return table[name][rows]
        if isinstance(given := self.direct[name], float):
            return np.full(len(rows), given)
        with open_raster(given, f"{self.request.key}.{name}", self.request.origin) as raster:
            return raster.at(xy, sizes)


def open_features(
    source: Any, key: str, roles: Sequence[Role], origin: Origin, dimensions: tuple[int, ...]
) -> Features:
    """Read a layer. The case may give each role under its own name, or as a table's spec does."""
    keys = dict(source) if isinstance(source, Mapping) else {"file": source}
    direct: dict[str, Any] = {}
    for role in roles:
        names = [name for name in {role.name, role.key} if keys.get(name) is not None]
        if len(names) > 1:
            raise InputError(origin.at(key), f"{role.name} and {role.key} say the same", "Keep one")
        if role.is_text or not names:
            continue
        value = plain(given := keys.pop(names[0]))
        if isinstance(value, int | float) and not isinstance(value, bool):
            if not abs(value) < 1e20:
                raise InputError(
                    origin.at(f"{key}.{names[0]}"), f"{value} is not a usable number", "Give one"
                )
            direct[role.name] = float(value)
        elif names_raster(given, origin):
            direct[role.name] = value
        else:
            keys[role.key] = value
    request = Request(key, roles, validate(TableSpec, keys, origin, key), origin)
    check_spec(request, unused=("xy_scale", "sheet"))
    request = replace(request, roles=[role for role in roles if role.name not in direct])
    return Features(read_layer(request.spec, key, origin, dimensions), request, direct)


def read_places(source: Any, key: str, roles: Sequence[Role], mesh: Mesh, origin: Origin) -> Table:
    """A table of places, or a layer as one: with a row for each cell of each line or polygon."""
    if not format_of(source, key, origin):
        return read_table(source, key, roles, origin)
    roles = [role for role in roles if role.name not in ("x", "y")]
    features = open_features(source, key, roles, origin, (POINTS, LINES, POLYGONS))
    if features.layer.dimension == POINTS:
        features, table = features.read()
        rows, xy = np.arange(len(table)), single_points(features.layer)
        inside = cells_within(mesh, xy, np.sqrt(mesh.areas))
        columns = {"x": xy[:, 0], "y": xy[:, 1]}
        for name in [*table.columns, *features.direct]:
            columns[name] = table[name] if name in table else np.zeros(len(table))
            if len(here := np.flatnonzero(inside != NONE)) and name in features.direct:
                sizes = np.sqrt(mesh.areas[inside[here]])
                columns[name][here] = features.values(name, table, here, xy[here], sizes)
        return _as_table(table, rows, columns)
    area = site_area(mesh, origin)
    features, table = features.near(area, 0.01 * np.sqrt(area.area)).read()
    pieces = _cut(features.layer, mesh, area, origin, key)
    return _rows_by_cell(features, table, pieces, mesh)


def _cut(layer: Layer, mesh: Mesh, area: Any, origin: Origin, key: str) -> Pieces:
    shapely, count = geos(), len(layer.shapes)
    if layer.dimension == LINES:
        pieces, whole = cut_lines(mesh, area, layer.shapes), shapely.length(layer.shapes)
    else:
        within = polygons_within(area, layer.shapes)
        pieces, whole = cut_polygons(mesh, within), shapely.area(layer.shapes)
        # What the steps of the mesh's edge cut off is shared among the other cells.
        meshed = np.bincount(pieces.shapes, pieces.sizes, count)[pieces.shapes]
        pieces = pieces._replace(sizes=pieces.sizes * shapely.area(within)[pieces.shapes] / meshed)
    if not len(pieces.cells):
        raise InputError(layer.source, "none of its features is in a cell", "Check their places")
    measure, kept = "length" if layer.dimension == LINES else "area", pieces.sizes.sum()
    cells = counted(len(np.unique(pieces.cells)), "cell")
    origin.readings.append(
        f"{key}: {counted(count, KINDS[layer.dimension or 0])} with {measure} {kept:.7g} in {cells}"
    )
    inside = np.bincount(pieces.shapes, pieces.sizes, count)
    if (is_cut := inside < 0.99 * whole).any():
        origin.warn(
            layer.source,
            f"{1 - kept / whole.sum():.1%} of the {measure} of its features at the site lies "
            f"outside the mesh and is left out (id {listing(layer.ids[is_cut].tolist())})",
        )
    return pieces


def _rows_by_cell(features: Features, table: Table, pieces: Pieces, mesh: Mesh) -> Table:
    pairs, row_of = np.unique(pieces.shapes * len(mesh) + pieces.cells, return_inverse=True)
    rows, cells = np.divmod(pairs, len(mesh))
    sizes, widths = np.bincount(row_of, pieces.sizes), np.sqrt(mesh.areas[pieces.cells])
    columns = {name: values[rows] for name, values in table.columns.items()}
    for name, given in features.direct.items():
        if isinstance(given, float):
            columns[name] = np.full(len(rows), given)
        elif features.layer.dimension == POLYGONS:
            with open_raster(given, f"{table.request.key}.{name}", table.request.origin) as raster:
                columns[name] = raster.cell_means(mesh, cells)
        else:
            values = features.values(name, table, pieces.shapes, pieces.xy, widths)
            columns[name] = np.bincount(row_of, values * pieces.sizes) / sizes
    columns |= {name: columns[name] * sizes for name in _SHARED if name in columns}
    columns["x"], columns["y"] = mesh.centroids[cells].T
    if "conductance" not in columns and features.layer.dimension == POLYGONS:
        # A head holds the cells that are mostly within its polygon, and at least one.
        shares, most = sizes / mesh.areas[cells], np.zeros(len(table))
        np.maximum.at(most, rows, shares)
        held = shares >= np.minimum(0.5, most[rows])
        rows, columns = rows[held], {name: values[held] for name, values in columns.items()}
    return _as_table(table, rows, columns)


def _as_table(attributes: Table, rows: Ints, columns: Columns) -> Table:
    """New columns, for rows that come from these of the features."""
    ids = np.asarray(attributes.sheet.lines)[attributes.rows[rows]].tolist()
    sheet = Sheet(attributes.sheet.source, list(columns), list(columns.values()), ids, "feature")
    chosen = {name: column for column, name in enumerate(columns)}
    return Table(attributes.request, sheet, chosen, columns, np.arange(len(rows)))
