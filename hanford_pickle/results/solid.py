"""A layered result as a solid: each cell is an upright prism between its bottom and its top."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import Mesh

if TYPE_CHECKING:
    import pyvista

_HEXAHEDRON, _POLYHEDRON = 12, 42


def elevations(mesh: Mesh, fields: dict[str, Floats]) -> tuple[Floats, Floats] | None:
    """The bottom and top of every cell, if all are known. A water table may stand for the top."""
    if mesh.stack is None or "layer_bottom" not in fields:
        return None
    bottom = fields["layer_bottom"]
    top = fields.get("layer_top", np.nan * bottom)
    top = np.where(np.isnan(top), bottom + fields.get("saturated_thickness", np.nan), top)
    return (bottom, top) if np.isfinite(top - bottom).all() else None


def prisms(mesh: Mesh, bottom: Floats, top: Floats) -> pyvista.UnstructuredGrid:
    """The cells keep their order. Each has its own points, since neighbours differ in height."""
    import pyvista

    corners = mesh.corners
    xy, counts, count = mesh.points[corners.indices], corners.counts, len(corners.indices)
    points = np.vstack([np.column_stack([xy, z[corners.owners]]) for z in (bottom, top)])
    records = {}
    for sides in np.unique(counts).tolist():
        below = corners.offsets[:-1][counts == sides, None] + np.arange(sides)
        records[sides] = _records(below, below + count)
    widths = np.zeros(counts.max() + 1, dtype=int)
    widths[list(records)] = [rows.shape[1] for rows in records.values()]
    stream, sides_of = np.empty(widths[counts].sum(), dtype=int), np.repeat(counts, widths[counts])
    for sides, rows in records.items():
        stream[sides_of == sides] = rows.ravel()
    return pyvista.UnstructuredGrid(stream, np.where(counts == 4, _HEXAHEDRON, _POLYHEDRON), points)


def _records(below: Ints, above: Ints) -> Ints:
    """VTK's list of points for a hexahedron, or of outward faces for any other prism."""

    def counted(*parts: Ints) -> Ints:
        return np.insert(joined := np.hstack(parts), 0, joined.shape[1], axis=1)

    if (sides := below.shape[1]) == 4:
        return counted(below, above)
    walls = [counted(below[:, [k - 1, k]], above[:, [k, k - 1]]) for k in range(sides)]
    faces = np.full((len(below), 1), sides + 2)
    return counted(faces, counted(below[:, ::-1]), counted(above), *walls)
