"""Cells of any number of corners, with centres of their own, from the input to the results."""

import numpy as np
import pytest
import pyvista

import hanford_pickle as hp
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.mesh.locate import locate
from hanford_pickle.results.vtu import write_vtu
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site import prior_grid
from tests.aquifers import rms
from tests.site.shapes import voronoi

POINTS, CELLS, SEEDS = voronoi()
RING = np.array([[0.0, 0], [1000, 0], [1000, 600], [0, 600], [0, 0]])
ENDS = [{"line": {"x": [x, x], "y": [0, 600]}, "head": h} for x, h in [(0, 20.0), (1000, 10.0)]]


def plane(xy):
    return 20 - 0.01 * xy[:, 0] + 0.004 * xy[:, 1]


def as_vtk():
    faces = np.concatenate([[len(cell), *cell] for cell in CELLS])
    return pyvista.PolyData(np.column_stack([POINTS, 0 * POINTS[:, 0]]), faces)


@pytest.mark.mpi
@pytest.mark.parametrize("mesh", [(POINTS, CELLS, SEEDS), (POINTS, CELLS)])
def test_a_plane_is_exact_in_voronoi_cells_and_at_wells(mesh):
    rim = [{"line": {"x": RING[:, 0], "y": RING[:, 1], "head": plane(RING)}}]
    xy = np.random.default_rng(1).uniform(0, 600, (20, 2))
    wells = {"x": xy[:, 0], "y": xy[:, 1], "head": plane(xy)}
    result = hp.solve(hp.Case(mesh=mesh, boundary=rim, heads=wells), 30.0)
    np.testing.assert_allclose(result.mesh.centres, SEEDS, atol=1e-5)
    np.testing.assert_allclose(result.head, plane(SEEDS), atol=1e-7)
    assert result.summary["head_rmse"] < 1e-7


def test_a_place_belongs_to_the_cell_of_the_nearest_generating_point():
    xy = np.random.default_rng(2).uniform(0, 1, (500, 2)) * [1000, 600]
    nearest = np.linalg.norm(xy[:, None] - SEEDS, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(locate(read_mesh((POINTS, CELLS), []), xy), nearest)


@pytest.mark.parametrize("name", ["site.vtp", "site.vtu", "site.vtk"])
def test_vtk_files_keep_the_order_of_their_polygons(tmp_path, name):
    grid = as_vtk() if name.endswith("p") else as_vtk().cast_to_unstructured_grid()
    grid.cell_data["centre"] = np.column_stack([SEEDS + 0.01, 0 * SEEDS[:, 0]])
    grid.save(tmp_path / name)
    mesh = read_mesh(tmp_path / name, warnings := [])
    assert not warnings and mesh.corners.counts.tolist() == list(map(len, CELLS))
    np.testing.assert_array_equal(mesh.centres, SEEDS + 0.01)
    write_vtu(tmp_path / "again.vtu", mesh, {})
    np.testing.assert_array_equal(read_mesh(tmp_path / "again.vtu", []).centres, SEEDS + 0.01)


def test_a_quadtree_passes_a_uniform_flow_through_its_hanging_node():
    points = [[0, 0], [2, 0], [2, 1], [2, 2], [0, 2], [3, 0], [3, 1], [3, 2]]
    cells = [[0, 1, 2, 3, 4, 0], [1, 5, 6, 2], [2, 6, 7, 3]]
    ends = [{"line": {"x": [x, x], "y": [0, 2]}, "head": 1.0 * x} for x in (0, 3)]
    case = hp.Case(mesh=(points, cells), boundary=ends, solver={"max_flux_error": 0.3})
    np.testing.assert_allclose(hp.solve(case, 1.0, comm=MPI.COMM_SELF).head, [1, 2.5, 2.5])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mesh": (POINTS, CELLS), "refine": 1}, "only triangles and quadrilaterals .* Remove"),
        ({"mesh": (POINTS, CELLS, SEEDS[1:])}, "for each of the 300 cells"),
        ({"mesh": (POINTS, CELLS, SEEDS[::-1])}, "far from the centre"),
        ({"mesh": ([[0, 0], [9, 0], [9, 1], [1, 1], [1, 9], [0, 9]], [range(6)])}, "dented"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(hp.InputError, match=cause):
        hp.Case(**keys, boundary=ENDS)


def test_a_dent_is_remarked():
    read_mesh(([[0, 0], [4, 0], [4, 4], [2, 3], [0, 4]], [range(5)]), warnings := [])
    assert "cell 0 near (2, 2.2) is not convex" in warnings[0]


def observed(mesh):
    """A case with the heads and tests of a smooth field, and that field."""
    seeds, random = mesh[2], np.random.default_rng(3)
    truth = 3 + np.sin(seeds[:, 0] / 200) * np.cos(seeds[:, 1] / 250)
    keys = {"mesh": mesh, "boundary": ENDS, "recharge": 3e-4}
    head = hp.solve(hp.Case(**keys), np.exp(truth)).head
    for key, name, values, count in [
        ("heads", "head", head, 50),
        ("transmissivities", "transmissivity", np.exp(truth), 12),
    ]:
        cells = random.choice(len(seeds), count, replace=False)
        keys[key] = {"x": seeds[cells, 0], "y": seeds[cells, 1], name: values[cells]}
    return keys, truth


@pytest.mark.mpi
@pytest.mark.parametrize(("method", "levels"), [("pickle", 1), ("map", 1), ("bayes", 2)])
def test_estimates_find_a_smooth_field(method, levels, monkeypatch):
    monkeypatch.setattr(prior_grid, "MOST_NODES", 24**2)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", 24**2)
    keys, truth = observed(voronoi(1500) if levels == 2 else (POINTS, CELLS, SEEDS))
    few = {"prior": {"terms": 80}, "pickle": {"head_model": "linear"}}
    result = hp.estimate(hp.Case(**keys, **few, solver={"levels": levels}), method)
    assert rms(result.log_transmissivity - truth) < 0.4 * truth.std()


@pytest.mark.mpi
def test_dolfinx_gets_the_cells_as_triangles(comm):
    result = hp.solve(hp.Case(mesh=(POINTS, CELLS, SEEDS), boundary=ENDS), 30.0)
    head = result.to_dolfinx()["head"]
    space = head.function_space
    assert space.mesh.topology.cell_name() == "triangle"
    cells = locate(result.mesh, space.tabulate_dof_coordinates()[:, :2])
    np.testing.assert_array_equal(head.x.array, result.head[cells])


def test_a_result_folder_and_its_exports_keep_cells_and_centres(tmp_path):
    pyogrio, shapely = pytest.importorskip("pyogrio"), pytest.importorskip("shapely")
    from hanford_pickle.results.gis import export_gis

    result = hp.solve(hp.Case(mesh=(POINTS, CELLS, SEEDS), boundary=ENDS), 30.0)
    result.save(tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()
    again = hp.load_result(tmp_path / "out")
    np.testing.assert_array_equal(again.mesh.centres, SEEDS)
    assert again.fields.keys() == result.fields.keys()
    table = np.genfromtxt(tmp_path / "out/cells.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["head"], 20 - 0.01 * table["x"], atol=1e-8)
    areas = again.to_pyvista().compute_cell_sizes()["Area"]
    np.testing.assert_allclose(areas, result.mesh.areas)

    export_gis(again, tmp_path / "gis")
    package = next((tmp_path / "gis").glob("*.gpkg"))
    cells = shapely.from_wkb(pyogrio.raw.read(package, layer="cells")[2])
    np.testing.assert_allclose(shapely.area(cells), areas)
    *_, lines, (levels,) = pyogrio.raw.read(package, layer="head_contours")
    xy, line = shapely.get_coordinates(shapely.from_wkb(lines), return_index=True)
    np.testing.assert_allclose(20 - 0.01 * xy[:, 0], levels[line], atol=1e-6)
