"""MODFLOW's own solution of a model, from its library, on a scratch copy."""

import ctypes.util
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.modflow import stepping
from hanford_pickle.modflow.blocks import Package
from hanford_pickle.modflow.copying import FlowModel, Simulation, copy_simulation, simulation_at

TIME_LIMIT = 600.0  # Seconds.
_LONGEST = 1_000_000  # The system cannot wait for much longer.
LIBRARY_VARIABLE = "HANFORD_PICKLE_LIBMF6"
_LIBRARY_NAMES = ("libmf6.so", "libmf6.dylib", "libmf6.dll")
_STURDY_SOLVER = """BEGIN OPTIONS
  COMPLEXITY COMPLEX
END OPTIONS
BEGIN NONLINEAR
  OUTER_DVCLOSE 1e-4
  OUTER_MAXIMUM 1000
END NONLINEAR
BEGIN LINEAR
  INNER_DVCLOSE 1e-6
  INNER_MAXIMUM 300
END LINEAR
"""
_USUAL_ITERATIONS = 100  # The most that MODFLOW allows where OUTER_MAXIMUM is not given.


@dataclass(frozen=True, eq=False)
class Solution:
    """What MODFLOW holds at the end of a period.

    Attributes:
        model: The flow model, in the user's folder.
        arrays: The variables of all models, under their addresses in MODFLOW's memory.
        version: MODFLOW's.
        exchanges: The file and the two models of each exchange, under its name in that memory.
    """

    model: FlowModel
    period: int
    arrays: dict[str, np.ndarray]
    version: str
    exchanges: dict[str, list[str]]

    def __getitem__(self, address: str) -> np.ndarray:
        """A variable of the model, such as ``NPF/K11``. Nodes are its active cells, in order."""
        return self.arrays[f"{self.model.name}/{address}"]

    def __contains__(self, address: str) -> bool:
        return len(self.arrays.get(f"{self.model.name}/{address}", ())) > 0

    @property
    def shape(self) -> tuple[int, ...]:
        """Layers, rows and columns for DIS; layers and cells for DISV; nodes for DISU."""
        return tuple(self["DIS/MSHAPE"].tolist())

    @cached_property
    def user_nodes(self) -> Ints:
        """The number of each node among all cells of the grid, from 0."""
        count = len(self["DIS/TOP"])
        return self["DIS/NODEUSER"] - 1 if count < np.prod(self.shape) else np.arange(count)

    def cells(self, address: str) -> Floats:
        """A variable of the nodes with a row for each layer, and NaN in the inactive cells."""
        values = np.full(np.prod(self.shape), np.nan)
        values[self.user_nodes] = self[address][: len(self.user_nodes)]  # Wells and lakes follow.
        return values.reshape(self.shape[0] if len(self.shape) > 1 else 1, -1)

    @property
    def heads(self) -> Floats:
        """With a row for each layer, and NaN where MODFLOW has none."""
        return np.where(self.cells("IBOUND") != 0, self.cells("X"), np.nan)

    @property
    def units(self) -> dict[str, str]:
        """Those that the model states."""
        length = (None, "feet", "meters", "centimeters")[self["DIS/LENUNI"][0]]
        time = (None, "seconds", "minutes", "hours", "days", "years")[self.arrays["TDIS/ITMUNI"][0]]
        return {name: unit for name, unit in {"length": length, "time": time}.items() if unit}

    @property
    def is_steady(self) -> bool:
        """Whether the model itself has no storage in this period."""
        return bool(self["ISS"][0])


def solve_model(
    source: str | Path, period: int = 1, model: str | None = None, time_limit: float = TIME_LIMIT
) -> Solution:
    """The steady state under the stresses of a period, even if the model has storage in it."""
    (solution,) = solve_periods(source, period, period, model, time_limit, steady=True)
    return solution


def solve_periods(
    source: str | Path,
    first: int = 1,
    last: int | None = None,
    model: str | None = None,
    time_limit: float = TIME_LIMIT,
    steady: bool = False,
    pumped: bool = True,
) -> Iterator[Solution]:
    """The solution at the end of each of these periods. The user's folder is only read.

    Args:
        steady: Whether to leave out the storage in these periods.
        pumped: Whether the WEL packages act.

    Raises:
        InputError: The library is missing, MODFLOW refuses the model or does not converge, or it
            takes longer than ``time_limit`` seconds.
    """
    original = simulation_at(source)
    flow_model, periods = original.flow_model(model), count_periods(original)
    last = periods if last is None else last
    if not 1 <= first <= last <= periods:
        remedy = f"Give a period from 1 to {periods}"
        raise InputError(
            original.file.path, f"it has no period {first if first < 1 else last}", remedy
        )
    for package in (one for one in flow_model.packages.values() if one.kind in ("BUY", "VSC")):
        cause = (
            "its flow follows the density or viscosity from a transport model, and a case has none"
        )
        raise InputError(package.path, cause, "Remove it from the name file, if it matters little")
    if not 0 <= time_limit <= _LONGEST:
        raise InputError(
            "--time-limit", f"it is {time_limit:g}", f"Give up to {_LONGEST:,} seconds"
        )
    library, deadline = find_library(), time.monotonic() + time_limit
    with TemporaryDirectory(prefix="hanford-pickle-") as scratch:
        output = Path(scratch)
        copy = copy_simulation(source, output / "model")
        solver, names = _keep_flow(copy, copy.flow_model(model))
        task = {"library": library, "output": scratch, "first": first, "last": last}
        command = [sys.executable, "-P", stepping.__file__]
        wells = [
            f"{one.name}/{name}"
            for one in original.flow_models
            for name, package in one.packages.items()
            if package.kind == "WEL" and one.name in names and not pumped
        ]
        command.append(json.dumps(task | {"steady": names if steady else [], "idle": wells}))
        for settings in (solver.read_bytes(), _STURDY_SOLVER.encode()):
            solver.write_bytes(settings)
            try:
                run = subprocess.run(
                    command,
                    cwd=copy.folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=max(deadline - time.monotonic(), 0),
                )
            except subprocess.TimeoutExpired:
                cause = f"MODFLOW did not finish within {time_limit:g} s"
                remedy = "Allow more with --time-limit, or take an early period with --period"
                raise InputError(original.file.path, cause, remedy) from None
            is_solved = (output / f"{last}.npz").exists() and not run.returncode
            is_solvers_fault = solver.name in _error_report(copy.folder)
            if is_solved or not (run.returncode == stepping.NOT_CONVERGED or is_solvers_fault):
                break
        if not is_solved:
            raise _failure(original, run, copy.folder)
        grid, version = _load(output / "grid.npz"), (output / "version.txt").read_text()
        exchanges = {
            f"GWF-GWF_{number}": [Path(line.word(1)).name, *map(str.upper, line.words[2:4])]
            for number, line in enumerate(Simulation(copy.folder).file.lines("EXCHANGES"), 1)
        }
        for period in range(first, last + 1):
            arrays = grid | _load(output / f"{period}.npz")
            yield Solution(flow_model, period, arrays, version, exchanges)


def count_periods(simulation: Simulation) -> int:
    for line in simulation.file.lines("TIMING"):
        return simulation.file.open("TDIS", line, 1).dimension("NPER", default=1)
    raise InputError(simulation.file.path, "it names no TDIS6 file", "Add one to its TIMING block")


def find_library() -> str:
    """The path of libmf6: the one that the user names, Python's own, or that beside ``mf6``."""
    if named := os.environ.get(LIBRARY_VARIABLE):
        places = [Path(named)]
    else:
        folders = [Path(sys.prefix, "lib"), Path(sys.prefix, "bin")]
        if program := shutil.which("mf6"):
            folders += [(beside := Path(program).resolve().parent), beside.parent / "lib"]
        places = [folder / name for folder in folders for name in _LIBRARY_NAMES]
    for path in places:
        if path.is_file():
            return str(path.resolve())
    if not named and (found := ctypes.util.find_library("mf6")):
        return found
    raise InputError(
        named or "libmf6",
        "MODFLOW 6's library, which runs the model, is not there",
        "Install it with 'conda install -c conda-forge modflow6', or take it from the US "
        f"Geological Survey's release of MODFLOW 6 and set {LIBRARY_VARIABLE} to its path",
    )


def _keep_flow(copy: Simulation, model: FlowModel) -> tuple[Path, list[str]]:
    """Cut a copy down to the flow models that are solved with this one, and to no output.

    Returns:
        The file of their solver, and their names.
    """
    solution, listed = copy.solution(model), copy.file.lines
    models = [one for one in copy.flow_models if one.name in map(str.upper, solution.listed[1:])]
    names = [one.name for one in models]
    blocks = {
        "OPTIONS": [
            "CONTINUE",
            *(one.text for one in listed("OPTIONS") if one.keyword == "NOCHECK"),
        ],
        "TIMING": [line.text for line in listed("TIMING")],
        "MODELS": [line.text for line in listed("MODELS") if line.word(2).upper() in names],
        "EXCHANGES": [
            line.text
            for line in listed("EXCHANGES")
            if {line.word(2).upper(), line.word(3).upper()} <= set(names)
        ],
        "SOLUTIONGROUP 1": [f"IMS6 '{solution.word(1)}' " + " ".join(f"'{n}'" for n in names)],
    }
    solver = copy.file.open("IMS", solution, 1)
    _allow_refining(solver)
    for one in models:
        text = one.file.path.read_bytes()
        one.file.path.write_bytes(re.sub(rb"(?im)^[ \t]*(OC6|OBS6)[ \t,].*\n", b"", text))
    _write_blocks(copy.file.path, blocks)
    return solver.path, names


def _allow_refining(solver: Package) -> None:
    lines = {name: solver.lines(name) for name in ("OPTIONS", "NONLINEAR", "LINEAR")}
    most = [line.integer(1) for line in lines["NONLINEAR"] if line.keyword == "OUTER_MAXIMUM"]
    blocks = {name: [line.text for line in own] for name, own in lines.items()}
    allowed = max(most, default=_USUAL_ITERATIONS) + 2 * stepping.REFINING_ITERATIONS
    blocks["NONLINEAR"].append(f"OUTER_MAXIMUM {allowed}")
    _write_blocks(solver.path, blocks)


def _write_blocks(path: Path, blocks: dict[str, list[str]]) -> None:
    texts = (
        "\n".join([f"BEGIN {name}", *lines, f"END {name}\n"]) for name, lines in blocks.items()
    )
    path.write_text("".join(texts), encoding="utf-8")


def _failure(original: Simulation, run: subprocess.CompletedProcess, copy: Path) -> InputError:
    said, complaint = (text.decode(errors="replace") for text in (run.stdout, run.stderr))
    if run.returncode == stepping.NOT_CONVERGED:
        where = re.findall("No convergence (.*)", said)[-1].strip()
        cause = f"MODFLOW does not converge {where}, with the model's solver or a sturdier one"
        return InputError(
            original.file.path, cause, "Check that it does with mf6, or take another --period"
        )
    report = _error_report(copy) or complaint.strip().rpartition("\n")[2]
    cause = f"MODFLOW stops: {report[:1200] or f'its status is {run.returncode}'}"
    return InputError(original.file.path, cause, "Correct the model, so that mf6 runs it")


def _error_report(copy: Path) -> str:
    """The library writes to a file what the program would print."""
    printed = copy / "mfsim.stdout"
    report = printed.read_text(errors="replace") if printed.exists() else ""
    report = report.partition("ERROR REPORT:")[2].replace("UNIT ERROR REPORT:", "")
    return " ".join(report.split()).replace(f"{copy}{os.sep}", "")


def _load(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as arrays:
        return dict(arrays)
