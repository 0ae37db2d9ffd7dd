"""Fields on any mesh as cosine series, on a box around it and on finer grids at the wells."""

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import from_rows
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.prior_grid import CORNERS, REFINEMENT, PriorGrid, bilinear_weights


class CosineBasis:
    """Cosines on a prior grid, interpolated bilinearly to some points.

    A stationary covariance is diagonal in this basis, and a fast transform applies it.

    Attributes:
        wavevectors: One for each mode, by ascending length. The first mode is the constant.
    """

    def __init__(self, prior_grid: PriorGrid, points: Floats) -> None:
        self._shape = prior_grid.shape
        along = [np.pi * np.arange(count) / count for count in self._shape]
        radians = np.hypot(along[0][:, None], along[1]).ravel()
        # Every direction has the same limit, which is just short of two nodes a wave.
        self._modes = np.argsort(radians, kind="stable")[: np.count_nonzero(radians < 3.1)]
        self._orders = rows, columns = np.unravel_index(self._modes, self._shape)
        self.wavevectors = np.column_stack([along[0][rows], along[1][columns]]) / prior_grid.spacing

        # The points lie in a box of nodes, beyond which no value is needed.
        node, self._beyond = prior_grid.place(points)
        first = node.min(axis=0) if len(node) else np.zeros(2, int)
        self._node = node - first
        self._sides = tuple(self._node.max(axis=0, initial=0) + 2)
        self._box = [*map(slice, first, first + self._sides)]
        self._interpolation = _bilinear(self._node, self._beyond, self._sides)
        self._cosines = [
            fft.idct(np.eye(count), norm="ortho", axis=0)[run]
            for count, run in zip(self._shape, self._box, strict=True)
        ]

    def field(self, coefficients: Floats) -> Floats:
        """The value at each point. Like `pull_back`, it takes a vector or columns."""
        half = fft.idct(self._spread(coefficients), norm="ortho", axis=0, overwrite_x=True)
        values = fft.idct(half[self._box[0]], norm="ortho", axis=1, overwrite_x=True)
        return self._interpolation @ _flattened(values[:, self._box[1]])

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        """The transpose of `field` for the first ``modes``, in the precision of the values.

        Unlike a fast transform, products with the cosines cost less for fewer modes.
        """
        spreading = self._interpolation.astype(cell_values.dtype, copy=False).T
        values = (spreading @ cell_values).reshape(self._sides + cell_values.shape[1:])
        rows, columns = (orders[:modes] for orders in self._orders)
        along_x, along_y = (
            table[:, : orders.max(initial=0) + 1].T.astype(values.dtype, copy=False)
            for table, orders in zip(self._cosines, (rows, columns), strict=True)
        )
        half = np.tensordot(along_x, values, axes=1)
        spectrum = half @ along_y.T if values.ndim == 2 else along_y @ half
        return _flattened(spectrum).take(rows * len(along_y) + columns, axis=0)

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """The variance at the points numbered ``cells``, for independent coefficients."""
        spectrum, variance = self._spread(mode_variances), np.empty(len(cells))
        for run in blocks(len(cells), 1024):
            along_x, along_y = (
                (table[node] * (1 - beyond[:, None]) + table[node + 1] * beyond[:, None]) ** 2
                for table, node, beyond in zip(
                    self._cosines, self._node[cells[run]].T, self._beyond[cells[run]].T, strict=True
                )
            )
            variance[run] = np.einsum("ij,ij->i", along_x @ spectrum, along_y)
        return variance

    def _spread(self, coefficients: Floats) -> Floats:
        spectrum = np.zeros(self._shape + coefficients.shape[1:])
        _flattened(spectrum)[self._modes] = coefficients
        return spectrum


def _flattened(on_grid: Floats) -> Floats:
    return on_grid.reshape(on_grid.shape[0] * on_grid.shape[1], *on_grid.shape[2:])


def interpolation(prior_grid: PriorGrid, points: Floats) -> csr_array:
    """A row of bilinear weights for each point, on the nodes in C order."""
    return _bilinear(*prior_grid.place(points), prior_grid.shape)


def _bilinear(node: Ints, beyond: Floats, shape: tuple[int, ...]) -> csr_array:
    nodes = (node[:, None] + CORNERS) @ [shape[1], 1]
    return from_rows(bilinear_weights(beyond), nodes, int(np.prod(shape)))


class NestedBasis:
    """The cosines of nested grids, by ascending wavenumber.

    Each grid adds the detail that those around it lack, and its cosines fade out at its rim.

    Attributes:
        gains: Each mode's variance over the spectral density of the field.
        depths: The depth of each mode's grid.
        spreads: What a unit of each mode's variance adds, on average over the grids of its depth.
        shares: For each depth, the part of its variance that the grids carry at each point.
    """

    def __init__(self, grids: list[PriorGrid], points: Floats) -> None:
        self.shares = np.zeros((grids[-1].depth + 1, len(points)))
        self._parts: list[tuple[CosineBasis, Ints, Floats]] = []
        columns = []
        for grid in grids:
            share = grid.share(points)
            inside = np.flatnonzero(share)
            cosines = CosineBasis(grid, points[inside])
            self._parts.append((cosines, inside, np.sqrt(share[inside])))
            self.shares[grid.depth] += share
            waves = cosines.wavevectors
            nodes = sum(np.prod(other.shape) for other in grids if other.depth == grid.depth)
            spreads = passed(waves, grid.spacing) / nodes
            columns.append(
                [np.hypot(*waves.T), gains(grid, waves), np.full(len(waves), grid.depth), spreads]
            )
        table = np.hstack(columns)
        self._size, self._starts = table.shape[1], np.cumsum([len(one[0]) for one in columns])[:-1]
        kept = np.flatnonzero(table[1])
        self._modes = kept[np.argsort(table[0, kept], kind="stable")]
        self.wavenumbers, self.gains, self.depths, self.spreads = table[:, self._modes]

    def field(self, coefficients: Floats) -> Floats:
        outer, *finer = self._by_grid(coefficients)
        values = self._parts[0][0].field(outer)
        for (cosines, inside, fading), part in zip(self._parts[1:], finer, strict=True):
            values[inside] += (cosines.field(part).T * fading).T
        return values

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        if len(self._parts) == 1:
            return self._parts[0][0].pull_back(cell_values, modes)
        wanted = self._modes[:modes]
        whole = np.empty((self._size, *cell_values.shape[1:]), cell_values.dtype)
        for (cosines, inside, fading), start, part in zip(
            self._parts, [0, *self._starts], np.split(whole, self._starts), strict=True
        ):
            if count := wanted[wanted < start + len(part)].max(initial=start - 1) + 1 - start:
                faded = (cell_values[inside].T * fading.astype(whole.dtype)).T
                part[:count] = cosines.pull_back(faded, count)
        return whole[wanted]

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        total = np.zeros(self.shares.shape[1])
        for (cosines, inside, fading), part in zip(
            self._parts, self._by_grid(mode_variances), strict=True
        ):
            rows = np.flatnonzero(np.isin(inside, cells))
            total[inside[rows]] += fading[rows] ** 2 * cosines.variance(part, rows)
        return total[cells]

    def _by_grid(self, coefficients: Floats) -> list[Floats]:
        if len(self._parts) == 1:
            return [coefficients]
        whole = np.zeros((self._size, *coefficients.shape[1:]))
        whole[self._modes] = coefficients
        return np.split(whole, self._starts)


def gains(grid: PriorGrid, wavevectors: Floats) -> Floats:
    """The variance that a grid gives each wave, over the spectral density of the field."""
    carried = passed(wavevectors, REFINEMENT * grid.spacing) if grid.depth else 0.0
    return (np.ones(len(wavevectors)) - carried) / grid.spacing**2


def passed(wavevectors: Floats, spacing: float) -> Floats:
    """The part of a wave's variance that survives bilinear interpolation from a grid."""
    turns = wavevectors * spacing / (2 * np.pi)
    return np.prod(np.sinc(turns) ** 4, axis=1) * (np.hypot(*turns.T) < 0.5)
