"""Newton's steps under the water table of a large mesh, by GMRES on the ranks' parts of it.

Where the head falls by more than the saturated thickness from one cell to the next, the Jacobian
has positive entries off its diagonal, and multigrid fails. Those cells are few as a rule, so each
cycle of the multigrid is followed by an exact solve for them alone.
"""

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.network import Links
from hanford_pickle.flow.discretisation.partition import Partition
from hanford_pickle.flow.discretisation.unconfined import Linearised
from hanford_pickle.flow.solvers.multigrid import (
    PREFIX,
    STALE,
    create_link_matrix,
    multigrid_defaults,
)
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import PETSc

RTOL = 1e-3  # The share of its error that a step leaves to the next.
# A set-up of the multigrid costs about so many iterations, and is kept while a step takes no more.
KEPT_ITERATIONS = 12
MOST_ITERATIONS = 40  # Beyond these, an exact solve for all cells is the faster.
MOST_HARD = 0.05  # This share of the cells can be solved exactly for less than a new set-up.


class JacobianSolver:
    """The `LinearSolver` of a split mesh. Collective.

    A cell is hard if it is that steep, or if it has changed much since the multigrid's set-up. It
    stays so, since the cells that thin in one step are those that need care in the next.
    """

    def __init__(self, grid: Partition, links: Links) -> None:
        self._grid, self._ends, self._options = (
            grid,
            links.ends[links.interior],
            UserOptions(PREFIX),
        )
        self._matrix = create_link_matrix(grid, links)
        self._change, self._residual = self._matrix.createVecs()
        self._multigrid = PETSc.PC().create(grid.comm)
        self._multigrid.setOptionsPrefix(PREFIX)
        self._multigrid.setOperators(self._matrix.duplicate())
        with self._options.blamed(), multigrid_defaults():
            self._multigrid.setFromOptions()
        self._ksp = PETSc.KSP().create(grid.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.pc.setType(PETSc.PC.Type.PYTHON)
        self._diagonal: Floats | None = None  # The diagonal at the last set-up.
        self._is_hard = np.zeros(len(grid), dtype=bool)

    def solve(self, balance: Linearised) -> Floats:
        grid, diagonal = self._grid, balance.jacobian[: len(self._grid)]
        self._matrix.setValuesCOO(balance.jacobian)
        self._residual.array = -balance.residual[: grid.owned]
        # With so much more conductance in each link, no entry off the diagonal would be positive.
        pairs = balance.jacobian[len(grid) :].reshape(2, -1)
        steep = np.flatnonzero((excess := np.maximum(np.maximum(*pairs), 0.0)) > 0)
        added = np.bincount(self._ends[steep].ravel(), excess[steep].repeat(2), len(grid))
        diagonal = diagonal + added
        self._is_hard |= added > 0
        if (old := self._diagonal) is not None:
            self._is_hard |= np.maximum(diagonal, old) > np.exp(STALE) * np.minimum(diagonal, old)
        if grid.mean(1.0 * self._is_hard) > MOST_HARD:
            self._is_hard, old = added > 0, None
        if old is None or not self._iterate(self._is_hard, KEPT_ITERATIONS):
            self._multigrid.getOperators()[1].setValuesCOO(np.append(diagonal, pairs - excess))
            self._diagonal = diagonal
            if not self._iterate(self._is_hard, MOST_ITERATIONS):
                self._solve_all(balance)
        return grid.with_ghosts(self._change.array_r)

    def _solve_all(self, balance: Linearised) -> None:
        """If even that fails, a pivot is 0. Any step will then do, as in `by_factor`."""
        own = slice(self._grid.owned)
        if not self._iterate(np.ones(len(self._grid), dtype=bool), MOST_ITERATIONS):
            self._change.array = -balance.residual[own] / balance.scale[own]

    def _iterate(self, is_exact: Mask, most: int) -> bool:
        grid = self._grid
        rows = grid.numbers[: grid.owned][is_exact[: grid.owned]]
        self._ksp.pc.setPythonContext(cycle := _Cycle(self._multigrid, self._matrix, rows))
        self._ksp.setTolerances(rtol=RTOL, max_it=most)
        with self._options.blamed():
            self._ksp.solve(self._residual, self._change)
        cycle.free()
        return everywhere(grid.comm, self._ksp.reason > 0)


class _Cycle:
    """PETSc's preconditioner: a cycle of the multigrid, and then an exact solve for some rows."""

    def __init__(self, multigrid: PETSc.PC, matrix: PETSc.Mat, rows: Ints) -> None:
        comm, self._multigrid = matrix.comm, multigrid
        self._own = rows - matrix.getOwnershipRange()[0]
        self._chosen = chosen = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)
        self._rows, block = matrix.createSubMatrix(chosen), matrix.createSubMatrix(chosen, chosen)
        self._change, self._left = block.createVecs()
        self._exact = PETSc.PC().create(comm)
        self._exact.setOperators(block)
        self._exact.setType(PETSc.PC.Type.LU)
        self._exact.setFactorSolverType("mumps")
        block.destroy()

    def free(self) -> None:
        """On several ranks, petsc4py would keep these until the run ends."""
        for one in self._exact, self._rows, self._chosen, self._change, self._left:
            one.destroy()

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, change: PETSc.Vec) -> None:
        self._multigrid.apply(residual, change)
        if self._chosen.size:
            self._rows.mult(change, self._left)
            self._left.array = residual.array_r[self._own] - self._left.array_r
            self._exact.apply(self._left, self._change)
            change.array[self._own] += self._change.array_r
