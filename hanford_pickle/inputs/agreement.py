"""Whether the units that files state, and that no scale converts, fit each other and the mesh."""

from itertools import product

import numpy as np

from hanford_pickle.inputs.gis.systems import parse_system
from hanford_pickle.inputs.origin import Origin, Unscaled, listing
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.units import AREA_RATE, DAY, FOOT, LENGTH, Unit

_OF_HEADS, _OF_MESH = (1.0, FOOT, 0.01), (1.0, FOOT)
_TIMES = np.array([1, 60, 3600, DAY, 365.25 * DAY])
_ALIKE = 0.01


def check_units(origin: Origin) -> None:
    stated = {one: unit for one in origin.unscaled if (unit := unit_of(one.header))}
    axis = parse_system(origin.crs, origin.name).axis_info[0] if origin.crs and stated else None
    fit = _fit_together(stated, (axis.unit_conversion_factor,) if axis else _OF_MESH)
    if not fit:
        names = list(dict.fromkeys(f'"{one.header}" of {one.key}' for one in stated))
        origin.warn(
            origin.name,
            f"the units of {listing(names)} do not fit together, and headers convert nothing. "
            "Give a table a scale, such as 86.4 from L/s to m³/d",
        )
    # A case whose T is in feet too is in feet on purpose.
    if axis and not (fit and len(stated) > 1 and any(u.kind == AREA_RATE for u in stated.values())):
        for one, unit in stated.items():
            _hold_against_mesh(one, unit, axis.unit_conversion_factor, axis.unit_name, origin)


def _fit_together(stated: dict[Unscaled, Unit], units_of_mesh: tuple[float, ...]) -> bool:
    """Any units serve in which T times a head is a rate, and so is recharge times an area."""
    for of_heads, of_mesh in product(_OF_HEADS, units_of_mesh):
        lengths, of_t = [of_heads], []
        for one, unit in stated.items():
            if unit.kind == LENGTH:
                lengths.append(unit.size)
            elif one.key.endswith("recharge"):
                of_t.append(unit.size * of_mesh**2 / of_heads)
            else:
                of_t.append(unit.size * of_heads ** (2 - unit.length))
        if all(np.ptp(np.log(sizes or [1])) < _ALIKE for sizes in (lengths, of_t)):
            return True
    return False


def _hold_against_mesh(one: Unscaled, unit: Unit, length: float, name: str, origin: Origin) -> None:
    size = unit.size / length**unit.length
    if one.example and np.abs(np.log(size / _TIMES**unit.time)).min() > _ALIKE:
        own = ", in feet" * bool(unit.kind == LENGTH and abs(unit.size / FOOT - 1) < _ALIKE)
        scale = f"{size / DAY**unit.time:.6g}"
        origin.warn(
            one.source,
            f'"{one.header}" is used as it is{own}, but the mesh\'s unit of length is the {name}. '
            f"To convert it{' for a case in days' * bool(unit.time)}, write "
            f"{one.example('scale', scale)}; a scale of 1 confirms it",
        )
