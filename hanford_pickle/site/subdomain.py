"""Cutting a site into a subdomain for each rank, refining these, and putting them together again.

Cells, points and edges keep their order throughout. A subdomain that is refined is therefore
that subdomain of the refined site, and whatever sorts cells gives the same order on all ranks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.layers import Junctions
from hanford_pickle.site.refine import child_edges, children, finer_meshes, refine_site
from hanford_pickle.site.site import Boundary, Points, Site
from hanford_pickle.site.transient.history import History
from hanford_pickle.site.transient.transient import Transient


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A site on some cells of a mesh. `MeshPart` explains the attributes."""

    site: Site
    numbers: Ints
    positions: Ints
    starts: Ints
    rim: Ints

    def cut(self, ranks: list[int]) -> Iterator[Subdomain]:
        """A subdomain for each of these ranks, with only the cells that it needs."""
        mesh = self.site.mesh
        if len(self.starts) == 2:
            yield self
            return
        shared, (left, right) = self._shared_cells(), mesh.edge_cells.T
        owners = np.searchsorted(self.starts, self.positions, side="right") - 1
        between = mesh.edge_cells[(owners[left] != owners[right]) & (right != NONE)]
        for rank in ranks:
            is_kept = shared | (owners == rank)
            is_kept[between[(owners[between] == rank).any(axis=1)]] = True
            cells = np.flatnonzero(mesh.in_columns(is_kept))
            edges = _edges_of(mesh, cells)
            site = _renumbered(
                self.site, mesh.take(cells), cells.searchsorted, edges.searchsorted, _taking(cells)
            )
            rim = edges.searchsorted(self.rim)
            yield Subdomain(site, self.numbers[cells], self.positions[cells], self.starts, rim)

    def refined(self) -> Subdomain:
        site = refine_site(self.site, finer_meshes(self.site.mesh, 1))
        numbers, positions = (children(one).ravel() for one in (self.numbers, self.positions))
        rim = np.sort(child_edges(self.site.mesh, site.mesh, self.rim))
        return Subdomain(site, numbers, positions, 4 * self.starts, rim)

    def _shared_cells(self) -> Mask:
        """The cells that all ranks need: those that the tables name, and their neighbours."""
        site, mesh = self.site, self.site.mesh
        beside = mesh.edge_cells[np.append(self.rim, site.barriers.crossings.edges)].ravel()
        named = [beside[beside != NONE], site.tests.cells, site.nodes.cells, site.node_cells]
        named += [one.wells.cells for one in (site.transient, site.history) if one]
        for state in site.states:
            tables = state.heads, state.pumping, state.fixed_heads, state.leakage, state.drains
            # With the largest recharge, each rank can tell whether there is any.
            named += [*(table.cells for table in tables), [np.argmax(np.abs(state.recharge))]]
        is_touched = np.zeros(len(mesh.points), dtype=bool)
        is_touched[mesh.corners.take(np.concatenate(named)).indices] = True
        return np.logical_or.reduceat(is_touched[mesh.corners.indices], mesh.corners.offsets[:-1])


def gather_site(site: Site) -> Site:
    """Collective. Rank 0 gets the site on the whole mesh; what the others get is of no use."""
    if not isinstance(part := site.mesh, MeshPart):
        return site
    if part.comm.rank:
        return _renumbered(site, part, np.asarray, np.asarray, part.gather)
    edges = _edges_of(part.whole, part.numbers_of(np.arange(len(part))))
    return _renumbered(site, part.whole, part.numbers_of, edges.take, part.gather)


def whole_site(site: Site) -> Site:
    """Collective. Every rank gets the site on the whole mesh."""
    if not isinstance(site.mesh, MeshPart):
        return site
    gathered = gather_site(site)
    return on_root(site.mesh.comm, lambda: gathered)


def _edges_of(mesh: Mesh, cells: Ints) -> Ints:
    return np.flatnonzero(np.logical_or(*mesh.sides_among(cells)))


def _taking(cells: Ints) -> Callable[[Floats], Floats]:
    return lambda values: values[cells]


def _renumbered(
    site: Site,
    mesh: Mesh,
    cells: Callable[[Ints], Ints],
    edges: Callable[[Ints], Ints],
    by_cell: Callable[[Floats], Floats],
) -> Site:
    """The site on another mesh, which has all the cells and edges that its tables name."""

    def convert(_: str, value: Any) -> Any:
        match value:
            case Mesh():
                return mesh
            case np.ndarray():
                return by_cell(value)
            case Points() | Junctions():
                return replace(value, cells=cells(value.cells))
            case Transient(wells=wells) | History(wells=wells):
                return replace(value, wells=replace(wells, cells=cells(wells.cells)))
            case Boundary():
                return replace(value, edges=edges(value.edges))
            case Barriers(crossings=crossings):
                return replace(value, crossings=replace(crossings, edges=edges(crossings.edges)))
        return value

    return site.converted(convert)
