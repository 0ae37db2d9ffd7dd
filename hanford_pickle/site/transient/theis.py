"""Theis's uniform, unbounded aquifer: ``s = Q W(r² S / 4 T t) / 4πT`` (Theis, 1935).

Its steady state at a shift ``p`` is ``K₀(r √(p S / T)) / 2πT``, so any schedule costs the same.
"""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.shifts import Superposition
from hanford_pickle.site.transient.transient import Readings, Theis, Transient

# The range of r² S / T t to search, from a cone far beyond all wells to one that has reached none.
_SEARCHED = (1e-9, 20.0)
_TRIES_PER_DECADE = 2
_LEAST_GAIN = 0.95  # A fit must miss by less than this part of the drawdowns themselves.


class TheisCurves:
    """The drawdowns that the pumps would give at some readings. Stages count for nothing."""

    def __init__(self, transient: Transient, readings: Readings) -> None:
        self._sum = pairs = Superposition(transient, readings)
        self._is_pump = pairs.sources < len(transient.wells)
        self.distances = transient.wells.distances(
            pairs.wells[self._is_pump], pairs.sources[self._is_pump]
        )

    def __call__(self, transmissivity: float, storativity: float) -> Floats:
        from scipy.special import k0  # Slow to import, and most cases have no use for it.

        shifts = self._sum.shifts.values
        responses = np.zeros((len(self._is_pump), len(shifts)))
        decay = np.sqrt(shifts * storativity / transmissivity)
        responses[self._is_pump] = k0(self.distances[:, None] * decay)
        return self._sum.combine(responses) / (2 * np.pi * transmissivity)


def fit_theis(transient: Transient, readings: Readings) -> Theis | None:
    """The least-squares fit at the observation wells, or at the pumped ones if they are all.

    A pumped well's loss is then unknown, and shows in the storativity. There is no fit unless
    pumping lowers the heads.
    """
    from scipy.optimize import minimize_scalar

    readings = _telling(transient, readings)
    curves, observed = TheisCurves(transient, readings), readings.drawdown
    if len(readings) < 2 or not len(curves.distances):
        return None

    def fit(log_diffusivity: float) -> tuple[float, float]:
        """The misfit and 1 / T, in which the drawdowns are linear at a given T / S."""
        unit = curves(1.0, np.exp(-log_diffusivity))
        inverse = max(float(unit @ observed), 0.0) / max(float(unit @ unit), 1e-300)
        return float(np.sqrt(np.mean((inverse * unit - observed) ** 2))), inverse

    ages = readings.time - transient.starts[readings.test]
    low = np.log(curves.distances.min() ** 2 / (_SEARCHED[1] * ages.max()))
    high = np.log(curves.distances.max() ** 2 / (_SEARCHED[0] * ages.max()))
    step = np.log(10) / _TRIES_PER_DECADE
    best = min(np.arange(low, high, step), key=lambda tried: fit(tried)[0])
    found = minimize_scalar(lambda tried: fit(tried)[0], bounds=(best - step, best + step)).x
    rmse, inverse = fit(found)
    if rmse >= _LEAST_GAIN * np.sqrt(np.mean(observed**2)):
        return None
    return Theis(float(1 / inverse), float(np.exp(-found) / inverse), rmse)


def _telling(transient: Transient, readings: Readings) -> Readings:
    """Of the readings that a pump acts on, those that Theis's solution suits best."""
    pumping, staged = np.zeros((2, len(transient.tests)), dtype=bool)
    for signal in transient.signals:
        (pumping if signal.source < len(transient.wells) else staged)[signal.test] = True
    is_kept = np.isfinite(readings.drawdown) & pumping[readings.test]
    for is_suited in (~transient.is_pumped(readings), ~staged[readings.test]):
        if (is_kept & is_suited).sum() > 1:
            is_kept &= is_suited
    return readings.take(is_kept)
