"""Repairs that leave no doubt about what the mesh was meant to be."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.checks import check_cells
from hanford_pickle.inputs.meshes.raw import RawMesh
from hanford_pickle.site.locate import find_edges
from hanford_pickle.site.mesh import NONE, Mesh
from hanford_pickle.site.polygons import longest_sides, signed_areas

SAME_PLACE = 1e-4  # Points nearer than this share of the thinnest cell are one point.
EDGE_ON = 1e-4  # Cells this much thinner than long, on the whole, are seen edge-on from above.
LARGEST_COORDINATE = 1e30


def tidy(raw: RawMesh, place: str, notes: list[str]) -> Mesh:
    """Flatten the mesh, weld doubled points, drop what is unused or repeated, and orient cells."""
    rings = np.where(raw.cells == NONE, raw.cells[:, :1], raw.cells)
    is_corner = np.bincount(rings.ravel(), minlength=len(raw.points)) > 0
    _check_plan_view(raw.points, rings, place, notes)
    xy = raw.points[:, :2]

    twin = _first_at_same_place(xy, rings)
    is_kept = np.bincount(twin[is_corner], minlength=len(xy)) > 0
    if doubled := is_corner.sum() - is_kept.sum():
        notes.append(
            f"doubled points were merged ({doubled:,}), so water passes between cells there."
        )
    numbers = np.where(is_kept, is_kept.cumsum() - 1, NONE)[twin]
    points = np.ascontiguousarray(xy[is_kept])

    cells = _drop_repeats(_orient(points, numbers[rings]), notes)
    mesh = Mesh(points, cells, other_groups=dict(raw.other_groups))
    check_cells(mesh, place)  # Before anything asks for its edges.
    groups = {name: _renumber(ends, numbers) for name, ends in raw.edge_groups.items()}
    _add_groups(mesh, groups, notes)
    return mesh


def _add_groups(mesh: Mesh, groups: dict[str, Ints], notes: list[str]) -> None:
    """Give the mesh those lines of each group that are edges of its cells, each once."""
    for name, ends in groups.items():
        edges = find_edges(mesh, ends)
        on_mesh = edges[edges != NONE]
        if not len(on_mesh):
            mesh.other_groups[name] = "lines that are not edges of cells"
            continue
        if strays := len(edges) - len(on_mesh):
            notes.append(f"group '{name}' loses {strays:,} of its lines: they are not cell edges.")
        first = np.sort(np.unique(on_mesh, return_index=True)[1])
        mesh.edge_groups[name] = mesh.edges[on_mesh[first]]


def _check_plan_view(points: Floats, rings: Ints, place: str, notes: list[str]) -> None:
    corners = points[rings]
    if not (np.abs(corners[..., :2]) < LARGEST_COORDINATE).all():
        raise InputError(
            place, "some corners have coordinates that are not finite numbers", "Mend the points"
        )
    if points.shape[1] == 2:
        return
    low, high = np.fmin.reduce(corners[..., 2], None), np.fmax.reduce(corners[..., 2], None)
    longest = longest_sides(corners)
    if not high - low > 1e-9 * longest.max():
        return
    if np.abs(signed_areas(corners)).sum() <= EDGE_ON * (longest**2).sum():
        raise InputError(
            place,
            "this is a vertical section: seen from above, its cells have no area",
            "Give a mesh of the aquifer in plan view, with x and y as the map coordinates",
        )
    notes.append(f"z ({low:.6g} to {high:.6g}) is ignored: the mesh is used as seen from above.")


def _first_at_same_place(xy: Floats, rings: Ints) -> Ints:
    """For every point, the first point that lies at its place."""
    outlines = xy[rings]
    areas, longest = np.abs(signed_areas(outlines)), longest_sides(outlines)
    thinnest = (areas[areas > 0] / longest[areas > 0]).min(initial=longest.max())
    tolerance = max(SAME_PLACE * thinnest, 4 * np.spacing(np.abs(outlines).max()))

    # Cut the points into columns at gaps in x, and those at gaps in y. Unlike rounding to a
    # grid, this never parts two close points.
    cluster = np.zeros(len(xy), dtype=np.int64)
    with np.errstate(invalid="ignore", over="ignore"):  # Unused points may hold anything.
        for coordinate in xy.T:
            order = np.lexsort((coordinate, cluster))
            same = (np.diff(coordinate[order]) <= tolerance) & (np.diff(cluster[order]) == 0)
            cluster[order] = np.append(0, np.cumsum(~same))
    return np.unique(cluster, return_index=True)[1][cluster]


def _orient(points: Floats, rings: Ints) -> Ints:
    """Counter-clockwise cells. A quadrilateral with a corner given twice is a triangle."""
    rings = np.where(signed_areas(points[rings])[:, None] < 0, rings[:, ::-1], rings)
    repeated = rings == np.roll(rings, 1, axis=1)
    repeated[:, 3] |= repeated[:, 0]  # Of the last and the first corner, keep the first.
    repeated[:, 0] = False
    is_triangle = repeated.sum(axis=1) == 1
    rings[is_triangle, :3] = rings[is_triangle][~repeated[is_triangle]].reshape(-1, 3)
    rings[is_triangle, 3] = NONE
    return rings


def _drop_repeats(cells: Ints, notes: list[str]) -> Ints:
    corners = np.sort(cells, axis=1)
    order = np.lexsort(corners.T)
    repeats = order[1:][(corners[order[1:]] == corners[order[:-1]]).all(axis=1)]
    if len(repeats):
        notes.append(
            f"cells that are listed again ({len(repeats):,}) are used once. "
            "Gmsh 2.2 repeats a cell for each physical group that it is in."
        )
    return np.delete(cells, repeats, axis=0)


def _renumber(ends: Ints, numbers: Ints) -> Ints:
    ends = np.asarray(ends, dtype=np.int64).reshape(-1, 2)
    exists = (ends >= 0) & (ends < len(numbers))
    return np.where(exists, numbers[np.where(exists, ends, 0)], NONE)
