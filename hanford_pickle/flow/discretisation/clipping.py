"""Finding which head-dependent boundaries follow the head, and which have met their limit.

Once that is known, ``conductance × (level − clip(head, low, high))`` is linear in the head, and
the flow's matrix is symmetric.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import ByCell, Floats, Mask
from hanford_pickle.site.site import HeadDependent, Site

# If every boundary of a part of the mesh is clipped, they keep this share of their conductance.
# The matrix would otherwise be singular.
WEAK_TIE = 1e-8
QUICK_TRIES = 5  # After so many tries Newton's method is taken to be circling.
CONVEX_TRIES = 50  # Where it cannot circle, the edge of a seepage area moves about a cell a try.
EASED_TRIES = 12  # By then an eased law has settled, but for a few cells that come and go.
FEW_SEEPS = 0.03  # So few of the eased seeps, at the edges of their areas, move no head of note.


@dataclass(frozen=True, eq=False)
class Clipping:
    """Which head-dependent boundaries have the head below their low limit, or above their high.

    Attributes:
        is_tied: Which ones lie in a part of the mesh whose head nothing else holds.
        eased: The boundaries with a softer law, if that is to stand in for their own.
    """

    is_low: Mask
    is_high: Mask
    is_tied: Mask | bool = False
    eased: HeadDependent | None = None

    def linear_law(self, head_dependent: HeadDependent) -> tuple[Floats, Floats]:
        """The ``leakance`` and ``supply`` of each, whose inflow is ``supply − leakance × head``."""
        head_dependent, is_clipped = self.eased or head_dependent, self.is_low | self.is_high
        limit = np.where(
            self.is_low, head_dependent.low, np.where(self.is_high, head_dependent.high, 0.0)
        )
        slope = np.where(is_clipped, WEAK_TIE * self.is_tied, 1.0)
        conductance = head_dependent.conductance
        return conductance * slope, conductance * (head_dependent.values - limit * (1 - slope))

    def is_like(self, other: "Clipping") -> bool:
        return bool(((self.is_low == other.is_low) & (self.is_high == other.is_high)).all())


def all_flowing(head_dependent: HeadDependent) -> Clipping:
    return Clipping(*np.zeros((2, len(head_dependent)), dtype=bool))


def state_at(head_dependent: HeadDependent, head: ByCell) -> Clipping:
    return _state_for(head_dependent, head[head_dependent.cells])


def _state_for(head_dependent: HeadDependent, heads: Floats) -> Clipping:
    return Clipping(heads < head_dependent.low, heads > head_dependent.high)


class ClippingSearch:
    """Solves a site with drains or perched rivers, starting from the state that it last found.

    On a split mesh it is collective, and goes on until the seepage of every part has settled.
    """

    def __init__(self, site: Site) -> None:
        self._mesh, self._head_dependent, parts = site.mesh, site.head_dependent, site.parts
        self._parts, self._held_parts = parts[site.head_dependent.cells], parts[site.held_cells]
        self._is_own = site.mesh.owns(site.head_dependent.cells)
        # Most of the land is dry, and it would take a try for each row of cells to dry it.
        self._is_seep = np.arange(len(self._parts)) >= len(site.leakage) + len(site.drains)
        self._state = self._tied(Clipping(self._is_seep, np.zeros_like(self._is_seep)))

    def solve(
        self, heads_for: Callable[[Clipping], Floats], eased: HeadDependent | None = None
    ) -> Clipping:
        """Find the true state. The last call of ``heads_for`` is for that state.

        Args:
            heads_for: Solves the flow in one state, and gives the head at each boundary.
            eased: A softer law, whose state is found only roughly.
        """
        state, law = self._state, eased or self._head_dependent
        # With low limits alone the law is convex, and Newton's method cannot circle.
        tries = CONVEX_TRIES if np.isinf(law.high).all() else QUICK_TRIES
        for left in reversed(range(min(tries, EASED_TRIES) if eased else tries)):
            found = _state_for(law, heads_for(replace(state, eased=eased)))
            is_new = (found.is_low != state.is_low) | (found.is_high != state.is_high)
            if eased and (not left or self._are_few(is_new, ~state.is_low)):
                break
            if not self._any(is_new):
                break
            state = self._tied(found)
        else:
            state = self._solve_surely(heads_for)
        self._state = state
        return state

    def start_from(self, other: "ClippingSearch") -> None:
        """Begin where a search of the same boundaries ended."""
        if not self._any_part(
            not np.array_equal(self._head_dependent.cells, other._head_dependent.cells)
        ):
            self._state = self._tied(other._state)

    def _solve_surely(self, heads_for: Callable[[Clipping], Floats]) -> Clipping:
        """Apply the low and the high limits in turn, which cannot circle as Newton's method can.

        Clipping at low limits only lowers the heads, and at high ones only raises them, so
        each set only grows.
        """
        state = all_flowing(self._head_dependent)
        while True:
            found = _state_for(self._head_dependent, heads_for(state))
            if self._any(newly := found.is_low & ~state.is_low & ~state.is_high):
                state = self._tied(Clipping(state.is_low | newly, state.is_high))
            elif self._any(newly := found.is_high & ~state.is_high):
                state = self._tied(Clipping(np.zeros_like(newly), state.is_high | newly))
            else:
                return state

    def _tied(self, state: Clipping) -> Clipping:
        holds = ~(state.is_low | state.is_high) & (self._head_dependent.conductance > 0)
        held = self._mesh.collect(np.unique(self._parts[holds & self._is_own]))
        held_parts = np.concatenate([self._held_parts, *held])
        return replace(state, is_tied=~np.isin(self._parts, held_parts))

    def _are_few(self, is_new: Mask, is_flowing: Mask) -> bool:
        """Whether nothing but a few seeps changed."""
        rows = is_new & ~self._is_seep, is_new, is_flowing & self._is_seep
        others, new, flowing = np.sum(
            self._mesh.collect([(r & self._is_own).sum() for r in rows]), 0
        )
        return bool(not others and new <= FEW_SEEPS * flowing)

    def _any(self, rows: Mask) -> bool:
        return self._any_part(bool((rows & self._is_own).any()))

    def _any_part(self, holds: bool) -> bool:
        return any(self._mesh.collect(holds))
