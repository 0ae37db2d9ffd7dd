"""From layers to rasters: an analytic site, the tutorial, and a real valley."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import hanford_pickle as hp
from hanford_pickle.report.site_map import check_map_file, write_site_map
from hanford_pickle.results.gis import export_gis
from tests.inputs.gis.files import CORNER, DEGREES, UTM, layer, raster, rasterio, shapely, site
from tests.inputs.test_manual import follow_tutorial
from tests.site.sites import refusal


def sample(path, xy):
    with rasterio.open(path) as file:
        assert file.crs == UTM
        return np.concatenate(list(file.sample(xy + CORNER)))


@pytest.mark.mpi
def test_a_site_in_degrees_comes_back_with_thiems_heads_in_their_places():
    def thiem(xy):
        return 20 + 600 / (2 * np.pi * 50) * np.log(np.linalg.norm(xy, axis=-1) / 1010)

    island, pond = shapely.Point(0, 0).buffer(1010, 64), shapely.Point(500, 300).buffer(150)
    row, column = np.indices((40, 40)) + 0.5
    level = raster("p.tif", thiem(np.stack([300 + 10 * column, 500 - 10 * row], 2)), 10, (300, 500))
    wells = np.array([[-412.0, 333], [207, -650], [90, 815]])
    case = hp.Case(
        mesh={"outline": layer("a.kml", island.difference(pond), DEGREES), "cell_size": 20},
        crs=UTM,
        pumping=layer("q.geojson", shapely.Point(0, 0), DEGREES, rate=[600]),
        heads=layer("h.gpkg", shapely.points(wells), DEGREES, head=thiem(wells)),
        boundary=[
            {"line": layer("sea.shp", island.boundary, DEGREES), "head": 20},
            {"line": layer("pond.shp", pond, DEGREES), "head": level},
        ],
    )
    result = hp.solve(case, 50.0)
    export_gis(result, "maps")
    xy = 20.0 * np.random.default_rng(0).integers(-55, 56, (2000, 2))
    heads, points = sample("maps/head.tif", xy), shapely.points(xy)
    inside = island.difference(pond).buffer(-1).difference(shapely.Point(0, 0).buffer(100))
    is_inside = inside.contains(points)
    # The drawdown is 4.4 m at 100 m, and a shift of one cell would change it by 0.35 m.
    np.testing.assert_allclose(heads[is_inside], thiem(xy[is_inside]), atol=0.02)
    is_empty = pond.buffer(-1).contains(points) | ~island.buffer(1).contains(points)
    assert pond.contains(points).any() and np.isnan(heads[is_empty]).all()
    assert np.abs(result.wells["residual"]).max() < 0.01


def test_the_tutorial_gives_what_it_promises(tmp_path):
    folder = follow_tutorial(tmp_path, "gis.md#tutorial")
    zoned, smooth = (hp.load_result(folder / name).summary for name in ("results", "smooth"))
    assert smooth["relative_error"] > 1.5 * zoned["relative_error"]
    assert Image.open(folder / "site.png").width > 1000
    across = np.array([[1650.0, 1550], [1950, 1550]]) + np.array([450_000, 3_690_000]) - CORNER
    sand, gravel = sample(folder / "maps" / "transmissivity.tif", across)
    assert gravel > 4 * sand


def test_the_map_has_the_river_in_its_place_and_replaces_nothing():
    river = layer("r.shp", shapely.LineString([(0, 550), (400, 550)]))
    zones = [r"$\nothing$"] * 30 + ["b"] * 30
    case = site(leakage={"file": river, "head": 9, "conductance": 1}, prior={"zones": zones})
    write_site_map(case.site, Path("site.png"))
    pixels = np.asarray(Image.open("site.png").convert("RGB"))
    rows, columns = np.nonzero((pixels == (0x1F, 0x6F, 0xB2)).all(axis=2))
    assert np.median(rows) < 0.2 * pixels.shape[0] and np.median(columns) < 0.3 * pixels.shape[1]
    assert "--overwrite" in refusal(check_map_file, Path("site.png"), False)
    assert ".png" in refusal(check_map_file, Path("case.toml"), True)
