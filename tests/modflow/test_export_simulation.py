"""The real MODFLOW runs each exported copy, and must give the result's heads."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from flopy.utils import HeadFile

import hanford_pickle as hp
from hanford_pickle.modflow.exporting.properties import share_out
from tests.aquifers import wells
from tests.modflow.layered_models import LayeredModel
from tests.modflow.models import strip, write
from tests.modflow.random_models import RandomModel
from tests.modflow.running import MF6, on_grid, run_mf6, stated_difference
from tests.modflow.test_export import drained, observed
from tests.support import run_cli

ALL_UNCERTAIN = {"recharge": 0.5, "recharge_pattern": 0.5, "conductance": 1.0, "pumping": 0.3}


def estimated(model, folder, period=None, **keys):
    hp.import_modflow(model, folder / "case", period=period)
    result = hp.estimate(observed(folder / "case", 0, **keys), "bayes")
    result.save(folder / "result", report=False)
    return result


def export(folder, model="model", **options):
    arguments = folder / "result", folder / "case", folder / "copy"
    return "\n".join(hp.export_modflow(*arguments, model=folder / model, **options))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("seed", [1, 15])
def test_every_factor_comes_back_in_any_spelling(tmp_path, seed):
    model = RandomModel(tmp_path / "model", seed, water_table=True)
    result = estimated(tmp_path / "model", tmp_path, model.period, uncertain=ALL_UNCERTAIN)
    assert {one["kind"] for one in result.summary["factors"]} >= {"recharge", "conductance"}
    before = contents(tmp_path / "model")
    notes = export(tmp_path, force=True)
    ours, theirs = on_grid(tmp_path / "case", result.head), run_mf6(tmp_path / "copy", model.period)
    assert theirs[0] == pytest.approx(ours, abs=1e-5, nan_ok=True)
    assert stated_difference(notes) < 1e-5 and contents(tmp_path / "model") == before


def test_what_an_earlier_release_stored_goes_into_its_period(tmp_path):
    """Release 0.2 imported the second period of this model, summed its layers and estimated."""
    shutil.copytree(Path(__file__).with_name("release-0.2"), tmp_path, dirs_exist_ok=True)
    model = drained(layers=2, periods=2)
    model.rch.recharge.set_data({0: 0.002, 1: 0.01})
    write(model, tmp_path)
    arguments = "export-modflow", "result", "--case", "case", "--model", "model", "-o", "copy"
    run = run_cli(*arguments, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    misses = abs(run_mf6(tmp_path / "copy", 2) - hp.load_result(tmp_path / "result").head)
    assert misses.max() == pytest.approx(stated_difference(run.stdout), rel=0.01)
    assert misses.max() < 0.01  # The import's own difference was 0.007.


def test_what_only_the_case_has_becomes_packages(tmp_path):
    hp.import_modflow(write(strip(dis={"top": 30}), tmp_path), tmp_path / "case")
    bank = {"file": {"x": [50.0], "y": [0.0], "head": [19.0]}, "sd": 1.0}
    keys = {"boundary": [bank, {"file": {"x": [85.0], "y": [20.0], "inflow": [9.0]}}]}
    keys["barriers"] = {"x": [105.0, 115.0], "y": [-1.0, 21.0], "conductance": [0.2, 0.2]}
    wet = hp.solve(hp.load_case(tmp_path / "case", keys | {"recharge": 0.05}), 60.0)
    keys["heads"] = wells(wet.mesh, np.arange(12), head=wet.head, sd=0.01)
    keys["transmissivities"] = wells(wet.mesh, np.arange(0, 12, 3), transmissivity=60.0)
    result = hp.estimate(hp.load_case(tmp_path / "case", keys), "bayes")
    result.save(tmp_path / "result", report=False)
    assert any("assumed" in one for one in result.summary["factors"])
    export(tmp_path)
    assert run_mf6(tmp_path / "copy")[0] == pytest.approx(result.head, abs=1e-5)


def test_refusals_leave_the_folder_alone(tmp_path):
    write(drained(), tmp_path)
    write(strip(dis={"ncol": 7, "delr": 10.0}), tmp_path / "other")
    pump = {"x": [50.0], "y": [7.0], "rate": [1.0], "name": ["Mine"]}
    estimated(tmp_path / "model", tmp_path, pumping=pump, uncertain={"pumping": 0.3})
    for options, cause in (
        ({"realisations": True}, "has no realisations"),
        ({"model": "other/model"}, "its grid is not that of the model"),
        ({}, "the pumping of Mine, which the model does not have"),
    ):
        with pytest.raises(hp.InputError, match=cause):
            export(tmp_path, **options)
    assert not (tmp_path / "copy").exists()

    assert "Warning: the estimate changes the pumping" in export(tmp_path, force=True)
    with pytest.raises(hp.InputError, match="already exists"):
        export(tmp_path, force=True)
    (tmp_path / "copy/calibrated/k.txt").write_text("mine")
    before = contents(tmp_path / "copy")
    with pytest.raises(hp.InputError, match=r"k\.txt.*never replaced"):
        export(tmp_path, force=True, overwrite=True)
    assert contents(tmp_path / "copy") == before


@pytest.mark.parametrize("layers", [2, 3, 4, 7])
def test_the_halves_of_the_cells_add_up_to_their_beds(layers):
    random, columns = np.random.default_rng(layers), 200
    own = random.lognormal(0, 2, layers * columns)
    above = np.maximum(np.arange(len(own)) - columns, -1)
    lower = above >= 0
    unchanged = own + own[above]
    assert share_out(unchanged, above, own)[0] == pytest.approx(own, rel=1e-6)
    beds = unchanged * random.lognormal(0, 1, len(own))
    halves, factors = share_out(beds, above, own)
    assert ((halves + halves[above]) / factors)[lower] == pytest.approx(beds[lower], rel=1e-9)
    assert (halves > 0).all() and (factors != 1).any() == (layers > 3)


def calibrated_layers(folder, model, **keys):
    """An estimate from MODFLOW's heads for other K and K33 than the model has."""
    hp.import_modflow(model.write(folder / "model"), folder / "case")
    model.k, model.k33 = model.k * model.random.lognormal(0.3, 0.3, model.shape), model.k33 / 3
    true = run_mf6(model.write(folder / "truth")).reshape(model.shape)
    cells = np.argwhere(model.is_active & (model.bottom < 15))[::5]
    keys["heads"] = model.table([(cell, true[*cell], 0.02) for cell in cells], "head", "sd")
    result = hp.estimate(hp.load_case(folder / "case", keys))
    result.save(folder / "result", report=False)
    return result


@pytest.mark.parametrize("layers", [2, 4])
def test_layers_and_each_realisation_come_back(tmp_path, layers):
    model = LayeredModel(layers, layers, water_table=True, nodes=False)
    uncertain = ALL_UNCERTAIN | {"barriers": 1.0}
    result = calibrated_layers(tmp_path, model, uncertain=uncertain, realisations=2)
    export(tmp_path, realisations=True)
    is_active = model.is_active.reshape(layers, -1)
    assert run_mf6(tmp_path / "copy")[is_active] == pytest.approx(result.head, abs=1e-5)
    shutil.copytree(tmp_path / "copy/realisations/0002", tmp_path / "copy", dirs_exist_ok=True)
    drawn = result.realisations["head"][1]
    assert run_mf6(tmp_path / "copy")[is_active] == pytest.approx(drawn, abs=1e-5)
    assert abs(drawn - result.head).max() > 0.01


def test_a_lake_keeps_its_conductance_and_a_bore_gets_its_factor(tmp_path):
    model = LayeredModel(0)
    result = calibrated_layers(tmp_path, model, uncertain={"pumping": 0.3})
    export(tmp_path)
    theirs = run_mf6(tmp_path / "copy")[model.is_active.reshape(3, -1)]
    assert theirs == pytest.approx(result.head, abs=5e-3)  # MODFLOW's bore has a ring of its own.


def test_a_history_brings_its_storage_and_each_months_recharge(tmp_path):
    model, rains = LayeredModel(1, layers=2, nodes=False), [3.0, 0.2, 2, 0, 1, 2.5]
    model.drains = [(cell, 15.0, 5.0) for cell, *_ in model.drains]  # None of them falls dry.
    model.rivers = [(*row[:3], 15.0) for row in model.rivers]
    hp.import_modflow(model.write(tmp_path / "model", rains=rains), tmp_path / "case")
    model.write(tmp_path / "truth", rains=[3.6, 0.2, 1.5, 0.3, 1, 1.9], storage=5e-4)
    subprocess.run([MF6], cwd=tmp_path / "truth", capture_output=True, check=True)
    with HeadFile(tmp_path / "truth/m.hds") as file:
        cells, pairs = (
            np.argwhere(model.is_active)[::7],
            zip(file.times, file.get_alldata(), strict=True),
        )
        readings = [(cell, time, heads[*cell]) for time, heads in pairs for cell in cells]
    names = [str(cell) for cell, *_ in readings]
    keys = {"history.heads": model.table(readings, "time", "head") | {"name": names}}
    result = hp.estimate(hp.load_case(tmp_path / "case", keys))
    result.save(tmp_path / "result", report=False)
    assert "At 6 times of the history" in export(tmp_path)
    ours, is_active = result.fields["head_at_6"], model.is_active.reshape(2, -1)
    before, after = (abs(run_mf6(tmp_path / one, 7)[is_active] - ours) for one in ("model", "copy"))
    assert after.max() < 0.01 * abs(ours - result.head).max() < 0.1 * before.max()


def test_k_makes_up_for_newton_but_not_for_a_well_that_the_model_lacks(tmp_path):
    model = LayeredModel(1, water_table=True, hills=True, nodes=False)
    hp.import_modflow(model.write(tmp_path / "model", newton=True), tmp_path / "case")
    case = hp.load_case(tmp_path / "case")
    field = np.exp(case.reference + 1.5 * (case.site.mesh.layer == 0))
    (result := hp.solve(case, field)).save(tmp_path / "result", report=False)
    notes, theirs = export(tmp_path), run_mf6(tmp_path / "copy")
    misses = theirs[result.mesh.layer, result.mesh.stack.plan] - result.head
    misses = misses[result.fields["saturated_thickness"] > 1e-4]
    assert abs(misses).max() == pytest.approx(stated_difference(notes), rel=0.01)
    assert np.sqrt(np.mean(misses**2)) < 0.5 * float(re.search(r"own K leaves (\S+)", notes)[1])

    case = hp.load_case(tmp_path / "case", {"pumping": model.table([((2, 3, 3), 400.0)], "rate")})
    hp.solve(case, field).save(tmp_path / "result", overwrite=True, report=False)
    notes = export(tmp_path, overwrite=True)
    assert notes.startswith("Warning") and "adjusted" not in notes


def test_modflow_dries_no_cell_on_its_way_to_the_estimates_heads(public_files, tmp_path):
    hp.import_modflow(model := public_files / "modflow6/test004_lpfss", tmp_path / "case", period=1)
    case = hp.load_case(tmp_path / "case")
    x, y = case.site.mesh.centroids.T / case.site.mesh.extent
    field = np.exp(case.reference + 0.2 + 0.5 * np.sin(7 * x) * np.cos(6 * y))
    hp.solve(case, field).save(tmp_path / "result", report=False)
    assert stated_difference(export(tmp_path, model)) < 1e-5


def test_a_layer_of_confined_and_convertible_cells_gets_k_by_modflows_thickness(tmp_path):
    model = RandomModel(tmp_path / "model", 3, water_table=True, layers=3)
    hp.import_modflow(model.folder, tmp_path / "case", period=model.period)
    case = hp.load_case(tmp_path / "case")
    (result := hp.solve(case, 2 * np.exp(case.reference))).save(tmp_path / "result", report=False)
    export(tmp_path)
    theirs = run_mf6(tmp_path / "copy", model.period)
    assert theirs[~np.isnan(theirs)] == pytest.approx(result.head, abs=1e-5)
