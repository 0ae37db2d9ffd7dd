"""Drawing overlays so that they leave the field in sight."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.report.overlays import Lines, Marks, Overlay
from hanford_pickle.report.style import DPI, INK, SMALL_FONT
from hanford_pickle.report.themes import BEDS
from hanford_pickle.report.views import View

POINTS = 72 / DPI  # In a pixel.
SMALLEST = 2.5  # pixels
STIPPLE = 2.5  # Marks of the smallest size are thinned to lie this many sizes apart.
_MOST_COVERED = 0.05  # Of the field, by the boxes of one kind of symbol.
_HALO = [withStroke(linewidth=2, foreground="white")]
_CORNERS = 8.0 * np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])  # points
_LABEL_REACH = 52  # pixels; about half the length of a contour's label
_COARSE = 4  # Pixels along the side of the squares in which room for labels is sought.


def shrinkage(marks: Marks, view: View, area: float, is_plain: bool) -> float:
    """The factor on the size of these marks, on a map whose cells fill ``area`` pixels."""
    spots, full = view.in_pixels(marks.xy[view.holds(marks.xy)]), float(np.max(marks.sizes))
    if len(spots) < 2:
        return 1.0
    gap = np.median(KDTree(spots).query(spots[:: len(spots) // 2000 + 1], k=2)[0][:, 1])
    if marks.group == BEDS:  # They stand for whole cells, side by side.
        size = gap if is_plain else gap / 4
    elif is_plain or len(marks.numbered):
        return float(np.clip(np.sqrt(area / len(spots)) / full, 0.4, 1))
    else:
        size = min(np.sqrt(_MOST_COVERED * area / len(spots)), 0.7 * gap)
    return float(np.clip(size, SMALLEST, full) / full)


def draw_lines(axes: Axes, lines: Lines) -> None:
    gaps = np.full((len(lines.segments), 1, 2), np.nan)
    x, y = np.hstack([lines.segments, gaps]).reshape(-1, 2).T
    width, order = lines.width * POINTS, 0.5 if lines.is_under else 2
    axes.plot(x, y, color=lines.colour, lw=width, solid_capstyle="round", zorder=order, snap=False)


def draw_marks(axes: Axes, marks: Marks, view: View, factor: float, is_plain: bool) -> None:
    sizes, shown = np.broadcast_to(marks.sizes, len(marks.xy)) * factor, np.arange(len(marks.xy))
    if is_dots := sizes.max() < 1.6 * SMALLEST:
        squares = np.floor(view.in_pixels(marks.xy) / (1 if is_plain else STIPPLE * SMALLEST))
        shown = np.unique(squares, axis=0, return_index=True)[1]
    x, y = marks.xy[shown].T
    style = {"s": (sizes[shown] * POINTS) ** 2, "marker": marks.shape, "zorder": 3}
    if is_dots:
        axes.scatter(x, y, c=(marks.fills or [marks.rim])[0], lw=0, **style)
    elif marks.fills:
        axes.scatter(x, y, c=list(marks.fills), edgecolors=marks.rim, lw=0.7 * POINTS, **style)
    else:
        width = np.clip(sizes.max() / 8, 0.9, 1.7) * POINTS
        axes.scatter(
            x, y, c="none", edgecolors="white", lw=width + 2.2 * POINTS, alpha=0.9, **style
        )
        axes.scatter(x, y, c="none", edgecolors=marks.rim, lw=width, **style)
    _draw_ranks(axes, marks)


def legend_entries(overlays: Sequence[Overlay]) -> list[Line2D]:
    entries = []
    for one in (one for one in overlays if one.label):
        if isinstance(one, Lines):
            width = one.width * POINTS / (1 + one.is_under)
            entries.append(Line2D([], [], color=one.colour, lw=width, label=one.label))
        else:
            fill = one.fills[0] if one.fills else "none"
            size = min(float(np.max(one.sizes)) * POINTS, 8)
            symbol = {"marker": one.shape, "ms": size, "mfc": fill, "mec": one.rim, "mew": 0.6}
            entries.append(Line2D([], [], ls="", label=one.label, **symbol))  # type: ignore[arg-type]
    return entries


def label_contours(axes: Axes, contours: Sequence[Lines], view: View, is_site: Mask) -> None:
    """Write each level once: on its line where the site is wide, and else beside the site."""
    coarse = is_site[::-_COARSE, ::_COARSE]
    room = distance_transform_edt(np.pad(coarse, 1))[1:-1, 1:-1] * _COARSE
    is_blank = distance_transform_edt(~coarse, sampling=(2.4, 1)) * _COARSE > _LABEL_REACH + 6
    is_blank &= np.pad(np.ones(np.subtract(coarse.shape, (8, 20)), bool), ((4, 4), (10, 10)))
    blanks, taken = np.argwhere(is_blank)[:, ::-1] * _COARSE, [np.full(2, -1e3)]
    beside = KDTree(blanks) if len(blanks) else None
    for contour in (one for one in contours if one.level):
        ends = contour.segments[view.holds(contour.segments.mean(axis=1), -10 * view.pixel)]
        ends = view.in_pixels(ends[:: len(ends) // 500 + 1])
        if not len(spots := ends.mean(axis=1)):
            continue
        rooms = room[tuple((spots[:, ::-1] // _COARSE).astype(int).T)]
        if is_narrow := rooms.max() < _LABEL_REACH:
            if beside is None:
                continue
            distances, nearest = beside.query(spots)
            texts, merits = blanks[nearest], np.where(distances < 3 * _LABEL_REACH, rooms, -1)
        else:
            texts, merits = spots, np.where(rooms < _LABEL_REACH, -1, np.minimum(rooms, 200))
        gaps = np.abs(texts[:, None] - taken) / [2 * _LABEL_REACH, 34 if is_narrow else 60]
        merits = np.where(gaps.max(axis=2).min(axis=1) > 1, merits, -1)
        if merits[best := merits.argmax()] >= 0:
            taken.append(texts[best])
            _write_level(axes, contour.level, view, ends[best], texts[best], is_narrow)


def _write_level(
    axes: Axes, level: str, view: View, ends: Floats, spot: Floats | Ints, is_beside: bool
) -> None:
    across, up = ends[1] - ends[0]
    leader = {"arrowstyle": "-", "lw": 0.3, "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate(
        level,
        tuple(view.bounds[0] + view.pixel * ends.mean(axis=0)),
        tuple(view.bounds[0] + view.pixel * spot),
        rotation=0 if is_beside else (np.degrees(np.arctan2(up, across)) + 90) % 180 - 90,
        arrowprops=leader if is_beside else None,
        bbox={"pad": 0.5, "fc": "none", "ec": "none"},
        ha="center",
        va="center",
        fontsize=SMALL_FONT,
        path_effects=_HALO,
        zorder=3.5,
    )


def _draw_ranks(axes: Axes, marks: Marks) -> None:
    """Number places as a table beside the map does. Users' names never enter a picture."""
    xy = marks.xy[[mark for _, mark in marks.ranks]]
    spots = axes.transData.transform(xy) * 72 / axes.figure.dpi
    taken = spots
    for k, ((rank, _), spot) in enumerate(zip(marks.ranks, spots, strict=True)):
        # Of the corners round the mark, the first that is clear of other marks and numbers.
        others = np.delete(taken, k, axis=0)
        gaps = np.linalg.norm((spot + _CORNERS)[:, None] - others, axis=2)
        corner = _CORNERS[gaps.min(axis=1, initial=14).argmax()]
        taken = np.vstack([taken, spot + corner])
        axes.annotate(
            str(rank),
            tuple(xy[k]),
            xytext=tuple(corner),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            path_effects=_HALO,
            zorder=5,
        )
