"""One estimate of one site, from its mesh to the true flow through the estimated field."""

import os
from dataclasses import dataclass

from hanford_pickle.arrays import Columns
from hanford_pickle.flow.aquifer import Aquifer, create_aquifer
from hanford_pickle.flow.quality import flux_error
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.inverse.realisations import draw_realisations
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.uncertainty import survey_draws
from hanford_pickle.methods.pickle.model import TrainedModel
from hanford_pickle.run.methods import apply_method
from hanford_pickle.run.solution import Solution
from hanford_pickle.site.model import Site
from hanford_pickle.site.settings import Settings


@dataclass(frozen=True, eq=False)
class Estimated:
    aquifer: Aquifer
    solution: Solution
    flux_error: float
    model: TrainedModel | None
    realisations: Columns | None


def estimate_site(
    site: Site,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
    reuse: str | os.PathLike[str] | None = None,
) -> Estimated:
    """Collective over the minimiser's ranks."""
    progress = minimiser.progress
    with progress.stage("mesh"):
        aquifer = create_aquifer(minimiser.comm, site, settings.solver.ranks_per_solve)
        mesh_error = flux_error(site.mesh, aquifer.solver)
    found, model = apply_method(aquifer, settings, reuse, minimiser, notes)
    with progress.stage("heads"):
        tangent = aquifer.solver.linearise(found.log_transmissivity, found.inputs)
        fields, drawn = {}, None
        if (posterior := found.posterior) is not None:
            fields["head_sd"], fields["test_worth"] = survey_draws(aquifer, posterior, tangent)
            if count := settings.realisations:
                drawn = draw_realisations(aquifer, found, posterior, tangent, count, progress)
    estimated_site = aquifer.inputs.apply(found.inputs)
    solution = Solution(aquifer.solver, estimated_site, found, tangent.head, fields)
    return Estimated(aquifer, solution, mesh_error, model, drawn)
