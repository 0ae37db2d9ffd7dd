"""The trial of the inputs that a case does not declare uncertain.

One that the data call for is adopted, unless the case says that it is exact. Then it stays as it
is, and the model contradicts its data.

An uncertain input adds a few columns to the linearised observations. One pass of adjoint solves
gives the columns of all candidates. The gain in marginal likelihood from any of them is then a
low-rank update, so the best is picked, then the best beside it, and so on.

A wrong input is often hidden by the hyperparameters that were learned without it, as a wider prior
or as noisier tests. The picking is therefore also done with those learned beside all candidates.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.uncertain import INFLOW, STAGE, InputKey
from hanford_pickle.inverse.learning import Learner, Revision
from hanford_pickle.model.forward import INPUTS
from hanford_pickle.model.notes import Adoption
from hanford_pickle.model.observation_table import HEAD, LEVEL
from hanford_pickle.model.unknowns.recharge_pattern import RECHARGE, WAVES, longest_waves
from hanford_pickle.priors.gaussian import Gaussian, whiten
from hanford_pickle.priors.likelihood import Hyperprior
from hanford_pickle.priors.smoothness import SmoothnessPrior
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.site import KNOWN, Boundary, Site

PATTERN = "recharge_pattern"
# The sd of the logarithm of each factor. Recharges and beds are often wrong several times over.
LOG_SDS = {"recharge": 1.0, PATTERN: 1.0, "conductance": 1.5, "barriers": 1.5, "pumping": 0.5}
# The gain in log-likelihood from which an input is adopted. A needless one costs a few per cent in
# error, and a missed recharge doubles it. Few sites have an even recharge, so that needs least.
NEEDED = {"recharge": 1.0, PATTERN: 0.05, "conductance": 2.0, "barriers": 2.0, "pumping": 3.0}
NEEDED_BY_BOUNDARY = 2.0
NEEDED_BY_PATTERN_IN_MAP = 3.0  # MAP's prior lacks long waves, for which a pattern would stand in.
NEEDED_IF_LACKING = 2.0  # A recharge that matters and is left out gains many times as much.
NEEDED_IF_HELD = 6.0  # These are odds of 400 to 1 against the word of the case.
CLEAR_AT_START = 4.0  # Before any step, right inputs gain up to 2 from the linearisation alone.
BENT = 4.0  # The ln T of a usual aquifer is nowhere so far from its mean.
FAR_OFF = 0.5  # An unknown field alone seldom moves the heads by this share of their spread.
# Linearised, a factor of 20 is 19 sd away, so the recharge is also tried with a wide prior.
SIZES = {"recharge": (1.0, 10.0), PATTERN: (0.5, 1.0)}
MOST_STRETCHES = 64  # More entries than this were written by a script, one for each short reach.
MOST_COLUMNS = 1000  # The posterior holds a matrix of all pairs of inputs.
TRACE = 1e-9  # A recharge of this share of a usual one changes no head, and has the same slopes.


@dataclass(frozen=True, eq=False)
class Candidate:
    """An input that may be wrong.

    Attributes:
        name: The key of the case that would declare it uncertain, or say that it is exact.
        kind: The kind that its inputs have in their `InputKey`.
        declare: Gives the site on which it is uncertain, for one of the ``sizes``.
        needed: The gain in log-likelihood from which it is adopted.
        sizes: The multiples of its usual sd that are tried.
        stretch: The number of its boundary entry, or −1.
        is_lacking: Whether the case has none of it. It is then declared at its likeliest value.
        held_by: The line of the case that makes it exact, if there is one.
    """

    name: str
    kind: str
    declare: Callable[[Site, float], Site]
    needed: float
    sizes: tuple[float, ...] = (1.0,)
    stretch: int = -1
    is_lacking: bool = False
    held_by: str = ""

    def held(self, line: str) -> "Candidate":
        return replace(self, held_by=line, needed=NEEDED_IF_HELD)

    def among(self, keys: list[InputKey]) -> list[int]:
        """Which of these inputs are its own."""
        own = self.kind, self.stretch
        return [number for number, key in enumerate(keys) if (key.kind, key.stretch) == own]


@dataclass(frozen=True)
class Pick:
    """The gain that a candidate brings, and the size with which to declare it."""

    name: str
    gain: float
    size: float


Picks = dict[Candidate, Pick]


class InputTrial:
    """Adopts inputs of a site, and drops them again. Both are collective."""

    def __init__(self, site: Site) -> None:
        self._given = site
        self.adopted: dict[str, tuple[Candidate, float]] = {}
        self.contradictions: dict[str, str] = {}
        self._doubtful: tuple[Picks, Floats] | None = None

    def __call__(self, learner: Learner) -> Revision | None:
        """The trial at a fit. A bent fit begins again with what was in doubt at its start."""
        doubtful, self._doubtful = self._doubtful, None
        if doubtful and _has_bent(learner):
            picks, start = doubtful
            if revision := self._adopt(learner, picks):
                learner.unknowns = start
                return revision
        return self._adopt(learner, self._choose(learner, _candidates(learner))[0])

    def try_gross_errors(self, learner: Learner) -> Revision | None:
        """The trial before any step, where the very first steps may bend the field.

        They do if the start is far from the heads or lacks a recharge, and under surveys, whose
        changes are so exact.
        """
        problem, noise, site = learner.problem, learner.weighing.noise, self._given
        heads = np.isin(noise.table.kind, (HEAD, LEVEL))
        if not site.uncertain.automatic:
            return None
        misses = np.abs(problem.at(learner.unknowns).misfit[heads])
        is_far = len(misses) and np.median(misses) > FAR_OFF * noise.head_scale
        is_any_suspect = problem.aquifer.comm.bcast(bool(is_far or site.surveys))
        if not is_any_suspect and np.any(site.recharge):
            return None
        # Here a pattern would only take up the error of the linearisation.
        plain = (one for one in _candidates(learner) if one.kind != PATTERN)
        picks, surplus = self._choose(learner, plain)
        clear = {
            one: pick
            for one, pick in picks.items()
            if (is_any_suspect or one.kind == "recharge")
            and min(pick.gain, surplus) > CLEAR_AT_START
        }
        doubtful = {
            one: pick
            for one, pick in picks.items()
            if one.kind == "recharge" and not one.held_by and pick.size > 0
        }
        if doubtful and not clear:
            self._doubtful = doubtful, learner.unknowns
        return self._adopt(learner, clear)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the start hinted at a wrong recharge, with which a fit could begin again."""
        return self._doubtful is not None

    def drop_needless(self, learner: Learner) -> Revision | None:
        """Drop what seemed wrong only while the field was still bent by another input."""
        problem, needless = learner.problem, []
        for name, (candidate, _) in self.adopted.items():
            own = candidate.among(problem.aquifer.input_keys)
            if own and not candidate.is_lacking and _gain_at_solution(learner, own) < 0:
                needless.append(name)
        return self.without(learner, problem.aquifer.comm.bcast(needless))

    def without(self, learner: Learner, names: list[str]) -> Revision | None:
        if not names:
            return None
        self.adopted = {name: one for name, one in self.adopted.items() if name not in names}
        return replace(self._revision(learner, []), dropped=names)

    def _choose(self, learner: Learner, candidates: Iterable[Candidate]) -> tuple[Picks, float]:
        """The best candidates, and how much more they gain together than they need."""
        aquifer = learner.problem.aquifer
        sees_steady_flow = len(aquifer.steady.observations) or aquifer.hydrographs
        if not (self._given.uncertain.automatic and sees_steady_flow):
            return {}, 0.0
        named = {one.name: one for one in candidates}
        if not (columns := _columns(learner, list(named.values())) if named else {}):
            return {}, 0.0
        picks, surplus = aquifer.comm.bcast(_pick(learner, columns))
        return {named[one.name]: one for one in picks}, surplus

    def _adopt(self, learner: Learner, picks: Picks) -> Revision | None:
        adoptions = []
        for candidate, pick in picks.items():
            if candidate.held_by:
                self.contradictions[pick.name] = (
                    f"The data contradict {candidate.held_by}: their log-likelihood is "
                    f"{pick.gain:.0f} higher if that input may differ, and the field is bent to "
                    "make up for it. Correct the input, or remove that key to have it estimated."
                )
            else:
                self.adopted[pick.name] = candidate, pick.size
                adoptions.append(Adoption(pick.name, pick.gain))
        return self._revision(learner, adoptions) if adoptions else None

    def _revision(self, learner: Learner, adopted: list[Adoption]) -> Revision:
        site = self._given
        for candidate, size in self.adopted.values():
            site = candidate.declare(site, size)
        return Revision(adopted, aquifer=learner.problem.aquifer.with_inputs(site))


def _candidates(learner: Learner) -> Iterator[Candidate]:
    site, head_scale = learner.problem.aquifer.site, learner.weighing.noise.head_scale
    states, has_recharge = site.states, any(np.any(one.recharge) for one in site.states)
    counts = {
        "recharge": len(states) if has_recharge else 0,
        # A pattern would change the total of a recharge that is said to be exact.
        PATTERN: WAVES if has_recharge and site.uncertain.recharge != 0 else 0,
        "conductance": max(len({*one.leakage.reaches, *one.drains.reaches}) for one in states),
        "barriers": len(site.barriers.rows_by_name) if site.barriers.conductance.any() else 0,
        "pumping": sum(len(one.pumping) for one in states),
    }
    is_map = isinstance(learner.problem.blocks.fields[0].prior, SmoothnessPrior)
    needs = NEEDED | ({PATTERN: NEEDED_BY_PATTERN_IN_MAP} if is_map else {})
    for kind, count in counts.items():
        if not (sd := getattr(site.uncertain, kind)) and 0 < count <= MOST_COLUMNS:
            sizes = SIZES.get(kind, (1.0,))
            one = Candidate(kind, kind, partial(_with_factor, kind), needs[kind], sizes)
            yield one.held(f"uncertain.{kind} = 0") if sd == 0 else one
    if not has_recharge:
        # This rate raises a mound as high as the spread of the heads across the wells.
        usual = 8 * np.exp(learner.problem.background.level) * head_scale / data_extent(site) ** 2
        declare, rates = partial(_with_recharge, float(usual)), (0.1, 0.3, 1.0, 3.0)
        one = Candidate("recharge", "recharge", declare, NEEDED_IF_LACKING, rates, is_lacking=True)
        if not site.lacks_recharge:
            yield one.held("recharge = 0")
        else:
            yield one.held("uncertain.recharge = 0") if site.uncertain.recharge == 0 else one
    for number, stretch in enumerate(site.boundary.stretches[:MOST_STRETCHES]):
        if any(_is_declared(state.boundary, number) for state in states):
            continue
        name, needed = f"boundary.{number}", NEEDED_BY_BOUNDARY
        if site.boundary.has_head[stretch.rows].any():
            declare = partial(_with_boundaries, partial(_with_stage, number), head_scale)
            one = Candidate(name, STAGE, declare, needed, (0.03, 0.1, 0.3, 1.0), number)
        elif total := abs(float(site.boundary.inflow[stretch.rows].sum())):
            declare = partial(_with_boundaries, partial(_with_inflow, number), total)
            one = Candidate(name, INFLOW, declare, needed, (0.3, 1.0, 3.0), number)
        else:
            continue
        is_exact = any(state.boundary.stretches[number].is_exact for state in states)
        yield one.held(f"{name}.sd = 0") if is_exact else one


def _has_bent(learner: Learner) -> bool:
    departure = learner.problem.field_change(learner.unknowns)
    return bool(learner.problem.aquifer.comm.bcast(departure > BENT))


def _is_declared(boundary: Boundary, number: int) -> bool:
    """Whether an entry is uncertain already."""
    stretch = boundary.stretches[number]
    has_unknown_inflow = (boundary.unknown[stretch.rows] != KNOWN).any()
    return bool(stretch.head_sd or stretch.is_unmeasured or has_unknown_inflow)


def _with_factor(kind: str, site: Site, size: float) -> Site:
    """A factor always gets its usual sd. That of a pattern is only a ceiling for the learning."""
    return replace(site, uncertain=site.uncertain.model_copy(update={kind: LOG_SDS[kind]}))


def _with_recharge(usual: float, site: Site, size: float) -> Site:
    site = site.converted(lambda name, value: usual * size if name == "recharge" else value)
    return _with_factor("recharge", replace(site, has_assumed_recharge=True), 1.0)


def _with_boundaries(
    doubt: Callable[[Boundary, float], Boundary], usual: float, site: Site, size: float
) -> Site:
    return site.converted(lambda _, v: doubt(v, usual * size) if isinstance(v, Boundary) else v)


def _with_stage(number: int, boundary: Boundary, sd: float) -> Boundary:
    stretches = list(boundary.stretches)
    if boundary.has_head[stretches[number].rows].any():  # A survey may give it an inflow instead.
        stretches[number] = replace(stretches[number], head_sd=sd)
    return replace(boundary, stretches=tuple(stretches))


def _with_inflow(number: int, boundary: Boundary, sd: float) -> Boundary:
    if boundary.has_head[rows := boundary.stretches[number].rows].any():
        return boundary
    unknown = boundary.unknown.copy()
    unknown[rows] = len(boundary.unknown_sd)
    return replace(boundary, unknown=unknown, unknown_sd=np.append(boundary.unknown_sd, sd))


def _columns(learner: Learner, candidates: list[Candidate]) -> dict[Candidate, Floats]:
    """What one usual sd of each candidate's unknowns does to the observations."""
    problem, aquifer = learner.problem, learner.problem.aquifer
    site, sizes = aquifer.site, {one: TRACE if one.is_lacking else 1.0 for one in candidates}
    for one, size in sizes.items():
        site = one.declare(site, size)
    wider, point = aquifer.with_inputs(site), problem.at(learner.unknowns).point
    point = point | {INPUTS: wider.inputs_from(aquifer, point[INPUTS])}
    waves: Floats = np.empty((len(aquifer.nodes), 0))
    if any(one.kind == PATTERN for one in candidates):
        point[RECHARGE] = np.zeros(len(aquifer.nodes))
        waves = LOG_SDS[PATTERN] * longest_waves(site, aquifer.nodes.points)
    inputs = len(wider.input_keys)
    slopes: Floats = np.zeros((len(aquifer.observations), inputs + waves.shape[1]))
    for rows, gradients in wider.model.predict(point).gradients(problem.width, is_first=False):
        if INPUTS in gradients:
            slopes[rows, :inputs] = gradients[INPUTS].T
        if waves.size and RECHARGE in gradients:
            slopes[rows, inputs:] = gradients[RECHARGE].T @ waves
    slopes, columns = aquifer.teams.summed(slopes), {}
    for one, size in sizes.items():
        own = slopes[:, inputs:] if one.kind == PATTERN else slopes[:, one.among(wider.input_keys)]
        if own.any() and own.shape[1] <= MOST_COLUMNS:
            columns[one] = own / size
    return columns


def _pick(learner: Learner, columns: Mapping[Candidate, Floats]) -> tuple[list[Pick], float]:
    """The best candidates, under the present hyperparameters or under those learned beside all."""
    weighing, linear = learner.weighing, learner.problem.linearise(learner.unknowns)
    together = np.hstack([own * min(np.median(one.sizes), 1.0) for one, own in columns.items()])
    values = learner.gain_from({"inputs": together @ together.T}, Hyperprior(1.0, 1.0))[1]
    beside = linear.gaussian(weighing.variances(values))
    loss = weighing.evidence(linear).cost(values, beside) - learner.cost()
    best, most = [], 0.0
    for gaussian, lost in ((learner.problem.evidence(learner.unknowns), 0.0), (beside, loss)):
        picks = _pick_in_turn(gaussian, linear.data, columns)
        net = sum(pick.gain - one.needed for one, pick in picks.items()) - lost
        if picks and net > most:
            best, most = list(picks.values()), net
    return best, most


def _pick_in_turn(gaussian: Gaussian, data: Floats, columns: Mapping[Candidate, Floats]) -> Picks:
    """Each pick joins the covariance, by which the data and the other columns stay whitened."""
    data, picks = whiten(gaussian.factor, data), {}
    left = {one: whiten(gaussian.factor, own) for one, own in columns.items()}
    while left:
        assessed = {one: _assess(one, own, data) for one, own in left.items()}
        best = max(left, key=lambda one: assessed[one][0] - one.needed)
        gain, size, mean = assessed[best]
        if gain <= best.needed:
            break
        picks[best] = Pick(best.name, gain, mean if best.is_lacking else size)
        directions, sizes, _ = np.linalg.svd(size * left.pop(best), full_matrices=False)
        shrunk = directions * (1 - 1 / np.hypot(1, sizes))
        data = data - shrunk @ (directions.T @ data)
        left = {one: own - shrunk @ (directions.T @ own) for one, own in left.items()}
    return picks


def _assess(candidate: Candidate, columns: Floats, data: Floats) -> tuple[float, float, float]:
    """The gain from whitened columns, the size that gives it, and the mean of their unknowns."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    seen, variances = data @ columns @ axes, np.array(candidate.sizes)[:, None] ** 2
    ratios = variances * np.maximum(squares, 0.0)
    gains = np.sum(variances * seen**2 / (1 + ratios) - np.log1p(ratios), axis=1) / 2
    best = int(gains.argmax())
    mean = np.mean(axes @ (variances[best] * seen / (1 + ratios[best])))
    return float(gains[best]), candidate.sizes[best], float(mean)


def _gain_at_solution(learner: Learner, inputs: list[int]) -> float:
    """The gain from inputs that the problem has: their prior density at 0 over their posterior's.

    This is known as the Savage-Dickey ratio.
    """
    problem, unknowns = learner.problem, learner.unknowns
    covariance = problem.parameter_covariance(unknowns, INPUTS)[np.ix_(inputs, inputs)]
    return Gaussian(covariance).negative_log_likelihood(unknowns[problem.blocks[INPUTS]][inputs])
