"""Forecasts of a ``[history]``, with the storativity, recharge and datums of an estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Mask
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.history.records import gauge_names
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
    mean_over_plan,
    stated_level,
    stated_log_storativity,
    to_simulate,
)
from hanford_pickle.workflow.solution.solution import Solution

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
) -> tuple[Hydrographs, dict[str, dict[str, float]]]:
    """Collective. Also the change of each named inflow, at the last time that is simulated."""
    site, field, head = solution.site, solution.found.log_transmissivity, solution.head
    assert site.history is not None
    plan, known = to_simulate(case, site.history), earlier.summary.get("hydrographs", {})
    key = "history_storativity" if "history_storativity" in earlier.fields else "storativity"
    # The storativity of pumping tests serves only for want of any other.
    is_tested = (earlier.summary.get(key) or {}).get("log_sd") and plan.storativity is None
    if is_carried := bool(known.get("is_estimated") or is_tested):
        storativity = np.log(earlier.fields[key])
    else:
        storativity = stated_log_storativity(case, site)

    # Every reader is also simulated in the steady state, and every named flow at the end too.
    last = np.append(plan.record.time, plan.times).max()
    whole = replace(plan, gauges=tuple(dict.fromkeys([*plan.gauges, *_outlets(site)])))
    readers = np.union1d(plan.record.reader, np.arange(len(plan.wells), len(whole.readers)))
    whole, is_added = whole.with_rows(readers, np.array([plan.start, last]))
    firsts, lasts = np.flatnonzero(is_added).reshape(-1, 2).T
    recharge = _CarriedRecharge(replace(site, history=whole), earlier)

    def simulate(site: Site, history: History, *aquifer: Floats) -> tuple[Floats, Floats]:
        return simulate_history(solution.solver, replace(site, history=history), *aquifer)

    values, maps = simulate(site, recharge.history(), field, storativity, head)
    same = same_wells(plan.wells, _rows_of(known, "head"))
    is_known = np.pad(same.any(axis=1), (0, len(whole.gauges)))
    anchors = np.where(is_known[readers], firsts, -1)[np.searchsorted(readers, whole.record.reader)]

    drawn = earlier.realisations or {}
    squares = [np.zeros(values.shape), np.zeros(maps.shape), np.zeros(len(readers))]
    for draw in range(count := min(len(drawn.get(FIELD, ())), DRAWS)):
        near = towards(site, forecast.carried.site(draw))
        departure = drawn[FIELD][draw] - earlier.log_transmissivity
        flow = forecast.flow(near, earlier.log_transmissivity + NUDGE * departure, earlier.head)
        own = drawn[f"log_{key}"][draw] if is_carried and f"log_{key}" in drawn else storativity
        nudged = storativity + NUDGE * (own - storativity)
        theirs = simulate(
            near, recharge.history(draw, case.settings.seed), flow[0], nudged, flow[1]
        )
        change = (theirs[0] - values) / NUDGE
        # Where a datum was fitted, it makes up for whatever the steady level is off.
        parts = change - np.append(change, 0.0)[anchors], (theirs[1] - maps) / NUDGE
        for total, part in zip(squares, (*parts, change[lasts] - change[firsts]), strict=True):
            total += part**2 / count
        progress.advance(draw + 1, count)

    datum, scatter, error = _errors(whole, same, known)
    steady_sd = solution.fields.get("drawdown_sd", np.zeros(len(head)))[plan.wells.cells]
    error = np.hypot(error, np.pad(steady_sd, (0, len(whole.gauges))) * is_known)
    sd = np.sqrt(squares[0] + error[whole.record.reader] ** 2) * (1 if count else np.nan)
    changes = {
        whole.readers[reader]: {"inflow": values[end] - values[start], "variance": variance}
        for reader, start, end, variance in zip(readers, firsts, lasts, squares[2], strict=True)
        if reader >= len(plan.wells)
    }
    level = earlier.summary[key] if is_carried else stated_level(site, storativity)
    found = Hydrographs(
        plan,
        storativity,
        (values + datum[whole.record.reader])[~is_added],
        maps,
        sd[~is_added],
        datum,
        scatter,
        level,
        recharge.rows,
        parameters=earlier.summary.get("parameters", {}) if is_carried else {},
        overview=recharge.overview
        | {k: known[k] for k in ("is_estimated", "datum_sd") if k in known},
        fields={f"head_at_{n}_sd": one for n, one in enumerate(np.sqrt(squares[1]), 1) if count},
    )
    return found, {name: own | {"time": float(last)} for name, own in changes.items()}


def add_changes_in_time(result: ResultData, changes: dict[str, dict[str, float]]) -> None:
    """Add to each steady change of an inflow that which the history has made by its end."""
    for name, row in result.summary["changes"].items():
        if own := changes.get(name):
            sd = (
                row["sd"] if row["sd"] is None else float(np.sqrt(row["sd"] ** 2 + own["variance"]))
            )
            row |= {"inflow": row["inflow"] + float(own["inflow"]), "sd": sd, "time": own["time"]}


def _outlets(site: Site) -> list[str]:
    """Collective. Seepage has other names on each part of a split mesh."""
    return [*dict.fromkeys(name for own in site.mesh.collect(gauge_names(site)) for name in own)]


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

    def __init__(self, site: Site, earlier: ResultData) -> None:
        assert site.history is not None
        self._history = history = site.history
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
            steady = mean_over_plan(site, site.cell_recharge)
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
    calendar = known.get("calendar") and Calendar(**known["calendar"])
    if history.recharge and "periods" in known and bool(calendar) == bool(history.calendar):
        edges = np.array(known["periods"])
        edges += history.calendar.times(calendar.first_day) if history.calendar else 0.0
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
