"""Take the points, cells and groups out of a meshio mesh or plain arrays."""

from typing import Any, NamedTuple, NoReturn

import meshio
import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.groups import collect_groups
from hanford_pickle.site.mesh import MAX_CELLS, NONE


class RawMesh(NamedTuple):
    """The fields of a `Mesh` before any repair. The points may still have a z."""

    points: Floats
    cells: Ints
    edge_groups: dict[str, Ints]
    other_groups: dict[str, str]


def from_meshio(mesh: meshio.Mesh, place: str, notes: list[str]) -> RawMesh:
    blocks = [block for block in mesh.cells if len(block)]
    if solid := next((block.type for block in blocks if block.dim == 3), None):
        refuse_volume(solid, place)
    surfaces = [block for block in blocks if block.dim == 2]
    if not surfaces:
        raise InputError(
            place,
            "it has no triangles or quadrilaterals",
            "Mesh the surface in 2D. Gmsh saves only what is in a physical group, "
            "so add a Physical Surface",
        )
    points = _check_points(mesh.points, place)
    corners = [_corners(block, place) for block in surfaces]
    _check_numbers(np.concatenate(corners, axis=None), len(points), place)
    cells = np.vstack([_pad(part) for part in corners])
    check_size(len(cells), place)
    if any(block.data.shape[1] > 4 for block in surfaces):
        notes.append("cells of higher order are used by their corners, with straight edges.")
    return RawMesh(points, cells, *collect_groups(mesh, notes))


def from_arrays(points: Any, cells: Any, place: str) -> RawMesh:
    """Cells are rows of three or four point numbers; a fourth of ``NONE`` marks a triangle."""
    points = _check_points(points, place)
    try:
        if not isinstance(cells, np.ndarray):
            cells = [[*row, NONE] if len(row) == 3 else row for row in cells]
        table = np.asarray(cells, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] not in (3, 4) or not len(table):
        raise InputError(
            place,
            "the cells are not rows of three or four point numbers",
            "Give an array of shape (cells, 3) or (cells, 4), or a list of such rows",
        )
    check_size(len(table), place)
    _check_numbers(table[:, :3], len(points), place)
    _check_numbers(table[:, 3:][table[:, 3:] != NONE], len(points), place)
    return RawMesh(points, _pad(table), {}, {})


def _corners(block: meshio.CellBlock, place: str) -> Ints:
    kind, width = block.type.lower(), block.data.shape[1]
    # Every format lists the corners of a higher-order cell first.
    count = 3 if "triangle" in kind else 4 if "quad" in kind else width
    if count not in (3, 4):
        raise InputError(
            place,
            f"it has polygons with {width} corners",
            "Mesh the site with triangles and quadrilaterals only",
        )
    return block.data[:, :count]


def _pad(corners: np.ndarray) -> Ints:
    cells = np.full((len(corners), 4), NONE)
    cells[:, : corners.shape[1]] = corners
    return cells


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
        "Give a 2D mesh of the aquifer seen from above, in triangles or quadrilaterals. "
        "For a MODFLOW 6 model, use `hanford-pickle import-modflow`",
    )
