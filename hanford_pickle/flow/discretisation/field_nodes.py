"""The nodes at which an estimator holds its fields: the cells themselves, or a coarse grid.

The matrix ``P`` interpolates from the nodes to the cells.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import CACHED_ROWS, Floats, Ints, Mask
from hanford_pickle.flow.discretisation.partition import Held, HeldPart
from hanford_pickle.flow.discretisation.region import WholeMesh
from hanford_pickle.flow.discretisation.sparse import Pattern, compressed, from_rows, scaled_rows
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.parallel import blocks, summed
from hanford_pickle.site.prior_grid import bilinear_weights

Values = TypeVar("Values", Floats, csr_array)
# A cell gives each of its nodes at least this weight along each axis, or a node could be left
# without an equation.
LEAST_WEIGHT = 1e-4


class Nodes:
    """The nodes of a field that has one in each cell. A `CoarseGrid` has fewer.

    Values at the nodes are whole on every rank. Values in the cells have the rows of ``held``.

    Attributes:
        held: The cells whose values this rank holds, which are all that its mesh has.
        areas: The part of the mesh that each node stands for.
        cell_counts: How many cells that is; at least 1.
        layers: The layer of each node, from 0, or ``NODE`` for a bore or a lake.
    """

    def __init__(self, mesh: Mesh, held: Held | None = None) -> None:
        self.held = held = WholeMesh(len(mesh)) if held is None else held
        self.points, self.areas = held.take(mesh.centres), held.take(mesh.areas)
        self.cell_counts: Floats = np.ones(len(held))
        self.layers: Ints = mesh.layer[held.cells]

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
        """The sums over the columns that `cell_squares` needs. They can be added over batches."""
        return np.einsum("ij,ij->i", columns, columns)

    def cell_squares(self, products: Floats) -> Floats:
        """The sum of the squares of the columns in each cell."""
        return products


@dataclass(frozen=True, eq=False)
class Patches:
    """Groups of cells that lie between the same four nodes.

    Attributes:
        of_cell: The patch of each cell of this rank's mesh.
        corners: The nodes of each patch, which are at ``points`` in ``layers``.
        spacings: The side of each patch's square, on a grid that has a node at ``origin``.
        is_node: Which patches are a single cell that is a node itself.
        pattern: The pairs of nodes that the flow ties together.
    """

    of_cell: Ints
    corners: Ints
    spacings: Floats
    is_node: Mask
    origin: Floats
    points: Floats
    layers: Ints
    pattern: Pattern

    def shares(self, mesh: Mesh, cells: Ints) -> Floats:
        """The weights of each cell on its four nodes."""
        shares = np.empty((len(cells), 4))
        for run in blocks(len(cells), CACHED_ROWS):
            patches, centres = self.of_cell[cells[run]], mesh.centres.take(cells[run], axis=0)
            places = (centres - self.origin) / self.spacings[patches, None]
            beyond = np.clip(places - np.floor(places), LEAST_WEIGHT, 1 - LEAST_WEIGHT)
            shares[run] = bilinear_weights(beyond)
            shares[run][self.is_node[patches]] = [1.0, 0.0, 0.0, 0.0]
        return shares


class Products:
    """Sums outer products of two sets of four weights into the entries of the coarse pattern.

    Args:
        shares: The first set of each product.
        groups: For each product, the row of ``pairs`` that has the patches of its two sets.
    """

    def __init__(self, patches: Patches, shares: Floats, groups: Ints, pairs: Ints) -> None:
        columns = np.add.outer(4 * groups, np.arange(4), dtype=np.int32)
        self._by_corner = from_rows(shares, columns, 4 * len(pairs))
        first, second = patches.corners[pairs.T]
        self._slots = patches.pattern.slots(first[:, :, None], second[:, None]).reshape(-1, 4)
        self._size = len(patches.pattern.rows)

    def entries(self, seconds: Floats) -> Floats:
        """The sum of the products, given the second set of weights of each."""
        return np.bincount(self._slots.ravel(), (self._by_corner.T @ seconds).ravel(), self._size)

    def seconds(self, entries: Floats) -> Floats:
        """The transpose of `entries`."""
        return self._by_corner @ entries[self._slots]


class CoarseGrid(Nodes):
    """Fewer nodes than cells. Each rank has the rows of ``P`` for its part of the mesh.

    Attributes:
        shares: Those rows, as the weights on the four nodes of each cell's patch.
        within: The products of each owned cell's row with another row of its patch.
        spacing: The distance between nodes where the grid is finest.
    """

    held: HeldPart

    def __init__(self, mesh: Mesh, patches: Patches, held: HeldPart) -> None:
        self._mesh, self.patches, self.held = mesh, patches, held
        self.points, self.layers, self.pattern = patches.points, patches.layers, patches.pattern
        self.spacing = float(patches.spacings.min())
        self.shares, own = patches.shares(mesh, held.cells), patches.of_cell[held.cells]
        self._weights = from_rows(self.shares, patches.corners.take(own, axis=0), len(self))
        each = np.arange(len(patches.corners)).repeat(2).reshape(-1, 2)
        self.within = Products(patches, self.shares[: held.owned], own[: held.owned], each)
        self._cell_areas = held.take(mesh.areas)
        self.areas = self.pull_back(self._cell_areas)
        self.cell_counts = np.maximum(self.pull_back(np.ones(len(held))), 1.0)

    def rows(self, cells: Ints) -> csr_array:
        """The rows of ``P`` for any cells of the mesh."""
        corners = self.patches.corners.take(self.patches.of_cell[cells], axis=0)
        rows = from_rows(self.patches.shares(self._mesh, cells), corners, len(self))
        rows.eliminate_zeros()
        return rows

    def gather_rows(self) -> csr_array:
        """Collective. Rank 0 gets all of ``P``."""
        mesh, patches = self._mesh, self.patches
        shares = mesh.gather(self.held.in_mesh_order(self.shares))
        rows = from_rows(shares, mesh.gather(patches.corners[patches.of_cell]), len(self))
        rows.eliminate_zeros()
        return rows

    def of(self, cells: Ints) -> Ints:
        return self.patches.corners[self.patches.of_cell[cells], 0]

    def restrict(self, rows: csr_array) -> csr_array:
        cells, near = compressed(rows)
        return csr_array(near @ self.rows(cells))

    def to_cells(self, values: Floats) -> Floats:
        return self._weights @ values

    def pull_back(self, cell_values: Floats) -> Floats:
        own = cell_values.copy()
        own[self.held.owned :] = 0.0
        return summed(self.held.comm, self._weights.T @ own)

    def averaged(self, cell_values: Values) -> Values:
        if isinstance(cell_values, np.ndarray):
            return self.pull_back(self._cell_areas * cell_values) / self.areas
        areas = self._cell_areas * (np.arange(len(self.held)) < self.held.owned)
        mine = csr_array(scaled_rows(cell_values, areas).T) @ self._weights
        return scaled_rows(csr_array(self.held.comm.allreduce(mine).T), 1 / self.areas)

    def weighted(self, cell_values: Floats) -> csr_array:
        own = slice(self.held.owned)
        entries = self.within.entries(cell_values[own, None] * self.shares[own])
        return self.pattern.matrix(summed(self.held.comm, entries))

    def products(self, columns: Floats) -> Floats:
        columns = np.ascontiguousarray(columns)
        rows, others = self.pattern.rows, self.pattern.columns
        runs = blocks(len(rows), 1024)  # Short enough to stay in the cache.
        return np.concatenate(
            [np.einsum("ij,ij->i", columns[rows[run]], columns[others[run]]) for run in runs]
        )

    def cell_squares(self, products: Floats) -> Floats:
        # Interpolating the nodes' variances would be wrong at a given head, where the nodes cancel.
        own = np.einsum("ij,ij->i", self.within.seconds(products), self.shares[: self.held.owned])
        return self.held.with_ghosts(np.maximum(own, 0.0))
