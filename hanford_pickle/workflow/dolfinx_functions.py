"""A result's fields as DG0 functions on a DOLFINx mesh."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.partition import create_partitioner
from hanford_pickle.inputs.meshes.partitioned import CORNERS, corner_nodes, dolfinx_mesh_in
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.results.data import ResultData, with_transmissivity
from hanford_pickle.runtime.stack import MPI, dolfinx
from hanford_pickle.site.refine import coarsen

PLACE = "to_dolfinx(mesh=...)"
REMEDY = "Pass the mesh of the case, or leave mesh out and interpolate from those functions"
SAME_CELL = 1e-3  # Centroids and sizes that agree within this share of a size.


def create_functions(result: ResultData, given: Any) -> dict[str, Any]:
    """The work of ``Result.to_dolfinx``. Without a ``given`` mesh, one is made."""
    if given is None:
        domain = _partition(_of_one_kind(result.mesh)[0], result.comm or MPI.COMM_WORLD)
    elif (domain := dolfinx_mesh_in(given)) is None:
        raise InputError(PLACE, f"a {type(given).__name__} is not a DOLFINx mesh", REMEDY)
    nodes = corner_nodes(domain, PLACE)
    centroids, areas, fields = _as_cells(result, domain.topology.index_map(2).size_global)
    cells = _match(domain, nodes, centroids, areas)
    space = dolfinx.fem.functionspace(domain, ("DG", 0))
    functions = {}
    for name, values in with_transmissivity(fields).items():
        functions[name] = dolfinx.fem.Function(space, name=name, dtype=domain.geometry.x.dtype)
        functions[name].x.array[space.dofmap.list.ravel()] = values[cells]
    return functions


def _as_cells(result: ResultData, count: int) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Centroids, areas and fields for that form of the result's mesh which has ``count`` cells."""
    mesh = result.mesh
    for times in range(result.refine + 1):
        if count * 4**times == len(mesh):
            centroids = np.column_stack([coarsen(mesh, axis, times) for axis in mesh.centroids.T])
            fields = {
                name: coarsen(mesh, values, times) if times else values
                for name, values in result.fields.items()
            }
            return centroids, mesh.areas.reshape(count, -1).sum(axis=1), fields
    split, parents = _of_one_kind(mesh)
    if count != len(split):
        cause = f"this mesh has {count:,} cells, and the result's {len(mesh) // 4**result.refine:,}"
        raise InputError(PLACE, cause, REMEDY)
    fields = {name: values[parents] for name, values in result.fields.items()}
    return split.centroids, split.areas, fields


def _match(domain: Any, nodes: Ints, centroids: Floats, areas: Floats) -> Ints:
    """The cell in the place of each local cell. Numbers would not survive saving or a new run."""
    from scipy.spatial import KDTree

    x = domain.geometry.x
    local = Mesh(x[:, :2].astype(float), nodes[:, [0, 1, 2, 3 % nodes.shape[1]]])
    with np.errstate(invalid="ignore", divide="ignore"):  # An upright cell has no centroid.
        distances, cells = KDTree(centroids).query(np.nan_to_num(local.centroids))
    sizes = np.sqrt(areas[cells])
    tolerance = SAME_CELL * sizes + 4 * np.spacing(np.abs(x).max(initial=0))
    is_other = np.maximum(distances, np.abs(np.sqrt(np.abs(local.areas)) - sizes)) > tolerance
    strays = np.concatenate(domain.comm.allgather(local.points[nodes[is_other][:1]].mean(axis=1)))
    if len(strays):
        cause = "this mesh's cell near ({:.9g}, {:.9g}) is not one of the result's"
        raise InputError(PLACE, cause.format(*strays[0]), REMEDY)
    return np.asarray(cells)


def _of_one_kind(mesh: Mesh) -> tuple[Mesh, Ints]:
    """The mesh as UFL takes it, and each cell's parent. Cells of mixed kinds become triangles."""
    if not mesh.has_polygons and np.ptp(mesh.corners.counts) == 0:
        return mesh, np.arange(len(mesh))
    return mesh.triangles()


def _partition(mesh: Mesh, comm: MPI.Intracomm) -> Any:
    from basix.ufl import element

    kind = "triangle" if mesh.corners.counts[0] == 3 else "quadrilateral"
    given = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(
        comm,
        np.ascontiguousarray(mesh.cells[given, CORNERS[kind]], dtype=np.int64),
        element("Lagrange", kind, 1, shape=(2,)),
        np.ascontiguousarray(mesh.points[given], dtype=np.float64),
        create_partitioner(comm, len(mesh)),
    )
