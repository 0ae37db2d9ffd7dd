"""The tables of places that the top of a case and each survey may have."""

from dataclasses import replace
from typing import Any

from hanford_pickle.inputs import head_dependent, wells
from hanford_pickle.inputs.lists import Entry, list_entries
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.overlay.features import format_of
from hanford_pickle.inputs.schema import StateKeys
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.site.refine import refine_site
from hanford_pickle.site.site import Site

# Each under its name in the site, with its reader.
POINT_TABLES = {
    "heads": wells.read_heads,
    "pumping": wells.read_pumping,
    "leakage": head_dependent.read_leakage,
    "drains": head_dependent.read_drains,
    "fixed_heads": wells.read_fixed_heads,
}
_SHAPES = ("leakage", "drains", "fixed_heads")  # These may be lines or polygons.


def read_tables(keys: StateKeys, mesh: Mesh, origin: Origin) -> dict[str, Any]:
    """The parts of a site that are read on the mesh as it was given."""
    return {
        key: read(_entries(keys, key, origin, of_layers=False), mesh, origin)
        for key, read in POINT_TABLES.items()
    }


def refine_and_add_layers(site: Site, keys: StateKeys, meshes: list[Mesh], origin: Origin) -> Site:
    """A river in a layer keeps its course through the finer cells. One in a table has none."""
    site, parts = refine_site(site, meshes), {}
    for key in _SHAPES:
        if layers := _entries(keys, key, origin, of_layers=True):
            origin.need_finer_cells()
        parts[key] = getattr(site, key) + POINT_TABLES[key](layers, site.mesh, origin)
    place = origin.at("fixed_heads")
    parts["fixed_heads"] = wells.one_head_a_cell(parts["fixed_heads"], place, origin)
    return replace(site, **parts)


def _entries(keys: StateKeys, key: str, origin: Origin, of_layers: bool) -> list[Entry]:
    return [
        entry
        for entry in list_entries(getattr(keys, key), key, origin)
        if bool(key in _SHAPES and format_of(entry.source, entry.key, origin)) == of_layers
    ]
