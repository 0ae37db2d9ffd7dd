"""Reading ``[[survey]]``, and picking its rows from one long table."""

from datetime import date

import numpy as np
import openpyxl
import pytest

import hanford_pickle as hp
from hanford_pickle.inputs.describe import describe
from tests.site.sites import make_case, refusal

WELL = {"x": [15.0], "y": [5.0], "head": [4.0]}
SIDES = [{"group": "west", "head": 5.0, "name": "river"}, {"group": "east", "inflow": 2.0, "sd": 1}]
LEVELS = """name;x;y;Water level (m);Sample date;season;year
A;5;5;4,1;{};Dry;2019
B;25;15;4,2;{};dry;2019
A;5;5;4,5;{};wet;2020
B;25;15;4,6;{};wet;2020
"""
ISO = ("2019-08-01", "2019-09-30 14:10", "2020-03-02", "2020-03-03")


def surveyed(*changes, top=None, **own):
    survey = {"name": "a", "heads": WELL, "boundary": list(changes)} | own
    return make_case(**{"boundary": SIDES, "survey": [survey]} | (top or {}))


def picked(folder, where, dates=ISO):
    (path := folder / "levels.csv").write_text(LEVELS.format(*dates))
    return surveyed(heads={"file": path, "where": where}).site.surveys[0].heads.values.tolist()


def test_a_survey_has_its_own_observations_and_otherwise_the_stresses_of_the_top():
    pump = {"x": [25.0], "y": [5.0], "rate": [3.0]}
    top = {"pumping": pump, "recharge": 0.1, "heads": WELL | {"head": [4.5]}, "refine": 1}
    site = surveyed(recharge=0.2, top=top).site
    (state,) = site.states[1:]
    assert (state.heads.values, state.recharge, state.pumping.values) == ([4.0], 0.2, [3.0])
    assert state.heads.cells == site.heads.cells
    assert site.well_numbers == [[0], [0]]
    assert not len(surveyed(pumping=[], top=top).site.states[1].pumping)


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize(
    ("change", "heads"),
    [
        ({"shift": -0.8}, [4.2, 4.2]),
        ({"head": 7.0, "shift": 1.0}, [8.0, 8.0]),
        ({"line": {"x": [-3, -3], "y": [0, 20], "head": [1.0, 3.0]}}, [1.5, 2.5]),
        ({"file": {"x": [0, 0], "y": [15, 5], "head": [9.0, 6.0]}}, [6.0, 9.0]),
    ],
)
def test_a_boundary_keeps_its_edges_and_takes_new_heads(change, heads, refine):
    site = surveyed({"name": "river", **change}, top={"refine": refine}).site
    top, own = site.boundary, site.surveys[0].boundary
    np.testing.assert_array_equal(own.edges, top.edges)
    upwards = np.argsort(site.mesh.edge_midpoints[own.edges[own.has_head], 1])
    np.testing.assert_allclose(own.head[own.has_head][upwards], np.repeat(heads, 2**refine))
    assert (own.inflow.sum(), own.unknown_sd) == (2.0, [1.0])
    assert own.stretches[0].names == top.stretches[0].names


def test_an_inflow_keeps_its_sd_and_a_head_in_its_place_does_not():
    wetter = surveyed({"name": "east", "inflow": 6.0}).site.surveys[0].boundary
    assert (wetter.inflow.sum(), wetter.unknown_sd) == (6.0, [1.0])
    flooded = surveyed({"name": "east", "head": 6.0}).site.surveys[0].boundary
    assert flooded.has_head.all()
    assert not flooded.stretches[1].head_sd


def test_solve_gives_each_survey_its_heads():
    case = surveyed({"name": "river", "shift": 2.0})
    result = hp.solve(case, 3.0)
    np.testing.assert_allclose(result.fields["head_1"], result.head + 2)
    assert result.wells["survey"].tolist() == ["a"]
    assert 'Survey "a":' in describe(case)


@pytest.mark.parametrize(
    ("changes", "own", "words"),
    [
        ([{"name": "rivr", "shift": 1}], {}, ["survey.0.boundary.0.name", 'mean "river"']),
        ([{"name": "east", "shift": 1}], {}, ["survey.0.boundary.0.shift", "no given heads"]),
        ([{"name": "river"}], {}, ["changes nothing"]),
        ([{"name": "river", "shift": 1}, {"name": "west", "head": 1}], {}, ["twice"]),
        ([{"name": "river", "file": {"x": [0], "y": [5], "head": [1]}}], {}, ["1 edge"]),
        ([{"name": "river", "inflow": 1}], {}, ['in survey "a", no fixed head']),
        ([], {"heads": None}, ["survey.0.heads", "no observations"]),
        ([], {"name": None}, ["survey.0.name", "missing"]),
        ([], {"name": " "}, ["empty"]),
        ([], {"transmissivities": WELL}, ["belongs at the top"]),
        ([], {"recharge": "x.csv"}, ["survey.0.recharge", "does not exist"]),
        ([], {"top": {"survey": [{"name": n, "heads": WELL} for n in "aA"]}}, ["survey.1.name"]),
        ([], {"top": {"survey": "a"}}, ["[[survey]]"]),
    ],
)
def test_a_fault_of_a_survey_is_named(changes, own, words):
    message = refusal(surveyed, *changes, **own)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "where",
    [
        "season = 'dry'",
        "year = 2019",
        "YEAR = '2019'",
        '"Water level (m)" < 4.3',
        "\"Sample date\" BETWEEN '2019-07-01' AND '2019-09-30'",
        "\"Sample date\" LIKE '2019%'",
        '"Sample date" < 2020',
    ],
)
@pytest.mark.parametrize(
    "dates",
    [
        ISO,
        ("8/1/2019", "9/30/2019 2:10 PM", "3/2/2020", "3/3/2020"),
        ("01.08.2019", "30.09.2019", "02.03.2020", "03.03.2020"),
    ],
)
def test_where_picks_the_rows_of_a_season(tmp_path, where, dates):
    assert picked(tmp_path, where, dates) == [4.1, 4.2]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("season = 'spring'", '"season" has Dry, dry, wet'),
        ("\"saeson\" <> 'dry'", "no such column"),
        ("year > 2019-01-01", "without quotes"),
        ("1); DROP TABLE sheet; --", "where cannot be"),
        (
            "(WITH RECURSIVE n AS (SELECT 1 UNION ALL SELECT 1 FROM n) SELECT max(1) FROM n)",
            "authori",
        ),
    ],
)
def test_a_condition_that_picks_nothing_is_refused(tmp_path, where, words):
    message = refusal(picked, tmp_path, where)
    assert words in message
    assert "survey.0.heads.where" in message


def test_dates_that_could_be_read_two_ways_are_not_guessed(tmp_path):
    dates = ("8/1/2019", "9/3/2019", "3/2/2020", "3/3/2020")
    assert "day or the month" in refusal(picked, tmp_path, "\"Sample date\" < '2019-09-01'", dates)


def test_heads_of_several_seasons_point_to_a_history(tmp_path):
    (path := tmp_path / "levels.csv").write_text(LEVELS.format(*ISO))
    assert "[history]" in make_case(heads={"file": path, "date": "Sample date"}).warnings[0]


def test_where_reads_the_dates_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["x", "y", "head", "date"],
        [5, 5, 4.1, date(2019, 8, 1)],
        [5, 5, 4.5, date(2020, 3, 2)],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "levels.xlsx")
    site = surveyed(heads={"file": path, "where": "date = '2020-03-02'"}).site
    assert site.surveys[0].heads.values == [4.5]
