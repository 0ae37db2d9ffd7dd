"""Picks the rows of a table, or the features of a layer, by a condition in SQL.

SQLite would compare a date or a number as text without a word. So each comparison in ``where`` gets
its own copy of the columns that it names: as dates, numbers or text, whichever its values call for.
"""

import re
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer, read_layer
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.origin import Origin, counted, example_line, listing
from hanford_pickle.inputs.tables.clock import (
    DATE_WORDS,
    EXAMPLE,
    likely_readings,
    looks_like_clock,
    numbered,
    read_stamps,
)
from hanford_pickle.inputs.tables.headers import says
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
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ISO_PATTERN = re.compile(r"(?:\d{4}|_{4}|%)-.*|\d{2,4}[_%]+")
_NO_DAY = -719162.0  # 1 January of the year 1, which stands before times that have no date.
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?: \d\d:\d\d:\d\d)?")
_TRUTH = {"true": 1.0, "false": 0.0}
# A case file is data, so its condition may look at the table and do nothing else.
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
_STEPS_A_ROW = 10_000  # Of SQLite's machine. A plain condition takes a few dozen.
_DATES, _NUMBERS, _TEXT = "TEXT COLLATE PERIOD", "NUMERIC COLLATE NOCASE", "TEXT COLLATE NOCASE"


def select_rows(sheet: Sheet, where: str, decimal: Any, place: str) -> Sheet:
    name, _, key = place.removesuffix(".where").rpartition(", key ")
    spec = TableSpec(file=sheet.source, where=where, decimal=decimal)
    return pick_rows(sheet, spec, key, Origin(name))


def pick_rows(sheet: Sheet, spec: TableSpec, key: str, origin: Origin) -> Sheet:
    """The sheet with the rows that ``where`` and ``hidden`` keep."""
    if not sheet.columns or not (spec.where or sheet.hidden_lines):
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


@dataclass
class _Copy:
    """A column as one comparison sees it.

    Attributes:
        column: Its number in the sheet.
        readings: The value of each distinct cell. Dates have one such list for each order of day
            and month that they allow, and in it for each day that a vague date may be tried as.
        lacking: The distinct cells that are words where a date or a number belongs.
    """

    column: int
    kind: str
    readings: list[list[Sequence[Any]]]
    lacking: Collection[str] = ()


class _Condition:
    def __init__(self, sheet: Sheet, keys: LayerKeys, key: str, origin: Origin) -> None:
        self._sheet, self._keys, self._key, self._origin = sheet, keys, key, origin
        self._where, self._place = keys.where or "", origin.at(f"{key}.where")
        self._distinct: dict[int, tuple[list[Any], np.ndarray]] = {}
        self._copies: list[_Copy] = []

    def rows(self) -> Mask:
        """Which rows meet it."""
        sheet, where = self._sheet, self._where
        if re.search(r"\d{4}-\d\d?\b|\d/\d\d?/\d", re.sub(r"'[^']*'|\"[^\"]*\"", "", where)):
            cause = f"where has a date without quotes, which would be arithmetic: {where}"
            raise InputError(self._place, cause, f"Write it like {_EXAMPLES}")
        sql = "".join(map(self._translated, _comparisons(where)))
        tries = max((len(copy.readings[0]) for copy in self._copies), default=1)
        outcomes = np.array(
            [
                [self._run(sql, orders, number) for number in range(tries)]
                for orders in product(*(range(n) for n in self._order_counts().values()))
            ]
        )
        if (differs := (outcomes != outcomes[0]).any(axis=(0, 1))).any():
            row, column = int(differs.argmax()), next(iter(self._order_counts()))
            raise InputError(
                sheet.place(row),
                f'the date "{as_text(sheet.columns[column][row])}" may have the day or the month '
                "first, or a short year",
                "Write dates like 2019-03-04, or say whether the day comes before the month, as in "
                + example_line(self._key, self._keys, "day_first", "true"),
            )
        kept = outcomes[0].all(axis=0)
        self._tell_of_left_out(kept, outcomes[0].any(axis=0))
        if not kept.any():
            held = (
                f"{sheet.label(column)} has {listing(sorted(set(map(as_text, cells)) - {''}), 6)}"
                for column, (cells, _) in self._distinct.items()
            )
            what = "feature" if sheet.line_word == "feature" else "row"
            cause = f"no {what} of {sheet.source} has {where}"
            raise InputError(self._place, cause, "; ".join(["Check it", *held]))
        return kept

    def _order_counts(self) -> dict[int, int]:
        return {copy.column: len(copy.readings) for copy in self._copies if copy.readings[1:]}

    def _tell_of_left_out(self, kept: Mask, is_possible: Mask) -> None:
        is_open = is_possible.copy()
        for copy in (copy for copy in self._copies if copy.lacking):
            cells, which = self._distinct[copy.column]
            is_open |= np.array([cell in copy.lacking for cell in cells])[which]
        if lines := np.asarray(self._sheet.lines)[is_open & ~kept].tolist():
            self._origin.warn(
                self._sheet.source,
                f"{counted(len(lines), 'row')} left out, with no number or date exact enough to "
                f"tell whether {self._where} ({self._sheet.line_word} {listing(lines)})",
            )

    def _translated(self, tokens: list[str]) -> str:
        """One comparison, with a copy in the place of each column that it names."""
        headers = [header.casefold() for header in self._sheet.headers]
        words = [token.upper() for token in tokens]
        values = [token for token in tokens if token[0] == "'" or _NUMBER.fullmatch(token)]
        values += ["1"] * bool({"TRUE", "FALSE"} & set(words))
        for at, token in enumerate(tokens):
            following, name = "".join(tokens[at + 1 :]).lstrip(), _unquoted(token).casefold()
            if words[at] in ("DATE", "TIMESTAMP") and following[:1] == "'":
                tokens[at] = ""  # As in DATE '2019-07-01', which GIS programs write.
            elif token not in values and name in headers and name and following[:1] != "(":
                tokens[at] = f" _copy{len(self._copies)} "
                self._copies.append(self._copy(headers.index(name), words, values))
            elif token[0] == '"':  # SQLite would take a mistyped header for text.
                tokens[at] = "`{}`".format(_unquoted(token).replace("`", "``"))
            elif words[at] == "ILIKE":
                tokens[at] = "LIKE"
        # These functions give text, and in SQLite any text is greater than any number.
        return re.sub(
            r"(?i)\b(?:strftime|substr|substring)\([^()]*\)(?=[\s<>=!(]*(?:(?:not|between|in)[\s(]+)*\d)",
            r"CAST(\g<0> AS NUMERIC)",
            "".join(tokens),
        )

    def _copy(self, column: int, words: list[str], values: list[str]) -> _Copy:
        sheet = self._sheet
        if column not in self._distinct:
            written, which = numbered(list(sheet.columns[column]))
            self._distinct[column] = [*map(as_text, written)], which
        cells = self._distinct[column][0]
        decimal = getattr(self._keys, "decimal", None)
        numbers = replace(sheet, columns=[cells]).rough_numbers(0, decimal)
        for row in np.flatnonzero(np.isnan(numbers)):
            numbers[row] = _TRUTH.get(cells[row].casefold(), np.nan)
        is_word = np.isnan(numbers) & ~np.array([is_blank(cell) for cell in cells])
        texts = [_unquoted(value) for value in values]
        is_ordered = bool({"<", ">", "BETWEEN"} & set(words))
        is_pattern = bool({"LIKE", "ILIKE", "GLOB"} & set(words))
        is_spelled = looks_like_clock(cells)
        has_dates = is_spelled or (
            says(sheet.header(column), DATE_WORDS) and read_stamps(cells[:50]).is_dated.any()
        )
        as_written = _Copy(column, _TEXT, [[[cell or None for cell in cells]]])
        if is_pattern:
            is_iso = any(_ISO_PATTERN.fullmatch(text) for text in texts)
            is_dated = is_iso and has_dates and read_stamps(cells[:50]).is_dated.any()
            return self._dates(column, [], is_pattern=True) if is_dated else as_written
        if {"SUBSTR", "SUBSTRING", "LENGTH"} & set(words) and not is_spelled:
            return as_written
        # A name may look like a number or a date, as 007 and 10-12-14 do.
        is_name = all(value[0] == "'" and value[1:-1] in cells for value in values)
        is_iso = all(re.match(r"\d{4}-", text) for text in texts)
        if values and is_name and not is_ordered and not (is_iso and has_dates):
            return as_written
        wants_dates = any(looks_like_clock([text]) for text in texts)
        wants_dates &= is_ordered or not is_word.any()
        wants_words = any(not re.search(r"\d", text) for text in texts if text[:1] != "%")
        if wants_dates or (has_dates and (is_ordered or (values and not wants_words))):
            is_direct = not {"STRFTIME", "JULIANDAY", "SUBSTR", "SUBSTRING"} & set(words)
            return self._dates(column, texts if is_direct else [])
        numbers[marks_no_data(numbers, None) & is_ordered] = np.nan
        known = [None if number != number else number for number in numbers.tolist()]
        wants_numbers = any(_NUMBER.fullmatch(text) for text in texts)
        if is_ordered and (wants_numbers or 2 * is_word.sum() < len(cells)):
            self._check_values([t for t in texts if not _NUMBER.fullmatch(t)], column, "number")
            lacking = self._words(column, is_word, "number", "Correct it")
            return _Copy(column, _NUMBERS, [[known]], lacking)
        if wants_words or (is_word.any() and all(value[0] == "'" for value in values) and values):
            return as_written
        mixed = [
            cell if word else one for cell, word, one in zip(cells, is_word, known, strict=True)
        ]
        return _Copy(column, _NUMBERS, [[mixed]])

    def _dates(self, column: int, values: list[str], is_pattern: bool = False) -> _Copy:
        cells = self._distinct[column][0]
        stamps = read_stamps(cells, self._keys.day_first)
        has_dates = stamps.is_dated.any()
        lacking = self._words(column, stamps.is_unread, "date or time", EXAMPLE)
        periods = [_period(value) for value in values]
        odd = [
            v for v, p in zip(values, periods, strict=True) if not p or (p[0] != "0") != has_dates
        ]
        self._check_values(odd, column, "date" if has_dates else "time of day")
        # A date that names only its month is tried at its ends, and at each date of the condition.
        limits = [-np.inf]
        if stamps.more_days.any():
            named = [_period(_unquoted(token)) for token in _TOKEN.findall(self._where)]
            limits += [np.inf, *(np.datetime64(p[:10], "D").astype(float) for p in named if p)]
        shows_clock = not is_pattern or ":" in self._where
        readings = []
        for days in likely_readings(stamps.days):
            days = days if has_dates else _NO_DAY + 0 * stamps.seconds
            tried = [np.clip(limit, days, days + stamps.more_days) for limit in limits]
            readings.append([_iso(one, stamps.seconds, shows_clock) for one in tried])
        return _Copy(column, _DATES, readings, lacking)

    def _words(self, column: int, is_unread: Mask, kind: str, remedy: str) -> set[str]:
        """A word such as "unknown" is no data. A cell with digits was meant as a value."""
        cells, which = self._distinct[column]
        unread = {cells[number]: number for number in np.flatnonzero(is_unread)}
        has_none = len(unread) == sum(not is_blank(cell) for cell in cells)
        for cell, number in unread.items():
            if has_none or re.search(r"\d", cell):
                raise InputError(
                    self._sheet.place(int((which == number).argmax())),
                    f'where needs a {kind} in {self._sheet.label(column)}, and finds "{cell[:60]}"',
                    remedy,
                )
        return set(unread)

    def _check_values(self, odd: list[str], column: int, kind: str) -> None:
        if odd:
            raise InputError(
                self._place,
                f"where needs a plain {kind} for {self._sheet.label(column)}, and has '{odd[0]}'",
                "Write a date like '2019-07-01', a time like '14:05', and a number like 1.5",
            )

    def _run(self, sql: str, orders: tuple[int, ...], tried: int) -> Mask:
        order = dict(zip(self._order_counts(), orders, strict=True))
        # Rows that are alike in the named columns are asked about once.
        alike = np.zeros(len(self._sheet.lines), dtype=np.int64)
        for cells, which in self._distinct.values():
            alike = np.unique(alike * len(cells) + which, return_inverse=True)[1]
        rows, columns = np.unique(alike, return_index=True)[1], []
        for copy in self._copies:
            tries = copy.readings[order.get(copy.column, 0) % len(copy.readings)]
            values = np.array(tries[tried % len(tries)], dtype=object)
            columns.append(values[self._distinct[copy.column][1][rows]])
        try:
            found = _ask(sql, [copy.kind for copy in self._copies], columns, len(rows))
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


def _iso(days: Floats, seconds: Floats, shows_clock: bool) -> list[str | None]:
    """Like 2024-03-17 14:05:30, which sorts as time does."""
    moments = np.nan_to_num(DAY * days + np.nan_to_num(seconds)).astype(np.int64).astype("M8[s]")
    texts = np.strings.replace(
        np.datetime_as_string(moments, "s" if shows_clock else "D"), "T", " "
    )
    return np.where(np.isnan(days), None, texts.astype(object)).tolist()  # type: ignore[call-overload]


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


def _compare_periods(left: str, right: str) -> int:
    """A day is equal to its month and its year, so a range takes in the whole of its last."""
    left, right = (text if _ISO.fullmatch(text) else _period(text) for text in (left, right))
    left, right = left[: len(right)], right[: len(left)]
    return (left > right) - (left < right)


def _ask(sql: str, kinds: list[str], columns: list[Any], count: int) -> list[int]:
    declared = ["_row", *(f"_copy{number} {kind}" for number, kind in enumerate(kinds))]
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_collation("PERIOD", _compare_periods)
        database.execute(f"CREATE TABLE sheet ({', '.join(declared)})")
        rows = zip(range(count), *columns, strict=True)
        database.executemany(f"INSERT INTO sheet VALUES ({', '.join('?' * len(declared))})", rows)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 100_000)
        database.set_progress_handler(lambda: 1, min(_STEPS_A_ROW * (count + 1), 2**31 - 1))
        database.set_authorizer(
            lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY
        )
        return [row for (row,) in database.execute(f"SELECT _row FROM sheet WHERE ({sql})")]
