"""Kriging: what the tests alone say of ln T."""

import numpy as np

from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.kriging import FEWEST_TO_FIT, Kriging, fit_kriging
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.settings import PriorSettings, Settings


def estimate_kriging(
    aquifer: Aquifer, tests: CellData, settings: Settings, notes: Notes
) -> Estimate:
    grid, mesh = aquifer.grid, aquifer.site.mesh
    kriging = krige(mesh, tests, settings.prior, notes)
    local = kriging.at(mesh.centroids[grid.cells])
    return Estimate(
        grid.gather(local.mean),
        np.zeros(aquifer.unknown_inflows),
        log_transmissivity_sd=np.sqrt(grid.gather(local.variance)),
        tests_left_out=kriging.leave_one_out(),
    )


def krige(mesh: Mesh, tests: CellData, given: PriorSettings, notes: Notes) -> Kriging:
    """Fit the prior, and say where each of its values came from."""
    kriging = fit_kriging(mesh, tests, given)
    values = {"mean": kriging.mean, "sd": kriging.kernel.sd, "length": kriging.kernel.length}
    assumed = []
    for name, value in values.items():
        if getattr(given, name) is None:
            is_fitted = name == "mean" or len(tests) >= FEWEST_TO_FIT
            reason = "marginal likelihood of the tests" if is_fitted else "assumed: too few tests"
            notes.choose(f"prior.{name}", value, reason)
            assumed += [] if is_fitted else [f"prior.{name} = {value:.3g}"]
    if assumed:
        notes.warnings.append(
            f"Fitting the prior takes tests in {FEWEST_TO_FIT} cells and there are {len(tests)}, "
            f"so the run assumes {' and '.join(assumed)}. Give your own under [prior], or use "
            "--method bayes, which learns them from the heads too."
        )
    return kriging
