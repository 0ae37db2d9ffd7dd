"""The nodes and elements of a Gmsh file: formats 2, 4.0 and 4.1, as text or binary."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type

from hanford_pickle.arrays import Floats, Ints

INT, FLOAT = "i4", "f8"


class Encoding(NamedTuple):
    """What ``$MeshFormat`` says. ``size`` is the type of a count."""

    version: float
    is_binary: bool
    size: str


class Elements(NamedTuple):
    """A run of one kind. ``tags`` are physical groups in format 2, and entities in format 4."""

    kind: str
    nodes: Ints
    tags: Ints


class Section:
    """The numbers of one section, to be taken in order."""

    def __init__(self, content: bytes, encoding: Encoding) -> None:
        self.version, self.is_binary, self.size = encoding
        self._bytes, self._position = content, 0
        self._numbers = np.fromstring(b"" if self.is_binary else content, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        start = self._position
        if self.is_binary:
            self._position += count * np.dtype(kind).itemsize
        else:
            self._position += count
        if count < 0 or self._position > len(self._bytes if self.is_binary else self._numbers):
            raise EOFError("a section ends before all that it announces")
        if self.is_binary:
            return np.frombuffer(self._bytes, kind, count, start)
        return self._numbers[start : self._position].astype(kind)

    def take_list(self) -> list[int]:
        """A count, and so many integers."""
        return self.take(INT, self.take(self.size, 1).item()).tolist()

    def take_total(self) -> int:
        """The count that opens a section of format 2, which is text even in a binary file."""
        if not self.is_binary:
            return self.take("i8", 1).item()
        self._position = self._bytes.index(b"\n") + 1
        return int(self._bytes[: self._position])

    def take_nodes(self, count: int, width: int) -> tuple[Ints, Floats]:
        """Rows of a node's number and ``width`` coordinates."""
        if self.is_binary:
            rows = self.take(f"{INT},({width},){FLOAT}", count)
            return rows["f0"], rows["f1"][:, :3]
        rows = self.take(FLOAT, count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(np.int64), rows[:, 1:4]

    def take_blocks(self) -> Iterator[tuple[int, int, int, int]]:
        """In format 4, what opens each block: a dimension, an entity, a type and a count."""
        is_early = self.version < 4.1
        for _ in range(self.take(self.size, 2 if is_early else 4)[0]):
            dimension, entity, kind = self.take(INT, 3).tolist()
            if is_early:
                dimension, entity = entity, dimension
            yield dimension, entity, kind, self.take(self.size, 1).item()


def read_nodes(section: Section, is_parametric: bool) -> Iterator[tuple[Ints, Floats]]:
    """Runs of nodes' numbers with their x, y and z. Their parameters are skipped."""
    if section.version >= 4:
        for dimension, _, has_parameters, count in section.take_blocks():
            width = 3 + (dimension if has_parameters else 0)
            if section.version < 4.1:
                yield section.take_nodes(count, width)
            else:
                numbers = section.take(section.size, count).astype(np.int64)
                yield numbers, section.take(FLOAT, count * width).reshape(count, width)[:, :3]
    elif is_parametric:
        for _ in range(section.take_total()):
            yield section.take_nodes(1, 3)
            dimension, _entity = section.take(INT, 2).tolist()
            section.take(FLOAT, dimension if dimension < 3 else 0)
    else:
        yield section.take_nodes(section.take_total(), 3)


def read_elements(section: Section) -> Iterator[Elements]:
    if section.version >= 4:
        number = INT if section.version < 4.1 else section.size
        for _, entity, code, count in section.take_blocks():
            kind, width = _kind(code)
            rows = section.take(number, count * (1 + width)).reshape(count, 1 + width)
            yield Elements(kind, rows[:, 1:].astype(np.int64), np.full(count, entity))
        return
    for code, run in groupby(_single_elements(section), key=lambda row: row[0]):
        rows = np.array(list(run))
        yield Elements(_kind(code)[0], rows[:, 2:], rows[:, 1])


def _single_elements(section: Section) -> Iterator[list[int]]:
    """In format 2, each element's type, physical group and nodes."""
    left = section.take_total()
    while left > 0:
        if section.is_binary:
            code, count, tags = section.take(INT, 3).tolist()
        else:
            (_, code, tags), count = section.take(INT, 3).tolist(), 1
        for _ in range(count):
            # In a binary file, the element's own number comes here.
            first = int(section.is_binary)
            row = section.take(INT, first + tags + _kind(code)[1]).tolist()[first:]
            yield [code, row[0] if tags else 0, *row[tags:]]
        left -= count


def _kind(code: int) -> tuple[str, int]:
    if code not in gmsh_to_meshio_type:
        raise ValueError(f"elements of Gmsh type {code} are not read; use order 1")
    return gmsh_to_meshio_type[code], num_nodes_per_cell[gmsh_to_meshio_type[code]]
