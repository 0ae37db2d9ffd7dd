"""Voronoi meshes of awkward outlines."""

import numpy as np
import pytest

shapely = pytest.importorskip("shapely")

from hanford_pickle.mesh.locate import connected_parts, locate  # noqa: E402
from hanford_pickle.mesh.voronoi import create_voronoi_mesh  # noqa: E402
from tests.site.outlines import assert_sound, random_site  # noqa: E402

BOX = shapely.box(0, 0, 1000, 600)
AWKWARD = {
    "one cell": shapely.box(0, 0, 3, 2),
    "needle": shapely.Polygon([(0, 0), (1000, 0), (1000, 2)]),
    "sliver": BOX | shapely.box(1000, 300, 1600, 300.01),
    "slit": BOX - shapely.box(200, 300, 1100, 300.001),
    "hole that touches the rim": BOX - shapely.Polygon([(500, 0), (600, 200), (400, 200)]),
    "holes that touch": BOX - shapely.box(300, 100, 400, 200) - shapely.box(400, 200, 500, 300),
    "parts that touch": BOX | shapely.box(1000, 600, 1200, 700) | shapely.box(-9, -9, -8, -8),
    "staircase": shapely.union_all([shapely.box(0, 0, 500 - 20 * k, 20 * k) for k in range(1, 25)]),
    "ring": shapely.Point(0, 0).buffer(500, 200) - shapely.Point(0, 0).buffer(0.5),
    "needless vertices": shapely.segmentize(BOX, 0.7),
}


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 7, 18, 31, 63, 83])
def test_random_outlines_get_convex_orthogonal_cells_with_a_centre_at_each_pump(seed):
    site = random_site(seed)
    mesh, outline = create_voronoi_mesh(**site), site["outline"]
    assert_sound(mesh, outline)
    pumps = site["centres"][shapely.contains_xy(outline.buffer(-0.01), *site["centres"].T)]
    misses = np.linalg.norm(pumps[:, None] - mesh.centres, axis=2).min(axis=1)
    assert (misses < 2e-6).all()  # Two of them are a millionth apart, and share a centre.


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_outlines_keep_their_parts(name):
    outline = AWKWARD[name]
    mesh = create_voronoi_mesh(outline, 100, 10, [(1.0, 1.0), (0.0, 0.0)])
    assert_sound(mesh, outline)
    assert connected_parts(mesh).max() + 1 == len(shapely.get_parts(outline))
    assert mesh.lengths_of(mesh.boundary_edges).sum() == pytest.approx(outline.length, rel=2e-3)


def test_cells_grow_smoothly_from_the_wells_and_are_the_same_each_time():
    places = np.array([[300.0, 300], [700, 200]])
    river = shapely.LineString([(0, 520), (1000, 560)])
    mesh, again = (create_voronoi_mesh(BOX, 50, 2, places[:1], places[1:], [river]) for _ in "12")
    np.testing.assert_array_equal(mesh.points, again.points)
    sizes = np.sqrt(mesh.areas)
    np.testing.assert_allclose(sizes[locate(mesh, places)], 2, rtol=0.3)
    assert np.median(sizes[locate(mesh, [(x, 520 + 0.04 * x) for x in range(50, 990, 50)])]) < 33
    assert 45 < sizes.max() < 70
    pairs = sizes[mesh.edge_cells[mesh.edge_cells[:, 1] >= 0]]
    assert (pairs.max(axis=1) / pairs.min(axis=1)).max() < 2


def test_a_decimetre_well_in_a_hundred_kilometres():
    outline = shapely.Point(5e5, 5e6).buffer(50_000)
    mesh = create_voronoi_mesh(outline, 10_000, 0.1, [(5e5, 5e6), (5e5 + 30, 5e6)])
    assert_sound(mesh, outline)
    assert len(mesh) < 5000 and np.sqrt(mesh.areas.min()) == pytest.approx(0.1, rel=0.1)
