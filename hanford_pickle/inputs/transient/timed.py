"""Tables whose rows have times: elapsed ones, or dates and clock times."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.listed_places import find_names
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.columns import Request, choose_columns
from hanford_pickle.inputs.tables.conversion import conversion_factor, known_units, size_of
from hanford_pickle.inputs.tables.headers import says, words
from hanford_pickle.inputs.tables.reader import check_spec, read_sheet
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.selection import pick_rows
from hanford_pickle.inputs.tables.sheet import Recogniser, Sheet, as_text
from hanford_pickle.inputs.tables.sources import as_spec, open_sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.timeline import days_passed
from hanford_pickle.inputs.tables.times import Times, find_times
from hanford_pickle.inputs.tables.units import DAY
from hanford_pickle.inputs.transient.loggers import (
    decimal_mark,
    refuse_native_format,
    with_full_headers,
)

Seconds = Mapping[Times, Floats]
_TIMES = ("time", "start", "end")
_MINUTE = 60.0
_DATED = "^(?:date|year|year ?month|yyyymm)$"
_KEYS_OF_TIMES = {"time_scale", "time_zone", "date"}


class TimedTable:
    """Opened at once, and read only when all of a case's dates have been seen.

    Args:
        day_first: What the case says for all its tables.
        more: How many further wanted columns a row would name if it were the header.

    Attributes:
        times: By the name of each role that is a time, and has a column.
        times_read: The time or the start of each row, once it is read.
    """

    unused_keys: tuple[str, ...] = ("layer", "crs", "xy_scale")
    times_read: Floats

    def __init__(
        self,
        source: Any,
        key: str,
        wanted: Sequence[Role],
        origin: Origin,
        day_first: bool | None,
        more: Callable[[Sequence[str]], int] = lambda _: 0,
    ) -> None:
        spec = as_spec(source, key, origin)
        if spec.day_first is None and day_first is not None:
            spec = spec.model_copy(update={"day_first": day_first})
        self.request = request = Request(key, wanted, spec, origin)
        stated = spec.model_dump(exclude_unset=True, exclude={"file", *_KEYS_OF_TIMES})
        others = replace(request, spec=TableSpec(file=None, **stated))
        check_spec(others, self.unused_keys)

        def recognise(headers: Sequence[str]) -> int:
            named = sum(any(map(role.match, headers)) for role in wanted if role.is_text)
            found = request.recognise(headers) or any(says(h, _DATED) for h in headers)
            return found + named + more(headers) if found else 0

        request, sheet = self._open(request, recognise)
        self.sheet, spec = sheet, request.spec
        if not sheet.columns or not len(sheet.lines):
            remedy = f"Fill it, or remove the key {key}"
            raise InputError(sheet.source, "the table has no rows", remedy)
        if spec.decimal is None and (mark := decimal_mark(sheet)):
            request = replace(request, spec=spec.model_copy(update={"decimal": mark}))
        self.request = request = request.suited_to(sheet.headers)
        timed = [role for role in request.roles if role.name in _TIMES]
        if not sheet.headers and not any(map(request.stated, timed)):
            names = ", ".join(role.name for role in wanted if role.required)
            remedy = f"Add a first row that names {names}"
            raise InputError(sheet.source, "the table has no header", remedy)
        self.times = find_times(sheet, request, timed)

    def _open(self, request: Request, recognise: Recogniser) -> tuple[Request, Sheet]:
        place = request.spec, request.key, request.origin
        refuse_native_format(*place)
        return request, with_full_headers(pick_rows(open_sheet(*place, recognise), *place))

    @property
    def first(self) -> Times:
        """The time or the start of each row."""
        return next(iter(self.times.values()))

    @property
    def states_unit(self) -> bool:
        """Whether the table or the case says what its times are in."""
        has_scale = "time_scale" in self.request.spec.model_fields_set
        return has_scale or self.first.stamps is not None or self.first.unit is not None

    def choose(self, wanted: Sequence[Role]) -> dict[str, int]:
        """The column of each of these roles that has one."""
        chosen = choose_columns(self.sheet, replace(self.request, roles=wanted))
        return {role.name: column for role, column in chosen.items()}

    def read(self, seconds: Seconds, without: Collection[str] = ()) -> Table:
        """The table with its times in the case's unit; its texts are left to `names_in`.

        Args:
            without: The names of roles that are not to be looked for.
        """
        wanted = [role for role in self.request.roles if role.name not in without]
        request, sheet = replace(self.request, roles=wanted), self.sheet
        numeric = [r for r in request.roles if not r.is_text and r.name not in _TIMES]
        numeric[:0] = [
            replace(role, plain=re.escape("".join(words(times.header))), likely="(?!)")
            for role in request.roles
            if (times := self.times.get(role.name)) and times.stamps is None
        ]
        table = read_sheet(replace(request, roles=numeric), sheet)
        texts = [role for role in request.roles if role.is_text]
        chosen = choose_columns(sheet, replace(request, roles=texts))
        table.chosen |= {role.name: column for role, column in chosen.items()}
        parts = [f"{role.name} from {table.label(role.name)}" for role in chosen]
        for name, times in self.times.items():
            if times.stamps is None:
                table.columns[name] = table[name] * self._factor(times)
                continue
            table.columns[name] = self._finer(seconds[times], times)[table.rows] / (DAY / self.day)
            table.chosen[name] = times.columns[0]
            parts.append(f"{name} from {' and '.join(map(self.sheet.label, times.columns))}")
        request.origin.readings[-1] += "".join(f", {part}" for part in parts)
        first = next(iter(self.times))
        table.leave_out(np.isnan(table[first]), first)
        self.times_read = table[first]
        return table

    @property
    def day(self) -> float:
        """A day, in the case's unit of time."""
        if (unit := known_units(self.request.origin).time) is None:
            raise InputError(
                self.sheet.source,
                "it has dates or clock times, and the case's unit of time is unknown",
                'Give the unit that the rates have at the top of the case: units.time = "day"',
            )
        return DAY / size_of(unit)

    def pass_midnights(self, table: Table, series: Ints, starts: Floats) -> Floats:
        """The days to add to times of day that have no date, in the case's unit."""
        name, times = next(iter(self.times.items()))
        if times.is_elapsed or times.has_dates or times.day_numbers is not None:
            return np.zeros(len(table))
        days = days_passed(table[name] * DAY / self.day, series, starts * DAY / self.day)
        cause = "is earlier than the time before it, and has no date to show whether a day passed"
        table.refuse(np.isnan(days), name, cause, "Add a column of dates, or correct the time")
        return days * self.day

    def _finer(self, seconds: Floats, times: Times) -> Floats:
        """A logger's count of seconds keeps what its clock times lose, down to the minute."""
        for column, header in enumerate(self.sheet.headers if times.has_dates else ()):
            unit = Times(self.request, self.sheet, [column]).unit
            if unit and says(header, "^seconds$|elapsed") and column not in times.columns:
                counted = self.sheet.rough_numbers(column, self.request.spec.decimal) * unit.size
                began = (seconds - counted)[np.isfinite(seconds)]
                if len(began) and np.ptp(began) < _MINUTE:
                    return counted + began.max()
        return seconds

    def _factor(self, times: Times) -> float:
        """What brings a column of numbers to the case's unit of time."""
        spec, what = self.request.spec, f'"{times.header}" of {self.request.key}'
        # An end whose header states no unit has that of its start.
        if "time_scale" in spec.model_fields_set or not (unit := times.unit or self.first.unit):
            return spec.time_scale
        if (factor := conversion_factor(unit, what, self.request.origin)) != 1:
            self.request.origin.readings[-1] += f', "{times.header}" times {factor:g}'
        return factor


def names_in(table: Table, role: str) -> tuple[list[str], Ints]:
    """The distinct texts of a column in the order of their first use, and which each row has."""
    column = table.sheet.columns[table.chosen[role]]
    cells, rows = numbered(np.asarray(column, dtype=object)[table.rows].tolist())
    names, numbers = numbered([*map(as_text, cells)])
    return names, numbers[rows]


def look_up(table: Table, role: str, known: Sequence[str], cause: str, remedy: str) -> Ints:
    """The number of each row's name among the ``known``, whose letter case need not match."""
    names, rows = names_in(table, role)
    numbers = find_names(names, known)[rows]
    for row in np.flatnonzero(numbers < 0)[:1].tolist():
        name = names[rows[row]]
        refuse_name(
            name, [*filter(None, known)], table.place(row), f'{role} "{name}" {cause}', remedy
        )
    return numbers


def find_name(name: str, known: Sequence[str]) -> int:
    """Its number, or −1."""
    return int(find_names([name], known)[0])
