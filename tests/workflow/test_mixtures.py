"""Random mixtures of the features, through every method and every command."""

import numpy as np
import pytest

import hanford_pickle as hp
from tests.aquifers import valley_keys, wells
from tests.support import run_cli

METHODS = ("bayes", "pickle", "map", "kriging")


def features(keys):
    """The keys that each feature adds to the valley."""
    mesh, east = keys["mesh"], keys["boundary"][0] | {"name": "river"}
    x, y = mesh.centroids.T
    places = {"name": ["P", "A", "B"], "x": [550.0, 750.0, 450.0], "y": [350.0, 450.0, 550.0]}
    return {
        "surveys": {
            "survey": [
                {"name": "dry", "heads": keys["heads"], "pumping": wells(mesh, [40], rate=[60.0])}
            ]
        },
        "drawdowns": {
            "transient": {
                "wells": places,
                "rates": {"well": ["P"], "start": [0.0], "rate": [100.0]},
                "storativity": 1e-3,
                "times": [0.03, 0.1, 0.3, 1.0],
            }
        },
        "water table": {"bottom": 0.0},
        "seepage": {"land": 51.0 + (1200 - x) / 30},
        "barriers": {"barriers": {"x": [320.0] * 2, "y": [-1.0, 500.0], "conductance": [0.3] * 2}},
        "drains": {
            "drains": wells(mesh, [20], elevation=[51.0], conductance=[20.0], name=["ditch"])
        },
        "gauge": {"flows": {"name": ["river"], "flow": [0.0], "sd": [50.0]}},
        "zones": {"prior": {"zones": (y > 400).astype(int)}},
        "factors": {"uncertain": {"recharge": 0.3, "pumping": 0.2, "conductance": 0.5}},
        "stage": {"boundary": [east | {"sd": 0.2}, *keys["boundary"][1:]]},
        "realisations": {"realisations": 2},
    }


def mixture(seed):
    """Keys with a random half of the features, whose observations the true field gives."""
    random = np.random.default_rng(seed)
    keys = valley_keys(sources=True, nx=12, ny=8)
    keys["boundary"][0] |= {"name": "river"}
    keys |= {"method": METHODS[seed % 4], "pickle": {"head_model": "linear"}}
    for more in features(keys).values():
        keys |= more if random.random() < 0.5 else {}
    if keys["method"] in ("map", "kriging"):
        keys["realisations"] = 0
    elif "transient" in keys:
        keys["realisations"] = 2
    if "transient" not in keys and keys["method"] != "kriging":
        keys["solver"] = {"levels": int(random.integers(1, 3))}
    return with_true_observations(keys, random), random


def with_true_observations(keys, random):
    truth = hp.solve(hp.Case(**keys), keys["reference"])
    levels = truth.wells["simulated"][truth.wells["kind"] == "head"]
    levels = random.normal(levels, 0.02).reshape(-1, len(keys["heads"]["x"]))
    for state, own in zip([keys, *keys.get("survey", ())], levels, strict=True):
        state["heads"] = state["heads"] | {"head": own}
    if "flows" in keys:
        keys["flows"]["flow"] = [truth.summary["flows"][0]["simulated"]]
    if "transient" in keys:
        read = {
            name: truth.transient[name][truth.transient["well"] != "P"]
            for name in ("well", "time", "simulated")
        }
        read["drawdown"] = read.pop("simulated")
        keys["transient"] |= {"drawdowns": read}
    return keys


def check_mixture(seed, folder):
    keys, random = mixture(seed)
    keys["recharge"] *= random.choice([1.0, 0.5])
    case = hp.Case(**keys)
    result = hp.estimate(case)
    assert result.summary["converged"] and result.summary["trusted"]
    assert result.summary["water_balance"]["relative_imbalance"] < 1e-6
    result.save(folder / "estimate", report=False)
    forecast = hp.solve(case, estimate=folder / "estimate")
    assert np.abs(forecast.head - result.head).max() < 1e-4
    validation = hp.validate(case, folds=2)
    assert np.isfinite(validation.table["predicted"]).all()
    return folder / "estimate"


@pytest.mark.parametrize("seed", range(8))
def test_a_mixture_is_estimated_forecast_and_validated(seed, tmp_path):
    check_mixture(seed, tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [8, 9])
def test_a_mixture_on_any_number_of_ranks(seed, common_path):
    check_mixture(seed, common_path)


def test_a_mixture_is_reported_and_exported(tmp_path):
    folder = check_mixture(12, tmp_path)
    assert run_cli("report", folder).returncode == 0
    hp.export_gis(folder, tmp_path / "gis")
    assert (tmp_path / "gis" / "head.tif").exists()
