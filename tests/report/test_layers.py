"""Each layer has its own maps, and the paths lie in the layers that they pass through."""

import re
from copy import copy

import numpy as np
import pytest
from PIL import Image

import hanford_pickle as hp
from hanford_pickle.report.maps import Atlas
from hanford_pickle.report.themes import PUMPS, RESIDUALS, WELLS
from tests.report.pages import page_of, rows_of
from tests.two_aquifers import two_aquifer_keys


def places(one, group):
    return {tuple(xy) for marks in one.shown if marks.group == group for xy in marks.xy}


def numbers(cells):
    return [float(text.replace("−", "-").replace(",", "")) for text in cells]


def test_each_layer_has_its_own_wells_and_their_ranks_among_all(in_layers):
    estimate, forecast = in_layers
    maps, wells, ranked = Atlas(estimate).create_maps(), estimate.wells, {}
    is_head = wells["kind"] == "head"
    for layer in (1, 2):
        own = set(zip(*(wells[a][is_head & (wells["layer"] == layer)] for a in "xy"), strict=True))
        assert places(maps[f"head_in_{layer}"], WELLS) == own
        marks = next(one for one in maps[f"residuals_in_{layer}"].shown if one.group == RESIDUALS)
        assert set(map(tuple, marks.xy)) == own
        ranked |= {rank: marks.notes[mark].partition(":")[0] for rank, mark in marks.ranks}
    worst = wells["name"][is_head][np.argsort(-np.abs(wells["residual"][is_head]))[:8]]
    assert ranked == dict(enumerate(worst, 1))
    assert "log_leakance_sd_in_2" in maps and "log_leakance_in_1" not in maps
    maps = Atlas(forecast).create_maps()  # Q is open to both.
    assert [len(places(maps[f"head_in_{layer}"], PUMPS)) for layer in (1, 2)] == [1, 2]


def test_the_tables_give_each_layers_balance_the_lake_and_the_changes(in_layers, tmp_path):
    forecast = in_layers[1]
    page, summary = page_of(forecast, tmp_path), forecast.summary
    assert "<upper>" not in page and "Head: layer 1, &lt;upper&gt;" in page
    terms = re.findall("<th>(.*?)</th>", page.partition('id="layer-balance"')[2].split("</tr>")[0])
    upper, lower = (
        dict(zip(terms, numbers(row[1:]), strict=True))
        for row in rows_of(page, 'id="layer-balance"')
    )
    down = 1e4 * np.nansum(forecast.fields["flow_from_above"])
    assert lower["From above"] == -upper["From below"] == pytest.approx(down, rel=1e-3)
    assert [sum(upper.values()), sum(lower.values())] == pytest.approx([0, 0], abs=0.2)
    ((name, level, supply, *_),) = rows_of(page, 'id="lakes"')
    assert (name, supply) == ("pond", "30.00")
    assert float(level.split()[0]) == pytest.approx(summary["lakes"][0]["level"], abs=1e-4)
    changes = {name: change for name, _, change in rows_of(page, 'id="change-table"')}
    assert changes == {"river": "60.0", "pond": "0"}  # The river supplies all that Q takes.
    with Image.open(tmp_path / "head.png") as picture:
        assert picture.height > 1.5 * picture.width


def test_zones_sum_the_wells_and_a_line_is_bold_in_the_layer_that_it_is_in(in_layers):
    forecast = in_layers[1]
    maps, (start,) = Atlas(forecast).create_maps(), forecast.summary["paths"]["starts"]
    wells = sum(forecast.capture_map(name, 3650) for name in "PQ")
    both = np.concatenate([maps[f"capture_1_in_{layer}"].values for layer in (1, 2)])
    assert wells.max() > 0.9 and both == pytest.approx(wells)
    upper, lower = ({one.label: one for one in maps[f"capture_in_{k}"].shown} for k in (1, 2))
    assert upper["Path"].segments[0, 0] == pytest.approx([250, 550])
    assert upper["Path"].segments.tolist() == lower["Path in other layers"].segments.tolist()
    assert f"travel time {start['travel_time']:,.0f} (95%" in upper["Start"].notes[0]


def test_water_that_never_leaves_or_leaves_at_once_spoils_no_scale(in_layers):
    forecast = copy(in_layers[1])
    times = np.append([np.inf, 0], np.full(len(forecast.mesh) - 2, 100.0))
    forecast.fields = forecast.fields | dict.fromkeys(
        ["travel_time", "travel_time_low", "travel_time_high"], times
    )
    one = Atlas(forecast).create_maps()["travel_time_in_1"]
    never, at_once, usual = one.scale.colours(one.values[:3]).tolist()
    assert 50 < np.exp(one.scale.low) < 100 < np.exp(one.scale.high) < 200
    assert never != at_once != usual != never


def test_many_layers_get_only_their_main_maps():
    layers = [
        {"name": "top"},
        *({"name": f"L{k}", "leakance": np.linspace(1e-3, 2e-3, 96)} for k in range(4)),
    ]
    keys = two_aquifer_keys(layer=layers)
    result = hp.solve(hp.Case(**keys | {"pumping": keys["pumping"] | {"layer": 5}}), 100.0)
    result.fields["head_sd"] = result.head
    maps = Atlas(result).create_maps().values()
    assert {one.name for one in maps if one.layer.number == 5} == {
        *("log_transmissivity", "head", "log_leakance", "flow_from_above")
    }
