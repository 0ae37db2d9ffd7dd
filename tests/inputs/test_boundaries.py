"""Boundary entries reach the edges that they mean, and no others."""

import numpy as np
import pytest

from hanford_pickle.site.site import KNOWN
from tests.site.sites import make_case, rectangle, refusal

WEST = {"group": "west", "head": 5}


def conditions(**keys):
    """The head, or else the inflow, under each edge's midpoint."""
    site = make_case(**keys).site
    boundary = site.boundary
    values = np.where(boundary.has_head, boundary.head, boundary.inflow)
    middles = site.mesh.edge_midpoints[boundary.edges].round(6)
    return dict(zip(map(tuple, middles.tolist()), values.round(9).tolist(), strict=True))


def test_groups_by_name_or_number_share_inflow_by_length():
    entries = [{"group": 7, "head": 0}, {"group": "south", "inflow": 100}]
    right = {(40, 5): 0, (5, 0): 25, (25, 0): 75}
    assert conditions(mesh=rectangle(xs=[0, 10, 40], ny=1), boundary=entries) == right


def test_a_group_is_one_unknown_and_so_is_each_row():
    rows = {"x": [5, 15, 25], "y": 20, "inflow": [1, 2, 3], "sd": [0.5, np.nan, 0.7]}
    entries = [WEST, {"group": "east", "inflow": 0, "sd": 4}, {"file": rows}]
    boundary = make_case(boundary=entries).site.boundary
    assert list(boundary.unknown) == [KNOWN, KNOWN, 0, 0, 1, KNOWN, 2]
    assert list(boundary.unknown_sd) == [4, 0.5, 0.7]


def test_an_sd_on_heads_belongs_to_the_entry_and_adds_no_unknown_inflow():
    line = {"x": [0, 40], "y": 0, "head": [1, 9]}
    boundary = make_case(boundary=[WEST, {"line": line, "sd": 0.5}]).site.boundary
    west, south = boundary.stretches
    assert (west.head_sd, south.head_sd) == (0, 0.5) and not len(boundary.unknown_sd)
    assert list(boundary.head[south.rows]) == [2, 4, 6, 8]


def test_unknown_heads_start_from_the_plane_through_the_wells():
    x, y = np.array([5, 15, 35, 25]), np.array([5, 15, 5, 15])
    heads = {"x": x, "y": y, "head": 5 + 0.1 * x + 0.2 * y}
    entries = [{"group": "east", "head": "unknown"}]
    assert conditions(heads=heads, boundary=entries) == {(40, 5): 10, (40, 15): 12}


@pytest.mark.parametrize(
    "text",
    [
        "x,y,head,inflow\n0,4,7,\n41,15,,2\n",
        "x,y,kind,head,inflow\n0,4,head,7,-2\n41,15,Inflow,9,2",
    ],
)
def test_a_file_may_mix_heads_and_inflows(tmp_path, text):
    (tmp_path / "edges.csv").write_text(text)
    assert conditions(boundary=[{"file": tmp_path / "edges.csv"}]) == {(0, 5): 7, (40, 15): 2}


@pytest.mark.parametrize("y", [0, 0.5, -2])
def test_a_line_is_interpolated_and_stops_at_the_corners(y):
    line = {"x": [0, 20, 20, 40], "y": y, "head": [0, 2, 2, 10]}
    assert conditions(boundary=[{"line": line}]) == {
        (5, 0): 0.5,
        (15, 0): 1.5,
        (25, 0): 4,
        (35, 0): 8,
    }


def test_a_line_can_carry_one_head_or_a_total_inflow_on_a_mesh_with_no_groups():
    mesh = rectangle()
    entries = [
        {"line": {"x": [0, 0, 10], "y": [20, 0, 0]}, "head": 3},
        {"line": {"x": 40, "y": [0, 20]}, "inflow": 8},
    ]
    right = {(0, 5): 3, (0, 15): 3, (5, 0): 3, (40, 5): 4, (40, 15): 4}
    assert conditions(mesh=(mesh.points, mesh.cells), boundary=entries) == right


def test_a_line_does_not_reach_across_a_narrow_strip():
    mesh = rectangle(xs=[0, 100, 200], ny=1)
    line = {"x": [0, 200], "y": 1, "head": 1}
    assert conditions(mesh=mesh, boundary=[{"line": line}]) == {(50, 0): 1, (150, 0): 1}
    around = {"x": [0, 200, 200, 0], "y": [0, 0, 10, 10], "head": 1}
    assert len(found := conditions(mesh=mesh, boundary=[{"line": around}])) == 5
    assert (0, 5) not in found


@pytest.mark.parametrize("slope", [0.2, 0.5, 1.0])
def test_a_line_takes_every_step_of_a_staircase(slope):
    grid = rectangle(20, 24, size=1.0)
    x, y = grid.centroids.T
    mesh = (grid.points, grid.cells[y > slope * x + 0.01])
    site = make_case(mesh=mesh, boundary=[{"line": [[0, 0, 1], [20, 20 * slope, 1]]}]).site
    x, y = site.mesh.edge_midpoints.T
    steps = [e for e in site.mesh.boundary_edges if 1 < x[e] < 19 and y[e] < 24]
    assert set(steps) <= set(site.boundary.edges)
    assert np.abs(y - slope * x)[site.boundary.edges].max() < 1


@pytest.mark.parametrize("seed", range(5))
def test_a_line_finds_the_same_edges_in_any_units_and_direction(seed):
    random, mesh = np.random.default_rng(seed), rectangle(8, 3)
    angle, factor = random.uniform(0, 7), 10 ** random.uniform(-2, 2)
    turn = factor * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    line = np.array([[20, 0], [80, 0], [80, 20]]) @ turn + 5e6
    entry = {"line": line[:: random.choice([1, -1])], "head": 1}
    site = make_case(mesh=(mesh.points @ turn + 5e6, mesh.cells), boundary=[entry]).site
    assert sorted(site.mesh.edge_cells[site.boundary.edges, 0]) == [2, 3, 4, 5, 6, 7, 7, 15]


def test_a_line_that_strays_is_refused_and_tolerance_takes_it_in():
    line = {"x": [0, 20, 30, 40], "y": [0, 0, -12, -12], "head": 1}
    assert "follows only" in refusal(boundary=[{"line": line}])
    assert len(conditions(boundary=[{"line": line, "tolerance": 1}])) == 2
    far = {"x": [0, 40], "y": -8, "head": 1}
    assert "no boundary edge follows" in refusal(boundary=[{"line": far}])
    assert len(conditions(boundary=[{"line": far, "tolerance": 9}])) == 4


def test_the_heads_of_a_line_must_come_in_order():
    line = {"x": [0, 30, 10, 40], "y": 0, "head": [1, 4, 2, 5]}
    assert "turns back on itself at (30, 0)" in refusal(boundary=[{"line": line}])


@pytest.mark.parametrize(
    ("entry", "told"),
    [
        ({"group": "East", "head": 1}, 'boundary.1.group: the mesh has no group of edges "East"'),
        ({"group": "nort", "head": 1}, 'Did you mean "north"?'),
        ({"group": "fault", "head": 1}, "not on the boundary"),
        ({"group": "east"}, "no condition"),
        ({"head": 1}, "no group, file or line"),
        ({"group": "east", "file": "a.csv"}, "group and file"),
        ({"group": "east", "head": 1, "inflow": 1}, "both head and inflow"),
        ({"file": {"x": 40, "y": 4, "inflow": 1}, "sd": 1}, "no head and no inflow"),
        ({"group": "east", "head": 1, "sd": -1}, "boundary.1.sd"),
        ({"group": "east", "head": "unknown"}, "the case has no observed heads"),
        ({"group": "east", "head": "unkown"}, 'or "unknown"'),
        ({"group": "east", "haed": 1}, 'Did you mean "head"?'),
        ({"group": "east", "head": 1, "seed": 1}, "belongs at the top"),
        ({"file": {"x": 0, "y": 4, "head": 1}}, "(0, 5) is named twice"),
        ({"file": {"x": 40, "y": [4, 6], "head": 1}}, "row 2: the edge at (40, 5) is named twice"),
        ({"file": {"x": 90, "y": 4, "head": 1}}, "50 from the nearest boundary edge"),
        ({"file": {"x": 40, "y": 4, "head": 1, "inflow": 1}}, "an inflow beside it"),
        ({"file": {"x": 40, "y": 4}}, "recognised as head or inflow"),
        ({"line": {"x": 40, "y": 4, "head": 1}}, "two different points"),
        ({"line": {"x": 20, "y": [0, 20], "head": 1}}, "no boundary edge follows"),
    ],
)
def test_a_wrong_entry_is_named(entry, told):
    assert told in refusal(boundary=[WEST, entry])


def test_every_part_needs_a_fixed_head():
    assert "no fixed head" in refusal(boundary=[{"group": "west", "inflow": 1}])
    strip = rectangle(ny=1)
    keys = {
        "mesh": (strip.points, strip.cells[[0, 2, 3]]),
        "boundary": [{"file": {"x": 0, "y": 5, "head": 1}}],
    }
    place = {"x": 35, "y": 5, "head": 1}
    assert "2 cells (around (25, 5))" in refusal(**keys)
    assert "not connected" in refusal(**keys, leakage={**place, "conductance": 0})
    assert list(make_case(**keys, leakage={**place, "conductance": 1}).site.leakage.cells) == [2]
    assert list(make_case(**keys, fixed_heads=place).site.fixed_heads.cells) == [2]


def test_groups_of_public_meshes(public_files):
    meshes = public_files / "meshes"
    entries = [{"group": "left", "head": 1}, {"group": 2, "inflow": 3}]
    found = conditions(mesh=meshes / "skfem_square.msh", boundary=entries)
    assert sum(value for (x, _), value in found.items() if x == 1) == pytest.approx(3)
    inside = [{"group": "internal", "head": 1}]
    assert "not on the boundary" in refusal(mesh=meshes / "skfem_internal.msh", boundary=inside)
