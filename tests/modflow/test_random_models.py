"""Random models in random spellings, held against the real MODFLOW 6."""

import numpy as np
import pytest

from hanford_pickle.modflow import import_modflow
from tests.modflow.advanced_models import AdvancedModel
from tests.modflow.random_models import RandomModel
from tests.modflow.running import run_mf6, solved_on_grid, stated_difference


def both_heads(folder, seed, stored=False, **kind):
    """MODFLOW's heads, the imported case's, and the notes of the import."""
    model = RandomModel(folder / "model", seed, **kind)
    theirs = run_mf6(model.folder, model.period, keep=stored)
    if seed % 2:
        model.move_to_windows()
    is_layered = len(theirs) > 1
    notes = import_modflow(model.folder, folder / "case", period=model.period, simplify=is_layered)
    return theirs, solved_on_grid(folder / "case"), notes


@pytest.mark.parametrize("seed", range(100, 112))
def test_confined(tmp_path, seed):
    (theirs,), ours, _ = both_heads(tmp_path, seed)
    assert ours == pytest.approx(theirs, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(20))
def test_water_table_with_every_kind_of_bed(tmp_path, seed):
    (theirs,), ours, _ = both_heads(tmp_path, seed, water_table=True)
    assert ours == pytest.approx(theirs, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", range(6))
def test_hills_that_fall_dry(tmp_path, seed):
    (theirs,), ours, _ = both_heads(tmp_path, seed, stored=True, water_table=True, hills=True)
    assert ours == pytest.approx(theirs, abs=1e-6, nan_ok=True)


DRY_LAYERS = {"water_table": True, "newton": True, "layers": 3, "lift": 8}
KINDS = {
    "newton": {"water_table": True, "newton": True},
    "layers": {"water_table": True, "layers": 3},
    "perched": {"water_table": True, "layers": 3, "flow_options": ["PERCHED", "VARIABLECV"]},
    "thin": DRY_LAYERS | {"layers": 1, "lift": 14, "flow_options": ["HIGHEST_CELL_SATURATION"]},
    "dry layers": DRY_LAYERS | {"extras": ["perched_stresses"]},
    "streams": {"extras": ["streams"]},
    "streams on dry layers": DRY_LAYERS | {"extras": ["streams"]},
    "scaled": DRY_LAYERS | {"extras": ["reduced_wells", "drains_with_depth"]},
    "lakes": {"water_table": True, "extras": ["lakes"]},
    "lakes on dry layers": DRY_LAYERS | {"extras": ["lakes"]},
    "wells": {"water_table": True, "layers": 3, "extras": ["multi_aquifer_wells"]},
    "barriers": DRY_LAYERS | {"extras": ["barriers"]},
    "ghost nodes": {"water_table": True, "extras": ["ghost_nodes"]},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(1, 4))
def test_the_stated_difference_is_the_true_one(tmp_path, seed, kind):
    model = AdvancedModel(tmp_path / "model", seed, **KINDS[kind])
    theirs = run_mf6(model.folder, model.period, keep=True)
    theirs[theirs < model.bottoms.reshape(theirs.shape)] = np.nan  # NEWTON's dry cells.
    for case in (tmp_path / "stored", tmp_path / "worked out"):
        notes = import_modflow(model.folder, case, period=model.period, simplify=True)
        true = np.nanmax(abs(solved_on_grid(case) - theirs))
        assert stated_difference(notes) == pytest.approx(true, rel=0.01, abs=1e-5)
        (model.folder / "m.hds").unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("extra", "settings"),
    [
        ("streams", []),
        ("streams", ["2 STATUS SIMPLE", "2 STAGE 22", "4 STATUS SIMPLE"]),
        ("lakes", []),
        ("lakes", ["1 STATUS INACTIVE"]),
        ("multi_aquifer_wells", []),
        ("barriers", []),
        ("reduced_wells", []),
        ("drains_with_depth", []),
    ],
)
@pytest.mark.parametrize("seed", [3, 13])
def test_one_layer_is_exact_at_the_models_own_heads(tmp_path, seed, extra, settings):
    model = AdvancedModel(tmp_path / "model", seed, [extra], settings=settings, water_table=True)
    (theirs,) = run_mf6(model.folder, model.period)
    simplify = extra not in ("barriers", "reduced_wells", "drains_with_depth")
    import_modflow(model.folder, tmp_path / "case", period=model.period, simplify=simplify)
    assert solved_on_grid(tmp_path / "case") == pytest.approx(theirs, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("seed", [7, 13, 36])
def test_cells_that_an_earlier_period_dried_stay_dry(tmp_path, seed):
    model = AdvancedModel(tmp_path / "model", seed, water_table=True, lift=16)
    (theirs,) = run_mf6(model.folder, model.period)
    import_modflow(model.folder, tmp_path / "case", period=model.period)
    assert model.period > 1 and np.isnan(theirs[model.active.ravel() > 0]).any()
    assert solved_on_grid(tmp_path / "case") == pytest.approx(theirs, abs=1e-6, nan_ok=True)
