"""The flow of a large mesh as one true solution, corrected on a lattice.

For the last true head ``u₀``, the anchor, the head of another field is taken as ``u₀ + P c`` with
``Pᵀ r = 0``. That is exact at the anchor's own field, and it and its derivatives need solves on the
lattice alone. The mesh itself is solved only to move the anchor.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.grid import Grid, create_grid, whole_grid
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.nodes import CoarseGrid
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.discretisation.projection import Projection
from hanford_pickle.flow.solvers.multigrid import Multigrid
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.site.model import Site

FINE_RTOL = 3e-3


class TwoLevelSolver(FlowSolver):
    """Collective over all ranks, which pass the same field.

    Attributes:
        anchor: The last true head.
    """

    nodes: CoarseGrid
    fine_head: Floats

    def __init__(self, teams: Teams, site: Site, coarse_grid: CoarseGrid) -> None:
        super().__init__(teams, site)
        self.nodes, self.fine_head = coarse_grid, np.zeros(len(site.mesh))
        self.projection = Projection(teams.comm, coarse_grid, self.scheme.links)
        self._factorised: tuple[Floats, Floats] | None = None

    @property
    def pattern(self) -> Pattern:
        return self.nodes.pattern

    @cached_property
    def multigrid(self) -> Multigrid:
        return Multigrid(create_grid(self.teams.comm, self.site.mesh), self.scheme.links)

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        def true_head(network: Network, field: Floats) -> Floats:
            self.fine_head = self.multigrid.solve(network, field, self._head_for(network, field))
            return self.fine_head

        return self._solve(log_transmissivity, site or self.site, true_head)[0]

    def solve_fine(self, tangent: Tangent, log_transmissivity: Floats) -> bool:
        network, start = tangent.network, tangent.head
        self.fine_head = self.multigrid.solve(network, log_transmissivity, start, FINE_RTOL)
        return True

    def entries(self, network: Network) -> Floats:
        projection = Projection(self.teams.comm, self.nodes, network.links)
        self._factorised = None  # The caller may put these into the factor.
        return projection.head_derivative(network, np.zeros(len(network)))

    def for_team(self) -> FlowSolver:
        return MultigridSolver(
            self.teams, self.site, self.scheme, whole_grid(len(self.fine_head)), self.fine_head
        )

    def _head_for(self, network: Network, field: Floats) -> Floats:
        key = (field, network.leakance)
        if self._factorised is None or not all(map(np.array_equal, key, self._factorised)):
            self.factor.update(self.projection.head_derivative(network, field))
            self._factorised = key
        residual = self.projection.residual(network, self.fine_head, field)
        return self.fine_head - self.nodes.to_cells(self.factor.solve(residual))

    def _field_derivative(self, network: Network, head: Floats, field: Floats) -> csr_array:
        return self.pattern.matrix(self.projection.field_derivative(network, head, field))


class MultigridSolver(FlowSolver):
    """True heads on one rank, from a start that is near them all. It has no derivatives."""

    def __init__(
        self, teams: Teams, site: Site, scheme: Discretisation, grid: Grid, start: Floats
    ) -> None:
        super().__init__(teams, site, scheme)
        self._multigrid, self._start = Multigrid(grid, scheme.links), start

    def _head_for(self, network: Network, field: Floats) -> Floats:
        return self._multigrid.solve(network, field, self._start)
