"""Modes that no rank holds whole, made to act on whole fields."""

from collections.abc import Iterator

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.teams import Layout
from hanford_pickle.priors.support import Support
from hanford_pickle.runtime.parallel import blocks, summed

ROWS_AT_ONCE = 256  # Their copy in double precision stays in the cache.


class RowSplitBasis:
    """A `Basis` of blocks of modes, of which each rank has the rows of its own cells."""

    def __init__(self, support: Support, *modes: Floats) -> None:
        self._grid, self._teams, self._modes = support.grid, support.teams, modes
        self._starts = np.cumsum([block.shape[1] for block in modes])[:-1]
        self._terms = sum(block.shape[1] for block in modes)

    def field(self, coefficients: Floats) -> Floats:
        grid = self._grid
        if coefficients.ndim == 1:
            return grid.gather(self._times(coefficients))
        rows = self._times(self._all_columns(coefficients, [slice(None)] * grid.comm.size))
        runs = self._teams.runs(coefficients.shape[1])
        return self._teams.to_columns(rows, grid.owned_layout, grid.size, runs)

    def pull_back(self, cell_values: Floats) -> Floats:
        grid = self._grid
        if cell_values.ndim == 1:
            mine = cell_values[grid.cells[: grid.owned]]
        else:
            mine = self._all_columns(cell_values, grid.owned_layout)
        whole = np.zeros((self._terms, *mine.shape[1:]))
        for rows, modes in self._in_double():
            whole += modes.T @ mine[rows]
        whole = summed(grid.comm, whole)
        if whole.ndim == 1:
            return whole
        return whole[:, self._teams.runs(cell_values.shape[1])[grid.comm.rank]]

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        parts = zip(self._modes, np.split(mode_variances, self._starts), strict=True)
        return np.sum(
            [np.einsum("ij,ij,j->i", block, block, part) for block, part in parts], axis=0
        )

    def _times(self, coefficients: Floats) -> Floats:
        product = np.empty((self._grid.owned, *coefficients.shape[1:]))
        for rows, modes in self._in_double():
            product[rows] = modes @ coefficients
        return product

    def _in_double(self) -> Iterator[tuple[slice, Floats]]:
        """Sums in single precision would be too rough for steps that fit precise heads."""
        for rows in blocks(self._grid.owned, ROWS_AT_ONCE):
            yield rows, np.concatenate([block[rows] for block in self._modes], 1, dtype=float)

    def _all_columns(self, columns: Floats, layout: Layout) -> Floats:
        """This rank's rows of every team's columns."""
        count = self._teams.runs(columns.shape[1])[-1].stop
        rows = len(columns[layout[self._grid.comm.rank], :0])
        return self._teams.to_rows(columns, layout, np.empty((rows, count)))
