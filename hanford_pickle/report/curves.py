"""What the page shows of each test: plots of its wells, its rates and its changes of flow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.report.clock import Clock
from hanford_pickle.report.plots import Axis, Plot, titled
from hanford_pickle.report.series import (
    Series,
    log_derivative,
    misfit,
    series_from,
    tabled_series,
    whole_series,
)
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.wording import number, unit
from hanford_pickle.site.transient.transient import Signal

PENS = 4  # So many wells share a plot, each with a colour and a symbol of its own.
MOST_DECADES = 4  # Of drawdown. Below that a reading is noise.
POINTS_IN_PAGE, FEWEST_POINTS, MOST_POINTS = 20_000, 25, 150  # The last two are of one curve.
MOST_STEPS = 10  # Of a table of rates.
TALL, LOW = 280, 110  # The heights of plots.


@dataclass(frozen=True)
class Sheet:
    """The plots that a few wells share.

    Attributes:
        legend: What each pen stands for.
        plots: By the names under which ``drawdowns.html`` lays them out.
        rows: How well each well is fitted.
    """

    legend: list[str]
    plots: dict[str, Plot]
    rows: Sequence[dict[str, Any]] = ()

    @property
    def kinds(self) -> set[str]:
        """The kinds of trace that need explaining."""
        return {kind for plot in self.plots.values() for kind, *_ in plot.traces}


class Chapter:
    """One test, or one plan of a forecast.

    Attributes:
        read: The wells that have readings; ``unread`` has the others.
        tabled: The unread wells, at only the times that the case asked for.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        test: dict[str, Any],
        series: list[Series],
        tabled: list[Series],
        points: int,
    ) -> None:
        self.name, self.start, self.pumped = test["name"], test["start"], test["pumped"]
        self.rates, self.slugs = test.get("rates", []), test.get("slugs", [])
        self.read = [one for one in series if one.is_read]
        self.unread = [one for one in series if not one.is_read]
        self.tabled = [one for one in tabled if not one.is_read]
        self.has_true_curves = bool(summary["transient"].get("curves"))
        self._units, self._points = summary.get("units"), points
        self._places = {one["name"]: (one["x"], one["y"]) for one in summary["transient"]["wells"]}
        self._duration = max(one.time[-1] for one in series) - self.start

    @property
    def schedule(self) -> list[tuple[str, float, float]]:
        """The well, the time and the new rate of each step; nothing if a plot tells them better."""
        rows = [
            (one["well"], time, rate)
            for one in self.rates
            if "well" in one
            for time, rate in dict(zip(one["times"], one["rates"], strict=True)).items()
        ]
        return rows if len(rows) <= MOST_STEPS else []

    def forecast_rows(self) -> Iterator[dict[str, Any]]:
        """Each well at the case's times, and at its largest if the true curve is known."""
        curves = {one.well: one for one in self.unread}
        for one in self.tabled:
            curve = curves[one.well]
            yield {
                "well": one.well,
                "figures": {time: one.figure(row) for row, time in enumerate(one.time)},
                "largest": curve.figure(curve.peak),
                "when": curve.time[curve.peak],
            }

    def sheets(self) -> Iterator[Sheet]:
        """Each has wells with large and small drawdowns, whose curves do not hide each other.

        The readings of pumped wells stand alone, since they would flatten the others.
        """
        for series, draw in (
            ([one for one in self.read if one.well not in self.pumped], self._draw_readings),
            ([one for one in self.read if one.well in self.pumped], self._draw_readings),
            (self.unread, self._draw_forecast),
        ):
            begun = [one for one in series if one.time[-1] > self.start]
            begun.sort(key=lambda one: -abs(one.simulated[one.peak]))
            for part in _in_parts(begun):
                legend = [self._label(one.well) for one in part]
                rows = [_fit_row(one) for one in part if one.is_read]
                yield Sheet(legend, draw(*self._upright(part)), rows)

    def rate_sheets(self) -> Iterator[Sheet]:
        for name, key, *title in (
            ("rates", "well", "Rate", "L³/T"),
            ("stages", "stage", "Rise", "L"),
        ):
            steps = [
                (one[key], np.subtract(one["times"], self.start), one["rates"])
                for one in self.rates
                if key in one
            ]
            yield from stress_sheets(name, self._title(*title), steps, self._time_axis())

    def _draw_readings(self, title: str, part: list[Series]) -> dict[str, Plot]:
        values = np.concatenate([np.r_[one.observed, one.simulated] for one in part])
        ages, heights = self._log_time_axis(part), Axis.linear(title, values)
        residuals = np.concatenate([np.r_[one.residuals, -one.residuals] for one in part])
        plots = {
            "semi_log": Plot(ages, heights, TALL),
            "residuals": Plot(ages, Axis.linear(self._title("Residual", "L"), residuals, 5), LOW),
        }
        if self.pumped:
            slopes = [self._derivatives(one) for one in part]
            shown = np.concatenate([*(one.observed for one in part), *(own for own, _ in slopes)])
            shown = np.append(shown, np.nanmax(values))
            plot = plots["log_log"] = Plot(ages, Axis.logarithmic(title, shown, MOST_DECADES), TALL)
            for pen, (one, (observed, simulated)) in enumerate(zip(part, slopes, strict=True)):
                plot.draw("slope", pen, one.time, simulated)
                plot.draw("observed-slope", pen, one.time, observed)
        else:  # A stage or a tide has no start from which a logarithm of time would tell much.
            plots["linear"] = Plot(self._time_axis(), heights, TALL)
        for pen, one in enumerate(part):
            if one.well not in self.pumped:  # Theis's well has no skin and no casing.
                plots["semi_log"].draw("theis", pen, one.time, one.theis)
            plots["residuals"].draw("observed", pen, one.time, one.residuals)
            for name in plots.keys() - {"residuals"}:
                plots[name].draw("observed", pen, one.time, one.observed)
                plots[name].draw("simulated", pen, one.time, one.simulated)
        return plots

    def _draw_forecast(self, title: str, part: list[Series]) -> dict[str, Plot]:
        if not self.has_true_curves:  # A line between the table's times could miss the peak.
            return {}
        heights = _holding(title, part)
        plots = {
            "linear": Plot(self._time_axis(), heights, TALL),
            "semi_log": Plot(self._log_time_axis(part), heights, TALL),
        }
        for plot in plots.values():
            for pen, one in enumerate(part):
                _draw_with_band(plot, pen, one)
                plot.draw("observed", pen, one.time[[one.peak]], one.simulated[[one.peak]])
        return plots

    def _upright(self, part: list[Series]) -> tuple[str, list[Series]]:
        """The title of the axis, and the series as they are drawn.

        Their times are those since the start, and a rise is positive if it outweighs the fall.
        """
        sign, turned = np.sign(part[0].simulated[part[0].peak]) or 1, []
        for one in part:
            rows = np.flatnonzero(one.time > self.start)
            if one.is_read:  # A forecast keeps every point, since one may be where a pump stops.
                rows = rows[np.unique(np.linspace(0, len(rows) - 1, self._points).astype(int))]
            observed, simulated, theis = (
                sign * np.array([one.observed, one.simulated, one.theis])[:, rows]
            )
            ages = one.time[rows] - self.start
            turned.append(
                Series(one.test, one.well, ages, observed, simulated, one.sd[rows], theis)
            )
        return self._title("Drawdown" if sign > 0 else "Rise", "L"), turned

    def _derivatives(self, one: Series) -> tuple[Floats, Floats]:
        """Of the readings and of the simulation, until a rate first changes."""
        steps = [
            Signal(0, 0, np.array(own["times"]), np.array(own["rates"])).steps for own in self.rates
        ]
        changes = np.concatenate([*steps, [slug["time"] for slug in self.slugs]]) - self.start
        end = changes[changes > 0].min(initial=np.inf)
        if not len(changes):  # Results before version 0.4 do not hold the rates.
            end = one.time[one.peak]
        first, slopes = one.time <= end, np.full((2, len(one.time)), np.nan)
        for slope, values in zip(slopes, (one.observed, one.simulated), strict=True):
            slope[first] = log_derivative(one.time[first], values[first])
        observed, simulated = np.abs(slopes) if self.slugs else slopes
        return observed, simulated

    def _time_axis(self) -> Axis:
        return Axis.linear(self._title("Time since the start", "T"), np.array([self._duration]))

    def _log_time_axis(self, part: list[Series]) -> Axis:
        ages = np.concatenate([one.time for one in part])
        return Axis.logarithmic(self._title("Time since the start", "T"), ages)

    def _title(self, quantity: str, dimension: str) -> str:
        return titled(quantity, dimension, self._units)

    def _label(self, well: str) -> str:
        if well in self.pumped:
            return (
                f"{well} ({'slug' if any(one['well'] == well for one in self.slugs) else 'pumped'})"
            )
        if not self.pumped:
            return well
        apart = np.subtract([self._places[pump] for pump in self.pumped], self._places[well])
        return f"{well} at {number(np.hypot(*apart.T).min())} {unit('L', self._units)}".rstrip()


def chapters_of(result: ResultData) -> list[Chapter]:
    """A chapter for each test in which a well was read or simulated."""
    if not result.transient:
        return []
    whole, tabled, chapters = whole_series(result), tabled_series(result), []
    points = int(np.clip(POINTS_IN_PAGE // max(len(whole), 1), FEWEST_POINTS, MOST_POINTS))
    for test in result.summary["transient"]["tests"]:
        own, rows = ([one for one in all_ if one.test == test["name"]] for all_ in (whole, tabled))
        if own:
            chapters.append(Chapter(result.summary, test, own, rows, points))
    return chapters


def stress_sheets(
    name: str, title: str, stresses: list[tuple[str, Floats, Floats]], ages: Axis
) -> Iterator[Sheet]:
    """Rates or stages, each with its name, times and values. Before its first time one is 0."""
    for part in _in_parts(stresses):
        plot = Plot(ages, Axis.linear(title, np.concatenate([one[2] for one in part]), 4), LOW)
        for pen, (_, times, values) in enumerate(part):
            ends = np.r_[ages.low, times[0], times, max(times[-1], ages.high)]
            # Where one period ends and the next begins, a value between them lasts no time.
            lasts = np.r_[True, ends[2:] > ends[:-2], True]
            plot.draw("rate", pen, ends[lasts], np.r_[0, 0, values, values[-1]][lasts])
        yield Sheet([one[0] for one in part], {name: plot})


def change_sheets(summary: dict[str, Any]) -> list[Sheet]:
    """How a forecast changes the inflow of each river, lake and boundary in time."""
    series = [
        series_from("", name, own | {"simulated": own["inflow"]})
        for name, change in (summary.get("changes") or {}).items()
        if (own := change.get("in_time"))
    ]
    series.sort(key=lambda one: -abs(one.simulated[one.peak]))
    units, sheets = summary.get("units"), []
    for first in range(0, len(series), PENS):  # Those of like size share a plot.
        part = series[first : first + PENS]
        times = Clock.of(summary).axis(np.concatenate([one.time for one in part]))
        plot = Plot(times, _holding(titled("Change of inflow", "L³/T", units), part), TALL)
        for pen, one in enumerate(part):
            _draw_with_band(plot, pen, one)
        sheets.append(Sheet([one.well for one in part], {"linear": plot}))
    return sheets


def _holding(title: str, part: list[Series]) -> Axis:
    """An axis for these simulations with their intervals."""
    return Axis.linear(title, np.concatenate([np.r_[one.simulated, *one.band] for one in part]))


def _draw_with_band(plot: Plot, pen: int, one: Series) -> None:
    plot.draw_band(pen, one.time, *one.band)
    plot.draw("simulated", pen, one.time, one.simulated)


def _fit_row(one: Series) -> dict[str, Any]:
    return {
        "well": one.well,
        "largest": one.observed[np.nanargmax(np.abs(one.observed))],
        "mean": np.nanmean(one.residuals),
        "rms": misfit([one]),
    }


def _in_parts(items: list[Any]) -> list[list[Any]]:
    """As few parts as the pens allow. The items are dealt out, so that neighbours are parted."""
    count = -(-len(items) // PENS)
    return [items[first::count] for first in range(count)]
