"""Saving is all or nothing, and takes nothing that is the user's."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hanford_pickle as hp
from hanford_pickle.results.folder import check_destination
from hanford_pickle.results.staging import staged
from hanford_pickle.workflow import result as saving
from tests.results.samples import estimated, solved

ROOT = Path(__file__).parents[2]


def content(folder):
    """Everything in a folder, hidden or not."""
    return {str(p.relative_to(folder)): p.is_dir() or p.read_bytes() for p in folder.rglob("*")}


def overwrite_in_a_process(folder, preparation):
    script = (
        "import os, resource, signal, sys\n"
        "from tests.results.samples import estimated\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"result = estimated(seed=1)\n{preparation}\n"
        "result.save(sys.argv[1], overwrite=True, report=False)"
    )
    command = [sys.executable, "-c", script, folder]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)


@pytest.fixture
def folder(tmp_path):
    estimated().save(tmp_path / "out", report=False)
    return tmp_path / "out"


def test_overwriting_has_to_be_asked_for(folder):
    before = content(folder)
    with pytest.raises(hp.InputError, match="--overwrite"):
        solved().save(folder, report=False)
    assert content(folder) == before


def test_overwriting_removes_stale_results_and_nothing_else(folder, monkeypatch):
    own = {"case.toml": b"mesh = 'a'", "head.png": b"a photograph", "report.html": b"<p>Mine"}
    for name, text in own.items():
        (folder / name).write_bytes(text)
    monkeypatch.chdir(folder)
    solved().save(".", overwrite=True, report=False)
    after = content(Path())
    assert own.items() <= after.items()
    ours = {"cells.csv", "fields.vtu", "wells.csv", "boundary.csv", "summary.json"}
    assert after.keys() - own.keys() == ours


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["wells.csv", "cells.csv", "boundary.csv", "fields.vtu"])
def test_an_input_with_the_name_of_a_result_file_is_safe(tmp_path, name, overwrite):
    (tmp_path / name).write_text("name,x,y,head\nW1,1,2,3\n")
    with pytest.raises(hp.InputError, match=f"{name}.*Rename it"):
        solved().save(tmp_path, overwrite=overwrite, report=False)
    assert content(tmp_path) == {name: b"name,x,y,head\nW1,1,2,3\n"}


def test_a_report_does_not_replace_the_users_picture(folder):
    (folder / "head.png").write_text("a photograph")
    with pytest.raises(hp.InputError, match=r"head\.png"):
        saving.write_report(folder)
    assert (folder / "head.png").read_text() == "a photograph"


@pytest.mark.parametrize("destination", ["file", "file/below"])
def test_a_file_is_no_destination(tmp_path, destination):
    (tmp_path / "file").touch()
    with pytest.raises(hp.InputError, match="file: this is not a folder"):
        check_destination(tmp_path / destination, overwrite=True)


@pytest.mark.parametrize(("stop", "status"), [("SIGINT", -signal.SIGINT), ("SIGTERM", 143)])
def test_a_signal_while_writing_leaves_the_earlier_result(folder, stop, status):
    before = content(folder)
    run = overwrite_in_a_process(
        folder, f"result.model = lambda path: os.kill(os.getpid(), signal.{stop})"
    )
    assert run.returncode == status
    assert content(folder) == before


def test_a_write_that_the_system_refuses_leaves_the_earlier_result(folder):
    before = content(folder)
    run = overwrite_in_a_process(folder, "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))")
    assert f"File too large: '{folder}'" in run.stderr
    assert content(folder) == before


def test_a_failed_first_save_leaves_no_folder(tmp_path):
    def fill_the_disk(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    result = estimated()
    result.model = fill_the_disk
    with pytest.raises(OSError, match="No space left"):
        result.save(tmp_path / "a" / "b")
    assert content(tmp_path) == {}


@pytest.mark.parametrize("step", range(15))  # Eight files leave and seven arrive.
def test_trouble_at_any_step_of_the_swap_leaves_one_whole_result(folder, monkeypatch, step):
    result, replace = estimated(seed=1), Path.replace
    result.sources = {}
    result.save(folder.with_name("new"), report=False)
    old, new = content(folder), content(folder.with_name("new"))

    def save_with(trouble):
        moves = iter(range(100))

        def move(source, target):
            if next(moves) == step:
                trouble()
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", move)
        result.save(folder, overwrite=True, report=False)

    def fail():
        assert (folder / "summary.json").exists() == (step == 0)
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space left"):
        save_with(fail)
    assert content(folder) == old
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        save_with(lambda: signal.raise_signal(signal.SIGINT))
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    assert content(folder) == new


def test_the_numbers_are_safe_when_drawing_is_interrupted(tmp_path, monkeypatch):
    def interrupted(result, staging):
        (staging / "head.png").write_text("half")
        raise KeyboardInterrupt

    estimated().save(tmp_path / "plain", report=False)
    monkeypatch.setattr(saving, "_draw", interrupted)
    with pytest.raises(KeyboardInterrupt):
        estimated().save(tmp_path / "out")
    assert content(tmp_path / "out") == content(tmp_path / "plain")


def test_what_a_killed_run_left_is_swept_once_it_is_old(folder):
    before = content(folder)
    overwrite_in_a_process(folder, "result.model = lambda _: os.kill(os.getpid(), signal.SIGKILL)")
    assert before.items() < content(folder).items()
    estimated().save(folder, overwrite=True, report=False)
    (leftover,) = folder.glob(".*")
    for path in (leftover, *leftover.rglob("*")):
        os.utime(path, (0, 0))
    estimated().save(folder, overwrite=True, report=False)
    assert content(folder) == before


def test_staging_works_off_the_main_thread(tmp_path):
    def write():
        with staged(tmp_path) as staging:
            (staging / "a.txt").write_text("a")

    with ThreadPoolExecutor() as pool:
        pool.submit(write).result()
    assert content(tmp_path) == {"a.txt": b"a"}
