"""One band of a raster, whichever format it came in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hanford_pickle.arrays import Floats

# What fills the voids of a raster of whole numbers that names no mark: mostly its type's limits.
VOIDS = (-9999, -32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixels as they are stored, and what the file says of them.

    Attributes:
        size: The numbers of columns and of rows.
        affine: The 2×3 matrix from a column, a row and 1 to x and y.
        read: Gives a masked array for a slice of the rows and one of the columns.
        has_mark: Whether the file names a number that marks no data.
        scale: With ``offset``, from a stored number to the value.
        label: What the file calls the values.
    """

    size: tuple[int, int]
    affine: Floats
    crs: Any
    read: Callable[[slice, slice], Any]
    has_mark: bool = False
    scale: float = 1.0
    offset: float = 0.0
    label: str = ""
    unit: str = ""
