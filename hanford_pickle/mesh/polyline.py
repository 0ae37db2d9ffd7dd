"""The boundary edges that follow a polyline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.locate import nearest_boundary_edges
from hanford_pickle.mesh.mesh import Mesh

_PAIRS = 500_000  # So many pairs of a point and a segment are measured at once.
_HALF = 0.5 - 1e-6
_STEEPEST = 10  # Times the mean slope of a boundary's heads.


@dataclass(frozen=True, eq=False)
class Polyline:
    """Vertices in order, shape (vertices, 2), and the segments that are gaps between its parts."""

    vertices: Floats
    gaps: tuple[int, ...] = ()

    @classmethod
    def of_parts(cls, parts: list[Floats]) -> Self:
        return cls(
            np.vstack(parts), tuple(np.cumsum([len(part) for part in parts[:-1]], dtype=int) - 1)
        )

    @cached_property
    def stations(self) -> Floats:
        """The distance along the line to each vertex."""
        return np.append(0, np.cumsum(np.hypot(*np.diff(self.vertices, axis=0).T)))

    @property
    def length(self) -> float:
        return float(self.stations[-1] - np.diff(self.stations)[list(self.gaps)].sum())

    def project(self, xy: Floats) -> Floats:
        """The station of the line's nearest point to each place."""
        (run, rise), lengths = np.diff(self.vertices, axis=0).T, np.diff(self.stations)
        squares = np.where(lengths > 0, lengths**2, 1)
        stations = []
        for chunk in np.array_split(xy, 1 + len(xy) * len(lengths) // _PAIRS):
            x, y = (chunk[:, axis, None] - self.vertices[:-1, axis] for axis in (0, 1))
            shares = np.clip((x * run + y * rise) / squares, 0, 1)
            distances = (x - shares * run) ** 2 + (y - shares * rise) ** 2
            distances[:, list(self.gaps)] = np.inf
            segment = distances.argmin(axis=1)
            share = shares[np.arange(len(chunk)), segment]
            stations.append(self.stations[segment] + share * lengths[segment])
        return np.concatenate(stations)

    def at(self, stations: Floats) -> Floats:
        return np.column_stack([np.interp(stations, self.stations, v) for v in self.vertices.T])


def heads_on_edges(mesh: Mesh, edges: Ints, head_at: Callable[[Floats], Floats]) -> Floats:
    """The heads at `Mesh.head_places_of`, from a function that knows them only along the boundary.

    Beside a corner of the boundary, an edge's centre may lie beyond its end. The head then goes on
    with its slope along the edge, so that a uniform gradient stays exact. The function gets a place
    for each edge in order, once or twice over.
    """
    middles, centres = mesh.midpoints_of(edges), mesh.head_places_of(edges)
    offsets = np.hypot(*(centres - middles).T)
    reach = _HALF * mesh.lengths_of(edges)
    if not (is_beyond := offsets > reach).any():
        return head_at(centres)
    shares = reach / np.maximum(offsets, reach)
    on_edges = middles + shares[:, None] * (centres - middles)
    heads, at_middles = np.split(head_at(np.vstack([on_edges, middles])), 2)
    # A step in the heads, as at a weir, is no slope to go on with.
    span = np.ptp(mesh.points[mesh.edges[edges].ravel()], axis=0).max()
    steepest = _STEEPEST * np.ptp(np.append(heads, at_middles)) / span
    slopes = np.clip((heads - at_middles) / reach, -steepest, steepest)
    return heads + is_beyond * slopes * (offsets - reach)


def lengths_along(mesh: Mesh, line: Polyline, edges: Ints) -> Floats:
    """How far each edge advances along the line. The steps of a staircase add up to its length."""
    first, last = (line.project(mesh.points[end]) for end in mesh.edges[edges].T)
    advance, chords = np.abs(last - first), np.hypot(*(line.at(last) - line.at(first)).T)
    # Stations leap where a ring closes, and from one part to another.
    return np.where(advance > 2 * mesh.lengths_of(edges), chords, advance)


def follow(mesh: Mesh, line: Polyline, tolerance: Floats | float | None) -> tuple[Ints, float]:
    """Find the boundary edges that run along a line.

    An edge follows the line if its midpoint is within the tolerance, if it advances along the
    line by half its own length, and if no other stretch of boundary is much nearer to the line
    there. That keeps out the edge round a corner and the far side of a narrow valley.

    Args:
        mesh: The mesh.
        line: The line.
        tolerance: By default half the edge's length or 1% of the line's, whichever is more.
            An array has one for each boundary edge.

    Returns:
        The edges, and the share of the line they cover.
    """
    edges = mesh.boundary_edges
    lengths, middles, ends = mesh.lengths_of(edges), mesh.midpoints_of(edges), mesh.edges[edges]
    stations = line.project(middles)
    feet = line.at(stations)
    distances = np.hypot(*(middles - feet).T)
    if tolerance is None:
        tolerance = np.maximum(lengths * (1 - _HALF), line.length / 100)
    near = distances <= tolerance
    advance = lengths_along(mesh, line, edges)
    follows = near & (advance >= _HALF * lengths)
    if follows.any():
        gaps = nearest_boundary_edges(mesh, feet[follows])[1]
        follows[follows] = distances[follows] <= 2.5 * gaps + 1e-3 * lengths[follows]
    # The risers of a staircase boundary hardly advance, but lie between edges that do.
    within = (stations > 1e-6 * lengths) & (stations < line.stations[-1] - 1e-6 * lengths)
    follows |= near & within & np.isin(ends, ends[follows]).all(axis=1)
    covered = np.minimum(advance, 2 * lengths)[follows].sum() / line.length
    return edges[follows], float(covered)
