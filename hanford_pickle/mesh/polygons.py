"""Plane geometry on many segments, boxes and cell outlines at once.

Outlines have the shape (outlines, corners, 2). One with fewer corners repeats its first.
"""

import numpy as np

from hanford_pickle.arrays import Floats, Ints


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def dot(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def sides(outlines: Floats) -> Floats:
    """The vector from each corner to the next."""
    return np.roll(outlines, -1, axis=1) - outlines


def signed_areas(outlines: Floats) -> Floats:
    """Areas, negative where the corners run clockwise."""
    spokes = outlines[:, 1:] - outlines[:, :1]
    return cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1) / 2


def areas_and_centroids(outlines: Floats) -> Floats:
    """Rows of the signed area, and of x and y of the centre of area."""
    # Measured from each first corner, so that map coordinates lose no digits.
    origin = outlines[:, 0]
    areas, moments = np.zeros(len(outlines)), np.zeros_like(origin)
    for corner in range(2, outlines.shape[1]):
        one, other = outlines[:, corner - 1] - origin, outlines[:, corner] - origin
        part = cross(one, other) / 2
        areas += part
        moments += part[:, None] * (one + other)
    return np.column_stack([areas, origin + moments / (3 * areas[:, None])])


def depths(outlines: Floats, xy: Floats) -> Floats:
    """How far each point is inside the lines of all its outline's sides; negative beyond one."""
    along = sides(outlines)
    lengths = np.sqrt(dot(along, along))
    # The direction of a side that is a millionth of the longest may be mostly rounding.
    counts = lengths > 1e-6 * lengths.max(axis=1, keepdims=True)
    inward = cross(along, xy[:, None] - outlines) / np.where(counts, lengths, 1)
    return np.where(counts, inward, np.inf).min(axis=1)


def longest_sides(outlines: Floats) -> Floats:
    along = sides(outlines)
    return np.sqrt(dot(along, along).max(axis=1))


def turns(outlines: Floats) -> Floats:
    """The angle through which an outline turns left at each corner; negative at a dent."""
    leaving = sides(outlines)
    arriving = np.roll(leaving, 1, axis=1)
    return np.arctan2(cross(arriving, leaving), dot(arriving, leaving))


def dents(outlines: Floats) -> Floats:
    """How far the deepest corner lies behind the line between its two neighbours."""
    before, after = np.roll(outlines, 1, axis=1), np.roll(outlines, -1, axis=1)
    chords = np.maximum(np.linalg.norm(after - before, axis=2), np.finfo(float).tiny)
    return (cross(after - before, outlines - before) / chords).max(axis=1)


def segment_distances(start: Floats, end: Floats, xy: Floats) -> Floats:
    """The distance from each point to its segment."""
    along, offset = end - start, xy - start
    squared = dot(along, along)
    share = np.clip(dot(offset, along) / np.where(squared > 0, squared, 1), 0, 1)
    gap = offset - share[..., None] * along
    return np.hypot(gap[..., 0], gap[..., 1])


def outline_distances(outlines: Floats, xy: Floats) -> Floats:
    """The distance from each point to its outline, convex or not; 0 inside it."""
    start = outlines - xy[:, None]
    end = np.roll(start, -1, axis=1)
    rises = end[..., 1] > 0
    crosses_ray = ((start[..., 1] > 0) != rises) & ((cross(start, end) > 0) == rises)
    inside = crosses_ray.sum(axis=1) % 2 == 1
    return np.where(inside, 0.0, segment_distances(start, end, np.zeros(2)).min(axis=1))


def first_at_same_place(xy: Floats, tolerance: float) -> Ints:
    """For every point, the first point that lies at its place."""
    # Cut the points into columns at gaps in x, and those at gaps in y. Unlike rounding to a
    # grid, this never parts two close points.
    cluster = np.zeros(len(xy), dtype=np.int64)
    with np.errstate(invalid="ignore", over="ignore"):  # Unused points may hold anything.
        for coordinate in xy.T:
            order = np.lexsort((coordinate, cluster))
            same = (np.diff(coordinate[order]) <= tolerance) & (np.diff(cluster[order]) == 0)
            cluster[order[1:]], cluster[order[:1]] = np.cumsum(~same), 0
    return np.unique(cluster, return_index=True)[1][cluster]


def points_in_boxes(low: Floats, high: Floats, xy: Floats) -> tuple[Ints, Ints]:
    """Every pair of a point and a box that holds it, as (points, boxes).

    Boxes of like height share a set of horizontal strips, in which the points are sorted by x.
    The cost therefore follows the number of pairs, however strongly the mesh is graded.
    """
    near = np.flatnonzero(((xy >= low.min(axis=0)) & (xy <= high.max(axis=0))).all(axis=1))
    near = near[np.argsort(xy[near, 0])]
    x, y = xy[near].T
    left, right = np.searchsorted(x, low[:, 0]), np.searchsorted(x, high[:, 0], side="right")
    bottom, some = low[:, 1].min(), np.flatnonzero(left < right)
    heights = high[some, 1] - low[some, 1]
    levels = np.frexp(np.maximum(heights, 1e-9 * (high[:, 1].max() - bottom)))[1]

    pairs = [np.empty((2, 0), dtype=int)]
    for level in np.unique(levels):
        height = 2.0 ** int(level)
        keys = ((y - bottom) // height).astype(np.int64) * len(x) + np.arange(len(x))
        order = np.argsort(keys)
        keys = keys[order]
        boxes = some[levels == level]
        lowest = ((low[boxes, 1] - bottom) // height).astype(np.int64)
        for strip in (lowest, lowest + 1):
            first = np.searchsorted(keys, strip * len(x) + left[boxes])
            counts = np.searchsorted(keys, strip * len(x) + right[boxes]) - first
            box = np.repeat(boxes, counts)
            point = order[np.repeat(first + counts - counts.cumsum(), counts) + np.arange(len(box))]
            holds = (y[point] >= low[box, 1]) & (y[point] <= high[box, 1])
            pairs.append(np.stack([near[point[holds]], box[holds]]))
    points, boxes = np.concatenate(pairs, axis=1)
    return points, boxes
