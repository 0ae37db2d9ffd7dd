"""Stress periods, and the value that a time series has in one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.files.arrays import NO_DATA, read_array
from hanford_pickle.modflow.files.blocks import Line, Package

_METHODS = ("STEPWISE", "LINEAR", "LINEAREND")


class Series(NamedTuple):
    """A number or an array at each of some times. ``line`` is where it is named."""

    line: Line
    method: str
    times: Floats
    values: Floats

    def over(self, start: float, end: float) -> Floats:
        """The mean over a time step; for LINEAREND, the value at its end."""
        if not len(self.times) or (np.diff(self.times) < 0).any():
            raise self.line.error("a series has no times, or they do not rise")
        if start < self.times[0] and not np.isclose(start, self.times[0], atol=0):
            cause = f"a series begins at time {self.times[0]:g}, and is needed from {start:g}"
            raise self.line.error(cause, "Give it an earlier value")
        if self.method == "LINEAREND" or end <= start:
            return self._at(end)
        knots = np.unique(np.clip([start, *self.times, end], start, end))
        middles = [self._at(time) for time in (knots[1:] + knots[:-1]) / 2]
        return np.average(middles, axis=0, weights=np.diff(knots))

    def _at(self, time: float) -> Floats:
        before = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        if self.method == "STEPWISE" or before == len(self.times) - 1:
            return self.values[before]
        share = (time - self.times[before]) / (self.times[before + 1] - self.times[before])
        return (1 - share) * self.values[before] + share * self.values[before + 1]


@dataclass(frozen=True, eq=False)
class Clock:
    """The timing package, and the stress period that is imported."""

    timing: Package
    period: int

    def last_step(self) -> tuple[float, float]:
        """When the last time step of the period starts and ends."""
        period = self.period
        lines = self.timing.lines("PERIODDATA")[:period]
        if len(lines) < period:
            raise InputError(
                self.timing.path, f"period {period} is missing", "Add it to PERIODDATA"
            )
        end, line = sum(line.number(0) for line in lines), lines[-1]
        steps, growth = line.integer(1), line.number(2)
        if growth <= 0:
            raise line.error("TSMULT is not positive")
        lengths = np.log(growth) * np.arange(steps)
        lengths = np.exp(lengths - lengths.max())
        return end - line.number(0) * lengths[-1] / lengths.sum(), end


class Values:
    """Reads a package's numbers, for each of which the name of a time series may stand.

    Attributes:
        used: The value of each series that was asked for.
        ended: The lines that gave an array a series which a later PERIOD block does not repeat.
    """

    def __init__(self, package: Package, clock: Clock, shape: tuple[int, ...]) -> None:
        self.clock = clock
        self.used: dict[str, Floats] = {}
        self.ended: dict[str, Line] = {}
        self._series: dict[str, Series] = {}
        for line in package.lines("OPTIONS"):
            if line.keyword in ("TS6", "TAS6"):
                self._series |= _read_series(package.open(line.keyword, line, 2), shape)

    def number(self, line: Line, position: int) -> float:
        if line.word(position).upper() in self._series:
            return float(self.named(line, position))
        return line.number(position)

    def named(self, line: Line, position: int) -> Floats:
        """The value at the end of the period of the series that this word names."""
        name = line.word(position).upper()
        if name not in self._series:
            raise line.error(f"no time series is called {line.word(position)}")
        if name not in self.used:
            self.used[name] = self._series[name].over(*self.clock.last_step())
        return self.used[name]


def _read_series(file: Package, shape: tuple[int, ...]) -> dict[str, Series]:
    attributes = {line.keyword.removesuffix("S"): line for line in file.lines("ATTRIBUTES")}
    if not attributes.keys() >= {"NAME", "METHOD"}:
        raise InputError(file.path, "NAME or METHOD is missing", "Add it to ATTRIBUTES")
    title, found = attributes["NAME"], {}
    for column, name in enumerate(title.listed[: 1 if file.kind == "TAS6" else None], 1):
        # METHODS and SFACS have a word for each series, METHOD and SFAC one for all.
        place = {key: column if line.keyword != key else 1 for key, line in attributes.items()}
        method = attributes["METHOD"].word(place["METHOD"]).upper()
        if method not in _METHODS:
            raise attributes["METHOD"].error(f"{method} is none of {', '.join(_METHODS)}")
        factor = attributes["SFAC"].number(place["SFAC"]) if "SFAC" in attributes else 1.0
        times, values = _arrays(file, shape) if file.kind == "TAS6" else _column(file, column)
        found[name.upper()] = Series(title, method, times, factor * values)
    return found


def _column(file: Package, column: int) -> tuple[Floats, Floats]:
    rows = [(line.number(0), line.number(column)) for line in file.lines("TIMESERIES")]
    times, values = np.reshape(rows, (-1, 2)).T
    return times[values != NO_DATA], values[values != NO_DATA]


def _arrays(file: Package, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    blocks, size = file.blocks("TIME"), int(np.prod(shape))
    arrays = [read_array(file, begin, iter(lines), size, shape[-1]) for begin, lines in blocks]
    return np.array([block.begin.number(2) for block in blocks]), np.array(arrays)
