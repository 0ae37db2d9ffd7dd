"""The cells as parallelograms and triangles, in each of which the velocity is linear.

A parallelogram has Pollock's (1988) velocity, and a triangle that of Raviart and Thomas (1977). Any
other cell is a fan of triangles. A piece has coordinates ``x`` from 0 to 1 that each obey
``dx/dt = low + slope × x``, so that the time to each of its faces is a logarithm.

The axes ``a`` and ``b`` run along the two sides at a piece's first corner. A triangle reaches only
to ``a + b = 1/2``, and has the third axis ``1/2 − a − b``. With layers, the last axis is the height
in the cell. The face ``2 × axis`` lies at 0, and the next face at 1.
"""

from itertools import pairwise, product

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.locate import find_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import cross, dot

SKEW = 1e-3  # Of a cell's width: how far rounding may leave a corner from a parallelogram's.
SLIVER = 1e-9  # Of a cell's area: the least that a triangle of its fan gets, even at a dent.
# A start on a divide or at a corner would never move, so each is put this far aside.
NUDGE = np.array([[1e-6], [1.3e-6]])
# Steps of these sizes fill four dimensions evenly. The base is the root of x⁵ = x + 1.
_STRIDES = 1.1673039782614187 ** -np.arange(1.0, 5.0)[:, None]

# The face of each side, counter-clockwise from the first corner. Triangles have the faces 0, 2, 4.
_SQUARE_FACES, _TRIANGLE_FACES = np.array([2, 1, 3, 0]), np.array([2, 4, 0, 0])
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], dtype=float)
_TRIANGLE = _SQUARE[[0, 1, 3, 0]] / 2
_SIDES = np.array([*pairwise(_SQUARE), *pairwise(_TRIANGLE)])


def _turn(leaves: Floats, enters: Floats) -> Floats:
    """The affine map, from ``(1, a, b)`` to ``(a, b)``, that lays one side on another, reversed."""
    along = leaves[1] - leaves[0]
    share = np.append(-leaves[0] @ along, along) / (along @ along)
    return np.outer(enters[0] - enters[1], share) + np.outer(enters[1], [1, 0, 0])


# For each pair of the seven kinds of side, and last for a bed, which leaves a and b as they are.
TURNS = np.stack([*(_turn(*pair) for pair in product(_SIDES, repeat=2)), np.eye(3)[1:]], axis=-1)


class Pieces:
    """The pieces of a mesh, cell after cell.

    Attributes:
        cells: The cell of each piece.
        stretches: One over the reach of its ``a`` and ``b``.
        axes: How many coordinates a particle has.
        beyond: The piece behind each face, or ``NONE``, shape (pieces, faces).
        turns: The column of `TURNS` that leads there.
        edges: The mesh's edge in each face, or ``NONE``.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, corners = mesh, mesh.corners
        is_fan = (corners.counts > 3) & ~_are_parallelograms(mesh)
        self._counts = np.where(is_fan, corners.counts, 1)
        self._firsts = np.cumsum(self._counts) - self._counts
        self.cells = cells = np.repeat(np.arange(len(mesh)), self._counts)
        self._is_triangle = is_fan[cells] | (corners.counts[cells] == 3)
        self.stretches = 1.0 + self._is_triangle
        self.has_triangles = bool(self._is_triangle.any())
        self.has_layers = mesh.stack is not None and len(mesh.stack.names) > 1
        self.axes = 2 + self.has_triangles + self.has_layers

        # Each side of a cell is a side of one piece. In a fan it is the side opposite the hub.
        owners, starts, ends = corners.owners, corners.indices, corners.following
        order = np.arange(len(owners)) - corners.offsets[owners]
        piece, side = (
            self._firsts[owners] + order * is_fan[owners],
            np.where(is_fan[owners], 1, order),
        )
        self._side_edges = edges = find_edges(mesh, np.column_stack([starts, ends]))
        is_right = mesh.edge_cells[edges, 0] != owners
        self._side_signs = np.where(edges == NONE, 0, 1 - 2 * is_right).astype(np.int8)
        self._sides = piece, self._face(piece, side)
        self._fans = np.flatnonzero(is_fan[cells])
        self._before = self._fans - 1 + np.where(self._is_first, self._counts[cells[self._fans]], 0)

        self._origins = mesh.points[starts[corners.offsets[:-1]]][cells]
        self._origins[self._fans] = mesh.hubs(cells[self._fans])
        tips = np.stack([starts[corners.offsets[:-1] + 1], starts[corners.offsets[1:] - 1]])[
            :, cells
        ]
        tips[:, self._fans] = starts[is_fan[owners]], ends[is_fan[owners]]
        self._spokes = mesh.points[tips] - self._origins
        areas = np.maximum(np.abs(cross(*self._spokes)) / mesh.areas[cells], SLIVER)
        self._shares = areas / np.bincount(cells, areas)[cells]

        self.beyond, self.edges = np.full((2, len(cells), 2 * self.axes), NONE, dtype=np.int32)
        self.turns = np.full(self.beyond.shape, TURNS.shape[-1] - 1, dtype=np.int8)
        self.edges[self._sides] = edges
        pairs = np.full((2, len(mesh.edges) + 1), NONE)  # The last takes the sides of no length.
        pairs[1 * is_right, edges] = np.arange(len(edges))
        left, right = pairs[:, :-1][:, pairs[1, :-1] != NONE]
        self._join(piece[left], side[left], piece[right], side[right])
        self._join(self._fans, 0, self._before, 2)
        if self.has_layers:
            assert mesh.stack is not None
            counts = self._counts[mesh.stack.beds[:, 0]]
            above, below = (runs(self._firsts[ends], counts) for ends in mesh.stack.beds.T)
            self.beyond[above, -2], self.beyond[below, -1] = below, above

    def __len__(self) -> int:
        return len(self.cells)

    def velocities(self, fluxes: Floats, volumes: Floats, rises: Floats) -> tuple[Floats, Floats]:
        """``low`` and ``slope``, each of shape (axes, pieces).

        Args:
            fluxes: The flow through each edge of the mesh, from left to right.
            volumes: The water in each cell.
            rises: The flow upwards through each cell's bottom and top, shape (2, cells).
        """
        outflows = np.zeros((2 * self.axes, len(self)))
        outflows[self._sides[::-1]] = self._side_signs * fluxes[self._side_edges]
        if len(fans := self._fans):
            onwards = self._round_fans(outflows[4, fans])
            outflows[0, fans] = onwards
            outflows[2, fans] = -outflows[0, self._before]
        outflows /= self._shares * volumes[self.cells]
        low, slope = -outflows[::2], outflows[::2] + outflows[1::2]
        if self.has_triangles:
            low[:3] *= np.where(self._is_triangle, 0.25, 1.0)
            slope[:3] = np.where(self._is_triangle, slope[:3].sum(axis=0) / 2, slope[:3])
        if self.has_layers:
            low[-1], top = (rises / volumes)[:, self.cells]
            slope[-1] = top - low[-1]
        return low, slope

    def discharge(self, fluxes: Floats) -> Floats:
        """The mean flow per width in each cell, shape (2, cells)."""
        mesh, owners = self.mesh, self.mesh.corners.owners
        arms = mesh.midpoints_of(self._side_edges) - mesh.centroids[owners]
        moments = self._side_signs * fluxes[self._side_edges] * arms.T
        return np.array([np.bincount(owners, moment) for moment in moments]) / mesh.areas

    def locate(self, cells: Ints, xy: Floats) -> tuple[Ints, Floats]:
        """The piece and the coordinates of places in these cells, at half their height."""
        counts = self._counts[cells]
        pieces, asked = runs(self._firsts[cells], counts), np.repeat(np.arange(len(cells)), counts)
        offsets, (first, last) = xy[asked] - self._origins[pieces], self._spokes[:, pieces]
        areas = np.maximum(np.abs(cross(first, last)), SLIVER * self.mesh.areas[cells[asked]])
        places = np.array([cross(offsets, last), cross(first, offsets)]) / areas
        depths = np.minimum(places.min(axis=0), 1 - places.sum(axis=0))
        is_best = depths == np.maximum.reduceat(depths, np.cumsum(counts) - counts)[asked]
        best = np.flatnonzero(is_best)[np.searchsorted(asked[is_best], np.arange(len(cells)))]
        pieces, places = pieces[best], np.clip(places[:, best], 0, 1)
        is_triangle = self._is_triangle[pieces]
        places /= np.where(is_triangle, np.maximum(places.sum(axis=0), 1), 1)
        places = (places * (1 - 4 * NUDGE) + NUDGE) / self.stretches[pieces]
        return pieces, np.vstack([places, np.full((self.axes - 2, len(cells)), 0.5)])

    def scatter(self, cells: Ints, numbers: Ints) -> tuple[Ints, Floats]:
        """The piece and the coordinates of places in cells. Successive numbers fill one evenly."""
        draws = (0.5 + numbers * _STRIDES) % 1
        sums = np.append(0.0, self._shares.cumsum())
        pieces = np.searchsorted(sums, sums[self._firsts[cells]] + draws[2], side="right") - 1
        pieces = np.minimum(pieces, self._firsts[cells] + self._counts[cells] - 1)
        is_beyond = self._is_triangle[pieces] & (draws[0] + draws[1] > 1)
        places = np.where(is_beyond, 1 - draws[:2], draws[:2]) / self.stretches[pieces]
        return pieces, np.vstack([places, *[draws[3]] * (self.axes - 2)])

    def places(self, pieces: Ints, coordinates: Floats) -> Floats:
        """The x and y of particles, shape (particles, 2)."""
        lengths = coordinates[:2, :, None] * self.stretches[pieces, None]
        return self._origins[pieces] + (lengths * self._spokes[:, pieces]).sum(axis=0)

    @property
    def _is_first(self) -> Mask:
        """Whether each triangle of the fans is the first of its cell."""
        return self._fans == self._firsts[self.cells[self._fans]]

    def _face(self, pieces: Ints, sides: Ints | int) -> Ints:
        return np.where(self._is_triangle[pieces], _TRIANGLE_FACES[sides], _SQUARE_FACES[sides])

    def _join(self, one: Ints, its_side: Ints | int, other: Ints, other_side: Ints | int) -> None:
        ends = (one, its_side), (other, other_side)
        for (leaves, left_by), (enters, entered_by) in (ends, ends[::-1]):
            at = leaves, self._face(leaves, left_by)
            kinds = (
                left_by + 4 * self._is_triangle[leaves],
                entered_by + 4 * self._is_triangle[enters],
            )
            self.beyond[at], self.turns[at] = enters, len(_SIDES) * kinds[0] + kinds[1]

    def _round_fans(self, outflows: Floats) -> Floats:
        """The flow from each triangle of a fan to the next, given that through its outer side.

        Each triangle has its area's share of the cell's sources. That leaves a flow round the hub
        open, which is chosen so that the velocity has no circulation. Uniform flow is then exact.
        """
        fans, starts = self._fans, np.flatnonzero(self._is_first)
        fan, shares = np.cumsum(self._is_first) - 1, self._shares[fans]
        gains = shares * np.add.reduceat(outflows, starts)[fan] - outflows
        # The sum runs through all fans, and must leave none of their rounding in a still one.
        is_moving = np.logical_or.reduceat(outflows != 0, starts)[fan]
        onwards = np.cumsum(gains)
        onwards = (onwards - (onwards - gains)[starts][fan]) * is_moving
        first, last = self._spokes[:, fans]
        sides, centroids = last - first, (first + last) / 3
        along = (outflows + gains) * dot(centroids, sides) - onwards * dot(first, sides)
        along += (onwards - gains) * dot(last, sides)
        turning = np.add.reduceat(np.array([along, dot(sides, sides)]) / shares, starts, axis=1)
        # Even in a distorted fan, no water may go all the way round.
        least, most = (limit.reduceat(onwards, starts) for limit in (np.minimum, np.maximum))
        return onwards - np.clip(turning[0] / turning[1], least, most)[fan]


def _are_parallelograms(mesh: Mesh) -> Mask:
    corners = mesh.corners
    quads = np.flatnonzero(corners.counts == 4)
    a, b, c, d = (mesh.points[corners.indices[corners.offsets[quads] + k]] for k in range(4))
    skew, longest = a - b + c - d, np.maximum(dot(b - a, b - a), dot(d - a, d - a))
    found = np.zeros(len(mesh), dtype=bool)
    found[quads] = dot(skew, skew) * longest <= (SKEW * mesh.areas[quads]) ** 2
    return found
