"""The cells, split among the ranks by DOLFINx, with one DG0 value in each cell."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import ByCell, Floats, Ints, Mask
from hanford_pickle.flow.discretisation.region import Region, WholeMesh
from hanford_pickle.flow.discretisation.sparse import Pattern
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.runtime.parallel import blocks, own_share, summed, uncopied
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.refine import finer_meshes, refine_mesh, refine_site
from hanford_pickle.site.site import Site
from hanford_pickle.site.subdomain import Subdomain

Field: TypeAlias = dolfinx.la.Vector
GHOST_TAG, SUBDOMAIN_TAG = 1201, 1202  # Tags of MPI messages; any that are free would serve.
FEW_CELLS = 50  # With fewer cells for each rank, some rank may be left without any.
TILES_ACROSS = 64  # Some 4,000 tiles split evenly among dozens of ranks, and in no time.


class Partition(Region):
    """One region for each rank. Every method that needs other ranks' rows is collective.

    Args:
        known: How many cells this rank's mesh has, if not all.

    Attributes:
        numbers: Each local cell's number in PETSc's matrices, where each rank has a run of rows.
        size: How many cells the ranks own together.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        cells: Ints,
        owned: int,
        numbers: Ints,
        index_map: Any,
        known: int | None = None,
    ) -> None:
        self.comm, self.numbers, self.index_map = comm, numbers, index_map
        self.size: int = comm.allreduce(owned)
        super().__init__(cells, owned, self.size if known is None else known)

    def create_field(self) -> Field:
        """A new vector with a value for each cell, ghosts included."""
        return dolfinx.la.vector(self.index_map)

    def with_ghosts(self, owned_values: Floats) -> Floats:
        field = self.create_field()
        field.array[: self.owned] = owned_values
        field.scatter_forward()
        return field.array.copy()

    def mean(self, values: Floats) -> float:
        return float(self.comm.allreduce(values[: self.owned].sum())) / self.size

    def largest(self, values: Floats) -> float:
        return float(np.max(self.comm.allgather(np.max(values, initial=-np.inf))))

    def any(self, holds: Mask) -> bool:
        return any(self.comm.allgather(bool(holds[: self.owned].any())))


class Grid(Partition):
    """A partition of cells or nodes that every rank knows.

    Attributes:
        layout: ``cells`` of every rank.
        owned_layout: The owned part of ``cells`` of every rank.
    """

    def __init__(
        self, comm: MPI.Intracomm, cells: Ints, owned: int, numbers: Ints, index_map: Any = None
    ) -> None:
        super().__init__(comm, cells, owned, numbers, index_map)
        self.layout: list[Ints] = comm.allgather(cells)
        counts = comm.allgather(owned)
        self.owned_layout = [part[:count] for part, count in zip(self.layout, counts, strict=True)]

    def gather(self, rows: Floats) -> Floats:
        """The whole of a row-split array, in input order, on every rank."""
        width = int(np.prod(rows.shape[1:]))
        stacked = np.empty((self.size, *rows.shape[1:]), rows.dtype)
        counts = [len(part) * width for part in self.owned_layout]
        self.comm.Allgatherv(np.ascontiguousarray(rows[: self.owned]), (stacked, counts))
        whole = np.empty_like(stacked)
        whole[np.concatenate(self.owned_layout)] = stacked
        return whole

    def pick(self, rows: Floats, cells: Ints) -> Floats:
        """The rows of a few cells, on every rank."""
        which, own_rows = self.owned_among(cells)
        picked = np.zeros((len(cells), *rows.shape[1:]), rows.dtype)
        picked[which] = rows[own_rows]
        return summed(self.comm, picked)


class HeldPart(Partition):
    """All cells of a `MeshPart`, on DOLFINx's index map: those that it does not own are ghosts."""

    def __init__(self, mesh: MeshPart) -> None:
        cells, ghosts = np.append(mesh.own, mesh.ghosts).astype(np.int32), mesh.ghosts
        owners, numbers = mesh.owners_of(ghosts).astype(np.int32), mesh.positions[cells]
        index_map = dolfinx.common.IndexMap(
            mesh.comm, len(mesh.own), mesh.positions[ghosts].astype(np.int64), owners, GHOST_TAG
        )
        super().__init__(mesh.comm, cells, len(mesh.own), numbers, index_map, len(mesh))

    def in_mesh_order(self, rows: Floats) -> Floats:
        """The inverse of `take`."""
        return rows.take(self.rows_of(np.arange(len(self))), axis=0)

    def by_cell(self, rows: Floats) -> ByCell:
        """Like `in_mesh_order`, but cheaper where only a few cells will be looked up."""
        return _LookUp(self, rows)


Held: TypeAlias = HeldPart | WholeMesh  # The cells of which a rank holds the values.


@dataclass(frozen=True, eq=False)
class _LookUp:
    region: Region
    rows: Floats

    def __getitem__(self, cells: Ints) -> Floats:
        return self.rows[self.region.rows_of(cells)]


class Tiles(NamedTuple):
    """Compact groups of equally many cells.

    Attributes:
        order: The cells, up one strip after another, so that neighbours lie near in memory.
        graph: Which tiles touch.
    """

    order: Ints
    of_cell: Ints
    graph: csr_array


def create_partitioner(comm: MPI.Intracomm, cells: int) -> Any:
    """DOLFINx's partitioner for so many cells, with one layer of ghosts."""
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    return dolfinx.cpp.mesh.create_cell_partitioner(_graph_partitioner(comm, cells), ghosts, 2)


def _graph_partitioner(comm: MPI.Intracomm, cells: int) -> Any:
    # ParMETIS, the default where there is one, is the faster, but fails if a rank has no cell.
    use_scotch = dolfinx.has_ptscotch and cells < FEW_CELLS * comm.size
    return (dolfinx.graph.partitioner_scotch if use_scotch else dolfinx.graph.partitioner)()


def create_grid(comm: MPI.Intracomm, mesh: Mesh) -> Grid:
    """Partition a mesh that every rank has, and of which each hands DOLFINx a share."""
    if not mesh.has_polygons and mesh.stack is None:
        return _as_grid(comm, *_split_mesh(comm, mesh))
    # DOLFINx has no polygons and no layers, but can split their graph.
    part = split_site(comm, Site(mesh)).mesh
    assert isinstance(part, MeshPart)
    held = HeldPart(part)
    return _as_grid(comm, part.numbers_of(held.cells), held.index_map)


def split_site(comm: MPI.Intracomm, site: Site, refine: int = 0) -> Site:
    """Each rank's part of the site that rank 0 passes, after so many refinements.

    DOLFINx partitions tiles of the cells, which on a large mesh is many times faster. A site that
    is split already stays as it is.
    """
    if comm.bcast(comm.rank == 0 and isinstance(site.mesh, MeshPart)):
        return site
    tiles = None
    if comm.rank == 0:
        while refine and len(site.mesh) < TILES_ACROSS**2:  # Too few cells to share out evenly.
            site, refine = refine_site(site, finer_meshes(site.mesh, 1)), refine - 1
        tiles = cut_into_tiles(site.mesh)
    refine, graph = comm.bcast((refine, tiles and tiles.graph))
    ranks, sender = _ranks_of_tiles(comm, graph), uncopied(comm)
    if tiles:
        subdomains = _numbered(site, tiles, ranks, comm.size).cut([*range(1, comm.size), 0])
        for rank in range(1, comm.size):
            sender.send(next(subdomains), rank, SUBDOMAIN_TAG)
    own = next(subdomains) if tiles else sender.recv(source=0, tag=SUBDOMAIN_TAG)
    for done in range(refine):
        own = (next(own.cut([comm.rank])) if done else own).refined()
    whole = partial(refine_mesh, site.mesh, refine) if tiles else None
    part = MeshPart(comm, own.site.mesh, own.numbers, own.positions, own.starts, own.rim, whole)
    return replace(own.site, mesh=part)


def _numbered(site: Site, tiles: Tiles, ranks_of_tiles: Ints, ranks: int) -> Subdomain:
    """The whole site, with the place of each cell in the partition."""
    owners = ranks_of_tiles[tiles.of_cell[tiles.order]]
    numbers = np.arange(len(site.mesh), dtype=np.int32)
    positions = np.empty_like(numbers)
    positions[tiles.order[np.argsort(owners, kind="stable")]] = numbers
    starts = np.append(0, np.cumsum(np.bincount(owners, minlength=ranks)))
    return Subdomain(site, numbers, positions, starts, site.mesh.boundary_edges)


def _as_grid(comm: MPI.Intracomm, cells: Ints, index_map: Any) -> Grid:
    numbers = index_map.local_to_global(np.arange(len(cells), dtype=np.int32))
    return Grid(comm, cells, index_map.size_local, numbers, index_map)


def cut_into_tiles(mesh: Mesh) -> Tiles:
    """The cells that lie above each other are in one tile."""
    columns = mesh.stack and np.unique(mesh.stack.plan, return_index=True, return_inverse=True)
    x, y = (mesh.centres[columns[1]] if columns else mesh.centres).T
    order, size = np.argsort(x).astype(np.int32), -(-len(x) // TILES_ACROSS**2)
    for strip in blocks(len(x), size * TILES_ACROSS):
        cells = order[strip]
        order[strip] = cells[np.argsort(y[cells])]
    places = np.empty_like(order)
    places[order] = np.arange(len(x))
    if columns:
        order = np.argsort(places := places[columns[2]], kind="stable").astype(np.int32)
    tiles = (places // size).astype(np.int16)
    left, right = tiles[mesh.edge_cells].T
    between = np.flatnonzero((left != right) & (mesh.edge_cells[:, 1] != NONE))
    shape, ends = (tiles[order[-1]] + 1,) * 2, (left[between], right[between])
    graph = csr_array((np.ones(len(between)), ends), shape=shape)
    return Tiles(order, tiles, csr_array(graph + graph.T))


def _ranks_of_tiles(comm: MPI.Intracomm, graph: csr_array) -> Ints:
    if comm.size == 1:
        return np.zeros(graph.shape[0], dtype=np.int16)
    given = graph[own_share(comm, graph.shape[0])]
    rows = dolfinx.cpp.graph.AdjacencyList_int64(
        given.indices.astype(np.int64), given.indptr.astype(np.int32)
    )
    found = _graph_partitioner(comm, graph.shape[0])(comm, comm.size, rows, False)
    return np.concatenate(comm.allgather(np.array(found.array, dtype=np.int16)))


def _split_mesh(comm: MPI.Intracomm, mesh: Mesh) -> tuple[Ints, Any]:
    """A rank's cells and the index map of DG0 on them.

    DOLFINx takes triangles and quadrilaterals together only through its lower-level calls,
    so those serve both.
    """
    from basix.ufl import element

    kinds = dolfinx.mesh.CellType
    is_triangle = mesh.cells[:, 3] == NONE
    by_kind = [
        (kind, np.flatnonzero(members), corners)
        for kind, members, corners in [
            (kinds.triangle, is_triangle, [0, 1, 2]),
            (kinds.quadrilateral, ~is_triangle, [0, 1, 3, 2]),
        ]
        if members.any()
    ]

    def given(rows: np.ndarray) -> np.ndarray:
        return rows[own_share(comm, len(rows))]

    partitioned = dolfinx.cpp.mesh.create_mesh(
        comm,
        [mesh.cells[given(ids)][:, order].astype(np.int64).ravel() for _, ids, order in by_kind],
        [dolfinx.fem.coordinate_element(kind, 1)._cpp_object for kind, _, _ in by_kind],
        np.ascontiguousarray(given(mesh.points), dtype=np.float64),
        create_partitioner(comm, len(mesh)),
        2,
    )
    elements = [
        dolfinx.fem.finiteelement(kind, element("DG", kind.name, 0), np.float64)
        for kind, _, _ in by_kind
    ]
    topology = partitioned.topology
    dofmaps = dolfinx.fem.create_dofmaps(comm, dolfinx.mesh.Topology(topology), elements)

    index_map = dofmaps[0].index_map
    cells = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    # DOLFINx counts the original cells of each kind from 0.
    for (_, ids, _), dofmap, original in zip(
        by_kind, dofmaps, topology.original_cell_indices, strict=True
    ):
        cells[dofmap.list.ravel()] = ids[original]
    return cells, index_map


def split_in_runs(comm: MPI.Intracomm, pattern: Pattern) -> Grid:
    """A run of the pattern's rows for each rank, with their neighbours as ghosts."""
    run = own_share(comm, pattern.size)
    neighbours = pattern.columns[pattern.starts[run.start] : pattern.starts[run.stop]]
    cells = np.append(np.r_[run], np.setdiff1d(neighbours, np.r_[run]))
    return Grid(comm, cells, run.stop - run.start, cells)
