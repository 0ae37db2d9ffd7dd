"""Whether the files of a stored result are those of one run, as that run left them.

The summary holds a checksum of what each file says, and not of its bytes, so that other line ends
or blanks do no harm. Results from before version 0.3 have none, and are held against themselves.
"""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns
from hanford_pickle.errors import InputError
from hanford_pickle.results.data import NOT_BY_CELL, ResultData
from hanford_pickle.results.folder import LINES, REALISATIONS, SUMMARY, TRANSIENT
from hanford_pickle.results.stacks import layer_columns
from hanford_pickle.results.summary import plain

CHECKSUMS = "checksums"
_WITHOUT_CHECKSUMS = ("0.1.", "0.2.")
_FARTHEST_DRAWS = 20.0  # Standard deviations, between an estimate and the median of its draws.
# The table and the kind of the rows whose inflows add up to each term of the water balance.
_TERMS = {
    "head_boundaries": ("boundary", "head"),
    "inflow_boundaries": ("boundary", "inflow"),
    "pumping": ("sources", "pumping"),
    "leakage": ("sources", "leakage"),
    "fixed_heads": ("sources", "fixed_head"),
    "drains": ("sources", "drain"),
    "seepage": ("sources", "seepage"),
}


def file_checksums(result: ResultData) -> dict[str, str]:
    """Of each file that a result is read from, but for the summary."""
    mesh = result.mesh
    cells: Columns = {"mesh points": mesh.points, "mesh corners": mesh.corners.indices}
    if mesh.own_centres is not None:
        cells["mesh centres"] = mesh.own_centres
    cells |= layer_columns(mesh)
    cells |= {name: one for name, one in result.fields.items() if name != "transmissivity"}
    contents = {
        "fields.vtu": cells,
        "wells.csv": result.wells,
        "boundary.csv": result.boundary,
        "sources.csv": result.sources,
        TRANSIENT: result.transient,
        REALISATIONS: result.realisations or {},
    }
    contents |= result.further_tables | ({LINES: result.paths} if result.paths else {})
    return {name: _checksum(columns) for name, columns in contents.items()}


def sealed(summary: dict[str, Any], of_files: dict[str, str]) -> dict[str, Any]:
    """The summary as it is stored: with the checksums of the other files, and its own."""
    text = json.dumps(plain(summary), sort_keys=True)
    return summary | {CHECKSUMS: of_files | {SUMMARY: f"{zlib.crc32(text.encode()):08x}"}}


def require_intact(result: ResultData, directory: Path) -> None:
    """Raise an ``InputError`` unless the result is whole. Its summary loses the checksums."""
    recorded = result.summary.pop(CHECKSUMS, None)
    if isinstance(recorded, dict):
        found = sealed(result.summary, file_checksums(result))[CHECKSUMS]
        faults = [name for name in found | recorded if found.get(name) != recorded.get(name)]
        if len(faults) > 2:  # So many differ if it is the summary that comes from elsewhere.
            faults = [SUMMARY]
        reason = "it has been edited, or it comes from another run"
    elif str(result.summary.get("version")).startswith(_WITHOUT_CHECKSUMS):
        faults = list(_disagreeing_files(result))
        reason = f"it does not agree with {SUMMARY} and the other files"
    else:
        faults, reason = [SUMMARY], "it has lost its checksums"
    if faults:
        path = directory / faults[0]
        raise damaged(path, reason if path.exists() else "it is missing")


def damaged(path: Path, reason: object) -> InputError:
    cause = f"this file is not as the run left it ({reason})"
    return InputError(path, cause, "Restore the file, or repeat the run")


def _checksum(columns: Columns) -> str:
    checksum = 0
    for name in sorted(columns):
        if not (values := np.asarray(columns[name])).size:
            continue
        checksum = zlib.crc32(name.encode(), checksum)
        if values.dtype.kind in "UO":
            checksum = zlib.crc32("\0".join(values.tolist()).encode(errors="replace"), checksum)
            continue
        if (is_empty := np.isnan(values)).any():  # A table keeps only one kind of NaN.
            values = np.where(is_empty, np.nan, values)
        checksum = zlib.crc32(np.ascontiguousarray(values, "<f8").data, checksum)
    return f"{checksum:08x}"


def _disagreeing_files(result: ResultData) -> Iterator[str]:
    """The files that contradict what the rest of a result without checksums says."""
    summary, wells, boundary = result.summary, result.wells, result.boundary
    if summary.get("cells", len(result.mesh)) != len(result.mesh):
        yield SUMMARY
        return
    balance = summary.get("water_balance") or {}
    for term, (name, kind) in _TERMS.items():
        table = getattr(result, name)
        inflows = table["inflow"][table["kind"] == kind] if table else np.empty(0)
        tolerance = 1e-9 * np.abs(inflows).sum() + 1e-12
        if balance.get(term) is not None and abs(inflows.sum() - balance[term]) > tolerance:
            yield f"{name}.csv"

    residuals = wells["residual"][wells["kind"] == "head"]
    rmse = summary.get("head_rmse")
    if rmse and not np.isclose(residuals @ residuals, len(residuals) * rmse**2 or np.nan, 1e-9, 0):
        yield "wells.csv"
    # The tables repeat the field at the tests, and the head behind each inflow.
    tested = wells["simulated"][wells["kind"] == "log_transmissivity"]
    behind = boundary["head"][boundary["kind"] == "inflow"]
    if not (
        np.isin(tested, result.log_transmissivity).all() and np.isin(behind, result.head).all()
    ):
        yield "fields.vtu"
    if "transient" in summary and not result.transient:
        yield TRANSIENT
    yield from _disagreeing_draws(result)


def _disagreeing_draws(result: ResultData) -> Iterator[str]:
    drawn, boundary = result.realisations or {}, result.boundary
    count = len(drawn.get("head", ()))
    widths = dict.fromkeys(drawn.keys() - NOT_BY_CELL, len(result.mesh))
    widths |= dict.fromkeys(("inflow", "boundary_head"), len(boundary["x"]))
    widths["factors"] = len(result.summary.get("factors", []))
    settings = result.summary.get("settings") or {}
    is_solve = result.summary.get("method") == "solve"
    if count != settings.get("realisations", 0 if is_solve else count) or any(
        drawn[name].shape != (count, width) for name, width in widths.items() if name in drawn
    ):
        yield REALISATIONS
        return
    # The draws know an edge only by its row, so they show whether the table has been sorted.
    for kind, name in (("head", "boundary_head"), ("inflow", "inflow")):
        if name in drawn:
            values, sd = boundary[kind], np.nan_to_num(boundary.get(f"{kind}_sd", 0.0))
            reach = _FARTHEST_DRAWS * sd + 1e-9 * np.abs(values)
            is_near = np.abs(np.median(drawn[name], axis=0) - values) <= reach
            if not is_near[boundary["kind"] == kind].all():
                yield "boundary.csv"
