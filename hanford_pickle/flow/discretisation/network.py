"""Two-point fluxes: the linear equations of the flow.

A cell's residual ``r = A(y) u − b(y)`` is the water that it loses, through `Links` and otherwise.
Fields may have a second axis, to assemble many samples at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.flow.discretisation.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Network:
    """The discrete flow equations on a set of cells.

    Attributes:
        given_drop: The part of each link's ``u₁ − u₂`` that comes from given heads.
        leakance: The part of each cell's outflow per unit head that ``T`` does not affect.
        supply: The part of each cell's inflow that neither head nor ``T`` affects.
        barriers: Their resistance on each link, if there are any; infinite where they are tight.
    """

    links: Links
    given_drop: Floats
    leakance: Floats
    supply: Floats
    barriers: Floats | None = None

    def __len__(self) -> int:
        return len(self.supply)

    @property
    def pattern(self) -> Pattern:
        return self.links.pattern

    def conductances(self, log_transmissivity: Floats) -> Floats:
        return self.links.conductances(np.exp(-log_transmissivity), self.barriers)

    def drops(self, head: Floats) -> Floats:
        """The head difference along each link."""
        return self.links.incidence @ head + self.given_drop

    def residual(self, head: Floats, log_transmissivity: Floats) -> Floats:
        fluxes = self.conductances(log_transmissivity) * self.drops(head)
        return self.links.incidence.T @ fluxes + self.leakance * head - self.supply

    def system(self, log_transmissivity: Floats) -> tuple[Floats, Floats]:
        """The entries of ``A = ∂r/∂u`` in the order of ``pattern``, and ``b``."""
        conductances = self.conductances(log_transmissivity)
        entries, right_side = (
            self.links.head_entries @ conductances,
            self._given_flux @ conductances,
        )
        leaky = np.flatnonzero(self.leakance)
        entries.T[..., self.pattern.diagonal[leaky]] += self.leakance[leaky]
        right_side.T[...] += self.supply
        return entries, right_side

    def field_derivative(self, head: Floats, log_transmissivity: Floats) -> Floats:
        """The entries of ``B = ∂r/∂y`` in the order of ``pattern``."""
        weights = self.conductances(log_transmissivity) ** 2 * self.drops(head)
        resistivities = np.exp(-log_transmissivity)[self.pattern.columns]
        return (self.links.field_entries @ weights) * resistivities

    def part(self, links: Links, kept: Ints | slice, cells: Ints | slice) -> "Network":
        """The network on ``cells``, from what `Links.part` gave for them."""
        barriers = None if self.barriers is None else self.barriers[kept]
        return Network(
            links, self.given_drop[kept], self.leakance[cells], self.supply[cells], barriers
        )

    @cached_property
    def _given_flux(self) -> csr_array:
        given, links = np.flatnonzero(self.given_drop), self.links
        values = -links.signs[given] * self.given_drop[given, None]
        places = (links.ends[given].ravel(), np.repeat(given, 2))
        return csr_array((values.ravel(), places), shape=(len(self), len(links)))
