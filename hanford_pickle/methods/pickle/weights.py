"""PICKLE's weights, from the marginal likelihood of the observed heads.

Divided by ``width · α``, the objective is a negative log-posterior: that is the variance of the
scaled water imbalance, and over ``β`` it is the variance of an observed head's error. The width
is about 2, because the expansions of ln T and of the head state the same prior twice.
"""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.evidence import Evidence, Linearisation
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.weighing import Weighing
from hanford_pickle.methods.pickle.problem import PickleProblem, Weights
from hanford_pickle.model.errors import Errors, Noise
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.observations.steady import FINEST_HEAD_NOISE
from hanford_pickle.model.unknowns.blocks import Variances
from hanford_pickle.priors.gaussian import LeftOut, cholesky, whiten
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.settings import PickleSettings

MOST_ROUNDS = 12
STEPS = 10  # On a likelihood that starts from the usual values each time, and is cheap.
# As fractions of the imbalance that the prior alone would give. A smaller alpha bends ln T to
# make up for the truncation of the head; a larger one lets the head ignore the flow equation.
ALPHAS = (1e-2, 1e-3, 1e-1)
WORTH_A_DECADE = 2.0  # The gain in log-likelihood for which alpha moves.
OVERFIT = 5.0  # The ratio of noise levels from which given weights draw a warning.


@dataclass(frozen=True, eq=False)
class _HeadFit:
    """What a covariance of the heads, widened to suit them, says of their errors."""

    negative_log_likelihood: float
    values: Values
    noise: Floats
    outlier_variance: Floats | None

    @property
    def typical_sd(self) -> float:
        return float(np.sqrt(np.median(self.noise)))

    def weights(self, alpha: float) -> Weights:
        width, outliers = self.values["width"], self.outlier_variance
        variance = self.noise if outliers is None else self.noise + outliers
        return Weights(alpha, width * alpha / variance, width, outliers)


def solve_choosing_weights(
    problem: PickleProblem, given: PickleSettings, noise: Noise, minimiser: Minimiser, notes: Notes
) -> Floats:
    """Alternate between a Gauss-Newton step and choosing the weights that the case leaves open."""
    comm = minimiser.comm
    unknowns: Floats = np.zeros(problem.size)
    unit = float(np.trace(problem.normal_matrix(unknowns))) / problem.operators.grid.size
    # Still water has no imbalance at all, so the unit has a floor.
    unit = comm.bcast(max(unit, (FINEST_HEAD_NOISE * noise.head_scale) ** 2))
    trials = [given.alpha] if given.alpha else [fraction * unit for fraction in ALPHAS]
    alpha, sd = trials[0], np.inf
    for _ in range(MOST_ROUNDS):
        normal, misfit = problem.normal_matrix(unknowns), problem.misfit(unknowns)
        # At the prior mean the heads cannot tell the trials apart.
        alphas = trials if unknowns.any() else [alpha]
        gradients = [(trial, problem.physics_gradient(unknowns, trial)) for trial in alphas]
        # Each trial is a dense factorisation, so the ranks take one each.
        assessed = [
            (trial, _assess(problem, normal, misfit, trial, gradient, given.beta, noise))
            for trial, gradient in gradients[comm.rank :: comm.size]
        ]
        best, fit = min(
            (candidate for part in comm.allgather(assessed) for candidate in part),
            key=lambda one: one[1].negative_log_likelihood - WORTH_A_DECADE * (one[0] == alpha),
        )
        has_settled = best == alpha and abs(fit.typical_sd / sd - 1) < 0.15
        problem.weights, alpha, sd = fit.weights(best), best, fit.typical_sd
        if has_settled or minimiser.is_spent:
            break
        unknowns = minimiser.minimise(problem, unknowns, steps=1)
    _note_weights(problem.weights, given, notes)
    if given.finishes:
        return unknowns  # Further steps would only polish a starting point.
    if given.beta is None:
        noise.note(fit.values, notes)
    return minimiser.minimise(problem, unknowns)


def _assess(
    problem: PickleProblem,
    normal_matrix: Floats,
    misfit: Floats,
    alpha: float,
    gradient: Floats,
    beta: float | None,
    noise: Noise,
) -> _HeadFit:
    """How well the physics alone, linearised here, predicts the heads, at the best noise level."""
    factor = cholesky(problem.physics_matrix(normal_matrix, alpha))
    wells = _whitened_wells(problem, factor)
    misfit = misfit - whiten(factor, gradient) @ wells
    return _fit_heads(alpha * wells.T @ wells, misfit, noise, alpha / beta if beta else None)


def _fit_heads(covariance: Floats, misfit: Floats, noise: Noise, implied: float | None) -> _HeadFit:
    """Learn the width of a covariance of the heads, and their noise unless weights imply it."""
    heads = Linearisation({HEAD: covariance[None]}, np.empty((len(misfit), 0)), misfit)
    widths = {"width": Hyperprior(2.0, 0.7)}

    def widened(values: Values) -> dict[str, Floats]:
        return {HEAD: np.array([values["width"]])}

    if implied:

        def model(values: Values) -> Variances:
            errors = Errors.independent(np.full(len(misfit), values["width"] * implied))
            return Variances(widened(values), 0.0, errors)

        evidence = Evidence(heads, model, widths)
        values = evidence.maximise({"width": widths["width"].usual}, STEPS)
        return _HeadFit(evidence.assess(values)[0], values, model(values).errors.own, None)
    weighing = Weighing(noise, widened, widths, {}, MPI.COMM_SELF)
    weighing.discount_gross_errors(misfit)
    cost, values = weighing.weigh(heads, STEPS, again=STEPS)[0], weighing.values
    return _HeadFit(cost, values, noise(values).own, weighing.outlier_variance)


def _note_weights(weights: Weights, given: PickleSettings, notes: Notes) -> None:
    if given.alpha is None:
        notes.choose("pickle.alpha", weights.alpha, "marginal likelihood of the heads, by decades")
    notes.choose("prior width", weights.width, "marginal likelihood of the heads")
    if given.beta is None:
        reason = "alpha times the prior width, over the variance of a head (median over the wells)"
        notes.choose("pickle.beta", float(np.median(weights.beta)), reason)


def leave_heads_out(problem: PickleProblem, unknowns: Floats) -> LeftOut:
    """Each head predicted from the others, by its leverage in the Gauss-Newton matrix."""
    variance, beta = problem.weights.variance, problem.weights.beta
    wells = _whitened_wells(problem, problem.factor(unknowns))
    freedom = np.maximum(1 - beta * np.einsum("ij,ij->j", wells, wells), 1e-12)
    error, own = -problem.misfit(unknowns) / freedom, variance / beta
    outlier_variance = problem.weights.outlier_variance
    if outlier_variance is None:
        return LeftOut(error, np.sqrt(own / freedom), own)
    noise = np.maximum(own - outlier_variance, 1e-12 * own)
    return LeftOut(error, np.sqrt(own * (1 / freedom - 1) + noise), noise, outlier_variance > 0)


def warn_of_overfit(problem: PickleProblem, noise: Noise, notes: Notes) -> None:
    """Compare the head error that given weights imply with the stated or the apparent noise.

    The noise is judged against the head's prior, because an overfitted solution would hide it.
    """
    weights, modes = problem.weights, problem.well_modes
    implied = float(np.sqrt(weights.variance / weights.beta[0]))
    misfit = problem.misfit(np.zeros(problem.size))
    apparent = _fit_heads(modes @ modes.T, misfit, noise, None).typical_sd
    if apparent > OVERFIT * max(implied, FINEST_HEAD_NOISE * noise.head_scale):
        notes.warnings.append(
            f"pickle.beta and pickle.alpha fit the heads to about {implied:.2g}, but they "
            f"scatter by about {apparent:.2g} from all that the prior allows. If that is noise, "
            "the field follows the noise; remove both weights to have them chosen from the data."
        )


def _whitened_wells(problem: PickleProblem, factor: Floats) -> Floats:
    return whiten(factor, np.pad(problem.well_modes, ((0, 0), (0, problem.field.terms))).T)
