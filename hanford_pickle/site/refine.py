"""Split every cell in four, and bring a field on the fine mesh back to the coarse one.

After ``times`` refinements, the children of cell ``i`` are the ``4**times`` consecutive cells
from ``i * 4**times``. They cover it exactly.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.circumcentres import with_circumcentres
from hanford_pickle.mesh.locate import find_edges, nearest_of
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import turns
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.site import Boundary, HeadDependent, Points, Site
from hanford_pickle.site.transient.history import History

FLAT_TURN = 0.2  # Radians. A corner that turns less is nearly straight, or a dent.

AnyPoints = TypeVar("AnyPoints", bound=Points)


def refine_mesh(mesh: Mesh, times: int) -> Mesh:
    """Split each triangle into four triangles and each quadrilateral into four quadrilaterals."""
    for _ in range(times):
        mesh = _split_mesh(mesh)
    return mesh


def finer_meshes(mesh: Mesh, times: int) -> list[Mesh]:
    """The mesh after each refinement."""
    meshes = [mesh]
    for _ in range(times):
        meshes.append(_split_mesh(meshes[-1]))
    return meshes[1:]


def refine_site(site: Site, meshes: list[Mesh]) -> Site:
    """The same site on the last of its mesh's `finer_meshes`, which all surveys share.

    Inflow, recharge and conductances keep their totals. Wells go to the child in which they
    lie, and a fixed head covers all the children of its cell.
    """
    for fine in meshes:
        site = _split_site(site, fine)
    return site


def children(cells: Ints) -> Ints:
    """A row of four for each cell."""
    return np.add.outer(4 * cells, np.arange(4), dtype=cells.dtype)


def child_edges(coarse: Mesh, fine: Mesh, edges: Ints) -> Ints:
    """The two halves of each edge."""
    return find_edges(fine, _halves(coarse, coarse.edges[edges]))


def coarsen(fine_mesh: Mesh, values: Floats, times: int) -> Floats:
    """The area-weighted mean over each cell's children. For ln T that is the geometric mean of T.

    Args:
        fine_mesh: A mesh that has been refined at least ``times`` times.
        values: One value for each of its cells.
        times: How many refinements to undo.
    """
    areas = fine_mesh.areas.reshape(-1, 4**times)
    return np.average(np.reshape(values, areas.shape), weights=areas, axis=1)


def _split_mesh(mesh: Mesh) -> Mesh:
    is_quad = mesh.cells[:, 3] != NONE
    quarters = np.full((len(mesh), 4, 4), NONE)

    triangles = mesh.cells[~is_quad, :3]
    after, before = _side_midpoints(mesh, triangles)
    quarters[~is_quad, :3, :3] = np.stack([triangles, after, before], axis=2)
    quarters[~is_quad, 3, :3] = after

    quads = mesh.cells[is_quad]
    after, before = _side_midpoints(mesh, quads)
    centres = len(mesh.points) + len(mesh.edges) + np.arange(len(quads)).repeat(4).reshape(-1, 4)
    quarters[is_quad] = np.stack([quads, after, centres, before], axis=2)

    points = np.vstack(
        [mesh.points, mesh.edge_midpoints, _centres(mesh.points.take(quads, axis=0))]
    )
    groups = {name: _halves(mesh, ends) for name, ends in mesh.edge_groups.items()}
    fine = Mesh(points, quarters.reshape(-1, 4), groups, mesh.other_groups)
    return with_circumcentres(fine) if mesh.has_circumcentres else fine


def _midpoints(mesh: Mesh, ends: Ints) -> Ints:
    """The numbers that the midpoints of these edges get in the finer mesh."""
    return len(mesh.points) + find_edges(mesh, ends)


def _side_midpoints(mesh: Mesh, corners: Ints) -> tuple[Ints, Ints]:
    """The midpoints of the sides after and before each corner."""
    ends = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)
    after = _midpoints(mesh, ends).reshape(corners.shape)
    return after, np.roll(after, 1, axis=1)


def _halves(mesh: Mesh, ends: Ints) -> Ints:
    middle = _midpoints(mesh, ends)
    return np.column_stack([ends[:, 0], middle, middle, ends[:, 1]]).reshape(-1, 2)


def _centres(quads: Floats) -> Floats:
    """Where the children of each quadrilateral meet.

    The mean of the corners would in the end fold the child at a dent. The middle of the diagonal
    from the dent gives two parallelograms and two small copies of the parent, which never fold.
    """
    angles = turns(quads)
    rows, dent = np.arange(len(quads)), angles.argmin(axis=1)
    on_diagonal = (quads[rows, dent] + quads[rows, dent - 2]) / 2
    return np.where(angles[rows, dent, None] < FLAT_TURN, on_diagonal, quads.mean(axis=1))


def _split_site(site: Site, fine: Mesh) -> Site:
    def split(name: str, value: Any) -> Any:
        match value:
            case Mesh():
                return fine
            case np.ndarray() if name == "seepage_conductance" and not site.has_free_seepage:
                return np.repeat(value / site.mesh.areas, 4) * fine.areas
            case np.ndarray():
                return np.repeat(value, 4)
            case Boundary():
                return _split_boundary(value, site.mesh, fine)
            case HeadDependent():
                return _split_beds(value, site.mesh, fine)
            case Points():
                return (_cover_children if name == "fixed_heads" else _move_to_child)(value, fine)
            case History(wells=wells):
                cells = _move_to_child(Points(wells.names, wells.xy, wells.cells), fine).cells
                return replace(value, wells=replace(wells, cells=cells))
            case Barriers():
                return value.on(fine)
        return value

    return site.converted(split)


def _split_beds(head_dependent: HeadDependent, coarse: Mesh, fine: Mesh) -> HeadDependent:
    head_dependent = _cover_children(head_dependent, fine)
    shares = fine.areas[head_dependent.cells] / coarse.areas[head_dependent.cells // 4]
    return replace(head_dependent, conductance=head_dependent.conductance * shares)


def _split_boundary(boundary: Boundary, coarse: Mesh, fine: Mesh) -> Boundary:
    return replace(
        boundary,
        edges=child_edges(coarse, fine, boundary.edges),
        head=np.repeat(boundary.head, 2),
        inflow=np.repeat(boundary.inflow / 2, 2),
        unknown=np.repeat(boundary.unknown, 2),
        stretches=tuple(
            replace(stretch, rows=(2 * stretch.rows[:, None] + np.arange(2)).ravel())
            for stretch in boundary.stretches
        ),
    )


def _move_to_child(wells: AnyPoints, fine: Mesh) -> AnyPoints:
    # Searching only the children keeps a well that was a hair outside the coarse mesh.
    return replace(wells, cells=nearest_of(fine, wells.xy, children(wells.cells)))


def _cover_children(places: AnyPoints, fine: Mesh) -> AnyPoints:
    cells = children(places.cells).ravel()
    copies = places.take(np.repeat(np.arange(len(places)), 4))
    return replace(copies, xy=fine.centroids[cells], cells=cells)
