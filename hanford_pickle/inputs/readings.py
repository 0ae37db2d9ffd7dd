"""Which rows of a table are measurements, and how many of one well become one value."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import likely_readings, numbered, read_stamps
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.tables.sheet import as_text
from hanford_pickle.site.site import Observations

LARGEST_NEST = 4  # So many rows at one place, with no names or dates, may be as many wells.
_MONTH = 30
QUALIFIER = Role("qualifier", "qualifier", "(?!)", required=False, is_text=True)

_MARK = (
    r"[<>≤≥]=?|(?<!not )(?<!never )\b(?:dry|flowing|overflowing|obstructed|blocked|plugged"
    r"|censored|lt|gt|no water|trocken|(?:below|above) (?:the )?(?:range|sensor|screen|pump|casing)"
    r"|(?:less|greater|more|deeper) than|at (?:least|most)|(?:upper|lower) (?:bound|limit))\b"
    r"(?! (?:season|year|period|weather|month|summer|creek))"
)
_CODES = (
    r"qual(?:ifiers?)?|censor\w*|(?:status|remark) (?:cd|code)|flags?"
    "|^(?:is |well )?(?:dry|flowing)(?: well)?$"
)
_REMARKS = "status|state|condition|remarks?|comments?|notes?"
_ALL_WELL = r"[-=0an]?|ok|good|valid|static|approved|measured|none|no|false|n/?a|nan"


def merge_readings(tables: Sequence[Table], rows: Observations) -> Observations:
    """Average the rows that have one name, place and layer. The mean keeps the sd of one row."""
    if not len(rows):
        return rows
    given = np.concatenate([t.columns.get("name", np.full(len(t), "", object)) for t in tables])
    layers = np.concatenate([table["layers"] for table in tables])
    wells = numbered([*zip(given, *rows.xy.T.tolist(), layers.tolist(), strict=True)])[1]
    if not any(given) and not any("date" in table for table in tables):
        is_nest = np.bincount(wells)[wells] <= LARGEST_NEST
        wells = numbered(np.where(is_nest, -1 - np.arange(len(wells)), wells).tolist())[1]
    counts, dates = np.bincount(wells), _possible_dates(tables)
    are_heads = all("head" in table for table in tables)
    for days, own in product(dates, np.unique(layers)) if are_heads else ():
        _check_one_state(tables, rows, wells, np.where(layers == own, days, np.nan))
    if len(counts) == len(rows):
        return rows

    def mean(values: Floats) -> Floats:
        return np.bincount(wells, values) / counts

    values = mean(rows.values)
    # Beside readings with an sd, one without is taken to be as poor as the poorest of them.
    stated = np.full(len(counts), np.nan)
    np.fmax.at(stated, wells, rows.sd)
    variance = mean(np.where(np.isnan(rows.sd), stated[wells], rows.sd) ** 2)
    scatter = mean((rows.values - values[wells]) ** 2) / np.maximum(counts - 1, 1)

    first = rows.take(np.unique(wells, return_index=True)[1])
    repeated = [name for name, count in zip(first.names, counts, strict=True) if count > 1]
    days = dates[0][counts[wells] > 1]
    text = (
        f"{len(days):,} readings{_span(days) * (len(dates) == 1)} of "
        f"{counted(len(repeated), 'well')} are averaged "
        f"to one value a well ({listing(repeated, 5)})"
    )
    if are_heads and np.fmax.reduce(days) - np.fmin.reduce(days) > _MONTH:
        text += ". Seasons of levels are worth more as the heads of a [history]"
    tables[0].request.origin.warn(sources_of(tables), text)
    return replace(first, values=values, sd=np.sqrt(np.maximum(variance, scatter)))


def sources_of(tables: Sequence[Table]) -> str:
    """The place of a message about several tables."""
    return " and ".join(dict.fromkeys(table.sheet.source for table in tables))


def _possible_dates(tables: Sequence[Table]) -> list[Floats]:
    """The day of each row, or NaN; twice, if day and month could be swapped."""
    each = [
        likely_readings(
            read_stamps(table["date"].tolist(), table.header("date"), table.spec.day_first).days
        )
        if "date" in table
        else [np.full(len(table), np.nan)]
        for table in tables
        if len(table)
    ]
    first, last = (np.concatenate([own[which] for own in each]) for which in (0, -1))
    return [first] if np.array_equal(first, last, equal_nan=True) else [first, last]


def _check_one_state(
    tables: Sequence[Table], rows: Observations, wells: Ints, days: Floats
) -> None:
    if not len(dated := np.flatnonzero(np.isfinite(days))):
        return
    from hanford_pickle.inputs.seasons import find_step  # Its parts of SciPy are slow to import.

    if step := find_step(days[dated], wells[dated], rows.xy[dated], rows.values[dated]):
        one, others = (days[dated][side] for side in (step.is_in_campaign, ~step.is_in_campaign))
        request = next(table.request for table in tables if "date" in table)
        raise InputError(
            sources_of(tables),
            f"the {len(one):,} heads{_span(one)} lie {abs(step.height):.3g} "
            f"{'above' if step.height > 0 else 'below'} the {len(others):,}{_span(others)}, so "
            "these campaigns are not of one steady state",
            "Pick one with where, give them as the heads of a [history], give each a [[survey]], "
            f"or confirm that they are of one state with {request.example('date', 'false')}",
        )


def _span(days: Floats) -> str:
    """The first and the last date, if there is any."""
    if not len(dates := days[np.isfinite(days)].astype("M8[D]")):
        return ""
    return f" of {dates[0]}" if not np.ptp(dates) else f" from {dates.min()} to {dates.max()}"


def leave_out_qualified(table: Table) -> None:
    """Drop the rows whose value is no measurement. If that is most of them, the case must say."""
    if table.spec.qualifier is False:
        return
    is_named = "qualifier" in table
    for column in [table.chosen["qualifier"]] if is_named else table.spare_headers:
        cells = np.asarray(table.sheet.columns[column], dtype=object)[table.rows].tolist()
        is_marked = _qualified("qualifier" if is_named else table.sheet.header(column), cells)
        if not is_marked.any():
            continue
        label = table.sheet.label(column)
        table.drop(
            is_marked,
            f"marked as not measured in {label}",
            f"To leave them out write {table.request.example('qualifier', label)}; "
            "qualifier = false uses them",
            most=1.0 if is_named else 0.5,
            detail=[f"{cell!s:.30}" for cell in cells].__getitem__,
        )


def _qualified(header: str, cells: list[object]) -> Mask:
    """The cells of a spare column which say that the value in their row is no measurement."""
    cells, which = numbered(cells)
    texts = [unicodedata.normalize("NFKC", as_text(cell)).casefold() for cell in cells]
    if says(header, _CODES):
        # The USGS gives a static level the status 1. Under other headers a 1 means yes.
        fine = _ALL_WELL if says(header, r"dry|flowing|censor\w*") else f"{_ALL_WELL}|1"
        return np.array([not re.fullmatch(fine, text) for text in texts], dtype=bool)[which]
    if says(header, "season|period|year|climate|weather"):
        return np.zeros(len(which), dtype=bool)
    # Elsewhere a mark must stand alone: Dry Creek is a place, and <0.05 a concentration.
    find = re.search if says(header, _REMARKS) else re.fullmatch
    return np.array([bool(find(_MARK, text)) for text in texts], dtype=bool)[which]
