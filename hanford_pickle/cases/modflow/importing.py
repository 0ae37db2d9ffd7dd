"""Write a MODFLOW 6 model as an ordinary case."""

from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.cases.modflow.grid import create_mesh
from hanford_pickle.cases.modflow.model import Model, load_model
from hanford_pickle.cases.modflow.stresses import create_tables
from hanford_pickle.cases.modflow.thickness import saturated_thickness
from hanford_pickle.cases.writing import write_case
from hanford_pickle.errors import InputError
from hanford_pickle.site.mesh import NONE

NODES_FILE = "modflow_cells.csv"
HOW_TO_GO_ON = """To estimate the field, add your observations:
heads = "heads.csv"             # x, y, head
transmissivities = "tests.csv"  # x, y, transmissivity"""


def import_modflow(
    simulation_dir: str | Path,
    directory: str | Path,
    *,
    overwrite: bool = False,
    period: int | None = None,
    simplify: bool = False,
) -> list[str]:
    """Turn a steady one-layer model into a case, with its transmissivity as the reference.

    Args:
        simulation_dir: The folder that holds ``mfsim.nam``, or that file.
        directory: The folder for the case.
        overwrite: Whether files of the same names may be replaced.
        period: The stress period, counted from 1.
        simplify: Whether to allow what one layer only approximates.

    Returns:
        Lines that say what was imported, assumed and left out. The case file opens with them.

    Raises:
        InputError: The model cannot be read, or holds something that a case cannot represent.
    """
    folder = Path(simulation_dir)
    if folder.name == "mfsim.nam":
        folder = folder.parent
    if period not in (None, 1):
        raise InputError("--period", "only a model of one period is imported", "Leave it out")
    notes: list[str] = []
    model = load_model(folder, notes)
    thickness = saturated_thickness(model, notes)
    nodes = np.flatnonzero(thickness)
    mesh = create_mesh(model.grid, nodes, notes)
    cells = np.full(len(thickness), NONE)
    cells[nodes] = np.arange(len(nodes))

    tables = create_tables(model, mesh, cells, notes)
    x, y = mesh.centroids.T
    transmissivity = model.conductivity[nodes] * thickness[nodes]
    tables["reference"] = {"cell": cells[nodes], "x": x, "y": y, "transmissivity": transmissivity}
    keys = {key: _table_key(f"{key}.csv", columns) for key, columns in tables.items()}
    files = {f"{key}.csv": columns for key, columns in tables.items()}
    files[NODES_FILE] = _node_table(model, cells, thickness, mesh.centroids)

    notes = [_overview(model, len(mesh)), *notes, *_unused(model)]
    comment = "\n".join([*notes, "", HOW_TO_GO_ON])
    write_case(directory, keys, mesh, files, overwrite, comment=comment)
    return notes


def _table_key(file: str, columns: Columns) -> str | dict[str, Any]:
    """A model has no missing values: a conductance of 99999 or a rate of -999 is meant."""
    numbers = np.concatenate([values for values in columns.values() if values.dtype.kind == "f"])
    nines = 10.0 ** np.arange(3, 9) - 1
    return {"file": file, "nodata": []} if np.isin(np.trunc(abs(numbers)), nines).any() else file


def _node_table(model: Model, cells: Ints, thickness: Floats, centroids: Floats) -> Columns:
    """What the way back needs: a row for every node, in MODFLOW's order."""
    shape = model.grid.shape
    names = ("row", "column") if len(shape) == 2 else ("cell2d",)
    x, y = np.where(cells == NONE, np.nan, centroids[cells].T)
    return {
        **dict(zip(names, np.indices(shape).reshape(len(shape), -1) + 1, strict=True)),
        "cell": cells,
        "x": x,
        "y": y,
        "thickness": thickness,
        "conductivity": model.conductivity,
    }


def _overview(model: Model, cells: int) -> str:
    kind = "DIS" if "DIS" in model.files else "DISV"
    units = [
        model.files[package].words("OPTIONS").get(keyword, [])
        for package, keyword in ((kind, "LENGTH_UNITS"), ("TDIS", "TIME_UNITS"))
        if package in model.files
    ]
    stated = [words[0].lower() for words in units if words and words[0].upper() != "UNKNOWN"]
    return (
        f"Imported {cells:,} of the {len(model.grid.active):,} cells of the {kind} grid of "
        f"{model.files['NAM'].path.name}, in the model's units"
        + (f" ({' and '.join(stated)})." if stated else ".")
    )


def _unused(model: Model) -> list[str]:
    notes = []
    if "STO" in model.files:
        notes.append(f"{model.files['STO'].path.name}: storage plays no part in steady flow.")
    if "OBS" in model.files:
        notes.append(f"{model.files['OBS'].path.name}: not imported, as it holds no measurements.")
    npf = model.files["NPF"]
    if "K22" in npf.words("GRIDDATA") and "K22OVERK" not in npf.words("OPTIONS"):
        notes.append(f"{npf.path.name}: K22 equals K. Give an exported array to both.")
    return notes
