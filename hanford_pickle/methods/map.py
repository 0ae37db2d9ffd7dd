"""MAP: the smoothest field that fits the observations through the exact flow."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.flow_problem import FlowProblem, create_problem
from hanford_pickle.inverse.learning import ROUNDS_TO_FIND_WATER_TABLE, Learner
from hanford_pickle.inverse.posterior import conclude, create_estimate
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import fit_with_trials
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.errors import Errors
from hanford_pickle.model.forward import FIELD
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import FLOW, HEAD
from hanford_pickle.model.observations.steady import FINEST_HEAD_NOISE
from hanford_pickle.model.unknowns.blocks import Field, Variances
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.smoothness import SmoothnessPrior
from hanford_pickle.runtime.parallel import everywhere

OVERFIT = 10.0  # The ratio of noise levels from which a given weight draws a warning.


def estimate_map(
    aquifer: Aquifer,
    background: Background,
    gamma: float | None,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    """With ``gamma``, minimise the paper's objective; without, learn the weights from the data."""
    field = Field(
        FIELD,
        SmoothnessPrior(aquifer),
        lambda values: np.array([values["step_sd"] ** 2]),
        {"step_sd": Hyperprior(0.7, 1.5)},
    )
    problem = create_problem(aquifer, background, field)
    learner = Learner(problem, {})
    if gamma is not None:
        _solve_with_gamma(learner, gamma, minimiser, notes)
        unknowns = learner.unknowns
        objective = _paper_objective(problem, unknowns, gamma)
        found = create_estimate(problem, unknowns, objective, _left_out(problem, unknowns))
        learner.learn(STEPS_FROM_AFAR)
        _warn_of_overfit(learner, gamma, notes)
        return found
    fit = fit_with_trials(learner, minimiser)
    reason = "marginal likelihood; it sets the weight of the differences between cells"
    notes.choose("sd of a step in ln T", fit.learner.values["step_sd"], reason)
    return conclude(fit, notes)


def _solve_with_gamma(learner: Learner, gamma: float, minimiser: Minimiser, notes: Notes) -> None:
    """Begin with a stiff field, which keeps the first steps sane, and relax it tenfold a step."""
    problem = learner.problem
    table, comm = problem.aquifer.observations, problem.aquifer.comm
    is_flow = table.kind == FLOW
    has_sd = problem.size > problem.blocks.first_parameter or is_flow.any()
    first = int(
        np.log10(max(float(np.mean(problem.at(learner.unknowns).misfit[~is_flow] ** 2)) / gamma, 1))
    )

    for decade in range(comm.bcast(first), -1, -1):
        if has_sd:
            learner.learn(steps=2)
        # An input or a flow that is one sd off costs as much as a step in ln T that is one sd off.
        variance, step_sd = 1 / (gamma * 10.0**decade), learner.values["step_sd"]
        errors = Errors.independent(np.where(is_flow, variance * (table.sd / step_sd) ** 2, 1.0))
        problem.variances = Variances({FIELD: np.array([variance])}, variance / step_sd**2, errors)
        learner.unknowns = minimiser.minimise(
            problem, learner.unknowns, steps=1 if decade else None
        )
    for _ in range(0 if problem.aquifer.site.bottom is None else ROUNDS_TO_FIND_WATER_TABLE):
        before = problem.background
        learner.unknowns = minimiser.minimise(problem, problem.follow_water_table(learner.unknowns))
        if everywhere(comm, problem.background.has_thickness_of(before)):
            break
    if has_sd:
        reason = "marginal likelihood; it sets the weight of the inputs beside that of the steps"
        notes.choose("sd of a step in ln T", step_sd, reason)


def _paper_objective(problem: FlowProblem, unknowns: Floats, gamma: float) -> float:
    field, parameters = np.split(unknowns, [problem.blocks.first_parameter])
    steps, variances = problem.aquifer.solver.scheme.links.differences() @ field, problem.variances
    penalty = gamma * steps @ steps + parameters @ parameters / variances.parameters
    return float(problem.at(unknowns).misfit ** 2 @ (1 / variances.errors.own) + penalty) / 2


def _left_out(problem: FlowProblem, unknowns: Floats) -> LeftOut:
    """``gamma`` fixes only the ratio of the variances; the errors supply their common scale."""
    data, noise = problem.linearise(unknowns).data, problem.variances.errors.own
    found = problem.evidence(unknowns).leave_one_out(data, noise)
    scale = np.sqrt(np.mean((found.error / found.sd) ** 2)) or 1.0
    return LeftOut(found.error, scale * found.sd, scale**2 * noise)


def _warn_of_overfit(learner: Learner, gamma: float, notes: Notes) -> None:
    model = learner.weighing.noise
    noise = float(np.sqrt(np.median(model(learner.values).own[model.table.rows(HEAD)])))
    implied = learner.values["step_sd"] * np.sqrt(gamma)
    if noise > OVERFIT * max(implied, FINEST_HEAD_NOISE * model.head_scale):
        notes.warnings.append(
            f"map.gamma fits the heads to about {implied:.2g}, but their noise is about "
            f"{noise:.2g}, so the field follows the noise. Remove map.gamma to have the weights "
            "chosen from the data."
        )
