"""Gather a partitioned DOLFINx mesh, so that every rank has all of it.

Only the objects' own methods are used: whoever has such a mesh has loaded DOLFINx already.
"""

from typing import Any
from weakref import WeakKeyDictionary

import meshio
import numpy as np

from hanford_pickle.arrays import Ints
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.meshes.raw import check_size, group_labels
from hanford_pickle.mesh.mesh import Mesh

# A cell's first nodes are its corners. Those of a quadrilateral go row by row.
CORNERS = {"triangle": [0, 1, 2], "quadrilateral": [0, 1, 3, 2]}

# The DOLFINx mesh from which each mesh came. It is kept apart so that a mesh stays plain arrays.
GATHERED_FROM: WeakKeyDictionary[Mesh, Any] = WeakKeyDictionary()


def dolfinx_mesh_in(source: Any) -> Any:
    """The DOLFINx mesh of a mesh, a ``MeshData`` or ``(mesh, facet_tags)``; else ``None``."""
    first = source[0] if isinstance(source, tuple | list) and source else source
    return first if hasattr(first, "topology") and hasattr(first, "geometry") else None


def corner_nodes(domain: Any, place: str) -> Ints:
    """The rows of ``domain.geometry.x`` that go round each local cell, ghosts included."""
    kinds = [kind.name for kind in domain.topology.entity_types[-1]]
    if len(kinds) > 1 or kinds[0] not in CORNERS:
        raise InputError(
            place,
            f"the DOLFINx mesh has cells of type {' and '.join(kinds)}",
            "Give a 2D mesh of the aquifer seen from above, of triangles or of quadrilaterals",
        )
    return np.asarray(domain.geometry.dofmaps[0])[:, CORNERS[kinds[0]]]


def gather_mesh(source: Any, place: str, notes: list[str]) -> meshio.Mesh:
    """The whole mesh in its order before partitioning, with facet tags as groups. Collective."""
    domain, tags = dolfinx_mesh_in(source), _facet_tags(source, place)
    nodes, owned = corner_nodes(domain, place), domain.topology.index_map(2)
    check_size(owned.size_global, place)
    if domain.geometry.dofmaps[0].shape[1] > nodes.shape[1]:
        notes.append("cells of higher order are used by their corners, with straight edges.")

    def gather(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(domain.comm.allgather(rows))

    numbers = np.asarray(domain.geometry.input_global_indices)
    known, first = np.unique(gather(numbers), return_index=True)
    points = gather(domain.geometry.x)[first].astype(float)
    point_of = np.searchsorted(known, numbers)
    cells = gather(point_of[nodes[: owned.size_local]])
    cells = cells[np.argsort(gather(_input_order(domain)), kind="stable")]
    blocks = [("triangle" if nodes.shape[1] == 3 else "quad", cells)]
    if tags is None:
        return meshio.Mesh(points, blocks)

    ends = np.sort(point_of[_end_nodes(domain, tags.indices)], axis=1)
    lines = np.unique(gather(np.column_stack([ends, tags.values]).astype(np.int64)), axis=0)
    groups = getattr(source, "physical_groups", {})
    names = {tag: name for name, (dimension, tag) in groups.items() if dimension == 1}
    sets = {
        label: [None, np.flatnonzero(lines[:, 2] == tag)]
        for tag in np.unique(lines[:, 2]).tolist()
        for label in group_labels(tag, names.get(tag), groups)
    }
    return meshio.Mesh(points, [*blocks, ("line", lines[:, :2])], cell_sets=sets)


def _facet_tags(source: Any, place: str) -> Any:
    if hasattr(source, "facet_tags"):
        tags = source.facet_tags
    elif isinstance(source, tuple | list) and len(source) > 1:
        tags = source[1] if len(source) == 2 else source
    else:
        tags = None
    topology = dolfinx_mesh_in(source).topology
    if tags is not None and getattr(tags, "dim", None) != topology.dim - 1:
        cause = "what follows the DOLFINx mesh is not the tags of its facets"
    elif tags is not None and tags.topology not in (topology, topology._cpp_object):
        cause = "the facet tags belong to another DOLFINx mesh"
    else:
        return tags
    raise InputError(place, cause, "Give (mesh, facet_tags), with tags of dimension 1 on that mesh")


def _input_order(domain: Any) -> Ints:
    owned = domain.topology.index_map(2)
    try:
        return np.asarray(domain.topology.original_cell_index)[: owned.size_local]
    except RuntimeError:  # A submesh has no order but its present one.
        return np.arange(*owned.local_range)


def _end_nodes(domain: Any, facets: Ints) -> Ints:
    topology = domain.topology
    topology.create_connectivity(1, 0)
    nodes = domain.geometry.dofmaps[0][:, : len(CORNERS[topology.cell_name()])]
    vertices = topology.connectivity(2, 0).array
    node_of = np.empty(vertices.max(initial=-1) + 1, dtype=np.int64)
    node_of[vertices] = nodes.ravel()
    return node_of[topology.connectivity(1, 0).array.reshape(-1, 2)[facets]]
