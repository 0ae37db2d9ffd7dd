"""Layers and rasters get the doubts that tables get. The site's shore is at 10 m."""

import numpy as np
import pytest

from tests.inputs.gis.files import BOX, CORNER, FEET, UNITS, layer, raster, rasterio, shapely, site
from tests.site.sites import refusal

REACHES = [shapely.LineString([(x, 250), (x + 200, 250)]) for x in range(0, 1000, 200)]
STRIPS = [shapely.box(x, 0, x + 200, 600) for x in range(0, 1000, 200)]
ONES = np.ones((12, 20))


@pytest.mark.parametrize("wild", [0, 120, -32768])
def test_a_level_far_from_the_others_is_named(wild):
    levels, told = [11.0, 12, wild, 13, 14], f"feature 2 ({wild})"
    lines = layer("r.shp", REACHES, head=levels, cond=[1.0] * 5)
    points = layer("p.shp", shapely.centroid(REACHES), head=levels, cond=[1.0] * 5)
    for keys in ({"leakage": lines}, {"drains": points}, {"fixed_heads": points}):
        assert told in refusal(site, **keys)
    shore = [shapely.LineString([(0, y), (0, y + 120)]) for y in range(0, 600, 120)]
    assert told in refusal(site, boundary=[{"line": layer("s.shp", shore, head=levels)}])
    assert told in refusal(
        site, bottom=layer("b.shp", STRIPS, bottom=[-101.0, -103, wild, -102, -104])
    )
    if wild:
        table = {"x": CORNER[0] + 100 * np.arange(1, 6), "y": CORNER[1] + 50, "head": levels}
        assert f"row 3 ({wild})" in refusal(site, fixed_heads=table)


def test_levels_that_fit_only_in_feet_are_doubted_as_a_whole():
    river = {"file": layer("r.shp", REACHES, head=[33.0, 34, 34, 35, 35]), "conductance": 1}
    assert "they fit if they are in feet" in refusal(site, leakage=river)
    assert "scale = 0.3048" in refusal(site, leakage=river | {"head": raster("h.tif", 34 * ONES)})
    assert not site(leakage=river | {"scale": 0.3048}).warnings
    assert not site(leakage=river | {"head": raster("h.tif", 80 * ONES)}).warnings


def test_a_sea_at_zero_is_no_mark_if_the_wells_reach_down_to_it():
    ends = [shapely.LineString([(x, 0), (x, 600)]) for x in (0, 1000)]
    wells = layer("w.shp", shapely.centroid(STRIPS), head=[2.0, 6, 10, 14, 18])
    assert not site(heads=wells, boundary=[{"line": layer("s.shp", ends, head=[0, 20])}]).warnings


@pytest.mark.parametrize(
    ("key", "usual", "wild", "is_refused"),
    [
        *(("bottom", 5, value, True) for value in (0, 255, -99, 9999, -500)),
        *(("recharge", 1e-4, value, True) for value in (-1, 255, 999)),
        ("reference", 30, 9999, True),
        ("reference", 30, 1e8, True),
        *(("bottom", 5, -40, False), ("recharge", 1e-4, 0, False), ("recharge", 1e-4, 0.01, False)),
        ("reference", 30, 9000, False),
    ],
)
def test_a_wild_pixel_is_refused_if_it_is_used(key, usual, wild, is_refused):
    values = np.full((14, 22), float(usual))
    values[0, 0] = wild  # Beside the site.
    assert not site(**{key: raster("r.tif", values, corner=(-50, 650))}).warnings
    values[5, 5] = wild
    path = raster("r.tif", values, corner=(-50, 650))
    if is_refused:
        assert f"nodata = [{wild:.9g}]" in refusal(site, **{key: path})
    left_out, kept = (site(**{key: {"file": path, "nodata": marks}}) for marks in ([wild], []))
    assert np.ptp(getattr(left_out if key == "reference" else left_out.site, key)) == 0
    assert np.ptp(getattr(kept if key == "reference" else kept.site, key)) > 0
    assert is_refused or not site(**{key: path}).warnings


def test_a_second_placeholder_is_refused_too():
    values = 1e-4 * ONES
    values[5, 5:7] = 255, 999
    told = refusal(site, recharge={"file": raster("r.tif", values), "nodata": 255})
    assert "nodata = [255.0, 999]" in told


@pytest.mark.parametrize("how", ["system", "ft", "US survey foot", "Foot_US", "us-ft", "field"])
def test_a_stated_unit_is_converted(how):
    if how == "field":
        path = layer("b.shp", BOX, base_ft=[5.0])
    else:
        path = raster("b.tif", 5 * ONES, crs="EPSG:26911+6360" if how == "system" else "EPSG:32611")
        with rasterio.open(path, "r+") as file:
            file.units = [None if how == "system" else how]
    assert "units = {" in refusal(site, bottom=path)
    assert site(bottom=path, units=UNITS).site.bottom == pytest.approx(5 * 0.3048, rel=1e-5)
    assert site(bottom={"file": path, "scale": 0.5}, units=UNITS).site.bottom == pytest.approx(2.5)


def band(path, value, unit, name=""):
    with rasterio.open(raster(path, value * ONES), "r+") as file:
        file.descriptions, file.units = [name], [unit]
    return path


@pytest.mark.parametrize("seed", range(4))
def test_rasters_in_any_units_give_one_site(seed):
    random = np.random.default_rng(seed)
    lengths = {"m": 1, "ft": 0.3048, "cm": 0.01, "mm": 0.001}
    times = {"s": 1 / 86400, "d": 1, "month": 365.25 / 12, "year": 365.25}

    def saved(name, value, power, is_rate):
        length, time = (str(random.choice(list(names))) for names in (lengths, times))
        unit = length + "2" * (power == 2) + f"/{time}" * is_rate
        return band(name, value / lengths[length] ** power * times[time] ** is_rate, unit)

    river = {"file": layer("r.shp", REACHES), "conductance": saved("c.tif", 2, 1, True)}
    case = site(
        units=UNITS,
        recharge=saved("r.tif", 1e-3, 1, True),
        reference=saved("t.tif", 30, 2, True),
        leakage=river | {"head": {"file": saved("h.tif", 12, 1, False), "offset": -1}},
    )
    assert case.site.recharge == pytest.approx(1e-3) and np.exp(case.reference) == pytest.approx(30)
    assert case.site.leakage.values == pytest.approx(11)
    assert case.site.leakage.conductance.sum() == pytest.approx(2000)


def test_the_scale_of_a_layer_overrules_the_unit_of_its_raster():
    river = {"file": layer("r.shp", REACHES), "head": band("h.tif", 36, "ft"), "conductance": 1}
    case = site(leakage=river | {"scale": 0.3048}, units=UNITS)
    assert case.site.leakage.values == pytest.approx(36 * 0.3048)


def test_a_unit_that_is_not_known_needs_a_scale():
    assert 'unit "fathoms" is not known' in refusal(site, bottom=band("b.tif", 2, "fathoms"))
    assert site(bottom={"file": "b.tif", "scale": 1.8}).site.bottom == pytest.approx(3.6)
    assert site(bottom=band("b.tif", 2, "unknown")).site.bottom == pytest.approx(2)


def test_the_heights_of_a_layers_system_give_the_unit_of_its_levels():
    river = layer("r.gpkg", REACHES[0], "EPSG:26911+6360", head=[36.0], cond=[1.0])
    stages = site(leakage=river, units=UNITS).site.leakage.values
    assert stages == pytest.approx(36 * 0.3048, rel=1e-5)


def test_a_bottom_above_all_levels():
    assert "not below the highest given level, 10" in refusal(
        site, bottom=raster("b.tif", 30 * ONES)
    )


def test_a_conductance_of_0_must_be_confirmed():
    river = layer("r.shp", REACHES, head=[11.0] * 5, cond=[1.0, 1, 0, 1, 1])
    assert "for no value: feature 2" in refusal(site, leakage=river)
    assert site(leakage={"file": river, "nodata": []}).site.leakage.conductance.sum() == 800


def test_the_conductance_of_a_line_is_per_length():
    river = layer("r.gpkg", REACHES[0], head=[11.0], conductance_m2_d=[3.0])
    assert "is per length" in refusal(site, leakage=river)
    beds = site(leakage={"file": river, "conductance_scale": 1}).site.leakage
    assert beds.conductance.sum() == pytest.approx(600)


def test_two_values_for_one_polygon_are_refused():
    years = layer("r.shp", [BOX, BOX], recharge=[1e-3, 2e-3], year=[2020, 2021])
    assert "one area different values" in refusal(site, recharge=years)
    case = site(recharge={"file": years, "where": "year = 2021"})
    assert case.site.recharge == pytest.approx(2e-3)


def test_a_band_is_doubted_like_a_header():
    path = band("b.tif", 1, "m", "depth to bedrock")
    assert "looks like a depth" in refusal(site, bottom=path)
    assert "has a unit of length, not of length per time" in refusal(site, recharge=path)
    assert not site(bottom={"file": path, "scale": -1}).warnings


def test_a_case_that_is_wholly_in_feet_is_left_alone():
    wells = layer("w.gpkg", shapely.centroid(STRIPS), head_ft=[11.0] * 5, T_ft2_d=[9.0] * 5)
    shore = [{"line": layer("all.shp", BOX.buffer(99)), "head": 10}]
    case = site(heads=wells, transmissivities=wells, crs=FEET, boundary=shore)
    assert set(case.site.heads.values) == {11} and not case.warnings


def test_a_t_that_no_aquifer_has():
    tests = layer("t.shp", shapely.centroid(STRIPS), T=[3e12] * 5)
    for keys in (
        {"reference": raster("r.tif", 3e12 * ONES)},
        {"reference": {"file": raster("s.tif", 30 * ONES), "log": "log10"}},
        {"prior": {"guess": layer("g.shp", BOX, lnT=[-50.0])}},
        {"transmissivities": tests},
    ):
        assert "beyond any aquifer's" in refusal(site, **keys)


@pytest.mark.parametrize(
    ("name", "held", "meant", "told"),
    [
        ("T_LG", 30, 30, "passed over"),
        ("T_well_log", 250, 250, "passed over"),
        ("log10_T", 3, 1000, None),
        ("log10_T", -3, 0.001, None),
    ],
)
def test_a_name_alone_is_weak_evidence_of_a_logarithm(name, held, meant, told):
    case = site(reference=raster(f"{name}.tif", held * ONES))
    np.testing.assert_allclose(np.exp(case.reference), meant)
    assert [told in warning for warning in case.warnings] == [True] * bool(told)


def test_initials_in_a_name_are_no_logarithm():
    assert 'log = "log10"' in refusal(site, reference=raster("T_LG.tif", 3 * ONES))
