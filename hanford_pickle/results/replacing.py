"""The one rule for every file that a command writes: it replaces only what this program wrote."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.results.staging import check_writable


def check_replaceable(
    directory: Path, names: Iterable[str], overwrite: bool, is_ours: Callable[[Path], bool]
) -> None:
    """Raise ``InputError`` unless files of these names may be written in ``directory``.

    Args:
        overwrite: Whether the user asked to replace earlier output.
        is_ours: Tells by its content whether a file is such output, of any release.
    """
    check_writable(directory)
    present = [directory / name for name in names if os.path.lexists(directory / name)]
    for path in present:
        if not (path.is_file() and (not path.stat().st_size or is_ours(path))):
            raise InputError(
                path,
                "the output needs this name, and what is there now is not as hanford-pickle "
                "wrote it, so it is never replaced",
                "Rename it, or choose another place for the output",
            )
    if present and not overwrite:
        more = f", with {len(present) - 1} more of an earlier run" if len(present) > 1 else ""
        raise InputError(
            present[0],
            f"this file already exists{more}",
            "Choose another place for the output, or pass --overwrite (overwrite=True in Python)",
        )


def opening(path: Path, size: int = 4096) -> bytes:
    """The first bytes of a file; none if it is no file."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)
