"""The ``mesh`` key of a case, in each of its forms."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.systems import check_mesh_system, state_mesh_system
from hanford_pickle.inputs.meshes.outline import mesh_outline
from hanford_pickle.inputs.meshes.partitioned import dolfinx_mesh_in
from hanford_pickle.inputs.meshes.read import read_mesh
from hanford_pickle.inputs.origin import Origin, as_toml
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.site.mesh import MAX_CELLS, Mesh

_LAYERS = (".shp", ".zip", ".gpkg", ".geojson", ".kml", ".kmz", ".gdb")


def read_case_mesh(keys: CaseKeys, origin: Origin, cells: Mesh | None = None) -> Mesh:
    """The mesh, which the origin then has too, with its reference system.

    Any ``cells`` stand in for those that ``finest`` would make.
    """
    if keys.crs is not None:
        state_mesh_system(keys.crs, origin)
    if isinstance(keys.mesh, Mapping):
        mesh = mesh_outline(keys, origin, cells)
    else:
        mesh = _read_given(keys.mesh, origin)
    if keys.refine and mesh.has_polygons:
        raise InputError(
            origin.at("refine"),
            "only triangles and quadrilaterals can be refined, and this mesh has other polygons",
            "Remove refine, and make a finer mesh in the program that made this one",
        )
    if (cells := len(mesh) * 4**keys.refine) > MAX_CELLS:
        raise InputError(
            origin.at("refine" if keys.refine else "mesh"),
            f"{cells:,} cells are more than the limit of {MAX_CELLS:,}",
            "Lower refine, or use a coarser mesh",
        )
    if origin.crs and origin.area is None:
        check_mesh_system(mesh.points, origin)
    origin.mesh = mesh
    return mesh


def _read_given(source: Any, origin: Origin) -> Mesh:
    if isinstance(source, str):
        written, source = source, origin.find(source, "mesh")
        if source.suffix.lower() in _LAYERS:
            remedy = f"To mesh its polygons, write mesh = {{ outline = {as_toml(written)} }}"
            raise InputError(origin.at("mesh"), f"{source} is a GIS file, not a mesh", remedy)
        origin.readings.append(f"mesh: {source}")
    elif isinstance(source, list | tuple) and len(source) in (2, 3):
        source = tuple(source)
    elif not hasattr(source, "points") and dolfinx_mesh_in(source) is None:
        raise InputError(
            origin.at("mesh"),
            "this is not a mesh",
            "Give a file's path in quotes; in Python also a meshio.Mesh, a DOLFINx mesh or "
            "(points, cells)",
        )
    place = None if isinstance(source, Path) else origin.at("mesh")
    return read_mesh(source, origin.warnings, place=place)
