"""Setting up the process before MPI starts, from what mpiexec or srun tells it."""

import ctypes
import os
import re
from contextlib import suppress

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def rank() -> int:
    return _first_number(["PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK"], default=0)


def ranks() -> int:
    return _first_number(["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"], default=1)


def local_ranks() -> int:
    """How many ranks share this machine."""
    names = ["MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE"]
    return max(1, _first_number(names, default=ranks()))


def usable_cores() -> set[int]:
    """The cores on which this process may run."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def share_cores() -> None:
    """Give each rank its share of BLAS threads, unless the user has chosen a number.

    BLAS starts its threads when it is loaded, so this has to come before NumPy is imported.
    """
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        threads = max(1, len(usable_cores()) // local_ranks())
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))


def keep_freed_memory() -> None:
    """Have glibc reuse freed work arrays, since fresh pages cost more than the work on them."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 * 2**20)
        mallopt(trim_threshold, 256 * 2**20)


def _first_number(names: list[str], default: int) -> int:
    # Only the leading digits count: Slurm writes "4(x2),3" for two nodes of 4 tasks and one of 3.
    matches = (re.match(r"\d+", os.environ.get(name, "")) for name in names)
    return next((int(match[0]) for match in matches if match), default)
