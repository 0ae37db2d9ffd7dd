"""Take the points, cells and groups out of a meshio mesh or plain arrays."""

from itertools import chain
from typing import Any, NamedTuple, NoReturn

import meshio
import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.groups import collect_groups
from hanford_pickle.mesh.connectivity import Connectivity, runs
from hanford_pickle.mesh.mesh import CENTRE_ARRAY, MAX_CELLS, NONE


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
    if cells > MAX_CELLS:
        cause = f"it has {cells:,} cells, and the limit is {MAX_CELLS:,}"
        raise InputError(place, cause, "Use a coarser mesh")


def refuse_volume(kind: str, place: str) -> NoReturn:
    raise InputError(
        place,
        f"this is a volume mesh (3D cells of type {kind})",
        "Give a 2D mesh of the aquifer seen from above. "
        "For a MODFLOW 6 model, use `hanford-pickle import-modflow`",
    )
