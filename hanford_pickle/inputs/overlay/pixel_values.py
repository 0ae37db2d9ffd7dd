"""From the numbers that a raster stores to the values that a key needs."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.grid import VOIDS, Grid
from hanford_pickle.inputs.gis.placing import Example
from hanford_pickle.inputs.gis.spec import RasterKeys
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.tables.headers import logarithm
from hanford_pickle.inputs.tables.numbers import SENTINELS, marks_no_data
from hanford_pickle.inputs.tables.outlying import is_usual_magnitude
from hanford_pickle.inputs.tables.table import LARGEST_LOG

_DEEPEST = -9000  # No aquifer lies below this, in metres or in feet.
_BASES = {"ln": 1.0, "log10": np.log(10)}


@dataclass
class Decoder:
    """Knows the marks for no data, the scales and the logarithm of one raster.

    Attributes:
        log: For T or K, what the raster holds: ``"ln"``, ``"log10"`` or ``"none"``.
        factor: From the unit that the raster states to the case's.
    """

    grid: Grid
    keys: RasterKeys
    path: Path
    origin: Origin
    example: Example
    log: str | None = None
    factor: float = 1.0

    @property
    def scale(self) -> float:
        return self.factor * self.keys.scale

    def stored(self, pixels: Any) -> Floats:
        """The numbers as the file has them, with NaN for no data."""
        grid, numbers = self.grid, np.ma.filled(pixels.astype(float), np.nan)
        marks: list[float] = [*SENTINELS, *VOIDS]
        if self.keys.nodata is not None:
            marks = np.ravel(self.keys.nodata).tolist()
        elif grid.has_mark:
            # A file that names its own mark may mean -999 as an elevation, and if it is packed,
            # it may use every other number of its type.
            is_packed = (grid.scale, grid.offset) != (1, 0)
            marks = [mark for mark in marks if not (is_packed or _DEEPEST < mark < 0)]
        numbers[marks_no_data(numbers, marks)] = np.nan
        return numbers

    def values(self, stored: Floats) -> Floats:
        """In the case's units; T and K as their logarithm."""
        values, keys = self._unpacked(stored), self.keys
        if self.log is None:
            return values * self.scale + keys.offset
        if self.log == "none":
            values = np.log(np.where(values > 0, values, np.nan))
        return values * _BASES.get(self.log, 1) + np.log(self.scale)

    def settle_logarithm(self, stored: Floats) -> None:
        """Find what a raster of T or K holds, from a sample of its numbers at the site."""
        values = self._unpacked(stored)
        self.log = self.keys.log or self._named_logarithm(values)
        if self.log == "none" and (values < 0).any():
            raise InputError(
                self.path,
                f"it has negative values at the site, such as {values.min():g}",
                "If they mark no data, give them as nodata; if they are logarithms, write "
                + self.example("log", '"ln"'),
            )
        if self.log == "none" and (values == 0).any():
            self.origin.warn(str(self.path), "pixels of 0 are taken to have no data")
        if (np.abs(self.values(stored) - np.log(self.scale)) > LARGEST_LOG).any():
            cause = f"as {self.log} of T or K, its values are beyond any aquifer's"
            remedy = "Say what it holds, as in " + self.example("log", '"none"')
            raise InputError(self.path, cause, remedy)

    def _unpacked(self, stored: Floats) -> Floats:
        return stored * self.grid.scale + self.grid.offset

    def _named_logarithm(self, values: Floats) -> str:
        """A band's name is its author's word. A file's may be that of a place, or of a well log."""
        base = logarithm(self.grid.label)
        base = logarithm(self.grid.unit) if base == "none" else base
        if base == "none" and (base := logarithm(self.path.stem)) != "none" and (values >= 0).all():
            if not is_usual_magnitude(values * _BASES[base or "ln"]):
                told = "its values are too large for logarithms, so its name is passed over"
                self.origin.warn(str(self.path), told)
                return "none"
            if base and not re.search("(?i)ln|log", self.path.stem):
                cause = '"lg" in its name may mean log10, and its values could be T or K itself'
                remedy = "Say which, as in " + self.example("log", '"log10"') + ', or "none"'
                raise InputError(self.path, cause, remedy)
        if base is None:
            cause = "by its name it holds a logarithm, which could be natural or of base 10"
            raise InputError(self.path, cause, "Say which, as in " + self.example("log", '"log10"'))
        return base
