"""MAP: the smoothest field that fits the heads and the tests through the exact flow."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.inverse.evidence import Guess, Variances
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import Learner, leave_one_out
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.smoothness import SmoothnessPrior

OVERFIT = 10.0  # The ratio of noise levels from which a given weight draws a warning.


def estimate_map(
    aquifer: Aquifer,
    heads: CellData,
    tests: CellData,
    mean: float,
    gamma: float | None,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    """With ``gamma``, minimise the paper's objective; without, learn the weights from the data."""
    prior = SmoothnessPrior(aquifer, len(heads) + len(tests))
    problem = FlowProblem(aquifer, prior, mean, heads, tests)
    learner = Learner(
        problem, lambda values: np.array([values["step_sd"] ** 2]), {"step_sd": Guess(0.7, 1.5)}, {}
    )
    if gamma is None:
        unknowns = learner.solve(minimiser)
        objective, left_out = problem.objective(unknowns), leave_one_out(problem, unknowns)
        reason = "marginal likelihood; it sets the weight of the differences between cells"
        notes.choose("sd of a step in ln T", learner.values["step_sd"], reason)
        learner.note_noise(notes)
    else:
        unknowns = _solve_with_gamma(problem, learner, gamma, minimiser, notes)
        objective = _paper_objective(problem, unknowns, gamma)
        left_out = _calibrated(leave_one_out(problem, unknowns))
        learner.learn(unknowns, steps=6)
        _warn_of_overfit(learner, heads, gamma, notes)
    return Estimate(
        problem.at(unknowns).field,
        problem.split(unknowns)[1],
        objective,
        heads_left_out=left_out[0],
        tests_left_out=left_out[1],
    )


def _solve_with_gamma(
    problem: FlowProblem, learner: Learner, gamma: float, minimiser: Minimiser, notes: Notes
) -> Floats:
    """Begin with a stiff field, which keeps the first steps sane, and relax it tenfold a step."""
    unknowns: Floats = np.zeros(problem.size)
    misfit = problem.at(unknowns).misfit

    for decade in range(int(np.log10(max(float(np.mean(misfit**2)) / gamma, 1.0))), -1, -1):
        if problem.aquifer.unknown_inflows:
            learner.learn(unknowns, steps=2)
        # An inflow that is one sd off costs as much as a step in ln T that is one sd off.
        variance, step_sd = 1 / (gamma * 10.0**decade), learner.values["step_sd"]
        noise = np.ones(len(misfit))
        problem.variances = Variances(np.array([variance]), variance / step_sd**2, noise)
        unknowns = minimiser.minimise(problem, unknowns, steps=1 if decade else None)
    if problem.aquifer.unknown_inflows:
        reason = "marginal likelihood; it sets the weight of the inflows beside that of the steps"
        notes.choose("sd of a step in ln T", step_sd, reason)
    return unknowns


def _paper_objective(problem: FlowProblem, unknowns: Floats, gamma: float) -> float:
    state, inflows = problem.at(unknowns), problem.split(unknowns)[1]
    steps = problem.aquifer.network.differences() @ state.field
    penalty = gamma * steps @ steps + inflows @ inflows / problem.variances.inflow
    return float(state.misfit @ state.misfit + penalty) / 2


def _calibrated(parts: tuple[LeftOut, LeftOut]) -> tuple[LeftOut, LeftOut]:
    """``gamma`` fixes only the ratio of the variances; the errors supply their common scale."""
    scale = np.sqrt(np.mean(np.concatenate([(part.error / part.sd) ** 2 for part in parts]))) or 1.0
    heads, tests = (LeftOut(part.error, scale * part.sd) for part in parts)
    return heads, tests


def _warn_of_overfit(learner: Learner, heads: CellData, gamma: float, notes: Notes) -> None:
    if not len(heads):
        return
    noise = float(np.sqrt(np.median(heads.variance(learner.values["head_noise"]))))
    implied = learner.values["step_sd"] * np.sqrt(gamma)
    if noise > OVERFIT * max(implied, learner.finest_head_noise):
        notes.warnings.append(
            f"map.gamma fits the heads to about {implied:.2g}, but their noise is about "
            f"{noise:.2g}, so the field follows the noise. Remove map.gamma to have the weights "
            "chosen from the data."
        )
