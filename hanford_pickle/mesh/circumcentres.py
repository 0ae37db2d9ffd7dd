"""Centres for triangles, between which two-point fluxes are right.

The line between two circumcentres crosses the common edge at a right angle. That between two
centroids need not: on squares that are cut along a diagonal, it gives heads that are wrong by half.
"""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import cross, dot, sides

# Both halves of a rectangle have their circumcentres at its middle. Each centre therefore stays
# this share of its triangle's height inside, which costs a flux error of about the same size.
INSET = 1e-3
# A mesh's flux error is at least its bias, so one that draws no warning keeps its centroids.
LARGE_BIAS = 0.03
SAMPLED_EDGES = 50_000  # They give the bias of a larger mesh to about 0.002.


def with_best_centres(mesh: Mesh) -> Mesh:
    """The mesh with `circumcentres`, if its centroids are badly placed and those are better.

    Centres that were given stay. They may be these very ones, as in a result's own mesh.
    """
    if mesh.has_polygons or not (mesh.corners.counts == 3).any():
        return mesh
    plain = mesh if mesh.own_centres is None else replace(mesh, own_centres=None)
    if (bias := flux_bias(plain)) < LARGE_BIAS:
        return mesh
    other = with_circumcentres(mesh)
    is_allowed = mesh is plain or np.abs(other.centres - mesh.centres).max() < 1e-9 * mesh.extent
    return other if is_allowed and flux_bias(other) < bias else mesh


def with_circumcentres(mesh: Mesh) -> Mesh:
    return replace(mesh, own_centres=circumcentres(mesh), has_circumcentres=True)


def circumcentres(mesh: Mesh) -> Floats:
    """Each triangle's circumcentre, kept inside an obtuse one, and each other cell's centroid."""
    centres, triangles = mesh.centroids.copy(), np.flatnonzero(mesh.corners.counts == 3)
    corners = mesh.points[mesh.corners.take(triangles).indices.reshape(-1, 3)]
    longest = dot(along := sides(corners), along).argmax(axis=1)
    start, end, apex = (corners[np.arange(len(corners)), (longest + k) % 3] for k in range(3))
    base, twice_area = end - start, cross(end - start, apex - start)
    # In lengths of the longest side, the circumcentre is half the cotangent of the apex's angle
    # above that side's middle.
    rise = dot(start - apex, end - apex) / (2 * twice_area)
    rise = np.maximum(rise, INSET * twice_area / dot(base, base))
    centres[triangles] = start + base / 2 + rise[:, None] * base[:, ::-1] * [-1, 1]
    return centres


def flux_bias(mesh: Mesh) -> float:
    """The relative error of the mean discharge under a uniform gradient, in the worst direction."""
    inner = np.flatnonzero(mesh.edge_cells[:, 1] != NONE)
    edges = inner
    if len(inner) > SAMPLED_EDGES:
        edges = np.random.default_rng(0).choice(inner, SAMPLED_EDGES)
    cells = mesh.edge_cells[edges]
    links = mesh.centres[cells[:, 1]] - mesh.centres[cells[:, 0]]
    # Under a gradient g, a link passes the flux t (link · g), and should pass (normal · g).
    misses = links / mesh.resistances_of(edges).sum(axis=1, keepdims=True) - mesh.normals_of(edges)
    total = links.T @ misses * len(inner) / max(len(edges), 1)
    return float(np.linalg.norm(total, 2) / mesh.areas.sum())
