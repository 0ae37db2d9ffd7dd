"""Solving a network for its heads, steady or at the shifts of a transient, and a site by it."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import Clipping, ClippingSearch, all_flowing
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.exchange import Exchange
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid, Nodes, Values
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, Stresses
from hanford_pickle.flow.discretisation.sparse import Pattern
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.discretisation.unconfined import Linearised
from hanford_pickle.flow.solvers.factor import Factor, Factors, Key
from hanford_pickle.flow.solvers.newton import by_factor
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import HeadDependent, Site

MANY_WELLS = 1000  # With so many wells, their adjoints are most of a factor's work.
MANY_STRESSES = 10  # With so many, MUMPS gains more by skipping their zeros than its start costs.
BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class NetworkSolver:
    """Solves any networks whose links join the same nodes. Each team has its own factors.

    Args:
        prefers_mumps: Whether the factors will mostly solve for sparse right sides.
    """

    def __init__(self, teams: Teams, links: Links, prefers_mumps: bool = False) -> None:
        self.teams, self._links, self._prefers_mumps = teams, links, prefers_mumps

    @property
    def pattern(self) -> Pattern:
        return self._links.pattern

    @property
    def solving_teams(self) -> Teams:
        """The teams that can each solve for the head of a different field at the same time."""
        return self.teams

    @property
    def ranks(self) -> MPI.Intracomm:
        """The ranks that take part in one solve, and so must take the same path through it."""
        return self.solving_teams.team

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.teams.team, self.ranks, self.pattern, self._prefers_mumps)

    def entries(self, network: Network, field: Floats) -> Floats:
        """The entries of ``A`` in `pattern`."""
        return network.system(field)[0]

    def on_nodes(self, by_cell: Values) -> Values:
        """Rows of inflows, as `states` solves for them."""
        return by_cell

    def factor(self, network: Network, field: Floats) -> Factor:
        return self.factors.of(_key(network, field), lambda: self.entries(network, field))

    def solve(self, network: Network, field: Floats) -> Floats:
        """The steady head."""
        entries, right_side = network.system(field)
        return self.factors.of(_key(network, field), lambda: entries).solve(right_side)

    def heads(self, network: Network, fields: Floats, supplies: Floats) -> Floats:
        """A column of steady heads for each column of fields and of further inflows."""
        entries, right_sides = network.system(fields)
        right_sides += supplies
        entries, heads = np.ascontiguousarray(entries.T), np.ascontiguousarray(right_sides.T)
        factor = self.factors.spare()
        for sample_entries, head in zip(entries, heads, strict=True):
            factor.update(sample_entries)
            head[:] = factor.solve(head)
        return heads.T

    def states(
        self, network: Network, field: Floats, stresses: Stresses, shifts: Floats
    ) -> Iterator[tuple[int, Floats]]:
        """``(A + p M)⁻¹ b`` for each stress and shift ``p``. The shift 0 is the steady response.

        The teams share the shifts. This is collective and must be run to its end, where all ranks
        hear of a failure on any rank.

        Yields:
            The number of each of this team's shifts, and its states, shape (stresses, nodes).
        """
        entries, sources = (
            self.entries(network, field),
            self.on_nodes(network.sources(stresses, field)),
        )
        factor, failure = self.factors.spare(len(stresses) >= MANY_STRESSES), None
        try:
            for number in range(len(shifts))[self.teams.share(len(shifts))]:
                shifted = entries.copy()
                shifted[self.pattern.diagonal] += self.on_nodes(network.uptake(shifts[number]))
                factor.update(shifted)
                yield number, factor.solve_sparse(sources).T
        except (ArithmeticError, ValueError) as error:
            failure = error
        for failed in filter(None, self.teams.comm.allgather(failure)):
            raise failed


def _key(network: Network, field: Floats) -> Key:
    """All that determines the matrix."""
    links = network.links
    resistances = [block.data for block in links.resistances.values()]
    if links.fixed_resistances is not None:
        resistances.append(links.fixed_resistances)
    return field.copy(), *network.parameters.values(), network.leakance, links.signs, *resistances


class Solved(NamedTuple):
    head: Floats
    network: Network
    clipping: Clipping


class FlowSolver(NetworkSolver):
    """Solves the network of a site, and finds which of its rivers and drains flow.

    `head` takes and gives values in the order of the mesh. All other values in cells have the rows
    of ``nodes.held``.

    Attributes:
        scheme: Makes the site's networks.
        inputs: The site's uncertain inputs.
        nodes: Where the factor's unknowns are, and the changes that a `Tangent` takes and gives.
    """

    def __init__(self, teams: Teams, site: Site, nodes: Nodes | None = None) -> None:
        self.nodes = nodes or Nodes(site.mesh)
        self._take_scheme(Discretisation(site, self.nodes.held))
        self._take_site(site)
        prefers_mumps = isinstance(nodes, CoarseGrid) or len(site.heads) > MANY_WELLS
        super().__init__(teams, self.scheme.links, prefers_mumps)

    def during(self, site: Site) -> Self:
        """A solver for the same aquifer under other stresses. The two share their factors."""
        other = copy(self)
        other.factors = self.factors
        if not _have_same_links(self.site, site):
            other._take_scheme(Discretisation(site, self.nodes.held))
        other._take_site(site)
        if other._search and self._search:
            other._search.start_from(self._search)
        return other

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        """The true head of the solver's own site, or of that site with other heads or rates."""
        return self.modelled_head(log_transmissivity, site or self.site)

    def head_near(
        self, log_transmissivity: Floats, site: Site, start: Floats, rtol: float
    ) -> Floats:
        """`head` for one of many like fields, with at most ``rtol`` of the error of ``start``."""
        return self.head(log_transmissivity, site)

    def modelled_head(self, log_transmissivity: Floats, site: Site) -> Floats:
        """The head of `linearise`, which on two levels is not quite the true one."""
        return self._modelled(log_transmissivity, site).head

    def linearise(self, log_transmissivity: Floats, site: Site | None = None) -> "Tangent":
        """The head and its derivatives."""
        site, field, held = site or self.site, log_transmissivity, self.nodes.held
        head, network, clipping = self._modelled(field, site)
        exchange = Exchange(self.scheme, site, clipping, held.by_cell(head), held.by_cell(field))
        by_input = self.supplies(exchange, self.inputs)
        return Tangent(head, field.copy(), network, exchange, self.factor(network, field), by_input)

    def field_derivative(self, tangent: "Tangent", name: str = FIELD) -> csr_array:
        """Collective. ``B`` in ln T or in ln leakance, which a trial step would not need."""
        return tangent.network.derivative(tangent.head, tangent.field, name)

    def supplies(self, exchange: Exchange, inputs: UncertainInputs) -> csr_array:
        """``Q``: the derivative of each node's inflow in each of ``inputs``."""
        supplies = exchange.supply_by_input(inputs, self.nodes)
        if not inputs.on_recharge.nnz:
            return supplies
        recharge = self.nodes.pull_back(self.scheme.recharge(exchange.site))
        return csr_array(supplies + csr_array(recharge[:, None]) @ inputs.on_recharge)

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        """Make `linearise` exact near this field, and tell whether that changed anything."""
        return False

    def newton_change(self, balance: Linearised) -> Floats:
        """The change of head that closes a balance under a water table."""
        return by_factor(balance)

    def head_from_newton(self, log_transmissivity: Floats, site: Site, head: Floats) -> Floats:
        """`head`, where Newton's method has found it already."""
        return self.head(log_transmissivity, site)

    def _take_site(self, site: Site) -> None:
        self.site, self.inputs = site, UncertainInputs(site)
        self._search = ClippingSearch(site) if site.has_one_way_flows else None

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme = scheme

    def _modelled(self, field: Floats, site: Site) -> Solved:
        return self._settle(field, site, self.solve)

    def _settle(
        self,
        field: Floats,
        site: Site,
        solve: Callable[[Network, Floats], Floats],
        eased: HeadDependent | None = None,
    ) -> Solved:
        """Solve until the rivers and drains that flow are those that the head lets flow."""
        last: list[Solved] = []

        def heads_at_rivers(clipping: Clipping) -> Floats:
            network, cells = self.scheme.network(site, clipping), site.head_dependent.cells
            last[:] = [Solved(head := solve(network, field), network, clipping)]
            heads = self.nodes.held.by_cell(head)[cells]
            # Ranks that have the same row must find it in the same state, however they round.
            is_split = isinstance(site.mesh, MeshPart)
            shared = slice(len(site.leakage) + len(site.drains) if is_split else None)
            heads[shared] = self.ranks.bcast(heads[shared])
            return heads

        if self._search:
            self._search.solve(heads_at_rivers, eased)
            return last[0]
        network = self.scheme.network(site, clipping := all_flowing(site.head_dependent))
        return Solved(solve(network, field), network, clipping)


def _have_same_links(one: Site, other: Site) -> bool:
    """Two states of an aquifer have the same links if they give the head in the same places."""
    mine, theirs = (site.boundary.edges[site.boundary.has_head] for site in (one, other))
    return np.array_equal(mine, theirs) and np.array_equal(
        one.fixed_heads.cells, other.fixed_heads.cells
    )


@dataclass(frozen=True, eq=False)
class Tangent:
    """The flow linearised about one solution: ``δu = A⁻¹ (Q δq − B δy)``.

    ``head`` and ``field`` have a value in each held cell. Changes and gradients have one at each
    node.
    """

    head: Floats
    field: Floats
    network: Network
    exchange: Exchange
    factor: Factor
    input_derivative: csr_array
