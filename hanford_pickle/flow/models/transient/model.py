"""The pumping tests of a site, as one forward model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.forward import FIELD, INPUTS, Quantities
from hanford_pickle.flow.models.observations import tabulate
from hanford_pickle.flow.models.survey import OWN_FACTORS, SurveyModel
from hanford_pickle.flow.models.transient.sensitivities import Sensitivities
from hanford_pickle.flow.models.transient.simulation import Medium, Simulation
from hanford_pickle.runtime.parallel import blocks, everywhere
from hanford_pickle.site.model import Site

DRAWDOWN = "drawdown"
STORATIVITY = "log_storativity"  # Its departure from `Transient.usual_storativity`.
LOSSES = "well_losses"  # ``B`` of every well, and then ``C``.
NUDGE = 1e-4  # In sd of an input, for the derivative of the equations in it.
SETTLED_THICKNESS = 0.01  # Jacob's correction is itself a tenth of a drawdown at most.


class PumpingTests:
    """A `ForwardModel` of the means of a site's drawdowns. Its nodes are the cells.

    The derivatives hold the steady head fixed, and with it the saturated thickness and which
    drains flow. `refresh` renews it.
    """

    def __init__(self, site: Site, top: SurveyModel) -> None:
        assert site.transient is not None
        self.transient, self.top, self.teams = site.transient, top, top.solver.teams
        self.readings = means = site.transient.means
        self.observations = tabulate(DRAWDOWN, means.drawdown, means.sd)
        self.simulation = Simulation(self.teams, site, top.solver.scheme, means, with_adjoints=True)
        self.solves = len(self.simulation.shifts)
        self.by_loss = site.transient.loss_rows(means)
        self._head: Floats = np.zeros(len(site.mesh))
        self._follows_head = site.bottom is not None or site.has_one_way_flows

    def medium(self, point: Quantities) -> Medium:
        log_storativity = np.log(self.transient.usual_storativity) + point[STORATIVITY]
        return Medium(self.top.site_at(point), point[FIELD], log_storativity, self._head)

    def predict(self, point: Quantities) -> "DrawdownPrediction":
        return DrawdownPrediction(self, point, Sensitivities(self.simulation, self.medium(point)))

    def refresh(self, point: Quantities) -> bool:
        if not self._follows_head:
            return False
        before = self.medium(point)
        after = replace(before, head=self.top.solver.head(point[FIELD], before.site))
        is_same = after.clipping.is_like(before.clipping)
        if (new := after.water_table) and (old := before.water_table):
            cells = self.transient.wells.cells
            moved = (
                np.abs(after.head - before.head)[cells]
                / np.minimum(new.thickness, old.thickness)[cells]
            )
            is_same &= bool(moved.max() < SETTLED_THICKNESS)
        if everywhere(self.teams.comm, is_same):
            return False
        self._head = after.head
        return True


@dataclass(eq=False)
class DrawdownPrediction:
    model: PumpingTests
    point: Quantities
    sensitivities: Sensitivities

    @property
    def in_aquifer(self) -> Floats:
        """The drawdowns without the pumped wells' own losses."""
        return self.sensitivities.drawdowns

    @cached_property
    def values(self) -> Floats:
        return self.in_aquifer + self.model.by_loss @ self.point[LOSSES]

    def response(self, changes: Quantities) -> Floats:
        fields = changes[FIELD], changes[STORATIVITY]
        if fields[0].ndim == 1:
            by_fields = self.sensitivities.response(*fields)
        else:
            by_fields = self._all_rows @ np.vstack(fields, dtype=np.float32)
        return by_fields + self._by_input @ changes[INPUTS] + self.model.by_loss @ changes[LOSSES]

    def adjoint(self, weights: Floats) -> Quantities:
        """For one vector of weights."""
        by_field, by_storativity = self.sensitivities.adjoint(weights)
        others = {INPUTS: self._by_input.T @ weights, LOSSES: self.model.by_loss.T @ weights}
        return {FIELD: by_field, STORATIVITY: by_storativity, **others}

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        batches = self.model.teams.batches(np.arange(len(self.values)), width)
        found = self.sensitivities.rows(batches)
        for rows, (by_field, by_storativity) in zip(batches, found, strict=True):
            others = {INPUTS: self._by_input[rows].T, LOSSES: self.model.by_loss[rows].T.toarray()}
            yield rows, {FIELD: by_field, STORATIVITY: by_storativity, **others}

    @cached_property
    def _all_rows(self) -> Floats:
        """``G`` in both fields. For the draws at a held-back test it is cheaper than products."""
        rows = np.empty((len(self.values), 2 * len(self.point[FIELD])), np.float32)
        batches = [np.r_[run] for run in blocks(len(rows), 64)]
        for batch, gradients in zip(batches, self.sensitivities.rows(batches), strict=True):
            rows[batch] = np.vstack(gradients).T
        return rows

    @cached_property
    def _by_input(self) -> Floats:
        """Only the factors on the aquifer's own conductances act on a drawdown."""
        model, inputs = self.model, self.model.top.solver.inputs
        columns = np.zeros((len(self.values), len(self.point[INPUTS])))
        for own, factor in enumerate(inputs.factors, len(inputs) - len(inputs.factors)):
            if factor.kind not in OWN_FACTORS:
                unit = csr_array(model.top.own_inputs[[own]]).toarray()[0]
                up, down = (
                    model.medium(self.point | {INPUTS: self.point[INPUTS] + step * unit})
                    for step in (NUDGE, -NUDGE)
                )
                columns[:, unit.argmax()] = self.sensitivities.change(down, up) / (2 * NUDGE)
        return columns
