"""What each map holds: a field in a view, its colour scale and its overlays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from matplotlib.colors import to_hex

from hanford_pickle.arrays import Floats
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report.findings import Wells, is_unbounded, mapped_wells, next_tests
from hanford_pickle.report.overlays import (
    Lines,
    Marks,
    Overlay,
    describe_rows,
    drawdown_overlays,
    site_overlays,
    survey_overlays,
)
from hanford_pickle.report.scales import Scale, create_scale
from hanford_pickle.report.style import INK, MUTED, RED
from hanford_pickle.report.themes import (
    CONTOURS,
    IN_TIME,
    PUMPS,
    RESIDUALS,
    TESTS,
    WELLS,
    Theme,
    compared_with,
    mapped_fields,
)
from hanford_pickle.report.views import View, close_up
from hanford_pickle.results.barriers import cut_at_barriers
from hanford_pickle.results.data import ResultData
from hanford_pickle.results.gis.contours import contour_segments, round_levels

CLOSE_UP = "_close_up"  # Ends the name of a field's second map.
_WIDE_BAND = 0.2  # Of the area, between two contours.
_LEVEL = 0.05  # Of the colour scale. A field that varies by less gets no contours.
_BOX, _NEXT_TESTS = "Close-up", "Next tests"


@dataclass(frozen=True, eq=False)
class Map:
    """One field in one view.

    Attributes:
        field: The name under which the result or `mapped_fields` has its values.
        overlays: All that can be drawn on it.
    """

    field: str
    theme: Theme
    values: Floats
    view: View
    scale: Scale | None
    overlays: list[Overlay]

    @property
    def shown(self) -> list[Overlay]:
        """The overlays that are on at first."""
        groups = (*self.theme.shows, _BOX, _NEXT_TESTS)
        return [overlay for overlay in self.overlays if overlay.group in groups]


class Atlas:
    """The maps of a result.

    Attributes:
        fields: The theme and the values of each map.
        views: The whole site, and then any close-up; none if there is nothing to map.
    """

    def __init__(self, result: ResultData) -> None:
        self._result, self._overlays = result, site_overlays(result)
        self.fields = mapped_fields(result)
        self._own = survey_overlays(result, self._overlays)
        self._own |= drawdown_overlays(result, self._overlays)
        wells = [
            marks.xy
            for marks in dict.fromkeys(chain(self._overlays, *self._own.values()))
            if isinstance(marks, Marks) and marks.group in (WELLS, TESTS, PUMPS, IN_TIME)
        ]
        whole = View.around(result.mesh)
        near = close_up(result.mesh, whole, np.vstack([np.empty((0, 2)), *wells]))
        self.views = [whole] if near is None else [whole, near]
        if not self.fields:
            self.views = []
        elif is_unbounded(result):  # Its mesh reaches far beyond all that there is to see.
            last = self.views[-1]
            self.views = [View.centred(last.bounds.mean(axis=0), 1.5 * last.pixel, last.rows)]

    def create_maps(self) -> dict[str, Map]:
        mesh = cut_at_barriers(self._result.mesh, self._result.summary)
        fields, maps = self.fields, {}
        for view, ending in zip(self.views, ("", CLOSE_UP), strict=False):
            # With the cells that reach in from outside.
            cells = np.flatnonzero(view.holds(mesh.centroids, np.sqrt(mesh.areas)))
            part = mesh if len(cells) == len(mesh) else mesh.take(cells)
            for name, (theme, values) in fields.items():
                scale, overlays = None, [*self._own.get(name, self._overlays)]
                if theme.kind != "plain":
                    alike = [fields[other][1][cells] for other in compared_with(name, fields)]
                    scale = create_scale(theme, values[cells], part.areas, alike=alike)
                if scale and CONTOURS in theme.shows:
                    overlays += _contours(part, values[cells], scale)
                if name == "residuals" and (wells := mapped_wells(self._result)):
                    scale, marks = _residuals(theme, wells)
                    overlays += marks
                if name == "test_worth":
                    overlays.append(_next_tests(self._result))
                if view is not self.views[-1]:
                    overlays.append(_box(self.views[-1]))
                maps[name + ending] = Map(name, theme, values, view, scale, overlays)
        return maps


def _contours(mesh: Mesh, values: Floats, scale: Scale) -> Iterator[Lines]:
    """Round levels, and finer ones between any two that leave much of the map without a line."""
    beyond = (scale.high - scale.low) / 2  # Contours go on where the colours give out.
    low, high = np.clip([values.min(), values.max()], scale.low - beyond, scale.high + beyond)
    main = round_levels(np.array([low, high]))
    if len(main) < 2 or high - low < _LEVEL * (scale.high - scale.low):
        return
    step = float(f"{main[1] - main[0]:.3g}")
    bands = np.searchsorted(main, values)
    shares = np.bincount(bands, mesh.areas * (low <= values) * (values <= high)) / mesh.areas.sum()
    parts = 4 if f"{step:e}"[0] == "2" else 5
    wide = np.flatnonzero(shares > _WIDE_BAND)
    finer = [main[0] + step * (band - k / parts) for band in wide for k in range(1, parts)]
    finer *= scale.theme.kind != "signed"  # Most of a map of drawdown is rightly near 0.
    label = f"Contours, every {step:g}" + f" or {step / parts:g}" * bool(finer)
    for level, segments in contour_segments(mesh, values, [*main, *finer]):
        if low < level < high and len(segments):
            is_main = level in main
            every = step * (1 if len(main) < 12 else 2) if is_main else 2 * step / parts
            is_written = abs(level / every - round(level / every)) < 0.01
            text = f"{level:.8g}".replace("-", "−") if is_written else ""
            colour, width = (INK, 1.3 if is_written else 0.8) if is_main else (MUTED, 0.7)
            yield Lines(CONTOURS, label, segments, colour, width, level=text)
            label = ""


def _residuals(theme: Theme, wells: Wells) -> tuple[Scale, list[Marks]]:
    """The larger a residual, the larger its mark, and the later it is drawn."""
    residuals = np.nan_to_num(wells["residual"]) * bool(len(wells.worst))
    theme = replace(theme, kind="signed", label=f"{wells.label}: observed minus simulated")
    scale = create_scale(theme, residuals, np.ones(len(wells)), noun="well")
    order = np.argsort(np.abs(residuals), kind="stable")
    xy, notes = np.column_stack([wells["x"], wells["y"]]), list(describe_rows(wells.columns))
    marks = Marks(
        RESIDUALS,
        "",
        xy[order],
        "o",
        INK,
        fills=[to_hex(colour / 255) for colour in scale.colours(residuals[order])],
        sizes=9 + 12 * np.sqrt(np.minimum(np.abs(residuals[order]) / scale.high, 1)),
        notes=[notes[row] for row in order],
        numbered=np.argsort(order)[wells.worst],
    )
    suspects = Marks(RESIDUALS, "Suspect", xy[wells.suspects], "o", RED, sizes=30.0)
    return scale, [marks, suspects] if len(wells.suspects) else [marks]


def _next_tests(result: ResultData) -> Marks:
    xy = result.mesh.centres[next_tests(result)]
    return Marks(_NEXT_TESTS, "Next test", xy, "*", RED, sizes=26.0, numbered=np.arange(len(xy)))


def _box(view: View) -> Lines:
    (left, bottom), (right, top) = view.bounds
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return Lines(_BOX, _BOX, np.stack([corners, np.roll(corners, 1, axis=0)], axis=1), INK, 1.6)
