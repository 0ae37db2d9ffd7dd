"""No writer replaces a file that it did not write, and none advises it."""

import json
import sqlite3
from contextlib import closing
from functools import partial

import matplotlib.style
import numpy as np
import pytest
from matplotlib.figure import Figure

import hanford_pickle as hp
from hanford_pickle.report.site_map import check_map_file, write_site_map
from hanford_pickle.results import validation
from hanford_pickle.results.folder import FURTHER_TABLES, LINES, RESULT_FILES, check_destination
from hanford_pickle.results.gis import export_gis
from tests.inputs.gis.files import BOX, layer, raster
from tests.results.samples import estimated, solved
from tests.site.sites import make_case


def assert_kept(folder, name, write):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    for overwrite in (False, True):
        with pytest.raises(hp.InputError, match=f"{name}.*Rename it") as refusal:
            write(overwrite)
        assert "--overwrite" not in str(refusal.value)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("name", RESULT_FILES)
def test_a_result_keeps_any_file_that_has_one_of_its_names(tmp_path, name):
    solved().save(tmp_path, report=False)
    (tmp_path / name).write_text(json.dumps({"format": "mine"}))
    if name not in (*FURTHER_TABLES, LINES):
        return assert_kept(tmp_path, name, partial(check_destination, tmp_path))
    # Only a result that has such a table needs the name.
    result = solved()
    result.save(tmp_path, overwrite=True, report=False)
    setattr(result, name.partition(".")[0], {"test": np.array(["a"])})
    with pytest.raises(hp.InputError, match=f"{name}.*Rename it"):
        result.save(tmp_path, overwrite=True, report=False)
    assert "mine" in (tmp_path / name).read_text()


def test_a_boundary_table_with_the_columns_of_a_result_is_an_input(tmp_path):
    (tmp_path / "boundary.csv").write_text("x,y,kind,head,inflow\n0,5,head,10,\n")
    assert_kept(tmp_path, "boundary.csv", lambda o: solved().save(tmp_path, overwrite=o))


@pytest.mark.parametrize("name", [validation.TABLE, validation.PAGE])
def test_a_validation_keeps_the_users_own(tmp_path, name):
    (tmp_path / name).write_text("name,observed,predicted\nA,1,2\n")
    assert_kept(tmp_path, name, lambda overwrite: validation.check_destination(tmp_path, overwrite))


def test_an_export_keeps_the_users_layers_and_rasters(tmp_path):
    def export(overwrite):
        return export_gis(estimated(), tmp_path, overwrite=overwrite)

    package, grid = tmp_path / "site.gpkg", tmp_path / "transmissivity.tif"
    layer(package, BOX, options={"layer": "cells"})
    assert_kept(tmp_path, "site.gpkg", export)
    package.unlink()
    raster(grid, np.ones((2, 2)))
    assert_kept(tmp_path, "transmissivity.tif", export)
    grid.rename(tmp_path / "transmissivity.tif.ovr")
    assert "transmissivity.tif.ovr" in export(True)[0]
    assert (tmp_path / "transmissivity.tif.ovr").exists()
    with closing(sqlite3.connect(package)) as opened:  # As QGIS does when it only looks.
        opened.execute("PRAGMA journal_mode = WAL")
    export(True)
    layer(package, BOX, options={"layer": "my notes"})
    assert_kept(tmp_path, "site.gpkg", export)


@pytest.mark.parametrize("name", ["site.png", "site.pdf", "site.svg"])
def test_a_map_replaces_only_a_map(tmp_path, name):
    def draw(style):
        with matplotlib.style.context(["default", style]):
            figure = Figure(figsize=(2, 2))
            figure.add_subplot().text(0, 0, "Head well")
            figure.savefig(path, dpi=300)

    path = tmp_path / name
    draw({})
    assert_kept(tmp_path, name, lambda overwrite: check_map_file(path, overwrite))
    draw({"text.color": "#1d2a35", "xtick.labelcolor": "#5b6b78"})  # As version 0.1 did.
    check_map_file(path, True)
    write_site_map(make_case().site, path)
    assert b"Made by hanford-pickle" in path.read_bytes()
    check_map_file(path, True)
