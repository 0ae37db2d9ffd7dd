"""Rows of cells, and the header and data that lie among their titles and comments."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.numbers import is_blank, is_number, read_numbers
from hanford_pickle.inputs.tables.units import PERCENT, parse_unit

TOP = 200  # The header is looked for in this many rows.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|//|%|!|```)+")
END_MARK = re.compile(r"\W*end of (?:data|file)\b", re.IGNORECASE)  # As loggers write it.
_MEASURED = re.compile(r"\d\.\d{3}")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f\u200b]")
_RULE = re.compile(r"[-=:+_ ]+|\d+[sdn]")  # The second gives a width in a USGS RDB table.
_WITH_UNIT = re.compile(r"(?P<number>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)(?P<unit> ?%| \D.*)")
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub-?)?totals?|summe?|gesamt|mean|average|median)[\s:]*", re.IGNORECASE
)

Recogniser = Callable[[Sequence[str]], int]  # How many of the wanted columns a row names.


class Uncalculated(str):
    """The address of a workbook's cell whose formula has no result."""


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]
    is_comment: bool = False

    @property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    @property
    def numbers(self) -> int:
        return sum(isinstance(cell, Uncalculated) or is_number(cell) for cell in self.cells)

    @property
    def is_rule(self) -> bool:
        """Whether the row only marks the end of a header."""
        return all(_RULE.fullmatch(text) for text in map(as_text, self.cells) if text)


@dataclass
class Sheet:
    """A table's cells as they were written.

    Attributes:
        source: What messages call the table.
        headers: The header of each column; empty if the table has no header.
        lines: The line, or the row of a spreadsheet or an array, that each data row came from.
        remarks: Warnings about how it was read.
        point_is_usual: Whether 1.234 can be taken for a decimal when nothing says otherwise.
        hidden: The columns that a spreadsheet does not show.
        height_unit: That of a layer's reference system, for levels whose header has none.
        hidden_lines: The rows that a spreadsheet hides or filters out, numbered as in ``lines``.
        preamble: The rows above the header, each with commas between its cells.
    """

    source: str
    headers: list[str]
    columns: Sequence[Any]
    lines: Sequence[int]
    line_word: str = "line"
    remarks: list[str] = field(default_factory=list)
    point_is_usual: bool = True
    hidden: set[int] = field(default_factory=set)
    height_unit: str = ""
    hidden_lines: set[int] = field(default_factory=set)
    preamble: list[str] = field(default_factory=list)

    def note_preamble(self, rows: Sequence[Row]) -> None:
        """Keep the rows that were passed over on the way to the header."""
        self.preamble = [",".join(filter(None, row.texts)) for row in rows]
        if lines := [row.line for row in rows if not row.is_comment and row.numbers >= 3]:
            self.remarks.append(
                f"rows above the header are left out ({self.line_word} {listing(lines)})"
            )

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def rough_numbers(self, column: int, decimal: str | None) -> Floats:
        """A column's numbers, unchecked, for comparing it with another."""
        numbers = read_numbers(self.columns[column], decimal, set())
        numbers.settle("," if numbers.marks == {","} else ".")
        return numbers.values

    def header(self, column: int) -> str:
        return self.headers[column] if self.headers else ""

    def label(self, column: int) -> str:
        return f'"{self.header(column)}"' if self.header(column) else f"column {column + 1}"


def as_text(cell: Any) -> str:
    """A cell as one line of text. A spreadsheet's 12.0 is the 12 that it shows."""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return " ".join(_INVISIBLE.sub("", text).split())


def find_header(rows: Sequence[Row], recognise: Recogniser) -> tuple[list[str], int]:
    """The headers, and the index of the row after them; no headers if data comes first."""
    best, best_rank, data_since = None, (0, False, False), False
    for index, row in enumerate(rows[:TOP]):
        has_numbers = row.numbers > 0
        # Recognising is slow, and most of the rows are plainly data.
        is_data = not row.is_comment and any(map(_MEASURED.search, row.texts))
        rank = (0 if is_data else recognise(row.texts), not row.is_comment, not has_numbers)
        # Of equals, the one nearest to the data; but a header repeated further down is not it.
        if rank[0] and (rank > best_rank or (rank == best_rank and not data_since)):
            best, best_rank, data_since = index, rank, False
        elif has_numbers and not row.is_comment:
            data_since = True
    first = next((i for i, row in enumerate(rows[:TOP]) if row.numbers and not row.is_comment), 0)
    # A title or a remark in the data can hold a telling word too. A header is as wide as the data.
    if best is None or (best_rank[0] == 1 and not _spans(rows[best], rows[first], best > first)):
        above = [i for i in range(first) if not rows[i].is_comment and not _holds_units(rows[i])]
        if not above:
            return ([], 0) if not rows or rows[first].numbers else (rows[0].texts, 1)
        best = above[-1]
    headers, start = rows[best].texts, best + 1
    while start < len(rows) and _holds_units(rows[start]):
        for column, unit in enumerate(rows[start].texts[: len(headers)]):
            if not (is_blank(unit) or rows[start].is_comment or rows[start].is_rule):
                headers[column] += f" ({unit.strip('()[]')})"
        start += 1
    return headers, start


def _spans(header: Row, data: Row, is_below: bool) -> bool:
    if is_below:
        return not header.numbers
    return sum(map(bool, header.texts)) >= min(data.numbers, 2)


def _holds_units(row: Row) -> bool:
    """Whether a row holds only units, or the rule that is drawn under a header."""
    units = [text[0] in "([" or bool(parse_unit(text)) for text in row.texts if not is_blank(text)]
    return row.is_rule or (not row.numbers and 2 * sum(units) > len(units))


def collect(source: str, headers: list[str], rows: Sequence[Row], line_word: str = "line") -> Sheet:
    """Gather the rows below a header into columns."""
    width = len(headers) or max((len(row.cells) for row in rows if not row.is_comment), default=0)
    data: list[Row] = []
    noted: dict[str, list[int]] = defaultdict(list)
    repeat = -2  # Where the header last came again, as it does for each site of an RDB table.
    for index, row in enumerate(rows):
        first = row.cells[0]
        if row.is_comment:
            if row.numbers >= 3 and len(row.cells) == width:
                _refuse_numbered_name(row, rows, f"{source}, {line_word} {row.line}")
                noted["left out as comments; quote a name that begins like one"].append(row.line)
        elif isinstance(first, str) and _SUMMARY.fullmatch(first):
            noted["left out as totals or averages"].append(row.line)
        elif index == len(rows) - 1 and END_MARK.match(as_text(first)):
            break
        elif headers and first == headers[0] and row.texts == headers:
            repeat = index
        elif not (index == repeat + 1 and row.is_rule):
            if any(map(as_text, row.cells[width:])) and row.numbers:
                raise InputError(
                    f"{source}, {line_word} {row.line}",
                    f"the row has {len(row.cells)} fields but the header has {width}",
                    "Give each column a header, and put quotes round a name or number that "
                    "holds a comma or a space",
                )
            if len(row.cells) < width and any(headers[len(row.cells) :]) and row.numbers:
                noted["cut short; the last fields are taken as empty"].append(row.line)
            data.append(row)
    columns = [
        [row.cells[column] if column < len(row.cells) else None for row in data]
        for column in range(width)
    ]
    headers = [*headers]
    for column, header in enumerate(headers):
        headers[column], columns[column] = _move_unit_up(header, columns[column])
    remarks = [f"rows are {what} ({line_word} {listing(lines)})" for what, lines in noted.items()]
    return Sheet(source, headers, columns, [row.line for row in data], line_word, remarks)


def _refuse_numbered_name(comment: Row, rows: Sequence[Row], place: str) -> None:
    """A row that begins with #2, in a column of names, may be a well or a comment."""
    number = as_text(comment.cells[0])
    if number.isdecimal() and not any(is_number(r.cells[0]) for r in rows if not r.is_comment):
        cause = f'the row may be a comment, or the well "#{number}"'
        raise InputError(place, cause, "Put quotes round the name, or remove the row")


def is_plain_data(headers: list[str], columns: list[list[str]]) -> bool:
    """Whether `collect` would leave these columns as they are."""
    words = {cell for cell in set(columns[0]) if not cell[:1].isdigit()}
    has_units = any(_move_unit_up(h, c)[1] is not c for h, c in zip(headers, columns, strict=True))
    return not has_units and not any(
        word.strip() in ("", headers[0]) or COMMENT.match(word) or _SUMMARY.fullmatch(word)
        for word in words
    )


def _move_unit_up(header: str, cells: list[Any]) -> tuple[str, list[Any]]:
    """Where every number has one unit, as in 10% or 98.8 m, the header takes it."""
    found: dict[int, re.Match[str]] = {}
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (match := _WITH_UNIT.fullmatch(cell.strip())):
            found[row] = match
        elif not is_blank(cell):
            return header, cells
    written = {match["unit"].strip() for match in found.values()}
    unit = parse_unit(*written) if len(written) == 1 else None
    # The A of a well called "1 A" is not a year.
    if not unit or not (unit.length or unit == PERCENT) or unit_of(header) not in (None, unit):
        return header, cells
    bare = [found[row]["number"] if row in found else cell for row, cell in enumerate(cells)]
    return header if unit_of(header) else f"{header} ({written.pop()})", bare
