"""Small helpers that keep MPI ranks in step."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hanford_pickle.arrays import Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
SUMMED_AT_ONCE = 2**19  # Values. MPI's buffers for so many stay in the cache: four times as fast.


def on_root(
    comm: Intracomm | None,
    work: Callable[[], T],
    abridged: Callable[[T], Any] = lambda value: value,
) -> T:
    """Do ``work`` on rank 0; every rank gets its value or raises its exception.

    Args:
        abridged: What the other ranks get of the value, if not all.
    """
    if comm is None or comm.size == 1:
        return work()
    value = sent = failure = None
    if comm.rank == 0:
        try:
            sent = abridged(value := work())
        except BaseException as error:
            failure = error
    shared = uncopied(comm).bcast((sent, failure))
    value, failure = shared if comm.rank else (value, failure)
    if failure is not None:
        raise failure
    return value  # type: ignore[return-value]


def on_each(comm: Intracomm, work: Callable[[], object]) -> None:
    """Each rank does its own ``work``, and all raise the exception of the first that has one."""
    failure = None
    try:
        work()
    except BaseException as error:
        failure = error
    for failed in comm.allgather(failure):
        if failed is not None:
            raise failed


def uncopied(comm: Intracomm) -> Intracomm:
    """The same ranks, sending objects with arrays of any size and without a copy of them."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def everywhere(comm: Intracomm | None, holds: object) -> bool:
    """Whether something holds on every rank. A test that steers a collective call needs this."""
    return bool(holds) if comm is None or comm.size == 1 else all(comm.allgather(bool(holds)))


def summed(comm: Intracomm | None, array: Floats) -> Floats:
    """The sum of ``array`` over the ranks, formed in place where it is contiguous."""
    if comm is None or comm.size == 1:
        return array
    from mpi4py.MPI import IN_PLACE

    array = array if array.flags.forc else np.ascontiguousarray(array)
    values = array.reshape(-1, order="A")
    for run in blocks(len(values), SUMMED_AT_ONCE):
        # MPICH's blocking sum spins through many small pieces: minutes, with more ranks than cores.
        comm.Iallreduce(IN_PLACE, values[run]).Wait()
    return array


def share(count: int, part: int, parts: int) -> slice:
    """The ``part``-th of ``parts`` nearly equal runs of ``count`` items."""
    return slice(count * part // parts, count * (part + 1) // parts)


def own_share(comm: Intracomm | None, count: int) -> slice:
    return share(count, comm.rank, comm.size) if comm else slice(0, count)


def joined_rows(comm: Intracomm | None, own: Floats, count: int) -> Floats:
    """The array of ``count`` rows, of which each rank passes its `own_share`."""
    if comm is None or comm.size == 1:
        return own
    whole = np.empty((count, *own.shape[1:]), own.dtype)
    sizes = [whole[rows].size for rows in shares(count, comm.size)]
    comm.Iallgatherv(np.ascontiguousarray(own), (whole, sizes)).Wait()
    return whole


def shares(count: int, parts: int) -> list[slice]:
    return [share(count, part, parts) for part in range(parts)]


def blocks(count: int, size: int) -> list[slice]:
    """Runs of at most ``size`` that cover ``count`` items."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
