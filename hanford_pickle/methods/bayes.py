"""Bayes: the exact flow, a prior learned from all observations together, and its uncertainty."""

from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.fitting import fit_field
from hanford_pickle.inverse.flow_problem import create_problem
from hanford_pickle.inverse.posterior import conclude
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import GrainTrial
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import Field
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.grain import NO_GRAIN, Grain, given_grain
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.spectral import SpectralPrior, matern_hyperpriors
from hanford_pickle.site.settings import Settings


def estimate_bayes(
    aquifer: Aquifer, background: Background, settings: Settings, minimiser: Minimiser, notes: Notes
) -> Estimate:
    if settings.prior.mean is None:
        background = background.with_free_level()
    # Firm, so that scatter among the tests is put down to them and not to single cells.
    hyperpriors = matern_hyperpriors(aquifer.site) | {"nugget_sd": Hyperprior(0.03, 1.0)}
    given = settings.prior.model_dump(include={"sd", "length"}, exclude_none=True)

    def field_with(grain: Grain) -> Field:
        prior = SpectralPrior(aquifer, grain)
        return Field(
            FIELD,
            prior,
            lambda values: prior.matern_variances(**{name: values[name] for name in hyperpriors}),
            {name: belief for name, belief in hyperpriors.items() if name not in given},
        )

    grain = GrainTrial(settings.prior, given_grain(settings.prior) or NO_GRAIN, field_with)
    with minimiser.progress.stage("minimise"):
        problem = create_problem(aquifer, background, field_with(grain.grain))
        fit = fit_field(problem, given, minimiser, notes, grain)

    reason = "marginal likelihood of all observations"
    labels = ("prior.sd", "prior.length", "Matérn smoothness", "nugget sd")
    for name, label in zip(hyperpriors, labels, strict=True):
        if name not in given:
            notes.choose(label, fit.learner.values[name], reason)
    with minimiser.progress.stage("uncertainty"):
        return conclude(fit, notes, settings.seed)
