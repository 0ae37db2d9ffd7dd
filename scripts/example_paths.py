"""Draw where the water of the Hanford Site goes, and how soon it reaches the river, in PyVista.

    hanford-pickle hanford -o hanford
    python scripts/example_paths.py hanford paths.png

The porosity and the thickness are round numbers, and the published data state no unit of time, so
the times show the method and are no assessment of the site.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista

import hanford_pickle as hp

AQUIFER = {"porosity": 0.2, "thickness": 50.0}
STARTS = 12  # They lie in a row along the site, well inland.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path, help="the folder that `hanford-pickle hanford` wrote")
    parser.add_argument("picture", nargs="?", help="a PNG file to write; else a window opens")
    parser.add_argument("--realisations", type=int, default=100)
    arguments = parser.parse_args()

    case = hp.load_case(arguments.case, {"prior": None, "realisations": arguments.realisations})
    estimate = hp.estimate(case, "bayes")
    centres = estimate.mesh.centres
    low, high = estimate.mesh.bounds
    wanted = low + (high - low) * np.linspace([0.6, 0.25], [0.25, 0.8], STARTS)
    x, y = centres[np.linalg.norm(centres - wanted[:, None], axis=2).argmin(axis=1)].T
    paths = AQUIFER | {"starts": {"x": x, "y": y}}
    result = hp.solve(hp.load_case(arguments.case, {"paths": paths}), estimate=estimate)
    result.save(folder := arguments.case / "paths", overwrite=True, report=False)
    for start in result.summary["paths"]["starts"]:
        text = "{name}: {travel_time:.3g} (95%: {travel_time_low:.3g} to {travel_time_high:.3g})"
        print(text.format(**start))

    grid, lines = result.to_pyvista(), pyvista.read(folder / "paths.vtp")
    # OpenGL works in single precision, which is too coarse for map coordinates.
    shift = -np.array(grid.center)
    grid, lines = grid.translate(shift), lines.translate(shift)
    grid["high over low"] = grid["travel_time_high"] / grid["travel_time_low"]
    plotter = pyvista.Plotter(off_screen=bool(arguments.picture), shape=(1, 2))
    for side, name in enumerate(["travel_time", "high over low"]):
        plotter.subplot(0, side)
        limits = np.percentile(grid[name][np.isfinite(grid[name])], [2, 98])
        plotter.add_mesh(grid.copy(), scalars=name, log_scale=True, clim=limits, lighting=False)
        plotter.add_mesh(lines, color="white", line_width=2, lighting=False)
        plotter.view_xy()
    plotter.show(screenshot=arguments.picture or False)


if __name__ == "__main__":
    main()
