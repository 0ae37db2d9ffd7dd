"""An import agrees with MODFLOW, says by how much it does not, or asks for what it needs.

The heads in these tests are those of MODFLOW 6.8.1.
"""

import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from hanford_pickle.modflow.simulation import linear, settling
from tests.modflow.models import strip as two_rows
from tests.modflow.models import write
from tests.modflow.running import run_mf6, solved_on_grid, stated_difference

EAST = [((0, 0, column), 1e-3) for column in range(1, 10)]


def row(*, bottoms=(0,), npf=None, chd=(((0, 0, 0), 10.0),), **options):
    """Ten cells of 100 by 100, with a top of 15 and K = 10."""
    grid = {"nrow": 1, "ncol": 10, "delr": 100, "delc": 100, "top": 15}
    grid |= {"nlay": len(bottoms), "botm": list(bottoms)}
    return two_rows(dis=grid, npf={"k": 10.0} | (npf or {}), chd=list(chd), start=15.0, **options)


def add_stream(model, columns, leakance, settings):
    count = len(columns)
    links = [[k, *[k - 1][:k], *[-k - 1][: count - k - 1]] for k in range(count)]
    reaches = [
        (k, (0, 0, column), 100, 10, 1e-3, 12 - k / 10, 1, leakance, 0.03, len(links[k]) - 1, 1, 0)
        for k, column in enumerate(columns)
    ]
    keys = {"packagedata": reaches, "connectiondata": links, "perioddata": {0: settings}}
    mf6.ModflowGwfsfr(model, time_conversion=86400, nreaches=count, **keys)


def heads_and_notes(model, folder, **options):
    notes = import_modflow(write(model, folder), folder / "case", **options)
    return solved_on_grid(folder / "case"), "\n".join(notes)


def test_a_stream_loses_nothing_over_a_fixed_head(tmp_path):
    model = row(chd=[((0, 0, 0), 10.0), ((0, 0, 9), 10.0)])
    add_stream(model, range(10), 5, [(0, "INFLOW", 5000)])
    heads, _ = heads_and_notes(model, tmp_path, simplify=True)
    assert heads[1] == pytest.approx(11.8854, abs=1e-4)


def test_a_well_beside_a_very_open_stream(tmp_path):
    model = row(npf={"k": 0.01 / 3})
    add_stream(model, range(1, 10), 2000, [(0, "INFLOW", 20000)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -2000.0)])
    heads, notes = heads_and_notes(model, tmp_path, simplify=True)
    assert heads[5] == pytest.approx(11.6971, abs=1e-4) and "Warning" not in notes


@pytest.mark.parametrize("stored", [False, True])
def test_under_newton_rain_on_a_dry_layer_still_enters(tmp_path, stored):
    model = row(
        bottoms=(14, 0), npf={"icelltype": 1}, chd=[((1, 0, 0), 8.0)], newtonoptions="NEWTON"
    )
    model.simulation.ims.linear_acceleration = "BICGSTAB"
    mf6.ModflowGwfrch(model, stress_period_data=EAST, fixed_cell=True)
    theirs = run_mf6(write(model, tmp_path), keep=stored)[1]
    heads, notes = heads_and_notes(model, tmp_path, simplify=True)
    assert "9 RCH entries imported.\n" in notes and theirs[-1] > 12
    assert stated_difference(notes) == pytest.approx(abs(heads - theirs).max(), rel=0.01)
    assert heads == pytest.approx(theirs, abs=0.15)


def test_under_newton_a_well_below_the_bottom_still_pumps(tmp_path):
    model = row(bottoms=([[0] * 9 + [12]],), npf={"icelltype": 1}, newtonoptions="NEWTON")
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 9), -10.0)])
    heads, notes = heads_and_notes(model, tmp_path, simplify=True)
    assert heads[8] == pytest.approx(np.sqrt(100 - 16), abs=0.01)  # Dupuit.
    assert "make these cells confined: row 1 column 10" in notes


def test_options_that_are_idle_change_nothing(tmp_path):
    found = []
    for has_options in (False, True):
        model = row(npf={"icelltype": 1})
        mf6.ModflowGwfrch(model, stress_period_data=EAST)
        reduced = {"auto_flow_reduce": 1e-6} if has_options else {}
        mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -20.0)], **reduced)
        depth = {"auxiliary": "d", "auxdepthname": "d" if has_options else None}
        mf6.ModflowGwfdrn(model, stress_period_data=[((0, 0, 9), 11.0, 50.0, 0.0)], **depth)
        heads, notes = heads_and_notes(model, tmp_path / str(has_options))
        found.append(
            (heads.tolist(), (tmp_path / str(has_options) / "case/drains.csv").read_text())
        )
    assert found[0] == found[1] and "Warning" not in notes


def test_a_period_block_that_modflow_never_reads(tmp_path):
    model = row()
    mf6.ModflowGwfrch(model, stress_period_data=EAST)
    folder = write(model, tmp_path)
    with (folder / "strip.rch").open("a") as file:
        file.write("BEGIN PERIOD 1\n 1 1 2 0.5\nEND PERIOD\n")
    assert "is out of order" in "".join(import_modflow(folder, tmp_path / "case"))
    assert solved_on_grid(tmp_path / "case") == pytest.approx(run_mf6(folder)[0])
    (folder / "sim.tdis").write_text(
        "BEGIN DIMENSIONS\nNPER 2\nEND DIMENSIONS\nBEGIN PERIODDATA\n1 1 1\n1 1 1\nEND PERIODDATA\n"
    )
    with pytest.raises(hp.InputError, match="PERIOD 1 follows PERIOD 1"):
        import_modflow(folder, tmp_path / "second", period=2)


def test_many_layers_are_solved_by_iteration(tmp_path, monkeypatch):
    grid = {"nlay": 6, "nrow": 12, "ncol": 12, "delr": 50, "delc": 50, "top": 30}
    grid["botm"] = [25, 20, 15, 10, 5, 0]
    fixed = [((5, k, 0), 12.0) for k in range(12)]
    npf = {"icelltype": 1, "k33": 0.02}
    model = two_rows(dis=grid, npf=npf, chd=fixed, start=30.0, newtonoptions="NEWTON")
    model.simulation.ims.complexity = "MODERATE"
    mf6.ModflowGwfrcha(model, recharge=5e-4)
    theirs = run_mf6(write(model, tmp_path))
    theirs[theirs < np.array(grid["botm"])[:, None]] = np.nan
    monkeypatch.setattr(linear, "MOST_FACTORISED", 0)
    heads, notes = heads_and_notes(model, tmp_path, simplify=True)
    assert stated_difference(notes) == pytest.approx(np.nanmax(abs(heads - theirs)), rel=0.01)


def test_a_slow_solve_asks_for_stored_heads_and_then_takes_them(tmp_path, monkeypatch):
    model = row(npf={"icelltype": 1})
    monkeypatch.setattr(settling, "SECONDS", -1.0)
    with pytest.raises(hp.InputError, match=r"take too long .* SAVE HEAD"):
        heads_and_notes(model, tmp_path)
    assert not (tmp_path / "case").exists()
    run_mf6(tmp_path / "model", keep=True)
    assert "stored heads (strip.hds)" in heads_and_notes(model, tmp_path)[1]


def test_what_has_no_steady_state_asks_for_stored_heads(tmp_path):
    model = row(chd=())
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -2000.0)])
    add_stream(model, range(3), 1, [(0, "INFLOW", 100)])
    with pytest.raises(hp.InputError, match=r"no heads are stored .* SAVE HEAD"):
        heads_and_notes(model, tmp_path, simplify=True)


def test_a_reach_whose_balance_modflow_does_not_close_asks_for_stored_heads(tmp_path):
    model = row()
    add_stream(model, range(1, 4), 1, [(1, "RUNOFF", 15), (1, "EVAPORATION", 0.003)])
    with pytest.raises(hp.InputError, match=r"evaporation from reach 2, .* SAVE HEAD"):
        heads_and_notes(model, tmp_path, simplify=True)


@pytest.mark.parametrize("bottoms", [(0,), (5, 0)])
def test_nothing_is_left_to_estimate(tmp_path, bottoms):
    model = row(bottoms=bottoms, chd=[((len(bottoms) - 1, 0, k), 10.0) for k in range(10)])
    mf6.ModflowGwfrch(model, stress_period_data=EAST)
    with pytest.raises(hp.InputError, match="nothing is left to estimate"):
        heads_and_notes(model, tmp_path, simplify=True)
    assert not (tmp_path / "case").exists()


def test_the_remedy_for_a_transient_model_can_be_followed(tmp_path):
    model = row()
    mf6.ModflowGwfsto(model, transient={0: True})
    with pytest.raises(hp.InputError, match=r"Write STEADY-STATE, .* TRANSIENT, .* of strip\.sto"):
        heads_and_notes(model, tmp_path)
    storage = tmp_path / "model" / "strip.sto"
    storage.write_text(storage.read_text().replace("TRANSIENT", "STEADY-STATE"))
    assert import_modflow(tmp_path / "model", tmp_path / "case")


def test_an_unstructured_grid_does_not_hide_what_else_is_in_the_way(tmp_path):
    folder = write(row(npf={"k22": 1.0}), tmp_path)
    (folder / "strip.dis").write_text("BEGIN DIMENSIONS\nNODES 10\nNJA 28\nEND DIMENSIONS\n")
    names = folder / "strip.nam"
    names.write_text(names.read_text().replace("DIS6", "DISU6"))
    with pytest.raises(hp.InputError, match=r"DISU .*; horizontal anisotropy .* grid as DISV"):
        import_modflow(folder, tmp_path / "case")


def test_cells_behind_a_tight_barrier_are_left_out(tmp_path):
    model = row()
    walls = [((0, 0, 2), (0, 0, 3), 0.01), ((0, 0, 7), (0, 0, 8), 0.0)]
    mf6.ModflowGwfhfb(model, stress_period_data=walls)
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 7), -15.0)])
    heads, notes = heads_and_notes(model, tmp_path)
    steps = [0, 0.1, 0.1, 0.1 + 1, 0.1, 0.1, 0.1, 0.1, np.nan, np.nan]
    assert heads == pytest.approx(10 - np.cumsum(steps), nan_ok=True)
    assert "cut off from every given head are left out: row 1 column 9, row 1 column 10" in notes
