"""Fitting a uniform aquifer to a few curves by least squares, as the textbooks do.

What such an aquifer cannot fit, the learned errors put down to whole curves. A fit with those
errors runs beside the readings, where no one could check it by eye or against another program. So
here they only decide the trials and set the intervals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hanford_pickle.flow.discretisation.stores import Store
from hanford_pickle.inverse.flow_problem import FlowProblem, create_problem
from hanford_pickle.inverse.learning import TOLERANCE, Learner, Revision
from hanford_pickle.inverse.store_trial import (
    NEEDED,
    PRIOR_SHARES,
    RULED_OUT,
    StoreTrial,
)
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.inverse.trials import Fit, Trial, fit_with_trials
from hanford_pickle.inverse.weighing import STEPS_FROM_AFAR
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.errors import Errors
from hanford_pickle.model.unknowns.blocks import Blocks, Field
from hanford_pickle.model.unknowns.bores import without_new_gains
from hanford_pickle.priors.background import Background

MOST_ROUNDS = 4  # Each has the noise and the outliers that the one before leaves.
FAR_WORSE = 4.0  # Needless stores have cut the miss of real tests by up to 3.5 times.
EXACT = 0.002  # The mesh errs by this share of the drawdowns.
SETTLED_NOISE = 1.5  # The ratio of two variances that give nearly the same fit.


class LeastSquares(Learner):
    """A learner of drawdowns alone, whose fields are uniform."""

    def rounds(self, minimiser: Minimiser, is_near: bool = False) -> Iterator[int]:
        """No trial needs to come early here, so it yields nothing."""
        problem, weighing = self.problem, self.weighing
        blocks = Blocks(problem.blocks.fields, [*map(without_new_gains, problem.blocks.parameters)])
        for number in range(MOST_ROUNDS):
            errors = self._plain_errors()
            plain = FlowProblem(problem.aquifer, problem.background, blocks)
            plain.variances = replace(weighing.variances(), errors=errors)
            self.unknowns = minimiser.minimise(plain, self.unknowns, tolerance=TOLERANCE)
            self.weigh_here(tests_outliers=not number)
            ratios = np.abs(np.log(self._plain_errors().variances / errors.variances))
            if minimiser.comm.bcast(ratios.max() < np.log(SETTLED_NOISE)) or minimiser.is_spent:
                break
        yield from ()

    def weigh_here(self, tests_outliers: bool = False) -> None:
        """Learn the errors from the flow linearised at the present unknowns."""
        problem, weighing = self.problem, self.weighing
        problem.refresh(self.unknowns)
        weighing.noise = self._noise(weighing.noise.head_scale)
        linear = problem.linearise(self.unknowns)
        gaussian = weighing.weigh(linear, 2 * STEPS_FROM_AFAR, tests_outliers=tests_outliers)[1]
        problem.weigh(self.unknowns, weighing.variances(), gaussian)

    def revised(self, revision: Revision) -> Learner:
        other = super().revised(revision)
        if not other.problem.blocks.fields[0].is_uniform:
            return other
        return LeastSquares(other.problem, other.values, other.unknowns)

    def _plain_errors(self) -> Errors:
        """One noise for the pumped wells and one for the rest, beside stated sds and outliers."""
        transient, weighing = self.problem.aquifer.site.transient, self.weighing
        assert transient is not None
        group = np.unique(transient.is_pumped(transient.means), return_inverse=True)[1]
        outliers, misfit = weighing.whole_outlier_variance, self.problem.at(self.unknowns).misfit
        squares = (outliers == 0) * misfit**2 + weighing.noise(self.values).own
        noise = np.bincount(group, squares) / np.bincount(group)
        variances = noise[group] + outliers + np.nan_to_num(transient.means.sd) ** 2
        return Errors.independent(self.problem.aquifer.comm.bcast(variances))


def fit_classical(
    aquifer: Aquifer,
    background: Background,
    fields: list[Field],
    minimiser: Minimiser,
    of_prior: Sequence[Trial],
) -> Fit:
    """Collective. Each kind of aquifer is judged at its own uniform fit, where there are any."""
    learners, costs, misses, transient = {}, {}, {}, aquifer.site.transient
    assert transient is not None
    for start in [*map(background.from_fit, background.uniform_fits)] or [background]:
        first = start.first_aquifer
        kind = Store(first.resistance, first.second_storativity).stated_over(transient).kind
        learners[kind] = one = LeastSquares(create_problem(aquifer, start, *fields), {})
        one.weigh_here()
        costs[kind] = one.cost() - np.log(PRIOR_SHARES[kind])
        misses[kind] = np.linalg.norm(one.problem.at(one.unknowns).misfit)
    # A curve's drift can excuse any smooth miss, but no one would sign a fit that is so much worse.
    closest = min(misses, key=misses.__getitem__)
    bearable = FAR_WORSE * max(misses[closest], EXACT * np.linalg.norm(transient.means.drawdown))
    for kind in (kind for kind in costs if misses[kind] > bearable):
        costs[kind] = max(costs[kind], costs[closest] - 2 * RULED_OUT)
    costs = aquifer.comm.bcast(costs)
    best = min(costs, key=lambda kind: costs[kind] + NEEDED[kind])
    return fit_with_trials(learners[best], minimiser, of_prior, StoreTrial(costs))
