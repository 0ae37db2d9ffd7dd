"""Find the cells and edges of a mesh that belong to places on the map.

Every tolerance is a share of a length of the mesh, and of equally near cells or edges the first
is taken, so that no answer depends on the units or the origin.
"""

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import outline_distances, points_in_boxes, segment_distances

# A point outside the mesh still belongs to a cell if it is within both of these shares of the
# cell's size and of the mesh's extent.
HAIR_OF_CELL = 0.1
HAIR_OF_MESH = 0.01
TIE = 1e-6  # Distances that differ by less than this share of a cell or edge are equal.
PAIRS_AT_ONCE = 1_000_000


def locate(mesh: Mesh, xy: ArrayLike) -> Ints:
    """The cell of each point.

    A point on an edge or just outside belongs to the nearest cell. One that is clearly
    outside, or in a hole, gets ``NONE``.
    """
    reach = np.minimum(HAIR_OF_CELL * np.sqrt(mesh.areas), HAIR_OF_MESH * mesh.extent)
    return cells_within(mesh, _as_points(xy), reach)


def cells_within(mesh: Mesh, xy: Floats, reach: Floats) -> Ints:
    """The nearest cell that has each point within its ``reach``, or ``NONE``."""
    low, high = mesh.boxes[0] - reach[:, None], mesh.boxes[1] + reach[:, None]
    points, cells = points_in_boxes(low, high, xy)
    distances = cell_distances(mesh, cells, xy[points])
    distances[distances > reach[cells]] = np.inf
    return _first_nearest(len(xy), points, cells, distances, np.sqrt(mesh.areas))[0]


def cell_distances(mesh: Mesh, cells: Ints, xy: Floats) -> Floats:
    """The distance from each point to its cell; 0 inside it."""
    return mesh.corners.take(cells).measure(outline_distances, mesh.points, xy)


def nearest_of(mesh: Mesh, xy: Floats, candidates: Ints) -> Ints:
    """The nearest of each point's candidate cells, which have shape (points, candidates)."""
    points, cells = np.repeat(np.arange(len(xy)), candidates.shape[1]), candidates.ravel()
    distances = cell_distances(mesh, cells, xy[points])
    return _first_nearest(len(xy), points, cells, distances, np.sqrt(mesh.areas))[0]


def nearest_boundary_edges(mesh: Mesh, xy: ArrayLike) -> tuple[Ints, Floats]:
    """The boundary edge nearest to each point, as an index into ``mesh.edges``, and how far."""
    xy = _as_points(xy)
    start, end = mesh.points[mesh.edges[mesh.boundary_edges].T]
    lengths = mesh.lengths_of(mesh.boundary_edges)

    def measure(places: Floats, points: Ints, edges: Ints) -> tuple[Ints, Floats]:
        gaps = segment_distances(start[edges], end[edges], places[points])
        return _first_nearest(len(places), points, edges, gaps, lengths)

    reach = np.median(lengths)
    low, high = np.minimum(start, end) - 2 * reach, np.maximum(start, end) + 2 * reach
    nearest, distances = measure(xy, *points_in_boxes(low, high, xy))

    # The few points that are far from the boundary are compared with all of it, first by midpoints.
    far, (x, y) = np.flatnonzero(distances > reach), (start + end).T / 2
    for batch in np.array_split(far, 1 + len(far) * len(lengths) // PAIRS_AT_ONCE):
        gaps = np.sqrt((xy[batch, :1] - x) ** 2 + (xy[batch, 1:] - y) ** 2)
        points, edges = np.nonzero(gaps - lengths <= gaps.min(axis=1, keepdims=True))
        nearest[batch], distances[batch] = measure(xy[batch], points, edges)
    return np.where(nearest == NONE, NONE, mesh.boundary_edges[nearest]), distances


def find_edges(mesh: Mesh, pairs: ArrayLike) -> Ints:
    """The index into ``mesh.edges`` of each pair of end points, in either order, or ``NONE``."""
    ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2).T
    low, high = np.minimum(*ends), np.maximum(*ends)
    wanted = low * len(mesh.points) + high
    found = np.minimum(np.searchsorted(mesh.edge_keys, wanted), len(mesh.edges) - 1)
    return np.where((mesh.edge_keys[found] == wanted) & (high < len(mesh.points)), found, NONE)


def connected_parts(mesh: Mesh, closed_edges: ArrayLike = (), joins: ArrayLike = ()) -> Ints:
    """Number the parts between which no water can pass, from 0, and give each cell's.

    Args:
        joins: Further pairs of cells between which it can.
    """
    is_open = mesh.edge_cells[:, 1] != NONE
    is_open[np.asarray(closed_edges, dtype=int)] = False
    pairs = mesh.edge_cells.compress(is_open, axis=0)
    left, right = np.vstack([pairs, np.asarray(joins, dtype=int).reshape(-1, 2)]).T
    return mesh.joined(components(left, right, len(mesh)))


def components(left: Ints, right: Ints, count: int) -> Ints:
    """Number the groups of items that these pairs join, in the order of their first items."""
    root = np.arange(count)
    while len(left):
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(above := root[root], root):
            root = above
        apart = root[left] != root[right]
        left, right = root[left[apart]], root[right[apart]]
    return (np.cumsum(root == np.arange(count)) - 1)[root]


def _as_points(xy: ArrayLike) -> Floats:
    return np.asarray(xy, dtype=float).reshape(-1, 2)


def _first_nearest(
    count: int, points: Ints, items: Ints, distances: Floats, sizes: Floats
) -> tuple[Ints, Floats]:
    """From pairs of a point and an item, each point's first nearest item and its distance."""
    least = np.full(count, np.inf)
    np.fmin.at(least, points, distances)
    tied = np.isfinite(distances) & (distances <= least[points] + TIE * sizes[items])
    first = np.full(count, len(sizes))
    np.minimum.at(first, points[tied], items[tied])
    return np.where(first < len(sizes), first, NONE), least
