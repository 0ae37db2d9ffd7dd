"""The standard deviations, draws and checks, each against another way to the same figure."""

import numpy as np
import pytest

import hanford_pickle as hp
from tests.aquifers import UNKNOWN_INFLOW, choice, rms, valley, valley_keys

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("method", ["bayes", "pickle"])
def test_realisations_scatter_as_the_maps_say_and_solve_the_flow(method):
    case = valley(noise=0.05, boundary=UNKNOWN_INFLOW, realisations=200)
    result = hp.estimate(case, method)
    drawn, is_inflow = result.realisations, result.boundary["kind"] == "inflow"
    assert rms(drawn["log_transmissivity"].std(0)) == pytest.approx(
        rms(result.log_transmissivity_sd), 0.12
    )
    assert rms(drawn["head"].std(0)) == pytest.approx(rms(result.head_sd), 0.25)
    totals = drawn["inflow"][:, is_inflow].sum(axis=1)
    assert totals.std() == pytest.approx(result.boundary["inflow_sd"][is_inflow].sum(), 0.2)
    assert abs(totals.mean() - 1500) < 3 * totals.std() < 1000
    np.testing.assert_allclose(drawn["inflow"].sum(axis=1), 0, atol=1e-6)
    assert result.summary["coverage"] > 0.85
    if method == "bayes":
        assert np.median(drawn["head_rmse"]) < 0.075

    boundary = [UNKNOWN_INFLOW[0], {"group": "west", "inflow": totals[7]}]
    head = hp.solve(valley(boundary=boundary), np.exp(drawn["log_transmissivity"][7])).head
    np.testing.assert_allclose(drawn["head"][7], head, atol=1e-8)


@pytest.mark.parametrize("method", ["bayes", "pickle", "map"])
def test_a_wrong_well_is_flagged(method):
    keys = valley_keys(noise=0.02, stated=True)
    true_head = keys["heads"]["head"][5]
    keys["heads"]["head"][5] += 1.0
    wells = hp.estimate(hp.Case(**keys), method).wells
    scores = np.abs(wells["observed"] - wells["left_out"]) / wells["left_out_sd"]
    assert scores.argmax() == 5
    # The prediction is linearised about a fit that the well has bent, so some error stays.
    assert abs(wells["left_out"][5] - true_head) < 0.6
    assert wells["suspect"][5] or method == "map"


def test_a_left_out_prediction_is_that_of_a_run_without_the_well():
    keys = valley_keys(noise=0.05, stated=True) | {"map": {"gamma": 0.03}}
    wells = hp.estimate(hp.Case(**keys), "map").wells
    worst = np.abs(wells["observed"] - wells["left_out"])[:60].argmax()
    keys["heads"] = {name: np.delete(column, worst) for name, column in keys["heads"].items()}
    predicted = hp.estimate(hp.Case(**keys), "map").head[wells["cell"][worst]]
    miss = abs(predicted - wells["observed"][worst])
    assert wells["left_out"][worst] == pytest.approx(predicted, abs=0.15 * miss)


def test_the_worth_of_a_test_is_the_variance_that_it_removes():
    keys = valley_keys(noise=0.05, stated=True, tests=8)
    keys["transmissivities"]["sd"] = np.full(8, 0.1)
    before = hp.estimate(hp.Case(**keys), "bayes")
    best = before.fields["test_worth"].argmax()
    keys["prior"] = {name: choice(before, f"prior.{name}") for name in ("sd", "length")}
    x, y = keys["mesh"].centroids[best]
    new = {"x": x, "y": y, "log_transmissivity": before.log_transmissivity[best], "sd": 0.1}
    keys["transmissivities"] = {k: np.append(keys["transmissivities"][k], new[k]) for k in new}
    after = hp.estimate(hp.Case(**keys), "bayes")
    removed = 1 - (rms(after.log_transmissivity_sd) / rms(before.log_transmissivity_sd)) ** 2
    assert removed == pytest.approx(before.fields["test_worth"][best], rel=0.5)
