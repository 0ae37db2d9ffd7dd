"""The layers of an aquifer system from GIS files."""

import numpy as np
import pytest

from tests.inputs.gis.files import BOX, CORNER, layer, raster, shapely, site

VALLEY = shapely.box(0, 0, 400, 600)


def lower(**keys):
    return {"name": "lower", "leakance": 1e-3, **keys}


@pytest.mark.parametrize("kind", ["polygons", "raster"])
def test_maps_need_to_cover_only_their_layer(kind):
    values = np.where(np.arange(20) < 8, 2.0, np.nan) * np.ones((12, 1))
    bottom = raster("bottom.tif", values)
    extent = bottom if kind == "raster" else layer("valley.gpkg", VALLEY)
    leakance = layer("clay.gpkg", VALLEY, leakance=[2e-3])
    built = site(layer=[{"extent": extent, "bottom": bottom}, lower(leakance=leakance)]).site
    stack = built.mesh.stack
    assert (
        (built.mesh.centroids[stack.runs[0], 0] < CORNER[0] + 400).sum() == 24 == stack.runs[0].stop
    )
    assert built.layer_bottom[:24] == pytest.approx(2)
    assert np.exp(built.log_leakance[stack.beds[:, 1]]) == pytest.approx(2e-3)
    assert np.isnan(built.layer_top[24:]).sum() == 36


def test_features_say_their_layers_and_may_lie_on_one_another():
    line = shapely.LineString([(50, 250), (950, 250)])
    drains = layer("drains.gpkg", [line] * 2, elevation=[9, 8], cond=[1, 2], layer=["1", "lower"])
    built = site(layer=[{}, lower()], drains=drains, refine=1).site
    by_layer = np.bincount(built.mesh.layer[built.drains.cells], built.drains.conductance)
    assert by_layer == pytest.approx([900, 1800])


def test_a_lake_has_the_area_of_its_polygon_and_its_inflow_once():
    ponds = [shapely.box(220, 120, 470, 320), shapely.box(700, 400, 800, 550)]
    lakes = {
        "file": layer("lakes.gpkg", ponds, name=["A", "B"], inflow=[30, -5]),
        "conductance": 0.1,
    }
    nodes = site(lakes=lakes).site.nodes
    assert nodes.areas == pytest.approx([50_000, 15_000])
    assert nodes.inflows == pytest.approx([30, -5])
    assert np.bincount(nodes.owners, 1 / nodes.fixed_resistances) == pytest.approx([5000, 1500])
    one = lakes | {"where": "name = 'A'", "inflow": 7, "head": 12.0}
    built = site(lakes=one, refine=1).site
    assert (built.nodes.inflows, built.heads.values) == pytest.approx((7, 12))


def test_fine_cells_follow_a_nest_of_pumps():
    x, y = CORNER + np.array([500, 300])
    pumps = {"name": "P", "x": [x, x], "y": y, "rate": [1, 2], "screen_top": [5, -5]}
    mesh = {"outline": layer("outline.geojson", BOX), "cell_size": 200, "finest": 40}
    lakes = {"x": [x + 200], "y": y, "conductance": 5}
    built = site(mesh=mesh, layer=[{"bottom": 0}, lower()], pumping=pumps, lakes=lakes).site
    assert built.mesh.layer[built.pumping.cells].tolist() == [0, 1]
    assert built.mesh.centres[built.pumping.cells] == pytest.approx(np.array([[x, y]] * 2))
