"""One table of all that was observed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hanford_pickle.arrays import Floats, Ints

HEAD, FLOW, TEST = "head", "flow", "test"
LEVEL = "mean level"  # That of a hydrograph.
NO_WELL = -1


@dataclass(frozen=True, eq=False)
class ObservationTable:
    """A row for each observed value.

    Attributes:
        sd: The stated error: NaN where there is none, and 0 for an exact value.
        survey: 0 for the top of the case, and then the surveys in order.
        well: A number that the readings of one well share, or ``NO_WELL``.
    """

    kind: NDArray[np.str_]
    name: NDArray[np.str_]
    value: Floats
    sd: Floats
    survey: Ints
    well: Ints

    def __len__(self) -> int:
        return len(self.value)

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(self.kind.tolist()))

    def rows(self, kind: str) -> Ints:
        return np.flatnonzero(self.kind == kind)


def tabulate(
    kind: str,
    names: Sequence[str],
    values: Floats,
    sd: Floats,
    survey: ArrayLike = 0,
    well: ArrayLike = NO_WELL,
) -> ObservationTable:
    count = len(values)
    surveys, wells = (np.broadcast_to(labels, count).astype(int) for labels in (survey, well))
    return ObservationTable(np.full(count, kind), np.array(names, str), values, sd, surveys, wells)


def join_tables(tables: list[ObservationTable]) -> ObservationTable:
    columns = zip(*(vars(table).values() for table in tables), strict=True)
    return ObservationTable(*map(np.concatenate, columns))
