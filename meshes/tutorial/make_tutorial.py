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
from hanford_pickle.mesh.mesh import Mesh

HERE = Path(__file__).parent
CORNER = np.array([512_000, 5_403_000])
PUMPS = [
    ("Waterworks 1", 1500, 1300, 22),
    ("Waterworks 2", 1850, 1500, 15),
    ("Mill", 3900, 1700, 9),
]
LITRES_A_SECOND = 86.4  # In m³/d.
IRRIGATION = [
    ("North farm", 2800, 2300, 0),
    ("East farm", 4400, 900, 0),
    ("West farm", 600, 2000, 0),
]
HEAD_SD, TEST_SD, DATUM_SD = 0.05, 0.2, 0.04
# The month, the recharge, the river's rise and the rate of each pump, in litres a second.
SEASONS = {
    "autumn": ("2023-10", 3e-4, 0.0, [22, 15, 9, 0, 0, 0]),
    "spring": ("2024-04", 7e-4, 0.9, [0, 35, 9, 0, 0, 0]),
    "summer": ("2024-07", 0.5e-4, -0.4, [25, 15, 0, 12, 0, 25]),
    "drought": ("2025-08", 0.0, -0.8, [40, 0, 9, 0, 35, 0]),
}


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


def write_seasons(folder: Path, mesh: Mesh, river: Floats) -> None:
    """Four rounds of 25 wells, from a mesh with 16 times the cells. One datum is 0.9 m out."""
    random = np.random.default_rng(2)
    places = mesh.centroids[random.choice(len(mesh), 25, replace=False)].round()
    datums = random.normal(0, DATUM_SD, len(places)) + 0.9 * (np.arange(len(places)) == 6)
    pumps = CORNER + np.array([pump[1:3] for pump in PUMPS + IRRIGATION])
    levels, rates = ["well,x,y,date,head"], ["name,x,y,season,rate"]
    for season, (date, recharge, shift, litres) in SEASONS.items():
        truth = hp.Case(
            mesh=mesh,
            refine=2,
            recharge=recharge,
            pumping=np.column_stack([pumps, np.array(litres) * LITRES_A_SECOND]),
            boundary=[
                {"line": river + np.array([0, 0, shift])},
                {"group": "hills", "inflow": 5000},
            ],
            heads=np.column_stack([places, np.full(len(places), 215.0)]),
        )
        field = true_log_transmissivity(truth.site.mesh.centroids)
        heads = random.normal(hp.solve(truth, np.exp(field)).wells["simulated"] + datums, 0.01)
        for number, ((x, y), head) in enumerate(zip(places, heads, strict=True), 1):
            levels.append(f"OW-{number:02},{x:.0f},{y:.0f},{date}-{10 + number // 9},{head:.2f}")
        for (name, *_), (x, y), rate in zip(PUMPS + IRRIGATION, pumps, litres, strict=True):
            rates += [f"{name},{x},{y},{season},{rate}"] if rate else []
    for name, lines in (("levels.csv", levels), ("rates.csv", rates)):
        (folder / name).write_text("\n".join(lines) + "\n")


def write_years(folder: Path, mesh: Mesh, river: Floats) -> None:
    """Five years of monthly depths in 20 wells, from a mesh with 16 times the cells.

    Each month's published recharge is 30% off, and the casing of one well was cut in 2022.
    """
    random = np.random.default_rng(3)
    months = np.arange("2020-01", "2027-01", dtype="M8[M]")
    starts, is_past = months.astype("M8[D]"), months < np.datetime64("2025-01")

    def seasons(swing: float, peak: int, scatter: float) -> Floats:
        wave = 1 + swing * np.cos(2 * np.pi * (np.arange(len(months)) - peak) / 12)
        return wave * np.exp(scatter * is_past * random.standard_normal(len(months)))

    recharge, rise = 3e-4 * seasons(0.9, 1, 0.3), (seasons(0.5, 3, 0.15) - 1).round(2)
    rates = np.array([litres * seasons(0.5, 6, 0.15) for *_, litres in PUMPS]).round(1)
    pumps = [name for name, *_ in PUMPS]
    places = mesh.centroids[random.choice(len(mesh), 20, replace=False)].round()
    wells = np.array([f"GW-{number + 1:02}" for number in range(len(places))])
    dates = starts[is_past] + random.integers(5, 25, (len(wells), is_past.sum()))
    well = np.arange(len(wells)).repeat(is_past.sum())
    truth = hp.Case(
        mesh=mesh,
        refine=2,
        units={"time": "day"},
        recharge=3e-4,
        pumping={"name": pumps, "rate": [LITRES_A_SECOND * pump[3] for pump in PUMPS]}
        | dict(zip("xy", (CORNER + [pump[1:3] for pump in PUMPS]).T, strict=True)),
        boundary=[{"line": river, "name": "river"}, {"group": "hills", "inflow": 5000}],
        history={
            "heads": {"name": wells[well], "date": dates.ravel(), "head": np.nan}
            | dict(zip("xy", places[well].T, strict=True)),
            "pumping": {"start": starts} | dict(zip(pumps, LITRES_A_SECOND * rates, strict=True)),
            "recharge": {"start": starts, "recharge": recharge},
            "stages": {"name": "river", "date": months.astype(str), "rise": rise},
            "storativity": 0.12,
        },
    )
    field = true_log_transmissivity(truth.site.mesh.centroids)
    heads = hp.solve(truth, np.exp(field)).history["simulated"].reshape(dates.shape)
    tops = (heads.max(axis=1) + random.uniform(2, 8, len(wells))).round(2)
    depths = random.normal(random.normal(tops, DATUM_SD)[:, None] - heads, 0.02)
    depths[4] -= 0.6 * (dates[4] > np.datetime64("2022-06-01"))
    is_read = random.random(dates.size) > 0.1
    millimetres = 1000 * 30.44 * recharge * np.exp(0.3 * is_past * random.normal(size=len(months)))
    tables = {
        "wells.csv": {"well": wells, "x": places[:, 0], "y": places[:, 1], "casing top (m)": tops},
        "depths.csv": {
            "well": wells[well][is_read],
            "date": dates.ravel()[is_read],
            "depth to water (m)": depths.ravel().round(2)[is_read],
        },
        "pumpage.csv": {"month": months}
        | {f"{k} (L/s)": v for k, v in zip(pumps, rates, strict=True)},
        "recharge.csv": {"month": months, "recharge (mm)": millimetres.round(1)},
        "plan.csv": {
            "name": ["New"],
            "x": [514800],
            "y": [5404500],
            "start": ["2025-01-01"],
            "rate": [3000],
        },
        "gauge.csv": {"month": months, "rise (m)": rise},
    }
    (folder / "years").mkdir(exist_ok=True)
    for name, columns in tables.items():
        rows = [columns, *zip(*columns.values(), strict=True)]
        (folder / "years" / name).write_text("".join(",".join(map(str, r)) + "\n" for r in rows))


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
    write_seasons(folder, mesh, river)
    write_years(folder, mesh, river)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
