"""The flow of a large mesh as one true solution, corrected on a coarse grid.

For the last fine solution ``u₀``, the head of another field is taken as ``u₀ + P c`` with
``Pᵀ r = 0``. That is exact for the field of ``u₀``, and it and its derivatives need solves on the
coarse grid alone. The mesh itself is solved only to move ``u₀``.
"""

from functools import cache

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.coarse_grid import CoarseGrid
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.discretisation.projection import Projection
from hanford_pickle.flow.solvers.multigrid import Multigrid
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.site.model import Site

FINE_RTOL = 3e-3  # Of the coarse model's error; the next fine solve takes out the rest.


class TwoLevelSolver(FlowSolver):
    """Collective over all ranks, each of which has the equations of its own part of the mesh.

    Attributes:
        fine_head: The last fine solution.
    """

    nodes: CoarseGrid

    def __init__(self, teams: Teams, site: Site, coarse_grid: CoarseGrid) -> None:
        super().__init__(teams, site, coarse_grid)
        self.fine_head: Floats = np.zeros(len(coarse_grid.held))
        # Surveys differ only in links to given heads, which couple no two cells.
        self.projection = Projection(coarse_grid, self.scheme.links)

    @property
    def pattern(self) -> Pattern:
        return self.nodes.pattern

    @property
    def solving_teams(self) -> Teams:
        return Teams(self.teams.comm, self.teams.comm.size)

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        def true_head(network: Network, field: Floats) -> Floats:
            self.fine_head = self._multigrid().solve(network, field, self._head_for(network, field))
            return self.fine_head

        held = self.nodes.held
        return held.in_mesh_order(
            self._solve(held.take(log_transmissivity), site or self.site, true_head).head
        )

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        start, network, _ = self._solve(log_transmissivity, site, self._head_for)
        self.fine_head = self._multigrid().solve(network, log_transmissivity, start, FINE_RTOL)
        return True

    def entries(self, network: Network, field: Floats) -> Floats:
        return self.projection.head_derivative(network, field)

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme, held = scheme, self.nodes.held
        self._multigrid = cache(lambda: Multigrid(held, scheme.links))

    def _head_for(self, network: Network, field: Floats) -> Floats:
        residual = self.projection.residual(network, self.fine_head, field)
        return self.fine_head - self.nodes.to_cells(self._factor(network, field).solve(residual))

    def _field_entries(self, network: Network, head: Floats, field: Floats) -> Floats:
        return self.projection.field_derivative(network, head, field)


def create_solver(teams: Teams, site: Site, coarse_grid: CoarseGrid | None) -> FlowSolver:
    return (
        FlowSolver(teams, site) if coarse_grid is None else TwoLevelSolver(teams, site, coarse_grid)
    )
