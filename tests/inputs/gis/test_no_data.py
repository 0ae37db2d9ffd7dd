"""What is no number in a file never becomes one, and ordinary files open."""

import json
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from hanford_pickle.inputs.gis import text_grids
from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    layer,
    raster,
    rasterio,
    shapely,
    site,
    warned,
)
from tests.inputs.gis.formats import kml, placemark, zipped
from tests.site.sites import rectangle, refusal

POINTS = shapely.points([(120, 80), (480, 330), (910, 540)])
X, Y = CORNER[0] + 50 + 100 * np.arange(10), CORNER[1] + 50 + 100 * np.arange(6)


def with_pixel(value, dtype="float32", usual=5):
    values = np.full((12, 20), usual, dtype)
    values[4, 7] = value
    return values


def text_grid(first, usual="5.5", header="", encoding="utf-8", count=240):
    words = np.array([first, *[usual] * (count - 1)])
    rows = "\r\n".join(map(" ".join, np.array_split(words, 17)))  # Lines need not be rows.
    corner = f"NCOLS 20\nNROWS 12\nXLLCENTER {CORNER[0] + 25}\nyllcorner {CORNER[1]}\ncellsize 50\n"
    Path("g.asc").write_text(f"{corner}{header}{rows}\n", encoding)
    Path("g.prj").write_text("Projection UTM\nZone 11\nDatum WGS84\nUnits METERS\nSpheroid WGS84\n")
    return "g.asc"


@pytest.mark.parametrize(
    ("value", "dtype", "profile"),
    [
        *((-32768, "int16", {}), (32767, "int16", {}), (65535, "uint16", {})),
        *((-(2**31), "int32", {}), (-999.9, "float32", {}), (-9999.99, "float32", {})),
        *((-3.4e38, "float32", {}), (np.inf, "float32", {}), (-32768, "int16", {"nodata": 0})),
        (-9999, "float32", {"nodata": np.nan}),
    ],
)
def test_a_void_is_no_data(value, dtype, profile):
    case = site(bottom=raster("r.tif", with_pixel(value, dtype), **profile))
    assert set(case.site.bottom) == {5} and case.warnings == []


def test_a_mask_and_a_mark_both_count():
    with rasterio.open(raster("r.tif", with_pixel(3), nodata=3), "r+") as file:
        file.write_mask(np.full((12, 20), True))
    assert set(site(bottom="r.tif").site.bottom) == {5}


@pytest.mark.parametrize("profile", [{}, {"nodata": -1}])
def test_an_alpha_band_masks_any_type(profile):
    bands = [with_pixel(0), with_pixel(0, usual=255)]
    assert set(site(bottom=raster("r.tif", bands, alpha="yes", **profile)).site.bottom) == {5}


@pytest.mark.parametrize(
    "grid",
    [
        *({"first": word} for word in ("NA", "*", "#N/A", "nan", "-1.#IND", "null", "-9999")),
        {"first": "0.55D+01", "usual": "55.0d-1"},
        {"first": "5,5", "usual": "5,5"},
        {"first": "dry", "header": "NODATA_value dry\n"},
        {"first": "0", "header": "nodata_value 0\n"},
        {"first": "-888.799988", "header": "nodata_value -888.8\n"},
        *({"first": "5.5", "encoding": encoding} for encoding in ("utf-8-sig", "utf-16", "utf-32")),
    ],
)
def test_the_words_of_a_text_grid(grid, monkeypatch):
    monkeypatch.setattr(text_grids, "BYTES_AT_ONCE", 100)
    case = site(bottom=text_grid(**grid))
    assert set(case.site.bottom) == {5.5} and case.warnings == []


def test_a_text_grid_that_cannot_be_read_is_named():
    assert 'row 1, column 1: "5.5m" is not a number' in refusal(site, bottom=text_grid("5.5m"))
    for count in (239, 241):
        assert f"it has {count} values" in refusal(site, bottom=text_grid("1", count=count))


def test_a_raster_that_points_to_other_files_is_refused():
    assert "another file" in refusal(
        site, recharge=raster("r.img", with_pixel(5), driver="HFA", use_spill="yes")
    )


def edit_table(old, new):
    table = Path("w.dbf").read_bytes()
    assert old in table
    Path("w.dbf").write_bytes(table.replace(old, new))


def test_the_numbers_of_a_shapefile_are_read_as_they_are_written():
    layer("w.shp", POINTS, head=[10.75, 11.5, 12.25], depth=[123, 2, 3])
    edit_table(b"10.75", b"10,75")
    edit_table(b"11.500000000000000", b"n/a".rjust(18))
    edit_table(b"123", b"1.5")
    case = site(heads="w.shp", pumping={"file": "w.shp", "value": "depth"})
    assert list(case.site.heads.values) == [10.75, 12.25] and warned(case, "no data for head")
    assert list(case.site.pumping.values) == [1.5, 2, 3]
    edit_table(b"n/a", b"dry")
    assert 'feature 1: head "dry" is not a number' in refusal(site, heads="w.shp")


def test_a_shapefile_needs_one_row_a_shape():
    layer("w.shp", POINTS, head=[10.0, 11, 12])
    table = Path("w.dbf").read_bytes()
    start, width = struct.unpack_from("<HH", table, 8)
    for rows, more, told in (
        (2, b"", "3 shapes and the .dbf 2 rows"),
        (4, b" " * width, "4 rows"),
        (4, b"", "cut short"),
    ):
        Path("w.dbf").write_bytes(table[:4] + struct.pack("<I", rows) + table[8:] + more)
        assert told in refusal(site, heads="w.shp")
    Path("w.dbf").write_bytes(table[:start] + b"*" + table[start + 1 :])
    assert warned(site(heads="w.shp"), "marked as deleted")


def test_what_is_no_number_in_a_numeric_field_of_other_layers():
    options = {"layer_options": {"SPATIAL_INDEX": "NO"}}
    layer("w.gpkg", POINTS, options=options, head=[1.0, 1, 12])
    with closing(sqlite3.connect("w.gpkg")) as package, package:
        package.execute("UPDATE w SET head = iif(fid = 1, '10,5', '') WHERE fid < 3")
    content = json.loads(Path(layer("w.geojson", POINTS, head=[10.5, 1, 12])).read_text())
    content["features"][1]["properties"]["head"] = False
    Path("w.geojson").write_text(json.dumps(content))
    layer("w.shp", POINTS, head=[10.5, -999.900024, 12])
    schema = '<Schema><SimpleField name="head" type="float"/></Schema>'
    kml("w.kml", schema, *map(lambda p, h: placemark(p, head=h), POINTS, ["10,5", "", 12]))
    for heads in ("w.gpkg", "w.kml", "w.shp", {"file": "w.geojson", "nodata": "false"}):
        case = site(heads=heads)
        assert list(case.site.heads.values) == [10.5, 12] and warned(case, "1 row of 3 left out")


def test_gaps_within_cells_are_closed_except_in_a_rate():
    fields = shapely.box(
        *np.array([(x, y, x + 50, y + 50) for x in X for y in Y]).T - np.tile(CORNER, 2)[:, None]
    )
    values = np.where(
        np.indices((12, 20)).any(axis=0, where=np.indices((12, 20)) % 2 == 1), np.nan, 2
    )
    for path in (layer("f.shp", fields, recharge=[2.0] * 60), raster("f.tif", values)):
        assert "no data in 75% of the area" in refusal(site, recharge=path)
        case = site(recharge={"file": path, "fill": 0})
        assert case.site.recharge == pytest.approx(0.5) and case.warnings == []
    assert warned(site(bottom=path), "75% of the area")
    empty = raster("n.tif", values * np.nan)
    assert "no data where" in refusal(site, recharge={"file": empty, "fill": 0})


@pytest.mark.parametrize("west", [0, -180])
@pytest.mark.parametrize("longitude", [0, 180, -117])
def test_a_map_of_the_world_has_no_seam(west, longitude):
    crs = f"+proj=tmerc +lon_0={longitude} +lat_0=40 +x_0=500 +datum=WGS84"
    mesh = rectangle(10, 6, 100.0)
    keys = {"mesh": mesh, "crs": crs, "boundary": [{"group": "west", "head": 1}]}
    values = np.tile((west + np.arange(360.0)) % 360, (180, 1))
    path = raster("r.tif", values, crs=None, transform=rasterio.Affine(1, 0, west, 0, -1, 90))
    recharge = site(**keys, recharge={"file": path, "crs": DEGREES}).site.recharge.reshape(6, 10)
    np.testing.assert_allclose(
        recharge[0], np.repeat([longitude - 1, longitude], 5) % 360, atol=1e-5
    )
    for sides in ((np.array([-1, 1]) + longitude - west) % 360 + west, (west, west + 360)):
        shape = shapely.box(sides[0], 39, sides[1], 41).__geo_interface__
        Path("z.json").write_text(json.dumps(shape))
        assert site(**keys, recharge={"file": "z.json", "value": 3}).site.recharge == pytest.approx(
            3
        )


@pytest.mark.parametrize(
    ("named", "saved", "name"),
    [
        ("65001", "UTF-8", "Mühle"),
        ("\ufeffutf8\r\n", "UTF-8", "Ключ"),
        ("ANSI 1251", "CP1251", "Ключ"),
        ("88592", "ISO-8859-2", "Łódź"),
        ("System", "UTF-8", "Mühle"),
    ],
)
def test_the_spellings_of_a_code_page(named, saved, name):
    layer("w.shp", POINTS[0], options={"encoding": saved}, head=[10.0], name=[name])
    Path("w.cpg").write_text(named, "utf-8")
    assert site(heads="w.shp").site.heads.names == (name,)


def test_a_local_system_is_taken_for_the_meshs():
    local = 'LOCAL_CS["unnamed",UNIT["metre",1]]'
    placed = rasterio.Affine(50, 0, CORNER[0], 0, -50, CORNER[1] + 600)
    with rasterio.open("r.tif", "w", "GTiff", 20, 12, 1, local, placed, "float32") as file:
        file.write(with_pixel(5), 1)
    layer("w.shp", POINTS, head=[10.0, 11, 12])
    Path("w.prj").write_text(local)
    case = site(bottom="r.tif", heads="w.shp")
    assert set(case.site.bottom) == {5} and len(case.site.heads) == 3
    assert ["only a local reference system" in warning for warning in case.warnings] == [True] * 2


@pytest.mark.parametrize("header", ["water_leve", "GW_ELEVATI", "observed_h"])
def test_a_header_that_a_shapefile_cut(header):
    case = site(heads=layer("w.shp", POINTS, **{header: [10.0, 11, 12]}))
    assert list(case.site.heads.values) == [10, 11, 12] and case.warnings == []
    case = site(heads=layer("w.gpkg", POINTS, **{header: [10.0, 11, 12]}))
    assert list(case.site.heads.values) == [10, 11, 12]


def test_an_archive_with_a_raster_and_a_layer():
    raster("r.tif", with_pixel(5))
    layer("f.shp", BOX, tile=["n43"], recharge=[2.0])
    path = zipped("tile.zip", "r.tif", *Path().glob("f.*"))
    case = site(bottom=path, recharge=path, mesh={"outline": path, "cell_size": 100})
    assert set(case.site.bottom) == {5} and case.site.recharge == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("a.dxf", b"  0\nSECTION", "CAD"),
        ("a.tab", b"!table\n!version 300", "MapInfo"),
        ("a.txt", b"north: 4800600\nsouth: 4800000", "GRASS"),
        ("a.grd", b"\x01\x00\x00\x00", "format that is not read"),
        ("a.tfw", b"50\n0\n0\n-50\n", "main file"),
        ("a.tif.gz", b"\x1f\x8b\x08", "Unpack it"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, told):
    Path(name).write_bytes(content)
    assert told in refusal(site, bottom=name) and told in refusal(site, heads=name)
    assert "it holds a drawing" in refusal(site, bottom=zipped("a.zip", kml("b.dxf")))
