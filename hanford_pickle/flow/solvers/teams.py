"""Teams of ranks that each take a share of many independent solves."""

from collections.abc import Sequence

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.runtime.parallel import blocks, share, summed, uncopied
from hanford_pickle.runtime.stack import MPI

Layout = Sequence[Ints | slice]


def _free_teams(_: MPI.Comm, __: int, teams: dict[int, MPI.Intracomm]) -> None:
    for team in teams.values():
        team.Free()


_TEAMS = MPI.Comm.Create_keyval(delete_fn=_free_teams)


def teams_within(comm: MPI.Intracomm) -> dict[int, MPI.Intracomm]:
    """This rank's teams by size. They are kept with ``comm``, as MPI limits their number."""
    if comm.Get_attr(_TEAMS) is None:
        comm.Set_attr(_TEAMS, {})
    return comm.Get_attr(_TEAMS)  # type: ignore[return-value]


class Teams:
    """The ranks in teams of ``size``, and the exchange between two ways to split a matrix.

    Split by *rows*, a rank has some cells of every column. Split by *columns*, every member of
    a team has all cells of the team's share of the columns.

    Attributes:
        comm: All ranks.
        team: The ranks of this rank's team.
    """

    def __init__(self, comm: MPI.Intracomm, size: int = 1) -> None:
        self.comm = comm
        self.size = min(size, comm.size)
        self.count = -(-comm.size // self.size)
        self.index = comm.rank // self.size
        self._posted: list[Floats] = []
        self._parcels: list[list[tuple[slice | Ints, Floats]]] = [[] for _ in range(comm.size)]
        if self.size == 1:
            self.team = MPI.COMM_SELF
        elif self.count == 1:
            self.team = comm
        else:
            teams = teams_within(comm)
            if self.size not in teams:
                teams[self.size] = MPI.Intracomm(comm.Split(self.index))
            self.team = teams[self.size]

    def share(self, columns: int) -> slice:
        """This team's part of so many columns."""
        return share(columns, self.index, self.count)

    def summed(self, array: Floats) -> Floats:
        """The sum over the teams of what each has worked out."""
        if self.count == 1:
            return array
        return summed(self.comm, array if self._leads(self.comm.rank) else np.zeros_like(array))

    def batches(self, items: Ints, width: int) -> list[Ints]:
        """This team's share of each run of ``items``, which gives every team up to ``width``."""
        runs = (items[run] for run in blocks(len(items), width * self.count))
        return [run[self.share(len(run))] for run in runs]

    def joined(self, items: np.ndarray) -> np.ndarray:
        """The items of all teams, in the order of the teams."""
        if self.count == 1:
            return items
        return np.concatenate(self.comm.allgather(items)[:: self.size])

    def exchange(self, array: Floats) -> None:
        """Each team has filled its `share` of the rows, and gets those of the others."""

        def sent_by(rank: int) -> Floats:
            return array[self._share_of(rank, len(array)) if self._leads(rank) else slice(0)]

        for target, source in self._partners()[1:]:
            self.comm.Sendrecv(
                sent_by(self.comm.rank), target, recvbuf=sent_by(source), source=source
            )

    def runs(self, columns: int) -> list[slice]:
        """For each rank, where its team's columns lie among all, if this team has so many."""
        ends = np.cumsum([0, *self.comm.allgather(columns)[:: self.size]]).tolist()
        return [slice(*ends[rank // self.size :][:2]) for rank in range(self.comm.size)]

    def to_rows(self, columns: Floats, layout: Layout, out: Floats) -> Floats:
        """Fill ``out`` with all teams' columns, in this rank's ``layout``."""
        self.post(columns, layout, out, self.runs(columns.shape[1])[self.comm.rank])
        self.deliver()
        return out

    def post(self, columns: Floats, layout: Layout, out: Floats, at: slice | Ints) -> None:
        """Begin `to_rows`, for this team's columns ``at`` of ``out``, without waiting for others.

        Every rank must post the same matrices in the same order, and then `deliver`.
        """
        if not isinstance(at, slice) and len(at) and (np.diff(at) == 1).all():
            at = slice(at[0], at[-1] + 1)  # A slice is filled faster than a list of columns.
        rank = self.comm.rank
        out[:, at] = columns[layout[rank]]
        self._posted.append(out)
        for target, parcels in enumerate(self._parcels if self._leads(rank) else ()):
            if target // self.size != self.index:
                parcels.append((at, columns[layout[target]].astype(out.dtype)))

    def deliver(self) -> None:
        """Complete all that has been posted."""
        posted, self._posted = self._posted, []
        for target, source in self._partners()[1:]:
            sent, self._parcels[target] = self._parcels[target], []
            received = uncopied(self.comm).sendrecv(sent, target, source=source)
            for out, (at, rows) in zip(posted, received, strict=False):
                out[:, at] = rows

    def to_columns(
        self, rows: Floats, layout: Sequence[Ints], length: int, runs: list[slice] | None = None
    ) -> Floats:
        """This team's columns of a matrix of which each rank holds the rows in ``layout``.

        The teams have equal shares, unless ``runs`` gives others.
        """
        runs = runs or [self._share_of(rank, rows.shape[1]) for rank in range(self.comm.size)]
        out = np.empty((length, rows[:, runs[self.comm.rank]].shape[1]), rows.dtype)
        for target, source in self._partners():
            shape = (len(layout[source]), out.shape[1])
            out[layout[source]] = self._swap(
                rows[:, runs[target]], target, source, shape, out.dtype
            )
        return out

    def _swap(
        self, message: Floats, target: int, source: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> Floats:
        if target == self.comm.rank:
            return message.reshape(shape)
        received = np.empty(shape, dtype)
        self.comm.Sendrecv(
            np.ascontiguousarray(message, dtype), target, recvbuf=received, source=source
        )
        return received

    def _partners(self) -> list[tuple[int, int]]:
        # Ranks exchange with one partner at a time, so the buffers are a fraction of the matrix.
        rank, size = self.comm.rank, self.comm.size
        return [((rank + step) % size, (rank - step) % size) for step in range(size)]

    def _leads(self, rank: int) -> bool:
        return rank % self.size == 0

    def _share_of(self, rank: int, columns: int) -> slice:
        return share(columns, rank // self.size, self.count)
