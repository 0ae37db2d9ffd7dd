"""Stated units are converted to the case's, or tell what those are."""

import numpy as np
import pytest

from hanford_pickle.inputs.case import read_log_transmissivity
from tests.site.sites import make_case, refusal

XY = {"x": [5, 35], "y": [5, 15]}
METRIC = {"length": "m", "time": "day"}
FOOT = 0.3048


def test_every_column_with_a_unit_is_converted():
    case = make_case(
        units={"length": "metres", "time": "d"},
        heads={"x (km)": [0.005, 0.035], "y (cm)": [500, 1500], "Head (ft)": 20, "sd": 1},
        transmissivities=[
            {**XY, "T (ft2/d)": 100, "T sd (m2/d)": 10 * FOOT**2},
            {"x": 15, "y": [5], "log10 T (m2/s)": -3, "sd ln T": 0.1},
        ],
        pumping={**XY, "Q (L/s)": 2},
        leakage={**XY, "name": "r", "Stage (ft)": 10, "Bottom (cm)": 100, "Cond (m2/h)": 1},
        drains={**XY, "Elevation (mm)": 7000, "Cond (m2/s)": 1, "Max rate (m3/s)": 2},
        flows={"name": ["r"], "Gain (cfs)": 1, "sd (L/s)": 1},
        recharge={"Recharge (mm/yr)": np.full(8, 365.25)},
    )
    site = case.site
    assert case.units == ("m", "day")
    assert site.heads.xy == pytest.approx(np.array([[5, 5], [35, 15]]))
    assert (site.heads.values[0], site.heads.sd[0]) == pytest.approx((20 * FOOT, FOOT))
    assert np.exp(site.tests.values) == pytest.approx([100 * FOOT**2] * 2 + [86.4])
    assert site.tests.sd == pytest.approx(0.1)
    assert site.pumping.values == pytest.approx(172.8)
    assert site.leakage.values == pytest.approx(10 * FOOT)
    assert (site.leakage.low[0], site.leakage.conductance[0]) == pytest.approx((1, 24))
    assert (site.drains.low[0], site.drains.high[0]) == pytest.approx((7, 9))
    assert (site.flows.values[0], site.flows.sd[0]) == pytest.approx((-86400 * FOOT**3, 86.4))
    assert site.recharge == pytest.approx(1e-3)


def test_a_scale_overrules_the_header():
    heads = {"file": {**XY, "Head (ft)": 5}, "scale": 1}
    for units in (METRIC, None):
        case = make_case(heads=heads, pumping={**XY, "Q (m3/d)": 1}, units=units)
        assert list(case.site.heads.values) == [5, 5] and case.units == ("m", "day")


@pytest.mark.parametrize(
    ("head", "test", "rate", "right"),
    [
        ("", "", "", (None, None)),
        ("ft", "", "", ("ft", None)),
        ("m", "m2/d", "m3/d", ("m", "day")),
        ("", "ft2/min", "", ("ft", "minute")),
        ("", "", "cfs", ("ft", "second")),
        ("cm", "", "", None),
        ("", "", "L/s", None),
        ("", "", "m3/yr", None),
        ("m", "m2/s", "m3/d", None),
        ("m", "ft2/d", "", None),
    ],
)
def test_without_the_key_the_headers_must_agree_on_a_usual_system(head, test, rate, right):
    keys = {
        "heads": {**XY, f"h ({head})": 5},
        "transmissivities": {**XY, f"T ({test})": 1},
        "pumping": {**XY, f"Q ({rate})": 1},
    }
    if right:
        assert make_case(**keys).units == right
    else:
        assert "as in units = {" in refusal(**keys)


def test_a_field_for_solve_is_converted_to_the_units_that_were_inferred():
    case = make_case(pumping={**XY, "Q (m3/d)": 1})
    field = read_log_transmissivity(case, {"ln T (m2/s)": np.zeros(8)})
    assert field == pytest.approx(np.log(86400))


def test_units_must_be_known_ones():
    assert '"day" is no unit of length' in refusal(units={"length": "day"})


@pytest.mark.parametrize(
    ("unit", "right"),
    [
        *(("Mm3/yr", 1e6 / 365.25), ("Ml/d", 1e3), ("acre-ft/month", 1233.48 * 12 / 365.25)),
        *(
            ("imp gal/d", 4.546e-3),
            ("US gal/min", 5.451),
            ("m3.s-1", 86400),
            ("kL per annum", 1 / 365.25),
        ),
    ],
)
def test_spellings_of_a_rate(unit, right):
    case = make_case(pumping={**XY, f"Rate ({unit})": 1}, units=METRIC)
    assert case.site.pumping.values == pytest.approx(right, rel=1e-4)


def test_a_column_of_units_counts_like_a_header():
    table = {**XY, "Rate": 1, "Unit": "L/s", "Aquifer unit": "m"}
    assert make_case(pumping=table, units=METRIC).site.pumping.values == pytest.approx(86.4)
    assert "once for each unit" in refusal(pumping=table | {"Unit": ["L/s", "gpm"]}, units=METRIC)


def test_lengths_that_belong_together_end_in_one_unit():
    table = {**XY, "DTW (cm)": 200, "TOC (ft)": 7 / FOOT}
    for keys in ({"units": METRIC}, {"heads": {"file": table, "datum": "TOC", "scale": 0.01}}):
        case = make_case(**{"heads": {"file": table, "datum": "TOC"}} | keys)
        assert case.site.heads.values == pytest.approx(5)
    bare = {"file": {**XY, "DTW (cm)": 200, "TOC": 7}, "datum": "TOC"}
    assert '"TOC" states no unit' in refusal(heads=bare, units=METRIC)


def test_turning_a_sign_does_not_hide_a_unit():
    pumping = {"file": {**XY, "Q (L/s)": -1}, "scale": -1}
    assert "scale = -86.4 }" in refusal(pumping=pumping, units=METRIC)


def test_a_mesh_may_have_another_unit_while_nothing_is_given_per_area():
    pytest.importorskip("pyproj")
    keys = {"crs": "EPSG:32611", "heads": {"x (m)": [5], "y (m)": 5, "h (ft)": 5}}
    assert "reference system (metre)" in refusal(**keys)
    case = make_case(**keys, units={"length": "ft"})
    assert (*case.site.heads.xy[0], *case.site.heads.values) == (5, 5, 5)
    assert "recharge would mix" in refusal(**keys, units={"length": "ft"}, recharge=1e-3)


@pytest.mark.parametrize(
    ("header", "right"),
    [
        ("Head (mMSL)", 1),
        ("head_ft_2020", FOOT),
        ("WL (ft. elev.)", FOOT),
        ("Head in May", 1),
        ("WL at 50 ft screen", 1),
    ],
)
def test_spellings_of_a_head(header, right):
    heads = make_case(heads={**XY, header: 5 / right}, units=METRIC).site.heads
    assert heads.values == pytest.approx(5)
