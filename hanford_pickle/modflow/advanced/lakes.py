"""The lakes of a LAK package, each at the stage that closes its balance."""

from dataclasses import dataclass

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.modflow.advanced.storages import Contact, Storages
from hanford_pickle.modflow.aquifer import Aquifer
from hanford_pickle.modflow.files.blocks import Line, Package
from hanford_pickle.modflow.files.features import Features, read_features
from hanford_pickle.modflow.files.series import Values
from hanford_pickle.modflow.files.stresses import Stress, create_stress, read_node
from hanford_pickle.modflow.scaling import ramp

_GRAVITY, _WEIR_COEFFICIENT = 9.80665, 0.61  # MODFLOW's, for metres and seconds.
_SUPPLIES = ("RAINFALL", "EVAPORATION", "RUNOFF", "INFLOW", "WITHDRAWAL")
_OF_AN_OUTLET = ("INVERT", "WIDTH", "ROUGH", "SLOPE", "RATE")


@dataclass(frozen=True)
class Outlet:
    """It passes ``coefficient × depth ** power`` over its invert, or a given rate."""

    source: int
    target: int  # Negative if the water leaves the model.
    invert: float
    coefficient: float
    power: float

    def flow(self, levels: Floats) -> float:
        return self.coefficient * max(levels[self.source] - self.invert, 0.0) ** self.power


@dataclass(eq=False)
class Lakes(Storages):
    """A LAK package.

    Attributes:
        settings: Each lake's rainfall, evaporation and other supplies.
        areas: The area of the lake's surface over each contact; 0 unless it is a vertical one.
        tables: Stages and the areas at them, for the lakes that have a table.
    """

    settings: dict[str, Floats]
    areas: Floats
    tables: dict[int, Floats]
    outlets: list[Outlet]

    def as_stress(self, heads: Floats, is_fixed: Mask) -> Stress:
        """Rivers. Where the bed lies above the stage they only drain."""
        levels = self.levels(head := self.heads_met(heads, is_fixed))
        columns = {
            "STAGE": np.maximum(levels[self.owners], self.floor),
            "COND": self.conductances(levels, head),
            "RBOT": self.floor,
        }
        names = [self.names[owner] for owner in self.owners]
        return create_stress("LAK", self.path, self.nodes, names, columns)

    def heads_met(self, heads: Floats, is_fixed: Mask) -> Floats:
        """A lake exchanges nothing with a fixed-head cell."""
        return np.where(is_fixed[self.nodes], np.nan, heads[self.nodes])

    def covered(self, heads: Floats, is_fixed: Mask) -> Ints:
        is_under_water = self.levels(self.heads_met(heads, is_fixed))[self.owners] > self.floor
        # MODFLOW keeps the rain off the bed of an inactive lake too.
        return self.nodes[(is_under_water | ~self.is_active[self.owners]) & (self.areas > 0)]

    def wetting_level(self, level: Floats, head: Floats) -> Floats:
        return (np.minimum(level, self.high) + np.minimum(head, self.high)) / 2

    def supply(self, levels: Floats) -> Floats:
        wet = self.areas * ramp(levels[self.owners], self.floor, self.high)
        area, given = np.bincount(self.owners, wet, len(levels)), self.settings
        for lake, table in self.tables.items():
            area[lake] = np.interp(levels[lake], table[:, 0], table[:, 2])
        gains = area * (given["RAINFALL"] - given["EVAPORATION"]) + given["RUNOFF"]
        gains += given["INFLOW"] - given["WITHDRAWAL"]
        for outlet in self.outlets:
            gains[outlet.source] -= outlet.flow(levels)
        return gains

    def received(self, levels: Floats) -> Floats:
        gains = np.zeros(len(levels))
        for outlet in (outlet for outlet in self.outlets if outlet.target >= 0):
            gains[outlet.target] += outlet.flow(levels)
        return gains


def read_lakes(package: Package, aquifer: Aquifer, values: Values) -> Lakes:
    lakes = read_features(package, values, "NLAKES", 3)
    embedded = {owner for owner, line in lakes.connections() if "EMBEDDED" in line.text.upper()}
    tables = {}
    for line in package.lines("TABLES"):
        lake = line.integer(0, most=len(lakes)) - 1
        tables[lake] = _read_table(package.open("TAB", line, 3), lake in embedded)
    stages = lakes.setting("STAGE", [values.number(line, 1) for line in lakes.lines])
    found = [
        _read_contact(package, line, owner, aquifer, tables.get(owner), stages[owner])
        for owner, line in lakes.connections()
    ]
    return Lakes(
        package.path,
        lakes.names,
        np.where(lakes.has_status("CONSTANT"), stages, np.nan),
        ~lakes.has_status("INACTIVE"),
        [contact for contact, _ in found],
        aquifer.has_newton_option,
        _simplified(package, aquifer),
        {key: lakes.setting(key, 0.0) for key in _SUPPLIES},
        np.array([area for _, area in found]),
        tables,
        [_read_outlet(package, line, lakes) for line in package.lines("OUTLETS")],
    )


def _simplified(package: Package, aquifer: Aquifer) -> str | None:
    kinds = {
        line.word(2 + len(aquifer.grid.shape)).upper() for line in package.lines("CONNECTIONDATA")
    }
    if kinds - {"VERTICAL", "HORIZONTAL"}:
        return "embedded lakes"
    # MODFLOW 6.8 can leave such a cell at its starting head, with its balance open.
    is_erratic = "HORIZONTAL" in kinds and aquifer.has_newton_option
    return "horizontal connections to lakes under NEWTON" if is_erratic else None


def _read_table(file: Package, is_embedded: bool) -> Floats:
    """Rows of stage, volume, surface area and, for an embedded lake, the area of the bed."""
    columns = range(4 if is_embedded else 3)
    if not (rows := [[line.number(place) for place in columns] for line in file.lines("TABLE")]):
        raise InputError(file.path, "its TABLE block is empty", "Give the stages of the lake")
    return np.array(rows)


def _read_contact(
    package: Package, line: Line, owner: int, aquifer: Aquifer, table: Floats | None, stage: float
) -> tuple[Contact, float]:
    """A connection, whose bed and aquifer resist in series; and the lake's area over it."""
    grid = aquifer.grid
    node, first = read_node(line, 2, grid.shape), 2 + len(grid.shape)
    kind, has_bed = line.word(first).upper(), line.word(first + 1).upper() != "NONE"
    low, high, length, width = (line.number(first + place) for place in range(2, 6))
    top, bottom, surface = grid.top.item(node), grid.bottom.item(node), 0.0
    if kind == "VERTICAL":
        low, high, length = top, top + max(package.option("SURFDEP", 0.0), 0), (top - bottom) / 2
        area = surface = grid.areas[node % grid.stacks]
        is_always_wet = high == low
    elif kind == "HORIZONTAL":
        low, high = (bottom, top) if low == high else (low, high)
        area = aquifer.open_length(node, low, high) * width
        is_always_wet = not aquifer.layers.converts.flat[node]
    elif kind.startswith("EMBEDDED") and table is not None:
        low, high, is_always_wet = table[0, 0], table[-1, 0], True
        area = np.interp(stage, table[:, 0], table[:, 3])
    else:
        raise line.error(f"{kind} is not VERTICAL or HORIZONTAL, nor EMBEDDED with a table")
    conductance, leakance = 0.0, line.number(first + 1) if has_bed else np.inf
    if grid.active.flat[node] and leakance > 0 and length > 0:
        across = aquifer.vertical if kind[0] == "V" or kind[-1] == "V" else aquifer.horizontal
        conductance = area / (1 / leakance + length / across[node])
    return Contact(owner, node, conductance, -np.inf if is_always_wet else low, high, low), surface


def _read_outlet(package: Package, line: Line, lakes: Features) -> Outlet:
    number, kind = line.integer(0), line.word(3).upper()
    source, target = line.integer(1, most=len(lakes)) - 1, line.integer(2, -1, len(lakes)) - 1
    stated = [lakes.values.number(line, place) for place in range(4, 8)] + [0.0]
    invert, width, roughness, slope, rate = (
        lakes.value(number, key, default)
        for key, default in zip(_OF_AN_OUTLET, stated, strict=True)
    )
    length, time = (package.option(f"{key}_CONVERSION", 1.0) or 1.0 for key in ("LENGTH", "TIME"))
    if lakes.has_status("INACTIVE")[source]:
        return Outlet(source, target, invert, 0.0, 0.0)
    if kind == "WEIR":
        speed = np.sqrt(2 * _GRAVITY * abs(length)) * time
        return Outlet(source, target, invert, 2 / 3 * _WEIR_COEFFICIENT * width * speed, 1.5)
    if kind == "MANNING":
        speed = np.cbrt(length) * time * np.sqrt(abs(slope)) / roughness if roughness > 0 else 0.0
        return Outlet(source, target, invert, width * speed, 5 / 3)
    return Outlet(source, target, invert, -rate, 0.0)
