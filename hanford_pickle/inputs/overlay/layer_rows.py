"""A layer as a table of places, with a row for each cell that each of its features is in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.shapes import KINDS, LINES, POINTS, POLYGONS, geos, single_parts
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.overlay.area import (
    BESIDE,
    Pieces,
    around,
    check_share_used,
    cut_lines,
    cut_waters,
    locate_in_site,
    site_area,
    steps_beside_boundary,
)
from hanford_pickle.inputs.overlay.features import Features, format_of, open_features
from hanford_pickle.inputs.overlay.rasters import Raster
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.layer_columns import stated_layers
from hanford_pickle.inputs.tables.located import single_points
from hanford_pickle.inputs.tables.reader import read_table
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.table import Table
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import NONE, Mesh

# What a line gives per length and a polygon per area, with the power of length in its total.
_SHARED = {"conductance": 2, "max_rate": 3}
_MOST_SAMPLES = 50  # A raster is read at most this often along one piece of a line.


def read_places(source: Any, key: str, roles: Sequence[Role], mesh: Mesh, origin: Origin) -> Table:
    """A table of places, or a layer as one."""
    if not format_of(source, key, origin):
        table = read_table(source, key, roles, origin)
        _check_measure(table, POINTS)
        return table
    roles = [role for role in roles if role.name not in ("x", "y")]
    features = open_features(source, key, roles, origin, (POINTS, LINES, POLYGONS))
    if features.layer.dimension != POINTS:
        area = site_area(mesh, origin)
        features = features.near(area, 0.01 * np.sqrt(area.area))
    features, table = features.read()
    layers = stated_layers(table)
    if any(role.name == "conductance" for role in roles):
        features.check_overlaps(mesh, "their conductances add up", layers=layers)
    _check_measure(table, features.layer.dimension or POINTS)
    if "conductance" in table and table.spec.nodata is None and table["conductance"].any():
        remedy = "Fill it in, or if they pass no water write " + table.request.example(
            "nodata", "[]"
        )
        why = "with a conductance of 0, which a GIS also writes for no value"
        table.drop(table["conductance"] == 0, why, remedy, most=0)
    if features.layer.dimension == POINTS:
        return _rows_of_points(features, table, mesh)
    return _rows_by_cell(features, table, _cut(features, mesh, area), mesh)


def _check_measure(table: Table, dimension: int) -> None:
    """A conductance or a rate is a point's total, per length of a line or per area of a polygon."""
    for name, power in _SHARED.items():
        if name not in table.factors:  # It states no unit, or a scale overrules that.
            continue
        unit = unit_of(header := table.header(name))
        if unit and unit.length != power - dimension:
            wanted = ("the total", "per length", "per area")[dimension]
            example = ("1/d", "m/d", "m2/d", "m3/d")[power - dimension]
            raise InputError(
                table.sheet.source,
                f'the {name} of a {KINDS[dimension]} is {wanted} ({example}), unlike "{header}"',
                "Correct the values, or if only their name is off, give the factor to the case's "
                "units, as in " + table.request.example("conductance_scale", "1"),
            )


def _rows_of_points(features: Features, table: Table, mesh: Mesh) -> Table:
    xy = single_points(features.layer)
    cells = locate_in_site(mesh, xy, table.request.origin)
    inside = cells != NONE
    columns = {"x": xy[:, 0], "y": xy[:, 1], **table.columns}
    for role, given in features.direct.items():
        # The rows outside the site are left out later, with a warning.
        columns[role.name] = np.full(len(xy), given if isinstance(given, float) else np.nan)
        if inside.any() and not isinstance(given, float):
            with features.raster(role) as raster:
                columns[role.name][inside] = raster.at(
                    xy[inside], np.sqrt(mesh.areas[cells[inside]])
                )
    rows = _as_table(table, np.arange(len(xy)), columns)
    table.keep(inside)  # Only these are held against the site's other levels.
    return rows


def _cut(features: Features, mesh: Mesh, area: Any) -> Pieces:
    layer, key, origin = features.layer, features.request.key, features.request.origin
    shapely, count = geos(), len(layer.shapes)
    if layer.dimension == LINES:
        pieces, whole = cut_lines(mesh, area, layer.shapes), shapely.length(layer.shapes)
    else:
        pieces, whole = cut_waters(mesh, area, layer.shapes), shapely.area(layer.shapes)
    inside = np.bincount(pieces.shapes, pieces.sizes, count)
    features.at_site(inside > 0)
    measure, kept = "length" if layer.dimension == LINES else "area", pieces.sizes.sum()
    cells = counted(len(np.unique(pieces.cells)), "cell")
    origin.readings.append(
        f"{key}: {counted(count, KINDS[layer.dimension or 0])} with {measure} {kept:.7g} in {cells}"
    )
    if (is_cut := inside < 0.99 * whole).any():
        if layer.dimension == LINES and not features.request.spec.clip:
            _check_beside(layer.shapes[is_cut], pieces, features, mesh)
        origin.warn(
            layer.source,
            f"{1 - kept / whole.sum():.1%} of the {measure} of its features at the site lies "
            f"outside the mesh and is left out (id {listing(layer.ids[is_cut].tolist())})",
        )
    return pieces


def _check_beside(lines: Any, pieces: Pieces, features: Features, mesh: Mesh) -> None:
    """A river may flow in and out of the site. One that runs along outside was meant for it."""
    shapely = geos()
    parts = [shapely.get_coordinates(part) for part in single_parts(lines)[0]]
    middles, lengths = steps_beside_boundary(parts, mesh, BESIDE * mesh.extent)
    used = shapely.multilinestrings(pieces.parts)
    shapely.prepare(used)
    is_missed = ~shapely.dwithin(used, shapely.points(middles), lengths / 2)
    remedy = "Move it into the mesh, or give it as a [[boundary]]. To leave that part out, write "
    remedy += features.request.example("clip", "true")
    source, length = features.layer.source, float(pieces.sizes.sum())
    check_share_used(length, middles[is_missed], lengths[is_missed], mesh, source, remedy)


def _rows_by_cell(features: Features, table: Table, pieces: Pieces, mesh: Mesh) -> Table:
    pairs, row_of = np.unique(pieces.shapes * len(mesh) + pieces.cells, return_inverse=True)
    rows, cells = np.divmod(pairs, len(mesh))
    sizes = np.bincount(row_of, pieces.sizes)
    columns = {name: values[rows] for name, values in table.columns.items()}
    for role, given in features.direct.items():
        if isinstance(given, float):
            columns[role.name] = np.full(len(rows), given)
        else:
            with features.raster(role) as raster:
                values = _means(raster, features.layer, pieces, mesh)
            # Summed as differences, so that rounding leaves a flat lake flat.
            columns[role.name] = (
                values[0] + np.bincount(row_of, (values - values[0]) * pieces.sizes) / sizes
            )
    columns |= {name: columns[name] * sizes for name in _SHARED if name in columns}
    if features.layer.dimension == POLYGONS:
        columns["area"] = sizes
    columns["x"], columns["y"] = _places_of_rows(features.layer, pieces, row_of, mesh).T
    if "conductance" not in columns and features.layer.dimension == POLYGONS:
        # A head holds the cells that are mostly within its polygon, and at least one.
        shares, most = sizes / mesh.areas[cells], np.zeros(len(table))
        np.maximum.at(most, rows, shares)
        held = shares >= np.minimum(0.5, most[rows])
        rows, columns = rows[held], {name: values[held] for name, values in columns.items()}
    return _as_table(table, rows, columns)


def _places_of_rows(layer: Layer, pieces: Pieces, row_of: Ints, mesh: Mesh) -> Floats:
    """A place on each row's largest piece, which tells its side of a barrier within the cell."""
    order = np.lexsort((-pieces.sizes, row_of))
    largest = order[np.unique(row_of[order], return_index=True)[1]]
    cells, xy = pieces.cells[largest], pieces.xy[largest]
    if layer.dimension == POLYGONS:
        shapely, parts = geos(), pieces.parts[largest]
        is_aside = ~shapely.intersects_xy(parts, *xy.T)
        xy[is_aside] = shapely.get_coordinates(shapely.point_on_surface(parts[is_aside]))
    return np.where((locate(mesh, xy) == cells)[:, None], xy, mesh.centroids[cells])


def _means(raster: Raster, layer: Layer, pieces: Pieces, mesh: Mesh) -> Floats:
    """The raster's mean over each piece of a polygon, or along each piece of a line."""
    widths = np.sqrt(mesh.areas[pieces.cells])
    if layer.dimension == POLYGONS:
        waters = around(layer.shapes, pieces.xy, widths.max())
        points = geos().point_on_surface(pieces.parts)
        return raster.over(pieces.parts, pieces.xy, widths, (waters, points))
    counts = (
        np.ceil(4 * pieces.sizes / raster.diagonal(pieces.xy)).clip(1, _MOST_SAMPLES).astype(int)
    )
    piece = np.repeat(np.arange(len(counts)), counts)
    shares = (runs(0 * counts, counts) + 0.5) / counts[piece]
    places = geos().line_interpolate_point(pieces.parts[piece], shares, normalized=True)
    return np.bincount(piece, raster.at(geos().get_coordinates(places), widths[piece])) / counts


def _as_table(attributes: Table, rows: Ints, columns: Columns) -> Table:
    """New columns, for rows that come from these of the features."""
    ids = np.asarray(attributes.sheet.lines)[attributes.rows[rows]].tolist()
    sheet = Sheet(attributes.sheet.source, list(columns), list(columns.values()), ids, "feature")
    chosen = {name: column for column, name in enumerate(columns)}
    return Table(
        attributes.request, sheet, chosen, columns, np.arange(len(rows)), dict(attributes.factors)
    )
