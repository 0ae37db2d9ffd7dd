"""Asking the data whether an input that the case takes as exact is in fact off.

An uncertain input adds a few columns to the linearised observations. The ratio of the marginal
likelihoods with and without them costs a solve for each.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.priors.gaussian import Gaussian, whiten
from hanford_pickle.site.model import KNOWN, Site
from hanford_pickle.site.settings import Uncertain

CONVINCING = 4.0  # The logarithm of the ratio of likelihoods.
MOST_COLUMNS = 64
USUAL_LOG_SD = {"recharge": 0.7, "conductance": 1.5, "pumping": 0.5}
TRIAL_SD = (0.01, 0.03, 0.1, 0.3, 1.0)  # Of the spread of the heads, or of an inflow.


def advise(problem: FlowProblem, unknowns: Floats, learner: Learner) -> list[str]:
    """A warning that names the inputs to try as uncertain, if the data call for any."""
    site = problem.aquifer.inputs.apply(problem.inputs(unknowns))
    # A wrong input often shows only as an error of all tests, which has then been learned.
    trusting = Gaussian(problem.linearise(unknowns).covariance(learner.trusting_the_tests()))
    gains_of = partial(_gains, problem, unknowns, [problem.evidence(unknowns), trusting])
    gains = {}
    for kind, log_sd in USUAL_LOG_SD.items():
        if not getattr(site.uncertain, kind):
            doubting = replace(_exact(site), uncertain=Uncertain(**{kind: log_sd}))
            gains[f"{kind} = {log_sd} under [uncertain]"] = gains_of(doubting, np.ones(1))[0]
    for number, doubting, scale in _doubted_stretches(site, learner.noise.scale):
        found = gains_of(doubting, trials := scale * np.array(TRIAL_SD))
        gains[f"sd = {trials[found.argmax()]:.1g} in boundary.{number}"] = found.max()
    called_for = [key for key in sorted(gains, key=gains.__getitem__) if gains[key] > CONVINCING]
    if not called_for:
        return []
    return [
        "The observations disagree with an input that the case takes as exact, and the field is "
        f"bent to make up for it. Try {', or '.join(called_for[::-1][:3])}."
    ]


def _exact(site: Site) -> Site:
    known = np.full(len(site.boundary.edges), KNOWN)
    boundary = replace(site.boundary, unknown=known, unknown_sd=np.empty(0), stretches=())
    return replace(site, boundary=boundary, uncertain=Uncertain())


def _doubted_stretches(site: Site, head_scale: float) -> Iterator[tuple[int, Site, float]]:
    """The number of each exact entry, the site with an sd of 1 on it, and the size of its value."""
    exact, given = _exact(site), site.boundary
    for number, stretch in enumerate(given.stretches[:MOST_COLUMNS]):
        rows = stretch.rows
        if stretch.head_sd or stretch.is_unmeasured or (given.unknown[rows] != KNOWN).any():
            continue
        if given.has_head[rows].any():
            boundary = replace(exact.boundary, stretches=(replace(stretch, head_sd=1.0),))
            yield number, replace(exact, boundary=boundary), head_scale
        elif total := abs(float(given.inflow[rows].sum())):
            unknown = exact.boundary.unknown.copy()
            unknown[rows] = 0
            boundary = replace(exact.boundary, unknown=unknown, unknown_sd=np.ones(1))
            yield number, replace(exact, boundary=boundary), total


def _gains(
    problem: FlowProblem, unknowns: Floats, models: list[Gaussian], doubting: Site, scales: Floats
) -> Floats:
    """The gain in log-likelihood from this site's uncertain inputs, for each factor on their sd.

    It is that of the best of ``models`` with them, over the first without.
    """
    tangent, inputs = problem.at(unknowns).tangent, UncertainInputs(doubting)
    supplies = problem.aquifer.solver.supplies(tangent.exchange, inputs)
    if not supplies.count_nonzero() or len(inputs) > MOST_COLUMNS:
        return np.zeros(len(scales))
    rows = problem.aquifer.rows(tangent.exchange, inputs)
    columns = rows.by_head @ tangent.factor.solve(supplies.toarray()) + rows.by_input.toarray()
    data, gains = problem.linearise(unknowns).data, []
    for model in models:
        directions, sizes, _ = np.linalg.svd(whiten(model.factor, columns), full_matrices=False)
        seen, ratios = whiten(model.factor, data) @ directions, np.outer(scales, sizes) ** 2
        gain = np.sum(seen**2 * ratios / (1 + ratios) - np.log1p(ratios), axis=1) / 2
        gains.append(
            gain + models[0].negative_log_likelihood(data) - model.negative_log_likelihood(data)
        )
    return np.asarray(np.max(gains, axis=0))
