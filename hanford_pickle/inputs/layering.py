"""Where each layer of a case is, and the bores that its tables have opened so far.

Tables are read on the mesh that the layers share, the plan. Until the layers are stacked, a cell
or an edge of one is numbered as if every layer above it had all those of the plan.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.mesh import Mesh, stack_mesh


@dataclass(eq=False)
class Bore:
    """A well that is open to several layers.

    Attributes:
        label: Its own name without case and punctuation, or empty if no table gives it one.
        cell: That of the plan.
        shares: The share of each layer's thickness that it is open to.
    """

    name: str
    label: str
    xy: Floats
    cell: int
    shares: Floats
    radius: float = np.nan


@dataclass(eq=False)
class Layering:
    """The arrays have a row for each layer, and a column for each cell of the refined plan.

    A set of layers is one number, whose bits count from the top. 0 stands for the highest there.

    Attributes:
        tops: NaN where they are not known, like the ``bottoms``.
        bores_by: Their numbers, by their layers and either their label or their cell.
    """

    names: tuple[str, ...]
    plan: Mesh
    is_present: Mask
    tops: Floats
    bottoms: Floats
    bores: list[Bore] = field(default_factory=list)
    bores_by: dict[tuple, set[int]] = field(default_factory=dict)

    @cached_property
    def mesh(self) -> Mesh:
        """The stack, as yet without bores and lakes."""
        return stack_mesh(self.plan, self.names, self.is_present)

    @cached_property
    def numbers(self) -> Ints:
        """The cell of the stack for each layer and cell of the plan, where it is present."""
        return np.cumsum(self.is_present).reshape(self.is_present.shape) - 1

    def members(self, layers: Ints | int, cells: Ints) -> Mask:
        """A row for each cell of the plan, which says which layers of its set are there."""
        is_there = self.is_present[:, cells].T
        layers = np.broadcast_to(layers, len(cells))[:, None]
        is_named = (layers >> np.arange(len(self.names))) & 1 == 1
        return is_there & np.where(layers == 0, is_there.cumsum(axis=1) == 1, is_named)

    def portions(self, shares: Floats | Mask, cells: Ints) -> Floats:
        """How each row's total is split among its layers: by their open thickness, or equally."""
        weights = np.where(shares > 0, shares * (self.tops - self.bottoms)[:, cells].T, 0.0)
        weights = np.where(np.isnan(weights).any(axis=1, keepdims=True), shares, weights)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def named_layers(given: Any, names: Sequence[str]) -> int:
    """The set of layers, as bits, that names or numbers stand for; 0 if any is not known."""
    if isinstance(given, list | tuple):
        each = [named_layers(one, names) for one in given]
        return int(np.bitwise_or.reduce(each)) if each and all(each) else 0
    known = [name.casefold() for name in names]
    if (text := " ".join(str(given).casefold().split())) in known:
        return 1 << known.index(text)
    if text == "all":
        return (1 << len(names)) - 1
    if number := re.fullmatch(r"(?:l|lay|layer)? ?(\d{1,3})(?:[.,]0+)?", text):
        return 1 << int(number[1]) - 1 if 1 <= int(number[1]) <= len(names) else 0
    if len(parts := re.split(r" ?[,;+&] ?| and ", text)) > 1:
        return named_layers(parts, names)
    if len(ends := re.split(" ?[-–] ?| to ", text)) == 2:
        first, last = sorted(named_layers(end, names) for end in ends)
        return 2 * last - first if first.bit_count() == last.bit_count() == 1 else 0
    return 0
