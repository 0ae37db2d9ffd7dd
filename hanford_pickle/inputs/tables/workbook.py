"""Excel workbooks."""

import io
import warnings
from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.sheet import (
    COMMENT,
    Recogniser,
    Row,
    Sheet,
    collect,
    data_above,
    find_header,
)


def read_workbook(
    data: bytes, source: str, sheet: str | int | None, recognise: Recogniser
) -> Sheet:
    """Read the sheet that is asked for, or else the one that has the wanted columns."""
    sheets = _read_sheets(data, source)
    names = list(sheets)
    if sheet is not None:
        chosen = [
            name for name in names if name.strip().casefold() == str(sheet).strip().casefold()
        ]
        if not chosen and isinstance(sheet, int) and 1 <= sheet <= len(names):
            chosen = [names[sheet - 1]]
        if not chosen:
            raise InputError(
                source, f'there is no sheet "{sheet}"', f"Choose from {listing(names, quote=True)}"
            )
    else:
        named = {name: recognise(find_header(rows, recognise)[0]) for name, rows in sheets.items()}
        chosen = [name for name in names if sheets[name] and named[name] == max(named.values())]
        if len(chosen) > 1:
            raise InputError(
                source,
                f"the sheets {listing(chosen, quote=True)} could each be meant",
                f'Choose one, as in {{ file = "{source.rpartition("/")[2]}", '
                f'sheet = "{chosen[0]}" }}',
            )
    name = (chosen or names)[0]
    headers, start = find_header(sheets[name], recognise)
    found = collect(f'{source}, sheet "{name}"', headers, sheets[name][start:], "row")
    found.remarks += data_above(sheets[name][: max(start - 1, 0)], "row")
    return found


def _read_sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and most cases do without it.

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {sheet.title: _read_rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # A damaged archive fails in many ways.
        raise InputError(
            source, f"this is not a readable xlsx workbook ({error})", "Save it as .xlsx or as CSV"
        ) from None


def _read_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs store wrong ones, which would cut the table short.
    rows = []
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        # Dates and truth values become words, so that they are never taken for numbers.
        cells = [v if v is None or type(v) in (int, float) else str(v) for v in values]
        if any(cell is not None and str(cell).strip() for cell in cells):
            is_comment = isinstance(cells[0], str) and bool(COMMENT.match(cells[0]))
            rows.append(Row(number, cells, is_comment and not any(cells[1:])))
    width = max((len(row.cells) for row in rows), default=0)
    return [row._replace(cells=[*row.cells, *[None] * (width - len(row.cells))]) for row in rows]
