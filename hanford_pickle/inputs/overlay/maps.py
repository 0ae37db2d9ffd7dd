"""A value, or a zone, for each cell from a raster or from a layer of polygons."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import LAYERS, RASTERS, formats_in
from hanford_pickle.inputs.gis.layers import Layer, read_layer
from hanford_pickle.inputs.gis.map_keys import LayerKeys, RasterKeys
from hanford_pickle.inputs.gis.shapes import POLYGONS, geos
from hanford_pickle.inputs.origin import Origin, counted
from hanford_pickle.inputs.overlay.area import cut_polygons, polygons_within, site_area
from hanford_pickle.inputs.overlay.features import format_of, holds_shapes, open_features
from hanford_pickle.inputs.overlay.gaps import check_patches, close_gaps, fill_value
from hanford_pickle.inputs.overlay.rasters import open_raster
from hanford_pickle.inputs.tables.outlying import refuse_wild, strays_of_map
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.validation import as_keys, validate
from hanford_pickle.mesh.mesh import Mesh

_SLIVER = 1e-6  # An overlap of this share of a polygon is the rounding of a shared edge.
_SAME = 0.99  # Two drawings of one polygon share at least this much of their areas.


def read_map(source: Any, key: str, role: Role, mesh: Mesh, origin: Origin) -> Floats | None:
    """The mean over each cell, of T and K as a logarithm; None if the key names no map."""
    if (kind := _kind_of_map(source, key, role, origin)) is None:
        return None
    if kind == "raster":
        with open_raster(source, key, origin, role) as raster:
            return raster.cell_means(mesh)
    keys = as_keys(source)
    fill = validate(RasterKeys, {"file": "", "fill": keys.pop("fill", None)}, origin, key).fill
    features = open_features(keys, key, [role], origin, (POLYGONS,))
    if not isinstance(features.direct.get(role, 0.0), float):
        cause = f"{role.name} cannot be {features.direct[role]} here"
        raise InputError(origin.at(f"{key}.value"), cause, "Give a number or a field")
    area = site_area(mesh, origin)
    features, table = features.near(area).read(is_map=True)
    if role.name in table:
        values = table.logarithms if role.may_be_log else table[role.name] * table.spec.scale
        found = table.doubtable(role.name, values)
        is_wild = strays_of_map(found, role.is_length, role.may_be_log)
        refuse_wild(found, is_wild, "the other polygons")
    else:
        values = np.full(len(table), features.direct[role] * table.spec.scale)
        values = np.log(values) if role.may_be_log else values
    if fill is not None:
        values = np.append(values, fill_value(fill, role, key, origin))
    shapes = _mosaic(features.layer, values, area, origin)
    pieces = cut_polygons(mesh, shapes[: len(values)])
    totals, covered = (
        np.bincount(pieces.cells, pieces.sizes * weights, len(mesh))
        for weights in (values[pieces.shapes], 1)
    )
    means = totals / np.where(covered > 0, covered, np.nan)
    remedy = "Cover the site, or give a value for the rest, as in " + table.request.example(
        "fill", "..."
    )
    if fill is None:
        rest = cut_polygons(mesh, shapes[-1:])
        wanted = covered + np.bincount(rest.cells, rest.sizes, len(mesh))
        shares = covered / np.where(wanted > 0, wanted, 1)
        check_patches(shares, wanted, role, features.layer.source, remedy, origin)
    reach = 1.5 * np.sqrt(mesh.areas) if fill is None else np.full(len(mesh), np.inf)
    return close_gaps(means, mesh.centroids, reach, features.layer.source, remedy, origin)


def read_classes(source: Any, key: str, role: Role, mesh: Mesh, origin: Origin) -> Any:
    """The label of each cell, empty where there is none; None if the key names no map."""
    if (kind := _kind_of_map(source, key, role, origin)) is None:
        return None
    if kind == "raster":
        with open_raster(source, key, origin, role) as raster:
            codes, classes = np.unique(raster.classes_at(mesh.centroids), return_inverse=True)
        return np.array(["" if np.isnan(code) else f"{code:.15g}" for code in codes], object)[
            classes
        ]
    features = open_features(source, key, [role.optional()], origin, (POLYGONS,))
    area = site_area(mesh, origin)
    features, table = features.near(area).read(is_map=True)
    if role.name in table:
        labels = table[role.name]
    else:
        labels = np.array([f"feature {number}" for number in features.layer.ids], object)
    names, classes = np.unique(np.append(labels, ""), return_inverse=True)
    pieces = cut_polygons(mesh, _mosaic(features.layer, labels, area, origin))
    pairs, pair = np.unique(pieces.cells * len(names) + classes[pieces.shapes], return_inverse=True)
    order = np.argsort(np.bincount(pair, pieces.sizes), kind="stable")[::-1]
    cells, largest = np.unique(pairs[order] // len(names), return_index=True)
    chosen = np.full(len(mesh), np.nan)
    chosen[cells] = pairs[order][largest] % len(names)
    everywhere = np.full(len(mesh), np.inf)
    chosen = close_gaps(chosen, mesh.centroids, everywhere, features.layer.source, "", origin)
    return names[chosen.astype(int)]


def _kind_of_map(
    source: Any, key: str, role: Role, origin: Origin
) -> Literal["raster", "polygons"] | None:
    is_raster = means_raster(source, key, role, origin)
    if not is_raster and not holds_shapes(source, key, origin, (POLYGONS,)):
        return None
    origin.need_finer_cells()
    return "raster" if is_raster else "polygons"


def means_raster(source: Any, key: str, role: Role, origin: Origin) -> bool:
    """Whether a key names a raster. An archive may hold one beside a layer of its footprint."""
    keys = as_keys(source)
    if not format_of(source, key, origin):
        return False
    held = formats_in(origin.find(keys["file"], key))
    if held[0] in RASTERS or held[-1] in LAYERS:
        return held[0] in RASTERS
    if keys.keys() & {"layer", "where", "value", role.name}:
        return False
    try:
        layer = read_layer(LayerKeys(file=keys["file"]), key, replace(origin, warnings=[]), ())
    except InputError:
        return True
    return not any(map(role.match, layer.restored_headers([role.name])))


def _mosaic(layer: Layer, values: Any, area: Any, origin: Origin) -> Any:
    """The polygons within the area, with the smaller on top of the larger; then what is left."""
    shapely = geos()
    shapes = polygons_within(area, layer.shapes)
    sizes = shapely.area(layer.shapes)
    rank = np.argsort(np.argsort(sizes, kind="stable"))
    below, above = shapely.STRtree(shapes).query(shapes, "intersects")
    below, above = below[rank[below] > rank[above]], above[rank[below] > rank[above]]
    shared = shapely.area(shapely.intersection(shapes[below], shapes[above]))
    overlaps = shared > _SLIVER * shapely.area(shapes[above])
    mosaic = np.append(shapes, shapely.difference(area, shapely.union_all(shapes)))
    for row in np.unique(below[overlaps]):
        tops = shapely.union_all(shapes[above[overlaps & (below == row)]])
        mosaic[row] = shapely.difference(shapes[row], tops)
    # Of two polygons with one shape, such as those of two years, neither is the more detailed.
    is_same = overlaps & (shared > _SAME * shapely.area(shapes[below]))
    is_same &= np.isclose(sizes[below], sizes[above], rtol=1 - _SAME, atol=0)
    if (is_same := is_same & (values[below] != values[above])).any():
        one, other = np.sort(layer.ids[[below[is_same][0], above[is_same][0]]])
        cause = f"polygons give one area different values, such as id {one} and {other}"
        raise InputError(layer.source, cause, "Choose the ones that are meant with where")
    if overlaps.any():
        first = layer.ids[[below[overlaps][0], above[overlaps][0]]]
        origin.warn(
            layer.source,
            f"polygons overlap in {counted(int(overlaps.sum()), 'pair')}, such as id {first[0]} "
            f"and {first[1]}; the smaller one counts there",
        )
    return mosaic
