"""Whether a run has one level or two, and how fine its coarse grid is."""

from collections.abc import Iterator

from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.inputs.case import Case
from hanford_pickle.model.classical import is_classical
from hanford_pickle.model.notes import Notes
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.seepage import expected_transmissivity
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.subdomain import whole_site

FEWEST_CELLS = 50_000  # A coarse grid has up to some 33,000 nodes, so on fewer it saves little.
# Two levels take more steps with pumping tests. They serve from so many cells times wells, whose
# states on one level take some 300 MB.
FEWEST_WELL_CELLS = 2_000_000
MOST_NODES = 0.7  # A coarse grid with more nodes than this for each cell saves too little.


def settle_levels(case: Case, settings: Settings, has_cell_model: bool, notes: Notes) -> Settings:
    """The settings with ``solver.levels`` decided.

    Args:
        has_cell_model: Whether the run reuses a model that was trained on the cells.
    """
    obstacle, levels = _obstacle(settings, has_cell_model), settings.solver.levels
    if (transient := case.site.transient) and (transient.is_unbounded or is_classical(case.site)):
        obstacle = obstacle or "a few curves, or wells with no mesh, need no coarse grid"
    if levels == 2 and obstacle:
        cause = f"two levels were asked for, but {obstacle}"
        raise InputError(f"{case.source}, key solver.levels", cause, "Remove the key")
    if levels is None:
        if transient and len(transient.wells) * case.site.mesh.total < FEWEST_WELL_CELLS:
            obstacle = obstacle or "so few pumping tests are solved faster on the cells themselves"
        is_large = case.site.mesh.total >= FEWEST_CELLS
        levels = 2 if is_large and not obstacle else 1
        size = f"the mesh has {'at least' if is_large else 'under'} {FEWEST_CELLS:,} cells"
        notes.choose("solver.levels", levels, (is_large and obstacle) or size)
    solver = settings.solver.model_copy(update={"levels": levels})
    return settings.model_copy(update={"solver": solver})


def coarse_grids(
    comm: MPI.Intracomm, site: Site, settings: Settings, given: Settings, notes: Notes
) -> Iterator[tuple[Site, CoarseGrid | None]]:
    """Ever finer coarse grids to try, for as long as they pay, and then none.

    Each comes with the site, which is split for a grid and else whole. If the case, whose settings
    are ``given``, itself set two levels, the first grid need not pay.
    """
    if settings.method == "kriging":
        yield coarse_grid_for_heads(comm, site, given)
    fineness, reason = 1, "that of the prior, beyond which the field has no detail"
    while settings.solver.levels == 2:
        site = split_site(comm, site)
        typical = expected_transmissivity(site, settings.prior.mean)
        coarse_grid = create_coarse_grid(site, fineness, typical)
        if not _pays(site, coarse_grid) and (fineness > 1 or given.solver.levels != 2):
            needed = "fine enough for the wells" if fineness > 1 else "that follows this site"
            notes.choose("solver.levels", 1, f"a coarse grid {needed} would save too little")
            break
        notes.choose("nodes of the coarse level", len(coarse_grid), reason)
        notes.choose("spacing of the coarse level", coarse_grid.spacing, reason)
        yield site, coarse_grid
        fineness, reason = 2 * fineness, "on a coarser one the true flow did not settle"
    yield whole_site(site), None


def may_use_multigrid(site: Site, settings: Settings, refine: int = 0) -> bool:
    """On a large mesh it beats a factor, unless the user chose one level or a solver for that.

    Args:
        refine: How many times the site is yet to be refined.
    """
    is_chosen = settings.solver.levels == 1 or bool(UserOptions("flow_"))
    return site.mesh.total * 4**refine >= FEWEST_CELLS and not is_chosen and site.transient is None


def coarse_grid_for_heads(
    comm: MPI.Intracomm, site: Site, settings: Settings
) -> tuple[Site, CoarseGrid | None]:
    """Collective. For a run that needs only true heads, if multigrid is to find them."""
    if not everywhere(comm, may_use_multigrid(site, settings)):
        return whole_site(site), None
    coarse_grid = create_coarse_grid(site := split_site(comm, site))
    return (site, coarse_grid) if _pays(site, coarse_grid) else (whole_site(site), None)


def _pays(site: Site, coarse_grid: CoarseGrid) -> bool:
    return len(coarse_grid) <= MOST_NODES * site.mesh.total


def _obstacle(settings: Settings, has_cell_model: bool) -> str:
    """What is defined on the cells themselves."""
    pickle = settings.pickle
    causes: dict[str, dict[str, object]] = {
        "kriging": {"kriging needs no sensitivities": True},
        "map": {"map.gamma weighs the cells themselves": settings.map.gamma},
        "pickle": {
            "PICKLE without its finish never solves the mesh": not pickle.finishes,
            "the h1 regularizer weighs the cells themselves": pickle.regularizer == "h1",
            "the ensemble solves the mesh itself": pickle.head_model == "ensemble",
            "the reused model was trained on the cells": has_cell_model,
        },
    }
    return next((cause for cause, holds in causes.get(settings.method, {}).items() if holds), "")
