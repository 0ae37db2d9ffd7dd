"""Fields on any mesh as cosine series on a box around it."""

from itertools import product

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.parallel import blocks
from hanford_pickle.site.mesh import Mesh

MARGIN = 0.17  # Of the extent. The box's walls mirror the field, so they are kept at a distance.
NODES_PER_CELL = 1.07  # Along a typical cell's side.
FEWEST_NODES, MOST_NODES = 48**2, 240**2


class CosineBasis:
    """Cosines on a regular lattice, interpolated bilinearly to the centroids.

    A stationary covariance is diagonal in this basis, and a fast transform applies it.

    Attributes:
        spacing: The distance between the nodes.
        wavenumbers: The wavenumber of each mode, ascending from the constant's 0.
    """

    def __init__(self, mesh: Mesh) -> None:
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        sides = high - low + 2 * MARGIN * mesh.extent
        finest, coarsest = np.sqrt(sides.prod() / np.array([MOST_NODES, FEWEST_NODES]))
        typical = np.sqrt(np.median(mesh.areas)) / NODES_PER_CELL
        self.spacing = float(np.clip(typical, finest, coarsest))
        self._shape = tuple(fft.next_fast_len(int(n) + 1, real=True) for n in sides / self.spacing)

        along = [np.pi * np.arange(count) / count for count in self._shape]
        radians = np.hypot(along[0][:, None], along[1]).ravel()
        self._modes = np.argsort(radians, kind="stable")[: np.count_nonzero(radians < 3.1)]
        self.wavenumbers = radians[self._modes] / self.spacing

        place = (mesh.centroids - (low + high) / 2) / self.spacing + (np.array(self._shape) - 1) / 2
        self._node = np.floor(place).astype(np.int32)
        self._beyond = place - self._node
        nodes, weights = [], []
        for corner in product((0, 1), repeat=2):
            nodes.append(np.ravel_multi_index(tuple((self._node + corner).T), self._shape))
            weights.append(np.where(corner, self._beyond, 1 - self._beyond).prod(axis=1))
        self._interpolation = csr_array(
            (np.ravel(weights, "F"), np.ravel(nodes, "F"), np.arange(0, 4 * len(mesh) + 1, 4)),
            shape=(len(mesh), len(radians)),
        )

    def __len__(self) -> int:
        return len(self._modes)

    def field(self, coefficients: Floats) -> Floats:
        """The value in each cell. Like `pull_back`, it takes a vector or columns."""
        lattice = fft.idctn(self._spread(coefficients), norm="ortho", axes=(0, 1), overwrite_x=True)
        return self._interpolation @ self._flatten(lattice)

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `field`."""
        lattice = (self._interpolation.T @ cell_values).reshape(self._shape + cell_values.shape[1:])
        spectrum = fft.dctn(lattice, norm="ortho", axes=(0, 1), overwrite_x=True)
        return self._flatten(spectrum)[self._modes]

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """The variance in each of ``cells``, for independent coefficients."""
        spectrum, variance = self._spread(mode_variances), np.empty(len(cells))
        cosines = [fft.idct(np.eye(count), norm="ortho", axis=0) for count in self._shape]
        for run in blocks(len(cells), 1024):
            along_x, along_y = (
                (table[node] * (1 - beyond[:, None]) + table[node + 1] * beyond[:, None]) ** 2
                for table, node, beyond in zip(
                    cosines, self._node[cells[run]].T, self._beyond[cells[run]].T, strict=True
                )
            )
            variance[run] = np.einsum("ij,ij->i", along_x @ spectrum, along_y)
        return variance

    def _spread(self, coefficients: Floats) -> Floats:
        spectrum = np.zeros((self._interpolation.shape[1], *coefficients.shape[1:]))
        spectrum[self._modes] = coefficients
        return spectrum.reshape(self._shape + coefficients.shape[1:])

    def _flatten(self, lattice: Floats) -> Floats:
        return lattice.reshape(self._interpolation.shape[1], *lattice.shape[2:])
