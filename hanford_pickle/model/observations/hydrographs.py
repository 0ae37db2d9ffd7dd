"""The hydrographs of a site's history, each as a few numbers, and their errors.

The numbers are renewed as the fit moves, since they follow what the aquifer can change. So the
table holds only each reader's median and zeros, and a prediction is that plus its misfit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.coarse_states import CoarseStates, coarse_weights
from hanford_pickle.flow.solvers.hindcast import Hindcast, at_readers
from hanford_pickle.flow.solvers.sensitivities import Sensitivities
from hanford_pickle.flow.solvers.simulation import Medium
from hanford_pickle.model.errors import Component, Size
from hanford_pickle.model.forward import (
    FIELD,
    INPUTS,
    ForwardModel,
    Prediction,
    Quantities,
    add_gradients,
)
from hanford_pickle.model.observation_table import LEVEL, join_tables, tabulate
from hanford_pickle.model.observations.steady import BEND, BESIDE_SOURCE, USUAL_HEAD_NOISE
from hanford_pickle.model.observer import Observer
from hanford_pickle.model.survey import SurveyModel, SurveyState
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR
from hanford_pickle.model.unknowns.recharge_series import CORRECTIONS, recharge_sds
from hanford_pickle.model.unknowns.storativity import history_storativity, usual_log_storativity
from hanford_pickle.model.whole_flow import LastStates, WholeFlow
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.compression import Compressed, Compressor

MEAN_FLOW, SHAPE, OF_RECHARGE = "mean flow", "hydrograph", "recharge"
# A coarse grid has so many nodes for each well, which puts several between any two; and so many at
# least in each layer.
NODES_PER_WELL, FEWEST_NODES = 25, 2500
CHANGES, WAVES = 12, 16  # So many random changes, each of so many waves, give the shapes.
# The numbers are renewed once they have moved by the first share, ln T by the second in rms, or the
# level of ln S by the third.
MOVED_NUMBERS, MOVED_FIELD, MOVED_LEVEL = 0.03, 0.15, 0.03
MOST_RENEWALS = 20  # After these they stay, so that they cannot keep the steps circling.

DATUM = "datum error of a hydrograph"
GAUGE = Size(
    "error of a gauge's mean flow", Hyperprior(0.05, 1.0), "error of a gauge's mean flow", "a share"
)
SWING = Size(
    "error of a hydrograph's swing",
    Hyperprior(0.02, 1.0, most=0.3),
    "error of a hydrograph's swing",
    "a share of all changes of one well",
)
FORM = Size(
    "error of a hydrograph's shape",
    Hyperprior(0.005, 1.5, most=0.3),
    "error of a hydrograph's shape",
    "a share of its swing, in each way in which the aquifer could change it",
)


class Digest:
    """What the models of one history share, whichever inputs are uncertain.

    Attributes:
        head: The steady head at the last renewal, which holds for the derivatives.
        numbers: The simulated numbers at that time, and ``point`` its unknowns.
    """

    compressed: Compressed
    numbers: Floats
    point: Quantities

    def __init__(self, site: Site, top: SurveyModel) -> None:
        assert site.history is not None
        self._site, self._top, self.history, self.renewals = site, top, site.history, 0
        self.head: Floats = np.zeros(site.mesh.total)

    @cached_property
    def flow(self) -> WholeFlow:
        return WholeFlow(self._site, self._top)

    @cached_property
    def hindcast(self) -> Hindcast:
        return Hindcast(self.flow.solver, self.flow.site)

    @cached_property
    def compressor(self) -> Compressor:
        comm, convolution = self.flow.solver.teams.comm, self.hindcast.convolution
        return Compressor(self.history, convolution, recharge_sds(self._site), comm)

    def choose_grid(self, field: Floats) -> None:
        """A large mesh gets a coarse grid. ln T decides which rivers need nodes of their own."""
        flow, teams = self.flow, self.flow.solver.teams
        nodes = coarse_nodes_for(flow.site)
        weights = coarse_weights(teams.comm, flow.site, nodes, float(np.exp(field.mean())))
        if weights is not None:
            self.hindcast.simulation.coarse = CoarseStates(teams, flow.links, weights)


def coarse_nodes_for(site: Site) -> int:
    assert site.history is not None
    return max(NODES_PER_WELL * len(site.history.wells), FEWEST_NODES * site.layer_count)


class Hydrographs(ForwardModel):
    """Each reader's level, then the other numbers of each in turn, then those of the recharge.

    Attributes:
        read: For each level, its place among the readers of the record.
        owners: The level that each number belongs to, but for those of the recharge.
    """

    def __init__(self, site: Site, top: SurveyModel, digest: Digest) -> None:
        self.digest, self.teams, self._site = digest, top.solver.teams, site
        self.flow, history = digest.flow.with_inputs(top), digest.history
        self.convolution, self.storativity = digest.hindcast.convolution, history_storativity(site)
        self.read, counts = digest.compressor.read, digest.compressor.counts
        readers = self.convolution.readers
        self.steady = replace(top, observer=Observer(at_readers(site, readers)))
        self.solves = len(self.convolution.shifts)

        in_turn = np.arange(len(counts)).repeat(counts)
        self._order = np.argsort(np.diff(in_turn, prepend=-1) == 0, kind="stable")
        self.owners = in_turn[self._order]
        names = np.array(history.readers)[readers[self.read]]
        means = np.array(
            [np.nanmedian(history.record.value[self.convolution.rows[n]]) for n in self.read]
        )
        self.wells = wells = np.flatnonzero(readers[self.read] < len(history.wells))
        first = sum(len(state.heads) for state in site.states)  # Their wells have lower numbers.
        gauges, shapes = np.arange(len(wells), len(names)), self.owners[len(names) :]
        kinds = {LEVEL: (wells, means[wells]), MEAN_FLOW: (gauges, means[gauges])}
        tables = [
            tabulate(kind, names[own].tolist(), values, np.nan * values, well=first + own)
            for kind, (own, values) in (kinds | {SHAPE: (shapes, 0.0 * shapes)}).items()
        ]
        none = np.zeros(max(len(history.periods) - 1, 0))
        tables.append(tabulate(OF_RECHARGE, [OF_RECHARGE] * len(none), none, none))
        self.observations = join_tables(tables)
        self._last = LastStates(self.teams.comm)

    def medium(self, point: Quantities) -> Medium:
        point = self.flow.in_cells(point)
        site = self.flow.site_at(point)
        storativity = usual_log_storativity(site, self.digest.history) + point[self.storativity]
        return Medium(site, point[FIELD], storativity, self.digest.head)

    def predict(self, point: Quantities) -> "HydrographPrediction":
        if not self.digest.renewals:
            self.digest.choose_grid(self.medium(point).log_transmissivity)
            self._renew(point)
        compressed, pairs = self.digest.compressed, self.pairs(point)
        weights = compressed.by_source.copy()
        weights[:, -1] += point.get(CORRECTIONS, np.empty(0)) @ compressed.by_period
        size = weights[0].size
        columns = size * self.read[self.owners, None] + np.arange(size)
        entries = -weights[self._order].ravel(), columns.ravel(), size * np.arange(len(weights) + 1)
        sums = csr_array(entries, shape=(len(weights), pairs.responses.size))
        sensitivities = pairs.of(self.digest.hindcast.simulation.summing(sums))
        responses = self.convolution.by_reader(pairs.effective)[self.read[self.owners], -1]
        by_period = -np.einsum("ijk,ik->ij", compressed.by_period[self._order], responses)
        observed = np.concatenate([one.observed for one in compressed.hydrographs])[self._order]
        state = self.steady.linearise(point)
        return HydrographPrediction(
            self, point, state, sensitivities, by_period, observed, compressed
        )

    def refresh(self, point: Quantities) -> bool:
        digest, held = self.digest, self.steady.solver.nodes.held
        numbers = self.predict(point).shapes
        moved = np.linalg.norm(numbers - digest.numbers) / (np.linalg.norm(numbers) or 1.0)
        field, storativity = (point[key] - digest.point[key] for key in (FIELD, self.storativity))
        is_near = held.mean(field**2) < MOVED_FIELD**2 and abs(storativity.mean()) < MOVED_LEVEL
        lacks_offsets = digest.renewals == 1 and digest.hindcast.simulation.coarse is not None
        is_fresh = is_near and moved < MOVED_NUMBERS and not lacks_offsets
        if everywhere(self.teams.comm, is_fresh or digest.renewals >= MOST_RENEWALS):
            return False
        self._renew(point)
        return True

    def pairs(self, point: Quantities) -> Sensitivities:
        """Those of each pair's response at each shift."""
        simulation, recharge = self.digest.hindcast.simulation, self.digest.history.recharge

        def solve() -> Sensitivities:
            actions = self.flow.actions(point, self.storativity, bool(recharge and recharge.steady))
            return Sensitivities(simulation, self.medium(point), actions)

        return self._last.at(point, simulation, solve)

    def beyond_linear(self, point: Quantities) -> Floats:
        """What the linear model lacks at each reading."""
        digest, corrections = self.digest, point.get(CORRECTIONS, np.empty(0))
        if self.flow.follows_head:
            digest.head = self.flow.head_at(point)
            self._last.forget()
        history = digest.history.corrected(digest.history.periods, corrections)
        return digest.hindcast.beyond_linear(self.medium(point), history)[0]

    def _renew(self, point: Quantities) -> None:
        digest, by_reader = self.digest, self.convolution.by_reader
        beyond, simulation = self.beyond_linear(point), digest.hindcast.simulation
        if simulation.coarse and digest.renewals:  # The first step would at once outdate them.
            simulation.offsets = self.pairs(point).find_offsets()
        pairs = self.pairs(point)
        responses = by_reader(pairs.effective)
        changes = [by_reader(pairs.response(one)) for one in self._random_changes(point)]
        if digest.history.recharge:  # Its size may be wrong beside those of the other sources.
            changes.append(
                responses * 0.3 * (np.arange(responses.shape[1]) == responses.shape[1] - 1)[:, None]
            )
        digest.compressed = digest.compressor.compress(
            digest.history.record.value - beyond,
            self.steady.linearise(point).values,
            responses,
            np.stack(changes, axis=3),
            point.get(CORRECTIONS, np.empty(0)),
        )
        digest.renewals += 1
        digest.numbers, digest.point = self.predict(point).shapes, point

    def _random_changes(self, point: Quantities) -> Iterator[Quantities]:
        """Changes of about the prior's size, with waves from the wells' spacing to the site's."""
        nodes, random = self.steady.solver.nodes, np.random.default_rng(0)
        sds = {FIELD: 1.0, LEAKANCE_FACTOR: 1.0, self.storativity: 0.3}
        extent, layers = data_extent(self._site), nodes.layers.max() + 1
        yield {self.storativity: np.ones(len(nodes))}
        for _ in range(CHANGES):
            changes: Quantities = {INPUTS: random.standard_normal(len(point[INPUTS]))}
            for name in (name for name in sds if name in point):
                numbers = random.standard_normal((2, WAVES)) * np.geomspace(1, 30, WAVES) / extent
                phases = random.uniform(0, 2 * np.pi, (layers, WAVES))[nodes.layers]
                waves = np.cos(nodes.points @ numbers + phases)
                changes[name] = sds[name] * np.sqrt(2 / WAVES) * waves.sum(axis=1)
            yield changes


@dataclass(eq=False)
class HydrographPrediction(Prediction):
    """Attributes:
    by_period: The derivatives of the readers' numbers in the corrections of the recharge.
    observed: Those numbers, as they were read.
    """

    model: Hydrographs
    point: Quantities
    state: SurveyState
    sensitivities: Sensitivities
    by_period: Floats
    observed: Floats
    compressed: Compressed

    @property
    def shapes(self) -> Floats:
        """The simulated numbers other than the levels."""
        return self.sensitivities.drawdowns[len(self.model.read) :]

    @cached_property
    def values(self) -> Floats:
        misfits, compressed = self.sensitivities.drawdowns - self.observed, self.compressed
        misfits[: len(self.model.read)] += self.state.values[self.model.read]
        of_recharge = compressed.of_recharge @ self.point.get(CORRECTIONS, np.empty(0))
        misfits = np.append(misfits, of_recharge - compressed.recharge_seen)
        return self.model.observations.value + misfits

    @cached_property
    def _by_corrections(self) -> Floats:
        return np.vstack([self.by_period, self.compressed.of_recharge])

    def response(self, changes: Quantities) -> Floats:
        """For one vector of changes."""
        found = np.pad(self.sensitivities.response(changes), (0, self.by_period.shape[1]))
        found[: len(self.model.read)] += self.state.response(changes)[self.model.read]
        return found + self._by_corrections @ changes.get(CORRECTIONS, np.empty(0))

    def adjoint(self, weights: Floats) -> Quantities:
        """For one vector of weights."""
        in_time = self.sensitivities.adjoint(weights[: len(self.observed)])
        steady = self._through_levels(weights[: len(self.model.read)])
        return add_gradients([in_time, steady, {CORRECTIONS: weights @ self._by_corrections}])

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        teams, levels = self.model.teams, np.arange(len(self.model.read))
        of_levels = teams.batches(levels, width)
        batches = of_levels + teams.batches(np.arange(len(levels), len(self.observed)), width)
        found = self.sensitivities.rows(batches)
        for number, (rows, gradients) in enumerate(zip(batches, found, strict=True)):
            if number < len(of_levels):
                steady = self._through_levels(1.0 * (levels[:, None] == rows))
                gradients = add_gradients([gradients, steady])
            yield rows, gradients | {CORRECTIONS: self._by_corrections[rows].T}
        for rows in teams.batches(np.arange(len(self.observed), len(self.values)), width):
            yield rows, {CORRECTIONS: self._by_corrections[rows].T}

    def errors(self, head_scale: float) -> Iterator[Component]:
        model, table = self.model, self.model.observations
        sds = np.ones(len(table))
        sds[: len(model.read)] = [one.level_sd for one in self.compressed.hydrographs]
        yield Component(np.arange(len(table)), sds)
        if len(wells := model.wells):
            usual = Hyperprior(USUAL_HEAD_NOISE * head_scale, 2.5)
            datum = Size(DATUM, usual, DATUM, "of its datum, its screen, or the model's level")
            yield Component(wells, np.ones(len(wells)), datum, slack=usual.usual)
            planes, site = model.steady.observer.planes, self.state.site
            head = model.steady.solver.nodes.held.by_cell(self.state.tangent.head)
            sources = np.append(site.pumping.cells, site.fixed_heads.cells)
            bends, read = planes.bends(head)[model.read[wells]], model.read[wells]
            yield Component(wells, bends * planes.is_off_centre[read], BEND)
            yield Component(wells, BESIDE_SOURCE * bends * planes.touch(sources)[read])
        if len(gauges := table.rows(MEAN_FLOW)):
            yield Component(gauges, np.abs(table.value[gauges]), GAUGE)
        if len(rows := table.rows(SHAPE)):
            owners = model.owners[rows]
            swings = np.sqrt(np.bincount(owners, self.observed[rows] ** 2))
            yield Component(rows, swings[owners], FORM)
            sizes = np.where(np.abs(self.shapes) > 1e-3, self.shapes, 1e-3)  # No column may be 0.
            members = owners[:, None] == np.unique(owners)
            yield Component(rows, sizes[:, None] * members, SWING, is_tested=True)

    def _through_levels(self, weights: Floats) -> Quantities:
        by_reader = np.zeros((len(self.state.values), *weights.shape[1:]))
        by_reader[self.model.read] = weights
        return self.state.adjoint(by_reader)
