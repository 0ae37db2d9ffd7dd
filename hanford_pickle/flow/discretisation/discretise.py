"""From a site's mesh, boundaries and sources to its network of links."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import CACHED_ROWS, Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping, all_flowing
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.region import Region, WholeMesh, region_around
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.model import Site
from hanford_pickle.site.polygons import dot

# In a dart-shaped cell the centroid can lie behind an edge; the link must still conduct.
SMALLEST_COSINE = 1e-3
# A centre may lie on an edge. This keeps the link's conductance finite, and moves no head visibly.
SMALLEST_RESISTANCE = 1e-9


class Discretisation:
    """The links of a site, which serve for any values of its heads, sources and rivers.

    The links are the interior edges, and then the head edges in the order of the boundary.

    Args:
        region: Only its own cells get their links and equations; by default all do. Heads, fields
            and networks have its rows.

    Attributes:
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
        self._head_links = slice(len(interior), None)
        edges = np.append(interior, boundary.edges[self._head_rows])
        self.links = self._free_links = free = _create_links(
            mesh, self.region, edges, len(interior)
        )
        if len(site.fixed_heads):
            is_free = self.is_free[self.region.cells]
            self.links = replace(free, signs=free.signs * is_free[free.ends])
        self._crossings, self._crossed = _matches(site.barriers.crossings.edges, edges)

    @property
    def interior_links(self) -> Links:
        """Those between two cells, whether or not these have a fixed head."""
        return self._free_links.take(slice(self._head_links.start))

    @property
    def crossed_interior_links(self) -> Ints:
        """Those of them that have a barrier."""
        return self._crossed[self._crossed < self._head_links.start]

    @cached_property
    def at_boundaries(self) -> "Discretisation":
        """One that has all head edges, fixed heads and barriers, whatever the region of this."""
        site = self._site
        if isinstance(self.region, WholeMesh):
            return self
        beside = site.mesh.edge_cells[site.barriers.crossings.edges].ravel()
        cells = np.concatenate([site.edge_cells[site.boundary.has_head], site.fixed_heads.cells])
        return Discretisation(
            site, region_around(site.mesh, np.append(cells, beside[beside != NONE]))
        )

    def network(self, site: Site, head_dependent: Clipping | None = None) -> Network:
        """The flow equations. A cell with a fixed head has the equation ``u − head = 0``."""
        free = self.free_network(site, head_dependent)
        if not len(site.fixed_heads):
            return free
        rows, given = self.region.rows_of(site.fixed_heads.cells), np.zeros(len(free))
        given[rows[rows != NONE]] = site.fixed_heads.values[rows != NONE]
        is_free = self.is_free[self.region.cells]
        return Network(
            self.links,
            free.drops(given),
            np.where(is_free, free.leakance, 1.0),
            np.where(is_free, free.supply, given),
            free.barriers,
        )

    def free_network(self, site: Site, head_dependent: Clipping | None = None) -> Network:
        """The water balance in every cell, fixed-head cells included."""
        given_drop, region = np.zeros(len(self.links)), self.region
        given_drop[self._head_links] = -site.boundary.head[self._head_rows]
        rivers = site.head_dependent
        slopes, inflows = (head_dependent or all_flowing(rivers)).linear_law(rivers)
        cells = np.concatenate([site.edge_cells, site.pumping.cells, rivers.cells])
        inflows = np.concatenate([site.boundary.inflow, -site.pumping.values, inflows])
        leakance, supply = region.sums(rivers.cells, slopes), region.sums(cells, inflows)
        supply += region.take(site.recharge) * self._areas
        return Network(self._free_links, given_drop, leakance, supply, self._barriers(site))

    def recharge(self, site: Site) -> Floats:
        """What each free cell gets of it."""
        return self.region.take(site.recharge) * self._areas * self.is_free[self.region.cells]

    def edge_conductances(self, site: Site, log_transmissivity: Floats) -> tuple[Floats, Floats]:
        """The inflow of each boundary edge for a unit of head across it; 0 on an inflow edge.

        The second array is its derivative in the cell's ln T.
        """
        links, barriers = self._free_links.take(self._head_links), self._barriers(site)
        resistances = links.resistances[:, 0] * np.exp(-log_transmissivity[links.ends[:, 0]])
        own = 1 / (resistances + (0.0 if barriers is None else barriers[self._head_links]))
        conductances, slopes = np.zeros((2, len(site.boundary.edges)))
        conductances[self._head_rows], slopes[self._head_rows] = own, own**2 * resistances
        return conductances, slopes

    def barrier_inflows(
        self, site: Site, head: Floats, field: Floats
    ) -> tuple[csr_array, csr_array]:
        """The derivatives of inflows in the ln conductance of each barrier segment.

        First of what each cell gets from its neighbours, and then of each boundary edge's inflow.
        """
        drops, first = self.free_network(site).drops(head), self._head_links.start
        inflows = csr_array(self._barrier_slopes(site, field).multiply(-drops[:, None]))
        onto_edges = picking(self._head_rows, len(site.boundary.edges)).T
        return self.links.incidence[:first].T @ inflows[:first], onto_edges @ inflows[first:]

    @cached_property
    def _areas(self) -> Floats:
        return self.region.take(self._site.mesh.areas)

    def _barrier_slopes(self, site: Site, log_transmissivity: Floats) -> csr_array:
        """The derivative of each link's conductance in that of each barrier segment, by its ln."""
        conductances = self.links.conductances(np.exp(-log_transmissivity), self._barriers(site))
        resistances = np.nan_to_num(site.barriers.resistances[self._crossings], posinf=0.0)
        places = self._crossed, site.barriers.crossings.segments[self._crossings]
        slopes = conductances[self._crossed] ** 2 * resistances
        return csr_array((slopes, places), shape=(len(self.links), len(site.barriers)))

    def _barriers(self, site: Site) -> Floats | None:
        """The resistance on each link. Several barriers across one link are in series."""
        if not len(site.barriers.crossings.edges):
            return None
        resistances = site.barriers.resistances[self._crossings]
        return np.bincount(self._crossed, resistances, len(self.links)).astype(float, copy=False)


def _matches(wanted: Ints, edges: Ints) -> tuple[Ints, Ints]:
    """Which of ``wanted`` are among ``edges``, and where."""
    if not len(wanted):
        return wanted, wanted
    places = np.full(max(wanted.max(), edges.max(initial=0)) + 1, NONE)
    places[edges] = np.arange(len(edges))
    which = np.flatnonzero(places[wanted] != NONE)
    return which, places[wanted[which]]


def _create_links(mesh: Mesh, region: Region, edges: Ints, count: int) -> Links:
    """The links through some edges, of which the first ``count`` lie between two cells."""
    cells = mesh.edge_cells.take(edges, axis=0)
    cells[count:, 1] = cells[count:, 0]
    signs, resistances = np.zeros((2, len(edges), 2))
    signs[:, 0], signs[:count, 1] = 1.0, -1.0
    for run in blocks(len(edges), CACHED_ROWS):
        resistances[run] = _resistances(mesh, edges[run], cells[run])
    resistances[count:, 1] = 0.0
    return Links(region.rows_of(cells), signs, resistances, len(region))


def _resistances(mesh: Mesh, edges: Ints, cells: Ints) -> Floats:
    """``R`` of the half links from the centres of an edge's two ``cells`` to that edge.

    With ``c`` from the centre to the edge's midpoint, and ``n`` the outward normal as long as the
    edge, that is ``|c|² / (c·n)`` on a plain mesh. Any other has MODFLOW's ``|c·n| / |n|²``, the
    distance square to the edge over its length, which is exact on Voronoi cells.
    """
    reach = mesh.midpoints_of(edges) - mesh.centres.take(cells.T, axis=0)
    normals = mesh.normals_of(edges)
    outward, lengths = dot(reach, normals) * [[1.0], [-1.0]], np.sqrt(dot(normals, normals))
    if not mesh.is_plain:
        return np.maximum(np.abs(outward) / lengths**2, SMALLEST_RESISTANCE).T
    squared = dot(reach, reach)
    return (squared / np.maximum(outward, SMALLEST_COSINE * np.sqrt(squared) * lengths)).T
