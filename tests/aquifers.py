"""Small aquifers with a known field, for testing the estimators."""

from dataclasses import replace

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.site.sites import rectangle

SIZE = 100.0


def known_field(centroids):
    x, y = centroids.T / SIZE
    return 5 + np.sin(x / 2.5) * np.cos(y / 2) + 0.5 * np.sin((x + 2 * y) / 3)


def wells(mesh, cells, **columns):
    return {"x": mesh.centroids[cells, 0], "y": mesh.centroids[cells, 1], **columns}


def valley_keys(noise=0.0, stated=False, tests=12, sources=False, nx=18, ny=12):
    """A river in the east and 1,500 of inflow in the west; with ``sources``, every kind of them."""
    mesh, random = rectangle(nx, ny, SIZE), np.random.default_rng(7)
    keys = {
        "mesh": mesh,
        "boundary": [{"group": "east", "head": 50.0}, {"group": "west", "inflow": 1500.0}],
    }
    if sources:
        keys |= {
            "recharge": 2e-4,
            "pumping": wells(mesh, [3 * nx + 5], rate=[300.0]),
            "leakage": wells(
                mesh, [5 * nx + 9, 6 * nx + 9], head=[57, 57.0], conductance=[50, 1e7]
            ),
            "fixed_heads": wells(mesh, [nx * ny - 6], head=[53.0]),
        }
    truth = known_field(mesh.centroids)
    head = hp.solve(hp.Case(**keys), np.exp(truth), comm=MPI.COMM_SELF).head
    observed, tested = (random.choice(len(mesh), count, replace=False) for count in (60, tests))
    keys["heads"] = wells(mesh, observed, head=head[observed] + noise * random.standard_normal(60))
    if stated:
        keys["heads"]["sd"] = np.full(60, noise)
    if tests:
        keys["transmissivities"] = wells(mesh, tested, log_transmissivity=truth[tested])
    return keys | {"reference": np.exp(truth), "pickle": {"samples": 400}}


def valley(**keys):
    """The valley as a case; the keys replace its own."""
    options = {k: keys.pop(k) for k in ("noise", "stated", "tests", "sources") if k in keys}
    return hp.Case(**valley_keys(**options) | keys)


UNKNOWN_INFLOW = [{"group": "east", "head": 50.0}, {"group": "west", "inflow": 1000.0, "sd": 500.0}]


def in_other_units(keys, length, time, origin):
    """The same site with every length and every time multiplied, and moved to ``origin``."""
    flow, area_per_time = length**3 / time, length**2 / time
    factors = {"head": length, "sd": length, "rate": flow, "conductance": area_per_time}

    def table(columns):
        converted = {
            name: np.multiply(column, factors.get(name, 1)) for name, column in columns.items()
        }
        if "log_transmissivity" in columns:
            converted["log_transmissivity"] += np.log(area_per_time)
        return converted | {axis: columns[axis] * length + origin[k] for k, axis in enumerate("xy")}

    scales = {"head": length, "inflow": flow, "sd": flow}
    names = ("heads", "transmissivities", "pumping", "leakage", "fixed_heads")
    return (
        keys
        | {name: table(keys[name]) for name in names}
        | {
            "mesh": replace(keys["mesh"], points=keys["mesh"].points * length + origin),
            "recharge": keys["recharge"] * length / time,
            "reference": keys["reference"] * area_per_time,
            "boundary": [
                {
                    key: value * scales[key] if key in scales else value
                    for key, value in entry.items()
                }
                for entry in keys["boundary"]
            ],
        }
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def slope(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def choice(result, name):
    return next(one["value"] for one in result.summary["choices"] if one["name"] == name)


def adopted(result):
    """What the data called for, by name."""
    return {one["name"]: one for one in result.summary["adopted"]}
