"""The confined, leaky and two-store aquifers that fit a case's drawdowns best, if uniform."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.transient.transient import STORATIVITIES, Readings, Transient
from hanford_pickle.site.transient.uniform import UniformAquifer, UniformCurves

THEIS, LEAKY, TWO_STORES = "Theis", "leaky", "two stores"
# The sds of the priors below and above their middles. They only hold what the readings leave open.
# The first five are of logarithms, and the last is in units of a loss that makes up all of a
# well's drawdown. A casing is seldom much wider than its screen.
PRIOR_SDS = {
    "transmissivity": (3.0, 3.0),
    "storativity": (3.0, 3.0),
    "resistance": (4.0, 4.0),
    "second_storativity": (2.5, 2.5),
    "casing_radius": (1.5, 0.5),
    "skin": (0.02, 10.0),
    "square_loss": (0.01, 1.0),
}
# A skin below 0 can mimic a second store. So it gets this sd only where it then leaves less than
# this share of the rmse.
GAINING_SD, GAINING_RMSE = 1.0, 0.25
_LINEAR, _OF_WELLS = ("skin", "square_loss"), ("casing_radius", "skin", "square_loss")
USUAL_SECOND_STORATIVITY = 0.1  # A specific yield.
SEVERAL_RATES = 1.2  # The ratio of a well's rates from which its two losses can be told apart.
# The noise is learned. Beforehand it is like that of so many means which miss by this share of
# the drawdowns, so that a model with as many unknowns as means does not seem exact.
NOISE_MEANS, NOISE_SHARE = 2, 0.005
_FARTHEST = 20.0  # From a prior's middle. A wild step of the search would overflow beyond it.
_NUDGE = 1e-6  # For the derivatives.
_FIRST_STEPS = 8  # So many steps from each start show which minimum is the deepest.


@dataclass(frozen=True, eq=False)
class UniformFit:
    """The most probable aquifer of one kind.

    Attributes:
        rmse: Its miss at all readings, in pumped wells too.
        unknowns: What was estimated: an attribute of the aquifer, and its well or None.
        covariance: Of those: of a skin or a square loss itself, and of the others' logarithms.
        log_evidence: The marginal likelihood of the means, by Laplace's approximation.
    """

    name: str
    aquifer: UniformAquifer
    rmse: float
    unknowns: tuple[tuple[str, int | None], ...]
    covariance: Floats
    log_evidence: float

    def sd(self, name: str, well: int | None = None) -> float:
        """On the scale of the covariance; 0 for what was not estimated."""
        is_it = [unknown == (name, well) for unknown in self.unknowns]
        return float(np.sqrt(np.diag(self.covariance) @ is_it))

    @property
    def summary(self) -> dict[str, Any]:
        values = {name: getattr(self.aquifer, name) for name in PRIOR_SDS if name not in _OF_WELLS}
        finite = {name: float(value) for name, value in values.items() if value < np.inf}
        return {"name": self.name, **finite, "rmse": self.rmse}


def fit_uniform(transient: Transient) -> list[UniformFit]:
    """Theis's aquifer with the wells' bores, and those of the other two that the case allows.

    There are none without ``transient.theis``, from which they begin.
    """
    means, readings = (transient.of_wells_alone(r) for r in (transient.means, transient.readings))
    if transient.theis is None or not len(means):
        return []
    fitter = Fitter(transient, means, readings)
    fits = list(_fit_kinds(transient, transient.theis.transmissivity, means, fitter))
    if all(np.min(fit.aquifer.skin) >= 0 for fit in fits):
        return fits
    fitter.priors = PRIOR_SDS | {"skin": (GAINING_SD, PRIOR_SDS["skin"][1])}
    kinds = _fit_kinds(transient, transient.theis.transmissivity, means, fitter)
    confined = next(kinds)
    # Among several pumps an uneven T leaves most of the miss, and further fits would be slow.
    if len(transient.pumps) > 1 and confined.rmse > 2 * GAINING_RMSE * fits[0].rmse:
        return fits
    gaining = [confined, *kinds]
    plain_rmse, rmse = (min(fit.rmse for fit in own) for own in (fits, gaining))
    return gaining if rmse < GAINING_RMSE * plain_rmse else fits


def _fit_kinds(
    transient: Transient, transmissivity: float, means: Readings, fitter: "Fitter"
) -> Iterator[UniformFit]:
    wells, is_pumped = transient.wells, transient.is_pumped(means)
    pumps = transient.pumps[np.isfinite(wells.radius[transient.pumps])]
    # A slug that is read in its own well alone cannot tell a skin from the storativity.
    read = np.intersect1d(pumps, means.well[is_pumped])
    if is_pumped.all():
        read = read[np.isin(read, [s.source for s in transient.signals if not s.is_slug])]
    usual = UniformAquifer(
        transmissivity,
        float(np.sqrt(np.prod(STORATIVITIES))),
        casing_radius=wells.usual_casing_radius,
    )
    free: dict[str, Ints | None] = {
        "transmissivity": None,
        "storativity": None,
        "casing_radius": pumps[np.isnan(wells.casing_radius[pumps])],
        "skin": read,
        "square_loss": read[fitter.square_loss_sds[read] > 0],
    }
    start = replace(usual, storativity=transient.usual_storativity)
    yield (theis := fitter.fit(THEIS, usual, free, [start, usual]))
    if transient.resistance == np.inf:
        return

    # A second store begins to give water at the time c S, which may be anywhere in the test.
    confined, ages = theis.aquifer, means.time - transient.starts[means.test]
    usual = replace(usual, resistance=transient.resistance or ages.max() / confined.storativity)
    free |= {} if transient.resistance else {"resistance": None}
    starts = [
        replace(first, storativity=share * first.storativity, resistance=age / first.storativity)
        for first, share, age in (
            (confined, 1.0, 10 * ages.max()),
            (confined, 1.0, np.sqrt(ages.min() * ages.max())),
            (confined, 0.03, 30 * ages.min()),
            (replace(start, transmissivity=start.transmissivity / 4), 1.0, 3 * ages.min()),
        )
    ]
    if (second := transient.second_storativity) in (None, np.inf):
        yield (leaky := fitter.fit(LEAKY, usual, free, starts))
        starts.append(leaky.aquifer)
    if second != np.inf:
        usual = replace(usual, second_storativity=second or USUAL_SECOND_STORATIVITY)
        free |= {} if second else {"second_storativity": None}
        starts = [replace(one, second_storativity=30 * one.storativity) for one in starts]
        best = fitter.fit(TWO_STORES, usual, free, starts).aquifer
        # Where c S has fallen before the first reading, no slope leads back to a larger S.
        seen = replace(best, storativity=ages.min() / best.resistance)
        smaller = replace(best, second_storativity=3 * best.storativity)
        yield fitter.fit(TWO_STORES, usual, free, [best, seen, smaller])


class Fitter:
    """Fits to some means, whose noise is one size in pumped wells and another in the rest."""

    def __init__(self, transient: Transient, means: Readings, readings: Readings) -> None:
        self._means, self._readings, self._wells = means, readings, len(transient.wells)
        self._curves, self._shown = (UniformCurves(transient, one) for one in (means, readings))
        self._group = np.unique(transient.is_pumped(means), return_inverse=True)[1]
        counts = np.bincount(self._group)
        squares = np.bincount(self._group, means.drawdown**2) / counts
        self._counts = counts + NOISE_MEANS
        self._least = NOISE_MEANS * NOISE_SHARE**2 * np.where(squares > 0, squares, squares.max())
        self.priors, self.square_loss_sds = PRIOR_SDS, np.zeros(self._wells)
        squared = np.abs(self._curves.square_rates)
        for well in np.unique(means.well[squared > 0]):
            own = squared[rows := (means.well == well) & (squared > 0)]
            if own.max() > SEVERAL_RATES**2 * own.min():
                self.square_loss_sds[well] = np.abs(means.drawdown[rows]).max() / own.max()

    def fit(
        self,
        name: str,
        usual: UniformAquifer,
        free: dict[str, Ints | None],
        starts: list[UniformAquifer],
    ) -> UniformFit:
        """``usual`` is the middle of the priors, and ``free`` has the wells of each unknown."""
        from scipy.optimize import least_squares  # Slow to import.

        unknowns = _Unknowns(usual, free, self.priors, self.square_loss_sds)

        def misses(point: Floats) -> Floats:
            return self._curves(unknowns.aquifer(point)) - self._means.drawdown

        def jacobian(point: Floats, noise: Floats) -> Floats:
            slopes = self._slopes(unknowns, point) / noise[:, None]
            return np.vstack([slopes, np.diag(1 / unknowns.sds(point))])

        def descend(point: Floats, steps: int) -> tuple[float, Floats]:
            """Each round holds the noise at what the last one left."""
            for _ in range(steps):
                noise = self._noise(misses(point))
                found = least_squares(
                    lambda x, sd=noise: np.append(misses(x) / sd, x / unknowns.sds(x)),
                    point,
                    lambda x, sd=noise: jacobian(x, sd),
                    x_scale=unknowns.spreads,
                    max_nfev=_FIRST_STEPS,
                    ftol=1e-4,
                )
                point = found.x
                if found.nfev <= 2:
                    break
            return self._cost(misses(point)) + np.sum((point / unknowns.sds(point)) ** 2) / 2, point

        tried = [descend(unknowns.point(start), 2) for start in starts]
        cost, point = descend(min(tried, key=lambda one: one[0])[1], 20)
        spreads = unknowns.spreads
        slopes = jacobian(point, self._noise(misses(point))) * spreads
        precision = slopes.T @ slopes
        aquifer = unknowns.aquifer(point)
        return UniformFit(
            name,
            aquifer,
            float(np.sqrt(np.mean((self._shown(aquifer) - self._readings.drawdown) ** 2))),
            unknowns.labels,
            np.linalg.inv(precision) * np.outer(spreads, spreads),
            float(-cost - np.linalg.slogdet(precision)[1] / 2),
        )

    def _variances(self, misses: Floats) -> Floats:
        return (np.bincount(self._group, misses**2) + self._least) / self._counts

    def _noise(self, misses: Floats) -> Floats:
        return np.sqrt(self._variances(misses))[self._group]

    def _cost(self, misses: Floats) -> float:
        """−ln of the likelihood with the noise integrated out, but for a constant."""
        return float(self._counts @ np.log(self._variances(misses)) / 2)

    def _slopes(self, unknowns: "_Unknowns", point: Floats) -> Floats:
        """A pair feels only its own source's bore, so all wells are nudged at once."""
        pairs, columns = self._curves.pairs, []
        responses = self._curves.responses(unknowns.aquifer(point))
        for name, wells in unknowns.free.items():
            is_it = unknowns.names == name
            if name == "square_loss":
                is_own = self._means.well[:, None] == wells
                columns.append(self._curves.square_rates[:, None] * is_own)
                continue
            nudged = self._curves.responses(unknowns.aquifer(point + _NUDGE * is_it))
            slopes = (nudged - responses)[:, :, None] / _NUDGE
            if wells is not None:
                slopes = slopes * (pairs.sources[:, None, None] == wells)
            columns.append(pairs.weights @ slopes.reshape(responses.size, -1))
        return np.hstack(columns)


class _Unknowns:
    """The free values of an aquifer as a point: how far they are from the usual ones."""

    def __init__(
        self,
        usual: UniformAquifer,
        free: dict[str, Ints | None],
        priors: dict[str, tuple[float, float]],
        square_loss_sds: Floats,
    ) -> None:
        self.free = {name: wells for name, wells in free.items() if wells is None or len(wells)}
        self.labels = tuple(
            (name, well)
            for name, wells in self.free.items()
            for well in ([None] if wells is None else wells.tolist())
        )
        self.names = np.array([name for name, _ in self.labels])
        self._below, self._above = np.transpose(
            [
                np.multiply(priors[name], square_loss_sds[well] if name == "square_loss" else 1)
                for name, well in self.labels
            ]
        )
        self.spreads = (self._below + self._above) / 2
        self._usual, self._zeros = usual, np.zeros(len(square_loss_sds))
        self._is_log = ~np.isin(self.names, _LINEAR)
        self._middle = self._scaled(usual)

    def sds(self, point: Floats) -> Floats:
        """Of the priors, on the side where the point is."""
        return self._above + (point < 0) * (self._below - self._above)

    def point(self, aquifer: UniformAquifer) -> Floats:
        return self._scaled(aquifer) - self._middle

    def aquifer(self, point: Floats) -> UniformAquifer:
        values = self._middle + np.clip(
            point, -_FARTHEST, np.where(self._is_log, _FARTHEST, np.inf)
        )
        np.exp(values, out=values, where=self._is_log)
        changes: dict[str, Any] = {}
        for name, wells in self.free.items():
            if wells is None:
                changes[name] = values[self.names == name].item()
            else:
                changes[name] = self._zeros + getattr(self._usual, name)
                changes[name][wells] = values[self.names == name]
        return replace(self._usual, **changes)

    def _scaled(self, aquifer: UniformAquifer) -> Floats:
        values = np.array(
            [(self._zeros + getattr(aquifer, name))[well or 0] for name, well in self.labels]
        )
        return np.log(values, out=values, where=self._is_log)
