"""A prior of independent modes, whose variance is free in each band of them.

The observations' covariance is worked out once for each band. Any spectrum is then only a
weighted sum of small matrices, which makes it cheap to learn.
"""

from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.parallel import shares, summed


class Basis(Protocol):
    """Modes of ln T. All ranks pass the same vector, or each team its own columns."""

    def field(self, coefficients: Floats) -> Floats: ...

    def pull_back(self, cell_values: Floats) -> Floats: ...

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """The variance in this rank's own ``cells``, for independent coefficients."""


class BandedPrior:
    """A `FieldPrior` whose components are the bands, and last a nugget in every cell.

    Its coefficients are those of the modes, and then one for each node: the mean nugget of the
    cells that it stands for.

    Args:
        band: The band of each mode, ascending from 0.
        slope: Each mode's variance over that of its band.
    """

    def __init__(self, aquifer: Aquifer, basis: Basis, band: Ints, slope: Floats) -> None:
        self._grid, self._teams = aquifer.grid, aquifer.teams
        self._basis, self._band, self._slope = basis, band, slope
        self.size, self._nugget_shares = (
            len(band) + aquifer.grid.size,
            1 / aquifer.nodes.cell_counts,
        )

        rank, ranks, observations = aquifer.comm.rank, aquifer.comm.size, len(aquifer.observer)
        self._mode_layout = [slice(first, None, ranks) for first in range(ranks)]
        self._cell_layout = shares(aquifer.grid.size, ranks)
        my_bands, my_cells = band[self._mode_layout[rank]], self._cell_layout[rank]
        self._band_starts = np.searchsorted(my_bands, np.arange(1, band[-1] + 1))
        self._by_mode = np.empty((len(my_bands), observations))
        self._by_cell = np.empty((my_cells.stop - my_cells.start, observations), order="F")

    def field(self, coefficients: Floats) -> Floats:
        modes = len(self._band)
        return self._basis.field(coefficients[:modes]) + coefficients[modes:]

    def pull_back(self, cell_values: Floats) -> Floats:
        return np.concatenate([self._basis.pull_back(cell_values), cell_values])

    def covariance(self, variances: Floats, values: Floats) -> Floats:
        return (values.T * self.coefficient_variances(variances)).T

    def precision(self, variances: Floats, coefficients: Floats) -> Floats:
        return coefficients / self.coefficient_variances(variances)

    def coefficient_variances(self, variances: Floats) -> Floats:
        return np.append(variances[self._band] * self._slope, variances[-1] * self._nugget_shares)

    def cell_variances(self, variances: Floats) -> Floats:
        """Of a single cell at each node, with its whole nugget."""
        grid, by_mode = self._grid, variances[self._band] * self._slope
        return grid.gather(self._basis.variance(by_mode, grid.cells[: grid.owned])) + variances[-1]

    def load(self, batch: slice, gradients: Floats) -> None:
        by_mode = self._basis.pull_back(gradients)
        by_mode *= np.sqrt(self._slope)[:, None]
        self._teams.to_rows(by_mode, self._mode_layout, self._by_mode[:, batch])
        by_cell = self._teams.to_rows(gradients, self._cell_layout, self._by_cell[:, batch])
        by_cell *= np.sqrt(self._nugget_shares[self._cell_layout[self._grid.comm.rank], None])

    def components(self) -> Floats:
        parts = [*np.split(self._by_mode, self._band_starts), self._by_cell]
        count = self._by_cell.shape[1]
        products = np.empty((len(parts), count, count))
        for part, product in zip(parts, products, strict=True):
            np.matmul(part.T, part, out=product)
        return summed(self._grid.comm, products)
