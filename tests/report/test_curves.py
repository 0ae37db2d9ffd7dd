"""The page of a pumping test and of a forecast, from made-up results with Theis's drawdowns."""

import re

import numpy as np
import pytest

from hanford_pickle.cli.closing import tell_of_result
from hanford_pickle.report.curves import chapters_of
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.series import log_derivative
from hanford_pickle.report.validation import validation_page
from hanford_pickle.results.validation import ValidationData
from tests.report.pages import page_of, rows_of, values_of
from tests.report.samples import DISTANCES, drawdown, made_up, planned
from tests.well_fields import RATE, S, T, theis

PLATEAU = RATE / (4 * np.pi * T)


@pytest.fixture
def analysis():
    """The pumped well is read 0.2 too low, and the other without an error."""
    times, curves = np.geomspace(0.01, 10, 31), []
    for well in DISTANCES:
        simulated = drawdown(well, times, 1.05)
        curves.append({"test": "", "well": well, "times": times, "drawdown": simulated})
        curves[-1]["observed"] = simulated + 0.2 * (well == "P")
    parameters = {
        "transmissivity": {"value": 1750.0, "low": 1600.0, "high": 1900.0},
        "resistance": {"value": 463.0, "low": 300.0, "high": 700.0},
        "second_storativity": {"value": None, "low": 0.02, "high": None},
    }
    fits = [
        {"name": "Theis", "transmissivity": 1820.0, "rmse": 0.5},
        {"name": "leaky", "transmissivity": 1677.0, "resistance": 331.0, "rmse": 0.25},
    ]
    result = made_up(
        curves, times[::10], 1.05, method="bayes", parameters=parameters, uniform_fits=fits
    )
    result.summary["transient"]["wells"][0]["skin"] = {"value": 2.0, "low": 1.5, "high": 2.5}
    return result


def test_an_analysis_opens_with_its_parameters_and_has_no_map_from_two_wells(
    analysis, tmp_path, capsys
):
    page = page_of(analysis, tmp_path)
    assert re.findall(r'<section id="(\w+)"', page) == ["parameters", "curves", "run"]
    assert rows_of(page, 'id="parameter-table"') == [
        ["Transmissivity T", "m²/day", "1,750", "1,600 to 1,900", "1,820", "1,680"],
        ["Resistance c", "day", "463", "300 to 700", "", "331"],
        ["Second storativity S2", "", "fixed level", "over 0.0200", "", ""],
        ["Skin of P", "", "2.00", "1.50 to 2.50", "", ""],
        ["Misfit of all wells, rms", "m", "0.141", "", "0.500", "0.250"],
    ]
    assert "<b>A" not in page and "&lt;b&gt;A at 30.0 m" in page
    tell_of_result(analysis.summary, tmp_path, False, False)
    assert "1,750 m²/day (95%: 1,600 to 1,900)" in capsys.readouterr().out


def test_the_curves_have_every_reading_and_a_derivative_until_the_pump_stops(analysis):
    (chapter,) = chapters_of(analysis)
    observer, sheet = chapter.sheets()
    for name in ("log_log", "semi_log"):
        times, values = values_of(observer.plots[name], "observed", 0)
        np.testing.assert_allclose(times, np.geomspace(0.01, 10, 31), rtol=0.01)
        np.testing.assert_allclose(values[:21], theis(30, times[:21]), rtol=0.02)
    times, slopes = values_of(sheet.plots["log_log"], "observed-slope", 0)
    assert 0.5 < times.max() < 1.05 and slopes == pytest.approx(PLATEAU, rel=0.01)
    assert list(values_of(sheet.plots["residuals"], "observed", 0))[1] == pytest.approx(
        0.2, rel=0.01
    )
    assert chapter.schedule == [("P", 0, RATE), ("P", 1.05, 0)]


@pytest.mark.parametrize("seed", range(5))
def test_the_derivative_of_a_parabola_in_ln_t_is_exact_at_any_times(seed):
    x = np.sort(np.random.default_rng(seed).uniform(-5, 5, 40))
    found = log_derivative(np.exp(x), x**2)
    is_inside = (x >= x[0] + 0.3) & (x <= x[-1] - 0.3)
    np.testing.assert_allclose(found, np.where(is_inside, 2 * x, np.nan), atol=1e-9)


def test_an_older_result_has_its_table_and_its_curves(analysis, tmp_path):
    summary = analysis.summary
    del summary["parameters"], summary["uniform_fits"], summary["transient"]["curves"]
    del summary["transient"]["tests"][0]["rates"], summary["transient"]["wells"][0]["skin"]
    summary["theis"] = {"transmissivity": 210.0, "storativity": S, "rmse": 0.5}
    page = page_of(analysis, tmp_path)
    assert rows_of(page, 'id="parameter-table"')[0] == [
        "Transmissivity T",
        "m²/day",
        "200",
        "",
        "210",
    ]
    assert 'class="plot log_log"' in page


def test_a_forecast_tells_each_wells_own_drawdown_and_its_peak(tmp_path, capsys):
    forecast = planned()
    forecast.summary["transient"]["is_unbounded"] = False  # Its steady drawdown is 0.
    page = page_of(forecast, tmp_path)
    first, peak = (
        f"{value:.2f} {value - 0.196:.2f} to {value + 0.196:.2f}"
        for value in theis(0.1, np.array([1, 180]))
    )
    well, largest, when, on_first_day, _ = rows_of(page, 'class="forecast"')[0]
    assert (well, on_first_day, largest, when) == ("P (pumped)", first, peak, "180")
    assert "Largest drawdown<" not in page and 'id="drawdown"' not in page
    assert re.search(r'class="well-name"[^>]*>&lt;b&gt;A<', page)
    (wells,) = (
        one for one in Atlas(forecast).create_maps()["drawdown_1"].shown if one.label == "Well"
    )
    assert wells.notes[0] == "P: drawdown {} (95%: {})".format(*first.split(" ", 1))
    (sheet,) = chapters_of(forecast)[0].sheets()
    times, values = values_of(sheet.plots["linear"], "simulated", 0)
    assert times[values.argmax()] == pytest.approx(180, abs=0.2)
    tell_of_result(forecast.summary, tmp_path, False, False)
    assert re.search(
        rf"Largest drawdown +{peak[:4]} m .* in P at time 180", capsys.readouterr().out
    )


def test_a_validation_counts_wells_and_gives_the_test_and_time_of_a_miss():
    table = {
        "name": np.array(["A", "A", "B", "B"]),
        "kind": np.full(4, "drawdown"),
        "test": np.array(["first", "<second>"] * 2),
        "time": np.array([1.0, 2, 3, 4]),
        "observed": np.array([1.0, 3, 1, 1]),
    } | dict.fromkeys(["predicted", "sd", "baseline", "baseline_sd"], np.ones(4))
    page = validation_page(ValidationData(table, "bayes", 2, True, []))
    assert rows_of(page, 'id="misses"')[0][2:4] == ["2", "4"]
    assert rows_of(page, 'id="worst-drawdown"')[0][:4] == ["A", "<second>", "2", "3.00"]
