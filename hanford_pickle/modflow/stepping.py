"""The program that steps MODFLOW's library through a simulation, and saves what it holds.

It runs in a process of its own, in the simulation's folder, because an error in the library ends
the process. It imports nothing from the package.
"""

import ctypes
import json
import os
import re
import sys
from itertools import islice
from pathlib import Path

import numpy as np

NOT_CONVERGED = 9  # The exit status.
# A model's own tolerance can leave centimetres, so its heads are refined to these changes.
OUTER_TOLERANCE, INNER_TOLERANCE = 1e-9, 1e-11
REFINING_ITERATIONS = 100
_OF_THE_GRID = """NODEUSER MSHAPE XORIGIN YORIGIN ANGROT DELR DELC VERTICES CELLXY IAVERT JAVERT
    TOP BOT AREA LENUNI IA JA JAS IHC CL1 CL2 HWVA ITMUNI PERLEN STRT"""
_OF_A_PERIOD = """X IBOUND ISS FLOWJA INEWTON K11 K22 K33 ICELLTYPE SAT CONDSAT ICELLAVG IXT3D
    IVARCV IPERCHED SS SY ICONVERT ISTOR_COEF ICONF_SS NHFB NODEN NODEM HYDCHR NODEM1 NODEM2
    NBOUND NODELIST INAMEDBOUND BOUNDNAME_CST BOUNDNAME_IDM NAUX IAUXMULTCOL AUXVAR_IDM
    SIMVALS SIMTOMVR HCOF RHS BHEAD COND STAGE RBOT ELEV SURFACE RATE DEPTH PXDP PETM PETM0 NSEG
    STRTOP BTHICK HK WIDTH LENGTH IBOUNDPAK XNEWPAK IMAP SIMCOND SATCOND BELEV QSTO NOUTLETS
    SIMOUTRATE LAKEIN TOPSCRN BOTSCRN RADIUS"""


class Library:
    """libmf6, through its Basic Model Interface. An address is such as ``GWF/NPF/K11``."""

    def __init__(self, path: str) -> None:
        self.functions = ctypes.CDLL(path)

    def call(self, function: str, *arguments: object) -> None:
        if getattr(self.functions, function)(*arguments):
            raise RuntimeError(f"its function {function} failed")

    def number(self, function: str, *arguments: object) -> int:
        self.call(function, *arguments, ctypes.byref(found := ctypes.c_int()))
        return found.value

    def text(self, function: str, *arguments: object) -> str:
        self.call(function, *arguments, found := ctypes.create_string_buffer(1024))
        return found.value.decode()

    def __getitem__(self, address: str) -> np.ndarray:
        """A variable's values in one row. Numbers are the library's own, and so can be set."""
        name = os.fsencode(address)
        size, kind = self.number("get_var_nbytes", name), self.text("get_var_type", name)
        if table := re.fullmatch(r"DOUBLE \((\d+),(\d+)\)", kind):  # Some tables state no size.
            size = 8 * int(table[1]) * int(table[2])
        if size <= 0:
            return np.empty(0, dtype=int)
        if kind.startswith("STRING"):
            count = self.number("get_var_shape", name) if self.number("get_var_rank", name) else 1
            text = np.zeros(count, dtype=f"S{size // count + 1}")
            self.call("get_value", name, ctypes.byref(ctypes.c_void_p(text.ctypes.data)))
            return np.char.strip(text)
        self.call("get_value_ptr", name, ctypes.byref(start := ctypes.c_void_p()))
        memory = (ctypes.c_char * size).from_address(start.value or 0)
        return np.frombuffer(memory, np.float64 if kind.startswith("DOUBLE") else np.int32)

    def save(self, path: Path, wanted: str) -> None:
        length = ctypes.c_int.in_dll(self.functions, "BMI_LENVARADDRESS").value
        names = ctypes.create_string_buffer(length * self.number("get_input_item_count"))
        self.call("get_input_var_names", names)
        listed = (os.fsdecode(name.split(b"\0")[0]) for name in np.frombuffer(names, f"S{length}"))
        kept = (name for name in listed if name.rpartition("/")[2] in wanted.split())
        arrays: dict = {n: self[n] for n in kept if not n.startswith(("__INPUT__", "SLN_"))}
        np.savez(path, **arrays)

    def solve_step(self) -> bool:
        """Solve as the model does, and go on to a finer tolerance if that can be reached."""
        outer, inner = self["SLN_1/DVCLOSE"], self["SLN_1/IMSLINEAR/DVCLOSE"]
        own, solution = (outer[0], inner[0]), ctypes.byref(ctypes.c_int(1))
        iterations = (self.number("solve", solution) for _ in range(self["SLN_1/MXITER"][0]))
        self.call("prepare_solve", solution)
        if converged := any(iterations):
            outer[0], inner[0] = min(own[0], OUTER_TOLERANCE), min(own[1], INNER_TOLERANCE)
            converged = any(islice(iterations, REFINING_ITERATIONS))
            outer[0], inner[0] = own
            converged = converged or any(iterations)
        self.functions.finalize_solve(solution)  # Its status only repeats whether it converged.
        return converged and bool(np.isfinite(self["SLN_1/X"]).all())  # NaN passes MODFLOW's test.

    def ends_period(self) -> bool:
        period, step, time = (self[f"TDIS/{name}"][0] for name in ("KPER", "KSTP", "PERTIM"))
        if length := self["TDIS/PERLEN"][period - 1]:
            return bool(time >= length * (1 - 1e-12))
        return bool(step == self["TDIS/NSTP"][period - 1])


def run(
    library: str, output: str, first: int, last: int, steady: list[str], idle: list[str]
) -> int:
    """Save the end of each of these periods.

    In them the models in ``steady`` have no storage, and the packages in ``idle`` no entries.
    """
    modflow, folder = Library(library), Path(output)
    modflow.call("initialize", b"")
    modflow.save(folder / "grid.npz", _OF_THE_GRID)
    (folder / "version.txt").write_text(modflow.text("get_version"))
    while True:
        modflow.call("prepare_time_step", ctypes.byref(ctypes.c_double(0)))
        period = modflow["TDIS/KPER"][0]
        was_steady = {name: modflow[f"{name}/ISS"][0] for name in steady if period >= first}
        for name in was_steady:
            modflow[f"{name}/ISS"][0] = 1
        for name in idle:
            modflow[f"{name}/NBOUND"][0] = 0
        if not modflow.solve_step() and period >= first:
            print(f"No convergence in period {period}, step {modflow['TDIS/KSTP'][0]}")
            return NOT_CONVERGED
        modflow.functions.finalize_time_step()
        for name, flag in was_steady.items():
            modflow[f"{name}/ISS"][0] = flag
        if modflow.ends_period() and period >= first:
            modflow.save(folder / f"{period}.npz", _OF_A_PERIOD)
            if period == last:
                return 0


if __name__ == "__main__":
    sys.exit(run(**json.loads(sys.argv[1])))
