"""Choosing kriging's kernel, and the error of its samples, by marginal likelihood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.gaussian import minimise_scale
from hanford_pickle.priors.grain import NO_GRAIN, Grain, GrainModel, given_grain
from hanford_pickle.priors.kriging import JITTER, USUAL_LENGTH, USUAL_SD, Kriging, Matern, Samples
from hanford_pickle.priors.likelihood import Hyperprior, Likelihood, Values
from hanford_pickle.priors.outliers import reweigh_outliers, suspect_variances
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.settings import PriorSettings
from hanford_pickle.site.site import Observations
from hanford_pickle.site.trend import head_trend

FEWEST_TO_FIT = 8  # With fewer places, the likeliest length is little better than chance.
MOST_TO_FIT = 1000  # So many samples fix three parameters well, and the time grows with their cube.
# The length is sought between these shares of the data's extent. Beyond them the samples look like
# white noise, or like a plane.
SHORTEST, LONGEST = 0.005, 2.0
PLAUSIBLE = 1.0  # A loss of log-likelihood that the samples do not count against a model.
LEVEL_SD = 10.0  # The sd of a mean that is not given, which is as good as unbounded.


def fit_kriging(
    points: Floats, values: Floats, sd: Floats, extent: float, given: PriorSettings, is_strict: bool
) -> tuple[Kriging, float]:
    """Fit what ``given`` leaves open, if there are samples enough.

    Args:
        sd: The stated error of each value, or NaN. A value whose sd is 0 stays exact.
        is_strict: Take the errors as stated, like the paper: learn none, and seek no outlier.

    Returns:
        The kriging, and the sd of a further error of the samples, where they show one.
    """
    samples = Samples(points, values, stated_variances(points, values, sd))
    if len(np.unique(points, axis=0)) < FEWEST_TO_FIT:
        spread = float(np.std(values, ddof=1)) if len(values) > 1 else 0.0
        kernel = Matern(given.sd or max(spread, USUAL_SD), given.length or USUAL_LENGTH * extent)
        return Kriging(kernel, given.mean, samples), 0.0

    few = _few(len(values))
    kernel = _fit_kernel(Samples(points[few], values[few], samples.noise[few]), extent, given)
    if is_strict:
        return Kriging(kernel, given.mean, samples), 0.0
    # Exact values that disagree in one place keep their scatter.
    samples = replace(samples, noise=np.where(sd == 0, samples.noise, np.nan_to_num(sd) ** 2))
    fit = _ErrorFit(samples, sd != 0, extent, given)
    return fit.best(kernel, np.sort(few))


def fit_kriging_with_grain(
    points: Floats, values: Floats, sd: Floats, extent: float, given: PriorSettings, is_strict: bool
) -> tuple[Kriging, float]:
    """`fit_kriging` with the grain that is given or that the samples show.

    A strict fit has none, like the paper's, unless ``given`` asks for one.
    """
    grain = given_grain(given)
    if grain is None:
        plain, error = fit_kriging(points, values, sd, extent, given, is_strict)
        is_wanted = not is_strict or given.ratio is not None or given.azimuth is not None
        has_enough = len(np.unique(points, axis=0)) >= FEWEST_TO_FIT
        grain = _fit_grain(plain, given) if is_wanted and has_enough else NO_GRAIN
        if grain == NO_GRAIN:
            return plain, error
    fitted, error = fit_kriging(grain.isotropic(points), values, sd, extent, given, is_strict)
    samples = replace(fitted.samples, points=points)
    return Kriging(replace(fitted.kernel, grain=grain), given.mean, samples), error


def _fit_grain(plain: Kriging, given: PriorSettings) -> Grain:
    """Fit the grain, with the errors that the fit without a grain gave the samples."""
    samples, few, model = plain.samples, _few(len(plain.samples)), GrainModel(given)
    points, noise = samples.points[few], samples.variance[few]
    values = {"sd": plain.kernel.sd, "length": plain.kernel.length}
    beliefs = {name: Hyperprior(values[name], 1.0) for name in values if not getattr(given, name)}

    def covariance(values: Values) -> Floats:
        kernel = Matern(values["sd"], values["length"], model(values))
        return _covariance(kernel, points, noise, given)

    data = samples.values[few] - plain.mean
    return model.fit(lambda more: Likelihood(data, covariance, beliefs | more), values)[0]


def _few(count: int) -> Ints:
    return np.random.default_rng(0).permutation(count)[:MOST_TO_FIT]


def _covariance(kernel: Matern, points: Floats, noise: Floats, given: PriorSettings) -> Floats:
    level = LEVEL_SD * (given.mean is None)
    return kernel(points, points) + level**2 + np.diag(noise + JITTER * kernel.sd**2)


def stated_variances(points: Floats, values: Floats, sd: Floats) -> Floats:
    """The square of each stated sd, but no less than the variance among the values at its point."""
    place = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(place)
    squares = (values - (np.bincount(place, values) / counts)[place]) ** 2
    return np.fmax(sd**2, (np.bincount(place, squares) / np.maximum(counts - 1, 1))[place])


def _fit_kernel(samples: Samples, extent: float, given: PriorSettings) -> Matern:
    def best_at(length: float) -> Kriging:
        kriging = Kriging(Matern(given.sd or USUAL_SD, length), given.mean, samples)
        # Without noise the first round is exact.
        for _ in range(0 if given.sd else 30):
            sd = float(np.clip(kriging.kernel.sd * np.sqrt(abs(kriging.variance_gain())), 0.05, 5))
            if abs(sd / kriging.kernel.sd - 1) < 1e-4:
                break
            kriging = Kriging(Matern(sd, length), given.mean, samples)
        return kriging

    length = given.length or _fit_length(
        lambda length: best_at(length).negative_log_likelihood(), extent
    )
    return best_at(length).kernel


def _fit_length(negative_log_likelihood: Callable[[float], float], extent: float) -> float:
    length = minimise_scale(negative_log_likelihood, SHORTEST * extent, LONGEST * extent, scan=20)
    least = negative_log_likelihood(length)
    if negative_log_likelihood(SHORTEST * extent) > least + PLAUSIBLE:
        return length
    # Tests too far apart to show any correlation favour a length near zero, which is useless.
    while (
        length < USUAL_LENGTH * extent and negative_log_likelihood(1.1 * length) < least + PLAUSIBLE
    ):
        length *= 1.1
    return length


class _ErrorFit:
    """Finds whether the samples have an error of their own, and whether a few are outliers."""

    def __init__(
        self, samples: Samples, may_err: Mask, extent: float, given: PriorSettings
    ) -> None:
        self._samples, self._may_err, self._given = samples, may_err, given
        self._centre = float(np.median(samples.values)) if given.mean is None else given.mean
        spread = max(1.48 * float(np.median(np.abs(samples.values - self._centre))), 0.1)
        self._start = {"sd": spread, "length": USUAL_LENGTH * extent, "error": spread / 3}
        self._start |= given.model_dump(include={"sd", "length"}, exclude_none=True)
        self._hyperpriors = {
            name: Hyperprior(self._start[name], 1.0)
            for name in ("sd", "length")
            if getattr(given, name) is None
        }
        self._outlier_variance: Floats = np.zeros(len(samples))

    def best(self, kernel: Matern, few: Ints) -> tuple[Kriging, float]:
        values = {"sd": kernel.sd, "length": kernel.length, "error": 0.0}
        everyone = np.arange(len(self._samples))
        for number in range(5):
            exact = self._likelihood(few, {})
            if number:
                values = exact.maximise(values | {"error": 0.0}, 10)
            noisy = self._likelihood(few, {"error": Hyperprior(self._start["error"], 2.0)})
            with_error = noisy.maximise(self._start, 20)
            if exact.assess(with_error)[0] < exact.assess(values)[0] - PLAUSIBLE:
                values = with_error
            whole, noise = self._likelihood(everyone, {}), self._noise(values)
            gaussian = whole.assess(values)[1]
            outlier_variance = reweigh_outliers(
                gaussian, whole.data, noise, self._outlier_variance, [slice(None)]
            )
            if number == 0:
                outlier_variance += suspect_variances(
                    gaussian.leave_one_out(whole.data, noise), [slice(None)]
                )
            before = self._outlier_variance
            self._outlier_variance = outlier_variance * self._may_err
            if np.array_equal(before > 0, self._outlier_variance > 0):
                break
        samples = replace(self._samples, noise=noise, outlier_variance=self._outlier_variance)
        kernel = Matern(values["sd"], values["length"])
        return Kriging(kernel, self._given.mean, samples), values["error"]

    def _noise(self, values: Values) -> Floats:
        return self._samples.noise + self._may_err * values["error"] ** 2

    def _likelihood(self, rows: Ints, more: dict[str, Hyperprior]) -> Likelihood:
        def covariance(values: Values) -> Floats:
            noise = (self._noise(values) + self._outlier_variance)[rows]
            kernel = Matern(values["sd"], values["length"])
            return _covariance(kernel, self._samples.points[rows], noise, self._given)

        data = self._samples.values[rows] - self._centre
        return Likelihood(data, covariance, self._hyperpriors | more)


def krige_wells(
    wells: Observations, xy: Floats, extent: float, *, is_sloping: bool
) -> tuple[Floats, Floats]:
    """The value to expect at each of ``xy``, and its variance without any stated error.

    This is kriging of one kind of observation with no flow: the yardstick for every method.

    Args:
        is_sloping: Whether the values have a linear trend, as heads do.
    """
    unit, places = 1.0, np.vstack([wells.xy, xy])
    if is_sloping:
        plane, spread = head_trend(wells, wells.xy, extent)
        unit = max(1.48 * float(np.median(np.abs(wells.values - plane))), spread / 100)
        slopes = (places - wells.xy.mean(axis=0)) / extent * 10 * spread / unit
        places = np.hstack([places, slopes])
    known, wanted = np.split(places, [len(wells)])
    kriging, error = fit_kriging(
        known, wells.values / unit, wells.sd / unit, extent, PriorSettings(), is_strict=False
    )
    mean, variance = np.empty((2, len(xy)))
    for rows in blocks(len(xy), ROW_BLOCK):
        kriged = kriging.at(wanted[rows])
        mean[rows], variance[rows] = kriged.mean, kriged.variance + error**2
    return unit * mean, unit**2 * variance
