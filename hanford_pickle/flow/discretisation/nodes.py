"""The places at which an estimator holds its fields: the cells, or a coarse grid."""

from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.mesh import Mesh

Values = TypeVar("Values", Floats, csr_array)


class Nodes:
    """One node in each cell. `CoarseGrid` has fewer.

    Attributes:
        areas: The part of the mesh that each node stands for.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.points, self.areas = mesh.centres, mesh.areas

    def __len__(self) -> int:
        return len(self.points)

    @property
    def cell_counts(self) -> Floats:
        """How many cells each node stands for; at least 1."""
        return np.ones(len(self))

    def of(self, cells: Ints) -> Ints:
        """The nodes of tested cells, which always have one to themselves."""
        return cells

    def to_cells(self, values: Floats) -> Floats:
        return values

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `to_cells`."""
        return cell_values

    def restrict(self, rows: csr_array) -> csr_array:
        """Rows of weights on the cells, as weights on the nodes."""
        return rows

    def averaged(self, cell_values: Values) -> Values:
        """The mean around each node, of a field or of sparse columns."""
        return cell_values

    def products(self, columns: Floats) -> Floats:
        """The sums over the columns that `cell_squares` needs. Those of two batches add."""
        return np.einsum("ij,ij->i", columns, columns)

    def cell_squares(self, products: Floats) -> Floats:
        """The sum of the squares of the columns in every cell."""
        return products


class CoarseGrid(Nodes):
    """Nodes from which the cells take their values by interpolation.

    Attributes:
        weights: A row for each cell, which sums to 1.
        pattern: The pairs of nodes that the flow ties together.
        spacing: Where the grid is finest.
    """

    def __init__(
        self, mesh: Mesh, points: Floats, weights: csr_array, pattern: Pattern, spacing: float
    ) -> None:
        self.points, self.weights, self.pattern, self.spacing = points, weights, pattern, spacing
        self._cell_areas, self.areas = mesh.areas, weights.T @ mesh.areas

    @cached_property
    def cell_counts(self) -> Floats:
        return np.maximum(self.weights.sum(axis=0), 1.0)

    def of(self, cells: Ints) -> Ints:
        return self.weights.indices[self.weights.indptr[cells]]

    def to_cells(self, values: Floats) -> Floats:
        return self.weights @ values

    def pull_back(self, cell_values: Floats) -> Floats:
        return self.weights.T @ cell_values

    def restrict(self, rows: csr_array) -> csr_array:
        return csr_array(rows @ self.weights)

    def averaged(self, cell_values: Values) -> Values:
        if isinstance(cell_values, np.ndarray):
            return self.pull_back(self._cell_areas * cell_values) / self.areas
        totals = self.restrict(csr_array(cell_values.T.multiply(self._cell_areas)))
        return csr_array(totals.multiply(1 / self.areas).T)

    def products(self, columns: Floats) -> Floats:
        columns, first, second = (
            np.ascontiguousarray(columns),
            self.pattern.rows,
            self.pattern.columns,
        )
        runs = blocks(len(first), 1024)  # Short enough to stay in the cache.
        return np.concatenate(
            [np.einsum("ij,ij->i", columns[first[r]], columns[second[r]]) for r in runs]
        )

    def cell_squares(self, products: Floats) -> Floats:
        # Nodes on two sides of a given head cancel between them, so their variances would not do.
        by_cell = self.weights @ self.pattern.matrix(products)
        return np.maximum(self.weights.multiply(by_cell).sum(axis=1), 0.0)
