"""What the user has chosen through PETSc's options, and the errors that this is to blame for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from hanford_pickle.errors import InputError
from hanford_pickle.runtime.stack import PETSc

_ONLY_PRINTS = re.compile("monitor|view|converged_reason")


class UserOptions:
    """The options with one of these prefixes that can change an answer; false if there are none."""

    def __init__(self, *prefixes: str) -> None:
        given = {name.lower(): value for name, value in PETSc.Options().getAll().items()}
        self.options = {
            name: value
            for name, value in given.items()
            if name.startswith(prefixes) and not _ONLY_PRINTS.search(name)
        }

    def __bool__(self) -> bool:
        return bool(self.options)

    def __str__(self) -> str:
        return " ".join(f"-{name} {value or ''}".strip() for name, value in self.options.items())

    def error(self, cause: str) -> InputError:
        return InputError(f"PETSC_OPTIONS {self}", cause, "Change or remove these options")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give what PETSc refuses as one message, and a callback's error as it was raised."""
        try:
            yield
        except (PETSc.Error, SystemError) as raised:
            # petsc4py wraps a callback's error in its own, and slepc4py that in a SystemError.
            error: BaseException = raised
            while isinstance(error, PETSc.Error | SystemError) and error.__cause__:
                error = error.__cause__
            if not (self and isinstance(error, PETSc.Error)):
                raise error from error.__cause__
            reason = str(error).splitlines()[-1].partition("] ")[2] or str(error)
            raise self.error(f"PETSc refuses this ({reason.rstrip('.')})") from error


@contextmanager
def defaults(prefix: str, values: dict[str, str]) -> Iterator[None]:
    """Set, for a while, those of these options that the user has not."""
    options = PETSc.Options(prefix)
    added = [name for name in values if not options.hasName(name)]
    for name in added:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]
