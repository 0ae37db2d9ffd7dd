"""Estimates from hydrographs that time steps on a finer mesh made."""

from functools import cache

import numpy as np
import pytest
from studies.hydrographs import MONTHS, STORATIVITY, HydrographRun

import hanford_pickle as hp
from tests.aquifers import rms

PLAIN = {"prior": {"ratio": 1}, "realisations": 0}


@cache
def made():
    return HydrographRun("development", 4).cases(cells=(18, 12))


def error(result):
    return rms(result.fields["log_transmissivity_error"])


def storativity(result):
    return np.exp(np.log(result.fields["storativity"]).mean())


@cache
def from_means():
    return error(hp.estimate(hp.Case(**made()[0]["means"], **PLAIN), "bayes"))


@pytest.mark.mpi
def test_an_unknown_recharge_is_learned_with_t_and_s_on_two_levels():
    cases, recharge = made()
    result = hp.estimate(hp.Case(**cases["unknown"], **PLAIN, solver={"levels": 2}))
    assert result.summary["trusted"] and error(result) < 0.9 * from_means()
    assert storativity(result) == pytest.approx(STORATIVITY, rel=0.15)
    learned = result.history["simulated"][result.history["kind"] == "recharge"]
    assert len(learned) == MONTHS and rms(learned - recharge) < 0.2 * np.std(recharge)


def test_an_unknown_recharge_does_not_pull_the_storativity_of_one_well_out_of_its_interval():
    keys = made()[0]["unknown"]
    heads = {name: column[:MONTHS] for name, column in keys["history"]["heads"].items()}
    case = hp.Case(**keys | {"history": keys["history"] | {"heads": heads}}, **PLAIN)
    found = hp.estimate(case).summary["parameters"]["storativity"]
    assert found["low"] < STORATIVITY < found["high"]


@pytest.mark.parametrize("method", ["map", "pickle"])
def test_the_other_methods_fit_hydrographs_whose_recharge_is_off(method):
    result = hp.estimate(hp.Case(**made()[0]["30% off"], **PLAIN), method)
    assert error(result) < 0.9 * from_means()
    assert storativity(result) == pytest.approx(STORATIVITY, rel=0.15)


def test_a_jump_and_a_spike_are_named_and_do_no_harm():
    keys = made()[0]["as given"] | PLAIN
    heads = keys["history"]["heads"]
    levels = heads["head"].reshape(-1, MONTHS).copy()
    levels[3, 35:] += 0.8
    levels[7, 20] -= 3.0
    spoilt = keys | {"history": keys["history"] | {"heads": heads | {"head": levels.ravel()}}}
    clean, result = (hp.estimate(hp.Case(**own)) for own in (keys, spoilt))
    warnings = " ".join(result.summary["warnings"])
    assert "W3 by +0.8" in warnings and "left out: W7 at" in warnings
    assert not clean.summary["warnings"]
    assert rms(result.log_transmissivity - clean.log_transmissivity) < 0.2 * error(clean)
