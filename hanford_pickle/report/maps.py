"""The maps: a frame with a scale, a legend and features, laid over the coloured cells."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hanford_pickle.arrays import Floats
from hanford_pickle.report import features
from hanford_pickle.report.findings import KINDS, Wells, next_tests, wells_by_kind
from hanford_pickle.report.layers import Layer, Pixels, View
from hanford_pickle.report.style import INK, RED, WIDTH, new_figure, to_image
from hanford_pickle.results.data import ResultData

# Margins round the view, in pixels.
_LEFT, _TOP, _BOTTOM = 80, 14, 340

# Each map's colours, the label of its scale, and the kinds of well that it shows.
_BOTH = tuple(KINDS)
_MAPS = {
    "log_transmissivity": ("viridis", "ln T", _BOTH),
    "head": ("GnBu", "Head", ("head",)),
    "log_transmissivity_sd": ("Purples", "Standard deviation of ln T", _BOTH),
    "head_sd": ("Purples", "Standard deviation of head", ("head",)),
    "log_transmissivity_error": ("RdBu_r", "ln T minus the reference", _BOTH),
    "test_worth": ("YlGn", "Variance of ln T that one more test removes", _BOTH),
    "conductivity": ("viridis", "ln K", _BOTH),
    "saturated_thickness": ("Blues", "Saturated thickness", ("head",)),
    "drawdown": ("RdBu_r", "Drawdown", ()),
    "drawdown_sd": ("Purples", "Standard deviation of drawdown", ()),
}
_LOGARITHMS = {"log_transmissivity": "T", "conductivity": "K"}
_SIGNED = ("log_transmissivity_error", "drawdown")


class Maps:
    """The maps that a result has the data for."""

    def __init__(self, result: ResultData) -> None:
        self.result = result
        self.view = View.around(result.mesh)
        self.wells = wells_by_kind(result)
        fields = dict(result.fields)
        if "conductivity" in fields:
            fields["conductivity"] = np.log(fields["conductivity"])
        self.layers = {
            name: Layer(fields[name], colours, _limits(name, fields[name]))
            for name, (colours, _, _) in _MAPS.items()
            if name in fields
        }
        if self.wells:
            self.layers["residuals"] = Layer(np.full(len(result.mesh), 0.12), "Greys", (0, 1))

    def frames(self) -> dict[str, Image.Image]:
        """Each map without its cells, on a transparent ground."""
        boundary = features.boundary_lines(self.result)
        return {name: self._frame(name, boundary) for name in self.layers}

    def _frame(self, name: str, boundary: dict[str, Floats]) -> Image.Image:
        axes, bar = self._axes()
        features.draw_boundary(axes, boundary)
        features.draw_sources(axes, self.result)
        if name == "residuals":
            _draw_residuals(axes, bar, next(iter(self.wells.values())))
            features.draw_suspects(axes, self.result.wells)
        else:
            self._draw_field(axes, bar, name)
        handles, labels = axes.get_legend_handles_labels()
        axes.figure.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.52, 122 / axes.figure.bbox.height),
            ncols=5 if len(labels) == 5 else 4,
            handlelength=1.2,
            handletextpad=0.5,
            columnspacing=1.3,
        )
        frame = to_image(axes.figure)  # type: ignore[arg-type]
        *_, lowest_ink = frame.getbbox() or frame.size
        return frame.crop((0, 0, frame.width, lowest_ink + _TOP))

    def _draw_field(self, axes: Axes, bar: Axes, name: str) -> None:
        mesh, layer, (_, label, kinds) = self.result.mesh, self.layers[name], _MAPS[name]
        scale = ScalarMappable(Normalize(*layer.limits), layer.colours)
        _draw_scale(bar, scale, label, layer.values)
        for kind, wells in self.wells.items():
            if kind in kinds:
                features.draw_places(axes, kind, wells["x"], wells["y"])
        if name in _LOGARITHMS:
            _add_plain_scale(bar, layer.limits, _LOGARITHMS[name])
        elif name in ("head", "drawdown"):
            features.draw_contours(axes, mesh, layer.values)
        elif name == "test_worth":
            bar.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
            x, y = mesh.centres[next_tests(self.result)].T
            axes.plot(x, y, "*", ms=10, mfc=RED, mec="white", mew=0.6, label="Next test", zorder=4)
            features.draw_ranks(axes, x, y)

    def _axes(self) -> tuple[Axes, Axes]:
        view = self.view
        figure = new_figure(_TOP + view.rows + _BOTTOM)
        scale = np.tile([WIDTH, figure.bbox.height], 2)
        axes = figure.add_axes(
            tuple(np.array([_LEFT, _BOTTOM, view.columns, view.rows]) / scale),
            xlim=(view.left, view.left + view.pixel * view.columns),
            ylim=(view.bottom, view.bottom + view.pixel * view.rows),
            facecolor="none",
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(max(view.rows // 200, 2), steps=[1, 2, 5, 10]))
        axes.tick_params(length=2.5)
        for label in axes.get_yticklabels():
            label.set(rotation=90, va="center")
        bar = figure.add_axes(tuple(np.array([_LEFT + 130, 205, view.columns - 260, 24]) / scale))
        return axes, bar


def underlay(frame: Image.Image, cells: Pixels | None = None) -> Image.Image:
    """A finished picture: the frame on white, and on the cells if it is a map's."""
    picture = Image.new("RGB", frame.size, "white")
    if cells is not None:
        picture.paste(Image.fromarray(cells), (_LEFT, _TOP))
    picture.paste(frame, mask=frame)
    return picture


def _limits(name: str, values: Floats) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if name not in (*_LOGARITHMS, "head"):
        reach = max(-low, high) if max(-low, high) > 1e-12 else 1.0
        if name != "test_worth" and len(finite):
            # A few extreme cells must not wash out all the others.
            most = float(np.quantile(np.abs(finite), 0.99))
            reach = most if 0 < 1.5 * most < reach else reach
        return (-reach if name in _SIGNED else 0.0), reach
    # Round-off in a uniform field must not be stretched into a pattern.
    is_uniform = high - low <= 1e-9 * max(abs(low), abs(high))
    return (low - 0.5, high + 0.5) if is_uniform else (low, high)


def _draw_residuals(axes: Axes, bar: Axes, wells: Wells) -> None:
    misfit = np.nan_to_num(np.abs(wells["residual"]))
    reach = misfit.max() if len(wells.worst) else 1.0
    order = np.argsort(misfit)
    dots = axes.scatter(
        wells["x"][order],
        wells["y"][order],
        s=8 + 50 * misfit[order] / reach,
        c=wells["residual"][order],
        cmap="RdBu_r",
        norm=Normalize(-reach, reach),
        edgecolors=INK,
        linewidths=0.3,
        zorder=3,
    )
    features.draw_ranks(axes, wells["x"][wells.worst], wells["y"][wells.worst])
    _draw_scale(bar, dots, f"{wells.label}: observed minus simulated", wells["residual"])


def _draw_scale(bar: Axes, scale: ScalarMappable, label: str, values: Floats) -> None:
    """A colour bar, with a pointed end where values lie beyond it."""
    low, high = scale.get_clim()
    ends = ("neither", "min", "max", "both")[np.any(values < low) + 2 * np.any(values > high)]
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
    bar.figure.colorbar(scale, bar, orientation="horizontal", label=label, ticks=ticks, extend=ends)
    bar.tick_params(length=2.5)


def _add_plain_scale(bar: Axes, limits: tuple[float, float], symbol: str) -> None:
    """Round values above the scale of their logarithms."""
    low, high = np.exp(limits)
    if high / low < 10:
        values = np.asarray(MaxNLocator(4).tick_values(low, high))
    else:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        values = np.outer(decades, [1, 3] if high / low < 1000 else [1]).ravel()
    values = values[(values >= low) & (values <= high)]
    values = values[:: len(values) // 8 + 1]
    above = bar.secondary_xaxis("top")
    above.set_xticks(np.log(values), [f"{value:,.6g}" for value in values])
    above.tick_params(length=2.5, pad=1.5)
    bar.text(-0.06, 1.5, symbol, transform=bar.transAxes, ha="right")
