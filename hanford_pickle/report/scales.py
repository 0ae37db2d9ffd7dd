"""Colour scales whose ends ignore a few extreme values, and say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from hanford_pickle.arrays import Floats
from hanford_pickle.report.cells import Pixels
from hanford_pickle.report.style import MUTED, SMALL_FONT
from hanford_pickle.report.themes import Theme
from hanford_pickle.results.wording import number

GROUND = (226, 230, 233)  # A cell with no value.
_FENCE = 2.0  # A value is extreme if it is this many interquartile ranges beyond the quartiles.
_WORTH_CUTTING = 0.5  # Of the remaining range. Extremes that take less of it are left in.
_LEAST_LOG_RANGE = 0.5  # A few per cent of T or S must not look like a strong pattern.
# The part of a colour map to use, where one end is too near the white of the page or black lines.
_PARTS = {
    "YlGnBu": (0.08, 0.8),
    "Blues": (0.15, 0.9),
    "YlGn": (0.08, 0.95),
    "YlOrBr": (0.08, 0.95),
    "OrRd": (0.05, 0.8),
    "magma_r": (0.03, 0.85),
}


@dataclass(frozen=True)
class Scale:
    """The values at the two ends of a theme's colours.

    Attributes:
        is_cut: Whether values lie beyond each end.
        note: Which those are, in words.
    """

    theme: Theme
    low: float
    high: float
    is_cut: tuple[bool, bool]
    note: str

    @cached_property
    def palette(self) -> Pixels:
        """The colour below the scale, 256 along it, and that of no value."""
        shares = np.linspace(*_PARTS.get(self.theme.colours, (0, 1)), 256)
        along = matplotlib.colormaps[self.theme.colours](shares, bytes=True)[:, :3]
        below = self.theme.below or along[0]
        return np.vstack([below, along, GROUND]).astype(np.uint8)

    def colours(self, values: Floats) -> Pixels:
        steps = np.clip(np.ceil(256 * (values - self.low) / (self.high - self.low)), 0, 256)
        return self.palette[np.nan_to_num(steps, nan=257).astype(int)]

    def draw(self, bar: Axes) -> None:
        """A colour bar, with a pointed end where values lie beyond it."""
        colours = ListedColormap(self.palette[1:-1] / 255).with_extremes(
            under=tuple(self.palette[0] / 255)
        )
        is_logarithm, label, unit = (
            self.theme.kind == "logarithm",
            self.theme.label,
            self.theme.unit,
        )
        bar.figure.colorbar(
            ScalarMappable(Normalize(self.low, self.high), colours),
            bar,
            orientation="horizontal",
            label=f"ln {label}" + f", with {label} in {unit}" * bool(unit)
            if is_logarithm and len(label) == 1
            else label + f" ({unit})" * bool(unit),
            ticks=MaxNLocator(5, steps=[1, 2, 5, 10]),
            extend=("neither", "min", "max", "both")[self.is_cut[0] + 2 * self.is_cut[1]],
        )
        bar.tick_params(length=2.5)
        if is_logarithm:
            self._mark_plain_values(bar)
        bar.annotate(
            self.note.replace(": ", ":\n"),
            (0.5, 0),
            xycoords=bar.xaxis.label,
            xytext=(0, -2),
            textcoords="offset points",
            ha="center",
            va="top",
            color=MUTED,
            fontsize=SMALL_FONT,
        )

    def _mark_plain_values(self, bar: Axes) -> None:
        """Round values: above the logarithms of T, K or S, and else in their place."""
        low, high = np.exp([self.low, self.high])
        if high / low < 10:
            values = np.asarray(MaxNLocator(4).tick_values(low, high))
        else:
            decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
            values = np.outer(decades, [1, 3] if high / low < 1000 else [1]).ravel()
        values = values[(values >= low) & (values <= high)]
        values = values[:: len(values) // 6 + 1]
        ticks = np.log(values), [f"{value:,.6g}" for value in values]
        if len(self.theme.label) > 1:
            bar.set_xticks(*ticks)
            return
        above = bar.secondary_xaxis("top")
        above.set_xticks(*ticks)
        above.tick_params(length=2.5, pad=1.5)
        bar.text(-0.08, 1.5, self.theme.label, transform=bar.transAxes, ha="right")


def create_scale(
    theme: Theme, values: Floats, weights: Floats, noun: str = "cell", alike: Sequence[Floats] = ()
) -> Scale:
    """The scale for these values, each of which fills the map in proportion to its weight.

    Maps that are to be compared get the same scale if each passes the values of all as ``alike``.
    """
    pool = np.concatenate(alike or [values])
    weights, pool = np.resize(weights, len(pool))[np.isfinite(pool)], pool[np.isfinite(pool)]
    if not len(pool) or theme.kind == "share":
        return Scale(theme, 0.0, 1.0, (False, False), "")
    low, high = _usual_range(np.abs(pool) if theme.kind == "signed" else pool, weights, theme)
    if theme.kind in ("signed", "from zero"):
        high = high if high > 1e-12 else 1.0
        low = -high if theme.kind == "signed" else 0.0
    elif theme.kind == "logarithm":
        half = max(_LEAST_LOG_RANGE - (high - low), 0) / 2
        low, high = low - half, high + half
    elif high - low < (least := theme.least_range * high):
        low, high = (low + high - least) / 2, (low + high + least) / 2
    elif high - low <= 1e-9 * max(abs(low), abs(high)):
        # Round-off in a uniform field must not be stretched into a pattern.
        half = min(abs(high) / 2, 0.5) or 0.5
        low, high = low - half, high + half
    values = values[np.isfinite(values)]
    below, above = values[values < low], values[values > high]

    def written(value: float) -> str:
        digits = int(np.clip(3 + np.log10(max(abs(low), abs(high)) / (high - low)), 3, 7))
        return number(np.exp(value)) if theme.kind == "logarithm" else number(value, digits)

    beyond = [
        f"{len(part):,} {noun}{'s' * (len(part) > 1)} {way} to {written(float(extreme(part)))}"
        for part, way, extreme in ((below, "down", np.min), (above, "up", np.max))
        if len(part)
    ]
    note = f"Beyond the colour scale: {', and '.join(beyond)}." if beyond else ""
    return Scale(theme, low, high, (len(below) > 0, len(above) > 0), note)


def _usual_range(values: Floats, weights: Floats, theme: Theme) -> tuple[float, float]:
    """Tukey's fences, moved out so that they cut no more than the theme allows."""
    shares = [theme.most_cut, 0.25, 0.75, 1 - theme.most_cut]
    least, lower, upper, most = np.quantile(values, shares, weights=weights, method="inverted_cdf")
    reach = _FENCE * (upper - lower)
    low = max(values.min(), min(lower - reach, least))
    high = min(values.max(), max(upper + reach, most))
    kept = high - low if theme.kind in ("range", "logarithm") else high
    if kept <= 1e-6 * np.ptp(values):  # The few cells that differ are then all there is to see.
        kept = np.inf
    return (
        float(low if low - values.min() > _WORTH_CUTTING * kept else values.min()),
        float(high if values.max() - high > _WORTH_CUTTING * kept else values.max()),
    )
