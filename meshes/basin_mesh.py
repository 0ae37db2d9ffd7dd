"""The demo's mesh: a grid of squares, bent until it fills a river basin.

Three strips of the grid become side valleys, and three cuts in it open into outcrops. Places are
complex numbers, east + i north, in kilometres until the end.
"""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import numpy.typing as npt
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from hanford_pickle.mesh.mesh import Mesh

Places = npt.NDArray[np.complex128]
Node = tuple[int, int, bool]  # Column, row, and whether it is the copy above a cut.
Pairs = list[tuple[float, float]]


@dataclass(frozen=True)
class Side:
    """A piece of the outline: its corners on the grid, and the curve that it follows on the map."""

    group: str
    corners: list[tuple[int, int]]
    curve: Pairs
    above_cut: bool = False


# fmt: off
BLOCKS = [  # Columns and rows.
    (range(0, 52), range(0, 27)), (range(0, 4), range(-4, 0)),
    (range(19, 25), range(-9, 0)), (range(38, 43), range(-5, 0)),
]
OUTLINE = [
    Side("river", [(0, 27), (52, 27)],
         [(8.99, 17.64), (10.17, 17.13), (10.87, 16.03), (11.78, 15.16), (13.18, 14.88),
          (14.36, 13.92), (14.72, 12.41), (14.62, 10.89), (15.19, 9.60), (16.07, 8.37),
          (16.28, 6.90), (15.69, 5.68), (15.41, 4.51), (15.39, 3.26)]),
    Side("hills", [(0, 27), (0, -4)],
         [(8.99, 17.64), (8.52, 16.82), (7.77, 16.53), (7.34, 15.85), (6.68, 15.39),
          (5.88, 15.19), (5.31, 14.55), (4.51, 14.35), (3.85, 14.11), (3.15, 14.13)]),
    Side("north valley", [(0, -4), (4, -4)],
         [(3.15, 14.13), (3.17, 13.46)]),
    Side("hills", [(4, -4), (4, 0), (19, 0), (19, -9)],
         [(3.17, 13.46), (3.96, 13.26), (4.64, 12.83), (5.41, 12.45), (5.79, 11.74),
          (6.29, 11.22), (6.40, 10.37), (6.11, 9.65), (5.49, 9.32), (4.96, 8.81), (4.20, 8.75)]),
    Side("middle valley", [(19, -9), (25, -9)],
         [(4.20, 8.75), (4.32, 7.90)]),
    Side("hills", [(25, -9), (25, 0), (38, 0), (38, -5)],
         [(4.32, 7.90), (5.14, 7.83), (5.88, 7.94), (6.60, 7.87), (7.41, 7.62), (7.87, 6.96),
          (8.47, 6.48), (8.67, 5.68), (8.51, 4.92), (7.98, 4.41), (7.73, 3.83)]),
    Side("south valley", [(38, -5), (43, -5)],
         [(7.73, 3.83), (8.32, 3.35)]),
    Side("hills", [(43, -5), (43, 0), (52, 0)],
         [(8.32, 3.35), (8.85, 3.63), (9.44, 3.49), (9.77, 2.87), (9.74, 2.18), (9.98, 1.51)]),
    Side("hills", [(52, 0), (52, 27)],
         [(9.98, 1.51), (10.73, 1.80), (11.34, 2.35), (12.19, 2.46), (13.00, 2.44), (13.74, 2.95),
          (14.54, 3.15), (15.39, 3.26)]),
]
OUTCROPS = [  # The row of the cut, its first and last column, and its upper and lower faces.
    (15, 8, 20,
     [(8.59, 14.14), (9.18, 13.88), (9.59, 13.42), (10.23, 13.08), (10.69, 12.53),
      (10.93, 11.76)],
     [(8.59, 14.14), (8.83, 13.47), (9.29, 12.92), (9.92, 12.58), (10.34, 12.12),
      (10.93, 11.76)]),
    (15, 23, 28,
     [(11.35, 11.07), (11.81, 10.64), (11.87, 9.77)],
     [(11.35, 11.07), (11.41, 10.32), (11.87, 9.77)]),
    (10, 36, 44,
     [(11.27, 6.96), (11.64, 6.47), (11.66, 5.80), (11.85, 5.23), (11.73, 4.60)],
     [(11.27, 6.96), (11.11, 6.30), (11.13, 5.63), (11.45, 5.13), (11.73, 4.60)]),
]
# fmt: on

ROUNDS = 300
CELL_SIZE = 0.3
EVENNESS = 0.02  # How far each round draws a cell's sides towards CELL_SIZE.
HOLD = 1.0  # How firmly the outline holds its nodes.


def create_mesh() -> Mesh:
    """The mesh in whole metres, with its outline in named groups."""
    numbers: dict[Node, int] = {}

    def number(column: int, row: int, above: bool) -> int:
        is_cut = any(row == cut and first < column < last for cut, first, last, *_ in OUTCROPS)
        return numbers.setdefault((column, row, above and is_cut), len(numbers))

    corners = [(0, 0, True), (1, 0, True), (1, 1, False), (0, 1, False)]
    squares = [square for columns, rows in BLOCKS for square in product(columns, rows)]
    cells = np.array([[number(i + a, j + b, n) for a, b, n in corners] for i, j in squares])
    sides = OUTLINE + [
        Side("outcrops", [(first, row), (last, row)], curve, above)
        for row, first, last, *faces in OUTCROPS
        for curve, above in zip(faces, (True, False), strict=True)
    ]
    chains = [[number(*node, side.above_cut) for node in _walk(side.corners)] for side in sides]
    places = _fit(cells, chains, [trace(side.curve) for side in sides])

    groups: dict[str, list[tuple[int, int]]] = {}
    for side, chain in zip(sides, chains, strict=True):
        groups.setdefault(side.group, []).extend(pairwise(chain))
    points = np.round(1000 * np.column_stack([places.real, places.imag])) + 0.0
    return Mesh(points, cells, {name: np.array(edges) for name, edges in groups.items()})


def trace(points: Pairs, count: int = 1001) -> Places:
    """Evenly spaced places along a smooth curve through ``points``."""
    places = np.array([complex(*point) for point in points])
    for _ in range(2):
        run = np.append(0, np.cumsum(np.abs(np.diff(places))))
        places = CubicSpline(run, places, bc_type="natural")(np.linspace(0, run[-1], count))
    return places


def _walk(corners: list[tuple[int, int]]) -> list[tuple[int, int]]:
    nodes = corners[:1]
    for corner in corners[1:]:
        while nodes[-1] != corner:
            column, row = nodes[-1] + np.sign(np.subtract(corner, nodes[-1]))
            nodes.append((int(column), int(row)))
    return nodes


def _fit(cells: npt.NDArray[np.int64], chains: list[list[int]], curves: list[Places]) -> Places:
    """Make the cells as nearly rectangles as can be, while their outline slides along the curves.

    Two-point fluxes are exact on rectangles. Each round finds the rectangle that is nearest to
    each cell, then the nodes that agree best with all those rectangles.
    """
    nodes = sparse.eye_array(cells.max() + 1, format="csr")
    starts, ends = cells[:, [0, 3, 0, 1]].T.ravel(), cells[:, [1, 2, 3, 2]].T.ravel()
    edges, held = nodes[ends] - nodes[starts], np.concatenate(chains)
    system = (edges.T @ edges + HOLD * nodes[held].T @ nodes[held]).astype(complex)
    solve = splu(system.tocsc()).solve

    pairs = list(zip(chains, curves, strict=True))
    anchors = np.concatenate([_at(curve, np.linspace(0, 1, len(chain))) for chain, curve in pairs])
    wanted = np.zeros(4 * len(cells), complex)
    for _ in range(ROUNDS):
        places = solve(edges.T @ wanted + HOLD * nodes[held].T @ anchors)
        anchors = np.concatenate([_slide(places[chain], curve) for chain, curve in pairs])
        along, across = (edges @ places).reshape(2, 2, -1).mean(axis=1)
        heading = np.exp(1j * np.angle(along / abs(along) - 1j * across / abs(across)))
        length, width = (abs(v) + EVENNESS * (CELL_SIZE - abs(v)) for v in (along, across))
        wanted = np.concatenate([length * heading] * 2 + [1j * width * heading] * 2)
    places[held] = anchors
    return places


def _slide(places: Places, curve: Places) -> Places:
    """The nearest places on the curve. The first and the last stay at its ends."""
    nearest = np.abs(places[:, None] - curve).argmin(axis=1)
    steps = nearest + ((places - curve[nearest]) / np.gradient(curve)[nearest]).real
    return _at(curve, np.r_[0, steps[1:-1] / (len(curve) - 1), 1])


def _at(curve: Places, shares: npt.ArrayLike) -> Places:
    return np.asarray(np.interp(np.asarray(shares), np.linspace(0, 1, len(curve)), curve))
