"""Estimates on a lattice against those on the cells, and the lattice itself."""

import numpy as np
import pytest
from studies.random_sites import create_site, facies

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import TwoLevelSolver
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.stack import MPI, PETSc
from hanford_pickle.site import prior_grid
from tests.aquifers import choice, rms, valley, wells
from tests.site.sites import rectangle, refusal

pytestmark = pytest.mark.mpi
TWO, ONE = ({"solver": {"levels": levels}} for levels in (2, 1))
FEW_TERMS = {"prior": {"terms": 150}, "pickle": {"head_model": "linear"}}


@pytest.fixture(autouse=True)
def coarse_box(monkeypatch):
    """A small mesh then has as many cells to a node as a large one."""
    monkeypatch.setattr(prior_grid, "MOST_NODES", 36**2)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", 36**2)


@pytest.fixture(scope="module")
def keys():
    """3,400 triangles, with a water table, a gauged river, zones and uncertain inputs."""
    traits = {"mesh": "triangles", "flaw": "stage wrong", "noise": 0.05, "heads": 60, "pumps": 2}
    keys = create_site("development", 1, cells=(36, 24), **traits).keys
    y = np.linspace(100, 3900, 30)
    river = {"x": 0 * y + 3000, "y": y, "head": 0 * y + 109, "bottom": np.linspace(100, 108.9, 30)}
    return keys | {
        "refine": 1,
        "bottom": 40.0,
        "leakage": river | {"conductance": 0 * y + 2.0, "name": ["river"] * 30},
        "flows": {"name": ["river"], "flow": [0.0], "sd": [300.0]},
        "uncertain": {"recharge": 0.3, "conductance": 1.0},
        "prior": {"zones": facies(keys["mesh"].centroids), "terms": 150},
    }


def slit(width=60, height=40):
    """Squares with a wall one cell thick, which is open only in the north."""
    mesh = rectangle(width, height, size=10.0)
    x, y = mesh.centroids.T
    return Mesh(mesh.points, mesh.cells[~((np.abs(x - 305) < 1) & (y < 350))])


def across_the_slit(**keys):
    sides = [(0, 10.0), (600, 4.0)]
    boundary = [{"line": {"x": [x, x], "y": [0, 400]}, "head": head} for x, head in sides]
    return hp.Case(mesh=slit(), boundary=boundary, **keys)


def test_the_lattice_holds_any_plane_and_parts_the_sides_of_a_wall():
    tests = {"x": [123.0], "y": [77.0], "transmissivity": [5.0]}
    site = split_site(MPI.COMM_SELF, across_the_slit(transmissivities=tests).site)
    coarse_grid, (x, y) = create_coarse_grid(site), site.mesh.centroids.T
    assert len(coarse_grid) < len(site.mesh) / 3
    np.testing.assert_allclose(
        coarse_grid.to_mesh(coarse_grid.points), site.mesh.centroids, atol=0.01
    )
    assert coarse_grid.rows(site.tests.cells).nnz == 1
    west, east = (
        coarse_grid.pull_back(coarse_grid.held.take(1.0 * (side & (y < 300)))) > 0
        for side in (x < 305, x > 305)
    )
    assert not (west & east).any()


def test_the_model_is_true_at_the_fine_solution_and_has_the_derivatives_of_differences(comm):
    site = across_the_slit(
        recharge=1e-4,
        fixed_heads={"x": [100.0], "y": [300.0], "head": [9.0]},
        drains={"x": [400.0, 500.0], "y": [90.0, 90.0], "elevation": [1, 9], "conductance": [3, 3]},
        uncertain={"recharge": 1.0, "conductance": 1.0},
    ).site
    random = np.random.default_rng(0)
    field = (
        1 + np.sin(site.mesh.centroids[:, 1] / 50) + 0.3 * random.standard_normal(len(site.mesh))
    )
    direct = FlowSolver(Teams(comm), site).head(field)
    site = split_site(comm, site)
    solver = TwoLevelSolver(Teams(comm), site, create_coarse_grid(site))
    field, direct = site.mesh.scatter(field), site.mesh.scatter(direct)
    np.testing.assert_allclose(solver.head(field), direct, atol=1e-8)
    held = solver.nodes.held
    tangent = solver.linearise(held.take(field))
    np.testing.assert_allclose(tangent.head, held.take(direct), atol=1e-8)

    direction, inputs = np.cos(solver.nodes.points[:, 0] / 70), np.array([0.5, -1.0])
    by_field = tangent.factor.solve(-solver.field_derivative(tangent) @ direction)
    by_input = tangent.factor.solve(tangent.input_derivative @ inputs)
    found, in_cells = (solver.nodes.to_mesh(v) for v in (by_field + by_input, direction))
    ahead, behind = (
        held.in_mesh_order(
            solver.linearise(held.take(field + s * in_cells), solver.inputs.apply(s * inputs)).head
        )
        for s in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(found, (ahead - behind) / 2e-5, atol=1e-6)
    ahead, behind = (
        solver.head(field + s * in_cells, solver.inputs.apply(s * inputs)) for s in (1e-3, -1e-3)
    )
    assert rms(found - (ahead - behind) / 2e-3) < 0.1 * rms(found)


@pytest.mark.parametrize("method", ["bayes", "pickle", "map"])
def test_two_levels_give_the_field_and_the_sd_of_one(keys, method):
    two, one = (hp.estimate(hp.Case(**keys, **levels), method) for levels in (TWO, ONE))
    assert two.summary["converged"]
    assert choice(two, "nodes of the coarse level") < len(two.head) / 4
    assert two.summary["water_balance"]["relative_imbalance"] < 1e-8
    assert two.summary["relative_error"] < 1.05 * one.summary["relative_error"]
    assert two.summary["head_rmse"] == pytest.approx(one.summary["head_rmse"], rel=0.25)
    if method == "bayes":
        sd = one.log_transmissivity_sd
        assert rms(two.log_transmissivity - one.log_transmissivity) < 0.1 * rms(sd)
        assert rms(two.log_transmissivity_sd - sd) < 0.1 * rms(sd)
        assert rms(two.head_sd - one.head_sd) < 0.15 * rms(one.head_sd)


def test_the_ranks_do_not_change_the_answer_and_realisations_solve_the_mesh():
    case = valley(noise=0.05, refine=2, realisations=3, **TWO)
    together, alone = (hp.estimate(case, "bayes", comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for name, field in alone.fields.items():
        assert rms(together.fields[name] - field) < 2e-3, name
    drawn = together.realisations
    head = hp.solve(case, np.exp(drawn["log_transmissivity"][2])).head
    np.testing.assert_allclose(drawn["head"][2], head, atol=1e-7)


def test_every_input_with_a_value_in_each_cell_is_split_with_the_mesh(comm):
    """On one rank too the cells are held in another order, so one level is the yardstick."""
    x, y = rectangle(30, 20, size=10.0).centres.T
    heads = {"x": x[7::31] + 2, "y": y[7::31], "head": 9 - x[7::31] / 70 + np.sin(y[7::31]) / 50}
    pump = {"x": [205.0], "y": [105.0], "rate": [3.0]}
    keys = {
        "mesh": rectangle(30, 20, size=10.0),
        "refine": 1,
        "boundary": [{"group": "west", "head": 9.0}, {"group": "east", "head": 4.8}],
        "bottom": -9 + y / 50,
        "top": 7 + y / 100,
        "land": 9.5 - x / 70 + np.abs(y - 60) / 50,
        "recharge": 1e-3 * (1 + x / 300),
        "barriers": {"x": [151, 151], "y": [0, 120], "conductance": [0.5, 0.5]},
        "heads": heads,
        "survey": [
            {"name": "dry", "pumping": pump, "heads": heads | {"head": heads["head"] - 0.02}}
        ],
        "uncertain": {"recharge": 0.3, "recharge_pattern": 0.5, "barriers": 1.0},
        "prior": {"guess": 40 + y / 10, "zones": np.where(y > 150, "north", "south"), "ratio": 1},
        "realisations": 2,
    }
    two, one = (hp.estimate(hp.Case(**keys, **levels), "bayes") for levels in (TWO, ONE))
    assert two.summary["settings"]["solver"]["levels"] == 2
    assert two.summary["water_balance"]["relative_imbalance"] < 1e-8
    assert rms(two.log_transmissivity - one.log_transmissivity) < 0.2 * rms(
        one.log_transmissivity_sd
    )
    for name in ("head", "head_1", "head_map"):
        assert rms(two.fields[name] - one.fields[name]) < 0.5 * rms(one.head_sd), name
    assert np.abs(two.realisations["head_1"] - two.fields["head_1"]).mean() < 3 * rms(one.head_sd)


def test_a_lattice_too_coarse_for_the_wells_gives_way(monkeypatch):
    monkeypatch.setattr(prior_grid, "MOST_NODES", 14**2)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", 14**2)
    mesh, random = rectangle(48, 32, size=10.0), np.random.default_rng(0)
    x, y = mesh.centroids.T
    # Walls of clay, far thinner than the lattice.
    guess = np.where((x // 10 % 7 == 3) & ((y + x) % 130 > 30), 1e-3, 10.0)
    site = {
        "mesh": mesh,
        "boundary": [{"group": "west", "head": 9.0}, {"group": "east", "head": 4.0}],
    }
    head = hp.solve(hp.Case(**site), guess * np.exp(np.sin(x / 90) * np.cos(y / 70))).head
    cells = random.choice(len(mesh), 60, replace=False)
    site |= {
        "heads": wells(mesh, cells, head=head[cells], sd=[0.002] * 60),
        "prior": {"guess": guess},
    }
    result = hp.estimate(hp.Case(**site, **TWO), "bayes")
    assert result.summary["converged"]
    assert result.summary["head_rmse"] < 0.02
    reasons = " ".join(one["reason"] for one in result.summary["choices"])
    assert "did not settle" in reasons


def test_a_model_from_a_lattice_serves_on_it_and_on_the_cells(common_path):
    site = {"noise": 0.02, "refine": 2} | FEW_TERMS
    trained = hp.estimate(valley(**site, **TWO))
    trained.save(common_path / "trained", report=False)
    again, on_cells = (
        hp.estimate(valley(**site, **levels), reuse=common_path / "trained")
        for levels in (TWO, ONE)
    )
    assert rms(again.log_transmissivity - trained.log_transmissivity) < 1e-3
    sd = rms(trained.log_transmissivity_sd)
    assert rms(on_cells.log_transmissivity - trained.log_transmissivity) < 0.3 * sd


def test_a_multigrid_that_stops_short_is_refused():
    options = PETSc.Options("fine_")
    options["ksp_max_it"] = 1
    try:
        assert "-fine_ksp_max_it" in refusal(hp.estimate, valley(refine=2, **TWO), "bayes")
    finally:
        del options["ksp_max_it"]


def test_what_weighs_the_cells_themselves_refuses_two_levels():
    assert "map.gamma" in refusal(hp.estimate, valley(map={"gamma": 1e-3}, **TWO), "map")
