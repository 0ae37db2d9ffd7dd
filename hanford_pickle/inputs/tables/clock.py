"""Dates and clock times as people, loggers and spreadsheets spell them.

Cells that differ only in their digits have one *form*, such as ``00/00/0000 00:00``. Each form is
parsed once, and NumPy then takes the digits of all its cells, so millions of rows are soon read.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.inputs.tables.numbers import is_blank
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.tables.time_zones import HOUR, ZONE_NAME, fixed_offset
from hanford_pickle.inputs.tables.units import DAY

DATE_WORDS = "dates?|dt|datetime|timestamp|epoch|unix|yyyymmdd"  # Over these, numbers are dates.
EXAMPLE = "Write it like 2024-03-17 14:05:30"
_EXCEL_1970 = 25569  # The serial number of 1 January 1970.
_YEARS = (1800, 2200)
_MONTHS = (
    *("jan|ene", "feb|fev", "mar|mrz|mrt", "apr|avr|abr", "may|mai|mei", "jun|juin", "jul|juil"),
    *("aug|aou|ago", "sep", "oct|okt", "nov", "dec|dez|dic"),
)
_NAME, _SHORT_OR_LONG = rf"(?P<name>(?:{'|'.join(_MONTHS)})[a-z]{{0,6}})\.?", "0000|00"
_DATES = (
    r"(?P<year>0000)[-/. ]+(?P<month>00?)(?:[-/. ]+(?P<day>00?))?",
    rf"(?P<year>0000)[-/. ]*{_NAME}(?:[-/. ]*(?P<day>00?))?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<first>00?)(?:[-/ ]|(?P<dot>\. ?))(?P<second>00?)[-/. ]+(?P<year>{_SHORT_OR_LONG})\.?",
    rf"(?P<first>00?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*(?P<year>{_SHORT_OR_LONG})",
    rf"{_NAME}[-/ ]*(?P<day>00?)(?:st|nd|rd|th)?[-/., ]+(?P<year>{_SHORT_OR_LONG})",
    rf"{_NAME}[-/, ]*(?P<year>0000|(?<=-)00)",
    r"(?P<month>00?)[-/](?P<year>0000)",
    r"(?P<whole_days>0+) days?",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_CLOCK = (
    r"(?P<hour>0{1,6})[:h](?P<minute>00?)(?::(?P<seconds>00?))?(?:[.,](?P<fraction>0+))?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?(?:h|hrs|uhr))?"
)
_ZONE = (
    r" ?(?:(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>00?):?(?P<zone_minute>00)?(?: [a-z]{3,4})?"
    rf"|\(?(?P<zone>{ZONE_NAME})\)?)?"
)
_SPELLINGS = (
    *(rf"{_WEEKDAY}{day}(?:(?:[, t:_]+| at ){_CLOCK}{_ZONE}|z)?" for day in _DATES),
    rf"(?P<minus>-)?{_CLOCK}{_ZONE}",
    rf"{_DATES[2]}[t _]?(?P<hour>00)(?P<minute>00)(?P<seconds>00)?{_ZONE}",
    r"(?P<year>0000)(?:[.,](?P<of_year>0+))?",
    r"(?P<serial>00000)(?:[.,](?P<of_day>0+))?",
    r"(?P<unix>0{9,10})(?:[.,](?P<fraction>0+))?",
    r"(?P<unix>0{10})(?P<fraction>000)",
)
_ORDER = re.compile(r"(?<![a-z])([dmy])\1*[-/._ ]([dmy])\2*[-/._ ]([dmy])\3*(?![a-z])")
_TO_FORM = bytes.maketrans(b"123456789", b"000000000")
_TO_ASCII = str.maketrans("−–‐", "---")
_LONGEST = 60  # No time is spelled with more letters.


@dataclass(eq=False)
class Stamps:
    """What a column's cells spell.

    Attributes:
        days: Since 1970; NaN where there is no date. There is one array for each order of day,
            month and year that the dates allow, such as "dmy".
        more_days: How many further days a date could be that names only a month or a year.
        seconds: Since that day began; NaN where there is no time.
        offsets: The seconds by which the clock is ahead of UTC; NaN where that is not known.
        unknown_zones: The zones that are named, and whose offset is not known.
        is_unread: The cells that are not blank and spell no time.
        has_two_fields: The times like 12:30, which may also be minutes and seconds.
        is_elapsed: Whether the spelling shows a span of time, or a time of day; None if neither.
    """

    days: dict[str, Floats]
    more_days: Floats
    seconds: Floats
    offsets: Floats
    unknown_zones: set[str]
    is_unread: Mask
    has_two_fields: Mask
    is_elapsed: bool | None

    @property
    def is_dated(self) -> Mask:
        return np.isfinite(next(iter(self.days.values())))


def numbered(cells: Sequence[Hashable]) -> tuple[list[Any], Ints]:
    """The distinct cells in the order of their first use, and which of them each row has."""
    numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
    return list(numbers), np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))


def looks_like_clock(cells: Sequence[Any]) -> bool:
    """Whether most of a column's first entries are dates or times, spelled unlike numbers."""
    first = [as_text(cell) for cell in cells[:1000] if not is_blank(cell)][:50]
    forms = [form.decode() for form in _letters(first).translate(_TO_FORM).split(b"\0")]
    count = sum(bool(_parse(form) and re.search(r"[^0.,]|\..*\.", form)) for form in forms)
    return 2 * count > len(first)


def read_stamps(
    cells: Sequence[Any],
    header: str = "",
    day_first: bool | None = None,
    last_year: int | None = None,
) -> Stamps:
    """Read a column. Numbers are years, Excel's serial dates, Unix times, or like 20240317.

    Args:
        header: It may give the order, as "Date (dd/mm/yy)" does.
        day_first: Whether 03/04/2024 is in April, if the case says.
        last_year: The latest that a year of two digits may be; by default the present one.
    """
    letters = _letters(cells)
    forms, form_of = numbered(letters.translate(_TO_FORM).split(b"\0")[: len(cells)])
    digits, count = np.frombuffer(letters, np.uint8), len(cells)
    widths = np.array([len(form) + 1 for form in forms], dtype=np.int64)[form_of]
    starts = np.cumsum(widths) - widths
    fields: dict[str, Floats] = defaultdict(lambda: np.full(count, np.nan))
    is_unread = np.zeros(count, bool)
    matches = [_parse(form.decode()) for form in forms]
    zones = {zone for found in matches if found and (zone := found.groupdict().get("zone"))}
    by_form = np.split(np.argsort(form_of, kind="stable"), np.cumsum(np.bincount(form_of))[:-1])
    for found, rows in zip(matches, by_form, strict=False):
        if found is None:
            text = as_text(cells[rows[0]])
            is_unread[rows] = not is_blank(text) and text != "NaT"
            continue
        for name, value in _fields(found, digits, starts[rows], zones):
            fields[name][rows] = value
    seconds, is_wrong = _seconds(fields)
    last_year = last_year or date.today().year
    days, more_days, is_impossible = _dates(fields, header, day_first, last_year)
    said = {name for name in ("whole_days", "minus", "half") if name in fields}
    has_two_fields = np.isfinite(fields["hour"]) & np.isnan(fields["seconds"])
    is_elapsed = None
    if said - {"half"} or (has_two_fields & np.isfinite(fields["fraction"])).any():
        is_elapsed = True
    if "half" in said or zones or "sign" in fields:
        is_elapsed = False
    return Stamps(
        days,
        more_days,
        seconds,
        _offsets(fields),
        {zone.upper() for zone in zones if np.isnan(fixed_offset(zone, zones))},
        is_unread | is_wrong | is_impossible,
        has_two_fields & np.isnan(fields["fraction"]),
        is_elapsed,
    )


def _letters(cells: Sequence[Any]) -> bytes:
    """All cells in lower-case ASCII, with a zero byte between each two."""
    try:
        text = "\0".join(cells)
    except TypeError:
        text = "\0".join(map(as_text, cells))
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text).translate(_TO_ASCII)
        text = re.sub("[\u0300-\u036f\u200b-\u200f\ufeff]", "", text)
    return text.encode("ascii", "replace").lower()


@lru_cache(maxsize=4096)
def _parse(form: str) -> re.Match[str] | None:
    if len(form) > _LONGEST or "0" not in form:
        return None
    matches = (re.fullmatch(rf"[\s']*{spelling}[\s']*", form) for spelling in _SPELLINGS)
    return next(filter(None, matches), None)


def _fields(
    found: re.Match[str], digits: np.ndarray, starts: Ints, zones: set[str]
) -> Iterable[tuple[str, Any]]:
    """The value of each field in the cells of one form, which begin at these letters."""
    for name, text in found.groupdict().items():
        if text is None:
            continue
        if name == "name":
            yield "month", next(n for n, one in enumerate(_MONTHS, 1) if re.match(one, text))
        elif name == "zone":
            yield name, fixed_offset(text, zones)
        elif text[0] != "0":
            yield name, -1 if text in "-a" else 1
        else:
            value = np.zeros(len(starts))
            for letter in range(*found.span(name)):
                value = 10 * value + (digits[starts + letter] - ord("0"))
            if name == "of_day":  # The last digit of a serial number is rounded.
                value = np.round(DAY * value / 10 ** len(text), np.clip(len(text) - 6, 0, 3))
            yield name, value / 10 ** len(text) if name in ("fraction", "of_year") else value


def _seconds(fields: dict[str, Floats]) -> tuple[Floats, Mask]:
    """The time of day, and where it is impossible."""

    def part(name: str) -> Any:
        return np.nan_to_num(fields[name]) if name in fields else 0

    hour, minute = fields["hour"], fields["minute"]
    is_wrong = (minute > 59) | (part("seconds") > 60) | ((hour > 24) & (fields["year"] >= 0))
    if "half" in fields:
        is_wrong |= (hour > 12) & (fields["half"] < 0)
        hour = np.where(np.isnan(fields["half"]), hour, hour % 12 + 12 * (fields["half"] > 0))
    seconds = HOUR * hour + 60 * minute + part("seconds")
    if "fraction" in fields:  # Only seconds have decimals, so 01:30.5 is a minute and a half.
        is_short = np.isfinite(fields["fraction"] + hour) & np.isnan(fields["seconds"])
        seconds = np.where(is_short, seconds / 60, seconds)
        is_wrong |= is_short & (fields["year"] >= 0)
    for name in fields.keys() & {"unix", "of_day"}:
        seconds = np.where(np.isnan(fields[name]), seconds, fields[name] % DAY)
    if "whole_days" in fields:
        whole = DAY * fields["whole_days"] + np.nan_to_num(seconds)
        seconds = np.where(np.isnan(whole), seconds, whole)
    # Ten digits from 1900000000 on are more likely a date and an hour than a Unix time.
    is_wrong |= part("unix") >= 1.9e9
    return (seconds + part("fraction")) * (1 + 2 * part("minus")), is_wrong


def _offsets(fields: dict[str, Floats]) -> Floats:
    offsets = fields["zone"]
    if "sign" in fields:
        ahead = HOUR * fields["zone_hour"] + 60 * np.nan_to_num(fields["zone_minute"])
        offsets = np.where(np.isnan(ahead), offsets, fields["sign"] * ahead)
    return np.where(fields["unix"] >= 0, 0.0, offsets) if "unix" in fields else offsets


def _dates(
    fields: dict[str, Floats], header: str, day_first: bool | None, last_year: int
) -> tuple[dict[str, Floats], Floats, Mask]:
    """The days under each possible order, `Stamps.more_days`, and the dates that do not exist."""
    year, month, day = fields["year"], fields["month"], fields["day"]
    orders = {"ymd": (year, month, day)}
    if "first" in fields:
        first, second = fields["first"], fields["second"]
        is_open, is_numeric = np.isfinite(first), np.isfinite(second)
        month, day = np.where(is_numeric, second, month), np.where(is_open, first, day)
        is_short = is_open & (year < 100)
        orders = {
            "dmy": (year, month, day),
            "mdy": (year, np.where(is_numeric, first, month), np.where(is_numeric, second, day)),
            "ymd": (np.where(is_short, first, year), month, np.where(is_short, year, day)),
        }
        if not is_short.any():
            del orders["ymd"]
    days = {order: days_since_1970(*parts, last_year) for order, parts in orders.items()}
    wrong = {order: np.isfinite(year) & np.isnan(own) for order, own in days.items()}
    if len(days) > 1:
        faults = {order: int(own.sum()) for order, own in wrong.items()}
        days = {order: days[order] for order in _possible_orders(faults, fields, header, day_first)}
    more_days = np.zeros(len(year))
    if len(rows := np.flatnonzero(np.isfinite(year) & np.isnan(day))):
        last = np.nan_to_num(month[rows], nan=12)
        after = days_since_1970(year[rows] + last // 12, last % 12 + 1, day[rows], last_year + 1)
        more_days[rows] = np.nan_to_num(after - next(iter(days.values()))[rows] - 1)
    for own in days.values():
        if "of_year" in fields:
            own += np.floor(np.nan_to_num(fields["of_year"]) * (more_days + 1))
        if "serial" in fields:
            np.fmax(own, fields["serial"] - _EXCEL_1970, out=own)
        if "unix" in fields:
            np.fmax(own, fields["unix"] // DAY, out=own)
    more_days[np.isfinite(fields["of_year"])] = 0
    return days, more_days, wrong[next(iter(days))]


def _possible_orders(
    faults: dict[str, int], fields: dict[str, Floats], header: str, day_first: bool | None
) -> list[str]:
    """Those under which all dates exist, or else most."""
    may_be_year_first = faults.get("ymd") == 0
    if day_first is not None:
        return ["dmy" if day_first else "ymd" if faults["mdy"] and may_be_year_first else "mdy"]
    stated = _ORDER.search(header.casefold())
    if stated and faults.get(order := "".join(stated.groups())) == 0:
        return [order]
    orders = ["dmy"] if "dot" in fields and not faults["dmy"] else ["dmy", "mdy"]
    fewest = min(faults[order] for order in orders)
    # One mistyped date must not turn all days into years.
    if may_be_year_first and fewest and (fields["first"] > 31).any():
        return ["ymd"]
    orders = [order for order in orders if faults[order] == fewest]
    return orders + ["ymd"] * (may_be_year_first and not fewest)


def likely_readings(by_order: dict[str, Floats]) -> list[Floats]:
    """A short year seldom comes first. Where it does, the other orders spread days over years."""
    spans = {order: np.fmax.reduce(own) - np.fmin.reduce(own) for order, own in by_order.items()}
    least = min((span for order, span in spans.items() if order != "ymd"), default=np.inf)
    return [
        own for order, own in by_order.items() if order != "ymd" or not 10 * spans[order] >= least
    ]


def days_since_1970(year: Floats, month: Floats, day: Floats, last_year: int) -> Floats:
    """NaN for a date that does not exist. A missing month or day is the first."""
    year = np.where(year < 100, last_year - (last_year - year) % 100, year)
    month, day = np.nan_to_num(month, nan=1), np.nan_to_num(day, nan=1)
    is_valid = (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    firsts = np.arange(f"{_YEARS[0]}", f"{_YEARS[1]}-02", dtype="M8[M]").astype("M8[D]").astype(int)
    months = np.where(is_valid, 12 * (year - _YEARS[0]) + month - 1, 0).astype(np.int64)
    days = firsts[months] + day - 1
    return np.where(is_valid & (days < firsts[months + 1]), days, np.nan)
