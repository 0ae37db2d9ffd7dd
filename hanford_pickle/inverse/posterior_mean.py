"""Moving a fit from the posterior's mode towards its mean.

Where recharge and T can stand in for each other, the fields that fit the heads form a curved ridge.
The mode lies where that ridge is highest, and the mean where it is also wide. By Laplace's method
they differ by ``−Σ ∇ ½ ln det S``, for the posterior covariance ``Σ`` (Tierney and Kadane, 1986).
The further term of that formula would only move the field off the ridge, and is left out.
"""

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.flow_problem import FlowProblem
from hanford_pickle.inverse.learning import TOLERANCE
from hanford_pickle.inverse.tao import Minimiser

# It takes a flow solve for each observation. So many cells in all are a few seconds' work.
MOST_SOLVED_CELLS = 2_000_000
NUDGE = 1e-6  # Of a prior sd, for a finite difference.


def can_move_to_mean(problem: FlowProblem) -> bool:
    """The method needs a smooth flow, and a drain that starts or stops is a kink in it."""
    aquifer, site = problem.aquifer, problem.aquifer.site
    solves = len(aquifer.observations) * aquifer.model.solves
    is_smooth = not any(state.has_one_way_flows for state in site.states)
    return is_smooth and solves * site.mesh.total <= MOST_SOLVED_CELLS


def move_to_mean(problem: FlowProblem, mode: Floats, minimiser: Minimiser) -> Floats:
    """Move the prior's mean by as much, and fit again, so that the wells are met as before."""
    shift = -problem.inverse_hessian(mode)(log_determinant_gradient(problem, mode))
    problem.move_prior(problem.aquifer.comm.bcast(shift))
    return minimiser.minimise(problem, mode, tolerance=TOLERANCE)


def log_determinant_gradient(problem: FlowProblem, unknowns: Floats) -> Floats:
    """``∇ ½ ln det S``, where ``S = L Lᵀ``.

    That is the sum, over the rows ``w`` of ``L⁻¹``, of the slope of ``Gᵀ w`` along ``C Gᵀ w``.
    """
    state, blocks, total = problem.at(unknowns), problem.blocks, np.zeros(problem.size)
    for weights in problem.evidence(unknowns).whitener():
        here = blocks.pull_back(state.prediction.adjoint(weights))
        nudged = problem.point(unknowns + NUDGE * blocks.covariance(problem.variances, here))
        there = blocks.pull_back(problem.aquifer.model.predict(nudged).adjoint(weights))
        total += (there - here) / NUDGE
    return total
