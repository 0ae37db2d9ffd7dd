"""The errors that users see as one message, without a traceback."""


class InputError(ValueError):
    """Something that the user gave cannot be used.

    Args:
        place: The file, and the line or key in it, such as ``"heads.csv, line 7"``.
        cause: What is wrong there.
        remedy: What to do about it.
    """

    def __init__(self, place: object, cause: str, remedy: str) -> None:
        super().__init__(str(place), cause, remedy)
        self.place, self.cause, self.remedy = str(place), cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class MissingStackError(ImportError):
    """DOLFINx, PETSc, SLEPc or MPI is not installed, or not in a build that serves."""
