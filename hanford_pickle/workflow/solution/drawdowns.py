"""The drawdowns of a case's ``[transient]``, and their place in a result."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.origin import listing
from hanford_pickle.model.observations.drawdowns import error_sd
from hanford_pickle.model.unknowns.storativity import LOSSES, STORATIVITY
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.transient.theis import TheisCurves
from hanford_pickle.site.transient.transient import Readings, Transient
from hanford_pickle.workflow.solution.curve_shapes import of_misfit, of_shapes
from hanford_pickle.workflow.solution.solution import Solution

DEEPEST = 0.25  # Of the saturated thickness. Beyond it, flow to a well is no longer level.


@dataclass(frozen=True, eq=False)
class Drawdowns:
    """What was simulated of a ``[transient]``.

    Attributes:
        in_aquifer: The drawdown at each reading, without a pumped well's own loss.
        maps: A row for each of the case's ``times``.
        losses: ``B`` of every well, and then ``C``.
        sd: Of each reading's error in an estimate, and of its simulated value in a forecast.
        log_storativity_sd: In every cell, from an estimate that has a posterior.
        map_sd: Like ``maps``, in a forecast.
    """

    medium: Medium
    readings: Readings
    in_aquifer: Floats
    maps: Floats
    losses: Floats
    storativity: dict[str, float | None]
    sd: Floats
    log_storativity_sd: Floats | None = None
    map_sd: Floats | None = None


def stated_storativity(case: Case) -> float:
    assert case.site.transient is not None
    if (storativity := case.site.transient.storativity) is None:
        raise InputError(
            f"{case.source}, key transient.storativity",
            "the drawdowns depend on the storativity, and none is given",
            "Give it, such as 1e-4 for a confined aquifer; or estimate it, and use --estimate",
        )
    return storativity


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
    wells, times = transient.wells, np.unique(transient.times)
    unread = np.setdiff1d(np.arange(len(transient.tests)), transient.readings.test)
    is_wanted = np.zeros((len(transient.tests), len(wells), len(times)), dtype=bool)
    is_wanted[unread] = True
    for signal in (signal for signal in transient.signals if signal.source < len(wells)):
        pump = np.full(len(wells), signal.source)  # Without a radius its own level is unknown.
        is_wanted[signal.test, wells.distances(np.arange(len(wells)), pump) == 0] = False
    test, well, time = np.nonzero(is_wanted)
    readings = transient.readings + Readings.unread(times[time], test, well)
    return readings.take(np.argsort(readings.test, kind="stable"))


def solve_drawdowns(case: Case, solution: Solution, teams: Teams) -> Drawdowns:
    """For the solution's field and the case's own storativity. Collective."""
    site, storativity, readings = (
        solution.site,
        stated_storativity(case),
        readings_to_simulate(case),
    )
    assert site.transient is not None
    uniform = np.full(len(site.mesh), np.log(storativity))
    medium = Medium(site, solution.found.log_transmissivity, uniform, solution.head)
    solver = solution.solver
    if teams.size != solver.teams.size:  # Other teams need factors of their own.
        solver = FlowSolver(teams, site)
    simulation = Simulation(solver, site, readings, site.transient.times)
    losses, stated = (
        np.zeros(2 * len(site.transient.wells)),
        {"value": storativity, "log_sd": None},
    )
    return Drawdowns(medium, readings, *simulation.simulate(medium), losses, stated, readings.sd)


def fitted_drawdowns(case: Case, solution: Solution, warnings: list[str]) -> Drawdowns | None:
    """For an estimate. One that fitted no drawdowns simulates them, if the case says how."""
    site, found, solver = solution.site, solution.found, solution.solver
    if (transient := site.transient) is None:
        return None
    if (fit := found.drawdown_fit) is None:
        is_asked = transient.storativity and len(transient.readings) + len(transient.times)
        return solve_drawdowns(case, solution, solver.teams) if is_asked else None
    log_storativity = np.log(transient.usual_storativity) + found.others[STORATIVITY]
    medium = Medium(site, found.log_transmissivity, log_storativity, solution.head)
    simulation = Simulation(solver, site, transient.means, transient.times)
    drawdowns, maps = simulation.simulate(medium)
    between = transient.between_wells(site.mesh)
    uniform = (
        np.full(len(between), between @ f) for f in (found.log_transmissivity, log_storativity)
    )
    plain = replace(medium, log_transmissivity=next(uniform), log_storativity=next(uniform))
    warnings += of_shapes(transient, simulation.simulate(plain)[0])
    warnings += of_misfit(transient, drawdowns)
    level: dict[str, float | None] = {
        "value": float(np.exp(between @ log_storativity)),
        "log_sd": fit.storativity_sd,
    }
    sd = error_sd(transient, transient.means, drawdowns, fit.errors)
    losses, spread = found.others[LOSSES], found.other_sds.get(STORATIVITY)
    return Drawdowns(medium, transient.means, drawdowns, maps, losses, level, sd, spread)


def add_drawdowns(result: ResultData, found: Drawdowns) -> None:
    """Give a result its storativity, its maps of drawdown, its table and their summary."""
    transient = found.medium.site.transient
    assert transient is not None
    result.fields["storativity"] = np.exp(found.medium.log_storativity)
    if found.log_storativity_sd is not None:
        result.fields["log_storativity_sd"] = found.log_storativity_sd
    if result.realisations and STORATIVITY in result.realisations:  # They were departures.
        result.realisations[STORATIVITY] += np.log(transient.usual_storativity)
    for number, drawdown in enumerate(found.maps):
        result.fields[f"drawdown_{number + 1}"] = drawdown
        if found.map_sd is not None:
            result.fields[f"drawdown_{number + 1}_sd"] = found.map_sd[number]
    result.transient = table = _table(transient, found)
    misses = (table["observed"] - table["simulated"])[~transient.is_pumped(found.readings)]
    misses = misses[np.isfinite(misses)]
    result.summary |= {
        "storativity": found.storativity,
        "theis": transient.theis and asdict(transient.theis),
        "drawdown_rmse": float(np.sqrt(np.mean(misses**2))) if len(misses) else None,
        "transient": _overview(transient, found),
    }
    result.summary["warnings"] += _of_thin_aquifer(transient, found)


def _table(transient: Transient, found: Drawdowns) -> Columns:
    readings, theis = found.readings, transient.theis
    table = {
        "test": np.array(transient.tests, dtype=str)[readings.test],
        "well": np.array(transient.wells.names, dtype=str)[readings.well],
        "time": readings.time,
        "observed": readings.drawdown,
        "simulated": found.in_aquifer + transient.loss_rows(readings) @ found.losses,
        "sd": found.sd,
    }
    if theis is not None:
        table["theis"] = TheisCurves(transient, readings)(theis.transmissivity, theis.storativity)
    return table


def _overview(transient: Transient, found: Drawdowns) -> dict[str, Any]:
    wells, medium = transient.wells, found.medium
    between = transient.between_wells(medium.site.mesh)
    return {
        "transmissivity": float(np.exp(between @ medium.log_transmissivity)),
        "times": transient.times.tolist(),
        "is_unbounded": transient.is_unbounded,
        "tests": [
            {
                "name": name,
                "start": float(transient.starts[test]),
                "pumped": [
                    wells.names[s.source]
                    for s in transient.signals
                    if s.test == test and s.source < len(wells)
                ],
            }
            for test, name in enumerate(transient.tests)
        ],
        "wells": [
            {"name": name, "x": x, "y": y, "loss": loss, "square_loss": square}
            for name, (x, y), (loss, square) in zip(
                wells.names, wells.xy.tolist(), found.losses.reshape(2, -1).T.tolist(), strict=True
            )
        ],
    }


def _of_thin_aquifer(transient: Transient, found: Drawdowns) -> list[str]:
    if (water_table := found.medium.water_table) is None:
        return []
    limits = np.maximum(water_table.cover, 0) + DEEPEST * water_table.thickness
    wells, readings = transient.wells, found.readings
    deepest = np.fmax(found.in_aquifer, readings.drawdown)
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
