"""The published figures, on the authors' data."""

import numpy as np
import pytest
from studies.freyberg import load_freyberg
from studies.hanford_runs import NO_SETTINGS, Experiment
from studies.river_stage import StageStudy

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import rms
from tests.support import run_cli


def test_the_check_case_on_two_ranks_and_on_eight(hanford_data, tmp_path):
    case, results = Experiment(hanford_data, "rf2").write(tmp_path / "case"), []
    for ranks in 2, 8:
        done = run_cli("estimate", case, "-o", tmp_path / f"{ranks}", "--no-report", ranks=ranks)
        assert done.returncode == 0, done.stderr
        results.append(hp.load_result(tmp_path / f"{ranks}"))
    summary = results[0].summary
    assert summary["relative_error"] <= 0.036
    assert (summary["largest_error"], summary["objective"]) == pytest.approx((0.852, 0.0228), 0.05)
    assert summary["warnings"] == []
    assert rms(results[0].log_transmissivity - results[1].log_transmissivity) < 2e-3


def test_map_reaches_the_authors_objective(hanford_data):
    summary = Experiment(hanford_data, "rf2", method="map").run(MPI.COMM_SELF)
    assert summary["objective"] <= 6.96e-5
    assert (summary["relative_error"], summary["largest_error"]) == pytest.approx(
        (0.096, 1.07), 0.02
    )


@pytest.mark.parametrize(
    ("field", "observations", "inflow", "method", "top"),
    [
        ("rf1", 100, "any", "kriging", 0.66),
        ("rf1", 50, "known", "map", 0.42),
        ("rf2", 25, "unknown", "map", 0.227),
    ],
)
def test_a_published_row(hanford_data, field, observations, inflow, method, top):
    runs = [
        Experiment(hanford_data, field, "1x", observations, k, inflow, method) for k in range(3)
    ]
    assert np.median([run.run(MPI.COMM_SELF)["relative_error"] for run in runs]) <= top


def test_pickle_recovers_the_total_of_the_unknown_inflows(hanford_data):
    summary = Experiment(hanford_data, "rf2", inflow="unknown").run(MPI.COMM_SELF)
    assert summary["water_balance"]["inflow_boundaries"] == pytest.approx(10823.46, rel=0.03)
    assert summary["relative_error"] <= 0.045


def test_one_model_of_the_rough_field_serves_every_river_stage(hanford_data):
    for label, stage in StageStudy(Experiment(hanford_data, "rf1")).run(MPI.COMM_SELF).items():
        assert np.mean(stage["head_error"]) < 0.005
        assert np.max(stage["head_error"]) < 0.04
        assert stage["relative_error"] <= 0.46
        assert stage["field_change"] < 1e-4 or label == "0 to 1 m higher"


def test_bayes_needs_no_settings_to_beat_the_tuned_pickle(hanford_data):
    summary = Experiment(hanford_data, "rf2", method="bayes", changes=NO_SETTINGS).run(
        MPI.COMM_SELF
    )
    assert summary["relative_error"] < 0.032
    assert 0.9 <= summary["coverage"] <= 0.99


def test_bayes_improves_on_kriging_on_freyberg(public_files):
    case = load_freyberg(public_files / "freyberg", 0)
    assert case.site.guess is None
    bayes, kriging = (hp.estimate(case, m).summary["relative_error"] for m in ("bayes", "kriging"))
    assert bayes < 0.85 * kriging
