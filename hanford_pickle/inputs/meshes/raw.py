"""Take the points, cells and groups out of a meshio mesh or plain arrays."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import meshio
import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.mesh.connectivity import Connectivity, runs
from hanford_pickle.mesh.mesh import CENTRE_ARRAY, MAX_CELLS, NONE

# Where mesh generators put the user's own tags, and where they number things for themselves.
USUAL_TAGS = ("gmsh:physical", "cell_tags", "medit:ref", "CellEntityIds", "MaterialIDs")
BOOKKEEPING = ("gmsh:bounding_entities", "gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType")

Members = tuple[str, meshio.CellBlock, np.ndarray]  # A group, a block, and its rows in the group.


class RawMesh(NamedTuple):
    """The fields of a `Mesh` before any repair. The points may still have a z."""

    points: Floats
    corners: Connectivity
    edge_groups: dict[str, Ints]
    other_groups: dict[str, str]
    centres: Floats | None = None


def from_meshio(mesh: meshio.Mesh, place: str, notes: list[str]) -> RawMesh:
    blocks = [block for block in mesh.cells if len(block)]
    if solid := next((block.type for block in blocks if block.dim == 3), None):
        refuse_volume(solid, place)
    surfaces = [block for block in blocks if block.dim == 2]
    if not surfaces:
        raise InputError(
            place,
            "it has no triangles, quadrilaterals or other polygons",
            "Mesh the surface in 2D. Gmsh saves only what is in a physical group, "
            "so add a Physical Surface",
        )
    points = _check_points(mesh.points, place)
    tables = [_corners(block) for block in surfaces]
    indices = np.concatenate(tables, axis=None)
    counts = np.repeat([table.shape[1] for table in tables], [len(table) for table in tables])
    corners = _check_corners(counts, indices, len(points), place)
    if len(indices) < sum(block.data.size for block in surfaces):
        notes.append("cells of higher order are used by their corners, with straight edges.")
    centres = None
    if CENTRE_ARRAY in mesh.cell_data:
        pairs = zip(mesh.cells, mesh.cell_data[CENTRE_ARRAY], strict=True)
        given = [values for block, values in pairs if block.dim == 2 and len(block)]
        centres = _check_centres(np.concatenate(given), len(corners), place)
    return RawMesh(points, corners, *collect_groups(mesh), centres)


def from_arrays(points: Any, cells: Any, centres: Any = None, *, place: str) -> RawMesh:
    """Cells are rows of three or more point numbers, which may be padded with ``NONE``."""
    points = _check_points(points, place)
    try:
        counts, indices = _flatten(cells)
    except (TypeError, ValueError):
        counts, indices = np.empty(0, dtype=int), np.empty(0)
    corners = _check_corners(counts, indices, len(points), place)
    if centres is not None:
        centres = _check_centres(centres, len(corners), place)
    return RawMesh(points, corners, {}, {}, centres)


def _flatten(cells: Any) -> tuple[Ints, np.ndarray]:
    """The number of corners in each row, and all of them, without the padding."""
    if isinstance(cells, Connectivity):
        return cells.counts, cells.indices
    if isinstance(cells, np.ndarray) and cells.ndim == 2:
        counts, indices = np.full(len(cells), cells.shape[1]), cells.astype(float).ravel()
    else:
        counts = np.array([len(row) for row in cells], dtype=int)
        indices = np.fromiter(chain.from_iterable(cells), float)
    is_padding = (indices == NONE) & (runs(0 * counts, counts) >= 3)
    owners = np.repeat(np.arange(len(counts)), counts)
    return counts - np.bincount(owners[is_padding], minlength=len(counts)), indices[~is_padding]


def _corners(block: meshio.CellBlock) -> Ints:
    kind = block.type.lower()
    # Every format lists the corners of a higher-order cell first.
    return block.data[:, : 3 if "triangle" in kind else 4 if "quad" in kind else None]


def _check_corners(counts: Ints, indices: np.ndarray, points: int, place: str) -> Connectivity:
    if not len(counts) or counts.min() < 3:
        raise InputError(
            place,
            "the cells are not rows of three or more point numbers",
            "Give a row of corners for each cell, as an array or as a list of rows of any lengths",
        )
    check_size(len(counts), place)
    _check_numbers(indices, points, place)
    return Connectivity.from_counts(counts, indices)


def _check_centres(centres: Any, cells: int, place: str) -> Floats:
    try:
        table = np.array(centres, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape not in ((cells, 2), (cells, 3)) or not np.isfinite(table[:, :2]).all():
        raise InputError(
            place,
            f"the centres are not a row of x and y for each of the {cells:,} cells",
            f"Give each cell its centre, or give none. A file has them in the array {CENTRE_ARRAY}",
        )
    return np.ascontiguousarray(table[:, :2])


def _check_points(points: Any, place: str) -> Floats:
    try:
        table = np.array(points, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] not in (2, 3):
        raise InputError(
            place,
            "the points are not rows of two or three coordinates",
            "Give x, y (and z, if you like) of each point in a row",
        )
    return table


def _check_numbers(corners: np.ndarray, points: int, place: str) -> None:
    wrong = ~((corners >= 0) & (corners < points) & (corners == np.floor(corners)))
    if wrong.any():
        raise InputError(
            place,
            f"a cell uses point {corners[wrong][0]:.15g}, which is not among the {points:,} points",
            "Points count from 0 in arrays. If this is a file, save or copy it again",
        )


def check_size(cells: int, place: str) -> None:
    check_limit(cells, MAX_CELLS, "cells", place, "Use a coarser mesh")


def refuse_volume(kind: str, place: str) -> NoReturn:
    raise InputError(
        place,
        f"this is a volume mesh (3D cells of type {kind})",
        "Give a 2D mesh of the aquifer seen from above. "
        "For a MODFLOW 6 model, use `hanford-pickle import-modflow`",
    )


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


class NumberedNodes:
    """Finds the row of ``points`` that a node's number stands for."""

    def __init__(self, numbers: ArrayLike, points: Floats, path: Path) -> None:
        self._path = path
        self._numbers, self._rows, which = np.unique(
            numbers, return_index=True, return_inverse=True
        )
        moved = ~np.isclose(points, points[self._rows[which]], 1e-12, 0, equal_nan=True)
        if len(twice := which[moved[:, :2].any(axis=1)]):
            cause = f"node {self._numbers[twice[0]]} is given twice, at different places"
            raise InputError(path, cause, "Save each mesh in a file of its own")

    def rows(self, numbers: ArrayLike) -> Ints:
        wanted = np.asarray(numbers)
        found = np.minimum(np.searchsorted(self._numbers, wanted), len(self._numbers) - 1)
        if len(absent := wanted[self._numbers[found] != wanted]):
            cause = f"it uses node {absent[0]}, and does not say where that is"
            raise InputError(self._path, cause, "Save or copy the whole mesh again")
        return self._rows[found]
