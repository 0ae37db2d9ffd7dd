"""Whether the units that headers state, and that no scale converts, belong to one system."""

from itertools import product

import numpy as np

from hanford_pickle.inputs.origin import Origin, listing
from hanford_pickle.inputs.tables.headers import unit_of
from hanford_pickle.inputs.tables.units import FOOT, LENGTH

_OF_HEADS, _OF_MESH = (1.0, FOOT, 0.01), (1.0, FOOT)


def check_units(origin: Origin) -> None:
    """Any units serve in which T times a head is a rate, and so is recharge times an area."""
    stated = {
        f'"{header}" of {key}': (key, unit)
        for key, header in origin.unscaled
        if (unit := unit_of(header))
    }
    for of_heads, of_mesh in product(_OF_HEADS, _OF_MESH):
        lengths, of_t = [of_heads], []
        for key, unit in stated.values():
            if unit.kind == LENGTH:
                lengths.append(unit.size)
            elif key == "recharge":
                of_t.append(unit.size * of_mesh**2 / of_heads)
            else:
                of_t.append(unit.size * of_heads ** (2 - unit.length))
        if all(np.ptp(np.log(sizes or [1])) < 0.01 for sizes in (lengths, of_t)):
            return
    origin.warn(
        origin.name,
        f"the units of {listing(list(stated))} do not fit together, and headers convert nothing. "
        "Give a table a scale, such as 86.4 from L/s to m³/d",
    )
