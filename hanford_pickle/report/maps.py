"""What each map holds: a field in a view, its colour scale and its overlays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from matplotlib.colors import to_hex

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.report.capture import Capture, captures_in, path_overlays
from hanford_pickle.report.findings import (
    Wells,
    is_in_layer,
    is_unbounded,
    mapped_wells,
    next_tests,
)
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
from hanford_pickle.results.stacks import plan_of

_WIDE_BAND = 0.2  # Of the area, between two contours.
_LEVEL = 0.05  # Of the colour scale. A field that varies by less gets no contours.
_BOX, _NEXT_TESTS = "Close-up", "Next tests"


class Layer:
    """What is mapped of one layer, or of a result that has only one.

    Attributes:
        number: From 1, or 0 for the only layer.
        run: Its cells among those of the result.
        cells: Its own cell at each cell of the plan, or ``NONE``. A last ``NONE`` answers ``NONE``.
        fields: The theme and the values of each map.
        overlays: By the name of each map.
    """

    def __init__(self, result: ResultData, number: int, places: Ints) -> None:
        stack, self.number = result.mesh.stack, number
        self.run = stack.runs[number - 1] if stack else slice(0, len(places))
        self.result = own = result.in_layer(number) if stack else result
        self.cells = np.full(places.max() + 2, NONE)
        self.cells[places[self.run]] = np.arange(len(own.mesh))
        self.captures = captures_in(result, self.run)
        further = {name: one.values for name, one in self.captures.items()}
        self.fields = mapped_fields(own, further, result)
        of_site = site_overlays(own, number) + path_overlays(result, self.run)
        self.overlays = dict.fromkeys(self.fields, of_site) | survey_overlays(own, of_site, number)
        self.overlays |= drawdown_overlays(own, of_site, number)
        for name, one in self.captures.items():
            self.overlays[name] = of_site + one.overlays(own)

    def key(self, name: str) -> str:
        """What tells this layer's field from those of the others."""
        return f"{name}_in_{self.number}" if self.number else name


@dataclass(frozen=True, eq=False)
class Map:
    """One field of one layer in one view.

    Attributes:
        name: That under which the result or `mapped_fields` has its values.
        overlays: All that can be drawn on it.
    """

    name: str
    layer: Layer
    theme: Theme
    values: Floats
    view: View
    is_close_up: bool
    scale: Scale | None
    overlays: list[Overlay]

    @property
    def capture(self) -> Capture | None:
        return self.layer.captures.get(self.name)

    @property
    def shown(self) -> list[Overlay]:
        """The overlays that are on at first."""
        groups = (*self.theme.shows, _BOX, _NEXT_TESTS)
        return [overlay for overlay in self.overlays if overlay.group in groups]


class Atlas:
    """The maps of a result.

    Attributes:
        plan: The mesh that all layers share.
        views: The whole site, and then any close-up; none if there is nothing to map.
    """

    def __init__(self, result: ResultData) -> None:
        self._result, (self.plan, places) = result, plan_of(result.mesh)
        numbers = range(1, len(result.layers) + 1) or [0]
        self._layers = [Layer(result, number, places) for number in numbers]
        overlays = (own for layer in self._layers for own in layer.overlays.values())
        wells = [
            marks.xy
            for marks in dict.fromkeys(chain(*overlays))
            if isinstance(marks, Marks) and marks.group in (WELLS, TESTS, PUMPS, IN_TIME)
        ]
        whole = View.around(self.plan)
        near = close_up(self.plan, whole, np.vstack([np.empty((0, 2)), *wells]))
        self.views = [whole] if near is None else [whole, near]
        if not any(layer.fields for layer in self._layers):
            self.views = []
        elif is_unbounded(result):  # Its mesh reaches far beyond all that there is to see.
            last = self.views[-1]
            self.views = [View.centred(last.bounds.mean(axis=0), 1.5 * last.pixel, last.rows)]

    def create_maps(self) -> dict[str, Map]:
        """By the ids that the page gives them."""
        return {
            layer.key(one.name) + "_close_up" * one.is_close_up: one
            for layer in self._layers
            for one in self._maps_of(layer)
        }

    def _maps_of(self, layer: Layer) -> Iterator[Map]:
        mesh, fields = cut_at_barriers(layer.result.mesh, layer.result.summary), layer.fields
        for is_close_up, view in enumerate(self.views):
            # With the cells that reach in from outside.
            if not len(cells := np.flatnonzero(view.holds(mesh.centroids, np.sqrt(mesh.areas)))):
                continue
            part = mesh if len(cells) == len(mesh) else mesh.take(cells)
            for name, (theme, values) in fields.items():
                scale, overlays = None, [*layer.overlays[name]]
                if theme.kind != "plain":
                    alike = [fields[other][1][cells] for other in compared_with(name, fields)]
                    scale = create_scale(theme, values[cells], part.areas, alike=alike)
                if scale and CONTOURS in theme.shows:
                    overlays += _contours(part, values[cells], scale)
                if name == "residuals" and (wells := mapped_wells(self._result)):
                    is_own = np.broadcast_to(is_in_layer(wells.columns, layer.number), len(wells))
                    scale, marks = _residuals(theme, wells, is_own)
                    overlays += marks
                if name == "test_worth":
                    overlays.append(_next_tests(self._result, layer.run))
                if view is not self.views[-1]:
                    overlays.append(_box(self.views[-1]))
                yield Map(name, layer, theme, values, view, bool(is_close_up), scale, overlays)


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


def _residuals(theme: Theme, wells: Wells, is_own: Mask) -> tuple[Scale, list[Marks]]:
    """The larger a residual, the larger its mark, and the later it is drawn.

    The scale and the ranks are those of all wells, though only those of one layer are marked.
    """
    residuals = np.nan_to_num(wells["residual"]) * bool(len(wells.worst))
    theme = replace(theme, kind="signed", label=f"{wells.label}: observed minus simulated")
    scale = create_scale(theme, residuals, np.ones(len(wells)), noun="well")
    order = np.argsort(np.abs(residuals), kind="stable")
    order, mark_of = order[is_own[order]], np.full(len(wells), NONE)
    mark_of[order] = np.arange(len(order))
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
        numbered=mark_of[wells.worst],
    )
    suspects = xy[wells.suspects[is_own[wells.suspects]]]
    rings = Marks(RESIDUALS, "Suspect", suspects, "o", RED, sizes=30.0)
    return scale, [one for one in (marks, rings) if len(one.xy)]


def _next_tests(result: ResultData, run: slice) -> Marks:
    cells = next_tests(result)
    is_own = (run.start <= cells) & (cells < run.stop)
    xy, numbered = result.mesh.centres[cells[is_own]], np.where(is_own, is_own.cumsum() - 1, NONE)
    return Marks(_NEXT_TESTS, "Next test", xy, "*", RED, sizes=26.0, numbered=numbered)


def _box(view: View) -> Lines:
    (left, bottom), (right, top) = view.bounds
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return Lines(_BOX, _BOX, np.stack([corners, np.roll(corners, 1, axis=0)], axis=1), INK, 1.6)
