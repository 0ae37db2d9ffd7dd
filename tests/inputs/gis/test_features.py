"""Lines and polygons as beds, fixed heads and boundaries."""

from itertools import pairwise

import numpy as np
import pytest

from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    UTM,
    WEST,
    centres,
    layer,
    raster,
    shapely,
    site,
    warned,
)
from tests.site.shapes import rough_grid
from tests.site.sites import refusal

Line, rotate = shapely.LineString, pytest.importorskip("shapely.affinity").rotate
DISC = shapely.Point(500, 300).buffer(480)


def land(xy):
    return 100 + xy @ [0.01, 0.02]


def land_raster():
    row, column = np.indices((40, 40)) + 0.5
    xy = np.stack([-500 + 50 * column, 1300 - 50 * row], axis=2)
    return raster("land.tif", land(xy), corner=(-500, 1300))


@pytest.mark.parametrize(("size", "refine"), [(23, 0), (100, 0), (170, 1)])
@pytest.mark.filterwarnings("ignore:Normalized/laundered")
def test_totals_do_not_depend_on_the_cells(size, refine):
    river = shapely.MultiLineString(
        [[(600, 500), (1200, 100)], [(-200, 300), (300, 250), (600, 500)]]
    )
    lake = shapely.Point(900, 500).buffer(250)
    head_dependent = site(
        DISC,
        size,
        boundary=[],
        refine=refine,
        leakage={"file": layer("r.shp", river, DEGREES), "head": 9, "conductance": 5.0},
        drains=layer("l.shp", lake, elevation=[8], conductance=[0.1], max_rate=[0.2]),
    ).site
    assert head_dependent.leakage.conductance.sum() == pytest.approx(
        5 * river.intersection(DISC).length
    )
    assert head_dependent.drains.conductance.sum() == pytest.approx(
        0.1 * lake.intersection(DISC).area
    )
    np.testing.assert_allclose(head_dependent.drains.high, 10)
    widths = shapely.distance(river, shapely.points(head_dependent.leakage.xy - CORNER))
    assert np.median(widths) < 0.5 * size / 2**refine


@pytest.mark.parametrize("seed", range(3))
def test_each_cell_of_any_mesh_gets_its_length(seed):
    points, cells = rough_grid(seed, 10, 6)
    river = Line(np.random.default_rng(seed).uniform(-100, [1100, 700], (6, 2)))
    leakage = {"file": layer("r.shp", river), "head": 9, "conductance": 1}
    case = site(mesh=(100 * points + CORNER, cells), crs=UTM, leakage=leakage).site
    outlines = shapely.polygons(case.mesh.points[case.mesh.rings[:, [0, 1, 2, 3, 0]]] - CORNER)
    lengths = np.bincount(case.leakage.cells, case.leakage.conductance, len(outlines))
    np.testing.assert_allclose(lengths, shapely.length(river.intersection(outlines)), atol=1e-3)


@pytest.mark.parametrize(
    "river",
    [
        [(0, 300), (1000, 300)],
        [(0, 0), (1000, 0)],
        [(0, 0), (600, 600)],
        [(0, 2), (400, -3), (1000, 1)],
    ],
)
def test_a_line_along_edges_counts_once(river):
    case = site(leakage={"file": layer("r.shp", Line(river)), "head": 9, "conductance": 1})
    assert case.site.leakage.conductance.sum() == pytest.approx(Line(river).length)
    assert len(case.site.leakage) <= 10 and not case.warnings


def test_values_are_fields_numbers_or_rasters():
    lines = [Line([(0, 150), (1000, 150)]), Line([(450, 200), (450, 600)])]
    path = layer(
        "r.gpkg", lines, Reach=["main", "ditch"], bed=[2, 3], kind=["River", "Drain"], gain=[5, 7]
    )
    keys = {"file": path, "conductance": "bed", "name": "Reach"}
    base = {"file": land_raster(), "offset": -2}
    case = site(
        leakage=keys | {"where": "kind = 'River'", "head": "land.tif", "bottom": base},
        drains=keys | {"where": "kind = 'Drain'", "elevation": 99},
        flows={"file": path, "name": "Reach", "sd": 1},
    )
    river, ditch = case.site.leakage, case.site.drains
    np.testing.assert_allclose(river.values, land(centres(case)[10:20]))
    np.testing.assert_allclose(river.low, river.values - 2)
    np.testing.assert_allclose([*river.conductance, *ditch.conductance], [200] * 10 + [300] * 4)
    assert set(river.reaches) == {"main"} and set(ditch.values) == {99}
    assert list(case.site.flows.values) == [-5, -7] and not case.warnings
    assert "feature 1" in refusal(site, leakage=keys | {"head": 1, "conductance": -1})
    assert 'no column "stage"' in refusal(site, leakage=keys | {"head": "stage"})


def test_at_a_point_a_number_is_the_whole_conductance():
    springs = layer("s.shp", shapely.points([(120, 80), (480, 330), (5000, 0)]), a=[7, 8, 9])
    drains = site(
        drains={"file": springs, "elevation": land_raster(), "conductance": 1}
    ).site.drains
    np.testing.assert_allclose(drains.values, land(np.array([(120, 80), (480, 330)])))
    assert list(drains.conductance) == [1, 1]


def test_lines_and_polygons_cannot_share_a_conductance():
    leakage = {"file": layer("r.gpkg", [WEST, BOX]), "head": 1, "conductance": 1}
    assert "both lines and polygons" in refusal(site, leakage=leakage)


def test_a_lake_holds_the_cells_that_it_mostly_covers():
    lakes = [shapely.box(290, 200, 510, 300), shapely.box(810, 510, 820, 520)]
    fixed = site(fixed_heads=layer("l.shp", lakes, stage=[4, 5])).site.fixed_heads
    assert (list(fixed.cells), list(fixed.values)) == ([23, 24, 58], [4, 4, 5])


@pytest.mark.parametrize("degrees", [0, 3, 17, 30, 45, 71])
def test_a_coast_in_pieces_takes_its_side_of_the_staircase(degrees):
    cuts = [-900, 12, 25, 200, 390, 400, 1500]
    pieces = [Line([(0, a), (0, b - 0.5)][:: (-1) ** i]) for i, (a, b) in enumerate(pairwise(cuts))]
    pieces = [rotate(pieces[i], degrees, (0, 0)) for i in (3, 0, 5, 2, 4, 1)]
    coast = {"line": layer("c.shp", pieces, DEGREES), "head": 0}
    case = site(rotate(BOX, degrees, (0, 0)), 40, boundary=[coast])
    mesh, turn = case.site.mesh, np.radians(degrees)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    x, y = ((mesh.edge_midpoints[mesh.boundary_edges] - CORNER) @ axes).T
    is_taken = np.isin(mesh.boundary_edges, case.site.boundary.edges)
    assert is_taken[(x < 40) & (np.abs(y - 300) < 260)].all() and not is_taken[x > 40].any()
    assert not warned(case, "follow only")
    if not degrees:
        assert is_taken.sum() == 15


@pytest.mark.parametrize("seed", [0, 1, 2, 6])
def test_entries_that_meet_share_a_ragged_boundary_between_them(seed):
    random, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 201)
    waves = [
        random.normal() * 150 / k * np.sin(k * angles + random.uniform(0, 6)) for k in range(2, 15)
    ]
    ring = (1000 + sum(waves))[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    lines = [layer(f"{i}.shp", Line(ring[40 * i : 40 * i + 41])) for i in range(5)]
    entries = [{"line": line, "head": 1} for line in lines[:4]] + [{"line": lines[4], "inflow": 7}]
    shape, size = shapely.Polygon(ring[:-1]), random.uniform(20, 120)
    case = site(shape, size, boundary=entries).site
    assert len(case.boundary.edges) >= len(case.mesh.boundary_edges) - 5
    assert case.boundary.inflow.sum() == pytest.approx(7)
    assert "named twice" in refusal(site, shape, size, boundary=[entries[0], entries[0]])


def test_a_sea_takes_the_edges_along_it_and_an_island_all():
    sea = {"line": layer("s.shp", shapely.box(-900, -900, 0, 900)), "head": 0}
    case = site(boundary=[sea]).site
    assert list(case.mesh.edge_midpoints[case.boundary.edges, 0]) == [CORNER[0]] * 6
    for shore in (DISC, DISC.boundary, DISC.buffer(900).difference(DISC)):
        case = site(DISC, 33, boundary=[{"file": layer("i.gpkg", shore), "head": 0}]).site
        assert len(case.boundary.edges) == len(case.mesh.boundary_edges)


def test_the_heads_of_a_boundary_are_a_field_or_a_raster():
    path = layer("c.shp", [Line([(0, 600), (0, 200)]), Line([(0, 0), (0, 200)])], WL=[7, 3])
    for entry in (
        {"line": path},
        {"line": path, "head": "WL"},
        {"line": {"file": path, "head": "WL"}},
    ):
        assert list(site(boundary=[entry]).site.boundary.head) == [3, 3, 7, 7, 7, 7]
    for line in (path, shapely.get_coordinates(WEST) + CORNER):
        heads = site(boundary=[{"line": line, "head": land_raster()}]).site.boundary.head
        np.testing.assert_allclose(heads, 101 + 2 * np.arange(6))
    inland = layer("r.shp", Line([(500, 0), (500, 600)]))
    assert "use leakage" in refusal(site, boundary=[{"line": inland, "head": 1}])
