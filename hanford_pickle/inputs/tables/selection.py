"""Picking the rows of a table by ``where``, in the SQL that picks the features of a layer."""

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.clock import Calendar, looks_like_clock, read_stamps
from hanford_pickle.inputs.tables.numbers import is_blank
from hanford_pickle.inputs.tables.sheet import Sheet, as_text

_EXAMPLES = "\"season = 'dry'\" or \"date BETWEEN '2019-07-01' AND '2019-09-30'\""
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_ISO_VALUE = re.compile(r"'(?:%|\d{4})(?:-\d\d|['%])|(?<![\w'./-])(?:19|20)\d\d(?![\w./-])")
# A case file is data, so its condition may look at the table and do nothing else.
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
_STEPS_A_ROW = 10_000  # Of SQLite's machine. A plain condition takes a few dozen.


def select_rows(sheet: Sheet, where: str, decimal: str | None, place: str) -> Sheet:
    """The sheet with the rows that meet a condition. Text is compared in any letter case."""
    if re.search(r"\d{4}-\d\d", _QUOTED.sub("", where)):
        cause = f"where has a date without quotes, which would be a subtraction: {where}"
        raise InputError(place, cause, f"Write it like {_EXAMPLES}")
    named = {
        header: _values(sheet, column, where, decimal)
        for column, header in reversed(list(enumerate(sheet.headers)))
        if header and re.search(rf"(?<!\w){re.escape(header)}(?!\w)", where, re.IGNORECASE)
    }
    try:
        rows = _matching(named, where, len(sheet.lines))
    except (sqlite3.Error, ValueError) as error:
        raise InputError(
            place,
            f"where cannot be {where} ({error})",
            f"Write it in SQL, like {_EXAMPLES}, with double quotes round a header that has "
            f"spaces. The columns of {sheet.source} are {listing(sheet.headers, 30, quote=True)}",
        ) from None
    if not rows:
        held = (
            f'"{header}" has {listing(sorted({as_text(one) for one in values} - {""}), 6)}'
            for header, values in named.items()
        )
        raise InputError(
            place, f"no row of {sheet.source} has {where}", "; ".join(["Check it", *held])
        )
    columns = [
        column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
        for column in sheet.columns
    ]
    return replace(sheet, columns=columns, lines=[sheet.lines[row] for row in rows])


def _values(sheet: Sheet, column: int, where: str, decimal: str | None) -> Sequence[Any]:
    """Numbers if all cells are, and otherwise text, with dates in the order in which they sort."""
    numbers, cells = sheet.rough_numbers(column, decimal), sheet.columns[column]
    if all(is_blank(cells[row]) for row in np.flatnonzero(np.isnan(numbers))):
        return [None if number != number else number for number in numbers.tolist()]
    texts = [as_text(cell) for cell in cells]
    if _ISO_VALUE.search(where) and looks_like_clock(texts):
        stamps = read_stamps(texts, sheet.place)
        if stamps.has_dates:
            calendar = Calendar(columns=[stamps], remedy="Write the dates like 2019-03-04")
            # Unless the condition has a clock time, a range takes in the whole of its last day.
            texts = calendar.in_iso_form(stamps, with_times=":" in where)
    return [text or None for text in texts]


def _matching(columns: dict[str, Sequence[Any]], where: str, count: int) -> list[int]:
    declared = ["_row"]
    for header, values in columns.items():
        kind = "TEXT COLLATE NOCASE" if any(isinstance(one, str) for one in values) else "NUMERIC"
        declared.append('"{}" {}'.format(header.replace('"', '""'), kind))
    # In double quotes, SQLite would take a mistyped header for text.
    where = _QUOTED.sub(lambda text: re.sub('^"|"$', "`", text[0]), where)
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE sheet ({', '.join(declared)})")
        rows = zip(range(count), *columns.values(), strict=True)
        database.executemany(f"INSERT INTO sheet VALUES ({', '.join('?' * len(declared))})", rows)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 100_000)
        database.set_progress_handler(lambda: 1, min(_STEPS_A_ROW * (count + 1), 2**31 - 1))
        database.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY
        )
        found = {row for (row,) in database.execute(f"SELECT _row FROM sheet WHERE ({where})")}
    return [row for row in range(count) if row in found]
