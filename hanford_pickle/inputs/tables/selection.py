"""Picks the rows of a table, or the features of a layer, by a condition in SQL.

SQLite would compare a date or a number as text without a word. So each comparison in ``where`` gets
its own copy of the columns that it names, of the type that its values call for.
"""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer, read_layer
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.origin import Origin, counted, example_line, listing
from hanford_pickle.inputs.tables.comparison import (
    NUMBER,
    NUMBERS,
    Column,
    Comparison,
    Operand,
    compare_periods,
)
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.sources import as_column
from hanford_pickle.inputs.tables.spec import TableSpec

_EXAMPLES = "\"season = 'dry'\" or \"date BETWEEN '2019-07-01' AND '2019-09-30'\""
_TOKEN = re.compile(
    r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|\[[^\]]*\]|\d[\d.]*(?:[eE][-+]?\d+)?(?!\w)"""
    r"|\w+|<>|<<|>>|\s+|.",
    re.DOTALL,
)
# These functions give text, and in SQLite any text is greater than any number.
_TEXT_BESIDE_NUMBER = re.compile(
    r"(?i)\b(?:strftime|substr|substring)\([^()]*\)(?=[\s<>=!(]*(?:(?:not|between|in)[\s(]+)*\d)"
)
# A case file is data, so its condition may look at the table and do nothing else.
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
_STEPS_A_ROW = 10_000  # Of SQLite's machine. A plain condition takes a few dozen.


def pick_rows(sheet: Sheet, spec: TableSpec, key: str, origin: Origin) -> Sheet:
    """The sheet with the rows that ``where`` and ``hidden`` keep."""
    if not len(sheet.lines) or not (spec.where or sheet.hidden_lines):
        return sheet
    is_hidden = np.isin(sheet.lines, list(sheet.hidden_lines))
    kept = ~is_hidden if spec.hidden is False else np.ones(len(is_hidden), bool)
    if spec.where:
        kept &= _Condition(sheet, spec, key, origin).rows()
    # A condition that picks only hidden rows has not come by them through an oversight.
    is_mixed = (kept & is_hidden).any() and ((kept & ~is_hidden).any() or not spec.where)
    if is_mixed and spec.hidden is None:
        lines = np.asarray(sheet.lines)[kept & is_hidden].tolist()
        raise InputError(
            sheet.source,
            f"it has {counted(len(lines), 'row')} hidden or filtered out (row {listing(lines)})",
            f"Leave them out with {example_line(key, spec, 'hidden', 'false')}, read them with "
            "hidden = true, or pick the rows with where",
        )
    rows = np.flatnonzero(kept).tolist()
    columns = [
        column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
        for column in sheet.columns
    ]
    return replace(sheet, columns=columns, lines=[sheet.lines[row] for row in rows])


def select_layer(keys: LayerKeys, key: str, origin: Origin, dimensions: tuple[int, ...]) -> Layer:
    """Like `read_layer`, with only the features that meet the key's ``where``."""

    def pick(layer: Layer) -> Mask:
        headers = layer.restored_headers(map(_unquoted, _TOKEN.findall(keys.where or "")))
        columns = [*map(as_column, layer.columns), layer.ids]
        sheet = Sheet(layer.source, [*headers, "fid"], columns, layer.ids.tolist(), "feature")
        return _Condition(sheet, keys, key, origin).rows()

    return read_layer(keys, key, origin, dimensions, pick if keys.where else None)


class _Condition:
    def __init__(self, sheet: Sheet, keys: LayerKeys, key: str, origin: Origin) -> None:
        self._sheet, self._keys, self._key, self._origin = sheet, keys, key, origin
        self._where, self._place = keys.where or "", origin.at(f"{key}.where")
        self._columns: dict[int, Column] = {}
        self._operands: list[Operand] = []
        unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "", self._where)
        if re.search(r"\d{4}-\d\d?\b|\d/\d\d?/\d", unquoted):
            cause = f"where has a date without quotes, which would be arithmetic: {self._where}"
            raise InputError(self._place, cause, f"Write it like {_EXAMPLES}")
        self._sql = "".join(map(self._translated, _comparisons(self._where)))

    def rows(self) -> Mask:
        """Which rows meet it, however their dates are read."""
        choices = {one.column: len(one.readings) for one in self._operands if one.readings[1:]}
        tries = max((len(one.readings[0]) for one in self._operands), default=1)
        first, *others = (
            np.array([self._run(dict(zip(choices, orders, strict=True)), n) for n in range(tries)])
            for orders in product(*map(range, choices.values()))
        )
        if others and (differs := (first != np.array(others)).any(axis=(0, 1))).any():
            row, column = int(differs.argmax()), next(iter(choices))
            raise InputError(
                self._sheet.place(row),
                f'the date "{column.cells[column.rows[row]]}" may have the day or the month first, '
                "or a short year",
                "Write dates like 2019-03-04, or say whether the day comes before the month, as in "
                + example_line(self._key, self._keys, "day_first", "true"),
            )
        if not (kept := first.all(axis=0)).any():
            held = (
                f"{column.label} has {listing(sorted(set(column.cells) - {''}), 6)}"
                for column in self._columns.values()
            )
            what = "feature" if self._sheet.line_word == "feature" else "row"
            cause = f"no {what} of {self._sheet.source} has {self._where}"
            raise InputError(self._place, cause, "; ".join(["Check it", *held]))
        self._tell_of_left_out(kept, first.any(axis=0))
        return kept

    def _tell_of_left_out(self, kept: Mask, is_possible: Mask) -> None:
        for one in (one for one in self._operands if one.lacking):
            is_possible |= np.isin(one.column.cells, [*one.lacking])[one.column.rows]
        if lines := np.asarray(self._sheet.lines)[is_possible & ~kept].tolist():
            self._origin.warn(
                self._sheet.source,
                f"{counted(len(lines), 'row')} left out, with no number or date exact enough to "
                f"tell whether {self._where} ({self._sheet.line_word} {listing(lines)})",
            )

    def _translated(self, tokens: list[str]) -> str:
        """One comparison, with an operand in the place of each column that it names."""
        headers, count = [header.casefold() for header in self._sheet.headers], len(self._operands)
        values = [token for token in tokens if token[0] == "'" or NUMBER.fullmatch(token)]
        is_quoted = all(value[0] == "'" for value in values)
        comparison = Comparison({*map(str.upper, tokens)}, [*map(_unquoted, values)], is_quoted)
        for at, token in enumerate(tokens):
            following, name = "".join(tokens[at + 1 : at + 3]).lstrip(), _unquoted(token).casefold()
            if name in ("date", "timestamp") and following[:1] == "'":
                tokens[at] = ""  # As in DATE '2019-07-01', which GIS programs write.
            elif token not in values and name and name in headers and following[:1] != "(":
                tokens[at] = f" _operand{len(self._operands)} "
                self._operands.append(self._column(headers.index(name)).operand(comparison))
            elif token[0] == '"':  # SQLite would take a mistyped header for text.
                tokens[at] = "`{}`".format(_unquoted(token).replace("`", "``"))
            elif token.upper() == "ILIKE":
                tokens[at] = "LIKE"
        if {one.kind for one in self._operands[count:]} == {NUMBERS}:
            tokens = [t[1:-1] if t[:1] == "'" and NUMBER.fullmatch(t[1:-1]) else t for t in tokens]
        return _TEXT_BESIDE_NUMBER.sub(r"CAST(\g<0> AS NUMERIC)", "".join(tokens))

    def _column(self, number: int) -> Column:
        if number not in self._columns:
            named = [*map(_unquoted, _TOKEN.findall(self._where))]
            self._columns[number] = Column(self._sheet, number, self._keys, self._place, named)
        return self._columns[number]

    def _run(self, orders: dict[Column, int], tried: int) -> Mask:
        # Rows that are alike in the named columns are asked about once.
        alike = np.zeros(len(self._sheet.lines), dtype=np.int64)
        for column in self._columns.values():
            alike = np.unique_inverse(alike * len(column.cells) + column.rows).inverse_indices
        rows, columns = np.unique(alike, return_index=True)[1], []
        for one in self._operands:
            tries = one.readings[orders.get(one.column, 0) % len(one.readings)]
            columns.append(np.array(tries[tried % len(tries)], dtype=object)[one.column.rows[rows]])
        try:
            found = _ask(self._sql, [one.kind for one in self._operands], columns, len(rows))
        except (sqlite3.Error, ValueError) as error:
            headers = listing(self._sheet.headers, 30, quote=True)
            raise InputError(
                self._place,
                f"where cannot be {self._where} ({error})",
                f"Write it in SQL, like {_EXAMPLES}, with double quotes round a header that has "
                f"spaces. The columns of {self._sheet.source} are {headers}",
            ) from None
        return np.isin(alike, found)


def _comparisons(where: str) -> Iterator[list[str]]:
    """The tokens between each two of AND and OR. The AND of a BETWEEN divides nothing."""
    tokens: list[str] = []
    is_in_range = False
    for token in _TOKEN.findall(where):
        tokens.append(token)
        if (word := token.upper()) == "OR" or (word == "AND" and not is_in_range):
            yield tokens
            tokens = []
        is_in_range = word == "BETWEEN" or (is_in_range and word != "AND")
    yield tokens


def _unquoted(token: str) -> str:
    return token[1:-1].replace(token[-1] * 2, token[-1]) if token[0] in "'\"`[" else token


def _ask(sql: str, kinds: list[str], columns: list[Any], count: int) -> list[int]:
    declared = ["_row", *(f"_operand{number} {kind}" for number, kind in enumerate(kinds))]
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_collation("PERIOD", compare_periods)
        database.execute(f"CREATE TABLE sheet ({', '.join(declared)})")
        rows = zip(range(count), *columns, strict=True)
        database.executemany(f"INSERT INTO sheet VALUES ({', '.join('?' * len(declared))})", rows)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 100_000)
        database.set_progress_handler(lambda: 1, min(_STEPS_A_ROW * (count + 1), 2**31 - 1))
        database.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY
        )
        return [row for (row,) in database.execute(f"SELECT _row FROM sheet WHERE ({sql})")]
