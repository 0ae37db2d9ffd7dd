"""The Voronoi cells of some points within a rim: each place goes to the nearest that it sees."""

from collections import defaultdict
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.connectivity import NONE, Connectivity
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.mesh.polygons import cross, dents, dot, first_at_same_place, segment_distances
from hanford_pickle.mesh.voronoi.rim import Rim

RIVALS = 32  # The nearest points, among which a piece beyond a gap is shared.
TRIES = 6
SHAKE = 1e-12  # The centres are shaken by this share of the extent.


class MeshingError(ValueError):
    """The cells do not fit the outline near the place that is the argument."""


def triangulate(xy: Floats, around: Floats | None = None) -> tuple[Floats, Ints]:
    """The points and four far ones that close their cells, and the Delaunay triangles of all."""
    around = xy if around is None else around
    low, high = around.min(axis=0), around.max(axis=0)
    far = 3 * ((high - low).max() or 1) * np.array([[-1, -1], [1.1, -1], [1, 1.2], [-1, 1]])
    xy = np.vstack([xy, (low + high) / 2 + far])
    # GEOS stays exact on strong grading, where Qhull does not, and carries each number as a z.
    # Points in a perfect row would give it flat triangles, so it sees their last digits shaken.
    shaken = xy + SHAKE * (high - low).max() * np.random.default_rng(0).uniform(-1, 1, xy.shape)
    numbered = shapely.linestrings(np.column_stack([shaken, np.arange(len(xy))]))
    corners = shapely.get_coordinates(shapely.delaunay_triangles(numbered), include_z=True)
    return xy, corners[:, 2].astype(np.int64).reshape(-1, 4)[:, :3]


def create_cells(seeds: Floats, rim: Rim, tolerance: float) -> Mesh:
    """The cells, with the points as their centres. Corners within the tolerance are one.

    Raises:
        MeshingError: If further points do not make the cells convex and meet edge to edge.
    """
    for _ in range(TRIES):
        cells, strays = _clipped(seeds, rim, tolerance)
        if not len(lonely := _share_out(strays, cells, seeds, rim, tolerance)):
            mesh = _welded(cells, seeds, tolerance)
            if not len(faults := _faults(mesh, rim, tolerance)):
                return mesh
            if not len(strays):
                raise MeshingError(faults[0])
            lonely = strays[np.unique(shapely.STRtree(strays).nearest(shapely.points(faults)))]
        further = shapely.get_coordinates(shapely.point_on_surface(lonely))
        seeds = np.vstack([seeds, further])
    raise MeshingError(seeds[-1])


def _whole_cells(seeds: Floats, rim: Rim) -> Any:
    xy, triangles = triangulate(seeds, rim.xy)
    first = xy[triangles[:, 0]]
    b, c = xy[triangles[:, 1]] - first, xy[triangles[:, 2]] - first
    turned = dot(b, b)[:, None] * c - dot(c, c)[:, None] * b
    circumcentres = first + turned[:, ::-1] * [1, -1] / (2 * cross(b, c))[:, None]
    owners, corners = triangles.ravel(), np.repeat(circumcentres, 3, axis=0)
    is_real = owners < len(seeds)
    # The hull puts the corners in order, even where rounding has swapped two that coincide.
    order = np.argsort(owners[is_real], kind="stable")
    lines = shapely.linestrings(corners[is_real][order], indices=owners[is_real][order])
    return shapely.convex_hull(lines)


def _clipped(seeds: Floats, rim: Rim, tolerance: float) -> tuple[Any, Any]:
    """The part of each cell that has its point, and the parts that lie beyond a gap."""
    cells = _whole_cells(seeds, rim)
    cut = np.flatnonzero(~shapely.contains_properly(rim.polygon, cells))
    pieces, owners = shapely.get_parts(
        shapely.intersection(cells[cut], rim.polygon), return_index=True
    )
    has_area = shapely.area(pieces) > 0
    pieces, owners = pieces[has_area], cut[owners[has_area]]
    order = np.lexsort((shapely.distance(pieces, shapely.points(seeds[owners])), owners))
    own = order[np.unique(owners[order], return_index=True)[1]]
    cells[owners[own]] = pieces[own]
    strays = np.delete(pieces, own)
    return cells, strays[shapely.area(strays) > tolerance * shapely.length(strays) / 100]


def _share_out(strays: Any, cells: Any, seeds: Floats, rim: Rim, tolerance: float) -> Any:
    """Give each stray part to the points that it sees. Returns those that see none."""
    gains, lonely, tree = defaultdict(list), [], KDTree(seeds)
    for stray in strays:
        middle = shapely.get_coordinates(stray.point_on_surface())[0]
        rivals = np.atleast_1d(tree.query(middle, min(RIVALS, len(seeds)))[1])
        sights = shapely.linestrings(np.stack(np.broadcast_arrays(middle, seeds[rivals]), axis=1))
        rivals = rivals[shapely.covers(rim.polygon, sights)]
        if not len(rivals):
            lonely.append(stray)
        for rival in rivals:
            share = shapely.get_coordinates(stray)[:-1]
            for other in rivals[rivals != rival]:
                if not len(share := _nearer_part(share, seeds[rival], seeds[other])):
                    break
            else:
                gains[rival].append(share)
    for cell, shares in gains.items():
        corners = np.vstack([shapely.get_coordinates(cells[cell]), *shares])
        cells[cell] = _hull(corners, tolerance)
    return np.array(lonely, dtype=object)


def _hull(xy: Floats, tolerance: float) -> Any:
    """The convex hull, without the corners that only rounding keeps off a straight side."""
    ring = shapely.get_coordinates(shapely.linestrings(xy).convex_hull)[:-1]
    while True:
        bulges = segment_distances(np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0), ring)
        if len(ring) == 3 or bulges.min() > tolerance:
            return shapely.polygons(ring)
        ring = np.delete(ring, bulges.argmin(), axis=0)


def _nearer_part(corners: Floats, one: Floats, other: Floats) -> Floats:
    """The part of a convex polygon that is nearer to one point than to the other."""
    beyond = (corners - (one + other) / 2) @ (other - one)
    if (is_in := beyond < 0).all() or not is_in.any():
        return corners[is_in]
    crosses = is_in != np.roll(is_in, -1)
    shares = beyond / np.where(crosses, beyond - np.roll(beyond, -1), 1)
    cuts = corners + shares[:, None] * (np.roll(corners, -1, axis=0) - corners)
    return np.stack([corners, cuts], axis=1)[np.column_stack([is_in, crosses])]


def _welded(cells: Any, seeds: Floats, tolerance: float) -> Mesh:
    rings = shapely.get_exterior_ring(shapely.orient_polygons(cells))
    xy, owners = shapely.get_coordinates(rings, return_index=True)
    twins = first_at_same_place(xy, tolerance)
    is_corner = np.append((owners[1:] == owners[:-1]) & (twins[1:] != twins[:-1]), False)
    used, indices = np.unique(twins[is_corner], return_inverse=True)
    counts = np.bincount(owners[is_corner], minlength=len(seeds))
    if counts.min() < 3:
        raise MeshingError(seeds[counts.argmin()])
    return Mesh(xy[used], Connectivity.from_counts(counts, indices), own_centres=seeds)


def _faults(mesh: Mesh, rim: Rim, tolerance: float) -> Floats:
    """The places of dented cells, and of edges that have one cell but are not on the rim."""
    is_dented = mesh.corners.measure(dents, mesh.points) > 10 * tolerance
    middles = mesh.midpoints_of(mesh.edge_cells[:, 1] == NONE)
    on_rim = rim.tree.query(shapely.points(middles), "dwithin", 10 * tolerance)[0]
    return np.vstack([mesh.centres[is_dented], np.delete(middles, on_rim, axis=0)])
