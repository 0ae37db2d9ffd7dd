"""One estimate of one site, from its mesh to the true flow through the estimated field."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.solvers.solver import block_width
from hanford_pickle.inputs.case import Case
from hanford_pickle.inverse.coarse_error import TooCoarseError
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.realisations import draw_realisations
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.uncertainty import DRAWS, summarise_draws
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.model.aquifer import Aquifer, create_aquifer
from hanford_pickle.model.forward import ForwardModel
from hanford_pickle.model.history_fit import fit_history, name_faults
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.model.unknowns.recharge_series import CORRECTIONS
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks, on_root
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.history import FittedHistory
from hanford_pickle.site.transient.uniform_fits import UniformFit, fit_uniform
from hanford_pickle.workflow.estimate.first_storativity import with_first_storativity
from hanford_pickle.workflow.estimate.methods import apply_method
from hanford_pickle.workflow.resources import memory
from hanford_pickle.workflow.resources.levels import coarse_grids
from hanford_pickle.workflow.solution.solution import Solution
from hanford_pickle.workflow.solution.surveys import solve_estimate
from hanford_pickle.workflow.solution.verdict import with_verdict
from hanford_pickle.workflow.solvers import checked_flux_error


@dataclass(frozen=True, eq=False)
class Estimated:
    """An estimate with all that it was made from.

    Attributes:
        given: The site as it was solved, before any input was adopted.
        found: It has the inputs of all surveys, where ``solution.found`` has only the top's.
    """

    given: Site
    aquifer: Aquifer
    found: Estimate
    solution: Solution
    flux_error: float
    model: TrainedModel | None
    realisations: Columns | None
    uniform_fits: Sequence[UniformFit] = ()
    history: FittedHistory | None = None

    def predict(self, model: ForwardModel) -> tuple[Floats, Floats]:
        """Collective. Observations that were not fitted, and their sd under the posterior."""
        model.refresh(point := self.found.point_on(self.aquifer))
        prediction, squares = model.predict(point), np.zeros(len(model.observations))
        if self.found.posterior is None:
            return prediction.values, np.nan * squares
        for batch in blocks(DRAWS, block_width(self.aquifer.grid.size) * model.teams.count):
            changes = self.found.posterior.draw(range(DRAWS)[batch])
            squares += np.sum(prediction.response(changes) ** 2, axis=1)
        return prediction.values, np.sqrt(model.teams.summed(squares) / DRAWS)


def estimate_site(
    case: Case,
    site: Site,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
    reuse: str | os.PathLike[str] | None = None,
    *,
    further: Sequence[Observations] = (),
    to_validate: bool = False,
) -> Estimated:
    """Collective over the minimiser's ranks.

    Args:
        site: The case's, or that with fewer wells.
        further: Observations beside those of the site.
        to_validate: Whether ``head_sd`` is that of ``head_map``, and every survey has it.
    """
    fits: list[UniformFit] = []
    if settings.method != "kriging" and site.transient and site.has_drawdowns:
        fits = on_root(minimiser.comm, partial(fit_uniform, site.transient))
        site = with_first_storativity(minimiser.comm, site, settings)
    warnings, steps = len(notes.warnings), len(notes.steps)
    comm = minimiser.comm
    trials = coarse_grids(comm, site, settings, case.settings, notes)
    while True:
        with minimiser.progress.stage("mesh"):
            site, coarse_grid = next(trials)
            if settings.solver.levels == 2:
                memory.refuse_if_grid_too_large(comm, case, settings, coarse_grid)
            aquifer = create_aquifer(
                comm, site, settings.solver.ranks_per_solve, coarse_grid, further
            )
            mesh_error = checked_flux_error(case, aquifer.solver)
        with suppress(TooCoarseError):
            found, model = apply_method(aquifer, settings, reuse, minimiser, notes, fits)
            break
        del aquifer, notes.warnings[warnings:], notes.steps[steps:], minimiser.history[:]
    aquifer = found.aquifer or aquifer
    with minimiser.progress.stage("heads"):
        solution, drawn = _solve(aquifer, found, settings, minimiser.progress, to_validate)
    history = None
    if settings.method != "kriging" and (hydrographs := aquifer.hydrographs):
        with minimiser.progress.stage("hydrographs"):
            draw = found.posterior.draw if found.posterior else None
            sds = found.parameter_sds.get(CORRECTIONS, np.empty(0))
            history = fit_history(hydrographs, found.point_on(aquifer), found.learned, draw, sds)
        notes.warnings += name_faults(hydrographs.digest.history, history.faults)
    solution = with_verdict(solution, history)
    return Estimated(site, aquifer, found, solution, mesh_error, model, drawn, fits, history)


def _solve(
    aquifer: Aquifer, found: Estimate, settings: Settings, progress: Progress, to_validate: bool
) -> tuple[Solution, Columns | None]:
    """The true flow through the estimate and, from a posterior, its sd and realisations."""
    solution, drawn = solve_estimate(aquifer, found), None
    if (posterior := found.posterior) is not None:
        count = None if settings.realisations or to_validate else 1
        point = found.point_on(aquifer)
        states = [survey.linearise(point) for survey in aquifer.surveys[:count]]
        # An unbounded aquifer is at rest, and no one test could lessen the doubt of all of it.
        if aquifer.site.transient is None or not aquifer.site.transient.is_unbounded:
            head_sds, worth = summarise_draws(
                aquifer, posterior, states if to_validate else states[:1], to_validate
            )
            for state, head_sd in zip(solution.states.values(), head_sds, strict=False):
                state.more_fields["head_sd"] = head_sd
            solution.more_fields["test_worth"] = worth
        if settings.realisations:
            drawn = draw_realisations(aquifer, found, posterior, states, settings, progress)
    return solution, drawn
