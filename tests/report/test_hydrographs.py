"""The page of a history keeps what its long records show, and stays small."""

import numpy as np
import pytest

from hanford_pickle.report.clock import Clock
from hanford_pickle.report.curves import change_sheets, stress_sheets
from hanford_pickle.report.hydrographs import History
from hanford_pickle.report.validation import validation_page
from hanford_pickle.results.validation import ValidationData
from hanford_pickle.site.transient.calendar import Calendar
from tests.report.pages import page_of, rows_of, values_of
from tests.report.samples import JUMP, SPIKE, with_history


def test_a_hundred_wells_of_daily_readings_make_a_small_page_that_names_the_faults(tmp_path):
    page = page_of(with_history(100), tmp_path)
    assert page.count('class="plot hydrograph"') == 100 and len(page) < 2e6
    assert rows_of(page, 'id="faults"') == [
        ["<W1>", "jump", "2002-09-27", "0.500"],
        ["<W1>", "spike", "2005-06-23", "3.00"],
    ]
    assert rows_of(page, 'id="records"')[0] == ["<W1>", "3,650", "0.0500", "0.250"]
    assert "<W1>" not in page and "Head at 2001-01-01" in page


def test_a_thinned_hydrograph_keeps_its_spike_its_peaks_and_its_gap():
    result = with_history()
    history, table = History(result.history, result.summary), result.history
    faulty, _, gappy = (sheet.plots["hydrograph"] for sheet in history.sheets())
    times, levels = values_of(faulty, "readings", 0)
    assert len(times) <= 400 and times[levels.argmax()] == pytest.approx(SPIKE, abs=12)
    own = table["observed"][table["name"] == "<W1>"]
    assert (levels.min(), levels.max()) == pytest.approx((own.min(), own.max()), abs=0.01)
    times, levels = values_of(faulty, "simulated", 0)
    assert levels == pytest.approx(1501 + np.sin(2 * np.pi * times / 365.25 + 1), abs=0.02)
    assert np.ptp(list(values_of(faulty, "band", 0))[1]) == pytest.approx(2.235, abs=0.01)
    marks = [float(text.split(",")[0]) for kind, _, text in faulty.traces if kind == "fault"]
    assert marks == pytest.approx(400 * faulty.x.shares(np.array([JUMP, SPIKE])), abs=0.1)
    assert [kind for kind, *_ in gappy.traces].count("simulated") == 2


def test_the_recharge_holds_from_each_start_beside_the_given_one():
    result = with_history()
    (sheet,) = History(result.history, result.summary).recharge_sheets()
    given = result.history["observed"][result.history["kind"] == "recharge"]
    times, rates = values_of(sheet.plots["recharge"], "simulated", 0)
    assert times[:4] == pytest.approx([0, 30, 30, 60], abs=1)
    assert rates[::2] == pytest.approx(0.8 * given, abs=2e-6)
    assert list(values_of(sheet.plots["recharge"], "given", 1))[1][::2] == pytest.approx(
        given, abs=2e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_each_date_on_an_axis_stands_at_its_own_time(seed):
    random = np.random.default_rng(seed)
    clock = Clock(Calendar("1987-03-14", day := random.choice([1, 24, 1 / 365.25])), None)
    times = day * (random.uniform(0, 5000) + np.array([0, 10 ** (seed * 0.7 - 0.7)]))
    ticks = clock.axis(times).ticks
    assert 2 <= len(ticks) <= 7 and len({label for _, label in ticks}) > 1
    assert all(label in clock.text(time) + " 00:00" for time, label in ticks)


def test_a_validation_draws_each_record_beside_its_baseline_and_dates_its_worst_miss():
    times = np.tile(np.arange(0.0, 300, 30), 2)
    table = {"name": np.repeat(["A", "B"], 10), "kind": np.full(20, "level"), "time": times}
    table |= dict.fromkeys(["predicted", "sd", "baseline", "baseline_sd"], np.ones(20))
    table["observed"] = 1 + np.arange(20) / 10
    keys = {"after": -1.0, "calendar": Calendar("2020-01-01", 1.0)}
    page = validation_page(ValidationData(table, "bayes", 1, True, [], **keys))
    assert "after 2019-12-31" in page and page.count('class="trace theis') == 2
    assert [row[1:4] for row in rows_of(page, 'id="misses"')] == [
        ["bayes", "2", "20"],
        ["Earlier years", "2", "20"],
    ]
    assert [row[:3] for row in rows_of(page, 'id="worst-level"')] == [
        ["B", "2020-09-27", "2.90000"],
        ["A", "2020-09-27", "1.90000"],
    ]


def test_a_change_in_time_has_its_band_and_a_rate_no_dip_between_its_periods():
    in_time = {"time": [0, 10, 20], "inflow": [0, 40, 50], "sd": [0, 5, 10]}
    (sheet,) = change_sheets({"changes": {"river": {"in_time": in_time}, "edge": {}}})
    band = list(values_of(sheet.plots["linear"], "band", 0))[1]
    assert sheet.legend == ["river"] and band == pytest.approx(
        [0, 49.8, 69.6, 30.4, 30.2, 0], abs=0.1
    )
    pump = "P", [1, 5, 5, 5, 9], [3, 3, 0, 4, 4]
    (sheet,) = stress_sheets("rates", "Rate", [pump], sheet.plots["linear"].x)
    rates = list(values_of(sheet.plots["rates"], "rate", 0))[1]
    assert rates == pytest.approx([0, 0, 3, 3, 4, 4, 4], abs=0.01)
