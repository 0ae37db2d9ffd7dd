"""The calls that users make: estimate a site, or solve its flow for a given field."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.flow.aquifer import Aquifer, create_aquifer
from hanford_pickle.flow.discretise import create_network
from hanford_pickle.flow.quality import flux_error
from hanford_pickle.flow.solver import FlowSolver
from hanford_pickle.flow.teams import Teams
from hanford_pickle.inputs.case import Case, read_log_transmissivity
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.inverse.realisations import draw_realisations
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.uncertainty import survey_draws
from hanford_pickle.parallel import on_root
from hanford_pickle.progress import Progress
from hanford_pickle.run import memory
from hanford_pickle.run.collective import collective_call
from hanford_pickle.run.methods import apply_method, settle_settings
from hanford_pickle.run.model_file import write_model
from hanford_pickle.run.outcome import create_result, describe_flux_error
from hanford_pickle.run.result import Result
from hanford_pickle.stack import MPI


def estimate(
    case: Case,
    method: str | None = None,
    *,
    comm: MPI.Intracomm | None = None,
    reuse: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate ln T and head in every cell. Collective: every rank passes the same case.

    Args:
        case: The site and its settings.
        method: ``"pickle"``, ``"map"``, ``"bayes"`` or ``"kriging"``; by default the case's.
        comm: The ranks that share the work; by default all.
        reuse: The folder of an earlier PICKLE result, whose trained expansions are to serve
            for this case's boundary values and heads.
        progress: Hears of each stage.

    Raises:
        InputError: The case lacks what the method needs, or the run cannot fit in memory.
    """
    comm, progress = comm or MPI.COMM_WORLD, progress or Progress()
    with collective_call(comm, case=case, method=method, reuse=reuse):
        return _estimate(case, method, comm, reuse, progress)


def _estimate(
    case: Case,
    method: str | None,
    comm: MPI.Intracomm,
    reuse: str | os.PathLike[str] | None,
    progress: Progress,
) -> Result:
    notes = Notes(warnings=list(case.warnings))
    settings = settle_settings(case, method, reuse is not None, notes)
    memory.refuse_if_too_large(comm, case, settings)
    minimiser = Minimiser(comm, settings.solver.max_iterations, progress)
    with progress.stage("mesh"):
        aquifer = create_aquifer(comm, case.site, settings.solver.ranks_per_solve)
        mesh_error = flux_error(case.site.mesh, aquifer.solver)
    found, model = apply_method(aquifer, settings, reuse, minimiser, notes)
    with progress.stage("heads"):
        fields, realisations = _solve_heads(aquifer, found, settings.realisations, progress)
    result = create_result(case, settings, found, fields, mesh_error, notes, minimiser)
    result.realisations = realisations
    if model is not None:
        result.model = partial(write_model, aquifer.grid, case.site, model)
    return result


def solve(
    case: Case,
    transmissivity: Any,
    *,
    comm: MPI.Intracomm | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the flow for a given field. Collective. Unknown inflows take their prior means.

    Args:
        case: The site.
        transmissivity: One T for all cells, an array of T, or the path of a table of cells.
        comm: The ranks that share the solve; by default all.
        progress: Hears of each stage.
    """
    comm, progress = comm or MPI.COMM_WORLD, progress or Progress()
    with collective_call(comm, case=case, transmissivity=transmissivity):
        return _solve(case, transmissivity, comm, progress)


def _solve(case: Case, transmissivity: Any, comm: MPI.Intracomm, progress: Progress) -> Result:
    field = on_root(comm, lambda: read_log_transmissivity(case, transmissivity))
    memory.refuse_if_too_large(comm, case, None)
    with progress.stage("heads"):
        solver = FlowSolver(Teams(comm, comm.size), create_network(case.site))
        mesh_error = flux_error(case.site.mesh, solver)
        fields = {"head": solver.head(field)}
    given = Estimate(field, np.zeros(len(case.site.boundary.unknown_sd)))
    notes = Notes(warnings=list(case.warnings))
    return create_result(case, None, given, fields, mesh_error, notes, Minimiser(comm, 0, progress))


def check(case: Case) -> list[str]:
    """Lines on how well the mesh suits two-point fluxes, and on the memory that a run needs."""
    solver = FlowSolver(Teams(MPI.COMM_SELF), create_network(case.site))
    return [describe_flux_error(flux_error(case.site.mesh, solver)), memory.describe(case)]


def _solve_heads(
    aquifer: Aquifer, found: Estimate, realisations: int, progress: Progress
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The true flow through the estimated field, with its uncertainty where there is one."""
    tangent = aquifer.solver.linearise(found.log_transmissivity, found.inflows)
    fields, drawn = {"head": tangent.head}, None
    if found.posterior is not None:
        fields["head_sd"], fields["test_worth"] = survey_draws(aquifer, found.posterior, tangent)
        if realisations:
            drawn = draw_realisations(
                aquifer, found, found.posterior, tangent, realisations, progress
            )
    return fields, drawn
