"""Values that can be read and solved for, but that this site makes hard to believe."""

from collections import Counter

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.levels import unit_advice
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inputs.places import row_names
from hanford_pickle.inputs.tables import Table, outlying
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.outlying import LEAST_GAP, Range
from hanford_pickle.inputs.tables.qualifiers import qualified
from hanford_pickle.inputs.tables.roles import DEPTH, ELEVATED, GROUND, STATIC_LEVEL
from hanford_pickle.site.model import Points, Site


def check_heads(table: Table, site: Site) -> None:
    """Hold each reading, before any are averaged, against the others and the given heads."""
    if not len(table):
        return
    heads, given = table["head"] * table.spec.scale, _given_heads(site)
    is_mark = outlying.is_placeholder(table.written("head"))
    ordinary = np.unique(heads if is_mark.all() else heads[~is_mark])
    if len(given):
        bulk = outlying.bulk(ordinary)
        _refuse_depths(table, bulk, given)
        if _lies_apart(bulk, given, site):
            advice = "Check that they are elevations and not depths, on one datum and in one unit"
            advice += unit_advice(bulk, given, table.doubtable("head"), table.spec.scale)
            table.warn(f"{_distance(table, bulk, given)}. {advice}")
            given = np.empty(0)
    low, high = usual = outlying.bulk(np.setdiff1d(ordinary, given), np.unique(given))
    others = f"the other heads{' and the given ones' * bool(len(given))} ({low:.6g} to {high:.6g})"
    column = "depth" if "depth" in table else "head"
    is_wild, named = outlying.beyond(heads, is_mark, usual), table.request.origin.wild_wells
    places = [tuple(xy) for xy in table.xy[is_wild].tolist()]
    is_wild[is_wild] = [place not in named for place in places]
    named.update(places)
    _warn_of_wild(table, column, "head", is_wild, others)


def check_tests(table: Table) -> None:
    if len(table):
        low, high = outlying.bulk(np.unique(logs := table.logarithms))
        is_wild = (logs < low) | (logs > high)
        _warn_of_wild(table, table.quantity, "test", is_wild, "the other tests")
        origin = table.request.origin
        outlying.doubt_magnitude(logs[~is_wild], table.symbol, table.sheet.source, origin)


def check_qualifiers(table: Table, noun: str) -> None:
    sheet = table.sheet
    for column, header in table.spare_headers.items():
        cells = [sheet.columns[column][row] for row in table.rows]
        if (is_marked := qualified(header, cells)).any():
            names = row_names(table, noun)
            found = [f"{names[row]} ({cells[row]!s:.30})" for row in np.flatnonzero(is_marked)]
            table.warn(
                f"{sheet.label(column)} qualifies {listing(found, 5)}, but every value is used as "
                "if it were measured. Remove the rows of dry wells and of mere bounds, or give "
                "them a large sd"
            )


def check_pumping(table: Table, wells: Points) -> None:
    names = table["name"] if "name" in table else [""] * len(wells)
    places = [(x, y) for x, y in wells.xy.tolist()]
    keys = [
        (name, cell) if name else place
        for name, cell, place in zip(names, wells.cells, places, strict=True)
    ]
    if len(set(keys)) == len(keys) and "date" in table and len(set(table["date"])) > 1:
        keys = [*places]  # With dates, rows at one place are one well's, whatever their names.
    called = dict(zip(keys[::-1], wells.names[::-1], strict=True))
    if repeats := [f"{called[key]} ({n} rows)" for key, n in Counter(keys).items() if n > 1]:
        table.warn(
            f"the rates of rows that list one well again are added up: {listing(repeats, 5)}. If "
            "they are of different times, keep one row a well, with its mean rate; if they pump "
            "together, give each a name of its own"
        )
    scale = table.spec.scale
    is_meant = scale < 0 or (scale == 1 and "scale" in table.spec.model_fields_set)
    if (wells.values < 0).any() and (wells.values <= 0).all() and not is_meant:
        table.warn(
            "all rates are negative, so every well injects water. If they pump, as that sign "
            f"means in MODFLOW, write {table.request.example('scale', f'{-scale:g}')}"
            + ("; scale = 1 confirms that they inject" if scale == 1 else "")
        )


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
    if is_open or (site.supply > 0 if is_above else site.supply < 0).any():
        return bool(gap > max(2 * np.ptp(bulk), 2 * np.ptp(given), LEAST_GAP))
    return bool(gap > max(np.ptp(given) / 2, np.clip(np.ptp(bulk), 1.0, LEAST_GAP)))


def _refuse_depths(table: Table, bulk: Range, given: Floats) -> None:
    """A level with no datum is a depth if it misses the given heads and more speaks for that."""
    header, scale = table.header("head"), table.spec.scale
    reach = np.ptp(given) / 2 + np.maximum(np.ptp(given), LEAST_GAP)

    def fit(levels: Floats) -> bool:
        return bool(np.mean(np.abs(levels * scale - given.mean()) < reach) > 0.5)

    is_stated = table.spec.value is not None or "depth" in table
    if is_stated or says(header, f"{ELEVATED}|heads?") or fit(table["head"]):
        return
    is_static = says(header, STATIC_LEVEL) and bulk[1] < given[0] / 2
    if is_static or any(fit(ground - table["head"]) for ground in _grounds(table)):
        raise InputError(
            table.sheet.source,
            f"{_distance(table, bulk, given)}, and the column looks like {DEPTH.what}",
            f"{DEPTH.remedy}; if it does hold heads, write "
            + table.request.example("value", table.label("head")),
        )


def _distance(table: Table, bulk: Range, given: Floats) -> str:
    return (
        f"the heads in {table.label('head')} ({bulk[0]:.6g} to {bulk[1]:.6g}: "
        f"{listing(row_names(table, 'head').tolist(), 3)}) lie far "
        f"{'below' if np.mean(bulk) < given[0] else 'above'} the given ones "
        f"({given[0]:.6g} to {given[1]:.6g})"
    )


def _grounds(table: Table) -> list[Floats]:
    """The spare columns that a depth might be measured from."""
    return [
        table.sheet.rough_numbers(column, table.spec.decimal)[table.rows]
        for column, header in table.spare_headers.items()
        if says(header, f"{GROUND}|{ELEVATED}|z")
    ]


def _warn_of_wild(table: Table, name: str, noun: str, is_wild: Mask, others: str) -> None:
    found = table.doubtable(name)._replace(name=row_names(table, noun).__getitem__)
    outlying.warn_of_wild(found, is_wild, others, table.request.origin)
