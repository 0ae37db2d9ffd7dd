"""A transient model comes in as a history, and is held against MODFLOW with small time steps."""

import re

import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from tests.modflow.models import imported, solved_by_layer, strip
from tests.modflow.running import run_mf6
from tests.modflow.unusual_models import block


def in_time(model, periods, steady=True, **storage):
    """Periods of ten days, in 100 steps each, after any steady one."""
    steps = [(1, 1, 1)] * steady + [(10, 100, 1)] * periods
    model.simulation.tdis.nper, model.simulation.tdis.perioddata = len(steps), steps
    kinds = {"steady_state": {0: True}} if steady else {}
    mf6.ModflowGwfsto(model, transient={int(steady): True}, **kinds, **storage)
    return model


def test_wells_recharge_stages_and_a_lake_in_two_layers(tmp_path):
    model = in_time(block(), 2, iconvert=[1, 0], ss=1e-4, sy=0.05)
    model.rcha.recharge = {0: 1e-3, 1: 2e-3, 2: 5e-4}
    model.wel.stress_period_data = {2: [((1, 1, 2), -80.0), ((1, 3, 5), -40.0)]}
    river = {k: [((0, 0, 6), stage, 50.0, 15.0)] for k, stage in enumerate([20.0, 20.5, 19.8])}
    mf6.ModflowGwfriv(model, stress_period_data=river)
    model.dis.idomain = (np.arange(70) != 31).astype(int).reshape(2, 5, 7)  # The lake's place.
    banks = [(0, 0, (1, 4, 3), "vertical", 1.0, 0, 0, 0, 0)]
    runoff = {0: [(0, "runoff", 20.0)], 1: [(0, "runoff", 120.0)]}
    mf6.ModflowGwflak(
        model,
        nlakes=1,
        noutlets=0,
        packagedata=[(0, 20.0, 1)],
        connectiondata=banks,
        perioddata=runoff,
    )
    case, notes = imported(model, tmp_path)

    steady, theirs = (run_mf6(tmp_path / "model", period) for period in (1, 3))
    misses = abs(solved_by_layer(tmp_path / "case", "head_at_2") - theirs)
    assert np.nanmax(misses) < 0.03 * np.nanmax(abs(theirs - steady))
    assert float(re.search(r"by up to (\S+) m", notes)[1]) >= 0.99 * np.nanmax(misses)
    assert case.site.history.times.tolist() == [11, 21] and "Warning" not in notes
    stored = np.append(0.05 + 1e-4 * (np.delete(steady[0], 31) - 10), np.full(35, 1e-3))
    assert case.site.layer_storativity[:69] == pytest.approx(stored)


def test_a_pumping_test_begins_without_its_wells(tmp_path):
    model = in_time(strip(chd=[((0, 0, 0), 18.0)]), 1, steady=False, ss=1e-3)
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 1, 4), -10.0)])
    case, notes = imported(model, tmp_path)
    theirs = run_mf6(tmp_path / "model")
    assert "without its wells" in notes and not len(case.site.pumping)
    assert 18 - solved_by_layer(tmp_path / "case", "head_at_1") == pytest.approx(
        18 - theirs, rel=0.01, abs=1e-6
    )

    case, notes = imported(model, tmp_path / "steady", period=1)
    assert "taken to a steady state" in notes and case.site.history is None


def test_a_model_that_starts_far_from_any_steady_state_is_refused(tmp_path):
    with pytest.raises(hp.InputError, match=r"cannot stand for it.*--period"):
        imported(in_time(strip(start=40.0), 1, steady=False, ss=0.05), tmp_path)
    assert not (tmp_path / "case").exists()
