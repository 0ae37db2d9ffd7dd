"""A table of water levels, which may be heads or depths below a datum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.fields import read_values
from hanford_pickle.inputs.land import LAND
from hanford_pickle.inputs.listed_places import add_places, split_places
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.maps import means_raster
from hanford_pickle.inputs.overlay.rasters import names_raster, open_raster
from hanford_pickle.inputs.places import place_rows
from hanford_pickle.inputs.readings import QUALIFIER, leave_out_qualified
from hanford_pickle.inputs.rules import refuse_rivals
from hanford_pickle.inputs.tables import Table, read_table
from hanford_pickle.inputs.tables.headers import says
from hanford_pickle.inputs.tables.layer_columns import layer_roles
from hanford_pickle.inputs.tables.roles import (
    DATE,
    ELEVATED,
    HEAD,
    HEAD_SD,
    NAME,
    STATIC_LEVEL,
    Role,
    X,
    Y,
)
from hanford_pickle.inputs.tables.units import LENGTH
from hanford_pickle.inputs.validation import Entry
from hanford_pickle.mesh.mesh import Mesh

# A bare "depth" is as often that of the well.
DEPTH = Role(
    "depth",
    "depth",
    "d[t2]g?wt?|depthto(?:ground)?water(?:level|table)?|water(?:level|table)?depth|levva",
    kinds=(LENGTH,),
)
DATUM = Role("datum", "datum", "(?!)", kinds=(LENGTH,), required=False)
_SD = replace(HEAD_SD, plain=f"{HEAD_SD.plain}|(?:depth|dtw)sd|sd(?:depth|dtw)")
_MEASURING_POINT = "toc|casing|collar|(?:measuring|reference) point|mp|datum"


class Levels:
    """What one entry of heads asks of its table, and how that table then gives heads.

    Attributes:
        source: The table, without the keys that belong to its ``places`` or name a raster.
        roles: The columns that it has.
        places: The table of its wells, if it has one, which then has the columns ``of_well``.
    """

    def __init__(self, entry: Entry, origin: Origin) -> None:
        source, key, _ = entry
        is_spec = isinstance(source, Mapping) and "file" in source
        keys = dict(source) if is_spec else {"file": source}
        datum = None if keys.get("datum") is False else keys.get("datum")
        if isinstance(places := keys.get("places"), Mapping) and "file" in places:
            datum = datum or places.get("datum") or None
        if keys.get("depth") is not None and datum is None and origin.land is None:
            raise InputError(
                origin.at(f"{key}.depth"),
                "a depth needs the level that it was measured from, and there is no datum and no "
                "land",
                'Name a column or a raster, as in datum = "TOC", or give the case land = "dem.tif"',
            )
        if keys.get("depth") is not None or datum is not None:
            refuse_rivals({"value": keys.get("value"), "depth or datum": True}, origin.at(key))
            level, self.of_well = DEPTH, [DATUM]
        elif origin.land is None:
            level, self.of_well = HEAD, []
        else:
            level, self.of_well = replace(HEAD, otherwise=DEPTH), [DATUM]
        self._surface = origin.land, "land"
        if names_raster(keys.get("datum") or None, origin):
            self._surface = keys.pop("datum"), f"{key}.datum"
        self.places = split_places(keys, self.of_well)
        self.source = keys if is_spec else source
        own = [X, Y, level, *self.of_well] if self.places is None else [level]
        self.roles = [*own, _SD, NAME, *layer_roles(origin), QUALIFIER]

    def measured(self, table: Table) -> None:
        """Keep the rows that are measurements, each with its x, its y and any datum."""
        _refuse_static_level(table)
        leave_out_qualified(table)
        self._wells = table
        if self.places is not None and len(table):
            self._wells = add_places(table, self.places, self.of_well)
        elif self.places is not None:
            table.columns |= {"x": np.empty(0), "y": np.empty(0)}
        if "datum" in table:  # The land cannot stand in for it, since a casing rises above it.
            table.leave_out(np.isnan(table["datum"]), "datum")

    def add_heads(self, table: Table, mesh: Mesh, wells: Ints | None = None) -> None:
        """Give rows of depths their ``head``, before any scale. They must have their ``cell``.

        Args:
            wells: Rows with the same number are in one place.
        """
        if "depth" not in table:
            return
        if (level := table.columns.get("datum")) is None:
            if self._surface[1] == "land" and self._wells.spec.datum is None:
                _refuse_measuring_point(self._wells)
            _, first, which, _ = np.unique_all(np.arange(len(table)) if wells is None else wells)
            places = table.xy[first], table["cell"][first]
            level = surface_at(*self._surface, *places, mesh, table.request.origin)[which]
            level = level / abs(table.spec.scale)
        table.check_sign("depth", "the water stands above the datum", "lie below it")
        # A negative scale turns the depths over, and leaves the datum the right way up.
        table.columns["head"] = level * np.sign(table.spec.scale) - table["depth"]
        table.factors["head"] = table.factors.get("depth", 1.0)
        table.chosen["head"] = table.chosen["depth"]
        table.request = replace(table.request, roles=[*table.request.roles, HEAD])


def read_levels(entry: Entry, mesh: Mesh, origin: Origin) -> Table:
    """The rows inside the mesh, with their ``cell``, and their ``head`` before any scale."""
    levels = Levels(entry, origin)
    *roles, qualifier = levels.roles
    table = read_table(
        levels.source, entry.key, [*roles, DATE, qualifier], origin, is_observed=True
    )
    levels.measured(table)
    table.columns["cell"] = place_rows(table, mesh, f"{entry.prefix}head")[2]
    levels.add_heads(table, mesh)
    return table


def _refuse_static_level(table: Table) -> None:
    """A static water level is a depth in much of the world, and a head elsewhere."""
    if "head" in table and table.spec.value is None:
        header, label = table.header("head"), table.label("head")
        if says(header, STATIC_LEVEL) and not says(header, f"{ELEVATED}|heads?"):
            raise InputError(
                table.sheet.source,
                f"{label} could hold heads or depths to water",
                f"For heads write {table.request.example('value', label)}; for depths write "
                f"depth = {label}, and give land or a datum",
            )


def surface_at(
    source: Any, key: str, xy: Floats, cells: Ints, mesh: Mesh, origin: Origin
) -> Floats:
    """A raster is read at the wells themselves, since the land varies much within a cell."""
    if not len(xy):
        return np.empty(0)
    if key != "land" or means_raster(source, key, LAND, origin):
        with open_raster(source, key, origin) as raster:
            return raster.at(xy, np.sqrt(mesh.areas[cells]))
    values = read_values(source, LAND, mesh, mesh, replace(origin, readings=[], layering=None))
    return np.broadcast_to(values, len(mesh))[cells]


def _refuse_measuring_point(table: Table) -> None:
    for column, header in table.spare_headers.items():
        if says(header, _MEASURING_POINT) and not says(header, "diam?(?:eter)?|radius|type"):
            label = table.sheet.label(column)
            raise InputError(
                table.sheet.source,
                f"the depths could be measured from the land or from {label}",
                f"Write {table.request.example('datum', label)}, or datum = false for the land",
            )
