"""The cells of a DIS or DISV grid, in map coordinates."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.cases.modflow.screening import refuse
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.polygons import dot


@dataclass(frozen=True, eq=False)
class Grid:
    """Every cell of the layer, active or not. A node is a cell's place in MODFLOW's order, from 0.

    Attributes:
        path: The file that defines the grid.
        shape: Rows and columns for DIS; the number of cells for DISV.
        corners: Point numbers as in ``Mesh.cells``; all ``NONE`` for a polygon.
        centres: Where MODFLOW puts the head of each cell, if that may not be its centroid.
    """

    path: Path
    shape: tuple[int, ...]
    points: Floats
    corners: Ints
    centres: Floats | None
    active: Mask
    top: Floats
    bottom: Floats

    def name(self, nodes: Ints) -> str:
        """The first few of these cells as a modeller knows them, counted from 1."""
        places = np.column_stack(np.unravel_index(nodes[:3], self.shape)) + 1
        pattern = "row {} column {}" if len(self.shape) == 2 else "cell {}"
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(pattern.format(*place) for place in places) + more


def read_grid(package: Any, path: Path) -> Grid:
    """The grid of FloPy's DIS or DISV package, moved to its origin and rotated."""
    if package.package_type == "dis":
        shape: tuple[int, ...] = (package.nrow.get_data(), package.ncol.get_data())
        widths, heights = layer_values(package.delr, shape[1]), layer_values(package.delc, shape[0])
        if not (np.append(widths, heights) > 0).all():
            raise InputError(path, "DELR or DELC is not positive", "Correct the cell widths")
        points, corners = _rectangles(widths, heights)
        centres = None
    else:
        shape = (package.ncpl.get_data(),)
        points, corners, centres = _polygons(package)

    x, y, degrees = (
        getattr(package, key).get_data() or 0 for key in ("xorigin", "yorigin", "angrot")
    )
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))

    def on_map(xy: Floats) -> Floats:
        return xy @ np.array([[cos, sin], [-sin, cos]]) + (x, y)

    return Grid(
        path,
        shape,
        on_map(points),
        corners,
        None if centres is None else on_map(centres),
        active=layer_values(package.idomain, len(corners), default=1) > 0,
        top=layer_values(package.top, len(corners)),
        bottom=layer_values(package.botm, len(corners)),
    )


def layer_values(array: Any, count: int, default: float | None = None) -> Floats:
    """The ``count`` values of one of FloPy's arrays, with its factor applied."""
    if array.has_data():
        return np.asarray(array.array, dtype=float).reshape(count)
    if default is None:
        raise ValueError(f"the array {array.name.upper()} is missing")
    return np.full(count, float(default))


def create_mesh(grid: Grid, nodes: Ints, notes: list[str]) -> Mesh:
    """The mesh of these nodes, in their order."""
    if len(polygons := nodes[grid.corners[nodes, 0] == NONE]):
        refuse(
            grid.path, [f"polygons other than triangles and quadrilaterals ({grid.name(polygons)})"]
        )
    mesh = read_mesh((grid.points, grid.corners[nodes]), notes, place=str(grid.path))
    if len(mesh) != len(nodes):
        raise InputError(grid.path, "some cells have the same vertices", "List each cell once")
    if (
        grid.centres is not None
        and (change := _conductance_change(mesh, grid.centres[nodes])) > 1e-3
    ):
        notes.append(
            "Heads will differ from MODFLOW's: it measures from the centres in CELL2D at right "
            "angles to each face, and a case from centroids to the middle of the face. "
            f"On this grid the two differ by up to {change:.1%}."
        )
    return mesh


def _rectangles(widths: Floats, heights: Floats) -> tuple[Floats, Ints]:
    x = np.append(0, np.cumsum(widths))
    y = np.append(np.cumsum(heights[::-1])[::-1], 0)  # The first row is the northern one.
    points = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
    number = np.arange(len(points)).reshape(len(y), len(x))
    corners = [number[1:, :-1], number[1:, 1:], number[:-1, 1:], number[:-1, :-1]]
    return points, np.stack(corners, axis=2).reshape(-1, 4)


def _polygons(package: Any) -> tuple[Floats, Ints, Floats]:
    vertices = package.vertices.get_data()
    points = np.full((package.nvert.get_data(), 2), np.nan)
    points[vertices["iv"]] = np.column_stack([vertices["xv"], vertices["yv"]])
    cells, count = package.cell2d.get_data(), package.ncpl.get_data()
    if len(cells) != count:
        raise ValueError(f"CELL2D has {len(cells)} cells and NCPL is {count}")
    corners, centres = np.full((count, 4), NONE), np.empty((count, 2))
    for node, x, y, size, *listed in cells.tolist():
        ring = list(dict.fromkeys(listed[:size]))  # Some writers close it with the first vertex.
        centres[node] = x, y
        if len(ring) in (3, 4):
            corners[node, : len(ring)] = ring
    return points, corners, centres


def _conductance_change(mesh: Mesh, centres: Floats) -> float:
    """How far the flow path through any face is from MODFLOW's, as a share of the longer."""
    inner = mesh.edge_cells[:, 1] != NONE
    cells, middle = mesh.edge_cells[inner].T, mesh.edge_midpoints[inner]
    normal = mesh.edge_normals[inner] / mesh.edge_lengths[inner, None]
    reach = middle - mesh.centroids[cells]
    ours = (dot(reach, reach) / np.abs(dot(reach, normal))).sum(axis=0)
    theirs = np.abs(dot(middle - centres[cells], normal)).sum(axis=0)
    return float((np.abs(ours - theirs) / np.maximum(ours, theirs)).max(initial=0))
