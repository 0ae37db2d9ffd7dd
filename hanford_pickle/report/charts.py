"""The charts: how well the wells are fitted and predicted, and how the objective fell."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hanford_pickle.arrays import Floats
from hanford_pickle.report.findings import Wells, wells_by_kind
from hanford_pickle.report.style import BLUE, MUTED, RED, WIDTH, new_figure, to_image
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.validation import Z_95
from hanford_pickle.results.wording import number

_PANEL_HEIGHT = 620  # pixels

Heights = Callable[[Floats], Floats]  # From predictions to where a panel draws them.


def draw_charts(result: ResultData) -> dict[str, Image.Image]:
    """The charts that the result has the data for."""
    charts = {}
    observed = list(wells_by_kind(result).values())
    if observed:
        charts["fit"] = side_by_side(observed, _draw_fit)
    if checked := [wells for wells in observed if len(wells.checked)]:
        charts["left_out"] = side_by_side(checked, _draw_left_out)
    if history := result.summary.get("history"):
        charts["convergence"] = _convergence(history)
    return charts


def side_by_side(kinds: list[Wells], draw: Callable[[Axes, Wells, Heights], None]) -> Image.Image:
    """A panel for each kind, in rows of two.

    Heads get a second panel of their misses, which a large range would hide on the diagonal.
    """
    panels = [(wells, False) for wells in kinds]
    panels[1:1] = [(wells, True) for wells in kinds if wells.kind == "head"]
    rows = (len(panels) + 1) // 2
    figure = new_figure(_PANEL_HEIGHT * rows)
    for place, (wells, as_misses) in enumerate(panels):
        left = 0.145 + 0.51 * (place % 2) if len(panels) > 1 else 0.33
        bottom, height = rows - 0.8 - place // 2, 0.31 * WIDTH / _PANEL_HEIGHT
        axes = figure.add_axes((left, bottom / rows, 0.31, height / rows), xlabel="Observed")
        draw(axes, wells, partial(np.subtract, wells["observed"]) if as_misses else np.asarray)
        axes.set_title(axes.get_title("left"), parse_math=False)  # Users name their own kinds.
        if as_misses:
            axes.axhline(0, color=MUTED, lw=0.6, zorder=1)
            axes.set(title="", ylabel=f"Observed − {axes.get_ylabel().split()[0].lower()}")
        else:
            limits = [*axes.get_xlim(), *axes.get_ylim()]
            span = (min(limits), max(limits))
            axes.plot(span, span, color=MUTED, lw=0.6, zorder=1)
            axes.set(xlim=span, ylim=span)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", handlelength=1, handletextpad=0.1, borderaxespad=0.2)
        axes.locator_params(nbins=3)
        axes.grid()
    return to_image(figure)


def _draw_fit(axes: Axes, wells: Wells, heights: Heights) -> None:
    simulated = heights(wells["simulated"] if len(wells.worst) else wells["observed"])
    axes.plot(wells["observed"], simulated, "o", ms=3.5, color=BLUE, mec="white", mew=0.3)
    rmse = number(wells.rmse) if len(wells.worst) else "0"
    axes.set(title=f"{wells.label}: RMSE {rmse}", ylabel="Simulated")


def _draw_left_out(axes: Axes, wells: Wells, heights: Heights) -> None:
    observed, predicted, reach = (
        wells["observed"],
        heights(wells["left_out"]),
        Z_95 * wells["left_out_sd"],
    )
    ends = (predicted - reach)[wells.checked], (predicted + reach)[wells.checked]
    axes.vlines(observed[wells.checked], *ends, color=BLUE, lw=0.6, alpha=0.35)
    axes.plot(observed, predicted, "o", ms=3.5, color=BLUE, mec="white", mew=0.3)
    if len(which := wells.suspects):
        flagged = observed[which], predicted[which]
        axes.plot(*flagged, "D", ms=4, color=RED, mec="white", mew=0.3, label="Suspect")
    axes.set(title=f"{wells.label}: RMSE {number(wells.left_out_rmse)}")
    axes.set(ylabel="Predicted without it")


def _convergence(history: list[float | None]) -> Image.Image:
    objective = np.array(history, dtype=float)
    figure = new_figure(560)
    axes = figure.add_axes((0.18, 0.22, 0.8, 0.74), xlabel="Iteration", ylabel="Objective")
    axes.plot(np.arange(1, len(objective) + 1), objective, "o-", ms=3.5, lw=1.2, color=BLUE)
    finite = objective[np.isfinite(objective)]
    if len(finite) and 0 < 10 * finite.min() < finite.max():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid()
    return to_image(figure)
