"""A Matérn 5/2 prior, conditioned on values at points.

A point is a row of x, y and then the terms of any trend, whose coefficients are standard normal.
"""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.priors.gaussian import Gaussian, LeftOut, whiten
from hanford_pickle.priors.grain import NO_GRAIN, Grain
from hanford_pickle.runtime.parallel import blocks

JITTER = 1e-10  # This share of the variance keeps close, exact tests from making a singular matrix.
USUAL_SD = 1.0  # In most aquifers the sd of ln T is between 0.5 and 2.
USUAL_LENGTH = 0.15  # A share of the data's extent. Measured lengths are about a tenth of a site.


@dataclass(frozen=True, eq=False)
class Samples:
    """Values at points, the variances of their errors, and a further variance for outliers."""

    points: Floats
    values: Floats
    noise: Floats
    outlier_variance: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def variance(self) -> Floats:
        return self.noise if self.outlier_variance is None else self.noise + self.outlier_variance


@dataclass(frozen=True)
class Matern:
    """``sd² (1 + s + s²/3) exp(−s)`` with ``s = √5 distance / length``, plus the trend's kernel.

    With a grain, the distance is that in the grain's coordinates.
    """

    sd: float
    length: float
    grain: Grain = NO_GRAIN

    def __call__(self, first: Floats, second: Floats) -> Floats:
        out = np.empty((len(first), len(second)))
        first, second = self.grain.isotropic(first), self.grain.isotropic(second)
        by_axis = np.ascontiguousarray(second.T)
        for rows in blocks(len(first), 1 + 8192 // max(len(second), 1)):  # Stays in the cache.
            dx, dy = (first[rows, axis, None] - by_axis[axis] for axis in (0, 1))
            s = np.sqrt((dx * dx + dy * dy) * (5 / self.length**2))
            out[rows] = self.sd**2 * (1 + s * (1 + s / 3)) * np.exp(-s)
        if first.shape[1] > 2:
            out += first[:, 2:] @ by_axis[2:]
        return out

    def variance(self, points: Floats) -> Floats:
        return self.sd**2 + np.einsum("ij,ij->i", points[:, 2:], points[:, 2:])


class Kriging:
    """The prior conditioned on samples. A mean that is not given is estimated with its error.

    Attributes:
        coefficients: The kriged field is the mean plus `KrigedField.explained` times these.
    """

    def __init__(self, kernel: Matern, mean: float | None, samples: Samples) -> None:
        self.kernel, self.samples = kernel, samples
        noise = np.diag(samples.variance + JITTER * kernel.sd**2)
        self._gaussian = Gaussian(kernel(samples.points, samples.points) + noise)
        self._ones = whiten(self._gaussian.factor, np.ones(len(samples)))
        self._mean_sd = 0.0
        if mean is None:
            self._mean_sd = float(1 / np.linalg.norm(self._ones))
            mean = float(self._gaussian.solve(samples.values).sum() * self._mean_sd**2)
        self.mean, self._data = mean, samples.values - mean
        self.coefficients = whiten(self._gaussian.factor, self._data)

    def negative_log_likelihood(self) -> float:
        return self._gaussian.negative_log_likelihood(self._data)

    def leave_one_out(self) -> LeftOut:
        return self._gaussian.leave_one_out(
            self._data, self.samples.noise, self.samples.outlier_variance
        )

    def variance_gain(self) -> float:
        """The factor on the kernel's variance that moves it to its most likely value."""
        weights = self._gaussian.solve(self._data)
        noise, trend = self.samples.variance, self.samples.points[:, 2:]
        explained = weights @ self._data - weights**2 @ noise - np.sum((weights @ trend) ** 2)
        lost = np.diag(self._gaussian.precision) @ noise if noise.any() else 0.0
        lost += float(np.sum(whiten(self._gaussian.factor, trend) ** 2))
        return float(explained / (len(noise) - lost))

    def at(self, points: Floats) -> "KrigedField":
        explained = whiten(self._gaussian.factor, self.kernel(points, self.samples.points).T).T
        mean = self.mean + explained @ self.coefficients
        return KrigedField(
            self.kernel, points, mean, explained, self._mean_sd * (1 - explained @ self._ones)
        )


@dataclass(frozen=True, eq=False)
class KrigedField:
    """The kriged field at some points: its covariance is ``kernel − E Eᵀ + level levelᵀ``."""

    kernel: Matern
    points: Floats
    mean: Floats
    explained: Floats
    level: Floats

    def __getitem__(self, rows: slice | Ints) -> "KrigedField":
        return KrigedField(
            self.kernel, self.points[rows], self.mean[rows], self.explained[rows], self.level[rows]
        )

    @property
    def variance(self) -> Floats:
        removed = np.einsum("ij,ij->i", self.explained, self.explained)
        return np.maximum(self.kernel.variance(self.points) - removed + self.level**2, 0.0)

    def covariance(self, other: "KrigedField") -> Floats:
        matrix = self.kernel(self.points, other.points)
        matrix -= self.explained @ other.explained.T
        if self.level.any():
            matrix += np.outer(self.level, other.level)
        return matrix
