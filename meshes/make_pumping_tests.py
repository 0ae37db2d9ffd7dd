"""Invent the well field of the tutorial on pumping tests: a buried channel crosses twelve wells.

    python meshes/make_pumping_tests.py FOLDER

The drawdowns are solved on cells of 1.5 m, and get noise and the pumped wells' own losses.
"""

import sys
from pathlib import Path

import numpy as np

import hanford_pickle as hp

PUMPED = {"W1": 250, "W6": 600, "W7": 450, "W12": 300}  # m³/d, each for 12 hours.
MINUTES = np.array([2, 5, 12, 30, 70, 150, 330, 720, 725, 750, 900])
STORATIVITY, NOISE, LOSS, CASING_RADIUS = 8e-4, 0.003, 0.002, 0.05


def transmissivity(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Sand of 90 m²/d, and eight times as much in the middle of the channel."""
    across = y - 0.45 * x - 10 * np.sin(x / 22)
    return 90 * 8 ** np.exp(-((across / 14) ** 2) - (x / 200) ** 2)


def fine_mesh() -> tuple[np.ndarray, np.ndarray]:
    half = np.append(np.arange(0, 76, 1.5), 75 + np.cumsum(1.5 * 1.2 ** np.arange(1, 32)))
    lines = np.append(-half[:0:-1], half)
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(lines, lines)])
    index = np.arange(len(points)).reshape(len(lines), -1)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]]
    return points, np.column_stack([corner.ravel() for corner in corners])


def write(path: Path, header: list[str], rows: list[list]) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [list(header), *rows]))


def main(folder: Path) -> None:
    random, names = np.random.default_rng(1), [f"W{number + 1}" for number in range(12)]
    places = [(x, y) for y in (30, 0, -30) for x in (-45, -15, 15, 45)] + random.integers(
        -7, 8, (12, 2)
    )
    folder.mkdir(parents=True, exist_ok=True)
    wells = [[name, x, y, 0.1] for name, (x, y) in zip(names, places, strict=True)]
    write(folder / "wells.csv", ["name", "x", "y", "radius"], wells)
    rates = [[test + 1, well, 0, 0.5, rate] for test, (well, rate) in enumerate(PUMPED.items())]
    write(folder / "rates.csv", ["test", "well", "start", "end", "rate"], rates)

    tests, minutes = np.arange(1, 5).repeat(len(MINUTES)), np.tile(MINUTES, 4)
    transient = {
        "wells": {"name": names, "x": places[:, 0], "y": places[:, 1]}
        | {"radius": [0.1] * 12, "casing_radius": [CASING_RADIUS] * 12},
        "rates": folder / "rates.csv",
        "drawdowns": {"test": tests, "time": minutes / 1440} | dict.fromkeys(names, 0.0 * tests),
        "storativity": STORATIVITY,
    }
    far = {"x": [2000.0], "y": [2000.0], "head": [0.0]}
    case = hp.Case(mesh=fine_mesh(), fixed_heads=far, transient=transient)
    simulated = hp.solve(case, transmissivity(*case.site.mesh.centres.T)).transient["simulated"]
    read = simulated.reshape(4, len(names), -1) + NOISE * random.standard_normal(
        (4, 12, len(MINUTES))
    )
    for test, (well, rate) in enumerate(PUMPED.items()):
        read[test, names.index(well), MINUTES <= 720] += LOSS * rate
    columns = read.swapaxes(1, 2).reshape(-1, len(names)).round(3) + 0.0
    rows = [[*key, *row] for *key, row in zip(tests, minutes, columns, strict=True)]
    write(folder / "drawdowns.csv", ["test", "minutes", *names], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
