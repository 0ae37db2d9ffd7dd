"""A prior of independent modes, whose variance is free in each band of them.

The observations' covariance is worked out once for each band. Any spectrum is then only a
weighted sum of small matrices, which makes it cheap to learn.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.teams import Layout
from hanford_pickle.priors.expansion import gram
from hanford_pickle.priors.low_rank import Pivots
from hanford_pickle.priors.support import Support
from hanford_pickle.runtime.parallel import blocks, own_share, shares, summed

# The later modes and the nugget add so little to a head's variance that single precision will do.
MOST_IN_DOUBLE = 2000
LONG_SHARE = 0.9  # The long waves hold this share of the variance, and the rest a third of the sd.
# Modes that add less than this share to the variance of any observation's error count as unseen.
# Leaving them out changes its weight by as little.
UNSEEN = 0.01
ROWS_AT_ONCE = 256  # A copy of so many rows of modes in double precision stays in the cache.


class Basis(Protocol):
    """Modes of ln T. All ranks pass the same vector, or each team its own columns."""

    def field(self, coefficients: Floats) -> Floats: ...

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        """The transpose of `field`. It may leave out all but the first ``modes``."""

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """The variance in this rank's own ``cells``, for independent coefficients."""


class BandedPrior:
    """A `FieldPrior` whose components are the bands, any white noises, and last a nugget.

    Its coefficients are those of the modes, and then one for each node: its white noise, and the
    mean nugget of the cells that it stands for.

    Args:
        band: The band of each mode, ascending from 0.
        slope: Each mode's variance over that of its band.
        white: For each white noise, the part of its variance that each node has. They stand in
            for what the modes lack in some places.
    """

    def __init__(
        self, support: Support, basis: Basis, band: Ints, slope: Floats, white: Floats | None = None
    ) -> None:
        self._support, self._grid, self._teams = support, support.grid, support.teams
        self._basis, self._band, self._slope = basis, band, slope
        self.size = len(band) + support.grid.size
        # What each white noise and the nugget give a single cell, and a node's coefficient.
        self._of_cell = np.vstack([*([] if white is None else white), np.ones(support.grid.size)])
        self._of_node = np.vstack([self._of_cell[:-1], 1 / support.nodes.cell_counts])
        # White noise far from the wells moves all heads alike, and by far more than their error.
        self._needs_double = len(self._of_cell) > 1
        self._seen = len(band)  # The modes that can show in an observation.
        self._renewed = self._bands = int(band[-1]) + 1  # The bands that `load` renews.
        self._parts: list[tuple[list[slice], Floats]] = []
        self._products: Floats | None = None
        self._outdated: set[int] = set()  # The parts that were loaded since their products.
        self._pivots = Pivots(self._grid.comm), Pivots(self._grid.comm)

    def prepare(self, observations: int) -> None:
        ranks, self._parts = self._grid.comm.size, []
        self._renewed, self._products = self._bands, None
        ends = np.minimum(np.cumsum([0, *np.bincount(self._band)]), self._seen).tolist()
        for start, stop in [*pairwise(ends), (len(self._band), self.size)]:
            layout = [
                slice(start + run.start, start + run.stop) for run in shares(stop - start, ranks)
            ]
            mine = layout[self._grid.comm.rank]
            precision = float if stop <= min(MOST_IN_DOUBLE, len(self._band)) else np.float32
            shape = (mine.stop - mine.start, observations)
            self._parts.append((layout, np.zeros(shape, precision)))

    def field(self, coefficients: Floats) -> Floats:
        modes = len(self._band)
        return self._basis.field(coefficients[:modes]) + coefficients[modes:]

    def pull_back(self, cell_values: Floats) -> Floats:
        return np.concatenate([self._basis.pull_back(cell_values), cell_values])

    def covariance(self, variances: Floats, values: Floats) -> Floats:
        return (values.T * self.coefficient_variances(variances)).T

    def precision(self, variances: Floats, coefficients: Floats) -> Floats:
        return coefficients / self.coefficient_variances(variances)

    def coefficient_variances(self, variances: Floats) -> Floats:
        by_node = variances[self.by_node] @ self._of_node
        return np.append(variances[self._band] * self._slope, by_node)

    def cell_variances(self, variances: Floats) -> Floats:
        """The variance of a single cell at each node, with its whole nugget."""
        grid, by_mode = self._grid, variances[self._band] * self._slope
        of_modes = grid.gather(self._basis.variance(by_mode, grid.cells[: grid.owned]))
        return of_modes + variances[self.by_node] @ self._of_cell

    def renew_what_shows(self, variances: Floats, noise: Floats) -> None:
        """Have `load` leave the last bands as they are, if they hardly show above this noise.

        The first of those is still renewed, and so tells when they begin to show.
        """
        if self._products is not None:  # A low rank does without them.
            self._renewed = min(self._showing(variances, noise) + 1, self._bands)

    def load(self, batch: Ints, gradients: Floats) -> None:
        parts, scales = self._parts[: self._renewed], self._scales
        for precision, alike in groupby(parts, lambda one: one[1].dtype):
            layouts, stores = zip(*alike, strict=True)
            modes = layouts[-1][-1].stop
            by_mode = self._basis.pull_back(gradients.astype(precision, copy=False), modes)[:modes]
            by_mode *= scales[:modes].astype(by_mode.dtype)
            for layout, part in zip(layouts, stores, strict=True):
                self._teams.post(by_mode, layout, part, batch)
        self._outdated |= {*range(len(parts)), -1}
        layout, part = shares(self._grid.size, self._grid.comm.size), self._parts[-1][1]
        by_node = gradients * scales[len(self._band) :].astype(gradients.dtype)
        self._teams.post(by_node, layout, part, batch)

    def response(self, coefficients: Floats) -> Floats:
        """``G coefficients`` from the loaded gradients, for each team's columns."""
        runs, scaled = self._teams.runs(coefficients.shape[1]), coefficients / self._scales
        seen = np.zeros((self._parts[0][1].shape[1], runs[-1].stop))
        for layout, part in self._parts:
            rows = np.empty((len(part), runs[-1].stop), part.dtype)
            seen += part.T @ self._teams.to_rows(scaled, layout, rows)
        return summed(self._grid.comm, seen)[:, runs[self._grid.comm.rank]]

    def adjoint(self, weights: Floats) -> Floats:
        """``Gᵀ weights`` for each team's columns. The last weights may be left out if 0."""
        teams, runs, scales = self._teams, self._teams.runs(weights.shape[1]), self._scales
        whole = np.empty((len(weights), runs[-1].stop))
        teams.to_rows(weights, [slice(None)] * len(runs), whole)
        gradients = np.zeros((self.size, weights.shape[1]))
        for layout, part in self._parts:
            rows = part[:, : len(whole)] @ whole.astype(part.dtype)
            places = [np.r_[run] - layout[0].start for run in layout]
            own = slice(layout[0].start, layout[-1].stop)
            columns = teams.to_columns(rows, places, own.stop - own.start, runs)
            np.divide(columns, scales[own], out=gradients[own])
        return gradients

    def components(self) -> Floats:
        """They take the place of the last ones, in the same array."""
        comm, by_node = self._grid.comm, self._parts[-1][1]
        if self._products is None:
            self._products = np.zeros((self._bands + len(self._of_node), *[by_node.shape[1]] * 2))
            self._outdated = {*range(self._bands), -1}
        products, outdated, self._outdated = self._products, sorted(self._outdated), set()
        for number in outdated:
            part = self._parts[number][1]
            products[number] = summed(comm, gram(part) if self._needs_double else part.T @ part)
        mine = self._of_node[:, own_share(comm, self._grid.size)]
        for number, weights in enumerate(mine[:-1] / mine[-1] if outdated else (), self._bands):
            rows = np.flatnonzero(weights)
            white = by_node[rows] * np.sqrt(weights[rows, None], dtype=np.float32)
            products[number] = summed(comm, gram(white))
        return products

    def _showing(self, variances: Floats, noise: Floats) -> int:
        """How many bands there are before those that together stay `UNSEEN` in this noise."""
        assert self._products is not None
        shown = np.max(np.einsum("kii->ki", self._products) / noise, axis=1, initial=0.0)
        from_each_on = np.cumsum((variances * shown)[self._bands - 1 :: -1])
        return int(self._grid.comm.bcast(np.count_nonzero(from_each_on > UNSEEN)))

    def roots(self, variances: Floats, noise: Floats) -> list[tuple[Floats, Floats]]:
        """`Pivots.roots` for a unit variance of each band of a `merged` prior.

        The nugget goes with the short waves, since its variance keeps in step with theirs.
        """
        parts = list(zip(variances, (part for _, part in self._parts), strict=True))
        return [
            pivots.roots([(v / own[0][0], part) for v, part in own], noise / own[0][0])
            for pivots, own in zip(self._pivots, (parts[:1], parts[1:]), strict=True)
        ]

    @property
    def _scales(self) -> Floats:
        """What `load` multiplies the gradient in each coefficient by, as a column."""
        return np.sqrt(np.append(self._slope, self._of_node[-1]))[:, None]

    @property
    def by_node(self) -> slice:
        """The components in which the nodes are independent: the white noises and the nugget."""
        return slice(-len(self._of_node), None)

    def node_gradients(self) -> Floats:
        """The loaded gradients at this rank's `share` of the nodes."""
        mine = own_share(self._grid.comm, self._grid.size)
        return self._parts[-1][1] / np.sqrt(self._of_node[-1, mine, None], dtype=np.float32)

    def merged(self, variances: Floats, noise: Floats | None = None) -> "BandedPrior":
        """This prior in two bands, the long waves and the short, whose variances are now 1.

        Its white noise joins the nugget.

        Args:
            noise: The variance of each loaded observation's error. The gradients in the last bands
                are not kept, if these hardly show above it.
        """
        by_mode = variances[self._band] * self._slope
        first_short = min(
            int(np.searchsorted(np.cumsum(by_mode), LONG_SHARE * by_mode.sum())) + 1,
            MOST_IN_DOUBLE,
            len(by_mode) - 1,
        )
        band = (np.arange(len(by_mode)) >= first_short).astype(int)
        merged = BandedPrior(self._support, self._basis, band, by_mode)
        levels = variances[None, self.by_node] / variances[-1]
        merged._of_cell, merged._of_node = levels @ self._of_cell, levels @ self._of_node
        merged._needs_double = self._needs_double
        if noise is not None:
            seen = int(np.searchsorted(self._band, self._showing(variances, noise)))
            merged._seen = self._grid.comm.bcast(max(seen, first_short))
        return merged


class SheetsBasis:
    """A `Basis` of independent fields, each on some of the nodes, such as those of one layer.

    Args:
        sheets: The basis of each, and its nodes. All have the same modes.
        places: A row for each sheet, with the ascending places of its modes among all.
    """

    def __init__(self, sheets: list[tuple[Basis, Ints]], places: Ints, nodes: int) -> None:
        self._parts = [(*sheet, own) for sheet, own in zip(sheets, places, strict=True)]
        self._nodes, self._modes = nodes, places.size

    def field(self, coefficients: Floats) -> Floats:
        values = np.zeros((self._nodes, *coefficients.shape[1:]))
        for basis, nodes, modes in self._parts:
            values[nodes] = basis.field(coefficients[modes])
        return values

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        by_mode = np.empty((modes or self._modes, *cell_values.shape[1:]), cell_values.dtype)
        for basis, nodes, places in self._parts:
            wanted = places[places < len(by_mode)]
            by_mode[wanted] = basis.pull_back(cell_values[nodes], len(wanted))[: len(wanted)]
        return by_mode

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        total = np.zeros(self._nodes)
        for basis, nodes, modes in self._parts:
            rows = np.flatnonzero(np.isin(nodes, cells))
            total[nodes[rows]] = basis.variance(mode_variances[modes], rows)
        return total[cells]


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

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        grid = self._grid
        if cell_values.ndim == 1:
            mine = cell_values[grid.cells[: grid.owned]]
        else:
            mine = self._all_columns(cell_values, grid.owned_layout)
        whole = np.zeros((self._terms, *mine.shape[1:]))
        for rows, block in self._in_double():
            whole += block.T @ mine[rows]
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
        """Runs of the modes' rows in double precision, which steps that fit precise heads need."""
        for rows in blocks(self._grid.owned, ROWS_AT_ONCE):
            yield rows, np.concatenate([block[rows] for block in self._modes], 1, dtype=float)

    def _all_columns(self, columns: Floats, layout: Layout) -> Floats:
        """This rank's rows of every team's columns."""
        count = self._teams.runs(columns.shape[1])[-1].stop
        rows = len(columns[layout[self._grid.comm.rank], :0])
        return self._teams.to_rows(columns, layout, np.empty((rows, count)))
