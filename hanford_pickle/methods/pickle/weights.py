"""PICKLE's weights, from the marginal likelihood of the observed heads.

Divided by ``width · α``, the objective is a negative log-posterior: that is the variance of the
scaled water imbalance, and over ``β`` it is the variance of an observed head's error. The width
is about 2, because the expansions of ln T and of the head state the same prior twice.
"""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import FINEST_HEAD_NOISE, Notes
from hanford_pickle.inverse.evidence import Guess, Linearisation, Values, Variances, learn
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.methods.pickle.problem import PickleProblem, Weights
from hanford_pickle.priors.gaussian import Gaussian, LeftOut, cholesky, whiten
from hanford_pickle.site.settings import PickleSettings

MOST_ROUNDS = 12
# As fractions of the imbalance that the prior alone would give. A smaller alpha bends ln T to
# make up for the truncation of the head; a larger one lets the head ignore the flow equation.
ALPHAS = (1e-2, 1e-3, 1e-1)
WORTH_A_DECADE = 2.0  # The gain in log-likelihood for which alpha moves.
OVERFIT = 5.0  # The ratio of noise levels from which given weights draw a warning.


@dataclass(frozen=True, eq=False)
class _Candidate:
    surprise: float
    noise: float
    weights: Weights


def solve_choosing_weights(
    problem: PickleProblem, given: PickleSettings, scale: float, minimiser: Minimiser, notes: Notes
) -> Floats:
    """Alternate between a Gauss-Newton step and choosing the weights that the case leaves open."""
    comm = minimiser.comm
    unknowns: Floats = np.zeros(problem.size)
    unit = float(np.trace(problem.normal_matrix(unknowns))) / problem.operators.grid.size
    unit = max(unit, (FINEST_HEAD_NOISE * scale) ** 2)  # Still water has no imbalance at all.
    trials = [given.alpha] if given.alpha else [fraction * unit for fraction in ALPHAS]
    alpha, noise = trials[0], np.inf
    for _ in range(MOST_ROUNDS):
        problem.normal_matrix(unknowns)
        # At the prior mean the heads cannot tell the trials apart.
        alphas = trials if unknowns.any() else [alpha]
        gradients = [(trial, problem.physics_gradient(unknowns, trial)) for trial in alphas]
        # Each trial is a dense factorisation, so the ranks take one each.
        assessed = [
            _assess(problem, unknowns, trial, gradient, given.beta, scale)
            for trial, gradient in gradients[comm.rank :: comm.size]
        ]
        best = min(
            (candidate for part in comm.allgather(assessed) for candidate in part),
            key=lambda one: one.surprise - WORTH_A_DECADE * (one.weights.alpha == alpha),
        )
        has_settled = best.weights.alpha == alpha and abs(best.noise / noise - 1) < 0.15
        problem.weights, alpha, noise = best.weights, best.weights.alpha, best.noise
        if has_settled or minimiser.is_spent:
            break
        unknowns = minimiser.minimise(problem, unknowns, steps=1)
    _note_weights(problem, given, noise, notes)
    return minimiser.minimise(problem, unknowns)


def _assess(
    problem: PickleProblem,
    unknowns: Floats,
    alpha: float,
    gradient: Floats,
    beta: float | None,
    scale: float,
) -> _Candidate:
    """How well the physics alone, linearised here, predicts the heads, at the best noise level."""
    factor = cholesky(problem.physics_matrix(unknowns, alpha))
    wells = _whitened_wells(problem, factor)
    misfit = problem.misfit(unknowns) - whiten(factor, gradient) @ wells
    implied = alpha / beta if beta else None
    surprise, noise, variances = _fit_heads(
        problem, alpha * wells.T @ wells, misfit, scale, implied
    )
    width = float(variances.field[0])
    return _Candidate(surprise, noise, Weights(alpha, width * alpha / variances.noise, width))


def _fit_heads(
    problem: PickleProblem, covariance: Floats, misfit: Floats, scale: float, implied: float | None
) -> tuple[float, float, Variances]:
    """Learn the width of a covariance of the heads, and their noise unless weights imply it."""
    heads = Linearisation(covariance[None], np.empty((len(misfit), 0)), misfit)
    finest = FINEST_HEAD_NOISE * scale

    def model(values: Values) -> Variances:
        noise = problem.heads.variance(values["noise"]) + finest**2
        if implied:
            noise = np.full(len(misfit), values["width"] * implied)
        return Variances(np.array([values["width"]]), 0.0, noise)

    guesses = {"width": Guess(2.0, 0.7), "noise": Guess(0.01 * scale, 2.5)}
    values = learn(heads, model, guesses, {name: one.usual for name, one in guesses.items()}, 10)
    variances = model(values)
    surprise = Gaussian(heads.covariance(variances)).surprise(misfit)
    return surprise, float(np.hypot(values["noise"], finest)), variances


def _note_weights(
    problem: PickleProblem, given: PickleSettings, noise: float, notes: Notes
) -> None:
    weights, heads = problem.weights, problem.heads
    if given.alpha is None:
        notes.choose("pickle.alpha", weights.alpha, "marginal likelihood of the heads, by decades")
    notes.choose("prior width", weights.width, "marginal likelihood of the heads")
    if given.beta is None:
        source = "each head's sd"
        if heads.unstated.any():
            notes.choose("head noise", noise, "marginal likelihood, for values with no sd")
            source = "the head noise"
        reason = f"alpha times the prior width, over the square of {source} (median over the wells)"
        notes.choose("pickle.beta", float(np.median(weights.beta)), reason)


def leave_heads_out(problem: PickleProblem, unknowns: Floats) -> LeftOut:
    """Each head predicted from the others, by its leverage in the Gauss-Newton matrix."""
    variance, beta = problem.weights.variance, problem.weights.beta
    wells = _whitened_wells(problem, problem.factor(unknowns))
    freedom = np.maximum(1 - beta * np.einsum("ij,ij->j", wells, wells), 1e-12)
    return LeftOut(-problem.misfit(unknowns) / freedom, np.sqrt(variance / beta / freedom))


def warn_of_overfit(problem: PickleProblem, scale: float, notes: Notes) -> None:
    """Compare the head error that given weights imply with the stated or the apparent noise.

    The noise is judged against the head's prior, because an overfitted solution would hide it.
    """
    weights, modes = problem.weights, problem.well_modes
    implied = float(np.sqrt(weights.variance / weights.beta[0]))
    misfit = problem.misfit(np.zeros(problem.size))
    variances = _fit_heads(problem, modes @ modes.T, misfit, scale, None)[2]
    noise = float(np.sqrt(np.median(variances.noise)))
    if noise > OVERFIT * max(implied, FINEST_HEAD_NOISE * scale):
        notes.warnings.append(
            f"pickle.beta and pickle.alpha fit the heads to about {implied:.2g}, but they "
            f"scatter by about {noise:.2g} from all that the prior allows. If that is noise, the "
            "field follows the noise; remove both weights to have them chosen from the data."
        )


def _whitened_wells(problem: PickleProblem, factor: Floats) -> Floats:
    return whiten(factor, np.pad(problem.well_modes, ((0, 0), (0, problem.field.terms))).T)
