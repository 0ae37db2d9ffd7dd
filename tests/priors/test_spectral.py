import numpy as np
import pytest

from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.priors.kriging import Matern
from hanford_pickle.priors.spectral import SpectralPrior
from tests.aquifers import valley

pytestmark = pytest.mark.mpi


def components_of(prior, aquifer):
    """For a test in every cell."""
    cells, mine = aquifer.grid.size, aquifer.teams.share(aquifer.grid.size)
    prior.prepare(cells)
    prior.load(np.r_[mine], np.eye(cells)[:, mine])
    aquifer.teams.deliver()
    return prior.components()


def test_the_bands_add_up_to_the_matern_kernel(comm):
    aquifer = create_aquifer(comm, valley().site)
    cells, centroids = aquifer.grid.size, aquifer.site.mesh.centroids
    prior = SpectralPrior(aquifer)
    variances = prior.matern_variances(1.3, 250.0, 2.5, nugget_sd=0.0)
    covariance = prior.field(prior.covariance(variances, prior.pull_back(np.eye(cells))))
    np.testing.assert_allclose(covariance, Matern(1.3, 250.0)(centroids, centroids), atol=0.2)
    np.testing.assert_allclose(prior.cell_variances(variances), np.diag(covariance))

    np.testing.assert_allclose(
        np.tensordot(variances, components_of(prior, aquifer), 1), covariance, atol=1e-6
    )


def test_a_merged_prior_drops_only_gradients_that_hide_in_the_noise(comm):
    aquifer, noise = create_aquifer(comm, valley().site), 0.1**2
    cells, prior = aquifer.grid.size, SpectralPrior(aquifer)
    variances = prior.matern_variances(1.0, 400.0, 4.0, nugget_sd=0.05)

    whole = components_of(prior, aquifer)
    merged = prior.merged(variances, np.full(cells, noise))
    kept = np.tensordot([1, 1, variances[-1]], components_of(merged, aquifer), 1)
    assert 1e-4 < np.abs(kept - np.tensordot(variances, whole, 1)).max() / noise < 0.01

    weights = np.eye(cells)[:, aquifer.teams.share(cells)]
    pulled = merged.covariance(np.array([1, 1, variances[-1]]), merged.adjoint(weights))
    np.testing.assert_allclose(merged.response(pulled), kept @ weights, atol=1e-5)


def test_bands_are_renewed_as_soon_as_they_show_above_the_noise(comm):
    aquifer = create_aquifer(comm, valley().site)
    cells, prior = aquifer.grid.size, SpectralPrior(aquifer)
    variances = prior.matern_variances(1.0, 400.0, 4.0, nugget_sd=0.05)
    doubled = 4 * np.tensordot(variances, components_of(prior, aquifer), 1)
    mine = aquifer.teams.share(cells)

    def miss_after_doubling(noise):
        prior.renew_what_shows(variances, np.full(cells, noise))
        prior.load(np.r_[mine], 2 * np.eye(cells)[:, mine])
        aquifer.teams.deliver()
        return np.abs(np.tensordot(variances, prior.components(), 1) - doubled).max()

    assert 1e-4 < miss_after_doubling(1.0) < 0.01
    assert miss_after_doubling(1e-8) < 1e-5
