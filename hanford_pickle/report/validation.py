"""The page of a validation."""

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from hanford_pickle.arrays import Ints
from hanford_pickle.report.charts import Heights, side_by_side
from hanford_pickle.report.clock import Clock
from hanford_pickle.report.curves import Sheet
from hanford_pickle.report.findings import Wells, rows_of
from hanford_pickle.report.hydrographs import record_sheets
from hanford_pickle.report.pages import fill, to_png
from hanford_pickle.report.series import rows_by, series_of
from hanford_pickle.report.style import BLUE, ORANGE, STYLE
from hanford_pickle.results.validation import Z_95, ValidationData
from hanford_pickle.version import __version__

_WORST = 10
_MOST_DRAWN = 3_000  # Readings of one kind. More would only blacken the chart.
_RECORDS = ("change", "level", "flow")  # The kinds of a history.
_BASELINES = {"drawdown": "Theis", "change": "Nearest well"}
_BASELINES |= dict.fromkeys(["level", "flow"], "Earlier years")


def validation_page(validation: ValidationData) -> str:
    kinds = [Wells(kind, validation.of_kind(kind)) for kind in validation.scores]
    with matplotlib.style.context(["default", STYLE]):
        picture = to_png(side_by_side([_thinned(own) for own in kinds], _draw))
    clock, sheets = Clock(validation.calendar, validation.units), list[Sheet]()
    for own in (own for own in kinds if own.kind in _RECORDS):
        columns = own.columns | {"simulated": own["predicted"], "theis": own["baseline"]}
        sheets += record_sheets(series_of(columns, "kind", "name"), clock)
    return fill(
        "validation.html",
        {"held_back": picture},
        validation=validation,
        kinds=kinds,
        baselines={own.kind: _baseline(own) for own in kinds},
        worst={own.kind: rows_of(own.columns, _worst(own)) for own in kinds},
        records=_RECORDS,
        clock=clock,
        sheets=sheets,
        version=__version__,
    )


def _baseline(wells: Wells) -> str:
    return _BASELINES.get(wells.kind, "Wells alone")


def _worst(wells: Wells) -> Ints:
    """The rows with the largest misses. A hydrograph has only its worst among them."""
    misses, rows = np.abs(wells["observed"] - wells["predicted"]), np.arange(len(wells))
    if wells.kind in _RECORDS:
        rows = np.array(
            [own[misses[own].argmax()] for own in rows_by(wells.columns, "name").values()]
        )
    return rows[np.argsort(-misses[rows], kind="stable")[:_WORST]]


def _thinned(wells: Wells) -> Wells:
    every = len(wells) // _MOST_DRAWN + 1
    return Wells(wells.kind, {name: column[::every] for name, column in wells.columns.items()})


def _draw(axes: Axes, wells: Wells, heights: Heights) -> None:
    observed, predicted, reach = wells["observed"], heights(wells["predicted"]), Z_95 * wells["sd"]
    baseline = heights(wells["baseline"])
    axes.plot(observed, baseline, "x", ms=3, color=ORANGE, mew=0.6, label=_baseline(wells))
    axes.vlines(observed, predicted - reach, predicted + reach, color=BLUE, lw=0.6, alpha=0.35)
    axes.plot(observed, predicted, "o", ms=3.5, color=BLUE, mec="white", mew=0.3, label="Estimate")
    axes.set(title=wells.label, ylabel="Predicted")
