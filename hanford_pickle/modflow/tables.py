"""The stresses of the cells that a case keeps, as its tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Columns, Ints, Mask
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.modflow.files.stresses import Stress
from hanford_pickle.modflow.grid import Grid
from hanford_pickle.modflow.sources import AREAL, KEYS, as_columns

BEDS = ("leakage", "drains")


def in_effect(
    stresses: list[Stress], grid: Grid, wet: Mask, covered: Mask
) -> list[tuple[Stress, str]]:
    """The entries that can move water, each package's with the words that name the others.

    Args:
        wet: The nodes in which stresses act.
        covered: Those that lie under a lake.
    """
    is_fixed = np.zeros(grid.stacks, dtype=bool)
    for stress in (stress for stress in stresses if stress.kind == "CHD"):
        is_fixed[stress.nodes[wet[stress.nodes]] % grid.stacks] = True
    found = []
    for stress in (as_columns(_named(stress), grid.areas) for stress in stresses):
        nodes = grid.sunk(stress.nodes, wet) if stress.sinks else stress.nodes
        reasons = {"in inactive cells": ~grid.active.flat[nodes], "in dry cells": ~wet[nodes]}
        if stress.kind in AREAL:
            reasons["under a lake, where MODFLOW ignores them"] = covered[nodes]
        if stress.kind != "CHD":
            why = "where MODFLOW ignores them" if grid.shape[0] == 1 else "or above or below one"
            reasons[f"in fixed-head cells, {why}"] = is_fixed[nodes % grid.stacks]
        if "conductance" in stress.values:
            reasons["for lack of conductance"] = stress.values["conductance"] == 0
        kept, left_out = np.ones(len(nodes), dtype=bool), ""
        for reason, applies in reasons.items():
            if len(idle := np.unique(nodes[kept & applies])):
                left_out += f" Left out {reason}: {grid.name(idle)}."
            kept &= ~applies
        found.append((stress.select(kept), left_out))
    return found


def create_tables(stresses: list[Stress], mesh: Mesh, cells: Ints) -> dict[str, Columns]:
    """The table of each key that has entries, with the column ``cell``.

    Args:
        cells: The mesh's cell for each stack. No entry lies in one that has ``NONE``.
    """
    parts = defaultdict(list)
    for stress in (stress for stress in stresses if len(stress.nodes)):
        placed = cells[stress.nodes % len(cells)]
        assert NONE not in placed
        parts[KEYS[stress.kind]].append({"cell": placed, **stress.values, "name": stress.names})
    tables = {
        key: {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        for key, found in parts.items()
    }
    if rows := tables.get("recharge"):
        total = np.bincount(rows["cell"], rows["recharge"], len(mesh))
        tables["recharge"] = {"cell": np.arange(len(mesh)), "recharge": total}
    if rows := tables.get("fixed_heads"):  # Those of a stack's layers become their mean.
        _, first, group = np.unique(rows["cell"], return_index=True, return_inverse=True)
        rows["head"] = (np.bincount(group, rows["head"]) / np.bincount(group))[group]
        tables["fixed_heads"] = {name: column[np.sort(first)] for name, column in rows.items()}
    if rows := tables.get("pumping"):  # A well that is open to several layers is still one.
        wells = np.column_stack([rows["cell"], np.unique(rows["name"], return_inverse=True)[1]])
        _, first, group = np.unique(wells, axis=0, return_index=True, return_inverse=True)
        rows["rate"] = np.bincount(group, rows["rate"])[group]
        tables["pumping"] = {name: column[np.sort(first)] for name, column in rows.items()}
    return tables


def _named(stress: Stress) -> Stress:
    """Beds without a name share their file's, so that one factor or gauge can cover them."""
    file, is_bed = stress.path.name, KEYS[stress.kind] in BEDS
    if stress.kind == "RCH":
        return stress
    names = [
        name or (file if is_bed else f"{file} {row}") for row, name in enumerate(stress.names, 1)
    ]
    return replace(stress, names=np.array(names, dtype=object))
