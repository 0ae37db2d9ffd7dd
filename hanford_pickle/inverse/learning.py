"""Solving a `FlowProblem` while its variances are learned from the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.coarse_error import CoarseErrorWatch
from hanford_pickle.inverse.evidence import Evidence
from hanford_pickle.inverse.flow_problem import TREND, FlowProblem, create_problem
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR, Weighing
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.errors import Noise
from hanford_pickle.model.forward import FIELD, INPUTS
from hanford_pickle.model.notes import Adoption
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.unknowns import UNKNOWNS
from hanford_pickle.model.unknowns.blocks import Field, Parameters, Variances
from hanford_pickle.model.unknowns.storativity import kept_in_check
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.likelihood import TRIAL_TOLERANCE, Hyperprior, Values

# Far from the solution the linearised flow is itself in error, by about this part of the misfit.
INFLATION = 0.1
MOST_ROUNDS = 30  # Three times what a run usually takes.
ROUNDS_TO_FIND_WATER_TABLE = 10  # After these it stays, so that it cannot keep the steps circling.
SETTLED_FIELD = 0.01  # The rms change in ln T of a round that has nothing more to learn.
SMALL_STEP = 10 * SETTLED_FIELD
# The objective is a log-probability of about half the number of data: finer would be noise.
TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Revision:
    """A change to a problem that its data call for.

    Attributes:
        dropped: The names of earlier adoptions that it takes back.
        aquifer: The aquifer with other uncertain inputs, if those change.
        fields: Further fields, or other priors for fields that the problem has.
        parameters: Parameters that begin anew; or None for the name of some that go.
        at_nodes: Where any of those begin; by default at their prior mean.
        values: Where any hyperparameters begin; by default where they are.
    """

    adopted: list[Adoption]
    dropped: list[str] = field(default_factory=list)
    aquifer: Aquifer | None = None
    fields: list[Field] = field(default_factory=list)
    parameters: dict[str, Parameters | None] = field(default_factory=dict)
    at_nodes: dict[str, Floats] = field(default_factory=dict)
    values: Values = field(default_factory=dict)


class Learner:
    """Alternates between learning the variances and a Gauss-Newton step.

    Args:
        given: The hyperparameters that are not learned, and where to begin with any that are.
        start: The unknowns to begin from; by default `Blocks.start`.

    Attributes:
        unknowns: The best that are known so far.
    """

    def __init__(self, problem: FlowProblem, given: Values, start: Floats | None = None) -> None:
        self.problem, self.unknowns = problem, problem.blocks.start if start is None else start
        problem.refresh(self.unknowns)
        first, fields = problem.at(self.unknowns), problem.blocks.fields
        beliefs = {name: belief for one in fields for name, belief in one.hyperpriors.items()}
        self.weighing = Weighing(
            self._noise(problem.aquifer.steady.head_scale_at(first.point)),
            lambda values: {one.name: one.variances(values) for one in fields},
            kept_in_check(problem.aquifer.site, beliefs),
            given,
            problem.aquifer.comm,
        )
        self.weighing.discount_gross_errors(first.misfit)
        self._is_short = False  # Whether the rounds have left the last steps to `complete`.

    @property
    def values(self) -> Values:
        return self.weighing.values

    def approach(self, minimiser: Minimiser, is_near: bool = False) -> None:
        """Learn, and come near enough to the minimum for trials. `complete` goes the rest.

        ``is_near`` says that a fit to a part of the wells gave the start and the values.
        """
        for _ in self.rounds(minimiser, is_near):
            pass

    def complete(self, minimiser: Minimiser) -> None:
        if self._is_short:
            self._minimise(minimiser, CoarseErrorWatch(self.problem), is_true=True)

    def rounds(self, minimiser: Minimiser, is_near: bool = False) -> Iterator[int]:
        """`approach` round by round. Before each step it yields how many it has taken."""
        problem, watch = self.problem, CoarseErrorWatch(self.problem)
        changes: list[float] = []
        is_true = False
        for number in range(MOST_ROUNDS):
            self._weigh(number, is_near)
            # Stopping before a step that promises nothing saves the sensitivities after it.
            if number > 1 and is_true and minimiser.is_at_rest(problem, self.unknowns, TOLERANCE):
                return
            yield number
            changes.append(self._step(minimiser))
            is_true = watch.holds(self.unknowns, changes[-1] < SMALL_STEP, minimiser.was_cut_short)
            if _has_learned_enough(changes) or minimiser.is_spent:
                break
        self._is_short = is_true and (
            minimiser.converged or minimiser.is_near(problem, self.unknowns)
        )
        if not self._is_short:
            self._minimise(minimiser, watch, is_true)

    def revised(self, revision: Revision) -> "Learner":
        """A learner of the changed problem, which begins where this one is."""
        old, aquifer = self.problem, revision.aquifer or self.problem.aquifer
        sites = old.aquifer.site, aquifer.site
        gone = {one.name for one in UNKNOWNS if one.is_in(sites[0]) and not one.is_in(sites[1])}
        kept = [one for one in old.blocks.fields if one.name not in gone]
        given = {one.name: one for one in old.blocks.parameters if one.name not in (TREND, INPUTS)}
        parameters = filter(None, (given | revision.parameters).values())
        problem = create_problem(aquifer, old.background, *kept, *revision.fields, *parameters)
        blocks, start = problem.blocks, problem.blocks.start
        anew = {*revision.parameters, *(one.name for one in revision.fields)}
        for name in {TREND, *given, *(one.name for one in kept)} - anew:
            start[blocks[name]] = self.unknowns[old.blocks[name]]
        start[blocks[INPUTS]] = aquifer.inputs_from(old.aquifer, self.unknowns[old.blocks[INPUTS]])
        for name, values in revision.at_nodes.items():
            # The coefficients of the nodes hold it until the first step.
            start[blocks[name]][-len(values) :] = values
        return Learner(problem, self.values | revision.values, start)

    def learn(self, steps: int) -> None:
        """Learn the hyperparameters from the flow linearised here, and hand them to the problem."""
        weighing, unknowns = self.weighing, self.unknowns
        gaussian = weighing.learn(weighing.evidence(self.problem.linearise(unknowns)), steps)
        self.problem.weigh(unknowns, weighing.variances(), gaussian)

    def allow_for_learning(self) -> None:
        """Give the problem the prior's mean variances over all that the data leave plausible.

        Its posterior is then the error of the best linear estimate that does not know the prior.
        """
        problem, fields = self.problem, self.problem.blocks.fields
        mean = self.weighing.evidence(problem.linearise(self.unknowns)).expect(
            lambda values: np.concatenate([one.variances(values) for one in fields]), self.values
        )
        best = problem.variances.fields
        parts = np.split(problem.aquifer.comm.bcast(mean), np.cumsum([*map(len, best.values())]))
        problem.variances = replace(problem.variances, fields=dict(zip(best, parts, strict=False)))

    def cost(self) -> float:
        """The negative log-probability of the data and hyperparameters, as they are now."""
        evidence = self.weighing.evidence(self.problem.linearise(self.unknowns))
        return evidence.cost(self.values, self.problem.evidence(self.unknowns))

    def gain_from(
        self, more: Mapping[str, Floats], belief: Hyperprior, needed: float = -np.inf
    ) -> tuple[float, Values]:
        """The gain in log-likelihood from further components of ``S``, and the values that give it.

        Each component gets a hyperparameter of its name, which multiplies its sd. All
        hyperparameters are learned again, in the flow linearised here. The search ends early if
        the ``needed`` gain is out of reach.
        """
        weighing, linear = self.weighing, self.problem.linearise(self.unknowns)

        def model(values: Values) -> Variances:
            variances = weighing.variances(values)
            trial = np.array([values[name] for name in more]) ** 2
            return replace(variances, fields=variances.fields | {"trial": trial})

        wider = replace(
            linear, components=linear.components | {"trial": np.array([*more.values()])}
        )
        evidence = Evidence(wider, model, weighing.hyperpriors | dict.fromkeys(more, belief))
        without, start = self.cost(), self.values | dict.fromkeys(more, belief.usual)
        best = evidence.maximise(start, STEPS_FROM_AFAR, without - needed, TRIAL_TOLERANCE)
        gain = without - evidence.assess(best)[0]
        return self.problem.aquifer.comm.bcast((gain, best))  # type: ignore[no-any-return]

    def leave_wells_out(self) -> LeftOut:
        """Each observation predicted from the other wells, by the flow linearised here."""
        problem, unknowns = self.problem, self.unknowns
        return self.weighing.leave_wells_out(
            problem.evidence(unknowns), problem.linearise(unknowns).data
        )

    def _minimise(self, minimiser: Minimiser, watch: CoarseErrorWatch, is_true: bool) -> None:
        """Go on to the minimum with the variances as they are."""
        problem = self.problem
        is_at_rest = minimiser.converged or minimiser.is_at_rest(problem, self.unknowns, TOLERANCE)
        is_done = is_at_rest and is_true
        while not is_done:
            self.unknowns = minimiser.minimise(problem, self.unknowns, tolerance=TOLERANCE)
            is_done = minimiser.is_spent or watch.holds(self.unknowns)

    def _noise(self, head_scale: float) -> Noise:
        components = self.problem.at(self.unknowns).prediction.errors(head_scale)
        return Noise(self.problem.aquifer.observations, components, head_scale)

    def _follow_flow(self, number: int) -> None:
        """Renew what depends on the present flow: the water table, the noise and its inflation."""
        problem, weighing, model = self.problem, self.weighing, self.problem.aquifer.model
        if problem.aquifer.site.bottom is not None and 0 < number < ROUNDS_TO_FIND_WATER_TABLE:
            self.unknowns = problem.follow_water_table(self.unknowns)
        weighing.noise, table = self._noise(weighing.noise.head_scale), model.observations
        errors = weighing.variances().errors
        own_misfit = errors.own * errors.solve(problem.at(self.unknowns).misfit)
        squares = own_misfit**2 * model.needs_flow
        is_trusted = weighing.outlier_variance[: len(table)] == 0
        for is_exact in (False, True):
            heads = (table.kind == HEAD) & ((table.sd == 0) == is_exact)
            squares[heads] = squares[heads & is_trusted].sum() / max(np.sum(heads & is_trusted), 1)
        weighing.inflation = INFLATION**2 * squares

    def _weigh(self, number: int, is_near: bool) -> None:
        self._follow_flow(number)
        weighing, linearisation = self.weighing, self.problem.linearise(self.unknowns)
        if is_near:
            gaussian = weighing.weigh_briefly(linearisation)
        else:
            steps = 2 if number else STEPS_FROM_AFAR
            gaussian = weighing.weigh(linearisation, steps, tests_outliers=number == 1)[1]
        self.problem.weigh(self.unknowns, weighing.variances(), gaussian)

    def _step(self, minimiser: Minimiser) -> float:
        """Take one Gauss-Newton step, and return its rms change of ln T."""
        problem, before = self.problem, self.problem.at(self.unknowns).point[FIELD]
        self.unknowns = minimiser.minimise(problem, self.unknowns, steps=1, tolerance=TOLERANCE)
        change = problem.at(self.unknowns).point[FIELD] - before
        return float(minimiser.comm.bcast(np.sqrt(problem.aquifer.nodes.held.mean(change**2))))


def _has_learned_enough(changes: list[float]) -> bool:
    """The steps are small, or have stopped shrinking, as new weights each round can make them."""
    is_circling = len(changes) > 4 and 0.9 * changes[-2] < changes[-1] < SMALL_STEP
    return is_circling or (len(changes) > 1 and changes[-1] < SETTLED_FIELD)
