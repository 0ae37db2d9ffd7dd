"""Results in time and in layers, for testing how they are shown."""

import numpy as np

import hanford_pickle as hp
from tests.results.samples import solved
from tests.two_aquifers import two_aquifer_keys, two_aquifers
from tests.well_fields import RATE, S, T, theis

JUMP, SPIKE = 1000, 2000  # The days on which the second well's logger fails.
DISTANCES = {"P": 0.1, "<b>A": 30.0}


def drawdown(well, times, stop):
    later = np.where(times > stop, times - stop, 1e-30)
    return theis(DISTANCES[well], times) - theis(DISTANCES[well], later)


def made_up(curves, tabled, stop, **summary):
    """A result whose table has the rows of each curve that are at the times ``tabled``."""
    result = solved()
    rows = [
        ("", one["well"], time, one["observed"][k] if "observed" in one else np.nan, value, 0.1)
        for one in curves
        for k, (time, value) in enumerate(zip(one["times"], one["drawdown"], strict=True))
        if time in tabled
    ]
    names = "test", "well", "time", "observed", "simulated", "sd"
    result.transient = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    rates = [{"well": "P", "times": [0, stop, stop], "rates": [RATE, RATE, 0]}]
    result.summary |= summary | {
        "ranks": 1,
        "seconds": {"total": 1.0},
        "units": {"length": "m", "time": "day"},
        "storativity": {"value": S, "log_sd": 0.1},
        "transient": {
            "transmissivity": T,
            "is_unbounded": True,
            "times": [],
            "tests": [{"name": "", "start": 0.0, "pumped": ["P"], "rates": rates}],
            "wells": [
                {"name": name, "x": 512_300 + int(x), "y": 5_140_200}
                for name, x in DISTANCES.items()
            ],
            "curves": curves,
        },
    }
    return result


def planned():
    """The pump stops on day 180, between two of the times that were asked for."""
    times = np.array([1.0, 30, 100, 180, 200, 365])
    curves = [
        {
            "test": "",
            "well": well,
            "times": times,
            "drawdown": drawdown(well, times, 180),
            "sd": [0.1] * 6,
        }
        for well in DISTANCES
    ]
    result = made_up(curves, [1, 365], 180)
    result.summary["transient"]["times"] = [1.0, 365.0]
    result.fields |= {"drawdown": 0 * result.head, "drawdown_1": result.head - 100}
    return result


def layered():
    """An estimate of two aquifers, the upper of which ends in the west, and a forecast from it."""
    x = two_aquifer_keys()["mesh"].centroids[:, 0]
    pond = {"name": "pond", "x": [650.0, 750], "y": 150.0, "conductance": 80.0, "inflow": 15.0}
    keys = {
        "layer": [
            {"name": "<upper>", "extent": x > 200},
            {"name": "lower", "leakance": 1e-3 + x / 1e6},
        ],
        "lakes": pond,
        "units": {"length": "m", "time": "day"},
    }
    estimate = hp.estimate(two_aquifers(realisations=10, **keys))
    pumps = {"name": ["P", "Q"], "x": [350.0, 850], "y": [350.0, 650], "layer": ["lower", "all"]}
    starts = {"name": ["spill"], "x": [250.0], "y": [550.0], "layer": [1]}
    keys["paths"] = {"porosity": 0.25, "thickness": 20.0, "times": [3650], "starts": starts}
    case = hp.Case(**two_aquifer_keys(pumping=pumps | {"rate": [300.0, 60]}, **keys))
    return estimate, hp.solve(case, estimate=estimate)


def with_history(wells=3, days=3650):
    """Daily levels that follow the seasons. The last well is not read in its middle fifth."""
    result, random, times = solved(), np.random.default_rng(0), np.arange(days, dtype=float)
    parts, series = [], []
    for k, (x, y) in enumerate(random.uniform(*result.mesh.bounds, (wells, 2))):
        simulated = 1500 + k + np.sin(2 * np.pi * times / 365.25 + k)
        observed = simulated + random.normal(0, 0.05, days)
        observed += (k == 1) * (0.5 * (times >= JUMP) + 3 * (times == SPIKE))
        rows = np.abs(times / days - 0.5) > 0.1 if k == wells - 1 else times >= 0
        parts.append((f"<W{k}>", "head", times[rows], observed[rows], simulated[rows], 0.06))
        series.append({"name": f"<W{k}>", "kind": "head", "x": x, "y": y, "datum": 0.25})
        series[-1] |= {"count": int(rows.sum()), "rmse": 0.05}
    starts = times[::30]
    given = 1e-3 * random.uniform(size=len(starts))
    parts.append(("recharge", "recharge", starts, given, 0.8 * given, 5e-5))
    columns = map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True))
    names = "name", "kind", "time", "observed", "simulated", "sd"
    result.history = dict(zip(names, columns, strict=True))
    result.fields["head_at_1"] = result.head + 1
    result.summary |= {"method": "bayes", "units": {"length": "m", "time": "day"}}
    result.summary["storativity"] = {"value": 0.05, "log_sd": 0.1}
    result.summary["hydrographs"] = {
        "calendar": {"origin": "2000-01-01", "day": 1.0},
        "start": 0.0,
        "times": [366.0],
        "head_rmse": 0.05,
        "series": series,
        "stresses": [
            {"kind": "pumping", "name": "P", "times": [90, 400, 400], "values": [5, 5, 0]}
        ],
        "faults": [
            {"name": "<W1>", "kind": "jump", "time": JUMP, "size": 0.5},
            {"name": "<W1>", "kind": "spike", "time": SPIKE, "size": 3.0},
        ],
    }
    return result
