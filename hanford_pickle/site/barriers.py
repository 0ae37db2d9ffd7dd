"""Faults and cut-off walls, as resistances on the links that they cross."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.locate import find_edges
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import dot, points_in_boxes
from hanford_pickle.mesh.segments import crossing_pairs
from hanford_pickle.mesh.stack import NODE

HAIR = 1e-6  # Places within this share of a cell or a segment are the same.
ASIDE = np.array([np.cos(0.7), np.sin(0.7)])  # A direction that no drawn line is likely to have.
ALL_LAYERS = -1  # Every bit is set.
NEAREST_CENTRES = 100  # Five rings of cells, among which a place looks for one on its own side.


@dataclass(frozen=True, eq=False)
class Crossings:
    """Each meeting of a barrier's segment and the link through an edge of the mesh.

    Attributes:
        lengths: The length of barrier that the link stands for: its edge, projected on the segment.
        shift: By which all segments are moved, so that every centre is on one side of them.
    """

    edges: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    segments: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    shift: Floats | float = 0.0

    def take(self, kept: Mask) -> Self:
        return type(self)(self.edges[kept], self.segments[kept], self.lengths[kept], self.shift)


@dataclass(frozen=True, eq=False)
class Barriers:
    """Straight segments, each of which passes ``conductance × length × the step in head``.

    Attributes:
        segments: Their two ends, shape (segments, 2, 2).
        crossings: Empty until they are put `on` a mesh.
        layers: Those that each is in, as bits from the top. None stands for all.
    """

    names: tuple[str, ...] = ()
    segments: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    conductance: Floats = field(default_factory=lambda: np.empty(0))
    crossings: Crossings = field(default_factory=Crossings)
    layers: Ints | None = None

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Barriers") -> "Barriers":
        segments = np.concatenate([self.segments, other.segments])
        conductance = np.append(self.conductance, other.conductance)
        layers = np.append(self.layer_bits, other.layer_bits)
        return Barriers(self.names + other.names, segments, conductance, layers=layers)

    @property
    def layer_bits(self) -> Ints:
        return np.full(len(self), ALL_LAYERS) if self.layers is None else self.layers

    @cached_property
    def rows_by_name(self) -> dict[str, Ints]:
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            rows.setdefault(name, []).append(row)
        return {name: np.array(own) for name, own in rows.items()}

    @property
    def lengths(self) -> Floats:
        return np.hypot(*(self.segments[:, 1] - self.segments[:, 0]).T)

    @property
    def resistances(self) -> Floats:
        """The resistance of each crossing, which is infinite where the barrier is tight."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (self.conductance[self.crossings.segments] * self.crossings.lengths)

    @property
    def tight_edges(self) -> Ints:
        return self.crossings.edges[np.isinf(self.resistances)]

    def without(self, names: list[str]) -> "Barriers":
        """The others, not yet on a mesh."""
        is_kept = ~np.isin(self.names, names)
        kept = tuple(compress(self.names, is_kept))
        return Barriers(
            kept, self.segments[is_kept], self.conductance[is_kept], layers=self.layer_bits[is_kept]
        )

    def on(self, mesh: Mesh) -> Self:
        """The same barriers, with the links of this mesh that they cross."""
        if not len(self):
            return self
        rounding = 16 * np.spacing(np.abs(mesh.bounds).max())
        shift = max(HAIR * np.sqrt(mesh.areas.min()), rounding) * ASIDE
        found, first = [], 0
        for layer, sheet in enumerate(_sheets(mesh)):
            if not len(own := np.flatnonzero(self.layer_bits >> layer & 1)):
                first += len(sheet.edges)
                continue
            # A segment from corner to corner of an edge, as MODFLOW has them, acts on that alone.
            ends = _points_at_ends(sheet, self.segments[own], HAIR * self.lengths[own])
            is_along = (along := find_edges(sheet, ends)) != NONE
            others = own[~is_along]
            links = _links(sheet, np.hypot(*shift))
            edges, crossed = crossing_pairs(links, self.segments[others] + shift)
            found += [(first + along[is_along], own[is_along]), (first + edges, others[crossed])]
            first += len(sheet.edges)
        edges, rows = map(np.concatenate, zip(*found, strict=True))
        normals = np.diff(self.segments[rows], axis=1)[:, 0, ::-1] * [1, -1]
        lengths = np.abs(dot(mesh.normals_of(edges), normals)) / self.lengths[rows]
        lengths = np.maximum(lengths, HAIR * mesh.lengths_of(edges))
        return replace(self, crossings=Crossings(edges, rows, lengths, shift))

    def between(self, start: Floats, end: Floats, layers: Ints | int = 0) -> Mask:
        """Whether a barrier lies between each pair of places, in its layer or for a node in any."""
        lines = np.stack([start, end], axis=1)
        crossed, rows = crossing_pairs(lines, self.segments + self.crossings.shift)
        layer = np.broadcast_to(layers, len(lines))[crossed]
        is_there = (layer == NODE) | (self.layer_bits[rows] >> layer.clip(0) & 1 == 1)
        return np.bincount(crossed[is_there], minlength=len(lines)) > 0

    def cells_in_sight(self, mesh: Mesh, xy: Floats, layer: int = 0) -> Ints:
        """For each place, the cells with the nearest centres in order; ``NONE`` for hidden ones."""
        from scipy.spatial import KDTree

        own = np.flatnonzero(mesh.layer == layer)
        ranks = np.arange(min(NEAREST_CENTRES, len(own))) + 1
        cells = own[KDTree(mesh.centres[own]).query(xy, ranks)[1]]
        hidden = self.between(xy.repeat(len(ranks), axis=0), mesh.centres[cells.ravel()], layer)
        return np.where(hidden.reshape(cells.shape), NONE, cells)

    def cells_on_own_side(self, mesh: Mesh, xy: Floats, cells: Ints) -> Ints:
        """The cells of some wells, or the nearest in sight where a barrier hides the centre.

        A well that sees no centre gets ``NONE``, and one whose cell is a node keeps it.
        """
        cells, layers = cells.copy(), mesh.layer[cells]
        is_hidden = self.between(xy, mesh.centres[cells], layers) & (layers != NODE)
        for layer in np.unique(layers[is_hidden]):
            rows = np.flatnonzero(is_hidden & (layers == layer))
            seen = self.cells_in_sight(mesh, xy[rows], layer)
            cells[rows] = seen[np.arange(len(rows)), (seen != NONE).argmax(axis=1)]
        return cells


def _sheets(mesh: Mesh) -> Iterator[Mesh]:
    """Each layer as a mesh of its own. A stack has their edges in turn."""
    if mesh.stack is None:
        yield mesh
    else:
        yield from (mesh.take(np.r_[cells]) for cells in mesh.stack.runs)


def _links(mesh: Mesh, hair: float) -> Floats:
    """For each edge, the line between its cells' centres, or from its one cell to just outside."""
    left, right = mesh.edge_cells.T
    lines, rim = np.stack([mesh.centres[left], mesh.centres[right]], axis=1), mesh.boundary_edges
    outward = mesh.normals_of(rim) / mesh.lengths_of(rim)[:, None]
    lines[rim, 1] = mesh.head_places_of(rim) + 2 * hair * outward
    return lines


def _points_at_ends(mesh: Mesh, segments: Floats, tolerances: Floats) -> Ints:
    """The mesh's point at each end of each segment, or ``NONE``."""
    ends, reach = segments.reshape(-1, 2), tolerances.repeat(2)[:, None]
    points, rows = points_in_boxes(ends - reach, ends + reach, mesh.points)
    found = np.full(len(ends), NONE)
    found[rows] = points
    return found.reshape(-1, 2)
