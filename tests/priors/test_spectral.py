import numpy as np
import pytest

from hanford_pickle.flow.models.aquifer import create_aquifer
from hanford_pickle.priors.kriging import Matern
from hanford_pickle.priors.spectral import SpectralPrior
from tests.aquifers import valley

pytestmark = pytest.mark.mpi


def test_the_bands_add_up_to_the_matern_kernel(comm):
    aquifer = create_aquifer(comm, valley().site)
    cells, centroids = aquifer.grid.size, aquifer.site.mesh.centroids
    prior = SpectralPrior(aquifer)
    variances = prior.matern_variances(1.3, 250.0, 2.5, nugget_sd=0.0)
    covariance = prior.field(prior.covariance(variances, prior.pull_back(np.eye(cells))))
    np.testing.assert_allclose(covariance, Matern(1.3, 250.0)(centroids, centroids), atol=0.2)
    np.testing.assert_allclose(prior.cell_variances(variances), np.diag(covariance))

    prior.prepare(cells)
    prior.load(slice(cells), np.eye(cells)[:, aquifer.teams.share(cells)])
    np.testing.assert_allclose(
        np.tensordot(variances, prior.components(), 1), covariance, atol=1e-6
    )
