"""The multi-aquifer wells of a MAW package, each at the level that gives its rate."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.modflow.advanced.storages import Contact, Storages
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.files.blocks import Line, Package
from hanford_pickle.modflow.files.features import read_features
from hanford_pickle.modflow.files.series import Values
from hanford_pickle.modflow.files.stresses import Stress, create_stress, read_node
from hanford_pickle.modflow.scaling import ramp, smooth_step

_EQUATIONS = ("SPECIFIED", "THIEM", "SKIN", "CUMULATIVE", "MEAN")
_LIMIT_RANGE = 1e-4  # A pump that has a HEAD_LIMIT stops over this much of its level.


@dataclass(eq=False)
class Wells(Storages):
    """A MAW package.

    Attributes:
        rates: What each is asked to give the aquifer.
        throttles: The two levels between which each pump goes from its rate to none.
        overflows: The level at which each flows out by itself, the conductance with which it does,
            and the rise over which that sets in.
    """

    rates: Floats
    throttles: Floats
    overflows: Floats

    def as_stress(self, heads: Floats, is_fixed: Mask) -> Stress:
        """A plain well in each cell, with what passes there."""
        head = heads[self.nodes]
        names = [self.names[owner] for owner in self.owners]
        columns = {"Q": self.inflows(self.levels(head), head)}
        return create_stress("MAW", self.path, self.nodes, names, columns)

    def wetting_level(self, level: Floats, head: Floats) -> Floats:
        return (np.maximum(level, self.low) + np.maximum(head, self.low)) / 2

    def supply(self, levels: Floats) -> Floats:
        share = smooth_step(ramp(levels, *self.throttles))
        share = np.where((self.rates > 0) & np.isfinite(self.throttles[0]), 1 - share, share)
        rim, conductance, rise = self.overflows
        overflow = conductance * smooth_step(ramp(levels, rim, rim + rise)) * (levels - rim)
        return self.rates * share - overflow


def read_wells(package: Package, aquifer: Aquifer, values: Values) -> Wells:
    wells = read_features(package, values, "NMAWWELLS", 6)
    rates = wells.setting("RATE", 0.0)
    low = wells.setting("RATE_SCALING", -np.inf)
    high = low + wells.setting("RATE_SCALING", 0.0, place=3)
    limit = wells.setting("HEAD_LIMIT", np.nan) - _LIMIT_RANGE * (rates > 0)
    overflows = [wells.setting("FLOWING_WELL", 0.0, place) for place in (2, 3, 4)]
    levels = wells.setting("WELL_HEAD", [values.number(line, 3) for line in wells.lines])
    return Wells(
        package.path,
        [name or f"{package.path.name} {row}" for row, name in enumerate(wells.names, 1)],
        np.where(wells.has_status("CONSTANT"), levels, np.nan),
        ~wells.has_status("INACTIVE"),
        [
            _read_contact(package, line, owner, wells.lines[owner], aquifer)
            for owner, line in wells.connections()
        ],
        aquifer.has_newton_option,
        "slanting wells" if package.lines("ANGLEDATA") else None,
        rates,
        np.where(np.isnan(limit), [low, high], [limit, limit + _LIMIT_RANGE]),
        np.array(overflows) * ("FLOWING_WELLS" in package.options),
    )


def _read_contact(
    package: Package, line: Line, owner: int, well: Line, aquifer: Aquifer
) -> Contact:
    grid = aquifer.grid
    node, first = read_node(line, 2, grid.shape), 2 + len(grid.shape)
    screen_top, screen_bottom, skin, skin_radius = (line.number(first + k) for k in range(4))
    radius, top, bottom = well.number(1), grid.top.item(node), grid.bottom.item(node)
    if (equation := well.word(4).upper()) not in _EQUATIONS or radius <= 0:
        raise well.error(f"a well needs a positive radius and one of {', '.join(_EQUATIONS)}")
    if not grid.active.flat[node]:
        raise line.error("the well is connected to an inactive cell")
    if equation == "MEAN":
        top, bottom = min(top, screen_top), max(bottom, screen_bottom)
    if equation not in ("SPECIFIED", "THIEM") and not (skin_radius > radius and skin > 0):
        raise line.error("the skin needs a positive conductivity, and a radius above the well's")

    if equation == "SPECIFIED":
        conductance = skin
    elif equation == "MEAN":
        length = aquifer.open_length(node, max(bottom, well.number(2)), top)
        conductance = skin * np.pi * (radius + skin_radius) * length / (skin_radius - radius)
    else:  # Thiem's equation, from the radius at which the cell's head is found.
        conductivity, resistance = aquifer.horizontal[node], 0.0
        if equation != "SKIN":
            resistance += np.log(np.sqrt(grid.areas[node % grid.stacks] / (8 * np.pi)) / radius)
        if equation != "THIEM":
            resistance += (conductivity / skin - 1) * np.log(skin_radius / radius)
        if resistance <= 0:
            raise line.error("the well's conductance is not positive")
        conductance = 2 * np.pi * conductivity * aquifer.layers.height.flat[node] / resistance
    low = bottom if aquifer.layers.converts.flat[node] else -np.inf
    floor = bottom if "FLOW_CORRECTION" in package.options else -np.inf
    return Contact(owner, node, max(conductance, 0.0), low, top, floor)
