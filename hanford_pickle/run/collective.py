"""What every collective call of the API does on its way in and out."""

from collections.abc import Iterator
from contextlib import contextmanager

from hanford_pickle.run import machine
from hanford_pickle.stack import MPI


@contextmanager
def collective_call(comm: MPI.Intracomm, **arguments: object) -> Iterator[None]:
    """Enclose the work of a call to which every rank must pass the same ``arguments``."""
    with machine.shared_cores(comm):
        yield
