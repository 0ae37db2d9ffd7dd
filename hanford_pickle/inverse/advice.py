"""Asking the data whether an input that the case takes as exact is in fact off.

An uncertain input adds a few columns to the linearised observations. The ratio of the marginal
likelihoods with and without them costs a solve for each.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.uncertain import UncertainInputs
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.priors.gaussian import whiten
from hanford_pickle.site.model import KNOWN, Site
from hanford_pickle.site.settings import Uncertain

CONVINCING = 4.0  # The logarithm of the ratio of likelihoods.
MOST_COLUMNS = 64
USUAL_LOG_SD = {"recharge": 0.7, "conductance": 1.5, "pumping": 0.5}
HEAD_SD = (0.01, 0.03, 0.1, 0.3, 1.0)  # Of the spread of the heads.


def advise(problem: FlowProblem, unknowns: Floats, head_scale: float) -> list[str]:
    """A warning that names the inputs to try as uncertain, if the data call for any."""
    site = problem.aquifer.inputs.apply(problem.inputs(unknowns))
    gains = {}
    for kind, log_sd in USUAL_LOG_SD.items():
        if not getattr(site.uncertain, kind):
            doubting = replace(_exact(site), uncertain=Uncertain(**{kind: log_sd}))
            gains[f"{kind} = {log_sd} under [uncertain]"] = _gains(problem, unknowns, doubting)[0]
    for number, doubting in _doubted_stretches(site):
        trials = head_scale * np.array(HEAD_SD)
        found = _gains(problem, unknowns, doubting, trials)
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


def _doubted_stretches(site: Site) -> Iterator[tuple[int, Site]]:
    exact = _exact(site)
    for number, stretch in enumerate(site.boundary.stretches[:MOST_COLUMNS]):
        is_exact = not (stretch.head_sd or stretch.is_unmeasured)
        if is_exact and site.boundary.has_head[stretch.rows].any():
            boundary = replace(exact.boundary, stretches=(replace(stretch, head_sd=1.0),))
            yield number, replace(exact, boundary=boundary)


def _gains(
    problem: FlowProblem, unknowns: Floats, doubting: Site, scales: Floats | float = 1.0
) -> Floats:
    """The gain in log-likelihood from this site's uncertain inputs, for each factor on their sd."""
    tangent, inputs = problem.at(unknowns).tangent, UncertainInputs(doubting)
    supplies = tangent.exchange.supply_by_input(inputs)
    if not supplies.count_nonzero() or len(inputs) > MOST_COLUMNS:
        return np.zeros(np.size(scales))
    rows = problem.aquifer.observer.rows(tangent.exchange, inputs)
    columns = rows.by_head @ tangent.factor.solve(supplies.toarray()) + rows.by_input.toarray()
    factor = problem.evidence(unknowns).factor
    directions, sizes, _ = np.linalg.svd(whiten(factor, columns), full_matrices=False)
    seen = whiten(factor, problem.linearise(unknowns).data) @ directions
    ratios = np.outer(scales, sizes) ** 2
    return np.sum(seen**2 * ratios / (1 + ratios) - np.log1p(ratios), axis=1) / 2
