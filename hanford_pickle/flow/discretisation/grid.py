"""The cells, split among the ranks: of a mesh that all have, or of one that is itself split."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hanford_pickle.arrays import ByCell, Floats, Ints
from hanford_pickle.flow.discretisation.region import Region, WholeMesh
from hanford_pickle.runtime.parallel import summed
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.mesh_part import MeshPart

Field: TypeAlias = dolfinx.la.Vector
GHOST_TAG = 1201  # Of the messages by which an index map finds its neighbours; any free one serves.


class Partition(Region):
    """The region of each rank. All that needs the others' rows is collective.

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


class Grid(Partition):
    """Of cells or nodes that every rank knows.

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
        """Like `in_mesh_order`, where only a few cells will be looked up."""
        return _LookUp(self, rows)


Held: TypeAlias = HeldPart | WholeMesh  # The cells of which a rank holds the values.


@dataclass(frozen=True, eq=False)
class _LookUp:
    region: Region
    rows: Floats

    def __getitem__(self, cells: Ints) -> Floats:
        return self.rows[self.region.rows_of(cells)]
