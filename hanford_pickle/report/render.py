"""The child process of a `Renderer`: draws the mesh in its folder, for each view in its input."""

import json
import os
import sys

import numpy as np
import pyvista

from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.report.cells import Pixels, as_colours
from hanford_pickle.report.views import View
from hanford_pickle.results.vtu import to_pyvista


def render(mesh: Mesh, view: View) -> Pixels:
    """The cells from straight above, one unit of length a pixel."""
    grid = to_pyvista(Mesh(view.in_pixels(mesh.points), mesh.corners), {})
    grid.cell_data["number"] = as_colours(np.arange(len(mesh)))
    plotter = pyvista.Plotter(off_screen=True, window_size=[view.columns, view.rows])
    plotter.set_background("black")
    plotter.disable_anti_aliasing()
    plotter.enable_parallel_projection()
    plotter.add_mesh(grid, scalars="number", rgb=True, lighting=False)
    x, y = view.columns / 2, view.rows / 2
    plotter.camera_position = [(x, y, 1000), (x, y, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = y
    plotter.camera.clipping_range = (500, 1500)
    return np.asarray(plotter.screenshot())


def main() -> None:
    pyvista.Plotter(off_screen=True)  # The first takes a second, and needs no mesh.
    views = [View(**keys) for keys in json.load(sys.stdin)]
    with np.load("mesh.npz") as arrays:
        points, offsets, indices = arrays.values()
    mesh = Mesh(points, Connectivity(offsets, indices))
    for number, view in enumerate(views):
        np.save(f"{number}.npy", render(mesh, view))
    os._exit(0)  # The report would otherwise wait while VTK is taken down.


if __name__ == "__main__":
    main()
