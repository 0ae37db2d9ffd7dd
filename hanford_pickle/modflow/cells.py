"""The cells of the case that stands for a model: its layers as they are, or their sum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM, FILM
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.aquifer import THINNEST, Aquifer

# These stand for 0, since a case needs their logarithms.
NO_LEAKANCE, NO_STORATIVITY = 1e-20, 1e-12


@dataclass(frozen=True, eq=False)
class Cells:
    """They are counted one layer after another, and each array has a value for each.

    Attributes:
        plan: The mesh that the layers share.
        stacks: The model's stack for each cell of the plan.
        is_summed: Whether each cell stands for all nodes of its stack.
        has_storage: Whether the case has a history.
        is_held: Whether every cell keeps its thickness, because a case finds no water table.
    """

    aquifer: Aquifer
    plan: Mesh
    stacks: Ints
    is_summed: bool
    has_storage: bool
    is_held: bool = False

    @cached_property
    def model_layers(self) -> Ints:
        """The model's layer for each of the case's, from 0."""
        layers = np.unique(self.aquifer.grid.places[0, self.aquifer.is_kept])
        return layers[:1] if self.is_summed else layers

    @property
    def is_layered(self) -> bool:
        return len(self.model_layers) > 1

    @property
    def has_entries(self) -> bool:
        """Whether the case has ``[[layer]]`` entries. Only these take a map of storativity."""
        return self.is_layered or self.has_storage

    @cached_property
    def of_nodes(self) -> Ints:
        """The cell of each of the model's nodes, or ``NONE``."""
        (layers, stacks), is_kept = self.aquifer.grid.places, self.aquifer.is_kept
        places = stacks + (0 if self.is_summed else layers * self.aquifer.grid.nodes.shape[1])
        cells = np.full(len(stacks), NONE)
        cells[is_kept] = np.unique(places[is_kept], return_inverse=True)[1]
        return cells

    @cached_property
    def nodes(self) -> Ints:
        """The highest node of each cell."""
        nodes = self.aquifer.grid.nodes[self.aquifer.grid.nodes != NONE]
        nodes = nodes[self.aquifer.is_kept[nodes]]
        return nodes[np.unique(self.of_nodes[nodes], return_index=True)[1]]

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def layer(self) -> Ints:
        return (
            np.searchsorted(self.model_layers, self.aquifer.grid.places[0, self.nodes])
            * self.is_layered
        )

    @cached_property
    def in_plan(self) -> Ints:
        return np.searchsorted(self.stacks, self.aquifer.grid.places[1, self.nodes])

    @cached_property
    def is_highest(self) -> Mask:
        return np.isin(np.arange(len(self)), np.unique(self.in_plan, return_index=True)[1])

    def total(self, values: Floats | Mask) -> Floats:
        """The sum of the nodes' values in each cell."""
        is_kept = self.aquifer.is_kept
        return np.bincount(self.of_nodes[is_kept], values[is_kept])

    def mean(self, heads: Floats) -> Floats:
        """What a well that is open to all nodes of each cell would show."""
        if not self.is_summed:
            return heads[self.nodes]
        return self.total(self.aquifer.transmissivity * heads) / self.transmissivity

    @cached_property
    def head(self) -> Floats:
        return self.mean(self.aquifer.head)

    @cached_property
    def transmissivity(self) -> Floats:
        return self.total(self.aquifer.transmissivity)

    @cached_property
    def top(self) -> Floats:
        """DISU cells may reach into those above them, which a case's may not."""
        tops, lowest = self.aquifer.top[self.nodes], np.full(len(self.plan), np.inf)
        for cells in (np.flatnonzero(self.layer == layer) for layer in np.unique(self.layer)):
            tops[cells] = np.minimum(tops[cells], lowest[self.in_plan[cells]])
            lowest[self.in_plan[cells]] = self.aquifer.bottom[self.nodes[cells]]
        return tops

    @cached_property
    def bottom(self) -> Floats:
        if not self.is_summed:
            return self.aquifer.bottom[self.nodes]
        return np.minimum(self.head, self.top) - self.total(self.aquifer.thickness)

    @cached_property
    def converts(self) -> Mask:
        """Whether the thickness follows the head. It does in all of a layer or in none."""
        converts = self.aquifer.converts[self.nodes] & (not self.is_held)
        if not self.has_entries:
            return converts
        would_dry = np.bincount(self.layer, self.head - self.bottom <= THINNEST) > 0
        return ((np.bincount(self.layer, converts) > 0) & ~would_dry)[self.layer]

    @cached_property
    def levels(self) -> Floats:
        """The bottom and the height by which a case finds each cell's thickness, as two rows."""
        height = self.top - self.bottom
        if not self.has_entries:
            height = np.where(self.converts, height, self.total(self.aquifer.thickness))
        return np.array([np.where(self.converts, self.bottom, CONFINED_BOTTOM), height])

    def thickness(self, head: Floats) -> Floats:
        return np.clip(head - self.levels[0], FILM, self.levels[1])

    @cached_property
    def conductivity(self) -> Floats:
        """The one that gives the model's transmissivity at MODFLOW's heads."""
        own, found = (
            self.aquifer.conductivity[self.nodes],
            self.transmissivity / self.thickness(self.head),
        )
        return np.where(np.isclose(found, own, rtol=1e-9, atol=0), own, found)

    @cached_property
    def leakance(self) -> Floats:
        """That of the bed above; NaN in the highest cells."""
        leakance = self.aquifer.conductance_from_above[self.nodes] / self.plan.areas[self.in_plan]
        return np.where(self.is_highest, np.nan, np.maximum(leakance, NO_LEAKANCE))

    @property
    def storativity(self) -> Floats:
        return np.clip(self.total(self.aquifer.storativity), NO_STORATIVITY, 1)

    def places(self, cells: Ints) -> Columns:
        """The columns that put rows of a table into these cells."""
        x, y = self.plan.centroids[self.in_plan[cells]].T
        return {"x": x, "y": y} | ({"layer": self.layer[cells] + 1} if self.is_layered else {})

    def by_plan(self, layer: int, columns: Columns) -> Columns:
        """A table with a row for each cell of the plan, blank where this layer is absent."""
        table = {
            "cell": np.arange(len(self.plan)),
            **dict(zip("xy", self.plan.centroids.T, strict=True)),
        }
        is_in = self.layer == layer
        for name, values in columns.items():
            table[name] = np.full(len(self.plan), np.nan)
            table[name][self.in_plan[is_in]] = values[is_in]
        return table
