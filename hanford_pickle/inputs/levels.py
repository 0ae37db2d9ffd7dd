"""The levels of boundaries, beds and fixed heads, each held against all the others."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables import outlying
from hanford_pickle.inputs.tables.outlying import LEAST_GAP, WIDE_GAP, Range, Values
from hanford_pickle.inputs.tables.units import FOOT
from hanford_pickle.site.model import Site

_UNITS = ((FOOT, "feet"), (1 / FOOT, "metres"), (0.01, "centimetres"))


def check_levels(site: Site, origin: Origin) -> None:
    found = {key: values for key, find in origin.levels.items() if len((values := find()).values)}
    ranges = {key: outlying.bulk(np.unique(one.values)) for key, one in found.items()}
    wells = outlying.bulk(np.unique(site.heads.values)) if len(site.heads) else ()
    for key, own in found.items():
        if not own.source:  # A number in the case was written on purpose.
            continue
        given = [level for other in found if other != key for level in ranges[other]]
        others = np.array([min(levels), max(levels)] if (levels := [*given, *wells]) else [])
        is_mark = outlying.is_placeholder(own.written) & own.may_be_marks
        is_wild, (low, high) = outlying.find_strays(own.values, is_mark, others)
        outlying.warn_of_wild(own, is_wild, f"the other levels ({low:.6g} to {high:.6g})", origin)
        if given and not is_wild.any():
            _doubt_whole(own, ranges[key], others, bool(wells), origin)
    highest = max((one.values.max() for one in found.values()), default=np.inf)
    if site.bottom is not None and site.bottom.min() > highest:
        origin.warn(
            origin.at("bottom"),
            f"it lies everywhere above the highest given level, {highest:.6g}. Check that both are "
            "elevations, on one datum and in one unit",
        )


def unit_advice(levels: Range, given: Floats, found: Values, scale: float, slack: float = 0) -> str:
    """The scale that would bring some levels among the given ones, if a usual one does."""
    return "".join(
        f"; they fit if they are in {unit}: write {found.example('scale', f'{factor * scale:.6g}')}"
        for factor, unit in _UNITS
        if given[0] - slack <= np.mean(levels) * factor <= given[1] + slack
    )


def _doubt_whole(
    own: Values, usual: Range, others: Floats, has_wells: bool, origin: Origin
) -> None:
    """A river may well lie far above a shore, so distance alone needs wells to be doubted."""
    gap = max(usual[0] - others[1], others[0] - usual[1])
    if gap <= max(WIDE_GAP * np.ptp(others), WIDE_GAP * np.ptp(usual), LEAST_GAP):
        return
    scale = np.abs(own.values).sum() / np.abs(own.written).sum() if own.written.any() else 1.0
    advice = unit_advice(usual, others, own, scale, slack=np.abs(others).max() / 10)
    if advice or has_wells:
        origin.warn(
            own.source,
            f"the levels in {own.label} ({usual[0]:.6g} to {usual[1]:.6g}) lie far from all others "
            f"({others[0]:.6g} to {others[1]:.6g}). Check that they are elevations and not depths, "
            f"on one datum and in one unit{advice}",
        )
