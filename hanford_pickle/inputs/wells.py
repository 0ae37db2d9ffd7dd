"""Observed wells, pumped wells and fixed-head cells: tables of places, each put in its cell."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.readings import merge_readings
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.roles import DATE, NAME, X, Y
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.model import Observations, Points

MAX_OBSERVATIONS = 10_000  # Of each kind: the estimators hold dense matrices of this order.
_LARGEST_TEST_SD = 10.0


def read_heads(source: Any, mesh: Mesh, origin: Origin) -> Observations:
    table = read_table(source, "heads", [X, Y, roles.HEAD, roles.HEAD_SD, NAME, DATE], origin)
    places = place_rows(table, mesh, "head")
    scale = table.spec.scale
    return _observations(table, Observations(*places, table["head"] * scale, table.sd * abs(scale)))


def read_tests(source: Any, mesh: Mesh, origin: Origin) -> tuple[Observations, bool]:
    """Observed ln T, and whether it is ln K instead. No change of units alters their sd."""
    wanted = [X, Y, roles.TEST, roles.TEST_SD, NAME, DATE]
    table = read_table(source, "transmissivities", wanted, origin)
    places = place_rows(table, mesh, "test")
    tests = _observations(table, Observations(*places, table.logarithms, _sd_of_log(table)))
    return tests, "conductivity" in table


def read_pumping(source: Any, mesh: Mesh, origin: Origin) -> Points:
    table = read_table(source, "pumping", [X, Y, roles.RATE, NAME], origin)
    return Points(*place_rows(table, mesh, "pump"), table["rate"] * table.spec.scale)


def read_fixed_heads(source: Any, mesh: Mesh, origin: Origin) -> Points:
    """Cells with a given head. Rows that share a cell are averaged."""
    table = read_table(source, "fixed_heads", [X, Y, roles.STAGE, NAME], origin)
    names, xy, cells = place_rows(table, mesh, "fixed head")
    heads = table["head"] * table.spec.scale
    _, first, group = np.unique(cells, return_index=True, return_inverse=True)
    if (differs := heads != heads[first][group]).any():
        shared = [names[row] for row in np.flatnonzero(np.isin(cells, cells[differs]))]
        table.warn(f"rows that give one cell different heads are averaged: {listing(shared)}")
        heads = (np.bincount(group, heads) / np.bincount(group))[group]
    first = np.sort(first)
    return Points(tuple(names[row] for row in first), xy[first], cells[first], heads[first])


def _observations(table: Table, rows: Observations) -> Observations:
    wells = merge_readings(table, rows)
    if len(wells) > MAX_OBSERVATIONS:
        raise InputError(
            table.sheet.source,
            f"{len(wells):,} observations are more than the limit of {MAX_OBSERVATIONS:,}",
            "Average the readings of wells that lie close together",
        )
    return wells


def _sd_of_log(table: Table) -> Floats:
    sd, remedy = table.sd, "Give the sd of ln T, which is about the sd of T divided by T"
    if "sd" not in table:
        if (sd > _LARGEST_TEST_SD).any():
            place = table.request.origin.at("transmissivities.sd")
            raise InputError(place, f"sd {table.spec.sd:g} is too large for ln T", remedy)
        return sd
    table.refuse(sd > _LARGEST_TEST_SD, "sd", "is too large for ln T", remedy)
    label = table.label("sd")
    base = roles.logarithm(label) or table.log_base
    if base == "none" and table.log_base == "log10":
        table.warn(f'{label} is read as the sd of ln T; call it "sd log10 T" if it is not')
    has_heads = any(map(roles.HEAD.match, table.sheet.headers))
    if has_heads and roles.HEAD_SD.match(label) and table.spec.sd is None:
        table.warn(
            f"{label} is read as the sd of ln T, though the table holds heads too; if it is "
            f"theirs, write {table.request.example('sd', 'false')}"
        )
    return sd * np.log(10) if base == "log10" else sd
