"""Truncated Karhunen-Loève expansions, split by rows like the cells."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.priors.eigen import dense_eigenpairs, krylov_eigenpairs
from hanford_pickle.priors.kriging import KrigedField, Kriging
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks, summed

ROW_BLOCK = 2048  # Rows at a time, so that no temporary array is as large as the modes.
# A pivoted Cholesky factor gets so many columns for each term, as its last eigenvalues are too low.
OVERSAMPLING = 1.12
PIVOT_BLOCK = 128  # Wide enough for fast matrix products.
CANDIDATES = 2  # So many cells are drawn for each pivot, so that close ones can be passed over.
NEGLIGIBLE = 1e-9  # What is left below this share of the kernel's variance is rounding and jitter.


@dataclass(frozen=True, eq=False)
class Expansion:
    """The fields ``mean + modes @ coefficients``, for standard normal coefficients.

    Attributes:
        modes: They are in single precision, whose rounding is far below the error of truncation.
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


def expand_field(
    grid: Grid,
    points: Floats,
    kriging: Kriging,
    truncation: Truncation,
    progress: Progress,
    weights: Floats | None = None,
) -> tuple[Expansion, Floats]:
    """The expansion of kriged ln T, and the variance that it leaves out in each local cell.

    Every field of the expansion honours the tests.
    Args:
        weights: The terms are the leading ones of the field times these, as from `nearness`.
    """
    weights = np.ones(grid.size) if weights is None else weights
    local, mine = kriging.at(points[grid.cells]), weights[grid.cells]
    total = grid.comm.allreduce((mine**2 * local.variance)[: grid.owned].sum())
    factor = _pivoted_cholesky(grid, points, weights, kriging, local, truncation, progress)
    factor *= mine[:, None]
    expansion = expand_factor(grid, local.mean, factor, total, truncation)
    expansion.modes[:] /= mine[:, None].astype(np.float32)
    kept = np.einsum("ij,ij->i", expansion.modes, expansion.modes)
    return expansion, np.maximum(local.variance - kept, 0.0)


def _pivoted_cholesky(
    grid: Grid,
    points: Floats,
    weights: Floats,
    kriging: Kriging,
    local: KrigedField,
    truncation: Truncation,
    progress: Progress,
) -> Floats:
    """A factor of the covariance from a few of its columns, drawn by their unexplained variance."""
    width, floor = min(truncation.width, grid.size), NEGLIGIBLE * kriging.kernel.sd**2
    factor = np.empty((len(grid.cells), width), order="F")
    random = np.random.default_rng(0)
    unexplained, done = local.variance, 0
    remaining = grid.gather(unexplained) * weights**2
    enough = truncation.rtol / 4 * remaining.sum()

    while done < width and remaining.sum() > enough and remaining.max() > 2 * floor:
        clocks = random.exponential(size=grid.size) / np.maximum(remaining, floor * 1e-6)
        count = min(PIVOT_BLOCK, width - done)
        drawn = min(CANDIDATES * count, int(np.count_nonzero(remaining > floor)))
        pivots = np.sort(np.argpartition(clocks, drawn - 1)[:drawn])
        known = grid.pick(factor[:, :done], pivots)

        # Of those drawn, the ones that the others explain least are kept.
        candidates = kriging.at(points[pivots])
        corner = candidates.covariance(candidates) - known @ known.T
        # A symmetric mesh has ties, which rounding would break differently on each number of ranks.
        edge = (1 + 1e-3 * random.random(drawn)) * weights[pivots]
        corner *= np.outer(edge, edge)
        triangle, order, rank, _ = grid.comm.bcast(lapack.dpstrf(corner, tol=floor, lower=True))
        rank = min(rank, count)
        if rank == 0:
            break
        kept = order[:rank] - 1
        triangle = triangle[:rank, :rank] / edge[kept, None]
        new = _add_columns(factor, local, candidates[kept], known[kept], triangle)
        unexplained = np.maximum(unexplained - np.einsum("ij,ij->i", new, new), 0.0)
        remaining, done = grid.gather(unexplained) * weights**2, done + rank
        progress.advance(done, width)
    return factor[:, :done]


def _add_columns(
    factor: Floats, local: KrigedField, pivots: KrigedField, known: Floats, triangle: Floats
) -> Floats:
    """Fill and return the next columns of ``factor``, given its rows so far at the pivots."""
    count, done = known.shape
    new = factor[:, done : done + count]
    for rows in blocks(len(factor), ROW_BLOCK):
        left = pivots.covariance(local[rows]) - known @ factor[rows, :done].T
        new[rows] = blas.dtrsm(1.0, triangle, left.T, side=1, lower=1, trans_a=1, overwrite_b=1)
    return new
