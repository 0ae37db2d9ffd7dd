"""The case's units, and the factor that brings a stated unit to them.

With the key ``units`` every stated unit is converted. Without it nothing is: all that is stated
must then belong to one usual system, which becomes the case's. So no factor depends on the order
in which the files are read.
"""

from itertools import product
from math import isclose
from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.systems import parse_system
from hanford_pickle.inputs.origin import Origin, Units, listing
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.tables.units import LENGTH, TIME, Unit, parse_unit

_NAMES = {
    LENGTH: ("m", "ft", "km", "cm", "mm", "in"),
    TIME: ("day", "second", "minute", "hour", "month", "year"),
}
# A header in centimetres, or one per year, says little of the numbers that state no unit.
_USUAL = {LENGTH: ("m", "ft"), TIME: ("day", "second", "minute", "hour")}
_ALIKE = 1e-5  # The survey foot and the international foot agree within this, even when cubed.


def given_units(keys: CaseKeys, origin: Origin) -> Units:
    """What the keys ``units`` and ``transient.time_unit`` say."""
    length = _name(keys.units.length, LENGTH, origin.at("units.length"))
    time = _name(keys.units.time, TIME, origin.at("units.time"))
    place = origin.at("transient.time_unit")
    if of_tests := _name(keys.transient.time_unit if keys.transient else None, TIME, place):
        if time not in (None, of_tests):
            cause = f'it is "{of_tests}", and units has time = "{time}"'
            raise InputError(place, cause, "Remove time_unit; a case has one unit of time")
        if time is None:
            origin.stated_units["transient.time_unit"] = _unit(of_tests)
    return Units(length, time or of_tests)


def conversion_factor(unit: Unit, what: str, origin: Origin, is_coordinate: bool = False) -> float:
    """What a value in this unit is multiplied by to be in the case's units.

    Args:
        unit: One that is made of lengths and times.
        what: Where it is stated, for a message, as in ``"Head (ft)" of heads``.
        is_coordinate: Whether it goes to the unit of the mesh's reference system, if there is one.

    Raises:
        InputError: If the case does not give its units, and the stated ones do not tell them.
    """
    given = origin.units
    if is_coordinate and origin.crs:  # At a million feet, the survey foot differs by two.
        return _rounded(unit.size / _axis(origin).unit_conversion_factor)
    if (unit.length and not given.length) or (unit.time and not given.time):
        origin.stated_units[what] = unit
        _possible_systems(origin)
        return 1.0
    return _factor(unit, given)


def known_units(origin: Origin) -> Units:
    """The case's units, as far as its keys and all that has been read so far tell them."""
    lengths, times = (set(names) for names in zip(*_possible_systems(origin), strict=True))
    return Units(*(names.pop() if len(names) == 1 else None for names in (lengths, times)))


def is_mesh_in_other_unit(origin: Origin) -> bool:
    """Whether the key ``units`` gives another length than the mesh's reference system has."""
    if not (origin.units.length and origin.crs):
        return False
    return _factor(Unit(_axis(origin).unit_conversion_factor, 1), origin.units) != 1


def size_of(name: str) -> float:
    """The metres or the seconds in one of the case's units."""
    return _unit(name).size


def _possible_systems(origin: Origin) -> list[Units]:
    given, stated = origin.units, dict(origin.stated_units)
    lengths = [given.length] if given.length else _USUAL[LENGTH]
    if origin.crs and not given.length:
        axis = _axis(origin)
        what = f"the mesh's reference system ({axis.unit_name})"
        stated = {what: Unit(axis.unit_conversion_factor, 1), **stated}
    systems = [
        Units(length, time)
        for length, time in product(lengths, [given.time] if given.time else _USUAL[TIME])
    ]
    misfits = [[what for what in stated if _factor(stated[what], one) != 1] for one in systems]
    if all(misfits):
        odd, nearest = min(zip(misfits, systems, strict=True), key=lambda pair: len(pair[0]))
        others = [what for what in stated if what not in odd]
        cause = f"does not fit {listing(others, 4)}" if others else "is of no usual system"
        raise InputError(
            f"{origin.name}, key units",
            f"the unit of {listing(odd, 4)} {cause}, and the case does not give its own units",
            "Give those of the mesh and of the case's own numbers, as in units = "
            f'{{ length = "{nearest.length}", time = "{nearest.time}" }}; '
            "every unit that a file states is then converted",
        )
    return [one for one, odd in zip(systems, misfits, strict=True) if not odd]


def _factor(unit: Unit, system: Units) -> float:
    length, time = size_of(system.length or "m"), size_of(system.time or "second")
    return _rounded(unit.size / (length**unit.length * time**unit.time))


def _rounded(factor: float) -> float:
    return 1.0 if isclose(factor, 1, rel_tol=_ALIKE) else factor


def _axis(origin: Origin) -> Any:
    return parse_system(origin.crs, origin.name).axis_info[0]


def _unit(name: str) -> Unit:
    unit = parse_unit(name)
    assert unit is not None
    return unit


def _name(written: str | None, kind: str, place: str) -> str | None:
    """The name that results give to a unit, however the case spells it."""
    if written is None:
        return None
    if (unit := parse_unit(written)) and unit.kind == kind:
        for name in _NAMES[kind]:
            if isclose(unit.size, size_of(name), rel_tol=_ALIKE):
                return name
    remedy = f"Give one of {listing(_NAMES[kind], quote=True)}"
    raise InputError(place, f'"{written}" is no unit of {kind}', remedy)
