"""The tables of readings: which well, test and time each of their values belongs to."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.headers import says, stem, words
from hanford_pickle.inputs.tables.roles import Match, Role
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.inputs.tables.sources import as_spec
from hanford_pickle.inputs.tables.time_zones import HOUR
from hanford_pickle.inputs.transient import roles, wide
from hanford_pickle.inputs.transient.rest import Record
from hanford_pickle.inputs.transient.schedule import NOT_IN_WELLS, Schedule
from hanford_pickle.inputs.transient.sensors import length_factor, under_water
from hanford_pickle.inputs.transient.timed import Seconds, TimedTable, find_name, look_up, names_in
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.site.transient.transient import Readings, Wells

_ZIGZAG = 2.0  # Sorting the readings of one curve cannot lengthen it, except through their noise.
_KEYS_OF_VALUES = {"well", "test", "level", "depth", "sd", "static", "barometer", "scale"}


class DrawdownTable(TimedTable):
    """One entry of ``drawdowns``: a row for each reading, or a column for each well.

    Attributes:
        barometer: The table of the air's pressure, if the entry names one.
    """

    def __init__(self, entry: Entry, wells: Wells, origin: Origin, day_first: bool | None) -> None:
        def more(headers: Sequence[str]) -> int:
            has_level = any(map(roles.DRAWDOWN.is_mistake, headers))
            return has_level + sum(wide.well_of(header, wells) >= 0 for header in headers)

        spec = as_spec(entry.source, entry.key, origin)
        named = [role for role in roles.LEVELS if getattr(spec, role.key) is not None]
        self._role = named[0] if named else roles.DRAWDOWN
        self._sd = replace(roles.DRAWDOWN_SD, belongs_to=(self._role.name,))
        wanted = (roles.TIME, self._role, self._sd, roles.WELL, roles.TEST)
        super().__init__(entry.source, entry.key, wanted, origin, day_first, more)
        self.barometer = None
        if spec.barometer is not None and spec.barometer is not False:
            self.barometer = self._open_barometer(spec.barometer, day_first)

    def _open_barometer(self, source: Any, day_first: bool | None) -> TimedTable:
        key, origin = f"{self.request.key}.barometer", self.request.origin
        if isinstance(source, str) and self._has_column(source):
            own = self.request.spec
            shared = {name: getattr(own, name) for name in own.model_fields_set - _KEYS_OF_VALUES}
            source = shared | {"pressure": source}
        air = roles.AIR
        if as_spec(source, key, origin).level is not None:
            air = replace(air, key="level", otherwise=None)
        return TimedTable(source, key, (roles.TIME, air), origin, day_first)

    def _has_column(self, name: str) -> bool:
        return any("".join(words(name)) in (stem(h), "".join(words(h))) for h in self.sheet.headers)

    def record(self, schedule: Schedule, seconds: Seconds) -> Record:
        """Every reading, even from before the start."""
        wells, spec, name = schedule.wells, self.request.spec, self._role.name
        one_test = self._one(roles.TEST, schedule.tests)
        without = [] if one_test is None else ["test"]
        table, rows, well, values, sd = self._values(schedule, seconds, without)
        test = _tests(table, self, schedule) if one_test is None else np.full(len(table), one_test)
        of_row = well if "well" in table.chosen else 0  # Other tables have one run of times.
        time = _since_start(self, table, schedule, test, test * len(wells) + of_row)
        factor = spec.scale if name == "drawdown" else length_factor(table, name)
        sign = -1 if name in ("level", "pressure") else 1
        scale = factor * table.factors.get(name, 1)
        record = Record(
            table,
            name,
            Readings(test[rows], well, time[rows], sign * factor * values, sd * abs(factor)),
            rows,
            table["time"][rows] if self.first.has_dates else None,
            scale,
            None if spec.static is None else sign * scale * spec.static,
        )
        _check_one_curve(record, series := test[rows] * len(wells) + well)
        record = record.take(np.lexsort((time[rows], series)))
        return record if name == "drawdown" else under_water(record, self._air(record, seconds))

    def _values(
        self, schedule: Schedule, seconds: Seconds, without: list[str]
    ) -> tuple[Table, Ints, Ints, Floats, Floats]:
        """The table, and the row, well, value and sd of each reading."""
        wells, name = schedule.wells, self._role.name
        one_well = self._one(roles.WELL, wells.names)
        if one_well is None and self.choose([roles.WELL.optional()]):
            table = self.read(seconds, without)
            well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
            return table, np.arange(len(table)), well, table[name], table.sd
        may_be_wide = one_well is None and self.request.stated(self._role) is None
        if may_be_wide and (columns := wide.columns_of_wells(self, wells)):
            table = self.read(seconds, [*without, "well", name, "sd"])
            return table, *wide.read_columns(table, columns, wells)
        one_well = self._only_well(schedule) if one_well is None else one_well
        table = self.read(seconds, [*without, "well"])
        return table, np.arange(len(table)), np.full(len(table), one_well), table[name], table.sd

    def _one(self, role: Role, known: Sequence[str]) -> int | None:
        """The well or the test of all rows, if the case names one in place of a column."""
        name, sheet = self.request.stated(role), self.sheet
        if not isinstance(name, str):
            return None
        number, place = (
            find_name(name, known),
            self.request.origin.at(f"{self.request.key}.{role.key}"),
        )
        if self._has_column(name) and (number < 0 or role.match(name) == Match.PLAIN):
            return None
        if number < 0:
            cause = f'"{name}" is no {role.name}, and no column of {sheet.source}'
            refuse_name(name, known, place, cause, "")
        for column, header in enumerate(sheet.headers):
            cells = set(sheet.columns[column]) if role.match(header) == Match.PLAIN else ()
            if len({find_name(as_text(cell), known) for cell in cells} - {-1}) > 1:
                cause = f'"{header}" of {sheet.source} names more than one {role.name}'
                raise InputError(place, cause, f"Remove {role.key}, or pick the rows with where")
        return number

    def _only_well(self, schedule: Schedule) -> int:
        """The well that the file is called after, or else the only observation well."""
        names, file = schedule.wells.names, self.request.spec.file
        if isinstance(file, str | Path) and (well := find_name(Path(file).stem, names)) >= 0:
            return well
        pumps = {signal.source for signal in schedule.signals}
        observed = [well for well in range(len(names)) if well not in pumps] or range(len(names))
        if len(observed) > 1:
            headers = listing(self.sheet.headers, quote=True)
            raise InputError(
                self.sheet.source,
                f"no column is called well, and none of {headers} is a well",
                "Add a column called well, head each column with a well's name, or name the one "
                "that was read, as in " + self.request.example("well", f'"{names[observed[0]]}"'),
            )
        self.request.origin.readings.append(
            f"{self.request.key}: the readings are those of {names[observed[0]]}"
        )
        return observed[0]

    def _air(self, record: Record, seconds: Seconds) -> Table | None:
        if self.barometer is None:
            return None
        own, other = self.first, self.barometer.first
        is_one_test = own.is_elapsed and other.is_elapsed and not np.ptp(record.readings.test)
        if not is_one_test and not (own.has_dates and other.has_dates):
            cause = f"its times cannot be matched with those of {self.sheet.source}"
            remedy = "Give both tables dates and clock times, or both the elapsed times of one test"
            raise InputError(self.barometer.sheet.source, cause, remedy)
        return self.barometer.read(seconds)


def _since_start(
    opened: TimedTable, table: Table, schedule: Schedule, test: Ints, series: Ints
) -> Floats:
    times, time, source = opened.first, table["time"], table.sheet.source
    if times.is_elapsed and says(times.header, "stop|stopped|recovery|shut ?(?:off|down)"):
        cause = f'"{times.header}" seems to count from the end of the pumping'
        raise InputError(source, cause, 'Count from its start, in a column called "time"')
    if times.stamps is None or times.is_elapsed:
        return time
    if times.has_dates != schedule.has_dates:
        raise InputError(
            source,
            f"the {'rates' if times.has_dates else 'readings'} have no dates, so the readings "
            "cannot be timed from the start",
            'Give both tables dates and clock times, or head elapsed readings "elapsed time"; '
            'time = "its header" picks such a column',
        )
    if schedule.origins is not None:
        if times.stamps.more_days.any():
            times.refuse(times.stamps.more_days > 0, "names no day", "Give the whole date")
        return (
            time
            + opened.pass_midnights(table, series, schedule.origins[test])
            - schedule.origins[test]
        )
    # The rates count from 0, which these times do too unless they are spelled as those of a clock.
    stamps = times.stamps
    is_late = np.nanmin(stamps.seconds) >= HOUR
    if (
        stamps.is_elapsed is False
        or is_late
        or (stamps.has_two_fields.any() and not times.has_hours)
    ):
        raise InputError(
            source,
            f'"{times.header}" may hold times of day, and the rates do not say when the test began',
            'Give the start as a time of day, or head elapsed times "elapsed time (h:mm)" or '
            '"elapsed time (mm:ss)"',
        )
    return time


def _check_one_curve(record: Record, series: Ints) -> None:
    """Refuse two runs of readings that share their times. Sorted together, they make a zigzag."""
    time, values = record.readings.time, record.readings.drawdown
    as_listed, order = np.argsort(series, kind="stable"), np.lexsort((time, series))
    is_same = np.diff(series[order]) == 0
    is_tied = is_same & (np.diff(time[order]) == 0) & (np.diff(values[order]) != 0)
    if is_tied.sum() > max(len(time) / 3, 2):
        remedy = "Save the times with their seconds, or tell tests apart in a column called test"
        record.refuse(
            order[1:][is_tied], "time", "is that of another reading of the same well", remedy
        )
    listed, by_time = (
        np.bincount(series[order][1:], is_same * np.abs(np.diff(values[rows])))
        for rows in (as_listed, order)
    )
    if (is_zigzag := by_time > _ZIGZAG * listed).any():
        rows = as_listed[series[as_listed] == is_zigzag.argmax()]
        record.refuse(
            rows[1:][np.diff(time[rows]) < 0][:1],
            "time",
            "begins its well's times again, with drawdowns that do not fit those before",
            "Count a recovery from the start of the pumping, and tell tests apart in a column "
            "called test",
        )


def _tests(table: Table, opened: TimedTable, schedule: Schedule) -> Ints:
    """The test of each row: the one that it names, the only one, or the last to have begun."""
    if "test" in table.chosen and schedule.tests != ("",):
        remedy = "Give that test a rate or a stage, or remove its readings"
        return look_up(table, "test", schedule.tests, "has no rate and no stage", remedy)
    if "test" in table.chosen:
        remedy = "Add a column called test to the rates, with the same names"
        table.refuse(names_in(table, "test")[1] > 0, "test", "has no rate of its own", remedy)
    if len(schedule.tests) == 1:
        return np.zeros(len(table), dtype=np.int64)
    if opened.first.has_dates and schedule.origins is not None:
        return _running(table, schedule, schedule.origins)
    cause = f"there are {counted(len(schedule.tests), 'test')}, and the readings name none"
    example = table.request.example("test", f'"{schedule.tests[0]}"')
    raise InputError(table.sheet.source, cause, f"Add a column called test, or write {example}")


def _running(table: Table, schedule: Schedule, origins: Floats) -> Ints:
    order = np.argsort(origins)
    following = dict(zip(order, np.append(origins[order][1:], np.inf), strict=True))
    for signal in (
        s for s in schedule.signals if s.values[-1] == 0 and s.source < len(schedule.wells)
    ):
        if origins[signal.test] + signal.times[-1] > following[signal.test] + 1e-9:
            raise InputError(
                table.sheet.source,
                f'the next test begins before test "{schedule.tests[signal.test]}" ends, and the '
                "readings name no test",
                "Give pumps that run together the same test in the rates",
            )
    return order[np.maximum(np.searchsorted(origins[order], table["time"]) - 1, 0)]
