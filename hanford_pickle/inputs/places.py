"""Putting the rows of a table in the cells of the mesh."""

import numpy as np
from numpy.typing import NDArray

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import HAIR, POINTS, geos, overlaps
from hanford_pickle.inputs.origin import counted, listing, point, span
from hanford_pickle.inputs.overlay.area import locate_in_site
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.located import is_of_points
from hanford_pickle.inputs.tables.roles import LONGITUDE_LATITUDE
from hanford_pickle.inputs.tables.units import FOOT
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import NONE, Mesh

_REGION = 5.0  # Degrees, which few aquifers exceed.
_LEAST_EXTENT = 100.0
_UNITS = {
    "feet, and the mesh in metres": FOOT,
    "metres, and the mesh in feet": 1 / FOOT,
    "kilometres, and the mesh in metres": 1000,
    "metres, and the mesh in kilometres": 0.001,
}


def place_rows(
    table: Table, mesh: Mesh, noun: str, needed: Mask | None = None
) -> tuple[tuple[str, ...], Floats, Ints]:
    """Drop the rows that lie outside the mesh; give the names, places and cells of the rest.

    Args:
        needed: The rows that are dropped only if the table's key ``clip`` allows it.
    """
    if not len(table):
        table.warn("the table has no rows with data")
        return (), table.xy, np.empty(0, dtype=np.int64)
    names, cells = row_names(table, noun), locate_in_site(mesh, table.xy, table.request.origin)
    inside, clip = cells != NONE, ""
    if needed is not None and inside.any():
        clip = f". To leave them out, write {table.request.example('clip', 'true')}"
    if not inside.any() or (2 * inside.sum() < len(table) and not table.spec.clip):
        raise InputError(
            table.sheet.source,
            f"{(~inside).sum():,} of {counted(len(table), 'row')} lie outside the mesh: they span "
            f"{span(table.xy)}, and the mesh {span(mesh.points)}",
            _why_outside(table, mesh) + clip,
        )
    if needed is not None and (lost := needed & ~inside).any() and not table.spec.clip:
        found = [
            f"{name} {point(xy)}" for name, xy in zip(names[lost], table.xy[lost], strict=True)
        ]
        cause = f"the mesh spans {span(mesh.points)}, and outside it lie {listing(found, 5)}"
        raise InputError(table.sheet.source, cause, f"Check their x and y{clip}")
    if not inside.all():
        outside = list(names[~inside])
        table.warn(
            f"{counted(len(outside), 'row')} outside the mesh left out: {listing(outside, 50)}"
        )
        table.keep(inside)
    names, cells, request = names[inside], cells[inside], table.request
    is_stated = request.crs or request.origin.is_local or "xy_scale" in table.spec.model_fields_set
    if (
        not is_stated
        and np.ptp(table.xy, axis=0).any()
        and (remedy := degrees_remedy(table.xy, mesh))
    ):
        cause = f"all rows lie within {span(table.xy)}"
        raise InputError(table.sheet.source, cause, f"{remedy}; xy_scale = 1 confirms lengths")
    if is_of_points(table) and table.spec.repeats is None:
        is_first = _first_of_twins(table, names, min(float(np.sqrt(mesh.areas.min())) / 100, HAIR))
        table.keep(is_first)
        names, cells = names[is_first], cells[is_first]
    return tuple(names), table.xy, cells


def _first_of_twins(table: Table, names: NDArray[np.object_], hair: float) -> Mask:
    """Layers that were merged may hold one well twice, under two numbers or a hair apart."""
    pairs = overlaps(geos().points(table.xy), POINTS, hair)[0]
    for name in table.columns.keys() - {"x", "y", "name"}:
        one, other = table[name][pairs]
        pairs = pairs[:, (one == other) | (one != one)]
    pairs = pairs[:, names[pairs[0]] != names[pairs[1]]]
    if twins := [f"{one} and {other}" for one, other in names[pairs].T]:
        told = f"features have the same place and values: {listing(twins, 5)}"
        if "rate" in table:
            both = table.request.example("repeats", '"add"')
            raise InputError(
                table.sheet.source, told, f"Pick one with where, or for two wells write {both}"
            )
        table.warn(f"{told}. Each pair counts once")
    return ~np.isin(np.arange(len(table)), pairs.max(axis=0))


def row_names(table: Table, noun: str) -> NDArray[np.object_]:
    """Each row's own name, or one made of its number."""
    given = table["name"] if "name" in table else [""] * len(table)
    rows = zip(given, table.rows, strict=True)
    return np.array([name or f"{noun} {row + 1}" for name, row in rows], object)


def degrees_remedy(xy: Floats, mesh: Mesh) -> str | None:
    """What to do, if places crowd within a few degrees on a mesh that is far larger."""
    reach = np.abs(xy).max(axis=0)
    is_on_globe = _REGION < reach.max() <= 360 and reach.min() <= 90  # At (0, 0) is sea.
    # Degrees need several decimals to tell wells apart.
    is_fine = np.ptp(xy, axis=0).max() < _REGION and (np.round(xy, 1) != xy).any(axis=0).all()
    if is_on_globe and is_fine and mesh.extent > _LEAST_EXTENT:
        return f"The places look like {LONGITUDE_LATITUDE.what}. {LONGITUDE_LATITUDE.remedy}"
    return None


def _why_outside(table: Table, mesh: Mesh) -> str:
    """Try the usual mistakes, and name the one whose undoing brings most rows inside."""

    def fits(xy: Floats) -> bool:
        return bool(2 * (locate(mesh, xy) != NONE).sum() > len(xy))

    general = "Check for swapped x and y, other units (the key xy_scale) or another map projection"
    if fits(table.xy[:, ::-1]):
        return f"{general}. They fit with x and y swapped"
    for units, factor in _UNITS.items():
        if fits(table.xy * factor):
            scale = factor * table.spec.xy_scale * table.factors.get("x", 1.0)
            example = table.request.example("xy_scale", f"{scale:.10g}")
            return f"{general}. They fit if they are in {units}: write {example}"
    return degrees_remedy(table.xy, mesh) or general
