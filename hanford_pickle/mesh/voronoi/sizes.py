"""The size that cells should have at each place: the square root of their area."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from hanford_pickle.arrays import Floats

SPACING = (4 / 3) ** 0.25  # The centres of regular hexagons of area 1 are so far apart.


class _Sources(NamedTuple):
    xy: Floats
    sizes: Floats
    growth: float
    tree: KDTree


@dataclass(frozen=True, eq=False)
class Sizes:
    """The least of ``largest`` and of ``size + growth × distance`` from some places."""

    largest: float
    sources: tuple[_Sources, ...] = ()

    def finer(self, xy: Floats, sizes: ArrayLike, growth: float) -> Self:
        """These sizes, but no larger than ``sizes`` at ``xy``."""
        sizes = np.broadcast_to(sizes, len(xy))
        if not (matters := sizes < self.largest).any():
            return self
        xy, sizes = xy[matters], sizes[matters]
        # With the size as a third coordinate, the source that counts is among the nearest few.
        tree = KDTree(np.column_stack([xy, (sizes - sizes.min()) / growth]))
        return replace(self, sources=(*self.sources, _Sources(xy, sizes, growth, tree)))

    def at(self, xy: Floats) -> Floats:
        found, places = (
            np.full(len(xy), float(self.largest)),
            np.column_stack([xy, np.zeros(len(xy))]),
        )
        for source in self.sources:
            reach = (self.largest - source.sizes.min()) / source.growth
            count = 4 if np.ptp(source.sizes) else 1
            nearest = source.tree.query(places, np.arange(count) + 1, distance_upper_bound=reach)[1]
            rows, columns = np.nonzero(nearest < len(source.xy))
            nearest = nearest[rows, columns]
            distances = np.hypot(*(xy[rows] - source.xy[nearest]).T)
            np.minimum.at(found, rows, source.sizes[nearest] + source.growth * distances)
        return found

    @cached_property
    def cells_at_sources(self) -> float:
        """A low estimate of the cells round the sources: those within half the way to the next."""
        total = 0.0
        for xy, sizes, growth, _ in self.sources:
            reach = np.minimum(gaps(xy) / 2, (self.largest - sizes) / growth)
            ratios = 1 + growth * reach / sizes
            total += 2 * np.pi / growth**2 * (np.log(ratios) - 1 + 1 / ratios).sum()
        return total


def gaps(xy: Floats) -> Floats:
    """The distance from each place to the nearest other; infinite if there is none."""
    return np.asarray(KDTree(xy).query(xy, [2])[0])[:, 0]


def along_segments(start: Floats, end: Floats, sizes: Sizes) -> tuple[Floats, Floats]:
    """Places about a cell apart along some segments, and the left normal at each.

    A segment that is shorter than a cell gets one, at its middle.
    """
    normals = (end - start)[:, ::-1] * [-1, 1] / np.hypot(*(end - start).T)[:, None]
    # Halve the segments until each piece is short enough to have one size.
    owner, first, last = np.arange(len(start)), np.zeros(len(start)), np.ones(len(start))
    pieces = [np.empty((0, 4))]
    while len(owner):
        middle, along = (first + last) / 2, end[owner] - start[owner]
        spacing = SPACING * sizes.at(start[owner] + middle[:, None] * along)
        cells = (last - first) * np.hypot(*along.T) / spacing
        pieces.append(np.column_stack([owner, first, last, cells])[cells <= 0.5])
        owner, first, middle, last = (v[cells > 0.5] for v in (owner, first, middle, last))
        owner, first, last = np.tile(owner, 2), np.append(first, middle), np.append(middle, last)
    table = np.vstack(pieces)
    owner, first, last, cells = table[np.lexsort(table.T[1::-1])].T
    totals = np.bincount(owner.astype(int), cells, len(start))
    counts = np.maximum(np.round(totals), 1).astype(int)
    segment = np.repeat(np.arange(len(start)), counts)
    steps = (totals / counts)[segment]
    if not len(segment):
        return start, normals
    stations = np.interp(
        steps.cumsum() - steps / 2, np.r_[0, cells.cumsum()], np.r_[0, owner + last]
    )
    shares = (stations - segment)[:, None]
    return start[segment] + shares * (end - start)[segment], normals[segment]
