"""Faults and walls from a layer of lines, or from a table of places in order along each."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS, geos, segments
from hanford_pickle.inputs.lists import Entry
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.features import Features, holds_shapes, open_features
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.roles import CONDUCTANCE, NAME, Role, X, Y
from hanford_pickle.inputs.validation import plain
from hanford_pickle.site.barriers import Barriers

_NAME = replace(NAME, plain=f"{NAME.plain}|(?:fault|barrier|wall)(?:name)?", options=("repeats",))
_PART = Role("part", "part", "part", required=False, is_text=True)
_NUMBER = "Give the flow through a unit of its length for a unit step in head; 0 is tight"


def read_barriers(entry: Entry, origin: Origin) -> Barriers:
    """The lines of one file or table. They are not yet on a mesh.

    A ``name`` is that of the column of names if there is such a column, and else of all the lines.
    """
    keys = dict(entry.source) if isinstance(entry.source, Mapping) else {"file": entry.source}
    number = plain(keys.get("conductance"))
    is_number = isinstance(number, int | float) and not isinstance(number, bool)
    conductance = float(keys.pop("conductance")) if is_number else None
    name = keys.get("name")
    is_one_name = isinstance(name, str) and not _has_column(keys, entry.key, is_number, origin)
    if is_one_name:
        del keys["name"]
    table, features = _open(keys, entry.key, is_number, origin)
    if conductance is None and "conductance" not in table:
        example = table.request.example("conductance", "0.05")
        remedy = f"Name its column or give one number, as in {example}; 0 is tight"
        raise InputError(table.sheet.source, "there is no conductance", remedy)
    values = table["conductance"] if conductance is None else np.full(len(table), conductance)
    if features is None:
        rows, ends, values = _join_rows(table, values)
    else:
        if origin.mesh is not None and values.any():
            features.check_overlaps(origin.mesh, "their resistances add up")
        shapes = features.layer.shapes
        is_ring = features.layer.dimension == POLYGONS  # A wall round a pit or a landfill.
        start, end, rows = segments(geos().boundary(shapes) if is_ring else shapes)
        ends = np.stack([start, end], axis=1)
    names = (
        [name] * len(rows)
        if is_one_name
        else table.columns.get("name", np.full(len(table), ""))[rows]
    )
    names = np.array([name or f"{entry.prefix}barrier" for name in names], dtype=object)
    return _checked(table, rows, names, ends, values[rows])


def _open(
    keys: dict[str, Any], key: str, is_number: bool, origin: Origin
) -> tuple[Table, Features | None]:
    wanted = [_NAME] if is_number else [_NAME, CONDUCTANCE.optional()]
    if not holds_shapes(keys, key, origin):
        return read_table(keys, key, [X, Y, *wanted, _PART], origin), None
    features, table = open_features(keys, key, wanted, origin, (LINES, POLYGONS)).read()
    return table, features


def _has_column(keys: dict[str, Any], key: str, is_number: bool, origin: Origin) -> bool:
    """Whether ``name`` names a column. Any other fault shows again when the table is read."""
    with suppress(InputError):
        return "file" in keys and "name" in _open(keys, key, is_number, origin.scratch())[0]
    return False


def _join_rows(table: Table, conductance: Floats) -> tuple[Ints, Floats, Floats]:
    """The row at which each segment starts, its ends, and the conductance of every row."""
    if not len(table):
        raise InputError(table.sheet.source, "no row has data", "Fill it, or remove its key")
    goes_on = np.ones(len(table) - 1, dtype=bool)
    for label in (table[name] for name in ("name", "part") if name in table):
        goes_on &= label[1:] == label[:-1]
    is_first = np.append(True, ~goes_on)
    table.refuse(
        is_first & np.append(~goes_on, True),
        "name" if "name" in table else "x",
        "is in the only row of its barrier",
        "Give each barrier two or more rows, one after the other, in order along it",
    )
    if "conductance" in table:  # An empty cell has the value of the row above it.
        is_stated = ~np.isnan(conductance)
        table.refuse(is_first & ~is_stated, "conductance", "is empty", _NUMBER)
        conductance = conductance[np.flatnonzero(is_stated)[is_stated.cumsum() - 1]]
    rows = np.flatnonzero(goes_on)
    return rows, np.stack([table.xy[rows], table.xy[rows + 1]], axis=1), conductance


def _checked(
    table: Table, rows: Ints, names: np.ndarray, ends: Floats, conductance: Floats
) -> Barriers:
    """From segments, and the row of the table that each belongs to."""
    if len(wrong := np.flatnonzero(~((conductance >= 0) & (conductance < 1e20)))):
        first = wrong[0]
        cause = f'the conductance of "{names[first]}" cannot be {conductance[first]:g}'
        raise InputError(table.place(rows[first]), cause, _NUMBER)
    has_length = (ends[:, 0] != ends[:, 1]).any(axis=1)
    if points := sorted(set(names) - set(names[has_length])):
        cause = f'barrier "{points[0]}" has no length'
        raise InputError(table.sheet.source, cause, "Give it two different places")
    conductance = np.abs(conductance * table.spec.conductance_scale)  # −0 is tight too.
    return Barriers(tuple(names[has_length]), ends[has_length], conductance[has_length])
