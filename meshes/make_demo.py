"""Make the demo's site, an invented river basin in metres and days.

    python meshes/make_demo.py [FOLDER]

Without a folder this replaces the copy that the package ships.
"""

import sys
from pathlib import Path

import meshio
import numpy as np
from basin_mesh import OUTLINE, create_mesh, trace

import hanford_pickle as hp
from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.cases.demo import SITE
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.results.tables import write_table

CASE = """\
# An invented river basin.
# No weights and no prior are set: they are chosen from the data.

mesh = "basin.msh"
units = { length = "m", time = "day" }
heads = "heads.csv"
transmissivities = "tests.csv"
pumping = "pumping.csv"
recharge = 2e-5                # about 7 mm a year
reference = "reference.csv"    # the true field, used only to report errors

[[boundary]]
name = "river"
line = "river.csv"

[[boundary]]
group = "north valley"
inflow = 2500.0

[[boundary]]
group = "middle valley"
inflow = 6000.0

[[boundary]]
group = "south valley"
inflow = 3000.0
"""

STAGE_UPSTREAM, STAGE_DOWNSTREAM = 118.0, 106.0
HEAD_SD, TEST_SD = 0.02, 0.1
TESTS, SCATTERED_WELLS = 40, 70

# Places and widths are in kilometres, as in basin_mesh.
OLD_RIVER_BED = [(10.4, 16.2), (8.2, 15), (7.9, 13), (10.1, 9.8), (12.4, 8), (13, 5.6), (15.3, 4.2)]
LAKE_BED = (8.6, 6.6)
TOWNS = [((7.0, 9.2), 0.8, 30), ((13.2, 12.6), 0.7, 22), ((13.4, 5.6), 0.9, 28)]  # Width, wells.
WATERWORKS = [(12.3, 6.3), (12.7, 5.7), (13.0, 4.9)]
PUMPING_RATE = 900.0


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(4)
    mesh = create_mesh()
    places = mesh.centroids @ [1e-3, 1e-3j]
    truth = np.round(log_transmissivity(places, random), 3)
    wells = choose_wells(places, mesh.areas, random)
    tests = np.sort(random.choice(wells, TESTS, replace=False))

    river = 1000 * trace(OUTLINE[0].curve, 80)
    stage = np.linspace(STAGE_UPSTREAM, STAGE_DOWNSTREAM, len(river)).round(2)
    pumps = 1000 * np.array(WATERWORKS)
    names = np.array([f"Waterworks {k + 1}" for k in range(len(pumps))])
    rates = np.full(len(pumps), PUMPING_RATE)
    measured = np.exp(truth[tests] + random.normal(0, TEST_SD, TESTS)).round(1)
    tables = {
        "river.csv": at(np.column_stack([river.real, river.imag]), head=stage),
        "pumping.csv": {"name": names, **at(pumps, rate=rates)},
        "reference.csv": at(mesh.centroids, log_transmissivity=truth),
        "tests.csv": observed(mesh, tests, TEST_SD, transmissivity=measured),
        # The true heads need the case, so it is first written with stand-ins for them.
        "heads.csv": observed(mesh, wells, HEAD_SD, head=np.full(len(wells), STAGE_UPSTREAM)),
    }
    (folder / "case.toml").write_text(CASE)
    write_gmsh(folder / "basin.msh", mesh)
    for name, columns in tables.items():
        write_table(folder / name, columns)

    head = hp.solve(hp.load_case(folder / "case.toml"), np.exp(truth)).head[wells]
    head = (head + random.normal(0, HEAD_SD, len(wells))).round(3)
    write_table(folder / "heads.csv", observed(mesh, wells, HEAD_SD, head=head))


def log_transmissivity(places: np.ndarray, random: np.random.Generator) -> Floats:
    """Sands of about 500 m²/day, with gravel in an old river bed and in fans, and a silty lake."""

    def near(feature: np.ndarray, width: float) -> Floats:
        return np.exp(-0.5 * (np.abs(places[:, None] - feature).min(axis=1) / width) ** 2)

    valleys = np.concatenate([trace(side.curve, 5) for side in OUTLINE if "valley" in side.group])
    # Waves whose wavenumbers follow Student's t with 5 degrees of freedom have a Matérn 5/2 kernel.
    waves, length, sd = 600, 1.6, 0.65
    wavenumbers = random.normal(size=(2, waves)) / np.sqrt(random.chisquare(5, waves) / 5) / length
    phases = np.column_stack([places.real, places.imag]) @ wavenumbers
    sands = sd * np.sqrt(2 / waves) * np.cos(phases + random.uniform(0, 2 * np.pi, waves)).sum(1)
    gravel = 1.9 * near(trace(OLD_RIVER_BED, 200), 0.7) + 1.3 * near(valleys, 1.5)
    return np.log(500) + sands + gravel - 1.6 * near(np.array([complex(*LAKE_BED)]), 1.2)


def choose_wells(places: np.ndarray, areas: Floats, random: np.random.Generator) -> Ints:
    """The cells with a well: many round each town, and some on the farms between."""
    groups = [(areas, SCATTERED_WELLS)] + [
        (areas * np.exp(-0.5 * (np.abs(places - complex(*centre)) / width) ** 2), count)
        for centre, width, count in TOWNS
    ]
    cells = [random.choice(len(places), n, replace=False, p=w / w.sum()) for w, n in groups]
    return np.unique(np.concatenate(cells))


def at(xy: Floats, **values: Floats) -> Columns:
    x, y = xy.round().astype(int).T
    return {"x": x, "y": y, **values}


def observed(mesh: Mesh, cells: Ints, sd: float, **values: Floats) -> Columns:
    names = np.array([f"W-{cell:04d}" for cell in cells])
    return {"name": names, **at(mesh.centroids[cells], **values), "sd": np.full(len(cells), sd)}


def write_gmsh(path: Path, mesh: Mesh) -> None:
    groups = {name: [tag, 1] for tag, name in enumerate(mesh.edge_groups, 1)}
    edges = list(mesh.edge_groups.values())
    groups["aquifer"] = [len(groups) + 1, 2]
    tags = [
        np.repeat(np.arange(1, len(groups)), [len(group) for group in edges]),
        np.full(len(mesh), len(groups)),
    ]
    content = meshio.Mesh(
        np.column_stack([mesh.points, np.zeros(len(mesh.points))]),
        [("line", np.concatenate(edges)), ("quad", mesh.cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=groups,
    )
    meshio.gmsh.write(path, content, "2.2", binary=False, float_fmt=".0f")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SITE)
