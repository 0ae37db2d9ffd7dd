"""What the LAK and MAW packages have in common: numbered features with settings that last."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.files.blocks import Line, Package
from hanford_pickle.modflow.files.series import Values
from hanford_pickle.modflow.files.stresses import auxiliary_names, boundary_name


@dataclass(frozen=True, eq=False)
class Features:
    """The lakes or wells of a package in one period.

    Attributes:
        lines: The PACKAGEDATA of each, in order.
        settings: The last line that gave each setting, under its number and keyword.
    """

    package: Package
    values: Values
    lines: list[Line]
    names: list[str]
    settings: dict[tuple[int, str], Line]

    def __len__(self) -> int:
        return len(self.lines)

    def value(self, number: int, key: str, default: float, place: int = 2) -> float:
        line = self.settings.get((number, key))
        if line is None or line.word(2).upper() == "OFF":
            return default
        return self.values.number(line, place)

    def setting(self, key: str, default: ArrayLike, place: int = 2) -> Floats:
        """A number for each feature."""
        defaults = enumerate(np.broadcast_to(default, len(self)), 1)
        return np.array([self.value(number, key, value, place) for number, value in defaults])

    def has_status(self, status: str) -> Mask:
        lines = (self.settings.get((number + 1, "STATUS")) for number in range(len(self)))
        return np.array([line is not None and line.word(2).upper() == status for line in lines])

    def connections(self) -> Iterator[tuple[int, Line]]:
        """The lines of CONNECTIONDATA, each with its feature, counted from 0."""
        for line in self.package.lines("CONNECTIONDATA"):
            yield line.integer(0, most=len(self)) - 1, line


def read_features(package: Package, values: Values, dimension: str, width: int) -> Features:
    """``width`` is the number of words of PACKAGEDATA before the auxiliary values."""
    count = package.dimension(dimension)
    found = {line.integer(0, most=count): line for line in package.lines("PACKAGEDATA")}
    if len(found) != count:
        cause = f"PACKAGEDATA has {len(found):,} entries where {dimension} says {count:,}"
        raise InputError(package.path, cause, "Correct one of them")
    lines, place = (
        [found[number] for number in sorted(found)],
        width + len(auxiliary_names(package)),
    )
    settings = {
        (line.integer(0), line.word(1).upper()): line
        for _, block in package.periods(values.clock.period)
        for line in package.contents(block)
    }
    names = [boundary_name(package, line, place) for line in lines]
    return Features(package, values, lines, names, settings)
