"""The boundary edges that a layer of lines or polygons names, and their heads."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.layers import Layer
from hanford_pickle.inputs.gis.shapes import POLYGONS, geos, single_parts
from hanford_pickle.inputs.origin import Origin, span
from hanford_pickle.inputs.overlay.area import around
from hanford_pickle.inputs.overlay.features import Features
from hanford_pickle.inputs.tables.roles import STAGE
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.polyline import Polyline, follow, heads_on_edges, lengths_along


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
        along, covered = follow(mesh, line, tolerance or usual)
        edges = np.union1d(edges, along)
    if not len(edges):
        raise InputError(
            layer.source,
            f"no boundary edge follows its features, which span "
            f"{span(shapely.get_coordinates(whole))}; the mesh spans {span(mesh.points)}",
            "Give the entry a larger tolerance; for a river inside the domain, use leakage or "
            "fixed_heads",
        )
    if is_area and origin.area is None:
        return edges, mesh.lengths_of(edges)
    if is_area:
        rings = single_parts(origin.area.boundary)[0]
        line = Polyline.of_parts([shapely.get_coordinates(ring) for ring in rings])
    else:
        beside = shapely.intersection(
            whole, shapely.envelope(shapely.multipoints(mesh.points[mesh.edges[boundary, 0]]))
        )
        if (share := covered * line.length / max(beside.length, 1e-9 * line.length)) < 0.8:
            origin.warn(
                layer.source,
                f"boundary edges follow only {share:.0%} of its lines at the site; if more "
                "should, give the entry a larger tolerance",
            )
    return edges, lengths_along(mesh, line, edges)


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
