"""Tables whose rows have times: elapsed ones, or dates and clock times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing, nearest
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import Calendar, Stamps, looks_like_clock, read_stamps
from hanford_pickle.inputs.tables.columns import Request, choose_columns
from hanford_pickle.inputs.tables.headers import unit_of, words
from hanford_pickle.inputs.tables.reader import check_spec, read_sheet
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import Sheet, as_text
from hanford_pickle.inputs.tables.sources import as_spec, open_sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.units import parse_unit
from hanford_pickle.inputs.transient import roles

_TIMES = ("time", "start", "end")


@dataclass
class Timing:
    """What the tables of a case share about their times.

    Attributes:
        unit: The seconds in the case's unit of time, if it states one.
        stated: The seconds in each unit of time that a header states, by that header.
    """

    origin: Origin
    unit: float | None
    calendar: Calendar
    stated: dict[str, float] = field(default_factory=dict)


class TimedTable:
    """Opened at once, and read only when all of a case's dates have been seen.

    Args:
        more: How many further wanted columns a row would name if it were the header.
    """

    def __init__(
        self,
        source: Any,
        key: str,
        wanted: Sequence[Role],
        timing: Timing,
        more: Callable[[Sequence[str]], int] = lambda _: 0,
    ) -> None:
        self._timing = timing
        self.request = request = Request(
            key, wanted, as_spec(source, key, timing.origin), timing.origin
        )
        stated = request.spec.model_dump(exclude_unset=True, exclude={"file", "time_scale"})
        others = replace(request, spec=TableSpec(file=None, **stated))
        check_spec(others, unused=("layer", "where", "crs", "xy_scale"))

        def recognise(headers: Sequence[str]) -> int:
            named = sum(any(map(role.match, headers)) for role in wanted if role.is_text)
            return found + named + more(headers) if (found := request.recognise(headers)) else 0

        self.sheet = open_sheet(request.spec, key, timing.origin, recognise)
        if not self.sheet.columns or not len(self.sheet.lines):
            remedy = f"Fill it, or remove the key {key}"
            raise InputError(self.sheet.source, "the table has no rows", remedy)
        self._join_dates()
        self.clocks: dict[str, Stamps] = {}
        self.times = self.choose([role for role in wanted if role.name in _TIMES])
        for name, column in self.times.items():
            if looks_like_clock(self.sheet.columns[column]):
                self.clocks[name] = read_stamps(self.sheet.columns[column], self.sheet.place)
                timing.calendar.columns.append(self.clocks[name])

    @property
    def has_dates(self) -> bool:
        return any(stamps.has_dates for stamps in self.clocks.values())

    def choose(self, wanted: Sequence[Role]) -> dict[str, int]:
        """The column of each of these roles that has one. Every table here needs a header."""
        if not self.sheet.headers and not any(map(self.request.stated, wanted)):
            names = ", ".join(role.name for role in self.request.roles if role.required)
            cause = "the table has no header"
            raise InputError(self.sheet.source, cause, f"Add a first row that names {names}")
        chosen = choose_columns(self.sheet, replace(self.request, roles=wanted))
        return {role.name: column for role, column in chosen.items()}

    def read(self, sheet: Sheet | None = None, rows: Ints | None = None) -> Table:
        """The table with its times in the case's unit; its texts are left to `names_in`.

        Args:
            sheet: One to read in place of this table's own.
            rows: The row of the own sheet that each row of that one came from.
        """
        request, timing = self.request, self._timing
        later = [role for role in request.roles if role.is_text or role.name in self.clocks]
        numeric = [role for role in request.roles if role not in later and role != roles.DATE]
        table = read_sheet(replace(request, roles=numeric), sheet or self.sheet)
        texts = [role for role in later if role.is_text and role != roles.DATE]
        chosen = choose_columns(table.sheet, replace(request, roles=texts))
        table.chosen |= {role.name: column for role, column in chosen.items()}
        for name in self.times:
            if name in self.clocks:
                if timing.unit is None:
                    raise InputError(
                        table.sheet.source,
                        f"{name} has dates or clock times, and the case's unit of time is unknown",
                        'Write the unit that the rates have under [transient]: time_unit = "day"',
                    )
                times = timing.calendar.seconds(self.clocks[name]) / timing.unit
                table.columns[name] = (times if rows is None else times[rows])[table.rows]
                table.chosen.setdefault(name, self.times[name] if sheet is None else 0)
            else:
                table.columns[name] = table[name] * self._time_scale(table, name)
        parts = [f"{r.name} from {table.label(r.name)}" for r in later if r.name in table.chosen]
        timing.origin.readings[-1] += "".join(f", {part}" for part in parts)
        first = next(iter(self.times))
        table.leave_out(np.isnan(table[first]), first)
        return table

    def _time_scale(self, table: Table, name: str) -> float:
        """The spec's factor; or else the one from a header's unit to the case's, if both show."""
        spec, header, timing = table.spec, table.header(name), self._timing
        unit = unit_of(header) or parse_unit((words(header) or ("",))[-1] if header[1:] else "")
        if "time_scale" in spec.model_fields_set or unit is None or unit.kind != "time":
            return spec.time_scale
        if timing.unit is None:
            timing.stated[f'"{header}" of {self.request.key}'] = unit.size
        elif unit.size != timing.unit:
            table.warn(f'"{header}" is not in the time_unit of the case, and is converted to it')
            return unit.size / timing.unit
        return 1.0

    def _join_dates(self) -> None:
        """A column of dates joins the times of day beside it, or is the time if there is none."""
        if roles.DATE not in self.request.roles or not (found := self.choose([roles.DATE])):
            return
        sheet, dates = self.sheet, self.sheet.columns[found["date"]]
        (role, *_) = (role for role in self.request.roles if role.name in _TIMES)
        if not (beside := self.choose([role.optional()])):
            sheet.headers[found["date"]] = role.name
        elif looks_like_clock(dates) and looks_like_clock(
            times := sheet.columns[beside[role.name]]
        ):
            if read_stamps(times[:50], sheet.place).has_dates:
                return
            days = {day: as_text(day).removesuffix(" 00:00:00") for day in set(dates)}
            sheet.columns = list(sheet.columns)
            sheet.columns[beside[role.name]] = [
                time and f"{days[day]} {time}" for day, time in zip(dates, times, strict=True)
            ]


def names_in(table: Table, role: str) -> tuple[list[str], Ints]:
    """The distinct texts of a column in the order of their first use, and which each row has."""
    column = table.sheet.columns[table.chosen[role]]
    cells = (np.asarray(column, dtype=object)[table.rows]).tolist()
    names: dict[str, int] = {}
    number = {cell: names.setdefault(as_text(cell), len(names)) for cell in dict.fromkeys(cells)}
    return list(names), np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))


def look_up(table: Table, role: str, known: Sequence[str], cause: str, remedy: str) -> Ints:
    """The number of each row's name among the ``known``, whose letter case need not match."""
    names, rows = names_in(table, role)
    numbers = np.array([find_name(name, known) for name in names], dtype=np.int64)[rows]
    if (numbers < 0).any():
        close = nearest(names[rows[(numbers < 0).argmax()]], known)
        if any(known):
            remedy += (
                f"; {listing(known, 20, quote=True)} {'is' if len(known) < 2 else 'are'} known"
            )
        table.refuse(
            numbers < 0, role, cause, (f'Did you mean "{close}"? ' if close else "") + remedy
        )
    return numbers


def find_name(name: str, known: Sequence[str]) -> int:
    """Its number, or −1."""
    if name in known:
        return known.index(name)
    alike = [number for number, one in enumerate(known) if one.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else -1


def time_unit(written: str | None, origin: Origin) -> float | None:
    """The seconds in the case's unit of time."""
    if written is None:
        return None
    if (unit := parse_unit(written)) is None or unit.kind != "time":
        remedy = 'Give "second", "minute", "hour", "day" or "year"'
        raise InputError(
            origin.at("transient.time_unit"), f'"{written}" is no unit of time', remedy
        )
    return unit.size
