"""Observations that are weighted sums of ln T or of the head: local tests, and users' own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.model.errors import Component, errors_of_values
from hanford_pickle.model.forward import FIELD, THICKNESS, ForwardModel, Prediction, Quantities
from hanford_pickle.model.observation_table import TEST, ObservationTable, tabulate
from hanford_pickle.model.survey import SurveyModel, SurveyState
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.site.site import Site

FINEST_TEST_NOISE = 1e-3  # Even an exact test has this error in ln T.
USUAL_TEST_NOISE = Hyperprior(0.1, 2.0)


class WeightedSums(ForwardModel):
    """Sums over the cells of ln T, or of the head at the top of the case.

    Args:
        weights: A row for each observation, and a column for each cell of this rank's mesh. On a
            split mesh, each cell must have its weight on one rank only.
    """

    def __init__(
        self, top: SurveyModel, table: ObservationTable, weights: csr_array, of_head: bool = False
    ) -> None:
        self.top, self.observations, self.teams = top, table, top.solver.teams
        self.weights, self.solves = weights, int(of_head)
        self.on_nodes = self.summed(top.solver.nodes.restrict(weights))

    def predict(self, point: Quantities) -> Prediction:
        if self.solves:
            return HeadSums(self, self.top.linearise(point))
        return FieldSums(self, self.read(point[FIELD]))

    def refresh(self, point: Quantities) -> bool:
        return bool(self.solves) and self.top.refresh(point)

    def read(self, values: Floats) -> Floats:
        """The sums of a value in each held cell."""
        return self.summed(self.weights @ self.top.solver.nodes.held.in_mesh_order(values))

    def summed(self, own: Any) -> Any:
        """The total over the parts of the mesh."""
        return reduce(add, self.top.solver.site.mesh.collect(own))


@dataclass(frozen=True, eq=False)
class FieldSums(Prediction):
    model: WeightedSums
    sums: Floats

    @property
    def values(self) -> Floats:
        return self.sums

    def response(self, changes: Quantities) -> Floats:
        return self.model.on_nodes @ changes[FIELD]

    def adjoint(self, weights: Floats) -> Quantities:
        return {FIELD: self.model.on_nodes.T @ weights}

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        for rows in self.model.teams.batches(np.arange(len(self.values) * is_first), width):
            yield rows, {FIELD: self.model.on_nodes[rows].T.toarray(order="C")}


@dataclass(frozen=True, eq=False)
class HeadSums(Prediction):
    model: WeightedSums
    state: SurveyState

    @cached_property
    def values(self) -> Floats:
        return self.model.read(self.state.head)

    def response(self, changes: Quantities) -> Floats:
        return self.model.on_nodes @ self.state.seen_change(changes)

    def adjoint(self, weights: Floats) -> Quantities:
        return self.state.seen_gradient(self.model.on_nodes.T @ weights)


class LocalTests(WeightedSums):
    """Tests that measure T, or K, in one cell."""

    def __init__(self, top: SurveyModel, site: Site) -> None:
        self._site, tests, mesh = site, site.tests, site.mesh
        table = tabulate(TEST, tests.names, tests.values, tests.sd)
        super().__init__(top, table, picking(tests.cells, len(mesh), mesh.owns(tests.cells)))

    def predict(self, point: Quantities) -> Prediction:
        held, cells = self.top.solver.nodes.held, self._site.tests.cells
        field, thickness = (held.by_cell(point[name])[cells] for name in (FIELD, THICKNESS))
        return _Tested(self, field - self._site.tests_give_conductivity * thickness)


class _Tested(FieldSums):
    def errors(self, head_scale: float) -> Iterator[Component]:
        return errors_of_values(self.model.observations, TEST, USUAL_TEST_NOISE, FINEST_TEST_NOISE)
