"""Theis's fit, ``s = Q W(r² S / 4 T t) / 4πT``: the yardstick, and where other fits begin."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.transient import STORATIVITIES, Readings, Theis, Transient
from hanford_pickle.site.transient.uniform import UniformAquifer, UniformCurves
from hanford_pickle.site.transient.uniform_fits import THEIS, Fitter

# The range of r² S / T t to search, from a cone far beyond all wells to one that has reached none.
_SEARCHED = (1e-9, 20.0)
_TRIES_PER_DECADE = 2
_LEAST_GAIN = 0.95  # A fit must miss by less than this part of the drawdowns themselves.


class TheisCurves:
    """A confined aquifer whose wells are lines. Only a slug needs a bore, as in Cooper's test."""

    def __init__(self, transient: Transient, readings: Readings) -> None:
        self._curves = UniformCurves(transient, readings)
        self.distances = self._curves.distances
        slugged = [signal.source for signal in transient.signals if signal.is_slug]
        has_bore = np.isin(np.arange(len(transient.wells)), slugged)
        self.casing_radius = transient.wells.usual_casing_radius * has_bore

    def __call__(self, transmissivity: float, storativity: float) -> Floats:
        aquifer = UniformAquifer(transmissivity, storativity, casing_radius=self.casing_radius)
        return self._curves(aquifer)


def fit_theis(transient: Transient, readings: Readings) -> Theis | None:
    """The least-squares fit at the observation wells, or at the pumped ones if they are all.

    A pumped well's loss is then unknown, and shows in the storativity. There is no fit unless
    pumping lowers the heads.
    """
    readings = _telling(transient, readings)
    curves, observed = TheisCurves(transient, readings), readings.drawdown
    if len(readings) < 2 or not len(curves.distances) or not observed.any():
        return None
    ages = readings.time - transient.starts[readings.test]
    if curves.casing_radius.any():
        # A bore empties in about its r² / T.
        usual = UniformAquifer(
            float(curves.casing_radius.max() ** 2 / np.median(ages)),
            float(np.sqrt(np.prod(STORATIVITIES))),
            casing_radius=curves.casing_radius,
        )
        starts = [replace(usual, transmissivity=usual.transmissivity * n) for n in (0.01, 1, 100)]
        free = dict.fromkeys(["transmissivity", "storativity"])
        found = Fitter(transient, readings, readings).fit(THEIS, usual, free, starts)
        theis = Theis(found.aquifer.transmissivity, found.aquifer.storativity, found.rmse)
    else:
        theis = _fit_lines(curves, observed, ages.max())
    return theis if theis.rmse < _LEAST_GAIN * np.sqrt(np.mean(observed**2)) else None


def _fit_lines(curves: TheisCurves, observed: Floats, longest: float) -> Theis:
    from scipy.optimize import minimize_scalar

    def fit(log_diffusivity: float) -> tuple[float, float]:
        """The misfit and 1 / T, in which the drawdowns are linear at a given T / S."""
        unit = curves(1.0, np.exp(-log_diffusivity))
        inverse = max(float(unit @ observed), 0.0) / max(float(unit @ unit), 1e-300)
        return float(np.sqrt(np.mean((inverse * unit - observed) ** 2))), inverse

    low = np.log(curves.distances.min() ** 2 / (_SEARCHED[1] * longest))
    high = np.log(curves.distances.max() ** 2 / (_SEARCHED[0] * longest))
    step = np.log(10) / _TRIES_PER_DECADE
    best = min(np.arange(low, high, step), key=lambda tried: fit(tried)[0])
    found = minimize_scalar(lambda tried: fit(tried)[0], bounds=(best - step, best + step)).x
    rmse, inverse = fit(found)
    transmissivity = 1 / inverse if inverse else np.inf
    return Theis(transmissivity, float(np.exp(-found) * transmissivity), rmse)


def _telling(transient: Transient, readings: Readings) -> Readings:
    """Of the readings that a well acts on, those that Theis's solution suits best."""
    observing = transient.of_wells_alone(readings.take(~transient.is_pumped(readings)))
    return observing if len(observing) > 1 else transient.of_wells_alone(readings)
