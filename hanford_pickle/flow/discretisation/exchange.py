"""The water that enters and leaves the aquifer: its terms, their derivatives and their balance."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import ByCell, Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, state_at
from hanford_pickle.flow.discretisation.discretise import BARRIERS, Discretisation
from hanford_pickle.flow.discretisation.field_nodes import Nodes
from hanford_pickle.flow.discretisation.network import FIELD
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.site.site import Boundary, Site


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
        slopes, supplies = clipping.linear_law(rivers)
        self._river_inflows = supplies - slopes * head[rivers.cells]
        through_edges = scheme.edge_inflows @ (conductances * self._drops) + site.boundary.inflow
        self.inflows = np.concatenate([through_edges, self._river_inflows, -site.pumping.values])
        self.by_head = -self._padded(self._edge_conductances, slopes)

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
        if inputs.node_inflows.nnz:
            supply += nodes.restrict(picking(self.site.node_cells, count)).T @ inputs.node_inflows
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


@dataclass(frozen=True)
class Flows:
    """Flows into the aquifer, one for each boundary edge, well, river or drain.

    The recharge has two values: its total where it adds water, and its total where it takes some.
    The seepage has one value, its total, if the site has any. Each lake has one: what it gets
    from outside, and so passes on to the aquifer.
    """

    head_boundaries: Floats
    inflow_boundaries: Floats
    recharge: Floats
    pumping: Floats
    leakage: Floats
    fixed_heads: Floats
    drains: Floats
    seepage: Floats
    lakes: Floats

    def by_edge(self, boundary: Boundary) -> Floats:
        """The inflow through each edge of the boundary."""
        inflow = np.empty(len(boundary.edges))
        inflow[boundary.has_head] = self.head_boundaries
        inflow[~boundary.has_head] = self.inflow_boundaries
        return inflow

    def balance(self) -> dict[str, float]:
        """The net inflow by term, the gross totals, and what is left over."""
        optional = ("drains", "seepage", "lakes")
        terms = {name: one for name, one in vars(self).items() if name not in optional or len(one)}
        flows = np.concatenate(list(terms.values()))
        total_in, total_out = float(flows[flows > 0].sum()), float(np.abs(flows[flows < 0]).sum())
        imbalance = total_in - total_out
        return {
            **{name: float(values.sum()) for name, values in terms.items()},
            "total_in": total_in,
            "total_out": total_out,
            "imbalance": imbalance,
            "relative_imbalance": abs(imbalance) / max(total_in, total_out) if imbalance else 0.0,
        }


def compute_flows(scheme: Discretisation, site: Site, head: Floats, field: Floats) -> Flows:
    """Each term is worked out from the head, so that their sum is a true check of the solve.

    The head and the field are in the order of the mesh.
    """
    boundary, has_head = site.boundary, site.boundary.has_head
    scheme = scheme.at_boundaries
    region, network = scheme.region, scheme.free_network(site, state_at(site.head_dependent, head))
    state = region.take(head), region.take(field)
    through_heads, lost = scheme.edge_inflows @ network.fluxes(*state), network.residual(*state)
    mesh, recharge = site.mesh, site.cell_recharge * site.mesh.areas
    return Flows(
        head_boundaries=through_heads[has_head],
        inflow_boundaries=boundary.inflow[~has_head],
        recharge=np.array([mesh.sum(limit(recharge, 0.0)) for limit in (np.maximum, np.minimum)]),
        pumping=-site.pumping.values,
        leakage=site.leakage.inflows(head),
        fixed_heads=lost[region.rows_of(site.fixed_heads.cells)],
        drains=site.drains.inflows(head),
        seepage=_total_seepage(site, head),
        lakes=site.nodes.inflows[site.nodes.is_lake],
    )


def join_fluxes(scheme: Discretisation, site: Site, head: Floats, field: Floats) -> Floats:
    """The flow along each of `Site.joins`: down through a bed, or into a bore or a lake.

    It is 0 for those that the scheme's region lacks.
    """
    state, fluxes = map(scheme.region.take, (head, field)), np.zeros(len(site.joins))
    if len(scheme.joins):
        through_links = scheme.free_network(site).fluxes(*state)
        fluxes[scheme.joins] = through_links[len(scheme.edges) :][: len(scheme.joins)]
    return fluxes


def node_inflows(scheme: Discretisation, site: Site, head: Floats, field: Floats) -> Floats:
    """What each link of a bore or a lake gives its cell."""
    fluxes = join_fluxes(scheme.at_boundaries, site, head, field)
    return -fluxes[len(fluxes) - len(site.nodes.cells) :]


def source_inflows(
    scheme: Discretisation, flows: Flows, site: Site, head: Floats, field: Floats
) -> Floats:
    """What each river, drain and fixed head gives the aquifer, and then each link of a lake."""
    from_lakes = node_inflows(scheme, site, head, field)[site.nodes.is_lake_bed]
    return np.concatenate([flows.leakage, flows.drains, flows.fixed_heads, from_lakes])


def _total_seepage(site: Site, head: Floats) -> Floats:
    if site.seepage_conductance is None:
        return np.empty(0)
    return np.array([site.mesh.sum(site.seeps(head))])
