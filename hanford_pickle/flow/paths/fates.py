"""Which outlets take the water of each start, and when.

Paths that merge form a tree. Its nodes are stops: the starts, and the visits of a sink or of the
boundary. Sums along all paths are formed by pointer doubling, in as many passes as the logarithm
of the most stops on a path, so a sink in every cell costs little more than a few wells.
"""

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
        self._starts, end = slice(starts), len(following)
        # One more stop ends every path. It is never reached, and takes nothing.
        jumps = np.append(np.where(following == NONE, end, following), end).astype(np.int32)
        times = np.append(np.where(following == NONE, 0.0, gaps), 0.0)
        losses = np.append(np.minimum(losses, TOTAL_LOSS), 0.0)
        outlets.resize(end + 1, outlets.shape[1])
        taken = scaled_rows(outlets, -np.expm1(-losses))
        taken.eliminate_zeros()
        self._jumps = [jumps]
        while (jumps != end).any():
            taken = taken + scaled_rows(taken[jumps], np.exp(-losses))
            times, losses, jumps = times + times[jumps], losses + losses[jumps], jumps[jumps]
            self._jumps.append(jumps)
        times[end] = -np.inf
        # From each stop to the end of its path: the time, the loss, and what each outlet takes.
        self._times, self._losses, self._taken = times, losses, taken

    def travel_times(self) -> Floats:
        """When half of the water has left; ∞ if half of it never does."""
        last = self._last_above(self._losses, self._losses[self._starts] - np.log(2))
        return np.maximum(self._times[self._starts] - self._times[last], 0.0)

    def shares(self, time: float) -> csr_array:
        """What each outlet (column) has taken of each start's water by a time, which may be ∞."""
        ever = self._taken[self._starts]
        if time == np.inf:
            return ever
        later = self._jumps[0][self._last_above(self._times, self._times[self._starts] - time)]
        left = np.exp(self._losses[later] - self._losses[self._starts])
        return ever - scaled_rows(self._taken[later], left)

    def _last_above(self, remaining: Floats, limits: Floats) -> Ints:
        """The last stop of each path at which something that falls along it is above its limit."""
        stops = np.arange(len(limits))
        for jumps in self._jumps[::-1]:
            stops = np.where(remaining[further := jumps[stops]] > limits, further, stops)
        return stops
