"""Random models in random spellings, held against the real MODFLOW 6."""

import numpy as np
import pytest

from hanford_pickle.modflow import import_modflow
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


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("kind", [{"newton": True}, {"layers": 3}], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_what_is_approximated_is_measured(tmp_path, seed, kind, stored):
    theirs, ours, notes = both_heads(tmp_path, seed, stored, water_table=True, **kind)
    assert stated_difference(notes) == pytest.approx(np.nanmax(abs(ours - theirs)), rel=0.01)
