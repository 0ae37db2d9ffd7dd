"""Many readings of one well, which share its datum and its place in the model, as one value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.inputs.seasons import find_step
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.clock import likely_readings, numbered, read_stamps
from hanford_pickle.site.site import Observations

LARGEST_NEST = 4  # So many rows at one place, with no names or dates, may be as many wells.
_MONTH = 30


def merge_readings(tables: Sequence[Table], rows: Observations) -> Observations:
    """Average the rows that have one name and place. The mean keeps the sd of a single row."""
    if not len(rows):
        return rows
    given = np.concatenate([t.columns.get("name", np.full(len(t), "", object)) for t in tables])
    wells = numbered([*zip(given, *rows.xy.T.tolist(), strict=True)])[1]
    if not any(given) and not any("date" in table for table in tables):
        is_nest = np.bincount(wells)[wells] <= LARGEST_NEST
        wells = numbered(np.where(is_nest, -1 - np.arange(len(wells)), wells).tolist())[1]
    counts, dates = np.bincount(wells), _possible_dates(tables)
    are_heads = all("head" in table for table in tables)
    for days in dates if are_heads else ():
        _check_one_state(tables, rows, wells, days)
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
        text += ". Seasons are worth more as [[survey]]s, whose heads pick their rows with where"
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
    dated = np.flatnonzero(np.isfinite(days))
    if step := find_step(days[dated], wells[dated], rows.xy[dated], rows.values[dated]):
        one, others = (days[dated][side] for side in (step.is_in_campaign, ~step.is_in_campaign))
        request = next(table.request for table in tables if "date" in table)
        raise InputError(
            sources_of(tables),
            f"the {len(one):,} heads{_span(one)} lie {abs(step.height):.3g} "
            f"{'above' if step.height > 0 else 'below'} the {len(others):,}{_span(others)}, so "
            "these campaigns are not of one steady state",
            "Pick one with where, give each a [[survey]], or confirm that they are of one state "
            f"with {request.example('date', 'false')}",
        )


def _span(days: Floats) -> str:
    """The first and the last date, if there is any."""
    if not len(dates := days[np.isfinite(days)].astype("M8[D]")):
        return ""
    return f" of {dates[0]}" if not np.ptp(dates) else f" from {dates.min()} to {dates.max()}"
