"""The network of a site: a node for each cell, and a link through each edge that passes water."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import CACHED_ROWS, Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, all_flowing
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, Stresses, on_ends
from hanford_pickle.flow.discretisation.region import Region, WholeMesh, region_around
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.site import Site

BARRIERS = "barriers"  # The block of parameters with the ln conductance of each barrier segment.


class Discretisation:
    """The links of a site, which serve for any values of its heads, sources and conductances.

    The links go through the interior edges, and then through the boundary's head edges in order.

    Args:
        region: The cells that become nodes; by default all. Only those that it owns get all their
            links and their sources.

    Attributes:
        links: Those of `network`, in which a cell with a fixed head is a given end.
        is_free: For every cell of the mesh, whether it has no fixed head.
    """

    def __init__(self, site: Site, region: Region | None = None) -> None:
        mesh, boundary = site.mesh, site.boundary
        self._site, self.region = site, WholeMesh(len(mesh)) if region is None else region
        self.is_free = np.ones(len(mesh), dtype=bool)
        self.is_free[site.fixed_heads.cells] = False

        left, right = mesh.sides_among(self.region.cells[: self.region.owned])
        interior = np.flatnonzero((left | right) & (mesh.edge_cells[:, 1] != NONE))
        self._head_rows = np.flatnonzero(boundary.has_head & left[boundary.edges])
        edges = np.append(interior, boundary.edges[self._head_rows])
        self._head_links = np.arange(len(interior), len(edges))
        self.links = self._free_links = free = _create_links(
            site, self.region, edges, len(interior)
        )
        if len(site.fixed_heads):
            is_free = self.is_free[self.region.cells]
            self.links = replace(free, signs=free.signs * is_free[free.ends])

    @property
    def interior_links(self) -> Links:
        """The links between two cells, as if there were no fixed heads and no barriers."""
        links = self._free_links
        return replace(links, resistances={FIELD: links.resistances[FIELD]}).take(links.interior)

    @cached_property
    def edge_inflows(self) -> csr_array:
        """The map from the links' fluxes to the inflow through each edge of the boundary."""
        entries = -np.ones(len(self._head_rows)), (self._head_rows, self._head_links)
        return csr_array(entries, shape=(len(self._site.boundary.edges), len(self.links)))

    @cached_property
    def at_boundaries(self) -> "Discretisation":
        """A small discretisation of just the cells at head edges, fixed heads and barriers."""
        site = self._site
        beside = site.mesh.edge_cells[site.barriers.crossings.edges].ravel()
        cells = np.concatenate([site.edge_cells[site.boundary.has_head], site.fixed_heads.cells])
        return Discretisation(
            site, region_around(site.mesh, np.append(cells, beside[beside != NONE]))
        )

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
        cells = np.concatenate([site.edge_cells, site.pumping.cells, rivers.cells])
        inflows = np.concatenate([site.boundary.inflow, -site.pumping.values, inflows])
        leakance, supply = region.sums(rivers.cells, slopes), region.sums(cells, inflows)
        supply += region.take(site.recharge) * self._areas
        with np.errstate(divide="ignore"):  # A tight barrier has a conductance of 0.
            parameters = {BARRIERS: np.log(site.barriers.conductance)}
        return Network(self._free_links, given_drop, leakance, supply, parameters)

    def over_free_cells(self, per_area: Floats | float) -> Floats:
        """Each node's total of a recharge or a storativity. A fixed head takes none of either."""
        return self.region.take(per_area) * self._areas * self.is_free[self.region.cells]

    def recharge(self, site: Site) -> Floats:
        return self.over_free_cells(site.recharge)

    def wells(self, shares: csr_array) -> Stresses:
        """A unit inflow at each well, from a row with its share in each cell."""
        supplies = csr_array(shares.multiply(self.is_free))[:, self.region.cells]
        return Stresses(supplies, csr_array((shares.shape[0], len(self.links))))

    def stage(self, site: Site, clipping: Clipping, name: str) -> Stresses:
        """A unit fall of the heads of every boundary, river and fixed cell that has this name."""
        head, rivers, fixed = site.boundary.head.copy(), site.leakage, site.fixed_heads
        for stretch in site.boundary.stretches:
            head[stretch.rows] -= name in stretch.names
        lowered = replace(
            site,
            boundary=replace(site.boundary, head=head),
            leakage=replace(rivers, values=rivers.values - [r == name for r in rivers.reaches]),
            fixed_heads=replace(fixed, values=fixed.values - [n == name for n in fixed.names]),
        )
        return self.network(lowered, clipping).stress_from(self.network(site, clipping))

    @cached_property
    def _areas(self) -> Floats:
        return self.region.take(self._site.mesh.areas)


def _create_links(site: Site, region: Region, edges: Ints, interior: int) -> Links:
    """The links through some edges, of which the first ``interior`` lie between two cells."""
    cells = site.mesh.edge_cells.take(edges, axis=0)
    cells[interior:, 1] = cells[interior:, 0]
    signs, halves = np.zeros(cells.shape), np.empty(cells.shape)
    signs[:, 0], signs[:interior, 1] = 1.0, -1.0
    for run in blocks(len(edges), CACHED_ROWS):
        halves[run] = site.mesh.resistances_of(edges[run])
    ends = region.rows_of(cells)
    resistances = {FIELD: on_ends(halves, ends, len(region))}
    if len(site.barriers):
        resistances[BARRIERS] = _barrier_resistances(site)[edges]
    return Links(ends, signs, len(region), resistances)


def _barrier_resistances(site: Site) -> csr_array:
    """``R`` of each segment (column) on each edge: one over the length that the two share."""
    crossings = site.barriers.crossings
    entries = 1 / crossings.lengths, (crossings.edges, crossings.segments)
    return csr_array(entries, shape=(len(site.mesh.edge_cells), len(site.barriers)))
