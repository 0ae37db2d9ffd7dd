"""What is drawn over a map's colours: the boundary, wells, sources and head contours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.report.style import INK, ORANGE, RED
from hanford_pickle.results.data import ResultData
from hanford_pickle.site.locate import nearest_boundary_edges
from hanford_pickle.site.mesh import Mesh

_HALO = [withStroke(linewidth=2, foreground="white")]
_CORNERS = 7.0 * np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])  # points
# Colour and width.
_EDGES = {
    "No flow": (INK, 0.8),
    "Given head": ("#00a6e8", 2.2),
    "Estimated head": ("#7a4fd1", 2.2),
    "Inflow": (ORANGE, 2.2),
    "Estimated inflow": ("#d6338a", 2.2),
}
# Label, marker, fill and rim.
_MARKERS = {
    "leakage": ("Leakage", "s", "#7fd6f7", "#0a5a85"),
    "drain": ("Drain", "s", "#a8dba0", "#2b6a2f"),
    "fixed_head": ("Fixed-head cell", "D", "#00a6e8", "white"),
    "head": ("Head well", "o", "white", INK),
    "log_transmissivity": ("Transmissivity test", "^", INK, "white"),
    "log_conductivity": ("Conductivity test", "^", INK, "white"),
    "pumping": ("Pumping well", "v", RED, "white"),
}


def boundary_lines(result: ResultData) -> dict[str, Floats]:
    """The boundary by kind of condition, each kind as one line with NaN between its edges."""
    mesh, table = result.mesh, result.boundary
    kinds = np.full(len(mesh.edges), "", dtype=object)
    kinds[mesh.boundary_edges] = "No flow"
    if len(table.get("x", ())):
        edges, _ = nearest_boundary_edges(mesh, np.column_stack([table["x"], table["y"]]))
        kinds[edges[table["inflow"] != 0]] = "Inflow"
        if "inflow_sd" in table:
            kinds[edges[np.isfinite(table["inflow_sd"])]] = "Estimated inflow"
        kinds[edges[table["kind"] == "head"]] = "Given head"
        if "head_sd" in table:
            kinds[edges[np.isfinite(table["head_sd"])]] = "Estimated head"
    return lines_by_kind(mesh, kinds)


def lines_by_kind(mesh: Mesh, kinds: np.ndarray) -> dict[str, Floats]:
    lines = {}
    for kind in _EDGES:
        ends = mesh.points[mesh.edges[kinds == kind]]
        if len(ends):
            lines[kind] = np.hstack([ends, np.full((len(ends), 1, 2), np.nan)]).reshape(-1, 2)
    return lines


def draw_boundary(axes: Axes, lines: dict[str, Floats]) -> None:
    for kind, line in lines.items():
        colour, width = _EDGES[kind]
        if kind != "No flow":
            axes.plot(*line.T, color="white", lw=width + 1.2, solid_capstyle="round", zorder=2.1)
        axes.plot(*line.T, color=colour, lw=width, solid_capstyle="round", label=kind, zorder=2.2)


def draw_places(axes: Axes, kind: str, x: Floats, y: Floats) -> None:
    """Mark wells or sources, smaller as they get more, so that the field stays visible."""
    if len(x):
        label, marker, fill, rim = _MARKERS[kind]
        size = float(np.clip(14 / len(x) ** 0.27, 1.5, 5)) * (1.35 if marker in "^v" else 1)
        axes.plot(x, y, marker, ms=size, mfc=fill, mec=rim, mew=size / 9, label=label, zorder=3)


def draw_sources(axes: Axes, result: ResultData) -> None:
    table = result.sources
    for kind in _MARKERS:
        if np.any(own := np.asarray(table.get("kind", []), dtype=str) == kind):
            draw_places(axes, kind, table["x"][own], table["y"][own])


def draw_suspects(axes: Axes, wells: Columns) -> None:
    if np.any(which := wells.get("suspect", False)):
        x, y = wells["x"][which], wells["y"][which]
        axes.plot(x, y, "o", ms=10, mfc="none", mec=RED, mew=1, label="Suspect", zorder=4)


def draw_ranks(axes: Axes, x: Floats, y: Floats) -> None:
    """Number places as a table beside the map does. Users' names never enter a picture."""
    spots = axes.transData.transform(np.column_stack([x, y])) * 72 / axes.figure.dpi
    taken = spots
    for rank, spot in enumerate(spots):
        # Of the corners round the mark, the first that is clear of other marks and numbers.
        others = np.delete(taken, rank, axis=0)
        gaps = np.linalg.norm((spot + _CORNERS)[:, None] - others, axis=2)
        corner = _CORNERS[gaps.min(axis=1, initial=14).argmax()]
        taken = np.vstack([taken, spot + corner])
        axes.annotate(
            str(rank + 1),
            (x[rank], y[rank]),
            xytext=tuple(corner),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            path_effects=_HALO,
            zorder=5,
        )


def draw_contours(axes: Axes, mesh: Mesh, head: Floats) -> None:
    """Labelled contours at round values."""
    at_points = values_at_points(mesh, head)
    low, high = float(head.min()), float(head.max())
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        return
    levels = np.asarray(MaxNLocator(22, steps=[1, 2, 5, 10]).tick_values(low, high))
    levels = levels[(levels > low) & (levels < high)]
    split = mesh.triangles()[0]
    contours = axes.tricontour(
        Triangulation(split.points[:, 0], split.points[:, 1], split.cells[:, :3]),
        np.append(at_points, head[mesh.corners.counts > 4]),
        levels=levels,
        colors=INK,
        linewidths=0.5,
        linestyles="solid",
    )
    labelled = levels[::2] if len(levels) > 11 else levels
    for label in axes.clabel(contours, labelled, fmt="%.8g", fontsize=6.5, inline_spacing=2):
        label.set(path_effects=_HALO, zorder=3.5)


def values_at_points(mesh: Mesh, values: Floats) -> Floats:
    """Cell values carried to each point by a plane fitted to the cells round it.

    A plain mean would make straight contours zigzag wherever the cells differ in size or shape.
    """
    corners, owners = mesh.corners.indices, mesh.corners.owners
    count = np.maximum(np.bincount(corners, minlength=len(mesh.points)), 1)

    def mean(terms: Floats) -> Floats:
        return np.bincount(corners, terms, len(count)) / count

    around = (*(mesh.centres[owners] - mesh.points[corners]).T, values[owners])
    x0, y0, value0 = centres = [mean(terms) for terms in around]
    x, y, value = (terms - centre[corners] for terms, centre in zip(around, centres, strict=True))
    # The ridge keeps the plane level across cells that lie in a row, as on the boundary.
    ridge = 0.01 * mean(x * x + y * y) + (1e-9 * mesh.extent) ** 2
    xx, xy, yy = mean(x * x) + ridge, mean(x * y), mean(y * y) + ridge
    xv, yv = mean(x * value), mean(y * value)
    return value0 - (x0 * (yy * xv - xy * yv) + y0 * (xx * yv - xy * xv)) / (xx * yy - xy * xy)
