"""Observed wells, pumped wells and fixed-head cells: tables of places, each put in its cell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs import plausibility
from hanford_pickle.inputs.depths import read_levels
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.overlay.layer_rows import read_places
from hanford_pickle.inputs.places import place_rows, row_names
from hanford_pickle.inputs.pumps import Pumps, not_listed_before, one_row_a_well
from hanford_pickle.inputs.readings import (
    QUALIFIER,
    leave_out_qualified,
    merge_readings,
    sources_of,
)
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.headers import logarithm, says, unit_of
from hanford_pickle.inputs.tables.roles import DATE, NAME, X, Y
from hanford_pickle.inputs.tables.units import PERCENT
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.site import Observations, Points

MAX_OBSERVATIONS = 10_000  # Of each kind: the estimators hold dense matrices of this order.
_LARGEST_TEST_SD = 10.0
_RATE = replace(roles.RATE, is_stress=True, options=("clip", "repeats"))
_T_OR_K = "[tk]|kh|trans[a-z]*|conductivity"
_USUAL_TEST_SD = (0.005, 3.0)


def read_heads(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Observations:
    tables, rows = [], Observations()
    for entry in entries:
        table, cells = read_levels(entry, mesh, origin)
        places = tuple(row_names(table, f"{entry.prefix}head")), table.xy, cells
        origin.site_checks.append(partial(plausibility.check_heads, table))
        scale = table.spec.scale
        rows += Observations(*places, table["head"] * scale, table.sd * abs(scale))
        tables.append(table)
    return _observations(tables, rows)


def read_tests(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> tuple[Observations, bool]:
    """Observed ln T, and whether it is ln K instead. No change of units alters their sd."""
    tables: list[Table] = []
    rows = Observations()
    for source, key, prefix in entries:
        wanted = [X, Y, roles.TEST, roles.TEST_SD, NAME, DATE, QUALIFIER]
        table = read_table(source, key, wanted, origin)
        if tables and table.quantity != tables[0].quantity:
            raise InputError(
                table.sheet.source,
                f"it gives {table.quantity}, and {tables[0].sheet.source} {tables[0].quantity}",
                "Give the same in all tables of tests; T is K times the saturated thickness",
            )
        leave_out_qualified(table)
        places = place_rows(table, mesh, f"{prefix}test")
        plausibility.check_tests(table)
        rows += Observations(*places, table.logarithms, _sd_of_log(table))
        tables.append(table)
    return _observations(tables, rows), any("conductivity" in table for table in tables)


def read_pumping(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Points:
    wells = Pumps(Points(), np.empty(0, dtype=str))
    for source, key, prefix in entries:
        table = read_table(source, key, [X, Y, _RATE, NAME, DATE], origin)
        places = place_rows(table, mesh, f"{prefix}pump", needed=table["rate"] != 0)
        table.check_sign("rate", "those wells inject", "pump, as that sign means in MODFLOW")
        own = Pumps.of(table, Points(*places, table["rate"] * table.spec.scale))
        if table.spec.repeats is None and len(table):
            own = one_row_a_well(own, table, mesh.extent)
            own = not_listed_before(own, wells, table, mesh.extent)
        wells += own
    return wells.rows


def read_fixed_heads(entries: Sequence[Entry], mesh: Mesh, origin: Origin) -> Points:
    """Cells with a given head. Rows that share a cell are averaged."""
    held = Points()
    for source, key, prefix in entries:
        table = read_places(
            source, key, [X, Y, replace(roles.STAGE, is_stress=True), NAME], mesh, origin
        )
        places = place_rows(table, mesh, f"{prefix}fixed head")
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


def _observations(tables: Sequence[Table], rows: Observations) -> Observations:
    wells = merge_readings(tables, rows)
    if len(wells) > MAX_OBSERVATIONS:
        raise InputError(
            sources_of(tables),
            f"{len(wells):,} observations are more than the limit of {MAX_OBSERVATIONS:,}",
            "Average the readings of wells that lie close together",
        )
    return wells


def _sd_of_log(table: Table) -> Floats:
    """The sd of ln T, from that of either logarithm, a percentage, or one in the unit of T."""
    sd, remedy = table.sd, "Give the sd of ln T, which is about the sd of T divided by T"
    if "sd" not in table:
        if (sd > _LARGEST_TEST_SD).any():
            place = table.request.origin.at(f"{table.request.key}.sd")
            raise InputError(place, f"sd {table.spec.sd:g} is too large for ln T", remedy)
        return sd
    header, values = table.header("sd"), np.exp(table.logarithms) / table.spec.scale
    base = logarithm(header)
    if base is None and (base := table.log_base) == "none":
        cause = f'"{header}" could be of a natural or a base-10 logarithm'
        raise InputError(table.sheet.source, cause, 'Call it "sd ln T" or "sd log10 T"')
    if base == "none" and unit_of(header):
        if table.log_base != "none" and unit_of(header) != PERCENT and not says(header, _T_OR_K):
            cause = f'"{header}" could be the sd of {table.symbol} or that of its logarithm'
            raise InputError(table.sheet.source, cause, 'Add "T", "ln T" or "log10 T" to it')
        sd = table.convert_sd(sd, table.quantity, values) / values
    elif base == "none":
        _doubt_plain_sd(table, values / table.factors.get(table.quantity, 1.0))
    table.refuse(sd > _LARGEST_TEST_SD, "sd", "is too large for ln T", remedy)
    return sd * np.log(10) if base == "log10" else sd


def _doubt_plain_sd(table: Table, values: Floats) -> None:
    """An sd with no unit is that of ln T. Refuse one that may well have been meant otherwise."""
    header, sd = table.header("sd"), table["sd"][table["sd"] > 0]
    shares = sd / values[table["sd"] > 0]
    is_unusual = ((sd < _USUAL_TEST_SD[0]) | (sd > _USUAL_TEST_SD[1])).any()
    fits_values = is_unusual and ((shares > 0.01) & (shares <= 1)).all()
    has_heads = any(map(roles.HEAD.match, table.sheet.headers))
    if table.log_base == "log10":
        rival, spelling = "log10 T", '"sd log10 T"'
    elif table.log_base == "none" and (says(header, _T_OR_K) or fits_values):
        rival, spelling = "T itself", 'add its unit, as in "sd (m2/d)"'
    elif has_heads and roles.HEAD_SD.match(header) and table.spec.sd is None:
        rival, spelling = "the table's heads", '"head sd"'
    else:
        return
    raise InputError(
        table.sheet.source,
        f'"{header}" could be the sd of ln T or of {rival}',
        f'Call it "sd ln T" or {spelling}, or write {table.request.example("sd", "false")}',
    )
