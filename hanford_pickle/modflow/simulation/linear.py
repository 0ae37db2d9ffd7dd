"""Solve the linear equations of a model's layers at about the cost of one layer's."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, sparray
from scipy.sparse.linalg import LinearOperator, gmres, splu

from hanford_pickle.arrays import Floats

MOST_FACTORISED = 5000  # Nodes of several layers. The fill grows with the square of the layers.
_TOLERANCE, _RESTART, _MOST_RESTARTS = 1e-4, 40, 3  # The next step makes up for what is left.


def solve(matrix: csr_array, right: Floats, layers: int, stacks: int) -> Floats:
    """The nodes come first, layer after layer; any further unknowns follow.

    A large model is solved by GMRES. Its preconditioner solves for one head in each stack, and
    then for the layers of each stack by themselves.

    Raises:
        RuntimeError: The matrix is singular.
    """
    nodes = layers * stacks
    if layers == 1 or nodes <= MOST_FACTORISED:
        return _factorise(matrix)(right)
    unknowns = np.arange(len(right))
    groups = np.where(unknowns < nodes, unknowns % stacks, unknowns - nodes + stacks)
    is_coupled = np.diff(matrix.indptr) > 1  # A given head must not hold its whole stack.
    spread = csr_array((is_coupled * 1.0, (unknowns, groups)))
    summed = csr_array(spread.T @ matrix @ spread)
    solve_summed = _factorise(summed + diags_array((summed.diagonal() == 0) * 1.0))
    entries = matrix.tocoo()
    within = groups[entries.row] == groups[entries.col]
    places = entries.row[within], entries.col[within]
    solve_stacks = _factorise(csr_array((entries.data[within], places), shape=matrix.shape))

    def precondition(residual: Floats) -> Floats:
        step = solve_stacks(residual)
        step += spread @ solve_summed(spread.T @ (residual - matrix @ step))
        return step + solve_stacks(residual - matrix @ step)

    # Preconditioned from the left, the residual is in units of head, in dry cells too.
    operator = LinearOperator(matrix.shape, lambda step: precondition(matrix @ step), dtype=float)
    return gmres(
        operator, precondition(right), rtol=_TOLERANCE, restart=_RESTART, maxiter=_MOST_RESTARTS
    )[0]


def _factorise(matrix: sparray) -> Callable[[Floats], Floats]:
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    return splu(matrix.tocsc(), **options, options={"SymmetricMode": True}).solve
