"""The ``hanford-pickle`` command."""

from __future__ import annotations

import gc
import io
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from importlib import import_module
from typing import TYPE_CHECKING

from hanford_pickle.cli.arguments import create_parser
from hanford_pickle.cli.display import create_display
from hanford_pickle.cli.ending import DONE, Outcome, explain, finish
from hanford_pickle.errors import InputError
from hanford_pickle.runtime import launcher

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# These only read and write files: they need no solver stack, and no rank but the first.
FILE_COMMANDS = ("report", "import-modflow", "export-modflow", "export-gis")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. This takes over the process and its signals."""
    started = time.perf_counter()
    arguments = _parse(argv)
    if arguments is None:
        return DONE
    launcher.share_cores()
    launcher.keep_freed_memory()
    is_brief = arguments.command in (*FILE_COMMANDS, "check")
    display = create_display(started, arguments.quiet or launcher.rank() > 0, is_brief)
    ending_comm = None
    try:
        if arguments.command in FILE_COMMANDS:
            from hanford_pickle.cli import file_commands

            status = file_commands.COMMANDS[arguments.command](arguments, display)
        else:
            with display.stage("start-up"):
                gc.disable()  # Imports make many objects and no garbage.
                with _ctrl_c_held():
                    comm = _join_ranks()
                    # The ending's messages must not meet those of work that was broken off.
                    ending_comm = comm.Dup() if comm.size > 1 else None
                commands = import_module("hanford_pickle.cli.solver_commands").COMMANDS
                gc.freeze()
                gc.enable()
            status = commands[arguments.command](arguments, comm, display)
        outcome = Outcome(status)
    except BaseException as error:
        outcome = explain(error)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    display.close()
    if ending_comm is None and launcher.rank() > 0 and outcome.orderly:
        return DONE  # MPI did not start, and rank 0 says why.
    return finish(outcome, ending_comm)


def _parse(argv: Sequence[str] | None) -> Namespace | None:
    """The arguments, or ``None`` on a rank that has no part in the command."""
    if launcher.rank() == 0:
        return create_parser().parse_args(argv)
    sys.stdout = io.StringIO()
    try:
        with redirect_stderr(io.StringIO()):
            arguments = create_parser().parse_args(argv)
    except SystemExit:
        return None  # Rank 0 gives the message and the status; failing here could cut it off.
    return None if arguments.command in FILE_COMMANDS else arguments


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C: a rank that left before MPI has started would leave the others waiting."""
    held: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        signal.raise_signal(signal.SIGINT)


def _join_ranks() -> Intracomm:
    from hanford_pickle.runtime.stack import MPI

    comm = MPI.COMM_WORLD
    if comm.size == 1 < launcher.ranks():
        raise InputError(
            "mpiexec",
            f"it started {launcher.ranks()} processes, but they cannot reach each other",
            "Use the mpiexec beside this Python, or srun with --mpi=pmi2",
        )
    if comm.rank > 0:
        sys.stdout = io.StringIO()  # Also under a launcher whose variables are not known here.
    return comm
