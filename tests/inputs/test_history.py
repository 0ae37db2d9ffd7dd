"""The tables of ``[history]`` as agencies publish them."""

from datetime import date

import numpy as np
import pytest
import shapely

from hanford_pickle.inputs.describe import describe
from tests.inputs.gis.files import CORNER, layer
from tests.site.sites import make_case, refusal

RATES = "name,x,y,start,rate\nP,25,5,0,10\nP,25,5,31,30\n"
DATED_RATES = "name,x,y,start,rate\nP,25,5,2020-01-01,10\nP,25,5,2020-02-01,30\n"
LEVELS = "name,x,y,time,head\nA,15,5,10,6.5\nA,15,5,40,6.25\nB,35,15,10,7\n"
PLACES = "name,x,y,toc\nA,15,5,10\nB,35,15,12\nfar away,900,900,3\n"
MONTHS = "start,recharge\n" + "".join(f"{30 * k},{0.001 * (1 + k % 2)}\n" for k in range(12))


@pytest.fixture
def read(tmp_path):
    """A case whose history has these keys. Text with line breaks is put in a file."""

    def saved(key, value):
        if isinstance(value, dict):
            return {name: saved(f"{key}_{name}", one) for name, one in value.items()}
        if isinstance(value, list):
            return [saved(f"{key}_{number}", one) for number, one in enumerate(value)]
        if isinstance(value, str) and "\n" in value:
            (path := tmp_path / f"{key}.csv").write_text(value)
            return path
        return value

    def read(top=None, **keys):
        top = {"units": {"length": "m", "time": "day"}} | (top or {})
        return make_case(history=saved("history", keys) if keys else None, **saved("top", top))

    return read


def assert_levels(history):
    record = history.record
    assert [history.readers[reader] for reader in record.reader] == ["A", "A", "B"]
    assert record.time == pytest.approx([10, 40, 10])
    assert record.value == pytest.approx([6.5, 6.25, 7])
    assert history.wells.cells[record.reader].tolist() == [1, 1, 7]


@pytest.mark.parametrize(
    "heads",
    [
        "name,x,y,date,head\nA,15,5,2020-02-10,6.25\nB,35,15,2020-01-11,7\nA,15,5,2020-01-11,6.5\n",
        {
            "file": "Well;Date;Head (cm)\nA;11.01.2020;650\nA;10.02.2020;625\nB;11.01.2020;700\n"
            "B;12.01.2020;-9999\n",
            "places": PLACES.replace("A,", "a,"),
        },
        {
            "file": "name,date,dtw,status\nA,2020-01-11,3.5,\nA,2020-02-10,3.75,\n"
            "A,2020-02-11,9,dry\nB,2020-01-11,5,\nB,2020-01-11,5,\n",
            "places": PLACES,
            "datum": "toc",
        },
        {"file": "date,A (m),B (m)\n2020-01-11,6.5,7\n2020-02-10,6.25,\n", "places": PLACES},
        [
            {"file": "date,head\n2020-01-11,6.5\n2020-02-10,6.25\n", "name": "A", "places": PLACES},
            "name,x,y,year,month,day,head\nB,35,15,2020,1,11,7\nA,15,5,2020,1,11,6.5\n",
        ],
    ],
    ids=["plain", "places", "depths", "wide", "several"],
)
def test_every_form_of_the_levels_gives_the_same_record(read, heads):
    case = read(heads=heads, pumping=DATED_RATES, times=[5, date(2020, 3, 1), "2020-01-02 12:00"])
    assert_levels(history := case.site.history)
    assert history.times.tolist() == [5, 60, 1.5]
    assert case.settings.method == "bayes"
    assert "3 levels of 2 wells from 2020-01-11 to 2020-02-10" in "\n".join(describe(case))


def test_steady_heads_take_their_places_and_their_datum_from_a_second_table(read):
    depths = {"file": "name,depth to water (ft)\nB,10\nA,5\nC,1\n", "datum": "toc (m)"}
    case = read({"heads": depths | {"places": PLACES.replace("toc", "toc (m)")}})
    assert case.site.heads.cells.tolist() == [7, 1]
    assert case.site.heads.values == pytest.approx([12 - 3.048, 10 - 1.524])
    assert 'no place in top_heads_places.csv are left out: "C"' in case.warnings[0]
    unitless = depths | {"places": PLACES, "datum": "toc"}
    assert '"toc" states no unit' in refusal(read, {"heads": unitless})
    twice = {"file": "name,head\nA,6\n", "places": PLACES + "A,5,5,1\n"}
    assert '"A" is listed before, in another place' in refusal(read, {"heads": twice})


def test_rates_are_totals_and_a_steady_well_counts_once(read):
    steady = {"pumping": "name,x,y,rate\np,25,5,10\nold name,35,5,4\n"}
    rates = "name,x,y,start,end,rate\nP,,,0,,10\nP,,,31,60,30\nQ,35,5,5,,0\nR,5,15,5,,2\n"
    history = read(steady, pumping=rates).site.history
    changes = [signal.after(np.array([-1.0, 1, 40, 70])).tolist() for signal in history.signals]
    assert changes == [[0, 0, 20, -10], [0, 0, -4, -4], [0, 0, 2, 2]]
    assert history.wells.cells.tolist() == [2, 3, 4]


def test_months_may_be_numbers_and_recharge_a_depth(read):
    river = {"boundary": [{"group": "west", "head": 5, "name": "river"}], "recharge": 0.001}
    history = read(
        river,
        recharge="YearMonth,recharge (mm)\n202001,31\n202002,58\n202003,\n",
        stages="name,year,month,rise\nriver,2020,Jan,1\nriver,2020,Feb,2\n",
        flows={"file": "YearMonth,gain\n202002,8\n", "name": "river"},
    ).site.history
    assert history.recharge.starts.tolist() == [0, 31, 60]
    assert history.recharge.rates == pytest.approx([0.001, 0.002, np.nan], nan_ok=True)
    assert history.signals[0].after(np.array([-1, 1, 30.5, 99])).tolist() == [0, 1, 1.5, 2]
    record = history.record
    assert (history.readers[record.reader[0]], record.time[0], record.value[0]) == (
        "river",
        45.5,
        -8,
    )
    steps = read(river, stages="name,start,rise\nriver,0,1\nriver,10,2\n").site.history
    assert steps.signals[0].after(np.array([-1, 9, 10])).tolist() == [0, 1, 2]


def test_a_case_with_no_recharge_begins_in_the_mean_of_its_series(read):
    assert read(recharge=MONTHS).site.recharge == pytest.approx(0.0015)
    assert read({"recharge": 0}, recharge=MONTHS).site.recharge == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"heads": LEVELS}, "nothing varies: there is no pumping"),
        ({"pumping": "name,start,rate\nS,0,4\nS,9,4\n"}, "nothing varies: every rate"),
        ({"recharge": "start,recharge\n0,0.001\n9,0.001\n"}, "nothing varies: every rate"),
        (
            {"heads": LEVELS, "pumping": RATES.replace(",0,", ",20,")},
            "line 2: it has 2 readings before the first stress, which is at time 20",
        ),
        ({"heads": LEVELS, "pumping": DATED_RATES}, "their units of time clash"),
        (
            {
                "heads": "name,x,y,time,head\n" + "".join(f"A,5,5,{k},6\n" for k in range(12)),
                "recharge": MONTHS,
            },
            "their units of time seem to clash",
        ),
        ({"recharge": MONTHS.replace("0.00", "")}, 'as in "recharge (mm/d)"'),
        ({"recharge": "unknown"}, "learned from the readings, and there are none"),
        ({"pumping": "name,start,rate\nZ,0,4\n"}, 'well "Z" has no x and y'),
        ({"pumping": RATES + "P,25,5,60,\n"}, 'well "P" has no rate'),
        ({"pumping": RATES + "P,5,5,60,1\n"}, "more than one place"),
        ({"pumping": [RATES, RATES + "\n"]}, 'more than one table has rows of "P"'),
        ({"stages": "name,time,rise\nsea,0,1\n"}, 'name "sea" names no [[boundary]]'),
        ({"pumping": RATES, "times": ["2020-01-01"]}, "tables of the history have none"),
        ({"pumping": RATES, "times": [-3]}, "before the first stress"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused_with_its_cause(read, keys, message):
    steady = {"pumping": "name,x,y,rate\nS,5,5,4\n", "recharge": 0.001}
    assert message in refusal(read, steady, **keys)


def test_stated_units_of_time_are_converted_or_refused(read):
    keys = {
        "heads": LEVELS.replace("time", "time (d)"),
        "pumping": RATES.replace("start", "start (h)"),
    }
    assert read(**keys).site.history.signals[0].times[-1] == pytest.approx(31 / 24)
    assert "does not fit" in refusal(read, {"units": None}, **keys)


def test_empty_heads_ask_for_levels_and_read_ones_suggest_an_unknown_head(read):
    asked = read(heads="name,x,y,time,head\nA,15,5,10,\nA,15,5,40,\n", pumping=RATES).site
    assert asked.history.record.time.tolist() == [10, 40] and not asked.has_hydrographs
    unknown = {"boundary": [{"group": "west", "head": "unknown"}]}
    heads = read(unknown, heads=LEVELS, pumping=RATES).site.boundary.head
    assert ((heads > 5.5) & (heads < 7)).all()


def test_volumes_gauged_stages_and_dates_with_no_time_of_day(read):
    history = read(
        {"boundary": [{"group": "west", "head": 5, "name": "river"}]},
        pumping="name,x,y,year,month,volume (m3)\nP,5,5,2020,1,310\nP,5,5,2020,3,620\n",
        stages="name,date,stage\nriver,2020-01-01,7\nriver,2020-01-11,9\n",
        heads="site_no,x,y,lev_dt,lev_tm,tz,head\n1,5,5,2020-02-01,,,6\n1,5,5,2020-02-02,12:00,UTC,6\n",
    ).site.history
    rates, stages = (signal.after(np.array([0.0, 40, 70, 99])) for signal in history.signals)
    assert (rates.tolist(), stages) == ([10, 0, 20, 0], pytest.approx([-1, 1, 1, 1]))
    assert history.record.time.tolist() == [31, 32.5]


def test_a_graded_mesh_is_fine_at_the_wells_of_the_history(read, tmp_path):
    outline = layer(tmp_path / "outline.gpkg", [shapely.box(0, 0, 400, 200)])
    pump, read_well, unread = np.array([[100, 100], [300, 150], [200, 50]]) + CORNER
    top = {
        "mesh": {"outline": outline, "cell_size": 50, "finest": 2},
        "boundary": [{"line": np.array([[0, 0], [0, 200]]) + CORNER, "head": 5}],
    }
    places = {"name": ["A", "B"]} | dict(zip("xy", np.transpose([read_well, unread]), strict=True))
    heads = {"file": "name,time,head\nA,1,6\n", "places": places}
    site = read(top, heads=heads, pumping="name,x,y,start,rate\nP,{},{},0,1\n".format(*pump)).site
    assert (site.mesh.areas[site.history.wells.cells] < 10).all()
    assert site.mesh.areas[np.hypot(*(site.mesh.centres - unread).T).argmin()] > 100
