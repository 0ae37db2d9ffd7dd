"""Each well's drawdown against the logarithm of time, laid out for the page's own drawings.

A well field has hundreds of curves, which Matplotlib would take a minute to draw.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.validation import Z_95

LEFT, RIGHT, TOP, BOTTOM = 44, 212, 20, 124  # Of the plot, in a drawing of 220 by 142.
MOST_POINTS = 100  # Of one curve.
MOST_LABELS = 4


def curves_by_test(result: ResultData) -> list[dict[str, Any]]:
    """The tests of the summary, each with a panel for every well that was read or simulated."""
    table, tests = result.transient, []
    for test in result.summary["transient"]["tests"] if table else ():
        own = {name: column[table["test"] == test["name"]] for name, column in table.items()}
        own = {name: column[own["time"] > test["start"]] for name, column in own.items()}
        if len(ages := own["time"] - test["start"]):
            decades = np.array([np.floor(np.log10(ages.min())), np.ceil(np.log10(ages.max()))])
            own["x"] = _placed(np.log10(ages), decades, LEFT, RIGHT)
            panels = [_panel(own, well) for well in dict.fromkeys(own["well"])]
            tests.append(test | {"panels": panels, "decades": _time_ticks(decades)})
    return tests


def _panel(table: Columns, well: str) -> dict[str, Any]:
    rows = np.flatnonzero(table["well"] == well)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, MOST_POINTS).round().astype(int))]
    x, observed, simulated = (table[name][rows] for name in ("x", "observed", "simulated"))
    theis = table["theis"][rows] if "theis" in table else np.nan * x
    reach = Z_95 * np.nan_to_num(table["sd"][rows])
    shown = np.concatenate([[0.0], observed, simulated - reach, simulated + reach, theis])
    ticks = MaxNLocator(MOST_LABELS).tick_values(np.nanmin(shown), np.nanmax(shown))
    limits = np.array([np.nanmin(shown), max(np.nanmax(shown), np.nanmin(shown) + 1e-12)])
    ticks = ticks[(ticks >= limits[0]) & (ticks <= limits[1])]

    def points(across: Floats, values: Floats) -> list[str]:
        heights = _placed(values, limits, BOTTOM, TOP)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(across, heights, strict=True) if b == b]

    band = points(x, simulated + reach) + points(x, simulated - reach)[::-1]
    return {
        "well": well,
        "observed": "".join(f"M{point}h0" for point in points(x, observed)),
        "simulated": " ".join(points(x, simulated) * (2 if len(x) == 1 else 1)),
        "theis": " ".join(points(x, theis)),
        "band": " ".join(band) if reach.any() else "",
        "levels": [
            (round(y, 1), f"{tick:.3g}")
            for y, tick in zip(_placed(ticks, limits, BOTTOM, TOP), ticks, strict=True)
        ],
    }


def _time_ticks(decades: Floats) -> list[tuple[float, str]]:
    """A line for each power of ten, and a label on as many as have room."""
    powers = np.arange(decades[0], decades[1] + 1)
    every = -(-len(powers) // MOST_LABELS)
    places = _placed(powers, decades, LEFT, RIGHT)
    return [
        (round(x, 1), "" if number % every else f"{10**power:g}")
        for number, (x, power) in enumerate(zip(places, powers, strict=True))
    ]


def _placed(values: Floats, limits: Floats, first: float, last: float) -> Floats:
    return first + (last - first) * (values - limits[0]) / (np.ptp(limits) or 1.0)
