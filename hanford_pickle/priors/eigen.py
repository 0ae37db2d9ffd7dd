"""The leading eigenpairs of covariances, by SLEPc."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.runtime.parallel import on_root, summed
from hanford_pickle.runtime.stack import MPI, PETSc, SLEPc

ROBUST_REPRESENTATIONS = 1  # SLEPc's fastest method for a tridiagonal matrix (MRRR).
LAPACK_BLOCK = 64  # Work space for so many columns lets LAPACK use its blocked, faster code.
LARGEST_RESIDUAL = 1e-8  # A solver that the user chose may miss by this share of the largest value.


def dense_eigenpairs(comm: MPI.Intracomm, matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvector columns of rank 0's small symmetric matrix, on every rank."""
    count = min(count, len(matrix))
    values: Floats = np.empty(count)
    vectors: Floats = np.empty((len(matrix), count), order="F")

    def decompose() -> None:
        options = UserOptions("ds_")
        # Given the full matrix, SLEPc would spend half as long again multiplying out reflectors.
        work = LAPACK_BLOCK * (len(matrix) + LAPACK_BLOCK)
        reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix.T, lower=1, lwork=work)
        with options.blamed():
            values[:], vectors[:] = _tridiagonal_eigenpairs(diagonal, beside, count)
        if len(scales):
            vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], work)[0]
        vectors[:] *= np.where(_probe(len(matrix)) @ vectors < 0, -1.0, 1.0)
        if options:
            _check(options, values, np.linalg.norm(matrix @ vectors - vectors * values, axis=0))

    if count:
        on_root(comm, decompose)
    comm.Bcast(values)
    comm.Bcast(vectors)
    return values, vectors


def _tridiagonal_eigenpairs(diagonal: Floats, beside: Floats, count: int) -> tuple[Floats, Floats]:
    solver = SLEPc.DS().create(MPI.COMM_SELF)
    solver.setType(SLEPc.DS.Type.HEP)
    solver.setCompact(True)
    solver.setMethod(ROBUST_REPRESENTATIONS)
    solver.setFromOptions()
    solver.allocate(len(diagonal))
    solver.setDimensions(len(diagonal), 0, 0)
    bands = solver.getMat(solver.MatType.T)
    bands.getDenseArray()[:, :2] = np.column_stack([diagonal, np.append(beside, 0.0)])
    solver.restoreMat(solver.MatType.T, bands)
    solver.setState(solver.StateType.INTERMEDIATE)
    values = solver.solve()
    leading = np.argsort(values, kind="stable")[::-1][:count]
    basis = solver.getMat(solver.MatType.Q)
    vectors = basis.getDenseArray(readonly=True)[:, leading]
    solver.restoreMat(solver.MatType.Q, basis)
    solver.destroy()
    return values[leading], vectors


def krylov_eigenpairs(
    grid: Grid, covariance: Callable[[Floats], Floats], count: int
) -> tuple[Floats, Floats]:
    """Eigenvalues and row-split eigenvectors of an operator on the owned cells."""

    class Shell:
        def mult(self, _: PETSc.Mat, vector: PETSc.Vec, product: PETSc.Vec) -> None:
            product.array = covariance(vector.array_r)

    count, sizes = min(count, grid.size), (grid.owned, grid.size)
    operator = PETSc.Mat().createPython((sizes, sizes), Shell(), comm=grid.comm)
    operator.setUp()
    solver = _create_krylov_solver(operator, count)
    # The tolerance is a share of the operator's size, or its null space would never converge.
    unit = _probe(grid.size)[grid.cells[: grid.owned]] / np.sqrt(grid.size)
    size = np.sqrt(grid.comm.allreduce(np.sum(covariance(unit) ** 2)))
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setTolerances(tol=1e-11 * size or 1.0)
    options = UserOptions("eps_", "st_", "bv_", "ds_", "rg_")
    with options.blamed():
        values, owned_vectors = _solve(solver, operator, count, options)
    if options:
        pairs = zip(values, owned_vectors, strict=True)
        squares = [np.sum((covariance(vector) - value * vector) ** 2) for value, vector in pairs]
        _check(options, values, np.sqrt(summed(grid.comm, np.array(squares))))
    signs = np.where(summed(grid.comm, owned_vectors @ unit) < 0, -1.0, 1.0)

    vectors = np.empty((len(grid.cells), len(values)))
    for column, sign, vector in zip(vectors.T, signs, owned_vectors, strict=True):
        column[:] = sign * grid.gather(vector)[grid.cells]
    return values, vectors


def _create_krylov_solver(operator: PETSc.Mat, count: int) -> SLEPc.EPS:
    solver = SLEPc.EPS().create(operator.comm)
    solver.setOperators(operator)
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
    solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    solver.setDimensions(count)
    return solver


def _solve(
    solver: SLEPc.EPS, operator: PETSc.Mat, count: int, options: UserOptions
) -> tuple[Floats, Floats]:
    solver.setFromOptions()
    largest = (SLEPc.EPS.Which.LARGEST_REAL, SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    if solver.getWhichEigenpairs() not in largest or not solver.getRG().isTrivial():
        raise options.error("an expansion needs the largest eigenvalues")
    solver.solve()
    if solver.getConverged() < count:
        cause = f"SLEPc found {solver.getConverged()} of the {count} eigenpairs that are needed"
        raise options.error(cause) if options else ArithmeticError(cause)
    vector = operator.createVecRight()
    values, vectors = np.empty(count), np.empty((count, vector.local_size))
    for index in range(count):
        values[index] = solver.getEigenpair(index, vector).real
        vectors[index] = vector.array_r
    solver.destroy()
    operator.destroy()
    return values, vectors


def _check(options: UserOptions, values: Floats, residuals: Floats) -> None:
    if not np.all(residuals <= LARGEST_RESIDUAL * np.abs(values).max(initial=0.0)):
        raise options.error("the eigenvectors that SLEPc found are not accurate enough")


def _probe(size: int) -> Floats:
    """A fixed direction to give eigenvectors their sign, whatever the number of ranks."""
    return np.random.default_rng(0).standard_normal(size)
