"""Wells and drains that MODFLOW scales with the head, as plain ones at given heads."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.files.stresses import SCALING, Stress


def ramp(level: Floats, low: Floats, high: Floats) -> Floats:
    """0 up to ``low``, 1 from ``high``, and straight between. Always 1 if ``low`` is −∞."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num((level - low) / (high - low), nan=1.0), 0, 1)


def smooth_step(share: Floats) -> Floats:
    return share**2 * (3 - 2 * share)


def at_heads(stress: Stress, aquifer: Aquifer, heads: Floats) -> Stress:
    """The plain entries that pass the same water at these heads, which are NaN in dry cells."""
    if SCALING not in stress.values:
        return stress
    values, head = dict(stress.values), heads[stress.nodes]
    extent = values.pop(SCALING)
    if stress.kind == "WEL":
        bottom, height = (
            array.flat[stress.nodes] for array in (aquifer.layers.bottom, aquifer.layers.height)
        )
        share = smooth_step(
            ramp(head, bottom, bottom + np.where(extent > 0, extent * height, -extent))
        )
        is_reduced = (values["Q"] < 0) & aquifer.layers.converts.flat[stress.nodes]
        values["Q"] = values["Q"] * np.where(is_reduced, share, 1.0)
    else:
        low = values["ELEV"] + np.minimum(extent, 0)
        share = ramp(head, low, low + abs(extent))
        share = share**2 * (2 - share) if aquifer.has_newton_option else share
        # A drain that is partly open becomes the tangent to its curve, which is twice as steep as
        # the chord, but never steeper than the open drain.
        slope = np.where(share > 0, np.minimum(2 * share, 1.0), 1.0)
        rise = np.nan_to_num(np.maximum(head - low, 0))
        values |= {"ELEV": low + rise * (1 - share / slope), "COND": values["COND"] * slope}
    return replace(stress, values=values)
