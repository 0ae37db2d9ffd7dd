"""Bayes' prior: a stationary field whose spectrum is free in each band of wavenumbers.

The observations' covariance is worked out once for each band. Any sd, length and smoothness
is then only a weighted sum of small matrices, which makes them cheap to learn.
"""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.parallel import shares, summed
from hanford_pickle.priors.cosines import CosineBasis

BAND_RATIO = 1.4


class SpectralPrior:
    """A `FieldPrior` whose components are the bands, and last a nugget in every cell.

    Its coefficients are those of the cosines, and then one for each cell.
    """

    def __init__(self, aquifer: Aquifer, observations: int) -> None:
        self._grid, self._teams = aquifer.grid, aquifer.teams
        self._basis = basis = CosineBasis(aquifer.site.mesh)
        self.size = len(basis) + aquifer.grid.size

        wavenumbers = basis.wavenumbers
        octaves = np.log(wavenumbers[1:] / wavenumbers[1] * 1.01) / np.log(BAND_RATIO)
        self._band = np.unique(np.append(-1, octaves.astype(int)), return_inverse=True)[1]
        # Within a band the spectrum slopes like a typical one, so that the steps are small.
        typical = ((10 / aquifer.site.mesh.extent) ** 2 + wavenumbers**2) ** -2
        self._modes_in_band = np.bincount(self._band)
        self._slope = typical / self._band_means(typical)[self._band]

        rank, ranks = aquifer.comm.rank, aquifer.comm.size
        self._mode_layout = [slice(first, None, ranks) for first in range(ranks)]
        self._cell_layout = shares(aquifer.grid.size, ranks)
        my_bands, my_cells = self._band[self._mode_layout[rank]], self._cell_layout[rank]
        self._band_starts = np.searchsorted(my_bands, np.arange(1, len(self._modes_in_band)))
        self._by_mode = np.empty((len(my_bands), observations))
        self._by_cell = np.empty((my_cells.stop - my_cells.start, observations), order="F")

    def matern_variances(
        self, sd: float, length: float, smoothness: float, nugget_sd: float, level_sd: float
    ) -> Floats:
        """The components of a Matérn field. What the lattice cannot resolve joins the nugget."""
        basis = self._basis
        decay = np.log1p((basis.wavenumbers * length) ** 2 / (2 * smoothness))
        density = 2 * np.pi * (sd * length) ** 2 * np.exp(-(smoothness + 1) * decay)
        bands = self._band_means(density) / basis.spacing**2
        bands[0] += level_sd**2 * basis.nodes
        unresolved = sd**2 * np.exp(-smoothness * decay[-1])
        return np.append(np.maximum(bands, 1e-30), nugget_sd**2 + unresolved)

    def field(self, coefficients: Floats) -> Floats:
        modes = len(self._basis)
        return self._basis.field(coefficients[:modes]) + coefficients[modes:]

    def pull_back(self, cell_values: Floats) -> Floats:
        return np.concatenate([self._basis.pull_back(cell_values), cell_values])

    def covariance(self, variances: Floats, values: Floats) -> Floats:
        return (values.T * self.coefficient_variances(variances)).T

    def precision(self, variances: Floats, coefficients: Floats) -> Floats:
        return coefficients / self.coefficient_variances(variances)

    def coefficient_variances(self, variances: Floats) -> Floats:
        nugget = np.full(self._grid.size, variances[-1])
        return np.append(variances[self._band] * self._slope, nugget)

    def cell_variances(self, variances: Floats) -> Floats:
        grid, by_mode = self._grid, variances[self._band] * self._slope
        return grid.gather(self._basis.variance(by_mode, grid.cells[: grid.owned])) + variances[-1]

    def load(self, batch: slice, gradients: Floats) -> None:
        by_mode = self._basis.pull_back(gradients)
        by_mode *= np.sqrt(self._slope)[:, None]
        self._teams.to_rows(by_mode, self._mode_layout, self._by_mode[:, batch])
        self._teams.to_rows(gradients, self._cell_layout, self._by_cell[:, batch])

    def components(self) -> Floats:
        parts = [*np.split(self._by_mode, self._band_starts), self._by_cell]
        count = self._by_cell.shape[1]
        products = np.empty((len(parts), count, count))
        for part, product in zip(parts, products, strict=True):
            np.matmul(part.T, part, out=product)
        return summed(self._grid.comm, products)

    def _band_means(self, values: Floats) -> Floats:
        return np.bincount(self._band, values) / self._modes_in_band
