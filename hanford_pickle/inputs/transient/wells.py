"""The table of the wells that pump or are read."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.area import locate_in_site
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.screens import cells_of_wells
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.layer_columns import layer_roles, stated_layers
from hanford_pickle.inputs.tables.roles import X, Y
from hanford_pickle.inputs.transient import roles
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.site.barriers import ALL_LAYERS
from hanford_pickle.site.transient.transient import Wells

MAX_WELLS = 500


def read_wells(source: Any, origin: Origin) -> Wells:
    table = _open(source, origin)
    stated_layers(table)
    if "name" not in table or not len(table):
        cause = "there is no column of names" if len(table) else "the table has no rows"
        raise InputError(table.sheet.source, cause, "Give each well a row with name, x and y")
    check_limit(
        len(table), MAX_WELLS, "wells", table.sheet.source, "Keep those that pump or are read"
    )
    names, xy = table["name"], table.xy
    table.refuse(names == "", "name", "is empty", "Give every well a name")
    is_repeat = ~np.isin(np.arange(len(names)), np.unique(names, return_index=True)[1])
    table.refuse(is_repeat, "name", "comes twice", "Give each well one row and a name of its own")
    radius, casing = _radii(table, "radius"), _radii(table, "casing_radius")
    return Wells(tuple(names), xy, np.where(np.isnan(radius), casing, radius), casing)


def layers_of_wells(source: Any, origin: Origin) -> tuple[Ints, Ints]:
    """The cell of each well in a stack, and the set of layers that it is open to.

    A well outside the mesh has no cell. Before there is a mesh, a screen may be in any layer.
    """
    table = _open(source, origin.scratch())
    cells, layers = np.full(len(table), NONE), stated_layers(table)
    if origin.mesh is not None and origin.layering is not None:
        table.columns["cell"] = locate_in_site(origin.mesh, table.xy, origin)
        table.keep(is_in := table["cell"] != NONE)
        cells[is_in] = cells_of_wells(table, "well", radii=_radii(table, "radius"))
        layers[is_in] = table["layers"]
    return cells, np.where(layers == 0, ALL_LAYERS, layers)


def _open(source: Any, origin: Origin) -> Table:
    name = replace(roles.WELL_NAME, required=False)
    wanted = [X, Y, roles.RADIUS, roles.CASING_RADIUS, name, *layer_roles(origin)]
    return read_table(source, "transient.wells", wanted, origin)


def _radii(table: Table, name: str) -> Floats:
    radii = table.columns.get(name, np.full(len(table), np.nan))
    table.refuse(radii < 0, name, "is negative", "Give a length, or leave it empty")
    radii = np.where(radii > 0, radii * table.spec.scale, np.nan)
    apart = np.linalg.norm(table.xy[:, None] - table.xy, axis=2)
    table.refuse(
        radii > np.where(apart > 0, apart, np.inf).min(axis=1),
        name,
        "reaches past the next well",
        f"Give it in the unit of x and y, or write {table.request.example('scale', '0.001')}",
    )
    return radii
