"""Newton's method for unconfined flow, damped in the cells that need it.

The Jacobian is not symmetric, and SciPy factorises it: the MODFLOW import solves these equations
without the solver stack.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.discretisation.unconfined import Linearised, Unconfined

# A hard case is first solved with upstream weighting, under which no thin cell can dam the flow,
# and then led back to harmonic means through these shares of it.
_UPSTREAM_SHARES = (1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-5)
_TOLERANCE = 1e-8  # A head has settled when its step is below this share of the thickness.
_FACTOR = 4  # No step changes a thickness by more than this factor.
_LEAST_DAMPING = 1e-13  # Keeps the matrix regular while every drain is clipped.


class Outcome(NamedTuple):
    """The last heads, and the cells that keep them from being a solution.

    Attributes:
        restless: Where the head has not settled.
        overdrawn: The dry cells through which water would have to pass.
    """

    head: Floats
    restless: Mask
    overdrawn: Mask

    @property
    def is_solution(self) -> bool:
        return not (self.restless.any() or self.overdrawn.any())


def settle(flow: Unconfined, start: Floats) -> Outcome:
    """Find the heads. ``start`` holds the fixed ones, and should lie above the others."""
    plain, at_rest = _plain_newton(flow, start), np.zeros(len(start), dtype=bool)
    if plain is not None and (outcome := _judge(flow, plain, at_rest)).is_solution:
        return outcome
    first = _judge(flow, *_iterate(flow, start, 40))
    if first.is_solution:
        return first
    head = start
    for share in (share for share in _UPSTREAM_SHARES if share >= flow.upstream):
        head, _ = _iterate(replace(flow, upstream=share), head, 30, tolerance=0.05)
    second = _judge(flow, *_iterate(flow, head, 150))
    return first if second.restless.any() and not first.restless.any() else second


def newton_step(balance: Linearised, damping: Floats | float = 0.0) -> Floats:
    """The change of head that would close the balance. Damping acts like storage."""
    from scipy.sparse.linalg import splu  # Slow to import, and a confined aquifer needs none.

    matrix = balance.jacobian + diags_array((damping + _LEAST_DAMPING) * balance.scale)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01}
    try:
        return splu(matrix.tocsc(), **options, options={"SymmetricMode": True}).solve(
            -balance.residual
        )
    except RuntimeError:  # A pivot is exactly 0. Any step will do, since other heads avoid that.
        return -balance.residual / balance.scale


def _plain_newton(flow: Unconfined, head: Floats) -> Floats | None:
    """The heads, if undamped steps keep shrinking. Damping would cost a fine mesh many steps."""
    sizes = [np.inf, np.inf]
    for _ in range(20):
        step = newton_step(flow.linearise(head, lag=np.zeros(len(head))))
        if not _is_restless(flow, head, step, _TOLERANCE).any():
            return head + step
        sizes.append(float(abs(step).max()))
        if not sizes[-1] < sizes[-3]:
            break
        head = head + _limited(flow, head, step)
    return None


def _is_restless(flow: Unconfined, head: Floats, step: Floats, tolerance: float) -> Mask:
    size = np.minimum(abs(head - flow.bottom), flow.height)
    slack = tolerance * np.maximum(size, 100 * flow.film) + 0.01 * flow.film + 1e-11 * abs(head)
    return ~(abs(step) <= slack)


def _iterate(
    flow: Unconfined, head: Floats, limit: int, tolerance: float = _TOLERANCE
) -> tuple[Floats, Mask]:
    """The last heads, and where they still move by more than a share of the thickness."""
    damping: Floats = np.zeros(len(head))
    last: Floats = np.zeros(len(head))
    for _ in range(limit):
        step = newton_step(flow.linearise(head, lag=damping / (damping + 0.01)), damping)
        restless = _is_restless(flow, head, step, tolerance)
        allowed = _limited(flow, head, step)
        if not restless.any() and not damping.any():
            return head + allowed, restless
        swings = (step * last < 0) & (abs(step) > abs(last) / 2)
        needs_more = restless & (swings | (allowed != step))
        damping = np.where(needs_more, np.clip(4 * damping, 0.01, 3), damping / 3)
        damping *= (damping > 1e-3) & restless.any()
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


def _judge(flow: Unconfined, head: Floats, restless: Mask) -> Outcome:
    """Find the overdrawn cells. Heads that depend on the film in dry cells are no solution."""
    is_dry = (head - flow.bottom < flow.film) & np.logical_not(flow.may_dry)
    exact = np.zeros(len(head))
    overdrawn = is_dry & flow.is_free & (flow.supply < 0) & (flow.upstream == 0)
    if is_dry.any() and not (restless.any() or overdrawn.any()):
        balance = replace(flow, film=2 * flow.film).linearise(head, exact)
        change = abs(newton_step(balance))
        if (change > 0.1 * abs(head - flow.bottom) + 1e4 * flow.film).any():
            ends, leak = flow.network.links.ends, abs(balance.residual)
            overdrawn[ends[leak[ends].max(axis=1) > 0.1 * leak.max()]] = True
    return Outcome(head, restless, overdrawn & is_dry)
