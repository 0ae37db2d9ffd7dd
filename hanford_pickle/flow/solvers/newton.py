"""Newton's method for unconfined flow, damped in the cells that need it.

The Jacobian is not symmetric. On a whole mesh SciPy factorises it, since the MODFLOW import solves
these equations without the solver stack. On a split mesh all functions are collective.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.discretisation.unconfined import Linearised, Unconfined

# A hard case is first solved with upstream weighting, under which no thin cell can dam the flow,
# and then led back to harmonic means through these shares of it.
_UPSTREAM_SHARES = (1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-5)
SETTLED = 1e-8  # A head has settled when its step is below this share of the thickness.
_ROUGHLY = 0.05  # That share, for heads that only serve as a start.
_MOST_UNDAMPED = 30  # A cell takes ten steps to fall dry, and those around it some more.
_FACTOR = 4  # No step changes a thickness by more than this factor.
_LEAST_DAMPING = 1e-13  # Keeps the matrix regular while every drain is clipped.

LinearSolver = Callable[[Linearised], Floats]  # Gives the change of head that closes a balance.


class Outcome(NamedTuple):
    """The last heads, and the cells that keep them from being a solution.

    Attributes:
        restless: Where the head has not settled.
        overdrawn: The dry cells through which water would have to pass.
    """

    head: Floats
    restless: Mask
    overdrawn: Mask
    is_solution: bool


def by_factor(balance: Linearised) -> Floats:
    """The `LinearSolver` of a whole mesh."""
    from scipy.sparse.linalg import splu  # Slow to import, and a confined aquifer needs none.

    matrix = coo_array((balance.jacobian, balance.links.couplings)).tocsc()
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01}
    try:
        return splu(matrix, **options, options={"SymmetricMode": True}).solve(-balance.residual)
    except RuntimeError:  # A pivot is exactly 0. Any step will do, since other heads avoid that.
        return -balance.residual / balance.scale


def settle(flow: Unconfined, start: Floats, solve: LinearSolver, tolerance: float) -> Outcome:
    """Find the heads. ``start`` holds the fixed ones, and should lie above the others.

    Args:
        tolerance: An undamped step below this share of the thickness is the last, unless it
            switches a river or a drain.
    """
    at_rest = np.zeros(len(start), dtype=bool)
    head, is_settled = _undamped(flow, start, solve, tolerance, patience=2)
    if not is_settled:  # Lagged steps converge only slowly, but thin cells do not upset them.
        head, _ = _undamped(flow, start, solve, _ROUGHLY, lag=1.0)
        head, is_settled = _undamped(flow, head, solve, tolerance, patience=4)
    if is_settled and (outcome := _judge(flow, head, at_rest, solve)).is_solution:
        return outcome
    first = _judge(flow, *_iterate(flow, start, solve, 40), solve)
    if first.is_solution:
        return first
    head = start
    for share in (share for share in _UPSTREAM_SHARES if share >= flow.upstream):
        head, _ = _iterate(replace(flow, upstream=share), head, solve, 30, tolerance=_ROUGHLY)
    second = _judge(flow, *_iterate(flow, head, solve, 150), solve)
    return first if flow.held.any(second.restless) and not flow.held.any(first.restless) else second


def _damped(balance: Linearised, damping: Floats | float = 0.0) -> Linearised:
    """Damping acts like storage. It is added in place."""
    balance.jacobian[: len(balance.scale)] += (damping + _LEAST_DAMPING) * balance.scale
    return balance


def _undamped(
    flow: Unconfined,
    head: Floats,
    solve: LinearSolver,
    tolerance: float,
    lag: float = 0.0,
    patience: int = _MOST_UNDAMPED,
) -> tuple[Floats, bool]:
    """The last heads, and whether they have settled. Damping would cost a fine mesh many steps.

    It gives up at a step that is no smaller than the one ``patience`` steps before, unless drains
    are still switching: the edge of a seepage area moves only about a cell a step.
    """
    sizes, drains = [np.inf] * patience, flow.head_dependent
    for _ in range(_MOST_UNDAMPED):
        step = solve(_damped(flow.linearise(head, np.full(len(head), lag))))
        switches = np.zeros(len(head), dtype=bool)
        switches[drains.cells[flow.follow(head) != flow.follow(head + step)]] = True
        is_switching = flow.held.any(switches)
        if not flow.held.any(
            _is_restless(flow, head, step, SETTLED if is_switching else tolerance)
        ):
            return head + step, True
        sizes.append(flow.held.largest(abs(step)))
        if not sizes[-1] < (np.inf if is_switching else sizes[-1 - patience]):
            break
        head = head + _limited(flow, head, step)
    return head, False


def _is_restless(flow: Unconfined, head: Floats, step: Floats, tolerance: float) -> Mask:
    size = np.minimum(abs(head - flow.bottom), flow.height)
    slack = tolerance * np.maximum(size, 100 * flow.film) + 0.01 * flow.film + 1e-11 * abs(head)
    return ~(abs(step) <= slack)


def _iterate(
    flow: Unconfined, head: Floats, solve: LinearSolver, limit: int, tolerance: float = SETTLED
) -> tuple[Floats, Mask]:
    """The last heads, and where they still move by more than a share of the thickness."""
    damping: Floats = np.zeros(len(head))
    last: Floats = np.zeros(len(head))
    for _ in range(limit):
        step = solve(_damped(flow.linearise(head, lag=damping / (damping + 0.01)), damping))
        restless = _is_restless(flow, head, step, tolerance)
        allowed = _limited(flow, head, step)
        if not flow.held.any(restless | (damping > 0)):
            return head + allowed, restless
        swings = (step * last < 0) & (abs(step) > abs(last) / 2)
        needs_more = restless & (swings | (allowed != step))
        damping = np.where(needs_more, np.clip(4 * damping, 0.01, 3), damping / 3)
        damping *= (damping > 1e-3) & flow.held.any(restless)
        head, last = head + allowed, allowed
    return head, restless | (damping > 0)


def _limited(flow: Unconfined, head: Floats, step: Floats) -> Floats:
    """The step, cut where the derivative that it came from would no longer hold."""
    above, drains = head - flow.bottom, flow.head_dependent
    least = np.where(above > flow.film, above / _FACTOR - above, -np.inf)
    most = np.maximum(_FACTOR * above, 0) - above + 1e4 * flow.film
    least, most = np.where(flow.may_dry, -np.inf, least), np.where(flow.may_dry, np.inf, most)
    # A head that leaps over the whole range of a drain would only leap back.
    here, there = head[drains.cells], (head + step)[drains.cells]
    to_middle = (drains.low + np.where(drains.high < np.inf, drains.high, np.nan)) / 2 - here
    rises = (here < drains.low) & (there > drains.high)
    falls = (here > drains.high) & (there < drains.low)
    np.minimum.at(most, drains.cells[rises], to_middle[rises])
    np.maximum.at(least, drains.cells[falls], to_middle[falls])
    return np.clip(step, least, most)


def _judge(flow: Unconfined, head: Floats, restless: Mask, solve: LinearSolver) -> Outcome:
    """Find the overdrawn cells. Heads that depend on the film in dry cells are no solution."""
    is_dry = (head - flow.bottom < flow.film) & np.logical_not(flow.may_dry)
    held, exact = flow.held, np.zeros(len(head))
    overdrawn = is_dry & flow.is_free & (flow.supply < 0) & (flow.upstream == 0)
    if held.any(is_dry) and not held.any(restless | overdrawn):
        balance = replace(flow, film=2 * flow.film).linearise(head, exact)
        change = abs(solve(_damped(balance)))
        if held.any(change > 0.1 * abs(head - flow.bottom) + 1e4 * flow.film):
            ends, leak = balance.links.ends, held.with_ghosts(abs(balance.residual[: held.owned]))
            overdrawn[ends[leak[ends].max(axis=1) > 0.1 * held.largest(leak)]] = True
    overdrawn &= is_dry
    return Outcome(head, restless, overdrawn, not held.any(restless | overdrawn))
