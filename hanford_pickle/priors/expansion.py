"""Truncated Karhunen-Loève expansions, split by rows like the cells."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.grid import Grid
from hanford_pickle.priors.eigen import dense_eigenpairs, krylov_eigenpairs
from hanford_pickle.runtime.parallel import blocks, summed

ROW_BLOCK = 2048  # Rows at a time, so that no temporary array is as large as the modes.
# Columns of a pivoted Cholesky factor for each term, since its last eigenvalues are too small.
OVERSAMPLING = 1.12


@dataclass(frozen=True, eq=False)
class Expansion:
    """The fields ``mean + modes @ coefficients``, for standard normal coefficients.

    Attributes:
        modes: Single precision, whose rounding is far below the error of truncation.
        left_out: The fraction of the variance that the truncation drops.
    """

    mean: Floats
    modes: Floats
    left_out: float = 0.0

    @property
    def terms(self) -> int:
        return int(self.modes.shape[1])

    def __call__(self, coefficients: Floats) -> Floats:
        change = self.modes @ coefficients.astype(self.modes.dtype, copy=False)
        return (change.T + self.mean).T

    def pull_back(self, owned_values: Floats) -> Floats:
        """This rank's part of ``modesᵀ values``."""
        modes = self.modes[: len(owned_values)]
        return (owned_values.astype(modes.dtype) @ modes).astype(float)


@dataclass(frozen=True)
class Truncation:
    """Keep at most ``terms`` modes, and no more than leave out ``rtol`` of the variance."""

    terms: int
    rtol: float = 0.0
    eigensolver: str = "reduced"

    @property
    def width(self) -> int:
        """The size of the reduced eigenproblem."""
        return int(OVERSAMPLING * self.terms) + 20

    def count(self, variances: Floats, total: float) -> int:
        """How many of the leading ``variances`` to keep."""
        is_needed = total - (np.cumsum(variances) - variances) > self.rtol * total
        is_real = variances > 1e-13 * variances.max(initial=0.0)
        return min(self.terms, int(np.count_nonzero(is_needed & is_real)))


def expand_factor(
    grid: Grid, mean: Floats, factor: Floats, total: float, truncation: Truncation
) -> Expansion:
    """Expand ``F Fᵀ`` for a row-split ``F`` that stands for a covariance with trace ``total``."""
    owned = factor[: grid.owned]
    if truncation.eigensolver == "krylov-schur":
        owned = np.asarray(owned, dtype=float)
        values, vectors = krylov_eigenpairs(
            grid,
            lambda vector: owned @ summed(grid.comm, vector @ owned),
            min(truncation.terms, factor.shape[1]),
        )
        kept = values[: truncation.count(values, total)]
        modes = np.ascontiguousarray(vectors[:, : len(kept)] * np.sqrt(kept), dtype=np.float32)
        return Expansion(mean, modes, left_out(kept, total))
    values, rotation = dense_eigenpairs(grid.comm, summed(grid.comm, gram(owned)), truncation.terms)
    count = truncation.count(values, total)
    return Expansion(mean, rotate(factor, rotation[:, :count]), left_out(values[:count], total))


def gram(rows: Floats) -> Floats:
    """``rowsᵀ rows`` in double precision."""
    product = np.zeros((rows.shape[1], rows.shape[1]))
    for block in blocks(len(rows), 2 * ROW_BLOCK):
        part = np.asarray(rows[block], dtype=float)
        product += part.T @ part
    return product


def rotate(rows: Floats, rotation: Floats) -> Floats:
    """``rows @ rotation`` in single precision."""
    rotation = rotation.astype(np.float32)
    product = np.empty((len(rows), rotation.shape[1]), np.float32)
    for block in blocks(len(rows), ROW_BLOCK):
        np.matmul(rows[block].astype(np.float32, copy=False), rotation, out=product[block])
    return product


def total_variance(grid: Grid, factor: Floats) -> float:
    """The trace of ``F Fᵀ``."""
    owned = factor[: grid.owned]
    return float(grid.comm.allreduce(np.einsum("ij,ij->", owned, owned, dtype=float)))


def left_out(kept_variances: Floats, total: float) -> float:
    return max(1 - float(kept_variances.sum()) / total, 0.0) if total > 0 else 0.0
