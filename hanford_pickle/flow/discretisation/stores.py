"""Nodes that store water and have one link: a second store behind each cell, and a well's bore.

At a shift ``p``, a node with the storage ``m`` behind the resistance ``r`` takes up the flow
``1 / (r + 1 / (p m))`` for a unit of its neighbour's head. So these nodes are eliminated, and the
matrix keeps the size and the pattern of the steady flow.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.site.transient.transient import Transient

CONFINED, LEAKY, TWO_STORES = "confined", "leaky", "two stores"


def second_leakances(
    shifts: Floats, resistance: Floats | float, storativity: Floats | float
) -> Floats:
    """What a second store takes up from a unit of area, at each shift."""
    # A store that keeps its level is no limit to the flow, even at the shift 0.
    with np.errstate(divide="ignore"):
        return 1 / (
            resistance + np.where(np.isinf(storativity), 0.0, np.divide(1, shifts)) / storativity
        )


@dataclass(frozen=True)
class Store:
    """A leaky cover, the delayed yield of a water table, or the blocks between fractures.

    Attributes:
        resistance: ``c``, a time. Where it is infinite, the aquifer is confined.
        storativity: ``S₂``. Where it is infinite, the store keeps its level.
    """

    resistance: float = np.inf
    storativity: float = np.inf

    def stated_over(self, transient: Transient) -> Self:
        """This store with whatever the case states in place of its own values."""
        return type(self)(
            transient.resistance or self.resistance,
            transient.second_storativity or self.storativity,
        )

    @property
    def kind(self) -> str:
        if self.resistance == np.inf:
            return CONFINED
        return LEAKY if self.storativity == np.inf else TWO_STORES

    def leakances(self, shifts: Floats) -> Floats:
        return second_leakances(shifts, self.resistance, self.storativity)

    def slopes(self, shifts: Floats) -> Floats:
        """The derivatives of `leakances` in ln c and in ln S₂, as two columns."""
        leakances = self.leakances(shifts)
        by_storativity = leakances**2 / (shifts * self.storativity)
        return np.column_stack([by_storativity - leakances, by_storativity])


@dataclass(frozen=True, eq=False)
class Bores:
    """What sets a pumped well's level apart from the aquifer's, with a value for each well.

    Attributes:
        loss: ``B`` of the loss ``B Q`` at the screen, which is the skin over ``2πT``.
        square_loss: ``C`` of the further loss ``C Q²``.
        casing_radius: A well in which it is 0 is a line, and stores nothing.
    """

    loss: Floats
    square_loss: Floats
    casing_radius: Floats

    @classmethod
    def stated(cls, transient: Transient) -> Self:
        """No losses, and the casings that are stated. A slug needs one, if only the screen."""
        wells, zeros = transient.wells, np.zeros(len(transient.wells))
        has_casing = np.isfinite(wells.casing_radius)
        has_casing[[signal.source for signal in transient.signals if signal.is_slug]] = True
        return cls(zeros, zeros, wells.usual_casing_radius * has_casing)
