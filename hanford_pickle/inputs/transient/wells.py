"""The table of the wells that pump or are read."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted
from hanford_pickle.inputs.tables import read_table
from hanford_pickle.inputs.tables.roles import X, Y
from hanford_pickle.inputs.transient import roles
from hanford_pickle.site.transient.transient import Wells

MAX_WELLS = 500


def read_wells(source: Any, origin: Origin) -> Wells:
    name = replace(roles.WELL_NAME, required=False)
    table = read_table(source, "transient.wells", [X, Y, roles.RADIUS, name], origin)
    if "name" not in table or not len(table):
        cause = "there is no column of names" if len(table) else "the table has no rows"
        raise InputError(table.sheet.source, cause, "Give each well a row with name, x and y")
    if len(table) > MAX_WELLS:
        cause = f"{counted(len(table), 'well')} are more than the limit of {MAX_WELLS}"
        raise InputError(table.sheet.source, cause, "Keep those that pump or are read")
    names, xy = table["name"], table.xy
    table.refuse(names == "", "name", "is empty", "Give every well a name")
    is_repeat = ~np.isin(np.arange(len(names)), np.unique(names, return_index=True)[1])
    table.refuse(is_repeat, "name", "comes twice", "Give each well one row and a name of its own")
    radius = table.columns.get("radius", np.full(len(table), np.nan))
    table.refuse(radius < 0, "radius", "is negative", "Give a length, or leave it empty")
    radius = np.where(radius > 0, radius * table.spec.scale, np.nan)
    apart = np.linalg.norm(xy[:, None] - xy, axis=2)
    table.refuse(
        radius > np.where(apart > 0, apart, np.inf).min(axis=1),
        "radius",
        "reaches past the next well",
        f"Give it in the unit of x and y, or write {table.request.example('scale', '0.001')}",
    )
    return Wells(tuple(names), xy, radius, np.full(len(table), np.nan))
