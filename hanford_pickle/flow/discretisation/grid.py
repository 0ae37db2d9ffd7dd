"""The mesh partitioned among the ranks by DOLFINx, with one DG0 value a cell."""

from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.runtime.parallel import share, summed
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.mesh import NONE, Mesh

Field: TypeAlias = dolfinx.la.Vector
FEW_CELLS = 50  # For each rank.
GHOST_TAG = 1201  # Of the messages by which an index map finds its neighbours; any free one serves.


class Grid:
    """A rank's part of the mesh.

    Arrays that are split by rows have a row for each of ``cells``: first the rank's own cells,
    then one layer of ghosts. Sums over the mesh take the first ``owned`` rows.

    Attributes:
        cells: The input number of each local cell.
        numbers: Its number in PETSc's matrices, where each rank has a run of rows.
        layout: ``cells`` of every rank.
        owned_layout: The owned part of ``cells`` of every rank.
    """

    def __init__(
        self, comm: MPI.Intracomm, cells: Ints, owned: int, numbers: Ints, index_map: Any = None
    ) -> None:
        self.comm, self.cells, self.owned, self.numbers = comm, cells, owned, numbers
        self.layout: list[Ints] = comm.allgather(cells)
        counts = comm.allgather(self.owned)
        self.size: int = sum(counts)
        self.owned_layout = [part[:count] for part, count in zip(self.layout, counts, strict=True)]
        self._index_map = index_map
        self._row_of = np.full(self.size, NONE)
        self._row_of[cells[: self.owned]] = np.arange(self.owned)

    def create_field(self) -> Field:
        """A new vector with a value for each cell, ghosts included."""
        return dolfinx.la.vector(self._index_map)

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
        is_mine = self._row_of[cells] != NONE
        picked = np.zeros((len(cells), *rows.shape[1:]), rows.dtype)
        picked[is_mine] = rows[self._row_of[cells[is_mine]]]
        return summed(self.comm, picked)


def create_partitioner(comm: MPI.Intracomm, cells: int) -> Any:
    """DOLFINx's way to split so many cells among the ranks, with one layer of ghosts."""
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    return dolfinx.cpp.mesh.create_cell_partitioner(_graph_partitioner(comm, cells), ghosts, 2)


def _graph_partitioner(comm: MPI.Intracomm, cells: int) -> Any:
    # ParMETIS, the default where there is one, is the faster, but fails if a rank has no cell.
    use_scotch = dolfinx.has_ptscotch and cells < FEW_CELLS * comm.size
    return (dolfinx.graph.partitioner_scotch if use_scotch else dolfinx.graph.partitioner)()


def create_grid(comm: MPI.Intracomm, mesh: Mesh) -> Grid:
    """Partition ``mesh``, of which each rank hands DOLFINx a share."""
    cells, index_map = (_split_graph if mesh.has_polygons else _split_mesh)(comm, mesh)
    numbers = index_map.local_to_global(np.arange(len(cells), dtype=np.int32))
    return Grid(comm, cells, index_map.size_local, numbers, index_map)


def _split_graph(comm: MPI.Intracomm, mesh: Mesh) -> tuple[Ints, Any]:
    """A rank's cells and their index map. DOLFINx has no polygons, so it splits their graph."""
    pairs = mesh.edge_cells[mesh.edge_cells[:, 1] != NONE]
    ends = np.vstack([pairs, pairs[:, ::-1]]).T
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(mesh), len(mesh)))
    ranks = np.zeros(len(mesh), dtype=np.int32)
    if comm.size > 1:
        given = graph[share(len(mesh), comm.rank, comm.size)]
        rows = dolfinx.cpp.graph.AdjacencyList_int64(
            given.indices.astype(np.int64), given.indptr.astype(np.int32)
        )
        found = _graph_partitioner(comm, len(mesh))(comm, comm.size, rows, False)
        ranks = np.concatenate(comm.allgather(np.array(found.array)))
    owned = np.flatnonzero(ranks == comm.rank)
    ghosts = np.setdiff1d(graph[owned].indices, owned)
    numbers = np.argsort(np.argsort(ranks, kind="stable"))
    index_map = dolfinx.common.IndexMap(comm, len(owned), numbers[ghosts], ranks[ghosts], GHOST_TAG)
    return np.append(owned, ghosts), index_map


def _split_mesh(comm: MPI.Intracomm, mesh: Mesh) -> tuple[Ints, Any]:
    """A rank's cells and the index map of DG0 on them.

    DOLFINx takes triangles and quadrilaterals together only through its lower-level calls,
    so those serve both.
    """
    from basix.ufl import element

    kinds = dolfinx.mesh.CellType
    is_triangle = mesh.cells[:, 3] == NONE
    blocks = [
        (kind, np.flatnonzero(members), corners)
        for kind, members, corners in [
            (kinds.triangle, is_triangle, [0, 1, 2]),
            (kinds.quadrilateral, ~is_triangle, [0, 1, 3, 2]),
        ]
        if members.any()
    ]

    def given(rows: np.ndarray) -> np.ndarray:
        return rows[share(len(rows), comm.rank, comm.size)]

    partitioned = dolfinx.cpp.mesh.create_mesh(
        comm,
        [mesh.cells[given(ids)][:, order].astype(np.int64).ravel() for _, ids, order in blocks],
        [dolfinx.fem.coordinate_element(kind, 1)._cpp_object for kind, _, _ in blocks],
        np.ascontiguousarray(given(mesh.points), dtype=np.float64),
        create_partitioner(comm, len(mesh)),
        2,
    )
    elements = [
        dolfinx.fem.finiteelement(kind, element("DG", kind.name, 0), np.float64)
        for kind, _, _ in blocks
    ]
    topology = partitioned.topology
    dofmaps = dolfinx.fem.create_dofmaps(comm, dolfinx.mesh.Topology(topology), elements)

    index_map = dofmaps[0].index_map
    cells = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    # DOLFINx counts the original cells of each kind from 0.
    for (_, ids, _), dofmap, original in zip(
        blocks, dofmaps, topology.original_cell_indices, strict=True
    ):
        cells[dofmap.list.ravel()] = ids[original]
    return cells, index_map


def split_in_runs(comm: MPI.Intracomm, pattern: Pattern) -> Grid:
    """A run of the pattern's rows for each rank, with their neighbours as ghosts."""
    run = share(pattern.size, comm.rank, comm.size)
    neighbours = pattern.columns[pattern.starts[run.start] : pattern.starts[run.stop]]
    cells = np.append(np.r_[run], np.setdiff1d(neighbours, np.r_[run]))
    return Grid(comm, cells, run.stop - run.start, cells)


def whole_grid(size: int) -> Grid:
    """All cells on this rank alone."""
    return Grid(MPI.COMM_SELF, np.arange(size), size, np.arange(size))
