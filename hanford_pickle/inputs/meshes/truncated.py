"""Formats whose meshio readers never return from a file that is cut short."""

import io
from pathlib import Path
from typing import Any

import meshio
from meshio._helpers import reader_map

_ENDLESS = ("ansys", "mdpa", "tecplot", "wkt")
_READS_AT_END = 100


class _EndingFile(io.FileIO):
    """A file that objects when its reader goes on asking for more at the end."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > _READS_AT_END:
            raise EOFError("it ends too soon")
        return count


def read_to_the_end(path: Path, kind: str) -> meshio.Mesh:
    """Like ``meshio.read``, but a file that is cut short is an error, and no error exits."""
    read = reader_map[kind]
    if kind not in _ENDLESS:
        return read(str(path))
    if kind == "wkt" and (content := path.read_bytes()).count(b"(") != content.count(b")"):
        raise EOFError("it ends too soon")
    with io.BufferedReader(_EndingFile(path)) as file:
        return read(io.TextIOWrapper(file) if kind in ("tecplot", "wkt") else file)
