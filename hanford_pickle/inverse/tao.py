"""The one driver of every minimisation: TAO's Newton line search with a Gauss-Newton matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.options import UserOptions
from hanford_pickle.inverse.kinks import PROBE, WIDE_PROBE, along_kinks
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import everywhere, own_share
from hanford_pickle.runtime.stack import MPI, PETSc

TOLERANCE = 1e-4
NEAR = 0.1  # A fit is near its minimum if a step promises less than this share of the objective.
LARGEST_FIELD_STEP = 2.0  # In ln T: the linearised flow means nothing further out.
# A field that departs so far from its prior, by a factor of three million, is making up for a wrong
# model, and its flow would soon be past solving. Only a run of so many steps can get there.
WILD_DEPARTURE, STEPS_TO_RUN_WILD = 15.0, 15
NEGLIGIBLE_FIELD_STEP = 1e-6
TAO_SIZE = 1e4  # Some of TAO's tests are absolute, so it sees an objective that starts here.


class Problem(Protocol):
    """A least-squares problem. Every rank passes and gets the same whole vectors."""

    has_kinks: bool  # Whether drains, seeps or rivers are known to put kinks in the objective.

    def objective(self, unknowns: Floats) -> float: ...

    def gradient(self, unknowns: Floats) -> Floats: ...

    def newton_step(self, unknowns: Floats) -> Floats:
        """The step that the Gauss-Newton model favours."""

    def inverse_hessian(self, unknowns: Floats) -> Callable[[Floats], Floats]:
        """Applies the inverse of that model's matrix to any gradient."""

    def field_change(self, step: Floats) -> float:
        """The largest change in ln T that a step makes."""


@dataclass
class Minimiser:
    """Minimises a problem, or a sequence of them, within one budget of iterations.

    Attributes:
        history: The objective after each iteration.
        converged: Whether the last minimisation came to rest.
        was_cut_short: Whether its last step would have changed ln T by more than is allowed.
        has_run_wild: Whether ln T went beyond any aquifer's, which ends all steps.
    """

    comm: MPI.Intracomm
    max_iterations: int
    progress: Progress
    history: list[float] = field(default_factory=list)
    converged: bool = False
    was_cut_short: bool = False
    has_run_wild: bool = False

    @property
    def is_spent(self) -> bool:
        return self.has_run_wild or len(self.history) >= self.max_iterations

    def minimise(
        self,
        problem: Problem,
        start: Floats,
        steps: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> Floats:
        """Step until the objective falls by less than ``tolerance`` of itself."""
        budget = self.max_iterations - len(self.history)
        self.converged = self.was_cut_short = False
        if self.is_spent:
            return start
        run = _Run(self, problem, start, tolerance)
        return run.solve(min(steps or budget, budget))

    def is_at_rest(self, problem: Problem, unknowns: Floats, tolerance: float) -> bool:
        """Whether a whole step promises less than ``tolerance``, which counts as converging."""
        self.converged = self.is_near(problem, unknowns, tolerance)
        return self.converged

    def is_near(self, problem: Problem, unknowns: Floats, share: float = NEAR) -> bool:
        """Whether a whole step promises less than this ``share`` of the objective."""
        promised = abs(problem.newton_step(unknowns) @ problem.gradient(unknowns)) / 2
        return everywhere(self.comm, promised < share * problem.objective(unknowns))


class _Run:
    """One TAO solve, and the callbacks that join it to the problem.

    The numbers that steer it are rank 0's, since unlike processors do not round alike.
    """

    def __init__(self, owner: Minimiser, problem: Problem, start: Floats, tolerance: float) -> None:
        self.owner, self.problem, self.tolerance = owner, problem, tolerance
        self.mine = own_share(owner.comm, len(start))
        self.best, self.least = start, self._value(start)
        self.scale = TAO_SIZE / self.least if self.least > 0 else 1.0
        self.promised = np.inf
        self.is_still = self.is_stalled = self.has_met_kink = False
        self.steps_left = np.inf
        self.options = UserOptions("tao_")

    def solve(self, steps: int) -> Floats:
        comm, sizes = self.owner.comm, (self.mine.stop - self.mine.start, len(self.best))
        if self.least == 0 or not len(self.best):
            self.owner.converged = True
            return self.best
        if not self.options:  # Other line searches need every gradient.
            self.steps_left = steps
        solution = PETSc.Vec().createMPI(sizes, comm=comm)
        solution.array = self.best[self.mine]
        # The problem solves with its Gauss-Newton matrix itself, as the preconditioner.
        hessian = PETSc.Mat().createConstantDiagonal((sizes, sizes), 1.0, comm=comm)

        tao = PETSc.TAO().create(comm)
        tao.setType(PETSc.TAO.Type.NLS)
        tao.setSolution(solution)
        tao.setObjective(self._objective)
        tao.setGradient(self._gradient, solution.duplicate())
        tao.setHessian(lambda *_: None, hessian)
        tao.setConvergenceTest(self._test)
        tao.setMaximumIterations(steps)
        tao.getLineSearch().setType(PETSc.TAOLineSearch.Type.ARMIJO)
        ksp = tao.getKSP()
        ksp.setType(PETSc.KSP.Type.PREONLY)
        ksp.pc.setType(PETSc.PC.Type.PYTHON)
        ksp.pc.setPythonContext(self)
        with self.options.blamed():
            tao.setFromOptions()
            # TAO's other methods crawl on these problems, and come to rest far from the minimum.
            if tao.getType() != tao.Type.NLS or (ksp.type, ksp.pc.type) != ("preonly", "python"):
                raise self.options.error(
                    "the estimate needs TAO's type nls with its own Newton step"
                )
            tao.setMaximumIterations(min(steps, tao.getMaximumIterations()))
            tao.solve()
        self.owner.converged = self._has_converged(tao)
        for thing in (tao, hessian, solution):
            thing.destroy()
        return self.best

    def apply(self, _: PETSc.PC, gradient: PETSc.Vec, ascent: PETSc.Vec) -> None:
        step = self.problem.newton_step(self.best)
        ascent.array = -step[self.mine]
        self.promised = abs(ascent.dot(gradient)) / self.scale / 2
        is_wide = self.has_met_kink and self.promised < NEAR * self.least
        if is_wide or self.is_stalled:
            step, self.promised = self._along_kink(step, WIDE_PROBE if is_wide else PROBE)
            ascent.array = -step[self.mine]
        change = self._field_change(step)
        self.is_still = change < NEGLIGIBLE_FIELD_STEP
        self.owner.was_cut_short = change > LARGEST_FIELD_STEP
        if self.owner.was_cut_short:
            ascent.scale(LARGEST_FIELD_STEP / change)

    def _along_kink(self, step: Floats, probe: float) -> tuple[Floats, float]:
        problem, best = self.problem, self.best
        solve, slope = problem.inverse_hessian(best), problem.gradient(best)
        negligible = self.tolerance * self.least
        return along_kinks(
            self.owner.comm,
            lambda move: problem.gradient(best + move),
            solve,
            slope,
            step,
            negligible,
            probe,
        )

    def _has_converged(self, tao: PETSc.TAO) -> bool:
        # A line search that finds nothing where little was promised has met rounding errors.
        at_rest = self.is_still or self.promised < 10 * self.tolerance * self.least
        reason = tao.getConvergedReason()
        has_ended = reason > 0 or (reason == tao.Reason.DIVERGED_LS_FAILURE and at_rest)
        return bool(has_ended and (not self.options or self._is_at_minimum()))

    def _is_at_minimum(self) -> bool:
        """The user's options can cut every step short, so a whole one has to promise little."""
        is_still = self._field_change(self.problem.newton_step(self.best)) < NEGLIGIBLE_FIELD_STEP
        return is_still or self.owner.is_at_rest(self.problem, self.best, 30 * self.tolerance)

    def _value(self, unknowns: Floats) -> float:
        return float(self.owner.comm.bcast(self.problem.objective(unknowns)))

    def _field_change(self, step: Floats) -> float:
        return float(self.owner.comm.bcast(self.problem.field_change(step)))

    def _objective(self, _: PETSc.TAO, x: PETSc.Vec) -> float:
        unknowns = self._whole(x)
        # After a failed search TAO tries the bare gradient, whose step could overflow T.
        if self._field_change(unknowns - self.best) > 2 * LARGEST_FIELD_STEP:
            return 1e6 * TAO_SIZE
        return self.scale * self._value(unknowns)

    def _gradient(self, _: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> None:
        if self.steps_left > 0:  # TAO asks for one after the last step too, and never uses it.
            gradient.array = self.scale * self.problem.gradient(self._whole(x))[self.mine]

    def _test(self, tao: PETSc.TAO) -> None:
        iteration, value, gradient_norm, _, length, _ = tao.getSolutionStatus()
        value /= self.scale
        gain, history = self.least - value, self.owner.history
        if iteration and gain >= 0:
            self.best, self.least = self._whole(tao.getSolution()), value
        if iteration:
            history.append(self.least)
            self.owner.progress.advance(len(history), note=f"objective {self.least:.5g}")
        # A small gain from a step that was cut short is no sign of a minimum.
        has_settled = gain < self.tolerance * value and self.promised < 30 * self.tolerance * value
        self.is_stalled = bool(iteration and gain < self.tolerance * value)
        self.has_met_kink |= bool(iteration and self.problem.has_kinks and length < WIDE_PROBE)
        self.steps_left -= 1
        if len(history) >= STEPS_TO_RUN_WILD and self._field_change(self.best) > WILD_DEPARTURE:
            self.owner.has_run_wild = True
            tao.setConvergedReason(tao.Reason.DIVERGED_USER)
        elif gradient_norm == 0 or has_settled or self.is_still:
            tao.setConvergedReason(tao.Reason.CONVERGED_USER)
        elif iteration >= tao.getMaximumIterations():
            tao.setConvergedReason(tao.Reason.DIVERGED_MAXITS)

    def _whole(self, x: PETSc.Vec) -> Floats:
        return np.concatenate(self.owner.comm.allgather(x.array_r))
