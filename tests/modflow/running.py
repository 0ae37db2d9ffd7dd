"""The real MODFLOW 6, for tests that hold the package against it."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flopy.utils import HeadFile

import hanford_pickle as hp

MF6 = shutil.which("mf6") or shutil.which("mf6", path=Path(sys.executable).parent)
SOLVER = """BEGIN OPTIONS
  COMPLEXITY {}
END OPTIONS
BEGIN NONLINEAR
  OUTER_DVCLOSE 1e-9
  OUTER_MAXIMUM 500
END NONLINEAR
BEGIN LINEAR
  INNER_DVCLOSE 1e-11
  INNER_RCLOSE 1e-8
  INNER_MAXIMUM 300
END LINEAR
"""


def run_mf6(folder, period=1, keep=False):
    """Its heads at the end of a period, a row for each layer and NaN where there is none.

    The head file is removed unless it is to be kept.
    """
    if not MF6:
        pytest.skip("mf6 is not installed")
    run = subprocess.run([MF6], cwd=folder, capture_output=True, text=True, errors="replace")
    assert "Normal termination" in run.stdout, run.stdout[-1500:]
    (path,) = [path for path in folder.rglob("*") if path.suffix in (".hds", ".hed")]
    with HeadFile(path) as file:
        heads = file.get_data([step for step in file.get_kstpkper() if step[1] == period - 1][-1])
    if not keep:
        path.unlink()
    return np.where(abs(heads) < 1e29, heads, np.nan).reshape(len(heads), -1)


def on_grid(case_folder, values):
    """Values of an imported case's cells in MODFLOW's order, with NaN for those left out."""
    cells = np.genfromtxt(case_folder / "modflow_cells.csv", delimiter=",", names=True)["cell"]
    return np.where(cells < 0, np.nan, values[cells.astype(int)])


def solved_on_grid(case_folder):
    """The heads of an imported case with the model's K."""
    result = hp.solve(hp.load_case(case_folder), conductivity=case_folder / "reference.csv")
    return on_grid(case_folder, result.head)


def stated_difference(notes):
    """The largest difference from MODFLOW's heads that an import owns to, in metres."""
    return float(re.search(r"by at most (\S+) m", "".join(notes))[1])


def copy_model(source, folder):
    folder.mkdir()
    for path in source.iterdir():
        if path.suffix not in (".hds", ".cbc"):
            shutil.copyfile(path, folder / path.name)
    return folder


def add_package(folder, line):
    """List a package in the name file, in place of the model's own barriers."""
    path = next(path for path in folder.rglob("*.nam") if path.name != "mfsim.nam")
    text = re.sub(r"(?i) *HFB6.*\n", "", path.read_text())
    path.write_text(re.sub("(?i)END packages", f"{line}\nEND packages", text))


def use_exported(folder, name="k.txt"):
    """Let the model take K from this file. Of two arrays of one name, MODFLOW uses the first."""
    (path,) = folder.rglob("*.npf")
    text = path.read_text()
    end = re.search("BEGIN GRIDDATA.*\n", text, re.I).end()
    path.write_text(f"{text[:end]}K\n OPEN/CLOSE '{name}' FACTOR 1.0\n{text[end:]}")
