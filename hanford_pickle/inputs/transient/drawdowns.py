"""Drawdowns, from a table with a row for each reading or with a column for each well."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing, nearest
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.headers import TIER, unit_of
from hanford_pickle.inputs.tables.numbers import is_blank
from hanford_pickle.inputs.tables.sheet import Sheet
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.schedule import NOT_IN_WELLS, Schedule
from hanford_pickle.inputs.transient.timed import TimedTable, Timing, find_name, look_up
from hanford_pickle.site.transient.model import Readings, Wells

MAX_READINGS = 10_000_000
_ROLES = (roles.TIME, roles.DRAWDOWN, roles.DRAWDOWN_SD, roles.WELL, roles.TEST, roles.DATE)
_AROUND_NAME = re.compile(r"(?i)^(?:drawdown|dd|s)[ _]+|[ _]+drawdown|\s*[(\[].*[)\]]$")


def open_drawdowns(source: Any, wells: Wells, timing: Timing) -> TimedTable:
    def named_wells(headers: Sequence[str]) -> int:
        return sum(_well_of(header, wells) >= 0 for header in headers)

    return TimedTable(source, "transient.drawdowns", _ROLES, timing, named_wells)


def read_drawdowns(opened: TimedTable, wells: Wells, schedule: Schedule) -> tuple[Readings, str]:
    """Every reading, even from before the start; and what messages call their table."""
    sheet, rows = None, None
    if not opened.choose([roles.WELL.optional()]):
        sheet, rows = _stacked(opened, wells)
    if (count := len((sheet or opened.sheet).lines)) > MAX_READINGS:
        cause = f"{counted(count, 'reading')} are more than the limit of {MAX_READINGS:,}"
        raise InputError(opened.sheet.source, cause, "Keep every tenth after the first hour")
    table = opened.read(sheet, rows)
    well = look_up(table, "well", wells.names, *NOT_IN_WELLS)
    time, test = table["time"], _tests(table, opened, schedule)
    if opened.clocks and (opened.has_dates or schedule.origins is not None):
        if schedule.origins is None or opened.has_dates != schedule.has_dates:
            lacking = "the rates" if opened.has_dates else "the readings"
            raise InputError(
                table.sheet.source,
                f"{lacking} have no dates, so the readings cannot be timed from the start",
                "Give both tables dates and clock times, or give the readings elapsed times",
            )
        time = time - schedule.origins[test]
    scale = table.spec.scale
    readings = Readings(
        test, well, time, time, time, table["drawdown"] * scale, table.sd * abs(scale)
    )
    return readings.take(np.lexsort((time, well, test))), table.sheet.source


def _tests(table: Table, opened: TimedTable, schedule: Schedule) -> Ints:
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
    if opened.has_dates and schedule.origins is not None:
        return _running(table["time"], schedule.origins)
    cause = f"there are {counted(len(schedule.tests), 'test')}, and the readings name none"
    raise InputError(table.sheet.source, cause, "Add a column called test")


def _running(times: Floats, origins: Floats) -> Ints:
    order = np.argsort(origins)
    return order[np.maximum(np.searchsorted(origins[order], times) - 1, 0)]


def _well_of(header: str, wells: Wells) -> int:
    """The well that heads a column, perhaps with a unit or the word drawdown; or −1."""
    bare = _AROUND_NAME.sub("", header.rpartition(TIER)[2])
    spellings = (header, bare, re.sub(r"[ _](?:[cm]?m|ft)$", "", bare))
    return next((n for name in spellings if (n := find_name(name, wells.names)) >= 0), -1)


def _stacked(opened: TimedTable, wells: Wells) -> tuple[Sheet, Ints]:
    """A wide table as a long one without its gaps, and the row that each reading came from."""
    sheet, spec = opened.sheet, opened.request.spec
    shared = opened.times | opened.choose([roles.TEST, roles.DRAWDOWN_SD])
    spare = set(range(len(sheet.columns))) - {
        *shared.values(),
        *opened.choose([roles.DATE]).values(),
    }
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
    if len({unit_of(sheet.header(column)) for column in well_of} - {None}) > 1:
        headers = listing([sheet.header(column) for column in well_of], quote=True)
        raise InputError(sheet.source, f"{headers} differ in their units", "Convert them to one")

    columns = {column: _as_array(sheet.columns[column]) for column in [*well_of, *shared.values()]}
    filled = {column: np.flatnonzero(~_is_gap(columns[column])) for column in well_of}
    if empty := [sheet.header(column) for column, own in filled.items() if not len(own)]:
        text = f"there are no readings under {listing(empty, quote=True)}"
        opened.request.origin.warn(sheet.source, text)
    rows = np.concatenate(list(filled.values()))
    names = np.array(wells.names, dtype=object)[list(well_of.values())]
    unit = re.search(r"\s*[(\[].*[)\]]$", sheet.header(next(iter(well_of))))
    return replace(
        sheet,
        headers=[*map(sheet.header, shared.values()), "well", f"drawdown{unit[0] if unit else ''}"],
        columns=[
            *(columns[column][rows] for column in shared.values()),
            names.repeat([len(own) for own in filled.values()]),
            np.concatenate([columns[column][own] for column, own in filled.items()]),
        ],
        lines=np.asarray(sheet.lines)[rows].tolist(),
        hidden=set(),
    ), rows


def _as_array(cells: Any) -> np.ndarray:
    return cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)


def _is_gap(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != object:
        return np.isnan(cells.astype(float))
    gaps = {cell for cell in set(cells) if not str(cell)[-1:].isdigit() and is_blank(cell)}
    return np.fromiter(map(gaps.__contains__, cells), bool, len(cells))
