"""Lines of equal head, from one head a cell. They are exact where the head is a plane."""

from collections.abc import Iterable, Iterator

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import dot

MOST_LEVELS = 25
_BENT = 0.01  # Of the range of the heads round a point: how far their planes may disagree.
FLAT = 1e-9  # Heads that differ by less than this share of themselves are equal.


def contour_segments(
    mesh: Mesh, head: Floats, levels: Iterable[float] | None = None
) -> Iterator[tuple[float, Floats]]:
    """Each level, by default the round ones, with its segments in shape (segments, 2, 2)."""
    from matplotlib.figure import Figure
    from matplotlib.tri import Triangulation

    rising = np.unique(wanted := round_levels(head) if levels is None else list(levels))
    # The surface is a fan of triangles round a point of each cell, on that cell's own plane.
    corners, hubs, slopes = mesh.corners, mesh.hubs(np.arange(len(mesh))), _slopes(mesh, head)
    values = np.append(_at_points(mesh, head, slopes), head + dot(slopes, hubs - mesh.centres))
    fans = np.column_stack([corners.indices, corners.following, len(mesh.points) + corners.owners])
    # Matplotlib visits every triangle for each level, so it gets only those that a level crosses.
    bands = np.searchsorted(rising, values, side="right")[fans]
    fans = fans[(bands != bands[:, :1]).any(axis=1) & np.isfinite(values)[fans].all(axis=1)]
    lines: dict[float, list[Floats]] = {}
    if len(fans):
        x, y = np.vstack([mesh.points, hubs]).T
        traced = Figure().add_subplot().tricontour(Triangulation(x, y, fans), values, levels=rising)
        lines = dict(zip(rising, traced.allsegs, strict=True))
    for level in wanted:
        pieces = [np.stack([line[:-1], line[1:]], axis=1) for line in lines.get(level, [])]
        segments = np.concatenate([np.empty((0, 2, 2)), *pieces])
        yield level, segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]


def round_levels(head: Floats) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    low, high = float(np.nanmin(head)), float(np.nanmax(head))
    if not high - low > FLAT * max(abs(low), abs(high)):
        return []
    levels = MaxNLocator(MOST_LEVELS, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(f"{level:.14g}") for level in levels if low <= level <= high]


def _at_points(mesh: Mesh, head: Floats, slopes: Floats) -> Floats:
    """The mean of what the cells at a point say, each along its own slope."""
    cells, points = mesh.corners.owners, mesh.corners.indices
    offsets = mesh.points[points] - mesh.centres[cells]
    said = head[cells] + dot(slopes[cells], offsets)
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
