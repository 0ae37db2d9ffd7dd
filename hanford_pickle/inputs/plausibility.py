"""Refusing values that can be read and solved for, but that this site makes hard to believe."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.places import row_names
from hanford_pickle.inputs.tables import Table, outlying
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.outlying import LEAST_GAP, WIDE_GAP, Range, Values
from hanford_pickle.inputs.tables.roles import ELEVATED, GROUND
from hanford_pickle.inputs.tables.units import FOOT
from hanford_pickle.site.site import Site

_UNITS = ((FOOT, "feet"), (1 / FOOT, "metres"), (0.01, "centimetres"))
_ONE_DATUM = "Check that they are elevations and not depths, on one datum and in one unit"


def check_heads(table: Table, site: Site) -> None:
    """Hold each reading, before any are averaged, against the others and the given heads."""
    if not len(table):
        return
    heads, given = table["head"] * table.spec.scale, _given_heads(site)
    found = table.doubtable("depth" if "depth" in table else "head", heads)
    found = found._replace(name=row_names(table, "head").__getitem__)
    # A depth of 0 is a spring or a full well, and lies among the other heads.
    is_mark = outlying.is_placeholder(found.written) & ((found.written != 0) | (heads == 0))
    ordinary = np.unique(heads if is_mark.all() else heads[~is_mark])
    bulk = outlying.bulk(ordinary)
    if len(given) and (_lies_apart(bulk, given, site) or _fits_as_depths(table, given)):
        _refuse_heads(table, found, bulk, given)
        given = np.empty(0)
    low, high = usual = outlying.bulk(np.setdiff1d(ordinary, given), np.unique(given))
    others = f"the other heads{' and the given ones' * bool(len(given))} ({low:.6g} to {high:.6g})"
    is_wild, pumps = (
        outlying.beyond(heads, is_mark, usual),
        site.pumping.xy[site.pumping.values > 0],
    )
    for row in np.flatnonzero(is_wild & ~is_mark & (heads < low)):  # A pumped well may lie deep.
        is_wild[row] = not (np.hypot(*(pumps - table.xy[row]).T) < site.mesh.extent / 100).any()
    outlying.refuse_wild(found, is_wild, others)


def check_tests(table: Table) -> None:
    if len(table):
        low, high = outlying.bulk(np.unique(logs := table.logarithms))
        is_wild = (logs < low) | (logs > high)
        found = table.doubtable(table.quantity)._replace(name=row_names(table, "test").__getitem__)
        outlying.refuse_wild(found, is_wild, "the other tests")
        if not found.has_scale:
            outlying.refuse_magnitude(logs[~is_wild], table.symbol, table.sheet.source)


def check_levels(site: Site, origin: Origin) -> None:
    """Hold the levels of each boundary, bed and table of fixed heads against all the others."""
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
        outlying.refuse_wild(own, is_wild, f"the other levels ({low:.6g} to {high:.6g})")
        if given and not own.has_scale:
            _refuse_levels(own, ranges[key], others, bool(wells))
    highest = max((one.values.max() for one in found.values()), default=np.inf)
    if not wells and site.bottom is not None and site.bottom.min() > highest:
        cause = f"it lies everywhere above the highest given level, {highest:.6g}"
        remedy = f"{_ONE_DATUM}. Where water flows out freely, give the bottom's level as the head"
        raise InputError(origin.at("bottom"), cause, remedy)


def _given_heads(site: Site) -> Floats:
    """The lowest and highest level of the boundaries, fixed heads and beds, if there is any."""
    boundary = site.boundary
    known = [boundary.head[part.rows] for part in boundary.stretches if not part.is_unmeasured]
    levels = np.concatenate([*known, site.fixed_heads.values, site.head_dependent.values])
    levels = levels[np.isfinite(levels)]
    return np.array([levels.min(), levels.max()]) if len(levels) else levels


def _lies_apart(bulk: Range, given: Floats, site: Site) -> bool:
    """Heads stay between the given ones, except where a source lifts them or a sink lowers them."""
    is_above = bulk[0] > given[1]
    gap = bulk[0] - given[1] if is_above else given[0] - bulk[1]
    boundary = site.boundary
    is_open = len(boundary.unknown_sd) or any(s.is_unmeasured for s in boundary.stretches)
    is_fed = site.lacks_recharge or (site.supply > 0).any()  # Unstated recharge may be estimated.
    if is_open or (is_fed if is_above else (site.supply < 0).any()):
        return bool(gap > max(2 * np.ptp(bulk), 2 * np.ptp(given), LEAST_GAP))
    return bool(gap > max(np.ptp(given) / 2, np.clip(np.ptp(bulk), LEAST_GAP / 2, LEAST_GAP)))


def _fits_as_depths(table: Table, given: Floats) -> bool:
    """Whether the levels miss the given heads, and meet them as depths below another column."""
    reach = np.ptp(given) / 2 + np.maximum(np.ptp(given), LEAST_GAP)
    levels, scale = table.written("head"), table.spec.scale * table.factors.get("head", 1.0)

    def fit(heads: Floats) -> bool:
        return bool(np.mean(np.abs(heads * scale - given.mean()) < reach) > 0.5)

    if "depth" in table or says(table.header("head"), f"{ELEVATED}|heads?") or fit(levels):
        return False
    return any(
        fit(table.sheet.rough_numbers(column, table.spec.decimal)[table.rows] - levels)
        for column, header in table.spare_headers.items()
        if says(header, f"{GROUND}|{ELEVATED}|z")
    )


def _refuse_heads(table: Table, found: Values, bulk: Range, given: Floats) -> None:
    """Naming the column confirms heads. Where another unit would explain them, a scale must too."""
    cause = (
        f"the heads from {found.label} ({bulk[0]:.6g} to {bulk[1]:.6g}: "
        f"{listing(row_names(table, 'head').tolist(), 3)}) lie far "
        f"{'below' if np.mean(bulk) < given[0] else 'above'} the given ones "
        f"({given[0]:.6g} to {given[1]:.6g})"
    )
    advice = _unit_advice(bulk, given, found, table.spec.scale * table.factors.get("head", 1.0))
    if "depth" not in table and table.spec.value is None:
        remedy = f"{_ONE_DATUM}{advice}. For depths to water, write depth = {found.label} and give "
        remedy += f"land or a datum; for heads, {found.example('value', found.label)}"
    elif not found.has_scale and (advice or "depth" in table):
        remedy = f"{_ONE_DATUM}{advice}. A scale confirms them"
    else:
        table.warn(f"{cause}, and are used as the case states")
        return
    raise InputError(found.source, cause, remedy)


def _refuse_levels(own: Values, usual: Range, others: Floats, has_wells: bool) -> None:
    """A river may well lie far above a shore, so distance alone needs wells to be doubted."""
    gap = max(usual[0] - others[1], others[0] - usual[1])
    if gap <= max(WIDE_GAP * np.ptp(others), WIDE_GAP * np.ptp(usual), LEAST_GAP):
        return
    scale = np.abs(own.values).sum() / np.abs(own.written).sum() if own.written.any() else 1.0
    advice = _unit_advice(usual, others, own, scale, slack=np.abs(others).max() / 10)
    if advice or has_wells:
        raise InputError(
            own.source,
            f"the levels in {own.label} ({usual[0]:.6g} to {usual[1]:.6g}) lie far from all others "
            f"({others[0]:.6g} to {others[1]:.6g})",
            f"{_ONE_DATUM}{advice}. A scale of {scale:.6g} confirms them",
        )


def _unit_advice(
    levels: Range, given: Floats, found: Values, scale: float, slack: float = 0
) -> str:
    """The scale that would bring some levels among the given ones, if a usual one does."""
    return "".join(
        f"; they fit if they are in {unit}: write {found.example('scale', f'{factor * scale:.6g}')}"
        for factor, unit in _UNITS
        if given[0] - slack <= np.mean(levels) * factor <= given[1] + slack
    )
