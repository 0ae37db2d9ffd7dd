"""The corners of cells of any shape, as offsets into one array of point numbers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from hanford_pickle.arrays import CACHED_ROWS, Floats, Ints
from hanford_pickle.runtime.parallel import blocks

NONE = -1  # Pads a row of corners, and stands for the cell beyond a boundary edge.

Block = tuple[Ints, Ints]  # The numbers of some cells, and a row of corners for each.


def runs(starts: Ints, counts: Ints) -> Ints:
    """``counts[i]`` whole numbers from ``starts[i]`` upwards, for each i in turn."""
    return np.repeat(starts + counts - counts.cumsum(), counts) + np.arange(counts.sum())


@dataclass(frozen=True, eq=False)
class Connectivity:
    """Cell ``i`` has the corners ``indices[offsets[i] : offsets[i + 1]]``, in order round it."""

    offsets: Ints
    indices: Ints

    @classmethod
    def from_counts(cls, counts: Ints, indices: Ints) -> Self:
        return cls(np.append(0, np.cumsum(counts)), np.asarray(indices, dtype=np.int64))

    @classmethod
    def from_table(cls, table: Ints) -> Self:
        """The corners, from a row for each cell, padded with ``NONE``."""
        if (used := table != NONE).all():
            return cls.from_counts(np.full(len(table), table.shape[1]), table.flatten())
        return cls.from_counts(used.sum(axis=1), table[used])

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[int]]) -> Self:
        counts = np.fromiter(map(len, rows), np.int64, len(rows))
        return cls.from_counts(counts, np.fromiter(chain.from_iterable(rows), np.int64))

    @classmethod
    def from_blocks(cls, blocks: Iterable[Block]) -> Self:
        """The corners, from padded tables that together have each cell once."""
        cells, tables = zip(*blocks, strict=True)
        if len(tables) == 1:
            return cls.from_table(tables[0])
        counts = np.concatenate([(table != NONE).sum(axis=1) for table in tables])
        joined = cls.from_counts(counts, np.concatenate([t[t != NONE] for t in tables]))
        return joined.take(np.argsort(np.concatenate(cells)))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getstate__(self) -> dict[str, Ints]:
        return {"offsets": self.offsets, "indices": self.indices}

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The cell of each of ``indices``."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def following(self) -> Ints:
        """The corner after each of ``indices``, so that the two are a side of their cell."""
        following = np.roll(self.indices, -1)
        following[self.offsets[1:] - 1] = self.indices[self.offsets[:-1]]
        return following

    def take(self, cells: Ints) -> Self:
        counts = self.counts[cells]
        return self.from_counts(counts, self.indices[runs(self.offsets[cells], counts)])

    def table(self) -> Ints:
        """A row for each cell, at least four wide, padded with ``NONE``."""
        table = np.full((len(self), self.counts.max(initial=4)), NONE)
        table[np.arange(table.shape[1]) < self.counts[:, None]] = self.indices
        return table

    def rings(self) -> Ints:
        """Like `table`, but padded with each cell's first corner."""
        if len(self) and self.counts.min() == self.counts.max() >= 4:
            return self.indices.reshape(len(self), -1)
        table = self.table()
        return np.where(table == NONE, table[:, :1], table)

    @cached_property
    def blocks(self) -> list[Block]:
        """The cells of each number of corners, and their rings. Triangles count as having four."""
        if self.counts.max(initial=4) == 4:
            return [(np.arange(len(self)), self.rings())]
        widths = np.maximum(self.counts, 4)
        members = [np.flatnonzero(widths == width) for width in np.unique(widths)]
        return [(cells, self.take(cells).rings()) for cells in members]

    def measure(self, function: Callable[..., Any], points: Floats, *by_cell: np.ndarray) -> Any:
        """A function of outlines, such as those of `polygons`, for every cell.

        Args:
            function: Takes outlines of shape (cells, corners, 2), and their rows of ``by_cell``.
            points: The places of the corners.
            by_cell: Further arguments, with a row for each cell.
        """
        points = np.ascontiguousarray(points)  # Otherwise `take` copies them all for each run.
        if len(self.blocks) == 1:
            return _in_runs(function, points, self.blocks[0][1], by_cell)
        parts = [
            _in_runs(function, points, rings, [values[cells] for values in by_cell])
            for cells, rings in self.blocks
        ]
        order = np.argsort(np.concatenate([cells for cells, _ in self.blocks]))
        return np.concatenate(parts)[order]


def _in_runs(
    function: Callable[..., Any], points: Floats, rings: Ints, by_cell: Sequence[np.ndarray]
) -> Any:
    # With the cells side by side in memory, a sum over their few corners is many times as fast.
    parts = []
    for run in blocks(max(len(rings), 1), CACHED_ROWS):
        outlines = np.ascontiguousarray(points.take(rings[run].T, axis=0).transpose(2, 0, 1)).T
        parts.append(function(outlines, *(one[run] for one in by_cell)))
    return np.ascontiguousarray(np.concatenate(parts))
