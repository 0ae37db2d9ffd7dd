"""A smooth field that no barrier passes on: white noise that has diffused through the mesh."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.priors.support import Support

DRAWS = 64  # They give the variance at a node to within a fifth.


class DiffusedBasis:
    """A `Basis` with a mode for each node, which solves ``(1 − ½ length² ∇²) field = noise``.

    In the open that is a Matérn field of smoothness 1. Walls would raise its variance, so it is
    scaled to about 1 everywhere.
    """

    def __init__(self, aquifer: Support, length: float) -> None:
        mesh, solver, areas = aquifer.site.mesh, aquifer.solver, aquifer.nodes.areas
        links, held = solver.scheme.interior_links, solver.nodes.held
        resistances = 2 * links.resistances / length**2
        resistances[solver.scheme.crossed_interior_links] = np.inf
        zeros = np.zeros(len(held))
        network = Network(
            replace(links, resistances=resistances),
            np.zeros(len(links)),
            held.take(mesh.areas),
            zeros,
        )
        self._factor = Factor(aquifer.teams.team, solver.pattern, "prior_")
        self._factor.update(solver.entries(network, zeros))
        self._roots, self._sds = np.sqrt(areas), np.ones(len(areas))
        drawn = self.field(np.random.default_rng(0).standard_normal((len(areas), DRAWS)))
        self._sds = np.sqrt(np.mean(drawn**2, axis=1))

    def field(self, coefficients: Floats) -> Floats:
        return (self._factor.solve((coefficients.T * self._roots).T).T / self._sds).T

    def pull_back(self, cell_values: Floats) -> Floats:
        return (self._factor.solve((cell_values.T / self._sds).T).T * self._roots).T

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """For modes that all have about the same variance."""
        return mode_variances[cells]
