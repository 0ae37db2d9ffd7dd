"""Solving a `FlowProblem` while its variances are learned from the data."""

from collections.abc import Callable

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import FINEST_HEAD_NOISE, Notes, head_scale
from hanford_pickle.inverse.evidence import Guess, Values, Variances, learn
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.priors.gaussian import LeftOut

FINEST_TEST_NOISE = 1e-3
# Far from the solution the linearised flow is itself in error, by about this part of the misfit.
INFLATION = 0.1
MOST_ROUNDS = 30
SETTLED_FIELD = 0.01  # The rms change in ln T of a round that has nothing more to learn.
# The objective is a log-probability of about half the number of data: finer would be noise.
TOLERANCE = 1e-3


class Learner:
    """Alternates between learning the variances and a Gauss-Newton step.

    Args:
        field_model: The variances of the prior's components, from the parameters.
        guesses: The parameters of ``field_model`` to learn.
        given: Its other parameters.
    """

    def __init__(
        self,
        problem: FlowProblem,
        field_model: Callable[[Values], Floats],
        guesses: dict[str, Guess],
        given: Values,
    ) -> None:
        self._problem, self._field_model = problem, field_model
        first_guess = problem.at(np.zeros(problem.size)).tangent.head
        scale = head_scale(problem.heads.values, first_guess)
        self.finest_head_noise = FINEST_HEAD_NOISE * scale
        noises = {"head_noise": Guess(0.01 * scale, 2.5), "test_noise": Guess(0.05, 2.0)}
        self._guesses = guesses | noises
        self.values = {name: guess.usual for name, guess in self._guesses.items()} | given
        self._inflation = 0.0

    def solve(self, minimiser: Minimiser) -> Floats:
        problem = self._problem
        unknowns: Floats = np.zeros(problem.size)
        for _ in range(MOST_ROUNDS):
            before = problem.at(unknowns)
            misfit = before.misfit[: len(problem.heads)]
            self._inflation = INFLATION * np.linalg.norm(misfit) / np.sqrt(max(len(misfit), 1))
            self.learn(unknowns, steps=2 if unknowns.any() else 6)
            unknowns = minimiser.minimise(problem, unknowns, steps=1, tolerance=TOLERANCE)
            change = np.sqrt(np.mean((problem.at(unknowns).field - before.field) ** 2))
            if change < SETTLED_FIELD or minimiser.is_spent:
                break
        if minimiser.converged:
            return unknowns
        return minimiser.minimise(problem, unknowns, tolerance=TOLERANCE)

    def learn(self, unknowns: Floats, steps: int) -> None:
        """Learn from the flow linearised here, and give the problem the new variances."""
        linearisation = self._problem.linearise(unknowns)
        values = learn(linearisation, self._variances, self._guesses, self.values, steps)
        self.values = self._problem.aquifer.comm.bcast(values)
        self._problem.variances = self._variances(self.values)

    def note_noise(self, notes: Notes) -> None:
        for name, data in (("head", self._problem.heads), ("test", self._problem.tests)):
            if data.unstated.any():
                finest = self.finest_head_noise if name == "head" else FINEST_TEST_NOISE
                sd = float(np.hypot(self.values[f"{name}_noise"], finest))
                notes.choose(f"{name} noise", sd, "marginal likelihood, for values with no sd")
            elif len(data):
                notes.choose(f"{name} noise", "as stated", "every value has an sd")

    def _variances(self, values: Values) -> Variances:
        heads = self._problem.heads.variance(values["head_noise"])
        tests = self._problem.tests.variance(values["test_noise"])
        noise = np.append(
            heads + self.finest_head_noise**2 + self._inflation**2, tests + FINEST_TEST_NOISE**2
        )
        return Variances(self._field_model(values), 1.0, noise)


def leave_one_out(problem: FlowProblem, unknowns: Floats) -> tuple[LeftOut, LeftOut]:
    """For the heads and for the tests, by the flow linearised at the solution."""
    both = problem.evidence(unknowns).leave_one_out(problem.linearise(unknowns).data)
    heads, tests = slice(len(problem.heads)), slice(len(problem.heads), None)
    return LeftOut(both.error[heads], both.sd[heads]), LeftOut(both.error[tests], both.sd[tests])
