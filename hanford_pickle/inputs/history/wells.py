"""The wells of a table that has many rows for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inputs.history.series import SeriesTable
from hanford_pickle.inputs.listed_places import add_places, one_row_a_well
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.screens import SCREEN_ENDS, cells_of_wells
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.reader import read_sheet
from hanford_pickle.inputs.tables.roles import Role
from hanford_pickle.inputs.transient import roles
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.transient import Wells

OF_WELL = [roles.RADIUS]


def places_of(opened: SeriesTable, places: Any, of_well: Sequence[Role]) -> Floats:
    """The distinct places that a table gives, for a mesh that is yet to be made."""
    wanted = [role for role in opened.request.roles if role.key in ("x", "y", "name")]
    wanted = [replace(role, name=role.key, required=False) for role in wanted]
    table = read_sheet(replace(opened.request, roles=wanted), opened.sheet)
    if places is not None:
        add_places(table, places, of_well, most=1)
    if "x" not in table or "y" not in table:
        return np.empty((0, 2))
    xy = one_row_a_well(table, ("x", "y"))[0].xy
    return xy[np.isfinite(xy).all(axis=1)]


def locate_wells(
    table: Table, site: Site, noun: str, is_needed: bool = False
) -> tuple[Wells, Ints]:
    """Drop the rows of wells outside the mesh; give the other wells, and the well of each row.

    Each row also gets its ``cell`` in the mesh as it was given.

    Args:
        is_needed: Whether wells are dropped only if the table's key ``clip`` allows it.
    """
    if not len(table):
        return Wells.none(), np.empty(0, dtype=np.int64)
    origin = table.request.origin
    assert origin.mesh is not None
    first, well = one_row_a_well(table, ("name", "x", "y", "layer", *SCREEN_ENDS))
    first.columns["well"] = np.arange(count := len(first))
    names, xy, cells = place_rows(
        first, origin.mesh, noun, np.ones(count, bool) if is_needed else None
    )
    numbers = np.full(count, -1)
    numbers[first["well"]] = np.arange(len(first))
    table.keep(is_inside := numbers[well] >= 0)
    well = numbers[well[is_inside]]
    table.columns["cell"] = cells[well]
    radius = first.columns.get("radius", np.full(len(first), np.nan))
    radius = np.where(radius > 0, radius, np.nan)
    solved = cells_of_wells(first, noun, radii=radius)
    table.columns["layers"] = first["layers"][well]
    return Wells(names, xy, radius, np.nan * radius, solved), well
