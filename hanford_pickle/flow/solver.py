"""Flow solves on the whole mesh, and their sensitivities."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.beds import BedSearch, BedState, all_flowing
from hanford_pickle.flow.discretise import Discretisation
from hanford_pickle.flow.exchange import Exchange
from hanford_pickle.flow.factor import Factor
from hanford_pickle.flow.network import Network
from hanford_pickle.flow.teams import Teams
from hanford_pickle.flow.uncertain import UncertainInputs
from hanford_pickle.site.model import Site

BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class FlowSolver:
    """Solves a site for the head. Each team of ranks has its own factor.

    Attributes:
        inputs: The site's uncertain inputs. Where a call gives no values, they are as stated.
    """

    def __init__(self, teams: Teams, site: Site, scheme: Discretisation | None = None) -> None:
        self.teams, self.site = teams, site
        self.scheme = scheme or Discretisation(site)
        self.inputs = UncertainInputs(site)
        self.factor = Factor(teams.team, self.scheme.links.pattern, "flow_")
        self._search = BedSearch(site) if site.beds.is_one_way else None

    def head(self, log_transmissivity: Floats, site: Site | None = None) -> Floats:
        """The head of ``site``: the solver's own, or that with other heads, rates or beds."""
        return self._solve(log_transmissivity, site or self.site)[0]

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
        head, beds = self._solve(log_transmissivity, site)
        network = self.scheme.network(site, beds)
        exchange = Exchange(self.scheme, site, beds, head, log_transmissivity)
        return Tangent(
            head,
            network,
            exchange,
            self.factor,
            network.pattern.matrix(network.field_derivative(head, log_transmissivity)),
            exchange.supply_by_input(self.inputs),
        )

    def _solve(self, log_transmissivity: Floats, site: Site) -> tuple[Floats, BedState]:
        def head_for(beds: BedState) -> Floats:
            entries, right_side = self.scheme.network(site, beds).system(log_transmissivity)
            self.factor.update(entries)
            return self.factor.solve(right_side)

        if self._search:
            return self._search.solve(head_for)
        return head_for(beds := all_flowing(site.beds)), beds


@dataclass(frozen=True, eq=False)
class Tangent:
    """The flow linearised about one solution: ``δu = A⁻¹ (Q δq − B δy)``."""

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
