"""Exact integrals of a raster over the cells of a mesh, or over any polygons.

By Green's theorem the integral over a cell is that of F dv round its edges, where F is the running
sum along a row of pixels. F is linear within a pixel, so the edges are cut where they leave one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.connectivity import runs
from hanford_pickle.mesh.mesh import NONE, Mesh


@dataclass(frozen=True, eq=False)
class Regions:
    """Polygons, by the two points of each edge and the regions to its left and right, or NONE."""

    edges: Ints
    sides: Ints
    count: int

    @classmethod
    def of_cells(cls, mesh: Mesh) -> Self:
        return cls(mesh.edges, mesh.edge_cells, len(mesh))

    def areas(self, points: Floats) -> Floats:
        """Negative if the points are a mirror image."""
        (u, v), (next_u, next_v) = (points - points[0])[self.edges.T].transpose(0, 2, 1)
        return self.total(slice(None), (u + next_u) / 2 * (next_v - v))

    def total(self, edges: Ints | slice, values: Floats) -> Floats:
        """For each region, the sum round it of values that belong to some of the edges."""
        left, right = self.sides[edges].T
        beyond = np.bincount(right[right != NONE], values[right != NONE], self.count)
        return np.bincount(left, values, self.count) - beyond


def integrate(regions: Regions, uv: Floats, bands: Floats) -> Floats:
    """The integral of each band over each region, in pixels, shape (bands, regions).

    Args:
        regions: The polygons.
        uv: The column and row of each of their points, counted from the corner of ``bands``.
        bands: Shape (bands, rows, columns). Beyond them everything is 0.

    Returns:
        Integrals that all have the opposite sign if ``uv`` is a mirror image.
    """
    _, rows, columns = bands.shape
    start, end = uv[regions.edges.T]
    low, high = np.minimum(start[:, 1], end[:, 1]), np.maximum(start[:, 1], end[:, 1])
    edges = np.flatnonzero((high > 0) & (low < rows) & (high > low))
    start, along = start[edges], (end - start)[edges]
    owner, first, last = _pieces(start, along, (columns, rows))
    u, v = (start[owner] + ((first + last) / 2)[:, None] * along[owner]).T
    rise = np.where((v >= 0) & (v < rows), (last - first) * along[owner, 1], 0)
    u = np.clip(u, 0, columns)
    column, row = np.minimum(u.astype(int), columns - 1), np.clip(v, 0, rows - 1).astype(int)
    integrals = []
    for band in bands:
        running = band.cumsum(axis=1)[row, column] - (column + 1 - u) * band[row, column]
        integrals.append(regions.total(edges, np.bincount(owner, running * rise, len(edges))))
    return np.array(integrals)


def between_cuts(owners: Ints, cuts: Floats, count: int) -> tuple[Ints, Floats, Floats]:
    """Cut ``count`` segments at shares of their lengths: each piece's segment, start and end."""
    owners = np.concatenate([owners, np.arange(count), np.arange(count)])
    cuts = np.concatenate([np.clip(cuts, 0, 1), np.zeros(count), np.ones(count)])
    order = np.lexsort((cuts, owners))
    owners, cuts = owners[order], cuts[order]
    pieces = np.flatnonzero(cuts[1:] > cuts[:-1])
    return owners[pieces], cuts[pieces], cuts[pieces + 1]


def _pieces(start: Floats, along: Floats, size: tuple[int, int]) -> tuple[Ints, Floats, Floats]:
    owners, cuts = [], []
    for begins, step, limit in zip(start.T, along.T, size, strict=True):
        low, high = np.sort([begins, begins + step], axis=0)
        first = np.clip(np.floor(low) + 1, 0, limit + 1).astype(np.int64)
        counts = np.maximum(np.clip(np.ceil(high), 0, limit + 1).astype(np.int64) - first, 0)
        owners.append(owner := np.repeat(np.arange(len(start)), counts))
        cuts.append((runs(first, counts) - begins[owner]) / step[owner])
    return between_cuts(np.concatenate(owners), np.concatenate(cuts), len(start))
