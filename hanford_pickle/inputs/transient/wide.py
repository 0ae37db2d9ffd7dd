"""Tables of drawdowns that have a column for each well."""

import re
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing, nearest
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.headers import TIER, unit_of
from hanford_pickle.inputs.tables.reader import read_sheet
from hanford_pickle.inputs.transient import roles
from hanford_pickle.inputs.transient.timed import TimedTable, find_name
from hanford_pickle.site.transient.transient import Wells

_IN_BRACKETS = r"[(\[（].*[)\]）]"
_AROUND_NAME = re.compile(rf"(?i)^(?:drawdown|dd|s)[ _]+|[ _]+drawdown|\s*{_IN_BRACKETS}$")


def columns_of_wells(opened: TimedTable, wells: Wells) -> dict[int, int]:
    """The well of each column that one heads."""
    used = {*opened.first.columns, *opened.choose([roles.TEST, roles.DRAWDOWN_SD]).values()}
    headers = {c: h for c, h in enumerate(opened.sheet.headers) if h and c not in used}
    found = {c: well for c, header in headers.items() if (well := well_of(header, wells)) >= 0}
    for header in (header for c, header in headers.items() if found and c not in found):
        hint = f'. Did you mean "{close}"?' if (close := nearest(header, wells.names)) else ""
        text = f'"{header}" is not in transient.wells, so its column is left out{hint}'
        opened.request.origin.warn(opened.sheet.source, text)
    return found


def read_columns(
    table: Table, columns: dict[int, int], wells: Wells
) -> tuple[Ints, Ints, Floats, Floats]:
    """The row, well, drawdown and sd of each filled cell beside a table's times."""
    request, sheet, notes, parts = table.request, table.sheet, table.request.origin.readings, []
    others = ["" if column in columns else header for column, header in enumerate(sheet.headers)]
    wanted = [roles.DRAWDOWN.optional(), roles.DRAWDOWN_SD]
    for column, header in _headers(table, columns, wells).items():
        own = read_sheet(
            replace(
                request, roles=wanted, spec=request.spec.model_copy(update={"value": column + 1})
            ),
            replace(sheet, headers=[*others[:column], header, *others[column + 1 :]]),
        )
        table.factors |= own.factors
        factor = own.factors.get("drawdown", request.spec.scale)
        notes.pop()  # The table has one line for all its wells.
        notes[-1] += f", {wells.names[columns[column]]} from {sheet.label(column)}"
        notes[-1] += f" times {factor:g}" if factor != 1 else ""
        values, sd = own["drawdown"][table.rows], own.sd[table.rows]
        if not len(rows := np.flatnonzero(~np.isnan(values))):
            table.warn(f"there are no readings under {sheet.label(column)}")
        parts.append((rows, np.full(len(rows), columns[column]), values[rows], sd[rows]))
    rows, well, values, sd = map(np.concatenate, zip(*parts, strict=True))
    if not len(rows):
        raise InputError(sheet.source, "no row has a reading", "Fill them in")
    return rows, well, values, sd


def _headers(table: Table, columns: dict[int, int], wells: Wells) -> dict[int, str]:
    """A unit that only some headers state holds for all, if it is the same."""
    sheet = table.sheet
    headers = {c: _headed_drawdown(sheet.header(c), wells.names[w]) for c, w in columns.items()}
    stated = {unit: header for header in headers.values() if (unit := unit_of(header))}
    if len(stated) == 1:
        return dict.fromkeys(headers, *stated.values())
    if stated and (
        "scale" in table.spec.model_fields_set or not all(map(unit_of, headers.values()))
    ):
        cause = f"{listing([*map(sheet.label, columns)])} differ in their units"
        raise InputError(sheet.source, cause, "State a length in every header, and give no scale")
    return headers


def well_of(header: str, wells: Wells) -> int:
    """The well that heads a column, perhaps with a unit or the word drawdown; or −1."""
    bare = _AROUND_NAME.sub("", header.rpartition(TIER)[2])
    spellings = (header, bare, re.sub(r"[ _](?:[cm]?m|ft)$", "", bare))
    return next((n for name in spellings if (n := find_name(name, wells.names)) >= 0), -1)


def _headed_drawdown(header: str, well: str) -> str:
    """The header that a well's column would have in a long table, with any unit that it states."""
    rest = re.sub(rf"(?i){re.escape(well)}|drawdown|^(?:dd|s)[ _]", " ", header).strip(" _|")
    stated = re.search(_IN_BRACKETS, rest)
    return (
        f"drawdown {stated[0] if stated else rest if unit_of(f'drawdown {rest}') else ''}".strip()
    )
