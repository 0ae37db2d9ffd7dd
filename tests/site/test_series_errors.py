"""The errors of a long hydrograph, and the weights of periods of recharge."""

import numpy as np
import pytest

from hanford_pickle.site.transient.series_errors import SeriesErrors, find_faults
from hanford_pickle.site.transient.shifts import Pulses, Shifts
from hanford_pickle.site.transient.transient import Signal

DAYS = np.arange(2000.0)


def test_a_logger_s_noise_and_drift_are_learned_and_whitened():
    random, none = np.random.default_rng(0), np.empty(0, dtype=int)
    drifts = np.zeros((len(DAYS), 300))
    drifts[0], kept = random.standard_normal(300), np.exp(-1 / 500)
    for day in range(1, len(DAYS)):
        drifts[day] = kept * drifts[day - 1] + np.sqrt(1 - kept**2) * random.standard_normal(300)
    misses = 0.05 * drifts + 0.02 * random.standard_normal(drifts.shape)
    errors = SeriesErrors(DAYS, np.nan * DAYS, none, 2000.0)
    learned = []
    for own in misses.T[:20]:
        errors.learn(own, np.ones((len(DAYS), 1)), 0.02, 1e-4, 1.0)
        learned.append((errors.noise, errors.drift))
    errors.noise, errors.drift = np.mean(learned, axis=0)
    assert (errors.noise, errors.drift) == pytest.approx((0.02, 0.05), rel=0.25)
    shapes = np.linalg.qr(errors.whiten(np.cos(DAYS[:, None] / [30, 300, 3000])))[0]
    assert np.std(errors.shares(shapes) @ misses, axis=1) == pytest.approx(1.0, rel=0.3)


def test_noise_alone_has_no_faults_and_a_fault_is_found_at_its_reading():
    random, shapes = np.random.default_rng(1), np.sin(DAYS[:, None] / 58)
    misses = 0.5 * shapes[:, 0] + 0.02 * random.standard_normal(len(DAYS))
    faults = find_faults(DAYS, misses, shapes, 1e-3)
    assert not faults.is_spike.any() and not len(faults.jumps)
    faults = find_faults(DAYS, misses + 0.3 * (DAYS >= 700) + (DAYS == 1999), shapes, 1e-3)
    assert DAYS[faults.is_spike].tolist() == [1999] and faults.jumps.tolist() == [700]


def test_pulses_have_the_weights_of_their_signal():
    random, shifts, edges = np.random.default_rng(2), Shifts(1.0, 100.0), np.array([5.0, 9, 40, 90])
    times, rates = np.append(np.sort(random.uniform(0, 90, 30)), 90.0), random.standard_normal(3)
    pulses, signal = (
        Pulses(shifts, edges, times),
        Signal(0, 0, edges.repeat(2)[1:-1], rates.repeat(2)),
    )
    expected, shares = shifts.weights(signal, times), random.standard_normal((2, len(times)))
    assert pulses.weights(rates) == pytest.approx(expected, abs=1e-7)
    assert rates @ pulses.sums(shares) == pytest.approx(shares @ expected, abs=1e-6)
