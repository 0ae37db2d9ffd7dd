"""A workbook's table, as its owner sees it in Excel."""

import io
import re
import warnings
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import IO, Any
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.rules import choose_one, reading_as
from hanford_pickle.inputs.tables.headers import TIER
from hanford_pickle.inputs.tables.numbers import is_number
from hanford_pickle.inputs.tables.sheet import (
    COMMENT,
    TOP,
    Recogniser,
    Row,
    Sheet,
    Uncalculated,
    as_text,
    collect,
    find_header,
)
from hanford_pickle.inputs.tables.units import DAY

_MAIN = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RESPELLED = {
    # Strict Open XML differs from the usual kind in its namespaces.
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN,
    b"http://purl.oclc.org/ooxml/officeDocument/": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/"
    ),
    b"_x005F_": b"_x005f_",  # openpyxl would undo this one escape, and only in capitals.
}
# Scripts cannot calculate. They store 0 for each formula and ask Excel to do it on opening.
_AWAITS_EXCEL = re.compile(rb'calcPr [^>]*(?:fullCalcOnLoad="(?:1|true)|calcOnSave="(?:0|false))')
_OTHER_FORMATS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary workbook"}
_YES = ("1", "true")


@dataclass
class Tab:
    """One worksheet. Rows and columns count from 1, as in Excel.

    Attributes:
        cells: The cells that are not empty, by row and then by column.
        merged: The left, top, right and bottom of each merged range.
    """

    name: str
    is_visible: bool
    cells: dict[int, dict[int, Any]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


def read_workbook(
    data: bytes, source: str, sheet: str | int | None, recognise: Recogniser
) -> Sheet:
    """Read the sheet that is asked for, or else the visible one that has the wanted columns."""
    tabs = _read_tabs(data, source)
    for tab in tabs:
        _join_tiers(tab)
        _fill_down(tab)
    tab = _choose_tab(tabs, source, sheet, recognise)
    rows = _rows(tab)
    headers, start = find_header(rows, recognise)
    found = collect(f'{source}, sheet "{tab.name}"', headers, rows[start:], "row")
    found.note_preamble(rows[: max(start - 1, 0)])
    found.hidden_lines = tab.hidden_rows.intersection(found.lines)
    columns = range(len(found.columns))
    found.hidden = {c for c in columns if any(c + 1 in span for span in tab.hidden_columns)}
    return found


def _choose_tab(
    tabs: list[Tab], source: str, wanted: str | int | None, recognise: Recogniser
) -> Tab:
    """A hidden sheet is read only by its name, and is not counted."""
    visible = [index for index, tab in enumerate(tabs) if tab.is_visible]
    if wanted is None:
        filled = [index for index in visible if tabs[index].cells]
        fits = [recognise(find_header(_rows(tabs[index]), recognise)[0]) for index in filled]
        found = [index for index, fit in zip(filled, fits, strict=True) if fit == max(fits)]
    else:
        among = range(len(tabs)) if isinstance(wanted, str) else visible
        name = str(wanted).strip().casefold()
        found = [index for index in among if tabs[index].name.strip().casefold() == name][:1]
        if not found and isinstance(wanted, int) and wanted >= 1:
            found = visible[wanted - 1 : wanted]
    # Hidden sheets are offered only if nothing else holds anything.
    offered = [index for index, tab in enumerate(tabs) if tab.cells]
    offered = [index for index in offered if index in visible] or offered

    def example(key: str, value: str) -> str:
        return f'{{ file = "{source.rpartition("/")[2]}", {key} = {value} }}'

    names = [tabs[index].name for index in found or offered]
    return tabs[found[choose_one("sheet", names, range(len(found)), wanted, source, example)]]


def _join_tiers(tab: Tab) -> None:
    """Make one row of a header whose merged cells spread over several."""
    for number in sorted(tab.cells)[:TOP]:
        upper, lower = tab.cells[number], tab.cells.get(number + 1, {})
        spans = {
            left: range(left, right + 1)
            for left, top, right, bottom in tab.merged
            if top <= number <= bottom and left in upper
        }
        groups = {column: left for left, span in spans.items() for column in span if len(span) > 1}
        # Years may stand under a group. Any other number makes it a row of data.
        alone = [cell for row in (upper, lower) for c, cell in row.items() if c not in groups]
        if not spans or not lower or any(map(is_number, alone)) or _is_title(upper, lower):
            continue
        for column in {*upper, *lower}:
            tiers = upper.get(groups.get(column, column)), lower.get(column)
            lower[column] = TIER.join(filter(None, map(as_text, tiers)))
        del tab.cells[number]


def _is_title(row: dict[int, Any], below: dict[int, Any]) -> bool:
    first = min(row)
    return (len(row) == 1 and first <= min(below)) or as_text(row[first]).endswith(":")


def _fill_down(tab: Tab) -> None:
    """A cell that is merged down a column stands in each of its rows."""
    last = max(tab.cells, default=0)
    for left, top, _, bottom in tab.merged:
        if (cell := tab.cells.get(top, {}).get(left)) is not None:
            for number in range(top + 1, min(bottom, last) + 1):
                if number in tab.cells:
                    tab.cells[number][left] = cell


def _rows(tab: Tab) -> list[Row]:
    columns = range(1, max(map(max, tab.cells.values()), default=0) + 1)
    return [
        Row(number, [row.get(column) for column in columns], _is_comment(row))
        for number, row in sorted(tab.cells.items())
    ]


def _is_comment(row: dict[int, Any]) -> bool:
    return list(row) == [1] and bool(COMMENT.match(str(row[1])))


def _read_tabs(data: bytes, source: str) -> list[Tab]:
    """The worksheets in their order, without the tabs that hold only a chart."""
    with (
        reading_as("an xlsx workbook", source, Exception),  # A damaged one fails in many ways.
        ZipFile(io.BytesIO(data)) as archive,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        for part in _OTHER_FORMATS.keys() & archive.namelist():
            cause = f"this is {_OTHER_FORMATS[part]}, which is not read"
            raise InputError(source, cause, "Save it as .xlsx or as CSV")
        return _read_archive(archive)


def _read_archive(archive: ZipFile) -> list[Tab]:
    import openpyxl  # Slow to import, and most cases do without it.

    usual, zeros_are_stale = io.BytesIO(), False
    with ZipFile(usual, "w") as copy:
        for name in archive.namelist():
            if "chartsheets/" in name:  # openpyxl fails on some, and skips those that are missing.
                continue
            part = archive.read(name)
            for written, wanted in _RESPELLED.items():
                part = part.replace(written, wanted)
            zeros_are_stale |= bool(_AWAITS_EXCEL.search(part))
            copy.writestr(name, part)
    book = openpyxl.load_workbook(usual, read_only=True, data_only=True, keep_links=False)
    tabs = []
    for sheet in book.worksheets:
        tab = Tab(_unescape(sheet.title), sheet.sheet_state == "visible")
        sheet.reset_dimensions()  # Some programs store wrong ones, which would cut the table short.
        for number, row in enumerate(sheet.iter_rows(), start=1):
            shown = {c.column: _as_shown(c, book.epoch) for c in row if c.value is not None}
            if filled := {column: cell for column, cell in shown.items() if str(cell).strip()}:
                tab.cells[number] = filled
        with sheet._get_source() as markup:
            _read_layout(markup, tab, zeros_are_stale)
        tabs.append(tab)
    return tabs


def _unescape(text: str) -> str:
    """Excel stores a character that XML lacks like _x000D_, and a large one as two of them."""
    halves = re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _as_shown(cell: Any, epoch: datetime) -> Any:
    from openpyxl.utils.datetime import to_excel

    # A time of 24 hours or more is stored like a date in the workbook's first year.
    if isinstance(cell.value, datetime) and cell.value - epoch < timedelta(days=365):
        return str(timedelta(seconds=round(to_excel(cell.value, epoch) * DAY, 3)))
    if type(cell.value) not in (int, float):
        # Dates and truth values become words, so that they are never taken for numbers.
        return _unescape(str(cell.value))
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", cell.number_format):
        return f"{100 * cell.value:.12e}%"  # An exponent leaves no doubt of the decimal mark.
    return cell.value


def _read_layout(markup: IO[bytes], tab: Tab, zeros_are_stale: bool) -> None:
    """Add what openpyxl's quick reader passes over. Its full one fails on some pictures."""
    from openpyxl.utils import get_column_letter, range_boundaries

    main, number = f"{{{_MAIN.decode()}}}", 0
    for _, element in iterparse(markup):
        tag, is_hidden = element.tag.removeprefix(main), element.get("hidden") in _YES
        if tag == "mergeCell":
            tab.merged.append(range_boundaries(element.get("ref")))
        elif tag == "col" and is_hidden:
            tab.hidden_columns.append(
                range(int(element.attrib["min"]), int(element.attrib["max"]) + 1)
            )
        elif tag == "row":
            number, column = int(float(element.get("r", number + 1))), 0
            if is_hidden:
                tab.hidden_rows.add(number)
            for cell in element.iterfind(f"{main}c"):
                column = range_boundaries(cell.get("r"))[0] if cell.get("r") else column + 1
                if cell.find(f"{main}f") is None:
                    continue
                value = tab.cells.get(number, {}).get(column)
                is_empty_text = cell.get("t") == "str" and cell.find(f"{main}v") is not None
                if (value is None and not is_empty_text) or (zeros_are_stale and value == 0):
                    address = f"{get_column_letter(column)}{number}"
                    tab.cells.setdefault(number, {})[column] = Uncalculated(address)
            element.clear()
