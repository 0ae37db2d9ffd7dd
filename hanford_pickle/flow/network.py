"""Two-point fluxes: the aquifer as cells joined by links.

A link passes the flux ``t (u₁ − u₂)``, where ``1/t = R₁/T₁ + R₂/T₂`` and the resistances ``R``
depend on geometry alone. A cell's residual ``r = A(y) u − b(y)`` is the water that it loses.
Fields may have a second axis, to assemble many samples at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Network:
    """The discrete flow equations on a set of cells.

    Attributes:
        ends: The two cells of each link. A head edge names its own cell twice.
        signs: +1 and −1 for the two ends, and 0 for an end whose head is given.
        resistances: ``R`` of the two ends.
        given_drop: The part of ``u₁ − u₂`` that comes from given heads.
        leakance: The part of each cell's outflow per unit head that ``T`` does not affect.
        supply: The part of each cell's inflow that neither head nor ``T`` affects.
        inflow_shapes: What one prior standard deviation of each unknown inflow adds to
            ``supply``, shape (cells, unknowns).
    """

    ends: Ints
    signs: Floats
    resistances: Floats
    given_drop: Floats
    leakance: Floats
    supply: Floats
    inflow_shapes: csr_array

    def __len__(self) -> int:
        return len(self.supply)

    @cached_property
    def pattern(self) -> Pattern:
        """The places of the entries of ``A`` and ``B``."""
        return Pattern(self.ends, len(self))

    def conductances(self, log_transmissivity: Floats) -> Floats:
        return 1 / (self._resistance @ np.exp(-log_transmissivity))

    def drops(self, head: Floats) -> Floats:
        """The head difference along each link."""
        return self._incidence @ head + self.given_drop

    def residual(self, head: Floats, log_transmissivity: Floats) -> Floats:
        fluxes = self.conductances(log_transmissivity) * self.drops(head)
        return self._incidence.T @ fluxes + self.leakance * head - self.supply

    def system(self, log_transmissivity: Floats) -> tuple[Floats, Floats]:
        """The entries of ``A = ∂r/∂u`` in the order of ``pattern``, and ``b``."""
        conductances = self.conductances(log_transmissivity)
        entries, right_side = self._head_entries @ conductances, self._given_flux @ conductances
        leaky = np.flatnonzero(self.leakance)
        entries.T[..., self.pattern.diagonal[leaky]] += self.leakance[leaky]
        right_side.T[...] += self.supply
        return entries, right_side

    def field_derivative(self, head: Floats, log_transmissivity: Floats) -> Floats:
        """The entries of ``B = ∂r/∂y`` in the order of ``pattern``."""
        weights = self.conductances(log_transmissivity) ** 2 * self.drops(head)
        return (self._field_entries @ weights) * np.exp(-log_transmissivity)[self.pattern.columns]

    def with_fixed_heads(self, cells: Ints, heads: Floats, scale: float) -> "Network":
        """The network in which each of ``cells`` has the equation ``scale (u − head) = 0``."""
        is_free, given = np.ones(len(self), dtype=bool), np.zeros(len(self))
        is_free[cells], given[cells] = False, heads
        return replace(
            self,
            signs=self.signs * is_free[self.ends],
            given_drop=self.drops(given),
            leakance=np.where(is_free, self.leakance, scale),
            supply=np.where(is_free, self.supply, scale * given),
            inflow_shapes=csr_array(self.inflow_shapes.multiply(is_free[:, None])),
        )

    def part(self, cells: Ints, owned: int) -> "Network":
        """The network on ``cells``. Its equations are complete for the first ``owned``."""
        local = np.full(len(self), len(cells))
        local[cells] = np.arange(len(cells))
        links = np.flatnonzero(local[self.ends].min(axis=1) < owned)
        return Network(
            local[self.ends[links]],
            self.signs[links],
            self.resistances[links],
            self.given_drop[links],
            self.leakance[cells],
            self.supply[cells],
            self.inflow_shapes[cells],
        )

    def differences(self, owned: int | None = None) -> csr_array:
        """``D``: the plain difference across each interior edge that starts in an owned cell."""
        first, second = self.ends.T
        ends = self.ends[(first != second) & (first < (len(self) if owned is None else owned))]
        return _by_link(ends, np.tile([1.0, -1.0], (len(ends), 1)), len(self))

    @cached_property
    def _incidence(self) -> csr_array:
        return _by_link(self.ends, self.signs, len(self))

    @cached_property
    def _resistance(self) -> csr_array:
        return _by_link(self.ends, self.resistances, len(self))

    @cached_property
    def _given_flux(self) -> csr_array:
        matrix = _by_link(self.ends, -self.signs * self.given_drop[:, None], len(self)).T.tocsr()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _head_entries(self) -> csr_array:
        return self.pattern.assembler(self.signs, self.signs)

    @cached_property
    def _field_entries(self) -> csr_array:
        return self.pattern.assembler(self.signs, self.resistances)


def _by_link(ends: Ints, values: Floats, cells: int) -> csr_array:
    """The links-by-cells matrix with ``values`` at the two ends of each link."""
    starts = np.arange(0, ends.size + 1, 2)
    return csr_array((values.flatten(), ends.flatten(), starts), shape=(len(ends), cells))
