"""Learning positive parameters of a covariance from the marginal likelihood of the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.runtime.parallel import everywhere

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

LARGEST_STEP = 1.5  # No step changes the logarithm of a parameter by more than this.
NEGLIGIBLE_GAIN = 0.05  # A step that promises less log-likelihood than this is not taken.
# Above so many data a step takes seconds, so one is taken only for a gain of 1 or more.
MANY_DATA = 1000
TRIAL_TOLERANCE = 0.1  # A trial asks for a gain of several, so it needs its best only to this.
# All further steps together are taken to gain at most this multiple of what the slope promises for
# the next one. For a quadratic cost they gain half of the promise.
MOST_OF_PROMISE = 3.0
NUDGE = 1e-5  # The step of a finite difference, in the logarithm of a parameter.

T = TypeVar("T")
Values = dict[str, float]


@dataclass(frozen=True)
class Hyperprior:
    """A weak log-normal belief about a positive parameter, which decides where data are few."""

    usual: float
    log_sd: float
    most: float = np.inf  # The learning does not go beyond it, whatever the data.


class Likelihood:
    """``data ~ N(0, covariance(values))``, and beliefs about some of the values.

    Args:
        comm: Ranks that share the work, and so must take the same path. All is then collective.
    """

    def __init__(
        self,
        data: Floats,
        covariance: Callable[[Values], Floats],
        hyperpriors: dict[str, Hyperprior],
        comm: Intracomm | None = None,
    ) -> None:
        self._comm = comm
        self.data, self._covariance, self._names = data, covariance, list(hyperpriors)
        self._usual = np.log([belief.usual for belief in hyperpriors.values()])
        self._firmness = np.array([belief.log_sd for belief in hyperpriors.values()]) ** -2.0
        self._ceiling = np.log([belief.most for belief in hyperpriors.values()]) - self._usual
        self._latest: tuple[Values, Gaussian] | None = None

    def assess(self, values: Values) -> tuple[float, Gaussian]:
        """The negative log-probability of these values, and the distribution that they give."""
        is_known = self._latest is not None and self._latest[0] == values
        if self._latest is None or not everywhere(self._comm, is_known):
            self._latest = None  # So that its memory can serve the next.
            self._latest = values, self.gaussian(values)
        return self.cost(values, self._latest[1]), self._latest[1]

    def gaussian(self, values: Values) -> Gaussian:
        return Gaussian(self._covariance(values), self._comm)

    def cost(self, values: Values, gaussian: Gaussian) -> float:
        """The negative log-probability of values whose distribution is at hand."""
        by_hyperprior = self._firmness @ self._off(values) ** 2 / 2
        return self._agreed(float(gaussian.negative_log_likelihood(self.data) + by_hyperprior))

    def maximise(
        self, values: Values, steps: int, goal: float = np.inf, tolerance: float = 0.0
    ) -> Values:
        """Move the parameters that have a hyperprior towards their most probable values.

        This is Newton's method with the average information in place of the Hessian
        (as in REML), which needs one factorisation a step.

        Args:
            goal: It gives up once the `cost` cannot be expected to fall so far.
            tolerance: It stops after a step that gains no more than this.
        """
        cost, gaussian = self.assess(values)
        least_gain = 1.0 if len(self.data) > MANY_DATA else NEGLIGIBLE_GAIN
        for _ in range(steps if self._names else 0):
            gradient, information = self._score(values, gaussian)
            room, step = np.maximum(self._ceiling - self._off(values), 0.0), np.zeros(len(gradient))
            if (free := (room > NUDGE) | (gradient > 0)).any():
                step[free] = _bounded_step(information[free][:, free], gradient[free])
            step = np.minimum(step, room)
            promised = -gradient @ step
            if self._agreed(promised < least_gain or cost - MOST_OF_PROMISE * promised > goal):
                break
            before = cost
            for fraction in (1.0, 0.4, 0.1):
                trial = self._agreed(self._moved(values, fraction * step))
                trial_cost, trial_gaussian = self.assess(trial)
                if trial_cost < cost:
                    values, cost, gaussian = trial, trial_cost, trial_gaussian
                    break
            if before - cost <= tolerance:
                break
        return values

    def expect(self, quantity: Callable[[Values], Floats], best: Values) -> Floats:
        """The mean of a positive quantity over the parameters that the data leave plausible.

        Each principal axis of the information gets a three-point Gauss-Hermite rule, weighted
        by the true probability at its points; the axes multiply.
        """
        least, gaussian = self.assess(best)
        precisions, axes = np.linalg.eigh(self._score(best, gaussian)[1])
        mean = at_best = quantity(best)
        for reach in (axes * np.sqrt(3 / precisions)).T:
            ends = self._agreed([self._moved(best, sign * reach) for sign in (1, -1)])
            weights = [np.exp(min(least - self.assess(end)[0], 0.0) + 1.5) / 4 for end in ends]
            total = at_best + sum(w * quantity(end) for w, end in zip(weights, ends, strict=True))
            mean = mean * total / (1 + sum(weights)) / at_best
        return mean

    def slopes(
        self, gaussian: Gaussian, here: Values, nudged: list[Values]
    ) -> tuple[Floats, Floats]:
        """``S' S⁻¹ data`` and ``tr(S⁻¹ S')`` for the slope ``S'`` towards each of ``nudged``."""
        base, weights = self._covariance(here), gaussian.solve(self.data)
        changes = [(self._covariance(near) - base) / NUDGE for near in nudged]
        traces = [np.vdot(change, gaussian.precision) for change in changes]
        return np.array([change @ weights for change in changes]), np.array(traces)

    def _score(self, values: Values, gaussian: Gaussian) -> tuple[Floats, Floats]:
        """The gradient of `assess` in the logarithms of the parameters, and their information."""
        nudged = [self._moved(values, NUDGE * unit) for unit in np.eye(len(self._names))]
        pulls, traces = self.slopes(gaussian, values, nudged)
        gradient = (traces - pulls @ gaussian.solve(self.data)) / 2
        information = pulls @ gaussian.solve(pulls.T) / 2
        return gradient + self._firmness * self._off(values), information + np.diag(self._firmness)

    def _agreed(self, value: T) -> T:
        return value if self._comm is None else self._comm.bcast(value)

    def _off(self, values: Values) -> Floats:
        return np.log([values[name] for name in self._names]) - self._usual

    def _moved(self, values: Values, step: Floats) -> Values:
        factors = zip(self._names, np.exp(step).tolist(), strict=True)
        return values | {name: values[name] * factor for name, factor in factors}


def _bounded_step(information: Floats, gradient: Floats) -> Floats:
    """Newton's step, with the parameters that would overshoot held back."""
    damping = np.zeros(len(gradient))
    for _ in range(20):
        step = -np.linalg.solve(information + np.diag(damping), gradient)
        excess = np.abs(step) / LARGEST_STEP
        if excess.max() < 1.05:
            break
        stiffness = 1 / np.diag(np.linalg.inv(information + np.diag(damping)))
        damping += stiffness * np.maximum(excess - 1, 0.0)
    return np.clip(step, -LARGEST_STEP, LARGEST_STEP)
