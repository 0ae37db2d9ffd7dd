"""The water balance of cells whose thickness follows the head, and its derivative."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.site.model import HeadDependent

FILM = 1e-5  # The thickness that a dry cell keeps, so that it has a head.
# A confined cell keeps its thickness whatever the head. So does one that lies this deep.
CONFINED_BOTTOM = -1e6


class Linearised(NamedTuple):
    """What each cell loses, its derivative by the heads, and the size of each cell's terms."""

    residual: Floats
    jacobian: csc_array
    scale: Floats


@dataclass(frozen=True, eq=False)
class Unconfined:
    """Flow with ``T = K clip(head − bottom, film, height)``.

    Attributes:
        given_drop: As in `Network`, and so are ``barriers``, whatever the water table.
        is_free: The cells whose head is sought. The others keep the one that they are given.
        linear: The outflow per unit head that does not pass through the links.
        upstream: The share of each link's conductance that is weighted upstream: it takes
            ``T`` of both ends at the thickness ``full``, times the part of that thickness
            that the higher end has. The rest is the harmonic mean of ``T``.
    """

    links: Links
    given_drop: Floats
    conductivity: Floats
    bottom: Floats
    height: Floats
    is_free: Mask
    supply: Floats
    linear: csr_array
    head_dependent: HeadDependent
    upstream: float = 0.0
    full: Floats | float = 1.0
    film: float = FILM
    barriers: Floats | None = None

    def thickness(self, head: Floats) -> Floats:
        return np.minimum(np.maximum(head - self.bottom, self.film), self.height)

    def linearise(self, head: Floats, lag: Floats) -> Linearised:
        """The balance at these heads.

        Args:
            lag: How far to leave out of the derivative, from 0 to 1, that a cell draws more
                from above as it thickens. That term is what makes thin cells unstable.
        """
        ends, signs, head_dependent, size = (
            self.links.ends,
            self.links.signs,
            self.head_dependent,
            len(head),
        )
        drop = (signs * head[ends]).sum(axis=1) + self.given_drop
        is_higher = np.column_stack([drop >= 0, drop < 0])
        conductance, slopes = self._conductances(head, is_higher)
        by_head = conductance[:, None] * signs
        by_thickness = drop[:, None] * slopes

        def by_cell(cells: Ints, values: Floats) -> Floats:
            return np.bincount(cells.ravel(), values.ravel(), size)

        residual = by_cell(ends, signs * (conductance * drop)[:, None]) + self.linear @ head
        residual -= self.supply + by_cell(head_dependent.cells, head_dependent.inflows(head))
        follows = (head_dependent.low <= head[head_dependent.cells]) & (
            head[head_dependent.cells] <= head_dependent.high
        )
        leakance = by_cell(head_dependent.cells, head_dependent.conductance * follows)
        scale = by_cell(ends, abs(by_head) + abs(by_thickness)) + leakance + self.linear.diagonal()

        gradient = by_head + by_thickness * np.where(is_higher, 1, 1 - lag[ends])
        others, cells = self.linear.tocoo(), np.arange(size)
        rows = np.concatenate([np.repeat(ends, 2), others.row, cells])
        columns = np.concatenate([np.tile(ends, 2).ravel(), others.col, cells])
        values = np.concatenate(
            [(signs[:, :, None] * gradient[:, None]).ravel(), others.data, leakance]
        )
        values *= self.is_free[rows] & self.is_free[columns]
        values[-size:] += ~self.is_free
        jacobian = coo_array((values, (rows, columns)), shape=(size, size)).tocsc()
        # A cell without links or a flowing drain still needs a size.
        scale = np.where(scale > 0, scale, self.conductivity * self.film)
        return Linearised(residual * self.is_free, jacobian, scale)

    def _conductances(self, head: Floats, is_higher: Mask) -> tuple[Floats, Floats]:
        """Each link's conductance, and its derivative by the head at either end."""
        links, ends = self.links, self.links.ends
        thickness = self.thickness(head)
        growth = (thickness == head - self.bottom) / thickness  # Of ln T with the head.
        resistivities = 1 / (self.conductivity * thickness)
        harmonic = links.conductances(resistivities, self.barriers)
        conductances = (1 - self.upstream) * harmonic
        by_log = (conductances * harmonic)[:, None] * links.resistances * resistivities[ends]
        if self.upstream:
            full = links.conductances(1 / (self.conductivity * self.full), self.barriers)
            shares = self.upstream * full[:, None] * (thickness / self.full)[ends] * is_higher
            conductances, by_log = conductances + shares.sum(axis=1), by_log + shares
        return conductances, by_log * growth[ends]
