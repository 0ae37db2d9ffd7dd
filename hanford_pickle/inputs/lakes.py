"""The ``lakes`` of a case: beds like those of ``leakage``, under a level that is not given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.head_dependent import read_rows
from hanford_pickle.inputs.listed_places import folded
from hanford_pickle.inputs.origin import Origin, counted, listing
from hanford_pickle.inputs.overlay.features import format_of
from hanford_pickle.inputs.tables import Table, roles
from hanford_pickle.inputs.tables.clock import numbered
from hanford_pickle.inputs.validation import Entry, as_keys, as_number
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Site

_INFLOW = replace(roles.INFLOW, plain="(?:net)?inflow")
_WANTED = [roles.STAGE.optional(), roles.CONDUCTANCE, roles.BED_BOTTOM, _INFLOW, roles.HEAD_SD]


class Lakes(NamedTuple):
    """Up to ``sd`` there is a value for each lake, and then one for each piece of a bed.

    Attributes:
        inflows: NaN where the case states none, like the ``stages``.
        cells: Those of the refined plan, numbered as `Layering` says.
    """

    names: tuple[str, ...]
    inflows: Floats
    areas: Floats
    stages: Floats
    sd: Floats
    owners: Ints
    xy: Floats
    cells: Ints
    conductance: Floats
    bottoms: Floats


def read_lakes(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Lakes:
    """Each name is one lake, and so are the rows of one table that have none."""
    plan = [mesh, *origin.finer_meshes][-1]
    if not (parts := [_read_beds(entry, mesh, plan, origin) for entry in entries]):
        none, no_rows = np.empty(0), np.empty(0, dtype=np.int64)
        return Lakes((), none, none, none, none, no_rows, np.empty((0, 2)), no_rows, none, none)
    beds = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    called, conductance, stages = beds["name"], beds["conductance"], beds["stage"]
    owners = numbered([*map(folded, called)])[1]
    names = called[np.unique(owners, return_index=True)[1]]
    called = names[owners]
    count, is_open = len(names), conductance > 0
    if tight := sorted(set(names) - set(called[is_open])):
        cause = f"{listing(tight, quote=True)} has no conductance, and so no level"
        raise InputError(origin.at("lakes"), cause, "Give its bed one above 0, or leave it out")

    def mean(values: Floats) -> Floats:
        weights = np.where(np.isnan(values), 0.0, conductance)
        totals = np.bincount(owners, weights, count)
        sums = np.bincount(owners, np.nan_to_num(values) * weights, count)
        return sums / np.where(totals > 0, totals, np.nan)

    levels = mean(stages)
    if uneven := sorted(set(called[np.abs(stages - levels[owners]) > 1e-6 * np.abs(stages)])):
        text = f"a lake has one level, so the heads of each are averaged: {listing(uneven)}"
        origin.warn(origin.at("lakes"), text)
    # A bed that reaches into several layers of one cell has the same water over it.
    once = np.unique(owners * len(plan) + beds["cell"] % len(plan), return_index=True)[1]
    is_given = np.bincount(owners, ~np.isnan(beds["inflow"])) > 0
    return Lakes(
        tuple(names),
        np.where(is_given, np.bincount(owners, np.nan_to_num(beds["inflow"])), np.nan),
        np.bincount(owners[once], beds["area"][once]).astype(float),
        levels,
        mean(beds["sd"]),
        owners[is_open],
        *(beds[key][is_open] for key in ("xy", "cell", "conductance", "bottom")),
    )


def _read_beds(entry: Entry, mesh: Mesh, plan: Mesh, origin: Origin) -> Columns:
    """A row for each cell of the refined plan that each of the table's rows covers."""
    is_layer, total = bool(format_of(entry.source, entry.key, origin)), None
    if "file" in (keys := as_keys(entry.source)):
        total = as_number(keys.get("inflow"), origin.at(f"{entry.key}.inflow"))
    if total is not None:
        entry = entry._replace(source=keys | {"inflow": False})
    read_on = plan if is_layer else mesh
    table, (_, _, cells) = read_rows(entry, "lake", _WANTED, read_on, origin)
    names = table.columns.get("name", np.full(len(table), "", dtype=object))
    names = np.where(names == "", f"{entry.prefix}lake", names)
    if total is not None and len(set(names)) > 1:
        cause = f"one inflow is given for {counted(len(set(names)), 'lake')}"
        raise InputError(origin.at(f"{entry.key}.inflow"), cause, "Give each its own in a column")
    blank, scale = np.full(len(table), np.nan), table.spec.scale
    areas = read_on.areas[cells % len(read_on)]
    copied = {
        "name": names,
        "xy": table.xy,
        "stage": table.columns.get("head", blank) * scale,
        "sd": table.sd * abs(scale),
        "bottom": np.fmax(table.columns.get("bottom", blank) * scale, -np.inf),
    }
    totals = {
        "conductance": table.amount("conductance") * table.spec.conductance_scale,
        "inflow": _inflows(table) if total is None else np.full(len(table), total / len(table)),
        "area": table.columns.get("area", areas),
    }
    split = len(plan) // len(read_on)
    rows = np.arange(len(table)).repeat(split)
    fine = np.add.outer(split * cells, np.arange(split)).ravel()
    shares = plan.areas[fine % len(plan)] / areas[rows]
    beds = {key: values[rows] for key, values in copied.items()}
    return beds | {key: values[rows] * shares for key, values in totals.items()} | {"cell": fine}


def _inflows(table: Table) -> Floats:
    """A feature has a row for each of its cells, and each of them repeats its inflow."""
    if "inflow" not in table:
        return np.full(len(table), np.nan)
    # A rate is a conductance times a head, and converts like their product.
    scale = 1.0 if "inflow" in table.factors else table.spec.scale * table.spec.conductance_scale
    line = np.unique(np.asarray(table.sheet.lines)[table.rows], return_inverse=True)[1]
    return table["inflow"] * scale / np.bincount(line)[line]


def describe_nodes(site: Site) -> Iterator[str]:
    """The lines for ``check``."""
    nodes = site.nodes
    if bores := [name for name, lake in zip(nodes.names, nodes.is_lake, strict=True) if not lake]:
        yield f"Wells open to several layers: {listing(bores)}"
    for number in np.flatnonzero(nodes.is_lake):
        beds = nodes.fixed_resistances[nodes.owners == number]
        inflow = "unknown" if number in nodes.unknown else f"{nodes.inflows[number]:.6g}"
        yield (
            f'Lake "{nodes.names[number]}": {counted(len(beds), "cell")}, conductance '
            f"{(1 / beds).sum():.6g} in all, net inflow {inflow}"
        )
