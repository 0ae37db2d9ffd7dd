"""Dates and clock times as loggers and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from time import gmtime, strftime
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.tables.numbers import is_blank
from hanford_pickle.inputs.tables.units import DAY

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(z|utc|gmt)|(?:utc|gmt)?([+-]\d\d?):?(\d\d)?)?"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ])\.? ?(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})\.?")
_DAYS = re.compile(r"(\d+) days?")
_EXAMPLE = "Write it like 2024-03-17 14:05:30"


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of clock times, before it is known whether the day or the month comes first.

    Attributes:
        dates: Each distinct date as it was written, with the place of its first use.
        date: Which of them each row has.
        seconds: Since that day began; NaN in an empty cell.
        zone: The seconds by which each row's clock is ahead of UTC; NaN where it does not say.
    """

    dates: dict[str, str]
    date: Ints
    seconds: Floats
    zone: Floats

    @property
    def has_dates(self) -> bool:
        return any(map(_DATE.fullmatch, self.dates))


def looks_like_clock(cells: Sequence[Any]) -> bool:
    """Whether most of a column's first entries are dates or times of day."""
    filled = [cell for cell in cells[:1000] if not is_blank(cell)][:50]
    texts = [cell.strip().casefold() for cell in filled if isinstance(cell, str)]
    return 2 * sum(bool(_TIME.search(text) or _DATE.fullmatch(text)) for text in texts) > len(
        filled
    )


def read_stamps(cells: Sequence[Any], place: Callable[[int], str]) -> Stamps:
    """Each distinct date and time of day is parsed once, so a logger's file is soon read."""
    dates: dict[str, int] = {}
    times: dict[str, int] = {}
    found: list[int] = []
    for cell in cells:
        text = cell if isinstance(cell, str) else "" if cell is None else f"{cell:g}"
        colon = text.find(":")
        cut = max(text.rfind(" ", 0, colon), text.rfind("T", 0, colon)) + 1 if colon > 0 else None
        day, time = (text, "") if cut is None else (text[:cut], text[cut:])
        found += dates.setdefault(day, len(dates)), times.setdefault(time, len(times))
    date_of, time_of = np.array(found, dtype=np.int64).reshape(-1, 2).T
    clock = np.array([_time_of_day(time) for time in times]).reshape(-1, 2)[time_of]
    tidy = ["" if is_blank(day) else day.strip(" ,T'").casefold() for day in dates]
    is_known = np.array([not day or bool(_DATE.fullmatch(day) or _DAYS.match(day)) for day in tidy])
    is_empty = np.array([not day for day in tidy])[date_of] & (time_of == times.get("", -1))
    if (wrong := ~is_known[date_of] | np.isnan(clock[:, 0])).any():
        row = int(wrong.argmax())
        raise InputError(place(row), f'"{str(cells[row])[:60]}" is no date or time', _EXAMPLE)
    first_rows = np.unique(date_of, return_index=True)[1]
    places = {day: place(row) for day, row in zip(tidy[::-1], first_rows[::-1], strict=True)}
    number = {day: count for count, day in enumerate(places)}
    date_of = np.array([number[day] for day in tidy])[date_of]
    return Stamps(places, date_of, np.where(is_empty, np.nan, clock[:, 0]), clock[:, 1])


def _time_of_day(text: str) -> tuple[float, float]:
    """The seconds since midnight, and those of the time zone."""
    if not (found := _TIME.fullmatch(text.strip(" '").casefold())):
        return np.nan if text else 0.0, np.nan
    hours, minutes, seconds, half, utc, zone, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    ahead = 0.0 if utc else np.nan
    if zone:
        ahead = 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0"))
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", ".")), ahead


@dataclass
class Calendar:
    """All columns of clock times in a case, which are written in one way.

    Attributes:
        day_first: Whether 03/04/2024 is in April, where the case says.
        remedy: What to do if neither the case nor the dates say.
    """

    day_first: bool | None = None
    columns: list[Stamps] = field(default_factory=list)
    remedy: str = "Write day_first = true or false under [transient]"
    _first_day: float = 0.0

    def seconds(self, stamps: Stamps) -> Floats:
        """Since one moment, which is the same for all columns that have dates."""
        days = np.array([self._day(*written) for written in stamps.dates.items()])
        if stamps.has_dates:
            if (undated := np.isfinite(stamps.seconds) & (days[stamps.date] == 0)).any():
                place = list(stamps.dates.values())[stamps.date[undated.argmax()]]
                raise InputError(place, "this time has no date, and others have one", _EXAMPLE)
            # Small numbers keep the digits of the differences between them.
            self._first_day = self._first_day or days.max()
            days -= self._first_day
        # Times that state no zone are taken to be in the first one that any time states.
        zones = np.concatenate([column.zone for column in self.columns])
        usual = zones[np.isfinite(zones).argmax()]
        return days[stamps.date] * DAY + stamps.seconds - np.nan_to_num(stamps.zone - usual)

    def in_iso_form(self, stamps: Stamps, with_times: bool) -> list[str]:
        """Like 2024-03-17 14:05:30, which sorts as time does. A row with no date is empty."""
        days = [int(self._day(*written)) for written in stamps.dates.items()]
        texts = [date.fromordinal(day).isoformat() if day else "" for day in days]
        return [
            f"{day} {strftime('%H:%M:%S', gmtime(seconds))}" if day and with_times else day
            for day, seconds in zip((texts[k] for k in stamps.date), stamps.seconds, strict=True)
        ]

    def _day(self, text: str, place: str) -> float:
        if not (found := _DATE.fullmatch(text)):
            return float(days[1]) if (days := _DAYS.match(text)) else 0.0
        first, _, second, last = found.groups()
        if len(first) == 4 and first.isdigit():
            year, month, day = first, second, last
        elif second.isalpha() or (first.isdigit() and self._is_day_first(text, place)):
            day, month, year = first, second, last
        else:
            month, day, year = first, second, last
        try:
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            moment = date(int(year) + 2000 * (len(year) < 3), number, int(day))
        except ValueError:
            raise InputError(place, f'there is no such date as "{text}"', _EXAMPLE) from None
        return float(moment.toordinal())

    def _is_day_first(self, text: str, place: str) -> bool:
        if self.day_first is None:
            dates = {day for column in self.columns for day in column.dates}
            found = [one for day in dates if (one := _DATE.fullmatch(day))]
            numeric = [one for one in found if len(one[1]) < 3 and one[3].isdigit()]
            if any(int(one[3]) > 12 for one in numeric):
                self.day_first = False
            elif any(int(one[1]) > 12 or one[2] == "." for one in numeric) or len(found) == 1:
                self.day_first = True
            else:
                cause = f'"{text}" may have the day or the month first'
                raise InputError(place, cause, self.remedy)
        return self.day_first
