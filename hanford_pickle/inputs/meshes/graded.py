"""A mesh of Voronoi cells from the outline of an aquifer, for the key ``finest``."""

from typing import Any, NamedTuple

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.inputs import wells
from hanford_pickle.inputs.barriers import read_barriers
from hanford_pickle.inputs.gis.shapes import LINES, POLYGONS, geos
from hanford_pickle.inputs.head_dependent import read_drains, read_fixed_heads, read_leakage
from hanford_pickle.inputs.history.records import HeadTable
from hanford_pickle.inputs.history.stresses import PumpingTable
from hanford_pickle.inputs.lakes import read_lakes
from hanford_pickle.inputs.origin import Origin, point
from hanford_pickle.inputs.overlay.features import holds_shapes, shapes_of
from hanford_pickle.inputs.pumps import read_pumping
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.transient.read import read_transient
from hanford_pickle.inputs.validation import Entry, list_entries
from hanford_pickle.mesh.mesh import MAX_CELLS, Mesh

WIDEST_RANGE = 1e7  # With an extent of more cells than this, the coordinates' digits run out.
_WATERS: dict[str, Any] = {
    "leakage": read_leakage,
    "drains": read_drains,
    "fixed_heads": read_fixed_heads,
    "lakes": read_lakes,
}


class FinePlaces(NamedTuple):
    """The arguments of `create_voronoi_mesh` that have these names."""

    centres: Floats
    wells: Floats
    rivers: list[Any]
    barriers: list[Any]


def mesh_graded(outline: Any, size: float, finest: float, keys: CaseKeys, origin: Origin) -> Mesh:
    """Cells of the size ``finest`` at the case's wells, which grow to ``size``."""
    from hanford_pickle.mesh.voronoi import MeshingError, TooManyCellsError, create_voronoi_mesh

    place, bounds = origin.at("mesh.finest"), np.reshape(outline.bounds, (2, 2))
    if keys.refine:
        raise InputError(
            origin.at("refine"),
            "the Voronoi cells of finest cannot be split",
            f"Remove refine, and give cell_size = {size / 2**keys.refine:g} and "
            f"finest = {finest / 2**keys.refine:g} instead",
        )
    if finest > size:
        cause = f"finest ({finest:g}) is larger than cell_size ({size:g})"
        raise InputError(
            place, cause, "Give the size at wells as finest, and elsewhere as cell_size"
        )
    least = max(np.ptp(bounds, axis=0).max(), np.abs(bounds).max() / 100) / WIDEST_RANGE
    if finest < least:
        cause = f"cells of size {finest:g} are below the limit that the coordinates resolve"
        raise InputError(place, cause, f"Give at least {1.1 * least:.2g}")
    try:
        return create_voronoi_mesh(outline, size, finest, *_find_fine_places(keys, outline, origin))
    except TooManyCellsError as error:
        raise InputError(
            place,
            f"finest = {finest:g} and cell_size = {size:g} give at least {error.args[0]:,.0f} "
            f"cells, more than the limit of {MAX_CELLS:,}",
            "Give larger sizes",
        ) from None
    except MeshingError as error:
        raise InputError(
            origin.at("mesh.outline"),
            f"no convex cells fit the outline near {point(error.args[0])}",
            "Remove the sliver or spike there in a GIS, or try a slightly different finest",
        ) from None


def _find_fine_places(keys: CaseKeys, outline: Any, origin: Origin) -> FinePlaces:
    """Each table is read by its own reader, on one cell that covers the outline.

    What there is to say of the tables is said when they are read again, on the true mesh.
    """
    origin = origin.scratch()
    box = Mesh(np.array(outline.bounds)[[[0, 1], [2, 1], [2, 3], [0, 3]]], np.arange(4)[None])
    origin.mesh, origin.area = box, outline

    def entries(name: str) -> list[list[Entry]]:
        return [list_entries(source, key, origin) for source, key in _sources(keys, name)]

    pumped = [read_pumping(own, box, origin).xy for own in entries("pumping")]
    tables = (wells.open_heads(own, box, origin) for own in entries("heads"))
    observed = [wells.observed_heads(own).xy for own in tables]
    observed += [wells.read_tests(own, box, origin)[0].xy for own in entries("transmissivities")]
    if keys.transient is not None:
        transient = read_transient(keys.transient.model_copy(update={"drawdowns": None}), origin)
        pumped.append(transient.wells.xy[transient.pumps])
        observed.append(transient.wells.xy)
    if history := keys.history:
        for found, key, table in (
            (pumped, "pumping", PumpingTable),
            (observed, "heads", HeadTable),
        ):
            for entry in list_entries(getattr(history, key), f"history.{key}", origin):
                xy = table(entry, origin, history.day_first).places()
                found.append(xy[geos().intersects_xy(outline, *xy.T)])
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
    layer = shapes_of(entry.source, entry.key, origin, (LINES, POLYGONS))
    return layer.shapes if layer.dimension == LINES else shapely.boundary(layer.shapes)
