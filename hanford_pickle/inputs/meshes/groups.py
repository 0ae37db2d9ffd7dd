"""Find the named and numbered groups of a meshio mesh, wherever its format keeps them."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import meshio
import numpy as np

from hanford_pickle.arrays import Ints

# Where mesh generators put the user's own tags, and where they number things for themselves.
USUAL_TAGS = ("gmsh:physical", "cell_tags", "medit:ref", "CellEntityIds", "MaterialIDs")
BOOKKEEPING = ("gmsh:bounding_entities", "gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType")

Members = tuple[str, meshio.CellBlock, np.ndarray]  # A group, a block, and its rows in the group.


def collect_groups(mesh: meshio.Mesh) -> tuple[dict[str, Ints], dict[str, str]]:
    """The end points of the lines of each group, and what the other groups hold."""
    lines = defaultdict(list)
    others = dict.fromkeys(map(str, mesh.point_sets), "points")
    members, arrays = list(_from_sets(mesh)), _tag_arrays(mesh)
    for array in arrays:
        # Where several arrays could number the groups, a number alone does not say which is meant.
        prefix = f"{array}=" * (len(arrays) > 1)
        members += [(prefix + name, block, rows) for name, block, rows in _from_tags(mesh, array)]
    for name, block, rows in members:
        if block.dim == 1:
            lines[name].append(block.data[rows, :2].astype(np.int64))
        else:
            others[name] = "cells" if block.dim else "points"
    edge_groups = {name: np.vstack(parts) for name, parts in lines.items()}
    return edge_groups, {name: kind for name, kind in others.items() if name not in edge_groups}


def group_labels(number: int, name: str | None, all_names: Collection[str]) -> list[str]:
    """A group goes by its name, and by its number unless that is the name of some group."""
    return ([name] if name else []) + ([] if str(number) in all_names else [str(number)])


def _from_sets(mesh: meshio.Mesh) -> Iterator[Members]:
    for name, members in mesh.cell_sets.items():
        if name not in BOOKKEEPING:
            for block, rows in zip(mesh.cells, members, strict=False):
                if rows is not None and len(rows):
                    yield str(name), block, np.asarray(rows, dtype=np.int64)


def _from_tags(mesh: meshio.Mesh, array: str) -> Iterator[Members]:
    names = {
        (int(entry[1]), int(entry[0])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and _are_whole(np.asarray(entry))
    }
    families = getattr(mesh, "cell_tags", {})  # The names in a MED file.
    for block, values in _join_surfaces(mesh.cells, mesh.cell_data[array]):
        if not len(block) or not _are_whole(values):
            continue
        order = np.argsort(values.ravel(), kind="stable")
        tags, starts = np.unique(values.ravel()[order].astype(np.int64), return_index=True)
        for tag, rows in zip(tags.tolist(), np.split(order, starts[1:]), strict=True):
            if tag != 0 or array != "gmsh:physical":
                labels = group_labels(tag, names.get((block.dim, tag)), names.values())
                for name in (*families.get(tag, ()), *labels):
                    yield name, block, rows


def _join_surfaces(blocks: list, tags: list) -> Iterator[tuple[meshio.CellBlock, np.ndarray]]:
    """Each block with its tags, but one for all surfaces: of them only the tags are wanted.

    A mesh in which triangles and quadrilaterals alternate has as many blocks as cells.
    """
    pairs = list(zip(blocks, tags, strict=True))
    yield from (pair for pair in pairs if pair[0].dim != 2)
    surfaces, values = zip(
        *(pair for pair in pairs if pair[0].dim == 2 and len(pair[0])), strict=True
    )
    yield surfaces[0], np.concatenate(values)


def _tag_arrays(mesh: meshio.Mesh) -> list[str]:
    """The cell arrays that may number the groups of lines."""
    if usual := next((name for name in USUAL_TAGS if name in mesh.cell_data), None):
        return [usual]
    lines = [index for index, block in enumerate(mesh.cells) if block.dim == 1 and len(block)]
    on_lines = {
        name: np.concatenate([blocks[index] for index in lines])
        for name, blocks in mesh.cell_data.items()
        if lines and name not in BOOKKEEPING
    }
    whole = [name for name, values in on_lines.items() if _are_whole(values)]
    # An array that is the same on all lines, such as a material of the cells, tells none apart.
    arrays = [name for name in whole if np.ptp(on_lines[name]) > 0] or whole
    arrays = [name for name in arrays if on_lines[name].dtype.kind != "f"] or arrays
    is_alike = all(np.array_equal(on_lines[name], on_lines[arrays[0]]) for name in arrays)
    return arrays[:1] if is_alike else arrays


def _are_whole(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or values.size != len(values):
        return False
    return bool(((np.abs(values) < 2.0**53) & (values == np.floor(values))).all())
