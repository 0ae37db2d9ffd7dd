"""The area of a site, and how much of each line and polygon falls to each of its cells."""

from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import (
    LINES,
    POLYGONS,
    geos,
    keep_dimension,
    segments,
    single_parts,
)
from hanford_pickle.inputs.origin import Origin, point
from hanford_pickle.mesh.locate import cells_within, locate, nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.pixels import Regions, between_cuts
from hanford_pickle.mesh.polygons import cross
from hanford_pickle.mesh.polyline import Polyline

GRAZING = 0.1  # A line runs along the edge if it strays by less than this share of its length,
FARTHEST_STRAY = 0.01  # and by less than this share of the site's width.
BESIDE = 0.05  # A river within this share of the mesh's extent may be meant to be inside.
_LEAST_FOLLOWED = 0.9  # The rounding of a line's ends never loses more than a tenth of it.
_LEAVING = 0.5  # A line leaves the boundary at an angle with this sine, 30°.
_NEIGHBOURS = 6  # The squares nearest to a place, among which it looks for one on its side.
_MOST_VERTICES = 200  # A polygon with more vertices is halved before it is cut with cells.


class Pieces(NamedTuple):
    """Parts of shapes that each lie in one cell: their lengths or areas, middles and forms."""

    shapes: Ints
    cells: Ints
    sizes: Floats
    xy: Floats
    parts: Any


def covered_area(mesh: Mesh) -> Any:
    """The cells as one Shapely geometry."""
    shapely = geos()
    edges = shapely.linestrings(mesh.points[mesh.edges[mesh.boundary_edges]])
    faces = shapely.get_parts(shapely.polygonize(edges))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    # A point on an edge between two cells could be rounded out of both.
    is_meshed = cells_within(mesh, inner, 1e-6 * np.sqrt(mesh.areas)) != NONE
    return shapely.multipolygons(shapely.simplify(faces[is_meshed], 0))


def site_area(mesh: Mesh, origin: Origin) -> Any:
    """The outline, if the mesh was made from one. Totals over it do not depend on the cells."""
    area = covered_area(mesh) if origin.area is None else origin.area
    geos().prepare(area)
    return area


def cut_lines(mesh: Mesh, area: Any, shapes: Any) -> Pieces:
    """The pieces of lines within the area, and of those that stray a little along its edge."""
    shapely = geos()
    start, end, owners = segments(_lines_within(area, shapes, 1e-9 * mesh.extent))
    along = end - start
    lines = shapely.linestrings(np.stack([start, end], axis=1))
    line, cell = shapely.STRtree(_cell_polygons(mesh)).query(lines, "intersects")
    corners = mesh.corners.take(cell)
    line, at = line[corners.owners], mesh.points[corners.indices]
    side, offset = mesh.points[corners.following] - at, at - start[line]
    with np.errstate(divide="ignore", invalid="ignore"):
        cuts, on_side = (cross(offset, v) / cross(along[line], side) for v in (side, along[line]))
    crosses = np.abs(on_side - 0.5) <= 0.5 + 1e-9
    # What lies beside the cells is cut too, so that it goes to those that it passes.
    steps = np.ceil(np.hypot(*along.T) / np.median(mesh.lengths_of(mesh.boundary_edges)) * 2)
    evenly = np.repeat(np.arange(len(start)), steps.astype(int))
    shares = (np.arange(len(evenly)) - np.searchsorted(evenly, evenly)) / steps[evenly]
    line, first, last = between_cuts(
        np.append(line[crosses], evenly),
        np.append(cuts[crosses], shares),
        len(start),
    )
    xy = start[line] + ((first + last) / 2)[:, None] * along[line]
    lengths = (last - first) * np.hypot(*along[line].T)
    cells = nearest_cells(mesh, xy)
    # A line through a corner leaves a crumb in the cells that it only touches.
    kept = lengths > 1e-7 * np.sqrt(mesh.areas[cells])
    ends = start[line, None] + np.column_stack([first, last])[:, :, None] * along[line, None]
    parts = shapely.linestrings(ends[kept])
    return Pieces(owners[line][kept], cells[kept], lengths[kept], xy[kept], parts)


def locate_in_site(mesh: Mesh, xy: Floats, origin: Origin) -> Ints:
    """Like `locate`, but a place between the cells and their outline goes to the nearest.

    Where the outline parts a place from its square's centre, it goes to a square on its own side.
    """
    cells = locate(mesh, xy)
    if origin.area is not None:
        beside = np.flatnonzero(cells == NONE)
        beside = beside[geos().dwithin(origin.area, geos().points(xy[beside]), 1e-6 * mesh.extent)]
        cells[beside] = nearest_cells(mesh, xy[beside])
        if mesh.is_plain and len(mesh) > 1:
            geos().prepare(origin.area)
            rows = np.flatnonzero(geos().contains_xy(origin.area, *xy.T))
            cells[rows] = _cells_in_sight(mesh, origin.area, xy[rows], cells[rows])
    return cells


def _cells_in_sight(mesh: Mesh, area: Any, xy: Floats, cells: Ints) -> Ints:
    """These cells, or for a place that cannot see its cell's centre, the nearest that it sees."""
    from scipy.spatial import KDTree

    def sees(places: Floats, targets: Ints) -> Mask:
        ends = np.broadcast_arrays(places, mesh.centres[targets])
        return geos().covers(area, geos().linestrings(np.stack(ends, axis=-2)))

    if len(rows := np.flatnonzero(~sees(xy, cells))):
        count = np.arange(min(_NEIGHBOURS, len(mesh))) + 1
        near = KDTree(mesh.centres, balanced_tree=False).query(xy[rows], count)[1]
        seen = sees(xy[rows, None], near)
        first = near[np.arange(len(rows)), seen.argmax(axis=1)]
        cells[rows] = np.where(seen.any(axis=1), first, cells[rows])
    return cells


def nearest_cells(mesh: Mesh, xy: Floats) -> Ints:
    cells = locate(mesh, xy)
    if (outside := cells == NONE).any():
        cells[outside] = mesh.edge_cells[nearest_boundary_edges(mesh, xy[outside])[0], 0]
    return cells


def cut_polygons(mesh: Mesh, shapes: Any) -> Pieces:
    """The parts of polygons in each cell. Their middles are those of the cells."""
    shapely = geos()
    parts, owners = _small_parts(shapes)
    polygons = _cell_polygons(mesh)
    shapely.prepare(parts)
    part, cells = shapely.STRtree(polygons).query(parts, "intersects")
    areas, is_cut = mesh.areas[cells], ~shapely.contains_properly(parts[part], polygons[cells])
    pieces = polygons[cells]
    pieces[is_cut] = shapely.intersection(parts[part[is_cut]], pieces[is_cut])
    areas[is_cut] = shapely.area(pieces[is_cut])
    kept = areas > 1e-7 * mesh.areas[cells]
    cells = cells[kept]
    return Pieces(owners[part[kept]], cells, areas[kept], mesh.centroids[cells], pieces[kept])


def cut_waters(mesh: Mesh, area: Any, shapes: Any) -> Pieces:
    """Like `cut_polygons`, but all that a polygon has within the area falls to some cell."""
    shapely, within = geos(), polygons_within(area, shapes)
    pieces, whole = cut_polygons(mesh, within), shapely.area(within)
    meshed = np.bincount(pieces.shapes, pieces.sizes, len(shapes))
    # What the steps of the mesh's edge cut off is shared among the other cells, if there are any.
    pieces = pieces._replace(sizes=pieces.sizes * whole[pieces.shapes] / meshed[pieces.shapes])
    if not len(beside := np.flatnonzero((meshed == 0) & (whole > 1e-7 * mesh.areas.max()))):
        return pieces
    xy = shapely.get_coordinates(shapely.point_on_surface(within[beside]))
    more = Pieces(beside, nearest_cells(mesh, xy), whole[beside], xy, within[beside])
    return Pieces(*map(np.concatenate, zip(pieces, more, strict=True)))  # type: ignore[arg-type]


def as_regions(shapes: Any) -> tuple[Floats, Regions]:
    """The corners of polygons, and their edges."""
    shapely = geos()
    parts, owners = single_parts(shapes)
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    sides = np.column_stack([owners[part[ring[starts]]], np.full(len(starts), NONE)])
    return xy, Regions(np.column_stack([starts, starts + 1]), sides, len(shapes))


def polygons_within(area: Any, shapes: Any) -> Any:
    shapely = geos()
    clipped = shapes.copy()
    is_cut = ~shapely.covers(area, shapes)
    clipped[is_cut] = shapely.intersection(shapes[is_cut], area)
    return keep_dimension(clipped, POLYGONS)


def around(shapes: Any, xy: Floats, reach: float) -> Any:
    """What polygons have in a box round some places. A sea may be far larger than the site."""
    return polygons_within(geos().box(*xy.min(axis=0) - reach, *xy.max(axis=0) + reach), shapes)


def _lines_within(area: Any, shapes: Any, hair: float) -> Any:
    shapely = geos()
    area = shapely.buffer(area, hair, join_style="mitre")
    shapely.prepare(area)
    clipped = shapes.copy()
    for row in np.flatnonzero(~shapely.covers(area, shapes)):
        inside, beyond = (
            shapely.intersection(shapes[row], area),
            shapely.difference(shapes[row], area),
        )
        strays = single_parts(shapely.line_merge(beyond))[0]
        grazing = [line for line in strays if _grazes(line, area)]
        clipped[row] = shapely.GeometryCollection([inside, *grazing])
    return keep_dimension(clipped, LINES)


def _grazes(line: Any, area: Any) -> bool:
    shapely = geos()
    reach = min(GRAZING * line.length, FARTHEST_STRAY * np.sqrt(area.area))
    places = shapely.line_interpolate_point(line, np.linspace(0, 1, 33), normalized=True)
    return bool(shapely.dwithin(area, places, reach).all())


def _cell_polygons(mesh: Mesh) -> Any:
    shapely, corners = geos(), mesh.corners
    return shapely.polygons(
        shapely.linearrings(mesh.points[corners.indices], indices=corners.owners)
    )


def _small_parts(shapes: Any) -> tuple[Any, Ints]:
    """Halve intricate polygons, since cutting one costs as much as it has vertices."""
    shapely = geos()
    parts, owners = single_parts(shapes)
    for _ in range(24):
        if not (is_large := shapely.get_num_coordinates(parts) > _MOST_VERTICES).any():
            break
        lower = shapely.bounds(parts[is_large])
        upper, rows = lower.copy(), np.arange(len(lower))
        axis = (lower[:, 2:] - lower[:, :2]).argmax(axis=1)
        lower[rows, axis + 2] = upper[rows, axis] = (lower[rows, axis] + lower[rows, axis + 2]) / 2
        boxes = shapely.box(*np.vstack([lower, upper]).T)
        halves, whole = single_parts(shapely.intersection(np.tile(parts[is_large], 2), boxes))
        parts = np.append(parts[~is_large], halves)
        owners = np.append(owners[~is_large], np.tile(owners[is_large], 2)[whole])
    is_polygon = shapely.get_dimensions(parts) == POLYGONS
    return parts[is_polygon], owners[is_polygon]


def steps_beside_boundary(lines: list[Floats], mesh: Mesh, reach: float) -> tuple[Floats, Floats]:
    """The middles and the lengths of the steps along some lines that run beside the boundary.

    A line that goes on beyond a corner, or leads away from the boundary, has left it.

    Args:
        reach: How far from the boundary a line may still be meant for it.
    """
    parts = [*map(Polyline, lines)]
    if not (total := sum(part.length for part in parts)):
        return np.empty((0, 2)), np.empty(0)
    # Steps of two edges even out a staircase, and a few hundred tell a share well enough.
    step = np.clip(2 * np.median(mesh.lengths_of(mesh.boundary_edges)), total / 300, total / 10)
    places = [
        part.at(np.linspace(0, part.length, int(np.ceil(part.length / step)) + 1)) for part in parts
    ]
    start, end = (np.vstack([xy[part] for xy in places]) for part in (np.s_[:-1], np.s_[1:]))
    middles, lengths = (start + end) / 2, np.hypot(*(end - start).T)
    distances = nearest_boundary_edges(mesh, np.vstack([start, middles, end]))[1].reshape(3, -1)
    is_beside = (distances[1] < reach) & (np.abs(distances[2] - distances[0]) < _LEAVING * lengths)
    return middles[is_beside], lengths[is_beside]


def check_share_used(
    used: float, middles: Floats, lengths: Floats, mesh: Mesh, source: str, remedy: str
) -> None:
    """Refuse a line of which the length ``used`` acts on the aquifer, and these steps miss it."""
    if (share := used / (used + lengths.sum())) < _LEAST_FOLLOWED:
        farthest = nearest_boundary_edges(mesh, middles)[1].max()
        raise InputError(
            source,
            f"the mesh follows only {share:.0%} of the line. The rest lies up to {farthest:.3g} "
            f"from the boundary, first at {point(middles[0])}, and no water would pass there",
            remedy,
        )
