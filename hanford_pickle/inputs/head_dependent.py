"""River beds and drains, and the flows that were measured through them or the boundary."""

from collections.abc import Mapping, Sequence

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, nearest
from hanford_pickle.inputs.overlay.layer_rows import read_places
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.roles import CONDUCTANCE, NAME, X, Y
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Gauges, HeadDependent, Site

# What scripts and databases write where a field is empty.
_NO_NAME = ("none", "null", "<null>", "nan", "n/a", "#n/a")


def read_leakage(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> HeadDependent:
    return _joined([_read_leakage(entry, mesh, origin) for entry in entries], entries, origin)


def read_drains(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> HeadDependent:
    return _joined([_read_drains(entry, mesh, origin) for entry in entries], entries, origin)


def read_flows(entries: Sequence[Entry], site: Site, origin: Origin) -> Gauges:
    """Rows that repeat a name and its flow count once, as a layer has one for each feature."""
    sd_of: dict[tuple[str, float], float] = {}
    for entry in entries:
        table = _read_flows(entry, site, origin)
        scale, repeats = table.spec.scale, 0
        rows = zip(table["name"], (table["measured"] * scale).tolist(), strict=True)
        for row, sd in zip(rows, table.sd * abs(scale), strict=True):
            repeats += row in sd_of
            sd_of[row] = sd
        if repeats:
            table.warn(f"rows that repeat a name and its flow count once ({repeats:,})")
    names, flows = tuple(name for name, _ in sd_of), np.array([flow for _, flow in sd_of])
    return Gauges(names, flows, np.array(list(sd_of.values())))


def _joined(parts: list[HeadDependent], entries: Sequence[Entry], origin: Origin) -> HeadDependent:
    """Two downloads of one river give a cell the same row twice."""
    joined, seen = HeadDependent(), set[tuple[int, str]]()
    for part, entry in zip(parts, entries, strict=True):
        values = (
            map("{:.5g} {:.3g}".format, part.values, part.conductance) if len(parts) > 1 else ()
        )
        rows = list(zip(part.cells.tolist(), values, strict=False))
        is_again = np.array([row in seen for row in rows], dtype=bool)
        is_added = isinstance(entry.source, Mapping) and "repeats" in entry.source
        if is_again.any() and not is_added:
            origin.warn(
                origin.at(entry.key),
                f"{counted(is_again.sum(), 'row')} with the cell, level and conductance of an "
                'earlier file counted once; to add them, give it repeats = "add"',
            )
            joined += part.take(np.flatnonzero(~is_again))
        else:
            joined += part
        seen.update(rows)
    return joined


def _read_leakage(entry: Entry, mesh: Mesh, origin: Origin) -> HeadDependent:
    wanted = [X, Y, roles.STAGE, CONDUCTANCE, roles.BED_BOTTOM, NAME]
    table = _unname_nulls(read_places(entry.source, entry.key, wanted, mesh, origin))
    places = place_rows(table, mesh, f"{entry.prefix}bed")
    stage = table["head"] * table.spec.scale
    bottom = _where_given(table, "bottom", table.spec.scale, -np.inf)
    table.refuse(bottom > stage, "bottom", "is above the head", "Give the level of the bed's base")
    no_limit = np.full(len(table), np.inf)
    return HeadDependent(*places, stage, _conductance(table), bottom, no_limit, _reaches(table))


def _read_drains(entry: Entry, mesh: Mesh, origin: Origin) -> HeadDependent:
    wanted = [X, Y, roles.ELEVATION, CONDUCTANCE, roles.MAX_RATE, NAME]
    table = _unname_nulls(read_places(entry.source, entry.key, wanted, mesh, origin))
    places = place_rows(table, mesh, f"{entry.prefix}drain")
    level, conductance = table["elevation"] * table.spec.scale, _conductance(table)
    # A rate is a conductance times a head, and converts like their product.
    scale = 1.0 if "max_rate" in table.factors else table.spec.scale * table.spec.conductance_scale
    rate = _where_given(table, "max_rate", scale, np.inf)
    table.refuse(rate < 0, "max_rate", "is negative", "Give the most that it takes out")
    high = level + rate / np.where(conductance > 0, conductance, 1.0)
    return HeadDependent(*places, level, conductance, level, high, _reaches(table))


def _read_flows(entry: Entry, site: Site, origin: Origin) -> Table:
    """The table, with the flow into the aquifer as the column ``measured``."""
    wanted = [NAME, roles.FLOW, roles.GAIN, roles.FLOW_SD]
    table = read_table(entry.source, entry.key, wanted, origin)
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


def _unname_nulls(table: Table) -> Table:
    if "name" in table:
        table.columns["name"] = np.where(_has_null_name(table), "", table["name"])
    return table


def _check_names(table: Table, site: Site) -> None:
    stretches = [name for stretch in site.boundary.stretches for name in stretch.names]
    known = [name for name in dict.fromkeys([*site.head_dependent.reaches, *stretches]) if name]
    is_unknown = np.array([name not in known for name in table["name"]], dtype=bool)
    if is_unknown.any():
        close = nearest(table["name"][is_unknown.argmax()], known)
        remedy = f'Did you mean "{close}"? ' if close else ""
        remedy += f"The names are {listing(known, 20, quote=True)}" if known else "Name them so"
        cause = "names no rows of leakage or drains, and no [[boundary]] entry"
        table.refuse(is_unknown, "name", cause, remedy)


def _conductance(table: Table) -> Floats:
    table.refuse(table["conductance"] < 0, "conductance", "is negative", "Give 0 or more")
    return table["conductance"] * table.spec.conductance_scale


def _where_given(table: Table, name: str, scale: float, otherwise: float) -> Floats:
    values = table.columns.get(name, np.full(len(table), np.nan)) * scale
    return np.where(np.isnan(values), otherwise, values)


def _reaches(table: Table) -> tuple[str, ...]:
    return tuple(table["name"]) if "name" in table else ("",) * len(table)
