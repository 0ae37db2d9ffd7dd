"""The flow of a large mesh as one true solution, corrected on a coarse grid.

For the last fine solution ``u₀``, the head of another field is taken as ``u₀ + P c`` with
``Pᵀ r = 0``. That is exact for the field of ``u₀``, and it and its derivatives need solves on the
coarse grid alone. The mesh itself is solved only to move ``u₀``.
"""

from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.grid import create_grid, whole_grid
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.nodes import CoarseGrid
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.discretisation.projection import Projection
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.multigrid import Multigrid
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.model import Site

FINE_RTOL = 3e-3  # Of the coarse model's error; the next fine solve takes out the rest.


class TwoLevelSolver(FlowSolver):
    """Collective over all ranks, which pass the same field.

    Attributes:
        fine_head: The last fine solution.
    """

    nodes: CoarseGrid
    fine_head: Floats

    def __init__(self, teams: Teams, site: Site, coarse_grid: CoarseGrid) -> None:
        super().__init__(teams, site)
        self.nodes, self.fine_head = coarse_grid, np.zeros(len(site.mesh))
        self._fine_grid = cache(partial(create_grid, teams.comm, site.mesh))
        self._take_scheme(self.scheme)

    @property
    def pattern(self) -> Pattern:
        return self.nodes.pattern

    @property
    def ranks(self) -> MPI.Intracomm:
        return self.teams.comm

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        def true_head(network: Network, field: Floats) -> Floats:
            self.fine_head = self._multigrid().solve(network, field, self._head_for(network, field))
            return self.fine_head

        return self._solve(log_transmissivity, site or self.site, true_head)[0]

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        start, clipping = self._solve(log_transmissivity, site, self._head_for)
        network = self.scheme.network(site, clipping)
        self.fine_head = self._multigrid().solve(network, log_transmissivity, start, FINE_RTOL)
        return True

    def entries(self, network: Network) -> Floats:
        projection = Projection(self.teams.comm, self.nodes, network.links)
        return projection.head_derivative(network, np.zeros(len(network)))

    def for_team(self) -> FlowSolver:
        return MultigridSolver(self.teams, self.site, self.scheme, self.fine_head)

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme, grid = scheme, self._fine_grid
        self.projection = Projection(self.teams.comm, self.nodes, scheme.links)
        self._multigrid = cache(lambda: Multigrid(grid(), scheme.links))

    def _head_for(self, network: Network, field: Floats) -> Floats:
        residual = self.projection.residual(network, self.fine_head, field)
        return self.fine_head - self.nodes.to_cells(self._factor(network, field).solve(residual))

    def _factor(self, network: Network, field: Floats) -> Factor:
        key: tuple[Floats, ...] = (
            field.copy(),
            network.leakance,
            network.links.signs,
            network.links.resistances,
        )
        key += () if network.barriers is None else (network.barriers,)
        return self.factors.of(key, lambda: self.projection.head_derivative(network, field))

    def _field_derivative(self, network: Network, head: Floats, field: Floats) -> csr_array:
        return self.pattern.matrix(self.projection.field_derivative(network, head, field))


class MultigridSolver(FlowSolver):
    """True heads on one rank, from a start that is near them all. It has no derivatives."""

    def __init__(self, teams: Teams, site: Site, scheme: Discretisation, start: Floats) -> None:
        super().__init__(teams, site, scheme)
        self._start = start
        self._take_scheme(scheme)

    @property
    def ranks(self) -> MPI.Intracomm:
        return MPI.COMM_SELF

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme, self._multigrid = scheme, Multigrid(whole_grid(len(self._start)), scheme.links)

    def _head_for(self, network: Network, field: Floats) -> Floats:
        return self._multigrid.solve(network, field, self._start)
