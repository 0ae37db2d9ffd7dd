"""Letting the data choose the model.

A trial asks whether the data would be clearly likelier with a further unknown or error. It asks
in the flow linearised at the present fit, where the marginal likelihood is known, and answers
with a `Revision` or with nothing. `fit_with_trials` takes up each revision and fits again.

The order matters. A wrong input bends the field, a bent field can pass for a grain, and a smooth
error of the heads can hide them both. So physical causes come first, and that error last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hanford_pickle.flow.discretisation.uncertain import matern_three_halves
from hanford_pickle.inverse.evidence import Evidence
from hanford_pickle.inverse.learning import Learner, Revision
from hanford_pickle.inverse.open_inputs import PATTERN, InputTrial
from hanford_pickle.inverse.steadiness import unsteady_surveys
from hanford_pickle.inverse.store_trial import StoreTrial
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.notes import Adoption, Notes
from hanford_pickle.model.observation_table import HEAD, LEVEL
from hanford_pickle.model.unknowns import UNKNOWNS, recharge_pattern
from hanford_pickle.model.unknowns.blocks import Field
from hanford_pickle.model.unknowns.head_error import HEAD_ERROR, head_error
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.grain import Grain, given_grain
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.settings import PriorSettings

Trial = Callable[[Learner], Revision | None]

MAP, GRAIN, SMOOTH_ERROR = "map of T", "grain", "smooth error of the heads"
# Inputs are tried again after each that is adopted, since the field then straightens. A third
# round has found nothing on any site of the studies.
ROUNDS_OF_INPUTS = 3
SLOW_STEPS = 7  # Most fits are at rest by then, and one that is not often has a wrong input.
# A pattern of recharge stays unless the data are against it, since losing a true one costs a third
# in error and keeping a false one a tenth. One that was adopted may only stand in for a smooth
# error of the heads, so beside such an error it must show a clear gain.
GAIN_TO_KEEP, GAIN_TO_KEEP_BESIDE_ERROR = -1.0, 2.0
# These shares of the extent of the data reach from a few wells to a valley.
ERROR_LENGTHS = np.array([0.02, 0.06, 0.2])
FEWEST_WELLS = 15  # Fewer cannot tell a smooth error from the field.
CLEAR_GAIN = 3.0  # This gain in log-likelihood is odds of 20 to 1.
# An error below this share of the heads' spread would not show in a map. Very exact heads seem to
# have one where the field is rougher than its prior, and there it only takes detail from T.
SMALLEST_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved problem.

    Attributes:
        adopted: What the data called for.
        contradictions: Where they contradict the model all the same.
        is_thinned: Whether it had so many wells that a part of them shaped its prior.
        store: The trial of its second store.
    """

    learner: Learner
    adopted: Sequence[Adoption] = ()
    contradictions: Sequence[str] = ()
    is_thinned: bool = False
    store: StoreTrial = field(default_factory=StoreTrial)

    def note(self, notes: Notes) -> None:
        problem, values = self.learner.problem, self.learner.values
        self.learner.weighing.noise.note(values, notes)
        names = {one.name for one in problem.blocks.fields}
        for unknown in (one for one in UNKNOWNS if one.name in names):
            unknown.note(problem.aquifer.site, values, notes)


def fit_with_trials(
    learner: Learner,
    minimiser: Minimiser,
    of_prior: Sequence[Trial] = (),
    store: StoreTrial | None = None,
) -> Fit:
    """Collective. Solve the problem, with all that its data call for.

    Args:
        of_prior: The method's own trials of its prior of ln T.
        store: The trial of the second store, if it knows something already.
    """
    inputs = InputTrial(learner.problem.aquifer.site)
    store = store or StoreTrial()
    adopted: dict[str, Adoption] = {}

    def revise(trial: Trial) -> bool:
        nonlocal learner
        if minimiser.is_spent or (revision := trial(learner)) is None:
            return False
        adopted.update({one.name: one for one in revision.adopted})
        for name in revision.dropped:
            del adopted[name]
        learner = learner.revised(revision)
        return True

    # A field that has bent far enough to make up for a gross error can no longer be linearised.
    early: dict[int, Trial] = {
        0: lambda one: inputs.try_gross_errors(one) or store.try_early(one),
        SLOW_STEPS: inputs,
    }
    for steps in learner.rounds(minimiser):
        if steps in early and revise(early[steps]):
            learner.approach(minimiser)
            break
    if inputs.is_in_doubt:  # The fit will begin again, wherever it has run to.
        minimiser.has_run_wild = False
    for _ in range(ROUNDS_OF_INPUTS):
        if not (revise(store) or revise(inputs)):
            break
        learner.approach(minimiser)
    # An adopted pattern comes last, since it may only have stood in for the smooth error.
    drop_pattern: Trial = partial(drop_needless_pattern, inputs)
    last = (try_head_error, drop_pattern) if PATTERN in adopted else (drop_pattern, try_head_error)
    trials: list[Trial] = [inputs.drop_needless, *of_prior, store, *last]
    for trial in trials:
        if revise(trial):
            learner.approach(minimiser)
    learner.complete(minimiser)
    contradictions = [*inputs.contradictions.values(), *unsteady_surveys(learner)]
    return Fit(learner, [*store.adopted(learner), *adopted.values()], contradictions, store=store)


@dataclass(eq=False)
class GrainTrial:
    """The grain of ln T, as far as the case leaves it open.

    Attributes:
        grain: That of the present fit.
        field_with: Gives ln T with the method's prior, for any grain.
    """

    given: PriorSettings
    grain: Grain
    field_with: Callable[[Grain], Field]

    def __call__(self, learner: Learner) -> Revision | None:
        problem, adopted = learner.problem, []
        prior = problem.blocks.fields[0].prior
        if not isinstance(prior, BandedPrior):
            return None
        if (grain := given_grain(self.given)) is None:
            grain, gain = self._search(learner, prior)
            if self.given.ratio is None and grain.ratio > 1:
                outcome = (
                    f"ln T is correlated {grain.ratio:.2g} times as far along the azimuth "
                    f"{grain.azimuth:.0f}° as across it."
                )
                adopted.append(Adoption(GRAIN, gain, outcome))
        if grain == self.grain:
            return None
        self.grain = grain
        prior.prepare(0)  # This frees its memory for the next prior.
        found = prior.field(learner.unknowns[problem.blocks[FIELD]])
        return Revision(adopted, fields=[self.field_with(grain)], at_nodes={FIELD: found})

    def _search(self, learner: Learner, prior: BandedPrior) -> tuple[Grain, float]:
        # SciPy's FFT is slow to import.
        from hanford_pickle.priors.grain_search import search_grain

        problem = learner.problem
        linear, variances = problem.linearise(learner.unknowns), problem.variances
        own = variances.fields[FIELD]
        white = np.tensordot(own[prior.by_node], linear.components[FIELD][prior.by_node], axes=1)
        rest = linear.covariance(replace(variances, fields=variances.fields | {FIELD: 0 * own}))
        return search_grain(
            problem.aquifer, prior, white, rest, linear.data, self.given, self.grain, learner.values
        )


def try_map(fields: Callable[[], list[Field]], learner: Learner) -> Revision | None:
    """Put fields that vary in place of uniform ones, if the data clearly call for them."""
    revision = Revision([], fields=fields())
    blocks = learner.problem.blocks
    revision.at_nodes[FIELD] = blocks.fields[0].prior.field(learner.unknowns[blocks[FIELD]])
    mapped = learner.revised(revision)
    mapped.learn(STEPS_FROM_AFAR)
    if (gain := learner.problem.aquifer.comm.bcast(learner.cost() - mapped.cost())) < CLEAR_GAIN:
        return None
    # A second store must have its turn now. Around one pump, a ring of high T would soon mimic it.
    if store := StoreTrial()(mapped):
        revision = replace(revision, parameters=store.parameters)
    outcome = "The wells differ by more than one uniform aquifer would give."
    return replace(revision, adopted=[Adoption(MAP, gain, outcome)], values=mapped.values)


def drop_needless_pattern(inputs: InputTrial, learner: Learner) -> Revision | None:
    """Keep next to no pattern of recharge, if the data are likelier without one.

    Heads cannot rule a weak pattern out, so its learned sd would stay large enough to blur T.
    """
    problem, weighing = learner.problem, learner.weighing
    if recharge_pattern.SIZE not in weighing.hyperpriors:
        return None
    pattern = next(one for one in problem.blocks.fields if one.name == recharge_pattern.RECHARGE)
    beliefs = {k: b for k, b in weighing.hyperpriors.items() if k not in pattern.hyperpriors}
    without = Evidence(problem.linearise(learner.unknowns), weighing.variances, beliefs)
    even = learner.values | {recharge_pattern.SIZE: recharge_pattern.NO_PATTERN}
    even = problem.aquifer.comm.bcast(without.maximise(even, STEPS_FROM_AFAR))
    has_error = any(one.name == HEAD_ERROR for one in problem.blocks.fields)
    needed = GAIN_TO_KEEP_BESIDE_ERROR if has_error else GAIN_TO_KEEP
    if problem.aquifer.comm.bcast(without.assess(even)[0] - learner.cost() > needed):
        return None
    if PATTERN in inputs.adopted:
        return inputs.without(learner, [PATTERN])
    return Revision([], fields=[replace(pattern, hyperpriors={})], values=even)


def try_head_error(learner: Learner) -> Revision | None:
    """A smooth error could take what belongs to T, so the data must clearly call for it."""
    aquifer, noise = learner.problem.aquifer, learner.weighing.noise
    site, table = aquifer.site, aquifer.observations
    rows, lengths = (
        np.append(table.rows(HEAD), table.rows(LEVEL)),
        ERROR_LENGTHS * data_extent(site),
    )
    if len(np.unique(table.well[rows])) < FEWEST_WELLS or (table.sd[rows] == 0).any():
        return None
    wells = sum((state.heads for state in site.states[1:]), site.heads) + site.mean_levels
    x, y = wells.xy.T
    distances = np.hypot(x - x[:, None], y - y[:, None])
    layers = site.mesh.layer[wells.cells]
    kernels = {f"error over {length}": np.zeros((len(table), len(table))) for length in lengths}
    for kernel, length in zip(kernels.values(), lengths, strict=True):
        kernel[np.ix_(rows, rows)] = matern_three_halves(distances / length)
        kernel[np.ix_(rows, rows)] *= (layers == layers[:, None]) & (layers != NODE)
    # It starts as large as the errors that the heads have now.
    usual = float(np.sqrt(np.median(noise(learner.values).diagonal[rows])))
    gain, values = learner.gain_from(kernels, Hyperprior(usual, 2.0), CLEAR_GAIN)
    variances = np.array([values[name] for name in kernels]) ** 2
    sd = float(np.sqrt(variances.sum()))
    if gain < CLEAR_GAIN or sd < SMALLEST_ERROR * noise.head_scale:
        return None
    length = float(np.exp(np.average(np.log(lengths), weights=variances)))
    return Revision([Adoption(SMOOTH_ERROR, gain)], fields=[head_error(aquifer, sd, length)])
