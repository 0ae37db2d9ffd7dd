"""A workbook gives what its owner sees in Excel."""

import datetime
import io
import re
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

from hanford_pickle.inputs.tables.roles import TRANSMISSIVITY
from tests.site.sites import make_case, refusal

HEADER = ["Well", "X", "Y", "Head"]
ROWS = [["Müller 1", 1200.5, 30, -4.25], ["007", 15, 2000, 101.125]]
RIGHT = dict(zip(["name", "x", "y", "head"], map(list, zip(*ROWS, strict=True)), strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def test_a_workbook_gives_the_sheet_that_has_the_columns(read):
    wells = [["Survey"], [], [None, "Well", "X", "Y", "Head"]]
    wells += [[None, "Müller 1", 1200.5, 30, "-4,25"], [None, "007", 15, 2000, 101.125]]
    assert read(workbook(Notes=[["About x and y"]], Wells=wells)) == (RIGHT, [])
    twice = workbook(May=wells[:4], June=wells)
    assert 'several sheets: "May", "June"' in refusal(read, twice)
    assert read(twice, sheet="june")[0] == read(twice, sheet=3)[0] == RIGHT
    assert 'no sheet "July"' in refusal(read, twice, sheet="July")
    dated = workbook(Wells=[*wells, [None, "W", 1, 2, datetime.date(2024, 5, 1)]])
    assert 'sheet "Wells", row 6: head "2024-05-01' in refusal(read, dated)


def merged(rows, *ranges):
    book = workbook(Wells=rows)
    for cells in ranges:
        book["Wells"].merge_cells(cells)
    return book


def respelled(book, changes):
    """The file as another program would have written it."""
    saved, changed = io.BytesIO(), io.BytesIO()
    book.save(saved)
    with ZipFile(saved) as old, ZipFile(changed, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in changes.items():
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return changed.getvalue()


def test_hidden_sheets_and_charts_are_neither_chosen_nor_counted(read):
    book = workbook(Old=[HEADER, ["A", 1, 2, 3]], New=[HEADER, *ROWS])
    book["Old"].sheet_state, book["Sheet"].sheet_state = "hidden", "veryHidden"
    chart = BarChart()
    chart.add_data(Reference(book["New"], 4, 2, 4, 3))
    book.create_chartsheet("Plot", 0).add_chart(chart)
    book.create_chartsheet("Blank", 0)
    book["New"].print_area = "A1:D3"
    assert read(book) == read(book, sheet=1) == (RIGHT, [])
    assert 'only "New"' in refusal(read, book, sheet=2)
    assert read(book, sheet="Old")[0]["head"] == [3]
    book["New"].delete_rows(1, 3)
    assert 'no sheet to read, only "Old"' in refusal(read, book)


def test_a_hidden_column_is_read_with_a_warning(read):
    book = workbook(Wells=[HEADER, *ROWS])
    book["Wells"].column_dimensions["D"].hidden = True
    columns, (warning,) = read(book)
    assert columns == RIGHT and '"Head" is hidden' in warning


def test_a_formula_counts_only_once_it_is_calculated(read):
    book = workbook(Wells=[HEADER, ["A", 1, 2, 3], ["B", 1, 2, "=C3-2"]])
    result, by_excel = r"</f><v\s*(/>|></v>)", {' fullCalcOnLoad="1"': ""}
    for stored in ({}, {result: "</f><v>0</v>"}, by_excel):
        assert 'cell D3: 1 formula in "Head" never' in refusal(read, respelled(book, stored))
    assert read(respelled(book, {result: "</f><v>0</v>", **by_excel}))[0]["head"] == [3, 0]
    assert read(respelled(book, {result: "</f><v>7</v>"}))[0]["head"] == [3, 7]
    empty_text = respelled(book, {'r="D3"': 'r="D3" t="str"'})
    assert "no data for head: B (row 3)" in read(empty_text)[1][0]
    spare = workbook(Wells=[[*HEADER, "Twice"], *([*row, "=2*D2"] for row in ROWS)])
    assert read(spare) == (RIGHT, [])


SAME = {
    "title": merged([["Depth survey, x and y"], HEADER, *ROWS], "A1:C1"),
    "remark": merged([["Date:", "Depth survey"], HEADER, *ROWS], "B1:D1"),
    "groups": merged(
        [["Well", "Place", None, "Head"], [None, "X", "Y"], *ROWS], "A1:A2", "B1:C1", "D1:D2"
    ),
    "unit below": merged([HEADER, [None, None, None, "(m)"], *ROWS], "A1:A2", "B1:B2", "C1:C2"),
    "depth beside": merged(
        [
            ["Well", "X", "Y", "Water level"],
            [None, None, None, "Elevation (m)", "Depth (m)"],
            *([*row, 5] for row in ROWS),
        ],
        "D1:E1",
    ),
    "three tiers": merged(
        [["Well", "Survey"], [None, "Place", None, "Head"], [None, "X", "Y"], *ROWS],
        *("A1:A3", "B1:D1", "B2:C2", "D2:D3"),
    ),
    "wide cells": merged([HEADER, *ROWS], "D1:E1", "D2:E2", "D3:E3"),
    "strict": respelled(
        workbook(Wells=[HEADER, *ROWS]),
        {r"schemas.openxmlformats.org/(sp\w+|off\w+)/2006": r"purl.oclc.org/ooxml/\1"},
    ),
    "escapes": respelled(
        workbook(Wells=[HEADER, *ROWS]),
        {">Head<": ">Water_x000D_\nlevel<", "Müller 1": "M_x00FC_ller_x0020_1"},
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_layout_reads_like_the_plain_one(read, content):
    assert read(content) == (RIGHT, [])


def test_a_group_in_the_header_says_what_its_columns_hold(read):
    def under(group, *headers):
        return merged([["X", "Y", group], [None, None, *headers], [1, 2, 3, 4]], "C1:D1")

    assert "looks like a depth to water" in refusal(read, under("Depth", "WL", "Base"))
    assert '"Head | 2019", "Head | 2020" could each' in refusal(read, under("Head", 2019, 2020))
    assert read(under("Head", 2019, 2020), value=2020)[0]["head"] == [4]
    tests = read(under("T", "(°C)", "(m2/d)"), TRANSMISSIVITY)
    assert tests[0]["transmissivity"] == [4]


def test_an_escaped_escape_stays_as_it_is_shown(read):
    book = workbook(Wells=[HEADER, ["NAME", 1, 2, 3]])
    assert read(respelled(book, {"NAME": "W_x005F_x0041_"}))[0]["name"] == ["W_x0041_"]


def test_a_cell_merged_down_counts_in_each_row_and_a_percentage_as_shown(tmp_path):
    rows = [["X", "Y", "T", "sd (%)"], [5, 5, 10, 0.1], [None, 15, 20], [25, 5, 30, 0.125]]
    book = merged(rows, "A2:A3", "D2:D3")
    for cell in ("D2", "D4"):
        book["Wells"][cell].number_format = "0%"
    book.save(tmp_path / "tests.xlsx")
    tests = make_case(transmissivities=tmp_path / "tests.xlsx").site.tests
    assert list(tests.cells) == [0, 4, 2]
    np.testing.assert_allclose(tests.sd, [0.1, 0.1, 0.125])


def test_another_kind_of_workbook_is_named(read):
    data = io.BytesIO()
    with ZipFile(data, "w") as archive:
        archive.writestr("content.xml", "")
    assert "OpenDocument file, which is not read. Save it as" in refusal(read, data.getvalue())
