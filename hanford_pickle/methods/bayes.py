"""Bayes: the exact flow, a prior learned from all observations together, and its uncertainty."""

from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.forward import FIELD
from hanford_pickle.inverse.blocks import Field
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.inverse.fitting import fit_field
from hanford_pickle.inverse.posterior import conclude
from hanford_pickle.inverse.problems import create_problem
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.kriging import USUAL_LENGTH, USUAL_SD
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.spectral import SpectralPrior
from hanford_pickle.site.settings import Settings


def estimate_bayes(
    aquifer: Aquifer, background: Background, settings: Settings, minimiser: Minimiser, notes: Notes
) -> Estimate:
    prior = SpectralPrior(aquifer)
    if settings.prior.mean is None:
        background = background.with_free_level()
    hyperpriors = {
        "sd": Hyperprior(USUAL_SD, 0.7),
        "length": Hyperprior(USUAL_LENGTH * aquifer.site.mesh.extent, 1.0),
        "smoothness": Hyperprior(1.2, 0.8),
        # Firm, so that scatter among the tests is put down to them and not to single cells.
        "nugget_sd": Hyperprior(0.03, 1.0),
    }
    given = settings.prior.model_dump(include={"sd", "length"}, exclude_none=True)
    field = Field(
        FIELD,
        prior,
        lambda values: prior.matern_variances(**{name: values[name] for name in hyperpriors}),
        {name: belief for name, belief in hyperpriors.items() if name not in given},
    )
    with minimiser.progress.stage("minimise"):
        fit = fit_field(create_problem(aquifer, background, field), given, minimiser, notes)

    reason = "marginal likelihood of heads and tests together"
    labels = ("prior.sd", "prior.length", "Matérn smoothness", "nugget sd")
    for name, label in zip(hyperpriors, labels, strict=True):
        if name not in given:
            notes.choose(label, fit.learner.values[name], reason)
    with minimiser.progress.stage("uncertainty"):
        return conclude(fit, settings.seed, notes)
