"""Flow solves on the whole mesh, and their sensitivities."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.factor import Factor
from hanford_pickle.flow.network import Network
from hanford_pickle.flow.teams import Teams

BLOCK_VALUES = 2_000_000  # Work arrays of this size are large enough to hide Python's overhead.


def block_width(cells: int, most: int = 64) -> int:
    """How many whole fields to handle at a time."""
    return int(np.clip(BLOCK_VALUES // cells, 8, most))


class FlowSolver:
    """Solves a network for the head. Each team of ranks has its own factor.

    ``inflows`` are the unknown inflows, counted in prior standard deviations from their means.
    """

    def __init__(self, teams: Teams, network: Network) -> None:
        self.teams = teams
        self.network = network
        self.factor = Factor(teams.team, network.pattern, "flow_")

    def head(self, log_transmissivity: Floats, inflows: Floats | None = None) -> Floats:
        entries, right_side = self.network.system(log_transmissivity)
        if inflows is not None:
            right_side += self.network.inflow_shapes @ inflows
        self.factor.update(entries)
        return self.factor.solve(right_side)

    def heads(self, log_transmissivities: Floats, inflows: Floats) -> Floats:
        """A column of heads for each column of the arguments."""
        entries, right_sides = self.network.system(log_transmissivities)
        right_sides += self.network.inflow_shapes @ inflows
        entries, heads = np.ascontiguousarray(entries.T), np.ascontiguousarray(right_sides.T)
        for sample_entries, head in zip(entries, heads, strict=True):
            self.factor.update(sample_entries)
            head[:] = self.factor.solve(head)
        return heads.T

    def linearise(self, log_transmissivity: Floats, inflows: Floats | None = None) -> "Tangent":
        """The head and its derivatives, which hold until the next solve with another field."""
        head = self.head(log_transmissivity, inflows)
        entries = self.network.field_derivative(head, log_transmissivity)
        return Tangent(
            head, self.factor, self.network.pattern.matrix(entries), self.network.inflow_shapes
        )


@dataclass(frozen=True, eq=False)
class Tangent:
    """The flow linearised about one solution: ``δu = A⁻¹ (Q δq − B δy)``."""

    head: Floats
    factor: Factor
    field_derivative: csr_array
    inflow_shapes: csr_array

    def head_change(self, field_change: Floats, inflow_change: Floats) -> Floats:
        return self.factor.solve(
            self.inflow_shapes @ inflow_change - self.field_derivative @ field_change
        )

    def adjoint(self, head_weights: Floats) -> tuple[Floats, Floats]:
        """The gradients of ``head_weights · u`` in the field and in the inflows."""
        return self._gradients(self.factor.solve(head_weights))

    def sensitivities(self, cells: Ints) -> tuple[Floats, Floats]:
        """The gradients of the head in each of ``cells``, one a column."""
        shape = (len(cells), len(self.head))
        units = csr_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)), shape=shape)
        return self._gradients(self.factor.solve_sparse(units))

    def _gradients(self, multipliers: Floats) -> tuple[Floats, Floats]:
        multipliers = np.ascontiguousarray(multipliers)  # Or each product would make this copy.
        by_field = self.field_derivative.T @ multipliers
        return np.negative(by_field, out=by_field), self.inflow_shapes.T @ multipliers
