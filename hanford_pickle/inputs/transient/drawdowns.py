"""The tables of readings: which well, test and time each of their values belongs to."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, nearest
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.headers import TIER, says, stem, unit_of, words
from hanford_pickle.inputs.tables.reader import read_sheet
from hanford_pickle.inputs.tables.roles import Match, Role
from hanford_pickle.inputs.tables.sources import as_spec
from hanford_pickle.inputs.tables.time_zones import HOUR
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.rest import Record
from hanford_pickle.inputs.transient.schedule import NOT_IN_WELLS, Schedule
from hanford_pickle.inputs.transient.sensors import length_factor, under_water
from hanford_pickle.inputs.transient.timed import Seconds, TimedTable, find_name, look_up, names_in
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.site.transient.transient import Readings, Wells

_ZIGZAG = 2.0  # Sorting the readings of one curve cannot lengthen it, except through their noise.
_AROUND_NAME = re.compile(r"(?i)^(?:drawdown|dd|s)[ _]+|[ _]+drawdown|\s*[(\[（].*[)\]）]$")
_KEYS_OF_VALUES = {"well", "test", "level", "depth", "sd", "static", "barometer", "scale"}


class DrawdownTable(TimedTable):
    """One entry of ``drawdowns``: a row for each reading, or a column for each well.

    Attributes:
        barometer: The table of the air's pressure, if the entry names one.
    """

    def __init__(self, entry: Entry, wells: Wells, origin: Origin, day_first: bool | None) -> None:
        def more(headers: Sequence[str]) -> int:
            has_level = any(map(roles.DRAWDOWN.is_mistake, headers))
            return has_level + sum(_well_of(header, wells) >= 0 for header in headers)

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
            source = {k: getattr(own, k) for k in own.model_fields_set - _KEYS_OF_VALUES} | {
                "pressure": source
            }
        air = roles.AIR
        if as_spec(source, key, origin).level is not None:
            air = replace(air, key="level", otherwise=None)
        return TimedTable(source, key, (roles.TIME, air), origin, day_first)

    def _has_column(self, name: str) -> bool:
        return any("".join(words(name)) in (stem(h), "".join(words(h))) for h in self.sheet.headers)

    def record(self, schedule: Schedule, seconds: Seconds) -> Record:
        """Every reading, even from before the start."""
        wells, spec, name = schedule.wells, self.request.spec, self._role.name
        one_well, one_test = (
            self._one(roles.WELL, wells.names),
            self._one(roles.TEST, schedule.tests),
        )
        without = ["well"] * (one_well is not None) + ["test"] * (one_test is not None)
        columns: dict[int, int] = {}
        if one_well is None and not self.choose([roles.WELL.optional()]):
            without.append("well")
            if not (columns := self._columns_of_wells(wells)):
                one_well = self._only_well(schedule)
        if columns:
            table = self.read(seconds, [*without, name, "sd"])
            rows, well, values, sd = self._read_columns(table, columns, wells)
        else:
            table = self.read(seconds, without)
            rows, values, sd = np.arange(len(table)), table[name], table.sd
            if one_well is None:
                well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
            else:
                well = np.full(len(table), one_well)
        test = (
            _tests(table, self, schedule, wells)
            if one_test is None
            else np.full(len(table), one_test)
        )
        time = _since_start(
            self, table, schedule, test, test * len(wells) + (0 if columns else well)
        )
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

    def _one(self, role: Role, known: Sequence[str]) -> int | None:
        """The well or the test of all rows, if the case names one in place of a column."""
        name = self.request.stated(role)
        if not isinstance(name, str) or (
            role.match(name) == Match.PLAIN and self._has_column(name)
        ):
            return None
        place = self.request.origin.at(f"{self.request.key}.{role.key}")
        if (number := find_name(name, known)) < 0:
            if self._has_column(name):
                return None
            cause = f'"{name}" is no {role.name}, and no column of {self.sheet.source}'
            close = nearest(name, [*known, *self.sheet.headers])
            remedy = (
                f'Did you mean "{close}"?' if close else f"Give one of {listing(known, quote=True)}"
            )
            raise InputError(place, cause, remedy)
        for header, cells in zip(self.sheet.headers, self.sheet.columns, strict=False):
            if (
                role.match(header) == Match.PLAIN
                and sum(find_name(str(c).strip(), known) >= 0 for c in set(cells)) > 1
            ):
                cause = f'"{header}" of {self.sheet.source} names more than one {role.name}'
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

    def _columns_of_wells(self, wells: Wells) -> dict[int, int]:
        """The well that heads each column of drawdowns."""
        if self.request.stated(self._role) is not None:
            return {}
        used = {*self.first.columns, *self.choose([roles.TEST, self._sd]).values()}
        headers = {c: h for c, h in enumerate(self.sheet.headers) if h and c not in used}
        found = {c: well for c, header in headers.items() if (well := _well_of(header, wells)) >= 0}
        for header in (header for c, header in headers.items() if found and c not in found):
            close = nearest(header, wells.names)
            hint = f'. Did you mean "{close}"?' if close else ""
            text = f'"{header}" is not in transient.wells, so its column is left out{hint}'
            self.request.origin.warn(self.sheet.source, text)
        return found

    def _read_columns(
        self, table: Table, columns: dict[int, int], wells: Wells
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """The row, well, drawdown and sd of each filled cell in the wells' own columns."""
        request, sheet = self.request, self.sheet
        headed = {c: _headed_drawdown(sheet.header(c), wells.names[w]) for c, w in columns.items()}
        units = {unit_of(header): header for header in headed.values()}
        if len(units.keys() - {None}) == 1:  # A unit that is stated once holds for all.
            headed = dict.fromkeys(headed, next(units[unit] for unit in units if unit))
        elif len(units) > 1 and (None in units or "scale" in request.spec.model_fields_set):
            cause = f"{listing([*map(sheet.label, columns)])} differ in their units"
            raise InputError(
                sheet.source, cause, "State a length in every header, and give no scale"
            )
        parts, notes = [], request.origin.readings
        for column, well in columns.items():
            spec = request.spec.model_copy(update={"value": column + 1})
            headers = [
                headed[c] if c == column else "" if c in headed else h
                for c, h in enumerate(sheet.headers)
            ]
            wanted = [roles.DRAWDOWN.optional(), self._sd]
            own = read_sheet(
                replace(request, roles=wanted, spec=spec), replace(sheet, headers=headers)
            )
            factor = own.factors.get("drawdown", request.spec.scale)
            notes.pop()
            notes[-1] += (
                f", {wells.names[well]} from {sheet.label(column)}"
                + f" times {factor:g}" * (factor != 1)
            )
            values, sd = own["drawdown"][table.rows], own.sd[table.rows]
            if not len(rows := np.flatnonzero(~np.isnan(values))):
                table.warn(f"there are no readings under {sheet.label(column)}")
            parts.append((rows, np.full(len(rows), well), values[rows], sd[rows]))
            table.factors |= own.factors
        rows, of_well, values, sd = map(np.concatenate, zip(*parts, strict=True))
        if not len(rows):
            raise InputError(sheet.source, "no row has a reading", "Fill them in")
        return rows, of_well, values, sd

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
            'Give both tables dates and clock times, or head elapsed readings "elapsed time"',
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


def _tests(table: Table, opened: TimedTable, schedule: Schedule, wells: Wells) -> Ints:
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
        return _running(table, schedule, schedule.origins, len(wells))
    cause = f"there are {counted(len(schedule.tests), 'test')}, and the readings name none"
    example = table.request.example("test", f'"{schedule.tests[0]}"')
    raise InputError(table.sheet.source, cause, f"Add a column called test, or write {example}")


def _running(table: Table, schedule: Schedule, origins: Floats, well_count: int) -> Ints:
    order = np.argsort(origins)
    following = dict(zip(order, np.append(origins[order][1:], np.inf), strict=True))
    for signal in (s for s in schedule.signals if s.values[-1] == 0 and s.source < well_count):
        if origins[signal.test] + signal.times[-1] > following[signal.test] + 1e-9:
            raise InputError(
                table.sheet.source,
                f'the next test begins before test "{schedule.tests[signal.test]}" ends, and the '
                "readings name no test",
                "Give pumps that run together the same test in the rates",
            )
    return order[np.maximum(np.searchsorted(origins[order], table["time"]) - 1, 0)]


def _well_of(header: str, wells: Wells) -> int:
    """The well that heads a column, perhaps with a unit or the word drawdown; or −1."""
    bare = _AROUND_NAME.sub("", header.rpartition(TIER)[2])
    spellings = (header, bare, re.sub(r"[ _](?:[cm]?m|ft)$", "", bare))
    return next((n for name in spellings if (n := find_name(name, wells.names)) >= 0), -1)


def _headed_drawdown(header: str, well: str) -> str:
    """The header that a well's column would have in a long table, with any unit that it states."""
    rest = re.sub(rf"(?i){re.escape(well)}|drawdown|^(?:dd|s)[ _]", " ", header).strip(" _|")
    stated = re.search(r"[(\[（].*[)\]）]", rest)
    return (
        f"drawdown {stated[0] if stated else rest if unit_of(f'drawdown {rest}') else ''}".strip()
    )
