"""The wells, rivers and barriers of a case, read before there is a mesh, which is fine at them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.inputs import wells
from hanford_pickle.inputs.barriers import read_barriers
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS, geos
from hanford_pickle.inputs.gis.spec import LayerKeys
from hanford_pickle.inputs.head_dependent import read_drains, read_leakage
from hanford_pickle.inputs.lists import Entry, list_entries
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.features import holds_shapes
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.tables.selection import select_layer
from hanford_pickle.inputs.transient.read import read_transient
from hanford_pickle.mesh.mesh import Mesh

_WATERS: dict[str, Any] = {
    "leakage": read_leakage,
    "drains": read_drains,
    "fixed_heads": wells.read_fixed_heads,
}


class FinePlaces(NamedTuple):
    """The arguments of `create_voronoi_mesh` that have these names."""

    centres: Floats
    wells: Floats
    rivers: list[Any]
    barriers: list[Any]


def find_fine_places(keys: CaseKeys, outline: Any, origin: Origin) -> FinePlaces:
    """Each table is read by its own reader, on one cell that covers the outline.

    What there is to say of the tables is said when they are read again, on the true mesh.
    """
    origin = origin.scratch()
    box = Mesh(np.array(outline.bounds)[[[0, 1], [2, 1], [2, 3], [0, 3]]], np.arange(4)[None])
    origin.mesh, origin.area = box, outline

    def entries(name: str) -> list[list[Entry]]:
        return [list_entries(source, key, origin) for source, key in _sources(keys, name)]

    pumped = [wells.read_pumping(own, box, origin).xy for own in entries("pumping")]
    observed = [wells.read_heads(own, box, origin).xy for own in entries("heads")]
    observed += [wells.read_tests(own, box, origin)[0].xy for own in entries("transmissivities")]
    if keys.transient is not None:
        transient = read_transient(keys.transient.model_copy(update={"drawdowns": None}), origin)
        pumped.append(transient.wells.xy[transient.pumps])
        observed.append(transient.wells.xy)
    rivers: list[Any] = []
    for name in _WATERS:
        for entry in (entry for own in entries(name) for entry in own):
            rivers += list(_waters(name, entry, box, origin))
    lines = [
        read_barriers(entry, origin) for entry in list_entries(keys.barriers, "barriers", origin)
    ]
    barriers = [line for own in lines for line in geos().linestrings(own.segments)]
    return FinePlaces(np.vstack(pumped), np.vstack(observed), rivers, barriers)


def _sources(keys: CaseKeys, name: str) -> list[tuple[Any, str]]:
    """What the top of the case and each survey give for a key, with the key's full name."""
    states = {"": keys} | {f"survey.{number}.": one for number, one in enumerate(keys.survey)}
    return [(getattr(state, name, None), prefix + name) for prefix, state in states.items()]


def _waters(name: str, entry: Entry, box: Mesh, origin: Origin) -> Any:
    """The lines, the shores or the points of one table of rivers, lakes or drains."""
    shapely = geos()
    if not holds_shapes(entry.source, entry.key, origin):
        return shapely.points(_WATERS[name]([entry], box, origin).xy)
    given = entry.source if isinstance(entry.source, Mapping) else {"file": entry.source}
    picked = LayerKeys(**{key: given[key] for key in LayerKeys.model_fields if key in given})
    layer = select_layer(picked, entry.key, origin, (LINES, POLYGONS))
    return layer.shapes if layer.dimension == LINES else shapely.boundary(layer.shapes)
