"""The page of a validation."""

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from hanford_pickle.report.charts import Heights, side_by_side
from hanford_pickle.report.findings import Wells, rows_of
from hanford_pickle.report.pages import fill, to_png
from hanford_pickle.report.style import BLUE, ORANGE, STYLE
from hanford_pickle.results.validation import Z_95, ValidationData
from hanford_pickle.version import __version__

_WORST = 10


def validation_page(validation: ValidationData) -> str:
    kinds = [Wells(kind, validation.of_kind(kind)) for kind in validation.scores]
    with matplotlib.style.context(["default", STYLE]):
        picture = to_png(side_by_side(kinds, _draw))
    misses = {own.kind: np.abs(own["observed"] - own["predicted"]) for own in kinds}
    worst = {
        own.kind: rows_of(own.columns, np.argsort(-misses[own.kind], kind="stable")[:_WORST])
        for own in kinds
    }
    return fill(
        "validation.html",
        {"held_back": picture},
        validation=validation,
        kinds=kinds,
        worst=worst,
        version=__version__,
    )


def _draw(axes: Axes, wells: Wells, heights: Heights) -> None:
    observed, predicted, reach = wells["observed"], heights(wells["predicted"]), Z_95 * wells["sd"]
    baseline = "Theis" if wells.kind == "drawdown" else "Wells alone"
    axes.plot(
        observed, heights(wells["baseline"]), "x", ms=3, color=ORANGE, mew=0.6, label=baseline
    )
    axes.vlines(observed, predicted - reach, predicted + reach, color=BLUE, lw=0.6, alpha=0.35)
    axes.plot(observed, predicted, "o", ms=3.5, color=BLUE, mec="white", mew=0.3, label="Estimate")
    axes.set(title=wells.label, ylabel="Predicted")
