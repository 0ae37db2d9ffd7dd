"""Numbers as they are written in different countries, and the marks for no data."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask

_BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "nil"}
_BLANKS |= {"-", "--", "---", "—", ".", "?", "no data", "nodata", "missing", "\\n"}
_GAPS = {"", "NA", "NaN", "nan"}  # The blanks that programs write in long tables.
SENTINELS = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9999999)
_HUGE = 1e20  # MODFLOW, Surfer and GSLIB mark no data with 1e30, 1.7e38 and -1e21.

_DASHES = str.maketrans({"−": "-", "–": "-", "’": "'"})
# Any other mark may only group thousands.
_SURE_MARK = re.compile(r"[.,](?:(?!\d{3}\b)|(?<=\d{4}.))")
_EXPONENT = r"(?:e[+-]?\d+)?"
# By decimal mark. Digits may be grouped in threes, or in twos and then three as in India.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    if not text.isascii():
        # Superscripts stay, or 10³ would become 103.
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        ).translate(_DASHES)
    text = text.partition(" #")[0].strip().removeprefix("'").casefold()
    return re.sub(r"(?<=[\d.])d(?=[+-]?\d+$)", "e", text)  # Fortran's 1.5D+03.


def _readings(text: str) -> dict[str, float]:
    """The value of tidied text under each decimal mark with which it is a number."""
    return {
        mark: float(re.sub(rf"[ ',.](?<![{mark}])", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text) and (mark == "." or text.count(",") < 2)
    }


def is_number(cell: Any) -> bool:
    return _is_written_number(cell) if isinstance(cell, str) else cell is not None


@lru_cache(maxsize=4096)  # The search for a header asks about each cell many times.
def _is_written_number(text: str) -> bool:
    return bool(_readings(_tidy(text)))


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and _tidy(cell) in _BLANKS)


@dataclass
class Numbers:
    """A column's values, NaN where a cell holds no data or no number.

    Attributes:
        unreadable: The rows that hold something other than a number or a mark for no data.
        doubtful: By row, the two readings of cells like ``1,234``, under their decimal marks.
        marks: The decimal marks that the other cells show to be in use.
        first: For each row, the first with the same cell. Only such rows are in ``doubtful``.
    """

    values: Floats
    unreadable: list[int] = field(default_factory=list)
    doubtful: dict[int, dict[str, float]] = field(default_factory=dict)
    marks: set[str] = field(default_factory=set)
    first: Ints | slice = field(default_factory=lambda: slice(None))

    def settle(self, mark: str) -> None:
        for row, readings in self.doubtful.items():
            self.values[row] = readings[mark]
        self.values = self.values[self.first]

    @property
    def blank(self) -> Mask:
        blank = np.isnan(self.values)
        blank[self.unreadable] = False
        return blank


def read_numbers(cells: Sequence[Any] | Floats, decimal: str | None, blanks: set[str]) -> Numbers:
    """Read a column.

    Args:
        cells: Text, or numbers that a spreadsheet or an array held as such.
        decimal: The decimal mark, if the case states it.
        blanks: Further words that mean no data, in lower case.
    """
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
        infinite = np.isinf(cells)
        return Numbers(np.where(infinite, np.nan, cells.astype(float)), [*np.flatnonzero(infinite)])
    if plain := _read_plain(cells, decimal):
        return plain
    rows: dict[Any, int] = {}
    first = np.fromiter(map(rows.setdefault, cells, count()), np.int64, len(cells))
    column = Numbers(np.full(len(cells), np.nan), first=first)
    for cell, row in rows.items():
        if not isinstance(cell, str):
            column.values[row] = np.nan if cell is None else cell
            continue
        text = _tidy(cell)
        readings = _readings(text)
        if decimal:
            readings = {mark: value for mark, value in readings.items() if mark == decimal}
        if len(set(readings.values())) == 2:
            column.doubtful[row] = readings
        elif readings:
            column.values[row] = next(iter(readings.values()))
            if len(readings) == 1:
                column.marks.update(readings)
        elif text not in _BLANKS and text not in blanks:
            column.unreadable.append(row)
    column.values = column.values[first]
    column.unreadable = np.flatnonzero(np.isin(first, column.unreadable)).tolist()
    return column


def _read_plain(cells: Sequence[Any] | Floats, decimal: str | None) -> Numbers | None:
    """The fast way for a column of plain numbers with one evident decimal mark, or none."""
    try:
        text, gaps = "\n".join(cells), _GAPS.intersection(cells)
        if gaps:
            text = "\n".join([cell for cell in cells if cell not in gaps])
        used = {mark for mark in ".," if mark in text}
        if re.search(r"[^-+.,\deE \n]", text) or len(used) > 1 or (decimal and used - {decimal}):
            return None
        if used and not _SURE_MARK.search(text):
            return None
        values = np.array(text.replace(",", ".").split("\n"), dtype=float)
    except (TypeError, ValueError):
        return None
    is_filled = (
        np.array([cell not in gaps for cell in cells]) if gaps else np.ones(len(cells), bool)
    )
    if len(values) != is_filled.sum():
        return None
    column = Numbers(np.full(len(cells), np.nan), marks=used)
    column.values[is_filled] = values
    return column


def marks_no_data(values: Floats, sentinels: Sequence[float] | None) -> Mask:
    """Where numbers such as -9999 stand for no data. The case's own marks replace the usual."""
    marks = np.array(SENTINELS if sentinels is None else sentinels, dtype=float)
    is_mark = np.abs(values) >= _HUGE
    # In single precision -999.9 is -999.900024. A mark that it holds exactly is compared exactly.
    with np.errstate(over="ignore"):
        is_rounded = marks.astype(np.float32) != marks
        is_mark |= np.isin(values.astype(np.float32), marks[is_rounded].astype(np.float32))
    return is_mark | np.isin(values, marks)
