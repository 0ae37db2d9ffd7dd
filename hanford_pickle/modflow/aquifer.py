"""The nodes that a case keeps, with their transmissivity, leakance and storativity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation.unconfined import FILM
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.grid import Grid
from hanford_pickle.modflow.solving import Solution

THINNEST = 10 * FILM  # A cell with less water is dry.
_PINCHED = 2e-6  # Of the largest elevation. A case takes levels that are any nearer for one.
SIGNIFICANT = 1e-6  # A smaller difference of heads is too inexact to divide a flow by.


@dataclass(frozen=True, eq=False)
class Aquifer:
    """The model's nodes at MODFLOW's heads.

    Attributes:
        cut_off: The nodes that nothing holds at a level.
    """

    grid: Grid
    cut_off: Mask | np.bool_ = np.False_

    @property
    def solution(self) -> Solution:
        return self.grid.solution

    @cached_property
    def head(self) -> Floats:
        return self.solution["X"][: len(self.top)]

    @cached_property
    def status(self) -> Ints:
        """IBOUND: negative with a fixed head, and 0 in a cell that MODFLOW has dried."""
        return self.solution["IBOUND"][: len(self.top)]

    @property
    def top(self) -> Floats:
        return self.solution["DIS/TOP"]

    @property
    def bottom(self) -> Floats:
        return self.solution["DIS/BOT"]

    @cached_property
    def converts(self) -> Mask:
        return self.solution["NPF/ICELLTYPE"] != 0

    @cached_property
    def thickness(self) -> Floats:
        """The saturated thickness. That of a confined cell is less than full under THICKSTRT."""
        full = self.top - self.bottom
        follows = np.clip(self.head - self.bottom, 0, full)
        return np.where(self.converts, follows, full * self.solution["NPF/SAT"]) * (
            self.status != 0
        )

    @cached_property
    def conductivity(self) -> Floats:
        """The geometric mean of both horizontal directions."""
        along, across = self.solution["NPF/K11"], self.solution["NPF/K22"]
        return np.where(along == across, along, np.sqrt(along * across))

    @cached_property
    def transmissivity(self) -> Floats:
        return self.conductivity * self.thickness

    @cached_property
    def is_wet(self) -> Mask:
        """A cell with next to no height only passes water up and down, as a dry one does."""
        least = (
            _PINCHED * max(abs(self.top).max(), abs(self.bottom).max()) * (len(self.grid.nodes) > 1)
        )
        return (self.thickness > THINNEST * self.converts) & (self.top - self.bottom > least)

    @cached_property
    def is_kept(self) -> Mask:
        return self.is_wet & ~self.cut_off

    @cached_property
    def storativity(self) -> Floats:
        """With the specific yield wherever the water table is in a cell that converts."""
        solution, full = self.solution, self.top - self.bottom
        specific = solution["STO/SS"] / (full if solution["STO/ISTOR_COEF"][0] else 1)
        if not (drains := (solution["STO/ICONVERT"] != 0) & (self.head < self.top)).any():
            return specific * full
        elastic = (
            specific * np.maximum(self.head - self.bottom, 0) * (not solution["STO/ICONF_SS"][0])
        )
        return np.where(drains, solution["STO/SY"] + elastic, specific * full)

    @cached_property
    def acting(self) -> Ints:
        """The node that gets each node's stresses, or ``NONE``.

        Under NEWTON a dry cell passes its water to the first wet one below.
        """
        upper, lower = self._vertical_ends
        acting = np.where(self.is_kept, np.arange(len(self.top)), NONE)
        is_passing = ~self.is_wet[upper] & (self.status[upper] != 0)
        for _ in self.grid.nodes:
            acting[upper[is_passing]] = acting[lower[is_passing]]
        return acting

    @cached_property
    def conductance_from_above(self) -> Floats:
        """Between each node and the next wet one above it; 0 if no water passes."""
        upper, lower = self._vertical_ends
        own, resistance = self._vertical_resistances(), np.full(len(self.top), np.inf)
        beyond = np.where(self.is_wet, 0.0, np.inf)
        for _ in self.grid.nodes:
            resistance[lower] = own + beyond[upper]
            beyond = np.where(~self.is_wet & (self.status != 0), resistance, beyond)
        return 1 / resistance

    def without(self, cut_off: Mask) -> "Aquifer":
        return replace(self, cut_off=cut_off)

    @cached_property
    def _vertical_ends(self) -> Ints:
        connections = self.grid.connections
        return connections.ends[connections.is_vertical].T

    def _vertical_resistances(self) -> Floats:
        solution, connections, (upper, lower) = (
            self.solution,
            self.grid.connections,
            self._vertical_ends,
        )
        with np.errstate(divide="ignore"):
            if not solution["NPF/IXT3D"][0]:
                resistances = 1 / solution["NPF/CONDSAT"][connections.is_vertical]
            else:  # XT3D has no conductances.
                halves = (self.top - self.bottom) / (2 * solution["NPF/K33"])
                resistances = (halves[upper] + halves[lower]) / solution["DIS/AREA"][lower]
        # These options, and barriers between layers, make the resistance follow the heads.
        if solution["NPF/IVARCV"][0] or solution["NPF/IPERCHED"][0] or solution["HFB/NHFB"][0]:
            drops, flows = (
                self.head[upper] - self.head[lower],
                connections.flows[connections.is_vertical],
            )
            np.divide(
                drops,
                flows,
                out=resistances,
                where=(drops * flows > 0) & (abs(drops) > SIGNIFICANT),
            )
        return resistances
