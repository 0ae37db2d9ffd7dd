"""Random one-layer models on Voronoi and quadtree grids, written by FloPy."""

from itertools import pairwise

import numpy as np
from flopy import mf6
from scipy.spatial import Voronoi

from tests.modflow.models import strip

SIDE = 1000.0


def voronoi(rng):
    """Points, each cell's clockwise ring, and the generating points, which crowd at one place."""
    crowd = rng.uniform(300, 700, 2) + rng.normal(0, 40, (25, 2))
    centres = np.vstack([rng.uniform(5, SIDE - 5, (60, 2)), crowd])
    mirrors = [([-1, 1], [0, 0]), ([1, -1], [0, 0]), ([-1, 1], [2, 0]), ([1, -1], [0, 2])]
    images = [centres * flip + SIDE * np.array(shift) for flip, shift in mirrors]
    diagram, rings = Voronoi(np.vstack([centres, *images])), []
    for centre, region in zip(centres, diagram.point_region, strict=False):
        ring = np.array(diagram.regions[region])
        x, y = (diagram.vertices[ring] - centre).T
        rings.append(ring[np.argsort(-np.arctan2(y, x))].tolist())
    return diagram.vertices, rings, centres


def quadtree(rng):
    """Squares that are split at random. A hanging node is a vertex of the larger cell too."""
    squares = [(8 * i, 8 * j, 8) for i, j in np.ndindex(4, 4)]
    for _ in range(20):
        splittable = [square for square in squares if square[2] > 1]
        squares.remove(square := splittable[rng.integers(len(splittable))])
        x, y, half = *square[:2], square[2] // 2
        squares += [(x + i * half, y + j * half, half) for i, j in np.ndindex(2, 2)]
    outlines = [[(x, y), (x, y + n), (x + n, y + n), (x + n, y), (x, y)] for x, y, n in squares]
    numbers = {point: k for k, point in enumerate(sorted({p for ring in outlines for p in ring}))}
    rings = []
    for outline, (*_, size) in zip(outlines, squares, strict=True):
        steps = [np.linspace(*side, size, endpoint=False) for side in pairwise(outline)]
        rings.append([numbers[p] for p in map(tuple, np.vstack(steps).tolist()) if p in numbers])
    centres = np.array([(x + size / 2, y + size / 2) for x, y, size in squares])
    return np.array(list(numbers)) * SIDE / 32, rings, centres * SIDE / 32


def polygon_model(grid, seed, water_table=False, barriers=False):
    """Water flows from the west to the east, past wells, a river and perhaps a fault."""
    rng = np.random.default_rng(seed)
    points, rings, centres = grid(rng)
    count, (x, _) = len(rings), centres.T
    is_active = np.arange(count) != np.argsort(x)[count // 3]
    keys = {
        "ncpl": count,
        "nvert": len(points),
        "vertices": [(k, *xy) for k, xy in enumerate(points)],
        "cell2d": [(k, *centres[k], len(ring), *ring) for k, ring in enumerate(rings)],
        "idomain": is_active.astype(int),
    }
    if rng.random() < 0.5:
        keys |= {"xorigin": 512000.0, "yorigin": 5140000.0, "angrot": 31.5}
    by_x = [(0, cell) for cell in np.argsort(x).tolist() if is_active[cell]]
    npf = {"k": rng.lognormal(2.5, 0.6, count), "icelltype": int(water_table)}
    model = strip(disv=keys, npf=npf, chd=[(cell, 9.0) for cell in by_x[:4]], start=9.0)
    model.simulation.simulation_data.float_precision = 16
    model.simulation.simulation_data.float_characters = 24
    model.simulation.simulation_data.set_sci_note_upper_thres(0)
    mf6.ModflowGwfrcha(model, recharge=2e-4)
    mf6.ModflowGwfghb(model, stress_period_data=[(cell, 6.0, 100.0) for cell in by_x[-4:]])
    first, second, third = (by_x[k] for k in rng.choice(range(4, len(by_x) - 4), 3))
    mf6.ModflowGwfwel(model, stress_period_data=[(first, -40.0), (second, 15.0)])
    mf6.ModflowGwfriv(model, stress_period_data=[(third, 8.5, 30.0, 7.5)])
    if barriers:
        is_east = (centres - SIDE / 2) @ [1, rng.uniform(-0.4, 0.4)] > 0
        sides = [(j, k) for j, k in neighbours(rings) if is_east[j] != is_east[k]]
        sides = [(j, k) for j, k in sides if is_active[j] and is_active[k]]
        leakances = rng.lognormal(-4.5, 1, len(sides)) * (rng.random(len(sides)) > 0.2)
        rows = [((0, j), (0, k), value) for (j, k), value in zip(sides, leakances, strict=True)]
        mf6.ModflowGwfhfb(model, stress_period_data=rows)
    return model


def neighbours(rings):
    owners = {edge: k for k, ring in enumerate(rings) for edge in pairwise([*ring, ring[0]])}
    return [(k, owners[b, a]) for (a, b), k in owners.items() if owners.get((b, a), -1) > k]
