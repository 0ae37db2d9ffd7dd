"""Fitting a banded prior and its field, to any number of wells.

Learning takes a matrix of all pairs of observations for every band. With thousands of wells the
spectrum is therefore learned from a part of them, which also brings the field near. All of them
then set only the levels of the long waves, of the short ones and of the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.observer import Observer
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.site.model import Observations

MOST_TO_LEARN_FROM = 1000
PART_OF_HEADS, PART_OF_TESTS = 500, 250
LEVELS = {"long waves": Hyperprior(1.0, 0.2), "short waves": Hyperprior(1.0, 0.5)}


@dataclass(frozen=True, eq=False)
class Fit:
    """A solved problem, and whether it had so many wells that a part of them shaped its prior."""

    learner: Learner
    prior: BandedPrior
    unknowns: Floats
    is_thinned: bool


def fit_field(
    problem: FlowProblem,
    field_model: Callable[[Values], Floats],
    hyperpriors: dict[str, Hyperprior],
    given: Values,
    minimiser: Minimiser,
    notes: Notes,
    start: Floats | None = None,
) -> Fit:
    """The arguments are those of a `Learner`."""
    aquifer, prior, site = problem.aquifer, problem.prior, problem.aquifer.site
    assert isinstance(prior, BandedPrior)
    if len(aquifer.observer) > MOST_TO_LEARN_FROM:
        heads, tests = _part(site.heads, PART_OF_HEADS), _part(site.tests, PART_OF_TESTS)
        fewer = replace(site, heads=site.heads.take(heads), tests=site.tests.take(tests))
        thinned = replace(aquifer, site=fewer, observer=Observer(fewer))
        problem = FlowProblem(thinned, prior, replace(problem.background, site=fewer))
    learner = Learner(problem, field_model, hyperpriors, given, start)
    unknowns, values = learner.solve(minimiser), learner.values
    if problem.aquifer is aquifer:
        return Fit(learner, prior, unknowns, is_thinned=False)

    reason = "more would take long and add little; all of them then set its level"
    notes.choose("observations that shaped the prior", len(problem.aquifer.observer), reason)
    merged, nugget = prior.merged(problem.variances.field), problem.variances.field[-1]
    problem = FlowProblem(aquifer, merged, replace(problem.background, site=site))

    def by_level(values: Values) -> Floats:
        long, short = (values[name] ** 2 for name in LEVELS)
        return np.array([long, short, short * nugget])

    learner = Learner(problem, by_level, LEVELS, values, unknowns)
    unknowns = learner.solve(minimiser, is_near=True)
    for name in LEVELS:
        notes.choose(f"factor on the sd of the {name}", learner.values[name], "marginal likelihood")
    return Fit(learner, merged, unknowns, is_thinned=True)


def _part(wells: Observations, count: int) -> Ints:
    """Random wells, and for a third of them the nearest, since close pairs show the noise."""
    if len(wells) <= count:
        return np.arange(len(wells))
    drawn = np.random.default_rng(0).permutation(np.lexsort(wells.xy.T))[: 3 * count // 4]
    paired = drawn[: count // 4]
    distances = np.linalg.norm(wells.xy[paired, None] - wells.xy, axis=2)
    distances[:, drawn] = np.inf
    return np.union1d(drawn, distances.argmin(axis=1))
