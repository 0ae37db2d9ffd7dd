"""The packages that act between two cells: flow barriers (HFB) and ghost nodes (GNC)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.modflow.files.blocks import Line, Package
from hanford_pickle.modflow.files.stresses import read_node


@dataclass(frozen=True, eq=False)
class FlowBarriers:
    """An HFB package.

    Attributes:
        ends: The two nodes of each barrier.
        characteristics: HYDCHR: the barrier's K over its width. If it is negative, its size
            multiplies the conductance between the cells.
    """

    path: Path
    ends: Ints
    characteristics: Floats


@dataclass(frozen=True, eq=False)
class GhostNodes:
    """A row for each cell that contributes to the head of a ghost node.

    Attributes:
        ends: The node that holds the ghost, and the node that it is connected to.
    """

    ends: Ints
    contributors: Ints
    weights: Floats


def read_barriers(package: Package, shape: tuple[int, ...], period: int) -> FlowBarriers:
    blocks = package.periods(period)
    lines = package.contents(blocks[-1][1]) if blocks else []
    characteristics = np.array([line.number(2 * len(shape)) for line in lines])
    return FlowBarriers(package.path, _read_ends(lines, shape), characteristics)


def read_ghost_nodes(package: Package, shape: tuple[int, ...]) -> GhostNodes:
    count, size = package.dimension("NUMALPHAJ"), len(shape)
    lines, contributors, weights = [], [], []
    for line in package.lines("GNCDATA"):
        for number in range(count):
            if line.number(place := (2 + number) * size):  # Zeros fill a shorter list.
                lines.append(line)
                contributors.append(read_node(line, place, shape))
                weights.append(line.number((2 + count) * size + number))
    return GhostNodes(_read_ends(lines, shape), np.array(contributors, np.int64), np.array(weights))


def _read_ends(lines: list[Line], shape: tuple[int, ...]) -> Ints:
    ends = [[read_node(line, place, shape) for place in (0, len(shape))] for line in lines]
    return np.array(ends, dtype=np.int64).reshape(-1, 2)
