"""Puts the times of several tables on one clock."""

from collections.abc import Sequence

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.clock import EXAMPLE, Stamps, likely_readings, read_stamps
from hanford_pickle.inputs.tables.time_zones import HOUR
from hanford_pickle.inputs.tables.times import Times, read_as_dates
from hanford_pickle.inputs.tables.units import DAY

_LOGGED_GAP = 18 * HOUR  # Only readings with no longer gap than this are taken for a logger's.
_SPRING_MONTHS = (3, 4, 9, 10)  # When summer time begins, in the north and in the south.
_SUNDAY = 3  # Days after 1 January 1970.
Column = tuple[Times, Stamps]


def common_seconds(tables: Sequence[Times], over_years: bool = False) -> dict[Times, Floats]:
    """The seconds of each column that is not of plain numbers; with dates, since one midnight.

    Args:
        over_years: Whether an hour of summer time does no harm, and a bare date needs no zone.
    """
    _find_serial_dates(tables)
    spelled = [(times, times.stamps) for times in tables if times.stamps is not None]
    dated = [(times, stamps) for times, stamps in spelled if times.has_dates]
    counted = [t.day_numbers.min() for t, _ in spelled if t.day_numbers is not None]
    seconds = dict(zip((times for times, _ in dated), _with_dates(dated), strict=True))
    for times, stamps in spelled:
        days = 0 if times.day_numbers is None else times.day_numbers - min(counted)
        seconds.setdefault(times, stamps.seconds + DAY * days)
    _allow_for_zones([one for one in spelled if not one[0].is_elapsed], seconds, over_years)
    return seconds


def days_passed(seconds: Floats, series: Ints, starts: Floats) -> Floats:
    """How many midnights lie before each time of day; NaN where the rows do not show it.

    Args:
        series: Rows with the same number are in the order of their times.
        starts: For each row, the time of day at which its test began.
    """
    order = np.argsort(series, kind="stable")
    seconds, lead = seconds[order], (seconds - starts)[order]
    is_first = np.diff(series[order], prepend=-1) != 0
    first = np.maximum.accumulate(np.where(is_first, np.arange(len(order)), 0))
    steps = np.where(is_first, 0, np.diff(seconds, prepend=0))
    days = np.cumsum(steps < 0, dtype=float)
    days -= days[first]
    # A longer pause than the work so far is more likely a row out of order, or a missing PM.
    so_far = np.roll(seconds + DAY * days - seconds[first], 1)
    days[(steps < 0) & (DAY + steps > np.maximum(so_far, DAY / 2))] = np.nan
    # A well may first be read after midnight, or at rest just before it.
    if (np.abs(lead[is_first]) < DAY / 2).any() or (lead[is_first] > 0).all():
        days += (lead[first] < -DAY / 2) - 1.0 * (lead[first] > DAY - HOUR)
    return days[np.argsort(order)]


def _find_serial_dates(tables: Sequence[Times]) -> None:
    """Plain numbers are dates if, read so, they all lie within a year of the other dates."""
    stamps = [times.stamps for times in tables if times.stamps and times.has_dates]
    known = [
        f(days) for one in stamps for days in one.days.values() for f in (np.nanmin, np.nanmax)
    ]
    for times in (times for times in tables if known and not times.stamps and not times.unit):
        values = times.sheet.rough_numbers(times.columns[0], times.request.spec.decimal)
        ends = read_stamps([np.fmin.reduce(values), np.fmax.reduce(values)])
        days = ends.days["ymd"]
        if ((days > min(known) - 366) & (days < max(known) + 366) & (ends.more_days == 0)).all():
            read_as_dates(times)


def _with_dates(dated: list[Column]) -> list[Floats]:
    """All tables share one order of day, month and year, as far as their own dates allow."""
    if not dated:
        return []
    allowed = [set(stamps.days) for _, stamps in dated if set(stamps.days) != {"ymd"}]
    orders = (set.intersection(*allowed) or set.union(*allowed)) if allowed else {"ymd"}
    readings = likely_readings(
        {
            order: np.concatenate([_seconds(*one, order) for one in dated])
            for order in sorted(orders)
        }
    )
    first_days = [np.fmin.reduce(one) // DAY for one in readings]
    readings = [one - DAY * day for one, day in zip(readings, first_days, strict=True)]
    best = 0
    if _differ(readings):
        # A logger that runs past midnight shows which field is the day.
        gaps = [np.diff(np.sort(one[np.isfinite(one)])).max(initial=0) for one in readings]
        best = int(np.argmin(gaps))
        logged = [one for one, gap in zip(readings, gaps, strict=True) if gap < _LOGGED_GAP]
        if not logged or _differ(logged):
            _refuse_open_order(*next(one for one in dated if _differ([*one[1].days.values()])))
    for times, _ in dated:
        times.first_day = float(first_days[best])
    return np.split(readings[best], np.cumsum([len(stamps.seconds) for _, stamps in dated])[:-1])


def _refuse_open_order(times: Times, stamps: Stamps) -> None:
    first, *others = stamps.days.values()
    times.refuse(
        np.any([(first != other) & stamps.is_dated for other in others], axis=0),
        f"may have the day or the {'month' if 'mdy' in stamps.days else 'year'} first",
        "Write dates like 2024-03-17, or say whether the day comes before the month, as in "
        + times.request.example("day_first", "true"),
    )


def _differ(readings: list[Floats]) -> bool:
    return any(not np.array_equal(readings[0], one, equal_nan=True) for one in readings[1:])


def _seconds(times: Times, stamps: Stamps, order: str) -> Floats:
    """Since 1970. A row with no date has that of the row above, as on a field sheet."""
    days, has_time = stamps.days.get(order, next(iter(stamps.days.values()))), stamps.seconds >= 0
    if (is_bare := has_time & np.isnan(days)).any():
        days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
        runs_back = stamps.seconds < np.fmax(np.roll(stamps.seconds, 1), 0)
        cause = "has no date, and others have one"
        times.refuse(is_bare & (np.isnan(days) | runs_back), cause, EXAMPLE)
    # A date alone is its midnight, unless the column of times beside it has a gap.
    return DAY * days + (stamps.seconds if times.is_joined else np.nan_to_num(stamps.seconds))


def _allow_for_zones(columns: list[Column], seconds: dict[Times, Floats], over_years: bool) -> None:
    """Bring all times to one zone. Those that name none are on the clock of the nearest that do."""
    unknown = sorted(set().union(*(stamps.unknown_zones for _, stamps in columns)))
    has_zone = [np.isfinite(stamps.offsets + seconds[times]) for times, stamps in columns]
    zoned = [(one, rows) for one, rows in zip(columns, has_zone, strict=True) if rows.any()]
    if unknown and (zoned or unknown[1:]):
        times = next(times for times, stamps in columns if stamps.unknown_zones)
        raise InputError(
            times.sheet.source,
            f"the time zone {listing(unknown, quote=True)} is unknown, or the name of several",
            f"Write it like UTC-6, or give {_zone_key(times)}",
        )
    for times, stamps in columns:
        if times.has_dates and not over_years:
            _check_summer_time(times, stamps, seconds[times])
    if not zoned:
        return
    clock = np.concatenate([seconds[times][rows] for (times, _), rows in zoned])
    offsets = np.concatenate([stamps.offsets[rows] for (_, stamps), rows in zoned])
    order = np.argsort(clock, kind="stable")
    fixed = {one[0] for (_, own), rows in zoned if len(one := np.unique(own.offsets[rows])) == 1}
    for (times, stamps), rows in zip(columns, has_zone, strict=True):
        own = seconds[times]
        is_zoned = any(other.sheet is times.sheet for (other, _), _ in zoned)
        # Loggers keep UTC where notebooks do not, so only a common beginning shows one clock.
        first = min(np.fmin.reduce(seconds[t]) for t, _ in columns if t.sheet is times.sheet)
        is_apart = not offsets.any() and abs(first - clock.min()) >= HOUR / 2
        is_zoned |= over_years and not (stamps.seconds > 0).any()
        if not is_zoned and (is_apart or len(fixed) > 1):
            raise InputError(
                times.sheet.source,
                f"its times name no time zone, and those of {zoned[0][0][0].sheet.source} "
                + ("are UTC" if is_apart else "are in another than a third table's"),
                f"Give its zone, as in {_zone_key(times)}",
            )
        ahead = stamps.offsets
        if not rows.all():
            after = np.searchsorted(clock[order], own).clip(max=len(order) - 1)
            ahead = np.where(rows, ahead, offsets[order[after]])
        stamps.offsets = ahead
    for times, stamps in columns:
        seconds[times] = seconds[times] - (stamps.offsets - offsets[0])


def _check_summer_time(times: Times, stamps: Stamps, seconds: Floats) -> None:
    """Clocks change by an hour, early on a Sunday.

    In autumn the times run back. In spring a logger's even steps have one that is an hour longer.
    """
    steps, days = np.diff(seconds, prepend=np.nan), next(iter(stamps.days.values()))
    before, after = np.roll(steps, 1), np.roll(steps, -1)
    is_back = (steps < 0) & (steps >= -HOUR) & (before >= 0)
    is_ahead = (before > 0) & (np.abs(steps - HOUR - before) + np.abs(after - before) < 1)
    rows = np.flatnonzero((is_back | is_ahead) & np.isnan(stamps.offsets) & (days % 7 == _SUNDAY))
    months = days[rows].astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
    is_change = np.zeros(len(steps), dtype=bool)
    is_change[rows] = is_back[rows] | np.isin(months, _SPRING_MONTHS)
    times.refuse(
        is_change & (stamps.seconds >= HOUR) & (stamps.seconds <= 4 * HOUR),
        "jumps by an hour, as when summer time ends or begins, and names no time zone",
        f"Give the zone, as in {_zone_key(times)}",
    )


def _zone_key(times: Times) -> str:
    return times.request.example("time_zone", '"America/Chicago"') + ' or "UTC" or "UTC+1"'
