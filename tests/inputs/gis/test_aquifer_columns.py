"""Columns that put features in the case's layers are used or refused, and never passed over."""

import pytest

from hanford_pickle import InputError
from tests.inputs.gis.files import BOX, UNITS, layer, shapely, site

LAYERS = {"layer": [{"name": "sand"}, {"name": "rock", "leakance": 1e-3}], "units": UNITS}


def test_polygons_of_recharge_need_the_key_to_reach_a_lower_layer():
    file = layer("recharge.geojson", BOX, recharge=[1e-4], model_layer=["rock"])
    with pytest.raises(InputError, match=r"model_layer.*Write in_layer"):
        site(recharge=file, **LAYERS)
    found = site(recharge={"file": file, "in_layer": "rock"}, **LAYERS).site
    assert found.cell_recharge == pytest.approx(1e-4 * found.mesh.layer)


def test_a_barrier_with_elevations_must_name_its_layers():
    wall = shapely.LineString([(500, -10), (500, 610)])
    keys = {"file": layer("wall.geojson", wall, screen_bottom=[-5.0]), "conductance": 0.01}
    with pytest.raises(InputError, match=r"screen_bottom.*column layer"):
        site(barriers=keys, **LAYERS)
    found = site(barriers=keys | {"in_layer": "sand"}, **LAYERS).site
    assert not found.mesh.layer[found.mesh.edge_cells[found.barriers.crossings.edges, 0]].any()
