"""Small pumping tests whose drawdowns are known from analytic solutions."""

import numpy as np
from scipy.special import exp1

import hanford_pickle as hp
from hanford_pickle.site.mesh import Mesh
from tests.site.sites import rectangle

T, S, RATE = 200.0, 2e-3, 500.0


def theis(distance, time, rate=RATE, transmissivity=T, storativity=S):
    """0 until the pump starts."""
    u = distance**2 * storativity / (4 * transmissivity * np.maximum(time, 1e-300))
    return rate / (4 * np.pi * transmissivity) * exp1(u)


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
