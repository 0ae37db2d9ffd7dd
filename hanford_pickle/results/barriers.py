"""The barriers as a result's summary records them, for its maps and exports."""

from itertools import compress
from typing import Any

import numpy as np

from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.site.barriers import Barriers


def barrier_summary(barriers: Barriers, layers: int = 1) -> dict[str, Any]:
    """Under ``barriers``, if there are any: a row for each name, in so many layers."""
    rows, crossings, lengths = [], barriers.crossings, barriers.lengths
    for name, own in barriers.rows_by_name.items():
        ends, conductance = barriers.segments[own], barriers.conductance[own]
        is_new = (ends[1:, 0] != ends[:-1, 1]).any(axis=1) | (np.diff(conductance) != 0)
        bits = barriers.layer_bits[own]
        starts = np.flatnonzero(np.append(True, is_new | (np.diff(bits) != 0)))
        lines = [np.vstack([run[:, 0], run[-1, 1]]).tolist() for run in np.split(ends, starts[1:])]
        rows.append(
            {
                "name": name,
                "conductance": float(np.average(conductance, weights=lengths[own])),
                "length": float(crossings.lengths[np.isin(crossings.segments, own)].sum()),
                "lines": lines,
                "conductances": conductance[starts].tolist(),
            }
        )
        if layers > 1:
            rows[-1]["layers"] = [
                [k + 1 for k in range(layers) if one >> k & 1] for one in bits[starts]
            ]
    return {"barriers": rows} if rows else {}


def barriers_in(summary: dict[str, Any], layer: int) -> dict[str, Any]:
    """The `barrier_summary` of the lines that are in one layer, from 1."""
    rows = []
    for row in summary.get("barriers", []):
        is_in = [layer in numbers for numbers in row["layers"]]
        if any(is_in):
            by_line = ("lines", "conductances", "layers")
            rows.append(row | {key: [*compress(row[key], is_in)] for key in by_line})
    return {"barriers": rows} if rows else {}


def cut_at_barriers(mesh: Mesh, summary: dict[str, Any]) -> Mesh:
    """The same cells, which share no points across a barrier, so that contours end at it."""
    if not (barriers := recorded_barriers(summary)):
        return mesh
    from scipy.sparse import csgraph, csr_array

    corners, count = mesh.corners, len(mesh.points)
    edges = np.setdiff1d(
        np.flatnonzero(mesh.edge_cells[:, 1] != NONE), barriers.on(mesh).crossings.edges
    )
    # At both ends of each open edge, the corners of its two cells stay one point.
    order = np.argsort(keys := corners.owners * count + corners.indices)
    left, right = (
        order[np.searchsorted(keys[order], (cells[:, None] * count + mesh.edges[edges]).ravel())]
        for cells in mesh.edge_cells[edges].T
    )
    joins = csr_array((np.ones(len(left)), (left, right)), shape=(len(keys), len(keys)))
    total, indices = csgraph.connected_components(joins, directed=False)
    points = np.empty((total, 2))
    points[indices] = mesh.points[corners.indices]
    return Mesh(
        points, Connectivity.from_counts(corners.counts, indices), own_centres=mesh.own_centres
    )


def recorded_barriers(summary: dict[str, Any]) -> Barriers:
    """The inverse of `barrier_summary`. They are not yet on a mesh."""
    names: list[str] = []
    segments, conductances = [np.empty((0, 2, 2))], []
    for row in summary.get("barriers", []):
        for line, conductance in zip(row["lines"], row["conductances"], strict=True):
            segments.append(np.stack([line[:-1], line[1:]], axis=1))
            names += [row["name"]] * (len(line) - 1)
            conductances += [conductance] * (len(line) - 1)
    return Barriers(tuple(names), np.concatenate(segments), np.array(conductances, dtype=float))
