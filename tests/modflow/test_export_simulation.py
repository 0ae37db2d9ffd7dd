"""The real MODFLOW runs each exported copy, and must give the result's heads."""


import pytest

import hanford_pickle as hp
from tests.modflow.random_models import RandomModel
from tests.modflow.running import on_grid, run_mf6, stated_difference
from tests.modflow.test_export import observed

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


@pytest.mark.parametrize("seed", [1, 6, 15])
def test_every_factor_comes_back_in_any_spelling(tmp_path, seed):
    model = RandomModel(tmp_path / "model", seed, water_table=True)
    result = estimated(tmp_path / "model", tmp_path, model.period, uncertain=ALL_UNCERTAIN)
    assert {one["kind"] for one in result.summary["factors"]} >= {"recharge", "conductance"}
    before = contents(tmp_path / "model")
    notes = export(tmp_path, force=True)
    ours, theirs = on_grid(tmp_path / "case", result.head), run_mf6(tmp_path / "copy", model.period)
    assert theirs[0] == pytest.approx(ours, abs=1e-5, nan_ok=True)
    assert stated_difference(notes) < 1e-5 and contents(tmp_path / "model") == before
