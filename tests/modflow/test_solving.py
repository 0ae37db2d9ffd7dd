"""MODFLOW's library runs on a copy, and its troubles reach the user as one message."""

import numpy as np
import pytest
from flopy import mf6

import hanford_pickle as hp
from hanford_pickle.modflow.copying import copy_simulation
from hanford_pickle.modflow.solving import LIBRARY_VARIABLE, solve_model
from tests.modflow.models import X, strip, write
from tests.modflow.running import run_mf6

LINE = np.tile(np.interp(X, X[[0, -1]], [20, 12]), (1, 2))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_copy_reads_and_writes_only_inside_itself(tmp_path):
    home = tmp_path / "home"
    model = write(strip(), home)
    (model / "strip.ic").rename(home / "shared.ic")
    (home / "kept.hds").write_text("the user's own")
    edit(model / "strip.nam", "strip.ic", "..\\SHARED.ic")
    edit(model / "strip.nam", "strip.npf", "C:\\models\\model\\Strip.NPF")
    edit(model / "strip.nam", "BEGIN options", f"BEGIN options\n LIST '{home}/kept.lst'")
    edit(model / "strip.oc", "strip.hds", f"'{home}/kept.hds'\n BUDGET FILEOUT ../kept.cbc")
    edit(model / "strip.dis", "BEGIN options", f"BEGIN options\n GRB6 FILEOUT '{home}/kept.grb'")
    before = contents(home)
    assert solve_model(model).heads == pytest.approx(LINE)
    copy = copy_simulation(model, tmp_path / "copy" / "model")
    assert run_mf6(copy.folder) == pytest.approx(LINE)
    assert contents(home) == before and [*(tmp_path / "copy").iterdir()] == [copy.folder]


@pytest.mark.parametrize(
    "solver",
    [
        "BEGIN NONLINEAR\nOUTER_HCLOSE 5\nEND NONLINEAR\nBEGIN LINEAR\nINNER_HCLOSE 5\nEND LINEAR",
        "BEGIN NONLINEAR\nOUTER_NONSENSE 5\nEND NONLINEAR\n",
    ],
)
def test_old_and_loose_solver_settings_give_close_heads(tmp_path, solver):
    model = write(strip(dis={"top": 30}, npf={"icelltype": 1}), tmp_path)
    theirs = run_mf6(model)
    next(model.glob("*.ims")).write_text(solver)
    assert solve_model(model).heads == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("strip.chd", "1 1 6", "1 9 6", r"MODFLOW stops: .*\(1,9,6\).*strip\.chd"),
        ("strip.nam", "strip.ic", "gone.ic", r"gone\.ic"),
        ("mfsim.nam", "gwf6", "gwt6", "no GWF6 model"),
    ],
)
def test_a_damaged_model_is_refused_with_the_cause(tmp_path, capfd, file, old, new, cause):
    edit(write(strip(), tmp_path) / file, old, new)
    with pytest.raises(hp.InputError, match=cause):
        solve_model(tmp_path / "model")
    assert capfd.readouterr() == ("", "")


def test_a_model_without_a_steady_state_does_not_converge(tmp_path):
    model = strip(chd=None)
    mf6.ModflowGwfriv(model, stress_period_data=[((0, 0, 0), 20.0, 1.0, 19.0)])
    mf6.ModflowGwfwel(model, stress_period_data=[((0, 0, 5), -50.0)])
    with pytest.raises(hp.InputError, match="does not converge in period 1"):
        solve_model(write(model, tmp_path))


def test_the_time_limit_and_a_missing_library(tmp_path, monkeypatch):
    model = write(strip(), tmp_path)
    with pytest.raises(hp.InputError, match=r"within 0 s.*--time-limit"):
        hp.import_modflow(model, tmp_path / "case", time_limit=0)
    monkeypatch.setenv(LIBRARY_VARIABLE, str(tmp_path / "libmf6.so"))
    with pytest.raises(hp.InputError, match="conda install -c conda-forge modflow6"):
        hp.import_modflow(model, tmp_path / "case")
    assert not (tmp_path / "case").exists()
