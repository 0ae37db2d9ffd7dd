"""Reads the columns that a key needs as checked numbers and text."""

import re
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.formats import gis_format
from hanford_pickle.inputs.gis.map_keys import RasterKeys
from hanford_pickle.inputs.origin import Origin, counted
from hanford_pickle.inputs.rules import refuse_unused
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.tables.columns import Request, choose_columns
from hanford_pickle.inputs.tables.located import convert_places, open_points, with_degrees
from hanford_pickle.inputs.tables.numbers import Numbers, marks_no_data, read_numbers
from hanford_pickle.inputs.tables.outlying import refuse_wild, stray_placeholders
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.selection import pick_rows
from hanford_pickle.inputs.tables.sheet import Sheet, Uncalculated, as_text
from hanford_pickle.inputs.tables.sources import as_spec, open_sheet
from hanford_pickle.inputs.tables.spec import TableSpec
from hanford_pickle.inputs.tables.stated_units import convert_units, scale_key
from hanford_pickle.inputs.tables.table import Table

_ALWAYS = {"file", "sheet", "scale", "xy_scale", "decimal", "nodata", "encoding"}
_ALWAYS |= {"layer", "where", "crs", "hidden", "day_first"}
_PLACES_AND_TIMES = ("x", "y", "cell", "time", "start", "end", "screen_top", "screen_bottom")
_FOOTNOTE = re.compile(r"^[*(†]|:|\S+ \S+ \S+|^$")  # No well has such a name.


def read_table(
    source: Any,
    key: str,
    roles: Sequence[Role],
    origin: Origin,
    *,
    complete: bool = False,
    is_observed: bool = False,
    has_gaps: bool = False,
) -> Table:
    """Read a table.

    Args:
        source: A path, a spec with a ``file``, or columns in memory.
        key: The key of the case that holds it.
        roles: The columns that are wanted.
        origin: The case; takes the warnings and a line on how the table was read.
        complete: Whether a row with no data is an error. Otherwise it is left out.
        is_observed: Whether it holds observations. Only such a table may have no rows, since
            without them the estimate is merely less sure.
        has_gaps: Whether a row with no data is kept, with NaN.
    """
    request = Request(key, roles, as_spec(source, key, origin), origin)
    spec = request.spec
    if is_gis_file(request):
        is_scaled = spec.x is None and spec.xy_scale != 1  # Points have a crs instead.
        check_spec(request, unused=("sheet", "xy_scale") if is_scaled else ("sheet",))
        request, sheet, remark = open_points(with_degrees(request))
    else:
        if spec.layer is not None and origin.layer_names:
            cause = "layer picks a layer of a GIS file, which this is not"
            raise InputError(origin.at(f"{key}.layer"), cause, "For a [[layer]], write in_layer")
        check_spec(request, unused=("layer",))
        request = with_degrees(request)
        sheet = pick_rows(open_sheet(spec, key, origin, request.recognise), spec, key, origin)
        remark = f"; where {spec.where}" if spec.where else ""
    return read_sheet(
        request,
        sheet,
        complete=complete,
        remark=remark,
        needs_rows=not is_observed,
        has_gaps=has_gaps,
    )


def is_gis_file(request: Request) -> bool:
    file = request.spec.file
    return isinstance(file, str | PathLike) and bool(
        gis_format(request.origin.find(file, request.key))
    )


def read_sheet(
    request: Request,
    sheet: Sheet,
    *,
    complete: bool = False,
    remark: str = "",
    needs_rows: bool = False,
    has_gaps: bool = False,
) -> Table:
    """Find and check the wanted columns. The remark ends the line on how they were read."""
    key, origin = request.key, request.origin
    if not sheet.columns or (needs_rows and not len(sheet.lines)):
        remedy = f"Fill it, or remove the key {key}"
        raise InputError(sheet.source, "the table is empty, with no rows of data", remedy)
    request = request.suited_to(sheet.headers)
    chosen = choose_columns(sheet, request)
    names = {role.name: column for role, column in chosen.items()}
    table = Table(request, sheet, names, {}, np.arange(len(sheet.lines)))
    _question_columns(table)
    for warning in sheet.remarks:
        table.warn(warning)
    numbers = _read_columns(table, [role.name for role in chosen if not role.is_text])
    for role, column in chosen.items():
        if role.is_text:
            table.columns[role.name] = texts_of(sheet.columns[column])
    required = [role.name for role in chosen if role.required and not role.is_text]
    blank = np.any([np.zeros(len(table), bool), *(numbers[n].blank for n in required)], axis=0)
    for name, column_read in numbers.items():
        # A footnote or a row of totals has words where numbers belong, and gaps beside them.
        wrong = np.isnan(column_read.values) & ~column_read.blank & ~blank
        remedy = "Correct it, or if it means no data write " + request.example("nodata", '["..."]')
        table.refuse(wrong, name, "is not a number", "Correct it" if complete else remedy)
    blank &= not has_gaps
    if complete and required:
        table.refuse(blank, required[0], "is empty or marks no data", "Give every cell a value")
    missing = " or ".join(name for name in required if numbers[name].blank.any())
    if any(role.is_stress and role.required for role in chosen):
        remedy = "Fill it in, or leave the row out with where"
        remedy += "; an idle well has the rate 0" * ("rate" in table)
        why = f"with no data for {missing}, so that the flow there is not known"
        table.drop(_lost_stresses(table, blank, required), why, remedy, most=0)
    table.leave_out(blank, missing)
    for role in chosen:
        if role.key not in _PLACES_AND_TIMES and not role.is_text and role.name != "head":
            found = table.doubtable(role.name)
            refuse_wild(found, stray_placeholders(found.written), "the others")
    convert_units(table, [role for role in chosen if not role.is_text])
    origin.readings.append(_reading(table) + remark + convert_places(table))
    return table


def texts_of(cells: Sequence[Any] | np.ndarray) -> np.ndarray:
    """A column as text. Each distinct cell is tidied once, since names repeat."""
    distinct, which = numbered(cells.tolist() if isinstance(cells, np.ndarray) else cells)
    return np.array([*map(as_text, distinct)], dtype=object)[which]


def check_spec(request: Request, unused: Sequence[str]) -> None:
    allowed = (_ALWAYS - set(unused)) | {role.key for role in request.roles}
    allowed |= {option for role in request.roles for option in role.options}
    may_be_log = any(role.may_be_log for role in request.roles)
    check_file_keys(request.spec, allowed, may_be_log, request.key, request.origin)


def check_file_keys(
    keys: TableSpec | RasterKeys, allowed: set[str], may_be_log: bool, key: str, origin: Origin
) -> None:
    """Refuse the keys of a table or a raster that it has no use for, and an impossible scale."""
    refuse_unused(keys.model_fields_set, allowed | {"log"} if may_be_log else allowed, key, origin)
    if keys.scale == 0 or (keys.scale < 0 and may_be_log):
        cause = f"scale cannot be {keys.scale:g}"
        raise InputError(origin.at(f"{key}.scale"), cause, "Give a number above 0")


def _read_columns(table: Table, names: list[str]) -> dict[str, Numbers]:
    """Fill the table's numeric columns, with NaN for words and for no data."""
    spec, sheet = table.spec, table.sheet
    blanks = {mark.strip().casefold() for mark in spec.marks if isinstance(mark, str)}
    sentinels = [mark for mark in spec.marks if isinstance(mark, float)]
    numbers = {n: read_numbers(sheet.columns[table.chosen[n]], spec.decimal, blanks) for n in names}
    marks = set().union(*(column.marks for column in numbers.values()))
    for name, column in numbers.items():
        if column.doubtful:
            column.settle(_decimal_mark(table, name, column, marks))
        # Numbers of the case's own, or an empty list, replace -9999 and its kin.
        own = sentinels if sentinels or spec.nodata == [] else None
        column.values[marks_no_data(column.values, own)] = np.nan
        table.columns[name] = column.values
    return numbers


def _lost_stresses(table: Table, blank: Mask, required: list[str]) -> Mask:
    """The incomplete rows that stand for a well or a river, and not for a footnote."""
    if "rate" in table:
        blank = blank & (table["rate"] != 0)
    elif table.spec.marks:  # The case says which rows have no data.
        return np.zeros_like(blank)
    is_lost = blank.copy()
    if not table.is_layer:
        names = table.columns.get("name", [""] * len(table))
        for row in np.flatnonzero(blank & np.isnan([table[n] for n in required]).all(axis=0)):
            is_lost[row] = not _FOOTNOTE.search(names[row])
    return is_lost


def _decimal_mark(table: Table, name: str, column: Numbers, marks: set[str]) -> str:
    """Decide whether 1,234 or 1.234 is about one or over a thousand, from the other cells."""
    if len(column.marks) == 1:
        return next(iter(column.marks))
    cells = table.sheet.columns[table.chosen[name]]
    row = next((row for row in column.doubtful if "," in cells[row]), next(iter(column.doubtful)))
    written = "," if "," in cells[row] else "."
    text, readings = cells[row].strip(), column.doubtful[row]
    # Beside 900 and 600, 1.200 may well be over a thousand, however the file is separated.
    whole = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    fits_thousands = len(whole) and np.median(whole) ** 2 > abs(readings["."] * readings[","])
    is_usual = written == "." and table.sheet.point_is_usual and not fits_thousands
    if marks == {written} or (not marks and is_usual):
        return written
    if len(marks) == 1:
        (mark,) = marks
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
            scale = getattr(spec, scale_key(role)) if role.kinds else 1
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


def _question_columns(table: Table) -> None:
    for role in table.request.roles:
        if role.name in table.chosen:
            _question_chosen(table, role)
        elif getattr(table.spec, role.key) is None and role.key not in ("x", "y"):
            for header in table.spare_headers.values():
                if role.fit_of_words(header) and (objection := role.objection(header)):
                    _pass_over(table, role, header, objection)


def _pass_over(table: Table, role: Role, header: str, objection: str) -> None:
    """A missing sd is estimated from the data. Nothing makes up for another column."""
    cause = f'"{header}" is not read as {role.name}: it {objection}'
    advice = role.advice([header], "Check its header")
    if role.key != "sd":
        remedy = f"{advice}, or write {table.request.example(role.key, 'false')}"
        raise InputError(table.sheet.source, cause, remedy)
    table.warn(f"{cause}. {advice}")


def _question_chosen(table: Table, role: Role) -> None:
    column, label = table.chosen[role.name], table.label(role.name)
    cells = table.sheet.columns[column]
    is_workbook = isinstance(cells, list) and table.sheet.line_word == "row"
    if is_workbook and (empty := [c for c in cells if isinstance(c, Uncalculated)]):
        raise InputError(
            f"{table.sheet.source}, cell {empty[0]}",
            f"{counted(len(empty), 'formula')} in {label} never got a result, as happens when a "
            "script writes a workbook",
            "Open the workbook in Excel and save it; in LibreOffice press Ctrl+Shift+F9 first",
        )
    if column in table.sheet.hidden:
        table.warn(f"{label} is hidden, and is read as {role.name}; unhide it to check it")
    if role.is_given_level:
        request = table.request
        request.origin.levels[f"{request.key}.{role.name}"] = lambda: table.doubtable(role.name)
