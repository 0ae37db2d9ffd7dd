"""Flow on triangles whose centroids give wrong fluxes, against analytic solutions."""

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.special import exp1

import hanford_pickle as hp
from hanford_pickle.flow.solvers.quality import refuse_large_flux_error
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.locate import locate
from hanford_pickle.results.gis.contours import contour_segments
from hanford_pickle.site.refine import refine_mesh
from tests.site.shapes import grid

CORNER = np.array([512_000.0, 5_140_000.0])
WIDTH, HEIGHT = 1200, 800


def halved(columns=24, rows=16, flipped=0.0):
    """The site's rectangles, each cut along a diagonal; some at random along the other one."""
    points, quads = grid(columns, rows)
    is_flipped = np.random.default_rng(0).random(len(quads)) < flipped
    quads[is_flipped] = np.roll(quads[is_flipped], 1, axis=1)
    points = CORNER + points * [WIDTH / columns, HEIGHT / rows]
    return points, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def plane(xy):
    return 50 + (xy - CORNER) @ [0.01, -0.004]


def rim(head):
    """A boundary all round, with the heads of a function."""
    corners = CORNER + np.array([[0, 0], [WIDTH, 0], [WIDTH, HEIGHT], [0, HEIGHT], [0, 0]])
    shares = np.linspace(0, 1, 100, endpoint=False)[:, None, None]
    xy = (corners[:-1] + shares * np.diff(corners, axis=0)).transpose(1, 0, 2).reshape(-1, 2)
    xy = np.vstack([xy, xy[0]])
    return [{"line": {"x": xy[:, 0], "y": xy[:, 1], "head": head(xy)}}]


def ends(west, east):
    return [
        {"line": (CORNER + np.array([[x, 0], [x, HEIGHT]])).tolist(), "head": head}
        for x, head in ((0, west), (WIDTH, east))
    ]


def wells(count=40):
    xy = CORNER + np.random.default_rng(1).uniform(0.01, 0.99, (count, 2)) * [WIDTH, HEIGHT]
    return xy, {"x": xy[:, 0], "y": xy[:, 1]}


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [halved(), halved(flipped=0.5), halved(6, 40)])
def test_a_uniform_gradient_is_right_in_cells_at_wells_and_in_contours(mesh):
    xy, places = wells()
    case = hp.Case(mesh=mesh, boundary=rim(plane), heads=places | {"head": plane(xy)})
    result = hp.solve(case, 30.0)
    assert result.summary["flux_error"] < 0.003 and result.summary["warnings"] == []
    np.testing.assert_allclose(result.head, plane(result.mesh.centres), atol=1e-3)
    np.testing.assert_allclose(result.wells["simulated"], plane(xy), atol=1e-3)
    ((_, segments),) = contour_segments(result.mesh, result.head, [55.0])
    assert len(segments) and np.abs(plane(segments) - 55).max() < 5e-3


@pytest.mark.mpi
@pytest.mark.parametrize("levels", [1, 2])
def test_recharge_raises_the_parabola_between_two_rivers(levels):
    keys = {"boundary": ends(10.0, 10.0), "recharge": 1e-3, "solver": {"levels": levels}}
    result = hp.solve(hp.Case(mesh=halved(12, 8, 0.2), refine=2, **keys), 30.0)
    x = result.mesh.centres[:, 0] - CORNER[0]
    # The mound is 6 m high. With centroids it is wrong by more than 1 m.
    np.testing.assert_allclose(result.head, 10 + 1e-3 * x * (WIDTH - x) / 60, atol=0.01)


@pytest.mark.parametrize("at", [600, 610, 625])
def test_a_wall_along_edges_or_through_centres_has_its_own_resistance(at):
    wall = {"x": CORNER[0] + [at, at], "y": CORNER[1] + [-9, HEIGHT + 9], "conductance": [0.02] * 2}
    result = hp.solve(hp.Case(mesh=halved(), boundary=ends(20.0, 10.0), barriers=wall), 30.0)
    x, discharge = result.mesh.centres[:, 0] - CORNER[0], 10 / (WIDTH / 30 + 1 / 0.02)
    np.testing.assert_allclose(result.head, 20 - discharge * (x / 30 + (x > at) / 0.02), atol=0.01)


def test_the_cone_around_a_pump_is_round_and_has_theis_depth():
    pump, angles = CORNER + np.array([612.0, 391.0]), np.arange(24.0)
    distances = np.geomspace(5, 200, len(angles))
    x, y = (pump + distances[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])).T
    names = [f"W{number}" for number in range(len(x))]
    theis = 100 / (4 * np.pi * 30) * exp1(distances**2 * 1e-3 / (4 * 30))
    transient = {
        "wells": {"name": ["P", *names], "x": [pump[0], *x], "y": [pump[1], *y]},
        "rates": {"well": ["P"], "start": [0.0], "rate": [100.0]},
        "drawdowns": {"well": names, "time": [1.0] * len(x), "drawdown": theis},
        "storativity": 1e-3,
    }
    case = hp.Case(mesh=halved(48, 32), boundary=ends(0.0, 0.0), transient=transient)
    np.testing.assert_allclose(hp.solve(case, 30.0).transient["simulated"], theis, atol=0.005)


def test_each_centre_is_in_its_own_cell_and_parts_are_refined_like_the_whole():
    points, _ = halved(12, 8)
    is_inner = ((points > points.min(axis=0)) & (points < points.max(axis=0))).all(axis=1)
    points[is_inner] += np.random.default_rng(2).uniform(-30, 30, (is_inner.sum(), 2))
    mesh = read_mesh((points, Delaunay(points - CORNER).simplices), [])
    assert mesh.has_circumcentres
    assert locate(mesh, mesh.centres).tolist() == list(range(len(mesh)))
    fine = refine_mesh(mesh, 1).centres.reshape(-1, 4, 2)
    np.testing.assert_allclose(refine_mesh(mesh.take(np.array([7])), 1).centres, fine[7], atol=1e-6)
    assert hp.solve(hp.Case(mesh=mesh, boundary=rim(plane)), 1.0).summary["flux_error"] < 0.03


def test_given_centres_and_well_shaped_triangles_are_left_as_they_are():
    mesh = read_mesh(halved(), [])
    assert read_mesh((*halved(), mesh.centres), []).has_circumcentres
    given = read_mesh((*halved(), mesh.centroids), [])
    assert not given.has_circumcentres and (given.centres == mesh.centroids).all()
    nearly_equilateral = (mesh.points - CORNER) @ np.array([[1, 0], [-0.49, 0.87]])
    assert read_mesh((nearly_equilateral, mesh.cells), []).is_plain


def test_a_large_flux_error_is_refused_with_the_value_that_allows_it():
    refuse_large_flux_error(0.2, 0.2, "case.toml")
    with pytest.raises(hp.InputError, match=r"mesh.*31\.2%.*solver\.max_flux_error = 0\.32"):
        refuse_large_flux_error(0.312, 0.2, "case.toml")
