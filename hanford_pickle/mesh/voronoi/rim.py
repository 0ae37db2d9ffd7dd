"""The rim of an outline: where it is narrow, and how much of its detail the cells can follow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.polygons import cross, dot, segment_distances
from hanford_pickle.mesh.voronoi.sizes import Sizes

MOST_SAMPLES = 40_000  # The search for narrow places samples the rim at up to so many points.
DETOUR = 2.5  # Two places face each other if the way along the rim is so many times as long.
# How far the cells may stray from the rim, as shares of their size, from the most to the least.
TOLERANCES = 0.16 / 2.0 ** np.arange(18)
FINE_ENOUGH = 1e-3  # No finer tolerance is tried for its own sake.
FEW_CORNERS = 150  # Re-entrant ones, which any mesh can afford.
AREA_ERROR = 3e-4
STRAIGHT = 1e-9  # Radians. A corner that turns less is none.


@dataclass(frozen=True, eq=False)
class Rim:
    """Closed rings with the area on their left. Segment ``i`` starts at vertex ``i``.

    Attributes:
        rings: The vertices of each ring, which are consecutive.
        parts: The polygon of each ring. Its first ring is the outer one.
    """

    xy: Floats
    rings: Connectivity
    parts: Ints

    @classmethod
    def of(cls, outline: Any) -> Self:
        polygons = shapely.get_parts(shapely.orient_polygons(outline))
        rings, parts = shapely.get_rings(polygons, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        starts = np.flatnonzero((np.diff(ring) == 0) & np.diff(xy, axis=0).any(axis=1))
        counts = np.bincount(ring[starts])
        return cls(xy[starts], Connectivity.from_counts(counts, np.arange(len(starts))), parts)

    @cached_property
    def polygon(self) -> Any:
        rings = shapely.linearrings(self.xy, indices=self.rings.owners)
        polygon = shapely.multipolygons(shapely.polygons(rings, indices=self.parts))
        shapely.prepare(polygon)
        return polygon

    @cached_property
    def ends(self) -> Floats:
        return self.xy[self.rings.following]

    @cached_property
    def lengths(self) -> Floats:
        return np.hypot(*(self.ends - self.xy).T)

    @cached_property
    def perimeters(self) -> Floats:
        return np.bincount(self.rings.owners, self.lengths)

    @cached_property
    def directions(self) -> Floats:
        return (self.ends - self.xy) / self.lengths[:, None]

    @cached_property
    def turns(self) -> Floats:
        """The angle by which the rim turns left at each vertex; negative at a re-entrant one."""
        arriving = self.directions[np.argsort(self.rings.following)]
        return np.arctan2(cross(arriving, self.directions), dot(arriving, self.directions))

    @cached_property
    def tree(self) -> Any:
        """A search tree of the segments."""
        return shapely.STRtree(shapely.linestrings(np.stack([self.xy, self.ends], axis=1)))

    def take(self, is_kept: Mask) -> "Rim":
        counts = np.bincount(self.rings.owners[is_kept])
        rings = Connectivity.from_counts(counts, np.arange(counts.sum()))
        return Rim(self.xy[is_kept], rings, self.parts)

    def holds(self, xy: Floats, margins: Floats | None = None) -> Mask:
        """Whether each place is inside, and further than its margin from the rim."""
        is_inside = shapely.contains_xy(self.polygon, *xy.T)
        if margins is not None and len(xy):
            is_inside[self.tree.query(shapely.points(xy), "dwithin", margins)[0]] = False
        return is_inside

    def clearances(self, vertices: Ints, reach: Floats) -> Floats:
        """The distance from each vertex to the segments that do not end at it, up to a reach."""
        rows, segments = self.tree.query(shapely.points(self.xy[vertices]), "dwithin", reach)
        own = vertices[rows]
        distances = segment_distances(self.xy[segments], self.ends[segments], self.xy[own])
        is_other = (segments != own) & (self.rings.following[segments] != own)
        found = np.array(reach)
        np.minimum.at(found, rows[is_other], distances[is_other])
        return found


def find_necks(rim: Rim, least: float, most: float) -> tuple[Floats, Floats, Mask]:
    """Where the rim comes within ``most`` of itself: places, widths, and which span the area.

    The others span a gap in it. Widths are resolved down to half of ``least``, or less finely on a
    very long rim.
    """
    found = [np.empty((0, 4))]
    starts, ring_starts = rim.lengths.cumsum() - rim.lengths, rim.rings.offsets[:-1]
    least = max(least, 4 * float(rim.lengths.sum()) / MOST_SAMPLES)
    while most > least / 2 or len(found) == 1:
        counts = np.maximum(np.ceil(4 * rim.perimeters / most), 4).astype(int)
        ring = np.repeat(np.arange(len(counts)), counts)
        steps = (rim.perimeters / counts)[ring]
        stations = steps.cumsum() - steps / 2
        segment = np.maximum(np.searchsorted(starts, stations) - 1, ring_starts[ring])
        directions = rim.directions[segment]
        xy = rim.xy[segment] + (stations - starts[segment])[:, None] * directions
        one, other = KDTree(xy).query_pairs(most, output_type="ndarray").T
        across, way = xy[other] - xy[one], np.abs(stations[other] - stations[one])
        way = np.minimum(way, rim.perimeters[ring[one]] - way)
        widths = np.hypot(*across.T)
        is_neck = (ring[one] != ring[other]) | (way > DETOUR * widths)
        inward = (cross(directions[one], across) > 0) & (cross(directions[other], across) < 0)
        for side in (inward, ~inward):
            pairs, narrowest = is_neck & side, np.full(len(xy), np.inf)
            np.minimum.at(narrowest, np.append(one[pairs], other[pairs]), np.tile(widths[pairs], 2))
            rows = np.column_stack([xy, narrowest, np.full(len(xy), side is inward)])
            found.append(rows[np.isfinite(narrowest)])
        most /= 2
    table = np.vstack(found)
    return table[:, :2], np.maximum(table[:, 2], least / 2), table[:, 3] > 0


def simplify(rim: Rim, scales: Sizes, sizes: Sizes, inside: Floats) -> Rim:
    """The rim without the detail that would cost many cells and change little.

    Each re-entrant corner takes two cells of its own, and a digitised outline has thousands.

    Args:
        scales: The lengths of which the tolerances are shares.
        sizes: Those of the cells.
        inside: Places that must stay inside.
    """

    def is_true(simple: Rim) -> bool:
        has_area = abs(simple.polygon.area / rim.polygon.area - 1) < AREA_ERROR
        return bool(has_area and simple.polygon.is_valid and simple.holds(inside).all())

    local = np.minimum(scales.at(rim.xy), rim.perimeters[rim.rings.owners] / 20)
    needed = _douglas_peucker(rim, local)
    affordable = (rim.lengths / sizes.at((rim.xy + rim.ends) / 2)).sum() / 2
    whole = rim.take(needed > TOLERANCES[-1])
    is_cheap = (whole.turns < -STRAIGHT).sum() <= max(affordable, FEW_CORNERS)
    if is_cheap and len(whole.xy) <= 4 * max(affordable, FEW_CORNERS) and is_true(whole):
        return whole
    best = None
    for tolerance in TOLERANCES:
        simple = rim.take(needed > tolerance)
        is_dear = (simple.turns < -STRAIGHT).sum() > affordable
        if best is not None and (is_dear or tolerance < FINE_ENOUGH):
            break
        if is_true(simple):
            best = simple
    return best or rim


def _douglas_peucker(rim: Rim, scales: Floats) -> Floats:
    """For each vertex, the tolerance below which it is kept, as a share of its scale."""
    offsets, owners = rim.rings.offsets, rim.rings.owners
    needed, ceilings = np.zeros(len(owners)), np.full(len(owners), np.inf)
    needed[offsets[:-1]] = np.inf
    # Each open vertex lies between two kept ones. The last of a ring stands for its first.
    vertices = np.flatnonzero(needed == 0)
    before, after = offsets[owners[vertices]], offsets[owners[vertices] + 1]
    depth = 0
    while len(vertices):
        ring = owners[vertices]
        end = np.where(after == offsets[ring + 1], offsets[ring], after)
        strays = segment_distances(rim.xy[before], rim.xy[end], rim.xy[vertices])
        strays /= scales[vertices] if depth > 1 else 1
        is_first = np.append(True, before[1:] != before[:-1])
        span = is_first.cumsum() - 1
        farthest = np.lexsort((-strays, span))[is_first][span]
        # The first two rounds are always kept, so that every ring has an area.
        worth = np.where((depth < 2) & (strays[farthest] > 0), np.inf, strays[farthest])
        ceilings[vertices] = np.minimum(ceilings[vertices], worth)
        split = vertices[farthest]
        needed[split] = ceilings[vertices]
        before = np.where(vertices > split, split, before)
        after = np.where(vertices < split, split, after)
        is_open = (vertices != split) & (worth > TOLERANCES[-1])
        vertices, before, after, depth = (
            vertices[is_open],
            before[is_open],
            after[is_open],
            depth + 1,
        )
    return needed


def without_pinches(rim: Rim, size: float) -> Rim:
    """The rim with a speck of this size cut out wherever it touches itself at a point."""
    clearances = rim.clearances(np.arange(len(rim.xy)), np.full(len(rim.xy), size))
    if not len(pinches := rim.xy[clearances < size / 100]):
        return rim
    specks = shapely.union_all(shapely.buffer(shapely.points(pinches), size, quad_segs=1))
    return Rim.of(shapely.difference(rim.polygon, specks))
