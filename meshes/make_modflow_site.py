"""Write the MODFLOW tutorial's model and wells, of an invented valley: make_modflow_site.py FOLDER.

The levels come from MODFLOW, with the true aquifers on a grid that is three times finer.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.modflow.solving import solve_model
from hanford_pickle.results.tables import write_table

ROWS, COLUMNS, SIZE, FINER = 16, 24, 150.0, 3
LEVELS = (60.0, 30.0, 24.0, 0.0)  # The top, and the bottoms of the sand, the clay and the gravel.
GUESSED_K, GUESSED_K33 = (8.0, 0.01, 20.0), (0.8, 0.004, 2.0)
RECHARGE = 4e-4
PUMPS = {"North": (1575, 1725, 900), "Mill": (2475, 675, 1200)}  # x, y and the rate.
NOISE = 0.02


def centres(finer: int) -> tuple[Floats, Floats]:
    row, column = (np.indices((ROWS * finer, COLUMNS * finer)) + 0.5) * SIZE / finer
    return column, ROWS * SIZE - row


def true_conductivities(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """K and K33. The gravel has a buried channel, and the clay a window in the south-west."""
    sand = 6 * np.exp(0.7 * np.sin(x / 650 + 1) * np.cos(y / 500) + 0.4 * np.sin((x + y) / 900))
    channel = np.exp(-(((y - 1250 - 450 * np.sin(x / 700)) / 380) ** 2))
    window = np.exp(-((x - 1200) ** 2 + (y - 600) ** 2) / 600**2)
    k = np.array([sand, np.full(x.shape, 0.01), 7 * np.exp(1.8 * channel)])
    return k, np.array([k[0] / 10, 0.001 * np.exp(2.5 * window), k[2] / 10])


def write_model(folder: Path, k: Floats, k33: Floats) -> None:
    """The river runs down the western edge, and all other edges are closed."""
    finer = k.shape[1] // ROWS
    size, rows = SIZE / finer, ROWS * finer

    def layered(name: str, layers: Floats | tuple[float, ...]) -> list[str]:
        lines = [f"{name} LAYERED"]
        for values in layers:
            is_even = np.ptp(values) == 0
            lines += (
                [f"CONSTANT {np.max(values):g}"]
                if is_even
                else ["INTERNAL", *map(str, np.ravel(values))]
            )
        return lines

    def listed(entries: list[str]) -> dict[str, list[str]]:
        sizes = [f"MAXBOUND {len(entries)}"]
        return {"OPTIONS": ["BOUNDNAMES"], "DIMENSIONS": sizes, "PERIOD 1": entries}

    stages = 44 + centres(finer)[1][:, 0] / 2400
    river = [
        f"1 {n} {finer // 2 + 1} {s:.3f} {4 * size:g} 42 River" for n, s in enumerate(stages, 1)
    ]
    wells = [
        f"3 {rows - int(y / size)} {int(x / size) + 1} {-rate} {name}"
        for name, (x, y, rate) in PUMPS.items()
    ]
    grid = [f"{name}\n  CONSTANT {size:g}" for name in ("DELR", "DELC")]
    packages = {
        "dis": {
            "OPTIONS": ["LENGTH_UNITS meters"],
            "DIMENSIONS": ["NLAY 3", f"NROW {rows}", f"NCOL {COLUMNS * finer}"],
            "GRIDDATA": [*grid, "TOP", f"CONSTANT {LEVELS[0]:g}", *layered("BOTM", LEVELS[1:])],
        },
        "npf": {
            "GRIDDATA": [*layered("ICELLTYPE", (1, 0, 0)), *layered("K", k), *layered("K33", k33)]
        },
        "ic": {"GRIDDATA": ["STRT", "CONSTANT 50"]},
        "rch": {"OPTIONS": ["READASARRAYS"], "PERIOD 1": ["RECHARGE", f"CONSTANT {RECHARGE}"]},
        "riv": listed(river),
        "wel": listed(wells),
        "oc": {"OPTIONS": ["HEAD FILEOUT valley.hds"], "PERIOD 1": ["SAVE HEAD LAST"]},
    }
    others = {
        "nam": {"PACKAGES": [f"{kind.upper()}6 valley.{kind}" for kind in packages]},
        "tdis": {"OPTIONS": ["TIME_UNITS days"], "DIMENSIONS": ["NPER 1"], "PERIODDATA": ["1 1 1"]},
        "ims": {
            "NONLINEAR": ["OUTER_DVCLOSE 1e-6", "OUTER_MAXIMUM 100"],
            "LINEAR": ["INNER_DVCLOSE 1e-8", "INNER_RCLOSE 1e-5", "INNER_MAXIMUM 300"],
        },
    }
    files = {f"valley.{kind}": blocks for kind, blocks in (packages | others).items()}
    files["mfsim.nam"] = {
        "TIMING": ["TDIS6 valley.tdis"],
        "MODELS": ["GWF6 valley.nam valley"],
        "EXCHANGES": [],
        "SOLUTIONGROUP 1": ["IMS6 valley.ims valley"],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, blocks in files.items():
        texts = (
            "\n  ".join([f"BEGIN {key}", *lines]) + f"\nEND {key}\n"
            for key, lines in blocks.items()
        )
        (folder / name).write_text("\n".join(texts))


def true_heads() -> Floats:
    k, k33 = true_conductivities(*centres(FINER))
    with TemporaryDirectory() as scratch:
        write_model(Path(scratch), k, k33)
        return solve_model(scratch).heads.reshape(k.shape)


def main(folder: Path) -> None:
    folder.mkdir(parents=True)
    ones = np.ones((ROWS, COLUMNS))
    write_model(folder / "model", *(np.multiply.outer(k, ones) for k in (GUESSED_K, GUESSED_K33)))
    random, (x, y), count = np.random.default_rng(0), centres(FINER), 50
    places, is_deep = random.choice(x.size, count, replace=False), np.arange(count) % 2
    screens = np.where(is_deep, random.integers(8, 20, count), random.integers(35, 42, count))
    wells = {
        "name": np.array([f"MW-{number + 1:02d}" for number in range(count)]),
        "x": x.flat[places],
        "y": y.flat[places],
        "screen_top": screens,
        "screen_bottom": screens - 3,
    }
    heads = true_heads().reshape(3, -1)[2 * is_deep, places] + random.normal(0, NOISE, count)
    write_table(folder / "levels.csv", wells | {"head": heads.round(2)})
    k = true_conductivities(x, y)[0].reshape(3, -1)[2 * is_deep, places]
    tests = wells | {"conductivity": (k * random.lognormal(0, 0.2, count)).round(1)}
    write_table(folder / "tests.csv", {name: column[:8] for name, column in tests.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
