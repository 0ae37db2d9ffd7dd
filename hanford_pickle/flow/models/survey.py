"""One steady state of the aquifer, and what its wells and gauges see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.exchange import picking
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.flow.models.forward import FIELD, INPUTS, Quantities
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

    def site_at(self, point: Quantities) -> Site:
        return self.solver.inputs.apply(self.own_inputs @ point[INPUTS])

    def field_at(self, point: Quantities) -> Floats:
        return point[FIELD] + self.thickening

    def linearise(self, point: Quantities) -> "SurveyState":
        field = self.field_at(point)
        return SurveyState(self, self.solver.linearise(field, self.site_at(point)))


@dataclass(eq=False)
class SurveyState:
    """A survey's heads and flows for one point, and their derivatives."""

    model: SurveyModel
    tangent: Tangent

    @cached_property
    def values(self) -> Floats:
        return self.model.observer.values(self.tangent.head, self.tangent.exchange)

    @cached_property
    def rows(self) -> Rows:
        solver = self.model.solver
        return self.model.observer.rows(self.tangent.exchange, solver.inputs, solver.nodes)

    @cached_property
    def supplies(self) -> dict[str, csr_array]:
        """The derivative of each node's inflow in each quantity."""
        by_input = self.tangent.input_derivative @ self.model.own_inputs
        return {FIELD: -self.tangent.field_derivative, INPUTS: by_input}

    @cached_property
    def direct(self) -> dict[str, csr_array]:
        """The derivatives of the observations while the head stays."""
        return {FIELD: self.rows.by_field, INPUTS: self.rows.by_input @ self.model.own_inputs}

    def head_change(self, changes: Quantities) -> Floats:
        return self.tangent.factor.solve(_product(self.supplies, changes))

    def response(self, changes: Quantities, adjoints: Floats | None = None) -> Floats:
        """``adjoints`` has a column for each observation, and stands in for the solves."""
        if adjoints is None:
            through_head = self.rows.by_head @ self.head_change(changes)
        else:
            through_head = adjoints.T @ _product(self.supplies, changes)
        return through_head + _product(self.direct, changes)

    def adjoint(self, weights: Floats, adjoints: Floats | None = None) -> Quantities:
        if adjoints is None:
            gradients = self._through_head(self.tangent.factor.solve(self.rows.by_head.T @ weights))
        else:
            gradients = self._through_head(adjoints @ weights)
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
        return {name: supply.T @ adjoints for name, supply in self.supplies.items()}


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
