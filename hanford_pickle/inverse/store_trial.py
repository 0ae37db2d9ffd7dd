"""The trial of a second store, and the stores that the data cannot rule out.

A store adds a leakance at each shift, and to first order the readings are linear in those. So one
factorisation gives the likelihood of every resistance and storativity on a fine grid, with the
field of T and all other unknowns integrated out. The sums over that grid are the marginal
likelihoods of a confined aquifer, a leaky one, and one with two stores.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.stores import CONFINED, LEAKY, TWO_STORES, Store
from hanford_pickle.inverse.evidence import Linearisation
from hanford_pickle.inverse.learning import Learner, Revision
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR
from hanford_pickle.model.forward import JointPrediction
from hanford_pickle.model.notes import Adoption
from hanford_pickle.model.observations.drawdowns import (
    DRIFT,
    LOSS_DRIFT,
    SERIES,
    DrawdownPrediction,
)
from hanford_pickle.model.unknowns.second_store import (
    OF_STORE,
    RESISTANCE,
    SECOND_STORATIVITY,
    SMALLEST_STORE,
    SecondStore,
    store_beliefs,
    store_parameters,
)
from hanford_pickle.priors.gaussian import whiten
from hanford_pickle.priors.likelihood import Hyperprior, Values

PRIOR_SHARES = {CONFINED: 0.5, LEAKY: 0.25, TWO_STORES: 0.25}  # As `_axis` has them.
# The logarithm of the odds that each kind needs against a confined aquifer. A store that falls
# short still counts in the intervals.
NEEDED = {CONFINED: 0.0, LEAKY: 1.0, TWO_STORES: 2.0}
TO_CHANGE = 0.5  # A further gain for any change, so that two close kinds do not take turns.
TO_ADD_EARLY = 2.0  # At the start, confined well fields have given at most −1 for a store.
RULED_OUT = -5.0  # A kind whose own fit has a lower logarithm of odds is not taken up.
STEP, REACH = 0.1, 3.5  # The grid's step in each logarithm, and its reach in sds of the prior.
FEW_DATA = 300  # More leave so little doubt of their errors that these need not be learned again.
DRAWS = 64  # So many stores stand for all that are plausible. Further realisations repeat them.
GOLDEN = (np.sqrt(5) - 1) / 2  # Any number of its first multiples spread evenly, modulo 1.


@dataclass(frozen=True, eq=False)
class Rivals:
    """Equally likely stores. Those of the estimate's kind are the estimate's own.

    Attributes:
        values: A column with the resistance and the storativity of each.
        effects: A column with what each would change in the observations.
        shares: The probability of each other kind.
    """

    values: Floats
    effects: Floats
    shares: dict[str, float]


@dataclass(frozen=True)
class StoreTrial:
    """Changes the kind of the second store to the one that the data call for. Collective.

    Attributes:
        uniform_costs: The negative log-probability of any kinds of uniform aquifer, each at its
            own fit. While T is uniform, they tell of large changes better than the grid does.
    """

    uniform_costs: dict[str, float] = field(default_factory=dict)

    def __call__(self, learner: Learner, margin: float = TO_CHANGE) -> Revision | None:
        if (grid := self._grid(learner)) is None:
            return None
        scores = {kind: total - NEEDED[kind] for kind, total in grid.evidences.items()}
        at_own_fits = self._odds_at_own_fits(learner)
        best = max(
            (k for k in scores if at_own_fits.get(k, 0.0) > RULED_OUT), key=scores.__getitem__
        )
        if scores[best] < scores[grid.present.kind] + margin:
            return None
        parameters = store_parameters(learner.problem.background, grid.likeliest(best))
        return Revision([], parameters=parameters)

    def try_early(self, learner: Learner) -> Revision | None:
        """Add a store before the field bends, since a ring of high T or S can mimic one."""
        if (revision := self(learner, TO_ADD_EARLY)) is None:
            return None
        had = sum(one.name in OF_STORE for one in learner.problem.blocks.parameters)
        return revision if sum(map(bool, revision.parameters.values())) > had else None

    def adopted(self, learner: Learner) -> list[Adoption]:
        grid = self._grid(learner)
        if grid is None or CONFINED not in grid.evidences or grid.present.kind == CONFINED:
            return []
        store = grid.present
        source = f"a store with a storativity of {store.storativity:.2g}"
        outcome = (
            f"Water comes through a resistance of {store.resistance:.3g} from "
            f"{'a fixed level' if store.kind == LEAKY else source}."
        )
        gain = grid.evidences[store.kind] - grid.evidences[CONFINED]
        gain += np.log(PRIOR_SHARES[CONFINED] / PRIOR_SHARES[store.kind])
        return [Adoption(SecondStore.name, float(gain), outcome)]

    def rivals(self, learner: Learner) -> Rivals | None:
        """None if the store is not tried."""
        grid = self._grid(learner)
        return _rivals(learner, grid) if grid else None

    def _odds_at_own_fits(self, learner: Learner) -> dict[str, float]:
        """The logarithm of the odds of each kind against the present one."""
        costs, present = self.uniform_costs, _drawdowns(learner)[0].store.kind
        if present not in costs or not learner.problem.blocks.fields[0].is_uniform:
            return {}
        return {kind: costs[present] - cost for kind, cost in costs.items()}

    def _grid(self, learner: Learner) -> "_Grid | None":
        """A simpler kind may be too far off to be linear, so its own fit bounds its odds."""
        if (grid := _assess(learner)) is None:
            return None
        evidences, kinds, order = grid.evidences, grid.kinds, list(NEEDED)
        for kind, odds in self._odds_at_own_fits(learner).items():
            if order.index(kind) < order.index(grid.present.kind):
                excess = evidences[kind] - evidences[grid.present.kind] - odds
                grid.log_weights[kinds == kind] -= excess if odds < RULED_OUT else max(excess, 0.0)
        return grid


def _rivals(learner: Learner, grid: "_Grid") -> Rivals:
    present, weights = grid.present, np.exp(grid.log_weights - grid.log_weights.max())
    weights /= weights.sum()
    nodes = np.searchsorted(np.cumsum(weights), (0.5 + GOLDEN * np.arange(DRAWS)) % 1)
    stores = []
    for store in map(grid.store, nodes):
        if store.kind == present.kind:
            store = present
        elif CONFINED not in (store.kind, present.kind):  # Each draw has its own resistance.
            store = replace(store, resistance=present.resistance)
        stores.append(store)
    prediction, rows = _drawdowns(learner)
    effects = np.zeros((len(learner.problem.aquifer.observations), DRAWS))
    values = np.array([(one.resistance, one.storativity) for one in stores]).T
    effects[rows] = prediction.effects_of(values)
    shares = {k: float(weights[grid.kinds == k].sum()) for k in grid.evidences if k != present.kind}
    return Rivals(values, effects, shares)


@dataclass(frozen=True, eq=False)
class _Grid:
    """Stores in a row, each with the logarithm of its prior share times its likelihood."""

    present: Store
    resistances: Floats
    storativities: Floats
    log_weights: Floats

    @property
    def kinds(self) -> np.ndarray:
        finite = np.where(np.isinf(self.storativities), LEAKY, TWO_STORES)
        return np.where(np.isinf(self.resistances), CONFINED, finite)

    @property
    def evidences(self) -> dict[str, float]:
        kinds = self.kinds
        own = {kind: self.log_weights[kinds == kind] for kind in NEEDED}
        return {kind: float(np.logaddexp.reduce(logs)) for kind, logs in own.items() if len(logs)}

    def store(self, node: int) -> Store:
        return Store(float(self.resistances[node]), float(self.storativities[node]))

    def likeliest(self, kind: str) -> Store:
        return self.store(int(np.where(self.kinds == kind, self.log_weights, -np.inf).argmax()))


def _drawdowns(learner: Learner) -> tuple[DrawdownPrediction, slice]:
    joint = learner.problem.at(learner.unknowns).prediction
    assert isinstance(joint, JointPrediction)
    return next((one, run) for one, run in joint.parts if isinstance(one, DrawdownPrediction))


def _assess(learner: Learner) -> _Grid | None:
    problem = learner.problem
    if not (problem.aquifer.site.has_drawdowns and (beliefs := store_beliefs(problem.background))):
        return None
    prediction = _drawdowns(learner)[0]
    transient, present = prediction.model.transient, prediction.store
    resistances, by_resistance = _axis(
        beliefs.get(RESISTANCE), transient.resistance, present.resistance
    )
    storativities, by_storativity = _axis(
        beliefs.get(SECOND_STORATIVITY), transient.second_storativity, present.storativity
    )
    resistances, storativities = map(np.ravel, np.meshgrid(resistances, storativities))
    log_priors = np.add.outer(by_storativity, by_resistance).ravel()

    # A small store, or one that has emptied before the first reading, is only a larger S.
    earliest = (transient.means.time - transient.last_steps(transient.means)).min()
    is_large = storativities > SMALLEST_STORE * prediction.storativity
    is_present = np.isclose(resistances, present.resistance, atol=0)
    is_present &= np.isclose(storativities, present.storativity, atol=0)
    is_kept = is_large & (resistances * storativities > earliest)
    is_kept = problem.aquifer.comm.bcast(is_kept | is_present | np.isinf(resistances))
    resistances, storativities = resistances[is_kept], storativities[is_kept]

    changes = prediction.leakance_changes(resistances, storativities)
    linear, slopes = _with_store_fixed(learner)

    def grid_for(values: Values) -> _Grid:
        evidence = learner.weighing.evidence(linear)
        cost, gaussian = evidence.assess(values)
        basis, triangle = np.linalg.qr(whiten(gaussian.factor, slopes))
        data, effects = whiten(gaussian.factor, linear.data) @ basis, changes @ triangle.T
        gains = effects @ data - np.sum(effects**2, axis=1) / 2
        gains /= _overstatement(learner)
        log_weights = problem.aquifer.comm.bcast(log_priors[is_kept] + gains - cost)
        return _Grid(present, resistances, storativities, log_weights)

    grid = grid_for(learner.values)
    if len(linear.data) > FEW_DATA:
        return grid
    # The errors that were learned without a store hide it, and those learned with one demand it.
    best = np.where(grid.kinds != present.kind, grid.log_weights, -np.inf).argmax()
    rival = learner.weighing.evidence(replace(linear, data=linear.data - slopes @ changes[best]))
    other = grid_for(problem.aquifer.comm.bcast(rival.maximise(learner.values, STEPS_FROM_AFAR)))
    return replace(grid, log_weights=np.maximum(grid.log_weights, other.log_weights))


def _overstatement(learner: Learner) -> float:
    """How many times the likelihood overstates a gain, by the usual allowance for overdispersion.

    Curves that stay far from even a map show a process that the model lacks, and any further
    freedom then seems to be called for. At Horkheim a store so gains 30, and predicts worse.
    """
    if learner.problem.blocks.fields[0].is_uniform:
        return 1.0
    sizes = [
        learner.values.get(one.name, 0.0) / one.hyperprior.usual
        for one in (SERIES, DRIFT, LOSS_DRIFT)
    ]
    return max(*sizes, 1.0) ** 2


def _axis(belief: Hyperprior | None, stated: float | None, present: float) -> tuple[Floats, Floats]:
    """Values with the logarithms of their prior shares. Half of the belief is in ∞."""
    if belief is None:
        return np.array([stated or np.inf]), np.zeros(1)
    # The present value is a node, since precise readings leave a peak narrower than a step.
    middle, reach = np.log(belief.usual), REACH * belief.log_sd
    anchor = np.log(present) if present < np.inf else middle
    low, high = middle - reach, min(middle + reach, np.log(belief.most))
    steps = np.arange(min(int((low - anchor) / STEP), 0), max(int((high - anchor) / STEP), 0) + 1)
    logs = anchor + STEP * steps
    shares = -(((logs - middle) / belief.log_sd) ** 2) / 2
    shares -= np.logaddexp.reduce(shares)
    return np.append(np.exp(logs), np.inf), np.append(shares, 0.0) - np.log(2)


def _with_store_fixed(learner: Learner) -> tuple[Linearisation, Floats]:
    """The observations with the present store taken as known, and their slopes in a leakance."""
    problem, blocks = learner.problem, learner.problem.blocks
    linear, (prediction, rows) = problem.linearise(learner.unknowns), _drawdowns(learner)
    own = np.array(
        [blocks[one.name].start for one in blocks.parameters if one.name in OF_STORE], int
    )
    columns = own - blocks.first_parameter
    data = linear.data - linear.by_parameter[:, columns] @ learner.unknowns[own]
    slopes = np.zeros((len(data), len(prediction.model.simulation.shifts)))
    slopes[rows] = prediction.sensitivities.by_leakance
    others = np.delete(linear.by_parameter, columns, axis=1)
    return replace(linear, data=data, by_parameter=others), slopes
