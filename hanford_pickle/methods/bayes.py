"""Bayes: the exact flow, a prior learned from all observations together, and its uncertainty."""

from collections.abc import Sequence
from functools import partial
from itertools import product

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.fitting import fit_field, note_grain
from hanford_pickle.inverse.flow_problem import create_problem
from hanford_pickle.inverse.least_squares import fit_classical
from hanford_pickle.inverse.posterior import conclude
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import GrainTrial, Trial, try_map
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.classical import is_classical, may_carry_map
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns.blocks import Field, uniform_field
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR, Leakance
from hanford_pickle.model.unknowns.storativity import STORATIVITY, Storativity
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.grain import NO_GRAIN, Grain, given_grain
from hanford_pickle.priors.kriging import USUAL_SD
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.spectral import SpectralPrior, matern_hyperpriors
from hanford_pickle.site.layers import Layer
from hanford_pickle.site.settings import Settings

NO_SPREAD = 1e-3  # This sd only keeps the prior of a uniform field invertible.
# Each layer's sd and length are those of all layers times a factor. A layer with few wells then
# borrows from the others.
OF_LAYER = {"sd": Hyperprior(1.0, 0.3), "length": Hyperprior(1.0, 0.4)}


def estimate_bayes(
    aquifer: Aquifer, background: Background, settings: Settings, minimiser: Minimiser, notes: Notes
) -> Estimate:
    if settings.prior.mean is None:
        background = background.with_free_level()
    # Firm, so that scatter among the tests is put down to them and not to single cells.
    hyperpriors = matern_hyperpriors(aquifer.site) | {"nugget_sd": Hyperprior(0.03, 1.0)}
    given = settings.prior.model_dump(include={"sd", "length"}, exclude_none=True)

    layers = _LayerSpectra(aquifer.site.layers)
    beliefs = {name: belief for name, belief in hyperpriors.items() if name not in given}

    def field_with(grain: Grain) -> Field:
        prior = SpectralPrior(aquifer, grain, aquifer.nodes.layers, is_apart=True)

        def variances(values: Values) -> Floats:
            sd, length = (layers.of_each(name, values) for name in OF_LAYER)
            return prior.matern_variances(sd, length, values["smoothness"], values["nugget_sd"])

        return Field(FIELD, prior, variances, beliefs | layers.hyperpriors)

    def varying() -> list[Field]:
        others = [one for one in (Storativity(), Leakance()) if one.is_in(aquifer.site)]
        return [field_with(grain.grain), *(one.field(aquifer) for one in others)]

    grain = GrainTrial(settings.prior, given_grain(settings.prior) or NO_GRAIN, field_with)
    with minimiser.progress.stage("minimise"):
        if given or aquifer.further or not is_classical(aquifer.site):
            problem = create_problem(aquifer, background, field_with(grain.grain))
            fit = fit_field(problem, given, minimiser, notes, grain)
        else:
            # The levels are parameters of their own, but for a given mean of ln T.
            sds = {
                FIELD: NO_SPREAD if settings.prior.mean is None else USUAL_SD,
                STORATIVITY: NO_SPREAD,
            }
            sds |= {LEAKANCE_FACTOR: NO_SPREAD} if Leakance().is_in(aquifer.site) else {}
            fields = [uniform_field(aquifer, name, sd) for name, sd in sds.items()]
            trials: list[Trial] = [partial(try_map, varying), grain]
            fit = fit_classical(
                aquifer, background, fields, minimiser, trials * may_carry_map(aquifer.site)
            )
            note_grain(grain.grain, grain.given, "all observations", notes)

    reason = "marginal likelihood of all observations"
    labels = ("prior.sd", "prior.length", "Matérn smoothness", "nugget sd")
    for name, label in zip(hyperpriors, labels, strict=True):
        if name in fit.learner.values.keys() - given:
            notes.choose(label, fit.learner.values[name], reason)
    if not fit.learner.problem.blocks.fields[0].is_uniform:
        layers.note(fit.learner.values, reason, notes)
    else:
        notes.choose("ln T", "uniform", "so few curves do not carry a map; prior.sd asks for one")
        reason = "the errors that whole curves share choose the model and set the intervals"
        notes.choose("estimate", "least squares", reason)
    with minimiser.progress.stage("uncertainty"):
        return conclude(fit, notes, settings.seed)


class _LayerSpectra:
    """The sd and the length of each layer: as it states them, or else learned."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = layers
        self.hyperpriors = {
            self._factor(name, layer): belief
            for layer, (name, belief) in product(layers, OF_LAYER.items())
            if len(layers) > 1 and getattr(layer.prior, name) is None
        }

    def of_each(self, name: str, values: Values) -> list[float]:
        return [
            getattr(one.prior, name) or values[name] * values.get(self._factor(name, one), 1.0)
            for one in self._layers
        ] or [values[name]]

    def note(self, values: Values, reason: str, notes: Notes) -> None:
        for number, layer in enumerate(self._layers):
            own = Notes()
            for name in (one for one in OF_LAYER if self._factor(one, layer) in self.hyperpriors):
                own.choose(f"prior.{name}", self.of_each(name, values)[number], reason)
            notes.add_of_layer(own, layer.name)

    @staticmethod
    def _factor(name: str, layer: Layer) -> str:
        return f"factor on the {name} of {layer.name}"
