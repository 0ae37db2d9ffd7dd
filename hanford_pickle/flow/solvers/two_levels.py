"""The flow of a large mesh as one true solution, corrected on a coarse grid.

For the last fine solution ``u₀``, the head of another field is taken as ``u₀ + P c`` with
``Pᵀ r = 0``. That is exact for the field of ``u₀``, and it and its derivatives need solves on the
coarse grid alone. The mesh itself is solved only to move ``u₀``.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid, Products
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, at_ends
from hanford_pickle.flow.discretisation.sparse import Pattern, from_rows
from hanford_pickle.flow.discretisation.unconfined import Linearised
from hanford_pickle.flow.solvers.jacobian import JacobianSolver
from hanford_pickle.flow.solvers.multigrid import Multigrid
from hanford_pickle.flow.solvers.solver import FlowSolver, Solved, Tangent
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.parallel import summed
from hanford_pickle.site.site import HeadDependent, Site

FINE_RTOL = 3e-3  # The share of the coarse model's error that a fine solve leaves to the next.
# Where few cells lie among the nodes, some combinations of nodes show in no cell and would make the
# matrix singular. Its diagonal is raised by this share.
HOLD = 1e-11
# On the coarse grid a seep has so many times its cell's T as its conductance, which is about what
# the cells between it and the nodes have. A fine solve then leaves a fifth of the head's excess.
EASED = 5.0
ROUNDS_TO_FIND_SEEPS = 3  # Each saves several fine solves with the true seeps.


class TwoLevelSolver(FlowSolver):
    """Collective over all ranks, each of which has the equations of its own part of the mesh.

    Attributes:
        fine_head: The last fine solution.
    """

    nodes: CoarseGrid

    def __init__(self, teams: Teams, site: Site, coarse_grid: CoarseGrid) -> None:
        super().__init__(teams, site, coarse_grid)
        self.fine_head: Floats = np.zeros(len(coarse_grid.held))
        self._seeping: tuple[Floats, Floats] | None = None  # The arguments of `_eased`.
        # Surveys differ only in links to given heads, which couple no two cells.
        self._projection = cache(partial(Projection, coarse_grid, self.scheme.links))

    @property
    def projection(self) -> "Projection":
        return self._projection()

    @property
    def pattern(self) -> Pattern:
        return self.nodes.pattern

    @property
    def solving_teams(self) -> Teams:
        return Teams(self.teams.comm, self.teams.comm.size)

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        held, site = self.nodes.held, site or self.site
        field = held.take(log_transmissivity)
        for _ in range(0 if site.seepage_conductance is None else ROUNDS_TO_FIND_SEEPS):
            self.solve_fine(field, site)

        def true_head(network: Network, field: Floats) -> Floats:
            self.fine_head = self._multigrid().solve(network, field, self.solve(network, field))
            return self.fine_head

        return held.in_mesh_order(self._settle(field, site, true_head).head)

    def head_near(
        self, log_transmissivity: Floats, site: Site, start: Floats, rtol: float
    ) -> Floats:
        held = self.nodes.held
        field, head = held.take(log_transmissivity), held.take(start)

        def nearer_head(network: Network, field: Floats) -> Floats:
            nonlocal head
            return (head := self._multigrid().solve_near(network, field, head, rtol))

        return held.in_mesh_order(self._settle(field, site, nearer_head).head)

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        start, network, clipping = self._modelled(log_transmissivity, site)
        state = network, log_transmissivity, start
        # A first field is only a guess, for which a set-up pays only if seeps must be found.
        if clipping.eased is not None or self.nodes.held.any(self.fine_head != 0):
            self.fine_head = self._multigrid().solve(*state, FINE_RTOL)
        else:
            self.fine_head = self._multigrid().smooth(*state)
        if (law := clipping.eased) is not None:
            held, seeps = self.nodes.held, slice(len(law) - len(site.seepage), None)
            outflows = -law.inflows(held.by_cell(self.fine_head))[seeps]
            by_cell = np.bincount(site.seepage.cells, outflows, len(held))
            self._seeping = by_cell, EASED * np.exp(held.in_mesh_order(log_transmissivity))
        return True

    def newton_change(self, balance: Linearised) -> Floats:
        return self._krylov().solve(balance)

    def head_from_newton(self, log_transmissivity: Floats, site: Site, head: Floats) -> Floats:
        self.fine_head = self.nodes.held.take(head)
        return head

    def entries(self, network: Network, field: Floats) -> Floats:
        return self.projection.head_derivative(network, field)

    def solve(self, network: Network, field: Floats) -> Floats:
        residual = self.projection.residual(network, self.fine_head, field)
        return self.fine_head - self.nodes.to_cells(self.factor(network, field).solve(residual))

    def field_derivative(self, tangent: Tangent, name: str = FIELD) -> csr_array:
        state = tangent.network, tangent.head, tangent.field
        return self.pattern.matrix(self.projection.field_derivative(*state, name))

    def _modelled(self, field: Floats, site: Site) -> Solved:
        if site.seepage_conductance is None:
            return super()._modelled(field, site)
        if self._seeping is None:
            self._seeping = 0 * field, EASED * np.exp(self.nodes.held.in_mesh_order(field))
        return self._settle(field, site, self.solve, _eased(site, *self._seeping))

    def _take_scheme(self, scheme: Discretisation) -> None:
        super()._take_scheme(scheme)
        held = self.nodes.held
        self._multigrid = cache(lambda: Multigrid(held, scheme.links))
        self._krylov = cache(lambda: JacobianSolver(held, scheme.links))


def _eased(site: Site, outflows: Floats, conductances: Floats) -> HeadDependent:
    """The site's boundaries, with seeps that have at most these conductances.

    A true seep holds the head of its cell, and so of all four nodes around it. A softer one has its
    level lowered until it lets out as much as the last fine solution did. Each fine solve thus
    brings it nearer to the true one, as in an augmented Lagrangian.
    """
    law, seeps = site.head_dependent, site.seepage
    soft = np.minimum(seeps.conductance, conductances[seeps.cells])
    level = seeps.values - outflows[seeps.cells] * (1 / soft - 1 / seeps.conductance)
    others = slice(len(law) - len(seeps))
    return replace(
        law,
        values=np.append(law.values[others], level),
        low=np.append(law.low[others], level),
        conductance=np.append(law.conductance[others], soft),
    )


def create_solver(teams: Teams, site: Site, coarse_grid: CoarseGrid | None) -> FlowSolver:
    return (
        FlowSolver(teams, site) if coarse_grid is None else TwoLevelSolver(teams, site, coarse_grid)
    )


class Projection:
    """``Pᵀ r``, ``Pᵀ A P`` and ``Pᵀ B P`` for the coarse grid's weights ``P``. Collective.

    This is Galerkin's method. Each rank takes the rows of its own cells, for any network between
    them. A matrix is given as its entries in the pattern of the grid.
    """

    def __init__(self, nodes: CoarseGrid, links: Links) -> None:
        self._nodes, held, count = nodes, nodes.held, len(nodes.patches.corners)
        (rows, columns), patches = links.couplings, nodes.patches.of_cell[held.cells]
        # A cell's couplings within its patch add up to one product. Each other one has its own.
        across = np.flatnonzero((patches[rows] != patches[columns]) & (rows < held.owned))
        keys = patches[rows[across]].astype(np.int64) * count + patches[columns[across]]
        pairs, groups = np.unique(keys, return_inverse=True)
        shares, pairs = nodes.shares.take(rows[across], axis=0), np.divmod(pairs, count)
        self._across = Products(nodes.patches, shares, groups, np.column_stack(pairs))
        rows[across] = len(held) + np.arange(len(across))
        # SciPy multiplies compressed rows five times as fast as entries in any order.
        by_row = from_rows(np.ones((len(rows), 1), bool), rows, len(held) + len(across)).T.tocsr()
        self._order, self._places = by_row.indices, (columns[by_row.indices], by_row.indptr)

    def residual(self, network: Network, head: Floats, field: Floats) -> Floats:
        return self._nodes.pull_back(network.residual(head, field))

    def head_derivative(self, network: Network, field: Floats) -> Floats:
        entries = self._project(network.unsorted_entries(field))
        entries[self._nodes.pattern.diagonal] *= 1 + HOLD
        return entries

    def field_derivative(
        self, network: Network, head: Floats, field: Floats, name: str = FIELD
    ) -> Floats:
        slopes = network.slopes(field, name, network.drops(head))
        # A bed's leakance belongs to the cell below it, which is the second end of its link.
        by_end = at_ends(slopes) if name == FIELD else np.outer(slopes.sum(axis=1), [0.0, 1.0])
        return self._project(network.links.entries(by_end))

    def _project(self, fine: Floats) -> Floats:
        held, shares = self._nodes.held, self._nodes.shares
        shape = len(self._places[1]) - 1, len(held)
        seconds = csr_array((fine.take(self._order), *self._places), shape) @ shares
        entries = self._across.entries(seconds[len(held) :])
        return summed(held.comm, entries + self._nodes.within.entries(seconds[: held.owned]))
