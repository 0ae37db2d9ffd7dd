"""A folder holds one run's result, and an edited or mixed one is refused."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.workflow import result as saving
from tests.aquifers import UNKNOWN_INFLOW, valley
from tests.results.samples import estimated, solved

FILES = ["fields.vtu", "wells.csv", "boundary.csv", "sources.csv", "realisations.npz"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The folders of two estimates on one mesh."""
    folder = tmp_path_factory.mktemp("runs")
    boundary = [UNKNOWN_INFLOW[0] | {"sd": 0.5}, UNKNOWN_INFLOW[1]]
    for name, noise, count in (("own", 0.02, 4), ("other", 0.05, 3)):
        keys = {"noise": noise, "realisations": count, "uncertain": {"pumping": 0.2}}
        case = valley(sources=True, boundary=boundary, **keys)
        hp.estimate(case, "bayes").save(folder / name, report=False)
    return folder


def edit_summary(folder, **changes):
    summary = json.loads((folder / "summary.json").read_text()) | changes
    summary = {key: value for key, value in summary.items() if key != "checksums" or value}
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.fixture(params=["with checksums", "of version 0.2"])
def folders(request, runs, tmp_path):
    own, other = (shutil.copytree(runs / name, tmp_path / name) for name in ("own", "other"))
    for folder in (own, other) if request.param == "of version 0.2" else ():
        edit_summary(folder, version="0.2.0", checksums=None)
    return own, other


def assert_refused(folder, name=""):
    with pytest.raises(hp.InputError, match=f"{name}: this file"):
        hp.load_result(folder)


def test_other_line_ends_blanks_and_an_edited_cells_csv_change_nothing(folders, runs):
    own, _ = folders
    for path in own.glob("*.csv"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    (own / "cells.csv").write_text("mine")
    with (own / "fields.vtu").open("a") as file:
        file.write(" " * 100_000)
    found, expected = hp.load_result(own), hp.load_result(runs / "own")
    np.testing.assert_array_equal(found.head, expected.head)
    np.testing.assert_array_equal(found.boundary["head"], expected.boundary["head"])


@pytest.mark.parametrize("name", [*FILES, "summary.json"])
def test_a_file_of_another_run_is_refused(folders, name):
    own, other = folders
    shutil.copy(other / name, own / name)
    assert_refused(own)


@pytest.mark.parametrize("name", FILES)
def test_a_missing_file_is_named(folders, name):
    (folders[0] / name).unlink()
    assert_refused(folders[0], name)


@pytest.mark.parametrize("change", [sorted, lambda rows: rows[:-1]])
def test_a_sorted_or_shortened_table_is_named(folders, change):
    header, *rows = (path := folders[0] / "boundary.csv").read_text().splitlines()
    path.write_text("\n".join([header, *change(rows)]))
    assert_refused(folders[0], "boundary.csv")


@pytest.mark.parametrize("change", [{"factors": []}, {"converged": False}, {"checksums": None}])
def test_an_edited_summary_is_named(runs, tmp_path, change):
    edit_summary(own := shutil.copytree(runs / "own", tmp_path / "own"), **change)
    assert_refused(own, "summary.json")


@pytest.mark.parametrize("overwrite", [True, False])
def test_a_run_waits_for_one_that_is_still_drawing(tmp_path, monkeypatch, overwrite):
    is_drawing, may_finish = threading.Event(), threading.Event()

    def draw(result, folder):
        is_drawing.set()
        may_finish.wait(30)

    monkeypatch.setattr(saving, "_draw", draw)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(estimated().save, tmp_path)
        is_drawing.wait(30)
        second = pool.submit(solved().save, tmp_path, overwrite=overwrite, report=False)
        with pytest.raises(TimeoutError):
            second.result(0.2)
        may_finish.set()
        assert first.result() is None
        assert isinstance(second.exception(), type(None) if overwrite else hp.InputError)
    assert hp.load_result(tmp_path).summary["method"] == ("solve" if overwrite else "bayes")


def test_of_runs_that_start_together_in_a_new_folder_only_one_writes(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        saves = [pool.submit(solved(seed=k).save, tmp_path / "out", report=False) for k in range(4)]
    (winner,) = (seed for seed, save in enumerate(saves) if save.exception() is None)
    field = hp.load_result(tmp_path / "out").log_transmissivity
    np.testing.assert_array_equal(field, solved(seed=winner).log_transmissivity)
