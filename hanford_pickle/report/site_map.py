"""A picture of a site as it was read, in which a misplaced river or well shows at once."""

from pathlib import Path

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hanford_pickle.errors import InputError
from hanford_pickle.report import features
from hanford_pickle.report.map_files import is_our_map, mark_for
from hanford_pickle.report.overlays import Lines, barrier_lines, lines_by_kind, places
from hanford_pickle.report.style import STYLE, WIDTH, new_figure
from hanford_pickle.report.views import View
from hanford_pickle.results.replacing import check_replaceable
from hanford_pickle.results.staging import staged
from hanford_pickle.site.site import KNOWN, Site

FORMATS = (".png", ".pdf", ".svg")
_GROUND = "#eef1f3"
_ZONE_COLOURS = ("#f3e3b5", "#dcd3ec", "#f4d3cc", "#d9d9d9", "#e3cdb0", "#f6d9ec", "#e6eeb8")
_NAMED_ZONES = 12
_MOST_RULED = 4_000  # Cells whose edges can still be told apart.


def check_map_file(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(path, "this is no name for a picture", "End it in .png, .pdf or .svg")
    check_replaceable(path.parent, [path.name], overwrite, is_our_map)


def write_site_map(site: Site, path: Path) -> None:
    view = View.around(site.mesh)
    with matplotlib.style.context(["default", STYLE]), staged(path.parent) as folder:
        figure = new_figure(view.rows)
        axes = figure.add_axes(
            (0, 0, view.columns / WIDTH, 1),
            xlim=(view.left, view.left + view.pixel * view.columns),
            ylim=(view.bottom, view.bottom + view.pixel * view.rows),
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        patches = _draw_cells(axes, site)
        lines, area = _boundary_lines(site), float(site.mesh.areas.sum()) / view.pixel**2
        lines += barrier_lines(site.barriers)
        for own in lines:
            features.draw_lines(axes, own)
        tests = "log_conductivity" if site.tests_give_conductivity else "log_transmissivity"
        kinds = (("head", site.heads), (tests, site.tests), ("pumping", site.pumping))
        symbols = [places(kind, wells.xy) for kind, wells in kinds if len(wells)]
        for marks in symbols:
            features.draw_marks(
                axes, marks, view, features.shrinkage(marks, view, area, True), True
            )
        handles = [*features.legend_entries([*lines, *symbols]), *patches]
        legend = axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1))
        for text in legend.get_texts():
            text.set_parse_math(False)  # The names of zones are the user's.
        figure.savefig(
            folder / path.name,
            dpi=300,
            bbox_inches="tight",
            facecolor="white",
            metadata=mark_for(path),
        )


def _draw_cells(axes: Axes, site: Site) -> list[Patch]:
    """Colour the cells by zone, and over that by their beds and fixed heads."""
    mesh, patches = site.mesh, []
    colours = to_rgba_array([_GROUND]).repeat(len(mesh), axis=0)
    if site.zones is not None:
        palette = to_rgba_array(_ZONE_COLOURS)
        if len(site.zone_names) > len(palette):
            hues = np.linspace(0, 1, len(site.zone_names), endpoint=False)
            palette = 0.65 + 0.35 * matplotlib.colormaps["hsv"](hues)
        colours = palette[site.zones]
        named = zip(site.zone_names[:_NAMED_ZONES], palette, strict=False)
        patches = [Patch(color=colour, label=f"Zone: {name[:30]}") for name, colour in named]
    for label, colour, rows in (
        ("Drain", "#4fa85a", site.drains),
        ("Leakage", "#1f6fb2", site.leakage),
        ("Fixed-head cell", "#00a6e8", site.fixed_heads),
    ):
        if len(rows):
            colours[rows.cells] = to_rgba_array(colour)
            patches.append(Patch(color=colour, label=label))
    is_ruled = len(mesh) <= _MOST_RULED
    cells = PolyCollection(
        mesh.points[mesh.rings],  # type: ignore[arg-type]
        facecolors=colours,
        edgecolors="white",
        linewidths=0.15 * is_ruled,
        antialiased=is_ruled,
        rasterized=not is_ruled,
    )
    axes.add_collection(cells, autolim=False)
    return patches


def _boundary_lines(site: Site) -> list[Lines]:
    mesh, boundary = site.mesh, site.boundary
    kinds = np.full(len(mesh.edges), "", dtype=object)
    kinds[mesh.boundary_edges] = "No flow"
    kinds[boundary.edges[boundary.inflow != 0]] = "Inflow"
    kinds[boundary.edges[boundary.unknown != KNOWN]] = "Estimated inflow"
    kinds[boundary.edges[boundary.has_head]] = "Given head"
    for stretch in boundary.stretches:
        if stretch.is_unmeasured or stretch.head_sd:
            kinds[boundary.edges[stretch.rows[boundary.has_head[stretch.rows]]]] = "Estimated head"
    return lines_by_kind(mesh, kinds)
