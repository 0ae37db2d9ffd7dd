"""A mesh of squares stands for its outline, and says where it does not."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.inputs.meshes import read_mesh
from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    FEET,
    UTM,
    centres,
    layer,
    on_map,
    shapely,
    site,
    warned,
)
from tests.site.sites import refusal


def everywhere(shape):
    """Keys that hold every part of a shape."""
    return {"boundary": [{"line": layer("all.geojson", shape.envelope.buffer(500)), "head": 1}]}


@pytest.mark.parametrize("name", ["a.shp", "a.shp.zip", "a.gpkg", "a.geojson", "a.kml"])
def test_every_format_gives_the_same_squares(name):
    shape = BOX.difference(shapely.box(400, 200, 600, 400))
    case = site(mesh={"outline": layer(name, shape, DEGREES), "cell_size": 100}, crs=UTM)
    wanted = [(x, y) for y in range(50, 600, 100) for x in range(50, 1000, 100)]
    wanted = [xy for xy in wanted if shape.contains(shapely.Point(xy))]
    np.testing.assert_allclose(centres(case), wanted, atol=0.02)
    assert (case.crs, case.warnings) == (UTM, [])


def test_without_a_size_there_are_about_ten_thousand_cells():
    case = site(size=None)
    assert len(case.site.mesh) == pytest.approx(10_000, rel=0.05) and case.crs == UTM


@pytest.mark.parametrize("seed", range(5))
def test_a_ragged_outline_stays_in_one_piece_and_keeps_its_area(seed):
    random = np.random.default_rng(seed)
    path = shapely.LineString(random.uniform(0, 2000, (7, 2)))
    ponds = shapely.MultiPoint(shapely.get_coordinates(path)).buffer(random.uniform(150, 250))
    ponds = ponds.union(shapely.Point(path.coords[0]).buffer(1200))
    shape = ponds.union(path.buffer(random.uniform(2, 15)))
    case = site(shape, 40, **everywhere(shape))
    mesh = case.site.mesh
    assert case.site.parts.max() == 0
    assert len(read_mesh(mesh, repairs := [])) == len(mesh) and not repairs
    assert shapely.distance(shape, shapely.points(centres(case))).max() < 0.71 * 40
    assert 0.97 < mesh.areas.sum() / shape.area < 1.25
    in_ponds = shapely.contains_xy(ponds, *centres(case).T).sum()
    assert in_ponds * 40**2 == pytest.approx(ponds.area, rel=0.03)


def test_a_thin_neck_is_a_chain_of_cells_unless_it_joins_two_basins():
    neck = BOX.union(shapely.box(1000, 295, 1200, 305))
    case = site(neck.union(shapely.box(1200, 200, 1400, 400)))
    assert len(case.site.mesh) == 66 and warned(case, "joined by 2 cells")
    basins = neck.union(shapely.box(1200, 0, 2000, 600))
    assert "neck near (701100, " in refusal(site, basins)
    mesh = {"outline": layer("o.shp", basins), "cell_size": 100, "finest": 25}
    assert site(mesh=mesh).site.mesh.areas.sum() == pytest.approx(basins.area, rel=1e-3)


def test_a_thin_arm_is_left_out_with_its_area():
    case = site(BOX.union(shapely.box(1000, 290, 2000, 310)))
    assert len(case.site.mesh) == 60 and warned(case, "left out (area 18000)")


def test_a_part_without_a_head_is_left_out_with_its_area_and_its_wells():
    x, y = on_map([(50, 50), (950, 50), (1350, 50)]).T
    case = site(
        [BOX, shapely.box(1200, 0, 1500, 200)], heads={"x": x, "y": y, "head": 11}, refine=1
    )
    assert len(case.input_mesh) == 60 and len(case.site.heads) == 2
    assert len(case.warnings) == 2 and warned(case, "6 cells (area 60000")
    assert "no fixed head" in refusal(site, boundary=[])


def test_a_hole_between_the_links_is_named():
    assert warned(site(BOX.difference(shapely.box(490, 290, 510, 310))), "1 hole")


@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_no_water_crosses_a_dyke_that_is_thinner_than_the_squares(seed, refine):
    random = np.random.default_rng(seed)
    south, north = random.uniform(300, 700, 2)
    dyke = shapely.LineString([(south, -50), (north, 650)])
    x, y = on_map(dyke.interpolate(0.5, normalized=True).coords[0] + np.outer([-1, 1], [25, 0])).T
    sides = [{"line": on_map([(x, 0), (x, 600)]), "head": x / 100} for x in (0, 1000)]
    shape = BOX.difference(dyke.buffer(random.uniform(1, 15)))
    case = site(shape, boundary=sides, heads={"x": x, "y": y, "head": [0, 10]}, refine=refine)
    head = hp.solve(case, 50.0).head
    assert set(head.round(6)) == {0, 10}
    np.testing.assert_allclose(head[case.site.heads.cells], [0, 10], atol=1e-6)


def test_a_dyke_with_a_free_end_closes_only_its_own_faces():
    case = site(BOX.difference(shapely.box(495, 100, 505, 400)))
    closed = case.site.mesh.midpoints_of(np.unique(case.site.barriers.tight_edges)) - CORNER
    assert sorted(closed.round().tolist()) == [[500, 150], [500, 250], [500, 350]]
    assert not case.warnings


def test_what_a_dyke_parts_from_every_head_is_left_out():
    assert len(site(BOX.difference(shapely.box(795, 0, 805, 600))).site.mesh) == 48


@pytest.mark.parametrize("as_one_feature", [False, True])
def test_a_polygon_within_the_outline_is_a_hole_if_the_case_says_so(as_one_feature):
    shapes = [BOX, shapely.box(200, 100, 800, 500), shapely.box(400, 200, 600, 400)]
    path = layer("o.geojson", shapely.MultiPolygon(shapes) if as_one_feature else shapes)
    mesh = {"outline": path, "cell_size": 100}
    assert "holes = true" in refusal(site, mesh=mesh)
    for holes, cells in ((True, 60 - 24 + 4), (False, 60)):
        assert len(site(mesh=mesh | {"holes": holes}, **everywhere(BOX)).site.mesh) == cells


def test_a_well_between_the_cells_and_the_outline_is_kept():
    x, y = on_map([(50, 50), (1035, 300), (1045, 300)]).T
    pumps = {"file": {"x": x, "y": y, "rate": [1, 2, 4]}, "clip": True}
    case = site(shapely.box(-40, 0, 1040, 600), 250, pumping=pumps)
    assert case.site.mesh.points[:, 0].max() == CORNER[0] + 1000
    assert case.site.pumping.values.sum() == 3


def test_a_ring_that_crosses_itself_keeps_both_lobes():
    shape = shapely.Polygon([(0, 0), (1000, 600), (1000, 0), (0, 600)])
    case = site(shape, 10, **everywhere(shape))
    assert case.site.mesh.areas.sum() == pytest.approx(300_000, rel=0.01)
    assert warned(case, "self-intersection")


def test_lines_that_meet_are_an_outline():
    ring = shapely.get_coordinates(BOX)
    sides = [
        shapely.LineString(ring[i : i + 2][::step]) for i, step in [(2, 1), (0, -1), (3, 1), (1, 1)]
    ]
    assert len(site(sides).site.mesh) == 60
    assert "encloses no area" in refusal(site, sides[:3])


def test_an_outline_in_feet_is_meshed_in_feet_unless_the_case_says_otherwise():
    mesh = {"outline": layer("a.shp", BOX, FEET), "cell_size": 20}
    in_feet = site(mesh=mesh, **everywhere(BOX))
    assert in_feet.site.mesh.areas.sum() == pytest.approx(600_000 / 0.3048**2, rel=0.003)
    assert warned(in_feet, "US survey foot")
    assert site(mesh=mesh, crs=UTM).site.mesh.areas.sum() == pytest.approx(600_000)


@pytest.mark.parametrize(
    ("saved", "keys", "words"),
    [
        ({"crs": DEGREES}, {}, 'crs = "EPSG:32611"'),
        ({"crs": DEGREES}, {"crs": DEGREES}, "degrees cannot serve as lengths"),
        ({"crs": DEGREES, "label": False}, {}, "look like degrees"),
        ({"crs": DEGREES, "label": False}, {"crs": UTM}, "look like degrees"),
        ({"crs": DEGREES, "swap": True}, {"crs": UTM}, "latitude before longitude"),
        ({"crs": "EPSG:3857"}, {}, "38% off those on the ground"),
        ({}, {"crs": "EPSG:0"}, "not a known reference system"),
    ],
)
def test_lengths_must_be_true(saved, keys, words):
    assert words in refusal(site, mesh={"outline": layer("a.shp", BOX, **saved)}, **keys)


def test_an_outline_without_a_system_is_used_as_it_is():
    case = site(mesh={"outline": layer("a.shp", BOX, label=False), "cell_size": 100})
    assert case.crs is None and len(case.site.mesh) == 60 and warned(case, "no reference system")


def test_a_size_that_cannot_work_is_refused():
    assert "limit of 10,000,000" in refusal(site, size=1e-6)
    assert "once refined" in refusal(site, size=1, refine=3)
    assert "have no centre in the outline" in refusal(site, BOX.difference(BOX.buffer(-10)), 5000)
    assert "mesh = { outline" in refusal(site, mesh=layer("a.shp", BOX))
