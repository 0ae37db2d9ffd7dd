"""Values that the site makes hard to believe are refused, and ordinary ones are not."""

import numpy as np
import pytest

from tests.site.sites import make_case, rectangle, refusal

PLACES = {"name": list("ABCDE"), "x": [5, 15, 25, 35, 15], "y": [5, 5, 15, 15, 15]}
HEADS = np.array([98.8, 96.2, 93.7, 91.3, 96.3])
SIDES = [{"group": "west", "head": 100}, {"group": "east", "head": 90}]


def warnings(**keys):
    return make_case(**{"boundary": SIDES, **keys}).warnings


@pytest.mark.parametrize("wild", [0, 999.99, 1e10, -888, -32768, 9.88, 324.1])
@pytest.mark.parametrize("sides", [SIDES, SIDES[:1], [{"group": "west", "head": "unknown"}]])
def test_a_wild_head_is_left_out_and_named(wild, sides):
    table = {**PLACES, "head": [wild, *HEADS[1:]]}
    case = make_case(heads=table, boundary=sides)
    assert case.site.heads.values == pytest.approx(HEADS[1:])
    assert f": A (row 1, {wild:.7g})" in case.warnings[0]
    assert len(make_case(heads={"file": table, "nodata": []}, boundary=sides).site.heads) == 5


def test_the_level_in_a_pumped_well_may_lie_far_below_the_others():
    heads = {**PLACES, "head": [40, *HEADS[1:]]}
    assert not warnings(heads=heads, pumping={"x": [5], "y": 5, "rate": 1})
    assert "A (row 1, 40)" in warnings(heads=heads, pumping={"x": [35], "y": 5, "rate": 1})[0]


@pytest.mark.parametrize(
    ("key", "columns"),
    [
        ("pumping", {"rate": [90, 9999, 120, 60, 0]}),
        ("pumping", {"rate": [900, -99, 1200, 555, 0]}),
        ("transmissivities", {"T": [90, 99999, 120, 60, 300]}),
        ("heads", {"head": HEADS, "sd": [0.1, 999, 0.1, 0.2, 0.1]}),
        ("leakage", {"head": HEADS, "conductance": [9, 32767, 12, 6, 3]}),
    ],
)
def test_a_placeholder_in_any_column_is_refused_unless_it_is_confirmed(key, columns):
    assert "1 value" in (message := refusal(warnings, **{key: PLACES | columns}))
    assert "B (row 2, " in message
    assert not warnings(**{key: {"file": PLACES | columns, "nodata": []}})


def test_a_placeholder_in_a_table_of_cells_is_refused():
    assert "row 8 (999)" in refusal(recharge=[2e-4] * 7 + [999])
    assert "row 8 (0)" in refusal(warnings, bottom=[60.0] * 7 + [0])
    assert not warnings(recharge=[2e-4] * 7 + [0], bottom=[0.0] * 7 + [60])


def test_wild_heads_do_not_hide_each_other_or_vanish_in_a_mean():
    message = refusal(warnings, heads={**PLACES, "head": [0, 0, -888, 1e10, 96]})
    assert "4 rows of 5 far from" in message and "nodata = [-888, 0, 10000000000]" in message
    readings = {"name": "A", "x": 5, "y": 5, "head": [*np.linspace(98, 99, 47), 0]}
    assert make_case(heads=readings, boundary=SIDES).site.heads.values == pytest.approx([98.5])


def test_a_placeholder_is_doubted_sooner_than_another_number():
    sides = [{"group": "west", "head": 60}, {"group": "east", "head": 25}]
    assert not warnings(heads={**PLACES, "head": [55, 45, 35, 30, 2]}, boundary=sides)
    assert "E (row 5" in warnings(heads={**PLACES, "head": [55, 45, 35, 30, 0]}, boundary=sides)[0]


def test_smooth_heads_with_mounds_and_cones_raise_no_warning():
    random = np.random.default_rng(0)
    for _ in range(100):
        x, y = random.uniform(0, [40, 20], (random.integers(8, 40), 2)).T
        level, fall, mound = random.uniform([-50, 0, -30], [1500, 100, 30])
        heads = level - fall * x / 40 + mound * x * (40 - x) / 400 + random.normal(0, 0.2, len(x))
        sides = [{"group": "west", "head": level}, {"group": "east", "head": level - fall}]
        assert not warnings(heads={"x": x, "y": y, "head": heads}, boundary=sides, recharge=mound)


@pytest.mark.parametrize(
    ("heads", "told"),
    [
        (HEADS / 0.3048, "in feet: write heads = { file = ..., scale = 0.3048 }"),
        (104 - HEADS, "far below the given ones (90 to 100)"),
        (HEADS + 30, "far above"),
        (np.array([30, 45, 60, 70, 75]), "far below"),
        (0 * HEADS, "far below"),
    ],
)
def test_a_table_far_from_the_boundaries_is_refused_unless_it_is_confirmed(heads, told):
    table = {**PLACES, "head": heads}
    assert told in refusal(warnings, heads=table)
    (warning,) = warnings(heads={"file": table, "value": "head", "scale": 1})
    assert "used as the case states" in warning


def test_only_a_source_can_lift_all_heads_above_the_boundaries():
    keys = {"heads": {**PLACES, "head": HEADS + 18}, "boundary": SIDES[:1]}
    assert all("far above" in refusal(**keys, recharge=recharge) for recharge in (0, -1))
    assert not warnings(**keys, recharge=1) and not warnings(**keys)


@pytest.mark.parametrize(
    "columns", [{"Static water level": 104 - HEADS}, {"WL": 104 - HEADS, "TOC (m)": 104}]
)
def test_levels_that_are_evidently_depths_are_refused_unless_they_are_named(columns):
    table = {**PLACES, **columns}
    assert "depths to water" in refusal(heads=table, boundary=SIDES)
    (warning,) = warnings(heads={"file": table, "value": next(iter(columns))})
    assert "far below" in warning


def test_depths_are_told_by_the_ground_beside_them_where_pumping_could_explain_the_gap():
    depths = np.array([5.0, 20, 35, 50, 60])
    keys = {"boundary": SIDES, "pumping": {"x": [5], "y": 15, "rate": 1}}
    assert len(make_case(heads={**PLACES, "WL": depths}, **keys).site.heads) == 5
    assert "depths to water" in refusal(
        heads={**PLACES, "WL": depths, "TOC": HEADS + depths}, **keys
    )


def test_a_wild_test_is_left_out():
    assert not warnings(transmissivities={**PLACES, "T": [0.1, 30, 200, 900, 7e5]})
    case = make_case(transmissivities={**PLACES, "T": [50, 1e10, 200, 90, 70]})
    assert case.site.tests.names == tuple("ACDE") and "B (row 2, 1e+10)" in case.warnings[0]


@pytest.mark.parametrize(
    ("header", "mark", "is_told"),
    [
        *(("", "<", True), ("Op", ">=", True), ("Wet?", "DRY", True), ("lev_status_cd", "D", True)),
        *(("Remarks", "well was dry", True), ("Qualifier", "E", True), ("Flag", "OK", False)),
        *(("Place", "Dry Creek", False), ("NO3", "<0.05", False), ("Season", "dry", False)),
        *(
            ("Status", "ｄｒｙ", True),
            ("Dry", "yes", True),
            ("Dry?", "1", True),
            ("Notes", "dry season", False),
        ),
    ],
)
@pytest.mark.parametrize(("key", "column"), [("heads", "head"), ("transmissivities", "T")])
def test_a_row_that_is_no_measurement_is_left_out(key, column, header, mark, is_told):
    table = {**PLACES, column: HEADS, header: ["", mark, "", "", ""]}
    case = make_case(boundary=SIDES, **{key: table})
    assert "".join(case.site.heads.names + case.site.tests.names) == (
        "ACDE" if is_told else "ABCDE"
    )
    assert [f"B (row 2, {mark})" in text for text in case.warnings] == [True] * is_told
    assert not warnings(**{key: {"file": table, "qualifier": False}})


def test_a_mark_on_most_rows_must_be_explained():
    table = {**PLACES, "head": HEADS, "Flag": list("PPP  ")}
    assert 'qualifier = "Flag"' in refusal(warnings, heads=table)
    case = make_case(heads={"file": table, "qualifier": "Flag"}, boundary=SIDES)
    assert case.site.heads.names == ("D", "E")


def test_places_in_degrees_are_called_so():
    lon, lat, told = [10.12, 10.16], [50.12, 50.17], "degrees of longitude and latitude"
    utm, local = rectangle(size=1e3, origin=(3e5, 5e6)), rectangle(size=1e3)
    assert told in refusal(heads={"Longitude": lon, "Latitude": lat, "head": 5})
    assert told in refusal(mesh=utm, heads={"x": lon, "y": lat, "head": 5})
    for key in ("line", "file"):
        assert told in refusal(mesh=utm, boundary=[{key: {"x": lon, "y": lat}, "head": 5}])
    assert told in refusal(warnings, mesh=local, heads={"x": lon, "y": lat, "head": 95})
    assert not warnings(mesh=local, heads={"file": {"x": lon, "y": lat, "head": 95}, "xy_scale": 1})
    plot = {"x": [70.17, 72.97], "y": [60.25, 62.76], "head": 95}
    assert not warnings(mesh=rectangle(size=50), heads=plot)
    assert not warnings(mesh=local, heads={"x": [10, 12], "y": [50, 51], "head": 95})
    assert not warnings(mesh=local, heads={"x": [0.25, 3.15], "y": [0.25, 1.15], "head": 95})


def test_wells_far_from_the_given_heads_may_stand_on_a_mound():
    keys = {"mesh": rectangle(size=1e3), "boundary": SIDES[:1], "recharge": 1e-3}
    assert not warnings(heads={"x": [3500], "y": 500, "head": 125}, **keys)
    assert "far above" in refusal(heads={"x": [100, 3500], "y": 500, "head": 125}, **keys)


def test_a_rate_of_like_digits_is_no_placeholder():
    assert not warnings(pumping=PLACES | {"rate": [5555, 20, 30, -222, 0]})


def test_two_rivers_may_differ_by_the_ratio_of_feet_to_metres_on_a_large_site():
    def keys(size):
        lines = [{"x": x, "y": [0, 2 * size], "head": h} for x, h in ((0, 140.6), (4 * size, 39.4))]
        return {"mesh": rectangle(size=size), "boundary": [{"line": line} for line in lines]}

    assert not warnings(**keys(5e3))
    assert "if they are in feet" in refusal(**keys(500))
