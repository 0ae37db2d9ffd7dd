"""Lending factors, so that each state owns its factor and states with one matrix share it."""

import weakref
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.factor import Factor
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.runtime.stack import MPI

Key = tuple[Floats, ...]


@dataclass(eq=False)
class _Slot:
    factor: Factor
    key: Key | None = None
    loan: Callable[[], Factor | None] = lambda: None

    def holds(self, key: Key) -> bool:
        if self.key is None or len(self.key) != len(key):
            return False
        return all(a is b or np.array_equal(a, b) for a, b in zip(self.key, key, strict=True))


class Factors:
    """The factors of one pattern. One that nothing holds any more serves the next matrix.

    Ordering a pattern costs several factorisations, which is why they are kept.

    Args:
        ranks: Those that must ask together: the factor's team, or all that assemble its matrix.
    """

    def __init__(self, ranks: MPI.Intracomm, create: Callable[[], Factor]) -> None:
        self._ranks, self._create = ranks, create
        self._slots: list[_Slot] = []

    def of(self, key: Key, entries: Callable[[], Floats]) -> Factor:
        """The factor of the matrix that ``key`` determines. ``entries`` is called for a new one."""
        slot = self._first(lambda slot: slot.holds(key))
        if slot is None:
            slot = self._free_slot()
            slot.factor.update(entries())
            slot.key = key
        return self._lend(slot)

    def spare(self) -> Factor:
        """A factor that the caller may update as it likes."""
        return self._lend(self._free_slot())

    def _free_slot(self) -> _Slot:
        slot = self._first(lambda slot: slot.loan() is None)
        if slot is None:
            self._slots.append(slot := _Slot(self._create()))
        slot.key = None
        return slot

    def _first(self, suits: Callable[[_Slot], bool]) -> _Slot | None:
        return next((slot for slot in self._slots if everywhere(self._ranks, suits(slot))), None)

    @staticmethod
    def _lend(slot: _Slot) -> Factor:
        # The copy has the same PETSc objects; the slot is free again when the copy is dropped.
        loan = slot.loan() or copy(slot.factor)
        slot.loan = weakref.ref(loan)
        return loan
