"""The land and a datum as rasters, and rivers and lakes under one key."""

import numpy as np
import pytest

from hanford_pickle import Case
from tests.inputs.gis.files import BOX, UTM, WEST, layer, on_map, raster, shapely


@pytest.fixture
def keys(tmp_path):
    """The land rises by 1 in 100 to the east."""
    land = np.tile(100 + 0.01 * np.arange(5, 1000, 10), (60, 1))
    return {
        "mesh": {"outline": layer(tmp_path / "box.shp", BOX), "cell_size": 200},
        "boundary": [{"line": layer(tmp_path / "west.shp", WEST), "head": 100.0}],
        "land": raster(tmp_path / "dem.tif", land, pixel=10.0),
    }


def test_a_raster_is_read_at_the_well_and_not_over_its_cell(keys):
    x, y = on_map([(210, 100), (390, 100)], UTM).T
    heads = {"file": {"x": x, "y": y, "DTW": [1.0, 2.0]}, "depth": "DTW"}
    site = Case(**keys, heads=heads).site
    np.testing.assert_allclose(site.heads.values, [101.1, 101.9])
    np.testing.assert_allclose(site.land[site.heads.cells], 103)
    datum = {"file": keys.pop("land"), "offset": 0.5}
    np.testing.assert_allclose(
        Case(**keys, heads=heads | {"datum": datum}).site.heads.values, [101.6, 102.4]
    )


def test_layers_and_tables_mix_in_a_list(keys, tmp_path):
    river = layer(tmp_path / "river.shp", shapely.LineString([(0, 250), (1000, 250)]))
    lake = layer(tmp_path / "lake.shp", shapely.box(400, 400, 700, 500), stage=[104.0])
    (x, y), *_ = on_map([(900, 100)])
    leakage = [
        {"file": river, "head": keys["land"], "conductance": 5.0},
        {"file": lake, "head": "stage", "conductance": 0.01},
        {"x": [x], "y": [y], "head": [107.0], "conductance": [7.0]},
    ]
    beds = Case(**keys, leakage=leakage, refine=1).site.leakage
    assert beds.conductance.sum() == pytest.approx(5 * 1000 + 0.01 * 30_000 + 7)
