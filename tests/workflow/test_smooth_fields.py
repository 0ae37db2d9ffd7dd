"""A recharge that varies, and heads with a smooth error that the model cannot give."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import adopted, choice, rms, valley_keys
from tests.site.sites import make_case, refusal

pytestmark = pytest.mark.mpi
ROUND = {"prior": {"ratio": 1.0}}


def observed(keys, **truth):
    """The keys with the heads that this truth gives, and all those heads."""
    solved = hp.solve(hp.Case(**keys | truth), keys["reference"], comm=MPI.COMM_SELF)
    levels = np.random.default_rng(0).normal(solved.wells["simulated"][:60], 0.01)
    return keys | {"heads": keys["heads"] | {"head": levels}}, solved.head


@pytest.mark.parametrize(("method", "levels"), [("bayes", 1), ("pickle", 2), ("map", 1)])
def test_a_pattern_of_recharge_is_found_and_carried(method, levels):
    keys = valley_keys(tests=40) | ROUND | {"recharge": 3e-3, "solver": {"levels": levels}}
    x, y = keys["mesh"].centroids.T
    true_recharge = 3e-3 * np.exp(1.1 * np.sin(x / 260) * np.cos(y / 330))
    keys = observed(keys, recharge=true_recharge)[0]
    even = hp.estimate(hp.Case(**keys, uncertain={"automatic": False}), method)
    draws = {"realisations": 6} if method == "bayes" else {}
    case = hp.Case(**keys, uncertain={"recharge_pattern": 1.0}, **draws)
    result = hp.estimate(case, method)
    assert "recharge_pattern" in adopted(hp.estimate(hp.Case(**keys), method))
    # MAP's prior lets ln T differ so much between cells that it takes up much of the pattern.
    gain, likeness = (1.0, 0.3) if method == "map" else (0.8, 0.8)
    assert result.summary["relative_error"] < gain * even.summary["relative_error"]
    assert np.corrcoef(np.log([result.fields["recharge"], true_recharge]))[0, 1] > likeness
    assert 0.3 < choice(result, "sd of the recharge pattern") < 1.0
    total = result.fields["recharge"] @ case.site.mesh.areas
    assert result.summary["water_balance"]["recharge"] == pytest.approx(total)

    same, drier = (
        hp.solve(one, estimate=result) for one in (case, hp.Case(**keys | {"recharge": 1e-3}))
    )
    np.testing.assert_allclose(same.head, result.head, atol=1e-7)
    np.testing.assert_allclose(drier.fields["recharge"], result.fields["recharge"] / 3)
    if draws:
        assert same.fields["drawdown_sd"].max() < 1e-7


def test_a_pattern_that_is_declared_and_not_there_costs_nothing():
    keys = observed(valley_keys(tests=40) | ROUND | {"recharge": 3e-3})[0]
    even, declared = (
        hp.estimate(hp.Case(**keys, uncertain={"recharge_pattern": sd}), "bayes") for sd in (0, 1)
    )
    assert choice(declared, "sd of the recharge pattern") < 0.02
    assert declared.summary["relative_error"] < 1.1 * even.summary["relative_error"]


def test_a_pattern_needs_recharge():
    assert "no recharge" in refusal(make_case, uncertain={"recharge_pattern": 0.7})


@pytest.mark.parametrize("method", ["bayes", "pickle", "map"])
def test_head_map_follows_a_mound_that_no_flow_can_give(method):
    """Without sources no head can be higher than all around it."""
    keys, head = observed(valley_keys() | ROUND)
    plain = hp.estimate(hp.Case(**keys), method)
    np.testing.assert_array_equal(plain.fields["head_map"], plain.head)

    x, y = keys["mesh"].centroids.T
    mound, cells = 3 * np.sin(x / 170) * np.sin(y / 150), plain.wells["cell"][:60]
    keys["heads"]["head"] += mound[cells]
    result = hp.estimate(hp.Case(**keys), method)
    assert rms(result.fields["head_map"] - head - mound) < 0.5 * rms(result.head - head - mound)
    assert result.summary["water_balance"]["relative_imbalance"] < 1e-9


def test_head_map_takes_no_error_across_a_barrier():
    """Only the wells north of a wall along the flow have mounds."""
    wall = {"x": [0.0, 1800.0], "y": [600.0, 600.0], "conductance": [0.0, 0.0]}
    keys, head = observed(valley_keys() | ROUND | {"barriers": wall, "solver": {"levels": 2}})
    x, y = keys["mesh"].centroids.T
    mound = 3 * np.sin(x / 170) * (y > 600)
    cells = hp.solve(hp.Case(**keys), keys["reference"]).wells["cell"][:60]
    keys["heads"]["head"] += mound[cells]
    is_kept = np.abs(y[cells] - 450) > 150  # So that the nearest wells are beyond the wall.
    keys["heads"] = {name: column[is_kept] for name, column in keys["heads"].items()}
    result = hp.estimate(hp.Case(**keys), "bayes")
    error, north, south = result.fields["head_map"] - result.head, y == 650, y == 550
    assert rms(error[south]) < 0.3 * rms(error[north])
    missed = result.fields["head_map"] - head - mound
    assert max(rms(missed[north]), rms(missed[south])) < 0.5 * rms(mound[north])
