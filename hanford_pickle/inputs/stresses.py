"""The tables of places that the top of a case and each survey may have."""

from dataclasses import replace
from typing import Any

from hanford_pickle.inputs import head_dependent, wells
from hanford_pickle.inputs.lists import Entry, list_entries
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.features import format_of
from hanford_pickle.inputs.schema import StateKeys
from hanford_pickle.site.mesh import Mesh
from hanford_pickle.site.model import Site
from hanford_pickle.site.refine import refine_site

# Each under its name in the site, with its reader.
POINT_TABLES = {
    "heads": wells.read_heads,
    "pumping": wells.read_pumping,
    "leakage": head_dependent.read_leakage,
    "drains": head_dependent.read_drains,
    "fixed_heads": wells.read_fixed_heads,
}
_SHAPES = ("leakage", "drains", "fixed_heads")  # These may be lines or polygons.


def read_stresses(keys: StateKeys, site: Site, refine: int, origin: Origin) -> Site:
    """From the site on the mesh as it was given, that on the mesh that is solved, with these."""
    early: dict[str, list[Entry]] = {key: [] for key in POINT_TABLES}
    late: dict[str, list[Entry]] = {key: [] for key in _SHAPES}
    for key in POINT_TABLES:
        for entry in list_entries(getattr(keys, key), key, origin):
            # A river in a layer keeps its course through the finer cells. One in a table has none.
            is_layer = key in _SHAPES and format_of(entry.source, entry.key, origin)
            (late if is_layer else early)[key].append(entry)

    def read(tables: dict[str, list[Entry]], cells: Mesh) -> dict[str, Any]:
        return {key: POINT_TABLES[key](listed, cells, origin) for key, listed in tables.items()}

    site = refine_site(replace(site, **read(early, site.mesh)), refine)
    parts = {key: getattr(site, key) + rows for key, rows in read(late, site.mesh).items()}
    place = origin.at("fixed_heads")
    parts["fixed_heads"] = wells.one_head_a_cell(parts["fixed_heads"], place, origin)
    return replace(site, **parts)
