"""Which outlets take the water of each start, and when.

Paths that merge form a tree. Its nodes are stops: the starts, and the visits of a sink or of the
boundary. Sums along all paths are formed by pointer doubling, in as many passes as the logarithm
of the most stops on a path, so a sink in every cell costs little more than a few wells.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import scaled_rows
from hanford_pickle.mesh.mesh import NONE

TOTAL_LOSS = 40.0  # What is left after this loss is less than rounding.


class Fates:
    """The fates of the first ``starts`` stops.

    Args:
        following: The next stop after each, or ``NONE``.
        gaps: The time to it.
        losses: Each stop leaves ``exp(−loss)`` of the water that arrives.
        outlets: How it shares the rest among the outlets.
    """

    def __init__(
        self, starts: int, following: Ints, gaps: Floats, losses: Floats, outlets: csr_array
    ) -> None:
        self.starts, self._starts, end = starts, slice(starts), len(following)
        # One more stop ends every path. It is never reached, and takes nothing.
        jumps = np.append(np.where(following == NONE, end, following), end).astype(np.int32)
        times = np.append(np.where(following == NONE, 0.0, gaps), 0.0)
        losses = np.append(np.minimum(losses, TOTAL_LOSS), 0.0)
        outlets.resize(end + 1, outlets.shape[1])
        taken = scaled_rows(outlets, -np.expm1(-losses))
        taken.eliminate_zeros()
        self._jumps, self._own_losses, self._own_taken = [jumps], losses, taken
        while (jumps != end).any():
            times, losses, jumps = times + times[jumps], losses + losses[jumps], jumps[jumps]
            self._jumps.append(jumps)
        times[end] = -np.inf
        # From each stop to the end of its path: the time, the loss, and what each outlet takes.
        self._times, self._losses, self._taken = times, losses, self._to_the_end(taken)
        self.durations = times[:starts]

    def travel_times(self) -> Floats:
        """When half of the water has left; ∞ if half of it never does."""
        last = self._last_above(np.arange(self.starts), self._losses, np.log(2))
        return np.maximum(self._times[self._starts] - self._times[last], 0.0)

    def shares(self, time: float) -> csr_array:
        """What each outlet (column) has taken of each start's water by a time, which may be ∞."""
        ever = self._taken[self._starts]
        if time == np.inf:
            return ever
        later, left = self._after(np.arange(self.starts), time)
        return ever - scaled_rows(self._taken[later], left)

    def shares_in_all(self, starts: Ints, outlets: slice) -> Callable[[Floats], Floats]:
        """What some outlets have taken of these starts' water, as a function of a time for each."""
        taken = self._taken[:, outlets].sum(axis=1)

        def by(times: Floats) -> Floats:
            later, left = self._after(starts, times)
            return taken[starts] - left * taken[later]

        return by

    def arrivals(self, outlets: int) -> tuple[Ints, Ints, Floats, Floats]:
        """The start, outlet, mean time and share of all that the first ``outlets`` take."""
        ever = self._taken[self._starts, :outlets].tocoo()
        remaining = scaled_rows(self._own_taken[:, :outlets], np.maximum(self._times, 0.0))
        moments = self._to_the_end(remaining)[ever.row, ever.col] if ever.nnz else 0.0
        times = np.maximum(self._times[ever.row] - moments / ever.data, 0.0)
        return ever.row, ever.col, times, ever.data

    def takings(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The start, outlet, time and share of what is taken at every stop of every path."""
        starts: Ints = np.arange(self.starts)
        stops = starts
        visits = [(starts, stops)]
        while len(starts):
            stops = self._jumps[0][stops]
            is_left = self._losses[starts] - self._losses[stops] < TOTAL_LOSS
            is_left &= stops < len(self._times) - 1
            visits.append((starts := starts[is_left], stops := stops[is_left]))
        starts, stops = np.hstack(visits)
        left = np.exp(self._losses[stops] - self._losses[starts])
        taken = scaled_rows(self._own_taken[stops], left).tocoo()
        taken.eliminate_zeros()
        starts, stops = starts[taken.row], stops[taken.row]
        return starts, taken.col, self._times[starts] - self._times[stops], taken.data

    def _to_the_end(self, taken: csr_array) -> csr_array:
        """Sum what each stop takes of the water that reaches it, over the rest of each path."""
        losses = self._own_losses
        for jumps in self._jumps[:-1]:
            taken = taken + scaled_rows(taken[jumps], np.exp(-losses))
            losses = losses + losses[jumps]
        return taken

    def _after(self, starts: Ints, times: Floats | float) -> tuple[Ints, Floats]:
        """The first stop of these paths from a time on, and the share that reaches it."""
        later = self._jumps[0][self._last_above(starts, self._times, times)]
        return later, np.exp(self._losses[later] - self._losses[starts])

    def _last_above(self, stops: Ints, remaining: Floats, fall: Floats | float) -> Ints:
        """The last stop of each path before something that falls along it has fallen so far."""
        limits = remaining[stops] - fall
        for jumps in self._jumps[::-1]:
            stops = np.where(remaining[further := jumps[stops]] > limits, further, stops)
        return stops
