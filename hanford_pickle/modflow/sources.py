"""Each kind of stress in the terms of a case: fixed heads, pumping, recharge, leakage, drains."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.files.stresses import Stress
from hanford_pickle.modflow.grid import Grid
from hanford_pickle.site.site import HeadDependent

KEYS = {"CHD": "fixed_heads", "WEL": "pumping", "RCH": "recharge", "DRN": "drains", "EVT": "drains"}
KEYS |= dict.fromkeys(["GHB", "RIV", "SFR", "LAK"], "leakage") | {"MAW": "pumping"}
AREAL = ("RCH", "EVT")
_SHALLOWEST = 1e-6  # Evapotranspiration with no depth sets in over this much head.


def check_stress(stress: Stress, grid: Grid) -> None:
    """Refuse the entries in active cells that MODFLOW refuses, or that have no meaning."""
    stress = stress.select(grid.active.ravel()[stress.nodes])
    values = stress.values

    def refuse(is_wrong: Mask, fault: str) -> None:
        if len(nodes := stress.nodes[is_wrong]):
            raise InputError(stress.path, f"{fault} in {grid.name(nodes)}", "Correct these entries")

    for key, column in values.items():
        refuse(~(abs(column) < 1e30), f"{key} has no value")
    if "COND" in values:
        refuse(values["COND"] < 0, "the conductance is negative")
    if "RBOT" in values:
        refuse(values["RBOT"] > values["STAGE"], "the river's bottom is above its stage")
    if stress.kind == "CHD":
        refuse(np.bincount(stress.nodes)[stress.nodes] > 1, "the head is fixed twice")
    if stress.kind == "EVT":
        depths, shares = _segments(values)
        refuse(values["RATE"] < 0, "the rate is negative")
        refuse((np.diff(depths, axis=0) < 0).any(axis=0), "PXDP does not rise")
        refuse((np.diff(shares, axis=0) > 0).any(axis=0), "the rate grows with depth")


def as_columns(stress: Stress, areas: Floats) -> Stress:
    """The entries with the columns of their table. ``areas`` are those of the stacks."""
    values, blank = stress.values, np.full(len(stress.nodes), np.nan)
    match stress.kind:
        case "CHD":
            columns = {"head": values["HEAD"]}
        case "WEL" | "MAW":
            columns = {"rate": -values["Q"]}
        case "RCH":
            columns = {"recharge": values["RECHARGE"]}
        case "GHB":
            columns = {"head": values["BHEAD"], "conductance": values["COND"], "bottom": blank}
        case "RIV" | "SFR" | "LAK":
            columns = {"head": values["STAGE"], "conductance": values["COND"]}
            columns["bottom"] = values["RBOT"]
        case "DRN":
            columns = {"elevation": values["ELEV"], "conductance": values["COND"]}
            columns["max_rate"] = blank
        case _:
            return _as_drains(stress, areas[stress.nodes % len(areas)])
    converted = replace(stress, values=columns)
    return converted.select(values["RECHARGE"] != 0) if stress.kind == "RCH" else converted


def as_beds(cells: Ints, columns: Columns) -> HeadDependent:
    """The rows of a table of leakage or drains."""
    conductance, endless = columns["conductance"], np.full(len(cells), np.inf)
    if "head" in columns:
        level, low, high = columns["head"], np.fmax(columns["bottom"], -endless), endless
    else:
        level = low = columns["elevation"]
        high = np.fmin(level + columns["max_rate"] / conductance, endless)
    return HeadDependent(cells=cells, values=level, conductance=conductance, low=low, high=high)


def _as_drains(stress: Stress, areas: Floats) -> Stress:
    """Each straight segment of evapotranspiration is a drain with a largest rate."""
    values = stress.values
    depths, shares = _segments(values)
    depths = depths * np.maximum(values["DEPTH"], 0)
    spans = np.maximum(np.diff(depths, axis=0), _SHALLOWEST).ravel()
    rates = np.ravel(
        [values["RATE"] * areas * (upper - lower) for upper, lower in pairwise(shares)]
    )
    elevations = (values["SURFACE"] - depths[:-1]).ravel() - spans
    columns = {"elevation": elevations, "conductance": rates / spans, "max_rate": rates}
    segments = stress.select(np.tile(np.arange(len(areas)), len(depths) - 1))
    return replace(segments, values=columns).select(rates > 0)


def _segments(values: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The corners of the curve of evapotranspiration, as shares of the depth and of the rate."""
    zeros = np.zeros(len(values["RATE"]))
    inner = [key.split()[1] for key in values if key.startswith("PXDP")]
    depths = [zeros, *(values[f"PXDP {number}"] for number in inner), zeros + 1]
    shares = [
        values.get("PETM 0", zeros + 1),
        *(values[f"PETM {number}"] for number in inner),
        zeros,
    ]
    if "PETM 0" in values and not inner:  # Then PETM0 holds only above the surface.
        depths, shares = [zeros, *depths], [shares[0], zeros + 1, zeros]
    return np.array(depths), np.array(shares)
