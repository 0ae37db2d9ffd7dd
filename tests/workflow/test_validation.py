"""Estimates with wells held back."""

import numpy as np
import pytest
from studies.random_sites import create_site

import hanford_pickle as hp
from hanford_pickle.progress import Progress
from hanford_pickle.workflow.validate.validation import validate
from tests.aquifers import valley, valley_keys
from tests.site.sites import refusal


@pytest.mark.mpi
def test_a_prediction_is_that_of_an_estimate_that_never_saw_the_well(comm):
    keys = valley_keys(noise=0.02) | {"method": "bayes"}
    keys["heads"]["name"] = np.array([f"W{number}" for number in range(60)])
    heads = validate(hp.Case(**keys), 2, comm, Progress()).of_kind("head")
    assert sorted(heads["name"]) == sorted(keys["heads"]["name"])

    # Moving every head of the first fold must leave the predictions of them as they were.
    is_first = heads["fold"] == 1
    keys["heads"]["head"][np.isin(keys["heads"]["name"], heads["name"][is_first])] += 0.5
    moved = validate(hp.Case(**keys), 2, comm, Progress()).of_kind("head")
    for column in ("predicted", "sd", "baseline", "baseline_sd"):
        np.testing.assert_allclose(moved[column][is_first], heads[column][is_first], rtol=1e-9)
    for column in ("predicted", "baseline"):
        assert np.abs(moved[column] - heads[column])[~is_first].max() > 0.1


def test_a_sound_case_is_trusted_and_one_with_a_false_pump_is_not(comm):
    keys = create_site("development", 0, cells=(18, 12)).keys | {"method": "bayes"}
    assert validate(hp.Case(**keys), 3, comm, Progress()).verdict == "good"
    pump = {"x": [3000.0], "y": [2000.0], "rate": [keys["recharge"] * 1e8]}
    assert validate(hp.Case(**keys, pumping=pump), 3, comm, Progress()).verdict != "good"


@pytest.mark.parametrize("folds", [1, 500])
def test_impossible_folds_are_refused(comm, folds):
    assert "Give a number from 2 to" in refusal(validate, valley(), folds, comm, Progress())
