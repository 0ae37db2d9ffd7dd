"""Other people's models, against the heads that MODFLOW gave for them."""

import numpy as np
import pytest
from flopy.utils import HeadFile

import hanford_pickle as hp
from hanford_pickle.modflow import import_modflow
from tests.modflow.models import solved_by_layer
from tests.modflow.running import stated_difference


def differences(model, folder, **options):
    """The case's heads less MODFLOW's, the range of these, and the notes."""
    notes = import_modflow(model, folder, period=1, **options)
    theirs, ours = np.loadtxt(model / "first-period-heads.txt", ndmin=2).T, solved_by_layer(folder)
    is_wet = abs(theirs) < 1e29
    return (ours - theirs)[is_wet], np.ptp(theirs[is_wet]), "\n".join(notes)


@pytest.mark.parametrize(
    "name",
    [
        "test001h_evt_array1",
        "test004_lpfss",
        "test021_twri",
        "test037_mfcp3",
        "test041_flowdivert",
        "test050_circle_island",
        "test060_gms_ets",
        "test100_ss_ic",
    ],
)
def test_the_heads_are_modflows(public_files, tmp_path, name):
    errors, _, notes = differences(public_files / "modflow6" / name, tmp_path)
    assert abs(errors).max() < 1e-4 and "Warning" not in notes


def test_only_well_connected_layers_are_summed(public_files, tmp_path):
    models = public_files / "modflow6"
    with pytest.raises(hp.InputError, match=r"13\.9% of the range .* over 3%"):
        import_modflow(models / "test021_twri", tmp_path, simplify=True)
    errors, span, notes = differences(models / "test060_gms_ets", tmp_path, simplify=True)
    assert stated_difference(notes) == pytest.approx(abs(errors).max(), rel=0.01)
    assert abs(errors).max() < 0.02 * span and not hp.load_case(tmp_path).site.layers


def test_a_real_site_under_newton_with_a_lake(public_files, tmp_path):
    model = public_files / "modflow6" / "pleasant-lake"
    notes = import_modflow(model, tmp_path, period=1)
    with HeadFile(model / "pleasant.hds") as file:
        theirs = file.get_data((0, 0)).reshape(4, -1)
    misses = solved_by_layer(tmp_path) - theirs
    assert stated_difference(notes) == pytest.approx(np.nanmax(abs(misses)), rel=0.02)
    assert np.sqrt(np.nanmean(misses**2)) < 0.002 * np.ptp(theirs[~np.isnan(misses)])
    assert (tmp_path / "lakes.csv").read_text().startswith("x,y,layer,conductance,inflow,name")
