"""Flow under a water table: the steady balance, and Jacob's correction of drawdowns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.network import FIELD, Links, Network, at_ends
from hanford_pickle.site.layers import CONFINED_BOTTOM as CONFINED_BOTTOM
from hanford_pickle.site.site import HeadDependent, Site

if TYPE_CHECKING:  # The MODFLOW import finds water tables without the solver stack.
    from hanford_pickle.flow.discretisation.partition import Held

FILM = 1e-5  # The thickness that a dry cell keeps, so that it has a head.
# A well that pumps more than the aquifer can bring has no true drawdown. Once only this share of
# the thickness is left, Jacob's correction therefore goes on in a straight line.
THINNEST = 0.1


class Linearised(NamedTuple):
    """What each cell loses, its derivative by the heads, and the size of each cell's terms.

    The ``jacobian`` is in the order of the ``links``' couplings, and so opens with its diagonal.
    """

    residual: Floats
    jacobian: Floats
    scale: Floats
    links: Links


@dataclass(frozen=True, eq=False)
class Unconfined:
    """Flow with ``T = K clip(head − bottom, film, height)``.

    Attributes:
        held: The cells of which all arrays have the rows.
        network: Gives the links, their given heads and their barriers.
        is_free: The cells whose head is sought. The others keep the one that they are given.
        supply: What each cell gets whatever its head.
        upstream: The share of each link's conductance that is weighted upstream: it takes
            ``T`` of both ends at the thickness ``full``, times the part of that thickness
            that the higher end has. The rest is the harmonic mean of ``T``.
        may_dry: The cells that get water through the bed below them, even when they are dry.
    """

    held: Held
    network: Network
    conductivity: Floats
    bottom: Floats
    height: Floats
    is_free: Mask
    supply: Floats
    head_dependent: HeadDependent
    upstream: float = 0.0
    full: Floats | float = 1.0
    film: float = FILM
    may_dry: Mask | bool = False

    def thickness(self, head: Floats) -> Floats:
        return np.minimum(np.maximum(head - self.bottom, self.film), self.height)

    def follow(self, head: Floats) -> Mask:
        """Which rivers and drains follow these heads, and so are at neither limit."""
        rivers = self.head_dependent
        return (rivers.low <= head[rivers.cells]) & (head[rivers.cells] <= rivers.high)

    def linearise(self, head: Floats, lag: Floats) -> Linearised:
        """The balance at these heads.

        Args:
            lag: How far to leave out of the derivative, from 0 to 1, that a cell draws more
                from above as it thickens. That term is what makes thin cells unstable.
        """
        links, size = self.network.links, len(head)
        rivers, drop = self.head_dependent, self.network.drops(head)
        is_higher = np.column_stack([drop >= 0, drop < 0])
        conductance, by_thickness = self._conductances(head, is_higher)
        by_thickness *= drop[:, None]
        by_head = conductance[:, None] * links.signs

        residual = links.incidence.T @ (conductance * drop)
        residual -= self.supply + np.bincount(rivers.cells, rivers.inflows(head), size)
        leakance = np.bincount(rivers.cells, rivers.conductance * self.follow(head), size)
        scale = links.summed(abs(by_head) + abs(by_thickness)) + leakance

        if lag.any():
            by_thickness *= np.where(is_higher, 1, 1 - lag[links.ends])
        values = links.entries(by_head + by_thickness, leakance)
        values[self._fixed_entries] = 0.0
        values[:size] += ~self.is_free
        # A cell without links or a flowing drain still needs a size.
        scale = np.where(scale > 0, scale, self.conductivity * self.film)
        return Linearised(residual * self.is_free, values, scale, links)

    @cached_property
    def _fixed_entries(self) -> Ints:
        rows, columns = self.network.links.couplings
        return np.flatnonzero(~(self.is_free[rows] & self.is_free[columns]))

    def _conductances(self, head: Floats, is_higher: Mask) -> tuple[Floats, Floats]:
        """Each link's conductance, and its derivative in the head at either end."""
        network, ends, thickness = self.network, self.network.links.ends, self.thickness(head)
        growth = (thickness == head - self.bottom) / thickness  # The slope of ln T in the head.
        field, harmonic_share = np.log(self.conductivity * thickness), 1 - self.upstream
        conductances = harmonic_share * network.conductances(field)
        by_field = at_ends(network.slopes(field, FIELD, harmonic_share))
        if self.upstream:
            full = network.conductances(np.log(self.conductivity * self.full))
            shares = self.upstream * full[:, None] * (thickness / self.full)[ends] * is_higher
            conductances, by_field = conductances + shares.sum(axis=1), by_field + shares
        by_field *= growth.take(ends)
        return conductances, by_field


@dataclass(frozen=True, eq=False)
class WaterTable:
    """Turns Jacob's (1944) corrected drawdown ``s' = s − s² / 2b`` into the true one, ``s``.

    The corrected drawdown obeys the equation of a confined aquifer. Where the head starts above
    the top, only the part of ``s`` below the top is corrected.

    Attributes:
        thickness: The saturated thickness ``b`` before pumping.
        cover: How far the head is then above the top.
    """

    thickness: Floats
    cover: Floats

    def take(self, rows: Ints) -> WaterTable:
        return WaterTable(self.thickness[rows], self.cover[rows])

    def drawdown(self, corrected: Floats) -> tuple[Floats, Floats]:
        """The true drawdown, and its derivative in the corrected one."""
        # A rise thickens the aquifer only as far as its top.
        highest = np.where(self.cover > 0, 0.0, self.cover - self.cover**2 / (2 * self.thickness))
        start = np.maximum(self.cover, 0.0)
        below = corrected - start
        curved = np.clip(below, highest, self.thickness * (1 - THINNEST**2) / 2)
        left = np.sqrt(1 - 2 * curved / self.thickness)
        return start + self.thickness * (1 - left) + (below - curved) / left, 1 / left


def water_table_at(site: Site, head: Floats) -> WaterTable | None:
    """The water table at the steady ``head``, or None in a confined aquifer."""
    if site.bottom is None:
        return None
    top = np.full(len(head), np.inf) if site.top is None else site.top
    thickness = np.minimum(head, top) - site.bottom
    usual = float(np.abs(thickness).mean()) or 1.0
    # A dry cell follows the head below it, and has no thickness to lose.
    cover = np.where(site.mesh.has_cell_below & (thickness <= FILM), -CONFINED_BOTTOM, head - top)
    return WaterTable(np.maximum(thickness, 1e-3 * usual), cover)
