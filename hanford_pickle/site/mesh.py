"""A checked 2D mesh of triangles and quadrilaterals, and its geometry."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Floats, Ints

NONE = -1  # The fourth corner of a triangle, and the cell beyond a boundary edge.
MAX_CELLS = 5_000_000  # After any refinement.


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells in input order.

    Attributes:
        points: Coordinates, shape (points, 2).
        cells: Counter-clockwise corners, shape (cells, 4); a triangle ends in ``NONE``.
        edge_groups: The end points of each group's edges, shape (edges, 2), under the group's
            name and under its number as text. A group may lie inside the mesh.
        other_groups: What each of the file's other groups holds, for messages: ``"cells"``,
            ``"points"`` or ``"lines that are not edges of cells"``.
    """

    points: Floats
    cells: Ints
    edge_groups: dict[str, Ints] = field(default_factory=dict)
    other_groups: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def rings(self) -> Ints:
        """Four corners for every cell: a triangle repeats its first."""
        return np.where(self.cells == NONE, self.cells[:, :1], self.cells)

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

    @cached_property
    def edge_midpoints(self) -> Floats:
        return (self.points[self.edges[:, 0]] + self.points[self.edges[:, 1]]) / 2

    @cached_property
    def edge_normals(self) -> Floats:
        """Normals that point out of the left cell and are as long as their edges."""
        along = self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]]
        return np.column_stack([along[:, 1], -along[:, 0]])

    @cached_property
    def edge_lengths(self) -> Floats:
        return np.hypot(*self.edge_normals.T)

    @cached_property
    def bounds(self) -> Floats:
        """The lower left and the upper right corner of the bounding box."""
        return np.array([(axis.min(), axis.max()) for axis in self.points.T]).T

    @property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        # Measured from each cell's first corner, so that map coordinates lose no digits.
        origin = self.points[self.rings[:, 0]]
        b, c, d = (self.points[self.rings[:, k]] - origin for k in (1, 2, 3))
        first = (b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]) / 2
        second = (c[:, 0] * d[:, 1] - c[:, 1] * d[:, 0]) / 2
        areas = first + second
        moment = first[:, None] * (b + c) + second[:, None] * (c + d)
        return areas, origin + moment / (3 * areas[:, None])

    @cached_property
    def _topology(self) -> tuple[Ints, Ints]:
        start = self.rings.ravel().astype(np.int64)
        end = np.roll(self.rings, -1, axis=1).ravel().astype(np.int64)
        sides = np.flatnonzero(start != end)
        keys = (np.minimum(start, end) * len(self.points) + np.maximum(start, end))[sides]
        order = np.argsort(keys, kind="stable")
        sides, keys = sides[order], keys[order]
        is_first = np.append(True, keys[1:] != keys[:-1])
        left = sides[is_first]
        right = np.full(len(left), NONE)
        right[np.cumsum(is_first)[~is_first] - 1] = sides[~is_first] // 4
        return np.column_stack([start[left], end[left]]), np.column_stack([left // 4, right])
