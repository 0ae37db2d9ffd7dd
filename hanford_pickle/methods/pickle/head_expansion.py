"""The expansion of the head that the expansion of ln T implies, by either head model."""

import numpy as np
from scipy.linalg import blas, lapack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.partition import Grid
from hanford_pickle.flow.solvers.solver import Tangent, block_width
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.priors.eigen import dense_eigenpairs
from hanford_pickle.priors.expansion import (
    ROW_BLOCK,
    Expansion,
    Truncation,
    expand_factor,
    gram,
    left_out,
    rotate,
    total_variance,
)
from hanford_pickle.priors.gaussian import cholesky
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks, on_root, summed

LARGEST_DENSE = 2500  # Cells.
EXCHANGED_BLOCKS = 2  # In single precision, two blocks of columns take the room of one.
SKETCH_OVERSAMPLING = 1.35
FIRST_TERMS = 1000  # Where rtol decides, the sketch is made for so many terms, then twice as many.


def sample_heads(
    aquifer: Aquifer,
    field: Expansion,
    tangent: Tangent,
    samples: int,
    seed: int,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """The Monte Carlo mean of the head and a factor of its covariance, both split by rows.

    Every rank draws the same numbers, so the ensemble does not depend on how many there are.
    """
    grid, teams, base_head = aquifer.grid, aquifer.teams, tangent.head
    shapes = tangent.input_derivative[:, : aquifer.unknown_inflows]
    random = np.random.default_rng([seed, 1])
    # Departures from the base head keep their digits in single precision.
    ensemble = np.empty((len(grid.cells), samples), np.float32)
    for batch in blocks(samples, EXCHANGED_BLOCKS * block_width(grid.size) * teams.count):
        count = batch.stop - batch.start
        normals = random.standard_normal((count, field.terms + aquifer.unknown_inflows), np.float32)
        fields = teams.to_columns(
            field(normals[:, : field.terms].T)[: grid.owned], grid.owned_layout, grid.size
        )
        inflows = normals[teams.share(count), field.terms :].T
        heads = np.empty(fields.shape, np.float32)
        for few in blocks(fields.shape[1], 16):  # Few enough to be assembled in the cache.
            supplies = shapes @ inflows[:, few]
            solved = aquifer.solver.heads(tangent.network, fields[:, few], supplies)
            heads[:, few] = solved - base_head[:, None]
        teams.to_rows(heads, grid.layout, ensemble[:, batch])
        progress.advance(batch.stop, samples)
    shift = ensemble.mean(axis=1, dtype=float)
    ensemble -= shift.astype(np.float32)[:, None]
    ensemble /= np.sqrt(samples - 1, dtype=np.float32)
    return base_head[grid.cells] + shift, ensemble


def expand_ensemble(
    aquifer: Aquifer, mean: Floats, ensemble: Floats, truncation: Truncation
) -> Expansion:
    """Expand a sample covariance through the smallest eigenproblem that will do."""
    grid, samples = aquifer.grid, ensemble.shape[1]
    total, factor = total_variance(grid, ensemble), ensemble
    if grid.size <= min(samples, LARGEST_DENSE):
        factor = _factor_covariance(aquifer, ensemble, truncation.width)
    elif truncation.eigensolver == "reduced":
        terms = min(truncation.terms, FIRST_TERMS) if truncation.rtol else truncation.terms
        while (width := int(SKETCH_OVERSAMPLING * terms) + 20) < samples:
            expansion = _expand_sketch(grid, mean, ensemble, width, total, truncation)
            if expansion.terms <= terms:
                return expansion
            terms = min(2 * terms, truncation.terms)
    return expand_factor(grid, mean, factor, total, truncation)


def _factor_covariance(aquifer: Aquifer, ensemble: Floats, width: int) -> Floats:
    """The local rows of a pivoted Cholesky factor of a small mesh's whole covariance."""
    grid, teams = aquifer.grid, aquifer.teams
    columns = teams.to_columns(ensemble[: grid.owned], grid.owned_layout, grid.size)
    covariance = teams.summed(gram(columns.T))

    def factorise() -> Floats:
        triangle, order, rank, _ = lapack.dpstrf(covariance.T, lower=True, overwrite_a=True)
        return np.tril(triangle[:, : min(rank, width)])[np.argsort(order)]

    return on_root(grid.comm, factorise)[grid.cells]  # Rounding decides among equal pivots.


def _expand_sketch(
    grid: Grid, mean: Floats, ensemble: Floats, width: int, total: float, truncation: Truncation
) -> Expansion:
    """A randomised range finder. The first samples are already a random sketch of the range."""
    overlaps = summed(grid.comm, gram(ensemble[: grid.owned, :width]))
    overlaps[np.diag_indices(width)] += 1e-15 * np.trace(overlaps)
    triangle = cholesky(overlaps)
    basis = np.empty((len(ensemble), width), np.float32)
    for rows in blocks(len(ensemble), ROW_BLOCK):
        sketch = ensemble[rows, :width].astype(float).T
        basis[rows] = blas.dtrsm(1.0, triangle, sketch, lower=1, overwrite_b=1).T
    coordinates = summed(grid.comm, ensemble[: grid.owned].T @ basis[: grid.owned])
    reduced = summed(grid.comm, gram(coordinates[grid.comm.rank :: grid.comm.size]))
    values, vectors = dense_eigenpairs(grid.comm, reduced, truncation.terms)
    kept = values[: truncation.count(values, total)]
    modes = rotate(basis, vectors[:, : len(kept)] * np.sqrt(kept))
    return Expansion(mean, modes, left_out(kept, total))


def expand_linear(
    aquifer: Aquifer, field: Expansion, tangent: Tangent, truncation: Truncation, progress: Progress
) -> Expansion:
    """The first-order response of the head to each mode of ln T and to each unknown inflow."""
    grid, teams, unknowns = aquifer.grid, aquifer.teams, aquifer.unknown_inflows
    responses = np.empty((len(grid.cells), field.terms + unknowns), np.float32)
    width, by_field = block_width(grid.size), aquifer.solver.field_derivative(tangent)
    for batch in blocks(field.terms, EXCHANGED_BLOCKS * width * teams.count):
        modes = teams.to_columns(field.modes[: grid.owned, batch], grid.owned_layout, grid.size)
        heads = np.empty(modes.shape, np.float32)
        for few in blocks(modes.shape[1], width):
            heads[:, few] = tangent.factor.solve(-(by_field @ modes[:, few]))
        teams.to_rows(heads, grid.layout, responses[:, batch])
        progress.advance(batch.stop, field.terms)
    for batch in blocks(unknowns, width * teams.count):
        shapes = tangent.input_derivative[:, batch][:, teams.share(batch.stop - batch.start)]
        heads = tangent.factor.solve(shapes.toarray())
        teams.to_rows(heads, grid.layout, responses[:, field.terms :][:, batch])

    mean = aquifer.nodes.averaged(tangent.head)[grid.cells]
    if responses.shape[1] <= min(truncation.terms, grid.size) and not truncation.rtol:
        # With nothing to drop, eigenvectors would only rotate the coefficients.
        return Expansion(mean, responses)
    return expand_factor(grid, mean, responses, total_variance(grid, responses), truncation)
