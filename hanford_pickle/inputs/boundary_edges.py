"""The boundary edges that a group, rows of places, a line or a layer names."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.shapes import POLYGONS, geos, single_parts
from hanford_pickle.inputs.origin import Origin, counted, point, span
from hanford_pickle.inputs.overlay.area import around, check_share_used, steps_beside_boundary
from hanford_pickle.inputs.overlay.features import Features
from hanford_pickle.inputs.places import degrees_remedy
from hanford_pickle.inputs.rules import refuse_name
from hanford_pickle.inputs.tables import Table
from hanford_pickle.inputs.tables.roles import STAGE
from hanford_pickle.mesh.locate import find_edges, locate, nearest_boundary_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import dot
from hanford_pickle.mesh.polyline import Polyline, follow, heads_on_edges, lengths_along

_REVERSAL = np.cos(np.radians(170))  # No bank turns more sharply than this.
_NEAR = 0.1  # Features within this share of the mesh's extent may be meant for the boundary.


def group_edges(name: str, mesh: Mesh, place: str) -> Ints:
    """The edges of a group, all of which must be on the boundary."""
    if name not in mesh.edge_groups:
        known = sorted(mesh.edge_groups, key=lambda group: (group.isdecimal(), group))
        cause, held = f'the mesh has no group of edges "{name}"', mesh.other_groups.get(name, "")
        if held:
            cause = f'group "{name}" is not on the boundary: it holds {held}'
        hint = "Name the edges with line or file instead" * (not known or "lines" in held)
        refuse_name(name, known, place, cause, hint)
    edges = find_edges(mesh, mesh.edge_groups[name])
    off = (edges == NONE) | (mesh.edge_cells[edges, 1] != NONE)
    if off.any() or not len(edges):
        raise InputError(
            place,
            f'group "{name}" is not on the boundary: {off.sum():,} of its '
            f"{counted(len(edges), 'edge')} lie inside the domain or apart from it",
            "Choose a group on the boundary; for a river inside, use leakage or fixed_heads",
        )
    return np.unique(edges)


def nearest_edges(table: Table, mesh: Mesh) -> Ints:
    """The boundary edge of each row, which may be no farther away than it is long."""
    edges, distances = nearest_boundary_edges(mesh, table.xy)
    if len(far := np.flatnonzero(distances > mesh.lengths_of(edges))):
        row = far[0]
        raise InputError(
            table.place(row),
            f"{point(table.xy[row])} is {distances[row]:.4g} from the nearest boundary edge, "
            f"which is only {mesh.lengths_of(edges[row]):.4g} long "
            f"({len(far):,} of {counted(len(table), 'row')} are that far)",
            degrees_remedy(table.xy, mesh)
            or "Move it to the boundary, or check for swapped x and y or other units; for a place "
            "inside the domain, use fixed_heads, leakage or pumping",
        )
    return edges


def line_edges(line: Polyline, table: Table, mesh: Mesh, tolerance: float | None) -> Ints:
    """The edges that follow the line in a table."""
    source = table.sheet.source
    if line.length == 0:
        raise InputError(source, "a line needs two different points", "List its points in order")
    edges, covered = follow(mesh, line, tolerance)
    _check_some_edges(edges, line.vertices, mesh, source)
    if tolerance is None:
        _check_followed([line.vertices], edges, mesh, source)
    if "head" in table and covered < 0.95:  # Both sides of a sharp spit are covered.
        _check_order(table, float(mesh.lengths_of(edges).max()) / 2)
    return edges


def _check_some_edges(edges: Ints, xy: Floats, mesh: Mesh, source: str) -> None:
    if not len(edges):
        raise InputError(
            source,
            f"no boundary edge follows the line, which spans {span(xy)}; "
            f"the mesh spans {span(mesh.points)}",
            degrees_remedy(xy, mesh)
            or "Check for swapped x and y or other units, or give the entry a larger tolerance; "
            "for a river inside the domain, use leakage or fixed_heads",
        )


def _check_order(table: Table, least_step: float) -> None:
    """Where a line doubles back, heads would be interpolated between the wrong rows."""
    steps = np.diff(table.xy, axis=0)
    lengths = np.hypot(*steps.T)
    turns_back = dot(steps[1:], steps[:-1]) < _REVERSAL * lengths[1:] * lengths[:-1]
    if len(
        rows := np.flatnonzero(turns_back & (np.minimum(lengths[1:], lengths[:-1]) > least_step))
    ):
        cause = f"the line turns back on itself at {point(table.xy[rows[0] + 1])}"
        raise InputError(table.place(rows[0] + 1), cause, "List its points in order along it")


def layer_edges(
    layer: Layer, mesh: Mesh, tolerance: float | None, origin: Origin
) -> tuple[Ints, Floats]:
    """The edges that follow a line or a polygon's rim, or lie within the polygon.

    Returns:
        Those, and the length of the line, or for a polygon of the outline, that each stands for.
    """
    shapely, is_area = geos(), layer.dimension == POLYGONS
    whole, boundary = shapely.union_all(layer.shapes), mesh.boundary_edges
    edges = np.empty(0, dtype=np.int64)
    if is_area:
        edges = boundary[shapely.intersects_xy(whole, *mesh.midpoints_of(boundary).T)]
    margin = (tolerance or 0) + mesh.lengths_of(boundary).max() + mesh.extent / 100
    box = shapely.box(*(mesh.points.min(axis=0) - margin), *(mesh.points.max(axis=0) + margin))
    lines = shapely.line_merge(shapely.intersection(whole.boundary if is_area else whole, box))
    if parts := [shapely.get_coordinates(part) for part in single_parts(lines)[0]]:
        line = Polyline.of_parts(parts)
        usual = np.maximum(mesh.lengths_of(boundary), min(line.length, mesh.extent) / 100)
        edges = np.union1d(edges, follow(mesh, line, tolerance or usual)[0])
    _check_some_edges(edges, shapely.get_coordinates(whole), mesh, layer.source)
    if is_area and origin.area is None:
        return edges, mesh.lengths_of(edges)
    if is_area:
        rings = single_parts(origin.area.boundary)[0]
        line = Polyline.of_parts([shapely.get_coordinates(ring) for ring in rings])
    return edges, lengths_along(mesh, line, edges)


def check_layer_followed(layer: Layer, edges: Ints, mesh: Mesh) -> None:
    """A layer may cover a whole country, so only what is near the site can be meant."""
    shapely, reach = geos(), _NEAR * mesh.extent
    box = shapely.box(*(mesh.bounds[0] - reach), *(mesh.bounds[1] + reach))
    near = shapely.union_all(layer.shapes[shapely.intersects(box, layer.shapes)])
    is_area = layer.dimension == POLYGONS
    lines = shapely.line_merge(shapely.intersection(near.boundary if is_area else near, box))
    parts = [shapely.get_coordinates(part) for part in single_parts(lines)[0]]
    _check_followed(parts, edges, mesh, layer.source, reach, outside_only=is_area)


def _check_followed(
    lines: list[Floats],
    edges: Ints,
    mesh: Mesh,
    source: str,
    reach: float = np.inf,
    outside_only: bool = False,
) -> None:
    """Refuse lines that run beside more of the boundary than the edges that follow them.

    Args:
        outside_only: For the rim of a polygon, which may cut through the mesh to select edges.
    """
    middles, lengths = steps_beside_boundary(lines, mesh, reach)
    if not len(middles):
        return
    nearest, distances = nearest_boundary_edges(mesh, middles)
    # Up to half an edge beyond those that follow it, a line's end is merely rounded.
    ends = mesh.edges[nearest]
    aside = ((mesh.points[ends] - middles[:, None]) ** 2).sum(axis=2) - distances[:, None] ** 2
    is_close = aside <= (0.501 * mesh.lengths_of(nearest)[:, None]) ** 2
    is_missed = ~(is_close & np.isin(ends, mesh.edges[edges])).any(axis=1)
    if outside_only:
        is_missed &= locate(mesh, middles) == NONE
    wanted = max(1.5 * distances[is_missed].max(initial=0), 2 * mesh.lengths_of(nearest).max())
    remedy = f"To take it in, give the entry tolerance = {wanted:.3g}; a smaller tolerance "
    remedy += "confirms leaving it out"
    used = float(mesh.lengths_of(edges).sum())
    check_share_used(used, middles[is_missed], lengths[is_missed], mesh, source, remedy)


def layer_heads(features: Features, table: Any, edges: Ints, mesh: Mesh) -> Floats:
    """The head of the feature that is nearest to each edge, at its nearest point."""
    shapely, shapes = geos(), features.layer.shapes
    rows = shapely.STRtree(shapes).nearest(shapely.points(mesh.midpoints_of(edges)))
    if STAGE not in features.direct:
        features.check_overlaps(mesh, "an edge could take either head", table["head"])
        return table["head"][rows] * table.spec.scale
    if isinstance(given := features.direct[STAGE], float):
        return np.full(len(edges), given * table.spec.scale)

    def head_at(xy: Floats) -> Floats:
        nearest = shapes[np.resize(rows, len(xy))]
        feet = shapely.get_coordinates(shapely.shortest_line(shapely.points(xy), nearest))[1::2]
        lengths, waters = np.resize(mesh.lengths_of(edges), len(xy)), None
        if features.layer.dimension == POLYGONS:
            waters = around(shapes, feet, 3 * float(lengths.max())), shapely.points(feet)
        with features.raster(STAGE) as raster:
            return raster.at(feet, lengths, waters) * table.spec.scale

    return heads_on_edges(mesh, edges, head_at)
