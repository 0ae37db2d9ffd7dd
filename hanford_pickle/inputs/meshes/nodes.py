"""Nodes that a file numbers as it likes: in any order, with gaps, and some of them twice."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError


class NumberedNodes:
    """Finds the row of ``points`` that a node's number stands for."""

    def __init__(self, numbers: ArrayLike, points: Floats, path: Path) -> None:
        self._path = path
        self._numbers, self._rows, which = np.unique(
            numbers, return_index=True, return_inverse=True
        )
        moved = ~np.isclose(points, points[self._rows[which]], 1e-12, 0, equal_nan=True)
        if len(twice := which[moved[:, :2].any(axis=1)]):
            cause = f"node {self._numbers[twice[0]]} is given twice, at different places"
            raise InputError(path, cause, "Save each mesh in a file of its own")

    def rows(self, numbers: ArrayLike) -> Ints:
        wanted = np.asarray(numbers)
        found = np.minimum(np.searchsorted(self._numbers, wanted), len(self._numbers) - 1)
        if len(absent := wanted[self._numbers[found] != wanted]):
            cause = f"it uses node {absent[0]}, and does not say where that is"
            raise InputError(self._path, cause, "Save or copy the whole mesh again")
        return self._rows[found]
