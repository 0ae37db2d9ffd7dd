"""A map as a picture: the boundary, the cells over it, and then the symbols, scale and legend."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image

from hanford_pickle.arrays import Ints
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.report import features
from hanford_pickle.report.maps import Map
from hanford_pickle.report.overlays import Lines, Marks, Overlay
from hanford_pickle.report.scales import GROUND
from hanford_pickle.report.style import WIDTH, new_figure, to_image
from hanford_pickle.report.themes import CONTOURS
from hanford_pickle.report.views import View

LEFT, TOP, BOTTOM = 80, 14, 720  # Margins round the view, in pixels.
_LINE = 56  # So many letters fit across a legend of three columns.


class Painter:
    """Paints the maps of one layer in one view, given its cell at each pixel."""

    def __init__(self, view: View, cells: Ints) -> None:
        self._view, self._cells, self._is_site = view, cells, cells != NONE
        self._ground: Image.Image | None = None

    def shrinkage(self, marks: Marks, one: Map) -> float:
        area = float(self._is_site.sum())
        return features.shrinkage(marks, self._view, area, one.theme.kind == "plain")

    def paint(self, one: Map) -> Image.Image:
        if self._ground is None:  # All maps have the same boundary.
            self._ground = self._draw_ground(one)
        picture, frame = self._ground.copy(), self._draw_frame(one)
        colours = np.full((len(one.values), 3), GROUND, np.uint8)
        if one.scale and one.theme.kind != "plain":
            colours = one.scale.colours(one.values)
        cells, is_site = Image.fromarray(colours[self._cells]), Image.fromarray(self._is_site)
        picture.paste(cells, (LEFT, TOP), is_site)
        picture.paste(frame, mask=frame)
        *_, lowest_ink = frame.getbbox() or frame.size
        return picture.crop((0, 0, frame.width, min(lowest_ink + TOP, frame.height)))

    def _draw_ground(self, one: Map) -> Image.Image:
        axes = self._axes()
        axes.figure.set_facecolor("white")
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        rows = max(self._view.rows // 200, 2)
        axes.yaxis.set_major_locator(MaxNLocator(rows, steps=[1, 2, 5, 10]))
        axes.tick_params(length=2.5)
        for label in axes.get_yticklabels():
            label.set(rotation=90, va="center")
            # A number that is cut short, or that runs into another, could be misread.
            box = label.get_window_extent()
            label.set_visible(box.y0 > BOTTOM - TOP and box.y1 < axes.figure.bbox.height)
        for lines in one.shown:
            if isinstance(lines, Lines) and lines.is_under:
                features.draw_lines(axes, lines)
        return to_image(axes.figure).convert("RGB")  # type: ignore[arg-type]

    def _draw_frame(self, one: Map) -> Image.Image:
        """All that lies over the cells, on a transparent ground."""
        axes, view = self._axes(), self._view
        axes.set_axis_off()
        figure, shown = axes.figure, one.shown
        over = [lines for lines in shown if isinstance(lines, Lines) and not lines.is_under]
        for lines in over:
            features.draw_lines(axes, lines)
        if any(lines.level for lines in over):
            features.label_contours(axes, over, view, self._is_site)
        for marks in shown:
            if isinstance(marks, Marks) and len(marks.xy):
                factor = self.shrinkage(marks, one)
                features.draw_marks(axes, marks, view, factor, one.theme.kind == "plain")
        height = BOTTOM - 70
        if one.scale:
            place = np.array([LEFT + 130, BOTTOM - 155, view.columns - 260, 24])
            one.scale.draw(figure.add_axes(tuple(place / np.tile([WIDTH, figure.bbox.height], 2))))
            height = BOTTOM - 275 - 75 * bool(one.scale.note)
        entries = features.legend_entries([overlay for overlay in shown if _is_in(overlay, view)])
        figure.legend(
            handles=entries,
            title=f"Layer {one.layer.number}" if one.layer.number else None,
            loc="upper center",
            bbox_to_anchor=(0.52, height / figure.bbox.height),
            ncols=3
            if sum(sorted(len(str(one.get_label())) for one in entries)[-3:]) < _LINE
            else 2,
            handlelength=1.2,
            handletextpad=0.5,
            columnspacing=1.3,
        )
        return to_image(figure)  # type: ignore[arg-type]

    def _axes(self) -> Axes:
        view = self._view
        figure = new_figure(TOP + view.rows + BOTTOM)
        place = np.array([LEFT, BOTTOM, view.columns, view.rows])
        return figure.add_axes(
            tuple(place / np.tile([WIDTH, figure.bbox.height], 2)),
            xlim=tuple(view.bounds[:, 0]),
            ylim=tuple(view.bounds[:, 1]),
            facecolor="none",
        )


def name_places(one: Map) -> list[tuple[str, float, float]]:
    """The names that the page writes over a picture, with their places in per cent of its width."""
    return [
        (
            name,
            round(100 * (LEFT + x) / WIDTH, 1),
            round(100 * (TOP + one.view.rows - y) / WIDTH, 1),
        )
        for marks in one.shown
        if isinstance(marks, Marks)
        for name, (x, y), is_seen in zip(
            marks.names, one.view.in_pixels(marks.xy), one.view.holds(marks.xy), strict=False
        )
        if is_seen
    ]


def _is_in(overlay: Overlay, view: View) -> bool:
    """Contours count as a whole, since one of them carries the legend of all."""
    if isinstance(overlay, Marks):
        return bool(view.holds(overlay.xy).any())
    low, high = view.bounds
    meets = (overlay.segments.min(axis=1) <= high) & (overlay.segments.max(axis=1) >= low)
    return overlay.group == CONTOURS or bool(meets.all(axis=1).any())


def tiled(rows: list[list[Image.Image]]) -> Image.Image:
    """The pictures of each row side by side, and the rows one below another."""
    tops = np.cumsum([0, *(max(picture.height for picture in row) for row in rows)]).tolist()
    whole = Image.new("RGB", (WIDTH * max(map(len, rows)), tops[-1]), "white")
    for row, top in zip(rows, tops, strict=False):
        for column, picture in enumerate(row):
            whole.paste(picture, (WIDTH * column, top))
    return whole
