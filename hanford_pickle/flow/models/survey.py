"""One steady state of the aquifer, and what its wells and gauges see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.models.forward import FIELD, HEAD_ERROR, INPUTS, RECHARGE, Quantities
from hanford_pickle.flow.models.observer import Observer, Rows
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.site.model import Site

OWN_FACTORS = ("recharge", "pumping")  # The others are of the aquifer, and hold in every survey.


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
        planes = Planes(site.mesh, site.pumping, site.barriers)
        moves = planes.weights - picking(site.pumping.cells, len(site.mesh))
        return self.solver.nodes.restrict(csr_array(moves.multiply(self.solver.scheme.is_free)))

    def site_at(self, point: Quantities) -> Site:
        site = self.solver.inputs.apply(self.own_inputs @ point[INPUTS])
        if RECHARGE not in point:
            return site
        pattern = np.exp(self.solver.nodes.to_mesh(point[RECHARGE]))
        return replace(site, recharge=site.recharge * pattern)

    def field_at(self, point: Quantities) -> Floats:
        return point[FIELD] + self.thickening

    def whole_thickening(self) -> Floats | float:
        """In the order of the mesh."""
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
    def values(self) -> Floats:
        head, nodes = self.tangent.head, self.model.solver.nodes
        if HEAD_ERROR in self.point:
            head = head + nodes.to_cells(self.point[HEAD_ERROR])
        return self.model.observer.values(nodes.held.by_cell(head), self.tangent.exchange)

    @cached_property
    def rows(self) -> Rows:
        solver = self.model.solver
        return self.model.observer.rows(self.tangent.exchange, solver.inputs, solver.nodes)

    @cached_property
    def supplies(self) -> dict[str, csr_array]:
        """The derivative of each node's inflow in each quantity. Collective on two levels."""
        by_input = self.tangent.input_derivative @ self.model.own_inputs
        supplies = {FIELD: -self.model.solver.field_derivative(self.tangent), INPUTS: by_input}
        return supplies | ({RECHARGE: self.by_recharge} if RECHARGE in self.point else {})

    @cached_property
    def by_recharge(self) -> csr_array:
        """The derivative of each node's inflow in the logarithm of the recharge at each."""
        solver = self.model.solver
        return solver.nodes.weighted(solver.scheme.recharge(self.site))

    @cached_property
    def direct(self) -> dict[str, csr_array]:
        """The derivatives of the observations while the head stays."""
        direct = {FIELD: self.rows.by_field, INPUTS: self.rows.by_input @ self.model.own_inputs}
        if HEAD_ERROR in self.point:
            is_head = np.arange(len(self.values)) < self.model.observer.planes.weights.shape[0]
            direct[HEAD_ERROR] = scaled_rows(self.rows.by_head, 1.0 * is_head)
        return direct

    def head_change(self, changes: Quantities) -> Floats:
        return self.tangent.factor.solve(_product(self.supplies, changes))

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


def pick_inputs(by_survey: list[UncertainInputs]) -> list[csr_array]:
    """For each survey, the matrix that picks its inputs from those of all. The top's come first."""
    numbers: dict[object, int] = {}
    columns = []
    for survey, inputs in enumerate(by_survey):
        keys: list[object] = [(survey, number) for number in range(len(inputs))]
        for number, factor in enumerate(inputs.factors, len(inputs) - len(inputs.factors)):
            if factor.kind not in OWN_FACTORS:
                keys[number] = (factor.kind, factor.name)
        columns.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int))
    return [picking(own, len(numbers)) for own in columns]


def _product(matrices: dict[str, csr_array], changes: Quantities) -> Floats:
    total: Floats = matrices[FIELD] @ changes[FIELD]
    for name, matrix in matrices.items():
        if name != FIELD and matrix.nnz:
            total += matrix @ changes[name]
    return total
