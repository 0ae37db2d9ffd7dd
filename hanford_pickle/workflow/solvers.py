"""The solver of a case's flow, for a mesh that has been found fit for it."""

from weakref import WeakKeyDictionary

from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.flow.solvers.quality import flux_error, refuse_large_flux_error
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import create_solver
from hanford_pickle.inputs.case import Case
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Site

# Ordering the matrix and checking the mesh take ten times as long as a solve, so a case that is
# solved in a loop keeps its solver.
_kept: WeakKeyDictionary[Case, tuple[FlowSolver, float]] = WeakKeyDictionary()


def checked_flux_error(case: Case, solver: FlowSolver) -> float:
    """Collective. The flux error of the solver's mesh, unless it is more than the case allows."""
    error = flux_error(solver.site.mesh, solver)
    refuse_large_flux_error(error, case.settings.solver.max_flux_error, case.source)
    return error


def checked_solver(
    comm: MPI.Intracomm,
    case: Case,
    site: Site,
    coarse_grid: CoarseGrid | None,
    ranks_per_solve: int,
) -> tuple[FlowSolver, float]:
    """Collective. The solver of ``site``, and the flux error of its mesh."""
    may_keep = comm.size == 1 and coarse_grid is None and not UserOptions("flow_")
    if may_keep and (kept := _kept.get(case)) and kept[0].site is site:
        return kept
    teams = Teams(
        MPI.COMM_SELF if may_keep else comm, ranks_per_solve if coarse_grid is None else 1
    )
    solver = create_solver(teams, site, coarse_grid)
    found = solver, checked_flux_error(case, solver)
    if may_keep:
        _kept[case] = found
    return found
