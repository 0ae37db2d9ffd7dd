"""``where`` compares dates as dates and numbers as numbers, in tables and in layers alike."""

import json

import openpyxl
import pytest

from tests.site.sites import make_case, refusal


@pytest.fixture(params=["csv", "geojson"])
def pick(request, tmp_path):
    """The rows, counted from 0, whose cells in one column meet a condition; and the warnings."""

    def pick(header, cells, where, **keys):
        path, rows = tmp_path / f"levels.{request.param}", [*enumerate(cells.split("|"))]
        if request.param == "csv":
            lines = [f'{n + 1},5,{4 + n / 100},"{cell}"' for n, cell in rows]
            path.write_text("\n".join([f"x,y,head,{header}", *lines]))
        else:
            features = [
                {
                    "type": "Feature",
                    "geometry": {"type": "Point", "coordinates": [n + 1, 5]},
                    "properties": {"head": 4 + n / 100, header: cell or None},
                }
                for n, cell in rows
            ]
            path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        case = make_case(heads={"file": path, "where": where, **keys})
        return [round(x) - 1 for x in case.site.heads.xy[:, 0]], " ".join(case.warnings)

    return pick


STAMPS = "2019-07-01T10:00:00|2019-09-30T10:00:00|2020-01-01T00:00:00"


@pytest.mark.parametrize(
    ("header", "cells", "where", "rows"),
    [
        ("date", STAMPS, "date BETWEEN '2019-07-01' AND '2019-09-30'", [0, 1]),
        ("date", STAMPS, "date BETWEEN '2019-07-01 11:00' AND '2019-09-30'", [1]),
        ("date", STAMPS, "date <= '2019-09' AND date > DATE '2019/7/1'", [1]),
        ("date", STAMPS, "date BETWEEN 2018 AND 2019", [0, 1]),
        ("date", STAMPS, "'9/30/2019' < date", [2]),
        ("date", STAMPS, "date IN ('2019-07-01', '2020-01-01')", [0, 2]),
        ("date", STAMPS, "date LIKE '2019-%-30'", [1]),
        ("date", STAMPS, "strftime('%m', date) >= 7", [0, 1]),
        ("date", STAMPS, "strftime('%m', date) = '09'", [1]),
        ("date", "3/17/98|3/18/19|", "date >= '2015-01-01'", [1]),
        ("date", "25/03/19|17/04/20", "date > '2020-01-01'", [1]),
        ("date", "3/4/2019|3/4/2021", "date > '2020-01-01'", [1]),
        ("date_dd_mm_yy", "3/4/19|4/3/19", "date_dd_mm_yy > '2019-04-01'", [0]),
        ("read", "20190315|20210815", "read < '2020-01-01'", [0]),
        ("date", "20190315|20210815", "date < 2020", [0]),
        ("date", "43539|44423.5|2021-08-16", "date >= '2021-08-15'", [1, 2]),
        ("date", "25MAR2019|15AUG2021|Jan 5, 2020", "date >= '2020-01-01'", [1, 2]),
        ("lev_dt", "1975-06|1980|2019-08|2019-08-15", "lev_dt > '2019-07-01'", [2, 3]),
        ("year", "2018|2019|2020", "year >= '2019-01-01'", [1, 2]),
        ("year", "2018|2019|2020", "year IN (2018, '2020')", [0, 2]),
        ("time", "9:00|10:30|1:00 PM", "time > '9:30'", [1, 2]),
        ("screen", "30|120|8|-9999", "screen < '50'", [0, 2]),
        ("screen", "30|120|unknown", "screen < 50 OR screen = 'unknown'", [0, 2]),
        ("screen", "30|200", "screen * 0.3048 < '50'", [0]),
        ("screen", "30|NA|", "screen IS NULL", [1, 2]),
        ("tag", "007|7|7A", "tag = '007'", [0]),
        ("tag", "12|12A|13", "tag <> 12", [1, 2]),
        ("tag", "10-11-12|11-10-12|699-24-33", "tag = '10-11-12'", [0]),
        ("tag", "Alpha|beta|Gamma", "tag < 'c' AND tag ILIKE '%A'", [0, 1]),
        ("used", "TRUE|false", "used = true", [0]),
    ],
)
def test_the_right_rows_are_picked(pick, header, cells, where, rows):
    found, warnings = pick(header, cells, where)
    assert found == rows
    assert "left out" not in warnings


@pytest.mark.parametrize(
    ("header", "cells", "where"),
    [
        ("screen", "30|unknown|120", "screen < 50"),
        ("date", "2019-07-15|2019-07|2020-01-01", "date BETWEEN '2019-07-10' AND '2019-07-20'"),
        ("date", "2019-07-15|unknown|2020-01-01", "date < '2020-01-01'"),
    ],
)
def test_a_row_that_cannot_be_judged_is_left_out_with_a_warning(pick, header, cells, where):
    found, warnings = pick(header, cells, where)
    assert found == [0]
    assert "1 row left out" in warnings


@pytest.mark.parametrize(
    ("header", "cells", "where", "words"),
    [
        ("date", "3/4/2019|3/4/2019", "date >= '2019-04-01'", "day_first = true"),
        ("date", "19/03/17|19/03/18", "date >= '2018-01-01'", "day_first = true"),
        ("date", "2019-03-04|Q3 2019", "date >= '2019-01-01'", '"Q3 2019"'),
        ("date", "spring|autumn", "date >= '2019-01-01'", '"spring"'),
        ("date", STAMPS, "date > '3/4/2019'", "plain date"),
        ("date", STAMPS, "date > 'last year'", "plain date"),
        ("date", STAMPS, "date > 3/14/2019", "without quotes"),
        ("screen", "30|>100", "screen < 50", '">100"'),
        ("screen", "30|120", "screen < '50 m'", "plain number"),
    ],
)
def test_what_would_be_compared_as_text_is_refused(pick, header, cells, where, words):
    assert words in refusal(pick, header, cells, where)


def test_a_key_settles_the_order_of_day_and_month(pick):
    asked = "date", "3/4/2019|4/3/2019", "date >= '2019-04-01'"
    assert [pick(*asked, day_first=first)[0] for first in (True, False)] == [[0], [1]]


def test_hidden_rows_are_read_only_if_the_case_says_so(tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", "y", "head", "aquifer"], [5, 5, 4.1, "upper"], [15, 5, 4.5, "deep"]):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(path := tmp_path / "levels.xlsx")

    def heads(**keys):
        return make_case(heads={"file": path, **keys}).site.heads.values.tolist()

    assert "1 row hidden or filtered out (row 3)" in refusal(heads)
    assert "hidden = false" in refusal(heads, where="head > 4")
    assert heads(hidden=True) == [4.1, 4.5]
    assert heads(hidden=False) == heads(where="aquifer = 'upper'") == [4.1]
    assert heads(where="aquifer = 'deep'") == [4.5]


def test_a_header_may_be_named_without_its_unit():
    wells = {"x": [5, 15, 25], "y": 5, "Rate (m3/d)": [1, 2, 3], "z (m)": 1, "z (ft)": 3}
    pumps = make_case(pumping={"file": wells, "where": "rate > 1"}).site.pumping
    assert pumps.values.tolist() == [2, 3]
    assert "no such column: z" in refusal(pumping={"file": wells, "where": "z > 0"})
