"""Result tables as CSV: numbers with every digit, and names that spreadsheets take as text."""

from __future__ import annotations

import csv
import platform
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
import orjson

from hanford_pickle.arrays import Columns
from hanford_pickle.runtime.parallel import blocks, on_each, on_root, shares, uncopied

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_ROWS_AT_ONCE = 2000  # Their text stays in the cache.
_REPEATED = 2**16  # Each well of a history repeats the same dates, of which a century has fewer.

# A spreadsheet would run text that opens like this, unless an apostrophe comes first. Text that
# opens with an apostrophe gets another, so that reading can always take one off.
_FORMULA = re.compile(r"\s*[-+=@＝＋－＠]|['\t\r\n]")
# Some spreadsheets split at semicolons or tabs, which would start a new cell inside a name.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')


def write_table(
    path: Path,
    columns: Columns,
    comm: Intracomm | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    """Write a header and one line a row. A NaN is an empty entry.

    With ``comm`` it is collective. Rank 0 has the columns, and does its other work ``meanwhile``.
    The other ranks of its computer each format a run of the rows, and write it in its place.
    """
    arrays = [np.asarray(values) for values in columns.values()]
    start = on_root(comm, lambda: path.write_bytes(",".join(columns).encode() + b"\n"))
    if comm is None or not (writers := _other_ranks_with(path, comm)):
        on_root(comm, lambda: _write_at(path, start, _texts(arrays)))
        return on_root(comm, meanwhile)

    runs = dict(zip(writers, shares(len(arrays[0]) if arrays else 0, len(writers)), strict=True))
    parts = [[one[runs.get(rank, slice(0))] for one in arrays] for rank in range(comm.size)]
    own, team = uncopied(comm).scatter(parts), comm.Split(comm.rank in writers)
    texts = [*_texts(own)]
    start += sum(team.allgather(sum(map(len, texts)))[: team.rank])
    team.Free()

    def work() -> None:
        if comm.rank == 0:
            meanwhile()
        elif comm.rank in writers:
            _write_at(path, start, texts)

    on_each(comm, work)


def read_table(path: Path) -> Columns:
    """Read what ``write_table`` wrote; anything else is a ``ValueError``."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = filter(None, csv.reader(file))
        parts: list[list[npt.NDArray[Any]]] = []
        try:
            names = next(rows, [])
            while (block := [*islice(rows, _ROWS_AT_ONCE)]) or not parts:
                if any(len(row) != len(names) for row in block):
                    raise ValueError("its rows differ in length")
                parts.append([_parse(name, own) for name, *own in zip(names, *block, strict=True)])
        except csv.Error as error:
            raise ValueError(str(error)) from error
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def _other_ranks_with(path: Path, comm: Intracomm) -> list[int]:
    """Those of other computers are left out, since NFS can lose writes that two make at once."""
    root, *others = comm.allgather((platform.node(), path.is_file()))
    return [rank for rank, other in enumerate(others, 1) if other == root]


def _write_at(path: Path, start: int, texts: Iterable[bytes]) -> None:
    with path.open("r+b") as file:
        file.seek(start)
        file.writelines(texts)


def _texts(arrays: list[npt.NDArray[Any]]) -> Iterator[bytes]:
    return (_lines([one[run] for one in arrays]) for run in blocks(len(arrays[0]), _ROWS_AT_ONCE))


def _lines(arrays: list[npt.NDArray[Any]]) -> bytes:
    """A JSON encoder finds the shortest exact digits over ten times as fast as ``repr``."""
    parts = []
    for dtype, alike in groupby(arrays, _json_type):
        if dtype is None:
            parts += [[*map(_entry, one.tolist())] for one in alike]
            continue
        numbers: npt.NDArray[Any] = np.stack([*alike], axis=1, dtype=dtype)
        text = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY)
        if np.isnan(numbers).any():
            text = text.replace(b"null", b"")
        parts.append(text[2:-2].split(b"],["))
    return b"\n".join([*map(b",".join, zip(*parts, strict=True)), b""])


def _json_type(column: npt.NDArray[Any]) -> type | None:
    """None for a column that JSON would spell otherwise, as it does text and ∞."""
    if column.dtype.kind not in "iuf" or np.isinf(column).any():
        return None
    return np.float64 if column.dtype.kind == "f" else np.int64


@lru_cache(maxsize=_REPEATED, typed=True)
def _entry(value: str | float | bool) -> bytes:
    if not isinstance(value, str):
        return b"" if value != value else str(value).lower().encode()
    text = f"'{value}" if _FORMULA.match(value) else value
    text = '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text
    return text.encode(errors="replace")


def _parse(name: str, entries: list[str]) -> npt.NDArray[Any]:
    match name:
        case "name" | "kind" | "test" | "well" | "survey" | "model" | "date":
            return np.array([entry.removeprefix("'") for entry in entries], dtype=str)
        case "cell" | "layer" | "lowest_layer":
            return np.array([int(entry) for entry in entries], dtype=np.int64)
        case "suspect":
            return np.array([entry.lower() == "true" for entry in entries], dtype=bool)
        case _:
            return np.array([float(entry or "nan") for entry in entries])
