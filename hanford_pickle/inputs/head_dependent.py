"""Rivers, drains and fixed heads, and the flows measured through them or the boundary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.overlay.layer_rows import read_places
from hanford_pickle.inputs.places import near_misses, place_rows, row_names
from hanford_pickle.inputs.readings import sources_of
from hanford_pickle.inputs.rules import count_once, first_alike, refuse_name
from hanford_pickle.inputs.screens import spread_over_layers
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.roles import CONDUCTANCE, NAME, Role, X, Y
from hanford_pickle.inputs.validation import Entry, as_keys
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Gauges, HeadDependent, Points, Site

# What scripts and databases write where a field is empty.
_NO_NAME = ("none", "null", "<null>", "nan", "n/a", "#n/a")


def read_leakage(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> HeadDependent:
    return _joined([_read_leakage(entry, mesh, origin) for entry in entries], entries, origin)


def read_drains(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> HeadDependent:
    return _joined([_read_drains(entry, mesh, origin) for entry in entries], entries, origin)


def read_fixed_heads(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Points:
    """Cells with a given head. Rows that share a cell are averaged."""
    held = Points()
    for entry in entries:
        table, places = read_rows(entry, "fixed head", [roles.STAGE], mesh, origin)
        rows = Points(*places, table["head"] * table.spec.scale)
        held += one_head_a_cell(rows, table.sheet.source, origin)
    return held


def one_head_a_cell(rows: Points, place: str, origin: Origin) -> Points:
    cells, heads = rows.cells, rows.values
    _, first, group = np.unique(cells, return_index=True, return_inverse=True)
    if (differs := heads != heads[first][group]).any():
        shared = listing(rows.take(np.flatnonzero(np.isin(cells, cells[differs]))).names)
        origin.warn(place, f"rows that give one cell different heads are averaged: {shared}")
        heads = (np.bincount(group, heads) / np.bincount(group))[group]
    return replace(rows, values=heads).take(np.sort(first))


def read_flows(entries: Sequence[Entry], site: Site, origin: Origin) -> Gauges:
    """Rows that repeat a name and its flow count once, as a layer has one for each feature."""
    if not (tables := [_read_flows(entry, site, origin) for entry in entries]):
        return Gauges()
    names = np.concatenate([table["name"] for table in tables])
    flows = np.concatenate([table["measured"] * table.spec.scale for table in tables])
    sd = np.concatenate([table.sd * abs(table.spec.scale) for table in tables])
    first = first_alike(zip(names, flows.tolist(), strict=True))
    kept = count_once(first, names.tolist(), sources_of(tables), "name and flow", "", origin)
    return Gauges(tuple(names[kept]), flows[kept], sd[kept])


def _joined(parts: list[HeadDependent], entries: Sequence[Entry], origin: Origin) -> HeadDependent:
    """Two downloads of one river give a cell the same row twice."""
    joined = HeadDependent()
    for part, entry in zip(parts, entries, strict=True):
        start, joined = len(joined), joined + part
        if start and "repeats" not in as_keys(entry.source):
            rows = map("{} {:.5g} {:.3g}".format, joined.cells, joined.values, joined.conductance)
            first, own = first_alike(rows), np.arange(len(joined))
            kept = count_once(
                np.where((first < start) & (own >= start), first, own),
                joined.names,
                origin.at(entry.key),
                "cell, level and conductance as in an earlier file",
                'To add them, give it repeats = "add"',
                origin,
            )
            joined = joined.take(np.flatnonzero(kept))
    return joined


def read_rows(
    entry: Entry, noun: str, wanted: list[Role], mesh: Mesh, origin: Origin
) -> tuple[Table, tuple[tuple[str, ...], Floats, Ints]]:
    """A table or a layer whose level is the first of the ``wanted``, and the places of its rows."""
    level = replace(wanted[0], is_stress=True, options=("clip",))
    wanted = [X, Y, level, *wanted[1:], NAME, *layer_roles(origin)]
    table = read_places(entry.source, entry.key, wanted, mesh, origin)
    if "name" in table and "conductance" in table:
        table.columns["name"] = np.where(_has_null_name(table), "", table["name"])
    place_rows(table, mesh, noun := entry.prefix + noun, near_misses(table, mesh))
    cells = spread_over_layers(table, mesh)
    return table, (tuple(row_names(table, noun)), table.xy, cells)


def _read_leakage(entry: Entry, mesh: Mesh, origin: Origin) -> HeadDependent:
    wanted = [roles.STAGE, CONDUCTANCE, roles.BED_BOTTOM]
    table, places = read_rows(entry, "bed", wanted, mesh, origin)
    stage = table["head"] * table.spec.scale
    no_limit = np.full(len(table), np.inf)
    bottom = np.fmax(table.columns.get("bottom", np.nan) * table.spec.scale, -no_limit)
    table.refuse(bottom > stage, "bottom", "is above the head", "Give the level of the bed's base")
    return HeadDependent(*places, stage, _conductance(table), bottom, no_limit, _reaches(table))


def _read_drains(entry: Entry, mesh: Mesh, origin: Origin) -> HeadDependent:
    wanted = [roles.ELEVATION, CONDUCTANCE, roles.MAX_RATE]
    table, places = read_rows(entry, "drain", wanted, mesh, origin)
    level, conductance = table["elevation"] * table.spec.scale, _conductance(table)
    # A rate is a conductance times a head, and converts like their product.
    scale = 1.0 if "max_rate" in table.factors else table.spec.scale * table.spec.conductance_scale
    rate = table.amount("max_rate") * scale if "max_rate" in table else np.nan
    high = level + np.where(np.isnan(rate), np.inf, rate) / np.where(
        conductance > 0, conductance, 1.0
    )
    return HeadDependent(*places, level, conductance, level, high, _reaches(table))


def _read_flows(entry: Entry, site: Site, origin: Origin) -> Table:
    """The table, with the flow into the aquifer as the column ``measured``."""
    wanted = [NAME, roles.FLOW, roles.GAIN, roles.FLOW_SD]
    table = read_table(entry.source, entry.key, wanted, origin, is_observed=True)
    if "name" not in table or ("flow" not in table and "gain" not in table):
        raise InputError(
            table.sheet.source,
            f"there is no column of {'flow or gain' if 'name' in table else 'names'}",
            "Head the columns name, sd, and either flow (into the aquifer) or gain (out of it)",
        )
    flow, gain = (table.columns.get(n, np.full(len(table), np.nan)) for n in ("flow", "gain"))
    table.refuse(np.isfinite(flow + gain), "flow", "has a gain beside it", "Leave one empty")
    table.columns["measured"] = np.where(np.isnan(flow), -gain, flow)
    table.leave_out(np.isnan(table["measured"]), "flow or gain")
    table.leave_out(_has_null_name(table), "name")
    remedy = "Give each flow an sd above 0, in its own units"
    table.refuse(~(table.sd > 0), "name", "has no sd", remedy)
    _check_names(table, site)
    return table


def _has_null_name(table: Table) -> Mask:
    return np.array([name.casefold() in _NO_NAME for name in _reaches(table)], dtype=bool)


def _check_names(table: Table, site: Site) -> None:
    stretches = [name for stretch in site.boundary.stretches for name in stretch.names]
    known = [name for name in dict.fromkeys([*site.head_dependent.reaches, *stretches]) if name]
    for row, name in enumerate(table["name"]):
        if name not in known:
            cause = f'name "{name}" names no rows of leakage or drains, and no [[boundary]] entry'
            refuse_name(name, known, table.place(row), cause, "" if known else "Name them so")


def _conductance(table: Table) -> Floats:
    return table.amount("conductance") * table.spec.conductance_scale


def _reaches(table: Table) -> tuple[str, ...]:
    return tuple(table["name"]) if "name" in table else ("",) * len(table)
