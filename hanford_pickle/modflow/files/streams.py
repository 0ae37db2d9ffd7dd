"""The reaches of an SFR package in one period."""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.modflow.files.blocks import Line, Package
from hanford_pickle.modflow.files.series import Values
from hanford_pickle.modflow.files.stresses import auxiliary_names, boundary_name, read_node

_GEOMETRY = ("LENGTH", "WIDTH", "SLOPE", "TOP", "THICKNESS", "BEDK", "MANNING")
_SUPPLIES = ("INFLOW", "RAINFALL", "EVAPORATION", "RUNOFF")
_SETTINGS = (*_SUPPLIES, "BEDK", "MANNING", "STAGE", "UPSTREAM_FRACTION")
_RULES = ("FRACTION", "EXCESS", "THRESHOLD", "UPTO")


@dataclass
class Diversion:
    reach: int
    rule: str
    amount: float = 0.0


@dataclass
class Reach:
    """A piece of a stream.

    Attributes:
        node: Its cell, if it touches the aquifer.
        numbers: Its geometry, and the settings in force.
        below: The reaches into which it flows.
    """

    node: int | None
    name: str
    numbers: dict[str, float]
    status: str = "ACTIVE"
    below: list[int] = field(default_factory=list)
    diversions: dict[int, Diversion] = field(default_factory=dict)

    @cached_property
    def bottom(self) -> float:
        return self.numbers["TOP"] - self.numbers["THICKNESS"]

    @cached_property
    def conductance(self) -> float:
        given = self.numbers
        return given["BEDK"] * given["LENGTH"] * given["WIDTH"] / given["THICKNESS"]


@dataclass(frozen=True, eq=False)
class Streams:
    """Reaches under their numbers, each after all that flow into it.

    Attributes:
        conversion: The constant of Manning's equation in the model's units.
    """

    path: Path
    reaches: dict[int, Reach]
    conversion: float
    has_sections: bool


def read_streams(package: Package, shape: tuple[int, ...], values: Values) -> Streams:
    count = package.dimension("NREACHES")
    reaches = {
        line.integer(0, most=count): _read_reach(package, line, shape, values)
        for line in package.lines("PACKAGEDATA")
    }
    if len(reaches) != count:
        cause = f"PACKAGEDATA has {len(reaches):,} reaches where NREACHES says {count:,}"
        raise InputError(package.path, cause, "Correct one of them")
    for line in package.lines("CONNECTIONDATA"):
        reach = reaches[line.integer(0, most=count)]
        places = range(1, 1 + int(reach.numbers["CONNECTIONS"]))
        linked = [line.integer(place, -count, count) for place in places]
        reach.below = [-number for number in linked if number < 0]
    for line in package.lines("DIVERSIONS"):
        if (rule := line.word(3).upper()) not in _RULES:
            raise line.error(f"{rule} is none of {', '.join(_RULES)}")
        diversion = Diversion(line.integer(2, most=count), rule)
        reaches[line.integer(0, most=count)].diversions[line.integer(1)] = diversion
    # A setting lasts until it is given again, so only the last of each is read.
    settings = {
        (line.integer(0, most=count), key, line.word(2) if key == "DIVERSION" else ""): line
        for _, block in package.periods(values.clock.period)
        for line in package.contents(block)
        for key in [line.word(1).upper()]
    }
    for (number, key, _), line in settings.items():
        _apply(reaches[number], key, line, values)
    try:
        upward = TopologicalSorter({number: reach.below for number, reach in reaches.items()})
        order = list(upward.static_order())[::-1]
    except CycleError as error:
        cause = f"the reaches {', '.join(map(str, error.args[1][1:]))} flow in a circle"
        raise InputError(package.path, cause, "Correct CONNECTIONDATA") from None
    conversion = package.option("UNIT_CONVERSION", 1.0) * package.option("TIME_CONVERSION", 1.0)
    conversion *= abs(package.option("LENGTH_CONVERSION", 1.0)) ** (1 / 3)
    has_sections = bool(package.lines("CROSSSECTIONS")) or any(
        key == "CROSS_SECTION" for _, key, _ in settings
    )
    in_order = {number: reaches[number] for number in order}
    return Streams(package.path, in_order, conversion or 1.0, has_sections)


def _read_reach(package: Package, line: Line, shape: tuple[int, ...], values: Values) -> Reach:
    is_none = line.word(1).upper() == "NONE"
    node = None if is_none or line.number(1) == 0 else read_node(line, 1, shape)
    first = 2 if is_none else 1 + len(shape)
    keys = (*_GEOMETRY, "CONNECTIONS", "UPSTREAM_FRACTION")
    numbers = {key: values.number(line, place) for place, key in enumerate(keys, first)}
    for key in ("LENGTH", "WIDTH", "SLOPE", "MANNING", *["THICKNESS"] * (node is not None)):
        if numbers[key] <= 0:
            raise line.error(f"the reach's {key.lower()} is not positive")
    name = boundary_name(package, line, first + len(keys) + 1 + len(auxiliary_names(package)))
    return Reach(node, name, numbers | dict.fromkeys(_SUPPLIES, 0.0) | {"STAGE": numbers["TOP"]})


def _apply(reach: Reach, key: str, line: Line, values: Values) -> None:
    if key == "STATUS" and line.word(2).upper() in ("ACTIVE", "INACTIVE", "SIMPLE"):
        reach.status = line.word(2).upper()
    elif key == "DIVERSION" and line.integer(2) in reach.diversions:
        reach.diversions[line.integer(2)].amount = values.number(line, 3)
    elif key in _SETTINGS:
        reach.numbers[key] = values.number(line, 2)
    elif key not in ("AUXILIARY", "CROSS_SECTION"):
        raise line.error(f'"{line.text[:60]}" is not a setting of this reach')
