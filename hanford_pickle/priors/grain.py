"""The grain of a field, which is the geometric anisotropy of its correlation, and its fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.likelihood import TRIAL_TOLERANCE, Hyperprior, Likelihood, Values
from hanford_pickle.site.settings import MAX_RATIO, PriorSettings

PARAMETERS = ("grain cos", "grain sin")
BELIEF = Hyperprior(1.0, 0.7)  # A ratio above 5 has a chance of 7%.
# A grain is taken if it gains this much log-probability, which chance does at about 1 site in 20.
CONVINCING = 3.0
LEAST_RATIO = 1.5  # A weaker grain, or change of grain, gains too little for a second fit.
STEPS = 10  # Newton's method takes three to six.

Hyperpriors = dict[str, Hyperprior]


@dataclass(frozen=True)
class Grain:
    """The correlation reaches ``√ratio`` times its length one way, and ``1/√ratio`` across that.

    Attributes:
        azimuth: The direction of the longest correlation, in degrees clockwise from north.
    """

    ratio: float = 1.0
    azimuth: float = 0.0

    @property
    def matrix(self) -> Floats:
        """The map from rows of x and y to coordinates along and across the grain. Areas stay."""
        if self.ratio == 1:
            return np.eye(2)
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return np.array([[sin, -cos], [cos, sin]]) * self.ratio ** np.array([-0.5, 0.5])

    def isotropic(self, points: Floats) -> Floats:
        """The points in coordinates in which the field has no grain. Further columns stay."""
        if self.ratio == 1:
            return points
        return np.hstack([points[:, :2] @ self.matrix, points[:, 2:]])


NO_GRAIN = Grain()


def grid_axes(grain: Grain, points: Floats) -> Floats:
    """The matrix that takes rows of x and y to coordinates in which the field has no grain.

    Any rotation of those will do, so it is the one that gives the points the smallest box.
    """
    if grain == NO_GRAIN:
        return np.eye(2)
    angles = np.radians(np.arange(0, 90, 5))
    sin, cos = np.sin(angles), np.cos(angles)
    trials = grain.matrix @ np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
    areas = np.array([np.ptp(axes.T @ points.T, axis=1).prod() for axes in trials])
    return trials[np.argmax(areas <= 1.01 * areas.min())]  # Rounding must not decide a tie.


def given_grain(given: PriorSettings) -> Grain | None:
    """The grain, if the case leaves nothing of it to learn."""
    if given.ratio == 1:
        return NO_GRAIN
    if given.ratio is None or given.azimuth is None:
        return None
    return Grain(given.ratio, given.azimuth % 180)


@dataclass(frozen=True)
class GrainModel:
    """The part of the grain that the case leaves open, fitted by marginal likelihood.

    The parameters are ``ln(ratio) × (cos 2θ, sin 2θ)``, which are smooth where there is no grain.
    The angle ``θ`` counts from any given azimuth. A `Likelihood` takes positive values, so it holds
    their exponentials.
    """

    given: PriorSettings

    def __call__(self, values: Values) -> Grain:
        cos, sin = np.log([values[name] for name in PARAMETERS])
        azimuth = np.degrees(np.arctan2(sin, cos)) / 2 + (self.given.azimuth or 0.0)
        return Grain(float(np.exp(np.hypot(cos, sin))), float(azimuth % 180))

    def fit(
        self,
        likelihood: Callable[[Hyperpriors], Likelihood],
        values: Values,
        start: Grain = NO_GRAIN,
    ) -> tuple[Grain, float]:
        """The likeliest grain and its gain in log-probability; or ``start`` if that gain is small.

        Args:
            likelihood: Makes the data's likelihood, with these hyperpriors beside its own.
            values: The first values of its own parameters.
        """
        given = self.given
        angle = np.radians(2 * (start.azimuth - (given.azimuth or 0.0)))
        first = start.ratio ** np.array([np.cos(angle), np.sin(angle)])
        values = values | dict(zip(PARAMETERS, first, strict=True))
        values = likelihood({}).maximise(values, STEPS, tolerance=TRIAL_TOLERANCE)
        free = likelihood(dict.fromkeys(PARAMETERS[: 2 if given.azimuth is None else 1], BELIEF))
        cost = free.assess(values)[0]
        best = free.maximise(values, STEPS, cost - CONVINCING if given.ratio is None else np.inf)
        found, gain = self(best), cost - free.assess(best)[0]
        if given.ratio is not None:
            return replace(found, ratio=given.ratio), gain
        change = np.hypot(*np.log([best[name] / values[name] for name in PARAMETERS]))
        if gain < CONVINCING or change < np.log(LEAST_RATIO):
            return start, 0.0
        if given.azimuth is not None and best[PARAMETERS[0]] < 1:  # It runs across the given one.
            return NO_GRAIN, 0.0
        return replace(found, ratio=min(found.ratio, MAX_RATIO)), gain
