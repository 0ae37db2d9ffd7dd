"""The cores and the memory that the ranks on one computer share."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401 (only a BLAS that is already loaded can be limited)
from threadpoolctl import ThreadpoolController

from hanford_pickle.launcher import usable_cores
from hanford_pickle.stack import MPI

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
    return max(min(len(mine), len(set().union(*everyones)) // len(everyones)), 1)


@contextmanager
def shared_cores(comm: MPI.Intracomm) -> Iterator[None]:
    """Keep BLAS to this rank's share of the cores, or the ranks would fight for them."""
    blas = ThreadpoolController().select(user_api="blas")
    allowed = max((library["num_threads"] for library in blas.info()), default=1)
    with blas.limit(limits=min(core_share(comm), allowed)):
        yield


def available_memory() -> float:
    """Bytes that this computer, or this container, can give; infinite if it does not say."""
    limits = [float("inf")]
    with suppress(OSError, ValueError):
        for line in Path("/proc/meminfo").read_text().splitlines():
            if line.startswith("MemAvailable:"):
                limits.append(1024 * float(line.split()[1]))
    for file in _control_group_limits():
        with suppress(OSError, ValueError):
            limits.append(float(file.read_text()))
    return min(limits)


def _control_group_limits() -> list[Path]:
    """Docker and Slurm limit memory in the process's control group or in one above it."""
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files += [root / folder / "memory.max" for folder in (group, *group.parents)]
    return files
