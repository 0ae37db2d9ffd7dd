"""One clock for all tables of a history, and the faults that their times show together."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.history.series import SeriesTable
from hanford_pickle.inputs.origin import as_toml
from hanford_pickle.inputs.tables.clock import read_stamps
from hanford_pickle.inputs.tables.units import DAY
from hanford_pickle.inputs.validation import plain
from hanford_pickle.site.transient.calendar import Calendar

# Neighbouring units of time differ by a factor of 12 or more. Fewer times may be mere steps.
_CLASH, _FEWEST_TIMES = 10.0, 12


def refuse_mixed_times(tables: Sequence[SeriesTable]) -> None:
    dated = [one for one in tables if one.first.has_dates]
    if dated and (elapsed := [one for one in tables if not one.first.has_dates]):
        raise InputError(
            elapsed[0].sheet.source,
            f'"{elapsed[0].first.header}" holds elapsed times, and {dated[0].sheet.source} dates, '
            "so their units of time clash",
            "Give all tables of the history dates, or all of them elapsed times",
        )


def calendar_of(tables: Sequence[SeriesTable]) -> Calendar | None:
    """Its origin is the first date in any table."""
    if not tables or (first_day := tables[0].first.first_day) is None:
        return None
    return Calendar(str(np.datetime64(int(first_day), "D")), tables[0].day)


def refuse_clashing_units(tables: Sequence[SeriesTable]) -> None:
    """Series of one site cover about the same years, so far other numbers are in another unit."""
    ends = []
    for one in (one for one in tables if one.first.stamps is None):
        if len(times := np.unique(one.times_read)) >= _FEWEST_TIMES and times[-1] > 0:
            ends.append((times[-1], one))
    ends.sort(key=lambda pair: pair[0])
    for (short, one), (long, other) in ((a, b) for a in ends for b in reversed(ends)):
        if long > _CLASH * short and not (one.states_unit and other.states_unit):
            raise InputError(
                (other if one.states_unit else one).sheet.source,
                f"the times of {one.sheet.source} end at {short:.6g}, and those of "
                f"{other.sheet.source} at {long:.6g}, so their units of time seem to clash",
                'State the unit in both headers, as in "time (days)"; time_scale = 1 confirms them',
            )


def as_times(given: Any, calendar: Calendar | None, place: str) -> Floats:
    """Times that are given as numbers, or as dates if the tables have those."""
    items = given if isinstance(given, list | tuple | np.ndarray) else [given]
    return np.array([_as_time(plain(item), calendar, place) for item in items], dtype=float)


def _as_time(item: Any, calendar: Calendar | None, place: str) -> float:
    with suppress(ValueError):  # A command gives its numbers as text.
        item = float(item) if isinstance(item, str) else item
    if isinstance(item, int | float) and not isinstance(item, bool) and np.isfinite(item):
        return item
    stamps = read_stamps([str(item) if isinstance(item, str | date) else "none"])
    if len(days := np.unique([*stamps.days.values()])) > 1 or np.isnan(days[0]):
        remedy = "Give a number in the case's unit of time, or a date like 2024-03-17"
        raise InputError(place, f"{as_toml(item)} is no time", remedy)
    if calendar is None:
        cause = f"{item} is a date, and the tables of the history have none"
        raise InputError(place, cause, "Give a number, as those tables do")
    return float(calendar.times(days[0] + np.nan_to_num(stamps.seconds[0]) / DAY))
