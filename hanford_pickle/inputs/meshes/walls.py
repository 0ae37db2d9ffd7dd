"""The walls of an outline that are thinner than its squares."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Ints, Mask
from hanford_pickle.inputs.gis.shapes import geos, segments, single_parts
from hanford_pickle.mesh import squares
from hanford_pickle.mesh.locate import connected_parts
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.site.barriers import Barriers


def find_walls(outline: Any, mesh: Mesh, is_centred: Mask) -> Barriers:
    """Tight faces between the squares that a dyke or a gap narrower than a cell lies between.

    Args:
        is_centred: The squares whose centres are in the outline. The others only bridge its necks.
    """
    shapely, size = geos(), np.sqrt(mesh.areas[0])
    closed = shapely.buffer(outline, 1e-6 * size, join_style="mitre")
    shapely.prepare(closed)
    edges = np.flatnonzero(mesh.edge_cells[:, 1] != NONE)
    start, end, _ = segments(outline.boundary)
    low = mesh.bounds[0]
    along = squares.cells_along((start - low) / size, (end - low) / size)
    is_near = np.isin(squares.key_of((mesh.centres - low) / size), along)
    edges = edges[is_near[mesh.edge_cells[edges]].any(axis=1)]
    edges = edges[is_centred[mesh.edge_cells[edges]].all(axis=1)]
    links = shapely.linestrings(mesh.centres[mesh.edge_cells[edges]])
    is_cut = ~shapely.covers(closed, links)
    is_cut[is_cut] = ~_ways_round(outline, mesh, edges[is_cut])
    edges, gaps = edges[is_cut], shapely.difference(links[is_cut], closed)
    middles, ends = shapely.get_coordinates(shapely.centroid(gaps)), mesh.edges[edges]
    # A wall follows the dyke within the faces' reach, so that refined cells keep their own side.
    counts = np.bincount(ends.ravel(), minlength=len(mesh.points))
    sums = np.zeros_like(mesh.points)
    np.add.at(sums, ends, middles[:, None])
    is_bend = counts > 1
    is_bend[mesh.edges[mesh.boundary_edges]] = False
    bends = np.where(is_bend[:, None], sums / np.maximum(counts, 1)[:, None], mesh.points)[ends]
    halves = np.stack([bends[:, 0], middles, middles, bends[:, 1]], axis=1).reshape(-1, 2, 2)
    halves = halves[(halves[:, 0] != halves[:, 1]).any(axis=1)]
    return Barriers(("walls of the outline",) * len(halves), halves, np.zeros(len(halves)))


def _ways_round(outline: Any, mesh: Mesh, cut: Ints) -> Mask:
    """Which of the cut edges must stay open, since their polygon would else fall apart."""
    shapely, is_open = geos(), np.zeros(len(cut), dtype=bool)
    if not len(cut):
        return is_open
    pieces, pairs = connected_parts(mesh, cut), mesh.edge_cells[cut]
    centres = shapely.points(mesh.centres[pairs])
    polygons = shapely.STRtree(single_parts(outline)[0]).nearest(centres.ravel()).reshape(-1, 2)
    is_way = (polygons[:, 0] == polygons[:, 1]) & (np.ptp(pieces[pairs], axis=1) > 0)
    # Two centres are joined most directly where the outline joins them within their own squares.
    for row in sorted(np.flatnonzero(is_way), key=lambda row: _is_parted(outline, centres[row])):
        one, other = pieces[pairs[row]]
        is_open[row] = one != other
        pieces[pieces == other] = one
    return is_open


def _is_parted(outline: Any, centres: Any) -> bool:
    shapely = geos()
    both = shapely.LineString(centres)
    nearby = shapely.intersection(outline, shapely.buffer(both, both.length, cap_style="square"))
    return not shapely.covers(single_parts(nearby)[0], shapely.MultiPoint(centres)).any()
