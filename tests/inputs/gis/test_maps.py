"""Rasters and polygons give each cell its mean."""

import numpy as np
import pytest

from hanford_pickle.inputs.case import read_log_transmissivity
from hanford_pickle.inputs.overlay import sampling
from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    UTM,
    centres,
    layer,
    on_map,
    raster,
    rasterio,
    shapely,
    site,
    warned,
)
from tests.site.shapes import rough_grid
from tests.site.sites import refusal

VALUES = np.random.default_rng(0).uniform(1, 9, (12, 20))


def block_means(values):
    return values.reshape(6, 2, 10, 2).mean(axis=(1, 3))[::-1].ravel()


@pytest.mark.parametrize("name", ["r.tif", "r.asc"])
def test_a_raster_is_averaged_and_t_geometrically(name):
    case = site(recharge=raster(name, VALUES), prior={"guess": {"file": name, "scale": 3}})
    np.testing.assert_allclose(case.site.recharge, block_means(VALUES))
    np.testing.assert_allclose(case.site.guess, block_means(np.log(3 * VALUES)))
    np.testing.assert_allclose(read_log_transmissivity(case, name), block_means(np.log(VALUES)))
    assert case.warnings == []


@pytest.mark.parametrize("seed", range(4))
def test_any_cell_gets_its_exact_share_of_rotated_pixels(seed, monkeypatch):
    monkeypatch.setattr(sampling, "PIXELS_AT_ONCE", 50)
    random = np.random.default_rng(seed)
    points, cells = rough_grid(seed, 10, 6)
    pixel, degrees = random.uniform(50, 300), random.uniform(-20, 20)
    values = random.normal(size=(int(2000 / pixel), int(2400 / pixel)))
    path = raster("r.tif", values, pixel, (-500, 1200), degrees)
    case = site(mesh=(100 * points + CORNER, cells), crs=UTM, recharge=path)
    with rasterio.open(path) as file:
        a, b, c, d, e, f = file.transform[:6]
    row, column = np.indices(values.shape).reshape(2, -1)
    boxes = shapely.box(column, row, column + 1, row + 1)
    boxes = shapely.transform(boxes, lambda uv: uv @ [[a, d], [b, e]] + [c, f])
    mesh = case.site.mesh
    shares = shapely.area(
        shapely.intersection(
            shapely.polygons(mesh.points[mesh.rings[:, [0, 1, 2, 3, 0]]])[:, None], boxes
        )
    )
    np.testing.assert_allclose(case.site.recharge, shares @ values.ravel() / mesh.areas, atol=1e-7)


@pytest.mark.parametrize("turns", [0, 360])
def test_a_raster_in_degrees_is_laid_in_its_place(turns):
    (west, north), step = on_map((-100, 700), DEGREES)[0], 1e-4
    row, column = np.indices((90, 160)) + 0.5
    grid = rasterio.Affine(step, 0, west + turns, 0, -step, north)
    path = raster("r.tif", 1000 * step * (column - 2 * row), crs=DEGREES, transform=grid)
    case = site(recharge=path)
    wanted = 1000 * (on_map(centres(case), DEGREES) - [west, north]) @ [1, 2]
    np.testing.assert_allclose(case.site.recharge, wanted, atol=0.01)


def test_no_data_scale_and_offset():
    stored = (VALUES * 100).astype("int16")
    stored[0, 0] = -1
    path = raster("r.tif", stored, nodata=-1, scaled=(0.01, -50))
    wanted = np.where(stored < 0, stored[:2, :2].ravel()[1:].mean(), stored) / 100 - 50
    bottom = site(bottom={"file": path, "scale": 0.5, "offset": -2}).site.bottom
    np.testing.assert_allclose(bottom, block_means(wanted) / 2 - 2)


def test_a_gap_is_closed_only_beside_data():
    values = np.ones((12, 20))
    values[:2, :2] = -9999
    case = site(recharge=raster("r.tif", values))
    assert np.allclose(case.site.recharge, 1) and warned(case, "no data at 1 of the 60")
    half = raster("half.tif", np.ones((12, 11)))
    assert "too small, or has no data, at 24 of the 60" in refusal(site, bottom=half)
    assert "fill = " in refusal(site, recharge=half)
    assert site(recharge={"file": half, "fill": 0}).site.recharge.sum() == pytest.approx(33)
    assert "apart from the mesh" in refusal(site, recharge=raster("far.tif", values, 50, (9e3, 0)))


def test_a_huge_raster_is_read_by_window():
    x, y = CORNER + np.array([-1e6, 1e6])
    profile = {"width": 200_000, "height": 200_000, "count": 1, "dtype": "float32", "crs": UTM}
    profile |= {
        "tiled": True,
        "blockxsize": 1024,
        "blockysize": 1024,
        "sparse_ok": True,
        "compress": "deflate",
    }
    with rasterio.open(
        "r.tif", "w", transform=rasterio.Affine(10, 0, x, 0, -10, y), **profile
    ) as file:
        file.write(np.full((60, 100), 2.0), 1, window=((99_940, 100_000), (100_000, 100_100)))
    np.testing.assert_allclose(site(recharge="r.tif").site.recharge, 2)


def test_logarithms_are_known_by_name_or_by_key():
    wanted = block_means(VALUES - 5)
    guess = site(prior={"guess": raster("log_transmissivity.tif", VALUES - 5)}).site.guess
    np.testing.assert_allclose(guess, wanted)
    path = raster("old.tif", VALUES - 5)
    assert "negative values" in refusal(site, prior={"guess": path})
    guess = site(prior={"guess": {"file": path, "log": "log10"}}).site.guess
    np.testing.assert_allclose(guess, wanted * np.log(10))


def test_the_inactive_cells_of_an_old_model_are_no_data():
    case = site(prior={"guess": raster("t.tif", np.pad(VALUES, 1), corner=(-49.5, 650))})
    np.testing.assert_allclose(case.site.guess, block_means(np.log(VALUES)), atol=0.03)
    assert warned(case, "pixels of 0")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_rasters_that_leave_a_doubt():
    path = raster("two.tif", [VALUES, 2 * VALUES])
    assert "band = 1" in refusal(site, recharge=path)
    recharge = site(recharge={"file": path, "band": 2}).site.recharge
    np.testing.assert_allclose(recharge, 2 * block_means(VALUES))
    assert "where it lies" in refusal(
        site, recharge=raster("p.tif", VALUES, crs=None, transform=None)
    )
    assert warned(site(recharge=raster("a.asc", VALUES, crs=None)), "no reference system")
    assert "this is a raster" in refusal(site, heads=path)


def test_polygons_are_averaged_and_the_smaller_lies_on_top():
    disc = shapely.Point(430, 310).buffer(200, quad_segs=200)
    case = site(recharge=layer("r.shp", [disc, BOX.buffer(300)], DEGREES, recharge=[5, 1]))
    total = case.site.recharge @ case.site.mesh.areas
    assert total == pytest.approx(BOX.area + 4 * disc.area) and warned(case, "overlap")
    field = {"file": layer("f.shp", disc), "value": 2}
    assert "fill" in refusal(site, recharge=field)
    assert site(recharge=field | {"fill": 0}).site.recharge.sum() == pytest.approx(2e-4 * disc.area)


def test_zones_take_the_most_of_each_cell():
    shapes = [
        shapely.box(0, 0, 260, 600),
        shapely.box(260, 0, 640, 600),
        shapely.box(9e3, 0, 1e4, 9),
    ]
    path = layer("z.gpkg", shapes, rock=["clay", "sand", "far"])
    codes = np.repeat([[7] * 6 + [2] * 6 + [0] * 8], 12, axis=0).astype("uint8")
    for zones, names in (
        ({"file": path, "value": "rock"}, ["clay", "sand", "(none)"]),
        (path, ["feature 1", "feature 2", "(none)"]),
        (raster("z.tif", codes, nodata=0), ["7", "2", "(none)"]),
    ):
        case = site(prior={"zones": zones})
        wanted = np.array(names)[np.digitize(centres(case)[:, 0], [300, 600])]
        np.testing.assert_array_equal(np.array(case.site.zone_names)[case.site.zones], wanted)
        assert len(case.site.zone_names) == 3


def test_the_steps_of_the_edge_are_no_zone_of_their_own():
    disc = shapely.Point(500, 300).buffer(500)
    halves = [disc.intersection(shapely.box(x, -500, x + 500, 900)) for x in (0, 500)]
    rim = [{"line": layer("rim.shp", disc), "head": 1}]
    case = site(disc, 37, boundary=rim, prior={"zones": layer("z.shp", halves, unit=["a", "b"])})
    assert case.site.zone_names == ("a", "b")
