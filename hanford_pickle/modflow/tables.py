"""The stresses that act on a case's cells, as its tables."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.inputs.tables.outlying import LEAST_GAP, is_placeholder, is_usual_magnitude
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.cells import Cells
from hanford_pickle.modflow.stresses import BEDS, SCREENS, Stress

CORRECTIONS = "corrections"
_PUMPING = ("pumping", SCREENS, CORRECTIONS)


def place_stresses(
    stresses: list[Stress], cells: Cells, notes: list[str], heads: Floats
) -> list[Stress]:
    """The entries that can move water, each in the node that gets it, at these heads."""
    aquifer, placed = cells.aquifer, []
    counts: dict[tuple[str, str], int] = defaultdict(int)
    is_fixed = cells.total(aquifer.status < 0) > 0
    idle: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for stress in stresses:
        nodes, package = aquifer.acting[stress.nodes], (stress.file, stress.kind)
        reasons = {
            "in cells that are cut off": (aquifer.is_wet & ~aquifer.is_kept)[stress.nodes],
            "in dry cells": nodes == NONE,
        }
        if stress.key not in ("fixed_heads", SCREENS):
            reasons["in fixed-head cells"] = is_fixed[cells.of_nodes[nodes]]
        if stress.key in BEDS:
            reasons["for lack of conductance"] = ~(stress.columns["conductance"] > 0)
        is_kept = np.ones(len(nodes), dtype=bool)
        for reason, applies in reasons.items():
            idle[package][reason].extend(stress.nodes[is_kept & applies])
            is_kept &= ~applies
        stress = replace(stress, nodes=nodes).select(is_kept)
        counts[package] += len(np.unique(stress.nodes) if stress.kind == "EVT" else stress.nodes)
        placed += _as_a_case_takes(stress.passing(heads[cells.of_nodes[stress.nodes]]), cells)
    for (file, kind), count in counts.items():
        entries = f"{count:,} {kind} {'entry' if count == 1 else 'entries'}"
        left_out = {reason: nodes for reason, nodes in idle[file, kind].items() if nodes}
        is_lost = kind in ("WEL", "MAW") and any("fixed" not in reason for reason in left_out)
        notes.append(f"{'Warning: ' * is_lost}{file}: {entries} imported.")
        for reason, left in left_out.items():
            notes[-1] += f" Left out {reason}: {aquifer.grid.name(np.array(left))}."
    return [stress for stress in placed if len(stress.nodes)]


def _as_a_case_takes(stress: Stress, cells: Cells) -> list[Stress]:
    if stress.key == SCREENS and not cells.is_layered:
        columns = {name: stress.columns[name] for name in ("rate", "name")}
        return [replace(stress, key="pumping", columns=columns)]
    if stress.key != "recharge":
        return [stress]
    # A case's recharge reaches only the highest layer, so any other is injected.
    is_highest = cells.is_highest[cells.of_nodes[stress.nodes]]
    wells = replace(stress, key="pumping", columns={"rate": -stress.flows} | stress.columns)
    return [stress.select(is_highest), wells.select(~is_highest)]


def create_tables(stresses: list[Stress], cells: Cells) -> dict[str, Columns]:
    """The columns of each table that has entries, under its key."""
    parts = defaultdict(list)
    for stress in stresses:
        own = {"flow": stress.flows} if stress.key == "recharge" else stress.columns
        parts[stress.key].append({"cell": cells.of_nodes[stress.nodes], **own})
    tables = {}
    for key, found in parts.items():
        rows = {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        if key == "recharge":
            total = np.bincount(cells.in_plan[rows["cell"]], rows["flow"], len(cells.plan))
            tables[key] = cells.by_plan(0, {}) | {key: total / cells.plan.areas}
            continue
        places = cells.places(rows.pop("cell"))
        if key == SCREENS:
            del places["layer"]
        if key == "lakes":  # A case would take MODFLOW's stage for a measurement.
            del rows["head"]
        names = {"name": rows.pop("name")}  # It stays last: "total" in front would end a table.
        tables[key] = places | {k: v for k, v in rows.items() if not np.isnan(v).all()} | names
    return tables


def table_keys(tables: dict[str, Columns]) -> dict[str, Any]:
    """The keys of the case that name these tables."""
    levels = np.concatenate([np.empty(0), *map(_levels, tables.values())])
    is_steep = len(levels) > 0 and np.ptp(levels) > LEAST_GAP
    keys: dict[str, Any] = {k: spelled_out(f"{k}.csv", own, is_steep) for k, own in tables.items()}
    if wells := [keys.pop(key) for key in _PUMPING if key in keys]:
        keys["pumping"] = wells if len(wells) > 1 else wells[0]
    return keys


def spelled_out(
    file: str, columns: Columns, is_steep: bool = False, is_series: bool = False
) -> str | dict[str, Any]:
    """All that a model has is meant, so confirm what would be doubted in a table from the field.

    Args:
        is_steep: Whether the model's given heads lie so far apart that some may be doubted.
    """
    spec: dict[str, Any] = {}
    if is_steep and len(_levels(columns)):
        spec = {"nodata": [], "scale": 1}
    for name, values in columns.items():
        is_number = values.dtype.kind == "f" and name not in ("x", "y")
        if (
            is_number
            and (is_placeholder(values) & ((values != 0) | (name in ("top", "bottom")))).any()
        ):
            spec["nodata"] = []
    if is_series:
        spec["scale"] = 1
    elif "rate" in columns:
        spec["repeats"] = "add"
        if columns["rate"].sum() < 0:
            spec["scale"] = 1
    field = columns.get("transmissivity", np.empty(0))
    if len(field) and not is_usual_magnitude(np.log(field[~np.isnan(field)])):
        spec["scale"] = 1
    return {"file": file, **spec} if spec else file


def _levels(columns: Columns) -> Floats:
    return columns.get("head", columns.get("elevation", np.empty(0)))
