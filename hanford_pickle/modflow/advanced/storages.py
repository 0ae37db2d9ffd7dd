"""Water that stands at one level and touches several cells: a lake, or the bore of a well."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.modflow.advanced.exchange import NUDGE, Exchange
from hanford_pickle.modflow.scaling import ramp

_FARTHEST = 1e4  # From the heads, for a level. A well that needs more cannot give its rate.
_HALVINGS = 60  # They bring that range down to rounding.


class Contact(NamedTuple):
    """Where a lake or a well touches a cell.

    Attributes:
        owner: The lake or well, counted from 0.
        conductance: When it is wholly wet.
        low: The level at which it begins to be wet; −∞ if it always is.
        high: The level from which it is wholly wet.
        floor: Water below this level draws no harder than at it.
    """

    owner: int
    node: int
    conductance: float
    low: float
    high: float
    floor: float


@dataclass(eq=False)
class Storages(ABC):
    """The lakes or wells of one package. Its own unknowns are their levels.

    Attributes:
        given: The level of each, or NaN where it follows from the balance.
        is_upstream: Whether the higher side alone decides how much of a contact is wet.
        simplified: What of the package is only approximated here, if anything.
    """

    path: Path
    names: list[str]
    given: Floats
    is_active: Mask
    contacts: list[Contact]
    is_upstream: bool
    simplified: str | None

    def __post_init__(self) -> None:
        columns = np.reshape(self.contacts, (-1, len(Contact._fields))).T
        self.owners, self.nodes = columns[:2].astype(np.int64)
        self.saturated = columns[2] * self.is_active[self.owners]
        self.low, self.high, self.floor = columns[3:]

    @abstractmethod
    def supply(self, levels: Floats) -> Floats:
        """What each gains at its level, other than from the aquifer and from the others."""

    @abstractmethod
    def wetting_level(self, level: Floats, head: Floats) -> Floats:
        """The level up to which each contact counts as wet without upstream weighting."""

    def received(self, levels: Floats) -> Floats:
        """What each gets from the others."""
        return np.zeros(len(levels))

    def unsolved(self, heads: Floats, is_fixed: Mask) -> str | None:
        head = self.heads_met(heads, is_fixed)
        is_spent = self.levels(head)[self.owners] < head - _FARTHEST / 2
        if (is_spent & (np.isnan(self.given) & self.is_active)[self.owners]).any():
            return f"a lake or well of {self.path.name} that runs dry"
        return self.simplified

    def heads_met(self, heads: Floats, is_fixed: Mask) -> Floats:
        """The head at each contact, or NaN where no water passes."""
        return heads[self.nodes]

    def covered(self, heads: Floats, is_fixed: Mask) -> Ints:
        return np.empty(0, np.int64)

    def conductances(self, levels: Floats, head: Floats) -> Floats:
        """Of each contact, for the head in its cell."""
        level = levels[self.owners]
        wet_to = np.maximum(level, head) if self.is_upstream else self.wetting_level(level, head)
        return np.where(np.isnan(head), 0.0, self.saturated * ramp(wet_to, self.low, self.high))

    def inflows(self, levels: Floats, head: Floats) -> Floats:
        drop = np.maximum(levels[self.owners], self.floor) - np.maximum(head, self.floor)
        return np.nan_to_num(self.conductances(levels, head) * drop)

    def levels(self, head: Floats) -> Floats:
        """The levels at which each loses what it gains, found by bisection."""
        middle = np.nan_to_num(head).mean() if len(head) else 0.0
        received: Floats = np.zeros(len(self.given))
        for _ in self.given:  # Each round carries the water one lake further down.
            low, high = (np.full(len(received), middle + side * _FARTHEST) for side in (-1, 1))
            for _ in range(_HALVINGS):
                levels = (low + high) / 2
                rises = self._loss(levels, head) <= received
                low, high = np.where(rises, levels, low), np.where(rises, high, levels)
            levels = np.where(np.isnan(self.given), low, self.given)
            if np.array_equal(received, received := self.received(levels)):
                break
        return levels

    def linearise(self, heads: Floats, is_fixed: Mask) -> Exchange:
        head = self.heads_met(heads, is_fixed)
        inflows = self.inflows(levels := self.levels(head), head)
        by_head = (self.inflows(levels, head + NUDGE) - inflows) / NUDGE
        by_level = (self.inflows(levels + NUDGE, head) - inflows) / NUDGE
        slopes = (self._loss(levels + NUDGE, head) - self._loss(levels, head)) / NUDGE
        is_free = np.isnan(self.given) & (slopes > 0)
        places = np.arange(len(head)), self.owners
        sums = csr_array((is_free[self.owners] * 1.0, places), shape=(len(head), len(levels)))
        return Exchange(
            self.nodes,
            inflows,
            by_head,
            diags_array(by_level) @ sums,
            sums.T @ diags_array(by_head),
            diags_array(np.where(is_free, slopes, 1.0)),
        )

    def _loss(self, levels: Floats, head: Floats) -> Floats:
        lost = np.bincount(self.owners, self.inflows(levels, head), len(levels))
        return lost - self.supply(levels)
