"""What a result has beyond T and head gets its place in the page."""

import html
import re

import numpy as np

import hanford_pickle as hp
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.themes import PUMPS
from hanford_pickle.results.barriers import barrier_summary
from hanford_pickle.site.barriers import Barriers
from tests.results.samples import estimated, mixed_mesh, solved
from tests.site.sites import make_case


def test_surveys_get_a_row_and_two_maps_each(tmp_path):
    result = estimated()
    for name in set(result.fields) - {"head", "log_transmissivity"}:
        del result.fields[name]
    result.fields["head_1"] = result.head - 1.5
    result.wells["survey"] = np.where(np.arange(20) < 2, "<dry>", "")
    balance = result.summary["water_balance"] | {"pumping": -900.0}
    result.summary["surveys"] = [{"name": "<dry>", "head_rmse": 0.906, "water_balance": balance}]
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    section = page.partition('<section id="surveys">')[2].partition("</section>")[0]
    assert re.findall(r'<figure id="(\w+)"', section) == ["head_1", "head_change_1"]
    row = html.unescape(re.sub(r"<[^>]*>", " ", section.split("<tr>")[-1].partition("</tr>")[0]))
    assert row.split() == ["<dry>", "head_1", "2", "0.100", "0.906", "1.00", "0", "900.0", "1,250"]
    assert "=1+1 (&lt;dry&gt;)" in page and "<dry>" not in page


def test_a_forecast_that_changes_only_a_survey_shows_the_fall_in_that_survey(tmp_path):
    heads = {"x": [5.0], "y": [15.0], "head": [9.0]}

    def case(recharge):
        surveys = [
            {"name": "same", "heads": heads},
            {"name": "dry", "heads": heads, "recharge": recharge},
        ]
        return make_case(survey=surveys)

    before = hp.solve(case(0.1), 50.0)
    (forecast := hp.solve(case(0.02), estimate=before)).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    fall = (before.fields["head_2"] - forecast.fields["head_2"]).max()
    (told,) = re.findall(r'Largest drawdown[^<]*</dt><dd class="value">(.*?)</dd><dd>dry', page)
    assert fall > 0.1 and abs(float(told) / fall - 1) < 0.01
    assert re.findall(r'<figure id="(\w*drawdown\w*)"', page) == ["survey_drawdown_2"]


def test_each_further_field_has_a_map_of_the_right_values():
    result = solved()
    wet, slope = np.arange(32) < 4, np.linspace(-1, 1, 32)
    result.fields |= {"head_map": result.head + slope, "recharge": 1e-4 * (2 + slope)}
    result.fields |= {
        "seepage": 0.01 * wet,
        "depth_to_water": 5.0 * ~wet,
        "head_1": result.head + 2,
    }
    maps = Atlas(result).create_maps()
    assert set(maps) == {*result.fields, "head_error", "head_change_1"}
    np.testing.assert_allclose(maps["head_error"].values, slope, atol=1e-12)
    np.testing.assert_allclose(maps["head_change_1"].values, 2)
    np.testing.assert_array_equal(np.isfinite(maps["seepage"].values), wet)
    red, _, blue = maps["depth_to_water"].scale.colours(maps["depth_to_water"].values).T
    np.testing.assert_array_equal(blue > red, wet)
    assert maps["head_1"].scale.high == maps["head"].scale.high == result.head.max() + 2


def test_an_unbounded_aquifer_has_one_view_of_its_wells_and_no_map_of_head():
    result = solved(mixed_mesh(90, 90))
    wells = [
        {"name": name, "x": 516_500.0 + x, "y": 5_144_500.0} for name, x in (("P", 0), ("O", 90))
    ]
    result.summary["transient"] = {"wells": wells, "is_unbounded": True, "times": []}
    result.fields["drawdown_1"] = result.head - 100
    (view,), maps = Atlas(result).views, Atlas(result).create_maps()
    assert set(maps) == {"drawdown_1"}  # Two wells carry no map of T.
    assert view.pixel * view.columns < 3000 and view.holds(np.array([[516_500, 5_144_500]])).all()


def test_barriers_are_an_overlay_of_every_map():
    result, line = solved(), [[512_100.0, 5_140_000.0], [512_250.0, 5_140_300.0]]
    barriers = Barriers(("fault",), np.array([line]), np.zeros(1)).on(result.mesh)
    result.summary |= barrier_summary(barriers)
    for one in Atlas(result).create_maps().values():
        (drawn,) = (overlay for overlay in one.shown if overlay.label == "Barrier")
        assert drawn.segments.tolist() == [line]


def test_the_maps_of_a_survey_mark_its_own_pumps(tmp_path):
    def pumps(*x):
        return {"x": list(x), "y": [5.0] * len(x), "rate": [1.0] * len(x)}

    heads = {"x": [5.0], "y": [15.0], "head": [9.0]}
    surveys = [
        {"name": "moved", "heads": heads, "pumping": pumps(25.0, 35.0)},
        {"name": "same", "heads": heads},
    ]
    hp.solve(make_case(pumping=pumps(15.0), survey=surveys), 50.0).save(tmp_path, report=False)
    marked = {
        name: [x for marks in one.shown if marks.group == PUMPS for x in marks.xy[:, 0]]
        for name, one in Atlas(hp.load_result(tmp_path)).create_maps().items()
    }
    assert marked["head"] == marked["head_2"] == [15.0]
    assert marked["head_1"] == marked["head_change_1"] == [25.0, 35.0]
