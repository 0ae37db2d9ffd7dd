"""Whole commands with and without ``[paths]``, beside MODFLOW's tracking of the same particles."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.cases.writing import write_case
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.stack import MPI
from studies.hanford_runs import scratch
from studies.ledger import Ledger, Record
from studies.modflow_tracking import solve_flow, track
from studies.random_sites import draw_field
from studies.speed_tables import Row
from studies.timing import in_turns, on_ranks, time_command

SIDE, POROSITY, THICKNESS, RECHARGE, RATE = 5000.0, 0.25, 20.0, 3e-4, 3000.0
RIVERS = (110.0, 100.0)
SAMPLE = 10_000  # MODFLOW tracks so many particles of one field, and its time is scaled to all.
# The cells along a side, and the realisations.
RUNS = {"100 realisations of 10,000 cells": (100, 100), "One field of a million cells": (1000, 0)}


def paths_table(
    written: Callable[[str, Callable[[Path], Path]], Path],
    ledger: Ledger,
    ranks: int,
    seconds: float,
) -> list[Row]:
    rows: list[Row] = []
    for label, (count, draws) in RUNS.items():
        case_file = written(f"paths-{count}", partial(write_site, count=count, draws=draws))
        estimate, field = case_file.with_name("estimate"), case_file.with_name("field.csv")
        given = ["--estimate", estimate] if draws else ["--transmissivity", field]
        timers = {
            name: partial(time_solve, case_file, [*given, *changes], ranks)
            for name, changes in (("with", []), ("without", ["--set=paths=auto"]))
        }
        ours = ledger.remember(f"paths-{count}-on-{ranks}", partial(in_turns, timers, seconds))
        theirs = ledger.remember(f"paths-{count}-modflow", partial(_time_modflow, case_file, count))
        rows.append(
            {
                "Run": label,
                "Whole command": f"{ours['with']['wall']:.1f} s",
                "Of that, for the paths": f"{ours['with']['wall'] - ours['without']['wall']:.1f} s",
                "Memory": f"{ours['with']['gib']:.1f} GiB",
                "MODFLOW's tracking, one core": f"{theirs['seconds'] * max(draws, 1):,.0f} s",
                "Times within 2% of MODFLOW's": f"{theirs['agreeing']:.1%}",
            }
        )
    return rows


def _held(count: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The cells of the two rivers, their heads, and the well's cell, in MODFLOW's order."""
    west = count * np.arange(count)
    well = int(west[count // 2]) + 7 * count // 10
    return np.append(west, west + count - 1), np.repeat(RIVERS, count), well


def write_site(folder: Path, count: int, draws: int = 0) -> Path:
    """A square between two rivers, with recharge and a well. Its ln T is in field.csv."""
    x, y = np.meshgrid(np.linspace(0, SIDE, count + 1), np.linspace(SIDE, 0, count + 1))
    index = np.arange(x.size).reshape(x.shape)
    corners = np.stack([index[1:, :-1], index[1:, 1:], index[:-1, 1:], index[:-1, :-1]], axis=-1)
    mesh = Mesh(np.column_stack([x.ravel(), y.ravel()]), corners.reshape(-1, 4))
    random, (rivers, heads, well) = np.random.default_rng(0), _held(count)
    traits = {"smoothness": 1.0, "length": 800.0, "stretch": 1.5, "sd": 1.0}
    field = 6 + draw_field(random, mesh.centroids, traits)

    def at(cells: np.ndarray, **columns: np.ndarray) -> dict:
        return {"x": mesh.centroids[cells, 0], "y": mesh.centroids[cells, 1], **columns}

    tables = {"fixed_heads": at(rivers, head=heads), "pumping": at(np.r_[well], rate=np.r_[RATE])}
    keys: dict = {"recharge": RECHARGE} | {name: f"{name}.csv" for name in tables}
    keys["paths"] = {"porosity": POROSITY, "thickness": THICKNESS, "times": [365, 3650]}
    stored = {f"{name}.csv": table for name, table in tables.items()}
    stored["field.csv"] = {"log_transmissivity": field}
    if draws:
        given = {"mesh": mesh, "recharge": RECHARGE, **tables}
        head = hp.solve(hp.Case(**given), np.exp(field), comm=MPI.COMM_SELF).head
        read, tested = (random.choice(len(mesh), size, replace=False) for size in (80, 15))
        given["heads"] = at(read, head=head[read] + 0.02 * random.standard_normal(len(read)))
        given["transmissivities"] = at(tested, log_transmissivity=field[tested])
        found = hp.estimate(hp.Case(**given, realisations=draws), "bayes", comm=MPI.COMM_SELF)
        found.save(folder / "estimate", overwrite=True, report=False)
    return write_case(folder, keys, mesh, stored, True)


def time_solve(case_file: Path, arguments: list, ranks: int, keep: Path | None = None) -> Record:
    """``hanford-pickle solve`` with one thread a rank. Its result is saved in ``keep``."""
    with scratch() as folder:
        output = keep or folder
        command = ["-m", "hanford_pickle", "solve", case_file, *arguments, "-o", output]
        command = [*on_ranks(ranks), *command, "--quiet", "--no-report", "--overwrite"]
        record = time_command(command, 1, output / "summary.json")
    if "failure" in record:
        raise SystemExit(f"solve failed on {case_file}: {record['failure']}")
    return {key: record[key] for key in ("wall", "gib", "seconds")}


def modflow_model(count: int) -> tuple[dict, dict[str, dict]]:
    """The grid and the packages of the site, by FloPy's names."""
    grid = {"nlay": 1, "nrow": count, "ncol": count, "delr": SIDE / count, "delc": SIDE / count}
    grid |= {"top": THICKNESS, "botm": 0.0}
    rivers, heads, well = _held(count)
    held = [
        ((0, *divmod(int(cell), count)), head) for cell, head in zip(rivers, heads, strict=True)
    ]
    packages: dict[str, dict] = {
        "chd": {"stress_period_data": held},
        "wel": {"stress_period_data": [((0, *divmod(well, count)), -RATE)]},
        "rcha": {"recharge": RECHARGE},
    }
    return grid, packages


def _time_modflow(case_file: Path, count: int) -> Record:
    """The seconds that all cells of one field would take, beyond those of a single particle."""
    ours = hp.solve(hp.load_case(case_file), case_file.with_name("field.csv"), comm=MPI.COMM_SELF)
    grid, packages = modflow_model(count)
    cells = np.sort(np.random.default_rng(0).choice(count**2, SAMPLE, replace=False))
    with scratch() as folder:
        npf = {"k": ours.transmissivity.reshape(1, count, count) / THICKNESS}
        solve_flow(folder, grid, npf, packages, ours.head.reshape(1, count, count))
        ends, seconds = track(folder, grid, POROSITY, cells)
        seconds -= track(folder, grid, POROSITY, cells[:1])[1]
    is_near = np.abs(ours.fields["travel_time"][cells] - ends["t"]) <= 0.02 * ends["t"]
    return {"seconds": seconds * count**2 / SAMPLE, "agreeing": float(is_near.mean())}
