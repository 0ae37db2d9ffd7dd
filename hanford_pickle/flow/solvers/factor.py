"""Repeated solves with symmetric positive definite matrices of one pattern."""

import weakref
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import Pattern
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.runtime.parallel import everywhere, own_share
from hanford_pickle.runtime.stack import MPI, PETSc

# Above this size the dense kernels of MUMPS overtake PETSc's own Cholesky factorisation.
MUMPS_FROM_NODES = 40_000

# A solver that the user chose may leave in each row the residual that an error of this share of the
# solution's largest value would cause. It may correct its answer a few times to get there.
LARGEST_RESIDUAL = 1e-12
CORRECTIONS = 3

Key = tuple[Floats, ...]  # The arrays that determine a matrix.
Sizes = tuple[int, int | None]  # This rank's share of a matrix's side, and the whole if known.


class SolveError(ArithmeticError):
    """A linear solve broke down."""


def failure(options: UserOptions, cause: str) -> Exception:
    """The error for a solver that failed. Any options that the user has set are to blame."""
    return options.error(f"the {cause}") if options else SolveError(f"The {cause}")


def create_matrix(
    comm: MPI.Intracomm, height: Sizes, width: Sizes, rows: Ints, columns: Ints
) -> PETSc.Mat:
    """A PETSc matrix whose ``setValuesCOO`` takes the entries at these places."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((height, width))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    return matrix


class Factor:
    """A PETSc solver that a team of ranks shares. It is ordered and analysed only once.

    Every member passes the same whole arrays and gets the same whole answer.

    Args:
        prefix: PETSc options that start with this choose another solver, whose every answer is
            then checked against the true residual.
        prefers_mumps: Use MUMPS even for a small matrix. It is two to three times as fast where
            most of the work is `solve_sparse`.
    """

    def __init__(
        self, team: MPI.Intracomm, pattern: Pattern, prefix: str, prefers_mumps: bool = False
    ) -> None:
        self._team, self._pattern, self._options = team, pattern, UserOptions(prefix)
        self._rows = rows = own_share(team, pattern.size)
        self._entries = slice(pattern.starts[rows.start], pattern.starts[rows.stop])
        self._sizes = (rows.stop - rows.start, pattern.size)

        places = pattern.rows[self._entries], pattern.columns[self._entries]
        self._matrix = create_matrix(team, self._sizes, self._sizes, *places)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._right_side = self._matrix.createVecs()
        with self._options.blamed():
            self._ksp = _create_ksp(
                team, self._matrix, prefix, prefers_mumps or pattern.size >= MUMPS_FROM_NODES
            )

    def update(self, entries: Floats) -> None:
        """Take new entries. They are factorised at the next solve."""
        self._matrix.setValuesCOO(entries[self._entries])
        if self._options:
            self._whole_matrix = self._pattern.matrix(entries.copy())

    def solve(self, right_side: Floats) -> Floats:
        """Solve for one right side, or for each column of several."""
        if not self._options:
            return self._solve(right_side)
        with self._options.blamed():
            return self._solve_and_check(right_side)

    def solve_sparse(self, sources: csr_array) -> Floats:
        """A column for each row of ``sources``. MUMPS halves its work by skipping the zeros."""
        count, size = sources.shape
        if not count or self._options or not self._is_sequential_mumps:
            return self.solve(sources.T.toarray(order="F"))
        self._ksp.pc.setUp()
        if self._ksp.pc.getFailedReason():
            raise SolveError("The flow solver could not factorise its matrix")
        solution = np.empty((size, count), order="F")
        indices = (sources.indptr.astype(PETSc.IntType), sources.indices.astype(PETSc.IntType))
        by_row = PETSc.Mat().createAIJ(sources.shape, csr=(*indices, sources.data), comm=self._team)
        given = PETSc.Mat().createTranspose(by_row)
        wanted = PETSc.Mat().createDense(solution.shape, array=solution.ravel("F"), comm=self._team)
        self._ksp.pc.getFactorMatrix().matSolve(given, wanted)
        for matrix in (given, by_row, wanted):
            matrix.destroy()
        return solution

    @property
    def _is_sequential_mumps(self) -> bool:
        return self._team.size == 1 and self._ksp.pc.getFactorSolverType() == "mumps"

    def _solve(self, right_side: Floats) -> Floats:
        if right_side.ndim == 1:
            self._right_side.array = right_side[self._rows]
            self._ksp.solve(self._right_side, self._solution)
            part = self._solution.array_r.copy()
        else:
            part = self._solve_columns(right_side[self._rows])
        if right_side.size and self._ksp.reason < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            reason = names[self._ksp.reason]
            raise failure(self._options, f"linear solver stopped short, with {reason}")
        return part if self._team.size == 1 else np.concatenate(self._team.allgather(part))

    def _solve_and_check(self, right_side: Floats) -> Floats:
        # Each row has its own scale, or one river with a huge conductance would hide all others.
        scales = abs(self._whole_matrix).sum(axis=1)
        solution, residual = np.zeros(right_side.shape), right_side
        for _ in range(1 + CORRECTIONS):
            solution += self._solve(residual)
            if not everywhere(self._team, np.isfinite(solution).all()):
                break
            residual = right_side - self._whole_matrix @ solution
            worst = np.abs(residual.T / scales).max(axis=-1)
            allowed = LARGEST_RESIDUAL * np.abs(solution).max(axis=0)
            if everywhere(self._team, np.all(worst <= allowed)):
                return solution
        raise self._options.error("the linear solver's answer does not satisfy its equations")

    def _solve_columns(self, columns: Floats) -> Floats:
        solution = np.zeros(columns.shape, order="F")
        if columns.shape[1]:
            sizes = (self._sizes, (None, columns.shape[1]))
            given, wanted = (
                PETSc.Mat().createDense(sizes, array=array.ravel("F"), comm=self._team)
                for array in (np.asfortranarray(columns, dtype=float), solution)
            )
            self._ksp.matSolve(given, wanted)
            given.destroy()
            wanted.destroy()
        return solution


def _create_ksp(
    team: MPI.Intracomm, matrix: PETSc.Mat, prefix: str, prefers_mumps: bool
) -> PETSc.KSP:
    ksp = PETSc.KSP().create(team)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.setTolerances(rtol=1e-13)  # For an iterative solver chosen through the options.
    ksp.pc.setType(PETSc.PC.Type.CHOLESKY)
    has = PETSc.Sys.hasExternalPackage
    if team.size > 1 or (prefers_mumps and has("mumps")):
        ksp.pc.setFactorSolverType("mumps")
    else:
        ksp.pc.setFactorSolverType("petsc")
        ksp.pc.setFactorOrdering("metisnd" if has("metis") else "nd")
        # The default test for a zero pivot is absolute, and so depends on the units.
        ksp.pc.setFactorPivot(zeropivot=1e-300)
    if PETSc.Options(prefix).getString("pc_type", "lu") not in ("cholesky", "lu"):
        ksp.setType(PETSc.KSP.Type.CG)  # Any other preconditioner is no solver by itself.
    ksp.setFromOptions()
    return ksp


@dataclass(eq=False)
class _Slot:
    factor: Factor
    uses_mumps: bool
    key: Key | None = None
    loan: Callable[[], Factor | None] = lambda: None

    def holds(self, key: Key) -> bool:
        if self.key is None or len(self.key) != len(key):
            return False
        return all(a is b or np.array_equal(a, b) for a, b in zip(self.key, key, strict=True))

    def lend(self) -> Factor:
        # The copy has the same PETSc objects; the slot is free again when the copy is dropped.
        loan = self.loan() or copy(self.factor)
        self.loan = weakref.ref(loan)
        return loan


class Factors:
    """Lends the factors of one pattern. States that have the same matrix share a factor.

    Ordering a pattern costs several factorisations, so a factor that is no longer held is kept
    and serves the next matrix.

    Args:
        team: The ranks that share each factor.
        ranks: The ranks that must ask together: the team, or all that assemble its matrix.
    """

    def __init__(
        self, team: MPI.Intracomm, ranks: MPI.Intracomm, pattern: Pattern, prefers_mumps: bool
    ) -> None:
        self._team, self._ranks, self._pattern = team, ranks, pattern
        self._prefers_mumps = prefers_mumps or pattern.size >= MUMPS_FROM_NODES
        self._slots: list[_Slot] = []

    def of(self, key: Key, entries: Callable[[], Floats]) -> Factor:
        """The factor of the matrix that ``key`` determines. ``entries`` is called for a new one."""
        slot = self._first(lambda slot: slot.holds(key))
        if slot is None:
            slot = self._free_slot(self._prefers_mumps)
            slot.factor.update(entries())
            slot.key = key
        return slot.lend()

    def spare(self, prefers_mumps: bool = False) -> Factor:
        """A factor that the caller may update as it likes."""
        return self._free_slot(prefers_mumps or self._prefers_mumps).lend()

    def _free_slot(self, uses_mumps: bool) -> _Slot:
        slot = self._first(lambda slot: slot.loan() is None and slot.uses_mumps == uses_mumps)
        if slot is None:
            slot = _Slot(Factor(self._team, self._pattern, "flow_", uses_mumps), uses_mumps)
            self._slots.append(slot)
        slot.key = None
        return slot

    def _first(self, suits: Callable[[_Slot], bool]) -> _Slot | None:
        return next((slot for slot in self._slots if everywhere(self._ranks, suits(slot))), None)
