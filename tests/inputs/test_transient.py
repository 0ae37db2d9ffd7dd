"""The tables of ``[transient]`` as people and loggers write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import quad

from hanford_pickle.inputs.describe import describe
from hanford_pickle.site.transient import thinning
from tests.site.sites import rectangle, refusal
from tests.well_fields import RATE, S, T, asked, pumped_case, theis, well_table

MINUTES = np.array([1, 3, 10, 30, 100, 300, 1000, 2000])
DAYS = MINUTES / 1440
A, B = theis(30, DAYS), theis(np.hypot(40, 60), DAYS)
START = datetime(2024, 3, 12, 9, 30)


@pytest.fixture
def read(tmp_path):
    """A case whose tables are given as text, or as columns."""

    def read(**keys):
        for key, text in keys.items():
            if isinstance(text, str) and "\n" in text:
                keys[key] = tmp_path / f"{key}.csv"
                keys[key].write_text(text)
        return pumped_case(keys, mesh=rectangle(4, 4, 50, (-100, -100)))

    return read


def lines(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def assert_read(case):
    readings = case.site.transient.readings
    assert readings.well.tolist() == [1] * 8 + [2] * 8
    assert readings.time == pytest.approx(np.tile(DAYS, 2), rel=1e-6)
    assert readings.drawdown == pytest.approx(np.append(A, B))


def test_long_and_wide_tables_give_the_same_readings_and_theiss_aquifer(read):
    long = lines("Well,Time,Drawdown", [*"B" * 8, *"a" * 8], [*DAYS, *DAYS[::-1]], [*B, *A[::-1]])
    for table in (long, lines("time;B (m);A (m)", DAYS, B, A, separator=";")):
        assert_read(case := read(drawdowns=table))
        assert not case.warnings
    fit = case.site.transient.theis
    assert (fit.transmissivity, fit.storativity) == pytest.approx((T, S), rel=1e-3)
    assert "Theis's fit: T 200" in "\n".join(describe(case))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000+02:00",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%Y/%m/%d,%H:%M:%S",
    ],
)
def test_clock_times_count_from_the_start_of_the_test(read, form):
    clock = [(START + timedelta(minutes=int(m))).strftime(form) for m in [-5, 0, *MINUTES]]
    date = "date," * ("," in form)
    case = read(
        rates=f"well,{date}start,rate\nP,{clock[1]},{RATE}\n",
        drawdowns=lines(f"{date}time,A,B", clock, [0, 0, *A], [0, 0, *B]),
        time_unit="day",
    )
    assert_read(case)
    assert "2 readings from before the start" in case.warnings[0]


def test_clock_times_find_their_own_test_and_allow_for_summer_time(read):
    rates = "test,well,start,rate\none,P,2024-03-30 12:00+01:00,5\ntwo,B,2024-04-02 12:00+02:00,5\n"
    times = ["2024-03-31 12:00+02:00", "2024-04-02 13:00+02:00"]
    case = read(rates=rates, drawdowns=lines("time,A", times, [0, 0]), time_unit="hours")
    readings = case.site.transient.readings
    assert (readings.test.tolist(), readings.time.tolist()) == ([0, 1], [23, 1])


def test_times_in_another_unit_are_scaled_converted_or_refused(read, tmp_path):
    table = lines("time (min),A,B", MINUTES, A, B)
    assert_read(read(drawdowns=table, time_unit="day"))
    assert_read(read(drawdowns={"file": tmp_path / "drawdowns.csv", "time_scale": 1 / 1440}))
    rates = {"well": ["P"], "start (d)": [0], "end": [1.5], "rate": [RATE]}
    assert "units = {" in refusal(read, drawdowns=table, rates=rates)
    bare = lines("time,A,B", MINUTES, A, B)
    assert "the same unit of time" in refusal(read, drawdowns=bare, rates=rates)


def test_gaps_and_unknown_columns_of_a_wide_table_are_left_out(read):
    case = read(drawdowns="time,A,B,Baro\n0.1,0.5,,9\n0.2,NA,0.4,9\n0.3,0.7,0.5,9\n")
    assert case.site.transient.readings.time.tolist() == [0.1, 0.3, 0.2, 0.3]
    assert ['"Baro" is not in transient.wells' in text for text in case.warnings] == [True]


def test_a_rate_holds_until_its_end_or_the_next_start(read):
    case = read(rates="well,start,end,rate\nP,4,,0\nP,0,9,10\nP,1,2,20\nP,3,,30\n")
    (signal,) = case.site.transient.signals
    assert signal.before(np.arange(0, 5, 0.5)).tolist() == [0, 10, 10, 20, 20, 0, 0, 30, 30, 0]


def test_a_logger_is_thinned_to_means_that_still_fit_exactly(read):
    days = np.arange(1, 30_001) / 86_400
    exact = theis(30, days) - theis(30, days - 0.2)
    cells = np.where(np.arange(len(days)) % 1000 == 999, "", exact.round(7).astype(str))
    transient = read(
        rates={"well": ["P"], "start": [0], "end": [0.2], "rate": [RATE]},
        drawdowns=lines('"well","time","drawdown"', ['"A"'] * len(days), days, cells),
    ).site.transient
    means = transient.means
    assert 60 <= len(means) <= 70  # Over four decades of pumping, and as many of recovery.
    assert len(transient.readings) < 200
    times, shares = means.mixture
    exact = shares @ (theis(30, times) - theis(30, times - 0.2))
    assert means.drawdown == pytest.approx(exact, abs=1e-5)
    assert transient.theis.transmissivity == pytest.approx(T, rel=1e-3)


def test_many_series_keep_fewer_means_and_always_the_last(read, monkeypatch):
    monkeypatch.setattr(thinning, "MOST_MEANS", 7)
    means = read(drawdowns=lines("time,A,B", DAYS, A, B)).site.transient.means
    assert np.bincount(means.well).tolist() == [0, 3, 3]
    assert means.time[-1] == DAYS[-1]


def test_a_steady_level_before_the_start_is_subtracted(read):
    depths = {"time": [-1, 0, *DAYS], "A": 5 + np.r_[0, 0, A], "B": 0.3 + np.r_[0, 0, B]}
    assert_read(case := read(drawdowns=depths))
    assert "subtracted from the readings of A (5), B (0.3)" in case.warnings[-1]


def test_one_well_with_the_wrong_sign_is_left_out(read):
    case = read(drawdowns={"time": DAYS, "A": A, "B": -B / 2})
    assert set(case.site.transient.readings.well) == {1}
    assert "of B have the wrong sign, and are left out" in case.warnings[0]


def test_an_odd_storativity_can_be_confirmed(read):
    table = {"time": DAYS * 1000, "A": A, "B": B}
    assert "scale = 1" in refusal(read, drawdowns=table)
    fit = read(drawdowns={"file": table, "scale": 1}).site.transient.theis
    assert fit.storativity == pytest.approx(1000 * S, rel=1e-3)


def test_every_stated_unit_is_converted():
    case = pumped_case(
        {
            "wells": {"name": [*"PAB"], "x": [0, 30, -40], "y": [0, 0, 60], "radius (in)": 4},
            "rates": {"well": ["P"], "start (h)": [0], "end": [48], "rate (L/s)": [RATE / 86.4]},
            "stages": {"name": ["east"], "time (h)": [1], "rise (cm)": [20]},
            "drawdowns": {"minutes": MINUTES, "A_cm": 100 * A, "Drawdown B (ft)": B / 0.3048},
        },
        units={"length": "m", "time": "day"},
    )
    assert_read(case)
    transient = case.site.transient
    rate, stage = transient.signals
    assert (rate.times[-1], rate.values.max()) == pytest.approx((2, RATE))
    assert (stage.times[0], stage.values[0]) == pytest.approx((1 / 24, 0.2))
    assert transient.wells.radius[0] == pytest.approx(0.1016)


def test_where_picks_rates_and_readings(read, tmp_path):
    (path := tmp_path / "meter.csv").write_text(f"well,start,rate\nP,0,{RATE}\nP,1,NA\n")
    table = {"time": [*DAYS, 9], "A": [*A, 0], "B": [*B, 0]}
    assert 'well "P" has no rate' in refusal(read, rates=path)
    rates = {"file": path, "where": "`rate` IS NOT NULL"}
    assert_read(read(rates=rates, drawdowns={"file": table, "where": "time < 2"}))


LOGGED = np.linspace(0.002, 1, 500)
RECOVERY = {"time": [*DAYS, *1.1 * DAYS], "A": [*A, *(A[-1] - A)]}
TWO_TESTS = {"test": ["x", "y"], "well": ["P", "A"], "start": 0, "rate": 1}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drawdowns": "well,time,drawdown\nA,1,1\nC,1,1\n"}, 'line 3: well "C" is not in trans'),
        ({"rates": "well,start,rate\nPP,0,1\n"}, 'Did you mean "P"'),
        ({"drawdowns": {"time": DAYS, "A": -A, "B": -B}}, "of A, B have the wrong sign"),
        ({"rates": "well,start,rate\nP,0,-500\n", "drawdowns": {"time": DAYS, "A": A}}, "sign"),
        ({"drawdowns": {"time": DAYS - DAYS[5], "A": A}}, "may not be at rest"),
        ({"drawdowns": {"time": LOGGED - 0.3, "A": theis(30, LOGGED)}}, "may not be at rest"),
        ({"drawdowns": {"time": [0, 1], "A": [5, 6], "B": [None, 7]}}, "B has none to subtract"),
        ({"drawdowns": {"time": DAYS, "A": 4 + A, "B": 4 + B}}, "which no aquifer has"),
        ({"drawdowns": {"time": DAYS.round(), "A": A}}, "is that of another reading"),
        ({"drawdowns": RECOVERY}, "begins its well's times again"),
        ({"drawdowns": {"time since stop": DAYS, "A": A}}, "from the end of the pumping"),
        ({"rates": TWO_TESTS, "drawdowns": "test,time,B\nx,1,1\ny,-1,1\n"}, 'of test "y"'),
        ({"rates": TWO_TESTS, "stages": "name,time,rise\neast,0,1\n"}, "and the stages none"),
        ({"rates": None}, "no rates, slugs or stages"),
        ({"rates": "well,start,rate\nP,0,0\n"}, "every rate"),
        ({"rates": "well,start,rate\nP,0,1\nP,0,2\n"}, "two rows with the same time"),
        ({"rates": "well,start,end,rate\nP,2,1,1\n"}, "is not after the start"),
        ({"rates": "well,start,rate\nP,9,1\n"}, "no reading is from after the start"),
        ({"rates": TWO_TESTS}, "the readings name none"),
        ({"rates": TWO_TESTS, "drawdowns": "test,time,B\nz,1,1\n"}, '"z" has no rate'),
        ({"wells": "name,x,y\nP,0,0\nA,9,0\nB,0,9\n"}, '"P" is pumped and has readings'),
        ({"wells": "name,x,y\nP,0,0\nP,9,0\n"}, "comes twice"),
        ({"wells": well_table(P=(0, 0), A=(9, 0), B=(900, 0))}, "B must lie in the mesh"),
        ({"wells": "name,x,y,radius\nP,0,0,150\nA,9,0,\n"}, "reaches past the next well"),
        ({"wells": well_table(**{f"W{n}": (n, 0) for n in range(501)})}, "limit of 500"),
        ({"stages": "name,time,rise\nriver,0,1\n"}, '"river" names no [[boundary]]'),
        ({"rates": "well,start,rate\nP,45368,1\n", "drawdowns": None, "times": [9]}, "before the"),
        ({"times": ["soon"]}, "these are not numbers"),
        ({"time_unit": "metre"}, "no unit of time"),
        ({"drawdowns": "time,A\n2024-03-12 10:00,1\n"}, 'units.time = "day"'),
        ({"drawdowns": "time,A\n2024-03-12 10:00,1\n", "time_unit": "d"}, "rates have no dates"),
        ({"drawdowns": "time,A\n2024-02-30 10:00,1\n", "time_unit": "d"}, "is no date or time"),
        ({"drawdowns": "time,A\n1/2/24 1:00,1\n2/2/24 1:00,1\n", "time_unit": "d"}, "day_first"),
        ({"drawdowns": "time,A\n1:00,1\n2:00,1\nnoon,1\n"}, 'line 4: "noon" is no date'),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(read, keys, words):
    assert words in refusal(read, **keys)


def test_an_idle_well_outside_the_mesh_is_left_out(read):
    case = read(wells=well_table(far=(900, 0), P=(0, 0), A=(30, 0)), drawdowns=asked(["A"], DAYS))
    transient = case.site.transient
    assert transient.wells.names == ("P", "A")
    assert (transient.signals[0].source, set(transient.readings.well)) == (0, {1})


def test_a_slug_is_a_volume_or_a_rise_in_the_casing(read):
    wells = "name,x,y,radius,Casing radius\nP,0,0,0.1,0.05\nA,30,0,0.2,\n"
    keys = {"wells": wells, "rates": None, "drawdowns": None}
    transient = read(slugs="well,time,volume (m3)\nP,0,0.01\nP,2,-0.004\n", **keys).site.transient
    (slug,) = transient.signals
    assert slug.is_slug and slug.after(np.array([0, 2])) == pytest.approx([-0.01, -0.006])
    assert transient.wells.casing_radius == pytest.approx([0.05, np.nan], nan_ok=True)
    (slug,) = read(slugs="well,time,rise\nP,0,2\n", **keys).site.transient.signals
    assert slug.values[-1] / np.pi == pytest.approx(-0.005)
    assert "has no casing_radius" in refusal(read, slugs="well,time,rise\nA,0,1\n", **keys)


def test_a_flat_curve_far_from_0_may_be_of_depths(read):
    assert "which no aquifer has" in refusal(read, drawdowns={"time": DAYS, "A": 5 + A})


def test_a_tests_name_may_be_spelled_in_any_case(read):
    rates = "test,well,start,rate\nstep,P,0,1\nStep,P,1,2\n"
    assert read(rates=rates).site.transient.tests == ("step",)


def test_a_long_stage_keeps_every_row(read):
    hours = np.arange(30_000)
    stages = {"name": "east", "time": hours / 24, "rise": np.sin(hours / 2)}
    (tide,) = read(rates=None, drawdowns=None, stages=stages).site.transient.signals
    assert tide.values == pytest.approx(stages["rise"])


def test_too_many_drawdowns_to_simulate_are_refused(read):
    wells = well_table(**{f"W{n}": (n / 10, 0) for n in range(101)}) | {"radius": 0.01}
    rates = {"test": [f"T{n}" for n in range(100)], "well": "W0", "start": 0, "rate": 1}
    keys = {"wells": wells, "rates": rates, "drawdowns": None, "times": [*range(1, 101)]}
    assert "1,010,000 drawdowns to simulate" in refusal(read, **keys)


def test_a_leaky_aquifer_is_not_refused_for_theiss_storativity(read):
    days, leakage = np.geomspace(2e-4, 1, 30), 30 / np.sqrt(T * 2)
    wells = [
        quad(lambda y: np.exp(-y - leakage**2 / (4 * y)) / y, 30**2 * 1e-4 / (4 * T * day), 30)[0]
        for day in days
    ]
    case = read(drawdowns={"time": days, "A": RATE / (4 * np.pi * T) * np.array(wells)})
    assert case.site.transient.theis.storativity < 1e-7


def test_the_second_store_may_be_given_or_ruled_out(read):
    leaky = read(resistance=400, second_storativity=np.inf).site.transient
    assert (leaky.resistance, leaky.second_storativity) == (400, np.inf)
    assert read(resistance="none").site.transient.resistance == np.inf
    assert 'or "none"' in refusal(read, resistance=np.nan)
    assert "both resistance" in refusal(read, resistance="none", second_storativity=0.1)
