"""How the layers' thickness and transmissivity follow the head, and their sum as one layer."""

from dataclasses import dataclass, replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM


@dataclass(frozen=True, eq=False)
class Layers:
    """Arrays with a row for each layer and a column for each stack of cells.

    Attributes:
        bottom: ``CONFINED_BOTTOM`` in a confined cell.
        height: The thickness when saturated; 0 in an inactive cell.
    """

    conductivity: Floats
    bottom: Floats
    height: Floats

    @property
    def converts(self) -> Mask:
        return (self.bottom != CONFINED_BOTTOM) & (self.height > 0)

    def thickness(self, head: Floats) -> Floats:
        """The saturated thickness, for a head in each cell or each stack. NaN is a dry cell's."""
        return np.nan_to_num(np.clip(head - self.bottom, 0, self.height))

    def transmissivity(self, head: Floats) -> Floats:
        return self.conductivity * self.thickness(head)

    def take(self, stacks: Ints) -> "Layers":
        return Layers(*(array[:, stacks] for array in vars(self).values()))

    def held(self, cells: Mask, height: Floats) -> "Layers":
        """The layers in which these cells are confined, and this thick."""
        bottom = np.where(cells, CONFINED_BOTTOM, self.bottom)
        return replace(self, bottom=bottom, height=np.where(cells, height, self.height))

    def mean_head(self, heads: Floats) -> Floats:
        """What a well through all the layers of each wet stack would show."""
        return np.average(np.nan_to_num(heads), axis=0, weights=self.transmissivity(heads))

    def summed(self, heads: Floats) -> "Layers":
        """The one layer that has the transmissivity of all, at these heads of wet stacks."""
        if len(self.height) == 1:
            return self
        thickness, head = self.thickness(heads), self.mean_head(heads)
        top = np.where(self.converts, self.bottom + self.height, -np.inf).max(axis=0)
        is_below = self.converts.cumsum(axis=0) > 0
        bottom = top - (self.height * is_below).sum(axis=0)
        is_held = ~(self.converts & (thickness > 0)).any(axis=0) | (head <= bottom)
        bottom = np.where(is_held, CONFINED_BOTTOM, bottom)
        height = np.where(is_held, thickness.sum(axis=0), top - bottom)
        conductivity = self.transmissivity(heads).sum(axis=0) / np.minimum(head - bottom, height)
        return Layers(conductivity[None], bottom[None], height[None])
