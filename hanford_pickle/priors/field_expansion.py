"""The expansion of kriged ln T, whose every field honours the tests."""

import numpy as np
from scipy.linalg import blas, lapack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.grid import Grid
from hanford_pickle.priors.expansion import ROW_BLOCK, Expansion, Truncation, expand_factor
from hanford_pickle.priors.kriging import KrigedField, Kriging
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks

PIVOT_BLOCK = 128  # Wide enough for fast matrix products.
CANDIDATES = 2  # Cells drawn for each pivot, so that close ones can be passed over.
NEGLIGIBLE = 1e-9  # Of the kernel's variance: what is left below this is rounding and jitter.


def expand_field(
    grid: Grid,
    points: Floats,
    kriging: Kriging,
    truncation: Truncation,
    progress: Progress,
    weights: Floats | None = None,
) -> tuple[Expansion, Floats]:
    """The expansion, and the variance that it leaves out in each local cell.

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
