"""A prior that a part of the wells shaped, against one that all of them did."""

import pytest
from studies.random_sites import create_site

import hanford_pickle as hp
from hanford_pickle.inverse import fitting, trials
from tests.aquifers import choice, rms

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("method", ["bayes", "pickle"])
def test_a_part_of_the_wells_teaches_nearly_the_same(monkeypatch, method):
    keys = create_site("development", 0, cells=(24, 16), heads=300, tests=40, noise=0.05).keys
    keys["heads"]["head"][:2] += [3.0, -5.0]
    # A part of the wells shows a faint grain or smooth error less clearly, which is not at issue.
    monkeypatch.setattr(trials, "CLEAR_GAIN", float("inf"))
    case = hp.Case(**keys, pickle={"head_model": "linear"}, prior={"ratio": 1.0})
    whole = hp.estimate(case, method)
    for name, value in {
        "MANY_DATA": 200,
        "PART_OF_HEADS": 100,
        "PART_OF_TESTS": 24,
    }.items():
        monkeypatch.setattr(fitting, name, value)
    part = hp.estimate(case, method)
    assert choice(part, "observations that shaped the prior") <= 124
    assert part.summary["converged"]
    assert part.wells["suspect"][:2].all()
    sd = rms(whole.log_transmissivity_sd)
    assert rms(part.log_transmissivity - whole.log_transmissivity) < 0.4 * sd
    assert rms(part.log_transmissivity_sd) == pytest.approx(sd, rel=0.15)
