"""Wells, river beds and fixed-head cells: tables of places, each put in its cell."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, span
from hanford_pickle.inputs.tables import Table, read_table, roles
from hanford_pickle.inputs.tables.roles import NAME, Role, X, Y
from hanford_pickle.site.locate import locate
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.model import Leakage, Observations, Points

MAX_OBSERVATIONS = 10_000  # Of each kind: the estimators hold dense matrices of this order.
_LARGEST_TEST_SD = 10.0
_FOOT = 0.3048
_UNITS = {
    "feet, and the mesh in metres": _FOOT,
    "metres, and the mesh in feet": 1 / _FOOT,
    "kilometres, and the mesh in metres": 1000,
    "metres, and the mesh in kilometres": 0.001,
}


def read_heads(source: Any, mesh: Mesh, origin: Origin) -> Observations:
    table = _read_observations(source, "heads", [roles.HEAD, roles.HEAD_SD], origin)
    places = _place(table, mesh, "head")
    scale = table.spec.scale
    return Observations(*places, table["head"] * scale, table.sd * abs(scale))


def read_tests(source: Any, mesh: Mesh, origin: Origin) -> Observations:
    """Observed ln T. Its sd is that of ln T, which no change of units alters."""
    wanted = [roles.TRANSMISSIVITY, roles.TEST_SD]
    table = _read_observations(source, "transmissivities", wanted, origin)
    places = _place(table, mesh, "test")
    return Observations(*places, table.log_transmissivity, _sd_of_log(table))


def read_pumping(source: Any, mesh: Mesh, origin: Origin) -> Points:
    table = read_table(source, "pumping", [X, Y, roles.RATE, NAME], origin)
    return Points(*_place(table, mesh, "pump"), table["rate"] * table.spec.scale)


def read_leakage(source: Any, mesh: Mesh, origin: Origin) -> Leakage:
    table = read_table(source, "leakage", [X, Y, roles.STAGE, roles.CONDUCTANCE, NAME], origin)
    table.refuse(table["conductance"] < 0, "conductance", "is negative", "Give 0 or more")
    return Leakage(
        *_place(table, mesh, "bed"),
        table["head"] * table.spec.scale,
        table["conductance"] * table.spec.conductance_scale,
    )


def read_fixed_heads(source: Any, mesh: Mesh, origin: Origin) -> Points:
    """Cells with a given head. Rows that share a cell are averaged."""
    table = read_table(source, "fixed_heads", [X, Y, roles.STAGE, NAME], origin)
    names, xy, cells = _place(table, mesh, "fixed head")
    heads = table["head"] * table.spec.scale
    _, first, group = np.unique(cells, return_index=True, return_inverse=True)
    if (differs := heads != heads[first][group]).any():
        shared = [names[row] for row in np.flatnonzero(np.isin(cells, cells[differs]))]
        table.warn(f"rows that give one cell different heads are averaged: {listing(shared)}")
        heads = (np.bincount(group, heads) / np.bincount(group))[group]
    first = np.sort(first)
    return Points(tuple(names[row] for row in first), xy[first], cells[first], heads[first])


def _read_observations(source: Any, key: str, wanted: list[Role], origin: Origin) -> Table:
    table = read_table(source, key, [X, Y, *wanted, NAME], origin)
    if len(table) > MAX_OBSERVATIONS:
        raise InputError(
            table.sheet.source,
            f"{len(table):,} observations are more than the limit of {MAX_OBSERVATIONS:,}",
            "Average the readings of each well, or of wells that lie close together",
        )
    return table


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


def _place(table: Table, mesh: Mesh, noun: str) -> tuple[tuple[str, ...], Floats, Ints]:
    """Drop the rows that lie outside the mesh; give the names, places and cells of the rest."""
    if not len(table):
        table.warn("the table has no rows with data")
        return (), table.xy, np.empty(0, dtype=np.int64)
    given = table["name"] if "name" in table else [""] * len(table)
    names = np.array(
        [name or f"{noun} {row + 1}" for name, row in zip(given, table.rows, strict=True)], object
    )
    cells = locate(mesh, table.xy)
    inside = cells != NONE
    if 2 * inside.sum() < len(table):
        raise InputError(
            table.sheet.source,
            f"{(~inside).sum():,} of {counted(len(table), 'row')} lie outside the mesh: they span "
            f"{span(table.xy)}, and the mesh {span(mesh.points)}",
            _why_outside(table, mesh),
        )
    if not inside.all():
        outside = list(names[~inside])
        table.warn(
            f"{counted(len(outside), 'row')} outside the mesh left out: {listing(outside, 50)}"
        )
        table.keep(inside)
    return tuple(names[inside]), table.xy, cells[inside]


def _why_outside(table: Table, mesh: Mesh) -> str:
    """Try the usual mistakes, and name the one whose undoing brings most rows inside."""

    def fits(xy: Floats) -> bool:
        return bool(2 * (locate(mesh, xy) != NONE).sum() > len(xy))

    general = "Check for swapped x and y, other units (the key xy_scale) or another map projection"
    if fits(table.xy[:, ::-1]):
        return f"{general}. They fit with x and y swapped"
    for units, factor in _UNITS.items():
        if fits(table.xy * factor):
            example = table.request.example("xy_scale", f"{factor * table.spec.xy_scale:.10g}")
            return f"{general}. They fit if they are in {units}: write {example}"
    return general
