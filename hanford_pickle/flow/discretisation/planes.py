"""The head at a well's own place, from a plane through its cell and the cells that touch it."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import ByCell, Floats, Ints
from hanford_pickle.flow.discretisation.sparse import compressed
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.site import Points

AT_CENTRE = 1e-6  # A well within this share of its cell's size from the centre is at the centre.


class Planes:
    """For each well, a plane that has its cell's value at the centre, and fits the neighbours.

    Neighbours beyond a barrier are left out.

    Attributes:
        weights: The map from a value in every cell to the value at each well. It is exact for a
            linear field, and at a centre it gives that cell's value.
        is_off_centre: The wells for which the slope of the plane matters.
    """

    def __init__(self, mesh: Mesh, wells: Points, barriers: Barriers | None = None) -> None:
        self._cells, count = wells.cells, len(wells)
        self._wells, self._neighbours = _touching(mesh, wells.cells)
        if barriers:
            ends = mesh.centres[wells.cells[self._wells]], mesh.centres[self._neighbours]
            is_open = ~barriers.between(*ends, mesh.layer[self._neighbours])
            self._wells, self._neighbours = self._wells[is_open], self._neighbours[is_open]
        self._reach = mesh.centres[self._neighbours] - mesh.centres[wells.cells[self._wells]]
        squares = np.einsum("ij,ij->i", self._reach, self._reach)
        self._shares = 1 / squares / np.bincount(self._wells, 1 / squares)[self._wells]
        weighted = self._shares[:, None] * self._reach
        normal = np.zeros((count, 2, 2))
        np.add.at(normal, self._wells, weighted[:, :, None] * self._reach[:, None])
        # In a strip one cell wide, nothing tells of the slope across it.
        inverse = np.linalg.pinv(normal, rcond=1e-6, hermitian=True) if count else normal
        self._slopes = np.einsum("ijk,ik->ij", inverse[self._wells], weighted)

        offsets = wells.xy - mesh.centres[wells.cells]
        self.is_off_centre = np.hypot(*offsets.T) > AT_CENTRE * np.sqrt(mesh.areas[wells.cells])
        offsets *= self.is_off_centre[:, None]
        pulls = np.einsum("ij,ij->i", self._slopes, offsets[self._wells])
        values = np.append(pulls, 1 - np.bincount(self._wells, pulls, count))
        places = np.append(self._wells, np.arange(count)), np.append(self._neighbours, wells.cells)
        self.weights = csr_array((values, places), shape=(count, len(mesh)))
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
        return np.sqrt(np.bincount(self._wells, self._shares * misses**2, len(self._cells)))

    def touch(self, cells: Ints) -> Floats:
        """1 for the wells in or beside one of ``cells``, and 0 for the others."""
        beside = np.bincount(self._wells, np.isin(self._neighbours, cells), len(self._cells))
        return ((beside > 0) | np.isin(self._cells, cells)).astype(float)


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
