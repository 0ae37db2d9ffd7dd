"""Reads the columns that a key needs as checked numbers and text."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import gis_format
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.tables.columns import Request, choose_columns
from hanford_pickle.inputs.tables.doubts import question_columns, question_header
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.located import convert_places, open_points, with_degrees
from hanford_pickle.inputs.tables.numbers import Numbers, marks_no_data, read_numbers
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.selection import select_rows
from hanford_pickle.inputs.tables.sheet import Sheet, as_text
from hanford_pickle.inputs.tables.sources import as_spec, open_sheet
from hanford_pickle.inputs.tables.table import Table

_ALWAYS = {"file", "sheet", "scale", "xy_scale", "decimal", "nodata", "encoding"}
_ALWAYS |= {"layer", "where", "crs", "hidden", "day_first"}
# The key that multiplies each kind of column, and overrules the unit in its header.
_SCALE_KEYS = dict.fromkeys(("x", "y"), "xy_scale")
_SCALE_KEYS |= dict.fromkeys(("conductance", "max_rate"), "conductance_scale")
_SCALE_KEYS |= dict.fromkeys(("time", "start", "end"), "time_scale")
_NINES = (9999, 9999.9, 9999.99, 99999, 999999)  # No data, or a head in the mountains, in feet.


def read_table(
    source: Any, key: str, roles: Sequence[Role], origin: Origin, *, complete: bool = False
) -> Table:
    """Read a table.

    Args:
        source: A path, a spec with a ``file``, or columns in memory.
        key: The key of the case that holds it.
        roles: The columns that are wanted.
        origin: The case; takes the warnings and a line on how the table was read.
        complete: Whether a row with no data is an error. Otherwise it is left out.
    """
    request = Request(key, roles, as_spec(source, key, origin), origin)
    spec = request.spec
    if isinstance(spec.file, str | PathLike) and gis_format(origin.find(spec.file, key)):
        check_spec(request, unused=("sheet",))
        request, sheet, remark = open_points(with_degrees(request))
    else:
        check_spec(request, unused=("layer",))
        request, remark = with_degrees(request), ""
        sheet = open_sheet(spec, key, origin, request.recognise)
        if spec.where and sheet.columns:
            sheet = select_rows(sheet, spec.where, spec.decimal, origin.at(f"{key}.where"))
            remark = f"; where {spec.where}"
    return read_sheet(request, sheet, complete=complete, remark=remark)


def read_sheet(
    request: Request, sheet: Sheet, *, complete: bool = False, remark: str = ""
) -> Table:
    """Find and check the wanted columns. The remark ends the line on how they were read."""
    key, origin = request.key, request.origin
    if not sheet.columns:
        raise InputError(sheet.source, "the table is empty", f"Fill it, or remove the key {key}")
    request = request.suited_to(sheet.headers)
    chosen = choose_columns(sheet, request)
    names = {role.name: column for role, column in chosen.items()}
    table = Table(request, sheet, names, {}, np.arange(len(sheet.lines)))
    question_columns(table)
    for warning in sheet.remarks:
        table.warn(warning)
    numbers = _read_columns(table, [role.name for role in chosen if not role.is_text])
    _convert_units(table, [role for role in chosen if role.kinds])
    for role, column in chosen.items():
        if role.is_text:
            table.columns[role.name] = np.array(
                [*map(as_text, sheet.columns[column])], dtype=object
            )
    required = [role.name for role in chosen if role.required and not role.is_text]
    blank = np.any([np.zeros(len(table), bool), *(numbers[n].blank for n in required)], axis=0)
    for name, column_read in numbers.items():
        # A footnote or a row of totals has words where numbers belong, and gaps beside them.
        wrong = np.isnan(column_read.values) & ~column_read.blank & ~blank
        remedy = "Correct it, or if it means no data write " + request.example("nodata", '["..."]')
        table.refuse(wrong, name, "is not a number", "Correct it" if complete else remedy)
    if complete and required:
        table.refuse(blank, required[0], "is empty or marks no data", "Give every cell a value")
    table.leave_out(blank, " or ".join(name for name in required if numbers[name].blank.any()))
    origin.readings.append(_reading(table) + remark + convert_places(table))
    return table


def check_spec(request: Request, unused: Sequence[str]) -> None:
    allowed = (_ALWAYS - set(unused)) | {role.key for role in request.roles}
    may_be_log = any(role.may_be_log for role in request.roles)
    allowed |= {"log"} if may_be_log else set()
    allowed |= {"conductance_scale"} if "conductance" in allowed else set()
    for name in sorted(request.spec.model_fields_set - allowed):
        raise InputError(
            request.origin.at(f"{request.key}.{name}"),
            f"this table has no use for {name}",
            f"Its keys are {listing(sorted(allowed), 20)}",
        )
    scale = request.spec.scale
    if scale == 0 or (scale < 0 and may_be_log):
        place = request.origin.at(f"{request.key}.scale")
        raise InputError(place, f"scale cannot be {scale:g}", "Give a number above 0")


def _read_columns(table: Table, names: list[str]) -> dict[str, Numbers]:
    """Fill the table's numeric columns, with NaN for words and for no data."""
    spec, sheet = table.spec, table.sheet
    nodata = spec.nodata if isinstance(spec.nodata, list) else [spec.nodata]
    blanks = {mark.strip().casefold() for mark in nodata if isinstance(mark, str)}
    sentinels = [mark for mark in nodata if isinstance(mark, float)]
    numbers = {n: read_numbers(sheet.columns[table.chosen[n]], spec.decimal, blanks) for n in names}
    marks = set().union(*(column.marks for column in numbers.values()))
    for name, column in numbers.items():
        if column.doubtful:
            column.settle(_decimal_mark(table, name, column, marks))
        # Numbers of the case's own, or an empty list, replace -9999 and its kin.
        own = sentinels if sentinels or not nodata else None
        column.values[marks_no_data(column.values, own)] = np.nan
        table.columns[name] = column.values
        if own is None and name == "head" and np.isin(column.values, _NINES).any():
            example = table.request.example("nodata", "[9999]")
            table.warn(f"a head of all nines is read as a number; if it is none, write {example}")
    return numbers


def _convert_units(table: Table, roles: list[Role]) -> None:
    """Bring each column that states a unit to the case's."""
    request, spec, sheet = table.request, table.spec, table.sheet
    for role in roles:
        header, scale_key = table.header(role.name), _SCALE_KEYS.get(role.key, "scale")
        if scale_key == "xy_scale" and request.crs is not None:
            continue  # These coordinates are in the unit of their own reference system.
        if sheet.height_unit and role.is_length and not unit_of(header):
            header = f"{header} ({sheet.height_unit})"
        scale = getattr(spec, scale_key) if scale_key in spec.model_fields_set else None

        def example(_: str, value: str, key: str = scale_key) -> str:
            return request.example(key, value)

        factor = question_header(
            role, header, scale, request.key, sheet.source, example, request.origin
        )
        if scale is None and unit_of(header):
            table.factors[role.name] = factor
            table.columns[role.name] = table[role.name] * factor


def _decimal_mark(table: Table, name: str, column: Numbers, marks: set[str]) -> str:
    """Decide whether 1,234 or 1.234 is about one or over a thousand, from the other cells."""
    if len(column.marks) == 1:
        return next(iter(column.marks))
    cells = table.sheet.columns[table.chosen[name]]
    row = next((row for row in column.doubtful if "," in cells[row]), next(iter(column.doubtful)))
    written = "," if "," in cells[row] else "."
    if marks == {written} or (not marks and written == "." and table.sheet.point_is_usual):
        return written
    text, readings = cells[row].strip(), column.doubtful[row]
    if len(marks) == 1 or (not marks and written == "."):
        (mark,) = marks or {"."}
        other = table.request.example("decimal", '","' if mark == "." else '"."')
        table.request.origin.warn(
            table.sheet.place(row),
            f'"{text}" and its like in {table.label(name)} are read as {readings[mark]:g}; '
            f"if that is wrong, write {other}",
        )
        return mark
    raise InputError(
        table.sheet.place(row),
        f'{name} "{text}" could be {readings["."]:g} or {readings[","]:g}',
        'State the decimal mark, "." or ",", as in ' + table.request.example("decimal", '"."'),
    )


def _reading(table: Table) -> str:
    spec = table.spec
    parts = []
    for role in table.request.roles:
        if role.name in table:
            scale = getattr(spec, _SCALE_KEYS.get(role.key, "scale")) if role.kinds else 1
            factor = table.factors.get(role.name, scale)
            name = role.name
            if role.may_be_log:
                name = f"{table.log_base} {table.symbol}".removeprefix("none ")
                times = f" ({table.symbol} times {factor:g})"
            else:
                times = f" times {factor:g}"
            parts.append(f"{name} from {table.label(role.name)}{times if factor != 1 else ''}")
    rows = counted(len(table), "row")
    where = f"of {table.sheet.source}" if isinstance(spec.file, str | PathLike) else "as given"
    return f"{table.request.key}: {rows} {where}; {', '.join(parts)}".removesuffix("; ")
