"""The ``lakes`` of a case: beds like those of ``leakage``, under a level that is not given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.head_dependent import read_rows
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
    none = np.empty(0)
    parts = [(none.astype(object), none.astype(np.int64), np.empty((0, 2)), *[none] * 6)]
    parts += [_read_beds(entry, mesh, plan, origin) for entry in entries]
    called, cells, xy, conductance, inflows, areas, stages, sd, bottoms = map(
        np.concatenate, zip(*parts, strict=True)
    )
    names, owners = numbered(called.tolist())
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
    once = np.unique(owners * len(plan) + cells % len(plan), return_index=True)[1]
    is_given = np.bincount(owners, ~np.isnan(inflows), count) > 0
    return Lakes(
        tuple(names),
        np.where(is_given, np.bincount(owners, np.nan_to_num(inflows), count), np.nan),
        np.bincount(owners[once], areas[once], count).astype(float),
        levels,
        mean(sd),
        *(column[is_open] for column in (owners, xy, cells, conductance, bottoms)),
    )


def _read_beds(entry: Entry, mesh: Mesh, plan: Mesh, origin: Origin) -> tuple:
    """For each piece of a bed: name, cell, place, conductance, inflow, area, stage, sd, bottom."""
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
    inflows = _inflows(table) if total is None else np.full(len(table), total / len(table))
    conductance = table.amount("conductance") * table.spec.conductance_scale
    areas = table.columns.get("area", read_on.areas[cells % len(read_on)])
    stages = table.columns.get("head", np.full(len(table), np.nan)) * table.spec.scale
    sd = table.sd * abs(table.spec.scale)
    bottoms = np.fmax(
        table.columns.get("bottom", np.nan) * table.spec.scale, np.full(len(table), -np.inf)
    )
    # Each row covers all the finer cells within its own.
    split = len(plan) // len(read_on)
    rows, fine = (
        np.arange(len(table)).repeat(split),
        (split * cells[:, None] + np.arange(split)).ravel(),
    )
    shares = plan.areas[fine % len(plan)] / read_on.areas[cells % len(read_on)][rows]
    totals = (values[rows] * shares for values in (conductance, inflows, areas))
    return (
        names[rows],
        fine,
        table.xy[rows],
        *totals,
        stages[rows],
        sd[rows],
        bottoms[rows],
    )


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
