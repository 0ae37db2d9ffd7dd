"""The water that enters through edges, rivers, drains and pumps, and how that changes."""

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import ByCell, Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping
from hanford_pickle.flow.discretisation.discretise import BARRIERS, Discretisation
from hanford_pickle.flow.discretisation.network import FIELD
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
    """

    def __init__(
        self, scheme: Discretisation, site: Site, clipping: Clipping, head: ByCell, field: ByCell
    ) -> None:
        self.site, self.cells = site, exchanging_cells(site)
        self._scheme = scheme = scheme.at_boundaries
        self._network = scheme.free_network(site, clipping)
        self._head, self._field = head[scheme.region.cells], field[scheme.region.cells]
        conductances, rivers = self._network.conductances(self._field), site.head_dependent
        self._drops = self._network.drops(self._head)
        self._edge_conductances = -(scheme.edge_inflows @ conductances)
        self._river_inflows = rivers.inflows(head)
        through_edges = scheme.edge_inflows @ (conductances * self._drops) + site.boundary.inflow
        self.inflows = np.concatenate([through_edges, self._river_inflows, -site.pumping.values])
        self.by_head = -self._padded(self._edge_conductances, clipping.linear_law(rivers)[0])

    @property
    def by_field(self) -> Floats:
        """The derivative of each term in the ln T of its cell."""
        return self._padded(self._scheme.edge_inflows @ self._flux_slopes(FIELD).sum(axis=1))

    def by_input(self, inputs: UncertainInputs) -> csr_array:
        """The derivative of each term in each uncertain input."""
        if not len(inputs):
            return csr_array((len(self.cells), 0))
        terms = self._by_given_values(inputs)
        if inputs.on_barriers.nnz:
            terms[0] += self._scheme.edge_inflows @ self._flux_slopes(BARRIERS) @ inputs.on_barriers
        return vstack(terms, format="csr")

    def supply_by_input(self, inputs: UncertainInputs, nodes: Nodes) -> csr_array:
        """The derivative of each node's inflow, other than recharge, in each uncertain input."""
        if not len(inputs):
            return csr_array((len(nodes), 0))
        scheme, count = self._scheme, len(self.site.mesh)
        feeding = nodes.restrict(picking(self.cells, count, scheme.is_free[self.cells]))
        supply = feeding.T @ vstack(self._by_given_values(inputs), format="csr")
        if inputs.on_barriers.nnz:
            losses = scheme.links.outflows @ self._flux_slopes(BARRIERS) @ inputs.on_barriers
            supply -= nodes.restrict(picking(scheme.region.cells, count)).T @ losses
        return csr_array(supply)

    def _by_given_values(self, inputs: UncertainInputs) -> list[csr_array]:
        """The derivatives of the three kinds of term, with the links' conductances held fixed."""
        return [
            inputs.edge_inflows + scaled_rows(inputs.edge_heads, self._edge_conductances),
            scaled_rows(inputs.on_conductances, self._river_inflows),
            scaled_rows(inputs.on_pumps, -self.site.pumping.values),
        ]

    def _flux_slopes(self, name: str) -> csr_array:
        return self._network.slopes(self._field, name, self._drops)

    def _padded(self, *first_terms: Floats) -> Floats:
        rest = len(self.cells) - sum(map(len, first_terms))
        return np.concatenate([*first_terms, np.zeros(rest)])
