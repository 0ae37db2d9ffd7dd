"""The heads and flows of all surveys.

Beside its stated error, a head that is read off its cell's centre, or beside a source, has one in
proportion to the curvature of the head there, which a plane cannot follow. A well that was read in
several surveys has the same error of its datum, and of that curvature, in all of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.flow.solvers.water_table import log_thickness
from hanford_pickle.model.errors import Component, Size, errors_of_values, shared_within
from hanford_pickle.model.forward import ForwardModel, Prediction, Quantities, add_gradients
from hanford_pickle.model.observation_table import (
    FLOW,
    HEAD,
    NO_WELL,
    ObservationTable,
    join_tables,
    tabulate,
)
from hanford_pickle.model.survey import SurveyModel, SurveyState
from hanford_pickle.model.unknowns.head_error import HEAD_ERROR
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.outliers import WILD
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.site.data_places import nearness
from hanford_pickle.site.site import Site

# A survey's thickness and head settle each other in turns. A whole turn can overshoot where
# recharge holds up a thin aquifer, so each goes this part of the way.
RELAXATION = 0.8
MOST_TURNS = 12  # Each turn cuts the error of a survey's thickness to about a third.
SETTLED_THICKNESS = 1e-3  # In its logarithm: a thousandth of a drawdown is below any noise.
# These two are shares of the spread of the heads. Even an exact head has the first as its error.
FINEST_HEAD_NOISE, USUAL_HEAD_NOISE = 2e-4, 0.01
USUAL_BEND = Hyperprior(0.2, 2.0)
BEND = Size(
    "bend",
    USUAL_BEND,
    "model error where the head bends",
    "times how far the heads around a well are from a plane",
)
BESIDE_SOURCE = 0.5  # Beside a pump or a fixed head, this share of the bend is a further error.


class SteadyFlow(ForwardModel):
    """Each survey's heads, and then its flows.

    Under a water table the surveys share K. Each has ln T of the top plus its own thickening,
    which `refresh` renews and the derivatives hold fixed.

    Attributes:
        surveys: Those that are solved, by their numbers: all that observe anything.
    """

    def __init__(self, site: Site, surveys: list[SurveyModel]) -> None:
        self._site, self.teams = site, surveys[0].solver.teams
        tables = []
        for number, (state, wells) in enumerate(zip(site.states, site.well_numbers, strict=True)):
            heads, flows = state.heads, state.flows
            tables.append(tabulate(HEAD, heads.names, heads.values, heads.sd, number, wells))
            tables.append(tabulate(FLOW, flows.names, flows.values, flows.sd, number))
        self.observations = join_tables(tables)
        needed = set(self.observations.survey.tolist())
        needed |= {0} if site.bottom is not None or site.has_hydrographs else set()
        self.surveys = {number: surveys[number] for number in sorted(needed)}
        self.solves, self.has_surveys = len(self.surveys), bool(site.surveys)

    def predict(self, point: Quantities) -> "SteadyPrediction":
        states = {number: survey.linearise(point) for number, survey in self.surveys.items()}
        return SteadyPrediction(self, states)

    def refresh(self, point: Quantities) -> bool:
        surveys = list(self.surveys.values())
        changed = [one.refresh(point) for one in surveys]
        if self._site.bottom is None or len(surveys) == 1:
            return any(changed)
        top = self._log_thickness(surveys[0], point)
        for survey in surveys[1:]:
            for _ in range(MOST_TURNS):
                change = self._log_thickness(survey, point) - top - survey.thickening
                survey.thickening = survey.thickening + RELAXATION * change
                if everywhere(self.teams.comm, np.abs(change).max(initial=0.0) < SETTLED_THICKNESS):
                    break
        return True

    def head_scale(self, head: Floats) -> float:
        """The spread of the observed heads, or of a first guess of the head if that is larger."""
        site, observed = self._site, self.observations.value[self.observations.rows(HEAD)]
        observed = np.append(observed, site.mean_levels.values)
        is_near = nearness(site, site.mesh.centres) == 1
        return site.mesh.summarise(lambda own, near: _spread(observed, own[near]), head, is_near)

    def head_scale_at(self, point: Quantities) -> float:
        """`head_scale` for the head at this point. Without a steady flow it is 1."""
        if (first := next(iter(self.surveys.values()), None)) is None:
            return 1.0
        return self.head_scale(first.solver.nodes.held.in_mesh_order(first.head_at(point)))

    def errors(self, heads: Mapping[int, Floats], head_scale: float) -> Iterator[Component]:
        """The errors of the observations, given the head of each survey by its number."""
        table, usual = self.observations, Hyperprior(USUAL_HEAD_NOISE * head_scale, 2.5)
        yield from errors_of_values(table, HEAD, usual, FINEST_HEAD_NOISE * head_scale, usual.usual)
        yield Component(table.rows(FLOW), table.sd[table.rows(FLOW)])

        parts = [np.empty((3, 0))]
        for number, head in heads.items():
            solver, planes = self.surveys[number].solver, self.surveys[number].observer.planes
            pumps = solver.site.pumping
            sources = np.append(pumps.cells[pumps.values != 0], solver.site.fixed_heads.cells)
            bends = planes.bends(solver.nodes.held.by_cell(head))
            parts.append(np.array([bends, planes.is_off_centre, planes.touch(sources)]))
        yield from _errors_of_wells(table, np.hstack(parts), usual)

    def _log_thickness(self, survey: SurveyModel, point: Quantities) -> Floats:
        return log_thickness(self._site, survey.head_at(point), survey.solver.nodes.held)


@dataclass(frozen=True, eq=False)
class SteadyPrediction(Prediction):
    model: SteadyFlow
    states: dict[int, SurveyState]

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([np.empty(0), *(state.values for state in self.states.values())])

    def rows(self, number: int) -> Ints:
        """The rows of one survey's observations."""
        return np.flatnonzero(self.model.observations.survey == number)

    def response(self, changes: Quantities) -> Floats:
        none = next(iter(changes.values()))[:0]
        return np.concatenate([none, *(state.response(changes) for state in self.states.values())])

    def adjoint(self, weights: Floats) -> Quantities:
        return add_gradients(one.adjoint(weights[self.rows(k)]) for k, one in self.states.items())

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        for group in self._groups:
            for mine in self.model.teams.batches(np.arange(group.weights.shape[0]), width):
                adjoints = np.ascontiguousarray(group.factor.solve_sparse(group.weights[mine]))
                for number, own in group.sources.items():
                    rows = np.flatnonzero(np.isin(own, mine))
                    picked = _columns(adjoints, np.searchsorted(mine, own[rows]))
                    gradients = self.states[number].gradients(rows, picked)
                    if not is_first:  # The wells read it in the same way at every point.
                        gradients.pop(HEAD_ERROR, None)
                    yield self.rows(number)[rows], gradients

    def errors(self, head_scale: float) -> Iterator[Component]:
        heads = {number: state.tangent.head for number, state in self.states.items()}
        yield from self.model.errors(heads, head_scale)
        # The flow takes a pump's water at its cell's centre, and the wells feel it at its own
        # place. That matters between surveys, whose differences are far more exact than any one
        # head. It is one error for all pumps: 1 if their places are true, and 0 if they are not.
        if self.model.has_surveys:
            shape = np.concatenate([one.response_to_pumps_places() for one in self.states.values()])
            rows = np.flatnonzero(self.model.observations.sd != 0)
            yield Component(rows, shape[rows, None])

    @cached_property
    def _groups(self) -> list["_Group"]:
        sharing: dict[int, list[int]] = {}
        for number, state in self.states.items():
            sharing.setdefault(id(state.tangent.factor), []).append(number)
        well, groups = self.model.observations.well, []
        labels = np.where(well == NO_WELL, len(well) + np.arange(len(well)), well)
        for numbers in self.model.teams.comm.bcast(list(sharing.values())):
            own = {number: labels[self.rows(number)] for number in numbers}
            distinct, firsts = np.unique(np.concatenate(list(own.values())), return_index=True)
            weights = vstack([self.states[k].rows.by_head for k in numbers], format="csr")[firsts]
            sources = {number: np.searchsorted(distinct, own[number]) for number in numbers}
            groups.append(_Group(self.states[numbers[0]].tangent.factor, weights, sources))
        return groups


@dataclass(frozen=True, eq=False)
class _Group:
    """Surveys that have the same matrix, and so the same adjoint for a well.

    Attributes:
        weights: On the head, for each distinct observation.
        sources: For each survey, which of those its own observations are.
    """

    factor: Factor
    weights: csr_array
    sources: Mapping[int, Ints]


def _columns(matrix: Floats, columns: Ints) -> Floats:
    return matrix if np.array_equal(columns, np.arange(matrix.shape[1])) else matrix[:, columns]


def _errors_of_wells(
    table: ObservationTable, surroundings: Floats, usual: Hyperprior
) -> Iterator[Component]:
    """``surroundings`` tells of each head: its bend, if it is off centre, if beside a source."""
    may_err = table.sd[table.rows(HEAD)] != 0
    bends, is_off_centre, is_beside_source = surroundings[:, may_err]
    wells = table.well[rows := table.rows(HEAD)[may_err]]

    beside = np.flatnonzero(is_beside_source)
    yield from shared_within(wells[beside], Component(rows[beside], BESIDE_SOURCE * bends[beside]))
    if is_off_centre.any():
        yield from shared_within(wells, Component(rows, bends * is_off_centre, BEND))
    if len(np.unique(wells)) < len(wells):
        label = "error that a well has in all surveys"
        datum = Size("datum error", usual, label, "its datum, its screen, or the model's")
        yield from shared_within(wells, Component(rows, np.ones(len(rows)), datum, is_tested=True))
        yield Component(rows, bends, Size("bend in one survey", USUAL_BEND))


def _spread(observed: Floats, first_guess: Floats) -> float:
    spread = float(np.std(first_guess))
    if len(observed):
        off = np.abs(observed - np.median(observed))
        spread = max(spread, float(np.std(observed[off <= WILD * np.median(off)])))
    return float(max(spread, 1e-6 * np.abs(first_guess).max())) or 1.0
