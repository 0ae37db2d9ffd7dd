"""Solving a `FlowProblem` while its variances are learned from the data."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.forward import FIELD
from hanford_pickle.flow.models.observations import HEAD, TEST
from hanford_pickle.inverse.blocks import Blocks, Field
from hanford_pickle.inverse.coarse_error import CoarseErrorWatch
from hanford_pickle.inverse.drawdown_errors import drawdown_errors
from hanford_pickle.inverse.evidence import Evidence, Variances
from hanford_pickle.inverse.flow_problem import FlowProblem, State
from hanford_pickle.inverse.noise import USUAL_TEST_NOISE, Noise, create_noise, off_centre_pumping
from hanford_pickle.inverse.pumping_tests import kept_in_check
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR, Weighing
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


class Learner:
    """Alternates between learning the variances and a Gauss-Newton step.

    Args:
        given: The hyperparameters that are not learned, and where to begin with any that are.
        start: The unknowns to begin from; by default the prior's mean.
    """

    def __init__(self, problem: FlowProblem, given: Values, start: Floats | None = None) -> None:
        self.problem, self._start = problem, np.zeros(problem.size) if start is None else start
        problem.refresh(self._start)
        first, fields = problem.at(self._start), problem.blocks.fields
        beliefs = {name: belief for one in fields for name, belief in one.hyperpriors.items()}
        self.weighing = Weighing(
            _noise_at(problem.aquifer, first),
            lambda values: {one.name: one.variances(values) for one in fields},
            kept_in_check(problem.aquifer.site, beliefs),
            given,
            problem.aquifer.comm,
        )
        self.weighing.discount_gross_errors(first.misfit)

    @property
    def values(self) -> Values:
        return self.weighing.values

    def solve(self, minimiser: Minimiser, is_near: bool = False) -> Floats:
        """``is_near`` says that a fit to a part of the wells gave the start and the values."""
        problem, unknowns, watch = self.problem, self._start, CoarseErrorWatch(self.problem)
        changes: list[float] = []
        is_true = False
        for number in range(MOST_ROUNDS):
            unknowns = self._follow_flow(unknowns, number)
            self._weigh(unknowns, number, is_near)
            # Stopping before a step that promises nothing saves the sensitivities after it.
            if number > 1 and is_true and minimiser.is_at_rest(problem, unknowns, TOLERANCE):
                return unknowns
            unknowns = self._step(minimiser, unknowns, changes)
            is_true = watch.holds(unknowns, changes[-1] < SMALL_STEP, minimiser.was_cut_short)
            if _has_learned_enough(changes) or minimiser.is_spent:
                break
        is_at_rest = minimiser.converged or minimiser.is_at_rest(problem, unknowns, TOLERANCE)
        is_done = is_at_rest and is_true
        while not is_done:
            unknowns = minimiser.minimise(problem, unknowns, tolerance=TOLERANCE)
            is_done = minimiser.is_spent or watch.holds(unknowns)
        return unknowns

    def refit(
        self,
        unknowns: Floats,
        minimiser: Minimiser,
        field: Field,
        at_nodes: Floats | None = None,
        values: Values | None = None,
    ) -> tuple["Learner", Floats]:
        """Go on from a solution with one more field, or with another prior for one that it has.

        Args:
            at_nodes: Where that field begins; by default at its prior mean.
            values: Where the hyperparameters begin; by default where they are.
        """
        old, blocks = self.problem, self.problem.blocks
        fields = {one.name: one for one in [*blocks.fields, field]}
        own = np.zeros(field.prior.size)
        if at_nodes is not None:  # The nodes' coefficients hold it until the first step.
            own[-len(at_nodes) :] = at_nodes
        parts = [own if name == field.name else unknowns[blocks[name]] for name in fields]
        start = np.concatenate([*parts, unknowns[blocks.first_parameter :]])
        blocks = Blocks(list(fields.values()), blocks.parameters)
        problem = FlowProblem(old.aquifer, old.background, blocks)
        learner = Learner(problem, values or self.values, start)
        return learner, learner.solve(minimiser)

    def learn(self, unknowns: Floats, steps: int) -> None:
        """Learn the hyperparameters from the flow linearised here, and hand them to the problem."""
        weighing = self.weighing
        gaussian = weighing.learn(weighing.evidence(self.problem.linearise(unknowns)), steps)
        self.problem.weigh(unknowns, weighing.variances(), gaussian)

    def allow_for_learning(self, unknowns: Floats) -> None:
        """Give the problem the prior's mean variances over all that the data leave plausible.

        Its posterior is then the error of the best linear estimate that does not know the prior.
        """
        problem, fields = self.problem, self.problem.blocks.fields
        mean = self.weighing.evidence(problem.linearise(unknowns)).expect(
            lambda values: np.concatenate([one.variances(values) for one in fields]), self.values
        )
        best = problem.variances.fields
        parts = np.split(problem.aquifer.comm.bcast(mean), np.cumsum([*map(len, best.values())]))
        problem.variances = replace(problem.variances, fields=dict(zip(best, parts, strict=False)))

    def gain_from(
        self, unknowns: Floats, more: Floats, belief: Hyperprior, needed: float = -np.inf
    ) -> tuple[float, Floats]:
        """The gain in log-likelihood from further components of ``S``, and the best sd of each.

        All hyperparameters are learned again with them, in the flow linearised here. The search
        ends early if the ``needed`` gain is out of reach.
        """
        weighing, linear = self.weighing, self.problem.linearise(unknowns)
        names = [f"trial {number}" for number in range(len(more))]

        def model(values: Values) -> Variances:
            variances = weighing.variances(values)
            trial = np.array([values[name] for name in names]) ** 2
            return replace(variances, fields=variances.fields | {"trial": trial})

        wider = replace(linear, components=linear.components | {"trial": more})
        evidence = Evidence(wider, model, weighing.hyperpriors | dict.fromkeys(names, belief))
        without = weighing.evidence(linear).cost(self.values, self.problem.evidence(unknowns))
        start = self.values | dict.fromkeys(names, belief.usual)
        best = evidence.maximise(start, STEPS_FROM_AFAR, without - needed, TRIAL_TOLERANCE)
        gain = without - evidence.assess(best)[0]
        return self.problem.aquifer.comm.bcast((gain, np.array([best[name] for name in names])))  # type: ignore[no-any-return]

    def trusting_the_tests(self) -> Variances:
        """The variances if the tests are no worse than is usual."""
        names = self.values.keys() & {f"{TEST} noise", f"{TEST} error"}
        usual = {name: min(self.values[name], USUAL_TEST_NOISE.usual) for name in names}
        return self.weighing.variances(self.values | usual)

    def leave_wells_out(self, unknowns: Floats) -> LeftOut:
        """Each observation predicted from the other wells, by the flow linearised here."""
        gaussian, data = self.problem.evidence(unknowns), self.problem.linearise(unknowns).data
        return self.weighing.leave_wells_out(gaussian, data)

    def _follow_flow(self, unknowns: Floats, number: int) -> Floats:
        """Renew what depends on the present flow: the water table, the noise and its inflation."""
        problem, weighing = self.problem, self.weighing
        if problem.aquifer.site.bottom is not None and 0 < number < ROUNDS_TO_FIND_WATER_TABLE:
            unknowns = problem.follow_water_table(unknowns)
        state, table = problem.at(unknowns), problem.aquifer.observations
        weighing.noise = _noise_at(problem.aquifer, state, weighing.noise.scale)
        errors = weighing.variances().errors
        squares = (errors.own * errors.solve(state.misfit)) ** 2  # Less the shared errors.
        squares[table.rows(TEST)] = 0.0
        is_trusted = weighing.outlier_variance[: len(table)] == 0
        for is_exact in (False, True):
            heads = (table.kind == HEAD) & ((table.sd == 0) == is_exact)
            squares[heads] = squares[heads & is_trusted].sum() / max(np.sum(heads & is_trusted), 1)
        weighing.inflation = INFLATION**2 * squares
        return unknowns

    def _weigh(self, unknowns: Floats, number: int, is_near: bool) -> None:
        weighing, linearisation = self.weighing, self.problem.linearise(unknowns)
        if is_near:
            gaussian = weighing.weigh_briefly(linearisation)
        else:
            steps = 2 if number else STEPS_FROM_AFAR
            gaussian = weighing.weigh(linearisation, steps, tests_outliers=number == 1)[1]
        self.problem.weigh(unknowns, weighing.variances(), gaussian)

    def _step(self, minimiser: Minimiser, unknowns: Floats, changes: list[float]) -> Floats:
        """Take one Gauss-Newton step, and add its rms change of ln T to ``changes``."""
        before = self.problem.at(unknowns).point[FIELD]
        unknowns = minimiser.minimise(self.problem, unknowns, steps=1, tolerance=TOLERANCE)
        change = self.problem.at(unknowns).point[FIELD] - before
        change = np.sqrt(self.problem.aquifer.nodes.held.mean(change**2))
        changes.append(minimiser.comm.bcast(float(change)))
        return unknowns


def _noise_at(aquifer: Aquifer, state: State, scale: float | None = None) -> Noise:
    further = [*drawdown_errors(state.prediction), *off_centre_pumping(aquifer, state.steady)]
    return create_noise(aquifer, state.steady.heads, scale, further)


def _has_learned_enough(changes: list[float]) -> bool:
    """The steps are small, or have stopped shrinking, as new weights each round can make them."""
    is_circling = len(changes) > 4 and 0.9 * changes[-2] < changes[-1] < SMALL_STEP
    return is_circling or (len(changes) > 1 and changes[-1] < SETTLED_FIELD)
