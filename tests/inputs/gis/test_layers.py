"""Layers of points, and tables in other systems, as people have them."""

import json
import re
import socket
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    FEET,
    UTM,
    layer,
    on_map,
    raster,
    rasterio,
    raw,
    shapely,
    site,
    warned,
)
from tests.site.sites import rectangle, refusal
from tests.support import run_python

XY = np.array([[120.0, 80], [480, 330], [910, 540]])
POINTS, LEVELS = shapely.points(XY), [11.0, 12.5, 13.0]


def assert_read(heads, **keys):
    case = site(heads=heads, **keys)
    np.testing.assert_allclose(case.site.heads.xy - CORNER, XY, atol=0.02)
    np.testing.assert_allclose(case.site.heads.values, LEVELS)
    return case


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("w.shp", FEET),
        ("w.shp.zip", DEGREES),
        ("w.gpkg", "EPSG:3857"),
        ("w.geojson", DEGREES),
        ("w.kml", DEGREES),
    ],
)
def test_points_arrive_from_any_format_and_system(name, crs):
    # Fields of coordinates go stale when a layer is converted.
    path = layer(name, shapely.force_3d(POINTS), crs, WL=LEVELS, x=[1, 2, 3], y=[1, 2, 3])
    assert assert_read({"file": path, "value": "WL"}).warnings == []


def test_measures_are_ignored():
    binary = [shapely.from_wkt(f"POINT ZM ({x} {y} 3 4)").wkb for x, y in on_map(XY)]
    binary = shapely.to_wkb(shapely.from_wkb(binary), flavor="iso", output_dimension=4)
    raw.write("w.gpkg", binary, [np.array(LEVELS)], ["head"], geometry_type="Unknown", crs=UTM)
    assert_read("w.gpkg")


def test_a_table_in_degrees_is_converted():
    lon, lat = on_map(XY, DEGREES).T
    for columns in ({"Latitude": lat, "Long (deg)": lon, "Easting": 5}, {"x": lon, "y": lat}):
        assert_read({"file": {**columns, "head": LEVELS}, "crs": DEGREES})
    swapped = {"file": {"x": lat, "y": lon, "head": LEVELS}, "crs": 4326}
    assert "latitude before longitude" in refusal(site, heads=swapped)
    assert 'crs = "EPSG:4326"' in refusal(site, heads={"lon": lon, "lat": lat, "head": LEVELS})


def test_swapped_degrees_are_noticed_where_both_could_be_latitudes():
    mesh = rectangle(size=1000.0, origin=(500_000, 5_316_000))
    heads = {"file": {"x": [48.001], "y": [9.01], "head": [1]}, "crs": DEGREES}
    assert "latitude before longitude" in refusal(site, mesh=mesh, crs="EPSG:32632", heads=heads)


def test_a_layer_without_a_system():
    assert warned(assert_read(layer("a.shp", POINTS, label=False, head=LEVELS)), "taken to be in")
    for crs, words in ((DEGREES, "look like degrees"), (FEET, "State its system")):
        path = layer("b.shp", POINTS, crs, label=False, head=LEVELS)
        assert words in refusal(site, heads=path)
        assert_read({"file": path, "crs": crs})


def test_a_wrong_label_is_named():
    path = layer("a.shp", POINTS, head=LEVELS)
    assert "are not degrees" in refusal(site, heads={"file": path, "crs": DEGREES})
    assert "apart from the mesh" in refusal(site, heads={"file": path, "crs": "EPSG:32612"})


def test_geojson_that_is_not_in_degrees_and_does_not_say_so():
    content = json.loads(Path(layer("a.geojson", POINTS, head=LEVELS)).read_text())
    del content["crs"]
    Path("a.json").write_text(json.dumps(content), encoding="utf-8-sig")
    assert warned(assert_read("a.json"), "no reference system")


def test_geojson_in_the_local_lengths_of_a_small_site():
    def write(name, shape, **fields):
        feature = {"type": "Feature", "geometry": shape.__geo_interface__, "properties": fields}
        Path(name).write_text(json.dumps(feature))
        return name

    case = site(
        mesh={"outline": write("a.json", shapely.box(0, 0, 80, 40)), "cell_size": 10},
        boundary=[{"line": write("b.json", shapely.LineString([(0, 0), (0, 40)]), head=3)}],
        heads=write("c.json", shapely.Point(15, 15), head=3.5, tags=[1, 2], more={"a": None}),
    )
    assert case.crs is None and list(case.site.heads.cells) == [9]
    assert list(case.site.boundary.head) == [3] * 4


def test_a_mesh_without_a_system_takes_the_first_that_it_meets():
    mesh = rectangle(10, 6, 100.0, CORNER)
    tests = layer("t.shp", POINTS, DEGREES, T=LEVELS)
    case = assert_read(layer("a.shp", POINTS, head=LEVELS), mesh=mesh, transmissivities=tests)
    assert case.crs == UTM and warned(case, "the mesh is taken to be in its system")
    np.testing.assert_allclose(case.site.tests.xy - CORNER, XY, atol=1e-3)
    assert "Give the case the mesh's system" in refusal(site, mesh=mesh, transmissivities=tests)


def test_empty_features_are_left_out_and_several_points_refused():
    shapes = [None, *POINTS[:2], shapely.MultiPoint(XY[2:]), shapely.Point(), POINTS[0]]
    case = assert_read(layer("a.gpkg", shapes, head=[1, *LEVELS, 2, np.nan]))
    assert warned(case, "2 features of 6 left out") and warned(case, "feature 6")
    assert "several points" in refusal(
        site, pumping=layer("b.gpkg", [shapely.MultiPoint(XY)], q=[5])
    )
    assert "Give a layer of points" in refusal(site, heads=layer("c.shp", BOX, head=[1]))


@pytest.mark.filterwarnings("ignore:Normalized/laundered")
def test_names_that_a_shapefile_cut_off():
    assert_read(
        {"file": layer("a.shp", POINTS, WaterLevel_2020=LEVELS), "value": "WaterLevel_2020"}
    )
    tests = site(transmissivities=layer("b.shp", POINTS, log_transmissivity=LEVELS)).site.tests
    np.testing.assert_allclose(tests.values, LEVELS)
    path = layer("c.shp", POINTS, WaterLevel_2019=[1, 2, 3], WaterLevel_2020=LEVELS)
    assert '"WaterLev_1"' in refusal(site, heads={"file": path, "value": "WaterLevel_2020"})


@pytest.mark.parametrize(
    ("name", "saved", "stated"),
    [("Mühle", "UTF-8", None), ("Mühle", "CP1252", None), ("Ключ", "CP1251", "cp1251")],
)
def test_code_pages(name, saved, stated):
    path = layer("a.shp", POINTS, options={"encoding": saved}, head=LEVELS, name=[name, "b", "c"])
    assert assert_read(path).site.heads.names[0] == name
    Path("a.cpg").unlink()
    case = site(heads={"file": path, "encoding": stated, "where": f"name = '{name}'"})
    assert case.site.heads.names == (name,)
    assert warned(case, "Windows-1252") == (saved == "CP1252")


def test_one_of_several_layers():
    layer("s.gpkg", BOX, options={"layer": "aquifer"})
    layer("s.gpkg", POINTS, options={"layer": "spring"}, head=LEVELS)
    assert_read("s.gpkg", mesh={"outline": "s.gpkg", "cell_size": 100})
    layer("s.gpkg", POINTS, options={"layer": "autumn"}, head=[1, 2, 3])
    assert 'several layers: "spring", "autumn"' in refusal(site, heads="s.gpkg")
    assert 'no layer "May"' in refusal(site, heads={"file": "s.gpkg", "layer": "May"})
    assert_read({"file": "s.gpkg", "layer": "Spring"})


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg"])
def test_where_takes_some_features(name):
    path = layer(name, [*POINTS, POINTS[0]], head=[*LEVELS, 0], use=["y", "y", "y", "n"])
    assert_read({"file": path, "where": "use = 'y'"})
    assert "no feature of" in refusal(site, heads={"file": path, "where": "use = 'maybe'"})
    assert '"head", "use"' in refusal(site, heads={"file": path, "where": "kind = 'y'"})


def test_an_archive_from_another_computer():
    layer("a.shp", POINTS, head=LEVELS)
    with zipfile.ZipFile("wells #1!.zip", "w") as archive:
        for part in Path().glob("a.*"):
            archive.write(part, f"My Data/Wells{part.suffix.upper()}")
            archive.writestr(f"__MACOSX/My Data/._Wells{part.suffix}", "x")
    assert_read("wells #1!.zip")


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.kml", "a.shp.zip"])
def test_a_file_that_was_cut_short_is_refused(name):
    path = Path(layer(name, POINTS, DEGREES, head=LEVELS))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert re.search("cut short|cannot be read|not valid|damaged", refusal(site, heads=name))


def test_a_shapefile_needs_its_companions():
    layer("a.shp", POINTS, head=LEVELS)
    Path("a.dbf").unlink()
    assert "lacks a.dbf" in refusal(site, heads="a.shp")


def test_no_address_is_opened():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        link = {"type": "link", "properties": {"href": url}}
        virtual = f"<VRTDataset><SourceFilename>/vsicurl/{url}</SourceFilename></VRTDataset>"
        for name, text in {
            "a.tif": virtual,
            "a.shp": f"<OGRVRTDataSource><SrcDataSource>{url}</SrcDataSource></OGRVRTDataSource>",
            "a.kml": f"<kml><NetworkLink><Link><href>{url}</href></Link></NetworkLink></kml>",
            "a.geojson": json.dumps({"type": "FeatureCollection", "crs": link, "features": []}),
        }.items():
            Path(name).write_text(text)
            assert "address" in refusal(site, recharge=name)
        for address in (url, f"/vsicurl/{url}"):
            assert "only local files" in refusal(site, mesh={"outline": address})
        raster("b.tif", np.ones((12, 20)))
        Path("b.tif.ovr").write_text(virtual)
        assert site(recharge="b.tif").site.recharge == pytest.approx(1)
        with rasterio.open(raster("d.tif", np.ones((12, 20))), "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=url)
        assert "address" in refusal(site, recharge="d.tif")
        with pytest.raises(BlockingIOError):
            server.accept()


def test_the_libraries_load_only_when_needed(monkeypatch):
    script = """
import sys, hanford_pickle as hp
from hanford_pickle.cases.demo import SITE
hp.load_case(SITE)
print({"pyogrio", "pyproj", "rasterio", "shapely"} & set(sys.modules))
"""
    assert run_python("-c", script).stdout == "set()\n"
    path = layer("a.shp", BOX)
    monkeypatch.setitem(sys.modules, "shapely", None)
    assert "hanford-pickle[gis]" in refusal(site, mesh={"outline": path})
