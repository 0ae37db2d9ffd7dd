"""Cases whose outline is meshed in Voronoi cells, against analytic heads."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.inputs.describe import describe
from hanford_pickle.inputs.overlay.area import covered_area
from hanford_pickle.mesh.locate import connected_parts, locate
from tests.flow.test_barriers import stepped
from tests.inputs.gis.files import CORNER, layer, raster, shapely
from tests.site.outlines import star
from tests.site.sites import refusal

SLANTING = shapely.Polygon(
    [
        (0, 0),
        (1500, 210),
        (1300, 760),
        (1900, 800),
        (1270, 830),
        (1100, 1200),
        (600, 700),
        (-150, 1000),
    ],
    [[(300, 300), (520, 350), (380, 520)]],
)


def table(xy, **columns):
    x, y = (np.reshape(xy, (-1, 2)) + CORNER).T
    return {"x": x, "y": y, **columns}


def meshed(outline, **sizes):
    return {"outline": layer("aquifer.gpkg", outline), "cell_size": 100, "finest": 5} | sizes


def test_a_linear_head_is_exact_on_a_slanting_outline():
    def plane(xy):
        return 50 - 0.008 * xy[:, 0] + 0.005 * xy[:, 1]

    rings = [np.array(ring.coords) for ring in (SLANTING.exterior, *SLANTING.interiors)]
    wells = np.array([[800.0, 400], [803, 401], [1400, 790]])
    case = hp.Case(
        mesh=meshed(SLANTING),
        boundary=[{"line": table(ring, head=plane(ring))} for ring in rings],
        heads=table(wells, head=plane(wells)),
    )
    result = hp.solve(case, 50.0)
    assert result.mesh.areas.sum() == pytest.approx(SLANTING.area, rel=1e-9)
    np.testing.assert_allclose(result.head, plane(result.mesh.centres - CORNER), atol=1e-7, rtol=0)
    assert result.summary["head_rmse"] < 1e-7 and result.summary["flux_error"] < 1e-6


@pytest.mark.parametrize("form", ["sides", "layer and raster"])
def test_it_stays_exact_where_a_cell_reaches_round_a_blunt_corner(form):
    def plane(xy):
        return 50 - xy[..., 0] / 128 + xy[..., 1] / 256

    outline = star(np.random.default_rng(3), 40, 1000, 0.02)
    ring = np.array(outline.exterior.coords)
    boundary = [
        {"line": table(side, head=plane(side))} for side in np.stack([ring[:-1], ring[1:]], 1)
    ]
    if form != "sides":
        row, column = np.indices((30, 30)) + 0.5
        heads = plane(np.stack([100 * column - 1500, 1500 - 100 * row], axis=2))
        boundary = [
            {
                "line": layer("rim.shp", outline.boundary),
                "head": raster("h.tif", heads, 100, (-1500, 1500)),
            }
        ]
    result = hp.solve(hp.Case(mesh=meshed(outline), boundary=boundary), 50.0)
    np.testing.assert_allclose(result.head, plane(result.mesh.centres - CORNER), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("well", "finest"), [((0, 0), 1), ((0, 0), 10), ((350, -120), 3)])
def test_heads_round_a_pumped_well_are_thiems(well, finest):
    island, well = shapely.Point(0, 0).buffer(1000, 128), np.array(well, dtype=float)
    case = hp.Case(
        mesh=meshed(island, finest=finest),
        boundary=[{"line": layer("sea.shp", island.boundary), "head": 0}],
        pumping=table(well, rate=[600.0]),
        heads=table([(40, 25), (-300, 500)], head=[0, 0]),
    )
    result = hp.solve(case, 50.0)
    xy = result.mesh.centres - CORNER
    away = np.hypot(*(xy - well).T)
    assert away.min() == 0
    # Off the middle of an island, the shore acts as an image well beyond it.
    to_image = np.sqrt(1000**2 - 2 * xy @ well + (xy**2).sum(axis=1) * (well @ well) / 1000**2)
    # At the shore the drawdown vanishes, and an error relative to it means little.
    far = (away >= 3 * finest) & (np.hypot(*xy.T) < 800)
    thiem = 600 / (2 * np.pi * 50) * np.log(to_image[far] / away[far])
    np.testing.assert_allclose(-result.head[far], thiem, rtol=0.01)


def test_every_kind_of_well_gets_fine_cells_and_pumps_a_centre():
    places = np.array(
        [[200.0, 150], [700, 300], [1000, 500], [900, 800], [100, 700], [1200, 300], [600, 560]]
    )
    case = hp.Case(
        mesh=meshed(SLANTING),
        leakage={
            "file": layer("r.shp", shapely.LineString([(0, 50), (1400, 300)])),
            "head": 9,
            "conductance": 1,
        },
        pumping=table(places[[0, 0]], rate=[1, 2], name=["A", "B"]),
        heads=table(places[2], head=[8]),
        transmissivities=table(places[3], transmissivity=[5]),
        survey=[
            {
                "name": "s",
                "heads": table(places[5], head=[8]),
                "pumping": table(places[6], rate=[1]),
            }
        ],
        transient={
            "wells": table(places[[1, 4]], name=["P", "O"]),
            "rates": {"well": ["P"], "start": [0], "rate": [1]},
            "storativity": 1e-3,
        },
    )
    mesh = case.site.mesh
    cells = locate(mesh, places + CORNER)
    np.testing.assert_array_equal(mesh.centres[cells[[0, 1, 6]]], places[[0, 1, 6]] + CORNER)
    np.testing.assert_allclose(np.sqrt(mesh.areas[cells]), 5, rtol=0.35)
    assert np.median(np.sqrt(mesh.areas[case.site.leakage.cells])) < 60
    assert len(case.readings) == len(set(case.readings)) and "Voronoi" in case.readings[1]


@pytest.mark.parametrize(
    ("sizes", "keys", "words"),
    [
        ({"cell_size": 0.3, "finest": 0.1}, {}, "more than the limit of 10,000,000"),
        ({"finest": 1e-7}, {}, "below the limit"),
        ({"finest": 200}, {}, "larger than cell_size"),
        ({"finest": 0}, {}, "finest"),
        ({}, {"refine": 1}, "cell_size = 50 and finest = 2.5"),
    ],
)
def test_refusals(sizes, keys, words):
    assert words in refusal(hp.Case, mesh=meshed(SLANTING, **sizes), **keys)


def test_a_forecast_with_a_new_well_is_solved_on_the_cells_of_the_estimate():
    keys = {"mesh": meshed(SLANTING), "fixed_heads": table((100, 100), head=[10])}
    earlier = hp.solve(hp.Case(**keys, pumping=table((900, 500), rate=[5])), 50.0)
    pumps = table([(900, 500), (1000, 900)], rate=[5, 0])
    forecast = hp.solve(hp.Case(**keys, pumping=pumps), estimate=earlier)
    assert np.abs(forecast.fields["drawdown"]).max() < 1e-9
    assert any("solved on the result's" in line for line in forecast.summary["warnings"])
    other = hp.Case(**keys | {"mesh": meshed(SLANTING.convex_hull)})
    assert "the result has" in refusal(hp.solve, other, estimate=earlier)


@pytest.mark.parametrize("conductance", [0.0, 0.02])
def test_a_fault_from_a_layer_has_its_analytic_step_on_a_slanting_strip(conductance):
    along, across = np.array([[0.8, 0.6], [-0.6, 0.8]])
    ends = [np.array([at * along, at * along + 500 * across]) for at in (0, 430, 1000)]
    lines = [shapely.LineString(ends[1]), shapely.LineString(ends[1] + 9000)]
    case = hp.Case(
        mesh=meshed(shapely.Polygon([*ends[0], *ends[2][::-1]])),
        boundary=[{"line": table(ends[k]), "head": head} for k, head in [(0, 20), (2, 10)]],
        barriers={"file": layer("f.shp", lines, name=["a", "b"]), "conductance": conductance},
        heads=table(429.5 * along + 200 * across, head=[20]),
    )
    assert 'outside the mesh are left out: "b"' in case.warnings[-1]
    assert 'Barriers: "a", across' in "".join(describe(case))
    result = hp.solve(case, 50.0)
    station = (result.mesh.centres - CORNER) @ along
    exact = stepped(station, 430, conductance)
    np.testing.assert_allclose(result.head, exact, atol=1e-6, rtol=0)
    assert result.wells["simulated"][0] == pytest.approx(stepped(429.5, 430, conductance), abs=1e-6)


def test_wood_river_keeps_its_canyons(real_sites):
    published = real_sites / "wood-river"
    extent, reaches = (published / "gis" / f"{n}.zip" for n in ("alluvium.extent", "river.reaches"))
    case = hp.Case(
        mesh={"outline": extent, "cell_size": 200, "finest": 10},
        heads=published / "mesh-case" / "heads.csv",
        leakage={"file": reaches, "head": 1500, "conductance": 5},
    )
    mesh = case.site.mesh
    assert len(mesh) < 15_000 and connected_parts(mesh).max() == 0 and len(case.site.heads) == 86
    outline = shapely.from_wkb(pytest.importorskip("pyogrio").raw.read(extent)[2][0])
    assert mesh.areas.sum() == pytest.approx(outline.area, rel=1e-3)
    meshed, rim = covered_area(mesh), shapely.points(shapely.get_coordinates(outline))
    shapely.prepare(meshed)
    assert shapely.dwithin(meshed, rim, 40).all()
