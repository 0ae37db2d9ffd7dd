"""The points of which a mesh is the Voronoi diagram, for a file that does not give them."""

from dataclasses import replace

import numpy as np

from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import depths, dot

PULL = 1e-10  # Towards the centroids. It decides only what the edges leave open, as in rectangles.
# Corners that were saved with few digits are off by up to this share of a cell's size.
MISFIT = 1e-3


def with_generating_points(mesh: Mesh) -> Mesh:
    """The mesh with its generating points as centres, if it has none and is a Voronoi diagram.

    The points of two neighbours are mirror images in their common edge. That is two linear
    equations for each edge, which are solved by least squares.
    """
    if mesh.own_centres is not None or not mesh.has_polygons:
        return mesh
    if not len(inner := np.flatnonzero(mesh.edge_cells[:, 1] != NONE)):
        return mesh
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import splu

    pairs, sizes = mesh.edge_cells[inner], np.sqrt(mesh.areas)
    scales = sizes[pairs].mean(axis=1)
    normals = mesh.normals_of(inner) / scales[:, None]  # A short edge says little.
    tangents = normals[:, ::-1] * [-1, 1]
    left, right = (mesh.centroids[cells] - mesh.midpoints_of(inner) for cells in pairs.T)
    misses = np.append(dot(normals, left + right), dot(tangents, left - right))
    scales = np.tile(scales, 2)
    if (np.abs(misses) < 1e-9 * scales).all():
        return mesh

    values = np.block([[normals, normals], [tangents, -tangents]])
    columns = np.tile((2 * pairs[:, :, None] + [0, 1]).reshape(-1, 4), (2, 1))
    starts, shape = np.arange(0, values.size + 1, 4), (len(values), 2 * len(mesh))
    mirror = csr_array((values.ravel(), columns.ravel(), starts), shape=shape)
    normal = (mirror.T @ mirror + PULL * eye_array(2 * len(mesh))).tocsc()
    factor = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    shifts = factor.solve(-(mirror.T @ misses))
    centres = mesh.centroids + shifts.reshape(-1, 2)
    is_mirrored = (np.abs(misses + mirror @ shifts) < MISFIT * scales).all()
    is_inside = (mesh.corners.measure(depths, mesh.points, centres) > -MISFIT * sizes).all()
    is_apart = np.hypot(*np.diff(centres[pairs], axis=1)[:, 0].T) > MISFIT * sizes[pairs].min(
        axis=1
    )
    is_voronoi = is_mirrored and is_inside and is_apart.all()
    return replace(mesh, own_centres=centres) if is_voronoi else mesh
