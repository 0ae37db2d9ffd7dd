"""The ``[paths]`` section of a case."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.barriers import on_own_sides
from hanford_pickle.inputs.fields import read_values
from hanford_pickle.inputs.origin import Origin, counted, listing, value_range
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.schema import PathsKeys
from hanford_pickle.inputs.screens import open_shares, refuse_absent, solved_cells
from hanford_pickle.inputs.tables.layer_columns import layer_roles, stated_layers
from hanford_pickle.inputs.tables.reader import read_table
from hanford_pickle.inputs.tables.roles import NAME, Role, X, Y
from hanford_pickle.inputs.tables.units import LENGTH
from hanford_pickle.inputs.transient.read import read_times
from hanford_pickle.inputs.validation import list_entries
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.layers import CONFINED_BOTTOM
from hanford_pickle.site.paths import Paths
from hanford_pickle.site.site import Points, Site

MAX_STARTS = 10_000  # Each has a line, with a point in every cell that it crosses.
_POROSITY = Role("porosity", "value", "(?:effective|eff)?porosity|ne?", "porosity|^value$")
_THICKNESS = Role(
    "thickness", "value", "(?:aquifer|saturated)?thickness", "^value$", kinds=(LENGTH,)
)
_START = replace(X, options=(*X.options, "clip"))


def read_paths(keys: PathsKeys, site: Site, mesh: Mesh, origin: Origin) -> Paths:
    """For the whole site, which is on a refinement of ``mesh`` or a stack of those."""

    def read(role: Role, most: float, remedy: str) -> Floats:
        key = f"paths.{role.name}"
        values = read_values(getattr(keys, role.name), role, mesh, site.mesh, origin, key)
        if not np.all((values > 0) & (values <= most)):
            raise InputError(origin.at(key), f"it is {value_range(np.ravel(values))}", remedy)
        return np.full(len(site.mesh), values)

    porosity = read(_POROSITY, 1.0, "Give the share of the volume that flows, as in 0.25 for 25%")
    thickness = np.full(len(site.mesh), np.nan)
    if site.layer_top is not None and site.layer_bottom is not None:
        thickness = site.layer_top - site.layer_bottom
    thickness[site.node_cells] = 1.0  # No path leads through a bore or a lake.
    is_free = (
        np.zeros(len(site.mesh), bool) if site.bottom is None else site.bottom > CONFINED_BOTTOM
    )
    is_unknown, place = np.isnan(thickness) & ~is_free, origin.at("paths.thickness")
    if keys.thickness is not None:
        stated = read(_THICKNESS, np.inf, "Give the aquifer's thickness, above 0")
        thickness[is_unknown] = stated[is_unknown]
        if not is_unknown.any():
            origin.warn(place, "it is not used, since the case's bottom gives the thickness")
    elif is_unknown.any():
        layers = [
            site.layers[k].name for k in np.unique(site.mesh.layer[is_unknown]) if site.layers
        ]
        whose = listing(layers, quote=True) if len(site.layers) > 1 else "the aquifer"
        cause = f"the speed of the water depends on the thickness of {whose}, which is missing"
        raise InputError(
            place, cause, "Give it, as in thickness = 20.0, or give a bottom and a top"
        )

    times = np.unique(read_times(keys.times, origin.at("paths.times")))
    if (times <= 0).any():
        remedy = "Give the travel times of the zones, as in [365, 3650]"
        raise InputError(origin.at("paths.times"), f"{times[0]:g} is not above 0", remedy)
    if site.transient is not None or site.history is not None:
        text = "they are those of the steady state. To trace a well's water, list it under pumping"
        origin.warn(origin.at("paths"), text)
    starts = Points()
    for source, key, prefix in list_entries(keys.starts, "paths.starts", origin):
        starts += _read_starts(source, key, f"{prefix}start", mesh, origin)
    remedy = "Keep fewer. Every cell gets its travel time and its capture without being a start"
    check_limit(len(starts), MAX_STARTS, "starts", origin.at("paths.starts"), remedy)
    moved = on_own_sides(starts, site, origin, may_stay=True).cells
    # Where the mesh has a barrier on the wrong side of a start, it begins in the cell beside it.
    xy = np.where((moved == starts.cells)[:, None], starts.xy, site.mesh.centres[moved])
    starts = replace(starts, xy=xy, cells=moved)
    return Paths(porosity, np.where(is_free, np.nan, thickness), times, starts)


def _read_starts(source: Any, key: str, noun: str, mesh: Mesh, origin: Origin) -> Points:
    """A row that names no layer starts in the highest, and one that names several in each."""
    wanted = [_START, Y, NAME, *layer_roles(origin, has_screens=False)]
    table = read_table(source, key, wanted, origin)
    names, xy, _ = place_rows(table, mesh, noun, needed=np.ones(len(table), dtype=bool))
    starts = Points(names, xy, solved_cells(table), np.zeros(len(xy)))
    if origin.layering is None or not len(starts):
        stated_layers(table)
        return starts
    is_open = open_shares(table, starts.cells) > 0
    refuse_absent(table, ~is_open.any(axis=1))
    rows, layers = np.nonzero(is_open)
    return replace(starts.take(rows), cells=origin.layering.numbers[layers, starts.cells[rows]])


def describe_paths(paths: Paths | None) -> Iterator[str]:
    """The line for ``check``."""
    if paths:
        parts = [f"porosity {value_range(paths.porosity)}", counted(len(paths.starts), "start")]
        yield f"Paths: {', '.join(parts + [f'zones for {time:g}' for time in paths.times])}"
