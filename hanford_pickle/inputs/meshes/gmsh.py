"""Gmsh files, with their physical groups.

meshio refuses parametric nodes and entities that are in no group, keeps only the last of a repeated
section and one group of an entity that is in two, and confuses a curve and a surface of one name.
"""

import re
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.gmsh_numbers import (
    FLOAT,
    INT,
    Elements,
    Encoding,
    Section,
    read_elements,
    read_nodes,
)
from hanford_pickle.inputs.meshes.groups import group_labels
from hanford_pickle.inputs.meshes.nodes import NumberedNodes
from hanford_pickle.inputs.text import decode

HEADING = re.compile(rb"\$(\w+)[ \t\r]*\n")
PHYSICAL_NAME = re.compile(r'(\d)\s+(\d+)\s+"(.*)"')

Key = tuple[int, int]  # The dimension and number of an entity or a physical group.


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
            # Its bounding box.
            section.take(FLOAT, 3 if dimension == 0 and section.version >= 4.1 else 6)
            numbers = section.take_list()
            # A cut between partitions carries the groups of the surface that it cuts.
            groups[dimension, tag] = numbers if parent_dimension == dimension else []
            if dimension > 0:
                section.take_list()  # The entities that bound it.
    return groups
