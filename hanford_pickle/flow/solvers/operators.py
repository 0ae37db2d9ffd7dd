"""The residual and its derivatives as distributed PETSc matrices."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.flow.solvers.factor import create_matrix
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.two_levels import TwoLevelSolver


class DistributedMatrix:
    """A PETSc matrix with a column for each cell, whose pattern is set once.

    Attributes:
        rows: This rank's rows, with columns numbered like ``grid.cells``. They multiply a whole
            row-split expansion with no communication.
    """

    def __init__(self, grid: Grid, rows: csr_array) -> None:
        self.rows = rows
        count = rows.shape[0]
        first_row = grid.comm.exscan(count) or 0
        row_numbers = first_row + np.repeat(np.arange(count), np.diff(rows.indptr))
        sizes = (count, None), (grid.owned, grid.size)
        self.petsc = create_matrix(grid.comm, *sizes, row_numbers, grid.numbers[rows.indices])
        self._by_cell, self._by_row = self.petsc.createVecs()
        self.set_entries(rows.data)

    def set_entries(self, entries: Floats) -> None:
        self.rows.data[:] = entries[: self.rows.nnz]
        self.petsc.setValuesCOO(self.rows.data)

    def times(self, field: Floats) -> Floats:
        """This rank's rows of the product with a row-split field."""
        self._by_cell.array[:] = field[: self._by_cell.local_size]
        self.petsc.mult(self._by_cell, self._by_row)
        return self._by_row.array.copy()

    def transposed_times(self, values: Floats) -> Floats:
        """The owned cells of the transposed product."""
        self._by_row.array[:] = values
        self.petsc.multTranspose(self._by_row, self._by_cell)
        return self._by_cell.array.copy()


class FlowOperators:
    """``r``, ``A = ∂r/∂u``, ``B = ∂r/∂y`` and the differences ``D`` on a partitioned mesh."""

    def __init__(self, grid: Grid, network: Network) -> None:
        self.grid = grid
        self.network = network.part(grid.cells, grid.owned)
        self.head, self.log_transmissivity = grid.create_field(), grid.create_field()
        self.head_derivative, self.field_derivative = self._create_square(), self._create_square()
        self.differences = DistributedMatrix(grid, self.network.links.differences(grid.owned))

    def assemble(self, head: Floats, log_transmissivity: Floats) -> Floats:
        """Set both derivatives at the given row-split fields; return the owned residuals."""
        owned = self.grid.owned
        for field, values in ((self.head, head), (self.log_transmissivity, log_transmissivity)):
            field.array[:owned] = values[:owned]
            field.scatter_forward()
        head, log_transmissivity = self.head.array, self.log_transmissivity.array
        entries, right_side = self.network.system(log_transmissivity)
        self.head_derivative.set_entries(entries)
        by_field = self.network.derivative(head, log_transmissivity)
        self.field_derivative.set_entries(self.network.pattern.entries(by_field))
        return self.head_derivative.times(head) - right_side[:owned]

    def conducting_shares(self, log_transmissivity: Floats) -> Floats:
        """The share of each owned cell's diagonal of ``A`` that comes from its links."""
        network, own = self.network, slice(self.grid.owned)  # A ghost may have no links here.
        diagonal = network.system(log_transmissivity)[0][network.pattern.diagonal[own]]
        return 1 - network.leakance[own] / diagonal

    def head_in_cells(self, head: Floats) -> Floats:
        return self.grid.gather(head)

    def _create_square(self) -> DistributedMatrix:
        pattern = self.network.pattern
        rows = pattern.matrix(np.ones(len(pattern.rows)))[: self.grid.owned]
        return DistributedMatrix(self.grid, rows)


class CoarseOperators:
    """`FlowOperators` on a coarse grid. Between nodes the head keeps the fine solution's detail."""

    def __init__(self, grid: Grid, solver: TwoLevelSolver, network: Network) -> None:
        self.grid, self._network = grid, network
        self._nodes, self._projection = nodes, _ = solver.nodes, solver.projection
        self._detail = solver.fine_head - nodes.to_cells(nodes.averaged(solver.fine_head))
        self._own = grid.cells[: grid.owned]
        counting = nodes.pattern.matrix(np.arange(1.0, len(nodes.pattern.rows) + 1))
        rows = csr_array(counting[self._own][:, grid.cells])
        self._slots = rows.data.astype(int) - 1
        self.head_derivative = DistributedMatrix(grid, rows)
        self.field_derivative = DistributedMatrix(grid, rows.copy())

    def assemble(self, head: Floats, log_transmissivity: Floats) -> Floats:
        network, projection = self._network, self._projection
        head, field = self.head_in_cells(head), self._in_cells(log_transmissivity)
        self.head_derivative.set_entries(projection.head_derivative(network, field)[self._slots])
        self.field_derivative.set_entries(
            projection.field_derivative(network, head, field)[self._slots]
        )
        return projection.residual(network, head, field)[self._own]

    def conducting_shares(self, log_transmissivity: Floats) -> Floats:
        own = self._nodes.pattern.diagonal[self._own]
        whole = self._projection.head_derivative(self._network, self._in_cells(log_transmissivity))
        return 1 - self._nodes.weighted(self._network.leakance).data[own] / whole[own]

    def head_in_cells(self, head: Floats) -> Floats:
        return self._detail + self._in_cells(head)

    def _in_cells(self, rows: Floats) -> Floats:
        return self._nodes.to_cells(self.grid.gather(rows))


Operators = FlowOperators | CoarseOperators


def create_operators(grid: Grid, solver: FlowSolver, network: Network) -> Operators:
    if isinstance(solver, TwoLevelSolver):
        return CoarseOperators(grid, solver, network)
    return FlowOperators(grid, network)
