import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv
from studies.hanford_runs import Experiment

from hanford_pickle.priors.kriging import Kriging, Matern, Samples
from hanford_pickle.priors.kriging_fit import fit_kriging, stated_variances
from hanford_pickle.site.settings import PriorSettings
from tests.site.sites import rectangle

MESH = rectangle(12, 10, size=1.0)


def samples(cells, values, sd=0.0):
    return Samples(MESH.centroids[cells], np.array(values, dtype=float), np.full(len(cells), sd**2))


def fit(points, values, sd=np.nan, extent=MESH.extent, given=None, is_strict=True):
    sd, given = np.full(len(points), sd), given or PriorSettings()
    return fit_kriging(points, np.array(values, dtype=float), sd, extent, given, is_strict)


def test_the_kernel_is_the_matern_of_bessels_function():
    first, second = np.random.default_rng(0).random((2, 9, 2))
    s = np.sqrt(5) * cdist(first, second) / 0.3
    expected = 4 * 2**-1.5 / gamma(2.5) * s**2.5 * kv(2.5, s)
    np.testing.assert_allclose(Matern(2.0, 0.3)(first, second), expected)


def test_an_unknown_mean_gives_ordinary_kriging():
    tests, kernel = samples([3, 40, 77, 101], [1, 2.5, 0.5, 4], sd=0.2), Matern(1.5, 4.0)
    places, points = tests.points, MESH.centroids
    system = np.pad(kernel(places, places) + 0.04 * np.eye(4), (0, 1), constant_values=1.0)
    system[-1, -1] = 0
    right_sides = np.vstack([kernel(places, points), np.ones(len(points))])
    weights = np.linalg.solve(system, right_sides)
    field = Kriging(kernel, None, tests).at(points)
    np.testing.assert_allclose(field.mean, tests.values @ weights[:4], atol=1e-8)
    np.testing.assert_allclose(field.variance, 2.25 - (weights * right_sides).sum(0), atol=1e-8)


def test_leaving_one_out_equals_kriging_without_it():
    cells, values, kernel = [3, 40, 77, 101], [1, 2.5, 0.5, 4], Matern(1.5, 4.0)
    left_out = Kriging(kernel, 2.0, samples(cells, values)).leave_one_out()
    rest = Kriging(kernel, 2.0, samples(cells[1:], values[1:])).at(MESH.centroids)
    assert left_out.error[0] == pytest.approx(1 - rest.mean[3])
    assert left_out.sd[0] ** 2 == pytest.approx(rest.variance[3])


def test_the_fit_is_the_authors(hanford_data):
    case = Experiment(hanford_data, "rf2").load()
    mesh, tests = case.site.mesh, case.site.tests
    points = mesh.centroids[tests.cells]
    kriging = fit(points, tests.values, extent=mesh.extent, given=case.settings.prior)[0]
    assert (kriging.kernel.sd**2, kriging.kernel.length) == pytest.approx((1.8033, 0.09259), 1e-3)
    error = np.abs(kriging.at(case.site.mesh.centroids).mean - case.reference)
    assert np.linalg.norm(error) / np.linalg.norm(case.reference - 7) == pytest.approx(
        0.15601, 1e-3
    )
    assert error.max() == pytest.approx(1.6085, 1e-3)


def test_noisy_tests_are_fitted_at_the_peak_of_the_likelihood():
    random = np.random.default_rng(1)
    cells = random.choice(120, 40, replace=False)
    tests = samples(
        cells, np.sin(MESH.centroids[cells, 0] / 2) + 0.2 * random.standard_normal(40), 0.2
    )
    best = fit(tests.points, tests.values, 0.2)[0]
    for by_sd, by_length in (1.03, 1), (0.97, 1), (1, 1.03), (1, 0.97):
        kernel = Matern(by_sd * best.kernel.sd, by_length * best.kernel.length)
        assert (
            Kriging(kernel, None, tests).negative_log_likelihood() > best.negative_log_likelihood()
        )


def test_tests_too_far_apart_to_correlate_do_not_give_a_length_near_zero():
    mesh = rectangle(40, 40, size=1.0)
    cells = [40 * row + column for row in (5, 20, 35) for column in (5, 20, 35)]
    assert fit(mesh.centroids[cells], [1, -1] * 4 + [1], extent=mesh.extent)[0].kernel.length > 3


def test_values_in_one_place_are_no_surer_than_their_scatter():
    points, values = MESH.centroids[[4, 4, 9, 9, 2, 6, 6]], np.array([1, 1.2, 3, 5, 7, 1, 2])
    sd = np.array([0.2, 0.4, np.nan, np.nan, 0, 0, 0])
    expected = [0.04, 0.16, 2, 2, 0, 0.5, 0.5]
    np.testing.assert_allclose(stated_variances(points, values, sd), expected)


def test_an_unstated_error_of_the_tests_is_learned_and_makes_no_spikes():
    random = np.random.default_rng(2)
    points = random.uniform(0, 10, (150, 2))
    smooth = np.sin(points[:, 0] / 2)
    kriging, error = fit(points, smooth + 0.5 * random.standard_normal(150), is_strict=False)
    assert error == pytest.approx(0.5, rel=0.2)
    assert np.std(kriging.at(points).mean - smooth) < 0.2
