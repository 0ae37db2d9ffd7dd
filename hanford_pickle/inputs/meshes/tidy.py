"""Repairs that leave no doubt about what the mesh was meant to be."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.raw import RawMesh
from hanford_pickle.inputs.meshes.soundness import check_cells
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.locate import components, find_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import dot, first_at_same_place, longest_sides, signed_areas

SAME_PLACE = 1e-4  # Points nearer than this share of the thinnest cell are one point.
EDGE_ON = 1e-4  # Cells this much thinner than long, on the whole, are seen edge-on from above.
LARGEST_COORDINATE = 1e30
SLITS = "(slits)"  # The group of the edges along which the mesh was cut, without falling apart.


def tidy(raw: RawMesh, place: str, notes: list[str]) -> Mesh:
    """Flatten the mesh, weld doubled points, drop what is unused or repeated, and orient cells."""
    is_corner = np.bincount(raw.corners.indices, minlength=len(raw.points)) > 0
    _check_plan_view(raw.points, is_corner, raw.corners, place, notes)
    xy = raw.points[:, :2]

    twin = first_at_same_place(xy, _welding_distance(xy, is_corner, raw.corners))
    is_kept = np.bincount(twin[is_corner], minlength=len(xy)) > 0
    if doubled := is_corner.sum() - is_kept.sum():
        notes.append(f"doubled points were merged ({doubled:,}).")
    numbers = np.where(is_kept, is_kept.cumsum() - 1, NONE)[twin]
    points = np.ascontiguousarray(xy[is_kept])

    is_clockwise = raw.corners.measure(signed_areas, xy[twin]) < 0
    corners = Connectivity.from_blocks(
        (cells, _orient(numbers[rings], is_clockwise[cells])) for cells, rings in raw.corners.blocks
    )
    centres = raw.centres
    if len(repeats := _repeats(corners)):
        notes.append(
            f"cells that are listed again ({len(repeats):,}) are used once. "
            "Gmsh 2.2 repeats a cell for each physical group that it is in."
        )
        kept = np.delete(np.arange(len(corners)), repeats)
        corners, centres = corners.take(kept), None if centres is None else centres[kept]
    mesh = Mesh(points, corners, other_groups=dict(raw.other_groups), own_centres=centres)
    check_cells(mesh, place, notes)  # Before anything asks for its edges.
    groups = {name: _renumber(ends, numbers) for name, ends in raw.edge_groups.items()}
    if doubled and len(slits := _slits(raw.corners, numbers)):
        groups[SLITS] = slits
    _add_groups(mesh, groups, notes)
    return mesh


def _slits(corners: Connectivity, numbers: Ints) -> Ints:
    """The ends of the edges that only the welding closed, within what was one piece before."""
    given = np.column_stack([corners.indices, corners.following])
    given = np.take_along_axis(given, np.argsort(numbers[given], axis=1), axis=1)
    ends = numbers[given]
    order = np.lexsort(ends.T)
    order = order[ends[order, 0] != ends[order, 1]]
    is_pair = (ends[order[1:]] == ends[order[:-1]]).all(axis=1)
    sides = np.stack([order[:-1][is_pair], order[1:][is_pair]])
    was_shared, cells = (given[sides[0]] == given[sides[1]]).all(axis=1), corners.owners[sides]
    pieces = components(cells[0, was_shared], cells[1, was_shared], len(corners))
    return ends[sides[0, ~was_shared & (pieces[cells[0]] == pieces[cells[1]])]]


def _add_groups(mesh: Mesh, groups: dict[str, Ints], notes: list[str]) -> None:
    """Give the mesh those lines of each group that are edges of its cells, each once."""
    for name, ends in groups.items():
        edges = find_edges(mesh, ends)
        on_mesh = edges[edges != NONE]
        if not len(on_mesh):
            mesh.other_groups[name] = "lines that are not edges of cells"
            continue
        # A line from one corner to another lies on the mesh, and would leave a gap in a boundary.
        is_on_corners = (ends != NONE).all(axis=1) & (ends[:, 0] != ends[:, 1])
        if spanning := np.count_nonzero(is_on_corners & (edges == NONE)):
            mesh.other_groups[name] = f"lines that are not edges of cells ({spanning:,})"
            continue
        if strays := len(edges) - len(on_mesh):
            notes.append(f"group '{name}' loses {strays:,} of its lines: they lie off the mesh.")
        first = np.sort(np.unique(on_mesh, return_index=True)[1])
        mesh.edge_groups[name] = mesh.edges[on_mesh[first]]


def _check_plan_view(
    points: Floats, is_corner: Mask, cells: Connectivity, place: str, notes: list[str]
) -> None:
    corners = points[is_corner]
    if not (np.abs(corners[..., :2]) < LARGEST_COORDINATE).all():
        raise InputError(
            place, "some corners have coordinates that are not finite numbers", "Mend the points"
        )
    if points.shape[1] == 2:
        return
    low, high = np.fmin.reduce(corners[..., 2], None), np.fmax.reduce(corners[..., 2], None)
    longest = cells.measure(longest_sides, points)
    if not high - low > 1e-9 * longest.max():
        return
    if np.abs(cells.measure(signed_areas, points)).sum() <= EDGE_ON * (longest**2).sum():
        raise InputError(
            place,
            "this is a vertical section: seen from above, its cells have no area",
            "Give a mesh of the aquifer in plan view, with x and y as the map coordinates",
        )
    notes.append(f"z ({low:.6g} to {high:.6g}) is ignored: the mesh is used as seen from above.")


def _welding_distance(xy: Floats, is_corner: Mask, cells: Connectivity) -> float:
    areas, longest = np.abs(cells.measure(signed_areas, xy)), cells.measure(longest_sides, xy)
    thinnest = (areas[areas > 0] / longest[areas > 0]).min(initial=longest.max())
    distance, rounding = SAME_PLACE * thinnest, 4 * np.spacing(np.abs(xy[is_corner]).max())
    if cells.counts.max() > 4:  # A Voronoi cell may truly have a very short side.
        along = xy[cells.following] - xy[cells.indices]
        lengths = np.sqrt(dot(along, along))
        is_side = lengths > max(rounding, SAME_PLACE * distance)
        distance = min(distance, lengths[is_side].min(initial=np.inf) / 2)
    return float(max(distance, rounding))


def _orient(rings: Ints, is_clockwise: Mask) -> Ints:
    """Counter-clockwise cells, with ``NONE`` for a corner that is given twice in a row."""
    rings = np.where(is_clockwise[:, None], rings[:, ::-1], rings)
    repeated = rings == np.roll(rings, 1, axis=1)
    if not repeated.any():
        return rings
    # Of the last and the first corner, keep the first.
    closes = np.logical_and.accumulate(rings[:, :0:-1] == rings[:, :1], axis=1)[:, ::-1]
    repeated[:, 1:] |= closes
    repeated[:, 0] = False
    repeated[(~repeated).sum(axis=1) < 3] = False  # Such a cell is refused, with its place.
    return np.where(repeated, NONE, rings)


def _repeats(corners: Connectivity) -> Ints:
    """The cells that have the corners of an earlier one."""
    # As a rule, no two cells share even their lowest corner and the sum of their corners.
    starts, found = corners.offsets[:-1], []
    keys = np.minimum.reduceat(corners.indices, starts) << 32
    keys += np.add.reduceat(corners.indices, starts)
    if np.diff(np.sort(keys)).all():
        return starts[:0]
    for cells, rings in corners.blocks:
        is_own = np.arange(rings.shape[1]) < corners.counts[cells, None]
        rows = np.sort(np.where(is_own, rings, NONE), axis=1)
        order = np.lexsort(rows.T)
        found.append(cells[order[1:][(rows[order[1:]] == rows[order[:-1]]).all(axis=1)]])
    return np.concatenate(found)


def _renumber(ends: Ints, numbers: Ints) -> Ints:
    ends = np.asarray(ends, dtype=np.int64).reshape(-1, 2)
    exists = (ends >= 0) & (ends < len(numbers))
    return np.where(exists, numbers[np.where(exists, ends, 0)], NONE)
