"""The US Geological Survey's test models, against the heads that MODFLOW gave for them."""

import numpy as np
import pytest
from flopy.mf6 import MFSimulation
from flopy.utils import HeadFile

from hanford_pickle import InputError
from hanford_pickle.modflow import import_modflow
from tests.modflow.running import copy_model, run_mf6, solved_on_grid, stated_difference

FOOT = 0.3048


def differences(public_files, folder, name, **options):
    """The case's heads less those of each layer, the range of these, and the notes."""
    model = public_files / "modflow6" / name
    notes = import_modflow(model, folder, **options)
    theirs, ours = np.loadtxt(model / "first-period-heads.txt", ndmin=2).T, solved_on_grid(folder)
    theirs[abs(theirs) > 1e29] = np.nan
    assert np.array_equal(np.isnan(ours), np.isnan(theirs).all(axis=0))
    return ours - theirs, np.nanmax(theirs) - np.nanmin(theirs), "\n".join(notes)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("test001h_evt_array1", {}),
        ("test037_mfcp3", {"period": 1}),
        ("test041_flowdivert", {}),
        ("test100_ss_ic", {"simplify": True}),
    ],
)
def test_one_layer(public_files, tmp_path, name, options):
    errors, _, notes = differences(public_files, tmp_path, name, **options)
    assert np.nanmax(abs(errors)) < 1e-4
    assert "Warning" not in notes


@pytest.mark.parametrize("name", ["test050_circle_island", "test060_gms_ets"])
def test_well_connected_layers(public_files, tmp_path, name):
    errors, span, notes = differences(public_files, tmp_path, name, period=1, simplify=True)
    # The island's own two layers are 6% of the range apart, so no one head is within 3% of both.
    assert abs(errors.mean(axis=0)).max() < 0.02 * span
    assert stated_difference(notes) == pytest.approx(abs(errors).max(), rel=0.1)
    assert "Warning" not in notes


@pytest.mark.parametrize(("name", "unit"), [("test021_twri", 1), ("test004_lpfss", FOOT)])
def test_layers_that_one_cannot_stand_for(public_files, tmp_path, name, unit):
    errors, _, notes = differences(public_files, tmp_path, name, period=1, simplify=True)
    assert "Warning: one layer cannot stand for these 3 layers" in notes
    assert stated_difference(notes) == pytest.approx(unit * np.nanmax(abs(errors)), rel=0.01)


@pytest.mark.parametrize(("name", "unit"), [("test001f_hfb", 1), ("test036_twrihfb", FOOT)])
def test_barriers(public_files, tmp_path, name, unit):
    model = copy_model(public_files / "modflow6" / name, tmp_path / "model")
    theirs = run_mf6(model)
    notes = import_modflow(model, tmp_path / "case", simplify=len(theirs) > 1)
    true = unit * np.nanmax(abs(solved_on_grid(tmp_path / "case") - theirs))
    assert stated_difference(notes) == pytest.approx(true, rel=0.01, abs=1e-5)
    assert true < 1e-5 if len(theirs) == 1 else "Warning: one layer cannot" in notes[-1]


@pytest.mark.parametrize(("name", "most"), [("pleasant-lake", 1.0), ("voronoi", 1.4)])
def test_the_difference_from_stored_heads(public_files, tmp_path, name, most):
    model = public_files / "modflow6" / name
    notes = import_modflow(model, tmp_path, period=1, simplify=True)
    with HeadFile(next(model.glob("*.hds"))) as file:
        theirs = file.get_data((0, 0))
    simulation = MFSimulation.load(sim_ws=model, load_only=["dis", "disv"], verbosity_level=0)
    bottoms = simulation.get_model().modelgrid.botm.reshape(theirs.shape)
    theirs = np.where((theirs > bottoms) & (theirs < 1e29), theirs, np.nan)
    true = np.nanmax(abs(solved_on_grid(tmp_path) - theirs.reshape(len(theirs), -1)))
    assert stated_difference(notes) == pytest.approx(true, rel=0.01) and true < most


@pytest.mark.parametrize(
    ("name", "period", "cause"),
    [
        ("test037_mfcp3", 2, r"transient flow \(period 2 .* --period: 1, 3"),
        ("test037_mfcp3", 4, "period 4 .* --period: 1, 3"),
        ("test100_ss_ic", None, "streamflow routing .* --simplify"),
    ],
)
def test_a_refusal_names_the_option(public_files, tmp_path, name, period, cause):
    with pytest.raises(InputError, match=cause):
        import_modflow(public_files / "modflow6" / name, tmp_path, period=period)
