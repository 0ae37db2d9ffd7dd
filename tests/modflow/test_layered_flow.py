"""Layered cases that were written by hand, against the real MODFLOW."""

import numpy as np
import pytest

import hanford_pickle as hp
from tests.modflow.layered_models import LayeredModel
from tests.modflow.running import run_mf6, stated_difference


@pytest.mark.parametrize("seed", range(6))
def test_the_same_equations_give_modflows_heads(tmp_path, seed):
    model = LayeredModel(seed, layers=2 + seed % 3, water_table=seed >= 3)
    theirs = run_mf6(model.write(tmp_path)).reshape(model.shape)[model.is_active]
    field = {"conductivity": model.k[model.is_active]}
    if not model.has_water_table:
        field = {"transmissivity": (model.k * (model.tops - model.bottom))[model.is_active]}
    ours = hp.solve(model.case(), **field).head
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_dry_upper_cells_under_newton_stay_within_the_stated_difference(tmp_path, seed):
    model = LayeredModel(seed, water_table=True, hills=True, nodes=False)
    theirs = run_mf6(model.write(tmp_path / "model", newton=True)).reshape(model.shape)
    is_wet = (theirs > model.bottom)[model.is_active]
    assert not is_wet.all()
    stated = stated_difference(hp.import_modflow(tmp_path / "model", tmp_path / "case"))
    imported = hp.solve(
        hp.load_case(tmp_path / "case"), conductivity=tmp_path / "case/reference.csv"
    )
    theirs = theirs[model.is_active][is_wet]
    assert abs(imported.head - theirs).max() == pytest.approx(stated, rel=0.01)


def test_cells_that_fall_dry_give_the_heads_that_modflow_has_without_newton(tmp_path):
    model = LayeredModel(1, water_table=True, hills=True)
    theirs = run_mf6(model.write(tmp_path)).reshape(model.shape)[model.is_active]
    ours = hp.solve(model.case(), conductivity=model.k[model.is_active]).head
    is_dry = np.isnan(theirs)
    assert is_dry.sum() == 9 and ours[~is_dry] == pytest.approx(theirs[~is_dry], abs=1e-5)


def test_an_aquitard_has_one_field_and_dry_cells_make_no_estimate_wild(tmp_path):
    model = LayeredModel(1, water_table=True, hills=True, nodes=False)
    model.k[1] /= 100
    true = run_mf6(model.write(tmp_path)).reshape(model.shape)
    cells = np.argwhere(~np.isnan(true))[::6]
    heads = model.table([(cell, true[*cell], 0.02) for cell in cells], "head", "sd")
    case = model.case(heads=heads)
    result = hp.estimate(case)
    assert result.summary["trusted"] and (result.fields["saturated_thickness"] < 1e-4).any()
    stack, factors = result.mesh.stack, result.fields["log_leakance"] - case.site.log_leakance
    below = np.flatnonzero((stack.layer == 2) & (stack.layer[stack.above] == 1))
    below = below[stack.above[stack.above[below]] >= 0]
    assert factors[below] == pytest.approx(factors[stack.above[below]], abs=1e-3)
    assert factors[below].std() > 0.02
