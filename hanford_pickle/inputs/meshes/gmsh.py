"""Gmsh files, with their physical groups.

meshio refuses parametric nodes and entities that are in no group, keeps only the last of a repeated
section and one group of an entity that is in two, and confuses a curve and a surface of one name.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.raw import NumberedNodes, group_labels
from hanford_pickle.inputs.text import decode

HEADING = re.compile(rb"\$(\w+)[ \t\r]*\n")
PHYSICAL_NAME = re.compile(r'(\d)\s+(\d+)\s+"(.*)"')

Key = tuple[int, int]  # The dimension and number of an entity or a physical group.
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


def read_gmsh(path: Path, notes: list[str]) -> meshio.Mesh:
    """The mesh, with each physical group as a cell set under its name and under its number."""
    runs: list[tuple] = []
    elements: list[Elements] = []
    names: dict[Key, str] = {}
    entities: dict[Key, list[int]] = {}
    encoding = Encoding(2.2, False, "u8")
    for name, content in _split_sections(path):
        match name:
            case "MeshFormat":
                encoding = _encoding(content, path)
            case "PhysicalNames":
                names |= _physical_names(content, path)
            case "Entities" | "PartitionedEntities":
                entities |= _entity_groups(Section(content, encoding), name != "Entities")
            case "Nodes" | "ParametricNodes":
                runs += read_nodes(Section(content, encoding), name != "Nodes")
            case "Elements":
                elements += read_elements(Section(content, encoding))
    if not runs or not elements:
        cause = f"it has no {'elements' if runs else 'nodes'}"
        raise InputError(path, cause, "Mesh it in 2D and save it")

    numbers, points = map(np.concatenate, zip(*runs, strict=True))
    nodes = NumberedNodes(numbers, points, path)
    blocks = [meshio.CellBlock(run.kind, nodes.rows(run.nodes)) for run in elements]
    nothing = np.empty(0, dtype=int)
    sets: dict[str, list] = defaultdict(lambda: [nothing] * len(blocks))
    for index, (block, run) in enumerate(zip(blocks, elements, strict=True)):
        for tag in np.unique(run.tags).tolist():
            members = np.flatnonzero(run.tags == tag)
            groups = entities.get((block.dim, tag), []) if encoding.version >= 4 else [tag]
            # A minus sign only reverses a curve, and 0 is no group.
            for number in filter(None, map(abs, groups)):
                for label in group_labels(number, names.get((block.dim, number)), names.values()):
                    sets[label][index] = np.append(sets[label][index], members)
    if names and not sets:
        notes.append(
            "its physical groups are all empty. Format 2.2 loses them when all elements are "
            "saved: turn that off, or use format 4.1."
        )
    return meshio.Mesh(points, blocks, cell_sets=dict(sets))


def _split_sections(path: Path) -> list[tuple[str, bytes]]:
    content, sections, position = path.read_bytes(), [], 0
    while heading := HEADING.search(content, position):
        name = heading[1].decode()
        end = content.find(b"$End" + heading[1], heading.end())
        if end < 0:
            raise InputError(
                path, f"the file is cut short: ${name} has no end", "Save or copy the mesh again"
            )
        sections.append((name, content[heading.end() : end]))
        position = end + len("$End") + len(name)
    return sections


def _encoding(content: bytes, path: Path) -> Encoding:
    version, binary, size = content.split()[:3]
    if int(float(version)) not in (2, 4) or b"\0\0\0\1" in content:
        raise InputError(
            path,
            f"this kind of Gmsh file (format {float(version):g}) is not read",
            f"Run `gmsh {path.name} -save -format msh41 -o new.msh` and give new.msh",
        )
    return Encoding(float(version), binary == b"1", f"u{int(size)}")


def _physical_names(content: bytes, path: Path) -> dict[Key, str]:
    found = PHYSICAL_NAME.findall(decode(content, path)[0])
    return {(int(dimension), int(number)): name for dimension, number, name in found}


def _entity_groups(section: Section, is_split: bool) -> dict[Key, list[int]]:
    """The physical groups of each entity. Format 2 has no entities: its elements carry them."""
    if is_split:
        _partitions, ghosts = section.take(section.size, 2).tolist()
        section.take(INT, 2 * ghosts)
    groups = {}
    for dimension, count in enumerate(section.take(section.size, 4).tolist()):
        for _ in range(count):
            tag = section.take(INT, 1).item()
            parent_dimension = dimension
            if is_split:
                parent_dimension, _parent = section.take(INT, 2).tolist()
                section.take_list()  # Its partitions.
            # The bounding box is skipped.
            section.take(FLOAT, 3 if dimension == 0 and section.version >= 4.1 else 6)
            numbers = section.take_list()
            # A cut between partitions carries the groups of the surface that it cuts.
            groups[dimension, tag] = numbers if parent_dimension == dimension else []
            if dimension > 0:
                section.take_list()  # The entities that bound it.
    return groups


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
