"""Iterate to a model's steady heads, and let cells fall dry in the way that MODFLOW does."""

from time import thread_time

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM, FILM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.model import Model
from hanford_pickle.modflow.simulation import linear
from hanford_pickle.modflow.simulation.balance import Balance, Derivative
from hanford_pickle.site.site import HeadDependent

# The processor time that a model may take. MODFLOW needs a tenth of this for each cell, or more.
SECONDS, SECONDS_PER_CELL = 2.5, 2e-4
_PICARD_ROUNDS, _NEWTON_ROUNDS = 60, 300
_TOLERANCE = 1e-7  # The last step, in the model's unit of length.
_NEAR = 0.01  # A step of this share of the thickness changes no conductance much.
_LEAST_KEPT = 0.1  # The share of its thickness that a cell keeps in one step, as in MODFLOW.


class UnsettledError(Exception):
    """The heads were not found. The message says why."""


def find_deadline(model: Model, periods: int = 1) -> float:
    return thread_time() + SECONDS + SECONDS_PER_CELL * periods * model.grid.active.sum()


class Simulation:
    """A run of a model. Arrays have one value for each node."""

    def __init__(self, model: Model, deadline: float | None = None) -> None:
        self.model, self.active = model, model.grid.active.ravel()
        self._deadline = deadline or find_deadline(model)
        self.balance = Balance(model)
        self.bottom, self.height = model.layers.bottom.ravel(), model.layers.height.ravel()

    def heads(self, before: Floats | None = None) -> Floats:
        """A row for each layer, with NaN in the cells that take no part in the flow.

        Args:
            before: The heads that the period before has left, if not the starting heads.

        Raises:
            UnsettledError: They do not settle, or not in the time allowed.
        """
        model, wet = self.model, self.active
        is_thinned = self.height < (model.grid.top - model.grid.bottom).ravel()
        if model.has_newton_option and is_thinned[model.grid.below[model.grid.below != NONE]].any():
            # MODFLOW 6.8 then gives some of these cells no vertical resistance.
            raise UnsettledError("cannot be solved here, because of THICKSTRT under NEWTON")
        start = np.where(np.isfinite(model.start), model.start, model.grid.top).ravel()
        if before is not None:
            start = np.where(np.isnan(before.ravel()), self.bottom, before.ravel())
        head = np.where(model.is_fixed, model.fixed, np.where(wet, start, 0.0))
        if model.is_newton:
            head = self._raised(head)
        elif model.layers.converts.any():
            head, wet = self._let_cells_dry(head)
        head, wet = self._settle(head, wet)
        head = np.where(wet, head, np.nan)
        for package in model.advanced:
            if unsolved := package.unsolved(head, model.is_fixed):
                raise UnsettledError(f"cannot be solved here, because of {unsolved}")
        return head.reshape(model.grid.top.shape)

    def _step(
        self, head: Floats, wet: Mask, derivative: Derivative
    ) -> tuple[Floats, HeadDependent]:
        if thread_time() > self._deadline:
            raise UnsettledError("take too long to solve here")
        residual, jacobian, beds = self.balance.linearise(head, wet, derivative)
        try:
            step = linear.solve(jacobian, -residual, *self.model.grid.top.shape)[: len(head)]
        except RuntimeError:
            step = np.full(len(head), np.nan)
        if not np.isfinite(step).all() or head.min() < CONFINED_BOTTOM / 2:
            raise UnsettledError("do not settle here")
        return step, beds

    def _let_cells_dry(self, head: Floats) -> tuple[Floats, Mask]:
        """MODFLOW's first iterations: a cell whose head is once below its bottom drops out."""
        start, wet, is_fixed = head, self.active, self.model.is_fixed
        for _ in range(_PICARD_ROUNDS):
            head, rewetted = self._rewet(head, wet)
            before, wet = wet, (wet | rewetted) & (is_fixed | (head > self.bottom))
            step, _ = self._step(head, wet, Derivative.PICARD)
            is_near, head = self._is_near(head, step), head + step
            if (wet == before).all() and is_near:
                return head, wet & (is_fixed | (head > self.bottom))
        # They swing for ever, so MODFLOW must damp them: only what has to dry does.
        can_wet = "REWET" in self.model.files["NPF"].options
        return self._raised(start), self.active & (is_fixed | (start > self.bottom) | can_wet)

    def _settle(self, head: Floats, wet: Mask) -> tuple[Floats, Mask]:
        """Newton's method. A cell whose steps swing takes less of them (delta-bar-delta)."""
        weights: Floats = np.ones(len(head))
        last: Floats = np.zeros(len(head))
        derivative, longest = Derivative.UPSTREAM, self.height.max()
        for _ in range(_NEWTON_ROUNDS):
            step, beds = self._step(head, wet, derivative)
            if abs(step).max() < _TOLERANCE:
                return head + step, wet
            derivative = Derivative.NEWTON if self._is_near(head, step) else Derivative.UPSTREAM
            swings = (step * last < 0) & (abs(step) > np.maximum(abs(last) / 2, _TOLERANCE))
            weights = np.where(swings, weights / 2, np.minimum(1.5 * weights, 1))
            last = self._limited(head, np.clip(weights * step, -longest, longest), beds)
            longest *= 2 if (abs(last) == longest).any() and not swings.any() else 1
            head = head + last
            if not self.model.is_newton:
                wet = wet & (self.model.is_fixed | (head - self.bottom > FILM))
        raise UnsettledError("do not settle here")

    def _limited(self, head: Floats, step: Floats, beds: HeadDependent) -> Floats:
        """The step, cut where the derivative that it came from would no longer hold."""
        above = head - self.bottom
        is_last = (self.model.grid.below == NONE) | (not self.model.is_newton)
        least = np.where(is_last & (above > FILM), (_LEAST_KEPT - 1) * above, -np.inf)
        most = np.where(is_last & (above <= 0), _LEAST_KEPT * self.height - above, np.inf)
        # Evapotranspiration is flat on both sides of its range, so a head must not leap over it.
        here, there = head[beds.cells], (head + step)[beds.cells]
        leaps = (np.minimum(here, there) < beds.low) & (np.maximum(here, there) > beds.high)
        to_middle = (np.where(leaps, beds.low, 0) + np.where(leaps, beds.high, 0)) / 2 - here
        np.minimum.at(most, beds.cells, np.where(leaps & (to_middle > 0), to_middle, np.inf))
        np.maximum.at(least, beds.cells, np.where(leaps & (to_middle < 0), to_middle, -np.inf))
        return np.clip(step, least, most)

    def _is_near(self, head: Floats, step: Floats) -> bool:
        return bool((abs(step) <= _NEAR * np.minimum(abs(head - self.bottom), self.height)).all())

    def _raised(self, head: Floats) -> Floats:
        wetted = np.maximum(head, self.bottom + _LEAST_KEPT * self.height)
        return np.where(self.model.is_fixed, head, wetted)

    def _rewet(self, head: Floats, wet: Mask) -> tuple[Floats, Mask]:
        """WETDRY is how high the head below, or if it is positive beside, must be to wet a cell."""
        rule = self.model.files["NPF"].options.get("REWET")
        if rule is None or "WETDRY" not in self.model.properties:
            return head, np.zeros(len(head), dtype=bool)
        wetdry, levels = self.model.properties["WETDRY"].ravel(), np.where(wet, head, -np.inf)
        links, below = self.balance.links, self.model.grid.below
        beside, ends = np.full(len(head), -np.inf), links.ends[~links.is_vertical]
        np.maximum.at(beside, ends, levels[ends[:, ::-1]])
        under = np.where(below == NONE, -np.inf, levels[below])
        rise = np.where(wetdry > 0, np.maximum(beside, under), under) - self.bottom
        rewetted = self.active & ~wet & (wetdry != 0) & (rise >= abs(wetdry))
        return np.where(rewetted, self.bottom + rule.number(2) * rise, head), rewetted
