"""Which cell each pixel of a map shows, as drawn by PyVista or else by Matplotlib.

Each cell is drawn once, in a colour that spells its number. Every field then takes its colours
from that one picture.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import numpy.typing as npt

from hanford_pickle.arrays import Ints
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.report.views import View
from hanford_pickle.runtime.launcher import outside_launcher

Pixels = npt.NDArray[np.uint8]  # Red, green and blue along the last axis.

_PATIENCE = 120.0  # seconds; a broken graphics driver can hang as well as crash
_DIGITS = np.array([0, 8, 16])  # The bits of a number that red, green and blue begin with.


def as_colours(cells: Ints) -> Pixels:
    """Black is left for the background."""
    return ((cells[:, None] + 1) >> _DIGITS).astype(np.uint8)


def as_cells(pixels: Pixels) -> Ints:
    return (pixels.astype(np.int64) << _DIGITS).sum(axis=-1) - 1


class Renderer(ExitStack):
    """PyVista in a process of its own, because VTK kills its process where OpenGL is missing.

    The process takes longer to start than to draw, so it starts before it is given its mesh.
    """

    def __enter__(self) -> Renderer:
        self._child: subprocess.Popen | None = None
        with suppress(OSError):
            self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
            self._child = self.enter_context(_start(self._folder))
            self.callback(self._child.kill)
        return self

    def begin(self, mesh: Mesh, views: Sequence[View]) -> None:
        self._mesh, self._views = mesh, views
        if self._child and self._child.stdin:
            with suppress(OSError), self._child.stdin as message:
                corners = mesh.corners
                np.savez(self._folder / "mesh.npz", mesh.points, corners.offsets, corners.indices)
                message.write(json.dumps([asdict(view) for view in views]).encode())

    def finish(self) -> tuple[list[Ints], str]:
        """A picture for each view, and who drew them.

        A picture has the cell of each pixel or ``NONE``, the top row first.
        """
        mesh, views = self._mesh, self._views
        with suppress(subprocess.TimeoutExpired, OSError):
            if self._child and self._child.wait(_PATIENCE) == 0:
                pictures = [as_cells(np.load(self._folder / f"{k}.npy")) for k in range(len(views))]
                if all(map(is_faithful, [mesh] * len(views), views, pictures)):
                    return pictures, "PyVista"
        return [draw_without_opengl(mesh, view) for view in views], "Matplotlib"


def is_faithful(mesh: Mesh, view: View, picture: Ints) -> bool:
    """A half-working driver gives a blank, blurred or resized picture, and no error."""
    if picture.shape != (view.rows, view.columns) or not 0 <= picture.max() < len(mesh):
        return False
    rows, columns = (part[::7] for part in np.nonzero(picture != NONE))
    places = np.column_stack([columns + 0.5, view.rows - rows - 0.5])
    corners = view.in_pixels(mesh.points[mesh.rings[picture[rows, columns]]])
    return bool(np.maximum(corners.min(1) - places, places - corners.max(1)).max() < 1.5)


def draw_without_opengl(mesh: Mesh, view: View) -> Ints:
    """The same picture from Matplotlib alone."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(view.columns, view.rows), dpi=1, facecolor="black")
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, view.columns), ylim=(0, view.rows))
    axes.set_axis_off()
    cells = PolyCollection(
        view.in_pixels(mesh.points)[mesh.rings],  # type: ignore[arg-type]
        facecolors=as_colours(np.arange(len(mesh))) / 255,
        linewidths=0,
        antialiased=False,
    )
    axes.add_collection(cells, autolim=False)
    canvas.draw()
    return as_cells(np.array(canvas.buffer_rgba())[:, :, :3])


def _start(folder: Path) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-m", f"{__package__}.render"],
        cwd=folder,
        env=_environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _environment() -> dict[str, str]:
    kept = outside_launcher()
    if sys.platform == "linux" and not kept.get("DISPLAY"):
        kept.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    return kept | {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
