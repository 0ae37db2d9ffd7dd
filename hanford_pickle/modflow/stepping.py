"""The program that steps MODFLOW's library through a simulation, and saves what it holds.

It runs in a process of its own, in the simulation's folder, because an error in the library ends
the process. It imports nothing from the package.
"""

import ctypes
import json
import sys
from pathlib import Path

import numpy as np
from xmipy import XmiWrapper

NOT_CONVERGED = 9  # The exit status.
# A model's own tolerance can leave centimetres, so its heads are refined to these changes.
OUTER_TOLERANCE, INNER_TOLERANCE = 1e-9, 1e-11
REFINING_ITERATIONS = 100
_OF_THE_GRID = """NODEUSER NODESUSER MSHAPE XORIGIN YORIGIN ANGROT XC YC DELR DELC VERTICES CELLXY
    IAVERT JAVERT TOP BOT AREA LENUNI IA JA JAS IHC CL1 CL2 HWVA ITMUNI PERLEN"""
_OF_A_PERIOD = """X IBOUND ISS FLOWJA INEWTON K11 K22 K33 ICELLTYPE SAT CONDSAT ICELLAVG IXT3D
    IVARCV IPERCHED SS SY ICONVERT ISTOR_COEF STRGSS STRGSY NHFB NODEN NODEM HYDCHR CSATSAV CONDSAV
    PACKAGE_TYPE INPUT_FNAME NBOUND NODELIST BOUNDNAME_CST INAMEDBOUND SIMVALS SIMTOMVR HCOF RHS
    IAUXMULTCOL AUXVAR BHEAD COND STAGE RBOT ELEV SURFACE RATE DEPTH PXDP PETM PETM0 NSEG
    STRTOP BTHICK HK WIDTH LENGTH GWFLOW IBOUNDPAK XNEWPAK IMAP SIMCOND BELEV SIMOUTRATE LAKEIN
    TOPSCRN BOTSCRN RADIUS NODEM1 NODEM2 GWFMODEL1 GWFMODEL2"""


class Library(XmiWrapper):
    def read(self, name: str) -> np.ndarray:
        """A variable's values. Text stays in bytes, as xmipy would take it for ASCII."""
        size, kind = self.get_var_nbytes(name), self.get_var_type(name).upper()
        if size <= 0:
            return np.empty(0, dtype=int)
        if not kind.startswith("STRING"):
            return self.get_value_ptr(name).copy()
        count = self.get_var_shape(name)[0] if self.get_var_rank(name) else 1
        text = np.zeros(count, dtype=f"S{size // count + 1}")
        self.lib.get_value(name.encode(), ctypes.byref(ctypes.c_void_p(text.ctypes.data)))
        return np.char.strip(text)

    def save(self, path: Path, wanted: str) -> None:
        names, variables = self.get_input_var_names(), set(wanted.split())
        names = [n for n in names if n.rpartition("/")[2] in variables and n[:2] != "__"]
        np.savez(path, **{name: self.read(name) for name in names if name[:4] != "SLN_"})

    def solve_step(self) -> bool:
        """Solve as the model does, and go on to a finer tolerance if that can be reached."""
        outer, inner = (self.get_value_ptr(f"SLN_1/{n}") for n in ("DVCLOSE", "IMSLINEAR/DVCLOSE"))
        own, left = (outer[0], inner[0]), iter(range(self.read("SLN_1/MXITER")[0]))
        self.prepare_solve()
        if converged := any(self.solve() for _ in left):
            outer[0], inner[0] = min(own[0], OUTER_TOLERANCE), min(own[1], INNER_TOLERANCE)
            converged = any(self.solve() for _ in zip(range(REFINING_ITERATIONS), left))  # noqa: B905
            outer[0], inner[0] = own
            converged = converged or any(self.solve() for _ in left)
        self.lib.finalize_solve(ctypes.byref(ctypes.c_int(1)))  # xmipy raises unless converged.
        return converged

    def ends_period(self) -> bool:
        period, step, time = (self.read(f"TDIS/{name}")[0] for name in ("KPER", "KSTP", "PERTIM"))
        if length := self.read("TDIS/PERLEN")[period - 1]:
            return bool(time >= length * (1 - 1e-12))
        return bool(step == self.read("TDIS/NSTP")[period - 1])


def run(library: str, output: str, first: int, last: int, steady: list[str]) -> int:
    """Save the end of each of these periods. The models in ``steady`` have no storage in them."""
    modflow, folder = Library(library), Path(output)
    modflow.initialize()
    modflow.save(folder / "grid.npz", _OF_THE_GRID)
    (folder / "version.txt").write_text(modflow.get_version())
    while True:
        modflow.prepare_time_step(0.0)
        period = modflow.read("TDIS/KPER")[0]
        was_steady = {name: modflow.read(f"{name}/ISS")[0] for name in steady}
        for name in steady * int(period >= first):
            modflow.get_value_ptr(f"{name}/ISS")[0] = 1
        if not modflow.solve_step() and period >= first:
            print(f"No convergence in period {period}, step {modflow.read('TDIS/KSTP')[0]}")
            return NOT_CONVERGED
        modflow.finalize_time_step()
        for name, flag in was_steady.items():
            modflow.get_value_ptr(f"{name}/ISS")[0] = flag
        if modflow.ends_period() and period >= first:
            modflow.save(folder / f"{period}.npz", _OF_A_PERIOD)
            if period == last:
                return 0


if __name__ == "__main__":
    sys.exit(run(**json.loads(sys.argv[1])))
