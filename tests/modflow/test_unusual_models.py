"""What a case has no equations for comes in as what it does at MODFLOW's heads."""

import numpy as np
import pytest
from flopy.utils import HeadFile

import hanford_pickle as hp
from tests.modflow import unusual_models as models
from tests.modflow.layered_models import LayeredModel
from tests.modflow.models import imported, solved_by_layer
from tests.modflow.running import run_mf6, stated_difference


@pytest.mark.parametrize(
    "build", [models.unsaturated_zone, models.mover, models.vertical_barrier, models.dented]
)
def test_exact_without_corrections(tmp_path, build):
    _, notes = imported(build(), tmp_path)
    theirs = run_mf6(tmp_path / "model")
    assert solved_by_layer(tmp_path / "case") == pytest.approx(theirs, abs=1e-5)
    assert "Warning" not in notes


@pytest.mark.parametrize(
    ("npf", "cause"),
    [
        ({"alternative_cell_averaging": "logarithmic"}, "harmonic mean"),
        ({"xt3doptions": True, "k22": models.K / 5, "angle1": 30.0}, "XT3D; K is the geometric"),
    ],
)
def test_other_equations_get_corrections_and_a_warning(tmp_path, npf, cause):
    case, notes = imported(models.block(npf), tmp_path)
    theirs = run_mf6(tmp_path / "model")
    misses = solved_by_layer(tmp_path / "case") - theirs
    assert stated_difference(notes) == pytest.approx(abs(misses).max(), rel=0.01)
    assert np.sqrt(np.mean(misses**2)) < 0.005 * np.ptp(theirs)
    assert cause in notes and "Warning: the case's own equations" in notes
    assert case.site.uncertain.pumping == 0


def test_an_unstructured_grid_is_stacked_by_its_places(tmp_path):
    imported(models.unstructured(), tmp_path)
    ours = solved_by_layer(tmp_path / "case")
    assert np.isnan(ours).tolist() == [[False] * 3 + [True] * 2, [False] * 5]
    assert ours[~np.isnan(ours)] == pytest.approx(run_mf6(tmp_path / "model")[0], abs=1e-6)
    with pytest.raises(hp.InputError, match="no places on the map"):
        imported(models.unstructured(has_places=False), tmp_path / "without")


def test_one_of_several_models_keeps_the_others_heads(tmp_path):
    _, notes = imported(models.nested(), tmp_path / "inner")
    imported(models.nested(), tmp_path, model="strip")
    outer = run_mf6(tmp_path / "model")
    with HeadFile(tmp_path / "model" / "inner.bin") as file:
        inner = file.get_data().reshape(1, -1)
    assert "model INNER. --model takes another: STRIP" in notes
    assert solved_by_layer(tmp_path / "inner" / "case") == pytest.approx(inner, abs=1e-6)
    assert solved_by_layer(tmp_path / "case") == pytest.approx(outer, abs=1e-6, nan_ok=True)


def test_a_lake_and_a_multi_aquifer_well_are_nodes(tmp_path):
    theirs = run_mf6(LayeredModel(0).write(tmp_path / "model"))
    hp.import_modflow(tmp_path / "model", tmp_path / "case")
    site = hp.load_case(tmp_path / "case").site
    assert sorted(site.nodes.is_lake) == [False, True] and not len(site.heads)
    assert site.nodes.inflows.sum() == pytest.approx(25)
    assert solved_by_layer(tmp_path / "case") == pytest.approx(theirs, abs=1e-3, nan_ok=True)
