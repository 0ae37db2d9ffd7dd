"""Forecasts of drawdown in time, from an estimate of T and storativity."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.unknowns.storativity import LOSSES, STORATIVITY
from hanford_pickle.progress import Progress
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Wells
from hanford_pickle.workflow.forecast.carrying import Carried
from hanford_pickle.workflow.solution.drawdowns import (
    Drawdowns,
    readings_to_simulate,
    stated_storativity,
)
from hanford_pickle.workflow.solution.solution import Solution

# The realisations fit the tests only to first order, so their spread is carried to first order
# too: by going this part of the way to each.
NUDGE = 0.01
SAME_WELL = 1e-3  # Of the width of the well field, which allows for rounded coordinates.


def forecast_drawdowns(
    case: Case, solution: Solution, earlier: ResultData, carried: Carried, progress: Progress
) -> Drawdowns:
    """Collective. The case's storativity serves only where the result did not estimate one."""
    site, readings = solution.site, readings_to_simulate(case)
    assert site.transient is not None
    level = earlier.summary.get("storativity") or {}
    if level.get("log_sd") is None and (site.transient.storativity or not level):
        level = {"value": stated_storativity(case), "log_sd": None}
        storativity = np.full(len(site.mesh), level["value"])
    else:
        storativity = earlier.fields["storativity"]
    medium = Medium(site, solution.found.log_transmissivity, np.log(storativity), solution.head)
    known = earlier.summary.get("transient", {}).get("wells", [])
    same = _same_wells(site.transient.wells, known)
    losses = same @ [well[name] for name in ("loss", "square_loss") for well in known]

    solver, times = solution.solver, site.transient.times
    simulation = Simulation(solver, site, readings, times)
    drawdowns, maps = simulation.simulate(medium)
    found = Drawdowns(medium, readings, drawdowns, maps, losses, level, np.nan * drawdowns)
    if not (drawn := earlier.realisations):
        return found
    by_loss, count = site.transient.loss_rows(readings), len(drawn[FIELD])
    squares, map_squares = np.zeros_like(drawdowns), np.zeros_like(maps)
    for draw in range(count):
        field = medium.log_transmissivity + NUDGE * (
            drawn[FIELD][draw] - earlier.log_transmissivity
        )
        storage = medium.log_storativity
        if STORATIVITY in drawn:
            storage = storage + NUDGE * (drawn[STORATIVITY][draw] - storage)
        nudged = Medium(_towards(site, carried.site(draw)), field, storage, medium.head)
        at_wells, mapped = simulation.simulate(nudged)
        of_losses = by_loss @ (same @ drawn[LOSSES][draw] - losses) if LOSSES in drawn else 0.0
        squares += ((at_wells - drawdowns) / NUDGE + of_losses) ** 2
        map_squares += ((mapped - maps) / NUDGE) ** 2
        progress.advance(draw + 1, count)
    return replace(found, sd=np.sqrt(squares / count), map_sd=np.sqrt(map_squares / count))


def _same_wells(wells: Wells, known: list[dict]) -> Floats:
    """From the losses of the estimate's wells to those at the same place.

    The wells of a nest share a place, and are told apart by their names.
    """
    same = np.zeros((len(wells), len(known)))
    names, places = [well["name"] for well in known], [[well["x"], well["y"]] for well in known]
    for own, name in enumerate(wells.names if known else ()):
        is_there = np.hypot(*(wells.xy[own] - places).T) <= SAME_WELL * np.ptp(places, axis=0).max()
        is_named = np.equal(names, name) if name in names else ~np.isin(names, wells.names)
        if (is_same := is_there & is_named).sum() == 1:
            same[own] = is_same
    return np.kron(np.eye(2), same)


def _towards(site: Site, drawn: Site) -> Site:
    """The site with its conductances a nudge nearer to those of a realisation."""
    parts = {}
    for name in ("leakage", "drains", "barriers"):
        rows, theirs = getattr(site, name), getattr(drawn, name).conductance
        ratios = np.divide(theirs, rows.conductance, np.ones(len(theirs)), where=theirs > 0)
        parts[name] = replace(rows, conductance=rows.conductance * ratios**NUDGE)
    return replace(site, **parts)
