"""Putting the rows of a table in the cells of the mesh."""

import numpy as np
from numpy.typing import NDArray

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.shapes import HAIR, POINTS, geos, overlaps
from hanford_pickle.inputs.origin import span
from hanford_pickle.inputs.overlay.area import BESIDE, locate_in_site
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.located import is_of_points
from hanford_pickle.inputs.tables.outlying import RARE
from hanford_pickle.inputs.tables.roles import LONGITUDE_LATITUDE
from hanford_pickle.inputs.tables.units import FOOT
from hanford_pickle.mesh.locate import locate, nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE, Mesh

_AT_BOTH_ENDS = 4  # Rows of a river that may lie that near where it enters and leaves.
_REGION = 5.0  # Few aquifers span more degrees.
_LEAST_EXTENT = 100.0  # On a smaller mesh, wells may well lie within a few units of each other.
_CROWDED = 1e-3  # Degrees spread over some 1e-5 of a mesh in metres, and true places over more.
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
    request = table.request
    table.columns["cell"] = locate_in_site(mesh, table.xy, request.origin)
    if (outside := table["cell"] == NONE).any():
        most = (
            1.0 if table.spec.clip else 0 if needed is not None and needed[outside].any() else 0.5
        )
        remedy = f"The rows span {span(table.xy)}, and the mesh {span(mesh.points)}. "
        remedy += _why_outside(table, mesh) if outside.mean() > 0.5 else "Check their x and y"
        if needed is not None and not outside.all():
            remedy += f". To leave them out, write {request.example('clip', 'true')}"
        table.drop(outside, "outside the mesh", remedy, most)
    is_stated = request.crs or request.origin.is_local or "xy_scale" in table.spec.model_fields_set
    is_crowded = 0 < np.ptp(table.xy, axis=0).max() < _CROWDED * mesh.extent
    if not is_stated and is_crowded and (advice := degrees_remedy(table.xy, mesh)):
        cause = f"all rows lie within {span(table.xy)}"
        raise InputError(table.sheet.source, cause, f"{advice}; xy_scale = 1 confirms lengths")
    if is_of_points(table) and table.spec.repeats is None:
        _drop_twins(table, row_names(table, noun), min(np.sqrt(mesh.areas.min()) / 100, HAIR))
    return tuple(row_names(table, noun)), table.xy, table["cell"]


def near_misses(table: Table, mesh: Mesh) -> Mask:
    """The rows of a river or a drain that lie just outside the mesh, if they are many.

    A few are where it flows in and out. Many run beside the boundary, and were meant for it.
    """
    is_near = locate_in_site(mesh, table.xy, table.request.origin) == NONE
    if is_near.any():
        is_near[is_near] = nearest_boundary_edges(mesh, table.xy[is_near])[1] < BESIDE * mesh.extent
    return is_near & (is_near.sum() > max(RARE * len(table), _AT_BOTH_ENDS))


def _drop_twins(table: Table, names: NDArray[np.object_], hair: float) -> None:
    """Layers that were merged may hold one well twice, under two numbers or a hair apart."""
    pairs = overlaps(geos().points(table.xy), POINTS, hair)[0]
    for name in table.columns.keys() - {"x", "y", "name", "cell"}:
        one, other = table[name][pairs]
        pairs = pairs[:, (one == other) | (one != one)]
    twin_of = dict(pairs[::-1, names[pairs[0]] != names[pairs[1]]].T.tolist())
    table.drop(
        np.isin(np.arange(len(table)), list(twin_of)),
        "with the same place and values as another",
        "Pick one with where, or for two wells write " + table.request.example("repeats", '"add"'),
        most=0 if "rate" in table else 1,  # Two pumps may well stand together with one rate.
        detail=lambda row: f"like {names[twin_of[row]]}",
    )


def row_names(table: Table, noun: str) -> NDArray[np.object_]:
    """Each row's own name, or one made of its number."""
    given = table["name"] if "name" in table else [""] * len(table)
    rows = zip(given, table.rows, strict=True)
    return np.array([name or f"{noun} {row + 1}" for name, row in rows], object)


def degrees_remedy(xy: Floats, mesh: Mesh) -> str | None:
    """What to do, if places crowd within a few degrees on a mesh that is far larger."""
    reach = np.abs(xy).max(axis=0)
    is_on_globe = (
        _REGION < reach.max() <= 360 and reach.min() <= 90
    )  # Around (0°, 0°) there is only sea.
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
