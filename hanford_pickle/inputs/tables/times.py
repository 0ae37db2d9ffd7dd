"""A table's times, with all that its headers and its other columns say about them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.tables.clock import (
    DATE_WORDS,
    EXAMPLE,
    Stamps,
    days_since_1970,
    looks_like_clock,
    numbered,
    read_stamps,
)
from hanford_pickle.inputs.tables.columns import Request, choose_columns
from hanford_pickle.inputs.tables.headers import says, unit_of, words
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import Sheet, as_text
from hanford_pickle.inputs.tables.time_zones import HOUR, offsets_at, zone_in_header
from hanford_pickle.inputs.tables.units import DAY, TIME, Unit, parse_unit

LAST_PLANNED_YEAR = 2068  # A schedule may lie ahead, so its short years are read as in POSIX.
_ELAPSED = "elapsed|since|after|duration|stopwatch|et|delta"
_TIME_OF_DAY = "clock|of day|local|am pm"
_MILLISECONDS = "^(?:time |100 )?(?:ms|msecs?|milli ?sec(?:ond)?s?)$"
_ZONES = "tz|tzone|time ?zone|(?:utc|gmt) ?offset|offset (?:from )?(?:utc|gmt)|time datum"
_SAMPLE = 1000  # Rows enough to tell what a column holds.


@dataclass(eq=False)
class Times:
    """One time for each row of a table.

    Attributes:
        columns: Those that it is read from, the main one first.
        stamps: None if the column holds plain numbers, which are elapsed times.
        is_joined: Whether the dates and the times of day have columns of their own.
        borrows_date: Whether the date is that of the row's first time, such as its start.
        day_numbers: Which day of the work each row is on, if the table counts the days.
        first_day: The day from which `common_seconds` counts its dates, in days since 1970.
    """

    request: Request
    sheet: Sheet
    columns: list[int]
    stamps: Stamps | None = None
    is_joined: bool = False
    borrows_date: bool = False
    day_numbers: Floats | None = None
    first_day: float | None = None

    @property
    def header(self) -> str:
        return self.sheet.header(self.columns[0])

    @property
    def has_dates(self) -> bool:
        return self.stamps is not None and bool(self.stamps.is_dated.any())

    @property
    def is_elapsed(self) -> bool:
        """Whether they surely count from the start. Plain 0:30:00 may be either kind."""
        return self.stamps is None or bool(self.stamps.is_elapsed)

    @property
    def unit(self) -> Unit | None:
        """The unit of time in the header, as in "time (min)", "t_min" or "minutes"."""
        last = words(self.header)[-1:] if self.header[1:] else ()
        unit = unit_of(self.header) or parse_unit("".join(last))
        if says(self.header, "ms|msecs?|milliseconds?"):
            return Unit(1e-3, 0, 1)
        return unit if unit and unit.kind == TIME else None

    @property
    def has_hours(self) -> bool:
        """Whether the header says that 1:30 is an hour and a half."""
        return says(self.header, "h{1,2} m{1,2}") or self.unit == Unit(HOUR, 0, 1)

    def read(self, column: int) -> Stamps:
        cells, header = self.sheet.columns[column], self.sheet.header(column)
        stamps = read_stamps(cells, header, self.request.spec.day_first, LAST_PLANNED_YEAR)
        if stamps.is_unread.any():
            Times(self.request, self.sheet, [column]).refuse(
                stamps.is_unread, "is no date or time", EXAMPLE
            )
        return stamps

    def refuse(self, wrong: Mask, cause: str, remedy: str) -> None:
        """Stop at the first wrong row, quoting its time."""
        if wrong.any():
            row = int(wrong.argmax())
            cells = [as_text(self.sheet.columns[c][row]) for c in sorted(self.columns[:2])]
            quoted = " ".join(cells).strip()[:60]
            raise InputError(self.sheet.place(row), f'"{quoted}" {cause}', remedy)


def find_times(sheet: Sheet, request: Request, roles: Sequence[Role]) -> dict[str, Times]:
    """The times of each role that has any. A role after the first may take the first's date."""
    dates = [column for column in range(len(sheet.columns)) if _holds_dates(sheet, column)]
    taken, shared = set(dates), _shared_date(sheet, request, roles, dates)
    found: dict[str, Times] = {}
    for role in roles:
        first = next(iter(found.values()), None)
        date = next((column for column in dates if role.match(sheet.header(column))), None)
        main = None if request.stated(role) is None else _choose(sheet, request, role)
        if main in dates:
            date, main = main, None
        if first and getattr(request.spec, role.key) is False:
            continue
        if not first and date is None:
            date = shared
        if not first and len(_parts(sheet, "year month day")) == 3:
            date, has_date = date if date in dates else None, True
        else:
            has_date = date is not None
        if main is None:
            # The columns of dates are out of sight, or they could be taken for the time itself.
            headers = ["" if c in taken else header for c, header in enumerate(sheet.headers)]
            spec = request.spec.model_copy(update={role.key: None})
            wanted = role.optional() if has_date else role
            main = _choose(replace(sheet, headers=headers), replace(request, spec=spec), wanted)
        if main is None and date in dates and not first:
            main = _unnamed_clock(sheet, roles, taken)
        if main is None and date is not None and date not in dates:
            main, date = date, None
        if main is not None or has_date:
            times = Times(request, sheet, [column for column in (main, date) if column is not None])
            found[role.name] = _read(times, main, date, role, first)
            taken.update(times.columns)
    return found


def read_as_dates(times: Times) -> None:
    """Read a column of numbers as serial dates or the like."""
    times.stamps = times.read(times.columns[0])
    _add_zones(times, times.stamps)


def _choose(sheet: Sheet, request: Request, role: Role) -> int | None:
    return choose_columns(sheet, replace(request, roles=[role])).get(role)


def _holds_dates(sheet: Sheet, column: int) -> bool:
    """Whether a column has dates, and no times of day but midnight."""
    cells = sheet.columns[column][:_SAMPLE]
    is_spelled = looks_like_clock(cells)
    if not (is_spelled or says(sheet.header(column), DATE_WORDS)):
        return False
    stamps = read_stamps(cells)
    is_year = not is_spelled and stamps.more_days.any()
    is_dated = stamps.is_dated.sum() > stamps.is_unread.sum()
    return bool(is_dated and not (stamps.seconds > 0).any() and not is_year)


def _shared_date(
    sheet: Sheet, request: Request, roles: Sequence[Role], dates: list[int]
) -> int | None:
    """The column of dates that belongs to no role in particular."""
    role = Role("date", "date", "(?!)", required=False, is_text=True)
    if request.spec.date is not None:
        return _choose(sheet, request, role)
    free = [c for c in dates if not any(one.match(sheet.header(c)) for one in roles)]
    plain = [c for c in free if says(sheet.header(c), f"^(?:{DATE_WORDS}|day)")]
    if len(plain or free) > 1:
        raise InputError(
            sheet.source,
            f"{' and '.join(map(sheet.label, plain or free))} could each be the date",
            f"Choose one, as in {request.example('date', sheet.label((plain or free)[0]))}",
        )
    named = [c for c, header in enumerate(sheet.headers) if says(header, "^(?:date|day)$")]
    return next(iter(plain or free or named), None)


def _unnamed_clock(sheet: Sheet, roles: Sequence[Role], taken: set[int]) -> int | None:
    """A column of times of day belongs to the date before it, whatever it is called."""
    for column, cells in enumerate(sheet.columns):
        is_free = column not in taken and not any(r.match(sheet.header(column)) for r in roles)
        if is_free and column - 1 in taken and looks_like_clock(cells):
            return None if read_stamps(cells[:_SAMPLE]).is_dated.any() else column
    return None


def _parts(sheet: Sheet, names: str) -> list[int]:
    """The columns with these headers, up to the first that is missing."""
    headers, found = [" ".join(words(header)) for header in sheet.headers], []
    for name in names.split():
        if (column := next((c for c, h in enumerate(headers) if h == name), None)) is None:
            break
        found.append(column)
    return found


def _numbers(times: Times, column: int) -> Floats:
    times.columns += [column] * (column not in times.columns)
    return times.sheet.rough_numbers(column, times.request.spec.decimal)


def _read(
    times: Times, main: int | None, date: int | None, role: Role, first: Times | None
) -> Times:
    sheet = times.sheet
    if date is not None and not read_stamps(sheet.columns[date][:_SAMPLE]).is_dated.any():
        times.columns, date = times.columns[:1], None  # It counts the days, or names them.
    stamps = _read_parts(times) if main is None else _read_main(times, main, date)
    times.columns = times.columns or _parts(sheet, "year month day")
    spare = [column for column in range(len(sheet.columns)) if column not in times.columns]
    fine = [c for c in spare if not first and says(sheet.header(c), _MILLISECONDS)]
    if stamps is None and fine and times.unit:
        seconds = _numbers(times, times.columns[0]) * times.unit.size
        stamps = replace(_of_day(seconds), is_elapsed=True)
    if stamps is None:  # Plain numbers, beside which a date says nothing more.
        return times
    if (after := times.columns[0] + 1) in spare and _holds_halves(sheet.columns[after]):
        halves = np.array([as_text(cell)[:1].casefold() == "p" for cell in sheet.columns[after]])
        stamps.seconds, stamps.is_elapsed = stamps.seconds % (DAY / 2) + halves * DAY / 2, False
        times.columns.append(after)
    times.stamps = stamps
    if not stamps.is_dated.any() and not stamps.is_elapsed:
        _add_dates(times, stamps, date)
        if first and first.stamps and date is None:
            stamps.days, times.day_numbers = first.stamps.days, first.day_numbers
            times.is_joined = times.borrows_date = True
    if fine:
        parts = 10 if says(sheet.header(fine[0]), "100") else 1000
        stamps.seconds = np.floor(stamps.seconds) + np.nan_to_num(_numbers(times, fine[0])) / parts
    if not stamps.is_elapsed:
        _add_zones(times, stamps, role)
    return times


def _holds_halves(cells: Sequence[Any]) -> bool:
    return all(re.fullmatch(r"(?i)[ap]\.? ?m\.?", as_text(cell)) for cell in cells[:10])


def _read_parts(times: Times) -> Stamps:
    """The time of day of a table that has it in columns of hours and minutes, if at all."""
    parts = _parts(times.sheet, "hour minute second")
    seconds = [_numbers(times, column) * HOUR / 60**n for n, column in enumerate(parts)]
    return _of_day(np.sum(seconds, axis=0) if parts else np.full(len(times.sheet.lines), np.nan))


def _read_main(times: Times, main: int, date: int | None) -> Stamps | None:
    cells, header = times.sheet.columns[main], times.header
    if not looks_like_clock(cells):
        return _read_numbers(times, main, date)
    stamps = times.read(main)
    days = next(iter(stamps.days.values()))
    # A spreadsheet's times of day come with its day 0, in 1899 or 1900, when they are exported.
    if stamps.is_dated.any() and np.nanmax(days) < -69 * 365 and np.nanmin(days) > -71 * 365:
        stamps.seconds += DAY * (days - np.nanmin(days))
        stamps.days = {"ymd": days * np.nan}
    if not stamps.is_dated.any():
        _tell_elapsed(times, stamps, header)
    return stamps


def _read_numbers(times: Times, main: int, date: int | None) -> Stamps | None:
    """Numbers are elapsed times, unless their header or the dates beside them show otherwise."""
    sheet, header = times.sheet, times.header
    sample = [text for text in map(as_text, sheet.columns[main][:_SAMPLE]) if text]
    if says(header, DATE_WORDS) and read_stamps(sample[:1]).is_dated.any():
        return times.read(main)
    if times.unit or says(header, _ELAPSED):
        return None
    is_military = all(re.fullmatch(r"[012]\d[0-5]\d", text) for text in sample)
    is_military = says(header, "hhmm") or (is_military and any(t[0] == "0" for t in sample))
    if is_military:
        values = _numbers(times, main)
        return _of_day(HOUR * (values // 100) + 60 * (values % 100))
    if date is None or ((values := _numbers(times, main)) >= 1).any():
        return None
    # Excel's time of day is a fraction, which falls again when the date changes.
    is_new_day = np.diff(numbered(sheet.columns[date])[1]) > 0
    if (np.diff(values)[is_new_day] < 0).any() or not looks_like_clock(sheet.columns[date]):
        return _of_day(np.round(DAY * values, 2))
    return None


def _of_day(seconds: Floats) -> Stamps:
    return replace(read_stamps([""] * len(seconds)), seconds=seconds, is_elapsed=False)


def _tell_elapsed(times: Times, stamps: Stamps, header: str) -> None:
    """Decide whether times with no date are spans, and whether their 1:30 is 90 minutes."""
    seconds, is_short, unit = stamps.seconds, stamps.has_two_fields, times.unit
    has_hours = times.has_hours
    has_minutes = not has_hours and (
        says(header, "m{1,2} s{1,2}|min(?:ute)?s? sec(?:ond)?s?") or (unit and unit.size == 60)
    )
    is_from_zero = (seconds > DAY).any() and np.nanmin(seconds) < HOUR
    if says(header, _TIME_OF_DAY) or zone_in_header(header):
        stamps.is_elapsed = False
    elif stamps.is_elapsed is None and (says(header, _ELAPSED) or has_minutes or is_from_zero):
        stamps.is_elapsed = True
    if not stamps.is_elapsed or has_hours:
        return
    long = seconds[~is_short & np.isfinite(seconds)]
    remedy = f'Write them like 0:01:30, or add "(h:mm)" or "(mm:ss)" to the header "{header}"'
    if has_minutes and not unit and (long % 60 == 0).all() and (long >= DAY).any():
        seconds[~is_short] /= 60  # A spreadsheet has taken the 45:00 that was typed for 45 hours.
    # A stopwatch shows the hours once there are any.
    if has_minutes or (len(long) and (long >= HOUR).all() and (long < DAY).any()):
        seconds[is_short] /= 60
    elif not len(long) or (long >= DAY).all():
        times.refuse(is_short & (seconds > 0), "may be h:mm or mm:ss", remedy)


def _add_dates(times: Times, stamps: Stamps, date: int | None) -> None:
    sheet = times.sheet
    if date is not None:
        dates = times.read(date)
        stamps.days, stamps.more_days = dates.days, dates.more_days
        times.is_joined = times.columns[0] != date or bool(np.isfinite(stamps.seconds).any())
        if not times.is_joined:
            stamps.seconds, stamps.offsets = dates.seconds, dates.offsets
    elif len(parts := _parts(sheet, "year month day")) == 3:
        year, month, day = (_numbers(times, column) for column in parts)
        stamps.days = {"ymd": days_since_1970(year, month, day, LAST_PLANNED_YEAR)}
        is_wrong = np.isfinite(year) & np.isnan(stamps.days["ymd"] + month + day)
        times.refuse(is_wrong, "is in a row whose year, month and day make no date", "Correct it")
    elif times.request.spec.date is None and (parts := _parts(sheet, "day")):
        days = _numbers(times, parts[0])
        times.day_numbers = days if np.isfinite(days).all() else None


def _add_zones(times: Times, stamps: Stamps, role: Role | None = None) -> None:
    """A zone in the cell comes first, then the case's key, a column of zones, and the header."""
    sheet = times.sheet
    names = [times.request.spec.time_zone or ""]
    which: Ints = np.zeros(len(sheet.lines), dtype=np.int64)
    columns = [c for c, header in enumerate(sheet.headers) if _holds_zones(sheet, c, header)]
    if columns and not names[0]:
        # Of several, the one that is headed like the time, or else the nearest after it.
        column = min(
            columns,
            key=lambda c: (
                not (role and says(sheet.header(c), role.name)),
                (c - times.columns[0]) % len(sheet.columns),
            ),
        )
        times.columns.append(column)
        cells, which = numbered(sheet.columns[column])
        names = [as_text(cell) for cell in cells]
    in_header = next(filter(None, (zone_in_header(sheet.header(c)) for c in times.columns[:2])), "")
    clock = DAY * np.nan_to_num(next(iter(stamps.days.values()))) + np.nan_to_num(stamps.seconds)
    for number, name in enumerate(names):
        if name := name or in_header:
            rows = (which == number) & np.isnan(stamps.offsets)
            stamps.offsets[rows] = offsets_at(name, clock[rows], {n.casefold() for n in names})
            if np.isnan(stamps.offsets[rows]).any():
                stamps.unknown_zones.add(name.upper())
    if (given := times.request.spec.time_zone) and given.upper() in stamps.unknown_zones:
        raise InputError(
            times.request.origin.at(f"{times.request.key}.time_zone"),
            f'"{given}" is no time zone, or the name of several',
            'Write it like "America/Chicago" or "UTC-6"',
        )


def _holds_zones(sheet: Sheet, column: int, header: str) -> bool:
    if looks_like_clock(cells := sheet.columns[column][:1]) and not says(header, "offset"):
        return False
    is_zone = bool(len(cells) and zone_in_header(as_text(cells[0])))
    return says(header, _ZONES) or (says(header, "^zone$") and is_zone)
