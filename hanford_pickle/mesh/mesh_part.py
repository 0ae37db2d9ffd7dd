"""One rank's part of a mesh that is split among several."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.locate import components
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.parallel import on_root, uncopied

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class MeshPart(Mesh):
    """The rank's own cells, those around them, and those that all ranks share, in input order.

    The shared cells are the rim's, and those at and beside the wells, rivers and barriers. What
    concerns these, or the mesh's bounds, therefore needs no other rank.

    Args:
        rim: Its edges that are on the boundary of the whole mesh.
        create_whole: Rank 0's way to that mesh.

    Attributes:
        positions: Each cell's number in the partition, where every rank owns one run.
        starts: Where those runs start, and where the last one ends.
        own: The rank's own cells, in the order of their positions.
    """

    comm: Intracomm
    positions: Ints
    starts: Ints
    own: Ints
    _numbers: Ints
    _create_whole: Callable[[], Mesh] | None

    def __init__(
        self,
        comm: Intracomm,
        mesh: Mesh,
        numbers: Ints,
        positions: Ints,
        starts: Ints,
        rim: Ints,
        create_whole: Callable[[], Mesh] | None,
    ) -> None:
        first, end = starts[comm.rank : comm.rank + 2]
        mine, own = (
            np.flatnonzero((first <= positions) & (positions < end)),
            np.empty(end - first, int),
        )
        own[positions[mine] - first] = mine
        vars(self).update(vars(mesh), comm=comm, positions=positions, starts=starts, own=own)
        vars(self).update(boundary_edges=rim, _numbers=numbers, _create_whole=create_whole)

    @property
    def total(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def whole(self) -> Mesh:
        assert self._create_whole is not None
        return self._create_whole()

    def numbers_of(self, cells: Ints) -> Ints:
        return self._numbers[cells].astype(np.int64)

    def owners_of(self, cells: Ints) -> Ints:
        return np.searchsorted(self.starts, self.positions[cells], side="right") - 1

    @cached_property
    def ghosts(self) -> Ints:
        """The cells that other ranks own."""
        return np.delete(np.arange(len(self)), self.own)

    def owns(self, cells: Ints) -> Mask:
        return self.owners_of(cells) == self.comm.rank

    def collect(self, value: T) -> list[T]:
        return self.comm.allgather(value)

    def sum(self, values: Floats) -> float:
        return float(self.comm.allreduce(values[self.own].sum()))

    def gather(self, values: np.ndarray) -> Any:
        parts = uncopied(self.comm).gather((self._numbers[self.own], values.take(self.own, axis=0)))
        whole = np.empty((self.total if parts else 0, *values.shape[1:]), values.dtype)
        for numbers, own in parts or ():
            whole[numbers] = own
        return whole

    def scatter(self, whole: Any) -> Any:
        """The rows of this part, from an array or a sparse matrix that rank 0 has."""
        comm = uncopied(self.comm)
        wanted = comm.gather(self._numbers)
        return comm.scatter(wanted and [whole[numbers] for numbers in wanted])

    def summarise(self, function: Callable[..., T], *by_cell: np.ndarray) -> T:
        gathered = [self.gather(values) for values in by_cell]
        return on_root(self.comm, lambda: function(*gathered))

    def joined(self, labels: Ints) -> Ints:
        comm, ghosts = self.comm, self.ghosts
        firsts = np.empty(labels.max() + 1, dtype=np.int64)
        firsts[labels[::-1]] = self._numbers[::-1]
        all_firsts = comm.allgather(firsts)
        labels = labels + sum(map(len, all_firsts[: comm.rank]))

        # Each ghost ties the group that it has here to the one that it has on its own rank.
        owners = self.owners_of(ghosts)
        asked = [ghosts[owners == rank] for rank in range(comm.size)]
        told = comm.alltoall([(self.positions[cells], labels[cells]) for cells in asked])
        positions, theirs = map(np.concatenate, zip(*told, strict=True))
        mine = labels[self.own[positions - self.starts[comm.rank]]]
        ties = np.hstack(comm.allgather(np.array([mine, theirs])))

        places = np.argsort(np.argsort(np.concatenate(all_firsts), kind="stable"))
        left, right = places[ties]
        return components(left, right, len(places))[places][labels]


def from_root(comm: Intracomm, mesh: Mesh, create: Callable[[], T]) -> T:
    """Rank 0 makes an array with a row for each cell; every rank gets the rows of its ``mesh``."""
    if not isinstance(mesh, MeshPart):
        return on_root(comm, create)
    return mesh.scatter(on_root(comm, create, lambda _: None))  # type: ignore[no-any-return]
