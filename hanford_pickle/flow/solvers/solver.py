"""Flow solves on the whole mesh, and their sensitivities."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.clipping import Clipping, ClippingSearch, all_flowing
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.exchange import Exchange
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.nodes import CoarseGrid, Nodes
from hanford_pickle.flow.discretisation.pattern import Pattern
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.factors import Factors
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.model import Site

MANY_WELLS = 1000  # From so many, the adjoints of the wells are most of a factor's work.
BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class FlowSolver:
    """Solves a site for the head. Each team of ranks has its own factors.

    Attributes:
        inputs: The site's uncertain inputs.
        nodes: Where the factor's unknowns are, and the changes that a `Tangent` takes and gives.
    """

    def __init__(self, teams: Teams, site: Site, scheme: Discretisation | None = None) -> None:
        self.teams, self.nodes = teams, Nodes(site.mesh)
        self.scheme = scheme or Discretisation(site)
        self._take_stresses(site)

    @property
    def pattern(self) -> Pattern:
        return self.scheme.links.pattern

    @property
    def ranks(self) -> MPI.Intracomm:
        """Those that take part in one solve, and so must take the same path through it."""
        return self.teams.team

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
            other._take_scheme(Discretisation(site))
        other._take_stresses(site)
        return other

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        """The true head of ``site``: the solver's own, or that with other heads or rates."""
        return self._solve(log_transmissivity, site or self.site, self._head_for)[0]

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
        return self._solve(log_transmissivity, site, self._head_for)[0]

    def linearise(self, log_transmissivity: Floats, site: Site | None = None) -> "Tangent":
        """The head and its derivatives."""
        site = site or self.site
        head, clipping = self._solve(log_transmissivity, site, self._head_for)
        network = self.scheme.network(site, clipping)
        exchange = Exchange(self.scheme, site, clipping, head, log_transmissivity)
        by_field = self._field_derivative(network, head, log_transmissivity)
        by_input = self.supplies(exchange, self.inputs)
        factor = self._factor(network, log_transmissivity)
        return Tangent(head, network, exchange, factor, by_field, by_input)

    def supplies(self, exchange: Exchange, inputs: UncertainInputs) -> csr_array:
        """The derivative of each node's inflow in each of ``inputs``."""
        return csr_array(self.nodes.restrict(csr_array(exchange.supply_by_input(inputs).T)).T)

    def solve_fine(self, log_transmissivity: Floats, site: Site) -> bool:
        """Make `linearise` true near this field; tell whether it may have been untrue."""
        return False

    def entries(self, network: Network) -> Floats:
        """The matrix of another network between the same cells, for ``T = 1``, on the nodes."""
        return network.system(np.zeros(len(network)))[0]

    def for_team(self) -> "FlowSolver":
        """A solver in which each team may solve its own fields."""
        return self.during(self.site)

    def _take_stresses(self, site: Site) -> None:
        self.site, self.inputs = site, UncertainInputs(site)
        self._search = ClippingSearch(site) if site.head_dependent.is_one_way else None

    def _take_scheme(self, scheme: Discretisation) -> None:
        self.scheme = scheme

    def _solve(
        self, field: Floats, site: Site, head_for: Callable[[Network, Floats], Floats]
    ) -> tuple[Floats, Clipping]:
        if not self._search:
            clipping = all_flowing(site.head_dependent)
            return head_for(self.scheme.network(site, clipping), field), clipping

        def with_clipping(clipping: Clipping) -> Floats:
            head, cells = (
                head_for(self.scheme.network(site, clipping), field),
                site.head_dependent.cells,
            )
            head[cells] = self.ranks.bcast(head[cells])  # They decide how many solves follow.
            return head

        return self._search.solve(with_clipping)

    def _head_for(self, network: Network, field: Floats) -> Floats:
        entries, right_side = network.system(field)
        return self.factors.of((entries,), lambda: entries).solve(right_side)

    def _factor(self, network: Network, field: Floats) -> Factor:
        entries = network.system(field)[0]
        return self.factors.of((entries,), lambda: entries)

    def _field_derivative(self, network: Network, head: Floats, field: Floats) -> csr_array:
        return self.pattern.matrix(network.field_derivative(head, field))


def _have_same_links(one: Site, other: Site) -> bool:
    """Stresses shape the links only by where they give the head."""
    mine, theirs = (site.boundary.edges[site.boundary.has_head] for site in (one, other))
    return np.array_equal(mine, theirs) and np.array_equal(
        one.fixed_heads.cells, other.fixed_heads.cells
    )


@dataclass(frozen=True, eq=False)
class Tangent:
    """The flow linearised about one solution: ``δu = A⁻¹ (Q δq − B δy)``.

    ``head`` has a value in every cell. Changes and gradients have one at each node.
    """

    head: Floats
    network: Network
    exchange: Exchange
    factor: Factor
    field_derivative: csr_array
    input_derivative: csr_array

    def head_change(self, field_change: Floats) -> Floats:
        return self.factor.solve(-(self.field_derivative @ field_change))
