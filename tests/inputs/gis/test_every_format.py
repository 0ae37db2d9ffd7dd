"""An invented site has the totals of its geometry, in every format and every system."""

import numpy as np
import pytest

from hanford_pickle import Case
from tests.inputs.gis.files import BOX, CORNER, DEGREES, FEET, UTM, WEST, shapely
from tests.inputs.gis.formats import LAYERS, RASTERS, TURNED, save_layer, save_raster

SYSTEMS = (UTM, DEGREES, TURNED, FEET, "EPSG:3857", "EPSG:5070")


@pytest.mark.parametrize("seed", range(len(RASTERS)))
@pytest.mark.filterwarnings("ignore::RuntimeWarning:pyogrio")
def test_the_totals_are_the_same_in_every_format_and_system(seed):
    """Over the seeds, each format meets each system."""
    random = np.random.default_rng(seed)

    def layer(number, shapes, **fields):
        kind, crs = divmod((7 * seed + number) % (len(LAYERS) * len(SYSTEMS)), len(SYSTEMS))
        return save_layer(f"layer{number}", LAYERS[kind], SYSTEMS[crs], shapes, **fields)

    holes = [shapely.box(100, 400, 200, 500), shapely.box(800, 100, 900, 200)]
    outline = shapely.Polygon(BOX.exterior, [hole.exterior for hole in holes])
    river = shapely.LineString(np.column_stack([[250, 400, 550, 750], random.uniform(30, 570, 4)]))
    lake = shapely.Point(random.uniform([400, 200], [600, 400])).buffer(random.uniform(90, 150))
    contact, rates = random.uniform(300, 700), random.uniform(1, 9, 2).round(3)
    zones = [shapely.box(-50, -50, contact, 650), shapely.box(contact, -50, 1050, 650)]
    wells, pumped = random.uniform([250, 50], [750, 550], (4, 2)), random.uniform(1, 99, 4).round(2)
    slope, level = random.uniform(-5, 5, 2), float(random.integers(45, 55))

    def plane(xy):
        return 10_000 + xy @ slope

    def land(xy):
        return np.where(shapely.intersects_xy(lake, *xy.T).T, level, level + 8)

    keys = {
        "crs": UTM,
        "mesh": {"outline": layer(0, outline), "cell_size": 50},
        "leakage": layer(1, river, stage=[51.5], cond=[2.5]),
        "recharge": layer(3, zones, recharge=rates),
        "pumping": layer(4, shapely.points(wells), rate=pumped),
        "boundary": [
            {"line": layer(5, WEST, head=[50.0])},
            {"line": layer(6, shapely.LineString([(1000, 0), (1000, 600)])), "inflow": 120},
        ],
    }
    ponds = layer(2, lake, cond=[0.1])
    for turn in range(0, len(SYSTEMS), 2):
        base = save_raster(f"base{turn}", RASTERS[seed], SYSTEMS[turn], plane)
        dem = save_raster(f"land{turn}", RASTERS[seed], SYSTEMS[turn + 1], land)
        case = Case(
            **keys, bottom={"file": base, "scale": 1e-3}, drains={"file": ponds, "elevation": dem}
        )
        site, areas = case.site, shapely.area(shapely.intersection(zones, outline))
        assert case.warnings == []
        assert site.mesh.areas.sum() == pytest.approx(outline.area)
        assert site.recharge @ site.mesh.areas == pytest.approx(rates @ areas, rel=1e-4)
        assert site.leakage.conductance.sum() == pytest.approx(2.5 * river.length, rel=1e-4)
        assert site.drains.conductance.sum() == pytest.approx(0.1 * lake.area, rel=1e-4)
        assert set(site.drains.values) == {level} and set(site.leakage.values) == {51.5}
        np.testing.assert_allclose(site.pumping.values, pumped)
        np.testing.assert_allclose(site.pumping.xy - CORNER, wells, atol=0.02)
        # Half a pixel's shift would give up to five times this.
        np.testing.assert_allclose(
            site.bottom, plane(site.mesh.centroids - CORNER) / 1e3, atol=0.01
        )
        assert list(site.boundary.head[:12]) == [50] * 12
        np.testing.assert_allclose(site.boundary.inflow[12:], [10] * 12, rtol=1e-3)
