"""The child process of ``layers.drawing``: turns each array in its folder into pixels."""

import json
import sys
from pathlib import Path

import numpy as np
import pyvista

from hanford_pickle.results.vtu import to_pyvista
from hanford_pickle.site.mesh import Mesh


def render(folder: Path) -> None:
    """Draw each layer of ``job.json`` from straight above, one unit of length a pixel."""
    job = json.loads((folder / "job.json").read_text())
    with np.load(folder / "mesh.npz") as mesh:
        grid = to_pyvista(Mesh(mesh["points"], mesh["cells"]), {})
    plotter = pyvista.Plotter(off_screen=True, window_size=[job["columns"], job["rows"]])
    plotter.set_background("white")
    plotter.disable_anti_aliasing()
    plotter.enable_parallel_projection()
    x, y = job["columns"] / 2, job["rows"] / 2
    for name, (colours, limits) in job["layers"].items():
        grid.cell_data[name] = np.load(folder / f"{name}.npy")
        plotter.add_mesh(
            grid,
            name="layer",
            scalars=name,
            cmap=colours,
            clim=limits,
            nan_color="white",
            lighting=False,
            show_scalar_bar=False,
        )
        plotter.camera_position = [(x, y, 1000), (x, y, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = y
        plotter.render()
        pixels = np.asarray(plotter.screenshot())
        # A half-working driver gives a blank picture, or one of another size, and no error.
        if pixels.shape != (job["rows"], job["columns"], 3) or pixels.min() == pixels.max():
            sys.exit(f"OpenGL drew nothing for {name}")
        np.save(folder / f"{name}.npy", pixels)


if __name__ == "__main__":
    render(Path.cwd())
