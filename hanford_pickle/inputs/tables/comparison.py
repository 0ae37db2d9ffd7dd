"""What the columns of one comparison in ``where`` are compared as: dates, numbers or text."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.spec import LayerKeys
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
from hanford_pickle.inputs.tables.units import DAY

# The types of SQLite's columns. PERIOD is `compare_periods`.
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
        """Whether the values stand for text, though like 007 or 10-12-14 they may not look so."""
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


def compare_periods(left: str, right: str) -> int:
    """A day is equal to its month and its year, so a range takes in the whole of its last."""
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
