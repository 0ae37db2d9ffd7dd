"""A history's readings as sums over its sources and shifts, however long the record is.

All readers share the weights of each signal, which are worked out once on one grid of times.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.runtime.parallel import joined_rows, own_share
from hanford_pickle.site.transient.history import History
from hanford_pickle.site.transient.shifts import Pairs, Pulses, Shifts, usual_fineness
from hanford_pickle.site.transient.transient import Signal

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

MOST_WEIGHTS, FEWEST_TIMES = 45_000_000, 4000  # So many weights take 360 MB.
SOONEST = 0.1  # The shifts serve all but this share of the readings that follow a change soonest.
WIDEST_RANGE = 1e5  # That is hours in a record of decades. Each tenfold costs three more shifts.
AGES_PER_DECADE = 40  # A straight line between so many follows a step's response to 0.03%.


class Convolution:
    """Collective.

    Responses have the shape (readers, sources, shifts), with any further columns last.

    Attributes:
        readers: Those that the record has, with their ``rows`` in it.
        sources: Those that have a signal. The recharge, if it varies, is the last.
    """

    def __init__(self, history: History, comm: Intracomm) -> None:
        record, signals = history.record, history.transient.signals
        self.readers, firsts = np.unique(record.reader, return_index=True)
        self.rows = [*map(slice, firsts, np.append(firsts[1:], len(record)))]
        self.sources = np.array([signal.source for signal in signals], dtype=int)
        self._time, times = record.time, np.unique(np.append(record.time, history.times))
        self.shifts = shifts = _create_shifts(history, times)
        most = max(MOST_WEIGHTS // (len(signals) * len(shifts)), FEWEST_TIMES)
        if len(times) > most:  # Readings between these times are interpolated.
            times = times[np.linspace(0, len(times) - 1, most).round().astype(int)]
        self._times, mine = times, signals[own_share(comm, len(signals))]
        own = np.empty((len(mine), len(shifts), len(times)))
        for weights, signal in zip(own, mine, strict=True):
            weights[:] = shifts.weights(signal, times).T
        self._weights = joined_rows(comm, own, len(signals)).reshape(-1, len(times))
        self.edges = history.periods
        self._pulses = Pulses(shifts, self.edges, times) if len(self.edges) else None
        low, high = np.log10([1 / shifts.values[-1], max(times[-1] - history.start, 1e-300)])
        self._ages = np.logspace(low, high, max(int(AGES_PER_DECADE * (high - low)), 2))
        self._step = shifts.weights(Signal(0, 0, np.zeros(1), np.ones(1)), self._ages)

    @property
    def pairs(self) -> Pairs:
        readers = self.readers.repeat(len(self.sources))
        return Pairs(readers, np.tile(self.sources, len(self.readers)), self.shifts)

    def by_reader(self, by_pair: Floats) -> Floats:
        """Responses, from a value for each of the `pairs` and shifts. Further pairs are dropped."""
        shape = len(self.readers), len(self.sources), len(self.shifts)
        return by_pair.ravel()[: np.prod(shape)].reshape(shape)

    def corrections(self, by_period: Floats) -> Floats:
        """The weights of a further recharge in each period, as `series` takes them."""
        if self._pulses is None:
            return np.zeros((len(self._times), len(self.shifts)))
        return self._pulses.weights(by_period)

    def on_grid(self, responses: Floats, corrections: Floats | None = None) -> Floats:
        """The drawdowns at the grid's times, shape (readers, times, columns)."""
        count, _, shifts, columns = responses.shape
        rows = responses.transpose(0, 3, 1, 2).reshape(count * columns, -1)
        drawdowns = rows @ self._weights
        if corrections is not None:
            drawdowns += rows[:, -shifts:] @ corrections.T
        return drawdowns.reshape(count, columns, -1).transpose(0, 2, 1)

    def series(
        self, numbers: Ints, responses: Floats, corrections: Floats | None = None
    ) -> list[Floats]:
        """The drawdowns of these readers at their own times, with a column for each response."""
        on_grid = self.on_grid(responses, corrections)
        return [self.reading(number) @ own for number, own in zip(numbers, on_grid, strict=True)]

    def reading(self, number: int) -> csr_array:
        """The map from the grid's times to those of one reader."""
        times, grid = self._time[self.rows[number]], self._times
        after = np.minimum(np.searchsorted(grid, times), len(grid) - 1)
        before = np.maximum(after - 1, 0)
        early = (grid[after] - times) / np.where(after > 0, grid[after] - grid[before], 1.0)
        entries = (
            np.column_stack([early, 1 - early]).ravel(),
            np.column_stack([before, after]).ravel(),
        )
        return csr_array((*entries, 2 * np.arange(len(times) + 1)), shape=(len(times), len(grid)))

    def sums(self, numbers: Ints, shares: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The weights of sums of readings. Each reader has a row of ``shares`` for each sum.

        Returns:
            For each sum and shift, the weight of each source, and that of each period's recharge.
        """
        pairs = zip(numbers, shares, strict=True)
        on_grid = np.vstack([own @ self.reading(number) for number, own in pairs])
        shape = len(on_grid), -1, len(self.shifts)
        by_period: Floats = np.empty((len(on_grid), 0, len(self.shifts)))
        if self._pulses:
            by_period = self._pulses.sums(on_grid)
        return (on_grid @ self._weights.T).reshape(shape), by_period

    def by_period(self, responses: Floats, times: Floats) -> Floats:
        """One reader's drawdown at these times, for a unit recharge in each period (last axis)."""
        ages, step = np.append(0.0, self._ages), np.append(0.0, self._step @ responses[-1])
        return -np.diff(np.interp(times[..., None] - self.edges, ages, step), axis=-1)


def _create_shifts(history: History, times: Floats) -> Shifts:
    changes = np.unique(np.concatenate([signal.times for signal in history.transient.signals]))
    changes = np.union1d(changes, history.periods[:-1])
    if not len(times := times[times > changes[0]]):
        return Shifts(1.0, 1.0)
    ages, longest = times - changes[np.searchsorted(changes, times) - 1], times[-1] - changes[0]
    shortest = max(float(np.quantile(ages, SOONEST)), longest / WIDEST_RANGE)
    return Shifts(shortest, float(longest), usual_fineness(history.transient))
