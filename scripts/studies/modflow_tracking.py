"""MODFLOW 6's own flow and particle tracking (PRT) on a grid, to hold ours against."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import flopy
import numpy as np

MF6 = shutil.which("mf6") or shutil.which("mf6", path=Path(sys.executable).parent)


def solve_flow(
    folder: Path, grid: dict, npf: dict, packages: dict[str, dict], start: object
) -> None:
    """Write and run a steady model. The ``packages`` go by FloPy's names, such as ``"wel"``."""
    simulation = create_simulation(folder / "flow")
    closure = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-9, "rcloserecord": 1e-6}
    flopy.mf6.ModflowIms(simulation, outer_maximum=200, inner_maximum=2000, **closure)
    model = flopy.mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
    flopy.mf6.ModflowGwfdis(model, **grid)
    flopy.mf6.ModflowGwfic(model, strt=start)
    flopy.mf6.ModflowGwfnpf(model, save_specific_discharge=True, save_saturation=True, **npf)
    for name, keys in packages.items():
        getattr(flopy.mf6, f"ModflowGwf{name}")(model, **keys)
    saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
    flopy.mf6.ModflowGwfoc(
        model, head_filerecord="flow.hds", budget_filerecord="flow.cbc", saverecord=saved
    )
    run(simulation)


def track(folder: Path, grid: dict, porosity: float, cells: np.ndarray) -> tuple[np.ndarray, float]:
    """Track from the middle of these cells through that flow, and past its weak sinks.

    Returns:
        The last record of each particle, and the seconds that MODFLOW took.
    """
    simulation = create_simulation(folder / "tracking")
    model = flopy.mf6.ModflowPrt(simulation, modelname="paths")
    flopy.mf6.ModflowPrtdis(model, **grid)
    flopy.mf6.ModflowPrtmip(model, porosity=porosity)
    layer, row, column = np.unravel_index(cells, (grid["nlay"], grid["nrow"], grid["ncol"]))
    x, y = (column + 0.5) * grid["delr"], (grid["nrow"] - row - 0.5) * grid["delc"]
    places = zip(layer.tolist(), row.tolist(), column.tolist(), x, y, strict=True)
    starts = [(number, place[:3], *place[3:], 0.5) for number, place in enumerate(places)]
    flopy.mf6.ModflowPrtprp(
        model,
        nreleasepts=len(starts),
        packagedata=starts,
        perioddata={0: ["FIRST"]},
        local_z=True,
        extend_tracking=True,
    )
    flopy.mf6.ModflowPrtoc(model, trackcsv_filerecord="ends.csv", track_terminate=True)
    flows = [("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.cbc")]
    flopy.mf6.ModflowPrtfmi(model, packagedata=flows)
    simulation.register_solution_package(flopy.mf6.ModflowEms(simulation), [model.name])
    seconds = run(simulation)
    ends = np.genfromtxt(folder / "tracking" / "ends.csv", delimiter=",", names=True, ndmin=1)
    return ends[np.argsort(ends["irpt"])], seconds


def create_simulation(folder: Path) -> flopy.mf6.MFSimulation:
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation)
    return simulation


def run(simulation: flopy.mf6.MFSimulation) -> float:
    """Write the files, and give the seconds that MODFLOW then takes."""
    simulation.write_simulation(silent=True)
    start = time.perf_counter()
    done = subprocess.run([str(MF6)], cwd=simulation.sim_path, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout[-1500:])
    return time.perf_counter() - start
