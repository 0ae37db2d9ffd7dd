"""Which layer each cell of a mesh is in, and which cells lie above each other.

A layered mesh holds the cells of one layer after another. Each layer has its own copy of the
points, so that no edge joins two layers. Last comes a cell for each bore or lake, which has a head
and no neighbours.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.mesh.connectivity import NONE

NODE = -1  # The layer of a cell that stands for a bore or a lake.


@dataclass(frozen=True, eq=False)
class Stack:
    """The place of each cell among the layers.

    Attributes:
        names: Those of the layers, from the top down.
        layer: The layer of each cell, from 0, or ``NODE``.
        plan: The number of each cell in the mesh that the layers share. A node has that of the cell
            in which it lies.
    """

    names: tuple[str, ...]
    layer: Ints
    plan: Ints

    @cached_property
    def above(self) -> Ints:
        """The next cell above each cell, or ``NONE``. Layers that pinch out are passed over."""
        above, lowest = np.full(len(self.layer), NONE), np.full(self.plan.max() + 1, NONE)
        for cells in self.runs:
            above[cells] = lowest[self.plan[cells]]
            lowest[self.plan[cells]] = np.r_[cells]
        return above

    @cached_property
    def runs(self) -> list[slice]:
        """The cells of each layer."""
        ends = np.searchsorted(self.layer[self.is_cell], np.arange(len(self.names) + 1)).tolist()
        return [slice(*ends[number : number + 2]) for number in range(len(self.names))]

    @property
    def is_cell(self) -> Mask:
        """Which cells are part of a layer, and not a node."""
        return self.layer != NODE

    @property
    def is_highest(self) -> Mask:
        return self.is_cell & (self.above == NONE)

    @property
    def node_cells(self) -> Ints:
        return np.arange(self.runs[-1].stop, len(self.layer))

    @property
    def beds(self) -> Ints:
        """The cell above and the cell below each piece of a bed, shape (pieces, 2)."""
        below = np.flatnonzero(self.above != NONE)
        return np.column_stack([self.above[below], below])

    def cells_at(self, layers: Ints | int, plan: Ints) -> Ints:
        """The cell of each layer at each cell of the plan, or ``NONE`` where it is absent."""
        size = int(max(self.plan.max(), plan.max(initial=0))) + 1
        keys = (self.layer.astype(np.int64) * size + self.plan)[self.is_cell]
        wanted = np.asarray(layers, dtype=np.int64) * size + plan
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, NONE)

    def take(self, cells: Ints) -> "Stack":
        """These cells, which must be in ascending order."""
        return replace(self, layer=self.layer[cells], plan=self.plan[cells])
