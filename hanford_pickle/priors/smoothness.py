"""MAP's prior: ln T differs little between neighbouring cells."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.priors.support import Support
from hanford_pickle.runtime.parallel import shares, summed

# DᵀD leaves the level free. This makes it invertible and gives the level 100 times the variance
# of a difference, which is as good as free.
LEVEL_PRECISION = 1e-2
STRIPS = 5  # In which the lower half of a symmetric product is formed, for 0.6 of the work.


class SmoothnessPrior:
    """A `FieldPrior` with one component, whose precision is ``DᵀD``."""

    def __init__(self, aquifer: Support) -> None:
        self._teams = aquifer.teams
        self.size = aquifer.grid.size
        solver, cells = aquifer.solver, aquifer.site.mesh.total
        links = solver.scheme.interior_links
        links = replace(links, resistances=np.full(links.ends.shape, 0.5))
        zeros = np.zeros(links.cells)
        network = Network(links, np.zeros(len(links)), zeros + LEVEL_PRECISION / cells, zeros)
        entries = solver.entries(network, zeros)
        pattern = solver.pattern
        self._precision = pattern.matrix(entries)
        self._factor = Factor(self._teams.team, pattern, "prior_")
        self._factor.update(entries)
        self._layout = shares(self.size, aquifer.comm.size)

    def prepare(self, observations: int) -> None:
        mine = self._layout[self._teams.comm.rank]
        self._gradients = np.zeros((mine.stop - mine.start, observations))
        self._smoothed = np.zeros_like(self._gradients, order="F")  # As the solver gives it.

    def field(self, coefficients: Floats) -> Floats:
        return coefficients

    def pull_back(self, cell_values: Floats) -> Floats:
        return cell_values

    def covariance(self, variances: Floats, values: Floats) -> Floats:
        return variances[0] * self._factor.solve(values)

    def precision(self, variances: Floats, coefficients: Floats) -> Floats:
        return self._precision @ coefficients / variances[0]

    def load(self, batch: Ints, gradients: Floats) -> None:
        self._teams.post(gradients, self._layout, self._gradients, batch)
        self._teams.post(self._factor.solve(gradients), self._layout, self._smoothed, batch)

    def components(self) -> Floats:
        count = self._gradients.shape[1]
        product = np.zeros((count, count))
        for run in shares(count, STRIPS):
            rows = slice(run.start, None)
            product[rows, run] = self._gradients[:, rows].T @ self._smoothed[:, run]
        lower = np.tril(summed(self._teams.comm, product))
        return (lower + np.tril(lower, -1).T)[None]
