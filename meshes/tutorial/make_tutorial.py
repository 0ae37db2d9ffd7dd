"""Invent the tutorial's field data: python meshes/tutorial/make_tutorial.py [FOLDER]

The mesh beside this script comes from ``gmsh -2 terrace.geo``. Units are metres and days.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

import hanford_pickle as hp
from hanford_pickle.arrays import Floats
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.site.mesh import Mesh

HERE = Path(__file__).parent
CORNER = np.array([512_000, 5_403_000])
PUMPS = [
    ("Waterworks 1", 1500, 1300, 22),
    ("Waterworks 2", 1850, 1500, 15),
    ("Mill", 3900, 1700, 9),
]
LITRES_A_SECOND = 86.4  # In m³/d.
HEAD_SD, TEST_SD = 0.05, 0.2


def true_log_transmissivity(xy: Floats) -> Floats:
    """A gravel channel that winds across the terrace, and a patch of silt below the hills."""
    x, y = (xy - CORNER).T
    channel = np.exp(-(((y - 1400 - 450 * np.sin(x / 800)) / 450) ** 2))
    silt = np.exp(-((x - 3500) ** 2 + (y - 2300) ** 2) / 700**2)
    return np.log(300) + 1.7 * channel - 1.2 * silt + 0.4 * np.sin(x / 600) * np.cos(y / 500)


def river_survey(mesh: Mesh) -> Floats:
    """Rows of x, y and stage at every other node of the bank, falling to the east."""
    bank = mesh.points[np.unique(mesh.edge_groups["river"])]
    bank = bank[np.argsort(bank[:, 0])]
    bank = np.vstack([bank[:-1:2], bank[-1]]).round()
    return np.column_stack([bank, (214 - 0.0008 * (bank[:, 0] - CORNER[0])).round(2)])


def main(folder: Path) -> None:
    random = np.random.default_rng(1)
    mesh = read_mesh(HERE / "terrace.msh", [])
    field, river = true_log_transmissivity(mesh.centroids), river_survey(mesh)
    pumps = [[name, *(CORNER + np.array([x, y])).tolist(), rate] for name, x, y, rate in PUMPS]
    truth = hp.Case(
        mesh=mesh,
        recharge=3e-4,
        pumping=np.array([pump[1:] for pump in pumps]) * [1, 1, LITRES_A_SECOND],
        boundary=[{"line": river}, {"group": "hills", "inflow": 5000}],
    )
    head = hp.solve(truth, np.exp(field)).head

    cells = random.choice(len(mesh), 45, replace=False)
    wells = [[f"MW-{k + 1:02}", *mesh.centroids[c].round().tolist()] for k, c in enumerate(cells)]
    readings = head[cells] + random.normal(0, HEAD_SD, len(cells))
    levels: list[list[Any]] = [
        [*well, round(level + 0.6, 2), round(level, 2)]
        for well, level in zip(wells, readings.tolist(), strict=True)
    ]
    levels[11][-1] = -9999  # Not measured.
    tested = np.exp(field[cells[:8]] + random.normal(0, TEST_SD, 8))
    tests = [[*well, round(t, -1)] for well, t in zip(wells, tested.tolist(), strict=False)]

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, headers, rows in (
        ("Water levels", ["WL spring (m)", "WL autumn (m)"], levels),
        ("Aquifer tests", ["T (m²/d)"], tests),
        ("Pumping", ["Q (L/s)"], pumps),
    ):
        sheet = book.create_sheet(title)
        for row in ([f"{title} (invented)"], [], ["Well", "Easting", "Northing", *headers], *rows):
            sheet.append(row)
        for column in "ABCDE":
            sheet.column_dimensions[column].width = 15
    book.save(folder / "survey.xlsx")
    np.savetxt(folder / "river.csv", river, "%.9g", ",", header="x,y,stage", comments="")
    np.savetxt(folder / "truth.csv", np.exp(field), "%.4g", header="transmissivity", comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
