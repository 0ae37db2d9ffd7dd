"""Starting PETSc, which all the ranks that it is to span must do together."""

from __future__ import annotations

import re
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from hanford_pickle.runtime import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

OPTION = re.compile("--?[A-Za-z]")
LONGEST_OPTION = 255


def start_petsc(comm: Intracomm | None = None) -> None:
    """Start PETSc with the script's command line, on all ranks by default, unless it is running."""
    launcher.yield_when_crowded()
    # The PyPI wheel has to set up its libraries before petsc4py or DOLFINx load them.
    if find_spec("dolfinx_solver"):
        import dolfinx_solver  # noqa: F401
    # isort: split
    import petsc4py

    arguments = [_for_petsc(argument) for argument in sys.argv[1:]]
    # A second start would give this rank another world than the others, and hang their exit.
    if not _is_petsc_running():
        # PETSc's handler would turn an ordinary SIGTERM or SIGPIPE into a crash report.
        petsc4py.init(["hanford-pickle", *arguments, "-no_signal_handler"], comm=comm)
        from petsc4py import PETSc

        # At exit PETSc warns of options that nobody asked for, and most are not meant for it.
        for name in filter(OPTION.match, arguments):
            PETSc.Options().hasName(name)


def has_other_ranks() -> bool:
    """Whether MPI is running on several ranks, which may be doing different things by now."""
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


def start_and_call(
    module: str, name: str, /, *arguments: Any, comm: Intracomm | None = None, **keywords: Any
) -> Any:
    """Call a collective function that needs PETSc, and wait for no rank outside ``comm``."""
    from mpi4py import MPI

    callers = comm or MPI.COMM_WORLD
    is_running = callers.allgather(_is_petsc_running())
    if callers.size < MPI.COMM_WORLD.size or any(is_running):
        start_petsc(MPI.COMM_SELF)
    return getattr(import_module(module), name)(*arguments, comm=comm, **keywords)


def _is_petsc_running() -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return bool(petsc and petsc.Sys.isInitialized())


def _for_petsc(argument: str) -> str:
    text = argument.encode(errors="replace").decode()
    return text[:LONGEST_OPTION] if OPTION.match(text) else text
