"""The network of a site: a node for each cell, and a link through each edge that passes water."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import CACHED_ROWS, Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, all_flowing
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, Stresses, on_ends
from hanford_pickle.flow.discretisation.region import Region, WholeMesh, region_around
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.mesh.mesh import NONE, sorted_by
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.site import Site

BARRIERS = "barriers"  # The block of parameters with the ln conductance of each barrier segment.
LEAKANCE = "log_leakance"  # The block with ln of the leakance of the bed above each cell.


class Discretisation:
    """The links of a site, which serve for any values of its heads, sources and conductances.

    The links go through the interior edges, then through the site's `joins`, which are the beds
    and the links of bores and lakes, and last through the boundary's head edges in order.

    Args:
        region: The cells that become nodes; by default all. Only those that it owns get all their
            links and their sources.

    Attributes:
        links: Those of `network`, in which a cell with a fixed head is a given end.
        is_free: For every cell of the mesh, whether it has no fixed head.
        edges: The interior edge of each of the first links, whose flux runs from left to right.
        joins: The row of `Site.joins` of each of the next ones.
    """

    def __init__(self, site: Site, region: Region | None = None) -> None:
        mesh, boundary = site.mesh, site.boundary
        self._site, self.region = site, WholeMesh(len(mesh)) if region is None else region
        self.is_free = np.ones(len(mesh), dtype=bool)
        self.is_free[site.fixed_heads.cells] = False

        left, right = mesh.sides_among(self.region.cells[: self.region.owned])
        self.edges: Ints = np.flatnonzero((left | right) & (mesh.edge_cells[:, 1] != NONE))
        if region is not None:  # Links that follow their nodes in memory are twice as fast.
            self.edges = sorted_by(region.rows_of(mesh.edge_cells[:, 0]).astype(int), self.edges)
        self.joins = np.flatnonzero(self.region.owns(self.region.rows_of(site.joins)).any(axis=1))
        self._head_rows = np.flatnonzero(boundary.has_head & left[boundary.edges])
        self._head_links = len(self.edges) + len(self.joins) + np.arange(len(self._head_rows))
        self.links = self._free_links = free = self._create_links()
        if len(site.fixed_heads):
            is_free = self.is_free[self.region.cells]
            self.links = replace(free, signs=free.signs * is_free[free.ends])

    @property
    def interior_links(self) -> Links:
        """The links between two cells, as if there were no fixed heads and no barriers.

        Those of the ``joins`` are closed, so that each layer is on its own.
        """
        links, closed = self._free_links, None
        if len(self.joins):
            closed = np.where(np.arange(len(links)) < len(self.edges), 0.0, np.inf)
        blocks = {FIELD: links.resistances[FIELD]}
        return replace(links, resistances=blocks, fixed_resistances=closed).take(links.interior)

    @cached_property
    def edge_inflows(self) -> csr_array:
        """The map from the links' fluxes to the inflow through each edge of the boundary."""
        entries = -np.ones(len(self._head_rows)), (self._head_rows, self._head_links)
        return csr_array(entries, shape=(len(self._site.boundary.edges), len(self.links)))

    @cached_property
    def at_boundaries(self) -> "Discretisation":
        """A small discretisation of the cells at head edges, fixed heads, barriers and nodes."""
        site = self._site
        beside = site.mesh.edge_cells[site.barriers.crossings.edges].ravel()
        cells = np.concatenate([site.edge_cells[site.boundary.has_head], site.fixed_heads.cells])
        cells = np.concatenate([cells, beside[beside != NONE], site.node_cells])
        return Discretisation(site, region_around(site.mesh, cells, site.joins))

    def network(self, site: Site, clipping: Clipping | None = None) -> Network:
        """The flow equations. A cell with a fixed head has the equation ``u − head = 0``."""
        free = self.free_network(site, clipping)
        if not len(site.fixed_heads):
            return free
        rows, given = self.region.rows_of(site.fixed_heads.cells), np.zeros(len(free))
        given[rows[rows != NONE]] = site.fixed_heads.values[rows != NONE]
        is_free = self.is_free[self.region.cells]
        leakance = np.where(is_free, free.leakance, 1.0)
        supply = np.where(is_free, free.supply, given)
        return Network(self.links, free.drops(given), leakance, supply, free.parameters)

    def free_network(self, site: Site, clipping: Clipping | None = None) -> Network:
        """The water balance of every cell, including those with a fixed head."""
        given_drop, region = np.zeros(len(self.links)), self.region
        given_drop[self._head_links] = -site.boundary.head[self._head_rows]
        rivers = site.head_dependent
        slopes, inflows = (clipping or all_flowing(rivers)).linear_law(rivers)
        cells = np.concatenate([site.edge_cells, site.pumping.cells, site.node_cells, rivers.cells])
        given = site.boundary.inflow, -site.pumping.values, site.nodes.inflows
        inflows = np.concatenate([*given, inflows])
        leakance, supply = region.sums(rivers.cells, slopes), region.sums(cells, inflows)
        supply += region.take(site.cell_recharge) * self._areas
        with np.errstate(divide="ignore"):  # A tight barrier has a conductance of 0.
            parameters = {BARRIERS: np.log(site.barriers.conductance)}
        if site.log_leakance is not None:
            parameters[LEAKANCE] = region.take(site.log_leakance)
        return Network(self._free_links, given_drop, leakance, supply, parameters)

    def over_free_cells(self, per_area: Floats | float) -> Floats:
        """Each node's total of a recharge or a storativity. A fixed head takes none of either."""
        return self.region.take(per_area) * self._areas * self.is_free[self.region.cells]

    def recharge(self, site: Site) -> Floats:
        return self.over_free_cells(site.cell_recharge)

    def wells(self, shares: csr_array) -> Stresses:
        """A unit inflow at each well, from a row with its share in each cell."""
        supplies = csr_array(shares.multiply(self.is_free))[:, self.region.cells]
        return Stresses(supplies, csr_array((shares.shape[0], len(self.links))))

    def stage(self, site: Site, clipping: Clipping, name: str) -> Stresses:
        """A unit fall of the heads of every boundary, river and fixed cell that has this name."""
        return self.network(lowered(site, name), clipping).stress_from(self.network(site, clipping))

    def lake_bed(self, name: str) -> csr_array:
        """A row with a 1 for each link to the lake of this name, if there is one."""
        nodes, first = self._site.nodes, len(self.edges)
        lakes = self._site.node_cells[
            nodes.is_lake & np.array([n == name for n in nodes.names], bool)
        ]
        links = first + np.flatnonzero(np.isin(self._site.joins[self.joins, 1], lakes))
        return csr_array((np.ones(len(links)), (0 * links, links)), shape=(1, len(self.links)))

    @cached_property
    def _areas(self) -> Floats:
        """A bore or a lake takes no recharge, and has no aquifer to store water in."""
        stack, areas = self._site.mesh.stack, self._site.mesh.areas
        return self.region.take(areas * stack.is_cell if stack else areas)

    def _create_links(self) -> Links:
        site, mesh, region, nodes = self._site, self._site.mesh, self.region, self._site.nodes
        edges = np.append(self.edges, site.boundary.edges[self._head_rows])
        inner, joins = len(self.edges), site.joins[self.joins]
        cells, halves = mesh.edge_cells.take(edges, axis=0), np.empty((len(edges), 2))
        cells[inner:, 1] = cells[inner:, 0]
        for run in blocks(len(edges), CACHED_ROWS):
            halves[run] = mesh.resistances_of(edges[run])

        # The nodes' links are the last of the joins.
        contacts = self.joins - (len(site.joins) - len(nodes.cells))
        beds, contacts = np.flatnonzero(contacts < 0), contacts[contacts >= 0]
        to_nodes = inner + len(beds) + np.arange(len(contacts))
        if len(joins):
            cells = np.vstack([cells[:inner], joins, cells[inner:]])
            halves = np.vstack([halves[:inner], np.zeros(joins.shape), halves[inner:]])
            halves[to_nodes, 0] = nodes.resistances[contacts]
        ends, signs = region.rows_of(cells), np.zeros(cells.shape)
        signs[:, 0], signs[: inner + len(joins), 1] = 1.0, -1.0

        resistances, fixed = {FIELD: on_ends(halves, ends, len(region))}, None
        if len(site.barriers):
            links = np.append(np.arange(inner), self._head_links)
            resistances[BARRIERS] = csr_array(
                picking(links, len(ends)).T @ _barrier_resistances(site)[edges]
            )
        if site.log_leakance is not None:
            entries = 1 / mesh.areas[joins[beds, 1]], (inner + beds, ends[inner + beds, 1])
            resistances[LEAKANCE] = csr_array(entries, shape=(len(ends), len(region)))
        if len(nodes):
            fixed = np.bincount(to_nodes, nodes.fixed_resistances[contacts], len(ends))
        return Links(ends, signs, len(region), resistances, fixed)


def lowered(site: Site, name: str) -> Site:
    """The site with every level of this name lower by 1. Seepage through a river's bed follows."""
    head, rivers, fixed = site.boundary.head.copy(), site.leakage, site.fixed_heads
    for stretch in site.boundary.stretches:
        head[stretch.rows] -= name in stretch.names
    return replace(
        site,
        boundary=replace(site.boundary, head=head),
        leakage=replace(rivers, values=rivers.values - [r == name for r in rivers.reaches]),
        fixed_heads=replace(fixed, values=fixed.values - [n == name for n in fixed.names]),
    )


def _barrier_resistances(site: Site) -> csr_array:
    """``R`` of each segment (column) on each edge: one over the length that the two share."""
    crossings = site.barriers.crossings
    entries = 1 / crossings.lengths, (crossings.edges, crossings.segments)
    return csr_array(entries, shape=(len(site.mesh.edge_cells), len(site.barriers)))
