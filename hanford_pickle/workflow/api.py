"""The calls that users make: estimate a site, or solve its flow for a given field."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.water_table import solve_water_table
from hanford_pickle.inputs.case import Case, read_log_conductivity, read_log_transmissivity
from hanford_pickle.inputs.layers import log_confined_thickness
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.mesh.mesh_part import from_root
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Site
from hanford_pickle.workflow.estimate.estimating import estimate_site
from hanford_pickle.workflow.estimate.fitted_history import fitted_hydrographs
from hanford_pickle.workflow.estimate.methods import refuse_unknown_heads, settle_settings
from hanford_pickle.workflow.estimate.model_file import trained_levels, write_model
from hanford_pickle.workflow.forecast.forecast import Forecast, match_estimate
from hanford_pickle.workflow.forecast.in_time import forecast_drawdowns
from hanford_pickle.workflow.forecast.levels import (
    forecast_hydrographs,
    with_earlier_steady_state,
)
from hanford_pickle.workflow.paths import add_paths
from hanford_pickle.workflow.resources import memory
from hanford_pickle.workflow.resources.collective import collective_call
from hanford_pickle.workflow.resources.levels import coarse_grid_for_heads
from hanford_pickle.workflow.result import Result
from hanford_pickle.workflow.sharing import on_every_rank, share_result, split_if_large, with_site
from hanford_pickle.workflow.solution.aquifer_values import in_plain_terms
from hanford_pickle.workflow.solution.cautions import describe_flux_error, of_unused_leakance
from hanford_pickle.workflow.solution.drawdowns import (
    add_drawdowns,
    fitted_drawdowns,
    solve_drawdowns,
)
from hanford_pickle.workflow.solution.hydrographs import (
    add_hydrographs,
    solve_hydrographs,
)
from hanford_pickle.workflow.solution.land import site_to_forecast, site_to_solve
from hanford_pickle.workflow.solution.layers import with_inflows_of_stages, with_whole_leakance
from hanford_pickle.workflow.solution.outcome import create_result
from hanford_pickle.workflow.solution.solution import Solution
from hanford_pickle.workflow.solution.surveys import add_surveys
from hanford_pickle.workflow.solution.unbounded import wide_enough
from hanford_pickle.workflow.solvers import checked_solver


def estimate(
    case: Case,
    method: str | None = None,
    *,
    observations: Sequence[Observations] = (),
    comm: MPI.Intracomm | None = None,
    reuse: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate ln T and head in every cell. Collective: every rank passes the same case.

    Args:
        case: The site and its settings.
        method: ``"pickle"``, ``"map"``, ``"bayes"`` or ``"kriging"``; by default the case's.
        observations: Any beside those of the case, such as `LinearObservations`.
        comm: The ranks that share the work; by default all.
        reuse: The folder of an earlier PICKLE result, whose trained expansions are to serve
            for this case's boundary values and heads.
        progress: Hears of each stage.

    Warns:
        UserWarning: The model contradicts its data, so the result is not to be used.

    Raises:
        InputError: The case lacks what the method needs, or the run cannot fit in memory.
    """
    comm, progress = comm or MPI.COMM_WORLD, progress or Progress()
    further = [*observations] if isinstance(observations, Iterable) else [observations]
    with collective_call(comm, case=case, method=method, reuse=reuse, observations=further):
        shared = estimate_shared(split_if_large(comm, case), method, comm, reuse, progress, further)
        result = on_every_rank(comm, shared, case)
    if not result.summary["trusted"]:
        warnings.warn(f"This result is not to be used. {' '.join(result.objections)}", stacklevel=2)
    return result


def estimate_shared(
    case: Case,
    method: str | None,
    comm: MPI.Intracomm,
    reuse: str | os.PathLike[str] | None,
    progress: Progress,
    further: Sequence[Observations] = (),
) -> Result:
    """`estimate`, for a case as `sharing` gives it. The result is split like its mesh."""
    notes = Notes(warnings=list(case.warnings))
    reused = None if reuse is None else on_root(comm, lambda: trained_levels(Path(reuse)))
    settings = settle_settings(case, method, notes, reused, further)
    memory.refuse_if_too_large(comm, case, settings)
    minimiser = Minimiser(comm, settings.solver.max_iterations, progress)
    run = estimate_site(case, case.site, settings, minimiser, notes, reuse, further=further)
    solution, drawdowns = run.solution, None
    if case.site.transient is not None:
        with progress.stage("drawdowns"):
            drawdowns = fitted_drawdowns(case, solution, run.found, run.uniform_fits)
    if drawdowns is not None:
        contradictions = [*solution.contradictions, *drawdowns.contradictions]
        solution = replace(solution, contradictions=contradictions)
        if run.realisations and case.site.has_drawdowns:
            in_plain_terms(run.realisations, run.found, drawdowns.medium, solution.site)
    levels = None
    if case.site.history is not None:
        with progress.stage("history"):
            levels = fitted_hydrographs(case, run)
    result = create_result(case, settings, solution, run.flux_error, notes, minimiser)
    result.realisations = with_whole_leakance(run.realisations, run.given)
    if drawdowns is not None:
        add_drawdowns(result, drawdowns)
    if levels is not None:
        add_hydrographs(result, solution.site, levels)
    if run.model is not None:
        grid, nodes = run.aquifer.grid, run.aquifer.nodes
        result.model = partial(write_model, grid, nodes, run.given, run.model)
    return result


def solve(
    case: Case,
    transmissivity: Any = None,
    *,
    conductivity: Any = None,
    estimate: Result | str | os.PathLike[str] | None = None,
    force: bool = False,
    comm: MPI.Intracomm | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the flow for a field that is given in one of three ways. Collective.

    Args:
        case: The site. Its uncertain inputs are as it states them, unless ``estimate`` has them.
        transmissivity: One T for all cells, an array of T, or the path of a table of cells.
        conductivity: K in the same forms, for a case with a ``bottom``. T follows the head.
        estimate: A result on the case's mesh, or its folder. The solve is then a forecast.
        force: Forecast even from an estimate that is not trusted or did not converge.
        comm: The ranks that share the solve; by default all.
        progress: Hears of each stage.
    """
    comm, progress = comm or MPI.COMM_WORLD, progress or Progress()
    given = {"transmissivity": transmissivity, "conductivity": conductivity}
    folder = estimate.log_transmissivity if isinstance(estimate, Result) else estimate
    with collective_call(comm, case=case, estimate=folder, force=force, **given):
        shared = split_if_large(comm, case)
        result = solve_shared(shared, transmissivity, conductivity, estimate, comm, progress, force)
        return on_every_rank(comm, result, case)


def solve_shared(
    case: Case,
    transmissivity: Any,
    conductivity: Any,
    estimate: Result | str | os.PathLike[str] | None,
    comm: MPI.Intracomm,
    progress: Progress,
    force: bool = False,
) -> Result:
    """`solve`, as `estimate_shared` is to `estimate`."""
    if (count := sum(one is not None for one in (transmissivity, conductivity, estimate))) != 1:
        remedy = "Give one of transmissivity, conductivity and estimate"
        raise InputError("solve", f"it takes one field, and was given {count}", remedy)
    memory.refuse_if_too_large(comm, case, None)
    if estimate is not None:
        return _forecast(case, estimate, comm, progress, force)
    refuse_unknown_heads(case)
    return _solve(case, transmissivity, conductivity, comm, progress)


def _solve(
    case: Case, transmissivity: Any, conductivity: Any, comm: MPI.Intracomm, progress: Progress
) -> Result:
    with progress.stage("heads"):
        case, coarse_grid = _for_heads(comm, wide_enough(comm, case, transmissivity, conductivity))
        if conductivity is None:
            read = partial(read_log_transmissivity, case, transmissivity)
        else:
            read = partial(read_log_conductivity, case, conductivity)
        field = from_root(comm, case.site.mesh, read)
        if conductivity is not None and case.site.layer_bottom is not None:
            log_thickness = log_confined_thickness(case.site, case.source)
            if case.site.bottom is None:
                field, conductivity = field + log_thickness, None
        site = site_to_solve(case, field, is_conductivity=conductivity is not None)

        def flow(site: Site) -> tuple[Solution, float]:
            solver, mesh_error = checked_solver(comm, case, site, coarse_grid, comm.size)
            if conductivity is None:
                log_transmissivity, head = field, solver.head(field)
            else:
                log_transmissivity, head = solve_water_table(solver, site, field)
            found = Estimate(log_transmissivity, np.zeros(len(solver.inputs)))
            return Solution(solver, site, found, head, {}), mesh_error

        site = with_inflows_of_stages(site, lambda held: flow(held)[0])
        solution, mesh_error = flow(site)
        solution = add_surveys(solution)
    unused = on_root(comm, lambda: [*of_unused_leakance(site, transmissivity, conductivity)])
    notes = Notes(warnings=[*case.warnings, *unused])
    drawdowns = None
    if site.transient is not None:
        with progress.stage("drawdowns"):
            teams = Teams(comm, case.settings.solver.ranks_per_solve)
            drawdowns = solve_drawdowns(case, solution, teams)
    levels = None
    if site.history is not None:
        with progress.stage("hydrographs"):
            levels = solve_hydrographs(case, solution)
    result = create_result(case, None, solution, mesh_error, notes, Minimiser(comm, 0, progress))
    if drawdowns is not None:
        add_drawdowns(result, drawdowns)
    if levels is not None:
        add_hydrographs(result, site, levels)
    if case.paths:
        add_paths(result, solution, case.paths, progress)
    return result


def _forecast(
    case: Case,
    estimate: Result | str | os.PathLike[str],
    comm: MPI.Intracomm,
    progress: Progress,
    force: bool,
) -> Result:
    with progress.stage("heads"):
        read, case = match_estimate(comm, estimate, case, force)
        case, coarse_grid = _for_heads(comm, case)
        earlier = share_result(comm, case.site.mesh, read)
        case = with_earlier_steady_state(case, earlier)
        site = site_to_forecast(case, earlier.log_transmissivity, earlier.summary)
        solver, mesh_error = checked_solver(
            comm, case, site, coarse_grid, case.settings.solver.ranks_per_solve
        )
        forecast = Forecast(solver, earlier, case.paths)
        solution = forecast.solve(progress)
    drawdowns = None
    if site.transient is not None:
        with progress.stage("drawdowns"):
            drawdowns = forecast_drawdowns(case, solution, earlier, forecast.carried, progress)
    levels = None
    if site.history is not None:
        with progress.stage("hydrographs"):
            levels = forecast_hydrographs(case, solution, earlier, forecast, progress)
    notes = Notes(warnings=[*case.warnings, *forecast.warnings])
    result = create_result(case, None, solution, mesh_error, notes, Minimiser(comm, 0, progress))
    forecast.record_in(result)
    if drawdowns is not None:
        add_drawdowns(result, drawdowns)
    if levels is not None:
        add_hydrographs(result, solution.site, levels)
    if case.paths:
        add_paths(result, solution, case.paths, progress, forecast.traced)
    return result


def _for_heads(comm: MPI.Intracomm, case: Case) -> tuple[Case, CoarseGrid | None]:
    """The case split for multigrid, with its coarse grid, or else whole."""
    site, coarse_grid = coarse_grid_for_heads(comm, case.site, case.settings)
    return case if site is case.site else with_site(case, site), coarse_grid


def check(case: Case) -> list[str]:
    """Lines on how well the mesh suits two-point fluxes, and on the memory that a run needs."""
    case, coarse_grid = _for_heads(MPI.COMM_SELF, case)
    _, mesh_error = checked_solver(MPI.COMM_SELF, case, case.site, coarse_grid, 1)
    return [describe_flux_error(mesh_error), memory.describe(case)]
