"""Going on from PICKLE's solution through the exact flow, in PICKLE's own expansion of ln T.

PICKLE's residual is proportional to T, and its head is truncated; both bend ln T where the heads
cannot be fitted. A few Gauss-Newton steps on the observations themselves have neither fault.
"""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.fitting import fit_field
from hanford_pickle.inverse.flow_problem import FlowProblem, create_problem
from hanford_pickle.inverse.posterior import conclude
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import GrainTrial
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.methods.pickle.training import with_grain
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD, INPUTS
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.unknowns.blocks import Field
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.banded import BandedPrior, RowSplitBasis
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.grain import Grain
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.data_places import nearness
from hanford_pickle.site.settings import Settings

BAND_RATIO = 1.7  # Of the numbers of the terms.
HYPERPRIORS = {
    "width": Hyperprior(1.0, 0.7),
    "roughening": Hyperprior(1.0, 2.5),
    "nugget": Hyperprior(0.03, 1.0),
}


def finish(
    aquifer: Aquifer,
    model: TrainedModel,
    background: Background,
    coefficients: Floats,
    inflows: Floats,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    """The estimate that begins at PICKLE's ``coefficients`` of ln T and its ``inflows``."""

    def field_with(grain: Grain) -> Field:
        expanded = model if grain == first else with_grain(aquifer, model, background, grain)
        prior = ExpansionPrior(aquifer, expanded, background)
        return Field(FIELD, prior, prior.variances, HYPERPRIORS)

    done, first = len(minimiser.history), model.kriging.kernel.grain
    with minimiser.progress.stage("finish"):
        field, grain = field_with(first), GrainTrial(settings.prior, first, field_with)
        problem = create_problem(aquifer, _beyond_kriging(background, model, settings), field)
        kriged = problem.blocks.start
        kriged[: len(model.kriging.coefficients)] = model.kriging.coefficients
        solved = kriged.copy()
        solved[len(model.kriging.coefficients) :][: len(coefficients)] = coefficients
        solved[problem.blocks[INPUTS]][: len(inflows)] = np.clip(inflows, -3, 3)
        is_better = not len(aquifer.site.heads) or _miss(problem, kriged) >= _miss(problem, solved)
        fit = fit_field(problem, {}, minimiser, notes, grain, solved if is_better else kriged)

    start = "PICKLE's field" if is_better else "the kriged field, which fitted the heads better"
    what = f"After PICKLE: steps through the exact flow in its expansion of ln T, from {start}"
    notes.steps.append(
        {"name": "finish", "iterations": len(minimiser.history) - done, "what": what}
    )
    reason = "marginal likelihood of all observations, in the finish"
    labels = ("factor on the sd of the first terms", "further factor on the last", "nugget sd")
    for name, label in zip(HYPERPRIORS, labels, strict=True):
        notes.choose(label, fit.learner.values[name], reason)
    with minimiser.progress.stage("uncertainty"):
        return conclude(fit, notes, settings.seed)


def _beyond_kriging(background: Background, model: TrainedModel, settings: Settings) -> Background:
    """The kriged expansion has the trend in it already. It lacks a level that tests have fitted."""
    bare = replace(background, level=model.prior_mean, trend=background.trend[:, :0])
    is_fitted = settings.prior.mean is None and (
        len(background.site.tests)
        or background.site.has_drawdowns
        or background.site.has_hydrographs
    )
    return bare.with_free_level() if is_fitted else bare


def _miss(problem: FlowProblem, unknowns: Floats) -> float:
    misfit = problem.at(unknowns).misfit[problem.aquifer.observations.rows(HEAD)]
    return float(problem.aquifer.comm.bcast(np.median(np.abs(misfit))))


class ExpansionPrior(BandedPrior):
    """The part of ln T that the tests explained, and then the terms of the expansion.

    Together they are the prior as it was before the tests, which so count once, beside the heads.
    A few tests say little of the kernel, so the sd of the terms may be widened and tilted.
    """

    def __init__(self, aquifer: Aquifer, model: TrainedModel, background: Background) -> None:
        grid, tests, terms = aquifer.grid, len(model.kriging.samples), model.field.terms
        points = background.points[grid.cells[: grid.owned]]
        explained = np.empty((grid.owned, tests), np.float32)
        for rows in blocks(grid.owned, ROW_BLOCK):
            explained[rows] = model.kriging.at(points[rows]).explained
        basis = RowSplitBasis(aquifer, explained, model.field.modes[: grid.owned])

        first = tests / 2 + 4
        depth = np.append(np.zeros(tests), np.log1p(np.arange(terms) / first))
        band = np.unique((depth / np.log(BAND_RATIO)).astype(int), return_inverse=True)[1]
        self._depths = np.bincount(band, depth) / np.bincount(band) / np.log1p(terms / first)
        # Far from the wells the terms leave out much more, which must not roughen the field here.
        omitted = grid.gather(model.omitted_variance)
        is_far = nearness(aquifer.site, aquifer.nodes.points) < 1
        self._omitted = float(omitted[~is_far].mean())
        white = np.maximum(omitted - self._omitted, 0.0)[None] * is_far if is_far.any() else None
        self._white_count = int(is_far.any())
        super().__init__(aquifer, basis, band, np.ones(len(band)), white)

    def variances(self, values: Values) -> Floats:
        """Of each band, and of any white noise and the nugget for what the truncation drops."""
        factors = (values["width"] * values["roughening"] ** np.append(self._depths, 1.0)) ** 2
        nugget = factors[-1] * self._omitted + values["nugget"] ** 2
        return np.concatenate([factors[:-1], [values["width"] ** 2] * self._white_count, [nugget]])
