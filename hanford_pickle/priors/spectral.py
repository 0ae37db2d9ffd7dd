"""Bayes' prior: a stationary field whose spectrum is free in each band of wavenumbers."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.cosines import CosineBasis
from hanford_pickle.site.prior_grid import create_prior_grid

BAND_RATIO = 1.4


class SpectralPrior(BandedPrior):
    """Cosines in bands of their wavenumbers."""

    def __init__(self, aquifer: Aquifer) -> None:
        self._cosines = CosineBasis(create_prior_grid(aquifer.site.mesh), aquifer.nodes.points)
        wavenumbers = self._cosines.wavenumbers
        octaves = np.log(wavenumbers[1:] / wavenumbers[1] * 1.01) / np.log(BAND_RATIO)
        band = np.unique(np.append(-1, octaves.astype(int)), return_inverse=True)[1]
        # Within a band the spectrum slopes like a typical one, so that the steps are small.
        typical = ((10 / aquifer.site.mesh.extent) ** 2 + wavenumbers**2) ** -2
        super().__init__(aquifer, self._cosines, band, typical / _band_means(band, typical)[band])

    def matern_variances(
        self, sd: float, length: float, smoothness: float, nugget_sd: float
    ) -> Floats:
        """The components of a Matérn field. What the lattice cannot resolve joins the nugget."""
        basis = self._cosines
        decay = np.log1p((basis.wavenumbers * length) ** 2 / (2 * smoothness))
        density = 2 * np.pi * (sd * length) ** 2 * np.exp(-(smoothness + 1) * decay)
        bands = _band_means(self._band, density) / basis.spacing**2
        unresolved = sd**2 * np.exp(-smoothness * decay[-1])
        return np.append(np.maximum(bands, 1e-30), nugget_sd**2 + unresolved)


def _band_means(band: Ints, values: Floats) -> Floats:
    return np.bincount(band, values) / np.bincount(band)
