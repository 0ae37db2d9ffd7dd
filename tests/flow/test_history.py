"""A history's heads and flows against MODFLOW 6, and their derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from studies.modflow_history import ModflowHistory

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.flow.solvers.coarse_states import CoarseStates
from hanford_pickle.flow.solvers.hindcast import Hindcast
from hanford_pickle.flow.solvers.simulation import Medium
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD, INPUTS
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR
from hanford_pickle.model.unknowns.recharge_pattern import RECHARGE
from hanford_pickle.model.unknowns.recharge_series import CORRECTIONS
from hanford_pickle.model.unknowns.storativity import STORATIVITY
from hanford_pickle.runtime.stack import MPI
from tests.modflow.running import MF6
from tests.site.sites import refusal
from tests.two_aquifers import two_aquifer_keys

needs_modflow = pytest.mark.skipif(MF6 is None, reason="needs mf6")


@needs_modflow
@pytest.mark.parametrize("layers", [1, 3])
def test_heads_and_flows_match_modflow_within_a_hundredth_of_their_swing(layers):
    found = ModflowHistory(layers, months=12).run(MPI.COMM_SELF)
    assert max(found["stepped"].values()) < 0.01


@needs_modflow
def test_time_steps_follow_a_water_table_and_drains_that_switch():
    found = ModflowHistory(3, 20.0, has_drains=True, months=12).run(MPI.COMM_SELF)
    assert found["linear"]["heads"] > 0.2
    assert max(found["stepped"].values()) < 0.02


def test_a_stage_that_moves_the_seepage_with_it_leads_to_its_own_steady_state():
    """The river stands above the land, and falls by more than the aquifer beside it can follow."""

    def case(stage, **keys):
        river = {"name": "river", "x": 550.0, "y": np.arange(50.0, 800, 100), "head": stage}
        flow = two_aquifer_keys(leakage=river | {"conductance": 5.0}, recharge=2e-3, **keys)
        del flow["layer"], flow["pumping"]
        flow["boundary"] = [{"group": "east", "head": 50.0}]
        land = np.where(np.abs(flow["mesh"].centroids[:, 0] - 550) < 60, 49.0, 54.0)
        return hp.Case(**flow, land=land, seepage=True)

    history = {
        "stages": {"name": "river", "time": [0.0, 1.0], "rise": [0.0, -1.5]},
        "flows": {"name": ["river"], "time": [3000.0], "flow": [-1.0]},
        "storativity": 0.01,
        "times": [3000.0],
    }
    later = hp.solve(case(53.0, history=history), 100.0)
    steady = hp.solve(case(51.5, flows={"name": ["river"], "flow": [-1.0], "sd": [1.0]}), 100.0)
    assert later.fields["head_at_1"] == pytest.approx(steady.head, abs=0.01)
    assert np.abs(later.head - steady.head).max() > 1
    gain = steady.summary["flows"][0]["simulated"]
    assert later.history["simulated"][0] == pytest.approx(gain, rel=0.002)


@pytest.mark.parametrize("has_layer_below", [False, True])
def test_a_well_that_runs_dry_is_refused(has_layer_below):
    pumping = {"name": "Q", "x": 350.0, "y": 350.0, "start": [0.0], "rate": 3000.0}
    keys = two_aquifer_keys(history={"pumping": pumping, "storativity": 0.1, "times": [99]})
    del keys["pumping"]
    if has_layer_below:
        keys["layer"][0]["bottom"], pumping["layer"] = 45.0, "upper"
    else:
        keys["bottom"] = 45.0
        del keys["layer"]
    assert "Q runs dry by time" in refusal(hp.solve, hp.Case(**keys), 100.0)


def test_the_periods_of_an_unknown_recharge_act_like_a_stated_series():
    times = np.cumsum(np.random.default_rng(0).uniform(2, 58, 40))
    heads = {"name": "A", "x": 1150.0, "y": 350.0, "time": times, "head": np.sin(times) + 50}
    site = hp.Case(
        **two_aquifer_keys(history={"heads": heads | {"layer": 1}, "recharge": "unknown"})
    ).site
    solver, history, cells = FlowSolver(Teams(MPI.COMM_SELF), site), site.history, len(site.mesh)
    medium = Medium(site, np.full(cells, 6.0), np.full(cells, -4.0), np.zeros(cells))
    rates = np.random.default_rng(1).normal(0, 5e-4, len(history.periods) - 1)
    stated = replace(site, history=history.corrected(history.periods, rates))
    expected, unknown = Hindcast(solver, stated).changes(medium)[0], Hindcast(solver, site)
    found = unknown.linear(unknown.simulation.solve(medium)[0], rates)
    assert found == pytest.approx(expected, abs=0.003 * np.ptp(expected))


def changing_site(layers):
    """With every kind of source and reader, a perched reach, a barrier and a well beside a pump."""
    random, times = np.random.default_rng(0), 20.0 * np.arange(1, 13)

    def table(**places):
        x, y = np.repeat([*places.values()], len(times), axis=0).T
        rows = {"name": np.repeat([*places], len(times)), "x": x, "y": y}
        return rows | ({"layer": np.resize([1, 2], len(places)).repeat(12)} if layers > 1 else {})

    def series(names, when, what, values):
        rows = {"name": np.repeat(names, len(times)), when: np.tile(times - 20, len(names))}
        return rows | {what: values * random.uniform(0.5, 1.5, len(rows[when]))}

    history = {
        "heads": table(A=(420, 380), B=(830, 170), C=(240, 660))
        | {"time": np.tile(times, 3), "head": random.normal(52, 0.3, 36)},
        "flows": series(["river", "creek"], "time", "flow", -100.0),
        "pumping": table(Q=(370, 340), R=(650, 650)) | series(["Q", "R"], "start", "rate", 80.0),
        "recharge": {"start": times[::2] - 20, "recharge": random.uniform(0, 1e-3, 6)},
        "stages": series(["river", "creek"], "time", "rise", 0.4),
        "storativity": 0.02,
    }
    creek = {"x": [150, 150], "y": [150, 250], "head": [51.0, 57.0], "bottom": [30.0, 56.5]}
    keys = two_aquifer_keys(
        history=history,
        leakage=creek | {"name": "creek", "conductance": 40.0},
        barriers={"name": "fault", "x": [700, 700], "y": [0, 500], "conductance": 0.5},
        uncertain={"conductance": 1.0, "barriers": 1.0, "recharge": 0.5},
    )
    if layers == 1:
        del keys["layer"], keys["pumping"]
    return hp.Case(**keys).site


@pytest.mark.mpi
@pytest.mark.parametrize(("layers", "is_coarse"), [(1, False), (2, False), (2, True)])
def test_derivatives_pass_finite_differences(comm, layers, is_coarse):
    site, random = changing_site(layers), np.random.default_rng(1)
    aquifer = create_aquifer(comm, site)
    model, fields = aquifer.hydrographs, [FIELD, STORATIVITY, RECHARGE, LEAKANCE_FACTOR]
    if is_coarse:
        weights = create_coarse_grid(split_site(MPI.COMM_SELF, site), 0.08).gather_rows()
        assert weights.shape[1] < len(site.mesh)
        states = CoarseStates(aquifer.teams, aquifer.solver.scheme.links, weights)
        model.digest.hindcast.simulation.coarse = states
    sds = dict.fromkeys(fields[: 2 + layers], np.ones(len(site.mesh)))
    sds |= {INPUTS: np.ones(len(aquifer.input_keys)), CORRECTIONS: np.full(6, 2e-4)}
    point = {name: 0.3 * random.normal(0, sd) for name, sd in sds.items()}
    point[FIELD] += np.log(200.0)
    found, none = model.predict(point), {name: 0 * sd for name, sd in sds.items()}
    weights = random.standard_normal(len(found.values))
    rows = {name: np.zeros((len(weights), len(sd))) for name, sd in sds.items()}
    for batch, gradients in found.gradients(8, is_first=True):
        for name, columns in gradients.items():
            rows[name][batch] = columns.T

    for name, sd in sds.items():
        change = random.normal(0, sd)
        up, down = (model.predict(point | {name: point[name] + s * change}) for s in (1e-3, -1e-3))
        expected, response = (up.values - down.values) / 2e-3, found.response(none | {name: change})
        in_time = abs(expected[len(model.read) :]).max()
        assert in_time > 0.01
        assert response == pytest.approx(expected, rel=1e-4, abs=1e-4 * in_time)
        assert found.adjoint(weights)[name] @ change == pytest.approx(weights @ response)
        by_rows = aquifer.teams.summed(rows[name]) @ change  # They are in single precision.
        assert by_rows == pytest.approx(response, rel=1e-3, abs=1e-3 * in_time)
