"""The coloured cells that lie under each map, drawn by PyVista or else by Matplotlib."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from hanford_pickle.arrays import Floats
from hanford_pickle.site.mesh import Mesh

Pixels = npt.NDArray[np.uint8]  # Shape (rows, columns, 3), the top row first.

_PATIENCE = 120.0  # seconds; a broken graphics driver can hang as well as crash
# With these, an MPI library in the child would take itself for one of the job's ranks.
_MPI_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "I_MPI_", "MPIR_", "MPI_")


@dataclass(frozen=True)
class View:
    """The part of the plane that the maps show, in square pixels."""

    left: float
    bottom: float
    pixel: float
    columns: int
    rows: int

    @classmethod
    def around(cls, mesh: Mesh, columns: int = 1080) -> View:
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        width, height = high - low + 0.06 * mesh.extent
        rows = round(columns * np.clip(height / width, 0.3, 1.15))
        pixel = max(width / columns, height / rows)
        left, bottom = (low + high - pixel * np.array([columns, rows])) / 2
        return cls(float(left), float(bottom), float(pixel), columns, rows)

    def in_pixels(self, points: Floats) -> Floats:
        """Small coordinates: OpenGL works in single precision, too coarse for map coordinates."""
        return (points - [self.left, self.bottom]) / self.pixel


@dataclass(frozen=True)
class Layer:
    """One value a cell, a Matplotlib colour map, and the values at its two ends."""

    values: Floats
    colours: str
    limits: tuple[float, float]


@contextmanager
def drawing(
    mesh: Mesh, view: View, layers: dict[str, Layer]
) -> Iterator[Callable[[], tuple[dict[str, Pixels], str]]]:
    """Start to draw, and give a function that waits for the pixels and names who drew them.

    PyVista runs in a process of its own, because VTK kills its process where OpenGL is missing.
    """
    child = None

    def finish() -> tuple[dict[str, Pixels], str]:
        with suppress(subprocess.TimeoutExpired, OSError):
            if child and child.wait(_PATIENCE) == 0:
                return {name: np.load(folder / f"{name}.npy") for name in layers}, "PyVista"
        return draw_without_opengl(mesh, view, layers), "Matplotlib"

    with ExitStack() as stack:
        with suppress(OSError):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            child = stack.enter_context(_start(folder, mesh, view, layers))
            stack.callback(child.kill)
        yield finish


def draw_without_opengl(mesh: Mesh, view: View, layers: dict[str, Layer]) -> dict[str, Pixels]:
    """The same pictures from Matplotlib alone."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(view.columns, view.rows), dpi=1, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, view.columns), ylim=(0, view.rows))
    axes.set_axis_off()
    corners = view.in_pixels(mesh.points)[mesh.rings]
    cells = PolyCollection(corners, linewidths=0, antialiased=False)  # type: ignore[arg-type]
    axes.add_collection(cells, autolim=False)
    pixels = {}
    for name, layer in layers.items():
        cells.set(array=layer.values, cmap=layer.colours, clim=layer.limits)
        canvas.draw()
        pixels[name] = np.array(canvas.buffer_rgba())[:, :, :3]
    return pixels


def _start(folder: Path, mesh: Mesh, view: View, layers: dict[str, Layer]) -> subprocess.Popen:
    np.savez(folder / "mesh.npz", points=view.in_pixels(mesh.points), cells=mesh.cells)
    for name, layer in layers.items():
        np.save(folder / f"{name}.npy", layer.values)
    scales = {name: [layer.colours, layer.limits] for name, layer in layers.items()}
    (folder / "job.json").write_text(json.dumps({**asdict(view), "layers": scales}))
    return subprocess.Popen(
        [sys.executable, "-m", f"{__package__}.render"],
        cwd=folder,
        env=_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _environment() -> dict[str, str]:
    kept = {key: value for key, value in os.environ.items() if not key.startswith(_MPI_VARIABLES)}
    if sys.platform == "linux" and not kept.get("DISPLAY"):
        kept.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return kept | {"PYTHONPATH": search_path, "MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
