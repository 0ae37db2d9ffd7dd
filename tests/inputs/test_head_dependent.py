"""Beds, drains, measured flows, water tables and uncertain inputs are read as the case means."""

import numpy as np
import pytest

from tests.site.sites import make_case, refusal

XY = {"x": [5, 35], "y": [5, 15]}
RIVER = {**XY, "head": 6, "conductance": 2, "name": ["Upper", "Lower"]}
SPRINGS = {**XY, "elevation": 4, "conductance": 2, "name": "Springs"}


def test_a_river_stops_losing_faster_below_its_bottom():
    river = {"file": {**RIVER, "rbot": [5, np.nan]}, "scale": 2}
    head_dependent = make_case(leakage=river).site.leakage
    assert list(head_dependent.inflows(np.full(8, 1.0))) == [2 * (12 - 10), 2 * (12 - 1)]


@pytest.mark.parametrize(("head", "right"), [(3, [0, 0]), (5, [-2, -2]), (9, [-3, -10])])
def test_a_drain_only_takes_water_and_no_more_than_its_largest_rate(head, right):
    drains = make_case(drains={**SPRINGS, "max_rate": [3, np.nan]}).site.drains
    assert list(drains.inflows(np.full(8, head))) == right


def test_a_largest_rate_is_converted_like_conductance_times_head():
    table = {"file": {**SPRINGS, "max_rate": 3}, "scale": 2, "conductance_scale": 10}
    assert list(make_case(drains=table).site.drains.inflows(np.full(8, 99))) == [-60, -60]


def test_flows_name_beds_or_boundaries_and_a_gain_leaves_the_aquifer():
    table = {
        "name": ["Upper", "Springs", "west", "lake"],
        "flow": [1, np.nan, 3, 4],
        "gain": [np.nan, 2, np.nan, np.nan],
        "sd": 0.5,
    }
    entries = [{"group": "west", "head": 5}, {"group": "east", "head": 5, "name": "lake"}]
    keys = {"leakage": RIVER, "drains": SPRINGS, "boundary": entries}
    flows = make_case(flows={"file": table, "scale": 10}, **keys).site.flows
    assert list(flows.names) == table["name"]
    assert list(flows.values) == [10, -20, 30, 40] and list(flows.sd) == [5] * 4


def test_a_water_table_has_a_bottom_in_every_cell_and_tests_may_give_conductivity():
    tests = {**XY, "K (m/d)": [2, 20]}
    site = make_case(bottom=-np.arange(8), top=9, transmissivities=tests, refine=1).site
    assert list(site.bottom) == list(np.repeat(-np.arange(8), 4)) and list(site.top) == [9] * 32
    assert site.tests_give_conductivity and np.exp(site.tests.values) == pytest.approx([2, 20])
    site = make_case(bottom=0, transmissivities={**tests, "T": 7}).site
    assert not site.tests_give_conductivity and np.exp(site.tests.values) == pytest.approx(7)


def test_an_input_may_be_called_uncertain():
    uncertain = make_case(recharge=1e-3, uncertain={"recharge": 0.7}).site.uncertain
    assert (uncertain.recharge, uncertain.conductance, uncertain.pumping) == (0.7, None, None)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"flows": {"name": ["Uper"], "gain": 1, "sd": 1}}, 'entry. Did you mean "Upper"?'),
        ({"flows": {"name": ["Upper"], "gain": 1, "sd": -1}}, 'sd "-1" is negative'),
        ({"flows": {"name": ["Upper"], "gain": 1}}, "has no sd"),
        ({"flows": {"name": ["Upper"], "gain": 1, "flow": 1, "sd": 1}}, "a gain beside it"),
        ({"flows": {"name": ["Upper"], "sd": 1}}, "no column of flow or gain"),
        ({"leakage": {**RIVER, "bottom": 7}}, 'bottom "7" is above the head'),
        ({"drains": {**SPRINGS, "max_rate": -1}}, "is negative"),
        ({"uncertain": {"conductance": -1}}, "uncertain.conductance"),
        ({"uncertain": {"pumping": 0.1}}, "no pumping, which the factor needs"),
        ({"bottom": 3, "top": 2}, "not below the top in 8 cells"),
        ({"top": 2}, "no bottom, which the top"),
        ({"bottom": 3, "heads": {**XY, "head": [4, 2]}}, "not below the observed head of head 2"),
        ({"transmissivities": {**XY, "K": 1}}, "no bottom, which a test"),
        ({"leakage": None, "boundary": [], "drains": SPRINGS, "recharge": -1}, "no steady flow"),
    ],
)
def test_what_cannot_hold_is_refused(keys, told):
    assert told in refusal(**{"leakage": RIVER, **keys})
