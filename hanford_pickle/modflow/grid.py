"""The cells of a model on the map, in stacks and layers, and the connections between them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.connectivity import Connectivity
from hanford_pickle.mesh.locate import components
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.mesh.polygons import cross, depths
from hanford_pickle.modflow.solving import Solution


class Connections(NamedTuple):
    """Each pair of connected nodes once, in MODFLOW's order.

    Attributes:
        ends: The two nodes. Of a vertical connection, the first is the upper one.
        flows: From the first to the second.
    """

    ends: Ints
    is_vertical: np.ndarray
    flows: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A stack is the cells of all layers at one place on the map, and a node is an active cell.

    Attributes:
        corners: The point numbers of each stack.
        centres: Where MODFLOW puts the head of each stack, if not at its centroid.
        nodes: With a row for each layer and a column for each stack; ``NONE`` where inactive.
    """

    solution: Solution
    points: Floats
    corners: Connectivity
    centres: Floats | None
    nodes: Ints
    connections: Connections

    @property
    def path(self) -> Path:
        return self.solution.model.packages["DIS"].path

    @cached_property
    def places(self) -> Ints:
        """The layer and the stack of each node, as two rows."""
        places = np.array(np.nonzero(self.nodes != NONE))
        return places[:, np.argsort(self.nodes[self.nodes != NONE])]

    def spread(self, values: np.ndarray, blank: float) -> np.ndarray:
        """Values of the nodes, with a row for each layer."""
        return np.where(self.nodes != NONE, values[self.nodes], blank)

    def name(self, nodes: Ints) -> str:
        """The first few of these nodes as a modeller knows them, counted from 1."""
        shape, nodes = self.solution.shape, np.unique(nodes)
        places = np.column_stack(np.unravel_index(self.solution.user_nodes[nodes[:3]], shape)) + 1
        pattern = ("node {0}", "cell {1}", "row {1} column {2}")[len(shape) - 1]
        pattern = "layer {0} " * (len(shape) > 1 and shape[0] > 1) + pattern
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(pattern.format(*place) for place in places) + more

    def create_mesh(self, stacks: Ints, notes: list[str]) -> Mesh:
        """The mesh of these stacks, in their order."""
        corners = self.corners.take(stacks)
        if len(dented := np.flatnonzero(_is_dented(self.points, corners))):
            corners = _without_dents(self.points, corners, dented)
            where = self.name(self.nodes.max(axis=0)[stacks[dented]])
            notes.append(
                f"Deep dents in the rim are filled, and their cells keep their flows: {where}."
            )
        source = (
            self.points,
            corners.table(),
            *([] if self.centres is None else [self.centres[stacks]]),
        )
        mesh = read_mesh(source, notes, place=self.path.name)
        if len(mesh) != len(stacks):
            raise InputError(self.path, "some cells have the same vertices", "List each cell once")
        return mesh


def create_grid(solution: Solution) -> Grid:
    """The grid of a DIS, DISV or DISU package, moved to its origin and rotated."""
    connections, shape = _connections(solution), solution.shape
    if len(shape) == 3:
        points, corners = _rectangles(solution["DIS/DELR"], solution["DIS/DELC"])
        centres = None
    else:
        points, corners, centres = _polygons(solution)
    if len(shape) > 1:
        nodes: Ints = np.full((shape[0], len(corners)), NONE)
        nodes.flat[solution.user_nodes] = np.arange(len(solution.user_nodes))
    else:
        assert centres is not None
        nodes = _stack_nodes(solution, centres[solution.user_nodes], connections)
        firsts = solution.user_nodes[nodes.max(axis=0)]
        corners, centres = corners.take(firsts), centres[firsts]
    x, y, degrees = (solution[f"DIS/{key}"][0] for key in ("XORIGIN", "YORIGIN", "ANGROT"))
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[cos, sin], [-sin, cos]])
    centres = None if centres is None else centres @ turn + (x, y)
    return Grid(solution, points @ turn + (x, y), corners, centres, nodes, connections)


def _connections(solution: Solution) -> Connections:
    starts, columns = solution["CON/IA"] - 1, solution["CON/JA"] - 1
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    entries = np.flatnonzero(columns > rows)
    entries = entries[np.argsort(solution["CON/JAS"][entries])]
    ends, is_vertical = np.column_stack([rows, columns])[entries], solution["CON/IHC"] == 0
    return Connections(ends, is_vertical, -solution["FLOWJA"][entries])


def _rectangles(widths: Floats, heights: Floats) -> tuple[Floats, Connectivity]:
    x = np.append(0, np.cumsum(widths))
    y = np.append(np.cumsum(heights[::-1])[::-1], 0)  # The first row is the northern one.
    points = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
    number = np.arange(len(points)).reshape(len(y), len(x))
    sides = [number[1:, :-1], number[1:, 1:], number[:-1, 1:], number[:-1, :-1]]
    rings = np.stack(sides, axis=2).reshape(-1, 4)
    return points, Connectivity.from_blocks([(np.arange(len(rings)), rings)])


def _polygons(solution: Solution) -> tuple[Floats, Connectivity, Floats]:
    if "DIS/VERTICES" not in solution or "DIS/JAVERT" not in solution:
        cause = "its cells have no places on the map"
        remedy = "Add NVERT and the blocks VERTICES and CELL2D, which grid builders can write"
        raise InputError(solution.model.packages["DIS"].path, cause, remedy)
    rings = np.split(solution["DIS/JAVERT"] - 1, solution["DIS/IAVERT"][1:-1] - 1)
    corners = Connectivity.from_rows([list(dict.fromkeys(ring.tolist())) for ring in rings])
    return solution["DIS/VERTICES"].reshape(-1, 2), corners, solution["DIS/CELLXY"].reshape(-1, 2)


def _stack_nodes(solution: Solution, centres: Floats, connections: Connections) -> Ints:
    """The layers of DISU nodes. Those with one centre are a stack, and neighbours share a layer."""
    size = len(centres)
    rounded = np.round(centres / (1e-3 * np.sqrt(solution["DIS/AREA"].min())))
    _, firsts, stacks = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    stacks = np.argsort(np.argsort(firsts))[stacks.ravel()]
    downward = np.lexsort([-solution["DIS/BOT"], stacks])
    upper, lower = (part[np.diff(stacks[downward]) == 0] for part in (downward[:-1], downward[1:]))
    first, second = connections.ends[~connections.is_vertical].T
    # Where neighbours cannot all share a layer, each node's layer is its place in its stack.
    for sheets in (components(first, second, size), np.arange(size)):
        layers = np.zeros(size, dtype=int)
        for _ in range(2 * np.bincount(stacks).max()):
            np.maximum.at(layers, sheets[lower], layers[sheets[upper]] + 1)
        if (layers[sheets[lower]] > layers[sheets[upper]]).all():
            break
    nodes = np.full((layers.max() + 1, len(firsts)), NONE)
    nodes[layers[sheets], stacks] = np.arange(size)
    return nodes


def _is_dented(points: Floats, corners: Connectivity) -> np.ndarray:
    """Whether a cell's centroid lies beyond one of its edges, which a mesh does not allow."""
    if corners.counts.max() < 4:
        return np.zeros(len(corners), dtype=bool)
    centroids = Mesh(points, corners).centroids
    turned = Connectivity.from_blocks((cells, rings[:, ::-1]) for cells, rings in corners.blocks)
    return np.maximum(*(one.measure(depths, points, centroids) for one in (corners, turned))) <= 0


def _without_dents(points: Floats, corners: Connectivity, dented: Ints) -> Connectivity:
    """Leave out those inward corners of these cells that no other cell has."""
    uses = np.bincount(corners.indices)
    rings = [ring[ring != NONE] for ring in corners.table()]
    for cell in dented:
        while True:
            outline = points[rings[cell]] - points[rings[cell][0]]
            sides = np.roll(outline, -1, axis=0) - outline
            turns = cross(np.roll(sides, 1, axis=0), sides) * cross(outline, sides).sum()
            if not (is_dent := (turns < 0) & (uses[rings[cell]] == 1)).any():
                break
            rings[cell] = rings[cell][~is_dent]
    return Connectivity.from_rows([ring.tolist() for ring in rings])
