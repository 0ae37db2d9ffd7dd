"""What a zero-mean Gaussian model says about its data, and the dense algebra for that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.runtime.parallel import blocks, joined_rows, own_share

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SCALE_ACCURACY = 1e-4  # In the logarithm of a scale.
# Ranks share a factor or an inverse by blocks of so many columns. A narrower product runs below
# full speed, and a wider block leaves more of the work unshared.
SHARED_WIDTH = 128


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. A matrix that rounding has left indefinite gets a heavier diagonal."""
    (factorise,) = lapack.get_lapack_funcs(("potrf",), (matrix,))
    diagonal = np.diag(matrix)
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0)
    for excess in (0.0, *np.geomspace(10 * np.finfo(matrix.dtype).eps, 1.0, 8)):
        # The transpose of a symmetric matrix is the same matrix in LAPACK's order.
        trial = np.array(matrix if matrix.flags.f_contiguous else matrix.T, order="F")
        np.fill_diagonal(trial, np.diag(matrix) + excess * diagonal)
        factor, failed = factorise(trial, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("The matrix is far from positive definite")


def whiten(factor: Floats, values: Floats) -> Floats:
    """``L⁻¹ values``."""
    return np.asarray(solve_triangular(factor, values, lower=True, check_finite=False))


@dataclass(frozen=True)
class LeftOut:
    """The error in predicting each value from the others, and the sd that it should have.

    Attributes:
        noise: The part of the square of ``sd`` that is the value's own error.
        is_discounted: The values that were given less weight, where that was allowed.
        is_shared_outlier: The discounted values that are off like the others of their well.
    """

    error: Floats
    sd: Floats
    noise: Floats
    is_discounted: Mask | None = None
    is_shared_outlier: Mask | None = None

    def __getitem__(self, rows: slice | Ints) -> LeftOut:
        return LeftOut(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    @staticmethod
    def joined(parts: list[LeftOut]) -> LeftOut:
        """One after another, with the values that any of them discounted."""
        columns = zip(*((one.error, one.sd, one.noise) for one in parts), strict=True)
        error, sd, noise = map(np.concatenate, columns)
        if all(one.is_discounted is None for one in parts):
            return LeftOut(error, sd, noise)
        flags = [
            np.zeros(len(one.sd), bool) if one.is_discounted is None else one.is_discounted
            for one in parts
        ]
        return LeftOut(error, sd, noise, np.concatenate(flags))


class Gaussian:
    """The distribution N(0, covariance).

    Args:
        comm: Ranks that share the work. Making it is then collective, and so is all that needs
            its `precision`.
    """

    def __init__(self, covariance: Floats, comm: Intracomm | None = None) -> None:
        self._comm, shared = comm, None if comm is None else shared_cholesky(comm, covariance)
        self.factor = cholesky(covariance) if shared is None else shared

    @cached_property
    def precision(self) -> Floats:
        if self._comm is not None:
            return shared_inverse(self._comm, self.factor)
        if not len(self.factor):
            return self.factor
        lower = lapack.dpotri(self.factor, lower=True)[0]
        full = lower + lower.T
        np.fill_diagonal(full, np.diag(lower))
        return np.asarray(full)

    @cached_property
    def precisions(self) -> Floats:
        """The diagonal of ``S⁻¹``."""
        return np.diag(self.precision)

    def precisions_along(self, shapes: csr_array) -> Floats:
        """The diagonal of ``shapesᵀ S⁻¹ shapes``."""
        return np.asarray(shapes.T.multiply(shapes.T @ self.precision).sum(axis=1))

    def precision_among(self, rows: Ints) -> Floats:
        return self.precision[np.ix_(rows, rows)]

    def whitener(self) -> Floats:
        """``L⁻¹``."""
        return np.asarray(lapack.dtrtri(self.factor, lower=True)[0])

    def solve(self, values: Floats) -> Floats:
        if not values.size:
            return np.zeros(values.shape)
        # SciPy's cho_solve would spend longer on its checks than LAPACK does on a hundred wells.
        return np.asarray(lapack.dpotrs(self.factor, values, lower=True)[0])

    def negative_log_likelihood(self, values: Floats) -> float:
        """The negative log-likelihood, up to a constant."""
        whitened = whiten(self.factor, values)
        return float(whitened @ whitened / 2 + np.log(np.diag(self.factor)).sum())

    def along(self, shapes: csr_array | None, values: Floats) -> tuple[Floats, Floats]:
        """The diagonal of ``Dᵀ S⁻¹ D``, and ``Dᵀ S⁻¹ values``, for ``D = [I, shapes]``."""
        weights = self.solve(values)
        if shapes is None or not shapes.shape[1]:
            return self.precisions, weights
        precisions = np.append(self.precisions, self.precisions_along(shapes))
        return precisions, np.append(weights, weights @ shapes)

    def leave_one_out(
        self,
        values: Floats,
        noise: Floats,
        outlier_variance: Floats | None = None,
        groups: Sequence[Ints] = (),
    ) -> LeftOut:
        """Predict each value from the others.

        The covariance includes any outlier variances, but the sd that judges a value does not.

        Args:
            groups: The rows that are left out together.
        """
        precisions, weights = self.precisions, self.solve(values)
        error, variance = weights / precisions, 1 / precisions
        for rows in groups:
            covariance = np.linalg.inv(self.precision_among(rows))
            error[rows], variance[rows] = covariance @ weights[rows], np.diag(covariance)
        if outlier_variance is None:
            return LeftOut(error, np.sqrt(variance), noise)
        sd = np.sqrt(np.maximum(variance - outlier_variance, noise))
        return LeftOut(error, sd, noise, outlier_variance > 0)


def minimise_scale(cost: Callable[[float], float], low: float, high: float, scan: int) -> float:
    """The least costly number from ``low`` to ``high``, by a scan of logarithms and halving."""
    trials = np.linspace(np.log(low), np.log(high), scan)
    costs = [cost(float(np.exp(trial))) for trial in trials]
    best, least, step = trials[np.argmin(costs)], min(costs), trials[1] - trials[0]
    while step > 2 * SCALE_ACCURACY:
        step /= 2
        for trial in np.clip([best - step, best + step], trials[0], trials[-1]):
            if trial != best and (value := cost(float(np.exp(trial)))) < least:
                best, least = trial, value
                break
    return float(np.exp(best))


def shared_cholesky(comm: Intracomm, matrix: Floats) -> Floats | None:
    """The lower factor of a matrix that all ranks have, or None if it is not positive definite.

    Nearly all the work is one product for each block of columns, of which every rank forms some
    rows. ScaLAPACK would want the matrix in a layout of its own, and not every PETSc has it.
    """
    factor = np.zeros(matrix.shape, order="F")
    for block in blocks(len(matrix), SHARED_WIDTH):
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
    """``(L Lᵀ)⁻¹``, shared in the same way, from its last block of columns to its first."""
    inverse = np.empty(factor.shape)
    for block in blocks(len(factor), SHARED_WIDTH)[::-1]:
        rest, corner = slice(block.stop, None), lapack.dtrtri(factor[block, block], lower=True)[0]
        below = factor[rest, block] @ corner
        own = -inverse[rest, rest][own_share(comm, len(below))] @ below
        inverse[rest, block] = column = joined_rows(comm, own, len(below))
        inverse[block, rest] = column.T
        diagonal = corner.T @ corner - below.T @ column
        inverse[block, block] = (diagonal + diagonal.T) / 2
    return inverse
