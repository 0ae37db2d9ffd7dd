"""The limits on threads and memory reach the libraries and the refusal."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hanford_pickle as hp
from hanford_pickle.runtime import control_groups, launcher
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.workflow.resources import machine
from tests.aquifers import valley, valley_keys
from tests.site.sites import make_case, refusal


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("variable", [*launcher.THREAD_VARIABLES, None])
def test_any_thread_variable_or_a_quota_reaches_every_blas(monkeypatch, variable):
    for name in launcher.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    if variable:
        monkeypatch.setenv(variable, "1")
    else:
        monkeypatch.setattr(control_groups, "cpu_quota", lambda: 1.0)
    with threadpool_limits(2):
        with machine.shared_cores(MPI.COMM_SELF):
            assert blas_threads() == {1}
        assert 2 in blas_threads()


def test_a_run_that_its_control_group_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr(control_groups, "free_memory", lambda: 1000.0)
    assert "0.0 GiB is free" in refusal(hp.solve, make_case(), 1.0)


def test_uncertain_factors_are_counted_and_named(monkeypatch):
    monkeypatch.setattr(control_groups, "free_memory", lambda: 2.0**30)
    pumps = {"x": np.linspace(50, 1750, 1000), "y": np.full(1000, 550), "rate": np.full(1000, 0.1)}
    surveys = [{"name": f"s{k}", "heads": valley_keys()["heads"]} for k in range(9)]
    case = valley(pumping=pumps, survey=surveys, uncertain={"pumping": 0.3})
    assert "10,000 come from uncertain.pumping" in refusal(hp.estimate, case, "bayes")
