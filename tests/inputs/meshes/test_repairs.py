"""What is mended in a mesh, and what is refused."""

import meshio
import numpy as np
import pytest

from hanford_pickle import InputError
from hanford_pickle.inputs.meshes import raw, read_mesh
from tests.site.shapes import clean, grid, hanford_arrays, rough_grid

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize("seed", range(12))
def test_a_disguised_mesh_is_the_same_mesh(seed):
    """Every cell gets its own points, slightly off, in either direction, on terrain, far away."""
    random = np.random.default_rng(seed)
    points, cells = rough_grid(seed)
    plain = clean(points, cells)
    scale, origin = 10.0 ** random.integers(0, 4), np.array([512345.6, 5141234.5])

    loose, loose_cells = [[np.nan, 1e300]], []
    for cell in cells:
        corners = np.roll(cell, random.integers(4))[:: random.choice([1, -1])]
        numbers = list(range(len(loose), len(loose) + len(cell)))
        if len(cell) == 3 and random.random() < 0.5:  # A triangle as a collapsed quadrilateral.
            numbers = np.roll([*numbers, numbers[-1]], random.integers(4)).tolist()
        loose_cells.append(numbers)
        loose += (
            origin + scale * (points[corners] + random.normal(0, 1e-8, (len(cell), 2)))
        ).tolist()
    terrain = random.uniform(100, 300, len(loose))

    warnings = []
    mesh = read_mesh((np.column_stack([loose, terrain]), loose_cells), warnings)
    assert (mesh.centroids - origin) / scale == pytest.approx(plain.centroids, abs=1e-6)
    assert mesh.areas.sum() == pytest.approx(30 * scale**2)
    assert (len(mesh.points), len(mesh.boundary_edges)) == (42, 22)
    assert np.array_equal(mesh.cells[:, 3] < 0, plain.cells[:, 3] < 0)
    assert "is ignored" in warnings[0] and "doubled points" in warnings[1]


def test_strong_grading_merges_nothing():
    points, cells = grid(30, 30)
    mesh = clean(5e6 + 1.6**points * 0.01, cells)
    assert len(mesh.points) == 31 * 31


def test_holes_and_cells_that_meet_at_a_corner():
    points, cells = grid(3, 3)
    assert len(clean(points, np.delete(cells, 4, axis=0)).boundary_edges) == 16
    assert len(clean(points, cells[::2]).boundary_edges) == 20


@pytest.mark.parametrize(("size", "cells"), [("1x", 1475), ("4x", 5900), ("16x", 23600)])
def test_hanford_with_its_dented_cells(hanford_data, size, cells):
    assert len(clean(*hanford_arrays(hanford_data, size))) == cells


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (SQUARE, [[0, 1, 3, 2]], r"cell 0 near \(0.5, 0.5\) is folded"),
        ([[0, 0], [4, 0], [0, 1], [1, 1]], [[0, 1, 2, 3]], "is folded"),
        ([*SQUARE, [2, 0]], [[0, 1, 2], [0, 1, 4]], "cell 1 .* has no area"),
        (SQUARE, [[0, 1, 2], [3, 3, 3]], "cell 1 .* has no area"),
        ([[1, 1]] * 3, [[0, 1, 2]], "has no area"),
        ([[0, 0], [9, 0], [1, 1], [0, 9]], [[0, 1, 2, 3]], "deeply dented"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "cells 0 and 1 overlap: the mesh is folded"),
        ([*SQUARE, [0, -1]], [[0, 1, 2], [0, 1, 3], [0, 1, 4]], "0, 1 and 2 .* more than two"),
        ([*SQUARE, [0.2, 0.2], [0.4, 0.2], [0.3, 0.4]], [[0, 1, 2, 3], [4, 5, 6]], "overlap near"),
        ([*SQUARE, *np.add(SQUARE, 0.7)], [[0, 1, 2, 3], [4, 5, 6, 7]], "overlap near"),
        (
            [*SQUARE, [1, 0.5], [2, 0], [2, 0.5], [2, 1]],
            [[0, 1, 2, 3], [1, 5, 6, 4], [4, 6, 7, 2]],
            r"touch near \(1, 0.5\) .* hanging node",
        ),
        ([*SQUARE, *np.add(SQUARE, (1.0005, 0))], [[0, 1, 2, 3], [4, 5, 6, 7]], "a crack"),
        ([[0, 0, 0], [1, 0, 0], [1, 0, 1]], [[0, 1, 2]], "vertical section"),
        ([[5e5, 5e6, 0], [5e5 + 70.1, 5e6 + 30.3, 0], [5e5, 5e6, 9]], [[0, 1, 2]], "vertical"),
        ([[0, 0], [1, np.nan], [1, 1]], [[0, 1, 2]], "not finite"),
        (SQUARE, [[1, 2, 3, 4]], "point 4, which is not among the 4"),
        (SQUARE, [[0, -1, 2]], "point -1"),
        (SQUARE, [[0, 1.5, 2]], "point 1.5"),
        (SQUARE, [], "three or more point numbers"),
        (SQUARE, [[0, 1, 2], [2, 3]], "three or more point numbers"),
        ([0, 1, 2], [[0, 1, 2]], "two or three coordinates"),
    ],
)
def test_refusals(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh((points, cells), [])


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([("triangle", [[0, 1, 2]]), ("tetra", [[0, 1, 2, 4]])], "volume mesh"),
        ([("line", [[0, 1]])], "Physical Surface"),
        ([("polygon", [[0, 2, 4, 1, 3]])], "is folded"),
        ([("quad", [[0, 1, 2, -1]])], "point -1"),
    ],
)
def test_refused_kinds_of_cell(blocks, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(meshio.Mesh([*SQUARE, [-1, 0.5]], blocks), [])


def test_the_limit_on_cells(monkeypatch):
    monkeypatch.setattr(raw, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="6 cells are more than the limit of 5"):
        read_mesh(grid(3, 2), [])


def test_groups_follow_their_points_and_survive_a_second_reading():
    points = [[9, 9], *SQUARE, [1, 1]]
    blocks = [("polygon", [[1, 2, 3, 4]]), ("line", [[5, 2], [2, 3], [1, 3], [0, 1]])]
    sets = {
        "east": [None, [0, 1, 3]],
        "diagonal": [None, [1, 2]],
        "astray": [None, [3]],
        "sand": [[0], None],
    }
    warnings = []
    mesh = read_mesh(
        meshio.Mesh(points, blocks, cell_sets=sets, point_sets={"well": [1]}), warnings
    )
    assert warnings == ["mesh: group 'east' loses 1 of its lines: they lie off the mesh."]
    for found in (mesh, read_mesh(mesh, [])):
        assert found.points[found.edge_groups["east"]].tolist() == [[[1, 0], [1, 1]]]
        assert found.other_groups == {
            "well": "points",
            "sand": "cells",
            "diagonal": "lines that are not edges of cells (1)",
            "astray": "lines that are not edges of cells",
        }


def test_the_choice_between_arrays_of_tags():
    blocks = [("quad", [[0, 1, 2, 3]]), ("line", [[0, 1], [1, 2]])]
    arrays = {
        "zone": [[3], [0, 0]],
        "k": [[0.1], [0.2, 0.3]],
        "a": [[0], [1, 2]],
        "b": [[0], [5, 6]],
    }
    mesh = read_mesh(meshio.Mesh(SQUARE, blocks, cell_data=arrays), [])
    assert list(mesh.edge_groups) == ["a=1", "a=2", "b=5", "b=6"]

    arrays["cell_tags"] = arrays.pop("b")
    named = meshio.Mesh(SQUARE, blocks, cell_data=arrays, field_data={"south": [5, 1]})
    assert list(read_mesh(named, []).edge_groups) == ["south", "5", "6"]
