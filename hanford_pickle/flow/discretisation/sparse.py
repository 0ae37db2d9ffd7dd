"""Sparse matrices: the pattern of a network, and cheap ways to make and scale rows."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints


def picking(cells: Ints, count: int, weights: ArrayLike = 1.0) -> csr_array:
    """The matrix whose rows take ``weights`` times the value in each of ``cells``."""
    values = np.broadcast_to(weights, len(cells)).astype(float)
    return csr_array((values, cells, np.arange(len(cells) + 1)), shape=(len(cells), count))


def from_rows(values: Floats, columns: Ints, width: int) -> csr_array:
    """The matrix with these values in these columns. Both have one shape: (rows, entries a row)."""
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    return csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def scaled_rows(matrix: csr_array, row_factors: Floats) -> csr_array:
    """A copy with each row multiplied by its factor. The entries keep their order."""
    values = matrix.data * np.repeat(row_factors, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def compressed(rows: csr_array) -> tuple[Ints, csr_array]:
    """The columns that have any entry, and the matrix of those alone."""
    used, columns = np.unique(rows.indices, return_inverse=True)
    return used, csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], len(used)))


class Pattern:
    """Compressed rows with an entry for each node and for each pair of linked nodes.

    Attributes:
        rows: The row of each entry.
        columns: The column of each entry.
        starts: The first entry of each row, and then the number of entries.
        diagonal: The entry of each node with itself.
    """

    def __init__(self, ends: Ints, size: int) -> None:
        ends = ends.astype(np.int64)
        pairs = (ends[:, :, None] * size + ends[:, None, :]).ravel()
        keys, slots = np.unique(np.append(pairs, np.arange(size) * (size + 1)), return_inverse=True)
        self.size, self._keys = size, keys
        self.rows, self.columns = (index.astype(np.int32) for index in np.divmod(keys, size))
        self.starts = np.searchsorted(self.rows, np.arange(size + 1)).astype(np.int32)
        self.diagonal = slots[len(pairs) :]
        self._link_slots = slots[: len(pairs)].astype(np.int32)

    def assembler(self, signs: Floats) -> csr_array:
        """The map from a weight on each link to the entries of the assembled matrix.

        A link adds ``weight × signs[a] × signs[b]`` between its ends a and b.
        """
        values = (signs[:, :, None] * signs[:, None, :]).ravel()
        links = np.repeat(np.arange(len(signs), dtype=np.int32), 4)
        return csr_array((values, (self._link_slots, links)), shape=(len(self.rows), len(signs)))

    def matrix(self, entries: Floats) -> csr_array:
        return csr_array((entries, self.columns, self.starts), shape=(self.size, self.size))

    def entries(self, matrix: csr_array) -> Floats:
        """The entries of a matrix that fits the pattern, with zeros where it has none."""
        given = matrix.tocoo(copy=True)
        given.eliminate_zeros()
        return np.bincount(self.slots(*given.coords), given.data, len(self._keys)).astype(float)

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """The numbers of the entries at these rows and columns."""
        keys = rows.astype(np.int64) * self.size + columns
        slots = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        if (self._keys[slots] != keys).any():
            raise ValueError("The matrix has an entry outside its pattern")
        return slots
