"""Inputs that are wrong and not declared, at sites whose data come from a finer model."""

import numpy as np
import pytest
from studies.random_sites import create_site
from studies.seasons import Seasons
from studies.undeclared import Undeclared

import hanford_pickle as hp
from tests.aquifers import adopted, choice, rms
from tests.site.sites import refusal
from tests.workflow.test_field_data import uniform_strip

QUICK = {"pickle": {"head_model": "linear"}, "prior": {"ratio": 1.0}}
NO_TRIALS = {"automatic": False}


def site_keys(**traits):
    small = {"cells": (18, 12), "flaw": "inputs right", "heads": 70, "tests": 15, "noise": 0.02}
    return create_site("development", 0, **small | traits).keys | QUICK


def estimate(keys, method="bayes"):
    return hp.estimate(hp.Case(**keys), method)


def error(result):
    return rms(result.fields["log_transmissivity_error"])


def untrusted(keys):
    with pytest.warns(UserWarning, match="not to be used"):
        result = estimate(keys)
    assert not result.summary["trusted"]
    return result


def assert_is_carried(keys, result):
    forecast = hp.solve(hp.Case(**keys), estimate=result)
    assert np.abs(forecast.fields["drawdown"]).max() < 1e-6
    assert np.abs(forecast.fields.get("drawdown_sd", 0.0)).max() < 1e-6
    again = hp.solve(hp.Case(**keys), estimate=forecast)
    np.testing.assert_allclose(again.head, result.head, atol=1e-6)


def test_right_inputs_are_left_alone():
    keys = site_keys()
    tried, untried = estimate(keys), estimate(keys | {"uncertain": NO_TRIALS})
    assert not adopted(tried) and tried.summary["trusted"]
    np.testing.assert_allclose(tried.log_transmissivity, untried.log_transmissivity, atol=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize(("method", "levels"), [("bayes", 1), ("pickle", 2), ("map", 1)])
@pytest.mark.parametrize("share", [0.4, None])
def test_a_wrong_or_missing_recharge_is_estimated_and_carried(method, levels, share):
    right = site_keys() | {"solver": {"levels": levels}, "realisations": 2 * (method == "bayes")}
    right["uncertain"] = {"recharge_pattern": 0}  # So coarse a mesh has errors that look like one.
    keys = right | {"recharge": share and share * right["recharge"]}
    result = estimate(keys, method)
    total = right["recharge"] * right["mesh"].areas.sum()
    assert result.summary["water_balance"]["recharge"] == pytest.approx(total, rel=0.25)
    assert adopted(result)["recharge"]["gain"] > 3
    assert error(result) < 1.2 * error(estimate(right, method))
    assert_is_carried(keys, result)


def test_a_plan_that_gives_the_missing_recharge_is_taken_at_its_word():
    keys = site_keys()
    result = estimate(keys | {"recharge": None})
    assert result.fields["recharge"].mean() == pytest.approx(keys["recharge"], rel=0.25)
    for rate in (0, 1e-4):
        balance = hp.solve(hp.Case(**keys | {"recharge": rate}), estimate=result).summary
        pattern = np.mean(result.fields.get("recharge_factor", 1.0))
        assert balance["water_balance"]["recharge"] == pytest.approx(rate * pattern * 6000 * 4000)


@pytest.mark.mpi
def test_a_wrong_stage_is_estimated_unless_it_is_said_to_be_exact():
    keys = site_keys()
    true_stage = (east := keys["boundary"][1])["file"]["head"].copy()
    east["file"]["head"] += 1.5
    result = estimate(keys)
    assert list(adopted(result)) == ["boundary.1"]
    assert rms(result.boundary["head"][-len(true_stage) :] - true_stage) < 0.4
    assert_is_carried(keys, result)
    east["sd"] = 0
    held = untrusted(keys)
    assert "boundary.1" not in adopted(held)
    assert "boundary.1.sd = 0" in held.summary["contradictions"][0]


def test_a_wrong_inflow_is_estimated():
    """Darcy: 50 m²/d across 600 m at a slope of 1 in 100."""
    boundary = [{"group": "west", "inflow": 900.0}, {"group": "east", "head": 90.0}]
    result = estimate(uniform_strip(boundary=boundary))
    assert result.summary["water_balance"]["inflow_boundaries"] == pytest.approx(300, rel=0.1)
    assert "where the case gives 900" in adopted(result)["boundary.0"]["outcome"]


def test_a_wrong_rate_and_a_wrong_river_bed_are_estimated():
    keys = uniform_strip(recharge=0)
    pumps = {"name": ["P"], "x": [450.0], "y": [250.0], "rate": [150.0]}
    river = {"name": ["brook"] * 6, "x": [750.0] * 6, "y": np.arange(50.0, 600, 100)}
    river |= {"head": [96.0] * 6, "conductance": [20.0] * 6}
    truth = hp.solve(hp.Case(**keys, pumping=pumps, leakage=river), 50.0)
    keys["heads"]["head"] = truth.wells["simulated"][:25]
    for kind, factor, given in (
        ("pumping", 3.0, {"pumping": pumps | {"rate": [50.0]}, "leakage": river}),
        ("conductance", 0.1, {"pumping": pumps, "leakage": river | {"conductance": [200.0] * 6}}),
    ):
        result = estimate(keys | given)
        assert kind in adopted(result)
        (found,) = (row["value"] for row in result.summary["factors"] if row["kind"] == kind)
        assert found == pytest.approx(factor, rel=0.25)


@pytest.mark.parametrize("held", [{"recharge": 0}, NO_TRIALS])
def test_a_wrong_input_that_is_held_fixed_leaves_a_result_that_is_not_to_be_used(held):
    keys = site_keys()
    keys |= {"recharge": 0.3 * keys["recharge"], "uncertain": held}
    result = untrusted(keys)
    assert "recharge" not in adopted(result)
    assert f"uncertain.{next(iter(held))}" in result.summary["contradictions"][0]
    assert "force" in refusal(hp.solve, hp.Case(**keys), estimate=result)
    assert not hp.solve(hp.Case(**keys), estimate=result, force=True).summary["trusted"]


def test_tests_in_square_feet_do_not_pass_for_a_wrong_recharge():
    keys = site_keys()
    keys["transmissivities"]["log_transmissivity"] += np.log(1 / 0.3048**2)
    assert "Check its unit" in untrusted(keys).summary["contradictions"][0]
    with pytest.warns(UserWarning, match="not to be used"):
        hp.estimate(hp.Case(**keys), "pickle")
    assert not hp.validate(hp.Case(**keys), folds=2, method="bayes").trusted


@pytest.mark.parametrize(("family", "number"), [("development", 7), ("held-out", 8)])
def test_a_fit_begins_again_with_a_recharge_that_was_in_doubt(family, number):
    result = estimate(Undeclared(family, number, 2).cases()[0])
    assert "recharge" in adopted(result) and error(result) < 0.8


def test_a_field_that_runs_wild_is_stopped_before_its_flow_fails():
    result = untrusted(Undeclared("development", 7, 2).cases()[0] | {"uncertain": NO_TRIALS})
    assert "was stopped" in " ".join(result.summary["warnings"])


def test_a_recharge_in_millimetres_a_year_does_not_pass_for_a_pattern():
    keys = site_keys()
    result = untrusted(keys | {"recharge": 365_000 * keys["recharge"]})
    assert "Check its unit" in " ".join(result.summary["contradictions"])


def test_a_gauge_that_no_flow_can_meet_contradicts_the_model():
    flows = {"name": ["east", "west"], "flow": [-300.0, 900.0], "sd": [3.0, 3.0]}
    result = untrusted(uniform_strip(flows=flows, recharge=0))
    assert "measured flow" in " ".join(result.summary["contradictions"])


def test_heads_beside_every_flow_contradict_the_model():
    keys = uniform_strip(recharge=0, uncertain=NO_TRIALS)
    keys["boundary"] = [{"group": side, "head": 90.0} for side in ("west", "east")]
    keys["heads"] = {name: column[:12] for name, column in keys["heads"].items()}
    keys["heads"]["head"] = 92 + 0.02 * np.cos(np.arange(12))
    assert "contradicts the heads" in untrusted(keys).summary["contradictions"][0]


def test_seasons_with_storage_are_refused_and_those_with_little_gain():
    seasons, mean = Seasons("development", 1, 1e-4).cases()
    result = estimate(seasons)
    assert result.summary["trusted"]
    assert error(result) < 0.85 * error(estimate(mean))
    damped = untrusted(Seasons("development", 4, 0.05).cases()[0])
    assert "not steady states" in damped.summary["contradictions"][0]


def test_an_input_that_a_part_of_many_wells_calls_for_is_fitted_to_all():
    right = site_keys(heads=1050, cells=(24, 16))
    keys = right | {"recharge": 0.4 * right["recharge"]}
    result = estimate(keys)
    assert choice(result, "observations that shaped the prior") < 600
    assert len(result.wells["name"]) == 1065 and "recharge" in adopted(result)
    assert result.summary["water_balance"]["recharge"] == pytest.approx(
        right["recharge"] * 6000 * 4000, rel=0.25
    )
    assert_is_carried(keys, result)
