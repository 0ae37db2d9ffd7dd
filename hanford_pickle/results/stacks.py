"""The cells of a layered result. They are the site's, without its bores and lakes."""

from copy import copy

import numpy as np

from hanford_pickle.arrays import Columns, Ints, Mask
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.mesh import Mesh

LAYER_COLUMNS = ("layer", "plan_cell")


def cell_count(mesh: Mesh) -> int:
    """The cells of all layers. Every part of a split mesh has all the nodes."""
    return mesh.total - (len(mesh.stack.node_cells) if mesh.stack else 0)


def without_nodes(mesh: Mesh) -> Mesh:
    """A single layer needs no stack once its lakes are gone."""
    if mesh.stack is None:
        return mesh
    cells = mesh.take(np.arange(count)) if (count := cell_count(mesh)) < len(mesh) else mesh
    return cells if len(mesh.stack.names) > 1 else unstacked(cells)


def unstacked(mesh: Mesh) -> Mesh:
    plain = copy(mesh)
    vars(plain).update(stack=None)
    return plain


def plan_of(mesh: Mesh) -> tuple[Mesh, Ints]:
    """The mesh that the layers share, and the place in it of each of their cells."""
    if mesh.stack is None:
        return mesh, np.arange(len(mesh))
    _, highest, places = np.unique(mesh.stack.plan, return_index=True, return_inverse=True)
    plan = unstacked(mesh.take(highest))
    if np.ptp(mesh.stack.layer[highest]):  # Each layer has brought its own copy of the points.
        points, merged = np.unique(plan.points, axis=0, return_inverse=True)
        corners = Connectivity(plan.corners.offsets, merged.ravel()[plan.corners.indices])
        plan = Mesh(points, corners, None, None, plan.own_centres, plan.has_circumcentres)
    return plan, places


def layer_columns(mesh: Mesh, refine: int = 0) -> Columns:
    """Each cell's layer, from 1, and its number in the mesh that the layers share.

    Args:
        refine: How many refinements to undo. A layer has an input cell whole or not at all.
    """
    if mesh.stack is None:
        return {}
    layer, plan = mesh.stack.layer[:: 4**refine], mesh.stack.plan[:: 4**refine]
    return dict(zip(LAYER_COLUMNS, (layer + np.int64(1), plan // 4**refine), strict=True))


def is_open_to(table: Columns, layer: int) -> Mask:
    """Which rows of a table are in this layer, from 1, or are wells that reach through it."""
    return (table["layer"] <= layer) & (layer <= table.get("lowest_layer", table["layer"]))
