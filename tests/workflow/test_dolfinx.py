"""A partitioned DOLFINx mesh goes in, and DG0 functions come back on it."""

import runpy

import numpy as np
import pytest
from basix.ufl import element

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI, dolfinx
from tests.results.samples import mixed_mesh, solved
from tests.site.shapes import grid
from tests.support import CHECKOUT

pytestmark = pytest.mark.mpi

CORNER = np.array([512_000.0, 5_140_000.0])
SIDES = [{"group": 1, "head": 110.0}, {"group": 2, "head": 104.0}]
GHOSTS = dolfinx.mesh.GhostMode


def partition(comm, points, cells, kind, degree=1, ghosts=GHOSTS.shared_facet):
    given = slice(None if comm.rank == 0 else 0)
    shape = element("Lagrange", kind, degree, shape=(points.shape[1],), dtype=points.dtype.type)
    split = dolfinx.mesh.create_cell_partitioner(ghosts, 2)
    return dolfinx.mesh.create_mesh(comm, cells[given].copy(), shape, points[given], split)


def squares(comm, columns=6, rows=4, corner=CORNER, dtype=float, z=None, **options):
    points, quads = grid(columns, rows)
    points = (100 * points + corner).astype(dtype)
    points = points if z is None else np.insert(points, 2, z, axis=1)
    return partition(comm, points, quads[:, [0, 1, 3, 2]], "quadrilateral", **options)


def second_order(comm):
    first = 2 * np.arange(6) + 26 * np.arange(4)[:, None]
    cells = first.reshape(-1, 1) + np.array([0, 2, 26, 28, 1, 13, 15, 27, 14])
    return partition(comm, 50 * grid(12, 8)[0] + CORNER, cells, "quadrilateral", 2)


def submesh(comm):
    whole = squares(comm, rows=6)
    south = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[1] < CORNER[1] + 401)
    return dolfinx.mesh.create_submesh(whole, 2, south)[0]


def tag_sides(domain, west=CORNER[0]):
    facets = dolfinx.mesh.locate_entities_boundary(
        domain, 1, lambda x: abs(x[0] - west - 300) > 299
    )
    domain.topology.create_connectivity(1, 2)
    is_east = dolfinx.mesh.compute_midpoints(domain, 1, facets)[:, 0] > west + 300
    return dolfinx.mesh.meshtags(domain, 1, facets, 1 + is_east.astype(np.int32))


def places(function):
    """Of every degree of freedom, ghosts included."""
    xy = function.function_space.tabulate_dof_coordinates()[:, :2]
    assert len(xy) == len(function.x.array)
    return xy


def check_head(functions, west=CORNER[0], tolerance=1e-8):
    head = functions["head"]
    exact = 110 - (places(head)[:, 0] - west) / 100
    assert head.x.array == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize(
    "create",
    [
        squares,
        lambda comm: squares(comm, ghosts=GHOSTS.none),
        lambda comm: squares(comm, z=35.0),
        lambda comm: squares(MPI.COMM_SELF),
        second_order,
        submesh,
    ],
    ids=["plain", "no ghosts", "gdim 3", "serial", "second order", "submesh"],
)
def test_the_analytic_head_at_every_degree_of_freedom(comm, create):
    domain = create(comm)
    result = hp.solve(hp.Case(mesh=(domain, tag_sides(domain)), boundary=SIDES), 50.0)
    functions = result.to_dolfinx()
    assert functions["head"].function_space.mesh is domain
    check_head(functions)
    assert functions["transmissivity"].x.array == pytest.approx(50.0)


def test_mesh_data_has_named_groups_and_its_input_order(comm):
    from dolfinx.io.gmsh import MeshData, PhysicalGroup

    domain = squares(comm)
    groups = {"lake": PhysicalGroup(1, 1), "aquifer": PhysicalGroup(2, 1)}
    data = MeshData(domain, None, tag_sides(domain), None, None, groups)
    case = hp.Case(mesh=data, boundary=[{"group": "lake", "head": 110.0}, SIDES[1]])
    in_rows = [[x, y] for y in range(50, 400, 100) for x in range(50, 600, 100)]
    assert (case.site.mesh.centroids - CORNER).tolist() == in_rows
    functions = hp.solve(case, 1.0).to_dolfinx(data)
    check_head(functions)
    assert (functions["head"].function_space.dofmap.index_map.num_ghosts > 0) == (comm.size > 1)


def test_triangles_keep_their_own_values_and_sides(comm):
    domain = dolfinx.mesh.create_rectangle(comm, [CORNER, CORNER + np.array([600, 400])], (6, 4))
    case = hp.Case(mesh=(domain, tag_sides(domain)), boundary=SIDES)
    mesh = case.site.mesh
    assert mesh.points[mesh.edge_groups["2"], 0].ravel().tolist() == [CORNER[0] + 600] * 8
    field = hp.solve(case, 1 + (mesh.centroids - CORNER) @ [1, 7]).to_dolfinx()["transmissivity"]
    assert field.x.array == pytest.approx(1 + (places(field) - CORNER) @ [1, 7])


def test_a_refined_and_saved_result_goes_on_either_mesh(comm, common_path):
    domain = squares(comm)
    result = hp.solve(hp.Case(mesh=(domain, tag_sides(domain)), boundary=SIDES, refine=1), 1.0)
    result.save(common_path / "out", report=False)
    loaded = hp.load_result(common_path / "out")
    given, bare = result.to_dolfinx(domain), result.to_dolfinx()
    for functions, cells in [(given, 24), (bare, 24), (loaded.to_dolfinx(), 96)]:
        assert functions["head"].function_space.dofmap.index_map.size_global == cells
        check_head(functions)
    check_head(loaded.to_dolfinx(mesh=second_order(comm)))


def test_single_precision_and_a_bare_mesh(comm):
    domain = squares(comm, corner=0, dtype=np.float32)
    sides = [{"line": [[x, 0], [x, 400]], "head": 110 - x / 100} for x in (0, 600)]
    check_head(hp.solve(hp.Case(mesh=domain, boundary=sides), 1.0).to_dolfinx(), 0, 1e-4)


@pytest.mark.parametrize("size", [(6, 4), (1, 1)])
def test_a_new_mesh_has_one_kind_of_cell(comm, size):
    from hanford_pickle.mesh.locate import locate

    result = solved(mixed_mesh(*size))
    domain = result.to_dolfinx()["head"].function_space.mesh
    head = result.to_dolfinx(domain)["head"]
    assert head.x.array.tolist() == result.head[locate(result.mesh, places(head))].tolist()


def test_all_ranks_refuse_what_does_not_fit(comm):
    domain = squares(comm)
    result = hp.solve(hp.Case(mesh=(domain, tag_sides(domain)), boundary=SIDES), 1.0)
    nudged = squares(comm)
    nudged.geometry.x[(nudged.geometry.x[:, :2] == CORNER).all(axis=1), 0] -= 30
    cube = dolfinx.mesh.create_unit_cube(comm, 2, 2, 2)
    for other, cause in [
        (squares(comm, 5), "has 20 cells, and the result's 24"),
        (squares(comm, 4, 6), "not one of the result's"),
        (nudged, r"near \(512042.5, 5140050\)"),
        (cube, "tetrahedron"),
        ("site.msh", "not a DOLFINx mesh"),
    ]:
        with pytest.raises(hp.InputError, match=cause):
            result.to_dolfinx(other)
    cell_tags = dolfinx.mesh.meshtags(domain, 2, np.zeros(1, np.int32), 1)
    for mesh, cause in [
        (cube, "tetrahedron"),
        ((domain, cell_tags), "not the tags of its facets"),
        ((nudged, tag_sides(domain)), "another DOLFINx mesh"),
    ]:
        with pytest.raises(hp.InputError, match=cause):
            hp.Case(mesh=mesh, boundary=SIDES)


def test_the_example_finds_the_analytic_flow(comm, capsys):
    runpy.run_path(CHECKOUT / "scripts" / "example_dolfinx.py", run_name="__main__")
    flow = float(comm.bcast(capsys.readouterr().out).split()[-2])
    assert flow == pytest.approx(400 * 100 * 10 / 1000 / (1 - np.exp(-1)), rel=0.03)
