"""Forecasts from an estimate."""

import pickle

import numpy as np
import pytest
from studies.site_runs import ForecastRun

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import UNKNOWN_INFLOW, rms, valley, valley_keys
from tests.site.sites import rectangle, refusal

pytestmark = pytest.mark.mpi
GUESSED = {
    "boundary": [UNKNOWN_INFLOW[0] | {"head": 50.3, "sd": 0.5}, UNKNOWN_INFLOW[1]],
    "uncertain": {"recharge": 0.5, "conductance": 0.5, "pumping": 0.2},
    "noise": 0.02,
    "sources": True,
}


@pytest.fixture(scope="module")
def estimate():
    return hp.estimate(valley(**GUESSED, realisations=20), "bayes")


def test_an_unchanged_case_forecasts_no_change_from_a_stored_result(estimate, common_path):
    estimate.save(common_path / "estimate", report=False)
    forecast = hp.solve(valley(**GUESSED), estimate=common_path / "estimate")
    assert np.abs([forecast.fields["drawdown"], forecast.fields["drawdown_sd"]]).max() < 1e-6
    assert rms(forecast.fields["head_sd"]) == pytest.approx(rms(estimate.head_sd), rel=0.5)
    assert forecast.summary["factors"] == estimate.summary["factors"]
    assert not forecast.summary["warnings"]


def test_the_drawdowns_of_new_wells_add_up(estimate):
    def drawdown(*rates):
        old = valley_keys(sources=True)["pumping"]
        new = {"x": [450.0, 1250.0], "y": [950.0, 250.0], "rate": rates}
        pumping = {name: np.append(old[name], new[name]) for name in old}
        return hp.solve(valley(**GUESSED, pumping=pumping), estimate=estimate).fields["drawdown"]

    first, second, both = drawdown(100, 0), drawdown(0, 200), drawdown(100, 200)
    assert first.max() > 0.1 > 1e-9 > -first.min()
    np.testing.assert_allclose(first + second, both, atol=1e-7)


def test_a_value_that_the_case_changes_overrules_its_estimate(estimate):
    boundary = [GUESSED["boundary"][0], {"group": "west", "inflow": 900.0}]
    forecast = hp.solve(valley(**GUESSED | {"boundary": boundary}), estimate=estimate)
    assert forecast.summary["water_balance"]["inflow_boundaries"] == pytest.approx(900)
    assert "taken as given" in forecast.summary["warnings"][0]


def test_a_forecast_needs_the_results_mesh_and_one_field(estimate):
    other = valley(mesh=rectangle(18, 13, 100.0), reference=None)
    assert "mesh" in refusal(hp.solve, other, estimate=estimate)
    assert "takes one field" in refusal(hp.solve, valley(), 5.0, estimate=estimate)


def test_the_interval_of_a_drawdown_holds_that_of_a_finer_mesh():
    for found in ForecastRun("development", 0).run(MPI.COMM_WORLD).values():
        assert found["coverage"] > 0.85
        assert found["width"] < 0.25


def test_a_result_comes_back_from_another_process_with_its_model(tmp_path):
    result = hp.estimate(valley(), comm=MPI.COMM_SELF)
    pickle.loads(pickle.dumps(result)).save(tmp_path / "sent", report=False)
    again = hp.estimate(valley(), reuse=tmp_path / "sent", comm=MPI.COMM_SELF)
    assert rms(again.log_transmissivity - result.log_transmissivity) < 1e-3
