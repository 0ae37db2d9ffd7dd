"""The drawdowns of a case's ``[transient]``, and their place in a result."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.stores import Bores, Store
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.model.observations.drawdowns import DRAWDOWN, SERIES, medium_at
from hanford_pickle.model.unknowns.storativity import STORATIVITY, log_storativity_as_stated
from hanford_pickle.model.whole_flow import WholeFlow
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.paths import named_outlets
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.theis import TheisCurves
from hanford_pickle.site.transient.transient import Readings, Transient
from hanford_pickle.site.transient.uniform_fits import UniformFit
from hanford_pickle.workflow.solution import curves
from hanford_pickle.workflow.solution.aquifer_values import (
    STORE_KEYS,
    aquifer_summary,
    between_by_layer,
    bore_rows,
)
from hanford_pickle.workflow.solution.changes import add_changes_in_time
from hanford_pickle.workflow.solution.misfits import contradictions_of, unevenness
from hanford_pickle.workflow.solution.solution import Solution
from hanford_pickle.workflow.solution.tables import layer_column, layer_range

DEEPEST = 0.25  # Of the saturated thickness. Beyond it, flow to a well is no longer level.


@dataclass(frozen=True, eq=False)
class Drawdowns:
    """What was simulated of a ``[transient]``.

    Attributes:
        table: The rows of ``transient.csv``.
        curves: The points of the curves in the summary.
        gauged: The readings of the fall of the inflow from all that has a name.
        simulated: For the table, then for the curves, and then for ``gauged``.
        maps: A row for each of the case's ``times``.
        sd: Like ``simulated``: of a reading's error in an estimate, and of the value in a forecast.
        summary: What the summary says of the aquifer.
        overview: What its ``transient`` says besides the tests and wells.
        wells: What it says of each well besides its place and its losses.
        fields: Any sds in every cell.
    """

    medium: Medium
    table: Readings
    curves: Readings
    gauged: Readings
    simulated: Floats
    maps: Floats
    sd: Floats
    summary: dict[str, Any] = field(default_factory=dict)
    overview: dict[str, Any] = field(default_factory=dict)
    wells: Sequence[dict[str, Any]] = ()
    fields: dict[str, Floats] = field(default_factory=dict)
    contradictions: Sequence[str] = ()


def simulate(solver: FlowSolver, medium: Medium, table: Readings) -> tuple[Drawdowns, Simulation]:
    """The table, the curves, the named flows and the maps. Collective."""
    site, transient = medium.site, medium.site.transient
    assert transient is not None
    transient = replace(transient, gauges=(*named_outlets(site),) if len(transient.times) else ())
    points, gauged = curves.curve_readings(transient), curves.gauge_readings(transient)
    readings = table + points + gauged
    simulation = Simulation(solver, replace(site, transient=transient), readings, transient.times)
    sd = np.append(table.sd, np.full(len(points) + len(gauged), np.nan))
    return Drawdowns(medium, table, points, gauged, *simulation.simulate(medium), sd), simulation


def stated_store(case: Case, estimated: Store | None = None) -> Store:
    """A resistance with no second storativity leads to a fixed level."""
    transient = case.site.transient
    assert transient is not None
    store = (estimated or Store()).stated_over(transient)
    if transient.second_storativity and not (transient.resistance or estimated):
        raise InputError(
            f"{case.source}, key transient.resistance",
            "the second store needs the resistance of the bed to it, and none is given",
            "Give it, such as 500 days for a clay; or estimate it, and use --estimate",
        )
    return store


def required_log_storativity(case: Case, site: Site, section: str, given: float | None) -> Floats:
    """Collective. ln S of every cell, as its layer or this section of the case states it."""
    logs = log_storativity_as_stated(site, given)
    if site.mesh.sum(1.0 * np.isnan(logs)):
        raise InputError(
            f"{case.source}, key {section}.storativity",
            "the changes of level depend on the storativity, and none is given",
            "Give it, such as 1e-4 for a confined aquifer or 0.1 under a water table; or estimate "
            "it, and use --estimate",
        )
    return logs


def stated_storativity(case: Case, site: Site) -> tuple[Floats, dict[str, float | None]]:
    """Collective. Its logarithm in every cell, and what the summary says of it."""
    assert site.transient is not None
    logs = required_log_storativity(case, site, "transient", site.transient.storativity)
    is_uniform = site.layer_storativity is None and len(site.layers) < 2
    total = site.transient.storativity if is_uniform else _between_wells(site, logs)
    return logs, {"value": total, "log_sd": None}


def _between_wells(site: Site, logarithms: Floats) -> float:
    return float(sum(np.exp(own @ logarithms) for own in between_by_layer(site).values()))


def readings_to_simulate(case: Case) -> Readings:
    """Those that were made; and in a test that has none, every well at the case's ``times``."""
    transient = case.site.transient
    assert transient is not None
    if not len(transient.readings) + len(transient.times):
        raise InputError(
            f"{case.source}, key transient.times",
            "there are no drawdowns and no times, so nothing says when to simulate",
            "Give the times, as in times = [1, 30, 365]",
        )
    times = np.unique(transient.times)
    unread = [curves.unread_at(transient, test, times) for test in curves.unread_tests(transient)]
    readings = reduce(add, unread, transient.readings)
    return readings.take(np.argsort(readings.test, kind="stable"))


def solve_drawdowns(case: Case, solution: Solution, teams: Teams) -> Drawdowns:
    """For the solution's field and the case's own storativity. Collective."""
    site, solver = solution.site, solution.solver
    log_storativity, level = stated_storativity(case, site)
    field = solution.found.log_transmissivity
    medium = Medium(site, field, log_storativity, solution.head, stated_store(case))
    if teams.size != solver.teams.size:  # Other teams need factors of their own.
        solver = FlowSolver(teams, site)
    found = simulate(solver, medium, readings_to_simulate(case))[0]
    return replace(found, summary={"storativity": level})


def fitted_drawdowns(
    case: Case, solution: Solution, fit: Estimate, uniform_fits: Sequence[UniformFit]
) -> Drawdowns | None:
    """For an estimate. One that fitted no drawdowns simulates them, if the case says how."""
    solution, fit = _on_whole_mesh(solution, fit)
    transient = solution.site.transient
    assert transient is not None
    if STORATIVITY not in fit.others:
        is_stated = transient.storativity or solution.site.layer_storativity is not None
        is_asked = is_stated and len(transient.readings) + len(transient.times)
        return solve_drawdowns(case, solution, solution.solver.teams) if is_asked else None
    medium, count = medium_at(solution.site, fit.point, solution.head), len(transient.means)
    found = simulate(solution.solver, medium, transient.means)[0]
    found.sd[:count] = np.sqrt(fit.left_out[DRAWDOWN].noise)
    at_means, on_curves, _ = np.split(found.simulated, [count, count + len(found.curves)])
    overview: dict[str, Any] = {"other_types": fit.rival_shares}
    if not np.ptp(fit.others[STORATIVITY]):
        share = fit.learned.get(SERIES.name, SERIES.hyperprior.usual)
        overview["unevenness"] = max(share, unevenness(transient, found.curves, on_curves))
    contradictions = [*contradictions_of(transient, at_means, found.curves, on_curves)]
    return replace(
        found,
        summary=aquifer_summary(fit, medium)
        | {"uniform_fits": [one.summary for one in uniform_fits]},
        overview=overview,
        wells=bore_rows(fit, medium),
        fields={f"{name}_sd": sd for name, sd in fit.other_sds.items() if name == STORATIVITY},
        contradictions=solution.solver.teams.comm.bcast(contradictions),
    )


def _on_whole_mesh(solution: Solution, fit: Estimate) -> tuple[Solution, Estimate]:
    """Collective. An estimate on two levels, as if it had been made on one. Its sds stay split."""
    if not isinstance(mesh := solution.site.mesh, MeshPart) or fit.aquifer is None:
        return solution, fit
    flow, sd_of = WholeFlow(solution.site, fit.aquifer.surveys[0]), fit.sd_of
    field, head = mesh.comm.bcast([*map(mesh.gather, (fit.log_transmissivity, solution.head))])
    in_cells, weights = flow.in_cells(fit.point_on(fit.aquifer)), flow.to_cells
    assert weights is not None
    fit = replace(
        fit,
        log_transmissivity=field,
        others={name: in_cells[name] for name in fit.others},
        sd_of=sd_of and (lambda by_cell: sd_of({k: v @ weights for k, v in by_cell.items()})),
    )
    return replace(solution, solver=flow.solver, site=flow.site, found=fit, head=head), fit


def add_drawdowns(result: ResultData, found: Drawdowns) -> None:
    """Give a result its storativity, its maps of drawdown, its table and their summary."""
    transient = found.medium.site.transient
    assert transient is not None
    maps = {f"drawdown_{number}": drawdown for number, drawdown in enumerate(found.maps, 1)}
    fields = {"storativity": np.exp(found.medium.log_storativity)} | maps
    if isinstance(result.mesh, MeshPart):
        fields = {name: result.mesh.scatter(whole) for name, whole in fields.items()}
    fields |= found.fields
    # Each sd follows its field.
    order = ["storativity", "log_storativity_sd", *(k + end for k in maps for end in ("", "_sd"))]
    result.fields |= {name: fields[name] for name in order if name in fields}
    readings, count = found.table + found.curves, len(found.table)
    (simulated, falls), (sd, sds) = (
        np.split(v, [len(readings)]) for v in (found.simulated, found.sd)
    )
    columns: Columns = {"observed": readings.drawdown, "simulated": simulated, "sd": sd}
    if len(falls):
        add_changes_in_time(result, found.medium.site, np.unique(found.gauged.time), -falls, sds)
    if theis := transient.theis:
        columns["theis"] = TheisCurves(transient, readings)(theis.transmissivity, theis.storativity)
    result.transient = {
        "test": np.array(transient.tests, dtype=str)[found.table.test],
        "well": np.array(transient.wells.names, dtype=str)[found.table.well],
        "time": found.table.time,
    } | {name: column[:count] for name, column in columns.items()}
    result.transient |= layer_column(found.medium.site, transient.wells.cells[found.table.well])
    shown = {name: column[count:] for name, column in columns.items()}
    shown["drawdown"] = shown.pop("simulated")
    misses = (shown["observed"] - shown["drawdown"])[np.isfinite(shown["observed"])]
    result.summary |= found.summary | {
        "aquifer_type": found.medium.store.kind,
        "theis": theis and asdict(theis),
        "drawdown_rmse": float(np.sqrt(np.mean(misses**2))) if len(misses) else None,
        "transient": _overview(transient, found)
        | {"curves": curves.curve_rows(transient, found.curves, shown)},
    }
    result.summary["warnings"] += _of_thin_aquifer(transient, found)


def _overview(transient: Transient, found: Drawdowns) -> dict[str, Any]:
    wells, medium = transient.wells, found.medium
    bores = medium.bores or Bores.stated(transient)
    store = zip(STORE_KEYS, (medium.store.resistance, medium.store.storativity), strict=True)
    numbers = np.column_stack([wells.xy, bores.loss, bores.square_loss]).tolist()
    layers = layer_range(medium.site, wells.cells).items()
    return {
        "transmissivity": _between_wells(medium.site, medium.log_transmissivity),
        **{key: value if value < np.inf else None for key, value in store},
        **found.overview,
        "times": transient.times.tolist(),
        "is_unbounded": transient.is_unbounded,
        "tests": [
            {
                "name": name,
                "start": float(transient.starts[test]),
                "pumped": [
                    wells.names[source]
                    for source in dict.fromkeys(
                        s.source for s in transient.signals if s.test == test
                    )
                    if source < len(wells)
                ],
                **curves.stress_rows(transient, test),
            }
            for test, name in enumerate(transient.tests)
        ],
        "wells": [
            {"name": name, "x": x, "y": y, "loss": loss, "square_loss": square}
            | {key: int(column[row]) for key, column in layers}
            | (found.wells[row] if found.wells else {})
            for row, (name, (x, y, loss, square)) in enumerate(
                zip(wells.names, numbers, strict=True)
            )
        ],
    }


def _of_thin_aquifer(transient: Transient, found: Drawdowns) -> list[str]:
    if (water_table := found.medium.water_table) is None:
        return []
    limits = np.maximum(water_table.cover, 0) + DEEPEST * water_table.thickness
    wells, readings = transient.wells, found.table
    deepest = np.fmax(found.simulated[: len(readings)], readings.drawdown)
    deep = np.unique(readings.well[deepest > limits[wells.cells[readings.well]]])
    places = [wells.names[well] for well in deep]
    if cells := int((found.maps > limits).any(axis=0).sum()):
        places.append(f"{cells:,} of the mapped cells")
    if not places:
        return []
    return [
        f"The drawdown passes a quarter of the saturated thickness in {listing(places)}. Jacob's "
        "correction is applied, but so far down it is rough, and the well may run dry."
    ]
