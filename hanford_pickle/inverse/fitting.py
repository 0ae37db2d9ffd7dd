"""Fitting banded priors and their fields, to any number of wells.

Learning takes a matrix of all pairs of observations for every band. With thousands of them the
spectrum is therefore learned from a part, which also brings the field near. All of them then set
only the levels of the long waves, of the short ones and of the noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.forward import FIELD
from hanford_pickle.inverse.advice import advise
from hanford_pickle.inverse.blocks import Blocks, Field
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.grain import GrainChoice
from hanford_pickle.inverse.head_error import find_head_error
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.posterior_mean import can_move_to_mean, move_to_mean
from hanford_pickle.inverse.smooth_fields import (
    drop_needless_pattern,
    has_pattern,
    head_error,
    note_smooth_fields,
)
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.likelihood import MANY_DATA, Hyperprior, Values
from hanford_pickle.site.model import Site
from hanford_pickle.site.transient.thinning import with_fewer_tests

PART_OF_HEADS, PART_OF_TESTS = 500, 250  # Enough to fix a spectrum of four parameters.
PART_OF_DRAWDOWNS = 500
# The part has enough surveys to tell a well's lasting error from its passing one, and more where
# they are small, up to so many heads.
FEWEST_SURVEYS, PART_OF_SURVEYS = 3, 300
LEVELS = {"long waves": Hyperprior(1.0, 0.2), "short waves": Hyperprior(1.0, 0.5)}


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved problem.

    Attributes:
        advice: Warnings of inputs that the data contradict.
        is_thinned: Whether it had so many wells that a part of them shaped its prior.
    """

    learner: Learner
    unknowns: Floats
    advice: list[str] | None
    is_thinned: bool = False

    def note(self, notes: Notes) -> None:
        learner = self.learner
        learner.weighing.noise.note(learner.values, notes)
        note_smooth_fields(learner.problem.aquifer.site, learner.values, notes)
        notes.warnings += advise(learner, self.unknowns) if self.advice is None else self.advice


def settle_smooth_fields(learner: Learner, unknowns: Floats, minimiser: Minimiser) -> Fit:
    """The fit with a pattern of recharge and a smooth error of the heads, if the data show them."""
    learner, unknowns = drop_needless_pattern(learner, unknowns, minimiser)
    if minimiser.is_spent or not (found := find_head_error(learner, unknowns)):
        return Fit(learner, unknowns, None)
    advice = advise(learner, unknowns)  # First, since the error would hide a wrong input.
    field = head_error(learner.problem.aquifer, *found)
    return Fit(*learner.refit(unknowns, minimiser, field), advice)


def fit_field(
    problem: FlowProblem,
    given: Values,
    minimiser: Minimiser,
    notes: Notes,
    start: Floats | None = None,
    grain: GrainChoice | None = None,
) -> Fit:
    """The arguments are those of a `Learner`. A given ``sd`` holds for any number of wells."""
    aquifer, blocks = problem.aquifer, problem.blocks
    count, site = len(aquifer.observations), aquifer.site
    if count > MANY_DATA or (site.surveys and count > PART_OF_HEADS):
        thinned = aquifer.observing(fewer := _with_fewer_wells(site))
        if len(thinned.observations) < (count if count > MANY_DATA else count / 2):
            problem = FlowProblem(thinned, replace(problem.background, site=fewer), blocks)
    learner = Learner(problem, given, start)
    unknowns = learner.solve(minimiser)
    if grain is not None:
        learner, unknowns = grain.refit(learner, unknowns, minimiser, notes)
    fit = settle_smooth_fields(learner, unknowns, minimiser)
    problem, blocks = fit.learner.problem, fit.learner.problem.blocks
    if problem.aquifer is aquifer:
        # Without a pattern of recharge, the mean is no nearer the truth than the mode.
        if has_pattern(fit.learner.values) and can_move_to_mean(problem) and not minimiser.is_spent:
            notes.choose(
                "estimate", "posterior mean", "with a recharge pattern, the mode is biased"
            )
            return replace(fit, unknowns=move_to_mean(problem, fit.unknowns, minimiser))
        return fit

    reason = "more would take long and add little; all of them then set its level"
    notes.choose("observations that shaped the prior", len(problem.aquifer.observations), reason)
    levels = {} if "sd" in given else LEVELS
    fields = [
        _merged(one, problem, fit.unknowns, levels if one.name == FIELD else {})
        for one in blocks.fields
    ]
    blocks = Blocks(fields, blocks.parameters)
    problem = FlowProblem(aquifer, replace(problem.background, site=aquifer.site), blocks)
    learner = Learner(problem, fit.learner.values, fit.unknowns)
    unknowns = learner.solve(minimiser, is_near=True)
    for name in levels:
        notes.choose(f"factor on the sd of the {name}", learner.values[name], "marginal likelihood")
    return Fit(learner, unknowns, fit.advice, is_thinned=True)


def _merged(
    field: Field, problem: FlowProblem, unknowns: Floats, levels: dict[str, Hyperprior]
) -> Field:
    """The field with the prior that this solved problem has learned."""
    variances = problem.variances.fields[field.name]

    def by_level(values: Values) -> Floats:
        long, short = (values[name] ** 2 if levels else 1.0 for name in LEVELS)
        return np.array([long, short, short * variances[-1]])

    if not isinstance(field.prior, BandedPrior):
        return replace(field, variances=lambda _: variances, hyperpriors={})
    diagonals = np.einsum("kii->ki", problem.linearise(unknowns).components[field.name])
    shown = np.max(diagonals / problem.variances.errors.own, axis=1)
    return Field(field.name, field.prior.merged(variances, shown), by_level, levels)


def _with_fewer_wells(site: Site) -> Site:
    """Some of the tests, and some wells' heads in surveys that are spread over all."""
    if site.transient is not None:
        site = replace(site, transient=with_fewer_tests(site.transient, PART_OF_DRAWDOWNS))
    numbers = site.well_numbers
    firsts = np.unique(np.concatenate(numbers), return_index=True)[1]
    places = np.vstack([state.heads.xy for state in site.states])[firsts]
    read = np.flatnonzero([*map(len, numbers)])
    usual = max(sum(map(len, numbers)) / max(len(read), 1), 1)
    count = min(len(read), max(FEWEST_SURVEYS, int(PART_OF_SURVEYS / usual)))
    surveys = read[np.linspace(0, len(read) - 1, count).round().astype(int)]
    wells = _part(places, round(PART_OF_HEADS * len(places) / max(count * usual, 1)))
    heads = [np.flatnonzero(np.isin(own, wells) & (k in surveys)) for k, own in enumerate(numbers)]
    return site.with_wells(heads, _part(site.tests.xy, PART_OF_TESTS))


def _part(places: Floats, count: int) -> Ints:
    """Random wells, and for a third of them the nearest, since close pairs show the noise."""
    if len(places) <= count:
        return np.arange(len(places))
    drawn = np.random.default_rng(0).permutation(np.lexsort(places.T))[: 3 * count // 4]
    distances = np.linalg.norm(places[drawn[: count // 4], None] - places, axis=2)
    distances[:, drawn] = np.inf
    return np.union1d(drawn, distances.argmin(axis=1))
