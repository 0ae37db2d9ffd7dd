"""The generating points of the cells: first those that have a fixed place, and then the rest."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.voronoi.cells import triangulate
from hanford_pickle.mesh.voronoi.rim import STRAIGHT, Rim
from hanford_pickle.mesh.voronoi.sizes import SPACING, Sizes, along_segments, gaps

CROWDED = 0.7  # A further point is left out if it is within this share of a cell of another.
ROW = SPACING * np.sqrt(3) / 2  # The distance between rows of hexagons of area 1.
LATTICE_RATIO = 1.15  # Each lattice is so many times as wide as the one before.


def corner_radii(rim: Rim, sizes: Sizes, centres: Floats) -> tuple[Ints, Floats]:
    """The re-entrant corners, and for each a circle that no other corner's or centre reaches."""
    corners = np.flatnonzero(rim.turns < -STRAIGHT)
    xy = rim.xy[corners]
    radii = 0.75 * rim.clearances(corners, sizes.at(xy)) if len(xy) else np.empty(0)
    return corners, np.minimum.reduce([radii, 0.48 * gaps(xy), 0.8 * KDTree(centres).query(xy)[0]])


class Seeds:
    """Generating points inside a rim, of which earlier ones keep later ones away.

    The first are the centres that were asked for. Then each re-entrant corner gets two, which are
    mirror images in the line that halves its angle. While no other point is as near to the corner,
    an edge runs into it along that line, and so every cell is convex.
    """

    def __init__(self, rim: Rim, sizes: Sizes, centres: Floats, corners: Ints, radii: Floats):
        self._rim, self._sizes = rim, sizes
        self._corners, self._radii = rim.xy[corners], radii
        angles = np.pi - rim.turns[corners]
        pairs = [
            self._corners + radii[:, None] * _turned(rim.directions[corners], share * angles)
            for share in (0.25, 0.75)
        ]
        self.xy = np.vstack([centres, *pairs])

    def add(self, xy: Floats, margin: float = 0.0) -> None:
        """Add those that have room, and are further inside than this share of a cell."""
        sizes = self._sizes.at(xy)
        has_room = self._has_room(xy, sizes, margin)
        xy, sizes = xy[has_room], sizes[has_room]
        self.xy = np.vstack([self.xy, xy[_thinned(xy, CROWDED * sizes)]])

    def add_beside_lines(self, start: Floats, end: Floats) -> None:
        """Add pairs of mirror images, so that edges of cells run along these segments."""
        xy, normals = along_segments(start, end, self._sizes)
        sizes = self._sizes.at(xy)
        kept = _thinned(xy, CROWDED * sizes)
        xy, sizes, steps = xy[kept], sizes[kept], (ROW / 2 * sizes[:, None] * normals)[kept]
        pairs, sizes = np.vstack([xy + steps, xy - steps]), np.tile(sizes, 2)
        has_room = self._has_room(pairs, sizes / 2, 0.0)
        pairs, sizes = pairs[has_room], sizes[has_room]
        self.xy = np.vstack([self.xy, pairs[_thinned(pairs, CROWDED * sizes / 2)]])

    def add_rings(self, centres: Floats, growth: float) -> None:
        """Add circles of points round wells, on which radial flow is nearly exact."""
        own, radius, ring = self._sizes.at(centres), SPACING, 0  # The radius is in own sizes.
        while len(centres):
            size = 1 + growth * radius
            count = round(2 * np.pi * radius / (SPACING * size)) if ring else 6
            angles = 2 * np.pi * (np.arange(count) + ring / 2) / count
            xy = centres[:, None] + radius * own[:, None, None] * _turned(np.eye(1, 2), angles)
            # Where something else asks for smaller cells, the ring would be too sparse.
            wanted = self._sizes.at(xy.reshape(-1, 2)).reshape(-1, count)
            fits = wanted > 0.85 * size * own[:, None] if ring else wanted > 0
            self.add(xy[fits], margin=0.8 if ring else 0.3)
            centres, own = centres[fits.any(axis=1)], own[fits.any(axis=1)]
            radius, ring = radius + ROW * size / (1 - ROW * growth / 2), ring + 1

    def add_along_rim(self) -> None:
        """Add one in each corner and a row half a cell inside, or nearer in a narrow arm."""
        rim = self._rim
        corners = np.flatnonzero(rim.turns > np.pi / 6)
        halves = (np.pi - rim.turns[corners]) / 2
        inward = _turned(rim.directions[corners], halves) / np.maximum(np.sin(halves), 0.5)[:, None]
        self.add(self._inset(rim.xy[corners], inward))
        self.add(self._inset(*along_segments(rim.xy, rim.ends, self._sizes)))

    def fill(self) -> None:
        """Fill the rest with hexagons, and even out the seams between their sizes."""
        fixed = len(self.xy)
        self.add(_lattices(self._rim, self._sizes), margin=0.3)
        for _ in range(3):
            moved = _relaxed(self.xy, sizes := self._sizes.at(self.xy), fixed)
            may_move = self._rim.holds(moved, 0.3 * sizes) & self._spares_corners(moved)
            self.xy = np.where(may_move[:, None], moved, self.xy)

    def _inset(self, xy: Floats, inward: Floats) -> Floats:
        depths, found = ROW / 2 * self._sizes.at(xy), []
        for _ in range(24):  # Down to a hundred-thousandth of a cell.
            places = xy + depths[:, None] * inward
            fits = self._rim.holds(places, 0.5 * depths)
            found.append(places[fits])
            xy, inward, depths = xy[~fits], inward[~fits], depths[~fits] * 0.6
        return np.vstack(found)

    def _has_room(self, xy: Floats, sizes: Floats, margin: float) -> Mask:
        is_inside = self._rim.holds(xy, margin * sizes if margin else None)
        is_apart = KDTree(self.xy).query(xy)[0] > CROWDED * sizes
        return is_inside & is_apart & self._spares_corners(xy)

    def _spares_corners(self, xy: Floats) -> Mask:
        is_clear = np.ones(len(xy), dtype=bool)
        if len(self._corners):
            for within in KDTree(xy).query_ball_point(self._corners, 1.1 * self._radii):
                is_clear[within] = False
        return is_clear


def _turned(directions: Floats, angles: Floats) -> Floats:
    left = directions[:, ::-1] * [-1, 1]
    return np.cos(angles)[:, None] * directions + np.sin(angles)[:, None] * left


def _thinned(xy: Floats, distances: Floats) -> Ints:
    """The points that are left if each removes the later ones within its distance."""
    kept = np.arange(len(xy))
    while len(kept) > 1:
        apart, others = KDTree(xy[kept]).query(xy[kept], 5)
        rows, columns = np.nonzero(
            (apart < distances[kept, None]) & (others > np.arange(len(kept))[:, None])
        )
        if not len(rows):
            break
        stays = [True] * len(kept)
        for one, other in zip(rows.tolist(), others[rows, columns].tolist(), strict=True):
            stays[other] &= not stays[one]
        kept = kept[stays]
    return kept


def _lattices(rim: Rim, sizes: Sizes) -> Floats:
    """Points of hexagonal lattices, each where its size is wanted, the coarsest first.

    Squares are quartered until each can hold only one point of its lattice.
    """
    low, high = np.reshape(rim.polygon.bounds, (2, 2))
    side = 0.999 * ROW * sizes.largest
    side *= 2 ** np.ceil(np.log2(max((high - low).max() / side, 1)))
    corners, found = low[None], []
    while len(corners):
        if side > 4 * sizes.largest:  # Spare the work where a winding outline leaves its box empty.
            boxes = shapely.box(*corners.T, *(corners + side).T)
            corners = corners[shapely.intersects(rim.polygon, boxes)]
        wanted = sizes.at(corners + side / 2)
        steps = np.round(np.log(sizes.largest / wanted) / np.log(LATTICE_RATIO))
        size = sizes.largest / LATTICE_RATIO**steps
        is_leaf = side < ROW * size
        (x, y), size = corners[is_leaf].T, size[is_leaf]
        row = np.ceil(y / (ROW * size))
        column = np.ceil(x / (SPACING * size) - row / 2) + row / 2
        xy = size[:, None] * np.column_stack([SPACING * column, ROW * row])
        found.append(xy[(xy < corners[is_leaf] + side).all(axis=1)])
        side /= 2
        quarters = side * np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
        corners = (corners[~is_leaf, None] + quarters).reshape(-1, 2)
    return np.vstack(found)


def _relaxed(xy: Floats, sizes: Floats, fixed: int) -> Floats:
    """Let neighbours push each other apart, as in DistMesh (Persson and Strang, 2004)."""
    triangles = triangulate(xy)[1]
    one, other = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    is_edge = (one < other) & (other < len(xy))
    one, other = one[is_edge], other[is_edge]
    # Their constants: springs a fifth longer than wanted, and steps of a fifth of the force.
    rests, places = 1.2 * SPACING * (sizes[one] + sizes[other]) / 2, xy.T.copy()
    for _ in range(8):
        along = places[:, other] - places[:, one]
        pushes = 0.2 * np.maximum(rests / np.hypot(*along) - 1, 0) * along
        for coordinate, push in zip(places, pushes, strict=True):
            moves = np.bincount(other, push, len(xy)) - np.bincount(one, push, len(xy))
            coordinate[fixed:] += moves[fixed:]
    return places.T
