"""Many readings of one well, which share its datum and its place in the model, as one value."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.origin import counted, listing, point
from hanford_pickle.inputs.tables import Table
from hanford_pickle.site.model import Observations

LARGEST_NEST = 4


def merge_readings(tables: Sequence[Table], rows: Observations) -> Observations:
    """Average the rows that have one name and place. The mean keeps the sd of a single row."""
    given, dates = _texts(tables, "name"), _texts(tables, "date")
    numbers: dict[tuple[object, ...], int] = {}
    keys = zip(given, *rows.xy.T.tolist(), strict=True)
    wells = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)
    counts = np.bincount(wells)
    if len(numbers) == len(rows):
        return rows
    warn = partial(tables[0].request.origin.warn, sources_of(tables))
    if not any(given) and not any("date" in table for table in tables):  # They may be a nest.
        if counts.max() > LARGEST_NEST:
            warn(
                f"{counts.max():,} rows at {point(rows.xy[wells == counts.argmax()][0])} count as "
                "so many wells; if they are readings of one, add a column of names or of dates"
            )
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
    dates = dates[counts[wells] > 1]
    warn(
        f"{counts[counts > 1].sum():,} readings{_span(dates)} of {counted(len(repeated), 'well')} "
        f"are averaged to one value a well ({listing(repeated, 5)}). Flow is taken to be steady: "
        "keep only the readings of the time that you model" + _pointer(tables[0].request.key, dates)
    )
    return replace(first, values=values, sd=np.sqrt(np.maximum(variance, scatter)))


def _pointer(key: str, dates: Sequence[str]) -> str:
    """Heads of different months are worth more apart than averaged."""
    months = {found[0] if (found := re.match(r"\d{4}-\d\d", date)) else date for date in dates}
    if not key.startswith("heads") or len(months - {""}) < 2:
        return ""
    return ", or give each season a [[survey]], whose heads pick their rows with where"


def sources_of(tables: Sequence[Table]) -> str:
    """The place of a message about several tables."""
    return " and ".join(dict.fromkeys(table.sheet.source for table in tables))


def _texts(tables: Sequence[Table], name: str) -> Any:
    """A column of text through all the tables, empty in those that lack it."""
    columns = [table.columns.get(name, np.full(len(table), "", object)) for table in tables]
    return np.concatenate([np.empty(0, object), *columns])


def _span(dates: Sequence[str]) -> str:
    """The first and last date; only their years where day and month could be swapped."""
    for pattern in (r"\d{4}-\d\d(?:-\d\d)?", r"(?<!\d)(?:1[89]|20)\d\d"):
        found = [re.search(pattern, date) for date in dates if date]
        if found and all(found):
            ordered = sorted(match[0] for match in found if match)
            return f" from {ordered[0]} to {ordered[-1]}"
    written = [date for date in dates if date]
    return f" listed from {written[0]} to {written[-1]}" if written else ""
