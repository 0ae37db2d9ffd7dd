"""A checked 2D mesh of polygons, and its geometry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.connectivity import NONE, Connectivity
from hanford_pickle.mesh.polygons import areas_and_centroids, cross, depths, dot, turns
from hanford_pickle.mesh.stack import NODE, Stack

__all__ = ["CENTRE_ARRAY", "MAX_CELLS", "NONE", "Mesh", "sorted_by", "stack_mesh"]

MAX_CELLS = 10_000_000  # After any refinement.
CENTRE_ARRAY = "centre"  # The cell array in which a mesh file holds the centres.
# In a dart-shaped cell the centroid can lie behind an edge; the link must still conduct.
SMALLEST_COSINE = 1e-3
# A centre may lie on an edge. This keeps the link's conductance finite, and moves no head visibly.
SMALLEST_RESISTANCE = 1e-9

T = TypeVar("T")
Array = TypeVar("Array", bound=np.ndarray)
Edges = Ints | Mask | slice | int


@dataclass(frozen=True, eq=False, init=False)
class Mesh:
    """Cells in input order.

    Attributes:
        points: Coordinates, shape (points, 2).
        corners: Those of each cell, counter-clockwise. They may be given as `cells` has them.
        edge_groups: The end points of each group's edges, shape (edges, 2), under the group's
            name and under its number as text. A group may lie inside the mesh.
        other_groups: What each of the file's other groups holds, for messages: ``"cells"``,
            ``"points"`` or ``"lines that are not edges of cells"``.
        own_centres: The centres, where they are not simply the centroids.
        has_circumcentres: Whether those are the circumcentres, which refinement then keeps to.
        stack: The layer of each cell, if the site has layers or lakes.
    """

    points: Floats
    corners: Connectivity
    edge_groups: dict[str, Ints]
    other_groups: dict[str, str]
    own_centres: Floats | None
    has_circumcentres: bool
    stack: Stack | None

    def __init__(
        self,
        points: Floats,
        corners: Connectivity | Ints,
        edge_groups: dict[str, Ints] | None = None,
        other_groups: dict[str, str] | None = None,
        own_centres: Floats | None = None,
        has_circumcentres: bool = False,
        stack: Stack | None = None,
    ) -> None:
        is_table = not isinstance(corners, Connectivity)
        vars(self).update(
            points=points,
            corners=Connectivity.from_table(np.asarray(corners)) if is_table else corners,
            edge_groups=edge_groups or {},
            other_groups=other_groups or {},
            own_centres=own_centres,
            has_circumcentres=has_circumcentres,
            stack=stack,
        )

    def __len__(self) -> int:
        return len(self.corners)

    def __getstate__(self) -> dict[str, object]:
        """Other ranks are spared what serves only to read a case."""
        dropped = ("boxes", "cells", "edge_keys", "rings")
        return {name: value for name, value in vars(self).items() if name not in dropped}

    @cached_property
    def cells(self) -> Ints:
        """The corners as a table, at least four wide, whose shorter rows end in ``NONE``."""
        return self.corners.table()

    @cached_property
    def rings(self) -> Ints:
        """Like `cells`, but a shorter row repeats its first corner."""
        return self.corners.rings() if self.has_polygons else self.corners.blocks[0][1]

    @cached_property
    def has_polygons(self) -> bool:
        """Whether any cell has more than four corners."""
        return bool(self.corners.counts.max() > 4)

    @property
    def is_plain(self) -> bool:
        """Whether the cells are triangles and quadrilaterals with their heads at the centroids."""
        return self.own_centres is None and not self.has_polygons

    @property
    def centres(self) -> Floats:
        """Where each cell's head is held, shape (cells, 2)."""
        return self.centroids if self.own_centres is None else self.own_centres

    @property
    def areas(self) -> Floats:
        return self._moments[0]

    @property
    def centroids(self) -> Floats:
        """Centres of area, shape (cells, 2)."""
        return self._moments[1]

    @property
    def edges(self) -> Ints:
        """End points, shape (edges, 2), running counter-clockwise round ``edge_cells[:, 0]``."""
        return self._topology[0]

    @property
    def edge_cells(self) -> Ints:
        """The cells to the left and right of each edge; the right one is ``NONE`` outside."""
        return self._topology[1]

    @cached_property
    def edge_keys(self) -> Ints:
        """One number for each edge's pair of end points; they rise, so they can be searched."""
        start, end = self.edges.T
        return np.minimum(start, end) * len(self.points) + np.maximum(start, end)

    @cached_property
    def boundary_edges(self) -> Ints:
        return np.flatnonzero(self.edge_cells[:, 1] == NONE)

    def sides_among(self, cells: Ints) -> tuple[Mask, Mask]:
        """For each edge, whether its left cell is one of these, and whether its right one is."""
        is_among = np.zeros(len(self) + 1, dtype=bool)  # The last is for NONE.
        is_among[cells] = True
        left, right = is_among[self.edge_cells].T
        return left, right

    def midpoints_of(self, edges: Edges) -> Floats:
        start, end = self._ends(edges)
        return (start + end) / 2

    def normals_of(self, edges: Edges) -> Floats:
        """They point out of the left cell and are as long as their edges."""
        start, end = self._ends(edges)
        return np.stack([end[..., 1] - start[..., 1], start[..., 0] - end[..., 0]], axis=-1)

    def lengths_of(self, edges: Edges) -> Floats:
        return np.hypot(*self.normals_of(edges).T).T

    def head_places_of(self, edges: Edges) -> Floats:
        """Where a head on each edge is held: square across from its left cell's centre.

        On a plain mesh that is taken to be the edge's midpoint.
        """
        midpoints = self.midpoints_of(edges)
        if self.is_plain:
            return midpoints
        centres, normals = self.centres[self.edge_cells[edges, 0]], self.normals_of(edges)
        aside = cross(normals, centres - midpoints) / self.lengths_of(edges) ** 2
        return midpoints + aside[..., None] * normals[..., ::-1] * [-1, 1]

    def resistances_of(self, edges: Ints) -> Floats:
        """``R`` of the half links from the left and the right centre to each edge; 0 outside.

        With ``c`` from the centre to the edge's midpoint, and ``n`` the outward normal as long as
        the edge, that is ``|c|² / (c·n)`` on a plain mesh. Any other has MODFLOW's
        ``|c·n| / |n|²``, the distance square to the edge over its length, which is exact on Voronoi
        cells and between circumcentres.
        """
        cells = self.edge_cells.take(edges, axis=0).T
        reach = self.midpoints_of(edges) - self.centres.take(cells, axis=0)
        normals = self.normals_of(edges)
        outward, lengths = dot(reach, normals) * [[1.0], [-1.0]], np.sqrt(dot(normals, normals))
        if self.is_plain:
            squared = dot(reach, reach)
            halves = squared / np.maximum(outward, SMALLEST_COSINE * np.sqrt(squared) * lengths)
        else:
            halves = np.maximum(np.abs(outward) / lengths**2, SMALLEST_RESISTANCE)
        return np.where(cells == NONE, 0.0, halves).T

    def share_a_centre(self, cells: Ints, others: Ints) -> Mask:
        """Whether each pair has nearly one circumcentre, as the halves of a rectangle do."""
        if not self.has_circumcentres:
            return np.zeros(len(cells), dtype=bool)
        apart, usual = (xy[cells] - xy[others] for xy in (self.centres, self.centroids))
        return dot(apart, apart) < dot(usual, usual) / 4**2

    @property
    def edge_midpoints(self) -> Floats:
        """The midpoint of every edge. It is not cached, since it would double a mesh's memory."""
        return self.midpoints_of(slice(None))

    @cached_property
    def bounds(self) -> Floats:
        """The lower left and the upper right corner of the bounding box."""
        return np.array([(axis.min(), axis.max()) for axis in self.points.T]).T

    @cached_property
    def boxes(self) -> Floats:
        """The two corners of each cell's bounding box, shape (2, cells, 2)."""
        boxes = np.empty((2, 2, len(self))).transpose(0, 2, 1)  # Searches take one axis at a time.
        for cells, rings in self.corners.blocks:
            corners = self.points.take(rings.T, axis=0)
            boxes[:, cells] = corners.min(axis=0), corners.max(axis=0)
        return boxes

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    def take(self, cells: Ints) -> "Mesh":
        """A mesh of only these cells and their points, without groups."""
        corners = self.corners.take(cells)
        is_used = np.zeros(len(self.points), dtype=bool)
        is_used[corners.indices] = True
        corners = Connectivity(corners.offsets, (np.cumsum(is_used) - 1)[corners.indices])
        centres = None if self.own_centres is None else self.own_centres[cells]
        points = self.points.compress(is_used, axis=0)
        stack = self.stack and self.stack.take(cells)
        return Mesh(points, corners, None, None, centres, self.has_circumcentres, stack)

    @property
    def layer(self) -> Ints:
        """The layer of each cell, from 0, also where there is only one."""
        return self.stack.layer if self.stack else np.zeros(len(self), dtype=np.int8)

    @property
    def is_highest(self) -> Mask | bool:
        """Which cells have no other above them, and so take the recharge."""
        return self.stack.is_highest if self.stack else True

    @cached_property
    def has_cell_below(self) -> Mask:
        above = self.stack.beds[:, 0] if self.stack else np.empty(0, dtype=int)
        return np.bincount(above, minlength=len(self)) > 0

    def in_columns(self, is_chosen: Mask) -> Mask:
        """These cells, and all that lie above or below them."""
        if self.stack is None:
            return is_chosen
        return (np.bincount(self.stack.plan, is_chosen) > 0)[self.stack.plan]

    def hubs(self, cells: Ints) -> Floats:
        """A point well inside each cell: its centre, or its centroid if that is near the rim."""
        if self.own_centres is None:
            return self.centroids[cells]
        inside = self.corners.take(cells).measure(depths, self.points, self.centres[cells])
        is_on_rim = inside < 1e-3 * np.sqrt(self.areas[cells])
        return np.where(is_on_rim[:, None], self.centroids[cells], self.centres[cells])

    def triangles(self) -> tuple["Mesh", Ints]:
        """The cells cut into triangles that meet edge to edge, and the cell of each.

        A quadrilateral gives two. A cell with more corners gives a fan round its centre, which
        is a new point after the mesh's own.
        """
        counts = self.corners.counts
        whole, quads, fans = map(np.flatnonzero, (counts == 3, counts == 4, counts > 4))
        # A cut from the widest corner stays inside a dented cell.
        rings = self.corners.take(quads).rings()
        widest = turns(self.points[rings]).argmin(axis=1)
        rings = np.take_along_axis(rings, (widest[:, None] + np.arange(4)) % 4, axis=1)
        rims, hubs = self.corners.take(fans), self.hubs(fans)
        triangles = [
            self.corners.take(whole).indices.reshape(-1, 3),
            rings[:, :3],
            rings[:, [2, 3, 0]],
            np.column_stack([rims.indices, rims.following, len(self.points) + rims.owners]),
        ]
        parents = np.concatenate([whole, quads, quads, fans[rims.owners]])
        # Each cell's first triangle keeps the cell's number.
        is_further = np.ones(len(parents), dtype=bool)
        is_further[np.unique(parents, return_index=True)[1]] = False
        order = np.lexsort((parents, is_further))
        return Mesh(np.vstack([self.points, hubs]), np.vstack(triangles)[order]), parents[order]

    # What follows is about the whole mesh, also for a `MeshPart`. There the methods that take
    # values of the cells are collective.

    @property
    def total(self) -> int:
        """How many cells all parts have together."""
        return len(self)

    @property
    def whole(self) -> "Mesh":
        """The mesh with all its cells. Of a split mesh, only rank 0 may ask for it."""
        return self

    def numbers_of(self, cells: Ints) -> Ints:
        return cells

    def owns(self, cells: Ints) -> Mask:
        """Whether each is this rank's to count in a sum over the parts."""
        return np.ones(len(cells), dtype=bool)

    def collect(self, value: T) -> list[T]:
        """The value that each part of the mesh passes."""
        return [value]

    def sum(self, values: Floats) -> float:
        return float(values.sum())

    def mean(self, values: Floats) -> float:
        return self.sum(values) / self.total

    def mean_over(self, values: Floats | float, is_counted: Mask | bool) -> float:
        """The mean over the area of some cells, or NaN if there are none."""
        areas = self.areas * is_counted
        return self.sum(areas * values) / (self.sum(areas) or np.nan)

    def gather(self, values: Array) -> Array:
        """The values of all cells, on rank 0."""
        return values

    def summarise(self, function: Callable[..., T], *by_cell: np.ndarray) -> T:
        """A function of arrays for all cells, such as a median."""
        return function(*by_cell)

    def joined(self, labels: Ints) -> Ints:
        """Groups of connected cells, numbered in the order of their first cells."""
        return labels

    def _ends(self, edges: Edges) -> tuple[Floats, Floats]:
        ends = self.edges[edges]
        return self.points.take(ends[..., 0], axis=0), self.points.take(ends[..., 1], axis=0)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        rows = self.corners.measure(areas_and_centroids, self.points)
        return rows[:, 0].copy(), rows[:, 1:].copy()

    @cached_property
    def _topology(self) -> tuple[Ints, Ints]:
        start, end, owners = self.corners.indices, self.corners.following, self.corners.owners
        low, high = np.minimum(start, end), np.maximum(start, end)
        sides = sorted_by(low, sorted_by(high, np.flatnonzero(start != end)))
        low, high = low[sides], high[sides]
        is_first = np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))
        firsts, others = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        left, cells = sides[firsts], np.full((len(firsts), 2), NONE)
        cells[:, 0] = owners[left]
        cells[others - np.arange(1, len(others) + 1), 1] = owners[sides[others]]
        return np.column_stack([start[left], end[left]]), cells


def stack_mesh(
    plan: Mesh, names: tuple[str, ...], is_present: Mask, node_cells: Ints | None = None
) -> Mesh:
    """The layered mesh. Its edges are those of each layer's own mesh in turn.

    Args:
        is_present: A row for each layer, which says in which cells of the plan it is.
        node_cells: The cell of the plan in which each bore or lake lies.
    """
    members = [np.flatnonzero(row) for row in is_present]
    layers = [*range(len(members))]
    if node_cells is not None:
        members, layers = members + list(node_cells[:, None]), layers + [NODE] * len(node_cells)
    sheets = [plan if len(cells) == len(plan) else plan.take(cells) for cells in members]
    counts, numbers = [*map(len, sheets)], np.concatenate(members)
    points = np.cumsum([0, *(len(sheet.points) for sheet in sheets)])
    indices = [sheet.corners.indices + first for sheet, first in zip(sheets, points, strict=False)]
    mesh = Mesh(
        np.vstack([sheet.points for sheet in sheets]),
        Connectivity.from_counts(plan.corners.counts[numbers], np.concatenate(indices)),
        own_centres=None if plan.own_centres is None else plan.own_centres[numbers],
        has_circumcentres=plan.has_circumcentres,
        stack=Stack(names, np.repeat(layers, counts).astype(np.int8), numbers),
    )
    # The plan's edges and areas are known already, and finding them anew would take far longer.
    edges = [sheet.edges + first for sheet, first in zip(sheets, points, strict=False)]
    sides = [
        np.where(sheet.edge_cells == NONE, NONE, sheet.edge_cells + first)
        for sheet, first in zip(sheets, np.cumsum([0, *counts]), strict=False)
    ]
    moments = plan.areas[numbers], plan.centroids[numbers]
    vars(mesh).update(_topology=(np.vstack(edges), np.vstack(sides)), _moments=moments)
    return mesh


def sorted_by(keys: Ints, items: Ints) -> Ints:
    """A stable sort. With each key and its place in one number, NumPy sorts ten times as fast."""
    packed = keys[items] << 32
    packed |= np.arange(len(items))
    packed.sort()
    packed &= 2**32 - 1
    return items[packed]
