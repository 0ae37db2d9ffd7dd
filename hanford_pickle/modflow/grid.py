"""The cells of a DIS or DISV grid, in map coordinates."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.faces import Faces, find_areas, find_faces
from hanford_pickle.modflow.files.arrays import Layout, read_griddata
from hanford_pickle.modflow.files.blocks import Line, Package


@dataclass(frozen=True, eq=False)
class Grid:
    """Every cell, active or not. A stack is the cells of all layers at one place on the map.

    Attributes:
        path: The file that defines the grid.
        shape: Layers, rows and columns for DIS; layers and cells for DISV.
        corners: Point numbers of each stack as in ``Mesh.cells``.
        centres: Where MODFLOW puts the head of each stack.
        domain: IDOMAIN. Like ``top`` and ``bottom``, it has a row for each layer.
    """

    path: Path
    shape: tuple[int, ...]
    points: Floats
    corners: Ints
    centres: Floats
    domain: Floats
    top: Floats
    bottom: Floats

    @cached_property
    def active(self) -> Mask:
        return self.domain > 0

    @cached_property
    def areas(self) -> Floats:
        return find_areas(self.points, self.corners)

    @cached_property
    def faces(self) -> Faces:
        return find_faces(self.points, self.corners, self.centres)

    @property
    def stacks(self) -> int:
        return len(self.corners)

    @property
    def layout(self) -> Layout:
        """That of another package's array with a number for every cell."""
        return Layout(self.stacks, self.shape[0], self.shape[-1])

    @cached_property
    def below(self) -> Ints:
        """The active node under each active one, through any that IDOMAIN lets water pass."""
        nodes = np.arange(self.top.size).reshape(self.top.shape)
        below = np.full(nodes.shape, NONE)
        for layer in reversed(range(1, len(nodes))):
            through = np.where(self.domain[layer] < 0, below[layer], NONE)
            below[layer - 1] = np.where(self.active[layer], nodes[layer], through)
        return np.where(self.active, below, NONE).ravel()

    def sunk(self, nodes: Ints, wet: Mask) -> Ints:
        """Each node, or if it is dry the first wet one under it."""
        for _ in self.top[1:]:
            nodes = np.where(wet[nodes] | (self.below[nodes] == NONE), nodes, self.below[nodes])
        return nodes

    def name(self, nodes: Ints, with_layer: bool = True) -> str:
        """The first few of these cells as a modeller knows them, counted from 1."""
        places = np.column_stack(np.unravel_index(nodes[:3], self.shape)) + 1
        pattern = "row {1} column {2}" if len(self.shape) == 3 else "cell {1}"
        pattern = "layer {0} " * (with_layer and self.shape[0] > 1) + pattern
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(pattern.format(*place) for place in places) + more

    def require(self, holds: Mask, path: Path, fault: str) -> None:
        """Refuse the active cells in which something does not hold."""
        if len(nodes := np.flatnonzero(self.active & ~holds)):
            remedy = "Correct these cells, or make them inactive with IDOMAIN"
            raise InputError(path, f"{fault} in {self.name(nodes)}", remedy)

    def create_mesh(self, stacks: Ints, notes: list[str]) -> Mesh:
        """The mesh of these stacks, in their order."""
        source = self.points, self.corners[stacks], self.centres[stacks]
        # Those of a DIS grid are its centroids.
        mesh = read_mesh(source[: 2 if len(self.shape) == 3 else 3], notes, place=self.path.name)
        if len(mesh) != len(stacks):
            raise InputError(self.path, "some cells have the same vertices", "List each cell once")
        return mesh


def read_grid(package: Package) -> Grid:
    """The grid of a DIS or DISV package, moved to its origin and rotated."""
    sizes = ("NLAY", "NROW", "NCOL") if package.kind == "DIS" else ("NLAY", "NCPL")
    shape = tuple(map(package.dimension, sizes))
    size, row = int(np.prod(shape[1:])), shape[-1]
    cells = Layout(size, shape[0], row, None if package.kind == "DIS" else row)
    layouts = {"TOP": Layout(size, 1, row, row), "BOTM": cells, "IDOMAIN": cells}
    if package.kind == "DIS":
        layouts |= {"DELR": Layout(shape[2]), "DELC": Layout(shape[1])}
    arrays = read_griddata(package, layouts, *(name for name in layouts if name != "IDOMAIN"))
    points, corners, centres = (
        _rectangles(package, arrays["DELR"], arrays["DELC"])
        if package.kind == "DIS"
        else _polygons(package, size)
    )
    x, y, degrees = (package.option(key, 0.0) for key in ("XORIGIN", "YORIGIN", "ANGROT"))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    points, centres = (
        xy @ np.array([[cos, sin], [-sin, cos]]) + (x, y) for xy in (points, centres)
    )

    bottom = arrays["BOTM"].reshape(-1, size)
    top = np.vstack([arrays["TOP"], bottom[:-1]])
    domain = arrays.get("IDOMAIN", np.ones(bottom.shape)).reshape(bottom.shape)
    grid = Grid(package.path, shape, points, corners, centres, domain, top, bottom)
    if not grid.active.any():
        raise InputError(grid.path, "no cell is active", "Check IDOMAIN")
    is_sound = np.isfinite(top) & np.isfinite(bottom) & (top > bottom)
    grid.require(is_sound, grid.path, "the top is not above the bottom")
    return grid


def _rectangles(package: Package, widths: Floats, heights: Floats) -> tuple[Floats, Ints, Floats]:
    if not all(0 < size < np.inf for size in (*widths, *heights)):
        raise InputError(package.path, "DELR or DELC is not positive", "Correct the cell widths")
    x = np.append(0, np.cumsum(widths))
    y = np.append(np.cumsum(heights[::-1])[::-1], 0)  # The first row is the northern one.
    points = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
    number = np.arange(len(points)).reshape(len(y), len(x))
    sides = [number[1:, :-1], number[1:, 1:], number[:-1, 1:], number[:-1, :-1]]
    corners = np.stack(sides, axis=2).reshape(-1, 4)
    return points, corners, points[corners].mean(axis=1)


def _polygons(package: Package, count: int) -> tuple[Floats, Ints, Floats]:
    vertices = _numbered(package, "VERTICES", package.dimension("NVERT"))
    points = np.array([(line.number(1), line.number(2)) for line in vertices])
    rings, centres = [], np.empty((count, 2))
    for cell, line in enumerate(_numbered(package, "CELL2D", count)):
        centres[cell] = line.number(1), line.number(2)
        listed = [line.integer(4 + k, most=len(points)) - 1 for k in range(line.integer(3))]
        rings.append(list(dict.fromkeys(listed)))  # Some writers close it with the first vertex.
        if len(rings[-1]) < 3:
            raise line.error("the cell has fewer than three vertices")
    return points, Connectivity.from_rows(rings).table(), centres


def _numbered(package: Package, block: str, count: int) -> list[Line]:
    """MODFLOW goes by the order of the lines, whatever numbers they begin with."""
    if len(lines := package.lines(block)) != count:
        cause = f"{block} has {len(lines):,} lines where DIMENSIONS says {count:,}"
        raise InputError(package.path, cause, "Correct one of them")
    return lines
