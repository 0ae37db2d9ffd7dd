"""Tables of places become wells in cells, in the case's units."""

import numpy as np
import pytest

from hanford_pickle.inputs.wells import MAX_OBSERVATIONS
from tests.site.sites import make_case, rectangle, refusal

XY = {"x": [5, 35], "y": [5, 15]}


@pytest.mark.parametrize(
    ("file", "spec", "rows", "first", "extremes"),
    [
        ("dammam_T.csv", {"xy_scale": 1000}, 211, (772239, 3239425), (13, 2237)),
        ("snake_river_T.csv", {}, 78, (81540, 203538), (1, 760000)),
        (
            "wgnhs_head_targets.csv",
            {"value": "targ_val_m"},
            154,
            (552291.137, 394309.183),
            (267.427, 322.414),
        ),
        ("ch91pt.shp.gslib", {}, 169, (264101.087, 3266936.009), (-260, 174)),
    ],
)
def test_public_tables(public_files, file, spec, rows, first, extremes):
    key = "transmissivities" if "_T" in file else "heads"
    table = {"file": public_files / "wells" / file, **spec}
    river = [{"group": "west", "head": extremes[0]}]
    case = make_case(mesh=rectangle(4, 4, size=1e6), boundary=river, **{key: table})
    wells = case.site.heads if key == "heads" else case.site.tests
    values = wells.values if key == "heads" else np.exp(wells.values)
    assert len(wells) == rows and not case.warnings
    np.testing.assert_allclose(wells.xy[0], first, atol=1e-3)
    np.testing.assert_allclose([values.min(), values.max()], extremes, atol=1e-3)
    assert np.isnan(wells.sd).all()


def test_public_tables_that_need_a_key_say_which(public_files):
    wells, mesh = public_files / "wells", rectangle(4, 4, 1e5, origin=(5e5, 3e6))
    assert "as in units = " in refusal(mesh=mesh, transmissivities=wells / "dammam_T.csv")
    message = refusal(heads=wells / "wgnhs_head_targets.csv")
    assert '"targ_val_m"' in message and "value = " in message


def test_wells_keep_their_names_or_get_one_from_their_row():
    heads = {"x": [5, 6, 99, 40.1], "y": 5, "head": [1, 2, 3, 4], "name": ["A", "", "far", None]}
    case = make_case(heads={**heads, "name": ["A", "", "far", "edge"]})
    assert case.site.heads.names == ("A", "head 2", "edge")
    assert list(case.site.heads.cells) == [0, 0, 3]
    assert list(case.site.heads.values) == [1, 2, 4]
    (warning,) = case.warnings
    assert "1 row of 4 left out, outside the mesh: far" in warning
    assert make_case(heads=heads).site.heads.names[-1] == "head 4"


@pytest.mark.parametrize(
    ("x", "y", "told"),
    [
        ([5, 15], [35, 25], "fit with x and y swapped"),
        ([100, 120], [50, 60], "feet, and the mesh in metres"),
        ([-5, -9], [5, 5], "another map projection"),
    ],
)
def test_most_wells_outside_is_an_error_with_a_diagnosis(x, y, told):
    message = refusal(pumping={"x": x, "y": y, "rate": 1})
    assert "2 rows of 2 outside the mesh" in message and told in message


def test_scale_converts_a_head_and_its_sd():
    table = {**XY, "head": [10, 20], "Head (sd)": [1, np.nan]}
    heads = make_case(heads={"file": table, "scale": 0.3048}).site.heads
    np.testing.assert_allclose([heads.values, heads.sd], [[3.048, 6.096], [0.3048, np.nan]])
    for sd, right in ((0, 0), (0.5, 0.5), (2, 2), (False, np.nan)):
        np.testing.assert_equal(make_case(heads={"file": table, "sd": sd}).site.heads.sd, right)


@pytest.mark.parametrize(
    ("header", "values", "spec"),
    [
        ("T", [10, 1000], {}),
        ("log_transmissivity", np.log([10, 1000]), {}),
        ("ln(T)", np.log([10, 1000]), {}),
        ("log10 T", [1, 3], {}),
        ("Log10(Transmissivity)", [1, 3], {}),
        ("T (log10 m2/d)", [1, 3], {}),
        ("logT", [1, 3], {"log": "log10"}),
    ],
)
def test_scale_multiplies_t_however_it_is_written(header, values, spec):
    table = {"file": {**XY, header: values, "sd ln T": 0.2}, "scale": 2, **spec}
    tests = make_case(transmissivities=table).site.tests
    np.testing.assert_allclose([np.exp(tests.values), tests.sd], [[20, 2000], [0.2, 0.2]])


def test_an_sd_is_of_ln_t_unless_its_header_says_otherwise():
    case = make_case(transmissivities={**XY, "log10 T": 1, "sd log10 T": 0.1})
    assert case.site.tests.sd == pytest.approx(0.2302585) and not case.warnings
    assert "or of log10 T" in refusal(transmissivities={**XY, "log10 T": 1, "sd": 0.1})
    both = {**XY, "head": 3, "T": 10, "sd": 0.1}
    assert "or of the table's heads" in refusal(transmissivities=both)
    assert make_case(transmissivities={"file": both, "sd": "sd"}).site.tests.sd[0] == 0.1


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"transmissivities": {**XY, "T": [1, 0]}}, 'row 2: transmissivity "0" in "T" is not pos'),
        ({"transmissivities": {**XY, "log T": 1}}, "natural or a base-10"),
        ({"transmissivities": {**XY, "lnT": 500}}, "T or its logarithm"),
        ({"transmissivities": {**XY, "T": 5, "lnT": 5}}, "could each be"),
        ({"transmissivities": {**XY, "T": 500, "sd ln T": 50}}, "too large for ln T"),
        ({"transmissivities": {"file": {**XY, "T": 5}, "scale": -1}}, "scale cannot be -1"),
        ({"heads": {**XY, "head": 1, "sd": -1}}, "negative"),
        ({"heads": {**XY, "head": [1, np.inf]}}, "row 2"),
        ({"heads": {**XY, "head": [1, 2, 3]}}, "equal length"),
        ({"heads": {"fiel": "a.csv"}}, 'Did you mean "file"?'),
        ({"heads": {"file": {**XY, "head": 1}, "sd": True}}, "true. Give a column's header"),
        ({"heads": 3}, "not a table"),
        (
            {"heads": {"x": np.linspace(1, 9, MAX_OBSERVATIONS + 1), "y": 5, "head": 1}},
            "limit of 10,000",
        ),
        ({"leakage": {**XY, "head": 1, "conductance": -1}}, "negative"),
    ],
)
def test_unusable_values_are_refused(keys, told):
    assert told in refusal(**keys)


def test_sources_and_sinks():
    case = make_case(
        pumping={"file": {**XY, "Q (L/s)": [1, -2]}, "scale": 86.4},
        leakage={"file": {**XY, "stage": 3, "cond": [1, 2]}, "conductance_scale": 10},
        fixed_heads={"x": [35, 5, 6], "y": 5, "head": [9, 1, 2]},
    )
    site = case.site
    assert list(site.pumping.values) == [86.4, -172.8] and list(site.pumping.cells) == [0, 7]
    assert list(site.leakage.conductance) == [10, 20] and list(site.leakage.values) == [3, 3]
    assert list(site.fixed_heads.cells) == [3, 0] and list(site.fixed_heads.values) == [9, 1.5]
    assert "averaged: fixed head 2, fixed head 3" in case.warnings[0]


def test_tables_in_memory():
    rows = np.array([[5, 5, 1.5], [35, 15, 2.5]])
    masked = {"x": [5, 35, 5], "y": [5, 15, 5], "head": np.ma.array([1.5, 2.5, 0], mask=[0, 0, 1])}
    for table in (rows, rows.tolist(), np.rec.fromarrays(rows.T, names="x,y,head"), masked):
        heads = make_case(heads=table).site.heads
        assert list(heads.cells) == [0, 7] and list(heads.values) == [1.5, 2.5]
    assert not len(make_case(heads={"x": [], "y": [], "head": []}).site.heads)


def test_readings_of_one_well_are_averaged_and_keep_the_sd_of_one():
    rows = {"x": [5, 5, 5, 35], "y": 5, "head": [4.9, 5, 5.1, 6], "sd": 0.3, "name": list("AAAB")}
    dates = ["2020-03-01", "2019-11-01", "2020-01-01", "2024-01-01"]
    case = make_case(heads={**rows, "date": dates})
    heads = case.site.heads
    np.testing.assert_allclose([heads.values, heads.sd], [[5, 6], [0.3, 0.3]])
    assert "3 readings from 2019-11-01 to 2020-03-01 of 1 well" in case.warnings[0]
    scattered = make_case(heads={**rows, "head": [3, 5, 7, 6]}).site.heads
    assert scattered.sd[0] == pytest.approx(2 / np.sqrt(3))
    assert len(make_case(heads={**rows, "name": list("ABCD")}).site.heads) == 4


def test_dates_in_nanoseconds_stay_dates():
    dates = np.array(["2020-03-01", "2020-03-02"], dtype="datetime64[ns]")
    heads = {"name": "A", "x": 5, "y": 5, "head": [4.9, 5.1], "date": dates}
    assert "from 2020-03-01 to 2020-03-02" in make_case(heads=heads).warnings[0]
