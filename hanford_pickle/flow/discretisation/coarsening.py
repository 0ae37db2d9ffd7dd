"""Laying a coarse grid over any mesh. It is finer at the wells where the prior grids are.

A cell takes its value from the four nodes around it. Cells that no water joins nearby, as across a
narrow outcrop or a barrier, or that lie in different zones, get copies of a node that are free to
differ. A cell is a node itself if it has a test, a fixed head or a river that nearly fixes it, or
is as large as the grid's squares.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, triu

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid, Patches
from hanford_pickle.flow.discretisation.partition import HeldPart
from hanford_pickle.flow.discretisation.sparse import Pattern, from_rows
from hanford_pickle.mesh.locate import components
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.site.prior_grid import CORNERS, MOST_NODES, create_prior_grids
from hanford_pickle.site.site import Site

LARGEST_CELL = 0.5  # A cell that covers more of a square of the grid becomes a node itself.
# A cell whose leakage is over so many times the typical T holds the head more than its links do.
STRONG = 1.0
SQUARES = 2**28  # More than any grid has along a side, so that each square gets its own number.


def create_coarse_grid(
    site: Site, fineness: float = 1.0, transmissivity: float | None = None
) -> CoarseGrid:
    """A grid with the nodes of Bayes' prior grids, or ``fineness`` times as many along a side.

    Collective, for a site that is split.

    Args:
        transmissivity: A typical value, by which the rivers that nearly fix the head are found.
    """
    mesh = site.mesh
    assert isinstance(mesh, MeshPart)
    alone = [site.tests.cells, site.node_cells, *(state.fixed_heads.cells for state in site.states)]
    if transmissivity:
        alone.append(_rims_of_strong_leakage(site, transmissivity))
    patches = _create_patches(site, mesh, fineness, np.concatenate(alone))
    return CoarseGrid(mesh, patches, HeldPart(mesh))


def _rims_of_strong_leakage(site: Site, transmissivity: float) -> Ints:
    """The outer cells of rivers that nearly fix the head, which must be nodes themselves.

    If it were interpolated, such a cell would tie the head of all four nodes around it.
    """
    mesh, is_strong = site.mesh, np.zeros(len(site.mesh), dtype=bool)
    for rows in (state.leakage + state.drains for state in site.states):
        is_strong |= np.bincount(rows.cells, rows.conductance, len(mesh)) > STRONG * transmissivity
    if not is_strong.any():
        return np.empty(0, dtype=int)
    left, right = mesh.sides_among(np.flatnonzero(is_strong))
    pairs = mesh.edge_cells[(left != right) & (mesh.edge_cells[:, 1] != NONE)]
    rims = np.unique(pairs[is_strong[pairs]])
    return rims if len(rims) <= MOST_NODES else rims[:0]  # More would make the grid too large.


def _create_patches(site: Site, mesh: MeshPart, fineness: float, alone: Ints) -> Patches:
    comm = mesh.comm
    origin, depths, spacings = _finest_prior_grids(site)
    spacings /= fineness
    squares = np.floor((mesh.centres - origin) / spacings[:, None]).astype(np.int64)
    is_node = mesh.areas > LARGEST_CELL * spacings**2
    is_node[alone] = True
    # A leaky bed would tie a cell that is a node to all four nodes of the cell below it.
    is_node = mesh.in_columns(is_node)

    # A patch is a cell that is a node, or the cells of one square that water joins within it.
    keys = (depths * SQUARES + squares[:, 0]) * SQUARES + squares[:, 1]
    inner = np.flatnonzero(mesh.edge_cells[:, 1] != NONE)
    left, right = mesh.edge_cells.take(inner, axis=0).T
    may_share = ~(is_node[left] | is_node[right] | np.isin(inner, site.barriers.crossings.edges))
    if site.zones is not None:
        may_share &= site.zones[left] == site.zones[right]
    is_inside = may_share & (keys[left] == keys[right])
    patches = mesh.joined(components(left[is_inside], right[is_inside], len(mesh)))

    # From here on every rank has all patches, with the attributes of one cell of each.
    count = max(comm.allgather(int(patches.max()))) + 1
    members = np.full(count, NONE)
    members[patches] = np.arange(len(mesh))
    here = np.flatnonzero(members != NONE)
    firsts = np.unique(np.concatenate(comm.allgather(here)), return_index=True)[1]
    keys, squares, spacings, is_node, centres, layers = (
        np.concatenate(comm.allgather(values[members[here]]))[firsts]
        for values in (keys, squares, spacings, is_node, mesh.centres, mesh.layer)
    )
    across = np.flatnonzero(~is_inside)
    left, right, may_share = patches[left[across]], patches[right[across]], may_share[across]
    above, below = patches[site.joins].T
    touching = comm.allreduce(_graph(left, right, count) + _graph(above, below, count))
    sharing = comm.allreduce(_graph(left[may_share], right[may_share], count))

    nodes = _join_corners(keys[:, None] + CORNERS @ [SQUARES, 1], sharing, is_node)
    points = np.empty((nodes.max() + 1, 2))
    points[nodes] = origin + spacings[:, None, None] * (squares[:, None] + CORNERS)
    points[nodes[is_node, 0]] = centres[is_node]
    order = np.lexsort(points.T)  # A rank's run of nodes is then a strip with few neighbours.
    points, nodes = points[order], np.argsort(order).astype(np.int32)[nodes]

    by_patch = from_rows(np.ones(nodes.shape), nodes.copy(), len(points))
    pairs = triu(by_patch.T @ (touching + touching.T + eye_array(count)) @ by_patch, k=1)
    pattern = Pattern(np.column_stack(pairs.coords), len(points))
    node_layers = np.empty(len(points), layers.dtype)
    node_layers[nodes] = layers[:, None]
    return Patches(patches, nodes, spacings, is_node, origin, points, node_layers, pattern)


def _finest_prior_grids(site: Site) -> tuple[Floats, Ints, Floats]:
    """A node of all the grids, and the depth and the spacing of the finest one at each cell."""
    (outer, *finer), places = create_prior_grids(site), site.mesh.centres
    depths, spacings = np.zeros(len(places), dtype=int), np.full(len(places), outer.spacing)
    for grid in finer:
        inside = grid.share(places) > 0
        depths[inside], spacings[inside] = grid.depth, grid.spacing
    return outer.origin, depths, spacings


def _join_corners(corners: Ints, neighbours: csr_array, is_node: Mask) -> Ints:
    """The node at each corner of each patch. Neighbours share those that lie in one place."""
    first, second = neighbours.tocoo().coords
    pair, mine, theirs = np.nonzero(corners[first, :, None] == corners[second, None, :])
    alone = np.repeat(4 * np.flatnonzero(is_node), 3)
    ends = (
        np.append(4 * first[pair] + mine, alone),
        np.append(4 * second[pair] + theirs, alone + np.resize([1, 2, 3], len(alone))),
    )
    return components(*ends, corners.size).reshape(-1, 4)


def _graph(first: Ints, second: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
