"""The kinds of figure that the studies draw."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hanford_pickle.mesh.mesh import Mesh

Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]


def draw_maps(path: Path, mesh: Mesh, rows: Sequence[Mapping[str, np.ndarray]]) -> None:
    """A row of maps for each mapping. The errors in a row share one colour scale."""
    figure = Figure(figsize=(2.9 * len(rows[0]), 3.1 * len(rows)), layout="constrained")
    for axes_row, maps in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        errors = [values for title, values in maps.items() if "error" in title]
        for axes, (title, values) in zip(axes_row, maps.items(), strict=True):
            cells = PolyCollection(list(mesh.points[mesh.rings]), array=values, antialiased=False)
            if "error" in title:
                cells.set(cmap="magma_r", clim=(0, np.quantile(errors, 0.998)))
            axes.add_collection(cells)
            axes.set(title=title, aspect="equal")
            axes.title.set_fontsize(10)
            axes.autoscale()
            axes.set_axis_off()
            figure.colorbar(cells, shrink=0.75)
    figure.savefig(path, dpi=90)


def draw_curves(path: Path, curves: Curves, x: str, y: str, log_x: bool = True) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, (across, up) in curves.items():
        axes.plot(across, up, "o-", label=label)
    axes.set(xlabel=x, ylabel=y, xscale="log" if log_x else "linear", yscale="log")
    axes.grid(alpha=0.3, which="both")
    axes.legend(fontsize=9)
    figure.savefig(path, dpi=100)
