"""The look that the report's pictures share."""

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

# A picture is 6 inches wide. It is printed at 3.6, so that 12.5 points become 7.5, and on a phone
# they are 11 pixels.
FONT, SMALL_FONT = 12.5, 11
STYLE: dict[str, Any] = {
    "font.size": FONT,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#b9c3cb",
    "axes.linewidth": 0.6,
    "axes.titlesize": FONT,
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
    "legend.fontsize": SMALL_FONT,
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
