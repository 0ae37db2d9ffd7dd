"""Text tables: CSV with any usual separator, columns set apart by spaces, and Geo-EAS."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.tables.sheet import (
    COMMENT,
    END_MARK,
    TOP,
    Recogniser,
    Row,
    Sheet,
    collect,
    find_header,
    is_plain_data,
)

_GAPS, _SPACES, _WHOLE = "  ", " ", ""
_MARKS = (";", ",", "|")
_SEPARATORS = ("\t", *_MARKS, _GAPS, _SPACES, _WHOLE)  # The first that fits is taken.
_WORD = re.compile(r'"([^"]*)"|(#\s.*)|(\S+(?:\s+[(\[][^)\]]*[)\]])*)')  # "T (m2/d)" is one.
_LONG = 20_000  # From this many lines on, the text of clean numbers is not kept.
_MOST_SHARED = 200_000  # A larger dictionary is slow, and its cells seldom repeat.


def read_delimited(text: str, source: str, recognise: Recogniser) -> Sheet:
    """Find the separator and the header of a text table, and split it into columns."""
    lines = text.rstrip().split("\n")
    if len(lines) > 1 and END_MARK.match(lines[-1]):
        lines.pop()
    if re.fullmatch(r'"?sep=."?\W*', lines[0], re.IGNORECASE):  # A hint for Excel.
        lines[0] = ""
    preamble = next((n for n, line in enumerate(lines) if not COMMENT.match(line or "#")), 0)
    if preamble > TOP // 2:  # The USGS lists every site in comments above its table.
        lines[: preamble - 1] = [""] * (preamble - 1)
    if headers := _geo_eas_headers(lines):
        separator, skip = "," if "," in lines[-1] else _SPACES, len(headers) + 2
    else:
        top = lines[: preamble + 2 * TOP]
        trials = {s: _try_separator(top, s, recognise) for s in _SEPARATORS if _may_split(top, s)}
        separator = max(trials, key=lambda separator: trials[separator][0])
        _, headers, skip = trials[separator]
    sheet = None
    for read in (_read_clean, _read_regular) if len(lines) > _LONG else ():
        sheet = sheet or read(lines, skip, separator, source, headers)
    if sheet is None:
        rows = list(_split(lines, separator, skip, source))
        if separator in (_GAPS, _SPACES):
            _check_no_gaps(rows, headers, source)
        sheet = collect(source, headers, rows)
    sheet.note_preamble(list(_split(lines[: max(skip - 1, 0)], separator, 0, source)))
    sheet.point_is_usual = separator != ";"
    return sheet


def _may_split(lines: Sequence[str], separator: str) -> bool:
    if separator in (_GAPS, _SPACES):
        return any(len(line.split()) > 1 for line in lines)
    return separator == _WHOLE or any(separator in line for line in lines)


def _try_separator(
    lines: Sequence[str], separator: str, recognise: Recogniser
) -> tuple[tuple[float, ...], list[str], int]:
    """How well a separator fits, the headers it gives, and the number of lines above the data."""
    rows: list[Row] = []
    with suppress(InputError):  # An open quote is reported once the separator is known.
        rows.extend(_split(lines, separator, 0, ""))
    headers, start = find_header(rows, recognise)
    data = [row.cells for row in rows[start:] if not row.is_comment and row.numbers]
    width = len(headers) or (len(data[0]) if data else 0)
    skip = rows[start - 1].line if start else 0
    if width < 2 and separator != _WHOLE:
        return (), headers, skip
    exact = sum(len(cells) == width for cells in data)
    # Programs drop or add empty fields at the end of a row. Tabs may also be lined up by eye.
    loose = sum(len(cells) > 1 for cells in data) if separator in (*_MARKS, "\t") else exact
    fit = loose if separator in _MARKS else exact
    rank = (2 * loose > len(data), bool(data), recognise(headers), fit / max(len(data), 1))
    return rank, headers, skip


def _split(lines: Sequence[str], separator: str, skip: int, source: str) -> Iterator[Row]:
    """The rows that are not empty, after ``skip`` lines."""
    number = skip
    while number < len(lines):
        line, number = lines[number], number + 1
        first = number
        if comment := COMMENT.match(line):
            line = line[comment.end() :]
        if separator == _WHOLE:
            cells = [line.strip().strip('"')]
        elif separator == _GAPS:
            cells = [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
        elif separator == _SPACES:
            cells = [quoted or word for quoted, note, word in _WORD.findall(line) if not note]
        elif '"' not in line:
            cells = line.split(separator)
        elif comment:  # It may be a header whose first column is called #.
            cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator))
        else:
            cells, number = _split_quoted(lines, first, separator, source)
        if any(map(str.strip, cells)):
            yield Row(first, cells, bool(comment))


def _split_quoted(
    lines: Sequence[str], first: int, separator: str, source: str
) -> tuple[list[str], int]:
    """A row with quotes, which may hold line breaks, and the last line that it takes."""
    following = (lines[index] + "\n" for index in range(first - 1, len(lines)))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = None
    # An open quote swallows the rows below it, up to the end of the file or the next quote.
    if cells is None or any(_swallowed_rows(cell, separator) for cell in cells):
        raise InputError(f"{source}, line {first}", "a quote is not closed", "Close or remove it")
    return cells, first - 1 + reader.line_num


def _swallowed_rows(cell: str, separator: str) -> bool:
    return "\n" in cell and any(
        Row(0, line.split(separator)).numbers >= 2 for line in cell.split("\n")
    )


def _geo_eas_headers(lines: Sequence[str]) -> list[str]:
    """The names in a title, a count of columns, and that many lines with a name each."""
    count = re.fullmatch(r"\s*(\d{1,3})(?:\s+[-+.\deE]+)*\s*", lines[1]) if len(lines) > 2 else None
    names = [" ".join(line.split()) for line in lines[2 : 2 + int(count[1])]] if count else []
    is_name = [bool(re.match(r"[^\W\d]", name)) for name in names]
    below = lines[2 + len(names) :][:1]
    if all(is_name) and below and len(below[0].replace(",", " ").split()) == len(names):
        return names
    return []


def _check_no_gaps(rows: Sequence[Row], headers: list[str], source: str) -> None:
    for row in rows:
        if headers and len(row.cells) < len(headers) and not row.is_comment and row.numbers > 1:
            raise InputError(
                f"{source}, line {row.line}",
                f"the row has {len(row.cells)} fields but the header has {len(headers)}, and "
                "spaces do not show which is missing",
                "Write NA for a missing value, or save the table as CSV",
            )


def _read_clean(
    lines: Sequence[str], skip: int, separator: str, source: str, headers: list[str]
) -> Sheet | None:
    """The fast way for a long table of nothing but numbers; None for any other."""
    delimiter = separator if separator.strip(" ") else None
    try:
        values = np.loadtxt(lines[skip:], delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if separator == ";" or values.shape != (len(lines) - skip, len(headers) or values.shape[1]):
        return None
    return Sheet(source, headers, list(values.T), range(skip + 1, len(lines) + 1))


def _read_regular(
    lines: Sequence[str], skip: int, separator: str, source: str, headers: list[str]
) -> Sheet | None:
    """The fast way for a long table with text, whose rows are all data and all as wide."""
    body, width = lines[skip:], len(headers)
    if separator not in ("\t", *_MARKS) or {line.count(separator) for line in body} != {width - 1}:
        return None
    columns: list[list[str]] = [[] for _ in headers]
    shared: dict[str, str] = {}  # Cells that repeat are kept once, or they would fill the memory.
    for first in range(0, len(body), _LONG):
        cells = (text := separator.join(body[first : first + _LONG])).split(separator)
        if '"' in text:
            quoted = (cell for cell in cells if '"' in cell)
            if not all(cell[0] == cell[-1] == '"' and cell.count('"') == 2 for cell in quoted):
                return None
            cells = text.replace('"', "").split(separator)
        cells = [*map(shared.setdefault, cells, cells)]
        for number, column in enumerate(columns):
            column += cells[number::width]
        if len(shared) > _MOST_SHARED:
            shared.clear()
    if not is_plain_data(headers, columns):
        return None
    return Sheet(source, headers, columns, range(skip + 1, len(lines) + 1))
