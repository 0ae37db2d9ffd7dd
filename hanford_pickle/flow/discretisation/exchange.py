"""The water that enters through edges, rivers, drains and pumps, and how that changes."""

from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import ByCell, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.nodes import Nodes
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.site.model import Site


def exchanging_cells(site: Site) -> Ints:
    """The cell of each term of an `Exchange`."""
    return np.concatenate([site.edge_cells, site.head_dependent.cells, site.pumping.cells])


class Exchange:
    """One term for each boundary edge, then for each head-dependent boundary, then each pump.

    Attributes:
        cells: The cell that each term feeds.
        inflows: What it gives that cell.
        by_head: The derivative of that in the cell's head.
        by_field: Its derivative in the cell's ln T.
    """

    def __init__(
        self,
        scheme: Discretisation,
        site: Site,
        head_dependent: Clipping,
        head: ByCell,
        field: ByCell,
    ) -> None:
        self.site, self._scheme = site, scheme.at_boundaries
        head_there, field_there = (one[self._scheme.region.cells] for one in (head, field))
        self._conductances, slopes = self._scheme.edge_conductances(site, field_there)
        self._by_barrier = cache(
            partial(self._scheme.barrier_inflows, site, head_there, field_there)
        )
        drops = np.nan_to_num(site.boundary.head - head[site.edge_cells])
        through_heads, pumps = self._conductances * drops, np.zeros(len(site.pumping))
        self._dependent_inflows = site.head_dependent.inflows(head)
        self.cells = exchanging_cells(site)
        self.inflows = np.concatenate(
            [through_heads + site.boundary.inflow, self._dependent_inflows, -site.pumping.values]
        )
        self.by_head = -np.concatenate(
            [self._conductances, head_dependent.linear_law(site.head_dependent)[0], pumps]
        )
        self.by_field = np.concatenate([slopes * drops, np.zeros(len(site.head_dependent)), pumps])

    def by_input(self, inputs: UncertainInputs) -> csr_array:
        """The derivative of each term in each uncertain input."""
        if not len(inputs):
            return csr_array((len(self.cells), 0))
        edges = inputs.edge_inflows + scaled_rows(inputs.edge_heads, self._conductances)
        if inputs.on_barriers.nnz:
            edges = edges + self._by_barrier()[1] @ inputs.on_barriers
        head_dependent = scaled_rows(inputs.on_conductances, self._dependent_inflows)
        pumps = scaled_rows(inputs.on_pumps, -self.site.pumping.values)
        return vstack([edges, head_dependent, pumps], format="csr")

    def supply_by_input(self, inputs: UncertainInputs, nodes: Nodes) -> csr_array:
        """The derivative of each node's inflow, but for recharge, in each uncertain input."""
        if not len(inputs):
            return csr_array((len(nodes), 0))
        scheme, count = self._scheme, len(self.site.mesh)
        feeding = nodes.restrict(picking(self.cells, count, scheme.is_free[self.cells]))
        supply = feeding.T @ self.by_input(inputs)
        if inputs.on_barriers.nnz:
            beside = nodes.restrict(picking(scheme.region.cells, count))
            supply = supply + beside.T @ (self._by_barrier()[0] @ inputs.on_barriers)
        return csr_array(supply)
