"""Flow solves on the whole mesh, and their sensitivities."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import Clipping, ClippingSearch, all_flowing
from hanford_pickle.flow.discretisation.coarse_grid import CoarseGrid
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.exchange import Exchange
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.nodes import Nodes
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.factors import Factors, Key
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.mesh_part import MeshPart
from hanford_pickle.site.model import Site

MANY_WELLS = 1000  # From so many, the adjoints of the wells are most of a factor's work.
BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class Solved(NamedTuple):
    head: Floats
    network: Network
    clipping: Clipping


class FlowSolver:
    """Solves a site for the head. Each team of ranks has its own factors.

    `head` takes and gives the order of the mesh. Other values in cells have the rows of
    ``nodes.held``.

    Attributes:
        inputs: The site's uncertain inputs.
        nodes: Where the factor's unknowns are, and the changes that a `Tangent` takes and gives.
    """

    def __init__(self, teams: Teams, site: Site, nodes: Nodes | None = None) -> None:
        self.teams, self.nodes = teams, nodes or Nodes(site.mesh)
        self._take_scheme(Discretisation(site, self.nodes.held))
        self._take_stresses(site)

    @property
    def pattern(self) -> Pattern:
        return self.scheme.links.pattern

    @property
    def solving_teams(self) -> Teams:
        """The teams that may each solve for the `head` of another field."""
        return self.teams

    @property
    def ranks(self) -> MPI.Intracomm:
        """Those that take part in one solve, and so must take the same path through it."""
        return self.solving_teams.team

    @cached_property
    def factors(self) -> Factors:
        is_for_wells = isinstance(self.nodes, CoarseGrid) or len(self.site.heads) > MANY_WELLS
        create = partial(Factor, self.teams.team, self.pattern, "flow_", is_for_wells)
        return Factors(self.ranks, create)

    def during(self, site: Site) -> Self:
        """A solver for the same aquifer under other stresses. The two share their factors."""
        other = copy(self)
        other.factors = self.factors
        if not _have_same_links(self.site, site):
            other._take_scheme(Discretisation(site, self.nodes.held))
        other._take_stresses(site)
        return other

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        """The true head of ``site``: the solver's own, or that with other heads or rates."""
        return self.modelled_head(log_transmissivity, site or self.site)

    def heads(self, network: Network, log_transmissivities: Floats, supplies: Floats) -> Floats:
        """A column of heads for each column of fields and of further inflows to the cells."""
        entries, right_sides = network.system(log_transmissivities)
        right_sides += supplies
        entries, heads = np.ascontiguousarray(entries.T), np.ascontiguousarray(right_sides.T)
        factor = self.factors.spare()
        for sample_entries, head in zip(entries, heads, strict=True):
            factor.update(sample_entries)
            head[:] = factor.solve(head)
        return heads.T

    def modelled_head(self, log_transmissivity: Floats, site: Site) -> Floats:
        """The head of `linearise`, which on two levels is not quite the true one."""
        return self._solve(log_transmissivity, site, self._head_for).head

    def linearise(self, log_transmissivity: Floats, site: Site | None = None) -> "Tangent":
        """The head and its derivatives."""
        site, field, held = site or self.site, log_transmissivity, self.nodes.held
        head, network, clipping = self._solve(field, site, self._head_for)
        exchange = Exchange(self.scheme, site, clipping, held.by_cell(head), held.by_cell(field))
        by_input = self.supplies(exchange, self.inputs)
        return Tangent(
            head, field.copy(), network, exchange, self._factor(network, field), by_input
        )

    def field_derivative(self, tangent: "Tangent") -> csr_array:
        """``B``, which a trial step does without. Collective on two levels."""
        network, head, field = tangent.network, tangent.head, tangent.field
        return self.pattern.matrix(self._field_entries(network, head, field))

    def supplies(self, exchange: Exchange, inputs: UncertainInputs) -> csr_array:
        """``Q``: the derivative of each node's inflow in each of ``inputs``."""
        supplies = exchange.supply_by_input(inputs, self.nodes)
        if not inputs.on_recharge.nnz:
            return supplies
        recharge = self.nodes.pull_back(self.scheme.recharge(exchange.site))
        return csr_array(supplies + csr_array(recharge[:, None]) @ inputs.on_recharge)

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        """Make `linearise` true near this field; tell whether it may have been untrue."""
        return False

    def entries(self, network: Network, field: Floats) -> Floats:
        """The matrix of any network between the same cells, on the nodes."""
        return network.system(field)[0]

    def _take_stresses(self, site: Site) -> None:
        self.site, self.inputs = site, UncertainInputs(site)
        self._search = ClippingSearch(site) if site.has_one_way_flows else None

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme = scheme

    def _solve(
        self, field: Floats, site: Site, head_for: Callable[[Network, Floats], Floats]
    ) -> Solved:
        last: list[Solved] = []

        def heads_at_rivers(clipping: Clipping) -> Floats:
            network, cells = self.scheme.network(site, clipping), site.head_dependent.cells
            last[:] = [Solved(head := head_for(network, field), network, clipping)]
            heads = self.nodes.held.by_cell(head)[cells]
            # Ranks that have the same row must find it in the same state, however they round.
            is_split = isinstance(site.mesh, MeshPart)
            shared = slice(len(site.leakage) + len(site.drains) if is_split else None)
            heads[shared] = self.ranks.bcast(heads[shared])
            return heads

        if self._search:
            self._search.solve(heads_at_rivers)
            return last[0]
        network = self.scheme.network(site, clipping := all_flowing(site.head_dependent))
        return Solved(head_for(network, field), network, clipping)

    def _head_for(self, network: Network, field: Floats) -> Floats:
        entries, right_side = network.system(field)
        return self.factors.of(_key(network, field), lambda: entries).solve(right_side)

    def _factor(self, network: Network, field: Floats) -> Factor:
        return self.factors.of(_key(network, field), lambda: self.entries(network, field))

    def _field_entries(self, network: Network, head: Floats, field: Floats) -> Floats:
        return network.field_derivative(head, field)


def _key(network: Network, field: Floats) -> Key:
    """All that determines the matrix."""
    key = field.copy(), network.leakance, network.links.signs, network.links.resistances
    return key if network.barriers is None else (*key, network.barriers)


def _have_same_links(one: Site, other: Site) -> bool:
    """Stresses shape the links only by where they give the head."""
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
