"""A feature's value comes from where it is, and each part of it counts once."""

import json
from pathlib import Path

import numpy as np
import pytest

from hanford_pickle import Case
from tests.inputs.gis.files import (
    BOX,
    CORNER,
    DEGREES,
    UNITS,
    UTM,
    WEST,
    centres,
    layer,
    pyproj,
    raster,
    shapely,
    site,
    warned,
)
from tests.inputs.gis.formats import folder, kml, placemark
from tests.site.sites import rectangle, refusal

Line = shapely.LineString
RIVER = Line([(0, 250), (1000, 250)])


def surface(function):
    """A raster of 10 m pixels, from a function of their centres."""
    row, column = np.indices((80, 120)) + 0.5
    return raster("s.tif", function(-100 + 10 * column, 700 - 10 * row), 10, (-100, 700))


def flat_within(shape):
    return surface(lambda x, y: np.where(shapely.intersects_xy(shape, x, y), 12.0, 20 + x / 100))


@pytest.mark.parametrize("size", [23, 100, 300])
def test_a_lake_has_the_level_of_its_water(size):
    lake = shapely.Point(433, 287).buffer(160)
    path, land = layer("l.shp", lake), flat_within(lake)
    case = site(
        size=size,
        fixed_heads={"file": path, "head": land},
        leakage={"file": path, "head": land, "conductance": 1},
    )
    assert {*case.site.leakage.values, *case.site.fixed_heads.values} == {12}
    if size < 300:
        shore = site(BOX.difference(lake), size, boundary=[{"line": path, "head": land}])
        assert set(shore.site.boundary.head) == {12}


def test_the_lakes_of_one_feature_have_their_own_levels():
    lakes = shapely.MultiPolygon([shapely.box(x - 3, 97, x + 203, 303) for x in (100, 500)])
    land = surface(lambda x, y: np.where(shapely.intersects_xy(lakes, x, y), 12 + x // 400, 20))
    case = site(leakage={"file": layer("l.shp", lakes), "head": land, "conductance": 1})
    assert set(case.site.leakage.values) == {12, 13}


def test_a_sloping_marsh_has_the_mean_of_its_part_of_each_cell():
    marsh = shapely.Polygon([(130, 70), (870, 220), (400, 540)])
    keys = {
        "file": layer("m.shp", marsh),
        "elevation": surface(lambda x, y: 10 + x / 100 - y / 200),
    }
    case = site(drains=keys | {"conductance": 1})
    middles = centres(case)[(drains := case.site.drains).cells]
    cells = shapely.box(*(middles - 50).T, *(middles + 50).T)
    x, y = shapely.get_coordinates(shapely.centroid(marsh.intersection(cells))).T
    is_large = drains.conductance > 500
    np.testing.assert_allclose(
        drains.values[is_large], (10 + x / 100 - y / 200)[is_large], atol=0.01
    )


def test_a_river_in_a_channel_one_pixel_wide_has_its_level():
    land = flat_within(shapely.box(-100, 250, 1100, 260))
    banks = [Line([(0, y), (1000, y)]) for y in (250, 260)]
    for shape in (Line([(0, 251), (1000, 258)]), shapely.Point(333, 259), *banks):
        keys = {"file": layer("r.shp", shape), "head": land, "conductance": 1}
        assert set(site(leakage=keys).site.leakage.values) == {12}


def test_a_spring_and_a_pond_in_a_sharp_tip_keep_their_values():
    outline = BOX.union(shapely.Polygon([(1000, 280), (1000, 320), (1200, 300)]))
    spring, land = shapely.Point(1085, 300), surface(lambda x, y: 14 + 0 * x)
    path, pond = layer("s.shp", spring), layer("p.shp", spring.buffer(5))
    case = site(
        outline,
        fixed_heads={"file": path, "head": 15.0},
        drains={"file": path, "elevation": land, "conductance": 3},
        leakage={"file": pond, "head": land, "conductance": 1},
    ).site
    assert [*case.fixed_heads.values, *case.drains.values, *case.leakage.values] == [15, 14, 14]
    assert case.leakage.conductance == pytest.approx([spring.buffer(5).area])


@pytest.mark.parametrize("form", ["line", "table", "polygon"])
def test_an_inflow_is_shared_by_the_length_of_its_line(form):
    front = Line([(1000, 0), (1000, 600), (400, 1200)])
    outline = shapely.Polygon([(0, 0), *front.coords, (0, 1200)])
    line = {
        "line": lambda: layer("f.shp", front),
        "table": lambda: shapely.get_coordinates(front) + CORNER,
        "polygon": lambda: layer(
            "f.shp", shapely.Polygon([*front.coords, (2000, 2000), (2000, 0)])
        ),
    }[form]()
    entries = [{"line": layer("w.shp", WEST), "head": 1}, {"line": line, "inflow": front.length}]
    case = site(outline, 20, boundary=entries).site
    is_south = case.mesh.edge_midpoints[case.boundary.edges, 1] < CORNER[1] + 600
    assert case.boundary.inflow[is_south].sum() == pytest.approx(600, rel=0.02)  # Steps give 483.
    assert case.boundary.inflow.sum() == pytest.approx(front.length)


def test_a_long_edge_follows_its_parallel():
    """Joined by a straight line, its ends would put it 3 km to the north."""
    x, y = pyproj.Transformer.from_crs(DEGREES, UTM, always_xy=True).transform(-117, 40)

    def write(name, shape):
        Path(name).write_text(json.dumps(shape.__geo_interface__))
        return name

    parallel = Line([(-120, 40), (-114, 40)])
    case = Case(
        mesh=rectangle(10, 6, 100.0, (x - 500, y - 250)),
        crs=UTM,
        recharge={"file": write("z.json", shapely.box(-120, 40, -114, 44)), "value": 1, "fill": 0},
        leakage={"file": write("r.json", parallel), "head": 1, "conductance": 1},
    ).site
    assert case.recharge @ case.mesh.areas == pytest.approx(350_000, rel=1e-3)
    assert list(case.leakage.cells) == list(range(20, 30))
    table = {"file": {"lon": [-120, -114], "lat": 40, "head": [0, 60]}, "crs": DEGREES}
    case = Case(
        mesh=rectangle(10, 6, 100.0, (x - 500, y)),
        crs=UTM,
        boundary=[{"line": table, "tolerance": 50}],
    )
    assert case.site.boundary.head == pytest.approx([30] * 10, abs=0.1)


def test_a_kml_keeps_its_holes_and_subfolders():
    holes = [shapely.box(x, 200, x + 100, 400).exterior for x in (200, 600)]
    pumps = [placemark(shapely.Point(50 + 100 * k, 50), rate=k) for k in (1, 2, 4)]
    outline = folder("Limit", placemark(shapely.Polygon(BOX.exterior, holes)))
    path = kml("pumps.kml", folder("Pumps", pumps[0], folder("Old", *pumps[1:])), outline)
    keys = {"mesh": {"outline": path, "cell_size": 100}, "crs": UTM}
    case = site(**keys, pumping={"file": path, "layer": "Pumps"})
    assert len(case.site.mesh) == 56 and list(case.site.pumping.values) == [1, 2, 4]
    assert 'several layers: "Pumps", "Old"' in refusal(site, **keys, pumping=path)
    own = {"file": path, "layer": 1, "where": "folder = 'Pumps'"}
    assert list(site(**keys, pumping=own).site.pumping.values) == [1]
    Path(path).write_text(Path(path).read_text().replace(".", ",", 4))
    assert "not all numbers" in refusal(site, **keys)


def test_the_folders_of_a_document_are_layers_of_their_own():
    pumps = [placemark(shapely.Point(50 + 100 * k, 50), rate=k) for k in (1, 2)]
    case = site(pumping={"file": kml("p.kml", pumps[0], folder("Old", pumps[1])), "layer": 1})
    assert list(case.site.pumping.values) == [1] and warned(case, '"Old" are layers of their own')
    path = kml("s.kml", placemark(WEST), folder("Rim", placemark(Line(BOX.exterior.coords))))
    case = site(boundary=[{"line": {"file": path, "layer": 1}, "head": 1}])
    assert len(case.site.boundary.edges) == 6 and case.warnings == []


def test_the_fields_of_a_kml_from_arcgis():
    table = "<table><tr><td>W 1</td></tr><tr bgcolor='#D4E4F3'>\n<td>head</td>\n<td>{}</td>\n</tr>"
    described = f"<Placemark><description><![CDATA[{table}]]></description>"
    wells = [
        placemark(shapely.Point(x, 50)).replace("<Placemark>", described.format(head))
        for x, head in ((50, "10,5"), (150, "&lt;Null&gt;"), (250, 12))
    ]
    assert list(site(heads=kml("w.kml", *wells)).site.heads.values) == [10.5, 12]


@pytest.mark.parametrize(("gap", "cells"), [(0, 60), (0.05, 60), (-0.05, 60), (20, None)])
def test_lines_close_over_a_hair_and_else_are_refused(gap, cells):
    lines = [
        shapely.box(0, 0, 500, 600).exterior.coords,
        [(500, 0), (1000, 0), (1000, 600)],
        [(1000, 600), (500 + gap, 600)],
    ]
    mesh = {"outline": layer("o.shp", [*map(Line, lines)]), "cell_size": 100}
    if cells is None:
        assert "close nothing (id 1, 2), and the least gap is 20 wide" in refusal(site, mesh=mesh)
    else:
        assert len((case := site(mesh=mesh)).site.mesh) == cells and not case.warnings


@pytest.mark.parametrize("form", ["one line", "two lines", "sea"])
def test_a_shore_that_half_misses_the_boundary_needs_a_tolerance(form):
    near, far = Line([(0, 0), (0, 300)]), Line([(-60, 300), (-60, 600)])
    shapes = {
        "one line": Line([*near.coords, *far.coords]),
        "two lines": [near, far],
        "sea": shapely.Polygon([*near.coords, *far.coords, (-900, 600), (-900, 0)]),
    }[form]
    entry = {"line": layer("s.shp", shapes), "head": 1}
    assert "follows only 5" in refusal(site, size=20, boundary=[entry])
    for tolerance, edges in ((90, 30), (10, 15)):
        case = site(size=20, boundary=[entry | {"tolerance": tolerance}])
        assert len(case.site.boundary.edges) == pytest.approx(edges, rel=0.11)  # Less the jog.


def test_a_shore_may_go_on_beyond_the_site():
    shore = Line([(3000, -3000), (0, 0), (0, 600), (0, 5000)])
    case = site(size=20, boundary=[{"line": layer("s.shp", shore), "head": 1}])
    assert len(case.site.boundary.edges) == pytest.approx(30, abs=1)


@pytest.mark.parametrize("key", ["leakage", "fixed_heads"])
@pytest.mark.parametrize("shape", [Line([(510, 0), (510, 600)]), shapely.box(300, 0, 520, 600)])
def test_water_stays_on_its_side_of_a_wall_in_its_cell(key, shape):
    water = {"file": layer("r.shp", shape), "head": 9}
    water |= {"conductance": 1} if key == "leakage" else {}
    wall = {"file": layer("w.shp", Line([(530, -10), (530, 610)])), "conductance": 1e-3}
    found = site(barriers=wall, **{key: water}).site
    assert found.mesh.centres[getattr(found, key).cells, 0].max() - CORNER[0] == 450


def test_a_reach_without_a_stage_is_refused():
    reaches = [Line([(0, 250), (500, 250)]), Line([(500, 250), (1000, 250)])]
    river = {"file": layer("r.gpkg", reaches, head=[9.0, np.nan]), "conductance": 1}
    assert "no data for head" in refusal(site, leakage=river)
    assert site(leakage=river | {"where": "fid = 1"}).site.leakage.conductance.sum() == 500


def test_an_outline_passes_over_a_folder_of_open_lines():
    def mesh(line):
        folders = folder("Aquifer", placemark(BOX)), folder("Lines", placemark(line))
        return {"outline": kml("s.kml", *folders), "cell_size": 100}

    assert len(site(mesh=mesh(RIVER), crs=UTM).site.mesh) == 60
    assert "several layers" in refusal(site, mesh=mesh(Line(BOX.exterior.coords)), crs=UTM)


def test_a_pump_without_a_place_is_refused():
    pumps = layer("p.gpkg", [shapely.Point(50, 50), None], rate=[1.0, 2.0])
    assert "1 feature with no shape (id 2)" in refusal(site, pumping=pumps)


@pytest.mark.parametrize(
    ("shapes", "total", "told"),
    [
        ([RIVER, RIVER.reverse()], 1000, "1 repeats 0"),
        ([shapely.MultiLineString([RIVER, RIVER])], 1000, "retraces"),
        ([RIVER, Line([(900, 250.1), (1000, 250), (700, 550)])], 1524.264, "a length of 100"),
        ([shapely.box(0, 0, 30, 10), shapely.box(20, 0, 50, 10)], 600, "an area of 100"),
        ([shapely.Point(5, 5)] * 2, 1, "1 repeats 0"),
        ([shapely.Point(5, 5), shapely.Point(5, 5.001)], 2, "share a place"),
        ([RIVER, Line([(100, 250), (500, 550)]), Line([(700, 0), (700, 600)])], 2100, None),
        ([shapely.box(0, 0, 30, 10), shapely.box(30, 0, 50, 10)], 500, None),
    ],
)
def test_nothing_is_doubled_in_silence(shapes, total, told):
    path = layer("r.shp", shapes, OBJECTID=list(range(len(shapes))))
    case = site(leakage={"file": path, "head": 9, "conductance": 1})
    assert case.site.leakage.conductance.sum() == pytest.approx(total)
    assert [told in warning for warning in case.warnings] == [True] * bool(told)


def test_a_river_that_lies_on_another_is_refused():
    path = layer("r.shp", [RIVER, Line([(600, 250.1), (1000, 249.9)])], year=[1990, 2020])
    river = {"file": path, "head": 9, "conductance": 1}
    assert "a length of 400 (id 0 and 1)" in refusal(site, leakage=river)
    both = river | {"repeats": "add"}
    assert site(leakage=both).site.leakage.conductance.sum() == pytest.approx(1400)


def test_a_well_or_a_river_that_two_sources_share_is_named():
    wells = shapely.points([(50, 50), (50.02, 50), (50, 50), (450, 50)])
    pumps = layer("w.shp", wells, ID=[1, 2, 3, 4], rate=[5, 5, 7, 5])
    assert "same place and values as another: 2 (feature 1, like 1)" in refusal(site, pumping=pumps)
    files = [layer("a.shp", RIVER), layer("b.gpkg", Line([(600, 250), (1000, 250)]), "EPSG:2242")]
    beds = site(leakage=[{"file": f, "head": 9, "conductance": 1} for f in files]).site.leakage
    assert beds.conductance.sum() == pytest.approx(1000)


def test_a_river_may_cross_the_boundary_but_not_run_along_outside_it():
    river = {"head": 9, "conductance": 1}
    crossing = layer("a.gpkg", Line([(-900, 100), (0, 250), (1000, 250), (1500, 900)]))
    assert site(leakage={"file": crossing, **river}).site.leakage.conductance.sum() > 999
    river["file"] = layer("b.gpkg", Line([(0, 20), (500, 20), (520, -35), (1000, -35)]))
    assert "follows only 5" in refusal(site, leakage=river)
    beds = site(leakage=river | {"clip": True}).site.leakage
    assert beds.conductance.sum() == pytest.approx(521, abs=1)


@pytest.mark.parametrize(
    ("shape", "header", "total"),
    [(BOX, "max_rate (mm/d)", 1200), (RIVER, "max_rate (m2/h)", 48_000)],
)
def test_the_largest_rate_of_a_drain_is_converted_per_length_or_area(shape, header, total):
    drain = {"file": layer("d.gpkg", shape, **{header: [2.0]}), "elevation": 9, "conductance": 1}
    drains = site(drains=drain, units=UNITS).site.drains
    assert -drains.inflows(np.full(60, 1e9)).sum() == pytest.approx(total, rel=1e-4)
    drain["file"] = layer("e.gpkg", shape, **{"max_rate (m3/d)": [2.0]})
    assert 'unlike "max_rate (m3/d)"' in refusal(site, drains=drain, units=UNITS)


def test_squares_may_not_lose_much_of_the_outline():
    teeth = [shapely.box(x, 600, x + 15, 1500) for x in range(5, 1000, 100)]
    assert "would leave out" in refusal(site, shapely.union_all([BOX, *teeth]))
    assert warned(site(shapely.union_all([BOX, teeth[0]])), "left out")
