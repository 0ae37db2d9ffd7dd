"""What every collective call of the API does on its way in and out."""

from collections.abc import Iterator
from contextlib import contextmanager

from hanford_pickle.flow.solvers.teams import teams_within
from hanford_pickle.runtime.agreement import require_agreement
from hanford_pickle.runtime.stack import MPI, PETSc
from hanford_pickle.workflow.resources import machine


@contextmanager
def collective_call(comm: MPI.Intracomm, **arguments: object) -> Iterator[None]:
    """Enclose the work of a call to which every rank must pass the same ``arguments``."""
    require_agreement(comm, **arguments)
    # After an error the ranks may be out of step, so what that left waits for the next call.
    _free_petsc_objects(comm)
    with machine.shared_cores(comm):
        yield
    _free_petsc_objects(comm)


def _free_petsc_objects(comm: MPI.Intracomm) -> None:
    """petsc4py keeps every dropped parallel object until its ranks free it together."""
    for ranks in (comm, *teams_within(comm).values()):
        PETSc.garbage_cleanup(ranks)
