"""Random models in random spellings, held against the real MODFLOW 6."""

import numpy as np
import pytest

from hanford_pickle.modflow import import_modflow
from tests.modflow.advanced_models import AdvancedModel
from tests.modflow.models import solved_by_layer
from tests.modflow.random_models import RandomModel
from tests.modflow.running import run_mf6, stated_difference


@pytest.mark.parametrize("seed", [0, 5, 10, 19])
@pytest.mark.parametrize(
    "kind", [{}, {"water_table": True, "hills": True}, {"water_table": True, "layers": 3}]
)
def test_plain_models_give_modflows_heads(tmp_path, seed, kind):
    model = RandomModel(tmp_path / "model", seed, **kind)
    theirs = run_mf6(model.folder, model.period)
    if seed % 2:
        model.move_to_windows()
    import_modflow(model.folder, tmp_path / "case", period=model.period)
    ours = solved_by_layer(tmp_path / "case")
    assert ours == pytest.approx(theirs, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    "kind",
    [
        {"extras": ["streams"]},
        {"extras": ["streams"], "settings": ["2 STATUS SIMPLE", "2 STAGE 22", "4 STATUS SIMPLE"]},
        {"extras": ["lakes"]},
        {"extras": ["lakes"], "settings": ["1 STATUS INACTIVE"]},
        {"extras": ["multi_aquifer_wells", "barriers", "reduced_wells", "drains_with_depth"]},
        {"layers": 3, "flow_options": ["PERCHED", "VARIABLECV"], "extras": ["barriers"]},
    ],
)
@pytest.mark.parametrize("seed", [3, 13])
def test_packages_are_exact_at_the_models_own_heads(tmp_path, seed, kind):
    model = AdvancedModel(tmp_path / "model", seed, water_table=True, **kind)
    theirs = run_mf6(model.folder, model.period)
    import_modflow(model.folder, tmp_path / "case", period=model.period)
    assert solved_by_layer(tmp_path / "case") == pytest.approx(theirs, abs=1e-4, nan_ok=True)
    assert not (tmp_path / "case" / "corrections.csv").exists()


DRY_LAYERS = {"newton": True, "layers": 3, "lift": 8}


@pytest.mark.parametrize(
    "kind",
    [
        DRY_LAYERS | {"layers": 1, "lift": 14, "flow_options": ["HIGHEST_CELL_SATURATION"]},
        DRY_LAYERS | {"extras": ["perched_stresses", "barriers"]},
        DRY_LAYERS | {"extras": ["streams", "reduced_wells", "drains_with_depth"]},
        DRY_LAYERS | {"extras": ["lakes"]},
        {"layers": 3, "extras": ["multi_aquifer_wells"]},
        {"extras": ["ghost_nodes"]},
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_stated_difference_is_the_true_one(tmp_path, seed, kind):
    model = AdvancedModel(tmp_path / "model", seed, water_table=True, **kind)
    theirs = run_mf6(model.folder, model.period)
    theirs[theirs < model.bottoms.reshape(theirs.shape)] = np.nan  # NEWTON's dry cells.
    notes = import_modflow(model.folder, tmp_path / "case", period=model.period)
    misses = (solved_by_layer(tmp_path / "case") - theirs)[~np.isnan(theirs)]
    assert stated_difference(notes) == pytest.approx(abs(misses).max(), rel=0.01, abs=1e-5)
    assert np.sqrt(np.mean(misses**2)) < 0.01 * (np.nanmax(theirs) - np.nanmin(theirs))


def test_cells_that_an_earlier_period_dried_stay_dry(tmp_path):
    model = AdvancedModel(tmp_path / "model", 7, water_table=True, lift=16)
    theirs = run_mf6(model.folder, model.period)
    import_modflow(model.folder, tmp_path / "case", period=model.period)
    assert model.period > 1 and np.isnan(theirs[0, model.active.ravel() > 0]).any()
    assert solved_by_layer(tmp_path / "case") == pytest.approx(theirs, abs=1e-6, nan_ok=True)
