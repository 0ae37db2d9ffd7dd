"""Square cells of side 1 that stand for a polygon. A cell is a key, as `key_of` gives it."""

from collections.abc import Callable

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.mesh import Mesh

ROW = 2**31  # The key of the cell above is this much greater.


def key_of(xy: Floats) -> Ints:
    """The cell of each place. No coordinate may be negative."""
    column, row = np.floor(xy).astype(np.int64).T
    return row * ROW + column


def corner_of(keys: Ints) -> Floats:
    """The lower left corner of each cell."""
    return np.column_stack([keys % ROW, keys // ROW]).astype(float)


def cells_inside(start: Floats, end: Floats) -> Ints:
    """The cells whose centres lie within the closed rings that these segments form."""
    first, last = np.sort(np.ceil([start[:, 1] - 0.5, end[:, 1] - 0.5]).astype(np.int64), axis=0)
    rows = runs(first, last - first)
    start, along = (np.repeat(v, last - first, axis=0) for v in (start, end - start))
    x = start[:, 0] + (rows + 0.5 - start[:, 1]) / along[:, 1] * along[:, 0]
    enters, leaves = np.sort(rows * ROW + np.ceil(x - 0.5).astype(np.int64)).reshape(-1, 2).T
    return runs(enters, leaves - enters)


def cells_along(start: Floats, end: Floats) -> Ints:
    """Every cell that some segments touch, and a few beside them."""
    counts = np.ceil(2 * np.hypot(*(end - start).T)).astype(np.int64) + 1
    shares = runs(0 * counts, counts) / np.repeat(counts, counts)
    places = np.repeat(start, counts, axis=0) + shares[:, None] * np.repeat(end - start, counts, 0)
    near = [key_of(places + step) for step in ([-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5])]
    return np.unique(near)


def neighbours(keys: Ints) -> tuple[Ints, Ints]:
    """Each pair of sorted cells that share a side, as indices; the second is east or north."""
    wanted = np.append(keys + 1, keys + ROW)
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    exists = keys[found] == wanted
    return np.tile(np.arange(len(keys)), 2)[exists], found[exists]


def join_fragments(inside: Ints, rim: Ints, is_open: Callable[[Floats, Floats], Mask]) -> Ints:
    """Make the cells of one polygon hang together, as the polygon does.

    Fragments are joined along the shortest chains of cells that the polygon passes through. One
    at the end of an arm is left out if it is smaller than its chain.

    Args:
        inside: The cells whose centres it holds.
        rim: The cells along its rings.
        is_open: Whether it reaches each of some sides of cells, given by their two ends.
    """
    from scipy.sparse import csgraph, csr_array

    keys = np.union1d(inside, rim)
    is_inside, (a, b), shape = np.isin(keys, inside), neighbours(keys), (len(keys),) * 2
    within = is_inside[a] & is_inside[b]
    links = csr_array((np.ones(within.sum()), (a[within], b[within])), shape)
    labels = csgraph.connected_components(links, directed=False)[1]
    fragments, sizes = np.unique(labels[is_inside], return_counts=True)
    if len(fragments) <= 1:
        return inside

    a, b = a[~within], b[~within]
    passable = is_open(corner_of(keys[b]), corner_of(keys[a]) + 1)
    a, b = a[passable], b[passable]
    steps = csr_array((np.ones(len(a)), (a, b)), shape)
    sources = np.intersect1d(np.flatnonzero(is_inside), np.append(a, b))
    distance, previous, source = csgraph.dijkstra(
        steps, directed=False, indices=sources, min_only=True, return_predecessors=True
    )
    meets = np.flatnonzero(np.isfinite(distance[a]))
    meets = meets[labels[source[a[meets]]] != labels[source[b[meets]]]]

    # Kruskal's tree of the fragments, with the cells that each of its links takes.
    group = {label: label for label in fragments.tolist()}
    chains: dict[int, dict[int, list[int]]] = {label: {} for label in group}
    for link in meets[np.argsort(distance[a[meets]] + distance[b[meets]], kind="stable")]:
        one, other = labels[source[[a[link], b[link]]]].tolist()
        if (first := _root(group, one)) != (second := _root(group, other)):
            group[first] = second
            chain = _way_back(previous, a[link]) + _way_back(previous, b[link])
            chains[one][other] = chains[other][one] = chain
    _prune(chains, dict(zip(fragments.tolist(), sizes.tolist(), strict=True)))
    added = [cell for links in chains.values() for chain in links.values() for cell in chain]
    return np.union1d(keys[is_inside & np.isin(labels, list(chains))], keys[added])


def _root(group: dict[int, int], label: int) -> int:
    while group[label] != label:
        group[label] = group[group[label]]
        label = group[label]
    return label


def _way_back(previous: Ints, cell: int) -> list[int]:
    way = []
    while previous[cell] >= 0:
        way.append(cell)
        cell = previous[cell]
    return way


def _prune(chains: dict[int, dict[int, list[int]]], sizes: dict[int, int]) -> None:
    waiting = sorted(chains, key=lambda label: -sizes[label])
    while waiting:
        if len(chains.get(leaf := waiting.pop(), ())) == 1:
            ((other, chain),) = chains[leaf].items()
            if sizes[leaf] <= len(chain) and (sizes[leaf] <= sizes[other] or len(chains) > 2):
                del chains[leaf], chains[other][leaf]
                waiting.append(other)


def create_mesh(keys: Ints, origin: Floats, size: float) -> Mesh:
    """The cells as a mesh, row by row from the south-west."""
    corners, cells = np.unique(keys[:, None] + np.array([0, 1, ROW + 1, ROW]), return_inverse=True)
    return Mesh(origin + size * corner_of(corners), cells.reshape(-1, 4))
