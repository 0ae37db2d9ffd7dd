"""The steps from what the user gave to a checked mesh."""

from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import meshio

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.mesh_files import read_file
from hanford_pickle.inputs.meshes.partitioned import GATHERED_FROM, dolfinx_mesh_in, gather_mesh
from hanford_pickle.inputs.meshes.raw import RawMesh, from_arrays, from_meshio
from hanford_pickle.inputs.meshes.soundness import check_joints
from hanford_pickle.inputs.meshes.tidy import tidy
from hanford_pickle.mesh.circumcentres import with_best_centres
from hanford_pickle.mesh.generating_points import with_generating_points
from hanford_pickle.mesh.mesh import Mesh

MeshSource: TypeAlias = str | PathLike[str] | meshio.Mesh | tuple[Any, ...] | Mesh


def read_mesh(source: MeshSource, warnings: list[str], *, place: str | None = None) -> Mesh:
    """Read a mesh, mend what has only one meaning, and refuse what would give wrong flows.

    Args:
        source: A file, a mesh, ``(points, cells)`` or ``(points, cells, centres)``.
            A DOLFINx mesh, its ``MeshData`` or ``(mesh, facet_tags)`` makes the call collective.
        warnings: Receives a line for each repair that the user should know of.
        place: What messages call the mesh; by default its file.

    Returns:
        The mesh, with its cells in input order.

    Raises:
        InputError: It cannot be read, or is not a sound mesh of the aquifer seen from above.
    """
    place = place or (str(source) if isinstance(source, str | PathLike) else "mesh")
    notes: list[str] = []
    mesh = tidy(_load(source, place, notes), place, notes)
    check_joints(mesh, place)
    mesh = with_best_centres(with_generating_points(mesh))
    if (domain := dolfinx_mesh_in(source)) is not None:
        GATHERED_FROM[mesh] = domain
    warnings.extend(f"{place}: {note}" for note in notes)
    return mesh


def _load(source: MeshSource, place: str, notes: list[str]) -> RawMesh:
    if isinstance(source, str | PathLike):
        source = read_file(Path(source), notes)
    elif dolfinx_mesh_in(source) is not None:
        source = gather_mesh(source, place, notes)
    if isinstance(source, meshio.Mesh):
        return from_meshio(source, place, notes)
    if isinstance(source, Mesh):
        raw = from_arrays(source.points, source.corners, source.own_centres, place=place)
        return raw._replace(edge_groups=source.edge_groups, other_groups=source.other_groups)
    if isinstance(source, tuple | list) and len(source) in (2, 3):
        return from_arrays(*source, place=place)
    raise InputError(
        place,
        f"a value of type {type(source).__name__} is not a mesh",
        "Give a file's path in quotes; in Python also a meshio.Mesh, a DOLFINx mesh or "
        "(points, cells)",
    )
