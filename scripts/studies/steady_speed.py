"""Whole steady solves of a large heterogeneous aquifer, in turns with MODFLOW 6's."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import flopy
import numpy as np

import hanford_pickle as hp
from hanford_pickle.results.tables import read_table, write_table
from studies.hanford_runs import scratch
from studies.ledger import Ledger, Record
from studies.modflow_tracking import create_simulation, run
from studies.paths_speed import RIVERS, THICKNESS, modflow_model, time_solve, write_site
from studies.speed_tables import Row, with_range
from studies.timing import Timer, in_turns

BOTTOM = min(RIVERS) - THICKNESS
# Conjugate gradients with a relaxed ILU(0). On a million cells this relaxation is the fastest that
# was found, and far faster than the usual 0.97. The closure leaves heads within 1e-7 m.
SOLVER = {"relaxation_factor": 0.9999, "outer_maximum": 500, "rcloserecord": 1e-2}
SOLVER |= {"outer_dvclose": 1e-8, "inner_dvclose": 1e-9}
# Under a water table, MODFLOW is much faster for cutting its linear solves short.
INNER_ITERATIONS = {False: 2000, True: 50}


def steady_table(
    written: Callable[[str, Callable[[Path], Path]], Path],
    ledger: Ledger,
    ranks: int,
    seconds: float,
    counts: tuple[int, ...] = (500, 1000),
) -> list[Row]:
    """Two rows for each number of cells along a side."""
    rows: list[Row] = []
    for count in counts:
        case_file = written(f"paths-{count}", partial(write_site, count=count))
        for aquifer, has_water_table in (("Confined", False), ("Water table", True)):
            compare = partial(_compare, case_file, count, has_water_table, ranks, seconds)
            found = ledger.remember(f"steady-{count}-{aquifer}-on-{ranks}", compare)
            ours, theirs = found["ours"], found["theirs"]
            rows.append(
                {
                    "Aquifer": aquifer,
                    "Cells": f"{count**2:,}",
                    "Seconds": with_range(ours),
                    "MODFLOW's, one core": with_range(theirs),
                    "Ours over MODFLOW's": f"{ours['wall'] / theirs['wall']:.2f}",
                    "GiB a rank": f"{ours['gib']:.2f}",
                    "Largest difference in head": f"{found['difference']:.0e} m",
                }
            )
    return rows


def _compare(
    case_file: Path, count: int, has_water_table: bool, ranks: int, seconds: float
) -> Record:
    field = case_file.with_name("field.csv")
    conductivity = np.exp(read_table(field)["log_transmissivity"]) / THICKNESS
    with scratch() as folder:
        given: list = ["--transmissivity", field]
        if has_water_table:
            write_table(folder / "k.csv", {"conductivity": conductivity})
            given = ["--conductivity", folder / "k.csv", f"--set=bottom={BOTTOM}"]
        simulation = _modflow(folder / "theirs", count, conductivity, has_water_table)
        timers: dict[str, Timer] = {
            "ours": partial(
                time_solve, case_file, [*given, "--set=paths=auto"], ranks, folder / "ours"
            ),
            "theirs": lambda: {"wall": run(simulation)},
        }
        records = in_turns(timers, seconds)
        theirs = simulation.get_model().output.head().get_data().ravel()
        difference = np.abs(hp.load_result(folder / "ours").head - theirs).max()
    return records | {"difference": float(difference)}


def _modflow(
    folder: Path, count: int, conductivity: np.ndarray, has_water_table: bool
) -> flopy.mf6.MFSimulation:
    """It reads its conductivities in binary, and saves nothing but its heads."""
    simulation, (grid, packages) = create_simulation(folder), modflow_model(count)
    flopy.mf6.ModflowIms(simulation, inner_maximum=INNER_ITERATIONS[has_water_table], **SOLVER)
    model = flopy.mf6.ModflowGwf(simulation, modelname="flow")
    top = 2 * max(RIVERS) if has_water_table else BOTTOM + THICKNESS
    flopy.mf6.ModflowGwfdis(model, **grid | {"top": top, "botm": BOTTOM}, nogrb=True)
    flopy.mf6.ModflowGwfic(model, strt=float(np.mean(RIVERS)))
    stored = {"filename": "k.bin", "binary": True, "data": conductivity.reshape(1, count, count)}
    flopy.mf6.ModflowGwfnpf(model, icelltype=int(has_water_table), k=stored)
    for name, keys in packages.items():
        getattr(flopy.mf6, f"ModflowGwf{name}")(model, **keys)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="flow.hds", saverecord=[("HEAD", "ALL")])
    return simulation
