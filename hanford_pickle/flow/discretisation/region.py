"""Some of a mesh's cells, with those around them."""

from typing import TypeVar

import numpy as np

from hanford_pickle.arrays import ByCell, Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE, Mesh

Values = TypeVar("Values", Floats, Floats | float, Ints, Mask)


class Region:
    """Arrays on a region have a row for each of ``cells``: its own, and then its ghosts.

    Sums over the mesh take the first ``owned`` rows. A `Partition` is one region for each rank.

    Args:
        size: How many cells the mesh has.
    """

    def __init__(self, cells: Ints, owned: int, size: int) -> None:
        self.cells, self.owned = cells, owned
        self._rows = np.full(size + 1, NONE, dtype=np.int32)  # The last one maps NONE to NONE.
        self._rows[cells] = np.arange(len(cells))

    def __len__(self) -> int:
        return len(self.cells)

    def rows_of(self, cells: Ints) -> Ints:
        """The row of each cell, or ``NONE`` for a cell that is not in the region."""
        return self._rows[cells]

    def owns(self, rows: Ints) -> Mask:
        return (rows != NONE) & (rows < self.owned)

    def owned_among(self, cells: Ints) -> tuple[Ints, Ints]:
        """Which of ``cells`` are the region's own, and their rows."""
        which = np.flatnonzero(self.owns(rows := self.rows_of(cells)))
        return which, rows[which]

    def take(self, whole: Values) -> Values:
        """The rows of an array for the whole mesh. One number stands for all cells."""
        return whole.take(self.cells, axis=0) if isinstance(whole, np.ndarray) else whole

    def sums(self, cells: Ints, values: Floats) -> Floats:
        """The total of ``values`` in each owned row, and 0 in the ghosts."""
        which, rows = self.owned_among(cells)
        return np.bincount(rows, values[which], len(self)).astype(float, copy=False)


class WholeMesh(Region):
    """All cells in input order. It has the methods of a `HeldPart`, but needs no other rank."""

    def __init__(self, size: int) -> None:
        super().__init__(np.arange(size), size, size)

    def take(self, whole: Values) -> Values:
        return whole

    def in_mesh_order(self, rows: Floats) -> Floats:
        return rows

    def by_cell(self, rows: Floats) -> ByCell:
        return rows

    def mean(self, values: Floats) -> float:
        return float(values.mean())

    def largest(self, values: Floats) -> float:
        return float(values.max())

    def any(self, holds: Mask) -> bool:
        return bool(holds.any())

    def with_ghosts(self, owned_values: Floats) -> Floats:
        return owned_values


def region_around(mesh: Mesh, cells: Ints, joins: Ints) -> Region:
    """These cells, and as ghosts the others that share an edge or one of ``joins`` with them."""
    own = np.unique(cells)
    left, right = mesh.sides_among(own)
    beside = np.append(mesh.edge_cells[left != right], joins[np.isin(joins, own).any(axis=1)])
    ghosts = np.setdiff1d(beside, np.append(own, NONE))
    return Region(np.append(own, ghosts), len(own), len(mesh))
