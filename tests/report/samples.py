"""Made-up results in time, for testing how they are shown. No solver is involved."""

import numpy as np

from tests.results.samples import solved

JUMP, SPIKE = 1000, 2000  # The days on which the second well's logger fails.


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
