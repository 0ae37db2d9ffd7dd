"""Timing whole commands, start-up included."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import hanford_pickle as hp
from hanford_pickle.runtime.launcher import THREAD_VARIABLES, usable_cores
from studies.hanford_runs import relative_error, scratch
from studies.ledger import Record

Timer = Callable[[], Record]
YARDSTICKS = Path(__file__).parents[1] / "yardsticks"
STOPWATCH = Path(__file__).with_name("stopwatch.py")
MOST_TURNS = 15  # A command of a second or two needs so many for its median to settle.


def in_turns(timers: Mapping[str, Timer], seconds: float) -> dict[str, Record]:
    """Run the commands in turn, so that a drift in the computer's speed meets them alike.

    A command drops out when it has had ``seconds``. Its record is that of its middle run, with
    the median time as ``wall`` and every time in ``walls``.
    """
    runs: dict[str, list[Record]] = {name: [] for name in timers}
    for turn in range(MOST_TURNS):
        # To and fro, since a command runs faster on memory that the one before has just freed.
        for name, timer in list(timers.items())[:: -1 if turn % 2 else 1]:
            if sum(record["wall"] for record in runs[name]) < seconds:
                runs[name].append(timer())
    return {name: _median(records) for name, records in runs.items()}


def at_once(timer: Timer, copies: int) -> Record:
    """The slowest of several copies of a command that start together."""
    with ThreadPoolExecutor(copies) as pool:
        running = [pool.submit(timer) for _ in range(copies)]
    return max((copy.result() for copy in running), key=lambda record: record["wall"])


def time_estimate(
    case_file: Path, method: str, changes: list[str], ranks: int, checkout: Path | None = None
) -> Record:
    """``hanford-pickle estimate`` with one thread a rank; from ``checkout``, if one is given."""
    with scratch() as folder:
        command = [*on_ranks(ranks), *estimate_command(case_file, folder, method, changes)]
        record = time_command(command, 1, folder / "summary.json", checkout)
        if "failure" in record:
            raise SystemExit(f"{method} failed on {case_file}: {record['failure']}")
        result = hp.load_result(folder)
    stages = record["seconds"]
    stages["launch, flush and exit"] = record["wall"] - stages.pop("total")
    if (error := result.fields.get("log_transmissivity_error")) is None:  # A real site.
        return record
    reference, record["error"] = (
        result.log_transmissivity - error,
        float(np.sqrt(np.mean(error**2))),
    )
    return record | {"relative_error": relative_error(result.log_transmissivity, reference)}


def estimate_command(case_file: Path, folder: Path, method: str, changes: list[str]) -> list[str]:
    """What follows `python`."""
    command = ["-m", "hanford_pickle", "estimate", str(case_file), "-o", str(folder), "--quiet"]
    return [*command, "--method", method, "--no-report", *(f"--set={one}" for one in changes)]


def on_ranks(ranks: int) -> list[str]:
    """The start of a command that runs this Python."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [mpiexec, "-n", str(ranks), sys.executable]


def time_yardstick(script: str, case_file: Path, *arguments: object) -> Record:
    """A yardstick in one process, whose BLAS takes all the cores. A failure's error is infinite."""
    with scratch() as folder:
        summary = folder / "summary.json"
        command = [sys.executable, YARDSTICKS / script, case_file, *arguments, summary]
        record = time_command(command, len(usable_cores()), summary)
    reference = np.asarray(hp.load_case(case_file).reference)
    field = np.nan_to_num(record.pop("log_transmissivity", np.inf), nan=np.inf, posinf=np.inf)
    return record | {"relative_error": relative_error(field, reference)}


def _median(records: list[Record]) -> Record:
    walls = [record["wall"] for record in records]
    middle = records[walls.index(statistics.median_low(walls))]
    return middle | {"wall": statistics.median(walls), "walls": walls}


def time_command(
    command: list, threads: int, summary: Path | None = None, cwd: Path | None = None
) -> Record:
    done = subprocess.run(
        [sys.executable, "-I", STOPWATCH, *map(str, command)],
        env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
        cwd=cwd,  # `python -m` finds the package there first.
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=True,
    )
    status, wall, gib = map(float, done.stdout.split())
    record = {"wall": wall, "gib": gib}
    if status:
        return record | {"failure": done.stderr.strip().rpartition("\n")[2]}
    return record | (json.loads(summary.read_text()) if summary else {})


def time_bare_multigrid(case_file: Path, refine: int, ranks: int) -> Record:
    command = [*on_ranks(ranks), str(YARDSTICKS / "bare_multigrid.py"), str(case_file), str(refine)]
    one_thread = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    printed = subprocess.check_output(command, env=one_thread, stdin=subprocess.DEVNULL)
    return {"seconds": float(printed)}
