"""The cores and the memory that the ranks on one computer share."""

import math
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401 (only a BLAS that is already loaded can be limited)
from threadpoolctl import ThreadpoolController

from hanford_pickle.runtime import control_groups, launcher
from hanford_pickle.runtime.launcher import usable_cores
from hanford_pickle.runtime.stack import MPI

T = TypeVar("T")


def ranks_here(comm: MPI.Intracomm) -> int:
    """How many ranks of the whole job run on this computer, as far as ``comm`` can tell."""
    return len(_gather_here(comm, None))


def _gather_here(comm: MPI.Intracomm, value: T) -> list[T]:
    here = MPI.Get_processor_name()
    return [theirs for name, theirs in comm.allgather((here, value)) if name == here]


def core_share(comm: MPI.Intracomm) -> int:
    """This rank's part of the cores on which the ranks of this computer may run."""
    mine = usable_cores()
    everyones = _gather_here(comm, mine)
    cores = launcher.core_count(len(set().union(*everyones)))
    return max(min(len(mine), cores // len(everyones)), 1)


@contextmanager
def shared_cores(comm: MPI.Intracomm) -> Iterator[None]:
    """Keep BLAS and OpenMP to this rank's share of the cores, or the ranks would fight for them."""
    most = min(core_share(comm), launcher.most_threads())  # Ranks outside `comm` need cores too.
    pools = _thread_pools(len(sys.modules))
    # conda-forge's OpenBLAS runs on OpenMP, and does not read its own variable.
    most = min(most, launcher.chosen_threads() or most)
    allowed = (pool["num_threads"] for pool in pools.select(user_api="blas").info())
    with pools.limit(limits=min(most, max(allowed, default=most))):
        yield


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The search takes longer than a small solve, and only a further import can bring a pool."""
    return ThreadpoolController()


def available_memory() -> float:
    """Bytes that this computer, or this container, can give; infinite if it does not say."""
    return min(control_groups.free_memory(), _bytes_in("/proc/meminfo", "MemAvailable", math.inf))


def free_address_space() -> float:
    """Bytes that this process may still take under ``ulimit -v``."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return max(limit - _bytes_in("/proc/self/status", "VmSize", 0.0), 1.0)


def _bytes_in(file: str, name: str, otherwise: float) -> float:
    with suppress(OSError, ValueError):
        for line in Path(file).read_text().splitlines():
            if line.startswith(f"{name}:"):
                return 1024 * float(line.split()[1])
    return otherwise
