"""Data that the fitted model did not make: wells anywhere, guessed inputs, wrong datums."""

import numpy as np
import pytest
from studies.random_sites import create_site, facies

import hanford_pickle as hp
from tests.aquifers import choice, rms
from tests.site.sites import rectangle, refusal

FITTERS = ["pickle", "map", "bayes"]
SMALL = {"cells": (18, 12), "heads": 80, "noise": 0.02, "pumps": 0}
QUICK = {"pickle": {"samples": 300}}


def site_keys(number=0, **traits):
    return create_site("development", number, **SMALL | traits).keys | QUICK


def error(keys, method):
    return hp.estimate(hp.Case(**keys), method).summary["relative_error"]


def warnings(result):
    return " ".join(result.summary["warnings"])


def uniform_strip(**changes):
    """T = 50 and the head 100 − x / 100, with wells anywhere and tests of sd 0.1."""
    random = np.random.default_rng(0)
    (x, y), (tx, ty) = (random.uniform(5, [995, 595], (count, 2)).T for count in (25, 10))
    tested = np.log(50) + 0.1 * random.standard_normal(10)
    keys = {
        "mesh": rectangle(10, 6, size=100.0),
        "boundary": [{"group": "west", "head": 100.0}, {"group": "east", "head": 90.0}],
        "heads": {"x": x, "y": y, "head": 100 - x / 100, "sd": np.full(25, 0.05)},
        "transmissivities": {"x": tx, "y": ty, "log_transmissivity": tested, "sd": [0.1] * 10},
    }
    return keys | QUICK | changes


@pytest.mark.mpi
@pytest.mark.parametrize("method", [*FITTERS, "kriging"])
def test_heads_off_the_cell_centres_leave_a_uniform_aquifer_uniform(method):
    result = hp.estimate(hp.Case(**uniform_strip()), method)
    np.testing.assert_allclose(np.exp(result.log_transmissivity), 50, rtol=0.2)
    assert np.abs(result.wells["residual"][:25]).max() < 0.1  # At the centres it would be 0.5.
    assert not result.wells["suspect"].any()


@pytest.mark.parametrize("method", FITTERS)
def test_monthly_readings_weigh_as_one_well(method):
    heads, random = uniform_strip()["heads"], np.random.default_rng(1)
    heads |= {"head": heads["head"] + 0.3 * random.standard_normal(25), "sd": np.full(25, 0.3)}
    heads["name"] = np.array([f"W{number}" for number in range(25)])
    monthly = {name: np.repeat(column, 12) for name, column in heads.items()}
    monthly["date"] = [f"2020-{month:02}-15" for month in range(1, 13)] * 25
    once, often = (hp.estimate(hp.Case(**uniform_strip(heads=h)), method) for h in (heads, monthly))
    assert rms(often.log_transmissivity - once.log_transmissivity) < 0.01
    np.testing.assert_allclose(np.exp(often.log_transmissivity), 50, rtol=0.2)
    assert "2020-01-15" in warnings(often)


@pytest.mark.parametrize("method", FITTERS)
def test_three_wrong_datums_are_named_and_do_little_harm(method):
    keys = site_keys()
    right = error(keys, method)
    keys["heads"]["name"] = [f"P{number:02}" for number in range(80)]
    keys["heads"]["head"][:3] += [3.0, -5.0, 30.0]
    result = hp.estimate(hp.Case(**keys), method)
    assert all(name in warnings(result) for name in ("P00", "P01", "P02"))
    assert result.wells["suspect"][:3].all()
    assert result.wells["suspect"].sum() <= 5
    assert result.summary["relative_error"] < 1.15 * right


@pytest.mark.parametrize("miss, is_suspect", [(0.02, False), (0.5, True)])
def test_among_exact_heads_a_miss_of_centimetres_is_no_wrong_well(miss, is_suspect):
    x, y = np.random.default_rng(0).uniform(5, [995, 595], (80, 2)).T
    heads = {"x": x, "y": y, "head": 100 - x / 100 + miss * (np.arange(80) == 0)}
    result = hp.estimate(hp.Case(**uniform_strip(heads=heads)), "bayes")
    assert result.wells["suspect"].tolist() == [is_suspect] + [False] * 89


@pytest.mark.mpi
@pytest.mark.parametrize("method", FITTERS)
def test_a_guessed_recharge_is_found_with_its_sd(method):
    site = create_site("development", 0, **SMALL, flaw="recharge wrong")
    result = hp.estimate(hp.Case(**site.keys, **QUICK), method)
    (factor,) = result.summary["factors"]
    true_factor = site.true_keys["recharge"] / site.keys["recharge"]
    assert abs(np.log(factor["value"] / true_factor)) < 3 * factor["log_sd"] < 0.6
    recharge = factor["value"] * site.keys["recharge"] * site.keys["mesh"].areas.sum()
    assert result.summary["water_balance"]["recharge"] == pytest.approx(recharge)
    assert result.summary["relative_error"] < 0.75 * error(site.keys, "kriging")


@pytest.mark.parametrize("method", ["pickle", "bayes"])
def test_a_guessed_stage_is_found_with_its_sd(method):
    result = hp.estimate(hp.Case(**site_keys(flaw="stage wrong")), method)
    edges = result.boundary
    true_stage = np.where(edges["x"] < 1, 110, 100) + 5e-4 * edges["y"]
    assert rms(edges["given"] - true_stage) == pytest.approx(0.5)
    assert rms(edges["head"] - true_stage) < 0.35
    assert np.mean(np.abs(edges["head"] - true_stage) < 2 * edges["head_sd"]) > 0.8


@pytest.mark.parametrize("method", FITTERS)
def test_heads_that_nobody_measured_are_estimated(method):
    boundary = [{"group": "west", "head": 100.0}, {"group": "east", "head": "unknown"}]
    result = hp.estimate(hp.Case(**uniform_strip(boundary=boundary)), method)
    np.testing.assert_allclose(result.boundary["head"][result.boundary["x"] > 1], 90, atol=0.2)


@pytest.mark.parametrize("method", FITTERS)
def test_a_measured_flow_sets_the_level_that_heads_cannot(method):
    # Darcy: 50 m²/d across 600 m at a slope of 1 in 100.
    flows = {"name": ["east"], "gain": [300.0], "sd": [3.0]}
    keys = uniform_strip(transmissivities=None, flows=flows, prior={"mean": np.log(30)})
    result = hp.estimate(hp.Case(**keys), method)
    assert result.summary["flows"][0]["simulated"] == pytest.approx(-300, abs=9)
    assert np.exp(result.log_transmissivity.mean()) == pytest.approx(50, rel=0.1)


def test_a_wild_test_makes_no_spike():
    keys = uniform_strip()
    keys["transmissivities"]["log_transmissivity"][0] += 4
    result = hp.estimate(hp.Case(**keys), "bayes")
    np.testing.assert_allclose(np.exp(result.log_transmissivity), 50, rtol=0.2)
    assert result.wells["suspect"][25]


def test_a_mesh_too_coarse_for_the_stated_sd_shows_as_the_models_error():
    result = hp.estimate(hp.Case(**site_keys(noise=0.001)), "bayes")
    assert choice(result, "model error of a head") > 0.003
    assert result.summary["coverage"] > 0.85


@pytest.mark.parametrize("method", ["kriging", "pickle", "bayes"])
def test_zones_let_the_field_step_and_a_wrong_contact_costs_little(method):
    keys = site_keys(step=3.0, sd=0.5)
    places = keys["mesh"].centroids
    right, wrong = (
        error(keys | {"prior": {"zones": facies(places, is_wrong), "ratio": 1}}, method)
        for is_wrong in (False, True)
    )
    plain = error(keys | {"prior": {"ratio": 1}}, method)  # A grain would follow the contact.
    assert right < 0.7 * plain
    assert wrong < 1.15 * plain


def test_the_finish_is_told_apart_and_the_papers_weights_skip_it():
    keys = site_keys()
    finished = hp.estimate(hp.Case(**keys))
    assert [step["name"] for step in finished.summary["steps"]] == ["pickle", "finish"]
    total = sum(step["iterations"] for step in finished.summary["steps"])
    assert total == finished.summary["iterations"]
    keys["pickle"] = keys["pickle"] | {"alpha": 1e-4, "beta": 10.0}
    assert [step["name"] for step in hp.estimate(hp.Case(**keys)).summary["steps"]] == ["pickle"]


def test_uncertain_inputs_need_the_finish():
    keys = site_keys(flaw="recharge wrong") | {"pickle": {"finish": False}}
    assert "finish = true" in refusal(hp.estimate, hp.Case(**keys))
