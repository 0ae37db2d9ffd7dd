"""True solves of a large mesh, by algebraic multigrid on the ranks' parts of it."""

import math
from contextlib import AbstractContextManager

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.network import Links, Network
from hanford_pickle.flow.discretisation.partition import Partition
from hanford_pickle.flow.solvers.factor import create_matrix, failure
from hanford_pickle.flow.solvers.options import UserOptions, defaults
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import PETSc

PREFIX = "fine_"
IGNORED = -1  # PETSc skips the entries that have this row.
# An exact solve aims at the first rms error, and is refused if the head of any one node is off
# balance by the second. Both are shares of the largest head.
ACCURACY, LARGEST_RESIDUAL = 1e-11, 1e-9
# The multigrid is set up anew when the logarithm of the diagonal has changed by this much. A set-up
# costs a dozen iterations, and a smaller change adds fewer.
STALE = 1.5
# A set-up for another field is kept for `solve_near` while each of so many iterations still gains
# a digit. A fresh one takes under two, and costs fifteen.
MOST_FOR_DIGIT = 12
MOST_ITERATIONS = 10_000
SMOOTHING_ITERATIONS = 15  # Each reaches one cell further, and a coarse square is up to 14 wide.
BOOMERAMG = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    "pc_hypre_boomeramg_agg_nl": "1",
    "pc_hypre_boomeramg_agg_num_paths": "2",
    "pc_hypre_boomeramg_no_CF": "true",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}


def multigrid_defaults() -> AbstractContextManager[None]:
    has_hypre = PETSc.Sys.hasExternalPackage("hypre")
    return defaults(PREFIX, BOOMERAMG if has_hypre else {"pc_type": "gamg"})


def create_link_matrix(grid: Partition, links: Links) -> PETSc.Mat:
    """A matrix that takes each rank's entries in the order of its `Links.couplings`."""
    rows, columns = links.couplings
    numbers, sizes = grid.numbers, (grid.owned, grid.size)
    rows = np.where(rows < grid.owned, numbers[rows], IGNORED)
    return create_matrix(grid.comm, sizes, sizes, rows, numbers[columns])


class Multigrid:
    """Solves a network of which each rank passes its own part. Collective."""

    def __init__(self, grid: Partition, links: Links) -> None:
        self._grid, self._options = grid, UserOptions(PREFIX)
        self._matrix = create_link_matrix(grid, links)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._change, self._residual = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(grid.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType(PETSc.KSP.Type.CG)
        with self._options.blamed(), multigrid_defaults():
            self._ksp.setFromOptions()
        self._diagonal: Floats | None = None  # The diagonal at the last set-up.
        self._is_stale = False

    def solve(self, network: Network, field: Floats, start: Floats, rtol: float = 0.0) -> Floats:
        """The exact head; or, given ``rtol``, a head with that share of the error of ``start``."""
        grid, own = self._grid, slice(self._grid.owned)
        diagonal = self._assemble(network, field)
        drift = np.inf if self._diagonal is None else np.abs(np.log(diagonal / self._diagonal))
        if not everywhere(grid.comm, np.all(drift <= STALE)):
            self._diagonal = diagonal
        self._is_stale = self._diagonal is not diagonal
        head = self._iterate(network, field, start, rtol, sets_up=not self._is_stale)

        def is_balanced() -> bool:
            left = network.residual(head, field)[own] / diagonal
            return grid.largest(np.abs(left)) <= LARGEST_RESIDUAL * grid.largest(np.abs(head))

        is_sound = everywhere(grid.comm, self._ksp.reason > 0)
        if is_sound and not rtol and not is_balanced():
            # On many cells, the rms error can hide that of a single one, as at a well.
            head = self._iterate(
                network, field, head, 0.0, False, accuracy=ACCURACY / np.sqrt(grid.size)
            )
            is_sound = is_balanced()
        if not is_sound:
            if self._is_stale:  # An old set-up misjudges the error that is left.
                self._diagonal = None
                return self.solve(network, field, start, rtol)
            raise failure(self._options, "multigrid solver's answer does not satisfy its equations")
        return head

    def solve_near(self, network: Network, field: Floats, start: Floats, rtol: float) -> Floats:
        """`solve` for one of many fields around the last, which share its set-up if they can."""
        if self._diagonal is not None:
            if self._is_stale:  # The matrix is still that of the last field.
                self._ksp.pc.setReusePreconditioner(False)
                self._ksp.pc.setUp()
                self._is_stale = False
            self._assemble(network, field)
            most = math.ceil(-MOST_FOR_DIGIT * math.log10(rtol))
            head = self._iterate(network, field, start, rtol, False, most)
            if everywhere(self._grid.comm, self._ksp.reason > 0):
                return head
            self._diagonal = None
        return self.solve(network, field, start, rtol)

    def smooth(self, network: Network, field: Floats, start: Floats) -> Floats:
        """A head without the errors of ``start`` that span only some cells. It needs no set-up."""
        self._assemble(network, field)
        self._residual.array = -network.residual(start, field)[: self._grid.owned]
        ksp = PETSc.KSP().create(self._grid.comm)
        ksp.setOperators(self._matrix)
        ksp.setType(PETSc.KSP.Type.CG)
        ksp.pc.setType(PETSc.PC.Type.JACOBI)
        ksp.setTolerances(max_it=SMOOTHING_ITERATIONS)
        ksp.solve(self._residual, self._change)
        ksp.destroy()
        return start + self._grid.with_ghosts(self._change.array_r)

    def _assemble(self, network: Network, field: Floats) -> Floats:
        """Take the matrix, and return its diagonal."""
        entries = network.unsorted_entries(field)
        self._matrix.setValuesCOO(entries)
        return entries[: self._grid.owned].copy()

    def _iterate(
        self,
        network: Network,
        field: Floats,
        start: Floats,
        rtol: float,
        sets_up: bool,
        most: int = MOST_ITERATIONS,
        accuracy: float = ACCURACY,
    ) -> Floats:
        grid, given = self._grid, PETSc.Options(PREFIX)
        size = grid.largest(np.abs(start)) or 1.0
        self._residual.array = -network.residual(start, field)[: grid.owned]
        self._ksp.pc.setReusePreconditioner(not sets_up)
        self._ksp.setTolerances(
            rtol=given.getReal("ksp_rtol", max(rtol, 1e-14)),
            atol=given.getReal("ksp_atol", accuracy * size * np.sqrt(grid.size)),
            max_it=given.getInt("ksp_max_it", most),
        )
        with self._options.blamed():
            self._ksp.solve(self._residual, self._change)
        return start + grid.with_ghosts(self._change.array_r)
