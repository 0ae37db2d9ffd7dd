"""A result as a folder of files: saving it, loading it and adding its report."""

from __future__ import annotations

import os
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.progress import Progress
from hanford_pickle.results import stacks
from hanford_pickle.results.data import ResultData, gather_cells, with_transmissivity
from hanford_pickle.results.folder import (
    CAPTURE,
    FURTHER_TABLES,
    HISTORY,
    LINES,
    MODEL,
    REALISATIONS,
    REPORT,
    REPORT_FILES,
    RESULT_FILES,
    SUMMARY,
    TRANSIENT,
    check_destination,
    is_ours,
)
from hanford_pickle.results.integrity import damaged, file_checksums, require_intact, sealed
from hanford_pickle.results.paths import read_vtp, write_vtp
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.staging import blamed_on, locked, staged
from hanford_pickle.results.summary import read_summary, write_summary
from hanford_pickle.results.tables import read_table, write_table
from hanford_pickle.results.vtu import read_vtu, write_vtu
from hanford_pickle.runtime.parallel import on_root

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
Draw = Callable[[ResultData, Path], None]  # Writes the report's files into a folder.

# The columns that each table opens with, even when it has no rows.
_COLUMNS = {
    "wells.csv": ("name", "kind", "x", "y", "cell", "observed", "simulated", "residual"),
    "boundary.csv": ("x", "y", "kind", "head", "inflow"),
    "sources.csv": ("name", "kind", "x", "y", "cell", "inflow"),
    TRANSIENT: ("test", "well", "time", "observed", "simulated", "sd"),
    HISTORY: ("name", "kind", "time", "observed", "simulated", "sd"),
    CAPTURE: ("cell", "name", "time", "probability"),
}


def save_result(
    result: ResultData,
    directory: Path,
    overwrite: bool,
    draw: Draw | None,
    progress: Progress | None,
) -> None:
    """The work of ``Result.save``. The numbers are in place before any drawing begins."""
    comm, clock = result.comm, progress or Progress()
    checksums: dict[str, str] = {}

    def open_folder() -> Path:
        turn.enter_context(locked(directory))  # It lasts until the report is in place too.
        check_destination(directory, overwrite, report=draw is not None)
        further = [*result.further_tables, *[LINES] * bool(result.paths)]
        check_replaceable(directory, further, overwrite, is_ours)
        stale = _ours(directory, RESULT_FILES)
        return stack.enter_context(staged(directory, remove=stale, last=SUMMARY))

    @cache
    def whole() -> ResultData:
        mesh = stacks.without_nodes(result.mesh.whole)
        return replace(result, mesh=mesh, fields=fields, realisations=drawn)

    def cell_table() -> Columns:
        columns = stacks.layer_columns(whole().mesh) if len(result.layers) > 1 else {}
        places = centres[: stacks.cell_count(result.mesh)].T
        return _by_cell(places, columns | with_transmissivity(fields))

    def write_all_but_cells() -> None:
        _write_all_but_cells(whole(), folder)
        checksums.update(file_checksums(whole()))

    def close_folder(folder: Path) -> None:
        if progress:
            result.summary["seconds"] = on_root(comm, progress.timings)
        on_root(comm, lambda: write_summary(folder / SUMMARY, sealed(result.summary, checksums)))
        on_root(comm, stack.close)

    with blamed_on(directory), ExitStack() as turn, ExitStack() as stack:
        with clock.stage("write"):
            folder = on_root(comm, open_folder)
            fields, drawn = gather_cells(result)
            centres = result.mesh.gather(result.mesh.centres)
            cells = on_root(comm, cell_table, lambda table: {k: v[:0] for k, v in table.items()})
            write_table(folder / "cells.csv", cells, comm, write_all_but_cells)
            if result.model:
                result.model(folder / MODEL)
        close_folder(folder)
        if draw:
            with clock.stage("report"):
                folder = on_root(comm, lambda: stack.enter_context(staged(directory)))
                _while_others_sleep(comm, lambda: draw(whole(), folder))
            close_folder(folder)


def read_result(directory: str | Path) -> ResultData:
    """A saved result, exactly as it was. One that has been edited or mixed is refused."""
    directory = Path(directory)
    if not (directory / SUMMARY).is_file():
        cause = f"there is no {SUMMARY} here" if directory.is_dir() else "there is no such folder"
        raise InputError(directory, cause, "Give the output folder of a finished run")
    summary = _read(directory / SUMMARY, read_summary)
    result = _read(directory / "fields.vtu", lambda path: _read_cells(path, summary))
    result.wells = _read(directory / "wells.csv", _read_columns)
    result.boundary = _read(directory / "boundary.csv", _read_columns)
    if is_ours(directory / "sources.csv"):
        result.sources = _read(directory / "sources.csv", _read_columns)
    for name in _ours(directory, tuple(FURTHER_TABLES)):
        setattr(result, FURTHER_TABLES[name], _read(directory / name, _read_columns))
    if is_ours(directory / LINES):
        result.paths = _read(directory / LINES, lambda path: read_vtp(path, summary))
    if (directory / REALISATIONS).is_file():
        result.realisations = _read(directory / REALISATIONS, _read_arrays)
    if (directory / MODEL).is_file():
        result.model = _read(directory / MODEL, _copier)
    require_intact(result, directory)
    return result


def stored_bytes(source: ResultData | str | os.PathLike[str]) -> int:
    """About how much memory the fields and realisations of a result take, without reading it."""
    if isinstance(source, ResultData):
        arrays = *source.fields.values(), *(source.realisations or {}).values()
        return sum(array.nbytes for array in arrays)
    paths = (Path(source, name) for name in ("fields.vtu", REALISATIONS))
    return sum(path.stat().st_size for path in paths if path.is_file())


def replace_report(directory: Path, draw: Draw) -> Path:
    """Put a new report beside a saved result, and return its path."""
    with locked(directory):
        result = read_result(directory)
        check_replaceable(directory, REPORT_FILES, True, is_ours)
        with staged(directory, remove=_ours(directory, REPORT_FILES), last=REPORT) as folder:
            draw(result, folder)
    return directory / REPORT


def _ours(directory: Path, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if is_ours(directory / name)]


def _write_all_but_cells(result: ResultData, folder: Path) -> None:
    write_vtu(folder / "fields.vtu", result.mesh, with_transmissivity(result.fields))
    if result.refine:
        from hanford_pickle.site.refine import coarsen

        mesh, columns = result.mesh, stacks.layer_columns(result.mesh, result.refine)
        places = np.array([coarsen(mesh, axis, result.refine) for axis in mesh.centres.T])
        write_table(folder / "input_cells.csv", _by_cell(places, columns | result.coarsen()))
    tables = {"wells.csv": result.wells, "boundary.csv": result.boundary}
    if len(result.sources.get("cell", ())):
        tables["sources.csv"] = result.sources
    tables |= result.further_tables
    if result.paths:
        write_vtp(folder / LINES, result.paths)
    for name, columns in tables.items():
        write_table(folder / name, dict.fromkeys(_COLUMNS[name], np.empty(0)) | columns)
    if result.realisations is not None:
        np.savez(folder / REALISATIONS, allow_pickle=False, **result.realisations)


def _by_cell(places: Floats, fields: Columns) -> Columns:
    x, y = places
    return {"cell": np.arange(len(x)), "x": x, "y": y, **fields}


def _while_others_sleep(comm: Intracomm | None, work: Callable[[], None]) -> None:
    """Like ``on_root``, but the waiting ranks leave their cores to the drawing process."""
    if comm is None:
        return work()

    def work_then_wake() -> None:
        try:
            work()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank != 0:
        finished = comm.Ibarrier()
        while not finished.Test():
            time.sleep(0.01)
    return on_root(comm, work_then_wake)


def _read(path: Path, reader: Callable[[Path], T]) -> T:
    try:
        return reader(path)
    except InputError:
        raise
    except OSError as error:
        cause = f"this file cannot be read ({error.strerror})"
        raise InputError(path, cause, "Restore the file, or repeat the run") from error
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise damaged(path, reason) from error


def _read_cells(path: Path, summary: dict) -> ResultData:
    mesh, fields = read_vtu(path, tuple(row["name"] for row in summary.get("layers", [])))
    fields = {name: fields[name] for name in ("log_transmissivity", "head")} | fields
    fields.pop("transmissivity", None)
    return ResultData(mesh, fields, {}, {}, summary, summary.get("refine", 0))


def _read_columns(path: Path) -> Columns:
    columns = read_table(path)
    return {name: columns[name] for name in _COLUMNS[path.name]} | columns


def _read_arrays(path: Path) -> Columns:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _copier(path: Path) -> Callable[[Path], None]:
    # A mapping takes no memory, and still shows these bytes after the file is replaced.
    content = np.memmap(path, mode="r")

    def copy(target: Path) -> None:
        target.write_bytes(content.data)

    return copy
