"""Holds values against the rest of the site, and leaves out or refuses the unbelievable."""

import numpy as np

from hanford_pickle.arrays import Floats, Mask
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
_STEEPEST = 0.03  # The slope of a water table that ordinary recharge or pumping can make.
_REGIONAL_SLOPE = 0.01  # Across a whole site, a water table seldom falls more steeply.
_ACROSS_BED = 100.0  # Heads differ by up to this many metres or feet across a tight bed.
_ONE_DATUM = "Check that they are elevations and not depths, on one datum and in one unit"


def check_heads(table: Table, site: Site) -> None:
    """Leave out each reading that lies far from the others and from the given heads."""
    if not len(table):
        return
    heads, given = table["head"] * table.spec.scale, _given_heads(site)
    found = table.doubtable("depth" if "depth" in table else "head", heads)
    # A depth of 0 is a spring or a full well, and lies among the other heads.
    is_mark = outlying.is_placeholder(found.written) & ((found.written != 0) | (heads == 0))
    ordinary = np.unique(heads if is_mark.all() else heads[~is_mark])
    bulk = outlying.bulk(ordinary)
    if len(given) and (_lies_apart(table, bulk, given, site) or _fits_as_depths(table, given)):
        _refuse_heads(table, found, bulk, given)
        given = np.empty(0)
    low, high = usual = outlying.bulk(np.setdiff1d(ordinary, given), np.unique(given))
    others = f"the other heads{' and the given ones' * bool(len(given))} ({low:.6g} to {high:.6g})"
    is_wild = outlying.beyond(heads, is_mark, usual)
    for rows in _each_layer(table):
        if len(own := np.unique(heads[rows & ~is_mark])):
            is_far = outlying.beyond(heads, is_mark, _usual_in_layer(own, usual))
            is_wild[rows] &= is_far[rows]
    pumps = site.pumping.xy[site.pumping.values > 0]
    for row in np.flatnonzero(is_wild & ~is_mark & (heads < low)):  # A pumped well may lie deep.
        is_wild[row] = not (np.hypot(*(pumps - table.xy[row]).T) < site.mesh.extent / 100).any()
    _drop_wild(table, found, is_wild, others)


def check_tests(table: Table) -> None:
    if len(table):
        low, high = outlying.bulk(np.unique(logs := table.logarithms))
        is_wild = (logs < low) | (logs > high)
        for rows in _each_layer(table):
            low, high = outlying.bulk(np.unique(logs[rows]))
            is_wild[rows] &= ((logs < low) | (logs > high))[rows]
        found = table.doubtable(table.quantity)
        _drop_wild(table, found, is_wild, "the other tests")
        if not found.has_scale:
            outlying.refuse_magnitude(logs[~is_wild], table.symbol, table.sheet.source)


def _each_layer(table: Table) -> list[Mask]:
    """The rows of each layer, which may well differ from all others; none with one layer."""
    has_layers = len(table.request.origin.layer_names) > 1
    return [table["layers"] == own for own in np.unique(table["layers"]) if has_layers]


def _usual_in_layer(heads: Floats, usual: Range) -> Range:
    """Three wells vouch for each other. Fewer do so only within a bed's step of the others."""
    low, high = outlying.bulk(heads)
    return (
        (low, high)
        if len(heads) >= 3
        else (max(low, usual[0] - _ACROSS_BED), min(high, usual[1] + _ACROSS_BED))
    )


def _drop_wild(table: Table, found: Values, is_wild: Mask, others: str) -> None:
    """A few wild observations are slips. Many are a second datum or unit, which may be right."""
    is_wild = outlying.unconfirmed(found, is_wild)
    table.drop(
        is_wild,
        f"far from {others}",
        outlying.wild_remedy(found, is_wild),
        most=max(outlying.RARE, 1.5 / len(table)),
        detail=lambda row: f"{found.written[row]:.7g}",
    )


def check_levels(site: Site, origin: Origin) -> None:
    """Hold the levels of each boundary, bed and table of fixed heads against all the others."""
    found = {key: values for key, find in origin.levels.items() if len((values := find()).values)}
    ranges = {key: outlying.bulk(np.unique(one.values)) for key, one in found.items()}
    wells = outlying.bulk(np.unique(site.heads.values)) if len(site.heads) else ()
    least = _ACROSS_BED if len(site.layers) > 1 else LEAST_GAP
    for key, own in found.items():
        if not own.source:  # A number in the case was written on purpose.
            continue
        given = [level for other in found if other != key for level in ranges[other]]
        others = np.array([min(levels), max(levels)] if (levels := [*given, *wells]) else [])
        is_mark = outlying.is_placeholder(own.written) & own.may_be_marks
        is_wild, (low, high) = outlying.find_strays(own.values, is_mark, others, least)
        outlying.refuse_wild(own, is_wild, f"the other levels ({low:.6g} to {high:.6g})")
        if given and not own.has_scale:
            _refuse_levels(own, ranges[key], others, site, least)


def _given_heads(site: Site) -> Floats:
    """The lowest and highest level of the boundaries, fixed heads and beds, if there is any."""
    boundary = site.boundary
    known = [boundary.head[part.rows] for part in boundary.stretches if not part.is_unmeasured]
    levels = np.concatenate([*known, site.fixed_heads.values, site.head_dependent.values])
    levels = levels[np.isfinite(levels)]
    return np.array([levels.min(), levels.max()]) if len(levels) else levels


def _lies_apart(table: Table, bulk: Range, given: Floats, site: Site) -> bool:
    """Heads stay between the given ones, except where a source lifts them or a sink lowers them."""
    is_above = bulk[0] > given[1]
    gap = bulk[0] - given[1] if is_above else given[0] - bulk[1]
    boundary = site.boundary
    is_open = len(boundary.unknown_sd) or any(s.is_unmeasured for s in boundary.stretches)
    sources = np.concatenate([np.ravel(site.recharge), boundary.inflow, -site.pumping.values])
    if site.mesh.stack is None:  # The cells of a stack's bores are not there yet.
        sources = site.supply
    is_fed = site.lacks_recharge or (sources > 0).any()  # Unstated recharge may be estimated.
    if is_open or (is_fed if is_above else (sources < 0).any()):
        is_far = gap > max(2 * np.ptp(bulk), 2 * np.ptp(given), LEAST_GAP)
        return bool(is_far and not _is_mound_or_cone(table, bulk, given, gap, site))
    return bool(gap > max(np.ptp(given) / 2, np.clip(np.ptp(bulk), LEAST_GAP / 2, LEAST_GAP)))


def _is_mound_or_cone(table: Table, bulk: Range, given: Floats, gap: float, site: Site) -> bool:
    """Whether the wells are plainly of heads, and so far from the given ones as to explain it."""
    is_plain = "depth" not in table and says(table.header("head"), f"{ELEVATED}|heads?")
    if not is_plain or any(given[0] <= np.mean(bulk) * one <= given[1] for one, _ in _UNITS):
        return False
    from scipy.spatial import KDTree  # It is slow to import.

    edges = site.mesh.midpoints_of(site.boundary.edges[site.boundary.has_head])
    places = np.vstack([edges, site.fixed_heads.xy, site.head_dependent.xy])
    step = _ACROSS_BED * (len(site.layers) > 1)
    return bool(gap < step + _STEEPEST * KDTree(places).query(table.xy)[0].min())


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
    """Naming the column confirms them as heads. If another unit would fit, give a scale too."""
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


def _refuse_levels(own: Values, usual: Range, others: Floats, site: Site, least: float) -> None:
    """A river may lie far above a shore.

    So it is refused only if wells object, or if the slope is steep and another unit explains it.
    """
    gap = max(usual[0] - others[1], others[0] - usual[1])
    if gap <= max(WIDE_GAP * np.ptp(others), WIDE_GAP * np.ptp(usual), least):
        return
    scale = np.abs(own.values).sum() / np.abs(own.written).sum() if own.written.any() else 1.0
    advice = _unit_advice(usual, others, own, scale, slack=np.abs(others).max() / 10)
    if len(site.heads) or (advice and gap > _REGIONAL_SLOPE * site.mesh.extent):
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
