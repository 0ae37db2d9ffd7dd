"""Picks the rows of a table, or the features of a layer, by a condition in SQL.

SQLite would compare a date or a number as text without a word. So each comparison in ``where`` gets
its own copy of the columns that it names, of the type that its values call for.
"""

import re
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer, read_layer
from hanford_pickle.inputs.gis.map_keys import LayerKeys
from hanford_pickle.inputs.origin import Origin, counted, example_line, listing
from hanford_pickle.inputs.tables.clock import (
    DATE_WORDS,
    EXAMPLE,
    likely_readings,
    looks_like_clock,
    numbered,
    read_stamps,
)
from hanford_pickle.inputs.tables.headers import says, stem
from hanford_pickle.inputs.tables.numbers import is_blank, marks_no_data
from hanford_pickle.inputs.tables.sheet import Sheet, as_text
from hanford_pickle.inputs.tables.sources import as_column
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.units import DAY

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
_STEPS_A_ROW = 10_000  # SQLite stops after so many steps. A plain condition takes dozens.
# The types of SQLite's columns. The collation PERIOD compares with `compare_periods`.
DATES, NUMBERS, TEXT = "TEXT COLLATE PERIOD", "NUMERIC COLLATE NOCASE", "TEXT COLLATE NOCASE"
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d)?")
_ISO_PATTERN = re.compile(r"(?:\d{4}|_{4}|%)-.*|\d{2,4}[_%]+")
_NO_DAY = -719162.0  # 1 January of the year 1, which is put before times that have no date.
_TRUTH = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Comparison:
    """The part of a condition between two of AND and OR.

    Attributes:
        words: Its tokens in capitals.
        values: Its numbers and its quoted texts, without the quotes.
        is_quoted: Whether all of those had quotes.
    """

    words: set[str]
    values: list[str]
    is_quoted: bool

    def uses(self, words: str) -> bool:
        return not self.words.isdisjoint(words.split())


@dataclass(frozen=True)
class Operand:
    """A column as one comparison sees it.

    Attributes:
        readings: The value of each distinct cell. Dates have such a list for each order of day and
            month that they allow, and within that for each day that a vague date is tried as.
        lacking: The cells that are words, where a date or a number belongs.
    """

    column: "Column"
    kind: str
    readings: list[list[list[Any]]]
    lacking: Collection[str] = ()


class Column:
    """The distinct cells of a column that a condition names.

    Args:
        place: That of the condition, for messages.
        named: All values in the condition.
    """

    def __init__(
        self, sheet: Sheet, number: int, keys: LayerKeys, place: str, named: list[str]
    ) -> None:
        self._written, self.rows = numbered(list(sheet.columns[number]))
        self.cells, self.label = [*map(as_text, self._written)], sheet.label(number)
        self._sheet, self._keys, self._place, self._named = sheet, keys, place, named
        is_dated = says(self.label, DATE_WORDS) and read_stamps(self.cells[:50]).is_dated.any()
        self._is_spelled = looks_like_clock(self.cells)
        self._has_times = self._is_spelled or is_dated

    def operand(self, comparison: Comparison) -> Operand:
        values, is_ordered = comparison.values, comparison.uses("< > BETWEEN")
        if comparison.uses("LIKE ILIKE GLOB"):
            is_iso = self._has_times and any(map(_ISO_PATTERN.fullmatch, values))
            return self._as_dates([], any(":" in v for v in values)) if is_iso else self._as_text()
        if comparison.uses("SUBSTR SUBSTRING LENGTH") and not self._is_spelled:
            return self._as_text()
        if self._has_times and comparison.uses("STRFTIME JULIANDAY SUBSTR SUBSTRING"):
            return self._as_dates([], shows_clock=True)
        if not is_ordered and self._are_names(comparison):
            return self._as_text()
        has_date = any(looks_like_clock([value]) for value in values)
        if (self._has_times and (is_ordered or values)) or has_date:
            return self._as_dates(values, not values or any(_period(v)[10:] for v in values))
        is_numeric = 2 * self._is_word.sum() < len(self.cells)
        if is_ordered and (is_numeric or any(map(NUMBER.fullmatch, values))):
            return self._as_numbers(values)
        if is_ordered:
            return self._as_text()
        either = np.where(self._is_word, np.array(self.cells, dtype=object), self._numbers)
        return Operand(self, NUMBERS, [[either.tolist()]])

    def _are_names(self, comparison: Comparison) -> bool:
        """Whether quoted values are names, even if they look like a number (007) or a date."""
        values = comparison.values
        if not values or not comparison.is_quoted:
            return False
        if self._has_times and all(re.match(r"\d{4}-", value) for value in values):
            return False
        is_written = all(value in self.cells or not re.search(r"\d", value) for value in values)
        return is_written or (not self._has_times and bool(self._is_word.any()))

    @cached_property
    def _numbers(self) -> Floats:
        """NaN for a blank or a word, which SQLite takes as NULL."""
        decimal = getattr(self._keys, "decimal", None)
        numbers = replace(self._sheet, columns=[self._written]).rough_numbers(0, decimal)
        for row in np.flatnonzero(np.isnan(numbers)):
            numbers[row] = _TRUTH.get(self.cells[row].casefold(), np.nan)
        return numbers

    @cached_property
    def _is_word(self) -> Mask:
        is_word = np.isnan(self._numbers)
        is_word[is_word] = [not is_blank(self.cells[row]) for row in np.flatnonzero(is_word)]
        return is_word

    def _as_text(self) -> Operand:
        return Operand(self, TEXT, [[[cell or None for cell in self.cells]]])

    def _as_numbers(self, values: list[str]) -> Operand:
        self._refuse_values([value for value in values if not NUMBER.fullmatch(value)], "number")
        numbers = np.where(marks_no_data(self._numbers, None), np.nan, self._numbers)
        lacking = self._words(self._is_word, "number", "Correct it")
        return Operand(self, NUMBERS, [[numbers.tolist()]], lacking)

    def _as_dates(self, values: list[str], shows_clock: bool) -> Operand:
        stamps = read_stamps(self.cells, self.label, self._keys.day_first)
        has_dates = stamps.is_dated.any()
        lacking = self._words(stamps.is_unread, "date or time", EXAMPLE)
        odd = [v for v in values if not _period(v) or _period(v).startswith("0001") == has_dates]
        self._refuse_values(odd, "date" if has_dates else "time of day")
        # A date that names only its month is tried at its ends, and at each date of the condition.
        limits = [-np.inf]
        if stamps.more_days.any():
            named = filter(None, map(_period, self._named))
            limits += [np.inf, *(np.datetime64(one[:10], "D").astype(float) for one in named)]
        readings = []
        for days in likely_readings(stamps.days) if has_dates else [_NO_DAY + 0 * stamps.seconds]:
            tried = [np.clip(limit, days, days + stamps.more_days) for limit in limits]
            readings.append([_iso(one, stamps.seconds, shows_clock) for one in tried])
        return Operand(self, DATES, readings, lacking)

    def _words(self, is_unread: Mask, kind: str, remedy: str) -> set[str]:
        """A word such as "unknown" is no data. A cell with digits was meant as a value."""
        unread = {self.cells[number]: number for number in np.flatnonzero(is_unread)}
        is_all = bool(unread) and all(cell in unread or is_blank(cell) for cell in self.cells)
        for cell, number in unread.items():
            if is_all or re.search(r"\d", cell):
                place = self._sheet.place(int((self.rows == number).argmax()))
                cause = f'where needs a {kind} in {self.label}, and finds "{cell[:60]}"'
                raise InputError(place, cause, remedy)
        return set(unread)

    def _refuse_values(self, odd: list[str], kind: str) -> None:
        if odd:
            raise InputError(
                self._place,
                f"where needs a plain {kind} for {self.label}, and has '{odd[0]}'",
                "Write a date like '2019-07-01', a time like '14:05', and a number like 1.5",
            )


def pick_rows(sheet: Sheet, spec: TableSpec, key: str, origin: Origin) -> Sheet:
    """The sheet with the rows that ``where`` and ``hidden`` keep."""
    if not len(sheet.lines) or not (spec.where or sheet.hidden_lines):
        return sheet
    is_hidden = np.isin(sheet.lines, list(sheet.hidden_lines))
    kept = ~is_hidden if spec.hidden is False else np.ones(len(is_hidden), bool)
    if spec.where:
        kept &= _Condition(sheet, spec, key, origin).rows()
    # A condition that picks only hidden rows was written to do so.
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
        # A header may be named without its unit, if no other column has the same name.
        stems = [*map(stem, sheet.headers)]
        self._headers = {name: at for at, name in enumerate(stems) if stems.count(name) == 1}
        self._headers |= {name.casefold(): at for at, name in reversed([*enumerate(sheet.headers)])}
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
        headers, count = self._headers, len(self._operands)
        values = [token for token in tokens if token[0] == "'" or NUMBER.fullmatch(token)]
        is_quoted = all(value[0] == "'" for value in values)
        comparison = Comparison({*map(str.upper, tokens)}, [*map(_unquoted, values)], is_quoted)
        for at, token in enumerate(tokens):
            following, name = "".join(tokens[at + 1 : at + 3]).lstrip(), _unquoted(token).casefold()
            if name in ("date", "timestamp") and following[:1] == "'":
                tokens[at] = ""  # As in DATE '2019-07-01', which GIS programs write.
            elif token not in values and name and name in headers and following[:1] != "(":
                tokens[at] = f" _operand{len(self._operands)} "
                self._operands.append(self._column(headers[name]).operand(comparison))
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


def compare_periods(left: str, right: str) -> int:
    """Compare as far as the shorter goes, so that a range includes all of its last day or month."""
    left, right = (text if _ISO.fullmatch(text) else _period(text) for text in (left, right))
    left, right = left[: len(right)], right[: len(left)]
    return (left > right) - (left < right)


def _iso(days: Floats, seconds: Floats, shows_clock: bool) -> list[str | None]:
    """Like 2024-03-17 14:05:30, which sorts as time does."""
    moments = np.nan_to_num(DAY * days + np.nan_to_num(seconds)).astype(np.int64).astype("M8[s]")
    texts = np.datetime_as_string(moments, "s" if shows_clock else "D")
    dates = np.strings.replace(texts, "T", " ").astype(object)
    dates[np.isnan(days)] = None
    return dates.tolist()


@lru_cache(maxsize=1024)
def _period(text: str) -> str:
    """A date or time of the condition in that form, as far as it goes; empty if it is none."""
    stamps = read_stamps([text])
    days = {float(own[0]) for own in likely_readings(stamps.days)}
    has_date, has_time = stamps.is_dated[0], np.isfinite(stamps.seconds[0])
    if stamps.is_unread[0] or not (has_time or has_date) or (has_date and len(days) > 1):
        return ""
    whole = _iso(np.array([days.pop() if has_date else _NO_DAY]), stamps.seconds, True)[0] or ""
    span = stamps.more_days[0]
    return whole[: 19 if has_time else 4 if span > 31 else 7 if span else 10]
