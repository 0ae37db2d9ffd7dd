"""The levels and flows of a case's ``[history]``, and their place in a result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.history_fit import simulate_history
from hanford_pickle.model.unknowns.storativity import (
    history_storativity,
)
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.paths import named_outlets
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import Fault, History, Record
from hanford_pickle.workflow.solution import curves, tables
from hanford_pickle.workflow.solution.changes import add_changes_in_time
from hanford_pickle.workflow.solution.drawdowns import required_log_storativity
from hanford_pickle.workflow.solution.solution import Solution

RECHARGE = "recharge"
LATER_TIMES = 120  # So many points show the seasons of ten years beyond the last reading.
MOST_STRESSES = 20


@dataclass(frozen=True, eq=False)
class Hydrographs:
    """What was simulated of a ``[history]``.

    Attributes:
        simulated: For each row of the history's record, with its well's ``datum``.
        sd: That of a reading about ``simulated``.
        maps: The head at each of the history's ``times``.
        datum: For each reader, how far its last readings stand above the flow model.
        scatter: For each reader, the sd of its drift and its noise.
        recharge: The rows of ``history.csv`` for the recharge, without their name and kind.
        storativity: What the summary says of it.
        overview: What the summary's ``hydrographs`` says besides.
        fields: Any sds in every cell.
        inflows: The times, values and sds that `add_changes_in_time` takes.
    """

    history: History
    log_storativity: Floats
    simulated: Floats
    maps: Floats
    sd: Floats
    datum: Floats
    scatter: Floats
    storativity: dict[str, float | None]
    recharge: Columns = field(default_factory=dict)
    faults: Sequence[Fault] = ()
    parameters: dict[str, Any] = field(default_factory=dict)
    overview: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)
    inflows: tuple[Floats, Floats, Floats] | None = None


def stated_log_storativity(case: Case, site: Site) -> Floats:
    assert site.history is not None
    return required_log_storativity(case, site, "history", site.history.storativity)


def stated_level(site: Site, log_storativity: Floats) -> dict[str, float | None]:
    """Collective. What the summary says of a storativity that was not estimated."""
    mean = site.mesh.mean_over(log_storativity, site.mesh.is_highest)
    return {"value": float(np.exp(mean)), "log_sd": None}


def to_simulate(case: Case, history: History) -> History:
    """The history with each hydrograph carried on to the last of its ``times``."""
    record, times = history.record, history.times
    if not len(record) + len(times):
        raise InputError(
            f"{case.source}, key history.times",
            "there are no heads, flows or times, so nothing says when to simulate",
            "Give the times, as in times = [365, 3650]",
        )
    if not len(record) or not len(times := times[times > record.time.max()]):
        return history
    later = np.union1d(np.linspace(record.time.max(), times.max(), LATER_TIMES + 1)[1:], times)
    return history.with_rows(np.unique(record.reader), later)[0]


def with_outlets(site: Site, history: History) -> tuple[History, Floats]:
    """The history with last rows for the flow of each of the `named_outlets`, and their times.

    The first of those times is the start, at which the flows are still steady.
    """
    last = np.append(history.record.time, history.times).max()
    times = np.union1d(np.linspace(history.start, last, LATER_TIMES + 1), history.times)
    gauged = replace(history, gauges=(*history.gauges, *named_outlets(site)))
    return gauged.with_rows(np.arange(len(history.readers), len(gauged.readers)), times)[0], times


def split_outlets(values: Floats, history: History, times: Floats) -> tuple[Floats, Floats]:
    """The rows of the history itself, and the change of each outlet's flow at each time."""
    own, flows = np.split(values, [len(history.record)])
    flows = flows.reshape(-1, len(times))
    return own, (flows - flows[:, :1]).ravel()


def solve_hydrographs(case: Case, solution: Solution) -> Hydrographs:
    """For the solution's field and the case's own storativity. Collective."""
    site = solution.site
    assert site.history is not None
    history, storativity = to_simulate(case, site.history), stated_log_storativity(case, site)
    if history.recharge and np.isnan(history.recharge.rates).any():
        raise InputError(
            f"{case.source}, key history.recharge",
            "the levels depend on the recharge, and some of it is unknown",
            "Give a rate for every period; or estimate it, and use --estimate",
        )
    gauged, times = with_outlets(site, history)
    aquifer = solution.found.log_transmissivity, storativity, solution.head
    values, maps = simulate_history(solution.solver, replace(site, history=gauged), *aquifer)
    values, flows = split_outlets(values, history, times)
    unknown = np.full(len(history.readers), np.nan)
    errors, level = (np.nan * values, unknown, unknown), stated_level(site, storativity)
    return Hydrographs(
        history, storativity, values, maps, *errors, level, inflows=(times, flows, np.nan * flows)
    )


def add_hydrographs(result: ResultData, site: Site, found: Hydrographs) -> None:
    """Give a result its storativity, its maps of head, its table and their summary. Collective.

    Beside pumping tests, which have their own, the storativity is called ``history_storativity``.
    """
    history, record, summary = found.history, found.history.record, result.summary
    key = history_storativity(site).removeprefix("log_")
    maps = {f"head_at_{number}": head for number, head in enumerate(found.maps, 1)}
    fields = {key: np.exp(found.log_storativity)} | maps | found.fields
    order = [key, f"log_{key}_sd", *(name + end for name in maps for end in ("", "_sd"))]
    result.fields |= {name: fields[name] for name in order if name in fields}
    summary[key] = found.storativity
    if found.parameters and site.transient is None:
        summary["parameters"] = found.parameters
    for layer, row in enumerate(summary.get("layers", [])):
        row[key] = float(
            np.exp(site.mesh.mean_over(found.log_storativity, site.mesh.layer == layer))
        )

    if found.inflows and len(found.inflows[1]):
        add_changes_in_time(result, site, *found.inflows)

    kinds = np.array(["head", "flow"])[1 * (record.reader >= len(history.wells))]
    values = {"observed": record.value, "simulated": found.simulated, "sd": found.sd}
    named = reading_columns(history, record)
    parts = [{"name": named["name"], "kind": kinds, "time": record.time} | values | named]
    if rows := found.recharge:
        labels = dict.fromkeys(("name", "kind"), np.full(len(rows["time"]), RECHARGE))
        parts.append(labels | rows | _dates(history, rows["time"]))
    result.history = tables.stack(parts)

    misses = record.value - found.simulated
    misses[[fault.row for fault in found.faults if fault.kind == "spike"]] = np.nan
    summary["hydrographs"] = {
        "calendar": history.calendar and history.calendar._asdict(),
        "start": history.start,
        "times": history.times.tolist(),
        "head_rmse": tables.rms(misses[(kinds == "head") & np.isfinite(misses)]),
        "steady_recharge": history.recharge and history.recharge.steady,
        **found.overview,
        "series": _series_rows(site, found, misses),
        "faults": [
            {"name": named["name"][row], "kind": kind, "time": record.time[row], "size": size}
            for kind, row, size in found.faults
        ],
        "stresses": _stress_rows(history),
    }


def reading_columns(history: History, record: Record) -> Columns:
    """The name and the time of each reading, and its date if the tables have dates."""
    names = np.array(history.readers, dtype=str)[record.reader]
    return {"name": names, "time": record.time} | _dates(history, record.time)


def _dates(history: History, times: Floats) -> Columns:
    return {"date": history.calendar.dates(times)} if history.calendar else {}


def _series_rows(site: Site, found: Hydrographs, misses: Floats) -> tables.Rows:
    history, rows = found.history, []
    wells, (readers, starts) = history.wells, np.unique(history.record.reader, return_index=True)
    highest, lowest = tables.shown_cells(site, wells.cells)
    layers = tables.layer_column(site, highest) | tables.layer_column(site, lowest, "lowest_layer")
    for reader, own in zip(readers.tolist(), np.split(misses, starts)[1:], strict=True):
        row: dict[str, Any] = {"name": history.readers[reader], "kind": "flow"}
        if reader < len(wells):
            row |= {"kind": "head"} | dict(zip("xy", wells.xy[reader].tolist(), strict=True))
            row |= {name: int(column[reader]) for name, column in layers.items()}
        row |= {"count": int(np.isfinite(own).sum()), "rmse": tables.rms(own[np.isfinite(own)])}
        errors = {"datum": found.datum[reader], "scatter": found.scatter[reader]}
        rows.append(row | {name: float(one) for name, one in errors.items() if np.isfinite(one)})
    return rows


def _stress_rows(history: History) -> tables.Rows:
    """Those that change most, since a page could not show hundreds."""
    names, rows = history.wells.names + history.stages, []
    largest = sorted(history.signals, key=lambda one: -np.abs(one.values).max())
    for kind, is_pump in (("pumping", True), ("stage", False)):
        own = [one for one in largest if (one.source < len(history.wells)) == is_pump]
        for signal in map(curves.thinned, own[:MOST_STRESSES]):
            values = {"times": signal.times.tolist(), "values": signal.values.tolist()}
            rows.append({"kind": kind, "name": names[signal.source]} | values)
    return rows
