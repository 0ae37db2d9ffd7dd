"""The connections between a model's cells, and MODFLOW's conductance for each."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.model import Model

_LEAST_SATURATION = 1e-9  # Leaves a dry cell an equation, and passes nothing that counts.
_LEVEL_BOTTOMS = 0.01  # HIGHEST_CELL_SATURATION leaves alone bottoms that are this close.


class Connections:
    """Arrays have a row for each pair of active cells that touch, and a column for each end.

    Attributes:
        ends: The two nodes. Of two layers, the upper comes first.
        widths: The length of the face, or between two layers its area.
        saturated: The conductance when both cells are full.
    """

    def __init__(self, model: Model) -> None:
        grid, layers, faces = model.grid, model.layers, model.grid.faces
        self.options, self.is_newton = model.files["NPF"].options, model.is_newton
        firsts = grid.stacks * np.arange(grid.shape[0])
        beside = (faces.stacks + firsts[:, None, None]).reshape(-1, 2)
        face = np.flatnonzero(grid.active.ravel()[beside].all(axis=1))
        beside, face = beside[face], face % max(len(faces.stacks), 1)
        upper = np.flatnonzero(grid.below != NONE)
        above = np.column_stack([upper, grid.below[upper]])

        self.size, self.ends = grid.top.size, np.vstack([beside, above])
        self.is_vertical = np.arange(len(self.ends)) >= len(beside)
        self.widths = np.append(faces.widths[face], grid.areas[upper % grid.stacks])
        self.bottom, self.height = (
            layers.bottom.ravel()[self.ends],
            layers.height.ravel()[self.ends],
        )
        self._lengths = np.vstack([faces.distances[face], np.full(above.shape, 0.5)])
        self._conductivity = np.vstack([model.horizontal[beside], model.vertical[above]])
        self._top = grid.top.ravel()[self.ends]
        self._full = self._top - grid.bottom.ravel()[self.ends]
        self._converts = layers.converts.ravel()[self.ends]
        self._has_water_table = self._converts.any(axis=1, keepdims=True)
        self._add_barriers(model)
        self.saturated: Floats = self._in_series(self.height)

    def find(self, ends: Ints) -> Ints:
        """The connection between each pair of nodes, or ``NONE``."""
        rows = np.arange(1, len(self.ends) + 1)
        table = csr_array((rows, tuple(np.sort(self.ends).T)), shape=(self.size, self.size))
        return table[*np.sort(ends).T] - 1 if len(ends) else np.empty(0, np.int64)

    def conductances(self, head: Floats) -> Floats:
        """For the heads at the two ends of each."""
        thickness = self.thickness(head)
        if not self.is_newton:
            return self._in_series(thickness)
        # A THICKSTRT cell counts as partly saturated, unless its neighbour is confined too.
        saturation: Floats = thickness / np.where(self._has_water_table, self._full, self.height)
        if "HIGHEST_CELL_SATURATION" in self.options:
            saturation = self._over_the_higher_bottom(head, saturation)
        upstream = np.where(head[:, 0] >= head[:, 1], *saturation.T)
        return self.saturated * np.where(self.is_vertical, 1.0, upstream)

    def thickness(self, head: Floats) -> Floats:
        return np.clip(head - self.bottom, _LEAST_SATURATION * self.height, self.height)

    def is_perched(self, head: Floats) -> Mask:
        """Where water falls from the bottom of the upper cell, whatever the head below."""
        is_dewatered = self.is_vertical & self._converts[:, 1] & (head[:, 1] < self._top[:, 1])
        return is_dewatered & ("PERCHED" in self.options)

    def open_conductances(self, thickness: Floats) -> Floats:
        """Without the barriers."""
        layered = self.height.copy()
        if rule := self.options.get("VARIABLECV"):
            follow = slice(2 if "DEWATERED" in map(str.upper, rule.listed) else 1)
            layered[:, follow] = thickness[:, follow]
        per_length = np.where(self.is_vertical[:, None], layered, 1 / thickness)
        return self.widths / (self._lengths * per_length / self._conductivity).sum(axis=1)

    def barrier_conductances(self, thickness: Floats) -> Floats:
        """What the barriers alone would pass: ∞ where there is none, and 0 if one is tight."""
        height = np.where(self._converts, thickness, self._full).mean(axis=1)
        area = self.widths * np.where(self.is_vertical, 1.0, height)
        with np.errstate(divide="ignore"):
            return area / self.barrier_resistances

    def _in_series(self, thickness: Floats) -> Floats:
        conductances = self.open_conductances(thickness)
        if self._has_barriers:
            with np.errstate(divide="ignore"):
                resistances = 1 / conductances + 1 / self.barrier_conductances(thickness)
            return self.barrier_factors / resistances
        return conductances

    def _add_barriers(self, model: Model) -> None:
        self.barrier_resistances, self.barrier_factors = (
            np.zeros(len(self.ends)),
            np.ones(len(self.ends)),
        )
        self._has_barriers = bool(model.barriers)
        for barriers in model.barriers:
            found = self.find(barriers.ends)
            found, given = found[found != NONE], barriers.characteristics[found != NONE]
            with np.errstate(divide="ignore"):
                np.add.at(self.barrier_resistances, found, np.where(given < 0, 0, 1 / abs(given)))
            np.multiply.at(self.barrier_factors, found, np.where(given < 0, -given, 1))

    def _over_the_higher_bottom(self, head: Floats, saturation: Floats) -> Floats:
        bottom = self._top - self._full
        higher = bottom.argmax(axis=1)[:, None]
        sill, height = (np.take_along_axis(array, higher, 1) for array in (bottom, self._full))
        is_step = (np.ptp(bottom, axis=1) >= _LEVEL_BOTTOMS) & self._has_water_table[:, 0]
        over = np.clip((head - sill) / height, _LEAST_SATURATION, 1)
        return np.where(is_step[:, None], over, saturation)
