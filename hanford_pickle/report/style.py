"""The look that the report's pictures share, and how numbers are written."""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

DPI = 200
WIDTH = 1200  # pixels

INK = "#1d2a35"
MUTED = "#5b6b78"
BLUE = "#1f6fb2"
ORANGE = "#e07b12"
RED = "#c0262d"

STYLE: dict[str, Any] = {
    "font.size": 8.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#b9c3cb",
    "axes.linewidth": 0.6,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 9),
    "grid.color": "#e8ecef",
    "grid.linewidth": 0.6,
    "xtick.color": "#b9c3cb",
    "ytick.color": "#b9c3cb",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
}


def new_figure(height: int) -> Figure:
    """A transparent figure, ``height`` pixels high, that pyplot knows nothing of."""
    # The quarter pixel keeps rounding from losing a row.
    return Figure(figsize=(WIDTH / DPI, (height + 0.25) / DPI), dpi=DPI, facecolor="none")


def to_image(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.array(canvas.buffer_rgba()))


def number(value: float | None, digits: int = 3) -> str:
    """A number for reading: about ``digits`` significant digits, and a dash for none."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    power = math.floor(math.log10(abs(value)))
    if -4 <= power < 9:
        return f"{value:,.{max(digits - 1 - power, 0)}f}".replace("-", "−")
    return f"{value:.{min(digits, 3) - 1}e}".replace("-", "−")


def percent(fraction: float | None) -> str:
    return "–" if fraction is None else f"{number(100 * fraction, 2)}%"
