"""Setting up the process before MPI starts, from what mpiexec or srun tells it."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from hanford_pickle.runtime import control_groups

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
MPICH_NAPS = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "64",
}
# With these, an MPI library in a child process would take itself for one of the job's ranks.
_MPI_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "MPI_")


def outside_launcher() -> dict[str, str]:
    """The environment for a child process that is no rank, and finds the same modules."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith(_MPI_VARIABLES)}
    return kept | {"PYTHONPATH": os.pathsep.join(str(Path(one).absolute()) for one in sys.path)}


def rank() -> int:
    # With -pmi-port, MPICH's launcher gives the rank as PMI_ID.
    names = ["PMI_RANK", "PMI_ID", "OMPI_COMM_WORLD_RANK", "PMIX_RANK"]
    return _first_number(names, default=_as_slurm_task("SLURM_PROCID", default=0))


def ranks() -> int:
    # With -pmi-port, MPICH's launcher counts only the ranks on this machine.
    names = ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"]
    return _first_number(names, default=_as_slurm_task("SLURM_STEP_NUM_TASKS", default=1))


def fakes_a_terminal() -> bool:
    """Open MPI gives each rank a terminal, wherever the output goes in the end."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def local_ranks() -> int:
    """How many ranks share this machine."""
    names = ["MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE"]
    return max(1, _first_number(names, default=ranks()))


def usable_cores() -> set[int]:
    """The cores on which this process may run."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def core_count(cores: int | None = None) -> int:
    """How many of so many ``cores``, by default the usable ones, a CPU quota lets us keep busy."""
    return math.ceil(min(cores or len(usable_cores()), control_groups.cpu_quota()))


def most_threads() -> int:
    """The threads that this rank can use at most, as far as it can tell without the others."""
    return max(1, min(len(usable_cores()), _machine_cores() // local_ranks()))


def chosen_threads() -> int | None:
    """The number of BLAS threads that the environment asks for."""
    # The libraries too put their own variable before OpenMP's.
    return _first_number([*THREAD_VARIABLES[1:], THREAD_VARIABLES[0]], default=0) or None


def share_cores() -> None:
    """Give every kind of BLAS the number of threads that the user chose, or this rank's share.

    BLAS starts its threads when it is loaded, so this has to come before NumPy is imported.
    """
    threads = str(chosen_threads() or most_threads())
    os.environ.update({name: os.environ.get(name) or threads for name in THREAD_VARIABLES})


def yield_when_crowded() -> None:
    """With more ranks than cores, have MPICH nap while it waits. It reads this when it starts.

    A rank that spins keeps the one that it waits for off the core, and a solve takes 40 times as
    long. Open MPI yields by itself.
    """
    if local_ranks() > _machine_cores():
        os.environ.update({name: os.environ.get(name, nap) for name, nap in MPICH_NAPS.items()})


def keep_freed_memory() -> None:
    """Have glibc reuse freed work arrays, since fresh pages cost more than the work on them."""
    trim_threshold, most_mapped_blocks = -1, -4
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(most_mapped_blocks, 0)
        mallopt(trim_threshold, 2**30)


def _machine_cores() -> int:
    """Cores that the launcher has bound to this rank are only its share, so this counts all."""
    return core_count(max(len(usable_cores()), os.cpu_count() or 1))


def _as_slurm_task(name: str, default: int) -> int:
    """A step's variables describe the process that srun started, not the commands of its shell."""
    is_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return _first_number([name], default) if is_task else default


def _first_number(names: list[str], default: int) -> int:
    # Only the leading digits count: Slurm writes "4(x2),3" for two nodes of 4 tasks and one of 3.
    matches = (re.match(r"\d+", os.environ.get(name, "")) for name in names)
    return next((int(match[0]) for match in matches if match), default)
