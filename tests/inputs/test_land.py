"""Depths to water become heads, and the keys of the land are checked."""

import numpy as np
import pytest

from hanford_pickle.inputs.describe import describe
from tests.site.sites import make_case, refusal

XY = {"x": [5, 35], "y": [5, 15]}


def heads_of(columns, keys=None, **spec):
    river = [{"group": "west", "head": 10.0}]
    case = make_case(heads={"file": XY | columns, **spec}, boundary=river, **keys or {})
    return case.site.heads, " ".join(case.warnings)


@pytest.mark.parametrize(
    ("columns", "spec", "keys"),
    [
        ({"d": [2, -1], "TOC": [12, 10]}, {"depth": "d", "datum": "TOC"}, {}),
        ({"d": [2, -1], "TOC": [12, 10]}, {"depth": "d", "datum": "TOC"}, {"land": 50}),
        ({"DTW": [2, -1], "TOC": [12, 10]}, {"datum": "TOC"}, {}),
        ({"d": [2, 1]}, {"depth": "d"}, {"land": 12}),
        ({"Depth to water (m)": [2, 1], "depth": [80, 90]}, {}, {"land": 12}),
        ({"head": [10, 11], "DTW": [7, 7]}, {}, {"land": 12}),
        ({"d": [-2, -1]}, {"depth": "d", "scale": -1}, {"land": 12}),
        ({"d": [4, 2]}, {"depth": "d", "scale": 0.5}, {"land": 12}),
        ({"d": [4, 2], "z": [24, 24]}, {"depth": "d", "datum": "z", "scale": 0.5}, {}),
        ({"d (cm)": [200, 100], "z (m)": 12}, {"depth": "d", "datum": "z", "scale": 0.01}, {}),
    ],
)
def test_a_depth_becomes_a_head(columns, spec, keys):
    heads, warnings = heads_of(columns, keys, **spec)
    np.testing.assert_allclose(heads.values, [10, 11])
    assert not warnings


def test_the_land_of_the_wells_own_cell_is_its_datum_also_on_a_refined_mesh():
    land = 12.0 + np.arange(len(make_case().site.mesh))
    heads, _ = heads_of({"DTW": [2, 1]}, {"land": land, "refine": 1})
    np.testing.assert_allclose(heads.values, land[heads.cells // 4] - [2, 1])


def test_the_sd_of_a_depth_is_converted_like_it():
    heads, _ = heads_of({"DTW (ft)": [3, 6], "sd (cm)": 30.48}, {"land": 12}, scale=0.3048)
    np.testing.assert_allclose(heads.sd, 0.3048)


@pytest.mark.parametrize("keys", [{}, {"land": 11.5}])
def test_a_row_with_no_datum_is_left_out(keys):
    heads, warnings = heads_of({"DTW": [2, 1], "TOC": [12, np.nan]}, keys, datum="TOC")
    assert heads.values.tolist() == [10] and "no data for datum" in warnings


def test_water_seeps_out_no_lower_than_the_bottom():
    site = make_case(land=[9.0] * 7 + [1.5], bottom=2).site
    assert site.land.tolist() == site.seepage.values.tolist() == [9] * 7 + [2]


def test_doubts_about_depths_say_what_to_write():
    assert 'datum = "TOC"' in refusal(heads_of, {"DTW": [2, 1], "TOC": 12.5}, {"land": 12})
    assert "scale = -1" in refusal(heads_of, {"DTW": [-2, -1]}, {"land": 9})
    wild = {"x": 5, "y": [2, 4, 6, 8], "DTW": [2, 1, 1.5, 888]}
    assert "nodata = [888]" in refusal(heads_of, wild, {"land": 12})


@pytest.mark.parametrize(("spec", "right"), [({"scale": -1}, [7, 8]), ({"scale": 1}, [11, 10])])
def test_a_scale_settles_the_sign_of_depths(spec, right):
    table = {"x": [5, 35], "y": 5, "DTW": [-2, -1], "TOC": 20}
    case = make_case(heads={"file": table, "datum": False, **spec}, land=9, seepage=False)
    assert list(case.site.heads.values) == right


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"heads": {"file": XY | {"d": 1}, "depth": "d"}}, "no datum and no land"),
        ({"heads": XY | {"DTW": 1}}, "give land or a datum"),
        ({"heads": {"file": XY | {"d": 1}, "value": "d", "datum": 1}}, "both value and depth"),
        ({"heads": {"file": XY | {"DTW (ft)": 1, "z (m)": 9}, "datum": "z"}}, "as in units = "),
        ({"pumping": {"file": XY | {"rate": 1}, "depth": "rate"}}, "no use for depth"),
        ({"seepage": True}, "the case has no land"),
        ({"seepage": "true", "land": 12}, "without quotes"),
        ({"seepage": -1, "land": 12}, "is negative"),
        ({"land": True}, "not a usable number"),
        ({"land": 3, "bottom": 5}, "the bottom is not below the land"),
        ({"land": 12, "seepage": True, "uncertain": {"conductance": 1}}, "no leakage or drains"),
    ],
)
def test_refusals(keys, message):
    assert message in refusal(**keys)


def test_artesian_wells_contradict_seepage():
    wells = {"x": [5, 15, 25, 35], "y": 5, "head": [6, 7, 8, 14]}
    assert "seepage = false" in refusal(land=12, heads=wells)
    assert "seepage = false" in refusal(land=12, survey=[{"name": "wet", "heads": wells}])
    assert len(make_case(land=12, heads=wells, seepage=True).site.seepage) == 8
    assert "3 of 4 observed heads" in refusal(land=6.5, heads=wells, seepage=True)
    assert not make_case(land=6.5, heads=wells, seepage=False).warnings


def test_seepage_may_be_switched_off_and_check_counts_its_cells():
    assert make_case(seepage=False).site.seepage_conductance is None
    assert make_case(land=12, seepage=False).site.seepage_conductance is None
    case = make_case(land=12)
    assert f"Land: 12, with seepage from {len(case.site.mesh)} cells" in "".join(describe(case))
