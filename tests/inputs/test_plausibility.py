"""Values that the site makes hard to believe are pointed out, and ordinary ones are not."""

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
def test_a_wild_head_is_named(wild, sides):
    (warning,) = warnings(heads={**PLACES, "head": [wild, *HEADS[1:]]}, boundary=sides)
    assert "1 value" in warning and f": A ({wild:.7g})" in warning and "nodata = " in warning


def test_wild_heads_do_not_hide_each_other_or_vanish_in_a_mean():
    (warning,) = warnings(heads={**PLACES, "head": [0, 0, -888, 1e10, 96]})
    assert "A (0), B (0), C (-888), D (1e+10)." in warning
    readings = {"name": "A", "x": 5, "y": 5, "head": [*np.linspace(98, 99, 47), 0]}
    assert any("A (0)" in warning for warning in warnings(heads=readings))


def test_a_placeholder_is_doubted_sooner_than_another_number():
    sides = [{"group": "west", "head": 60}, {"group": "east", "head": 25}]
    assert not warnings(heads={**PLACES, "head": [55, 45, 35, 30, 2]}, boundary=sides)
    assert warnings(heads={**PLACES, "head": [55, 45, 35, 30, 0]}, boundary=sides)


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
def test_a_table_far_from_the_boundaries_is_pointed_out(heads, told):
    (warning,) = warnings(heads={**PLACES, "head": heads})
    assert told in warning


def test_only_a_source_can_lift_all_heads_above_the_boundaries():
    keys = {"heads": {**PLACES, "head": HEADS + 18}, "boundary": SIDES[:1]}
    assert warnings(**keys) and warnings(**keys, recharge=-1) and not warnings(**keys, recharge=1)


@pytest.mark.parametrize(
    "columns", [{"Static water level": 104 - HEADS}, {"WL": 104 - HEADS, "TOC (m)": 104}]
)
def test_levels_that_are_evidently_depths_are_refused_unless_they_are_named(columns):
    table = {**PLACES, **columns}
    assert "looks like a depth to water" in refusal(heads=table, boundary=SIDES)
    (warning,) = warnings(heads={"file": table, "value": next(iter(columns))})
    assert "far below" in warning
    on_a_coast = [{"group": "west", "head": 0}, {"group": "east", "head": 15}]
    assert len(make_case(heads=table, boundary=on_a_coast).site.heads) == 5


def test_a_wild_test_is_named():
    assert not warnings(transmissivities={**PLACES, "T": [0.1, 30, 200, 900, 7e5]})
    (warning,) = warnings(transmissivities={**PLACES, "T": [50, 1e10, 200, 90, 70]})
    assert "B (1e+10)" in warning


@pytest.mark.parametrize(
    ("header", "mark", "is_told"),
    [
        *(("", "<", True), ("Op", ">=", True), ("Wet?", "DRY", True), ("lev_status_cd", "D", True)),
        *(("Remarks", "well was dry", True), ("Qualifier", "E", True), ("Flag", "OK", False)),
        *(("Place", "Dry Creek", False), ("NO3", "<0.05", False), ("Season", "dry", False)),
    ],
)
@pytest.mark.parametrize(("key", "column"), [("heads", "head"), ("transmissivities", "T")])
def test_a_qualifier_is_not_passed_over(key, column, header, mark, is_told):
    found = warnings(**{key: {**PLACES, column: HEADS, header: ["", mark, "", "", ""]}})
    assert [f"qualifies B ({mark})," in warning for warning in found] == [True] * is_told


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"name": "P"}, "P (3 rows)"),
        ({"name": "P", "x": [5, 5.1, 5]}, "P (3 rows)"),
        ({"name": "P", "x": [5, 5.1, 5], "year": [2019, 2020, 2021]}, "P (3 rows)"),
        ({}, "pump 1 (3 rows)"),
        ({"name": ["P19", "P20", "P21"], "year": [2019, 2020, 2021]}, "P19 (3 rows)"),
        ({"name": ["upper", "middle", "lower"]}, None),
        ({"name": "field", "x": [5, 15, 25]}, None),
        ({"x": [4, 5, 6], "rate": [-1, 0, -2]}, "scale = -1 }"),
        ({"x": [4, 5, 6], "rate": [-1, 1, -2]}, None),
    ],
)
def test_pumping_that_is_repeated_or_has_modflows_sign(columns, told):
    found = warnings(pumping={"x": 5, "y": 5, "rate": [1, 2, 3], **columns})
    assert [told in warning for warning in found] == [True] * bool(told)


def test_a_stated_scale_settles_the_sign_of_pumping():
    table = {"x": 5, "y": 5, "rate": [-1]}
    assert [len(warnings(pumping={"file": table, "scale": s})) for s in (1, -1, 86.4)] == [0, 0, 1]


def test_places_in_degrees_are_called_so():
    lon, lat, told = [10.12, 10.16], [50.12, 50.17], "degrees of longitude and latitude"
    utm, local = rectangle(size=1e3, origin=(3e5, 5e6)), rectangle(size=1e3)
    assert told in refusal(heads={"Longitude": lon, "Latitude": lat, "head": 5})
    assert told in refusal(mesh=utm, heads={"x": lon, "y": lat, "head": 5})
    for key in ("line", "file"):
        assert told in refusal(mesh=utm, boundary=[{key: {"x": lon, "y": lat}, "head": 5}])
    assert told in warnings(mesh=local, heads={"x": lon, "y": lat, "head": 95})[0]
    assert not warnings(mesh=local, heads={"x": [10, 12], "y": [50, 51], "head": 95})
    assert not warnings(mesh=local, heads={"x": [0.25, 3.15], "y": [0.25, 1.15], "head": 95})
