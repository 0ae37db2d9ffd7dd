"""Saving on several ranks: one writes, and all see the same outcome."""

import errno

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.progress import Progress
from hanford_pickle.results import files, tables
from hanford_pickle.results.tables import write_table
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.workflow import result as saving
from tests.results.samples import solved

pytestmark = pytest.mark.mpi
comm = MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    return comm.bcast(tmp_path / "out")


@pytest.fixture
def result():
    result = solved()
    result.comm = comm
    return result


def test_every_rank_helps_with_the_model_and_finds_the_files(result, folder):
    def model(path):
        paths = comm.allgather(path)
        on_root(comm, lambda: path.write_text(f"{paths.count(path)} ranks"))

    result.model = model
    result.save(folder, progress=Progress())
    assert (folder / "model.npz").read_text() == f"{comm.size} ranks"
    assert 'id="drawn-by">PyVista' in (folder / "report.html").read_text(encoding="utf-8")
    assert hp.load_result(folder).summary["seconds"] == result.summary["seconds"]
    assert list(result.summary["seconds"]) == ["write", "report", "total"]


def test_a_refusal_reaches_every_rank(result, folder):
    result.save(folder, report=False)
    with pytest.raises(hp.InputError, match="--overwrite"):
        result.save(folder, report=False)


@pytest.mark.parametrize("step", ["write_vtu", "write_summary", "_draw"])
def test_a_full_disk_reaches_every_rank(result, folder, monkeypatch, step):
    def fill_the_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(saving if step == "_draw" else files, step, fill_the_disk)
    with pytest.raises(OSError) as failure:
        result.save(folder)
    assert set(comm.allgather(str(failure.value))) == {
        f"[Errno {errno.ENOSPC}] No space left on device: '{folder}'"
    }
    assert folder.exists() == (step == "_draw")


@pytest.mark.parametrize("rows", [0, 1, 7, 130_001])
def test_ranks_write_the_same_table_as_one(folder, rows):
    comm, columns = MPI.COMM_WORLD, {"cell": np.arange(rows), "x": np.sqrt(np.arange(rows))}
    on_root(comm, lambda: folder.mkdir(exist_ok=True))
    write_table(folder / "shared.csv", {} if comm.rank else columns, comm)
    lines = [f"{cell},{float(x)!r}" for cell, x in enumerate(columns["x"])]
    assert (folder / "shared.csv").read_text().splitlines() == ["cell,x", *lines]


def test_a_rank_on_another_computer_writes_nothing(folder, monkeypatch):
    is_away = comm.rank == comm.size - 1 > 0
    monkeypatch.setattr(tables.platform, "node", lambda: f"computer {is_away}")
    if is_away:
        monkeypatch.delattr(tables, "_write_at")
    on_root(comm, folder.mkdir)
    write_table(folder / "shared.csv", {"cell": np.arange(5)}, comm)
    assert (folder / "shared.csv").read_text().split() == ["cell", *"01234"]


def test_a_full_disk_at_the_last_rank_leaves_no_result(result, folder, monkeypatch):
    def fill_the_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(tables, "_write_at", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        result.save(folder)
    comm.barrier()
    assert not folder.exists()


def test_a_table_keeps_every_bit_of_every_number(tmp_path):
    bits = np.random.default_rng(0).integers(0, 2**64, 5000, dtype=np.uint64)
    x = np.append(np.nan_to_num(bits.view(float)), [np.nan, -0.0, 5e-324, np.inf, -np.inf])
    columns = {"x": x, "cell": np.arange(len(x), dtype=np.int32), "y": np.roll(x, 2500)}
    columns["single"] = np.float32(0.1) * columns["cell"].astype(np.float32)
    for rows in (slice(None), slice(-2)):
        write_table(tmp_path / "table.csv", {name: one[rows] for name, one in columns.items()})
        for name, found in tables.read_table(tmp_path / "table.csv").items():
            np.testing.assert_array_equal(found, columns[name][rows])
