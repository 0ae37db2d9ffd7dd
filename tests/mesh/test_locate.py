import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hanford_pickle.mesh.locate import connected_parts, find_edges, locate, nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE
from tests.site.shapes import clean, grid, hanford_arrays, rough_grid

UNITS = [(1, 0), (0.3048, 0), (1e-4, 0), (37.1, 5.1e6)]


@pytest.mark.parametrize("seed", range(5))
def test_cells_agree_with_matplotlib(seed):
    mesh = clean(*rough_grid(seed))
    xy = np.random.default_rng(seed).uniform(0, (6, 5), (500, 2))
    inside = np.array([Outline(ring).contains_points(xy) for ring in mesh.points[mesh.rings]])
    assert np.array_equal(locate(mesh, xy), inside.argmax(axis=0))


def test_a_point_in_a_dent_belongs_to_the_neighbour():
    mesh = clean([[0, 0], [4, 0], [1.6, 1.6], [0, 4]], [[0, 1, 2, 3], [1, 3, 2]])
    assert locate(mesh, [[1.9, 1.9], [1.5, 1.5], [3, 0.3]]).tolist() == [1, 0, 0]


def test_centroids_find_their_cells(hanford_data):
    points, cells = grid(30, 30)
    for mesh in (clean(1.6**points, cells), clean(*hanford_arrays(hanford_data, "4x"))):
        assert np.array_equal(locate(mesh, mesh.centroids), np.arange(len(mesh)))


@pytest.mark.parametrize(("scale", "origin"), UNITS)
def test_edges_hairs_and_holes_in_any_units(scale, origin):
    points, cells = grid(3, 3)
    mesh = clean(origin + scale * points, np.delete(cells, 4, axis=0))
    expected = {
        (1, 0.5): 0,  # On an edge.
        (2, 1): 1,  # On a corner.
        (3, 3): 7,
        (3.01, 0.5): 2,  # A hair outside.
        (-0.01, 2): 3,
        (1.5, 1.99): 6,  # A hair into the hole.
        (1.5, 1.5): NONE,
        (3.2, 0.5): NONE,
        (1e200, 0): NONE,
        (np.nan, 1): NONE,
    }
    assert locate(mesh, origin + scale * np.array([*expected])).tolist() == [*expected.values()]


def test_no_points():
    mesh = clean(*grid(2, 2))
    assert locate(mesh, []).shape == find_edges(mesh, []).shape == (0,)
    assert [found.shape for found in nearest_boundary_edges(mesh, [])] == [(0,), (0,)]


@pytest.mark.parametrize(("scale", "origin"), UNITS)
def test_nearest_boundary_edges_of_a_rectangle(scale, origin):
    points, cells = grid(12, 9)
    plain, mesh = clean(points, cells), clean(origin + scale * points, cells)
    xy = np.vstack([np.random.default_rng(0).uniform(-6, 18, (400, 2)), points])
    edges, distances = nearest_boundary_edges(mesh, origin + scale * xy)

    outside = np.hypot(*(xy - np.clip(xy, 0, (12, 9))).T)
    exact = np.maximum(outside, np.minimum(xy, (12, 9) - xy).min(axis=1))
    assert distances / scale == pytest.approx(exact, abs=1e-8)
    ends = points[mesh.edges[edges]]
    assert np.hypot(*(xy - np.clip(xy, ends.min(1), ends.max(1))).T) == pytest.approx(
        exact, abs=1e-6
    )
    assert np.array_equal(edges, nearest_boundary_edges(plain, xy)[0])


def test_find_edges():
    mesh = clean(*rough_grid(0))
    assert np.array_equal(find_edges(mesh, mesh.edges[:, ::-1]), np.arange(len(mesh.edges)))
    assert (find_edges(mesh, [[0, 41], [3, 3], [-1, 43], [0, 44], [99, 100]]) == NONE).all()


@pytest.mark.parametrize("seed", range(5))
def test_parts_agree_with_scipy(seed):
    points, cells = grid(25, 25)
    mesh = clean(points, np.random.default_rng(seed).permutation(cells)[:380])
    pairs = mesh.edge_cells[mesh.edge_cells[:, 1] != NONE]
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(380, 380))
    count, labels = connected_components(graph, directed=False)
    assert count > 1
    assert np.array_equal(connected_parts(mesh), labels)
