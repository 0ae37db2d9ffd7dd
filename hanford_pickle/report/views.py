"""The parts of the plane that the maps show: the whole site, and a close-up of its wells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.mesh.mesh import Mesh

COLUMNS = 1080
_SMALL_PART = (
    1 / 3
)  # A close-up is worth its place if it is at most this share of the view's width.
_MOST_WELLS = 0.8  # The share of the wells that it must hold, so that a few far ones do not count.
_FEWEST_CELLS = 16  # Across a close-up.


@dataclass(frozen=True)
class View:
    """A rectangle of square pixels."""

    left: float
    bottom: float
    pixel: float
    columns: int
    rows: int

    @classmethod
    def around(cls, mesh: Mesh) -> View:
        low, high = mesh.bounds
        width, height = high - low + 0.06 * mesh.extent
        rows = round(COLUMNS * np.clip(height / width, 0.3, 1.15))
        return cls.centred((low + high) / 2, max(width / COLUMNS, height / rows), rows)

    @classmethod
    def centred(cls, middle: Floats, pixel: float, rows: int) -> View:
        left, bottom = middle - pixel * np.array([COLUMNS, rows]) / 2
        return cls(float(left), float(bottom), float(pixel), COLUMNS, rows)

    @property
    def bounds(self) -> Floats:
        """The lower left and the upper right corner."""
        low = np.array([self.left, self.bottom])
        return np.array([low, low + self.pixel * np.array([self.columns, self.rows])])

    def in_pixels(self, points: Floats) -> Floats:
        """Small coordinates: OpenGL works in single precision, too coarse for map coordinates."""
        return (points - [self.left, self.bottom]) / self.pixel

    def holds(self, points: Floats, margin: Floats | float = 0.0) -> Mask:
        low, high = self.bounds
        return np.asarray(np.maximum(low - points, points - high).max(axis=1) <= margin)


def close_up(mesh: Mesh, whole: View, wells: Floats) -> View | None:
    """A view of the wells, if all or most of them lie in a small part of the whole."""
    if not len(wells := np.unique(wells, axis=0)):
        return None
    middle = np.median(wells, axis=0)
    nearest = wells[np.argsort(np.hypot(*(wells - middle).T), kind="stable")]
    cell_size = np.sqrt(mesh.areas[np.hypot(*(mesh.centroids - nearest[0]).T).argmin()])
    rows = min(max(whole.rows, COLUMNS * 2 // 3), COLUMNS)

    def around(some: Floats) -> View:
        width, height = np.maximum(1.3 * np.ptp(some, axis=0), _FEWEST_CELLS * cell_size)
        middle = (some.min(axis=0) + some.max(axis=0)) / 2
        return View.centred(middle, max(width / COLUMNS, height / rows), rows)

    every, most = around(wells), around(nearest[: int(np.ceil(_MOST_WELLS * len(wells)))])
    if most.pixel <= _SMALL_PART * every.pixel:
        # Take in the wells that are only a little further out.
        every = around(wells[most.holds(wells, margin=0.25 * most.pixel * COLUMNS)])
    return every if every.pixel <= _SMALL_PART * whole.pixel else None
