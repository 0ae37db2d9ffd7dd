"""Drawdown under a water table, where the aquifer thins as it is pumped.

Jacob's (1944) corrected drawdown ``s' = s − s² / 2b`` obeys the equation of a confined aquifer.
Where the head starts above the top, only the part of ``s`` below the top is corrected.
"""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.model import Site

# Of the thickness. A well that pumps more than the aquifer can bring has no true drawdown, so
# below this the correction goes on in a straight line.
THINNEST = 0.1


@dataclass(frozen=True, eq=False)
class WaterTable:
    """The saturated thickness before pumping, and how far the head is above the top."""

    thickness: Floats
    cover: Floats

    def take(self, rows: Ints) -> "WaterTable":
        return WaterTable(self.thickness[rows], self.cover[rows])

    def drawdown(self, corrected: Floats) -> tuple[Floats, Floats]:
        """The true drawdown, and its derivative in the corrected one."""
        # A rise thickens the aquifer only as far as its top.
        highest = np.where(self.cover > 0, 0.0, self.cover - self.cover**2 / (2 * self.thickness))
        start = np.maximum(self.cover, 0.0)
        below = corrected - start
        curved = np.clip(below, highest, self.thickness * (1 - THINNEST**2) / 2)
        left = np.sqrt(1 - 2 * curved / self.thickness)
        return start + self.thickness * (1 - left) + (below - curved) / left, 1 / left


def water_table_at(site: Site, head: Floats) -> WaterTable | None:
    """For the steady ``head``; none in a confined aquifer."""
    if site.bottom is None:
        return None
    top = np.full(len(head), np.inf) if site.top is None else site.top
    thickness = np.minimum(head, top) - site.bottom
    usual = float(np.abs(thickness).mean()) or 1.0
    return WaterTable(np.maximum(thickness, 1e-3 * usual), head - top)
