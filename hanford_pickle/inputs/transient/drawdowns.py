"""Drawdowns, from a table with a row for each reading or with a column for each well."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, nearest
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.columns import Request
from hanford_pickle.inputs.tables.headers import TIER, says, unit_of
from hanford_pickle.inputs.tables.numbers import is_blank
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.tables.time_zones import HOUR
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.schedule import NOT_IN_WELLS, Schedule
from hanford_pickle.inputs.transient.timed import Seconds, TimedTable, find_name, look_up
from hanford_pickle.site.transient.transient import Readings, Wells

MAX_READINGS = 10_000_000
_ZIGZAG = 2.0  # Sorting the readings of one curve cannot lengthen it, except through their noise.
_ROLES = (roles.TIME, roles.DRAWDOWN, roles.DRAWDOWN_SD, roles.WELL, roles.TEST)
_AROUND_NAME = re.compile(r"(?i)^(?:drawdown|dd|s)[ _]+|[ _]+drawdown|\s*[(\[].*[)\]]$")


def open_drawdowns(source: Any, wells: Wells, origin: Origin, day_first: bool | None) -> TimedTable:
    def named_wells(headers: Sequence[str]) -> int:
        return sum(_well_of(header, wells) >= 0 for header in headers)

    return TimedTable(source, "transient.drawdowns", _ROLES, origin, day_first, named_wells)


def read_drawdowns(
    opened: TimedTable, wells: Wells, schedule: Schedule, seconds: Seconds
) -> tuple[Readings, Table]:
    """Every reading, even from before the start; and the table that they are from."""
    stacked = None
    factors: Floats = np.ones(len(opened.sheet.lines))
    if not opened.choose([roles.WELL.optional()]):
        stacked, factors = _stacked(opened, wells)
    if (count := len(factors)) > MAX_READINGS:
        cause = f"{counted(count, 'reading')} are more than the limit of {MAX_READINGS:,}"
        raise InputError(opened.sheet.source, cause, "Keep every tenth after the first hour")
    table = opened.read(seconds, stacked)
    table.columns["drawdown"] *= factors[table.rows]
    well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
    test = _tests(table, opened, schedule, wells)
    series = test * len(wells) + well
    time = _since_start(opened, table, schedule, test, series)
    scale = table.spec.scale
    readings = Readings(test, well, time, table["drawdown"] * scale, table.sd * abs(scale))
    order = np.lexsort((time, series))
    _check_one_curve(table, series, order)
    return readings.take(order), table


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


def _check_one_curve(table: Table, series: Ints, order: Ints) -> None:
    """Refuse two runs of readings that share their times. Sorted together, they make a zigzag."""
    as_listed = np.argsort(series, kind="stable")
    is_same = np.diff(series[order]) == 0
    is_tied = is_same & (np.diff(table["time"][order]) == 0)
    is_tied &= np.diff(table["drawdown"][order]) != 0
    if is_tied.sum() > max(len(table) / 3, 2):
        table.refuse(
            np.isin(np.arange(len(table)), order[1:][is_tied]),
            "time",
            "is that of another reading of the same well",
            "Save the times with their seconds, or tell tests apart in a column called test",
        )
    listed, by_time = (
        np.bincount(series[order][1:], is_same * np.abs(np.diff(table["drawdown"][rows])))
        for rows in (as_listed, order)
    )
    if (is_zigzag := by_time > _ZIGZAG * listed).any():
        rows = as_listed[series[as_listed] == is_zigzag.argmax()]
        table.refuse(
            np.isin(np.arange(len(table)), rows[1:][np.diff(table["time"][rows]) < 0][:1]),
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
        cells = table.sheet.columns[table.chosen["test"]]
        remedy = "Add a column called test to the rates, with the same names"
        differs = np.asarray(cells, dtype=object)[table.rows] != cells[table.rows[0]]
        table.refuse(differs, "test", "has no rate of its own", remedy)
    if len(schedule.tests) == 1:
        return np.zeros(len(table), dtype=np.int64)
    if opened.first.has_dates and schedule.origins is not None:
        return _running(table, schedule, schedule.origins, len(wells))
    cause = f"there are {counted(len(schedule.tests), 'test')}, and the readings name none"
    raise InputError(table.sheet.source, cause, "Add a column called test")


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


def _stacked(opened: TimedTable, wells: Wells) -> tuple[tuple[Request, Sheet, Ints], Floats]:
    """A wide table as a long one without its gaps, and each reading's unit over the first's."""
    sheet, spec = opened.sheet, opened.request.spec
    shared = {"time": opened.first.columns[0]} | opened.choose([roles.TEST, roles.DRAWDOWN_SD])
    spare = set(range(len(sheet.columns))) - {*shared.values(), *opened.first.columns}
    well_of = {column: _well_of(sheet.header(column), wells) for column in sorted(spare)}
    unknown = [sheet.header(c) for c, well in well_of.items() if well < 0 and sheet.header(c)]
    well_of = {column: well for column, well in well_of.items() if well >= 0}
    if not well_of or spec.value is not None:
        raise InputError(
            sheet.source,
            f"no column is called well, and none of {listing(unknown, quote=True)} is a well",
            "Add a column called well, or head each column with a name from transient.wells",
        )
    for header in unknown:
        close = nearest(header, wells.names)
        hint = f'. Did you mean "{close}"?' if close else ""
        opened.request.origin.warn(
            sheet.source, f'"{header}" is not in transient.wells, so its column is left out{hint}'
        )
    headed = {c: _headed_drawdown(sheet.header(c), wells.names[w]) for c, w in well_of.items()}
    header = next((one for one in headed.values() if unit_of(one)), "drawdown")
    units = [unit_of(one) for one in headed.values()]
    kinds = {unit and unit.kind for unit in units}
    if len({*units} - {None}) > 1 and (len(kinds) > 1 or "scale" in spec.model_fields_set):
        headers = listing([sheet.header(column) for column in well_of], quote=True)
        remedy = "State a length in every header, and give no scale"
        raise InputError(sheet.source, f"{headers} differ in their units", remedy)
    sizes = [unit.size / first.size if unit and (first := unit_of(header)) else 1 for unit in units]

    columns = {column: _as_array(sheet.columns[column]) for column in [*well_of, *shared.values()]}
    filled = {column: np.flatnonzero(~_is_gap(columns[column])) for column in well_of}
    if empty := [sheet.header(column) for column, own in filled.items() if not len(own)]:
        text = f"there are no readings under {listing(empty, quote=True)}"
        opened.request.origin.warn(sheet.source, text)
    rows = np.concatenate(list(filled.values()))
    names = np.array(wells.names, dtype=object)[list(well_of.values())]
    counts = [len(own) for own in filled.values()]
    long = replace(
        sheet,
        headers=[*map(sheet.header, shared.values()), "well", header],
        columns=[
            *(columns[column][rows] for column in shared.values()),
            names.repeat(counts),
            np.concatenate([columns[column][own] for column, own in filled.items()]),
        ],
        lines=np.asarray(sheet.lines)[rows].tolist(),
        hidden=set(),
    )
    # The case's numbers of columns are those of the wide table.
    moved = {key: new for new, key in enumerate(shared, 1) if type(getattr(spec, key)) is int}
    request = replace(opened.request, spec=spec.model_copy(update=moved))
    return (request, long, rows), np.repeat(sizes, counts)


def _headed_drawdown(header: str, well: str) -> str:
    """The header that a well's column would have in a long table, with any unit that it states."""
    rest = re.sub(rf"(?i){re.escape(well)}|drawdown|^(?:dd|s)[ _]", " ", header).strip(" _|")
    stated = re.search(r"[(\[].*[)\]]", rest)
    return (
        f"drawdown {stated[0] if stated else rest if unit_of(f'drawdown {rest}') else ''}".strip()
    )


def _as_array(cells: Any) -> np.ndarray:
    return cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)


def _is_gap(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != object:
        return np.isnan(cells.astype(float))
    gaps = {cell for cell in set(cells) if not str(cell)[-1:].isdigit() and is_blank(cell)}
    return np.fromiter(map(gaps.__contains__, cells), bool, len(cells))
