"""A well in uniform flow, against Bear and Jacobs (1965)."""

import numpy as np
import pytest
from scipy.spatial import Delaunay, Voronoi

import hanford_pickle as hp
from hanford_pickle.inputs.meshes import read_mesh
from tests.site.shapes import grid

T, GRADIENT, RATE, POROSITY, THICKNESS = 200.0, 0.005, 300.0, 0.25, 10.0
SIZE, SIDE, TIMES = np.array([1000.0, 600.0]), 10.0, [365.0, 1000.0]
ANGLE = 0.2  # The flow runs along no row of cells.


def jittered_points():
    """Rows that are offset like those of hexagons, each point moved at random."""
    rows, columns = np.mgrid[0.5 : SIZE[1] / SIDE, 0.25 : SIZE[0] / SIDE]
    xy = np.column_stack([(columns + rows.astype(int) % 2 / 2).ravel(), rows.ravel()])
    return SIDE * (xy + np.random.default_rng(1).uniform(-0.1, 0.1, xy.shape))


def squares():
    points, cells = grid(*(SIZE / SIDE).astype(int))
    return SIDE * points, cells


def triangles():
    corners = Delaunay(points := jittered_points()).simplices
    sides = np.linalg.norm(points[corners] - points[np.roll(corners, 1, axis=1)], axis=2)
    return points, corners[sides.max(axis=1) < 1.5 * SIDE]


def voronoi_cells():
    seeds = jittered_points()
    images = [seeds * flip + shift * SIZE for flip, shift in MIRRORS]
    near = [xy[(np.abs(xy - SIZE / 2) < SIZE / 2 + 2 * SIDE).all(axis=1)] for xy in images]
    diagram = Voronoi(np.vstack([seeds, *near]))
    return diagram.vertices, [diagram.regions[k] for k in diagram.point_region[: len(seeds)]], seeds


MIRRORS = [([-1, 1], [0, 0]), ([-1, 1], [2, 0]), ([1, -1], [0, 0]), ([1, -1], [0, 2])]


@pytest.mark.parametrize("shapes", [squares, triangles, voronoi_cells])
def test_the_capture_zone_and_the_isochrones_of_a_well(shapes):
    mesh, flow = read_mesh(shapes(), []), T * GRADIENT
    well = mesh.centres[np.hypot(*(mesh.centres - [250, 220]).T).argmin()]

    def upstream(xy):
        return ((xy - well) @ [1, 1j]) * np.exp(-1j * ANGLE)

    rim = mesh.midpoints_of(mesh.boundary_edges)
    at_rim = upstream(mesh.head_places_of(mesh.boundary_edges))
    heads = GRADIENT * at_rim.real + RATE / (2 * np.pi * T) * np.log(abs(at_rim))
    case = hp.Case(
        mesh=mesh,
        boundary=[{"file": {"x": rim[:, 0], "y": rim[:, 1], "head": heads}}],
        pumping={"name": ["W"], "x": well[:1], "y": well[1:], "rate": [RATE]},
        paths={"porosity": POROSITY, "thickness": THICKNESS, "times": TIMES},
    )
    result = hp.solve(case, T)

    z = upstream(mesh.centres) * 2 * np.pi * flow / RATE + 1e-9j
    is_captured = np.abs(z.imag) + np.abs(np.angle(z)) < np.pi
    with np.errstate(invalid="ignore"):
        times = z.real - np.log(np.cos(z.imag) + z.real * np.sin(z.imag) / z.imag)
    times = np.where(
        is_captured, times * POROSITY * THICKNESS * RATE / (2 * np.pi * flow**2), np.inf
    )
    for time in [*TIMES, np.nan]:
        exact, found = times < np.fmin(time, np.inf), result.capture_map("W", time)
        assert mesh.areas @ np.abs(found - exact) < 0.02 * (mesh.areas @ exact)
    is_far = is_captured & (times > 100)
    assert (
        np.percentile(np.abs(result.fields["travel_time"][is_far] / times[is_far] - 1), 95) < 0.02
    )

    discharge = result.fields["discharge_x"] + 1j * result.fields["discharge_y"]
    exact = -flow * (1 + 1 / z.conj()) * np.exp(1j * ANGLE)
    assert np.percentile(abs(discharge - exact), 90) < 0.02 * flow  # It bends sharply at the well.
