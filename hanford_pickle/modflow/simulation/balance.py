"""The water balance of every cell of a model, and its derivative."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.advanced.exchange import NUDGE, Exchange
from hanford_pickle.modflow.files.stresses import SCALING, Stress
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.scaling import at_heads
from hanford_pickle.modflow.simulation.connections import Connections
from hanford_pickle.modflow.sources import AREAL, KEYS, as_beds, as_columns
from hanford_pickle.site.site import HeadDependent

_TRICKLE = 1e-7  # Of what a saturated cell passes sideways for a unit of head.
_LEAST_SLOPE = 1e-12  # Of a cell's terms. It keeps the matrix regular while no drain flows.


class Derivative(Enum):
    """How much of the change of the conductances with the heads a step takes into account."""

    PICARD = auto()  # None.
    UPSTREAM = auto()  # That with the higher head, which cannot make a thin cell unstable.
    NEWTON = auto()


class Linearised(NamedTuple):
    """What each cell loses, and its derivative. The advanced packages' unknowns follow the nodes.

    Attributes:
        beds: The rivers, drains and evapotranspiration that act.
    """

    residual: Floats
    jacobian: csr_array
    beds: HeadDependent


class Balance:
    """A model's equations. Arrays have one value for each node."""

    def __init__(self, model: Model) -> None:
        self.model, self.links = model, Connections(model)
        saturated = np.repeat(self.links.saturated * ~self.links.is_vertical, 2)
        self._saturated = np.bincount(self.links.ends.ravel(), saturated, self.links.size)
        self._scaled = [stress for stress in model.stresses if SCALING in stress.values]
        self._plain = [
            as_columns(stress, model.grid.areas)
            for stress in model.stresses
            if SCALING not in stress.values
        ]

    def linearise(self, head: Floats, wet: Mask, derivative: Derivative) -> Linearised:
        """The balance of the ``wet`` cells. The others, and those that nothing holds, stay."""
        size, heads = len(head), np.where(wet, head, np.nan)
        residual, jacobian, is_open = self._between_cells(head, wet, derivative)
        inflows, slopes, beds = self._stresses(heads, derivative)
        exchanges = [each.linearise(heads, self.model.is_fixed) for each in self.model.advanced]
        for exchange in exchanges:
            inflows += np.bincount(exchange.nodes, exchange.inflows, size)
            slopes += np.bincount(exchange.nodes, exchange.by_head, size)

        held = [
            beds.cells,
            *(each.nodes for each in exchanges),
            np.flatnonzero(self.model.is_fixed),
        ]
        is_free = wet & ~self.model.is_fixed & self._reached(is_open, np.concatenate(held))
        # A dry cell that gets no water may have any head below its bottom.
        trickle = _TRICKLE * self._saturated
        is_free &= (abs(jacobian.diagonal() - slopes) > trickle) | (
            abs(residual - inflows) > trickle
        )
        least = _LEAST_SLOPE * (
            abs(jacobian.diagonal()) + np.bincount(beds.cells, beds.conductance, size)
        )
        jacobian = _with_own_unknowns(jacobian + diags_array(least - slopes), exchanges)
        own = jacobian.shape[0] - size
        is_sought = np.pad(is_free, (0, own), constant_values=True) & (jacobian.diagonal() != 0)
        sought = diags_array(is_sought * 1.0)
        jacobian = csr_array(sought @ jacobian @ sought + diags_array(~is_sought * 1.0))
        return Linearised(np.pad(residual - inflows, (0, own)) * is_sought, jacobian, beds)

    def _between_cells(
        self, head: Floats, wet: Mask, derivative: Derivative
    ) -> tuple[Floats, csr_array, Mask]:
        """What each cell gives its neighbours, its derivative, and which connections pass any."""
        links, at_ends = self.links, head[self.links.ends]
        is_wet = wet[links.ends].all(axis=1)
        conductances, is_perched = links.conductances(at_ends) * is_wet, links.is_perched(at_ends)
        lower = np.where(is_perched, self.model.grid.bottom.flat[links.ends[:, 0]], at_ends[:, 1])
        drops = at_ends[:, 0] - lower
        slopes = np.column_stack([conductances, -conductances * ~is_perched])
        ghosts = self._ghost_nodes(wet)
        drops += ghosts @ head
        for end in range(2) if derivative != Derivative.PICARD else ():
            counts = is_wet & ((derivative == Derivative.NEWTON) | ((drops > 0) == (end == 0)))
            # Away from the other head, so that upstream stays upstream.
            nudge = np.where((at_ends[:, 0] >= at_ends[:, 1]) == (end == 0), NUDGE, -NUDGE)
            nudged = at_ends + np.outer(nudge, np.arange(2) == end)
            slopes[:, end] += counts * drops * (links.conductances(nudged) - conductances) / nudge
        outflows = self._by_connection(np.tile([1.0, -1.0], (len(drops), 1))).T
        gradient = self._by_connection(slopes) + diags_array(conductances) @ ghosts
        return outflows @ (conductances * drops), csr_array(outflows @ gradient), conductances > 0

    def _by_connection(self, values: Floats) -> csr_array:
        ends = self.links.ends
        starts = np.arange(0, ends.size + 1, 2)
        return csr_array((values.ravel(), ends.flatten(), starts), (len(ends), self.links.size))

    def _ghost_nodes(self, wet: Mask) -> csr_array:
        """What they add to the drop across each connection, per unit head."""
        shifts = csr_array((len(self.links.ends), len(wet)))
        for ghosts in self.model.ghost_nodes:
            rows, holder = self.links.find(ghosts.ends), ghosts.ends[:, 0]
            acts = (rows != NONE) & wet[ghosts.contributors]
            weights = np.where(self.links.ends[rows, 0] == holder, 1, -1) * ghosts.weights
            for nodes, sign in ((ghosts.contributors, 1), (holder, -1)):
                shifts += csr_array((sign * weights[acts], (rows[acts], nodes[acts])), shifts.shape)
        return shifts

    def _stresses(
        self, heads: Floats, derivative: Derivative
    ) -> tuple[Floats, Floats, HeadDependent]:
        """What the plain packages give each cell, its derivative, and their beds."""
        covered = self.model.covered(heads)
        inflows, slopes, beds = self._entries(self._plain, heads, covered)
        if self._scaled:
            more, steepness, drains = self._entries(self._taken_at(heads), heads, covered)
            if derivative != Derivative.PICARD:
                higher = heads + NUDGE
                steepness = (
                    self._entries(self._taken_at(higher), higher, covered)[0] - more
                ) / NUDGE
            inflows, slopes, beds = inflows + more, slopes + steepness, beds + drains
        return inflows, slopes, beds

    def _taken_at(self, heads: Floats) -> list[Stress]:
        areas = self.model.grid.areas
        return [as_columns(at_heads(stress, self.model, heads), areas) for stress in self._scaled]

    def _entries(
        self, stresses: list[Stress], heads: Floats, covered: Mask
    ) -> tuple[Floats, Floats, HeadDependent]:
        grid, wet = self.model.grid, ~np.isnan(heads)
        inflows, beds = np.zeros(len(heads)), HeadDependent()
        for stress in stresses:
            nodes = grid.sunk(stress.nodes, wet) if stress.sinks else stress.nodes
            acts = wet[nodes] & (stress.values.get("conductance", 1) > 0)
            acts &= ~(covered[nodes] & (stress.kind in AREAL))
            nodes, values = nodes[acts], {key: each[acts] for key, each in stress.values.items()}
            match KEYS[stress.kind]:
                case "pumping":
                    np.subtract.at(inflows, nodes, values["rate"])
                case "recharge":
                    np.add.at(inflows, nodes, values["recharge"] * grid.areas[nodes % grid.stacks])
                case "leakage" | "drains":
                    beds += as_beds(nodes, values)
        inflows += np.bincount(beds.cells, beds.inflows(heads), len(heads))
        follows = (beds.low <= heads[beds.cells]) & (heads[beds.cells] <= beds.high)
        return inflows, -1.0 * np.bincount(beds.cells, beds.conductance * follows, len(heads)), beds

    def _reached(self, is_open: Mask, nodes: Ints) -> Mask:
        """The cells from which water can pass to any of these."""
        ends, size = self.links.ends[is_open], self.links.size
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size))
        parts = connected_components(graph, directed=False)[1]
        return np.isin(parts, parts[nodes])


def _with_own_unknowns(jacobian: csr_array, exchanges: list[Exchange]) -> csr_array:
    blocks = np.full((len(exchanges) + 1,) * 2, None)
    blocks[0, 0] = jacobian
    for place, exchange in enumerate(exchanges, 1):
        count = len(exchange.nodes)
        at_cells = csr_array(
            (np.ones(count), (np.arange(count), exchange.nodes)), (count, jacobian.shape[0])
        )
        blocks[0, place] = -at_cells.T @ exchange.by_own
        blocks[place, 0] = exchange.equations_by_head @ at_cells
        blocks[place, place] = exchange.equations_by_own
    return block_array(blocks, format="csr")
