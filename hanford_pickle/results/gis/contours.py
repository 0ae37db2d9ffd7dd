"""Lines of equal head, from one head a cell. They are exact where the head is a plane."""

from collections.abc import Iterable, Iterator

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.polygons import dot

MOST_LEVELS = 25
_BENT = 0.01  # Of the range of the heads round a point: how far their planes may disagree.
FLAT = 1e-9  # Heads that differ by less than this share of themselves are equal.


def contour_segments(
    mesh: Mesh, head: Floats, levels: Iterable[float] | None = None
) -> Iterator[tuple[float, Floats]]:
    """Each level, by default the round ones, with its segments in shape (segments, 2, 2)."""
    # The surface is a fan of triangles round each centre, so it has every cell's own head.
    xy = np.vstack([mesh.points, mesh.centres])
    values = np.append(_at_points(mesh, head), head)
    corners = mesh.corners
    fans = np.column_stack([corners.indices, corners.following, len(mesh.points) + corners.owners])
    lowest, highest = values[fans].min(axis=1), values[fans].max(axis=1)
    for level in round_levels(head) if levels is None else levels:
        triangles = fans[(lowest < level) & (highest >= level)]
        # With their ends in order, two triangles find the very same point on their common side.
        edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2)
        is_below = values[edges] < level
        start, end = edges[is_below[..., 0] != is_below[..., 1]].T
        share = ((level - values[start]) / (values[end] - values[start]))[:, None]
        segments = ((1 - share) * xy[start] + share * xy[end]).reshape(-1, 2, 2)
        yield level, segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]


def round_levels(head: Floats) -> list[float]:
    low, high = np.nanmin(head), np.nanmax(head)
    if not high - low > FLAT * max(abs(low), abs(high)):
        return []
    least = (high - low) / MOST_LEVELS
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    step = steps[steps >= least][0]
    multiples = np.arange(np.ceil(low / step), np.floor(high / step) + 1)
    return [float(f"{level:.14g}") for level in multiples * step]


def _at_points(mesh: Mesh, head: Floats) -> Floats:
    """The mean of what the cells at a point say, each along its own slope."""
    cells, points = mesh.corners.owners, mesh.corners.indices
    offsets = mesh.points[points] - mesh.centres[cells]
    said = head[cells] + dot(_slopes(mesh, head)[cells], offsets)
    count = len(mesh.points)
    means = _sums(points, said, count) / np.maximum(np.bincount(points, minlength=count), 1)
    # Beside a barrier or a pump the slopes overshoot, and would draw peaks that are not there.
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lowest, points, head[cells])
    np.maximum.at(highest, points, head[cells])
    is_bent = _sums(points, np.abs(said - means[points]), count) > _BENT * (highest - lowest)
    is_bent[mesh.edges[mesh.boundary_edges]] = False  # There the head does go on beyond the cells.
    return np.where(is_bent, np.clip(means, lowest, highest), means)


def _slopes(mesh: Mesh, head: Floats) -> Floats:
    """The gradient in each cell that best fits its neighbours' heads."""
    pairs = mesh.edge_cells[mesh.edge_cells[:, 1] != NONE]
    cells, others = np.vstack([pairs, pairs[:, ::-1]]).T
    offsets = mesh.centres[others] - mesh.centres[cells]
    distances = np.hypot(*offsets.T)
    x, y = offsets.T / distances
    rise = (head[others] - head[cells]) / distances
    xx, xy, yy, xh, yh = (
        _sums(cells, a * b, len(mesh)) for a, b in [(x, x), (x, y), (y, y), (x, rise), (y, rise)]
    )
    # Where its neighbours lie in one line, a cell takes the slope across that line from them.
    pull = np.where(xx * yy - xy**2 < 0.01, 1e-4, 0)
    xx, yy = xx + pull, yy + pull
    neighbours = np.maximum(np.bincount(cells, minlength=len(mesh)), 1)
    slopes = np.zeros((2, len(mesh)))
    for _ in range(3):
        near_x, near_y = (_sums(cells, part[others], len(mesh)) / neighbours for part in slopes)
        a, b = xh + pull * near_x, yh + pull * near_y
        slopes = np.array([yy * a - xy * b, xx * b - xy * a]) / (xx * yy - xy**2)
    return slopes.T


def _sums(groups: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, minlength=count).astype(float)
