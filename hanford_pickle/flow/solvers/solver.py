"""Flow solves on the whole mesh, and their sensitivities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.site.model import Site

MANY_WELLS = 1000
BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class FlowSolver:
    """Solves a site for the head. Each team of ranks has its own factor.

    Attributes:
        inputs: The site's uncertain inputs. Where a call gives no values, they are as stated.
        nodes: Where the factor's unknowns are, and the changes that a `Tangent` takes and gives.
    """

    def __init__(self, teams: Teams, site: Site, scheme: Discretisation | None = None) -> None:
        self.teams, self.site, self.nodes = teams, site, Nodes(site.mesh)
        self.scheme = scheme or Discretisation(site)
        self.inputs = UncertainInputs(site)
        self._search = ClippingSearch(site) if site.head_dependent.is_one_way else None

    @property
    def pattern(self) -> Pattern:
        return self.scheme.links.pattern

    @cached_property
    def factor(self) -> Factor:
        is_for_wells = isinstance(self.nodes, CoarseGrid) or len(self.site.heads) > MANY_WELLS
        return Factor(self.teams.team, self.pattern, "flow_", is_for_wells)

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        """The true head of ``site``: the solver's own, or that with other heads, rates or beds."""
        return self._solve(log_transmissivity, site or self.site, self._head_for)[0]

    def heads(self, network: Network, log_transmissivities: Floats, supplies: Floats) -> Floats:
        """A column of heads for each column of fields and of further inflows to the cells."""
        entries, right_sides = network.system(log_transmissivities)
        right_sides += supplies
        entries, heads = np.ascontiguousarray(entries.T), np.ascontiguousarray(right_sides.T)
        for sample_entries, head in zip(entries, heads, strict=True):
            self.factor.update(sample_entries)
            head[:] = self.factor.solve(head)
        return heads.T

    def linearise(self, log_transmissivity: Floats, inputs: Floats | None = None) -> "Tangent":
        """The head and its derivatives, which hold until the next solve with another field."""
        site = self.inputs.apply(inputs)
        head, head_dependent = self._solve(log_transmissivity, site, self._head_for)
        network = self.scheme.network(site, head_dependent)
        exchange = Exchange(self.scheme, site, head_dependent, head, log_transmissivity)
        by_field = self._field_derivative(network, head, log_transmissivity)
        by_input = self.supplies(exchange, self.inputs)
        return Tangent(head, network, exchange, self.factor, by_field, by_input)

    def supplies(self, exchange: Exchange, inputs: UncertainInputs) -> csr_array:
        """The derivative of each node's inflow in each of ``inputs``."""
        return csr_array(self.nodes.restrict(csr_array(exchange.supply_by_input(inputs).T)).T)

    def solve_fine(self, tangent: "Tangent", log_transmissivity: Floats) -> bool:
        """Make `linearise` true near this field; tell whether it may have been untrue."""
        return False

    def entries(self, network: Network) -> Floats:
        """The matrix of another network between the same cells, for ``T = 1``, on the nodes."""
        return network.system(np.zeros(len(network)))[0]

    def for_team(self) -> "FlowSolver":
        """A solver in which each team may solve its own fields, and which leaves this one be."""
        return FlowSolver(self.teams, self.site, self.scheme)

    def _solve(
        self, field: Floats, site: Site, head_for: Callable[[Network, Floats], Floats]
    ) -> tuple[Floats, Clipping]:
        def with_clipping(head_dependent: Clipping) -> Floats:
            return head_for(self.scheme.network(site, head_dependent), field)

        if self._search:
            return self._search.solve(with_clipping)
        return with_clipping(head_dependent := all_flowing(site.head_dependent)), head_dependent

    def _head_for(self, network: Network, field: Floats) -> Floats:
        entries, right_side = network.system(field)
        self.factor.update(entries)
        return self.factor.solve(right_side)

    def _field_derivative(self, network: Network, head: Floats, field: Floats) -> csr_array:
        return self.pattern.matrix(network.field_derivative(head, field))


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

    def head_change(self, field_change: Floats, input_change: Floats | None = None) -> Floats:
        sources = -(self.field_derivative @ field_change)
        if input_change is not None and len(input_change):
            sources += self.input_derivative @ input_change
        return self.factor.solve(sources)

    def adjoint(self, head_weights: Floats) -> tuple[Floats, Floats]:
        """The gradients of ``head_weights · u`` in the field and in the inputs."""
        return self._gradients(self.factor.solve(head_weights))

    def sensitivities(self, rows: csr_array) -> tuple[Floats, Floats]:
        """The gradients of each entry of ``rows @ u``, one a column."""
        return self._gradients(self.factor.solve_sparse(rows))

    def _gradients(self, multipliers: Floats) -> tuple[Floats, Floats]:
        multipliers = np.ascontiguousarray(multipliers)  # Or each product would make this copy.
        by_field = self.field_derivative.T @ multipliers
        return np.negative(by_field, out=by_field), self.input_derivative.T @ multipliers
