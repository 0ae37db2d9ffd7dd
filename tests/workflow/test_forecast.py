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
    boundary = [GUESSED["boundary"][0], {"group": "west", "inflow": 900.0, "sd": 0}]
    forecast = hp.solve(valley(**GUESSED | {"boundary": boundary}), estimate=estimate)
    assert forecast.summary["water_balance"]["inflow_boundaries"] == pytest.approx(900)
    assert "taken as given" in forecast.summary["warnings"][0]


def test_a_value_that_the_case_changes_keeps_its_correction(estimate):
    boundary = [GUESSED["boundary"][0], UNKNOWN_INFLOW[1] | {"inflow": 900.0}]
    drier = valley(**GUESSED | {"boundary": boundary}, recharge=1e-4)
    forecast = hp.solve(drier, estimate=estimate)
    before, after = (one.summary["water_balance"] for one in (estimate, forecast))
    assert after["inflow_boundaries"] == pytest.approx(before["inflow_boundaries"] - 100)
    assert after["recharge"] == pytest.approx(before["recharge"] / 2)
    assert np.abs(hp.solve(drier, estimate=forecast).fields["drawdown"]).max() < 1e-8

    exact = valley(**GUESSED | {"uncertain": {"recharge": 0}}, recharge=1e-4)
    balance = hp.solve(exact, estimate=estimate).summary["water_balance"]
    assert balance["recharge"] == pytest.approx(1e-4 * estimate.mesh.areas.sum())


def test_renamed_inputs_and_a_new_survey_get_the_estimates(estimate):
    keys = valley_keys(sources=True)
    case = valley(
        **GUESSED,
        pumping=keys["pumping"] | {"name": ["Town"]},
        leakage=keys["leakage"] | {"name": ["creek"] * 2},
        survey=[{"name": "later", "heads": keys["heads"]}],
    )
    forecast = hp.solve(case, estimate=estimate)
    for head in (forecast.head, forecast.fields["head_1"]):
        np.testing.assert_allclose(head, estimate.head, atol=1e-8)


WHOLE = {
    "bottom": 0.0,
    "top": 55.0,
    "land": 70.0,
    "seepage": True,
    "barriers": {"x": [620.0, 620.0], "y": [-1.0, 700.0], "conductance": [0.1, 0.1]},
    "drains": {"x": [350.0], "y": [850.0], "elevation": [52.0], "conductance": [20.0]},
}


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_case_that_lacks_what_the_estimate_had_is_refused(is_recorded):
    keys = valley_keys(sources=True) | WHOLE | {"heads": None}
    before = hp.solve(hp.Case(**keys), 200.0)
    if not is_recorded:  # As in a result of version 0.2.
        del before.summary["stated"]
    empty = {"seepage": False, "recharge": 0, "barriers": [], "leakage": [], "drains": []}
    for key in (*empty, "top", "fixed_heads"):
        lacking = {key: None} | ({"land": None} if key == "seepage" else {})
        assert f"key {key}:" in refusal(hp.solve, hp.Case(**keys | lacking), estimate=before)
    confined = hp.Case(**keys | {"bottom": None, "top": None})
    assert "key bottom:" in refusal(hp.solve, confined, estimate=before)
    closed = hp.Case(**keys | {"boundary": keys["boundary"][:1]})
    assert "inflow = 0" in refusal(hp.solve, closed, estimate=before)
    bare = hp.solve(hp.Case(**keys | empty), estimate=before)
    assert bare.summary["water_balance"]["leakage"] == 0


def test_an_unknown_head_is_that_of_the_result():
    keys = valley_keys()
    before, (east, west) = hp.solve(hp.Case(**keys), 200.0), keys["boundary"]
    case = hp.Case(**keys | {"boundary": [east | {"head": "unknown"}, west]})
    np.testing.assert_allclose(hp.solve(case, estimate=before).head, before.head)
    case = hp.Case(**keys | {"boundary": [east, {"group": "west", "head": "unknown"}]})
    assert "as a number" in refusal(hp.solve, case, estimate=before)


def test_a_forecast_has_the_units_of_its_estimate():
    metric = {"length": "m", "time": "day"}
    before = hp.solve(valley(units=metric), 200.0)
    assert hp.solve(valley(), estimate=before).summary["units"] == metric
    other = valley(units=metric | {"time": "second"})
    assert "key units" in refusal(hp.solve, other, estimate=before)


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
