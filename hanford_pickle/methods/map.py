"""MAP: the smoothest field that fits the observations through the exact flow."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.inverse.advice import advise
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.inverse.evidence import Variances
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner
from hanford_pickle.inverse.posterior import input_covariance
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.smoothness import SmoothnessPrior

OVERFIT = 10.0  # The ratio of noise levels from which a given weight draws a warning.


def estimate_map(
    aquifer: Aquifer,
    background: Background,
    gamma: float | None,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    """With ``gamma``, minimise the paper's objective; without, learn the weights from the data."""
    problem = FlowProblem(aquifer, SmoothnessPrior(aquifer), background)
    learner = Learner(
        problem,
        lambda values: np.array([values["step_sd"] ** 2]),
        {"step_sd": Hyperprior(0.7, 1.5)},
        {},
    )
    if gamma is None:
        unknowns = learner.solve(minimiser)
        objective, left_out = problem.objective(unknowns), learner.leave_one_out(unknowns)
        reason = "marginal likelihood; it sets the weight of the differences between cells"
        notes.choose("sd of a step in ln T", learner.values["step_sd"], reason)
        learner.noise.note(learner.values, notes)
        notes.warnings += advise(problem, unknowns, learner)
    else:
        unknowns = _solve_with_gamma(problem, learner, gamma, minimiser, notes)
        objective, left_out = (
            _paper_objective(problem, unknowns, gamma),
            _left_out(problem, unknowns),
        )
    covariance = input_covariance(problem, unknowns)
    if gamma is not None:
        learner.learn(unknowns, steps=6)
        _warn_of_overfit(learner, gamma, notes)
    return Estimate(
        problem.at(unknowns).field,
        problem.inputs(unknowns),
        objective,
        input_covariance=covariance,
        heads_left_out=left_out[aquifer.observer.heads],
        tests_left_out=left_out[aquifer.observer.tests],
    )


def _solve_with_gamma(
    problem: FlowProblem, learner: Learner, gamma: float, minimiser: Minimiser, notes: Notes
) -> Floats:
    """Begin with a stiff field, which keeps the first steps sane, and relax it tenfold a step."""
    unknowns: Floats = np.zeros(problem.size)
    flows, flow_sd = problem.aquifer.observer.flows, problem.aquifer.site.flows.sd
    misfit = np.delete(problem.at(unknowns).misfit, flows)
    has_sd = problem.size > problem.prior.size or len(flow_sd)

    first = int(np.log10(max(float(np.mean(misfit**2)) / gamma, 1.0)))
    for decade in range(problem.aquifer.comm.bcast(first), -1, -1):
        if has_sd:
            learner.learn(unknowns, steps=2)
        # An input or a flow that is one sd off costs as much as a step in ln T that is one sd off.
        variance, step_sd = 1 / (gamma * 10.0**decade), learner.values["step_sd"]
        noise = np.ones(len(problem.aquifer.observer))
        noise[flows] = variance * (flow_sd / step_sd) ** 2
        problem.variances = Variances(np.array([variance]), variance / step_sd**2, noise)
        unknowns = minimiser.minimise(problem, unknowns, steps=1 if decade else None)
    if has_sd:
        reason = "marginal likelihood; it sets the weight of the inputs beside that of the steps"
        notes.choose("sd of a step in ln T", step_sd, reason)
    return unknowns


def _paper_objective(problem: FlowProblem, unknowns: Floats, gamma: float) -> float:
    (field, plain), variances = np.split(unknowns, [problem.prior.size]), problem.variances
    steps = problem.aquifer.solver.scheme.links.differences() @ field
    penalty = gamma * steps @ steps + plain @ plain / variances.plain
    return float(problem.at(unknowns).misfit ** 2 @ (1 / variances.noise) + penalty) / 2


def _left_out(problem: FlowProblem, unknowns: Floats) -> LeftOut:
    """``gamma`` fixes only the ratio of the variances; the errors supply their common scale."""
    data, noise = problem.linearise(unknowns).data, problem.variances.noise
    found = problem.evidence(unknowns).leave_one_out(data, noise)
    scale = np.sqrt(np.mean((found.error / found.sd) ** 2)) or 1.0
    return LeftOut(found.error, scale * found.sd, scale**2 * noise)


def _warn_of_overfit(learner: Learner, gamma: float, notes: Notes) -> None:
    noise = float(np.sqrt(np.median(learner.noise.of_heads(learner.values))))
    implied = learner.values["step_sd"] * np.sqrt(gamma)
    if noise > OVERFIT * max(implied, learner.noise.finest_head):
        notes.warnings.append(
            f"map.gamma fits the heads to about {implied:.2g}, but their noise is about "
            f"{noise:.2g}, so the field follows the noise. Remove map.gamma to have the weights "
            "chosen from the data."
        )
