"""Drawdown at any time as a weighted sum of a few steady, leaky states.

A drawdown obeys ``M ds/dt + A s = g(t) q``. A mode with the decay rate ``λ`` answers with
``F(λ, t) = ∫ g(τ) exp(−λ (t − τ)) dτ``. Where ``F(λ, t) ≈ Σ w_k(t) / (λ + p_k)`` for all ``λ``,

    s(t) = Σ w_k(t) (A + p_k M)⁻¹ q.

The shifts ``p_k`` depend only on the range of the times, and the weights ``w_k`` only on the
signal ``g``, so neither changes with the aquifer.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.transient.transient import Readings, Signal, Transient

LOWEST, HIGHEST = 0.3, 20.0  # The shifts run from LOWEST / longest time to HIGHEST / shortest.
WIDEST_RANGE = 1e8  # Times shorter than the longest over this are simulated less exactly.
RATES_PER_SHIFT = 2  # The weights are fitted at so many decay rates for each shift.
MARGIN = 3  # Those rates reach so many decades beyond the shifts.


class Fineness(NamedTuple):
    """How many shifts a decade has, and the power of ``λ`` by which a misfit of ``F`` counts.

    A power of 1 suits the aquifer, whose modes add alike in every decade of ``λ``. A bore is
    nearly one slow mode, which a power of 0 suits.
    """

    per_decade: int
    power: float


USUAL = Fineness(3, 0.75)  # It errs by up to 0.2% of the largest drawdown.
FINE = Fineness(4, 0.5)  # It errs by 0.03% of each drawdown in a bore, even of the first.
FOR_SLUGS = Fineness(5, 0.5)  # It errs by 0.1% of a slug's rise, even in tight rock.
FOR_GAINS = Fineness(5, 1.0)  # It errs by 0.5% of the flow that follows a step of a river's stage.


class Shifts:
    """Shifts for times from ``shortest`` to ``longest`` after a change.

    Attributes:
        fit: The map from ``F`` at the decay ``rates`` to the weights.
    """

    def __init__(self, shortest: float, longest: float, fineness: Fineness = USUAL) -> None:
        low, high = LOWEST / longest, HIGHEST / max(shortest, longest / WIDEST_RANGE)
        count = int(np.ceil(fineness.per_decade * np.log10(high / low))) + 1
        self.values = np.geomspace(low, high, count)
        fitted = RATES_PER_SHIFT * (count + 2 * MARGIN * fineness.per_decade)
        self.rates = rates = np.geomspace(low / 10**MARGIN, high * 10**MARGIN, fitted)
        # The scale is the same for all times, which makes the weights linear in the signal.
        scale = (rates + low) ** fineness.power * (rates + high) ** (1 - fineness.power)
        basis = scale[:, None] / (rates[:, None] + self.values)
        sizes = np.linalg.norm(basis, axis=0)
        self.fit = np.linalg.pinv(basis / sizes, rcond=1e-14) * scale / sizes[:, None]

    def __len__(self) -> int:
        return len(self.values)

    def weights(self, signal: Signal, times: Floats) -> Floats:
        """The weights ``w`` of a signal, shape (times, shifts)."""
        wanted, rows = np.unique(times, return_inverse=True)
        knots = np.union1d(signal.times[signal.times < wanted[-1]], wanted)
        is_wanted = np.isin(knots[1:], wanted)
        found = [np.zeros((1, len(self)))] if knots[0] == wanted[0] else []
        response = np.zeros(len(self.rates))
        for run in blocks(len(knots) - 1, 1000):
            decays, responses = self._pieces(signal, knots[:-1][run], knots[1:][run])
            for decay, gained in zip(decays, responses, strict=True):
                gained += decay * response
                response = gained
            found.append(responses[is_wanted[run]] @ self.fit.T)
        return np.vstack(found)[rows]

    def _pieces(self, signal: Signal, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """What is left of each mode after straight pieces of a signal, and what they add to it."""
        lengths, length = np.unique(ends - starts, return_inverse=True)  # A logger's repeat.
        x, first = lengths[:, None] * self.rates, signal.after(starts)[:, None]
        decays = np.exp(-x)[length]
        if signal.is_slug:
            return decays, (first - signal.before(starts)[:, None]) * decays
        level = -np.expm1(-x) / x
        ramp = np.where(x < 1e-4, 0.5 - x / 6, (1 - level) / x)  # The series avoids cancellation.
        level, ramp = ((lengths[:, None] * one)[length] for one in (level, ramp))
        return decays, first * level + (signal.before(ends)[:, None] - first) * ramp


class Pulses:
    """The weights of a rate that is constant within each of many periods, at sorted times.

    Args:
        edges: The periods run between these. No time may be later than the last.
    """

    def __init__(self, shifts: Shifts, edges: Floats, times: Floats) -> None:
        self._fit, rates = shifts.fit, shifts.rates
        ends = np.searchsorted(times, edges, side="right")
        self._runs = [*map(slice, ends, ends[1:])]
        ages = times - np.append(np.inf, edges)[np.searchsorted(edges, times)]
        # What is left of each mode since a period began, and what a unit rate has added to it.
        self._at_times, self._at_ends = (
            (np.exp(-age[:, None] * rates), -np.expm1(-age[:, None] * rates) / rates)
            for age in (np.maximum(ages, 0.0), np.diff(edges))
        )

    def weights(self, rates: Floats) -> Floats:
        """The weights for a rate in each period, shape (times, shifts)."""
        (decays, gains), modes = self._at_times, np.zeros(self._fit.shape[1])
        weights = np.zeros((len(decays), len(self._fit)))
        for run, rate, decay, gain in zip(self._runs, rates, *self._at_ends, strict=True):
            weights[run] = (modes * decays[run] + rate * gains[run]) @ self._fit.T
            modes = modes * decay + rate * gain
        return weights

    def sums(self, shares: Floats) -> Floats:
        """The weights of sums over the times (rows) for a unit rate, by period and shift."""
        (decays, gains), later = self._at_times, np.zeros((len(shares), self._fit.shape[1]))
        sums = np.empty((len(shares), len(self._runs), len(self._fit)))
        for period in reversed(range(len(self._runs))):
            run, (decay, gain) = self._runs[period], (one[period] for one in self._at_ends)
            sums[:, period] = (shares[:, run] @ gains[run] + later * gain) @ self._fit.T
            later = shares[:, run] @ decays[run] + later * decay
        return sums


def usual_fineness(transient: Transient) -> Fineness:
    return FOR_GAINS if transient.gauges and transient.stages else USUAL


def create_shifts(transient: Transient, readings: Readings) -> Shifts:
    """Shifts that serve these readings."""
    instants = readings.instants
    instants = instants.take(instants.time > transient.starts[instants.test])
    if not len(instants):
        return Shifts(1.0, 1.0)
    longest = (instants.time - transient.starts[instants.test]).max()
    # Rates and stages may keep changing between the steps, which most readings then follow soon.
    usual = np.median(instants.time - transient.last_changes(instants))
    shortest = min((instants.time - transient.last_steps(instants)).min(), usual)
    fineness = usual_fineness(transient)
    if any(signal.is_slug for signal in transient.signals):
        fineness = FOR_SLUGS
    elif (transient.wells.casing_radius > 0).any() or transient.resistance not in (None, np.inf):
        fineness = FINE
    return Shifts(float(shortest), float(longest), fineness)


class Pairs(NamedTuple):
    """The pairs of a well or a gauge and a source whose responses are needed, and the shifts."""

    readers: Ints
    sources: Ints
    shifts: Shifts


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
        count = transient.source_count
        rows: list[Ints] = [np.empty(0, dtype=np.int64)]
        keys, weights = rows.copy(), [np.empty((0, len(shifts)))]
        for signal in transient.signals:
            if len(own := np.flatnonzero(readings.test == signal.test)) and signal.values.any():
                times, shares = readings.take(own).mixture
                rows.append(own)
                keys.append(readings.well[own] * count + signal.source)
                weights.append(shares @ shifts.weights(signal, times))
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
