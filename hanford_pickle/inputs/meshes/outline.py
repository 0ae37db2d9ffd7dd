"""A mesh from the outline of an aquifer: squares, or with ``finest`` Voronoi cells."""

from typing import Any, NoReturn

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.enclosure import enclosed_area
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.map_keys import OutlineKeys, OutlineLayerKeys
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS, geos, segments, single_parts
from hanford_pickle.inputs.gis.systems import check_mesh_system
from hanford_pickle.inputs.meshes.graded import mesh_graded
from hanford_pickle.inputs.origin import Origin, counted, point
from hanford_pickle.inputs.overlay.area import covered_area
from hanford_pickle.inputs.rules import AmbiguousChoice
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.tables.selection import select_layer
from hanford_pickle.inputs.validation import as_keys, validate
from hanford_pickle.mesh import squares
from hanford_pickle.mesh.locate import connected_parts
from hanford_pickle.mesh.mesh import MAX_CELLS, NONE, Mesh
from hanford_pickle.site.barriers import Barriers

USUAL_CELLS = 10_000
NOTED_AREA = 0.02  # The share by which the mesh's area may differ without a warning.
_BASIN = 0.05  # A part with a smaller share of the area hardly shapes the flow in the rest.


def mesh_outline(case: CaseKeys, origin: Origin, cells: Mesh | None = None) -> Mesh:
    """Mesh the outline, and leave in ``origin.area`` the part of it that the cells stand for."""
    keys = validate(OutlineKeys, case.mesh, origin, "mesh")
    named = {"layer": keys.layer, "where": keys.where, **as_keys(keys.outline)}
    picked = validate(OutlineLayerKeys, named, origin, "mesh.outline")
    layer = _read_outline(picked, origin)
    outline = enclosed_area(layer, keys.holes, origin)
    if origin.crs:
        check_mesh_system(np.reshape(outline.bounds, (2, 2)), origin)
    size = keys.cell_size or float(f"{np.sqrt(outline.area / USUAL_CELLS):.2g}")
    if keys.finest is None:
        _check_count(outline, size, case.refine, origin)
        return _mesh_squares(outline, size, layer, origin)
    size = keys.cell_size or max(size, keys.finest)
    mesh = cells or mesh_graded(outline, size, keys.finest, case, origin)
    origin.area = outline
    origin.readings.append(
        f"mesh: Voronoi cells of size {keys.finest:g} to {size:g} in {layer.source}{layer.remark}; "
        f"their area is {mesh.areas.sum() / outline.area:.2%} of the outline's {outline.area:.7g}"
    )
    return mesh


def _read_outline(keys: OutlineLayerKeys, origin: Origin) -> Layer:
    """Of several layers, those whose lines enclose nothing cannot be meant."""

    def read(layer: str | int | None, origin: Origin) -> Layer:
        picked = keys.model_copy(update={"layer": layer})
        return select_layer(picked, "mesh.outline", origin, (LINES, POLYGONS))

    def encloses(number: int) -> bool:
        layer = read(number, origin.scratch())
        return (
            layer.dimension == POLYGONS
            or geos().build_area(geos().union_all(layer.shapes)).area > 0
        )

    try:
        return read(keys.layer, origin)
    except AmbiguousChoice as error:
        if len(closed := [*filter(encloses, (index + 1 for index in error.found))]) != 1:
            raise
    return read(closed[0], origin)


def _mesh_squares(outline: Any, size: float, layer: Layer, origin: Origin) -> Mesh:
    shapely = geos()
    # The grid is centred on the outline, with cells to spare on all sides.
    low, high = np.reshape(outline.bounds, (2, 2))
    corner = (low + high - np.maximum(np.round((high - low) / size), 1) * size) / 2 - 3 * size
    scaled = shapely.transform(outline, lambda xy: (xy - corner) / size)
    inside, joined = zip(*map(_cells_of_part, single_parts(scaled)[0]), strict=True)
    centred, cells = np.concatenate(inside), np.unique(np.concatenate(joined))
    if not len(cells):
        _refuse_size(size, f"have no centre in the outline, of area {outline.area:.6g}", origin)
    mesh = squares.create_mesh(cells, corner, size)
    meshed = covered_area(mesh)
    origin.area = shapely.intersection(outline, shapely.buffer(meshed, size, join_style="mitre"))
    _check_outline_is_kept(outline, size, origin)
    origin.readings.append(
        f"mesh: squares of side {size:g} in {layer.source}{layer.remark}; their area is "
        f"{meshed.area / outline.area:.1%} of the outline's {outline.area:.7g}"
    )

    notes = []
    if abs(meshed.area / outline.area - 1) > NOTED_AREA:
        notes.append(f"the cells have {meshed.area / outline.area:.1%} of the outline's area")
    if added := len(np.setdiff1d(cells, centred)):
        notes.append(
            f"arms narrower than a cell are joined by {counted(added, 'cell')} "
            f"(area {added * size**2:.6g})"
        )
    if (lost := outline.area - origin.area.area) > 0.01 * size**2:
        notes.append(f"arms and parts narrower than a cell are left out (area {lost:.6g})")
    origin.walls = _find_walls(outline, mesh, np.isin(cells, centred))
    if holes := _lost_holes(outline, meshed, origin.walls):
        notes.append(f"{counted(holes, 'hole')} too small to part two cells cannot be kept")
    if notes:
        origin.warn(layer.source, f"{'; '.join(notes)}. A smaller cell_size follows it better")
    return mesh


def without_cells(mesh: Mesh, adrift: Mask, origin: Origin) -> Mesh:
    """The mesh of an outline without the parts that nothing holds."""
    origin.warn(
        origin.at("mesh"),
        f"{counted(int(adrift.sum()), 'cell')} (area {mesh.areas[adrift].sum():.6g}, the first at "
        f"{point(mesh.centroids[adrift][0])}) cut off from every given head, river and drain are "
        "left out. To keep them, give their part a boundary with a head, leakage or drains",
    )
    kept = mesh.take(np.flatnonzero(~adrift))
    parts = single_parts(origin.area)[0]
    shapely, meshed = geos(), covered_area(kept)
    is_kept = shapely.area(shapely.intersection(parts, meshed)) > 1e-6 * mesh.areas[0]
    origin.area = shapely.multipolygons(parts[is_kept])
    return kept


def _check_count(outline: Any, size: float, refine: int, origin: Origin) -> None:
    # The cells along a long, thin outline are looked at, though few of them are kept.
    cells = max(outline.area / size**2 * 4**refine, outline.length / size)
    if cells > MAX_CELLS or np.ptp(outline.bounds[::2]) / size > squares.ROW / 2:
        raise InputError(
            origin.at("mesh.cell_size"),
            f"a size of {size:g} gives about {cells:,.0f} cells{' once refined' * bool(refine)}, "
            f"more than the limit of {MAX_CELLS:,}",
            f"Give a larger one: {np.sqrt(outline.area / USUAL_CELLS):.3g} gives {USUAL_CELLS:,}",
        )


def _cells_of_part(polygon: Any) -> tuple[Ints, Ints]:
    """The cells whose centres are in a polygon, and those that stand for it."""
    shapely = geos()
    start, end, _ = segments(polygon.boundary)
    inside = squares.cells_inside(start, end)
    shapely.prepare(polygon)

    def is_open(one: Floats, other: Floats) -> Mask:
        return shapely.intersects(polygon, shapely.linestrings(np.stack([one, other], axis=1)))

    return inside, squares.join_fragments(inside, squares.cells_along(start, end), is_open)


def _lost_holes(outline: Any, meshed: Any, walls: Barriers) -> int:
    shapely = geos()

    def holes(area: Any) -> list[Any]:
        return [shapely.Polygon(ring) for part in single_parts(area)[0] for ring in part.interiors]

    if not (wanted := holes(outline)):
        return 0
    kept = shapely.STRtree([*holes(meshed), *shapely.linestrings(walls.segments)]).query(
        wanted, "intersects"
    )[0]
    return len(wanted) - len(np.unique(kept))


def _check_outline_is_kept(outline: Any, size: float, origin: Origin) -> None:
    """Refuse squares that lose much of the area, or that widen a neck between large parts."""
    shapely = geos()
    if (lost := 1 - origin.area.area / outline.area) > _BASIN:
        _refuse_size(
            size, f"would leave out {lost:.0%} of the outline, in its narrow parts", origin
        )
    # A neck half as wide as the square that stands for it would pass twice its water.
    for polygon in single_parts(outline)[0]:
        cores = single_parts(shapely.buffer(polygon, -size / 4))[0]
        if len(basins := cores[shapely.area(cores) > _BASIN * outline.area]) > 1:
            neck = shapely.shortest_line(basins[0], shapely.union_all(basins[1:])).centroid
            fault = f"would pass far too much water through the neck near {point(neck.coords[0])}"
            _refuse_size(size, f"{fault}, which joins two large parts of the outline", origin)


def _refuse_size(size: float, fault: str, origin: Origin) -> NoReturn:
    raise InputError(
        origin.at("mesh.cell_size"),
        f"squares of side {size:g} {fault}",
        f"Give a smaller cell_size, or the key finest = {size / 4:.3g} for cells that follow it",
    )


def _find_walls(outline: Any, mesh: Mesh, is_centred: Mask) -> Barriers:
    """Tight faces between the squares that a dyke or a gap narrower than a cell lies between.

    Args:
        is_centred: The squares whose centres are in the outline. The others only bridge its necks.
    """
    shapely, size = geos(), np.sqrt(mesh.areas[0])
    closed = shapely.buffer(outline, 1e-6 * size, join_style="mitre")
    shapely.prepare(closed)
    edges = np.flatnonzero(mesh.edge_cells[:, 1] != NONE)
    start, end, _ = segments(outline.boundary)
    low = mesh.bounds[0]
    along = squares.cells_along((start - low) / size, (end - low) / size)
    is_near = np.isin(squares.key_of((mesh.centres - low) / size), along)
    edges = edges[is_near[mesh.edge_cells[edges]].any(axis=1)]
    edges = edges[is_centred[mesh.edge_cells[edges]].all(axis=1)]
    links = shapely.linestrings(mesh.centres[mesh.edge_cells[edges]])
    is_cut = ~shapely.covers(closed, links)
    is_cut[is_cut] = ~_ways_round(outline, mesh, edges[is_cut])
    edges, gaps = edges[is_cut], shapely.difference(links[is_cut], closed)
    middles, ends = shapely.get_coordinates(shapely.centroid(gaps)), mesh.edges[edges]
    # A wall follows the dyke within the faces' reach, so that refined cells keep their own side.
    counts = np.bincount(ends.ravel(), minlength=len(mesh.points))
    sums = np.zeros_like(mesh.points)
    np.add.at(sums, ends, middles[:, None])
    is_bend = counts > 1
    is_bend[mesh.edges[mesh.boundary_edges]] = False
    bends = np.where(is_bend[:, None], sums / np.maximum(counts, 1)[:, None], mesh.points)[ends]
    halves = np.stack([bends[:, 0], middles, middles, bends[:, 1]], axis=1).reshape(-1, 2, 2)
    halves = halves[(halves[:, 0] != halves[:, 1]).any(axis=1)]
    return Barriers(("walls of the outline",) * len(halves), halves, np.zeros(len(halves)))


def _ways_round(outline: Any, mesh: Mesh, cut: Ints) -> Mask:
    """Which of the cut edges must stay open, since their polygon would else fall apart."""
    shapely, is_open = geos(), np.zeros(len(cut), dtype=bool)
    if not len(cut):
        return is_open
    pieces, pairs = connected_parts(mesh, cut), mesh.edge_cells[cut]
    centres = shapely.points(mesh.centres[pairs])
    polygons = shapely.STRtree(single_parts(outline)[0]).nearest(centres.ravel()).reshape(-1, 2)
    is_way = (polygons[:, 0] == polygons[:, 1]) & (np.ptp(pieces[pairs], axis=1) > 0)
    # Two centres are joined most directly where the outline joins them within their own squares.
    for row in sorted(np.flatnonzero(is_way), key=lambda row: _is_parted(outline, centres[row])):
        one, other = pieces[pairs[row]]
        is_open[row] = one != other
        pieces[pieces == other] = one
    return is_open


def _is_parted(outline: Any, centres: Any) -> bool:
    shapely = geos()
    both = shapely.LineString(centres)
    nearby = shapely.intersection(outline, shapely.buffer(both, both.length, cap_style="square"))
    return not shapely.covers(single_parts(nearby)[0], shapely.MultiPoint(centres)).any()
