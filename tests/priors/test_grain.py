"""Fields that are correlated further one way than the other."""

import numpy as np
import pytest
from studies.random_sites import create_site

import hanford_pickle as hp
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.priors.grain import Grain, grid_axes
from hanford_pickle.priors.kriging import Matern
from hanford_pickle.priors.spectral import SpectralPrior
from tests.aquifers import rms, valley
from tests.site.sites import refusal

pytestmark = pytest.mark.mpi
AZIMUTH = 149.0  # Of the site below.
QUICK = {"head_model": "linear"}


@pytest.fixture(scope="module")
def tested():
    return create_site("development", 0, stretch=5.0, tests=100).keys


def estimate(keys, method, **prior):
    result = hp.estimate(hp.Case(**keys, prior={"terms": 250} | prior, pickle=QUICK), method)
    used = result.summary["settings"]["prior"]
    return result.summary["relative_error"], used["ratio"], used["azimuth"]


def test_the_correlation_reaches_furthest_along_the_azimuth():
    north_east, south_east = np.array([[1.0, 3**0.5], [3**0.5, -1.0]]) / 2
    places = np.array([2 * north_east, south_east / 2, [0.0, 0.0]])
    correlations = Matern(1.0, 1.0, Grain(4.0, 30.0))(places[:2], places[2:])
    np.testing.assert_allclose(correlations, (1 + 5**0.5 + 5 / 3) * np.exp(-(5**0.5)))


def test_the_bands_add_up_to_the_kernel_with_a_grain(comm):
    aquifer, grain = create_aquifer(comm, valley().site), Grain(3.0, 60.0)
    prior, places = SpectralPrior(aquifer, grain), aquifer.nodes.points
    variances = prior.matern_variances(1.0, 200.0, 2.5, nugget_sd=0.0)
    covariance = prior.field(prior.covariance(variances, prior.pull_back(np.eye(len(places)))))
    np.testing.assert_allclose(covariance, Matern(1.0, 200.0, grain)(places, places), atol=0.15)


def test_the_grid_of_a_grain_is_turned_to_fit_the_mesh():
    grain, corners = Grain(2.0, 35.0), np.array([[0, 0], [6, 0], [6, 2], [0, 2.0]])
    axes = grid_axes(grain, corners)
    np.testing.assert_allclose(axes @ axes.T, grain.matrix @ grain.matrix.T)  # The same distances.
    turned, plain = (np.ptp(corners @ one, axis=0).prod() for one in (axes, grain.matrix))
    assert turned < 0.6 * plain


@pytest.mark.parametrize("given", [{}, {"ratio": 5.0}, {"azimuth": AZIMUTH - 180}])
def test_kriging_learns_what_is_not_given_of_the_grain(tested, given):
    error, ratio, azimuth = estimate(tested, "kriging", **given)
    assert error < 0.9 * estimate(tested, "kriging", ratio=1.0)[0]
    assert 3 < ratio < 8
    assert azimuth % 180 == pytest.approx(AZIMUTH, abs=10)


@pytest.mark.parametrize("method", ["pickle", "bayes"])
def test_the_heads_show_a_grain_that_a_few_tests_cannot(method):
    keys = create_site("development", 0, stretch=5.0, tests=7).keys
    error, ratio, azimuth = estimate(keys, method)
    assert error < 0.9 * estimate(keys, method, ratio=1.0)[0]
    assert 3 < ratio < 8
    assert azimuth == pytest.approx(AZIMUTH, abs=10)


def test_a_field_without_a_grain_gets_none():
    keys = create_site("development", 0, stretch=1.0).keys
    assert estimate(keys, "bayes") == estimate(keys, "bayes", ratio=1.0)


def test_a_grain_across_the_given_azimuth_is_not_taken(tested):
    assert estimate(tested, "kriging", azimuth=AZIMUTH - 90)[1] == 1


def test_the_papers_weights_keep_the_papers_kernel(tested):
    paper = {"pickle": {"alpha": 1e-4, "beta": 10.0}}
    found, plain = (
        hp.estimate(hp.Case(**tested, **paper, prior=prior), "kriging").log_transmissivity
        for prior in ({}, {"ratio": 1.0})
    )
    np.testing.assert_array_equal(found, plain)


def test_too_few_tests_for_a_direction_are_named():
    result = hp.estimate(valley(tests=5, prior={"ratio": 3.0}), "kriging")
    assert "Give prior.azimuth too" in " ".join(result.summary["warnings"])


def test_a_reused_model_keeps_its_grain(common_path):
    keys = {"noise": 0.02, "pickle": QUICK, "prior": {"terms": 80, "ratio": 3, "azimuth": 20}}
    trained = hp.estimate(valley(**keys))
    trained.save(common_path / "trained", report=False)
    again = hp.estimate(valley(**keys), reuse=common_path / "trained")
    assert rms(again.log_transmissivity - trained.log_transmissivity) < 1e-3
    unfinished = valley(pickle=QUICK | {"finish": False})
    used = hp.estimate(unfinished, reuse=common_path / "trained").summary["settings"]["prior"]
    assert (used["ratio"], used["azimuth"]) == (3, 20)


def test_the_report_names_the_grain(common_path):
    result = hp.estimate(valley(prior={"ratio": 3, "azimuth": -20}), "kriging")
    result.save(common_path / "result")
    page = (common_path / "result" / "report.html").read_text(encoding="utf-8")
    assert "3.0 to 1" in page
    assert "longest at 160° clockwise from north" in page


def test_a_ratio_below_one_is_refused():
    assert "prior.ratio" in refusal(valley, prior={"ratio": 0.5})
