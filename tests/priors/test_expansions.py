"""The expansions against dense eigendecompositions by NumPy."""

import numpy as np
import pytest

from hanford_pickle.methods.pickle.head_expansion import (
    expand_ensemble,
    expand_linear,
    sample_heads,
)
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.priors.expansion import Expansion, Truncation, expand_field
from hanford_pickle.priors.kriging import Kriging, Matern, Samples
from hanford_pickle.progress import Progress
from tests.aquifers import UNKNOWN_INFLOW, valley

pytestmark = pytest.mark.mpi


@pytest.fixture
def aquifer(comm):
    return create_aquifer(comm, valley(boundary=UNKNOWN_INFLOW).site)


def kriging_of(aquifer):
    tests = aquifer.site.tests
    return Kriging(Matern(0.8, 500.0), None, Samples(tests.xy, tests.values, np.zeros(len(tests))))


def expand(aquifer, truncation):
    centroids = aquifer.site.mesh.centroids
    return expand_field(aquifer.grid, centroids, kriging_of(aquifer), truncation, Progress())


def spectrum(aquifer, expansion):
    return np.sum(aquifer.grid.gather(expansion.modes).astype(float) ** 2, axis=0)


def test_all_the_terms_give_back_the_kriged_covariance(aquifer):
    whole = kriging_of(aquifer).at(aquifer.site.mesh.centroids)
    field, omitted = expand(aquifer, Truncation(1000))
    modes = aquifer.grid.gather(field.modes)
    np.testing.assert_allclose(modes @ modes.T, whole.covariance(whole), atol=1e-6)
    assert np.abs(modes[aquifer.site.tests.cells]).max() < 1e-5  # Every field honours the tests.
    assert field.terms == 216 - 12
    assert omitted.max() < 1e-5


def test_a_truncation_is_nearly_the_best_possible_by_either_eigensolver(aquifer):
    whole = kriging_of(aquifer).at(aquifer.site.mesh.centroids)
    exact = np.linalg.eigvalsh(whole.covariance(whole))[::-1]
    reduced, omitted = expand(aquifer, Truncation(60))
    krylov = expand(aquifer, Truncation(60, eigensolver="krylov-schur"))[0]
    np.testing.assert_allclose(spectrum(aquifer, krylov), spectrum(aquifer, reduced), rtol=1e-4)
    np.testing.assert_allclose(spectrum(aquifer, reduced)[:10], exact[:10], rtol=0.02)
    assert reduced.left_out < 1.5 * exact[60:].sum() / exact.sum()
    assert aquifer.grid.gather(omitted).sum() == pytest.approx(reduced.left_out * exact.sum(), 1e-3)


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-3])
def test_rtol_keeps_no_more_terms_than_it_needs(aquifer, rtol):
    field = expand(aquifer, Truncation(5000, rtol))[0]
    variances = spectrum(aquifer, field)
    last = variances[-1] / variances.sum() * (1 - field.left_out)
    assert field.left_out <= rtol < field.left_out + last


@pytest.mark.parametrize(
    ("samples", "eigensolver"),
    [(300, "reduced"), (200, "reduced"), (50, "reduced"), (200, "krylov-schur")],
    ids=["covariance", "sketch", "samples", "krylov"],
)
def test_every_route_finds_the_ensembles_spectrum(aquifer, samples, eigensolver):
    """The route depends on how the samples compare with the cells and with the terms."""
    assert 200 < aquifer.grid.size <= 300
    field = expand(aquifer, Truncation(80))[0]
    base = aquifer.solver.linearise(aquifer.grid.gather(field.mean))
    mean, ensemble = sample_heads(aquifer, field, base, samples, 0, Progress())
    exact = np.linalg.svd(aquifer.grid.gather(ensemble).astype(float), compute_uv=False) ** 2
    head = expand_ensemble(aquifer, mean, ensemble, Truncation(40, eigensolver=eigensolver))
    np.testing.assert_allclose(spectrum(aquifer, head)[:10], exact[:10], rtol=0.01)
    assert head.terms == 40
    assert head.left_out < 2 * exact[40:].sum() / exact.sum()


def test_for_a_small_variance_the_two_head_models_agree(aquifer):
    grid, wide = aquifer.grid, expand(aquifer, Truncation(30))[0]
    field = Expansion(wide.mean, wide.modes / 20)
    tangent = aquifer.solver.linearise(grid.gather(field.mean))
    linear = grid.gather(expand_linear(aquifer, field, tangent, Truncation(31), Progress()).modes)
    ensemble = grid.gather(sample_heads(aquifer, field, tangent, 3000, 0, Progress())[1])
    np.testing.assert_allclose((ensemble**2).sum(1), (linear**2).sum(1), rtol=0.1)
