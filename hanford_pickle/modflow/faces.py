"""The areas of a grid's cells and the faces between them, measured as MODFLOW does."""

from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE

_LEAST_DISTANCE = 1e-12  # Of a face's width. A centre may lie on the face.


class Faces(NamedTuple):
    """A row for each pair of stacks that share two consecutive vertices.

    Attributes:
        stacks: The two, the lower number first.
        vertices: The face's two points.
        distances: From the centre of each stack, square to the face.
    """

    stacks: Ints
    vertices: Ints
    widths: Floats
    distances: Floats


def find_faces(points: Floats, corners: Ints, centres: Floats) -> Faces:
    """Of several edges that two cells share, MODFLOW takes only the first."""
    owners, edges = _edges(corners)
    keys = edges.min(axis=1) * len(points) + edges.max(axis=1)
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    shared = shared[np.argsort(order[shared])]
    stacks = np.column_stack([owners[order[shared]], owners[order[shared + 1]]])
    first = np.unique(stacks @ [len(corners), 1], return_index=True)[1]
    stacks, vertices = stacks[first], edges[order[shared[first]]]
    start, along = points[vertices[:, 0]], np.diff(points[vertices], axis=1)[:, 0]
    widths = np.hypot(*along.T)
    has_width = widths > 0
    distances = abs(_cross(along, centres[stacks.T] - start))[:, has_width] / widths[has_width]
    distances = np.maximum(distances, _LEAST_DISTANCE * widths[has_width]).T
    return Faces(stacks[has_width], vertices[has_width], widths[has_width], distances)


def find_areas(points: Floats, corners: Ints) -> Floats:
    owners, edges = _edges(corners)
    start, end = points[edges.T] - points[corners[owners, 0]]
    return abs(np.bincount(owners, _cross(start, end), len(corners))) / 2


def _edges(corners: Ints) -> tuple[Ints, Ints]:
    """The cell and the two points of every edge, in the order of the cells."""
    owners, places = np.nonzero(corners != NONE)
    following = (places + 1) % (corners != NONE).sum(axis=1)[owners]
    return owners, np.column_stack([corners[owners, places], corners[owners, following]])


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
