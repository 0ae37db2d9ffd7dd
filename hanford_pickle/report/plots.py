"""Plots that the page draws itself, as SVG, so that they print sharply and names stay text.

A well field has hundreds of curves, which Matplotlib would take a minute to draw.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hanford_pickle.arrays import Floats
from hanford_pickle.results.wording import unit

WIDTH = 400  # Of the area inside the axes, in the units of the drawing.
MOST_LABELS = 7
_ROOM = 0.04  # Beyond the last value of a linear axis, as a share of its length.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    """An axis with its title and its grid.

    Attributes:
        low: The value at its start, or the power of ten if it is logarithmic; likewise ``high``.
        ticks: The values that get a grid line, each with its label or none.
    """

    title: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    is_logarithmic: bool = False

    @classmethod
    def linear(cls, title: str, values: Floats, steps: int = MOST_LABELS) -> Axis:
        """It holds the values and 0."""
        return cls.around(title, np.append(values, 0), steps)

    @classmethod
    def around(cls, title: str, values: Floats, steps: int = MOST_LABELS) -> Axis:
        """It holds the values, however far from 0 they are."""
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        high = high if high - low > 1e-9 * abs(low) else low + 1.0
        low, high = low - _ROOM * (high - low) * (low != 0), high + _ROOM * (high - low)
        ticks = MaxNLocator(steps, steps=[1, 2, 5, 10]).tick_values(low, high)
        return cls(title, low, high, [(one, _label(one)) for one in ticks if low <= one <= high])

    @classmethod
    def logarithmic(cls, title: str, values: Floats, most_decades: int = 12) -> Axis:
        """It holds the positive values, as far down as ``most_decades`` reach."""
        powers = np.log10(values[values > 0]) if (values > 0).any() else np.zeros(1)
        high = int(np.ceil(powers.max() - 1e-9))
        low = int(np.clip(np.floor(powers.min() + 1e-9), high - most_decades, high - 1))
        every = -(-(high - low) // MOST_LABELS)
        ticks = [
            (factor * 10.0**power, _decade(power) if factor == 1 and power % every == 0 else "")
            for power in range(low, high + 1)
            for factor in (range(1, 10) if power < high and every == 1 else [1])
        ]
        return cls(title, low, high, ticks, is_logarithmic=True)

    def shares(self, values: Floats) -> Floats:
        """How far along the axis each value lies; NaN if it has no logarithm."""
        if self.is_logarithmic:
            values = np.log10(np.where(values > 0, values, np.nan))
        return (values - self.low) / (self.high - self.low)

    def lines(self, length: float) -> list[tuple[float, str]]:
        """The place and the label of each grid line."""
        values, labels = zip(*self.ticks, strict=True)
        return list(zip((length * self.shares(np.array(values))).round(1), labels, strict=True))


@dataclass(frozen=True)
class Plot:
    """Two axes, and what is drawn between them.

    Attributes:
        traces: The kind of each, which ``page.css`` styles, its pen, and its points.
        margin: The room on the left, for the labels and the title.
    """

    x: Axis
    y: Axis
    height: int
    traces: list[tuple[str, int, str]] = field(default_factory=list)
    width: int = WIDTH
    margin: int = 76

    def draw(self, kind: str, pen: int, x: Floats, y: Floats, per_line: int = 0) -> None:
        """Add the points that have a value, as one line or as lines of so many points each."""
        across, down = self.width * self.x.shares(x), self.height * (1 - self.y.shares(y))
        points = np.column_stack([across, down])[np.isfinite(across + down)].tolist()
        texts = [f"{a:.1f},{b:.1f}" for a, b in points]
        if per_line:
            texts[per_line::per_line] = [f"M{text}" for text in texts[per_line::per_line]]
        if texts:
            self.traces.append((kind, pen, " ".join(texts)))

    def draw_band(self, pen: int, x: Floats, low: Floats, high: Floats) -> None:
        self.draw("band", pen, np.r_[x, x[::-1]], np.r_[high, low[::-1]])


def titled(quantity: str, dimension: str, units: dict[str, Any] | None) -> str:
    return f"{quantity} ({name})" if (name := unit(dimension, units)) else quantity


def _label(value: float) -> str:
    return f"{value + 0.0:,.7g}".replace("e-0", "e-").replace("-", "−")


def _decade(power: int) -> str:
    return _label(10.0**power) if abs(power) < 4 else f"10{str(power).translate(_SUPERSCRIPTS)}"
