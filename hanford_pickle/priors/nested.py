"""Fields as sums over nested grids, of which each adds the detail that those around it lack."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.priors.cosines import CosineBasis
from hanford_pickle.site.prior_grid import REFINEMENT, PriorGrid


class NestedBasis:
    """The cosines of all grids, by ascending wavenumber. A finer grid's fade out at its rim.

    Attributes:
        gains: Each mode's variance over the spectral density of the field.
        depths: That of each mode's grid.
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

    def pull_back(self, cell_values: Floats) -> Floats:
        outer = self._parts[0][0].pull_back(cell_values)
        finer = [
            cosines.pull_back((cell_values[inside].T * fading).T)
            for cosines, inside, fading in self._parts[1:]
        ]
        return np.concatenate([outer, *finer])[self._modes] if finer else outer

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
