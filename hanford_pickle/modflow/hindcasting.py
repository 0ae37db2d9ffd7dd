"""How far the heads of an imported history are from MODFLOW's."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.cases.writing import write_case
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing
from hanford_pickle.modflow.comparing import FAITHFUL, FAR, head_range, length, rms
from hanford_pickle.modflow.draft import REFERENCE_FILE, Draft
from hanford_pickle.modflow.history import History
from hanford_pickle.runtime.launcher import outside_launcher
from hanford_pickle.workflow.result import load_result

# A miss earns a warning from this share of the changes of head, unless it is unseen in their range.
LARGE_MISS, UNSEEN = 0.2, 1e-3
_CAUSES = (
    "A history has one pattern of recharge and one rise for each name, and lacks the error of "
    "MODFLOW's time steps."
)
_TAKE_A_PERIOD = "Take one steady state with --period"


def compare_history(history: History, draft: Draft, periods: int) -> list[str]:
    """Say what the history holds, and by how much its heads differ.

    Raises:
        InputError: They differ so much that it does not stand for the model.
    """
    cells, solution = draft.cells, draft.cells.aquifer.solution
    rises = np.array(list(history.rises.values()), dtype=float)
    theirs, is_wet = cells.head + rises, ~np.isnan(rises)
    if varied := [key for key in draft.further_keys.get("history", ()) if key != "times"]:
        first, last = history.periods[0], history.periods[-1]
        which = f"Periods {first} to {last} are" if first < last else f"Period {first} is"
        note = f"{which} its [history] of {listing(varied)}."
        if last < periods:
            note += f" Period {last + 1} is steady, and is left out with all that follow."
        ours = _solve(draft, len(rises))
    else:
        note = "No pumping, recharge or stage changes after that, so the case has no [history]."
        ours = history.draft.head
    misses, span = (ours - theirs)[is_wet], max(head_range(cells), float(np.ptp(theirs[is_wet])))
    usual, change = rms(misses), rms(rises[is_wet])
    text = (
        f"at the ends of {counted(len(rises), 'period')}, the heads differ from MODFLOW's by up to "
        f"{length(abs(misses).max(), solution)}. The rms difference is {length(usual, solution)}, "
        f"or {usual / span:.2%} of their range, and their rms change is {length(change, solution)}"
    )
    if usual > FAR * span:
        cause = f"a history, which starts from a steady state, cannot stand for it: {text}"
        raise InputError(solution.model.file.path, cause, _TAKE_A_PERIOD)
    is_far = usual > min(FAITHFUL * span, max(LARGE_MISS * change, UNSEEN * span))
    return [note, f"Warning: {text}. {_CAUSES}" if is_far else f"{text[0].upper()}{text[1:]}."]


def _solve(draft: Draft, count: int) -> Floats:
    """The heads that ``solve`` maps. It needs MPI, which a launcher gives to all ranks or none."""
    with TemporaryDirectory(prefix="hanford-pickle-") as folder:
        keys, files = draft.contents(draft.cells.head)
        case = write_case(Path(folder, "case"), keys, draft.cells.plan, files)
        command: list[str | Path] = [
            sys.executable,
            "-m",
            "hanford_pickle",
            "solve",
            case,
            "--quiet",
            "--no-report",
        ]
        command += ["--set", "solver.max_flux_error=1e9"]  # MODFLOW's flows have the same error.
        command += ["--conductivity", case.with_name(REFERENCE_FILE), "-o", Path(folder, "result")]
        run = subprocess.run(
            command,
            env=outside_launcher(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if run.returncode:
            said = " ".join(re.sub(f"{re.escape(str(case.parent))}.", "", run.stderr).split())
            path = draft.cells.aquifer.solution.model.file.path
            raise InputError(
                path,
                f"its history has no solution ({said[-600:]})",
                _TAKE_A_PERIOD,
            )
        fields = load_result(Path(folder, "result")).fields
    return np.array([fields[f"head_at_{number + 1}"] for number in range(count)])
