"""Layers and rasters get the doubts that tables get. The site's shore is at 10 m."""

import numpy as np
import pytest

from tests.inputs.gis.files import BOX, CORNER, layer, raster, rasterio, shapely, site

REACHES = [shapely.LineString([(x, 250), (x + 200, 250)]) for x in range(0, 1000, 200)]
STRIPS = [shapely.box(x, 0, x + 200, 600) for x in range(0, 1000, 200)]
ONES = np.ones((12, 20))


def only_warning(**keys):
    (warning,) = site(**keys).warnings
    return warning


@pytest.mark.parametrize("wild", [0, 120, -32768])
def test_a_level_far_from_the_others_is_named(wild):
    levels, told = [11.0, 12, wild, 13, 14], f"feature 2 ({wild})"
    lines = layer("r.shp", REACHES, head=levels, cond=[1.0] * 5)
    points = layer("p.shp", shapely.centroid(REACHES), head=levels, cond=[1.0] * 5)
    for keys in ({"leakage": lines}, {"drains": points}, {"fixed_heads": points}):
        assert told in only_warning(**keys)
    shore = [shapely.LineString([(0, y), (0, y + 120)]) for y in range(0, 600, 120)]
    assert told in only_warning(boundary=[{"line": layer("s.shp", shore, head=levels)}])
    assert told in only_warning(
        bottom=layer("b.shp", STRIPS, bottom=[-101.0, -103, wild, -102, -104])
    )
    if wild:
        table = {"x": CORNER[0] + 100 * np.arange(1, 6), "y": CORNER[1] + 50, "head": levels}
        assert f"row 3 ({wild})" in only_warning(fixed_heads=table)


def test_levels_that_fit_only_in_feet_are_doubted_as_a_whole():
    river = {"file": layer("r.shp", REACHES, head=[33.0, 34, 34, 35, 35]), "conductance": 1}
    assert "they fit if they are in feet" in only_warning(leakage=river)
    assert "scale = 0.3048" in only_warning(leakage=river | {"head": raster("h.tif", 34 * ONES)})
    assert not site(leakage=river | {"scale": 0.3048}).warnings
    assert not site(leakage=river | {"head": raster("h.tif", 80 * ONES)}).warnings


def test_a_sea_at_zero_is_no_mark_if_the_wells_reach_down_to_it():
    ends = [shapely.LineString([(x, 0), (x, 600)]) for x in (0, 1000)]
    wells = layer("w.shp", shapely.centroid(STRIPS), head=[2.0, 6, 10, 14, 18])
    assert not site(heads=wells, boundary=[{"line": layer("s.shp", ends, head=[0, 20])}]).warnings


@pytest.mark.parametrize(
    ("key", "usual", "wild", "is_told"),
    [
        *(("bottom", 5, value, True) for value in (0, 255, -99, 9999, -500)),
        *(("recharge", 1e-4, value, True) for value in (-1, 255, 999)),
        ("reference", 30, 9999, True),
        ("reference", 30, 1e8, True),
        *(("bottom", 5, -40, False), ("recharge", 1e-4, 0, False), ("recharge", 1e-4, 0.01, False)),
        ("reference", 30, 9000, False),
    ],
)
def test_a_wild_pixel_is_named_if_it_is_used(key, usual, wild, is_told):
    values = np.full((14, 22), float(usual))
    values[0, 0] = wild  # Beside the site.
    assert not site(**{key: raster("r.tif", values, corner=(-50, 650))}).warnings
    values[5, 5] = wild
    found = site(**{key: raster("r.tif", values, corner=(-50, 650))}).warnings
    assert [f"nodata = [{wild:.7g}]" in warning for warning in found] == [True] * is_told


@pytest.mark.parametrize("how", ["system", "ft", "US survey foot", "Foot_US", "us-ft", "field"])
def test_a_stated_unit_must_be_the_meshs(how):
    if how == "field":
        path = layer("b.shp", BOX, base_ft=[5.0])
    else:
        path = raster("b.tif", 5 * ONES, crs="EPSG:26911+6360" if how == "system" else "EPSG:32611")
        with rasterio.open(path, "r+") as file:
            file.units = [None if how == "system" else how]
    assert "feet" in (warning := only_warning(bottom=path)) and "scale = 0.3048" in warning
    for scale in (1, 0.3048):
        assert not site(bottom={"file": path, "scale": scale}).warnings


def test_the_heights_of_a_layers_system_give_the_unit_of_its_levels():
    river = layer("r.gpkg", REACHES[0], "EPSG:26911+6360", head=[12.0], cond=[1.0])
    assert "scale = 0.3048" in only_warning(leakage=river)


def test_a_bottom_above_all_levels_and_a_conductance_of_0():
    assert "above the highest given level, 10" in only_warning(bottom=raster("b.tif", 30 * ONES))
    river = layer("r.shp", REACHES, head=[11.0] * 5, cond=[1.0, 1, 0, 1, 1])
    assert "pass no water (id 2)" in only_warning(leakage=river)


def test_a_band_is_doubted_like_a_header():
    with rasterio.open(path := raster("b.tif", ONES), "r+") as file:
        file.descriptions, file.units = ["depth to bedrock"], ["m"]
    assert "looks like a depth" in only_warning(bottom=path)
    assert "has a unit of length, not of length per time" in only_warning(recharge=path)
    assert not site(bottom={"file": path, "scale": -1}).warnings


def test_a_case_that_is_wholly_in_feet_is_left_alone():
    wells = layer("w.gpkg", shapely.centroid(STRIPS), head_ft=[11.0] * 5, T_ft2_d=[9.0] * 5)
    assert not site(heads=wells, transmissivities=wells).warnings


def test_a_t_that_no_aquifer_has():
    tests = layer("t.shp", shapely.centroid(STRIPS), T=[3e12] * 5)
    for keys in (
        {"reference": raster("r.tif", 3e12 * ONES)},
        {"reference": {"file": raster("s.tif", 30 * ONES), "log": "log10"}},
        {"prior": {"guess": layer("g.shp", BOX, lnT=[-50.0])}},
        {"transmissivities": tests},
    ):
        assert "beyond any aquifer's" in only_warning(**keys)


@pytest.mark.parametrize(
    ("name", "held", "meant", "told"),
    [
        ("T_LG", 30, 30, "passed over"),
        ("T_well_log", 250, 250, "passed over"),
        ("T_LG", 3, 1000, "for its name alone"),
        ("log10_T", -3, 0.001, None),
    ],
)
def test_a_name_alone_is_weak_evidence_of_a_logarithm(name, held, meant, told):
    case = site(reference=raster(f"{name}.tif", held * ONES))
    np.testing.assert_allclose(np.exp(case.reference), meant)
    assert [told in warning for warning in case.warnings] == [True] * bool(told)
