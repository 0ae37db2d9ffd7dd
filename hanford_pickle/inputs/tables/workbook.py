"""A workbook's table, as its owner sees it in Excel."""

from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.tables.headers import TIER
from hanford_pickle.inputs.tables.numbers import is_number
from hanford_pickle.inputs.tables.sheet import (
    COMMENT,
    TOP,
    Recogniser,
    Row,
    Sheet,
    as_text,
    collect,
    data_above,
    find_header,
)
from hanford_pickle.inputs.tables.xlsx import Tab, read_tabs


def read_workbook(
    data: bytes, source: str, sheet: str | int | None, recognise: Recogniser
) -> Sheet:
    """Read the sheet that is asked for, or else the visible one that has the wanted columns."""
    tabs = read_tabs(data, source)
    for tab in tabs:
        _join_tiers(tab)
        _fill_down(tab)
    tab = _best_tab(tabs, source, recognise) if sheet is None else _named_tab(tabs, source, sheet)
    rows = _rows(tab)
    headers, start = find_header(rows, recognise)
    found = collect(f'{source}, sheet "{tab.name}"', headers, rows[start:], "row")
    found.remarks += data_above(rows[: max(start - 1, 0)], "row")
    found.hidden_lines = tab.hidden_rows.intersection(found.lines)
    columns = range(len(found.columns))
    found.hidden = {c for c in columns if any(c + 1 in span for span in tab.hidden_columns)}
    return found


def _named_tab(tabs: list[Tab], source: str, sheet: str | int) -> Tab:
    visible = [tab for tab in tabs if tab.is_visible]
    for tab in tabs if isinstance(sheet, str) else visible:
        if tab.name.strip().casefold() == str(sheet).strip().casefold():
            return tab
    if isinstance(sheet, int) and 1 <= sheet <= len(visible):
        return visible[sheet - 1]
    names = listing([tab.name for tab in visible], quote=True)
    raise InputError(source, f'there is no sheet "{sheet}"', f"Choose from {names}")


def _best_tab(tabs: list[Tab], source: str, recognise: Recogniser) -> Tab:
    filled = [tab for tab in tabs if tab.is_visible and tab.cells]
    named = [recognise(find_header(_rows(tab), recognise)[0]) for tab in filled]
    best = [tab for tab, count in zip(filled, named, strict=True) if count == max(named)]
    if len(best) == 1:
        return best[0]
    names = [tab.name for tab in best or tabs if tab.cells]
    if not names:
        raise InputError(source, "the workbook is empty", "Fill it, or remove its key")
    cause = f"the sheets {listing(names, quote=True)} could each be meant"
    raise InputError(
        source,
        cause if best else f"only hidden sheets hold anything: {listing(names, quote=True)}",
        f'Choose one, as in {{ file = "{source.rpartition("/")[2]}", sheet = "{names[0]}" }}',
    )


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
