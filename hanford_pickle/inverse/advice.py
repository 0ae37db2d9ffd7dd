"""Asking the data whether an input that the case takes as exact is in fact off.

An uncertain input adds a few columns to the linearised observations. The ratio of the marginal
likelihoods with and without them costs a solve for each.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.models.survey import pick_inputs
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.smooth_fields import longest_waves
from hanford_pickle.priors.gaussian import Gaussian, whiten
from hanford_pickle.priors.likelihood import MANY_DATA, Hyperprior
from hanford_pickle.site.model import KNOWN, Site
from hanford_pickle.site.settings import Uncertain

CONVINCING = 4.0  # The logarithm of the ratio of likelihoods.
LIKELY = 2.0  # The same for a pattern of recharge, which most sites have and is one trial only.
MOST_COLUMNS = 64  # Each is a solve, and advice must stay cheap beside the estimate.
USUAL_LOG_SD = {"recharge": 0.7, "conductance": 1.5, "pumping": 0.5}
TRIAL_SD = (0.01, 0.03, 0.1, 0.3, 1.0)  # Of the spread of the heads, or of an inflow.


def advise(learner: Learner, unknowns: Floats) -> list[str]:
    """A warning that names the inputs to try as uncertain, if the data call for any."""
    problem = learner.problem
    state = problem.at(unknowns)
    if not (sites := [one.site for one in state.steady.states.values()]):
        return []
    # A wrong input often shows only as an error of all tests, which has then been learned.
    trusting = problem.linearise(unknowns).gaussian(learner.trusting_the_tests())
    gains_of = partial(_gains, problem, unknowns, [problem.evidence(unknowns), trusting])
    gains = {}
    for kind, log_sd in USUAL_LOG_SD.items():
        if not getattr(sites[0].uncertain, kind):
            trials = [replace(_exact(one), uncertain=Uncertain(**{kind: log_sd})) for one in sites]
            gains[f"{kind} = {log_sd} under [uncertain]"] = gains_of(trials, np.ones(1))[0]
    for number in range(min(len(sites[0].boundary.stretches), MOST_COLUMNS)):
        pairs = [
            _with_uncertain_stretch(one, number, learner.weighing.noise.scale) for one in sites
        ]
        if scale := max(size for _, size in pairs):
            found = gains_of([one for one, _ in pairs], sds := scale * np.array(TRIAL_SD))
            gains[f"sd = {sds[found.argmax()]:.1g} in boundary.{number}"] = found.max()
    called_for = [key for key in sorted(gains, key=gains.__getitem__) if gains[key] > CONVINCING]
    warnings = []
    if called_for:
        warnings.append(
            "The observations disagree with an input that the case takes as exact, and the field "
            f"is bent to make up for it. Try {', or '.join(called_for[::-1][:3])}."
        )
    may_vary = not sites[0].uncertain.recharge_pattern and any(np.any(s.recharge) for s in sites)
    needed = max([LIKELY, *gains.values()])
    if may_vary and _gain_of_pattern(learner, unknowns, needed) > needed:
        warnings.append(
            "The heads suggest that the recharge varies more from place to place than the case "
            "says, and that is put down to T. Try recharge_pattern = 0.7 under [uncertain]."
        )
    return warnings


def _gain_of_pattern(learner: Learner, unknowns: Floats, needed: float) -> float:
    """From the longest waves of a Matérn 3/2 pattern of recharge, of the usual length."""
    aquifer, steady = learner.problem.aquifer, learner.problem.at(unknowns).steady
    if len(aquifer.observations) > MANY_DATA:  # Learning again would take as long as a round.
        return 0.0
    waves = longest_waves(aquifer.site, aquifer.nodes.points, MOST_COLUMNS)
    columns = np.zeros((len(aquifer.observations), waves.shape[1]))
    for number, state in steady.states.items():
        heads = state.tangent.factor.solve(state.by_recharge @ waves)
        columns[steady.rows(number)] = state.rows.by_head @ heads
    return learner.gain_from(unknowns, (columns @ columns.T)[None], Hyperprior(0.5, 0.7), needed)[0]


def _exact(site: Site) -> Site:
    known = np.full(len(site.boundary.edges), KNOWN)
    boundary = replace(site.boundary, unknown=known, unknown_sd=np.empty(0), stretches=())
    return replace(site, boundary=boundary, uncertain=Uncertain())


def _with_uncertain_stretch(site: Site, number: int, head_scale: float) -> tuple[Site, float]:
    """The site with an sd of 1 on one exact entry, and the size of its value; or else 0."""
    exact, given = _exact(site), site.boundary
    rows = (stretch := given.stretches[number]).rows
    if stretch.head_sd or stretch.is_unmeasured or (given.unknown[rows] != KNOWN).any():
        return exact, 0.0
    if given.has_head[rows].any():
        boundary = replace(exact.boundary, stretches=(replace(stretch, head_sd=1.0),))
        return replace(exact, boundary=boundary), head_scale
    unknown = exact.boundary.unknown.copy()
    unknown[rows] = 0
    boundary = replace(exact.boundary, unknown=unknown, unknown_sd=np.ones(1))
    return replace(exact, boundary=boundary), abs(float(given.inflow[rows].sum()))


def _gains(
    problem: FlowProblem,
    unknowns: Floats,
    models: list[Gaussian],
    sites: list[Site],
    scales: Floats,
) -> Floats:
    """The gain in log-likelihood from these surveys' uncertain inputs, for each factor on their sd.

    It is that of the best of ``models`` with them, over the first without.
    """
    steady, by_survey = problem.at(unknowns).steady, [UncertainInputs(site) for site in sites]
    if not 0 < max(map(len, by_survey)) <= MOST_COLUMNS:
        return np.zeros(len(scales))
    picks = pick_inputs(by_survey)
    columns = np.zeros((len(problem.aquifer.observations), picks[0].shape[1]))
    for (number, state), inputs, pick in zip(steady.states.items(), by_survey, picks, strict=True):
        solver, exchange = state.model.solver, state.tangent.exchange
        heads = state.tangent.factor.solve(solver.supplies(exchange, inputs).toarray())
        rows = state.model.observer.rows(exchange, inputs, solver.nodes)
        columns[steady.rows(number)] = (rows.by_head @ heads + rows.by_input.toarray()) @ pick
    if not columns.any():
        return np.zeros(len(scales))
    data, gains = problem.linearise(unknowns).data, []
    for model in models:
        directions, sizes, _ = np.linalg.svd(whiten(model.factor, columns), full_matrices=False)
        seen, ratios = whiten(model.factor, data) @ directions, np.outer(scales, sizes) ** 2
        gain = np.sum(seen**2 * ratios / (1 + ratios) - np.log1p(ratios), axis=1) / 2
        loss = model.negative_log_likelihood(data) - models[0].negative_log_likelihood(data)
        gains.append(gain - loss)
    return np.asarray(np.max(gains, axis=0))
