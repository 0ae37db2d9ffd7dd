"""A prior for a field that the data show only in broad features, such as ln S.

It is a sum of Gaussian bumps with independent heights, as wide as the wells are apart among them,
and ever wider beyond. A hundred of them cost next to nothing beside the spectrum of ln T.
"""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.parallel import joined_rows, own_share, summed
from hanford_pickle.site.data_places import distances_to_wells

MOST_BUMPS = 250  # Where more would be needed, all bumps are widened instead.
WIDENING = 0.8  # Beyond the wells, bumps lie this share of their distance from a well apart.
FAINTEST = 1e-8  # Smaller shares are set to 0, since products that underflow are far slower.


class BumpPrior:
    """A `FieldPrior` with one component.

    Attributes:
        shapes: A column for each bump, scaled so that every node has a variance of 1.
        loaded: The gradient of each observation (column) in the bumps.
    """

    def __init__(self, teams: Teams, shapes: Floats) -> None:
        self.teams, self.shapes, self.size = teams, shapes, int(shapes.shape[1])
        self._single, self._own = shapes.astype(np.float32), own_share(teams.comm, len(shapes))

    def field(self, coefficients: Floats) -> Floats:
        if coefficients.ndim == 2:
            return self.shapes @ coefficients
        own = self.shapes[self._own] @ coefficients  # All ranks have the same vector.
        return joined_rows(self.teams.comm, own, len(self.shapes))

    def pull_back(self, cell_values: Floats) -> Floats:
        if cell_values.ndim == 1:
            return summed(self.teams.comm, cell_values[self._own] @ self.shapes[self._own])
        return (self._single if cell_values.dtype == np.float32 else self.shapes).T @ cell_values

    def covariance(self, variances: Floats, values: Floats) -> Floats:
        return variances[0] * values

    def precision(self, variances: Floats, coefficients: Floats) -> Floats:
        return coefficients / variances[0]

    def coefficient_variances(self, variances: Floats) -> Floats:
        return np.full(self.size, variances[0])

    def cell_variances(self, variances: Floats) -> Floats:
        return np.full(len(self.shapes), variances[0])

    def prepare(self, observations: int) -> None:
        self.loaded = np.zeros((self.size, observations))

    def load(self, batch: Ints, gradients: Floats) -> None:
        everything = [slice(None)] * self.teams.comm.size
        self.teams.post(self.pull_back(gradients), everything, self.loaded, batch)

    def response(self, coefficients: Floats) -> Floats:
        return self.loaded.T @ coefficients

    def adjoint(self, weights: Floats) -> Floats:
        return self.loaded[:, : len(weights)] @ weights

    def components(self) -> Floats:
        return (self.loaded.T @ self.loaded)[None]


def create_bump_prior(teams: Teams, points: Floats, wells: Floats, spacing: float) -> BumpPrior:
    """Each further bump goes to the node that is farthest, in its own spacings, from the others."""
    spacings = np.maximum(spacing, WIDENING * distances_to_wells(points, wells))
    distances, chosen = np.full(len(points), np.inf), [int(spacings.argmin())]
    while True:
        distances = np.minimum(distances, np.hypot(*(points - points[chosen[-1]]).T) / spacings)
        if distances.max() < 1 or len(chosen) == MOST_BUMPS:
            break
        chosen.append(int(distances.argmax()))
    chosen, widening = teams.comm.bcast((chosen, max(float(distances.max()), 1.0)))
    widths = widening * spacings[chosen]
    x, y = (points[:, axis, None] - points[chosen, axis] for axis in (0, 1))
    # A wide bump is kept small among narrow ones, which would otherwise drown in it.
    shapes = np.exp(-(x**2 + y**2) / widths**2) * np.minimum(spacings[:, None] / widths, 1.0)
    shapes[shapes < FAINTEST * shapes.max(axis=1, keepdims=True)] = 0.0
    return BumpPrior(teams, shapes / np.linalg.norm(shapes, axis=1, keepdims=True))
