"""The fate of water that passes through a bore or a lake, and back into the aquifer.

A node mixes what enters it, and holds it for no time. What it gives back is followed as particles
of its own. Their fates add up to one response for each node, which every path into it shares.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.paths.fates import Fates
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.runtime.parallel import blocks

TIME_STEP = 0.02  # Parts of a response whose times differ by less than this share are joined.
FEW_NODES = 5  # Among more, water that passes several has a coarser step, which bounds the work.
PARTS_AT_ONCE = 500_000  # A chain of nodes multiplies the parts, and so many take 100 MB.
LEAST_SHARE = 1e-10  # A smaller part is not followed through a further node.
# A time is sought down to this share of the longest. So many halvings find it to six digits.
SHORTEST, HALVINGS = 1e-15, 25


class _Parts(NamedTuple):
    """Shares of what the nodes give back, each with the column that takes it, and when."""

    node: Ints
    column: Ints
    time: Floats
    share: Floats

    def take(self, rows: np.ndarray | slice) -> "_Parts":
        columns: list = [column[rows] for column in self]
        return _Parts(*columns)

    def joined(self, step: float = TIME_STEP) -> "_Parts":
        """Fewer parts, in the order of their nodes, columns and times."""
        steps = np.log(np.maximum(self.time, np.finfo(float).tiny)) // step
        keys = np.array([steps, self.column, self.node])
        order = np.lexsort(keys)
        firsts = np.flatnonzero(np.diff(keys[:, order], prepend=np.inf).any(axis=0))
        node, column, time, share = self.take(order)
        moment, share = np.add.reduceat([time * share, share], firsts, axis=1)
        return _Parts(node[firsts], column[firsts], moment / share, share)


class _Sums:
    """The shares of some series, summed up to any time."""

    def __init__(self, series: Ints, parts: _Parts) -> None:
        keys = series + 1j * parts.time  # Complex numbers sort by their real parts first.
        order = np.argsort(keys)
        self._keys, self._sums = keys[order], np.append(0.0, parts.share[order].cumsum())

    def by(self, series: Ints, times: Floats) -> Floats:
        times = np.clip(times, -1.0, np.finfo(float).max)
        first, last = np.searchsorted(self._keys, [series - 2j, series + 1j * times], side="right")
        return self._sums[last] - self._sums[first]


class FatesThroughNodes:
    """Fates in which water that a node gives back has not left.

    All the water of one start that enters a node does so at its mean time.

    Args:
        fates: Those of the starts, in one flow after another. The first ``nodes`` columns of their
            outlets take what passes through the nodes.
        returned: Those of the particles that the nodes give back.
        owners: The node of each of these, counted through all flows, and ``shares`` its share.
    """

    def __init__(
        self, fates: Fates, returned: Fates, owners: Ints, shares: Floats, nodes: int, flows: int
    ) -> None:
        self._fates, self._nodes = fates, nodes
        self._chain_step = TIME_STEP * max(nodes / FEW_NODES, 1)
        particle, column, time, share = returned.takings()
        direct = _Parts(owners[particle], column, time, share * shares[particle]).joined()
        parts = self._to_outlets(direct)
        self._longest, self._gone = parts.time.max(initial=0.0), _Sums(parts.node, parts)
        self._series, series = np.unique([parts.node, parts.column], axis=1, return_inverse=True)
        self._taken = _Sums(series, parts)
        self._start, node, self._time, self._share = fates.arrivals(nodes)
        self._node = node + nodes * (self._start // max(fates.starts // flows, 1))

    def travel_times(self) -> Floats:
        """When half of the water has left; ∞ if half of it never does."""
        times = self._fates.travel_times()
        starts, rows = np.unique(self._start, return_inverse=True)
        direct = self._fates.shares_in_all(starts, slice(self._nodes, None))

        def is_gone(time: Floats) -> np.ndarray:
            later = self._share * self._gone.by(self._node, time[rows] - self._time)
            return direct(time) + np.bincount(rows, later, len(starts)) >= 0.5

        longest = 2 * (self._fates.durations[starts] + self._longest) + 1
        low, high, is_ever_gone = longest * SHORTEST, longest, is_gone(longest)
        for _ in range(HALVINGS):
            is_late = is_gone(middle := np.sqrt(low) * np.sqrt(high))
            low, high = np.where(is_late, low, middle), np.where(is_late, middle, high)
        # What leaves at once has the time 0, which no halving reaches.
        high[high < 2 * SHORTEST * longest] = 0.0
        times[starts] = np.where(is_ever_gone, high, np.inf)
        return times

    def shares(self, time: float) -> csr_array:
        """What each outlet (column) has taken of each start's water by a time, which may be ∞."""
        direct, (rows, series) = self._fates.shares(time), _matches(self._node, self._series[0])
        later = self._share[rows] * self._taken.by(series, time - self._time[rows])
        places = self._start[rows], self._series[1, series]
        return (direct + csr_array((later, places), shape=direct.shape))[:, self._nodes :]

    def _to_outlets(self, direct: _Parts) -> _Parts:
        """Follow the parts that enter further nodes. This ends, since the head falls on the way."""
        ended, step = [direct.take(direct.column >= self._nodes)], self._chain_step
        direct = direct.joined(step)
        parts = direct.take(direct.column < self._nodes)
        at_once = max(PARTS_AT_ONCE // int(np.bincount(direct.node).max(initial=1)), 1)
        while len(parts.node):
            some = map(parts.take, blocks(len(parts.node), at_once))
            parts = _all_of([self._passed_on(one, direct) for one in some]).joined(step)
            ended.append(parts.take(parts.column >= self._nodes))
            parts = parts.take((parts.column < self._nodes) & (parts.share > LEAST_SHARE))
        return _all_of(ended).joined()

    def _passed_on(self, parts: _Parts, direct: _Parts) -> _Parts:
        entered = parts.node - parts.node % self._nodes + parts.column
        rows, further = _matches(entered, direct.node)
        one, then = parts.take(rows), direct.take(further)
        passed = _Parts(one.node, then.column, one.time + then.time, one.share * then.share)
        return passed.joined(self._chain_step)


def _all_of(several: list[_Parts]) -> _Parts:
    return _Parts(*map(np.concatenate, zip(*several, strict=True)))


def _matches(wanted: Ints, rising: Ints) -> tuple[Ints, Ints]:
    """All pairs of rows in which the two are equal."""
    firsts, ends = (np.searchsorted(rising, wanted, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(wanted)), ends - firsts), runs(firsts, ends - firsts)
