"""Gmsh files: meshio reads the nodes and elements, and this module the physical groups.

Left to itself, meshio refuses a 4.1 file in which some entity is in no group, keeps one group of
an entity that is in two, and confuses a curve and a surface of the same name.
"""

import io
import re
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryFile

import meshio
import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.groups import group_labels

HEADING = re.compile(rb"\$(\w+)[ \t\r]*\n")
PHYSICAL_NAME = re.compile(rb'(\d)\s+(\d+)\s+"(.*)"')

Key = tuple[int, int]  # The dimension and number of an entity or a physical group.


def is_gmsh(path: Path) -> bool:
    with path.open("rb") as file:
        return b"$MeshFormat" in file.read(4096)


def read_gmsh(path: Path, notes: list[str]) -> meshio.Mesh:
    """The mesh, with each physical group as a cell set under its name and under its number."""
    sections = _split_sections(path)
    # Gmsh calls format 4.0 "4", which meshio takes for 4.1.
    sections["MeshFormat"] = re.sub(rb"^4 ", b"4.0 ", sections.get("MeshFormat", b""))
    with TemporaryFile() as bare:
        for name in ("MeshFormat", "Nodes", "Elements"):
            if name not in sections:
                raise InputError(path, f"it has no ${name} section", "Mesh it in 2D and save it")
            bare.writelines([f"${name}\n".encode(), sections[name], f"$End{name}\n".encode()])
        bare.seek(0)
        mesh = meshio.gmsh.main.read_buffer(bare)

    names, entities = _physical_names(sections), _entity_groups(sections)
    tags = mesh.cell_data.get("gmsh:geometrical" if entities else "gmsh:physical", [])
    nothing = np.empty(0, dtype=int)
    sets: dict[str, list] = defaultdict(lambda: [nothing] * len(mesh.cells))
    for index, (block, block_tags) in enumerate(zip(mesh.cells, tags, strict=False)):
        for tag in np.unique(block_tags).tolist():
            members = np.flatnonzero(block_tags == tag)
            numbers = entities.get((block.dim, tag), []) if entities else [tag]
            # A minus sign only reverses a curve, and 0 is no group.
            for number in filter(None, map(abs, numbers)):
                for label in group_labels(number, names.get((block.dim, number)), names.values()):
                    sets[label][index] = np.append(sets[label][index], members)
    if names and not sets:
        notes.append(
            "its physical groups are all empty. Format 2.2 loses them when all elements are "
            "saved: turn that off, or use format 4.1."
        )
    return meshio.Mesh(mesh.points, mesh.cells, cell_sets=dict(sets))


def _split_sections(path: Path) -> dict[str, bytes]:
    content, sections, position = path.read_bytes(), {}, 0
    while heading := HEADING.search(content, position):
        name = heading[1].decode()
        end = content.find(b"$End" + heading[1], heading.end())
        if end < 0:
            raise InputError(
                path, f"the file is cut short: ${name} has no end", "Save or copy the mesh again"
            )
        sections[name], position = content[heading.end() : end], end + 1
    return sections


def _physical_names(sections: dict[str, bytes]) -> dict[Key, str]:
    names = {}
    for dimension, number, name in PHYSICAL_NAME.findall(sections.get("PhysicalNames", b"")):
        try:
            names[int(dimension), int(number)] = name.decode()
        except UnicodeDecodeError:
            names[int(dimension), int(number)] = name.decode("cp1252", errors="replace")
    return names


def _entity_groups(sections: dict[str, bytes]) -> dict[Key, list[int]]:
    """The physical groups of each entity. Format 2 has no entities: its elements carry them."""
    is_split = "PartitionedEntities" in sections
    content = sections.get("PartitionedEntities" if is_split else "Entities")
    if content is None:
        return {}
    version, binary, size = sections["MeshFormat"].split()[:3]
    stream, words = io.BytesIO(content), iter(content.split())
    size_type = f"u{int(size)}"

    def take(kind: str, count: int) -> list:
        if binary == b"1":
            return np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind).tolist()
        return [(float if kind == "f8" else int)(next(words)) for _ in range(count)]

    def take_list() -> list[int]:
        return take("i4", *take(size_type, 1))

    if is_split:
        _partitions, ghosts = take(size_type, 2)
        take("i4", 2 * ghosts)
    groups = {}
    for dimension, count in enumerate(take(size_type, 4)):
        for _ in range(count):
            (tag,) = take("i4", 1)
            parent_dimension = dimension
            if is_split:
                parent_dimension, _parent = take("i4", 2)
                take_list()  # Its partitions.
            take("f8", 3 if dimension == 0 and version != b"4.0" else 6)  # Its bounding box.
            numbers = take_list()
            # A cut between partitions carries the groups of the surface that it cuts.
            groups[dimension, tag] = numbers if parent_dimension == dimension else []
            if dimension > 0:
                take_list()  # The entities that bound it.
    return groups
