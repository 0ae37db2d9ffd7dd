"""What a case states as exact or as given stays so, whichever method runs."""

from dataclasses import replace

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.inverse import fitting
from hanford_pickle.methods.pickle import finish
from hanford_pickle.priors.likelihood import Hyperprior
from tests.aquifers import rms, valley, valley_keys

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("method", ["bayes", "pickle", "map"])
def test_a_head_with_an_sd_of_0_is_met(method):
    keys = valley_keys(noise=0.3, stated=True)
    keys["heads"]["sd"] /= 10  # So that a large error of the model is learned.
    keys["heads"]["sd"][:3] = 0.0
    wells = hp.estimate(hp.Case(**keys), method).wells
    assert np.abs(wells["residual"][:3]).max() < 0.005
    assert rms(wells["residual"][3:60]) > 0.1
    assert not wells["suspect"][:3].any()


@pytest.mark.parametrize(
    ("method", "settings"),
    [("map", {"map": {"gamma": 1e-4}}), ("pickle", {"pickle": {"finish": False, "samples": 400}})],
)
def test_exact_tests_of_conductivity_are_met_under_a_water_table(method, settings):
    keys = valley_keys() | {"bottom": 46.0} | settings
    truth = hp.solve(hp.Case(**keys), conductivity=keys.pop("reference") / 8)
    case = hp.Case(**keys)
    heads, tests = case.site.heads.cells[:8], case.site.tests.cells
    keys["heads"] = {axis: keys["heads"][axis][:8] for axis in "xy"} | {"head": truth.head[heads]}
    del keys["transmissivities"]["log_transmissivity"]
    keys["transmissivities"]["conductivity"] = truth.fields["conductivity"][tests]
    wells = hp.estimate(hp.Case(**keys), method).wells
    assert np.abs(wells["residual"][8:]).max() < 0.01


def test_a_given_sd_of_the_prior_holds_with_many_wells(monkeypatch):
    for name, value in {"MANY_DATA": 50, "PART_OF_HEADS": 40}.items():
        monkeypatch.setattr(fitting, name, value)
    result = hp.estimate(valley(noise=0.02, prior={"sd": 0.2}), "bayes")
    chosen = [choice["name"] for choice in result.summary["choices"]]
    assert "observations that shaped the prior" in chosen
    assert not any("waves" in name for name in chosen)


def test_the_finish_counts_the_variance_of_a_zone_once(monkeypatch):
    """Still water says nothing of T, so a zone with no test keeps the sd that it is given."""
    keys = valley_keys(tests=0) | {"boundary": [{"group": "east", "head": 50.0}]}
    keys["heads"]["head"] = np.full(60, 50.0)
    case = hp.Case(**keys, prior={"mean": 5.0, "sd": 0.05, "length": 300.0})
    case.site = replace(case.site, zones=(case.site.mesh.centres[:, 0] > 900).astype(int))
    for name in ("width", "roughening"):
        monkeypatch.setitem(finish.HYPERPRIORS, name, Hyperprior(1.0, 1e-3))
    result = hp.estimate(case, "pickle")
    assert rms(result.log_transmissivity_sd) == pytest.approx(1.5, rel=0.02)
    assert result.summary["trusted"]
