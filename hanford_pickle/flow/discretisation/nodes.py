"""The places at which an estimator holds its fields, and the way from them to the cells."""

from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.grid import Held
from hanford_pickle.flow.discretisation.region import WholeMesh
from hanford_pickle.site.mesh import Mesh

Values = TypeVar("Values", Floats, csr_array)


class Nodes:
    """One node in each cell. `CoarseGrid` has fewer.

    Values at the nodes are whole on every rank. Values in the cells have the rows of ``held``.

    Attributes:
        held: The cells of which this rank holds values: all that its mesh has.
        areas: The part of the mesh that each node stands for.
        cell_counts: How many cells that is; at least 1.
    """

    def __init__(self, mesh: Mesh, held: Held | None = None) -> None:
        self.held = held = WholeMesh(len(mesh)) if held is None else held
        self.points, self.areas = held.take(mesh.centres), held.take(mesh.areas)
        self.cell_counts: Floats = np.ones(len(held))

    def __len__(self) -> int:
        return len(self.points)

    def of(self, cells: Ints) -> Ints:
        """The nodes of tested cells, which always have one to themselves."""
        return self.held.rows_of(cells)

    def restrict(self, rows: csr_array) -> csr_array:
        """Rows of weights on any cells of the mesh, as weights on the nodes."""
        return rows

    def to_cells(self, values: Floats) -> Floats:
        return values

    def to_mesh(self, values: Floats) -> Floats:
        """`to_cells`, in the order of the mesh."""
        return self.held.in_mesh_order(self.to_cells(values))

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `to_cells`. Collective."""
        return cell_values

    def averaged(self, cell_values: Values) -> Values:
        """The mean around each node, of a field or of sparse columns. Collective."""
        return cell_values

    def weighted(self, cell_values: Floats) -> csr_array:
        """The matrix of `to_cells`, then a product with these, and `pull_back`. Collective."""
        return csr_array(diags_array(cell_values))

    def products(self, columns: Floats) -> Floats:
        """The sums over the columns that `cell_squares` needs. Those of two batches add."""
        return np.einsum("ij,ij->i", columns, columns)

    def cell_squares(self, products: Floats) -> Floats:
        """The sum of the squares of the columns in each cell."""
        return products
