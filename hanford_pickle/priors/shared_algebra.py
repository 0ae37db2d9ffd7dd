"""The factor and the inverse of a dense matrix that all ranks have, with the work shared.

Both go through it a block of columns at a time. Nearly all their work is then one product for each
block, of which every rank forms some rows. ScaLAPACK would want the matrix in a layout of its own,
and not every PETSc has it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hanford_pickle.arrays import Floats
from hanford_pickle.runtime.parallel import blocks, joined_rows, own_share

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

WIDTH = 128  # A narrower product runs below full speed, and a wider block leaves more unshared.


def shared_cholesky(comm: Intracomm, matrix: Floats) -> Floats | None:
    """The lower factor, or nothing if the matrix is not positive definite."""
    factor = np.zeros(matrix.shape, order="F")
    for block in blocks(len(matrix), WIDTH):
        done, rest = slice(block.start), slice(block.stop, None)
        row, rows = factor[block, done], factor[rest, done]
        corner, failed = comm.bcast(lapack.dpotrf(matrix[block, block] - row @ row.T, lower=True))
        if failed:
            return None
        mine = own_share(comm, len(rows))
        left = matrix[rest, block][mine] - rows[mine] @ row.T
        own = solve_triangular(corner, left.T, lower=True, check_finite=False).T
        factor[block, block], factor[rest, block] = corner, joined_rows(comm, own, len(rows))
    return factor


def shared_inverse(comm: Intracomm, factor: Floats) -> Floats:
    """``(L Lᵀ)⁻¹``, from its last columns to its first."""
    inverse = np.empty(factor.shape)
    for block in blocks(len(factor), WIDTH)[::-1]:
        rest, corner = slice(block.stop, None), lapack.dtrtri(factor[block, block], lower=True)[0]
        below = factor[rest, block] @ corner
        own = -inverse[rest, rest][own_share(comm, len(below))] @ below
        inverse[rest, block] = column = joined_rows(comm, own, len(below))
        inverse[block, rest] = column.T
        diagonal = corner.T @ corner - below.T @ column
        inverse[block, block] = (diagonal + diagonal.T) / 2
    return inverse
