"""Drawdown at any time as a weighted sum of a few steady, leaky states.

A drawdown obeys ``M ds/dt + A s = g(t) q``. A mode with the decay rate ``λ`` answers with
``F(λ, t) = ∫ g(τ) exp(−λ (t − τ)) dτ``. Where ``F(λ, t) ≈ Σ w_k(t) / (λ + p_k)`` for all ``λ``,

    s(t) = Σ w_k(t) (A + p_k M)⁻¹ q.

The shifts ``p_k`` depend only on the range of the times, and the weights ``w_k`` only on the
signal ``g``, so neither changes with the aquifer.
"""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.transient.transient import Readings, Signal, Transient

SHIFTS_PER_DECADE = 3  # They leave errors of about 0.1% of the largest drawdown.
LOWEST, HIGHEST = 0.3, 20.0  # The shifts run from LOWEST / longest time to HIGHEST / shortest.
WIDEST_RANGE = 1e8  # Times shorter than the longest over this are simulated less exactly.
RATES_PER_SHIFT = 4  # The weights are fitted at so many decay rates for each shift.


class Shifts:
    """Shifts for times from ``shortest`` to ``longest`` after a change."""

    def __init__(self, shortest: float, longest: float) -> None:
        low, high = LOWEST / longest, HIGHEST / max(shortest, longest / WIDEST_RANGE)
        count = int(np.ceil(SHIFTS_PER_DECADE * np.log10(high / low))) + 1
        self.values = np.geomspace(low, high, count)
        self._rates = np.geomspace(
            low / 1e3, high * 1e3, RATES_PER_SHIFT * (count + 6 * SHIFTS_PER_DECADE)
        )
        # So scaled, the misfit in every decade of λ adds alike to the error of a drawdown. The
        # scale is the same for all times, which makes the weights linear in the signal.
        scale = self._rates + low
        basis = scale[:, None] / (self._rates[:, None] + self.values)
        self._fit = np.linalg.pinv(basis, rcond=1e-13) * scale

    def __len__(self) -> int:
        return len(self.values)

    def weights(self, signal: Signal, times: Floats) -> Floats:
        """The weights ``w`` of a signal, shape (times, shifts)."""
        wanted, rows = np.unique(times, return_inverse=True)
        knots = np.union1d(signal.times[signal.times < wanted[-1]], wanted)
        weights, response = np.zeros((len(knots), len(self))), np.zeros(len(self._rates))
        for run in blocks(len(knots) - 1, 2000):
            starts, ends = knots[:-1][run], knots[1:][run]
            first, last = signal.after(starts), signal.before(ends)
            if signal.is_slug:
                decays = np.exp(-(ends - starts)[:, None] * self._rates)
                responses = (first - signal.before(starts))[:, None] * decays
            else:
                decays, responses = self._segments(ends - starts, first, last)
            for decay, gained in zip(decays, responses, strict=True):
                gained += decay * response
                response = gained
            weights[1:][run] = responses @ self._fit.T
        return weights[np.searchsorted(knots, wanted)][rows]

    def _segments(self, lengths: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
        """What is left of each mode after straight pieces of a signal, and what they add to it."""
        x = lengths[:, None] * self._rates
        level = -np.expm1(-x) / x
        ramp = np.where(x < 1e-4, 0.5 - x / 6, (1 - level) / x)  # The series avoids cancellation.
        gains = first[:, None] * level + (last - first)[:, None] * ramp
        return np.exp(-x), lengths[:, None] * gains


def create_shifts(transient: Transient, readings: Readings) -> Shifts:
    """Shifts that serve these readings."""
    began = transient.last_steps(readings)
    if not (is_running := readings.early > began).any():
        return Shifts(1.0, 1.0)
    longest = (readings.late - transient.starts[readings.test]).max()
    shortest = float((readings.early - began)[is_running].min())
    for signal in transient.signals:
        # A stage keeps changing between the steps, so its own intervals must be resolved too.
        if signal.source >= len(transient.wells) and len(knots := np.unique(signal.times)) > 1:
            shortest = min(shortest, float(np.median(np.diff(knots))))
    return Shifts(shortest, float(longest))


class Superposition:
    """Readings as sums over pairs of a well and a source, and over the shifts.

    Attributes:
        wells: The well that is read, for each pair.
        sources: The source that acts on it.
        weights: A row for each reading, and a column for each shift of each pair in turn.
    """

    def __init__(
        self, transient: Transient, readings: Readings, shifts: Shifts | None = None
    ) -> None:
        self.shifts = shifts = shifts or create_shifts(transient, readings)
        count = len(transient.wells) + len(transient.stages)
        rows: list[Ints] = [np.empty(0, dtype=np.int64)]
        keys, weights = rows.copy(), [np.empty((0, len(shifts)))]
        for signal in transient.signals:
            if len(own := np.flatnonzero(readings.test == signal.test)) and signal.values.any():
                both = shifts.weights(signal, np.append(readings.early[own], readings.late[own]))
                rows.append(own)
                keys.append(readings.well[own] * count + signal.source)
                weights.append((both[: len(own)] + both[len(own) :]) / 2)
        pairs, pair = np.unique(np.concatenate(keys), return_inverse=True)
        self.wells, self.sources = np.divmod(pairs, count)
        columns = pair[:, None] * len(shifts) + np.arange(len(shifts))
        self.weights = csr_array(
            (
                np.vstack(weights).ravel(),
                (np.concatenate(rows).repeat(len(shifts)), columns.ravel()),
            ),
            shape=(len(readings), len(pairs) * len(shifts)),
        )

    def combine(self, responses: Floats) -> Floats:
        """The readings, from the steady response of each pair (row) at each shift (column)."""
        return self.weights @ responses.ravel()
