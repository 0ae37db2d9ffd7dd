"""Fitting a problem to any number of wells, with all that the data call for.

Learning takes a matrix of all pairs of observations for every band of a prior. With thousands of
observations the spectrum is therefore learned from a part of them, which also brings the field
near. All of them then set only the levels of the long waves, of the short ones and of the noise.
"""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import TOLERANCE, Learner
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import Fit, GrainTrial, fit_with_trials
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.unknowns import leakance, recharge_pattern
from hanford_pickle.model.unknowns.blocks import Blocks, Field
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.grain import NO_GRAIN, Grain
from hanford_pickle.priors.likelihood import MANY_DATA, Hyperprior, Values
from hanford_pickle.priors.low_rank import low_rank_pays
from hanford_pickle.site.settings import PriorSettings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.thinning import with_fewer_tests

PART_OF_HEADS, PART_OF_TESTS = 500, 250  # Enough to fix a spectrum of four parameters.
PART_OF_DRAWDOWNS = 500
# The part has enough surveys to tell a well's lasting error from its passing one, and more where
# they are small, up to so many heads.
FEWEST_SURVEYS, PART_OF_SURVEYS = 3, 300
LEVELS = {"long waves": Hyperprior(1.0, 0.2), "short waves": Hyperprior(1.0, 0.5)}
# The move to the mean takes a flow solve for each observation. So many cells in all are a few
# seconds' work.
MOST_SOLVED_CELLS = 2_000_000
NUDGE = 1e-6  # The step of a finite difference, in prior standard deviations.


def fit_field(
    problem: FlowProblem,
    given: Values,
    minimiser: Minimiser,
    notes: Notes,
    grain: GrainTrial,
    start: Floats | None = None,
) -> Fit:
    """``given`` and ``start`` are for a `Learner`. A given ``sd`` holds for any number of wells."""
    whole = problem.aquifer
    if (part := _thinned(whole)) is not whole:
        problem = FlowProblem(part, replace(problem.background, site=part.site), problem.blocks)
    fit = fit_with_trials(Learner(problem, given, start), minimiser, [grain])
    learner = fit.learner
    note_grain(grain.grain, grain.given, "all observations", notes)
    if part is whole:
        if _has_biased_mode(learner) and not minimiser.is_spent:
            reason = "the mode is biased where a recharge or a leakance can stand in for T"
            notes.choose("estimate", "posterior mean", reason)
            _move_to_mean(learner, minimiser)
        return fit

    reason = "more would take long and add little; all of them then set its level"
    notes.choose("observations that shaped the prior", len(part.observations), reason)
    problem, levels = learner.problem, {} if "sd" in given else LEVELS
    if problem.aquifer is not part:
        whole = whole.with_inputs(problem.aquifer.observing(whole.site).site)
    fields = [
        _merged(one, learner, levels if one.name == FIELD else {}) for one in problem.blocks.fields
    ]
    blocks = Blocks(fields, problem.blocks.parameters)
    problem = FlowProblem(whole, replace(problem.background, site=whole.site), blocks)
    learner = Learner(problem, learner.values, _for_unseen_wells(learner))
    _lower_rank(learner)
    learner.approach(minimiser, is_near=True)
    learner.complete(minimiser)
    for name in levels:
        notes.choose(f"factor on the sd of the {name}", learner.values[name], "marginal likelihood")
    return replace(fit, learner=learner, is_thinned=True)


def note_grain(
    grain: Grain, given: PriorSettings, data: str, notes: Notes, *, is_sought: bool = True
) -> None:
    """Record what the case left open of the grain, and from which ``data`` it was learned."""
    reason = f"marginal likelihood of {data}"
    if given.ratio is None:
        why_none = f"no clear grain shows in {data}" if is_sought else "the paper's kernel"
        meaning = f"the longest correlation length over the shortest; {reason}"
        notes.choose("prior.ratio", grain.ratio, why_none if grain == NO_GRAIN else meaning)
    if given.azimuth is None and grain != NO_GRAIN:
        meaning = f"of the longest correlation, in degrees clockwise from north; {reason}"
        notes.choose("prior.azimuth", grain.azimuth, meaning)


def log_determinant_gradient(problem: FlowProblem, unknowns: Floats) -> Floats:
    """``∇ ½ ln det S``, where ``S = L Lᵀ``.

    That is the sum, over the rows ``w`` of ``L⁻¹``, of the slope of ``Gᵀ w`` along ``C Gᵀ w``.
    """
    state, blocks, total = problem.at(unknowns), problem.blocks, np.zeros(problem.size)
    for weights in problem.evidence(unknowns).whitener():
        here = blocks.pull_back(state.prediction.adjoint(weights))
        nudged = problem.point(unknowns + NUDGE * blocks.covariance(problem.variances, here))
        there = blocks.pull_back(problem.aquifer.model.predict(nudged).adjoint(weights))
        total += (there - here) / NUDGE
    return total


def _has_biased_mode(learner: Learner) -> bool:
    """Whether a recharge or a leakance can stand in for T, and `_move_to_mean` can be afforded.

    The move needs a smooth flow, and a drain that starts or stops is a kink in it.
    """
    aquifer, site = learner.problem.aquifer, learner.problem.aquifer.site
    has_rival = {recharge_pattern.SIZE, leakance.SPREAD} & learner.weighing.hyperpriors.keys()
    is_smooth = not learner.problem.has_kinks
    solves = len(aquifer.observations) * aquifer.model.solves
    return bool(has_rival) and is_smooth and solves * site.mesh.total <= MOST_SOLVED_CELLS


def _move_to_mean(learner: Learner, minimiser: Minimiser) -> None:
    """Move the fit from the posterior's mode towards its mean.

    Where recharge and T can stand in for each other, the fields that fit the heads form a curved
    ridge. The mode lies where that ridge is highest, and the mean where it is also wide. By
    Laplace's method they differ by ``−Σ ∇ ½ ln det S``, for the posterior covariance ``Σ`` (Tierney
    and Kadane, 1986). The further term of that formula would only move the field off the ridge.
    The prior's mean is moved by as much, and the wells are then fitted as before.
    """
    problem, mode = learner.problem, learner.unknowns
    shift = -problem.inverse_hessian(mode)(log_determinant_gradient(problem, mode))
    problem.move_prior(problem.aquifer.comm.bcast(shift))
    learner.unknowns = minimiser.minimise(problem, mode, tolerance=TOLERANCE)


def _lower_rank(learner: Learner) -> None:
    """Do without a matrix of all pairs of observations, where that pays."""
    problem, variances = learner.problem, learner.weighing.variances()
    fields, (count, shared) = problem.blocks.fields, variances.errors.shapes.shape
    priors = {one.name: one.prior for one in fields if isinstance(one.prior, BandedPrior)}
    shared += problem.size - problem.blocks.first_parameter
    has_store_trial = problem.aquifer.site.transient is not None  # That needs the whole factor.
    if low_rank_pays(count, shared) and len(priors) == len(fields) and not has_store_trial:
        problem.use_low_rank(priors, variances)


def _for_unseen_wells(learner: Learner) -> Floats:
    """The unknowns, with the bores that the part did not see made like those that it saw."""
    blocks, unknowns = learner.problem.blocks, learner.unknowns.copy()
    is_seen = learner.problem.linearise(unknowns).by_parameter.any(axis=0)
    for one in (one for one in blocks.parameters if one.is_logarithm):
        own = np.r_[blocks[one.name]]
        if (seen := is_seen[own - blocks.first_parameter]).any():
            unknowns[own[~seen]] = np.median(unknowns[own[seen]])
    return unknowns


def _merged(field: Field, learner: Learner, levels: dict[str, Hyperprior]) -> Field:
    """The field with the prior that has been learned, in two bands whose levels are open."""
    problem, unknowns = learner.problem, learner.unknowns
    variances = problem.variances.fields[field.name]

    def by_level(values: Values) -> Floats:
        long, short = (values[name] ** 2 if levels else 1.0 for name in LEVELS)
        return np.array([long, short, short * variances[-1]])

    if not isinstance(field.prior, BandedPrior):
        return replace(field, variances=lambda _: variances, hyperpriors={})
    problem.linearise(unknowns)
    merged = field.prior.merged(variances, problem.variances.errors.own)
    return replace(field, prior=merged, variances=by_level, hyperpriors=levels)


def _thinned(aquifer: Aquifer) -> Aquifer:
    """The aquifer with a part of its observations, if it has too many to learn from."""
    count, site = len(aquifer.observations), aquifer.site
    if count <= (PART_OF_HEADS if site.surveys else MANY_DATA):
        return aquifer
    further = [one.take(_part(one.places(site.mesh), PART_OF_TESTS)) for one in aquifer.further]
    part = aquifer.observing(_with_fewer_wells(site), further)
    return part if len(part.observations) < (count if count > MANY_DATA else count / 2) else aquifer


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
