"""Putting the rows of a table in the cells of the mesh."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import counted, listing, span
from hanford_pickle.inputs.tables import Table
from hanford_pickle.site.locate import locate
from hanford_pickle.site.mesh import NONE, Mesh

_FOOT = 0.3048
_UNITS = {
    "feet, and the mesh in metres": _FOOT,
    "metres, and the mesh in feet": 1 / _FOOT,
    "kilometres, and the mesh in metres": 1000,
    "metres, and the mesh in kilometres": 0.001,
}


def place_rows(table: Table, mesh: Mesh, noun: str) -> tuple[tuple[str, ...], Floats, Ints]:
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
