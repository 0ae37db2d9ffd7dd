"""Inputs with one value a cell: recharge, the aquifer's base and top, and fields of T or K."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import POLYGONS
from hanford_pickle.inputs.layering import named_layers
from hanford_pickle.inputs.origin import Origin, counted, listing, point
from hanford_pickle.inputs.overlay.features import format_of, holds_shapes, open_features
from hanford_pickle.inputs.overlay.maps import read_classes, read_map
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.layer_columns import (
    layer_roles,
    layers_of_key,
    refuse_unused_layers,
    stated_layers,
)
from hanford_pickle.inputs.tables.outlying import (
    RARE,
    is_placeholder,
    refuse_magnitude,
    refuse_wild,
    strays_of_map,
)
from hanford_pickle.inputs.tables.roles import (
    CELL,
    CONDUCTIVITY,
    RECHARGE,
    TRANSMISSIVITY,
    Role,
    X,
    Y,
)
from hanford_pickle.inputs.validation import as_keys, as_number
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
            of the input mesh or of any refinement of it; a finer field is coarsened. A list,
            also as text in brackets, has one of these for each layer.
    """
    if isinstance(source, str | os.PathLike) and not os.path.exists(source):  # noqa: PTH110
        if (text := os.fspath(source))[:1] + text[-1:] == "[]":
            source = [_number_or_path(own.strip(" \"'")) for own in text[1:-1].split(",")]
        else:
            source = _number_or_path(text)
    return read_field(source, f"--{role.name}", role, input_mesh, mesh, origin)


def read_field(
    source: Any, key: str, role: Role, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> Floats:
    """ln T or ln K on ``mesh``, which is ``input_mesh``, a refinement of it, or their stack."""
    values = _read_by_cell(source, key, role, input_mesh, mesh, origin)[0]
    if isinstance(values, float):
        return np.full(len(mesh), values)
    if not (isinstance(source, Mapping) and "scale" in source):
        refuse_magnitude(values, role.name, origin.at(key))
    return values


def read_guess(
    source: Any, key: str, read: Callable[[Any, str, Role], Floats], height: Floats, origin: Origin
) -> tuple[Floats, bool]:
    """A guess as ln T, and whether it was given as K. Then T is that of this whole height."""
    role = TRANSMISSIVITY
    if isinstance(source, Mapping) and "of" in source:
        source, known = dict(source), {one.name: one for one in (TRANSMISSIVITY, CONDUCTIVITY)}
        if (name := source.pop("of")) not in list(known):
            remedy = 'Give "transmissivity" or "conductivity"'
            raise InputError(origin.at(f"{key}.of"), "a guess cannot be of that", remedy)
        role, source = known[name], source["value"] if source.keys() == {"value"} else source
    values = read(source, key, role)
    if role is TRANSMISSIVITY:
        return values, False
    if not np.isfinite(height[is_given := ~np.isnan(values)]).all():
        cause = "it is a conductivity, and the aquifer has no top or no bottom"
        raise InputError(origin.at(key), cause, "Give it both, or guess the transmissivity")
    return values + np.log(np.where(is_given & (height > 0), height, 1.0)), True


def read_values(
    source: Any, role: Role, input_mesh: Mesh, mesh: Mesh, origin: Origin, key: str = ""
) -> Floats | float:
    """A value for each cell of ``mesh``, or one for all. The key is by default the role's name."""
    return _read_by_cell(source, key or role.name, role, input_mesh, mesh, origin)[0]


def read_recharge(source: Any, input_mesh: Mesh, mesh: Mesh, origin: Origin) -> Floats | float:
    """Unless it says otherwise, it falls on the highest layer in each place."""
    layering, layers = origin.layering, 0
    if isinstance(source, Mapping) and "in_layer" in source:
        given, source = source["in_layer"], dict(source)
        is_header = "file" in source and isinstance(given, str) and layering
        if not is_header or named_layers(given, origin.layer_names):
            layers = layers_of_key(source.pop("in_layer"), "recharge.in_layer", origin)
        if source.keys() == {"value"}:
            source = source["value"]
    values, of_rows = _read_by_cell(source, "recharge", RECHARGE, input_mesh, mesh, origin)
    if layering and not layers and of_rows is not None and holds_shapes(source, "recharge", origin):
        keys = {key: value for key, value in as_keys(source).items() if key != "fill"}
        polygons = open_features(keys, "recharge", [RECHARGE], origin.scratch(), (POLYGONS,))
        remedy = "Write in_layer for all polygons, or give a table by cell with a column layer"
        refuse_unused_layers(polygons.read(is_map=True)[1], remedy)
    if layering is None or of_rows is None or not (layers or np.ndim(values)):
        return values
    cells = np.arange(len(layering.plan))
    members = layering.members(layers or of_rows, cells)
    assert mesh.stack is not None
    is_lost = ((of_rows != 0) & ~members.any(axis=1))[mesh.stack.plan] & (values != 0)
    if is_lost.any():
        cause = f"it is in a layer that is absent at {point(mesh.centroids[is_lost][0])}"
        remedy = "Name a layer that is there, or leave the row's layer empty for the highest"
        raise InputError(origin.at("recharge"), cause, remedy)
    return values * layering.portions(members, cells).T[layering.is_present]


def read_on_plan(
    source: Any,
    key: str,
    role: Role,
    input_mesh: Mesh,
    plan: Mesh,
    origin: Origin,
    is_needed: Mask | None = None,
) -> Floats | float:
    """A value for each cell of one layer's mesh, or one for all. T and its kin are logarithms.

    Args:
        is_needed: The cells that a map must cover. Given these, any cell may get NaN.
    """
    if (values := _number_or_map(source, key, role, plan, origin, is_needed)) is not None:
        return values
    table = _read_cells(source, key, role, origin, has_gaps=is_needed is not None)
    return _onto_mesh(table, _values_of(table, role), input_mesh, plan)


def _read_by_cell(
    source: Any,
    key: str,
    role: Role,
    input_mesh: Mesh,
    mesh: Mesh,
    origin: Origin,
) -> tuple[Floats | float, Ints | int | None]:
    """On a stack, what is given for the cells of the plan holds for every layer.

    Returns:
        The values, and the layers that a table names for each cell of the plan: 0 if it names none,
        and None if the values are given layer by layer.
    """
    if (stack := mesh.stack) is None:
        return read_on_plan(source, key, role, input_mesh, mesh, origin), 0
    plan = [input_mesh, *origin.finer_meshes][-1]
    is_present = np.zeros((len(stack.names), len(plan)), dtype=bool)
    is_present[stack.layer[stack.is_cell], stack.plan[stack.is_cell]] = True
    if isinstance(source, np.ndarray) and source.shape == (len(mesh),):
        source = source[stack.is_cell]
    if isinstance(source, list | tuple) and len(source) == len(stack.names):
        read = partial(read_on_plan, role=role, input_mesh=input_mesh, plan=plan, origin=origin)
        each = np.empty(is_present.shape)
        for number, own in enumerate(source):
            each[number] = read(own, f"{key}.{number}", is_needed=is_present[number])
        values: Floats = each[is_present]
        if gaps := int(np.isnan(values).sum()):
            cause = f"it has no value for {counted(gaps, 'cell')}"
            raise InputError(origin.at(key), cause, "Give one for every cell of each layer")
    elif (on_plan := _number_or_map(source, key, role, plan, origin)) is not None:
        return on_plan if isinstance(on_plan, float) else on_plan[stack.plan], 0
    else:
        table = _read_cells(source, key, role, origin, layer_roles(origin, has_screens=False))
        given = is_present[:, :: len(plan) // len(input_mesh)]
        if not _is_layer_by_layer(table, role, int(given.sum()), len(input_mesh), len(plan)):
            layers = _onto_mesh(table, stated_layers(table), input_mesh, plan, _first_child)
            return _onto_mesh(table, _values_of(table, role), input_mesh, plan)[stack.plan], layers
        values = _layer_by_layer(table, _values_of(table, role), input_mesh, plan, given)
    return np.append(values, np.full(len(stack.node_cells), values[-1])), None


def _is_layer_by_layer(table: Table, role: Role, in_layers: int, given: int, solved: int) -> bool:
    """Whether the rows are the cells of all layers, and not those of the plan.

    Four layers have as many cells as a refined plan, so their number does not always tell.

    Args:
        in_layers: How many cells the layers have on the mesh as given, which has ``given``.
        solved: How many the refined plan has.
    """
    rows = len(table)
    fits_stack, fits_plan = (_level_of(rows, cells) is not None for cells in (in_layers, given))
    if "layer" in table:
        fits_plan &= role == RECHARGE and not fits_stack
    elif fits_stack and fits_plan and rows <= solved:
        is_field = role in (TRANSMISSIVITY, CONDUCTIVITY)
        fits_stack, fits_plan = is_field and rows == in_layers * solved // given, not is_field
    if not fits_stack and not fits_plan:
        raise InputError(
            table.sheet.source,
            f"its {rows:,} rows do not say in which layers they are: the layers have "
            f"{in_layers:,} cells, on a mesh of {given:,}",
            "Give a row for each cell of each layer, with a column layer as in a result's "
            "cells.csv, or a list with a number, map or table for each layer",
        )
    return fits_stack


def _layer_by_layer(
    table: Table, values: Floats, input_mesh: Mesh, plan: Mesh, is_present: Mask
) -> Floats:
    """The rows are the cells of one layer after another, unless a column says their layers."""
    counts = is_present.sum(axis=1) * (len(table) // is_present.sum())
    layers: Ints = (1 << np.arange(len(counts))).repeat(counts)
    if "layer" in table:
        layers = stated_layers(table)
    elif "cell" in table:
        layers = layers[_numbered(table)]
    each = []
    for number, cells in enumerate(map(np.flatnonzero, is_present)):
        own = replace(table)
        own.keep(rows := layers == 1 << number)
        if len(own) != counts[number]:
            cause = f"layer {number + 1} has {len(own):,} rows but {counts[number]:,} cells"
            raise InputError(table.sheet.source, cause, "Give a row for each cell of each layer")
        if "cell" in own:  # The numbers may be those of the plan, which has more cells.
            own.columns["cell"] = np.unique(own["cell"], return_inverse=True)[1]
        meshes = input_mesh, plan
        if len(cells) < len(input_mesh):
            finer = is_present[number].repeat(len(plan) // len(input_mesh))
            meshes = input_mesh.take(cells), plan.take(np.flatnonzero(finer))
        each.append(_onto_mesh(own, values[rows], *meshes))
    return np.concatenate(each)


def _number_or_map(
    source: Any, key: str, role: Role, mesh: Mesh, origin: Origin, is_needed: Mask | None = None
) -> Floats | float | None:
    if (number := _as_number(source, key, origin, role.may_be_log)) is not None:
        return math.log(number) if role.may_be_log else number
    if is_needed is None or is_needed.all() or not format_of(source, key, origin):
        return read_map(source, key, role, mesh, origin)
    if (means := read_map(source, key, role, mesh.take(np.flatnonzero(is_needed)), origin)) is None:
        return None
    values = np.full(len(mesh), np.nan)
    values[is_needed] = means
    return values


def _values_of(table: Table, role: Role) -> Floats:
    if role.may_be_log:
        return table.logarithms
    values = table[role.name] * table.spec.scale
    found = table.doubtable(role.name)._replace(may_be_marks=True)
    is_mark = is_placeholder(found.written)
    # If many cells have it, 0 is a flat base.
    if role.is_length and is_mark.any() and is_mark.mean() < RARE:
        refuse_wild(found, is_mark & strays_of_map(found, True, False), "the other cells")
    return values


def read_zones(
    source: Any, input_mesh: Mesh, mesh: Mesh, origin: Origin
) -> tuple[Ints, tuple[str, ...]]:
    """The zone of each cell of ``mesh``, as an index into the names that come with it."""
    key, stack = "prior.zones", mesh.stack
    mesh = [input_mesh, *origin.finer_meshes][-1] if stack else mesh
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
    return zones[stack.plan] if stack else zones, tuple(names)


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


def _read_cells(
    source: Any,
    key: str,
    role: Role,
    origin: Origin,
    more: Sequence[Role] = (),
    has_gaps: bool = False,
) -> Table:
    wanted = [role, CELL, X.optional(), Y.optional(), *more]
    table = read_table(source, key, wanted, origin, complete=True, has_gaps=has_gaps)
    if origin.mesh is not None and len(table) != len(origin.mesh):
        origin.need_finer_cells()
    return table


def _level_of(rows: int, cells: int) -> int | None:
    """How often so many cells must be refined to give so many rows, if they can."""
    level = round(math.log(max(rows / cells, 1), 4))
    return level if rows == cells * 4**level else None


def _onto_mesh(
    table: Table, values: Any, input_mesh: Mesh, mesh: Mesh, merge: Callable[..., Any] = coarsen
) -> Any:
    """Put the rows in cell order, then spread or merge them to the cells that are solved."""
    if (level := _level_of(len(values), len(input_mesh))) is None:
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
