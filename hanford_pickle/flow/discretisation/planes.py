"""The head at a well's own place, from a plane through its cell and the cells that touch it."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import ByCell, Floats, Ints, Mask
from hanford_pickle.flow.discretisation.sparse import compressed, picking
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Points, Site

AT_CENTRE = 1e-6  # A well within this share of its cell's size from the centre is at the centre.


class Planes:
    """For each well, a plane that has its cell's value at the centre, and fits the neighbours.

    Neighbours beyond a barrier are left out. A bore in several layers has the head of its node,
    and the mean slope of the cells to which it is open.

    Attributes:
        weights: The map from a value in every cell to the value at each well. It is exact for a
            linear field, and at a centre it gives that cell's value.
        is_off_centre: The wells for which the slope of the plane matters.
    """

    def __init__(self, site: Site, wells: Points) -> None:
        mesh, screens = site.mesh, open_cells(site, wells.cells).tocoo()
        self._cells, count = screens.col, screens.nnz  # There is a plane in each of these cells.
        shares = 1 / np.bincount(screens.row)[screens.row]
        self._means = csr_array(picking(screens.row, len(wells), shares).T)
        self._wells, self._neighbours = _touching(mesh, self._cells)
        if site.barriers:
            ends = mesh.centres[self._cells[self._wells]], mesh.centres[self._neighbours]
            is_open = ~site.barriers.between(*ends, mesh.layer[self._neighbours])
            self._wells, self._neighbours = self._wells[is_open], self._neighbours[is_open]
        self._reach = mesh.centres[self._neighbours] - mesh.centres[self._cells[self._wells]]
        squares = np.einsum("ij,ij->i", self._reach, self._reach)
        self._shares = 1 / squares / np.bincount(self._wells, 1 / squares)[self._wells]
        weighted = self._shares[:, None] * self._reach
        normal = np.zeros((count, 2, 2))
        np.add.at(normal, self._wells, weighted[:, :, None] * self._reach[:, None])
        # In a strip one cell wide, nothing tells of the slope across it.
        inverse = np.linalg.pinv(normal, rcond=1e-6, hermitian=True) if count else normal
        self._slopes = np.einsum("ijk,ik->ij", inverse[self._wells], weighted)

        offsets = wells.xy[screens.row] - mesh.centres[self._cells]
        is_off_centre = np.hypot(*offsets.T) > AT_CENTRE * np.sqrt(mesh.areas[self._cells])
        self.is_off_centre: Mask = self._means @ is_off_centre > 0
        pulls = np.einsum("ij,ij->i", self._slopes, (offsets * is_off_centre[:, None])[self._wells])
        values = np.append(pulls, -np.bincount(self._wells, pulls, count))
        places = np.append(self._wells, np.arange(count)), np.append(self._neighbours, self._cells)
        rises = self._means @ csr_array((values, places), shape=(count, len(mesh)))
        self.weights: csr_array = picking(wells.cells, len(mesh)) + rises
        self.weights.eliminate_zeros()
        self._near, self._near_weights = compressed(self.weights)

    def read(self, values: ByCell) -> Floats:
        """``weights`` times the values."""
        return self._near_weights @ values[self._near]

    def bends(self, values: ByCell) -> Floats:
        """The rms by which each plane misses the neighbours: what the mesh cannot resolve."""
        rises = values[self._neighbours] - values[self._cells[self._wells]]
        slopes = np.zeros((len(self._cells), 2))
        np.add.at(slopes, self._wells, self._slopes * rises[:, None])
        misses = rises - np.einsum("ij,ij->i", slopes[self._wells], self._reach)
        squares = np.bincount(self._wells, self._shares * misses**2, len(self._cells))
        return self._means @ np.sqrt(squares)

    def touch(self, cells: Ints) -> Floats:
        """1 for the wells in or beside one of ``cells``, and 0 for the others."""
        beside = np.bincount(self._wells, np.isin(self._neighbours, cells), len(self._cells))
        return np.sign(self._means @ ((beside > 0) | np.isin(self._cells, cells)))


def open_cells(site: Site, cells: Ints) -> csr_array:
    """A row for each well in these cells, with a 1 in each cell of a layer to which it is open.

    A lake keeps its own node.
    """
    nodes = site.nodes
    bores = site.node_cells[nodes.owners][is_screen := ~nodes.is_lake_bed]
    wells, links = np.nonzero(cells[:, None] == bores)
    plain = np.setdiff1d(np.arange(len(cells)), wells)
    places = np.append(plain, wells), np.append(cells[plain], nodes.cells[is_screen][links])
    return csr_array((np.ones(len(places[0])), places), shape=(len(cells), len(site.mesh)))


def _touching(mesh: Mesh, cells: Ints) -> tuple[Ints, Ints]:
    """Pairs of an index into ``cells``, and another cell that shares a corner with that one."""
    if not len(cells):
        return cells, cells
    mine, is_used = mesh.corners.take(cells), np.zeros(len(mesh.points), dtype=bool)
    is_used[mine.indices] = True
    places = np.flatnonzero(is_used[mesh.corners.indices])
    owners = np.searchsorted(mesh.corners.offsets, places, side="right") - 1
    near, columns = np.unique(owners, return_inverse=True)
    shape = (len(mesh.points), len(near))
    theirs = csr_array((np.ones(len(places)), (mesh.corners.indices[places], columns)), shape=shape)
    shape = (len(cells), len(mesh.points))
    pairs = (
        csr_array((np.ones(len(mine.indices)), mine.indices, mine.offsets), shape) @ theirs
    ).tocoo()
    own, others = cells[pairs.row], near[pairs.col]
    # A cell with the same centre tells nothing of the slope, and would outweigh all the others.
    is_other = (own != others) & ~mesh.share_a_centre(own, others)
    return pairs.row[is_other], others[is_other]
