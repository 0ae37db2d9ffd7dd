"""Small pumping tests whose drawdowns are known from analytic solutions."""

from functools import cache
from math import comb, factorial

import numpy as np
from scipy.special import exp1

import hanford_pickle as hp
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.stack import MPI
from tests.site.sites import rectangle

T, S, RATE = 200.0, 2e-3, 500.0


def theis(distance, time, rate=RATE, transmissivity=T, storativity=S):
    """0 until the pump starts."""
    u = distance**2 * storativity / (4 * transmissivity * np.maximum(time, 1e-300))
    return rate / (4 * np.pi * transmissivity) * exp1(u)


def invert(transform, time, terms=12):
    """Stehfest's inversion of a Laplace transform."""
    half, total = terms // 2, 0.0
    for i in range(1, terms + 1):
        weight = sum(
            k ** (half + 1) * comb(half, k) * comb(2 * k, k) * comb(k, i - k) / factorial(half)
            for k in range((i + 1) // 2, min(i, half) + 1)
        )
        total = total + (-1) ** (i + half) * weight * transform(i * np.log(2) / time)
    return total * np.log(2) / time


def graded_lines(size, even, reach, growth=1.2):
    """Grid lines to one side of a cell at 0: so many cells of one size, and then growing ones."""
    lines = list(size * (np.arange(even + 1) + 0.5))
    while lines[-1] < reach:
        lines.append(lines[-1] + growth * (lines[-1] - lines[-2]))
    return np.array(lines)


def grid(xs, ys):
    plain = rectangle(len(xs) - 1, len(ys) - 1)
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(xs, ys)])
    return Mesh(points, plain.cells, plain.edge_groups)


def wide_mesh(size=10.0, even=10, reach=5000.0, west=None):
    """Squares around the origin and growing cells beyond; in the west only ``west`` squares."""
    lines = graded_lines(size, even, reach)
    return grid(np.append(-lines[:west][::-1], lines), np.append(-lines[::-1], lines))


def well_table(**places):
    x, y = np.transpose(list(places.values()))
    return {"name": list(places), "x": x, "y": y, "radius": np.full(len(x), 0.1)}


def asked(wells, times):
    """A table that asks for every well at every time."""
    well, time = np.repeat(wells, len(times)), np.tile(times, len(wells))
    return {"well": well, "time": time, "drawdown": np.zeros(len(time))}


def pumped_case(transient=(), **keys):
    """One well that pumps from time 0, and two that are read; the keys replace the case's own."""
    own = {
        "wells": well_table(P=(0, 0), A=(30, 0), B=(-40, 60)),
        "rates": {"well": ["P"], "start": [0.0], "rate": [RATE]},
        "drawdowns": asked(["P", "A", "B"], np.geomspace(1e-3, 1, 13)),
        "storativity": S,
    }
    keys = {"mesh": wide_mesh(), "boundary": [{"group": "east", "head": 20.0}], **keys}
    return hp.Case(transient=own | dict(transient), **keys)


def fine_field(xy):
    return np.log(T) + 0.8 * np.sin(xy[:, 0] / 14 + 1) * np.exp(-np.sum(xy**2, axis=1) / 80**2)


@cache
def tomography():
    """Three tests among eight wells, read at six times on a finer mesh than any estimate's."""
    random, mesh = np.random.default_rng(3), wide_mesh(2.0, 20, 3000.0)
    places = [(x, y) for x in (-30, 0, 30) for y in (-30, 0, 30)][:8] + 2 * random.integers(
        -3, 4, (8, 2)
    )
    wells = well_table(**{f"W{number}": place for number, place in enumerate(places)})
    pumped = ["W0", "W4", "W7"]
    times = asked(wells["name"], np.geomspace(3e-3, 1, 6))
    keys = {
        "wells": wells,
        "rates": {"test": pumped, "well": pumped, "start": 0.0, "rate": RATE},
        "drawdowns": {
            "test": np.repeat(pumped, 48),
            **{k: np.tile(v, 3) for k, v in times.items()},
        },
    }
    case = pumped_case(keys, mesh=mesh)
    exact = hp.solve(case, np.exp(fine_field(mesh.centres)), comm=MPI.COMM_SELF).transient[
        "simulated"
    ]
    keys["drawdowns"]["drawdown"] = exact + 0.002 * random.standard_normal(len(exact))
    return keys


def changed(keys, where, factor=1.0, offset=0.0):
    """The tests with other drawdowns where ``where(test, well)`` holds."""
    table = keys["drawdowns"]
    rows, read = where(table["test"], table["well"]), table["drawdown"]
    return keys | {"drawdowns": table | {"drawdown": np.where(rows, factor * read + offset, read)}}
