"""A trained model, stored and used again."""

from pathlib import Path

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import UNKNOWN_INFLOW, rms, valley, valley_keys
from tests.site.sites import rectangle, refusal

pytestmark = pytest.mark.mpi
WEIGHTS = {"alpha": 1e-4, "beta": 10.0, "samples": 400}


@pytest.fixture
def trained(comm, common_path):
    """A result that one rank stored."""

    def train():
        result = hp.estimate(valley(pickle=WEIGHTS), comm=MPI.COMM_SELF)
        result.save(common_path / "trained", report=False)
        return result.log_transmissivity

    return common_path / "trained", on_root(comm, train)


def test_a_uniform_rise_of_the_river_leaves_the_field_as_it_was(trained, common_path):
    keys = valley_keys() | {"pickle": WEIGHTS}
    keys["boundary"][0]["head"] += 1
    keys["heads"]["head"] += 1
    result = hp.estimate(hp.Case(**keys), reuse=trained[0])
    assert rms(result.log_transmissivity / trained[1] - 1) < 1e-4
    assert not {"kriging", "field expansion", "ensemble"} & set(result.summary["seconds"])

    # The model that all ranks store now holds the new stage, and serves for the old one.
    result.save(common_path / "again", report=False)
    back = hp.estimate(valley(pickle=WEIGHTS), reuse=common_path / "again", comm=MPI.COMM_SELF)
    assert rms(back.log_transmissivity / trained[1] - 1) < 1e-4


def test_a_model_of_another_site_is_refused_with_the_reason(trained):
    others = {
        "another mesh": valley(mesh=rectangle(18, 13, 100.0), reference=None),
        "other transmissivity tests": valley(tests=11),
        "unknown inflows in other places": valley(boundary=UNKNOWN_INFLOW),
    }
    for reason, case in others.items():
        assert reason in refusal(hp.estimate, case, reuse=trained[0])
    assert "no trained model to reuse" in refusal(hp.estimate, valley(), "map", reuse=trained[0])


def test_settings_that_the_model_overrules_are_named(trained):
    result = hp.estimate(valley(prior={"length": 123.0}), reuse=trained[0])
    assert "reused model has prior.length" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        ({"format": 3}, "has format 3"),
        ({"head_mean": np.array([print], dtype=object)}, "not a whole trained model"),
        ({"head_modes": np.zeros((3, 5), np.float32)}, "not a whole trained model"),
        ("cut", "not a whole trained model"),
        ("gone", "no trained model here"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(comm, trained, damage, reason):
    path = trained[0] / "model.npz"

    def spoil():
        if damage == "gone":
            path.unlink()
        elif damage == "cut":
            path.write_bytes(path.read_bytes()[:5000])
        else:
            np.savez(path, **dict(np.load(path)) | damage)

    on_root(comm, spoil)
    assert reason in refusal(hp.estimate, valley(), reuse=trained[0])


def test_a_stored_model_of_format_1_still_serves():
    case = valley(pickle={"alpha": 1e-2, "beta": 10.0})
    result = hp.estimate(case, reuse=Path(__file__).with_name("model-format-1.npz"))
    assert result.summary["settings"]["prior"]["terms"] == 30
    kriged = hp.estimate(case, "kriging").log_transmissivity
    assert rms(result.log_transmissivity - case.reference) < 0.6 * rms(kriged - case.reference)
