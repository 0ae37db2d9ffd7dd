"""Refuse the meshes on which the flow would be wrong without any sign of it."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.site.locate import cells_within
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.polygons import (
    cross,
    longest_sides,
    outline_distances,
    sides,
    signed_areas,
)

FLAT = 1e-9  # A cell this much thinner than long has no area.
CRACK = 1e-3  # A gap narrower than this share of an edge was not meant to be there.
STATIONS = (0.5, 0.1, 0.9)  # Where along a boundary edge to look for a cell beyond it.
NEAREST_LAND = 5.0  # Degrees from longitude 0, latitude 0.
LARGEST_SQUARE_DEGREES = 0.5  # Of a usual cell: 6,000 km² at the equator.


def check_cells(mesh: Mesh, place: str) -> None:
    """Every cell has an area, does not cross itself, and has its centre inside all its edges."""
    outlines = mesh.points[mesh.rings]
    longest = longest_sides(outlines)
    rounding = 4 * np.spacing(np.abs(mesh.points).max())
    no_area = np.maximum(FLAT * longest, rounding) * longest

    def refuse(is_bad: Mask, fault: str, remedy: str) -> None:
        if len(bad := np.flatnonzero(is_bad)):
            more = f", like {len(bad) - 1:,} more" if len(bad) > 1 else ""
            where = _near(outlines[bad[0]].mean(axis=0))
            raise InputError(place, f"cell {bad[0]} {where} {fault}{more}", remedy)

    along = sides(outlines)
    refuse(
        (cross(np.roll(along, 1, axis=1), along) < -no_area[:, None]).sum(axis=1) > 1,
        "is folded (its edges cross)",
        "List the corners of each quadrilateral in order round it, or mesh that part again",
    )
    refuse(signed_areas(outlines) <= no_area, "has no area", "Remove it, or mesh that part again")
    # The flux through an edge would have the wrong sign if the centre lay beyond it.
    beyond = cross(along, mesh.centroids[:, None] - outlines) <= 0
    refuse(
        (beyond & along.any(axis=2)).any(axis=1),
        "is so deeply dented that its centre lies beyond one of its edges",
        "Split it into two triangles, or mesh that part again",
    )


def note_degrees(mesh: Mesh, notes: list[str]) -> None:
    """Longitudes and latitudes make a small mesh, of small cells, far from the origin."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    reach = np.maximum(-low, high)
    is_on_globe = low.min() >= -180 and reach.max() <= 360 and reach.min() <= 90
    from_origin = np.hypot(*np.clip(0, low, high))
    is_apart = from_origin >= max(NEAREST_LAND, 2 * mesh.extent)
    if is_on_globe and is_apart and np.median(mesh.areas) < LARGEST_SQUARE_DEGREES:
        notes.append(
            f"its coordinates (x {low[0]:.7g} to {high[0]:.7g}, y {low[1]:.7g} to {high[1]:.7g}) "
            "look like degrees of longitude and latitude. They are used as lengths, so areas and "
            "flows would be wrong. Project the mesh and the tables, to UTM for example."
        )


def check_joints(mesh: Mesh, place: str) -> None:
    """Cells meet edge to edge, and none lies on another."""
    _check_shared_edges(mesh, place)
    _check_beyond_boundary(mesh, place)


def _check_shared_edges(mesh: Mesh, place: str) -> None:
    # Counter-clockwise neighbours run along their edge in opposite directions.
    start, end = mesh.rings.ravel(), np.roll(mesh.rings, -1, axis=1).ravel()
    keys = np.sort((start * len(mesh.points) + end)[start != end])
    if not len(twice := keys[1:][keys[1:] == keys[:-1]]):
        return
    a, b = divmod(twice[0], len(mesh.points))
    cells = np.flatnonzero(((start == a) & (end == b)) | ((start == b) & (end == a))) // 4
    where = _near(mesh.points[[a, b]].mean(axis=0))
    cause = (
        f"cells {_listed(cells)} overlap: the mesh is folded over their edge {where}"
        if len(cells) == 2
        else f"cells {_listed(cells)} overlap: the edge {where} is shared by more than two cells"
    )
    raise InputError(place, cause, "Give a single layer of cells, and mesh that part again")


def _check_beyond_boundary(mesh: Mesh, place: str) -> None:
    edges = np.tile(mesh.boundary_edges, len(STATIONS))
    start, end = mesh.points[mesh.edges[edges].T]
    along = end - start
    on_edge = start + np.repeat(STATIONS, len(mesh.boundary_edges))[:, None] * along
    step = CRACK * np.column_stack([along[:, 1], -along[:, 0]])
    beyond = cells_within(mesh, on_edge + step, FLAT * np.sqrt(mesh.areas))
    if not len(hits := np.flatnonzero(beyond != NONE)):
        return
    # Across a crack, the other cell ends at this edge. One that overlaps reaches behind it too.
    others = mesh.points[mesh.rings[beyond[hits]]]
    overlaps = outline_distances(others, (on_edge - step)[hits]) == 0
    hit = hits[overlaps.argmax()]
    cells = _listed(np.sort([mesh.edge_cells[edges[hit], 0], beyond[hit]]))
    if overlaps.any():
        raise InputError(
            place,
            f"cells {cells} overlap {_near(on_edge[hit])}",
            "Give a single layer of cells. In Gmsh, cut an inner surface out of the outer one",
        )
    raise InputError(
        place,
        f"cells {cells} touch {_near(on_edge[hit])} without sharing an edge (a hanging node or "
        "a crack), so no water could pass between them",
        "Make the cells meet corner to corner. In Gmsh, let neighbouring surfaces share a curve",
    )


def _near(xy: Floats) -> str:
    return f"near ({xy[0]:.9g}, {xy[1]:.9g})"


def _listed(cells: Ints) -> str:
    return f"{', '.join(map(str, cells[:-1][:5]))} and {cells[-1]}"
