"""A Matérn 5/2 prior for ln T, fitted to the tests and conditioned on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.parallel import blocks
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.gaussian import Gaussian, LeftOut, minimise_scale, whiten
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.settings import PriorSettings

JITTER = 1e-10  # Of the variance; keeps close, exact tests from making a singular matrix.
FEWEST_TO_FIT = 8
MOST_TO_FIT = 1000
USUAL_SD = 1.0
USUAL_LENGTH = 0.15  # Of the mesh's extent, like the two bounds below.
SHORTEST, LONGEST = 0.005, 2.0
PLAUSIBLE = 1.0  # A loss of log-likelihood that the tests do not count against a length.


@dataclass(frozen=True)
class Matern:
    """The kernel ``sd² (1 + s + s²/3) exp(−s)``, with ``s = √5 distance / length``."""

    sd: float
    length: float

    def __call__(self, first: Floats, second: Floats) -> Floats:
        out = np.empty((len(first), len(second)))
        by_axis = np.ascontiguousarray(second.T)
        for rows in blocks(len(first), 1 + 8192 // max(len(second), 1)):  # Stays in the cache.
            dx, dy = (first[rows, axis, None] - by_axis[axis] for axis in (0, 1))
            s = np.sqrt((dx * dx + dy * dy) * (5 / self.length**2))
            out[rows] = self.sd**2 * (1 + s * (1 + s / 3)) * np.exp(-s)
        return out


class Kriging:
    """The prior conditioned on the tests. A mean that is not given is estimated with its error."""

    def __init__(self, kernel: Matern, mean: float | None, points: Floats, tests: CellData) -> None:
        self.kernel, self.tests = kernel, tests
        self._points = points[tests.cells]
        noise = np.diag(tests.known_variance + JITTER * kernel.sd**2)
        self._gaussian = Gaussian(kernel(self._points, self._points) + noise)
        self._ones = whiten(self._gaussian.factor, np.ones(len(tests)))
        self._mean_sd = 0.0
        if mean is None:
            self._mean_sd = float(1 / np.linalg.norm(self._ones))
            mean = float(self._gaussian.solve(tests.values).sum() * self._mean_sd**2)
        self.mean = mean

    def surprise(self) -> float:
        return self._gaussian.surprise(self.tests.values - self.mean)

    def leave_one_out(self) -> LeftOut:
        return self._gaussian.leave_one_out(self.tests.values - self.mean)

    def variance_gain(self) -> float:
        """The factor on the kernel's variance that moves it to its most likely value."""
        weights = self._gaussian.solve(self.tests.values - self.mean)
        noise = self.tests.known_variance
        explained = weights @ (self.tests.values - self.mean) - weights**2 @ noise
        lost = np.diag(self._gaussian.precision) @ noise if noise.any() else 0.0
        return float(explained / (len(noise) - lost))

    def at(self, points: Floats) -> "KrigedField":
        explained = whiten(self._gaussian.factor, self.kernel(points, self._points).T).T
        mean = self.mean + explained @ whiten(self._gaussian.factor, self.tests.values - self.mean)
        return KrigedField(
            self.kernel, points, mean, explained, self._mean_sd * (1 - explained @ self._ones)
        )


@dataclass(frozen=True, eq=False)
class KrigedField:
    """Kriged ln T at some points: its covariance is ``kernel − E Eᵀ + level levelᵀ``."""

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
        return np.maximum(self.kernel.sd**2 - removed + self.level**2, 0.0)

    def covariance(self, other: "KrigedField") -> Floats:
        matrix = self.kernel(self.points, other.points)
        matrix -= self.explained @ other.explained.T
        if self.level.any():
            matrix += np.outer(self.level, other.level)
        return matrix


def fit_kriging(mesh: Mesh, tests: CellData, given: PriorSettings) -> Kriging:
    """Fit what ``given`` leaves open by marginal likelihood, if there are tests enough."""
    if len(tests) < FEWEST_TO_FIT:
        spread = float(np.std(tests.values, ddof=1)) if len(tests) > 1 else 0.0
        kernel = Matern(
            given.sd or max(spread, USUAL_SD), given.length or USUAL_LENGTH * mesh.extent
        )
        return Kriging(kernel, given.mean, mesh.centroids, tests)

    sample = _subset(tests, np.random.default_rng(0).permutation(len(tests))[:MOST_TO_FIT])

    def best_at(length: float) -> Kriging:
        kriging = Kriging(Matern(given.sd or USUAL_SD, length), given.mean, mesh.centroids, sample)
        # Without noise the first round is exact.
        for _ in range(0 if given.sd else 30):
            sd = float(np.clip(kriging.kernel.sd * np.sqrt(abs(kriging.variance_gain())), 0.05, 5))
            if abs(sd / kriging.kernel.sd - 1) < 1e-4:
                break
            kriging = Kriging(Matern(sd, length), given.mean, mesh.centroids, sample)
        return kriging

    length = given.length or _fit_length(lambda length: best_at(length).surprise(), mesh.extent)
    return Kriging(best_at(length).kernel, given.mean, mesh.centroids, tests)


def _fit_length(surprise: Callable[[float], float], extent: float) -> float:
    length = minimise_scale(surprise, SHORTEST * extent, LONGEST * extent, scan=20)
    least = surprise(length)
    if surprise(SHORTEST * extent) > least + PLAUSIBLE:
        return length
    # Tests too far apart to show any correlation favour a length near zero, which is useless.
    while length < USUAL_LENGTH * extent and surprise(1.1 * length) < least + PLAUSIBLE:
        length *= 1.1
    return length


def _subset(data: CellData, rows: Ints) -> CellData:
    variances = data.known_variance[rows], data.unstated[rows]
    return CellData(data.cells[rows], data.values[rows], *variances, np.arange(len(rows)))
