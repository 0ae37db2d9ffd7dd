"""Keeping the model of two levels true to the mesh, and telling when it cannot be."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.flow_problem import FlowProblem

HARMLESS = 0.1  # The rms slip, in sd of the observations' noise.
POOR_CONTRACTION = 0.7
PATIENCE = 3  # Rounds.


class TooCoarseError(ArithmeticError):
    """The steps on the lattice do not bring the true flow to the observations."""


class CoarseErrorWatch:
    """Watches the slip: how far the true flow is from what the lattice foresaw at the wells."""

    def __init__(self, problem: FlowProblem) -> None:
        self._problem, self._sizes = problem, [np.inf]

    def holds(self, unknowns: Floats, is_settling: bool = True) -> bool:
        """Solve the mesh for these unknowns, and tell whether that changed nothing of note.

        Args:
            is_settling: Whether the steps are small by now, so that the slip must shrink.
        """
        problem = self._problem
        error = problem.solve_fine(unknowns) / np.sqrt(problem.variances.noise)
        size = problem.aquifer.comm.bcast(float(np.sqrt(np.mean(error**2))))
        if size < HARMLESS or not is_settling:
            self._sizes = [np.inf]
            return bool(size < HARMLESS)
        self._sizes.append(size)
        if size > POOR_CONTRACTION**PATIENCE * self._sizes[-PATIENCE - 1 :][0]:
            raise TooCoarseError
        return False
