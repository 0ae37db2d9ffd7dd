"""Saved results are exact, readable by other programs, and come back as they were."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hanford_pickle as hp
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.progress import Progress
from hanford_pickle.results.tables import read_table, write_table
from hanford_pickle.site.refine import refine_mesh
from hanford_pickle.workflow.result import write_report
from tests.results.samples import AWKWARD_NAMES, estimated, mixed_mesh, solved

FORMAT_1 = Path(__file__).parent / "format-1"


def rows_of(path, **dialect):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


def assert_same_columns(actual, expected):
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        assert_array_equal(actual[name], values, err_msg=name)
        assert actual[name].dtype.kind == values.dtype.kind


@pytest.fixture
def saved(tmp_path):
    estimated().save(tmp_path, report=False)
    return tmp_path


def test_a_result_comes_back_exactly(saved):
    result, loaded = estimated(), hp.load_result(saved)
    for part in ("fields", "wells", "boundary", "sources", "realisations"):
        assert_same_columns(getattr(loaded, part), getattr(result, part))
    assert_array_equal(loaded.mesh.points, result.mesh.points)
    assert_array_equal(loaded.mesh.cells, result.mesh.cells)
    assert loaded.summary == result.summary
    assert (loaded.summary["format"], loaded.summary["version"]) == (1, hp.__version__)


def test_a_solve_has_empty_tables_and_no_optional_parts(tmp_path):
    solved().save(tmp_path, report=False)
    loaded = hp.load_result(tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"cells.csv", "fields.vtu", "wells.csv", "boundary.csv", "summary.json"}
    assert (
        tmp_path / "wells.csv"
    ).read_text() == "name,kind,x,y,cell,observed,simulated,residual\n"
    assert len(loaded.wells["residual"]) == 0
    assert loaded.log_transmissivity_sd is loaded.head_sd is loaded.head_expansion is None
    assert loaded.model is loaded.realisations is None


def test_cells_csv_has_the_fixed_columns_first_and_every_digit(saved):
    result = estimated()
    header = (saved / "cells.csv").read_text().splitlines()[0]
    fixed = "cell,x,y,log_transmissivity,transmissivity,head,log_transmissivity_sd,head_sd,"
    assert header.startswith(fixed)
    table = np.genfromtxt(saved / "cells.csv", delimiter=",", names=True)
    assert_array_equal(table["cell"], np.arange(32))
    assert_allclose(table["x"][:3] - 512_000, [50, 500 / 3, 400 / 3])
    assert_array_equal(table["transmissivity"], np.exp(result.log_transmissivity))
    for name, values in result.fields.items():
        assert_array_equal(table[name], values)


def test_vtk_and_meshio_read_mixed_cells_in_input_order(saved):
    result = estimated()
    corners = [[int(point) for point in cell if point != NONE] for cell in result.mesh.cells]
    for grid in (pyvista.read(saved / "fields.vtu"), result.to_pyvista()):
        assert [cell.point_ids for cell in grid.cell] == corners
        assert_allclose(grid.compute_cell_sizes()["Area"][:3], [10_000, 5_000, 5_000])
        assert_array_equal(grid["head"], result.head)
        assert_array_equal(grid["transmissivity"], result.transmissivity)
    mesh = meshio.read(saved / "fields.vtu")
    assert [cell.tolist() for block in mesh.cells for cell in block.data] == corners
    assert_array_equal(np.concatenate(mesh.cell_data["head_sd"]), result.head_sd)


def test_changing_the_pyvista_grid_leaves_the_result_alone():
    result = solved()
    result.to_pyvista()["head"][:] = 0
    assert result.head.min() > 99


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.text("".join(AWKWARD_NAMES) + "\t\0\ufeff"), st.floats()), min_size=1))
def test_any_name_and_number_survives_a_table(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    names, values = (np.array(column) for column in zip(*rows, strict=True))
    for columns in ({"name": names, "x": values}, {"cell": np.arange(len(rows)), "x": values}):
        write_table(path, columns)
        assert_same_columns(read_table(path), columns)


def test_a_long_table_loses_no_row_between_blocks(tmp_path):
    values = np.random.default_rng(0).normal(size=45_001) * 10.0 ** np.resize(
        range(-30, 30), 45_001
    )
    write_table(tmp_path / "long.csv", {"cell": np.arange(45_001), "x": values})
    assert_array_equal(np.loadtxt(tmp_path / "long.csv", delimiter=",", skiprows=1)[:, 1], values)


def test_no_name_opens_as_a_formula(saved):
    names = [row[0] for row in rows_of(saved / "wells.csv")[1:]]
    assert names[:6] == ["'=1+1", AWKWARD_NAMES[1], "'+A1", "'-7", "'@SUM(A1)", "' =spaced"]
    assert rows_of(saved / "sources.csv")[1][0] == "'=P1"
    split_at_semicolons = rows_of(saved / "wells.csv", delimiter=";")
    assert not [entry for row in split_at_semicolons for entry in row if entry.startswith("=")]


def test_the_summary_is_strict_json_with_the_timings(tmp_path):
    result = solved()
    result.summary |= {"history": np.array([np.inf, 2.0]), "head_rmse": np.float32("nan")}
    result.summary |= {"iterations": np.int64(2), "converged": np.False_}
    result.save(tmp_path, report=False, progress=Progress())
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["history"], summary["head_rmse"]) == ([None, 2.0], None)
    assert (summary["iterations"], summary["converged"]) == (2, False)
    assert list(summary["seconds"]) == ["write", "total"]


def test_a_refined_result_also_comes_on_the_input_mesh(tmp_path):
    coarse = mixed_mesh()
    fine = refine_mesh(coarse, 2)
    x, y = (fine.centroids - coarse.points[0]).T
    fields = {
        "log_transmissivity": np.tile(np.log([1.0, 100.0]), len(fine) // 2),
        "head": x + 2 * y,
    }
    hp.Result(fine, fields, {}, {}, {}, refine=2).save(tmp_path, report=False)
    table = np.genfromtxt(tmp_path / "input_cells.csv", delimiter=",", names=True)
    assert_allclose(table["y"], coarse.centroids[:, 1], rtol=1e-13)
    assert_allclose(table["head"], (coarse.centroids - coarse.points[0]) @ [1, 2])
    assert_allclose(table["transmissivity"], 10)
    assert_array_equal(hp.load_result(tmp_path).coarsen()["head"], table["head"])


def test_a_loaded_result_keeps_its_own_model(saved):
    model, loaded = (saved / "model.npz").read_bytes(), hp.load_result(saved)
    loaded.save(saved, overwrite=True, report=False)
    assert (saved / "model.npz").read_bytes() == model
    estimated(seed=1).save(saved, overwrite=True, report=False)
    loaded.save(saved / "copy", report=False)
    assert (saved / "copy/model.npz").read_bytes() == model != (saved / "model.npz").read_bytes()


def test_a_newer_format_is_refused(saved):
    (saved / "summary.json").write_text('{"format": 2, "version": "9.0"}')
    with pytest.raises(hp.InputError, match=r"version 9\.0 wrote this result in format 2.*Upgrade"):
        hp.load_result(saved)


@pytest.mark.parametrize("name", ["summary.json", "fields.vtu", "wells.csv", "boundary.csv"])
@pytest.mark.parametrize("content", [None, b"", b"[1]", b"a,b\n1,2\n", b"\xff\xfe\x00", b"<a/>"])
def test_a_missing_or_damaged_file_is_named(saved, name, content):
    (saved / name).unlink() if content is None else (saved / name).write_bytes(content)
    with pytest.raises(hp.InputError, match=name):
        hp.load_result(saved)


def test_realisations_are_never_unpickled(saved):
    np.savez(saved / "realisations.npz", head=np.array([{}], dtype=object))
    with pytest.raises(hp.InputError, match=r"realisations\.npz"):
        hp.load_result(saved)


def test_the_stored_format_1_result_opens(tmp_path):
    result = hp.load_result(shutil.copytree(FORMAT_1, tmp_path / "old"))
    assert result.mesh.cells.tolist() == [[0, 1, 4, 3], [1, 2, 5, NONE], [1, 5, 4, NONE]]
    assert result.log_transmissivity.tolist() == [4.0, 5.0, 6.5]
    assert result.head_sd.tolist() == [0.3, 0.1, 0.2]
    assert result.wells["name"].tolist() == ["=W1", "Süd, 2"]
    assert result.wells["suspect"].tolist() == [True, False]
    assert_array_equal(result.boundary["inflow_sd"], [30.0, np.nan])
    assert result.sources["inflow"].tolist() == [-250.0]
    assert result.realisations["head"].shape == (2, 3)
    assert "Süd, 2" in write_report(tmp_path / "old").read_text(encoding="utf-8")


def test_loading_and_saving_import_nothing_heavy(saved):
    script = (
        "import sys, hanford_pickle as hp;"
        "hp.load_result('.').save('copy', report=False);"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    imported = subprocess.check_output([sys.executable, "-c", script], cwd=saved, text=True).split()
    heavy = {"mpi4py", "petsc4py", "dolfinx", "matplotlib", "pyvista", "jinja2", "scipy", "pandas"}
    assert "numpy" in imported
    assert heavy.isdisjoint(imported)
