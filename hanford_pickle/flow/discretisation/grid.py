"""The mesh partitioned among the ranks by DOLFINx, with one DG0 value a cell."""

from typing import Any, TypeAlias

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.runtime.parallel import share, summed
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.mesh import NONE, Mesh

Field: TypeAlias = dolfinx.la.Vector
FEW_CELLS = 50  # For each rank.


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
        self, comm: MPI.Intracomm, cells: Ints, owned: int, numbers: Ints, space: Any = None
    ) -> None:
        self.comm, self.cells, self.owned, self.numbers = comm, cells, owned, numbers
        self.layout: list[Ints] = comm.allgather(cells)
        counts = comm.allgather(self.owned)
        self.size: int = sum(counts)
        self.owned_layout = [part[:count] for part, count in zip(self.layout, counts, strict=True)]
        self._space = space
        self._row_of = np.full(self.size, NONE)
        self._row_of[cells[: self.owned]] = np.arange(self.owned)

    def create_field(self) -> Field:
        """The values of a new DG0 function, ghosts included."""
        return Field(dolfinx.cpp.fem.Function_float64(self._space).x)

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
    # ParMETIS, the default where there is one, is the faster, but fails if a rank has no cell.
    use_scotch = dolfinx.has_ptscotch and cells < FEW_CELLS * comm.size
    split = dolfinx.graph.partitioner_scotch if use_scotch else dolfinx.graph.partitioner
    return dolfinx.cpp.mesh.create_cell_partitioner(split(), dolfinx.mesh.GhostMode.shared_facet, 2)


def create_grid(comm: MPI.Intracomm, mesh: Mesh) -> Grid:
    """Partition ``mesh``, of which each rank hands DOLFINx a share.

    DOLFINx takes triangles and quadrilaterals together only through its lower-level calls,
    so those serve every mesh.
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
    space = dolfinx.cpp.fem.FunctionSpace_float64(
        partitioned, [e._cpp_object for e in elements], [d._cpp_object for d in dofmaps]
    )

    index_map = dofmaps[0].index_map
    cells = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    # DOLFINx counts the original cells of each kind from 0.
    for (_, ids, _), dofmap, original in zip(
        blocks, dofmaps, topology.original_cell_indices, strict=True
    ):
        cells[dofmap.list.ravel()] = ids[original]
    numbers = index_map.local_to_global(np.arange(len(cells), dtype=np.int32))
    return Grid(comm, cells, index_map.size_local, numbers, space)


def split_in_runs(comm: MPI.Intracomm, pattern: Pattern) -> Grid:
    """A run of the pattern's rows for each rank, with their neighbours as ghosts."""
    run = share(pattern.size, comm.rank, comm.size)
    neighbours = pattern.columns[pattern.starts[run.start] : pattern.starts[run.stop]]
    cells = np.append(np.r_[run], np.setdiff1d(neighbours, np.r_[run]))
    return Grid(comm, cells, run.stop - run.start, cells)


def whole_grid(size: int) -> Grid:
    """All cells on this rank alone."""
    return Grid(MPI.COMM_SELF, np.arange(size), size, np.arange(size))
