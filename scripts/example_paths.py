"""Draw in PyVista how soon the Hanford Site's water leaves, and which of it a new well would take.

    hanford-pickle hanford -o hanford
    python scripts/example_paths.py hanford paths.png

The published mesh is scaled to about a unit square, and its data state no units. The site's length,
the porosity, the thickness and the well are round guesses, so the years only show the method.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

import hanford_pickle as hp

LENGTH = 55_000.0  # In metres, from south to north. T is taken to be in square metres a day.
AQUIFER = {"porosity": 0.2, "thickness": 30.0}
# Places as shares of the mesh's bounding box: a well near the river, and a row of starts inland.
WELL, STARTS = np.array([[0.75, 0.5]]), np.linspace([0.6, 0.3], [0.25, 0.8], 12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path, help="the folder that `hanford-pickle hanford` wrote")
    parser.add_argument("picture", nargs="?", help="a PNG file to write; else a window opens")
    parser.add_argument("--realisations", type=int, default=100)
    arguments = parser.parse_args()

    case = hp.load_case(arguments.case, {"prior": None, "realisations": arguments.realisations})
    estimate = hp.estimate(case, "bayes")
    centres, (low, high) = estimate.mesh.centres, estimate.mesh.bounds
    years = (LENGTH / estimate.mesh.extent) ** 2 / 365.25

    def nearest_cells(shares: np.ndarray) -> dict:
        distances = np.linalg.norm(centres - (low + (high - low) * shares)[:, None], axis=2)
        return dict(zip("xy", centres[distances.argmin(axis=1)].T, strict=True))

    rate = 0.02 * estimate.summary["water_balance"]["total_in"]
    plan = {
        "pumping": nearest_cells(WELL) | {"name": ["well"], "rate": [rate]},
        "paths": AQUIFER | {"starts": nearest_cells(STARTS)},
    }
    result = hp.solve(hp.load_case(arguments.case, plan), estimate=estimate)
    result.save(folder := arguments.case / "paths", overwrite=True, report=False)
    for start in result.summary["paths"]["starts"]:
        times = [years * start[f"travel_time{end}"] for end in ("", "_low", "_high")]
        text = "{}: {:.0f} years (95%: {:.0f} to {:.0f}), and to the well with a chance of {:.0%}"
        print(text.format(start["name"], *times, start["capture"].get("well", 0)))

    grid, lines = result.to_pyvista(), pyvista.read(folder / "paths.vtp")
    plotter = pyvista.Plotter(off_screen=bool(arguments.picture), shape=(1, 2))
    maps: dict = {
        "years to the river or the well": (years * result.fields["travel_time"], (0, 500)),
        "probability of capture": (result.capture_map("well"), (0, 1)),
    }
    for side, (title, (values, limits)) in enumerate(maps.items()):
        plotter.subplot(0, side)
        legend: Any = {"title": title, "position_x": 0.2, "fmt": "%.3g"}
        plotter.add_mesh(
            grid.copy(), scalars=values, clim=limits, scalar_bar_args=legend, lighting=False
        )
        plotter.add_mesh(lines, color="white", line_width=2, lighting=False)
        plotter.view_xy()
        plotter.camera.zoom(1.2)
    plotter.show(screenshot=arguments.picture or False)


if __name__ == "__main__":
    main()
