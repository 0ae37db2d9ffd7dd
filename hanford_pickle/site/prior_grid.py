"""A regular lattice on a box around a mesh, as fine as a field of ln T ever needs to be."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.site.mesh import Mesh

MARGIN = 0.17  # Of the extent. The box's walls mirror a cosine series, so they keep their distance.
NODES_PER_CELL = 1.07  # Along a typical cell's side.
FEWEST_NODES, MOST_NODES = 48**2, 240**2
CORNERS = np.array(list(product((0, 1), repeat=2)))


@dataclass(frozen=True, eq=False)
class PriorGrid:
    """Nodes at ``origin + spacing × (i, j)``, of which ``shape`` cover the box."""

    origin: Floats
    spacing: float
    shape: tuple[int, ...]

    def place(self, points: Floats) -> tuple[Ints, Floats]:
        """The node at the lower left of each point, and how far beyond it that is, in spacings."""
        place = (points - self.origin) / self.spacing
        node = np.floor(place).astype(np.int32)
        return node, place - node


def create_prior_grid(mesh: Mesh) -> PriorGrid:
    from scipy.fft import next_fast_len  # Slow to import, and only some runs need it.

    low, high = mesh.bounds
    sides = high - low + 2 * MARGIN * mesh.extent
    finest, coarsest = np.sqrt(sides.prod() / np.array([MOST_NODES, FEWEST_NODES]))
    typical = np.sqrt(np.median(mesh.areas)) / NODES_PER_CELL
    spacing = float(np.clip(typical, finest, coarsest))
    shape = tuple(next_fast_len(int(count) + 1, real=True) for count in sides / spacing)
    return PriorGrid((low + high - spacing * (np.array(shape) - 1)) / 2, spacing, shape)


def bilinear_weights(beyond: Floats) -> Floats:
    """A column for each of `CORNERS`."""
    along_x, along_y = ((1 - part, part) for part in beyond.T)
    return np.column_stack([along_x[i] * along_y[j] for i, j in CORNERS])
