"""One table, saved in many ways, always gives the same wells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hanford_pickle import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables import read_table
from hanford_pickle.inputs.tables.roles import HEAD, RATE, X, Y
from tests.site.sites import refusal

CLEAN = "name,x,y,head\nMüller 1,1200.5,30,-4.25\n007,15,2000,101.125\n"
RIGHT = {
    "x": [1200.5, 15],
    "y": [30, 2000],
    "head": [-4.25, 101.125],
    "name": ["Müller 1", "007"],
}


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and commas": CLEAN.replace(",", "\t").replace(".", ","),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "lined up": CLEAN.replace(",", "    "),
    "lined up by tabs": CLEAN.replace(",", "\t").replace("e\t", "e\t\t").replace("7\t", "7\t\t"),
    "spaces": 'name x (m) y (m) head\n"Müller 1" 1200,5 30 -4,25 # dry\n007 15 2000 101,125\n',
    "commented header": "# Wells of 2024\n# " + CLEAN,
    "title": "Heads, x and y, 2024\nProject,12\n,,,\n" + CLEAN.replace("\n007", "\n\n# more\n007"),
    "units row": CLEAN.replace("head\n", "head\n,m,m,m AOD\n"),
    "dashes for units": CLEAN.replace("head\n", "head\n-,-,-,-\n"),
    "header twice": CLEAN.replace("\n007", "\nname,x,y,head\n007"),
    "rdb": "# x and y of a site\n" * 500
    + CLEAN.replace("head\n", "head\n15s,16n,16n,8n\n").replace(",", "\t"),
    "units in cells": CLEAN.replace("25\n", "25 m\n"),
    "full-width brackets": CLEAN.replace("head", "head\uff08m\uff09"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "grouped": 'name,x,y,head\nMüller 1,"1,200.5",30,−4.25\n007,15,2 000,1.01125D+02\n',
    "grouped by points": "name;x;y;head\nMüller 1;1.200,5;30;-4,25\n007;15;2'000;101,125\n",
    "usual headers": "WL [m],Note,NORTHING (m),Easting_m,Well ID\n"
    '-4.25,"a, b\nc",30,1200.5,Müller 1\n101.125,,2000,15,007\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_form_reads_like_the_clean_file(read, content):
    assert read(content) == (RIGHT, [])


def test_an_assumed_code_page_is_declared_and_can_be_stated(read):
    columns, (warning,) = read(CLEAN.encode("cp1252"))
    assert columns == RIGHT and "Windows-1252" in warning
    columns, warnings = read("name,x,y,head\nРека,1,2,3".encode("cp1251"), encoding="cp1251")
    assert columns["name"] == ["Река"] and not warnings


@pytest.mark.parametrize(
    ("extra", "told"),
    [
        ("Total,1215.5,2030,96.875", "totals"),
        ("#W3,1,2,3", "comments"),
        ("Source: county survey", "1 row of 3 left out"),
        *(
            (f"W3,1,2,{mark}", "no data for head: W3 (line 4)")
            for mark in ("", "NA", "-9999", "1e30")
        ),
        ("W3,-9999.0,2,3", "no data for x: W3 (line 4)"),
    ],
)
def test_rows_that_are_no_wells_are_left_out_with_a_warning(read, extra, told):
    columns, (warning,) = read(CLEAN + extra)
    assert columns == RIGHT and told in warning


def test_marks_for_no_data_can_be_stated(read):
    text = "x,y,head\n-9999,1,2\n1,1,9999\n1,1,Dry\n"
    assert read(text, nodata=[9999, "dry"])[0] == {"x": [-9999], "y": [1], "head": [2]}
    assert read("x,y,rate\n1,1,-999\n", RATE, nodata=[])[0]["rate"] == [-999]


@pytest.mark.parametrize("separator", ";,\t")
def test_a_point_among_whole_hundreds_may_group_thousands(read, separator):
    text = "x,y,rate\n1,1,900\n2,1,1.200\n3,1,600\n".replace(",", separator)
    assert "could be 1.2 or 1200" in refusal(read, text, RATE)
    assert read(text, RATE, decimal=",")[0]["rate"] == [900, 1200, 600]


def test_a_name_that_begins_like_a_comment_is_not_lost(read):
    assert 'the well "#2"' in refusal(read, "name,x,y,rate\nP1,1,1,9\n#2,2,1,12\n", RATE)
    assert read("name,x,y,rate\nP1,1,1,9\n#P2,2,1,12\n", RATE)[0]["rate"] == [9]


def test_thousands_are_told_from_decimals_by_the_other_cells_or_not_at_all(read):
    assert read("x;y;head\n1;2;1,234\n1;2;0,5")[0]["head"] == [1.234, 0.5]
    assert read("x;y;head\n1;2;1,234\n1;2;0.5")[0]["head"] == [1234, 0.5]
    assert read("x;y;head\n1;2;1.234\n1;2;0,5")[0]["head"] == [1234, 0.5]
    assert read("x,y,head\n1,2,1.234") == ({"x": [1], "y": [2], "head": [1.234]}, [])
    columns, (warning,) = read("x;y;head\n1,5;2;1.234")
    assert columns["head"] == [1234] and 'decimal = "."' in warning
    assert 'line 2: head "1,234" could be 1234 or 1.234' in refusal(read, "x;y;head\n1;2;1,234")
    assert read("x;y;head\n1;2;1,234", decimal=".")[0]["head"] == [1234]
    assert read("x;y;head\n1;2;1,234", decimal=",")[0]["head"] == [1.234]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        *(
            (f"x,y,head\n\n1,2,3\n1,2,{word}\n", f'line 4: head "{word}" is not a number')
            for word in ("dry", "<5", "inf", "1_000", "10³", "1.2.3", "1 2")
        ),
        ("x,y,head\n1,2,3 m\n1,2,4 ft\n", '"3 m" is not a number'),
        ("x,y,head (ft)\n1,2,3 m\n", '"3 m" in "head (ft)" is not a number'),
        ("x,y,head\n1,2,3,5\n", "line 2: the row has 4 fields"),
        ("x y depth head\n1 2 3 4\n1 2 3 4\n1 2 4\n", "line 4: the row has 3 fields"),
        ('name,x,y,head\nA,1,2,3\n"B,1,2,3\nC,1,2,3\n', "line 3: a quote is not closed"),
        ("x,y,Head (m),WL\n1,2,3,4\n", '"Head (m)", "WL" could each be head'),
        ("x,y,head 2019,head 2020\n1,2,3,4\n", '{ file = "wells.dat", value = "head 2019" }'),
        ("x,y,head,head\n1,2,3,4\n", "value = 3"),
        ("x,y,Depth to water level\n1,2,3\n", "no column is recognised as head"),
        ("1,2,3,4\n", "no header"),
        ("", "empty"),
        (b"\x89PNG\0\0\0\x01\x02", "not a text file"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, told):
    assert told in refusal(read, content)


def test_columns_can_be_named_or_numbered(read):
    right = {"x": [1], "y": [2], "head": [4]}
    assert read("Survey\na,b,2019,2020\n1,2,3,4", x="A", y="b", value=2020) == (right, [])
    assert read("1 2 3 4", x=1, y=2, value=4) == (right, [])
    assert 'Did you mean "head"?' in refusal(read, CLEAN, value="haed")
    assert "both x and y" in refusal(read, CLEAN, x="x", y="x")
    assert "no use for conductance" in refusal(read, CLEAN, conductance="x")


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("1 2 4", "read as x, y, head"),
        ("x,y,head in spring\n1,2,4", '"head in spring" is taken for head'),
        ("x,y,head,sd\n1,2,4", "cut short"),
        ("5,6,7\nx,y,head\n1,2,4", "above the header"),
    ],
)
def test_no_guess_is_silent(read, content, told):
    columns, (warning,) = read(content)
    assert columns == {"x": [1], "y": [2], "head": [4]} and told in warning


def test_an_rdb_table_gives_its_levels_above_a_datum_site_after_site(read):
    top = "#\nagency_cd\tsite_no\tx\ty\tlev_dt\tlev_va\tsl_lev_va\n5s\t15s\t9n\t9n\t10d\t7s\t7s\n"
    rows = ["USGS\t0001\t1\t2\t2020-05-01\t5.3\t98.8\n", "USGS\t0002\t3\t4\t2020-05\t6.8\t96.2\n"]
    right = {"x": [1, 3], "y": [2, 4], "head": [98.8, 96.2], "name": ["0001", "0002"]}
    assert read(top + "".join(rows)) == read(top + top.join(rows)) == (right, [])
    depths = (top + rows[0]).replace("sl_lev_va", "lev_acy_cd")
    assert '"lev_va" looks like a depth to water' in refusal(read, depths)


def test_geo_eas_names_its_columns_line_by_line(read):
    text = "Heads, x and y\n3\nWater level (m)\nX coordinate\nY coordinate\n4 1 2\n-999 1 2\n"
    columns, (warning,) = read(text)
    assert columns == {"x": [1], "y": [2], "head": [4]} and "line 7" in warning


NUMBERS = st.floats(-900, 1e7).filter(lambda v: v not in (9999, 99999, 999999))


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=5),
    order=st.permutations(range(3)),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_survive_any_style(tmp_path_factory, rows, order, style, encoding):
    rows = [(0.5, 0.5, 0.5), *rows]
    lines = [["Easting", "Y", "HEAD"], *([repr(v).replace(".", style[1]) for v in r] for r in rows)]
    path = tmp_path_factory.getbasetemp() / "styled.txt"
    path.write_text("\n".join(style[0].join(line[k] for k in order) for line in lines), encoding)
    table = read_table(path, "heads", [X, Y, HEAD], Origin())
    np.testing.assert_array_equal(np.column_stack([table.xy, table["head"]]), rows)


def test_a_damaged_table_is_read_or_refused_but_never_crashes(read):
    random, refused = np.random.default_rng(0), 0
    texts = [text for text in SAME.values() if isinstance(text, str)]
    for _ in range(400):
        letters = list(texts[random.integers(len(texts))])
        for at in random.integers(len(letters), size=4):
            letters[at] = random.choice(["", "", *'\n\n",;\t #(e-.1x'])
        try:
            columns, _ = read("".join(letters)[: random.integers(150)])
        except InputError:
            refused += 1
        else:
            assert np.isfinite([columns["x"], columns["y"], columns["head"]]).all()
    assert 0 < refused < 400
