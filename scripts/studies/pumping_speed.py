"""The cases and the yardstick of the benchmark's part on pumping tests."""

import shutil
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.cases.writing import format_case, write_case
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.results.tables import write_table
from studies.hanford_runs import scratch
from studies.ledger import Ledger, Record
from studies.pumped_fields import RATE, STORATIVITY, TIMES, TRANSMISSIVITY, create_well_field
from studies.pumping_tests import tables_in
from studies.speed_tables import Row, speed_up, with_range
from studies.timing import YARDSTICKS, Timer, at_once, in_turns, on_ranks, time_command

FILES = {key: f"{key}.csv" for key in ("wells", "rates", "drawdowns")}
CLASSICAL = ("oude-korendijk", "dalem", "ione", "nevada", "hardinxveld", "dawsonville")
STEPS, STEP_GROWTH = 100, 1.1  # MODFLOW's, over the day.


def write_small(folder: Path) -> Path:
    """Sixteen wells and six tests, with no mesh."""
    return _write_tables(folder, create_well_field(0).tables())


def write_large(folder: Path) -> Path:
    """Fifty wells and twenty tests, on 173 by 173 rectangles."""
    tables, edges = create_well_field(0, wells=50, tests=20, size=1.5).tables(), _edges()
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(edges, edges)])
    index = np.arange(len(points)).reshape(len(edges), -1)
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]]
    mesh = Mesh(points, np.column_stack([corner.ravel() for corner in corners]))
    files = {FILES[key]: columns for key, columns in tables.items()}
    files["rim.csv"] = {"x": edges[[-1, -1]], "y": edges[[0, -1]]}
    keys = {"transient": FILES, "boundary": [{"line": "rim.csv", "head": 0.0}]}
    return write_case(folder, keys, mesh, files)


def write_logger(folder: Path) -> Path:
    """A million readings with clock times, one a second from each of ten wells."""
    tables, seconds = create_well_field(0, tests=1).tables(), np.arange(1, 100_001)
    curves = tables["drawdowns"]["drawdown"].reshape(-1, len(TIMES))[:10]
    read = [np.interp(np.log(seconds / 86_400), np.log(TIMES), curve) for curve in curves]
    tables["rates"]["start"] = np.array([start := "2024-03-17T08:00:00"])
    tables["drawdowns"] = {
        "well": tables["wells"]["name"][:10].repeat(len(seconds)),
        "time": np.tile((np.datetime64(start) + seconds).astype(str), 10),
        "drawdown": np.concatenate(read).round(4),
    }
    return _write_tables(folder, tables, time_unit="day")


def write_classical(site: Path, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tables = {key: str(path.resolve()) for key, path in tables_in(site).items()}
    (folder / "case.toml").write_text(format_case({"transient": tables}))
    return folder / "case.toml"


def time_whole_command(
    case_file: Path, ranks: int, *arguments: str, checkout: Path | None = None
) -> Record:
    """With its report, unless the arguments say otherwise."""
    with scratch() as folder:
        command = [*on_ranks(ranks), "-m", "hanford_pickle", *arguments, case_file, "-o", folder]
        return _succeeded(time_command(command, 1, folder / "summary.json", checkout))


def time_ttim(site: Path, packages: Path) -> Record:
    """``packages`` is where ``pip install --target`` has put TTim."""
    with scratch() as folder:
        summary, script = folder / "summary.json", YARDSTICKS / "ttim_fit.py"
        command = ["env", f"PYTHONPATH={packages.resolve()}", sys.executable, script, site, summary]
        return _succeeded(time_command(command, 1, summary))


def _succeeded(record: Record) -> Record:
    if "failure" in record:
        raise SystemExit(record["failure"])
    return record


def time_reading(case_file: Path) -> Record:
    started = time.perf_counter()
    hp.load_case(case_file)
    return {"wall": time.perf_counter() - started}


def time_forward_runs(case_file: Path) -> Record:
    """Through a uniform aquifer: all tests by `solve`, and the first by MODFLOW 6 on its cells."""
    case = hp.load_case(case_file, {"transient.storativity": STORATIVITY})
    started = time.perf_counter()
    hp.solve(case, TRANSMISSIVITY)
    ours, transient = time.perf_counter() - started, case.site.transient
    assert transient is not None
    return {"ours": ours, "modflow": _time_modflow(transient.wells.cells[transient.pumps[0]])}


def _time_modflow(cell: int) -> float:
    import flopy

    widths = np.diff(_edges())
    side, mf6 = len(widths), shutil.which("mf6", path=Path(sys.executable).parent) or "mf6"
    with scratch() as folder:
        simulation = flopy.mf6.MFSimulation(sim_ws=folder, exe_name=mf6, verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation, perioddata=[(TIMES[-1], STEPS, STEP_GROWTH)])
        flopy.mf6.ModflowIms(simulation, inner_dvclose=1e-5, outer_dvclose=1e-4, inner_maximum=500)
        model = flopy.mf6.ModflowGwf(simulation)
        flopy.mf6.ModflowGwfdis(model, nrow=side, ncol=side, delr=widths, delc=widths, top=1)
        flopy.mf6.ModflowGwfnpf(model, k=TRANSMISSIVITY)
        flopy.mf6.ModflowGwfsto(model, ss=STORATIVITY, transient={0: True})
        flopy.mf6.ModflowGwfic(model, strt=0)
        flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, *divmod(cell, side)), -RATE)])
        simulation.write_simulation(silent=True)
        started = time.perf_counter()
        if not simulation.run_simulation(silent=True)[0]:
            raise SystemExit("MODFLOW failed")
        return time.perf_counter() - started


def _edges() -> np.ndarray:
    """Of 115 cells of 2 m, and 29 growing ones to each side."""
    half = np.append(np.arange(1.0, 116, 2), 115 + np.cumsum(2 * 1.2 ** np.arange(1, 30)))
    return np.append(-half[::-1], half)


def _write_tables(folder: Path, tables: dict, **keys: object) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for key, columns in tables.items():
        write_table(folder / FILES[key], columns)
    (folder / "case.toml").write_text(format_case({"transient": FILES | keys}))
    return folder / "case.toml"


def pumping_tables(
    written: Callable[[str, Callable[[Path], Path]], Path],
    ledger: Ledger,
    ranks: int,
    seconds: float,
    release: Path | None,
) -> dict[str, list[Row]]:
    """``written`` gives the case file of a name, and writes it first if need be."""
    small, large = written("six-tests", write_small), written("twenty-tests", write_large)
    six = partial(time_whole_command, small, ranks, "estimate")
    many, one = (partial(time_whole_command, large, count, "estimate") for count in (ranks, 1))
    timers: dict[str, Timer] = {"many": many, "one": one, "copies": partial(at_once, one, ranks)}
    timers["six"] = six
    if release:
        timers["six, release"] = partial(six, checkout=release)
        timers["many, release"] = partial(many, checkout=release)
    records = ledger.remember(f"pumping-on-{ranks}", partial(in_turns, timers, seconds))
    rows: list[Row] = [
        {"Case": label, "Cells": f"{records[key]['cells']:,}", "Seconds": with_range(records[key])}
        | {"GiB a rank": f"{records[key]['gib']:.2f}"}
        | ({"The release": with_range(records[f"{key}, release"])} if release else {})
        for label, key in (("16 wells, 6 tests", "six"), ("50 wells, 20 tests", "many"))
    ]
    gain = speed_up(records["one"], records["many"], records["copies"])
    forward = ledger.remember("twenty-tests-forward", partial(time_forward_runs, large))
    reading = ledger.remember("logger", partial(time_reading, written("logger", write_logger)))
    times = {
        "One forward run of the 20 tests": forward["ours"],
        f"One of them in MODFLOW 6, in {STEPS} time steps": forward["modflow"],
        "Reading and thinning a million readings with clock times": reading["wall"],
    }
    parts: list[Row] = [{"What": k, "Seconds on one core": f"{v:.1f}"} for k, v in times.items()]
    return {"Pumping tests": rows, "On more ranks": [gain], "Their parts": parts}


def classical_table(
    written: Callable[[str, Callable[[Path], Path]], Path],
    ledger: Ledger,
    seconds: float,
    real_sites: Path,
    ttim: Path,
) -> list[Row]:
    """The whole command without its report, in turns with TTim's fit. Each has one core."""
    rows: list[Row] = []
    time_ttim(real_sites / CLASSICAL[0], ttim)  # Its first run compiles its functions.
    for site in CLASSICAL:
        case_file = written(site, partial(write_classical, real_sites / site))
        timers: dict[str, Timer] = {
            "ours": partial(time_whole_command, case_file, 1, "estimate", "--no-report"),
            "ttim": partial(time_ttim, real_sites / site, ttim),
        }
        ours, theirs = ledger.remember(f"ttim-{site}", partial(in_turns, timers, seconds)).values()
        rows.append(
            {"Site": site, "Seconds": with_range(ours), "TTim's script": with_range(theirs)}
            | {"Of that, its fit": f"{theirs['fit']:.1f}", "Its rmse": f"{theirs['rmse']:.2g}"}
        )
    return rows
