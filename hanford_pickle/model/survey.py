"""One steady state of the aquifer, and what its wells and gauges see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.model.observer import Observer, Rows
from hanford_pickle.model.unknowns import SITE_FIELDS
from hanford_pickle.model.unknowns.head_error import HEAD_ERROR
from hanford_pickle.site.site import Site


@dataclass(eq=False)
class SurveyModel:
    """The flow of the top of the case, or of one survey.

    Attributes:
        own_inputs: Picks its uncertain inputs from those of all surveys.
        thickening: ln of its saturated thickness over that of the top, as last worked out.
    """

    solver: FlowSolver
    observer: Observer
    own_inputs: csr_array
    thickening: Floats | float = 0.0

    @cached_property
    def pumps_places(self) -> csr_array:
        """For each pump, the weights that move it from its cell's centre to its own place."""
        site = self.solver.site
        planes = Planes(site, site.pumping)
        moves = planes.weights - picking(site.pumping.cells, len(site.mesh))
        return self.solver.nodes.restrict(csr_array(moves.multiply(self.solver.scheme.is_free)))

    def site_at(self, point: Quantities) -> Site:
        site = self.solver.inputs.apply(self.own_inputs @ point[INPUTS])
        for unknown in SITE_FIELDS:
            if unknown.name in point:
                site = unknown.act(site, self.solver.nodes.to_mesh(point[unknown.name]))
        return site

    def field_at(self, point: Quantities) -> Floats:
        return point[FIELD] + self.thickening

    def head_at(self, point: Quantities) -> Floats:
        return self.solver.modelled_head(self.field_at(point), self.site_at(point))

    def refresh(self, point: Quantities) -> bool:
        """On two levels, solve the mesh itself at this point. Tell whether that was needed."""
        return self.solver.solve_fine(self.field_at(point), self.site_at(point))

    def whole_thickening(self) -> Floats | float:
        """`thickening` in the order of the mesh."""
        own = self.thickening
        return self.solver.nodes.held.in_mesh_order(own) if isinstance(own, np.ndarray) else own

    def linearise(self, point: Quantities) -> "SurveyState":
        site = self.site_at(point)
        return SurveyState(self, site, point, self.solver.linearise(self.field_at(point), site))


@dataclass(eq=False)
class SurveyState:
    """A survey's heads and flows for one point, and their derivatives."""

    model: SurveyModel
    site: Site
    point: Quantities
    tangent: Tangent

    @cached_property
    def head(self) -> Floats:
        """The head that wells see in each held cell: that of the flow, and any smooth error."""
        if HEAD_ERROR not in self.point:
            return self.tangent.head
        return self.tangent.head + self.model.solver.nodes.to_cells(self.point[HEAD_ERROR])

    @cached_property
    def values(self) -> Floats:
        head = self.model.solver.nodes.held.by_cell(self.head)
        return self.model.observer.values(head, self.tangent.exchange)

    @cached_property
    def rows(self) -> Rows:
        solver = self.model.solver
        return self.model.observer.rows(self.tangent.exchange, solver.inputs, solver.nodes)

    @cached_property
    def supplies(self) -> dict[str, csr_array]:
        """The derivative of each node's inflow in each quantity. Collective on two levels."""
        solver, by_input = self.model.solver, self.tangent.input_derivative @ self.model.own_inputs
        supplies = {FIELD: -solver.field_derivative(self.tangent), INPUTS: by_input}
        return supplies | {
            unknown.name: unknown.supply_slopes(solver, self.site, self.tangent)
            for unknown in SITE_FIELDS
            if unknown.name in self.point
        }

    @cached_property
    def direct(self) -> dict[str, csr_array]:
        """The derivatives of the observations while the head stays."""
        direct = {FIELD: self.rows.by_field, INPUTS: self.rows.by_input @ self.model.own_inputs}
        if HEAD_ERROR in self.point:
            direct[HEAD_ERROR] = scaled_rows(self.rows.by_head, 1.0 * self.model.observer.is_head)
        return direct

    def head_change(self, changes: Quantities) -> Floats:
        """The change of the flow's head at the nodes."""
        return self.tangent.factor.solve(_product(self.supplies, changes))

    def seen_change(self, changes: Quantities) -> Floats:
        """The change of `head` at the nodes."""
        return self.head_change(changes) + changes.get(HEAD_ERROR, 0.0)

    def seen_gradient(self, weights: Floats) -> Quantities:
        """The transpose of `seen_change`."""
        gradients = self._through_head(self.tangent.factor.solve(weights))
        return gradients | ({HEAD_ERROR: weights} if HEAD_ERROR in self.point else {})

    def response_to_pumps_places(self) -> Floats:
        moved = self.site.pumping.values @ self.model.pumps_places
        return self.rows.by_head @ self.tangent.factor.solve(-moved)

    def response(self, changes: Quantities) -> Floats:
        return self.rows.by_head @ self.head_change(changes) + _product(self.direct, changes)

    def adjoint(self, weights: Floats) -> Quantities:
        gradients = self._through_head(self.tangent.factor.solve(self.rows.by_head.T @ weights))
        for name, direct in self.direct.items():
            if direct.nnz:
                gradients[name] += direct.T @ weights
        return gradients

    def gradients(self, rows: Ints, adjoints: Floats) -> Quantities:
        """A column for each of ``rows``, from the solution for its weights on the head."""
        gradients = self._through_head(adjoints)
        for name, direct in self.direct.items():
            entries = direct[rows].tocoo()
            np.add.at(gradients[name], (entries.col, entries.row), entries.data)
        return gradients

    def _through_head(self, adjoints: Floats) -> Quantities:
        adjoints = np.ascontiguousarray(adjoints)  # Or each product would make this copy.
        unseen = {name: np.zeros_like(adjoints) for name in self.direct.keys() - self.supplies}
        return {name: supply.T @ adjoints for name, supply in self.supplies.items()} | unseen


def _product(matrices: dict[str, csr_array], changes: Quantities) -> Floats:
    total: Floats = matrices[FIELD] @ changes[FIELD]
    for name, matrix in matrices.items():
        if name != FIELD and matrix.nnz:
            total += matrix @ changes[name]
    return total
