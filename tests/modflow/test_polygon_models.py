"""Voronoi and quadtree models go in and come back, held against the real MODFLOW 6."""

import re

import numpy as np
import pytest

from hanford_pickle.modflow import import_modflow
from tests.modflow.models import write
from tests.modflow.polygon_models import polygon_model, quadtree, voronoi
from tests.modflow.running import add_package, run_mf6, solved_on_grid, stated_difference
from tests.modflow.test_export import there_and_back


@pytest.mark.parametrize("grid", [voronoi, quadtree])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_an_import_gives_modflows_heads(tmp_path, grid, seed):
    model = write(polygon_model(grid, seed, seed % 2, barriers=seed > 1), tmp_path)
    notes = import_modflow(model, tmp_path / "case")
    theirs = run_mf6(model)[0]
    assert solved_on_grid(tmp_path / "case") == pytest.approx(theirs, abs=1e-6, nan_ok=True)
    assert stated_difference(notes) < 1e-6 and "Warning" not in "".join(notes)


@pytest.mark.parametrize(("grid", "water_table"), [(voronoi, True), (quadtree, False)])
def test_modflow_gives_the_estimates_heads(tmp_path, grid, water_table):
    model = write(polygon_model(grid, 7, water_table), tmp_path)
    before = run_mf6(model)
    ours, _, notes = there_and_back(model, tmp_path)
    assert np.nanmax(abs(before - ours)) > 0.05 and "Warning" not in notes
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("grid", [voronoi, quadtree])
def test_confined_barriers_need_only_the_array(tmp_path, grid):
    model = write(polygon_model(grid, 8, barriers=True), tmp_path)
    ours, _, _ = there_and_back(model, tmp_path)
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("grid", [voronoi, quadtree])
def test_estimated_barriers_under_a_water_table_come_back(tmp_path, grid):
    model = write(polygon_model(grid, 9, water_table=True, barriers=True), tmp_path)
    ours, _, notes = there_and_back(model, tmp_path, uncertain={"barriers": 1.0})
    assert np.nanmax(abs(run_mf6(model) - ours)) > 1e-3 and "Warning" not in notes
    add_package(model, re.search("HFB6 .*", notes)[0])
    assert run_mf6(model)[0] == pytest.approx(ours, abs=1e-5, nan_ok=True)
