"""Holding back hydrographs, as whole wells or from some time on, and what predicts them simply."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.history.clock import as_times
from hanford_pickle.inputs.tables.conversion import size_of
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import FittedHistory, History, Record
from hanford_pickle.workflow.estimate.fitted_history import datums
from hanford_pickle.workflow.solution.hydrographs import reading_columns
from hanford_pickle.workflow.solution.tables import layer_column

FEWEST_READINGS = 3  # Fewer show no changes of level.
COVERED = 0.7  # A neighbour must have been read near this share of a well's times.
LONGEST_GAPS = 50  # A reading is near a time within this part of the record, or a usual gap.
SEASONS = 12


def time_to_hold_from(case: Case, after: Any, folds: int | None, method: str) -> float:
    """``after`` as a time of the history, which must have readings on both sides of it."""
    history, place = case.site.history, f"--after {after}"
    if history is None or not history.is_read:
        cause = f"{case.source} has no [history] with readings"
        raise InputError(place, cause, "Leave it out, to hold back whole wells")
    if folds is not None or method == "kriging":
        cause = "it takes one estimate, and no folds" if folds else "kriging knows no time"
        raise InputError(place, cause, "Leave out --folds" if folds else "Use --method bayes")
    (time,), record = as_times(after, history.calendar, place), history.record
    record = record.take(np.isfinite(record.value))
    if not len(
        np.intersect1d(record.reader[record.time <= time], record.reader[record.time > time])
    ):
        first, last = (history.label(float(f(record.time))) for f in (np.min, np.max))
        cause = f"no well is read both before and after it; the readings run from {first} to {last}"
        raise InputError(place, cause, "Give a time between those")
    return float(time)


def without_levels(site: Site, is_cell_held: Mask, after: float | None) -> tuple[Site, Mask]:
    """The site without the hydrographs in these cells or after that time, and which rows go."""
    if (history := site.history) is None:
        return site, np.empty(0, dtype=bool)
    record = history.record
    is_held = np.pad(is_cell_held[history.wells.cells], (0, len(history.gauges)))[record.reader]
    is_held = (is_held if after is None else record.time > after) & np.isfinite(record.value)
    return replace(site, history=history.without(is_held)), is_held


def predict_later(site: Site, fitted: FittedHistory, after: float, unit: str | None) -> Columns:
    """The later readings of all that were read earlier too, beside their mean for the season."""
    assert site.history is not None
    history, record = site.history, site.history.record
    is_known = np.isfinite(record.value) & (record.time <= after)
    rows = np.isfinite(record.value) & ~is_known & np.isin(record.reader, record.reader[is_known])
    year = size_of("year") / size_of(unit) if unit else np.inf
    seasons = SEASONS * record.reader + (SEASONS * (record.time / year % 1)).astype(int)
    baseline = _means(seasons, record.value, is_known)
    baseline = np.where(np.isnan(baseline), _means(record.reader, record.value, is_known), baseline)
    predicted = fitted.simulated + datums(history.without(~is_known).record, fitted)
    kinds = np.where(record.reader < len(history.wells), "level", "flow")[rows]
    return _table(site, rows, kinds, 1, record.value, predicted, fitted, baseline)


def predict_changes(site: Site, fitted: FittedHistory, is_held: Mask, fold: int) -> Columns:
    """The levels of whole wells about their own means, beside those of the nearest other well."""
    assert site.history is not None
    history, record = site.history, site.history.record
    is_read = np.isfinite(record.value)
    counts = np.bincount(record.reader, is_read, len(history.readers))
    is_long = is_read & (counts >= FEWEST_READINGS)[record.reader]
    rows, others = is_held & is_long, record.take(is_long & ~is_held)
    others = others.take(others.reader < len(history.wells))
    nearest: Floats = np.zeros(len(record))
    layers = layer_column(site, history.wells.cells).get("layer", np.zeros(len(history.wells)))
    for well in np.unique(record.reader[rows]):
        own = rows & (record.reader == well)
        nearest[own] = _nearest_levels(history, layers, well, record.time[own], others)
    observed, predicted, baseline = (
        one - _means(record.reader, one, rows) for one in (record.value, fitted.simulated, nearest)
    )
    kinds = np.full(rows.sum(), "change")
    return _table(site, rows, kinds, fold, observed, predicted, fitted, baseline)


def usual_misses(record: Record, fitted: FittedHistory, is_held: Mask) -> tuple[Floats, Floats]:
    """The mean miss of each well that is held back, and its sd."""
    first = np.flatnonzero(is_held)[np.unique(record.reader[is_held], return_index=True)[1]]
    variances = np.maximum(fitted.sd**2 - fitted.change_sd**2, 0) + fitted.datum_sd**2
    misses = _means(record.reader, record.value - fitted.simulated, is_held)
    return misses[first], np.sqrt(_means(record.reader, variances, is_held)[first])


def _nearest_levels(
    history: History, layers: Ints, well: int, times: Floats, others: Record
) -> Floats:
    """Those of the nearest well that was read about then, in the same layer if there is one."""
    readers, starts, counts = np.unique(others.reader, return_index=True, return_counts=True)
    distances = np.hypot(*(history.wells.xy[readers] - history.wells.xy[well]).T)
    reach = max(np.median(np.diff(times)), np.ptp(times) / LONGEST_GAPS)
    best: tuple[float, Floats] = 0.0, np.zeros(len(times))
    for other in np.lexsort((distances, layers[readers] != layers[well])):
        own = others.take(slice(starts[other], starts[other] + counts[other]))
        is_near = np.diff(np.searchsorted(own.time, [times - reach, times + reach]), axis=0) > 0
        if is_near.mean() > best[0]:
            best = is_near.mean(), np.interp(times, own.time, own.value)
        if best[0] >= COVERED:
            break
    return best[1]


def _means(groups: Ints, values: Floats, is_counted: Mask) -> Floats:
    """For each row, the mean of the counted ones of its group; NaN if it has none."""
    sums, counts = (np.bincount(groups, np.where(is_counted, one, 0)) for one in (values, 1))
    return (sums / np.where(counts > 0, counts, np.nan))[groups]


def _table(
    site: Site,
    rows: Mask,
    kinds: np.ndarray,
    fold: int,
    observed: Floats,
    predicted: Floats,
    fitted: FittedHistory,
    baseline: Floats,
) -> Columns:
    assert site.history is not None
    columns = reading_columns(site.history, site.history.record.take(rows))
    return {
        "name": columns.pop("name"),
        "kind": kinds,
        "fold": np.full(len(kinds), fold),
        "observed": observed[rows],
        "predicted": predicted[rows],
        "sd": np.hypot(fitted.change_sd, fitted.scatter)[rows],
        "baseline": baseline[rows],
        "baseline_sd": np.full(len(kinds), np.nan),
    } | columns
