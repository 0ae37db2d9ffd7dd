"""Priors that follow the links between cells: MAP's, and a field that stops at barriers."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.discretise import BARRIERS
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.priors.support import Support
from hanford_pickle.runtime.parallel import shares, summed

# DᵀD leaves the level free. This makes it invertible and gives the level 100 times the variance
# of a difference, which is as good as free.
LEVEL_PRECISION = 1e-2
STRIPS = 5  # Forming a symmetric product's lower half in so many strips takes 0.6 of the work.
DRAWS = 64  # So many draws give the variance at a node to within a fifth.


class SmoothnessPrior:
    """A `FieldPrior` with one component, whose precision is ``DᵀD``."""

    def __init__(self, support: Support) -> None:
        self._teams = support.teams
        self.size = support.grid.size
        solver, cells = support.solver, support.site.mesh.total
        links = solver.scheme.interior_links
        leakance = np.full(links.nodes, LEVEL_PRECISION / cells)
        closed = (
            np.zeros(len(links)) if links.fixed_resistances is None else links.fixed_resistances
        )
        entries = _entries(solver, links, 1 + closed, leakance)
        pattern = solver.pattern
        self._precision = pattern.matrix(entries)
        self._factor = Factor(self._teams.team, pattern, "prior_")
        self._factor.update(entries)
        self._layout = shares(self.size, support.comm.size)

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


class DiffusedBasis:
    """A `Basis` with a mode for each node, which solves ``(1 − ½ length² ∇²) field = noise``.

    Far from barriers and from the rim that is a Matérn field of smoothness 1. Nothing diffuses
    through them, which would raise the variance beside them, so it is scaled to about 1 everywhere.
    """

    def __init__(self, support: Support, length: float) -> None:
        solver, areas, held = support.solver, support.nodes.areas, support.nodes.held
        links = solver.scheme.interior_links
        with np.errstate(divide="ignore"):  # The links between layers are closed.
            resistances = 2 / length**2 / links.conductances({FIELD: np.zeros(len(held))})
        if (barriers := solver.scheme.links.resistances.get(BARRIERS)) is not None:
            resistances[barriers.sum(axis=1)[: len(links)] > 0] = np.inf
        cell_areas = held.take(support.site.mesh.areas)
        self._factor = Factor(support.teams.team, solver.pattern, "prior_")
        self._factor.update(_entries(solver, links, resistances, cell_areas))
        self._roots, self._sds = np.sqrt(areas), np.ones(len(areas))
        drawn = self.field(np.random.default_rng(0).standard_normal((len(areas), DRAWS)))
        self._sds = np.sqrt(np.mean(drawn**2, axis=1))

    def field(self, coefficients: Floats) -> Floats:
        return (self._factor.solve((coefficients.T * self._roots).T).T / self._sds).T

    def pull_back(self, cell_values: Floats, modes: int | None = None) -> Floats:
        return (self._factor.solve((cell_values.T / self._sds).T).T * self._roots).T

    def variance(self, mode_variances: Floats, cells: Ints) -> Floats:
        """This holds only while all modes have about the same variance."""
        return mode_variances[cells]


def _entries(solver: FlowSolver, links: Links, resistances: Floats, leakance: Floats) -> Floats:
    """The matrix on the solver's nodes of these links, with fixed resistances in place of T."""
    links, zeros = replace(links, resistances={}, fixed_resistances=resistances), 0 * leakance
    return solver.entries(Network(links, np.zeros(len(links)), leakance, zeros), zeros)
