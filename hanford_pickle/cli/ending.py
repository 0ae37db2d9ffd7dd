"""End a command on all ranks together, with one message and one exit status."""

from __future__ import annotations

import errno
import sys
import time
import traceback
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hanford_pickle.cli.display import say
from hanford_pickle.errors import InputError, MissingStackError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, NOT_TRUSTED = 0, 1, 2, 3, 4

# How long a rank that has failed waits for the others before it ends them, in seconds.
PATIENCE = 10.0
SHORT_PATIENCE = 1.0


@dataclass(frozen=True)
class Outcome:
    """How a command ended on one rank.

    Attributes:
        orderly: Whether it may have ended so on every rank, at one and the same point.
    """

    status: int
    message: str = ""
    orderly: bool = True


def status_of(trusted: bool, converged: bool) -> int:
    """Of a command whose results are written. A model at fault matters more than its iteration."""
    return NOT_TRUSTED if not trusted else DONE if converged else NOT_CONVERGED


def explain(error: BaseException) -> Outcome:
    """One message for what a user can mend, and a traceback for a fault of the program."""
    if _was_interrupted(error):
        return Outcome(FAILED, "Interrupted.", orderly=False)
    if isinstance(error, InputError):
        return Outcome(BAD_INPUT, f"Error: {error}")
    if isinstance(error, MissingStackError):
        return Outcome(FAILED, str(error))
    if isinstance(error, MemoryError):
        remedy = "Use fewer terms, samples or ranks, or a coarser mesh."
        return Outcome(FAILED, f"Error: out of memory. {remedy}", orderly=False)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space, or write to another disk."
        return Outcome(FAILED, f"Error: the output does not fit: {error.strerror}. {remedy}")
    if isinstance(error, OSError) and error.filename and error.strerror:
        remedy = "Check the path and its permissions."
        return Outcome(FAILED, f"Error: {error.filename}: {error.strerror}. {remedy}")
    return Outcome(FAILED, "".join(traceback.format_exception(error)).rstrip(), orderly=False)


def finish(outcome: Outcome, comm: Intracomm | None) -> int:
    """Print the message once and return the exit status, or abort if the ranks are out of step.

    Args:
        outcome: This rank's.
        comm: All ranks, in a communicator kept for this alone; ``None`` for a single process.
    """
    if comm is None:
        _tell(outcome)
        return outcome.status
    if _others_arrive(outcome, comm):
        outcomes = comm.allgather(outcome)
        outcome = next((each for each in outcomes if each.message), outcomes[0])
        if comm.rank == 0:
            _tell(outcome)
        if all(each.orderly and each.status == outcome.status for each in outcomes):
            return outcome.status
        if comm.rank > 0:
            time.sleep(PATIENCE)  # Rank 0 is about to end this rank.
    else:
        _tell(outcome)
    # Ranks that stopped at different points could wait for each other for ever in PETSc's exit.
    time.sleep(0.2)  # mpiexec drops the output that it has not passed on yet.
    from hanford_pickle.runtime.stack import MPI

    # Through any other communicator, MPICH may report the killed ranks' signal as the status.
    MPI.COMM_WORLD.Abort(outcome.status)
    return outcome.status


def _others_arrive(outcome: Outcome, comm: Intracomm) -> bool:
    # Higher ranks wait longer, so that of several that fail only the lowest speaks.
    patience = (PATIENCE if outcome.orderly else SHORT_PATIENCE) + 0.5 * min(comm.rank, 20)
    deadline = time.monotonic() + patience
    arrival = comm.Ibarrier()
    while not arrival.Test():
        if outcome.message and time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _tell(outcome: Outcome) -> None:
    if outcome.message:
        say(outcome.message, sys.stderr)


def _was_interrupted(error: BaseException | None) -> bool:
    # PETSc wraps what is raised in a callback, and an import what is raised while it loads.
    while error is not None and not isinstance(error, KeyboardInterrupt | SystemExit):
        error = error.__cause__ or error.__context__
    return error is not None
