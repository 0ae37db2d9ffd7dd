"""The aquifer as cells joined by links, whose resistances depend on geometry alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Links:
    """The links among ``cells`` cells, and the sparse maps that every solve reuses.

    Attributes:
        ends: The two cells of each link. A head edge names its own cell twice.
        signs: +1 and −1 for the two ends, and 0 for an end whose head is given.
        resistances: ``R`` of the two ends.
    """

    ends: Ints
    signs: Floats
    resistances: Floats
    cells: int

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def pattern(self) -> Pattern:
        """The places of the entries of ``A`` and ``B``."""
        return Pattern(self.ends, self.cells)

    @cached_property
    def incidence(self) -> csr_array:
        return self._by_link(self.ends, self.signs)

    @cached_property
    def resistance(self) -> csr_array:
        return self._by_link(self.ends, self.resistances)

    @cached_property
    def head_entries(self) -> csr_array:
        return self.pattern.assembler(self.signs, self.signs)

    @cached_property
    def field_entries(self) -> csr_array:
        return self.pattern.assembler(self.signs, self.resistances)

    def differences(self, owned: int | None = None) -> csr_array:
        """``D``: the plain difference across each interior edge that starts in an owned cell."""
        first, second = self.ends.T
        ends = self.ends[(first != second) & (first < (self.cells if owned is None else owned))]
        return self._by_link(ends, np.tile([1.0, -1.0], (len(ends), 1)))

    def _by_link(self, ends: Ints, values: Floats) -> csr_array:
        """The links-by-cells matrix with ``values`` at the two ends of each link."""
        starts = np.arange(0, ends.size + 1, 2)
        return csr_array((values.flatten(), ends.flatten(), starts), shape=(len(ends), self.cells))
