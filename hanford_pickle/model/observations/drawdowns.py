"""The drawdowns of a site's pumping tests, and their errors.

Most errors of drawdowns are shared by several readings. A shared error is a share of the simulated
drawdown. As a share of the observed one it could explain any data away.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.stores import Store, second_leakances
from hanford_pickle.flow.solvers.coarse_states import CoarseStates
from hanford_pickle.flow.solvers.sensitivities import Sensitivities
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.model.classical import is_classical
from hanford_pickle.model.errors import Component, Size
from hanford_pickle.model.forward import FIELD, ForwardModel, Prediction, Quantities
from hanford_pickle.model.observation_table import tabulate
from hanford_pickle.model.survey import SurveyModel
from hanford_pickle.model.unknowns.bores import bore_slopes, bores_at
from hanford_pickle.model.unknowns.second_store import OF_STORE, RIVAL, store_at
from hanford_pickle.model.unknowns.storativity import STORATIVITY, usual_log_storativity
from hanford_pickle.model.whole_flow import LastStates, WholeFlow
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.runtime.parallel import blocks, everywhere
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Readings, Transient

DRAWDOWN = "drawdown"
SETTLED_THICKNESS = 0.01  # Jacob's correction is itself a tenth of a drawdown at most.

# The usual share is a flow meter's error. Without ceilings, these errors could scale all drawdowns
# at once, and the readings would no longer set the level of T.
USUAL_SHARE, USUAL_COMMON_SHARE = Hyperprior(0.03, 1.0, most=0.2), Hyperprior(0.03, 1.0, most=0.1)
USUAL_NOISE = 0.005  # This share of a typical drawdown of some decimetres is millimetres.
FINEST = 5e-4  # The sum over the shifts errs by this share of the typical drawdown.
SMALLEST_TERM = 0.05  # Terms of a drift with a smaller share of its variance pass for noise.
# A loss drifts so far that its lesser terms are no noise. They would be taken for a casing.
SMALLEST_LOSS_TERM = 0.003
FEWEST_TO_DRIFT = 4  # In a series with fewer readings, a drift cannot be told from noise.


def _size(name: str, hyperprior: Hyperprior, meaning: str) -> Size:
    return Size(name, hyperprior, name, meaning)


SERIES = _size("error of a series", USUAL_SHARE, "a share of all drawdowns of one well in one test")
RATE = _size("error of a test's rate", USUAL_COMMON_SHARE, "a share of all drawdowns of one test")
WELL = _size(
    "error of a well's drawdowns",
    USUAL_COMMON_SHARE,
    "a share of one observation well's drawdowns in all tests",
)
SCATTER = _size(
    "relative drawdown noise", Hyperprior(0.01, 1.0), "of a single mean, as a share of its drawdown"
)
DRIFT = _size(
    "drift of a series",
    USUAL_SHARE,
    "a share of a well's drawdowns that changes over a decade of time",
)
# In an uneven aquifer every well shows nearly the same T, and a storativity of its own (Meier,
# Carrera and Sánchez-Vila, 1998). Without this error a second store would mimic that.
PATH = _size(
    "scatter of ln S among wells",
    Hyperprior(0.3, 1.0, most=2.0),
    "an uneven aquifer brings each well's curve earlier or later",
)
LOSS_DRIFT = _size(
    "drift of a pumped well",
    Hyperprior(0.1, 1.5),
    "the same in a pumped well, whose loss may change",
)


class PumpingTests(ForwardModel):
    """The means of a site's drawdowns.

    The derivatives hold the steady head fixed, and with it the saturated thickness and which
    drains flow. `refresh` renews it.
    """

    def __init__(self, site: Site, top: SurveyModel) -> None:
        assert site.transient is not None
        self.transient, self.top, self.teams = site.transient, top, top.solver.teams
        self.readings = means = site.transient.means
        names = [site.transient.wells.names[well] for well in means.well]
        self.observations = tabulate(DRAWDOWN, names, means.drawdown, means.sd)
        self.flow = flow = WholeFlow(site, top)
        coarse = flow.to_cells
        states = None if coarse is None else CoarseStates(self.teams, flow.links, coarse)
        self.simulation = Simulation(flow.solver, flow.site, means, coarse=states)
        self.solves = len(self.simulation.shifts)
        read = site.transient.readings + means
        observing = np.unique(read.well[~site.transient.is_pumped(read)])
        self.has_paths = len(observing) > 1 and is_classical(site)
        self._head: Floats = np.zeros(len(flow.site.mesh))
        self._last = LastStates(self.teams.comm)

    def medium(self, point: Quantities) -> Medium:
        point = self.flow.in_cells(point)
        return medium_at(self.flow.site_at(point), point, self._head)

    def predict(self, point: Quantities) -> "DrawdownPrediction":
        medium, actions = self.medium(point), self.flow.actions(point, STORATIVITY)
        solve = partial(Sensitivities, self.simulation, medium, actions)
        return DrawdownPrediction(self, point, medium, self._last.at(point, self.simulation, solve))

    def refresh(self, point: Quantities) -> bool:
        has_moved = self.flow.follows_head and self._follow_head(point)
        if self.simulation.coarse:
            self.simulation.offsets = self.predict(point).sensitivities.find_offsets()
        return has_moved or self.simulation.coarse is not None

    def _follow_head(self, point: Quantities) -> bool:
        before = self.medium(point)
        after = replace(before, head=self.flow.head_at(point))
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
        self._last.forget()
        return True


def medium_at(site: Site, point: Quantities, head: Floats) -> Medium:
    """What the point lacks of the second store and the bores is as the case states it."""
    transient = site.transient
    assert transient is not None
    log_storativity = usual_log_storativity(site, transient) + point[STORATIVITY]
    stores = store_at(transient, point), bores_at(transient, point)
    return Medium(site, point[FIELD], log_storativity, head, *stores)


@dataclass(eq=False)
class DrawdownPrediction(Prediction):
    model: PumpingTests
    point: Quantities
    medium: Medium
    sensitivities: Sensitivities

    @property
    def values(self) -> Floats:
        return self.sensitivities.drawdowns

    @property
    def store(self) -> Store:
        return store_at(self.model.transient, self.point)

    @property
    def storativity(self) -> float:
        """The geometric mean at the wells."""
        cells = self.model.simulation.cells
        return float(np.exp(self.medium.log_storativity[cells].mean()))

    def leakance_changes(self, resistances: Floats, storativities: Floats) -> Floats:
        """What other stores in place of `store` amount to, as a row of leakances for each.

        A drawdown is nearly linear in the logarithm of the whole leakance, as Cooper and Jacob's
        is in ln S. So that is what the rows follow, and they serve for large changes too.
        """
        shifts = self.model.simulation.shifts
        others = second_leakances(shifts, resistances[:, None], storativities[:, None])
        whole = shifts * self.storativity + self.store.leakances(shifts)
        return whole * np.log((shifts * self.storativity + others) / whole)

    def effects_of(self, stores: Floats) -> Floats:
        """What each column of a resistance and a storativity would change in the drawdowns."""
        return self.sensitivities.by_leakance @ self.leakance_changes(*stores).T

    def response(self, changes: Quantities) -> Floats:
        if changes[FIELD].ndim == 1:
            by_fields = self.sensitivities.response(changes)
        else:
            rows = self._all_rows.items()
            by_fields = np.sum([own @ np.float32(changes[name]) for name, own in rows], axis=0)
        if RIVAL in changes:
            by_fields = by_fields + self.effects_of(changes[RIVAL])
        return sum((own @ changes[name] for name, own in self._by_others.items()), by_fields)

    def adjoint(self, weights: Floats) -> Quantities:
        """For one vector of weights."""
        others = {name: own.T @ weights for name, own in self._by_others.items()}
        return self.sensitivities.adjoint(weights) | others

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        batches = self.model.teams.batches(np.arange(len(self.values)), width)
        found, by_others = self.sensitivities.rows(batches), self._by_others
        for rows, gradients in zip(batches, found, strict=True):
            yield rows, gradients | {name: own[rows].T for name, own in by_others.items()}

    def errors(self, head_scale: float) -> Iterator[Component]:
        model, by_path = self.model, None
        if model.has_paths:
            by_path = self.storativity * self.sensitivities.by_leakance @ model.simulation.shifts
        return _errors(model.transient, model.readings, self.sensitivities.in_aquifer, by_path)

    @cached_property
    def _by_others(self) -> Quantities:
        """``G`` in the second store and in the bores."""
        found: Quantities = {}
        point = self.point
        for column, name in enumerate(OF_STORE):
            if name in point:
                slopes = self.store.slopes(self.model.simulation.shifts)[:, [column]]
                found[name] = self.sensitivities.by_leakance @ slopes
        wells = len(self.model.transient.wells)
        for number, (name, slopes) in enumerate(bore_slopes(point).items()):
            own = self.sensitivities.by_bores[:, number * wells : (number + 1) * wells]
            found[name] = own.toarray() * slopes
        return found

    @cached_property
    def _all_rows(self) -> Quantities:
        """``G`` itself. For the draws at a held-back test it is cheaper than products."""
        batches = [np.r_[run] for run in blocks(len(self.values), 64)]
        parts = list(self.sensitivities.rows(batches))
        return {name: np.vstack([one[name].T for one in parts]) for name in parts[0]}


def _errors(
    transient: Transient, readings: Readings, simulated: Floats, by_path: Floats | None
) -> Iterator[Component]:
    """``by_path`` has the derivatives in ln S, if each well may show a value of its own."""
    typical, rows = _typical_drawdown(transient), np.arange(len(readings))
    meaning = "of a single mean of readings, beside any stated sd"
    noise = _size("drawdown noise", Hyperprior(USUAL_NOISE * typical, 1.5), meaning)
    yield Component(rows, np.hypot(np.nan_to_num(readings.sd), FINEST * typical))
    yield Component(rows, np.ones(len(rows)), noise)
    yield Component(rows, np.abs(simulated), SCATTER)
    sizes = np.where(np.abs(simulated) > FINEST * typical, simulated, FINEST * typical)[:, None]
    for size, groups in groups_of(transient, readings).items():
        members = groups[:, None] == np.unique(groups[groups >= 0])
        if members.size:
            yield Component(rows, sizes * members, size, is_tested=True)
    is_pumped = transient.is_pumped(readings)
    if by_path is not None:
        observing = np.unique(readings.series[~is_pumped])
        yield Component(rows, by_path[:, None] * (readings.series[:, None] == observing), PATH)
    if (drifts := _drifts(transient, readings, ~is_pumped, FEWEST_TO_DRIFT, SMALLEST_TERM)).size:
        yield Component(rows, sizes * drifts, DRIFT)
    # A well's loss changes as it is pumped, which must not cast doubt on the other wells.
    if (drifts := _drifts(transient, readings, is_pumped, 2, SMALLEST_LOSS_TERM)).size:
        yield Component(rows, sizes * drifts, LOSS_DRIFT)


def groups_of(transient: Transient, readings: Readings) -> dict[Size, Ints]:
    """For each error that whole curves share, the group of every reading, or −1."""
    is_pumped = transient.is_pumped(readings)  # Its loss takes the place of a well's own errors.
    groups = {SERIES: np.where(is_pumped, -1, readings.series), RATE: readings.test}
    if len(transient.tests) > 1:
        groups[WELL] = np.where(is_pumped, -1, readings.well)
    return groups


def _typical_drawdown(transient: Transient) -> float:
    """The median, over the series, of the largest drawdown in each."""
    readings = transient.readings
    largest = np.zeros(readings.series[-1] + 1)
    np.maximum.at(largest, readings.series, np.abs(readings.drawdown))
    return float(np.median(largest[largest > 0])) if largest.any() else 1.0


def _drifts(
    transient: Transient, readings: Readings, is_wanted: Mask, fewest: int, smallest: float
) -> Floats:
    """The leading terms of each series' drift about its own mean, a column for each."""
    series, columns = readings.series, [np.empty((len(readings), 0))]
    decades = np.log10(readings.time - transient.starts[readings.test])
    for number in np.flatnonzero(np.bincount(series, is_wanted) >= fewest):
        own = decades[series == number]
        centring = np.eye(len(own)) - 1 / len(own)
        correlation = centring @ np.exp(-0.5 * (own[:, None] - own) ** 2) @ centring
        variances, terms = np.linalg.eigh(correlation)
        kept = variances > smallest * len(own)
        terms = terms[:, kept] * np.sign(terms[-1, kept]) * np.sqrt(variances[kept])
        columns.append(np.zeros((len(readings), kept.sum())))
        columns[-1][series == number] = terms
    return np.hstack(columns)
