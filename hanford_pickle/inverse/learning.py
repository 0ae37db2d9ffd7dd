"""Solving a `FlowProblem` while its variances are learned from the data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.coarse_error import CoarseErrorWatch
from hanford_pickle.inverse.evidence import Evidence, Variances
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.noise import Noise
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.outliers import (
    gross_error_variances,
    reweigh_outliers,
    suspect_variances,
)

# Far from the solution the linearised flow is itself in error, by about this part of the misfit.
INFLATION = 0.1
MOST_ROUNDS = 30
ROUNDS_TO_FIND_WATER_TABLE = 10
SETTLED_FIELD = 0.01  # The rms change in ln T of a round that has nothing more to learn.
# The objective is a log-probability of about half the number of data: finer would be noise.
TOLERANCE = 1e-3


class Learner:
    """Alternates between learning the variances and a Gauss-Newton step.

    Args:
        field_model: The variances of the prior's components, from the parameters.
        guesses: The parameters of ``field_model`` to learn.
        given: Its other parameters, and where to begin with any that are learned.
        start: The unknowns to begin from; by default the prior's mean.
    """

    def __init__(
        self,
        problem: FlowProblem,
        field_model: Callable[[Values], Floats],
        hyperpriors: dict[str, Hyperprior],
        given: Values,
        start: Floats | None = None,
    ) -> None:
        self.problem, self._field_model = problem, field_model
        self._start = np.zeros(problem.size) if start is None else start
        problem.solve_fine(self._start)
        self._observer, first = problem.aquifer.observer, problem.at(self._start)
        self.noise = Noise(problem.aquifer, first.tangent.head)
        self._hyperpriors = hyperpriors | self.noise.hyperpriors
        self.values = {name: guess.usual for name, guess in self._hyperpriors.items()} | given
        self._inflation, self._outlier_variance = np.zeros((2, len(first.misfit)))
        heads = self._observer.heads
        self._outlier_variance[heads] = gross_error_variances(first.misfit[heads], self.noise.scale)

    def solve(self, minimiser: Minimiser, is_near: bool = False) -> Floats:
        """``is_near`` says that a fit to a part of the wells gave the start and the values."""
        problem, unknowns, watch = self.problem, self._start, CoarseErrorWatch(self.problem)
        changes: list[float] = []
        is_true = False
        for number in range(MOST_ROUNDS):
            if problem.aquifer.site.bottom is not None and 0 < number < ROUNDS_TO_FIND_WATER_TABLE:
                unknowns = problem.follow_water_table(unknowns)
            self._follow(unknowns)
            if is_near:
                self._weigh_once(unknowns)
            else:
                self._weigh(unknowns, steps=2 if number else 6, with_outlier_test=number == 1)
            # Stopping before a step that promises nothing saves the sensitivities after it.
            if number > 1 and is_true and minimiser.is_at_rest(problem, unknowns, TOLERANCE):
                return unknowns
            before = problem.at(unknowns).field
            unknowns = minimiser.minimise(problem, unknowns, steps=1, tolerance=TOLERANCE)
            change = float(np.sqrt(np.mean((problem.at(unknowns).field - before) ** 2)))
            changes.append(problem.aquifer.comm.bcast(change))
            is_true = watch.holds(unknowns, is_settling=changes[-1] < 10 * SETTLED_FIELD)
            if _has_learned_enough(changes) or minimiser.is_spent:
                break
        is_done = (
            minimiser.converged or minimiser.is_at_rest(problem, unknowns, TOLERANCE)
        ) and is_true
        while not is_done:
            unknowns = minimiser.minimise(problem, unknowns, tolerance=TOLERANCE)
            is_done = minimiser.is_spent or watch.holds(unknowns)
        return unknowns

    def learn(self, unknowns: Floats, steps: int, evidence: Evidence | None = None) -> None:
        """Learn from the flow linearised here, and give the problem the new variances."""
        evidence = evidence or self._evidence(unknowns)
        self.values = self.problem.aquifer.comm.bcast(evidence.maximise(self.values, steps))
        self.problem.weigh(unknowns, self._variances(self.values), evidence.assess(self.values)[1])

    def allow_for_learning(self, unknowns: Floats) -> None:
        """Give the problem the prior's mean variances over all that the data leave plausible.

        Its posterior is then the error of the best linear estimate that does not know the prior.
        """
        field = self._evidence(unknowns).expect(self._field_model, self.values)
        field = self.problem.aquifer.comm.bcast(field)
        self.problem.variances = replace(self.problem.variances, field=field)

    def trusting_the_tests(self) -> Variances:
        """The variances if the tests are no worse than is usual."""
        usual = {name: guess.usual for name, guess in self.noise.test_hyperpriors.items()}
        return self._variances(self.values | {k: min(self.values[k], usual[k]) for k in usual})

    def leave_one_out(self, unknowns: Floats) -> LeftOut:
        """Each observation predicted from the others, by the flow linearised here."""
        data, noise = self.problem.linearise(unknowns).data, self._noise(self.values)
        return self.problem.evidence(unknowns).leave_one_out(data, noise, self._outlier_variance)

    def _weigh(self, unknowns: Floats, steps: int, with_outlier_test: bool) -> None:
        """Learn the variances and the doubts in turn."""
        self.learn(unknowns, steps)
        if with_outlier_test:
            self._test_outliers(unknowns)
        for _ in range(3):
            if not self._reweigh_outliers(unknowns):
                break
            self.learn(unknowns, steps=3)

    def _weigh_once(self, unknowns: Floats) -> None:
        """The doubts and one step of learning, which share an inverse unless the doubts change."""
        evidence: Evidence | None = self._evidence(unknowns)
        before = self._outlier_variance
        self.learn(unknowns, 0, evidence)
        self._reweigh_outliers(unknowns)
        if not np.array_equal(before, self._outlier_variance):
            evidence = None  # Its factor is out of date, and its memory is needed.
        self.learn(unknowns, 1, evidence)

    def _follow(self, unknowns: Floats) -> None:
        """Set the parts of the noise that depend on the present flow."""
        state, heads, flows = self.problem.at(unknowns), self._observer.heads, self._observer.flows
        self.noise.follow(state.tangent.head)
        misfit = state.misfit
        trusted = misfit[heads][self._outlier_variance[heads] == 0]
        self._inflation[heads] = INFLATION**2 * (trusted @ trusted) / max(len(trusted), 1)
        self._inflation[flows] = (INFLATION * misfit[flows]) ** 2

    def _test_outliers(self, unknowns: Floats) -> None:
        observer = self._observer
        outlier_variance = suspect_variances(
            self.leave_one_out(unknowns), [observer.heads, observer.tests]
        )
        outlier_variance[observer.tests] *= self.problem.aquifer.site.tests.sd != 0
        if (outlier_variance := self.problem.aquifer.comm.bcast(outlier_variance)).any():
            self._outlier_variance = np.maximum(self._outlier_variance, outlier_variance)
            self.learn(unknowns, steps=6)

    def _reweigh_outliers(self, unknowns: Floats) -> bool:
        """Weigh the wells anew; tell whether that changed which of them are doubted."""
        problem, before = self.problem, self._outlier_variance
        outlier_variance = reweigh_outliers(
            problem.evidence(unknowns),
            problem.linearise(unknowns).data,
            self._noise(self.values),
            before,
            [self._observer.heads, self._observer.tests],
            self.noise.slack,
        )
        outlier_variance[self._observer.tests] *= problem.aquifer.site.tests.sd != 0
        self._outlier_variance = problem.aquifer.comm.bcast(outlier_variance)
        if not np.array_equal(before, self._outlier_variance):
            problem.variances = self._variances(self.values)
        return not np.array_equal(before > 0, self._outlier_variance > 0)

    def _evidence(self, unknowns: Floats) -> Evidence:
        return Evidence(self.problem.linearise(unknowns), self._variances, self._hyperpriors)

    def _noise(self, values: Values) -> Floats:
        return self.noise(values) + self._inflation

    def _variances(self, values: Values) -> Variances:
        return Variances(
            self._field_model(values), 1.0, self._noise(values) + self._outlier_variance
        )


def _has_learned_enough(changes: list[float]) -> bool:
    """The steps are small, or have stopped shrinking, as new weights each round can make them."""
    is_circling = len(changes) > 4 and 0.9 * changes[-2] < changes[-1] < 10 * SETTLED_FIELD
    return is_circling or (len(changes) > 1 and changes[-1] < SETTLED_FIELD)
