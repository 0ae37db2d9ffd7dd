"""Write a MODFLOW 6 model as an ordinary case."""

from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.cases.writing import CASE_FILE, check_free, write_case
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM
from hanford_pickle.inputs.tables.outlying import LEAST_GAP, is_placeholder, is_usual_magnitude
from hanford_pickle.inputs.tables.units import parse_unit
from hanford_pickle.modflow.barriers import barrier_table
from hanford_pickle.modflow.cell_table import CELLS_FILE, create_cell_table
from hanford_pickle.modflow.comparing import compare
from hanford_pickle.modflow.draft import Draft, create_draft
from hanford_pickle.modflow.model import Model, load_model
from hanford_pickle.modflow.reference import find_heads

LAYER_FILE = "layer.csv"
HOW_TO_GO_ON = """To estimate the field, add your observations:
heads = "heads.csv"             # x, y, head
transmissivities = "tests.csv"  # x, y, and transmissivity or conductivity"""


def import_modflow(
    simulation_dir: str | Path,
    directory: str | Path,
    *,
    overwrite: bool = False,
    period: int | None = None,
    simplify: bool = False,
) -> list[str]:
    """Turn a steady period of a model into a case, with the model's field as the reference.

    Args:
        simulation_dir: The folder that holds ``mfsim.nam``, or that file.
        directory: The folder for the case.
        overwrite: Whether files of the same names may be replaced.
        period: The stress period, counted from 1. A model with several needs it.
        simplify: Whether layers may be summed into one, streams and lakes taken at their
            stages, multi-aquifer wells at their rates, and ghost nodes passed over. A case whose
            heads are far from the model's needs it too.

    Returns:
        Lines that say what was imported, assumed and left out. The case file opens with them.

    Raises:
        InputError: The model cannot be read, or holds something that a case cannot represent.
    """
    folder = Path(simulation_dir)
    if folder.name.lower() == "mfsim.nam":
        folder = folder.parent
    notes: list[str] = []
    model = load_model(folder, period, simplify, notes)
    check_free(Path(directory), [CASE_FILE], overwrite)  # Before the slow part.
    mesh = model.grid.create_mesh(np.flatnonzero(model.grid.active.any(axis=0)), notes)
    model, heads = find_heads(model, notes)
    draft = create_draft(model, mesh, heads, notes)
    notes = [
        _overview(model, draft),
        *notes,
        *_remarks(model, draft),
        *compare(model, draft, heads, simplify),
    ]

    files = {f"{key}.csv": _placed(columns, draft) for key, columns in draft.tables.items()}
    if len(draft.barriers):
        files["barriers.csv"] = barrier_table(draft.barriers)
    named = {file.removesuffix(".csv"): file for file in (*files, "reference.csv")}
    files |= _cell_files(draft)
    named |= {"bottom": LAYER_FILE, "top": LAYER_FILE}
    levels = [_levels(files[file]) for file in named.values()]
    is_steep = np.ptp(np.concatenate(levels)) > LEAST_GAP if any(map(len, levels)) else False
    keys = _units(model) | {
        key: _table_key(file, files[file], is_steep) for key, file in named.items()
    }
    files[CELLS_FILE] = create_cell_table(model, draft)
    comment = "\n".join([*notes, "", HOW_TO_GO_ON])
    write_case(directory, keys, draft.mesh, files, overwrite, comment=comment)
    return notes


def _placed(columns: Columns, draft: Draft) -> Columns:
    """Rows at their cells' centroids. The name stays last: "total" in front would end a table."""
    x, y = draft.mesh.centroids[columns["cell"]].T
    given = {
        name: column
        for name, column in columns.items()
        if name != "cell" and (name == "name" or not np.isnan(column).all())
    }
    return {"x": x, "y": y, **given}


def _cell_files(draft: Draft) -> dict[str, Columns]:
    layer, (x, y) = draft.layer, draft.mesh.centroids.T
    places = {"cell": np.arange(len(x)), "x": x, "y": y}
    field = {"transmissivity": layer.transmissivity(draft.head), "conductivity": layer.conductivity}
    levels = {"bottom": layer.bottom, "top": layer.bottom + layer.height}
    return {
        file: places | {name: values[0] for name, values in columns.items()}
        for file, columns in (("reference.csv", field), (LAYER_FILE, levels))
    }


def _units(model: Model) -> dict[str, Any]:
    units = {"length": model.unit("DIS", "LENGTH_UNITS"), "time": model.unit("TDIS", "TIME_UNITS")}
    stated = {name: unit for name, unit in units.items() if unit and parse_unit(unit)}
    return {"units": stated} if stated else {}


def _levels(columns: Columns) -> Floats:
    return columns.get("head", columns.get("elevation", np.empty(0)))


def _table_key(file: str, columns: Columns, is_steep: bool) -> str | dict[str, Any]:
    """All that a model has is meant, so confirm what would be doubted in a table from the field.

    Args:
        is_steep: Whether the model's given heads lie so far apart that some may be doubted.
    """
    numbers = np.concatenate(
        [v for name, v in columns.items() if v.dtype.kind == "f" and name not in ("x", "y")]
    )
    spec: dict[str, Any] = {}
    if is_steep and len(_levels(columns)):
        spec = {"nodata": [], "scale": 1}
    if (is_placeholder(numbers) & ((numbers != 0) | (file == LAYER_FILE))).any():
        spec["nodata"] = []
    if "rate" in columns:
        spec["repeats"] = "add"
        if columns["rate"].sum() < 0:
            spec["scale"] = 1
    if "transmissivity" in columns and not is_usual_magnitude(np.log(columns["transmissivity"])):
        spec["scale"] = 1
    return {"file": file, **spec} if spec else file


def _overview(model: Model, draft: Draft) -> str:
    units = [model.unit("DIS", "LENGTH_UNITS"), model.unit("TDIS", "TIME_UNITS")]
    stated = " and ".join(filter(None, units))
    has_periods = model.files["TDIS"].dimension("NPER", default=1) > 1
    return (
        f"Imported {len(draft.mesh):,} of the {model.grid.stacks:,} cells of the "
        f"{model.files['DIS'].kind} grid of {model.files['NAM'].path.name}"
        + (f", in period {model.period}" if has_periods else "")
        + ", in the model's units"
        + (f" ({stated})." if stated else ".")
    )


def _remarks(model: Model, draft: Draft) -> list[str]:
    notes, npf = [], model.files["NPF"]
    if confined := int((~draft.layer.converts).sum()):
        notes.append(
            f"Confined cells ({confined:,}) keep their thickness at any head, so {LAYER_FILE} "
            f"places them far below it, on a bottom of {CONFINED_BOTTOM:,.0f}."
        )
    if "STO" in model.files:
        notes.append(f"{model.files['STO'].path.name}: storage plays no part in steady flow.")
    if "OBS" in model.files:
        notes.append(f"{model.files['OBS'].path.name}: not imported, as it holds no measurements.")
    if "K22" in model.properties and "K22OVERK" not in npf.options:
        notes.append(f"{npf.path.name}: K22 equals K. Give an exported array to both.")
    return notes
