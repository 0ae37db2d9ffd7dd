"""Result tables as CSV: numbers with every digit, and names that spreadsheets take as text."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from pydantic_core import to_json

from hanford_pickle.arrays import Columns
from hanford_pickle.runtime.parallel import blocks

_ROWS_AT_ONCE = 20_000

# A spreadsheet would run text that opens like this, unless an apostrophe comes first. Text that
# opens with an apostrophe gets another, so that reading can always take one off.
_FORMULA = re.compile(r"\s*[-+=@＝＋－＠]|['\t\r\n]")
# Some spreadsheets split at semicolons or tabs, which would start a new cell inside a name.
_SEPARATOR = re.compile(r'[,;"\t\r\n]')


def write_table(path: Path, columns: Columns) -> None:
    """Write a header and one line a row. A NaN is an empty entry."""
    arrays = [np.asarray(values) for values in columns.values()]
    is_numeric = all(array.dtype.kind in "iuf" for array in arrays)
    lines = _numeric_lines if is_numeric else _mixed_lines
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        for rows in blocks(len(arrays[0]), _ROWS_AT_ONCE):
            file.write(lines(list(zip(*(array[rows].tolist() for array in arrays), strict=True))))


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
