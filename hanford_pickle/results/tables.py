"""Result tables as CSV: numbers with every digit, and names that spreadsheets take as text."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
from pydantic_core import to_json

from hanford_pickle.arrays import Columns
from hanford_pickle.runtime.parallel import blocks, on_root, shares, uncopied

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_ROWS_AT_ONCE = 20_000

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

    With ``comm`` it is collective. Rank 0 has the columns and the file, and does its other work
    ``meanwhile``; the other ranks format the rows.
    """
    arrays = [np.asarray(values) for values in columns.values()]

    def begin() -> None:
        meanwhile()
        path.write_bytes(",".join(columns).encode() + b"\n")

    def append(texts: Iterable[bytes]) -> None:
        with path.open("ab") as file:
            file.writelines(texts)

    if comm is None or comm.size == 1:
        begin()
        append(_texts(arrays))
        return
    runs = [slice(0), *shares(len(arrays[0]) if arrays else 0, comm.size - 1)]
    own = [*_texts(uncopied(comm).scatter([[one[run] for one in arrays] for run in runs]))]
    on_root(comm, begin)
    for rank, count in enumerate(comm.allgather(len(own))):
        for _ in range(count):  # One at a time, so that rank 0 never holds the whole text.
            on_root(
                comm, partial(append, comm.gather(own.pop(0) if comm.rank == rank else b"") or ())
            )


def read_table(path: Path) -> Columns:
    """Read what ``write_table`` wrote; anything else is a ``ValueError``."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        try:
            rows = [row for row in csv.reader(file) if row]
        except csv.Error as error:
            raise ValueError(str(error)) from error
    if any(len(row) != len(rows[0]) for row in rows):
        raise ValueError("its rows differ in length")
    return {name: _parse(name, entries) for name, *entries in zip(*rows, strict=True)}


def _texts(arrays: list[npt.NDArray[Any]]) -> Iterator[bytes]:
    return (_lines([one[run] for one in arrays]) for run in blocks(len(arrays[0]), _ROWS_AT_ONCE))


def _lines(arrays: list[npt.NDArray[Any]]) -> bytes:
    rows = list(zip(*(array.tolist() for array in arrays), strict=True))
    is_numeric = all(array.dtype.kind in "iuf" for array in arrays)
    return _numeric_lines(rows) if rows and is_numeric else _mixed_lines(rows)


def _numeric_lines(rows: list[tuple[Any, ...]]) -> bytes:
    # This encoder finds the shortest exact digits about ten times faster than ``repr``.
    nested = to_json(rows, inf_nan_mode="constants")
    return nested[2:-2].replace(b"],[", b"\n").replace(b"NaN", b"") + b"\n"


def _mixed_lines(rows: list[tuple[Any, ...]]) -> bytes:
    return "".join(",".join(map(_entry, row)) + "\n" for row in rows).encode(errors="replace")


def _entry(value: str | float | bool) -> str:
    if not isinstance(value, str):
        return "" if value != value else str(value).lower()
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR.search(text) else text


def _parse(name: str, entries: list[str]) -> npt.NDArray[Any]:
    match name:
        case "name" | "kind" | "test" | "well" | "survey":
            return np.array([entry.removeprefix("'") for entry in entries], dtype=str)
        case "cell":
            return np.array([int(entry) for entry in entries], dtype=np.int64)
        case "suspect":
            return np.array([entry.lower() == "true" for entry in entries], dtype=bool)
        case _:
            return np.array([float(entry or "nan") for entry in entries])
