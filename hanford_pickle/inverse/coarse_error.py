"""Keeping the model of two levels true to the mesh, and telling when it cannot be."""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.field_nodes import CoarseGrid
from hanford_pickle.inverse.flow_problem import FlowProblem

HARMLESS = 0.1  # The rms error of the coarse model, in sd of the observations' own noise.
# An error that so many rounds do not cut to a third would take longer than a finer grid.
POOR_CONTRACTION, PATIENCE = 0.7, 3


class TooCoarseError(ArithmeticError):
    """The steps on the coarse grid do not bring the true flow to the observations."""


class CoarseErrorWatch:
    """Watches how far the true flow is, at the wells, from what the model foresaw."""

    def __init__(self, problem: FlowProblem) -> None:
        self._problem, self._sizes = problem, [np.inf]

    def holds(self, unknowns: Floats, is_settling: bool = True, is_passing: bool = False) -> bool:
        """Make the model true for these unknowns, and tell whether that changed nothing of note.

        Args:
            is_settling: Whether the steps are small by now, so that the error must shrink.
            is_passing: Whether the next step is sure to be large. It would at once outdate a fine
                solution, so none is made.
        """
        problem, aquifer = self._problem, self._problem.aquifer
        if (is_coarse := isinstance(aquifer.nodes, CoarseGrid)) and is_passing:
            return False
        errors = problem.refresh(unknowns) / np.sqrt(problem.variances.errors.own)
        size = np.linalg.norm(errors) / np.sqrt(np.count_nonzero(aquifer.model.needs_flow) or 1)
        if (size := aquifer.comm.bcast(float(size))) < HARMLESS or not is_settling:
            self._sizes = [np.inf]
            return bool(size < HARMLESS)
        self._sizes.append(size)
        if size <= POOR_CONTRACTION**PATIENCE * self._sizes[-PATIENCE - 1 :][0]:
            return False
        if is_coarse:
            raise TooCoarseError
        return True  # A survey's thickness will not settle; its true flow is solved at the end.
