"""The ``mesh`` key of a case, in each of its forms."""

from pathlib import Path
from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.gis.reprojection import find_conversion
from hanford_pickle.inputs.gis.systems import (
    LOCAL,
    check_mesh_system,
    parse_system,
    state_mesh_system,
    utm_zone,
)
from hanford_pickle.inputs.meshes.loading import read_mesh
from hanford_pickle.inputs.meshes.outline import mesh_outline
from hanford_pickle.inputs.meshes.soundness import looks_like_degrees
from hanford_pickle.inputs.meshes.tidy import SLITS
from hanford_pickle.inputs.origin import Origin, as_toml, counted, example_line, point, span
from hanford_pickle.inputs.rules import check_limit
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.validation import as_keys, validate
from hanford_pickle.mesh.mesh import MAX_CELLS, Mesh
from hanford_pickle.site.barriers import Barriers
from hanford_pickle.site.settings import Section

_LAYERS = (".shp", ".zip", ".gpkg", ".geojson", ".kml", ".kmz", ".gdb")


class MeshKeys(Section):
    """The keys of ``mesh = { file = ... }``."""

    file: Any
    slits: bool | None = None


def read_case_mesh(keys: CaseKeys, origin: Origin, cells: Mesh | None = None) -> Mesh:
    """The mesh, which the origin then has too, with its reference system.

    Any ``cells`` stand in for those that ``finest`` would make.
    """
    if keys.crs is not None:
        state_mesh_system(keys.crs, origin)
    given = as_keys(keys.mesh)
    if "file" in given:
        spec = validate(MeshKeys, given, origin, "mesh")
        mesh = _in_lengths(_read_given(spec.file, origin), origin)
        _settle_slits(mesh, spec, origin)
    else:
        mesh = mesh_outline(keys, origin, cells)
    if origin.walls:
        origin.need_finer_cells()
    if keys.refine and mesh.has_polygons:
        raise InputError(
            origin.at("refine"),
            "only triangles and quadrilaterals can be refined, and this mesh has other polygons",
            "Remove refine, and make a finer mesh in the program that made this one",
        )
    remedy = "Lower refine, or use a coarser mesh"
    check_limit(len(mesh) * 4**keys.refine, MAX_CELLS, "cells", origin.at("refine"), remedy)
    if origin.crs and origin.area is None:
        check_mesh_system(mesh.points, origin)
    origin.mesh = mesh
    return mesh


def _in_lengths(mesh: Mesh, origin: Origin) -> Mesh:
    """A mesh in degrees is projected to the case's system, and so are its tables from then on."""
    if origin.is_local or not looks_like_degrees(mesh):
        return mesh
    place = origin.at("mesh")
    if origin.crs is None:
        is_swapped = np.abs(mesh.points[:, 1]).max() > 90
        zone = utm_zone(mesh.points[:, ::-1] if is_swapped else mesh.points)
        raise InputError(
            place,
            f"its coordinates ({span(mesh.points)}) look like degrees, which cannot serve as "
            "lengths",
            "Give the system to project the mesh and the tables to, such as the UTM zone "
            f'crs = "{zone}"; if they are lengths, write crs = "{LOCAL}"',
        )
    if (globe := parse_system(origin.crs, place).geodetic_crs) is None:
        return mesh
    convert = find_conversion(globe, mesh.points, place, origin, "{} = {}".format)
    origin.table_crs = globe.to_string()
    origin.warn(place, f"it is in degrees, and is{convert.remark[1:]}, like tables with no crs")
    # The projection changes the angles, so the cells' centres are found anew.
    projected = Mesh(convert(mesh.points), mesh.corners, mesh.edge_groups, mesh.other_groups)
    return read_mesh(projected, origin.warnings, place=place)


def _settle_slits(mesh: Mesh, spec: MeshKeys, origin: Origin) -> None:
    """Doubled points along a line within the mesh are a wall to one mesher, a seam to another."""
    if (ends := mesh.edge_groups.pop(SLITS, None)) is None:
        return
    if spec.slits is None:
        raise InputError(
            origin.at("mesh"),
            f"it is slit along {counted(len(ends), 'edge')}, whose points are doubled, first at "
            + point(mesh.points[ends[0]].mean(axis=0)),
            f"If they are walls, write {example_line('mesh', spec, 'slits', 'true')}; if water "
            "passes, write false",
        )
    if spec.slits:
        origin.walls = Barriers(
            ("slits of the mesh",) * len(ends), mesh.points[ends], np.zeros(len(ends))
        )


def _read_given(source: Any, origin: Origin) -> Mesh:
    if isinstance(source, str):
        written, source = source, origin.find(source, "mesh")
        if source.suffix.lower() in _LAYERS:
            remedy = f"To mesh its polygons, write mesh = {{ outline = {as_toml(written)} }}"
            raise InputError(origin.at("mesh"), f"{source} is a GIS file, not a mesh", remedy)
        origin.readings.append(f"mesh: {source}")
    place = None if isinstance(source, Path) else origin.at("mesh")
    return read_mesh(source, origin.warnings, place=place)
