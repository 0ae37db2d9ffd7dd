"""Refuse the meshes on which the flow would be wrong without any sign of it."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.mesh.locate import cell_distances, cells_within
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import (
    cross,
    dents,
    depths,
    longest_sides,
    sides,
    signed_areas,
)

FLAT = 1e-9  # A cell this much thinner than long has no area.
CRACK = 1e-3  # A gap narrower than this share of an edge was not meant to be there.
DENT = 0.01  # A corner may lie this share of its polygon's size behind one of its edges.
STATIONS = (0.5, 0.1, 0.9)  # Where along a boundary edge to look for a cell beyond it.
NEAREST_LAND = 5.0  # There is no land within this many degrees of (0°, 0°).
LARGEST_SQUARE_DEGREES = 0.5  # No usual cell is larger: this is 6,000 km² at the equator.


def check_cells(mesh: Mesh, place: str, notes: list[str]) -> None:
    """Every cell has an area, does not cross itself, and has its centroid inside all its edges."""
    corners, points = mesh.corners, mesh.points
    longest = corners.measure(longest_sides, points)
    rounding = 4 * np.spacing(np.abs(points).max())
    no_area = np.maximum(FLAT * longest, rounding) * longest

    def first_of(is_bad: Mask, fault: str) -> str:
        bad = np.flatnonzero(is_bad)
        more = f", like {len(bad) - 1:,} more" if len(bad) > 1 else ""
        where = _near(points[corners.take(bad[:1]).rings()[0]].mean(axis=0))
        return f"cell {bad[0]} {where} {fault}{more}"

    def refuse(is_bad: Mask, fault: str, remedy: str) -> None:
        if is_bad.any():
            raise InputError(place, first_of(is_bad, fault), remedy)

    refuse(
        corners.measure(_is_folded, points, no_area),
        "is folded (its edges cross)",
        "List the corners of each cell in order round it, or mesh that part again",
    )
    is_flat = corners.measure(signed_areas, points) <= no_area
    refuse(is_flat, "has no area", "Remove it, or mesh that part again")
    # The flux through an edge would have the wrong sign if the centre lay beyond it.
    refuse(
        corners.measure(depths, points, mesh.centroids) <= 0,
        "is so deeply dented that its centre lies beyond one of its edges",
        "Split it into convex cells, or mesh that part again",
    )
    if mesh.own_centres is not None:  # MODFLOW's may lie on the rim, or a little beyond it.
        refuse(
            corners.measure(depths, points, mesh.own_centres) < -longest,
            "lies far from the centre that is given for it",
            "Give the centres in the order of the cells and in their coordinates, or give none",
        )
    if mesh.has_polygons:
        is_dented = corners.measure(dents, points) > DENT * np.sqrt(mesh.areas)
        if (is_dented := is_dented & (corners.counts > 4)).any():
            notes.append(f"{first_of(is_dented, 'is not convex')}. Flows are less exact there.")


def _is_folded(outlines: Floats, no_area: Floats) -> Mask:
    along = sides(outlines)
    if outlines.shape[1] == 4:
        return (cross(np.roll(along, 1, axis=1), along) < -no_area[:, None]).sum(axis=1) > 1
    is_folded = np.zeros(len(outlines), dtype=bool)
    for step in range(2, outlines.shape[1] // 2 + 1):
        other, gap = np.roll(along, step, axis=1), np.roll(outlines, step, axis=1) - outlines
        crossings = [
            (np.minimum(*ends) < -no_area[:, None]) & (np.maximum(*ends) > no_area[:, None])
            for ends in (
                (cross(along, gap), cross(along, gap + other)),
                (cross(other, -gap), cross(other, along - gap)),
            )
        ]
        is_folded |= np.logical_and(*crossings).any(axis=1)
    return is_folded


def looks_like_degrees(mesh: Mesh) -> bool:
    """Longitudes and latitudes make a small mesh, of small cells, far from the origin."""
    low, high = mesh.bounds
    reach = np.maximum(-low, high)
    is_on_globe = low.min() >= -180 and reach.max() <= 360 and reach.min() <= 90
    from_origin = np.hypot(*np.clip(0, low, high))
    is_apart = from_origin >= max(NEAREST_LAND, 2 * mesh.extent)
    return bool(is_on_globe and is_apart and np.median(mesh.areas) < LARGEST_SQUARE_DEGREES)


def check_joints(mesh: Mesh, place: str) -> None:
    """Cells meet edge to edge, and none lies on another."""
    _check_shared_edges(mesh, place)
    _check_beyond_boundary(mesh, place)


def _check_shared_edges(mesh: Mesh, place: str) -> None:
    # Counter-clockwise neighbours run along their edge in opposite directions.
    start, end = mesh.corners.indices, mesh.corners.following
    keys = np.sort((start * len(mesh.points) + end)[start != end])
    if not len(twice := keys[1:][keys[1:] == keys[:-1]]):
        return
    a, b = divmod(twice[0], len(mesh.points))
    cells = mesh.corners.owners[((start == a) & (end == b)) | ((start == b) & (end == a))]
    where = _near(mesh.points[[a, b]].mean(axis=0))
    cause = (
        f"cells {_listed(cells)} overlap: the mesh is folded over their edge {where}"
        if len(cells) == 2
        else f"cells {_listed(cells)} overlap: the edge {where} is shared by more than two cells"
    )
    raise InputError(place, cause, "Give a single layer of cells, and mesh that part again")


def _check_beyond_boundary(mesh: Mesh, place: str) -> None:
    rim = mesh.boundary_edges
    # A step across a very short edge would not leave its own cell.
    sizes = np.sqrt(mesh.areas[mesh.edge_cells[rim, 0]])
    rim = rim[mesh.lengths_of(rim) > CRACK * sizes] if mesh.has_polygons else rim
    edges = np.tile(rim, len(STATIONS))
    start, end = mesh.points[mesh.edges[edges].T]
    along = end - start
    on_edge = start + np.repeat(STATIONS, len(rim))[:, None] * along
    step = CRACK * np.column_stack([along[:, 1], -along[:, 0]])
    beyond = cells_within(mesh, on_edge + step, FLAT * np.sqrt(mesh.areas))
    if not len(hits := np.flatnonzero(beyond != NONE)):
        return
    # Across a crack, the other cell ends at this edge. One that overlaps reaches behind it too.
    overlaps = cell_distances(mesh, beyond[hits], (on_edge - step)[hits]) == 0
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
        "Make the cells meet corner to corner, or list a hanging node as a corner of the larger "
        "cell too. In Gmsh, let neighbouring surfaces share a curve",
    )


def _near(xy: Floats) -> str:
    return f"near ({xy[0]:.9g}, {xy[1]:.9g})"


def _listed(cells: Ints) -> str:
    return f"{', '.join(map(str, cells[:-1][:5]))} and {cells[-1]}"
