"""Bayes' prior: a stationary field whose spectrum is free in each band of wavenumbers."""

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.priors.banded import BandedPrior, SheetsBasis
from hanford_pickle.priors.cosines import NestedBasis
from hanford_pickle.priors.grain import NO_GRAIN, Grain, grid_axes
from hanford_pickle.priors.kriging import USUAL_LENGTH, USUAL_SD
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.support import Support
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.prior_grid import create_prior_grids
from hanford_pickle.site.site import Site

# The wavenumbers at the ends of a band have this ratio. Some 20 bands follow any Matérn spectrum.
BAND_RATIO = 1.4
# The spectrum is evaluated once for the modes in each of so many parts of a band, and not for each
# of some 40,000 modes. That changes a band's variance by about one part in 10,000.
PARTS_OF_BAND = 32


class SpectralPrior(BandedPrior):
    """Cosines in bands of their wavenumbers.

    Away from the wells no grid carries the short waves. Each node there has their variance as
    white noise, so that the field is as uncertain as elsewhere.

    Args:
        sheets: For each node, the number of the independent field that it belongs to, such as
            its layer, or a negative one for none. By default all nodes have one field.
        is_apart: Whether each sheet has components of its own, and so may have its own spectrum.
        most_nodes: Those of the grids of each sheet.

    Attributes:
        usual_length: The correlation length to expect before the data are seen.
    """

    def __init__(
        self,
        support: Support,
        grain: Grain = NO_GRAIN,
        sheets: Ints | None = None,
        is_apart: bool = False,
        most_nodes: int | None = None,
    ) -> None:
        self.usual_length = USUAL_LENGTH * data_extent(support.site)
        points = support.nodes.points
        axes = grid_axes(grain, points)
        grids = create_prior_grids(support.site, axes, most_nodes)
        sheets = np.zeros(len(points), dtype=int) if sheets is None else sheets
        members = [np.flatnonzero(sheets == number) for number in range(sheets.max() + 1)]
        bases = [NestedBasis(grids, points[nodes] @ axes) for nodes in members]
        self._waves = waves = bases[0]
        self._spectra = len(members) if is_apart else 1
        wavenumbers = waves.wavenumbers
        # The 1.01 keeps a wavenumber off the edge of a band, where rounding would decide.
        steps = np.log(wavenumbers[1:] / wavenumbers[1] * 1.01) / np.log(BAND_RATIO)
        parts = np.append(-1, (PARTS_OF_BAND * steps).astype(int))
        band = np.unique(parts // PARTS_OF_BAND, return_inverse=True)[1]
        _, firsts, part = np.unique(parts, return_index=True, return_inverse=True)
        gains = np.bincount(part, waves.gains)
        self._wavenumbers = np.bincount(part, waves.gains * wavenumbers) / gains
        self._band_of_part, self._weights = band[firsts], gains / np.bincount(band)[band[firsts]]
        # Within a band the spectrum slopes like a usual one, so that the steps are small.
        usual = waves.gains * matern_density(wavenumbers, self.usual_length, 1.0)
        slope = usual / (np.bincount(band, usual) / np.bincount(band))[band]
        self._lacking = np.array(
            [
                np.bincount(band, slope * waves.spreads * (waves.depths > depth))
                for depth in range(len(waves.shares) - 1)
            ]
        ).reshape(-1, band[-1] + 1)
        # The components go by band, and within a band by sheet, so that the long waves come first.
        spectra = np.arange(len(members)) % self._spectra
        finest_here = np.zeros((len(self._lacking), self._spectra, len(points)))
        for basis, nodes, spectrum in zip(bases, members, spectra, strict=True):
            finest_here[:, spectrum, nodes] = np.maximum(-np.diff(basis.shares, axis=0), 0.0)
        white = finest_here.reshape(-1, len(points))
        if len(members[0]) == len(points):
            super().__init__(support, waves, band, slope, white)
            return
        bands = np.add.outer(self._spectra * band, spectra).ravel()
        order = np.argsort(bands, kind="stable")
        places = np.argsort(order).reshape(len(band), -1).T
        basis_of_all = SheetsBasis(list(zip(bases, members, strict=True)), places, len(points))
        slope = slope.repeat(len(members))[order]
        super().__init__(support, basis_of_all, bands[order], slope, white)

    def matern_variances(
        self, sd: ArrayLike, length: ArrayLike, smoothness: float, nugget_sd: float
    ) -> Floats:
        """The components of a Matérn field. What no grid can resolve joins the nugget.

        Sheets that are apart may each have their own ``sd`` and ``length``.
        """
        sds, lengths = (np.broadcast_to(one, self._spectra) for one in (sd, length))
        bands = np.empty((self._band_of_part[-1] + 1, self._spectra))
        for column, own_sd, own_length in zip(bands.T, sds, lengths, strict=True):
            density = own_sd**2 * matern_density(self._wavenumbers, own_length, smoothness)
            column[:] = np.maximum(np.bincount(self._band_of_part, density * self._weights), 1e-30)
        highest = self._waves.wavenumbers[-1]
        unresolved = sds**2 * (1 + (highest * lengths) ** 2 / (2 * smoothness)) ** -smoothness
        nugget = nugget_sd**2 + unresolved.mean()
        return np.concatenate([bands.ravel(), (self._lacking @ bands).ravel(), [nugget]])


def matern_hyperpriors(site: Site) -> dict[str, Hyperprior]:
    """Beliefs from what aquifers usually have, so weak that a few dozen wells overrule them."""
    return {
        "sd": Hyperprior(USUAL_SD, 0.7),
        "length": Hyperprior(USUAL_LENGTH * data_extent(site), 1.0),
        "smoothness": Hyperprior(1.2, 0.8),
    }


def matern_density(wavenumbers: Floats, length: float, smoothness: float) -> Floats:
    """``2π ℓ² (1 + k² ℓ² / 2ν)^−(ν+1)``: the spectral density of a unit variance in the plane."""
    decay = np.log1p((wavenumbers * length) ** 2 / (2 * smoothness))
    return 2 * np.pi * length**2 * np.exp(-(smoothness + 1) * decay)
