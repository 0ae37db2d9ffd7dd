"""Forecasts of a ``[history]``, with the storativity, recharge and datums of an estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Mask
from hanford_pickle.inputs.case import Case
from hanford_pickle.inverse.estimate import draw_normals
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.history_fit import DRAWS, simulate_history
from hanford_pickle.model.unknowns.recharge_series import CORRECTIONS, recharge_sds
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.calendar import Calendar
from hanford_pickle.site.transient.history import History
from hanford_pickle.workflow.forecast.forecast import Forecast
from hanford_pickle.workflow.forecast.in_time import NUDGE, same_wells, towards
from hanford_pickle.workflow.sharing import with_site
from hanford_pickle.workflow.solution.hydrographs import (
    RECHARGE,
    Hydrographs,
    split_outlets,
    stated_level,
    stated_log_storativity,
    to_simulate,
    with_outlets,
)
from hanford_pickle.workflow.solution.solution import Solution

Aquifer = tuple[Floats, Floats, Floats]  # ln T, ln S and the steady head.
_KEPT = ("is_estimated", "datum_sd")  # A forecast from a forecast needs these.
_SAME_RATE = 1e-4  # Of the largest rate, which allows for a table that was saved with fewer digits.


def with_earlier_steady_state(case: Case, earlier: ResultData) -> Case:
    """A case with no recharge of its own begins in the mean of the estimate's series."""
    site, steady = case.site, earlier.summary.get("hydrographs", {}).get("steady_recharge")
    if not steady or "recharge" in case.stated or "recharge" in earlier.summary["stated"]:
        return case
    if (history := site.history) and history.recharge:
        history = replace(history, recharge=replace(history.recharge, steady=steady))
    return with_site(case, replace(site, recharge=steady, lacks_recharge=False, history=history))


def forecast_hydrographs(
    case: Case, solution: Solution, earlier: ResultData, forecast: Forecast, progress: Progress
) -> Hydrographs:
    """Collective. The storativity of pumping tests serves only for want of any other."""
    site, summary = solution.site, earlier.summary
    assert site.history is not None
    plan, known = to_simulate(case, site.history), summary.get("hydrographs", {})
    key = "history_storativity" if "history_storativity" in earlier.fields else "storativity"
    is_tested = (summary.get(key) or {}).get("log_sd") and plan.storativity is None
    if is_carried := bool(known.get("is_estimated") or is_tested):
        storativity, level = np.log(earlier.fields[key]), summary[key]
    else:
        level = stated_level(site, storativity := stated_log_storativity(case, site))

    # A well's datum makes up for whatever its steady level is off, so only its changes are unsure.
    same = same_wells(plan.wells, _rows_of(known, "head"))
    fitted = np.intersect1d(plan.record.reader, np.flatnonzero(same.any(axis=1)))
    anchored, is_steady = plan.with_rows(fitted, np.array([plan.start]))
    whole, times = with_outlets(site, anchored)
    recharge = _CarriedRecharge(replace(site, history=plan), whole, earlier)

    def simulate(site: Site, history: History, aquifer: Aquifer, is_linear: bool) -> list[Floats]:
        """The plan's rows, the maps, the outlets' changes, and each reader's steady level."""
        site, steady = replace(site, history=history), np.zeros(len(plan.readers))
        values, maps = simulate_history(solution.solver, site, *aquifer, is_linear)
        values, flows = split_outlets(values, anchored, times)
        steady[fitted] = values[is_steady]
        return [values[~is_steady], maps, flows, steady[plan.record.reader]]

    aquifer = solution.found.log_transmissivity, storativity, solution.head
    found = simulate(site, recharge.history(), aquifer, is_linear=False)
    drawn = earlier.realisations or {}
    count = min(len(drawn.get(FIELD, ())), DRAWS)
    squares = [np.full(one.shape, 0.0 if count else np.nan) for one in found[:3]]
    linear = simulate(site, recharge.history(), aquifer, is_linear=True) if count else found
    for draw in range(count):
        near = towards(site, forecast.carried.site(draw))
        field = earlier.log_transmissivity
        field, head = forecast.flow(
            near, field + NUDGE * (drawn[FIELD][draw] - field), earlier.head
        )
        own = drawn[f"log_{key}"][draw] if is_carried and f"log_{key}" in drawn else storativity
        nudged = field, storativity + NUDGE * (own - storativity), head
        theirs = simulate(near, recharge.history(draw, case.settings.seed), nudged, is_linear=True)
        values, maps, flows, steady = (a - b for a, b in zip(theirs, linear, strict=True))
        for total, change in zip(squares, (values - steady, maps, flows), strict=True):
            total += (change / NUDGE) ** 2 / count
        progress.advance(draw + 1, count)

    datum, scatter, error = _errors(plan, same, known)
    if count and "drawdown_sd" in solution.fields:  # The plan may have another steady state.
        steady_sd = solution.fields["drawdown_sd"][plan.wells.cells[fitted]]
        error[fitted] = np.hypot(error[fitted], steady_sd)
    return Hydrographs(
        plan,
        storativity,
        found[0] + datum[plan.record.reader] - _later_jumps(plan, known),
        found[1],
        np.sqrt(squares[0] + error[plan.record.reader] ** 2),
        datum,
        scatter,
        level,
        recharge.rows,
        parameters=summary.get("parameters", {}) if is_carried else {},
        overview=recharge.overview | {k: known[k] for k in _KEPT if k in known},
        fields={f"head_at_{n}_sd": one for n, one in enumerate(np.sqrt(squares[1]), 1) if count},
        inflows=(times, found[2], np.sqrt(squares[2])),
    )


def _lead(history: History, known: dict[str, Any]) -> float:
    """What brings the estimate's times to the plan's clock; NaN if only one of them has dates."""
    calendar = known.get("calendar") and Calendar(**known["calendar"])
    if calendar and history.calendar:
        return float(history.calendar.times(calendar.first_day))
    return np.nan if calendar or history.calendar else 0.0


def _later_jumps(history: History, known: dict[str, Any]) -> Floats:
    """By how much each reading's well has jumped since. Its datum is that after all jumps."""
    record, jumps = history.record, np.zeros(len(history.record))
    for fault in (fault for fault in known.get("faults", []) if fault["kind"] == "jump"):
        is_own = np.isin(
            record.reader, np.flatnonzero(np.equal(history.wells.names, fault["name"]))
        )
        is_earlier = record.time < fault["time"] + _lead(history, known)
        jumps += fault["size"] * (is_own & is_earlier & np.isfinite(record.value))
    return jumps


def _rows_of(known: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    return [row for row in known.get("series", []) if row["kind"] == kind and "scatter" in row]


def _errors(history: History, same: Floats, known: dict[str, Any]) -> tuple[Floats, Floats, Floats]:
    """For each reader: its datum, the scatter that was fitted, and the sd of a reading's error."""
    wells, gauges = (
        _rows_of(known, "head"),
        {r["name"]: r["scatter"] for r in _rows_of(known, "flow")},
    )
    datum, scatter = (np.array([row[key] for row in wells]) for key in ("datum", "scatter"))
    usual = np.hypot(np.median(scatter), known["datum_sd"]) if wells else 0.0
    of_gauges = [gauges.get(name, np.nan) for name in history.gauges]
    scatter = np.append(np.where(same.any(axis=1), same @ scatter, np.nan), of_gauges)
    otherwise = usual * (np.arange(len(scatter)) < len(same))
    datum = np.pad(same @ datum, (0, len(history.gauges)))
    return datum, scatter, np.where(np.isnan(scatter), otherwise, scatter)


class _CarriedRecharge:
    """A period keeps its estimated correction if the plan gives it the rate that it had then.

    Any other period has the error that an estimate would begin with.

    Attributes:
        rows: Those of ``history.csv``.
        overview: What the summary keeps, for a forecast from this one.
    """

    def __init__(self, site: Site, simulated: History, earlier: ResultData) -> None:
        """``simulated`` is the site's history with further rows, and gets the corrections."""
        assert site.history is not None
        self._history, history = simulated, site.history
        self._drawn = (earlier.realisations or {}).get(CORRECTIONS)
        edges, corrections, sds, is_kept = _earlier_periods(history, earlier)
        self._edges = np.append(
            edges, history.periods[history.periods > edges.max(initial=-np.inf)]
        )
        later = max(len(self._edges) - 1, 0) - len(is_kept)
        self._is_kept, middles = (
            np.pad(is_kept, (0, later)),
            (self._edges[1:] + self._edges[:-1]) / 2,
        )
        self._own = np.pad(corrections, (0, later)) * self._is_kept
        self._sds = np.pad(recharge_sds(site), 1)[np.searchsorted(history.periods, middles)]
        self.rows: Columns = {}
        self.overview: dict[str, Any] = {}
        if (recharge := history.recharge) and len(self._own):
            steady = site.mean_recharge
            factor = steady / recharge.steady if recharge.steady else 1.0
            changes = recharge.means(self._edges, recharge.changes) + self._own
            self.rows = {
                "time": self._edges[:-1],
                "observed": recharge.given(self._edges),
                "simulated": steady + factor * changes,
                "sd": np.where(self._is_kept, np.pad(sds, (0, later)), factor * self._sds),
            }
            self.overview = {"periods": self._edges.tolist(), "corrections": self._own.tolist()}

    def history(self, draw: int | None = None, seed: int = 0) -> History:
        """With the estimated corrections, or a nudge nearer to those of a realisation."""
        departures = np.zeros(len(self._own))
        if draw is not None:
            normals = draw_normals(seed, range(draw, draw + 1), len(self._own), stream=5)
            departures = self._sds * normals[:, 0]
        if draw is not None and self._drawn is not None:
            kept = np.flatnonzero(self._is_kept)
            departures[kept] = self._drawn[draw][kept] - self._own[kept]
        return self._history.corrected(self._edges, self._own + NUDGE * departures)


def _earlier_periods(history: History, earlier: ResultData) -> tuple[Floats, Floats, Floats, Mask]:
    """Their edges on the plan's clock, their corrections and sds, and which of them hold for it."""
    known, none = earlier.summary.get("hydrographs", {}), np.empty(0)
    if history.recharge and "periods" in known and np.isfinite(lead := _lead(history, known)):
        edges = np.array(known["periods"]) + lead
        rows = {
            k: column[earlier.history["kind"] == RECHARGE] for k, column in earlier.history.items()
        }
        slack = _SAME_RATE * np.abs(rows["simulated"]).max()
        is_kept = np.isclose(
            history.recharge.given(edges), rows["observed"], 0, slack, equal_nan=True
        )
        if is_kept.any():
            return edges, np.array(known["corrections"]), rows["sd"], is_kept
    return none, none, none, none > 0
