"""Inputs with one value a cell: recharge, the aquifer's base and top, and fields of T or K."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, point
from hanford_pickle.inputs.overlay.maps import read_classes, read_map
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.outlying import (
    RARE,
    is_placeholder,
    refuse_magnitude,
    refuse_wild,
    strays_of_map,
)
from hanford_pickle.inputs.tables.roles import CELL, Role, X, Y
from hanford_pickle.inputs.validation import as_number
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.refine import coarsen, refine_mesh

MAX_ZONES = 100  # Each zone takes a dense column as long as the mesh.
_CORNER = 0.75  # A row may give a corner of its cell, which is this many widths from the centre.
NO_ZONE = "(none)"
ZONE = Role("zone", "value", "zones?|unit|facies|geology|lithology|formation", is_text=True)


def read_given_field(
    source: Any, role: Role, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> Floats:
    """ln T or ln K, as ``role`` says, on ``mesh`` for a forward solve.

    Args:
        source: One value for all cells, an array, a map or a table. Its rows may be the cells
            of the input mesh or of any refinement of it; a finer field is coarsened.
    """
    if isinstance(source, str) and not os.path.exists(source):  # noqa: PTH110 (never raises)
        source = _number_or_path(source)
    return read_field(source, f"--{role.name}", role, input_mesh, mesh, origin)


def read_field(
    source: Any, key: str, role: Role, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> Floats:
    """ln T or ln K on ``mesh``, which is ``input_mesh`` or a refinement of it."""
    values: Floats | None
    if (number := _as_number(source, key, origin, is_positive=True)) is not None:
        values = np.full(len(mesh), math.log(number))
    elif (values := read_map(source, key, role, mesh, origin)) is None:
        table = _read_cells(source, key, role, origin)
        values = _onto_mesh(table, table.logarithms, input_mesh, mesh)
    if number is None and not (isinstance(source, Mapping) and "scale" in source):
        refuse_magnitude(values, role.name, origin.at(key))
    return values


def read_values(
    source: Any, role: Role, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> Floats | float:
    """The key of this role's name: a value for each cell of ``mesh``, or one number for all."""
    if (number := _as_number(source, role.name, origin)) is not None:
        return number
    if (means := read_map(source, role.name, role, mesh, origin)) is not None:
        return means
    table = _read_cells(source, role.name, role, origin)
    found = table.doubtable(role.name)._replace(may_be_marks=True)
    is_mark = is_placeholder(found.written)
    if role.is_length and 0 < is_mark.mean() < RARE:  # If many cells have it, 0 is a flat base.
        refuse_wild(found, is_mark & strays_of_map(found, True, False), "the other cells")
    return _onto_mesh(table, found.values, input_mesh, mesh)


def read_zones(
    source: Any, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> tuple[Ints, tuple[str, ...]]:
    """The zone of each cell of ``mesh``, as an index into the names that come with it."""
    key = "prior.zones"
    if (labels := read_classes(source, key, ZONE, mesh, origin)) is None:
        table = _read_cells(source, key, ZONE, origin)
        labels = _onto_mesh(table, table["zone"], input_mesh, mesh, _first_child)
    names, zones = np.unique(np.where(labels == "", NO_ZONE, labels), return_inverse=True)
    remedy = "Name a column of classes as value; for a map of T, use prior.guess"
    check_limit(len(names), MAX_ZONES, "zones", origin.at(key), remedy)
    if len(names) == 1:
        origin.warn(origin.at(key), f'all cells are in the zone "{names[0]}", so it has no contact')
    sizes = [
        f'"{n}" ({counted(k, "cell")})'
        for n, k in zip(names, np.bincount(zones).tolist(), strict=True)
    ]
    origin.readings.append(f"{key}: {listing(sizes)}")
    return zones, tuple(names)


def _first_child(_: Mesh, values: Any, times: int) -> Any:
    return values[:: 4**times]


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _as_number(source: Any, key: str, origin: Origin, is_positive: bool = False) -> float | None:
    if isinstance(source, str) and isinstance(_number_or_path(source.replace(",", ".")), float):
        raise InputError(
            origin.at(key), f'"{source}" is text', "Write a number like 0.5, without quotes"
        )
    return as_number(source, origin.at(key), is_positive=is_positive)


def _read_cells(source: Any, key: str, role: Role, origin: Origin) -> Table:
    wanted = [role, CELL, X.optional(), Y.optional()]
    table = read_table(source, key, wanted, origin, complete=True)
    if origin.mesh is not None and len(table) != len(origin.mesh):
        origin.need_finer_cells()
    return table


def _onto_mesh(
    table: Table, values: Any, input_mesh: Mesh, mesh: Mesh, merge: Callable[..., Any] = coarsen
) -> Any:
    """Put the rows in cell order, then spread or merge them to the cells that are solved."""
    level = round(math.log(max(len(values) / len(input_mesh), 1), 4))
    if len(values) != len(input_mesh) * 4**level:
        refined = f" ({len(mesh):,} when refined)" if len(mesh) != len(input_mesh) else ""
        raise InputError(
            table.sheet.source,
            f"there are {len(values):,} rows but the mesh has {len(input_mesh):,} cells{refined}",
            "Give one row for each cell, in the order of the mesh",
        )
    table_mesh = mesh if len(values) == len(mesh) else input_mesh
    if len(values) != len(table_mesh):
        table_mesh = refine_mesh(input_mesh, level)
    ordered = np.empty_like(values)
    ordered[_cells_of_rows(table, table_mesh)] = values
    if len(values) <= len(mesh):
        return np.repeat(ordered, len(mesh) // len(values))
    return merge(table_mesh, ordered, round(math.log(len(values) / len(mesh), 4)))


def _cells_of_rows(table: Table, mesh: Mesh) -> Ints:
    """The cell of each row: by its number if it has one, else by its place, else in order."""
    cells = _numbered(table) if "cell" in table else np.arange(len(table))
    if "x" not in table or "y" not in table:
        return cells
    xy = np.where(np.isnan(table.xy).any(axis=1, keepdims=True), mesh.centres[cells], table.xy)
    widths = np.hypot(*(xy - mesh.centres[cells]).T) / np.sqrt(mesh.areas[cells])
    # Most tables give the centres, and then nothing has to be searched for.
    if (widths < 0.01).all():
        return cells
    located = locate(mesh, xy)
    if not (astray := located != cells).any():
        return cells
    if "cell" not in table and np.array_equal(np.sort(located), np.arange(len(mesh))):
        table.warn("the rows are not in the order of the mesh, and are placed by their x and y")
        return located
    if len(rows := np.flatnonzero(astray & (widths > _CORNER))):
        raise InputError(
            table.place(rows[0]),
            f"x and y of {counted(len(rows), 'row')}, first {point(xy[rows[0]])}, are not in the "
            f"cells that the rows would go to, first that at {point(mesh.centres[cells[rows[0]]])}",
            "Check that the table belongs to this mesh. To go by the order or the numbers of its "
            f"rows, write {table.request.example('x', 'false')}"
            + "; to go by x and y, cell = false"
            * ("cell" in table),
        )
    return cells


def _numbered(table: Table) -> Ints:
    """Cell numbers may start at 0, at 1, or where a mesher's numbering of elements does."""
    numbers = table["cell"]
    cells = numbers - numbers.min()
    is_wrong = np.ones(len(numbers), dtype=bool)
    is_wrong[np.unique(numbers, return_index=True)[1]] = False
    table.refuse(
        is_wrong | (numbers != np.round(numbers)) | (cells >= len(cells)),
        "cell",
        "is given twice, is not a whole number, or is beyond the last cell",
        "Number each cell once and without gaps, or remove the column",
    )
    return cells.astype(np.int64)
