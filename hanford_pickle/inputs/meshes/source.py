"""The ``mesh`` key of a case, in each of its forms."""

from pathlib import Path

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.partitioned import dolfinx_mesh_in
from hanford_pickle.inputs.meshes.read import read_mesh
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.site.mesh import MAX_CELLS, Mesh


def read_case_mesh(keys: CaseKeys, origin: Origin) -> Mesh:
    source = keys.mesh
    if isinstance(source, str):
        source = origin.find(source, "mesh")
        origin.readings.append(f"mesh: {source}")
    elif isinstance(source, list | tuple) and len(source) == 2:
        source = tuple(source)
    elif not hasattr(source, "points") and dolfinx_mesh_in(source) is None:
        raise InputError(
            origin.at("mesh"),
            "this is not a mesh",
            "Give a file's path in quotes; in Python also a meshio.Mesh, a DOLFINx mesh or "
            "(points, cells)",
        )
    place = None if isinstance(source, Path) else origin.at("mesh")
    mesh = read_mesh(source, origin.warnings, place=place)
    if (cells := len(mesh) * 4**keys.refine) > MAX_CELLS:
        raise InputError(
            origin.at("refine" if keys.refine else "mesh"),
            f"{cells:,} cells are more than the limit of {MAX_CELLS:,}",
            "Lower refine, or use a coarser mesh",
        )
    return mesh
