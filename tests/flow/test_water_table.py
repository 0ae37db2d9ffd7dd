"""Water tables and one-way beds, against solutions that are known without the solver."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import create_solver
from hanford_pickle.flow.solvers.water_table import solve_water_table
from tests.aquifers import wells
from tests.site.sites import rectangle, refusal
from tests.stacks import on_two_levels

pytestmark = pytest.mark.mpi
K = 5.0


def strip(cells, west=20.0, east=10.0, **keys):
    """1,000 long and one cell wide."""
    ends = [{"group": "west", "head": west}, {"group": "east", "head": east}]
    mesh = rectangle(cells, 1, size=1000 / cells)
    return hp.Case(**{"mesh": mesh, "boundary": ends, "bottom": 0.0} | keys)


def along(case):
    return case.site.mesh.centroids[:, 0]


def test_dupuits_strip_with_recharge():
    errors = []
    for cells in (50, 100, 200):
        case = strip(cells, recharge=2e-3)
        x, result = along(case), hp.solve(case, conductivity=K)
        exact = np.sqrt(400 - 300 * x / 1000 + 2e-3 / K * x * (1000 - x))
        errors.append(np.abs(result.head - exact).max())
        assert result.fields["saturated_thickness"] == pytest.approx(result.head, rel=1e-12)
        assert result.fields["conductivity"] == pytest.approx(K, rel=1e-8)
        assert result.summary["water_balance"]["relative_imbalance"] < 1e-9
    assert errors[-1] < 1e-3
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)


def test_a_strip_that_is_confined_at_its_upper_end():
    case = strip(200, top=15.0)
    # Girinskii's potential, h²/2 below the top and 15 h − 15²/2 above it, is linear.
    potential = np.interp(along(case), [0, 1000], [15 * 20 - 112.5, 50])
    exact = np.where(potential > 112.5, potential / 15 + 7.5, np.sqrt(2 * potential))
    assert hp.solve(case, conductivity=K).head == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("recharge", "max_rate", "taken"), [(1e-4, None, 0), (4e-4, None, 100 / 7), (4e-4, 5.0, 5)]
)
def test_a_drain_switches_on_and_then_meets_its_limit(recharge, max_rate, taken):
    # Midway the strip's own resistance is 1000 / (4 T w) = 1 / 40, and the drain's 1 / 100.
    mesh, width, transmissivity = rectangle(ny=1, size=200.0, xs=np.linspace(0, 1000, 202)), 200, 50
    drain = wells(mesh, [100], elevation=10.5, conductance=100.0)
    drain |= {"max_rate": max_rate} if max_rate else {}
    case = strip(1, 10.0, 10.0, mesh=mesh, bottom=None, recharge=recharge, drains=drain)
    x, result = along(case), hp.solve(case, transmissivity)
    exact = 10 + (recharge * x * (1000 - x) - taken / width * np.minimum(x, 1000 - x)) / 100
    assert result.head == pytest.approx(exact, abs=1e-4)
    assert result.summary["water_balance"]["drains"] == pytest.approx(-taken, rel=1e-4)


def test_a_drain_under_a_water_table():
    # h² = 100 + (R 500² − q 500) / K at the drain, which takes q = c (h − 11) per width.
    case = strip(201, 10.0, 10.0, recharge=2e-3)
    drain = wells(case.site.mesh, [100], elevation=11.0, conductance=0.5 * 1000 / 201)
    case = strip(201, 10.0, 10.0, recharge=2e-3, drains=drain)
    exact = np.roots([1, 50, -200 - 550]).max()
    assert hp.solve(case, conductivity=K).head[100] == pytest.approx(exact, abs=1e-3)


def test_a_hill_falls_dry_and_the_water_goes_round_it():
    mesh = rectangle(9, 5, size=100.0)
    hill, ends = [13, 22, 31], [{"group": "west", "head": 20.0}, {"group": "east", "head": 10.0}]
    bottom = np.where(np.isin(np.arange(45), hill), 30.0, 0.0)
    result = hp.solve(hp.Case(mesh=mesh, boundary=ends, bottom=bottom), conductivity=K)
    rest = np.setdiff1d(np.arange(45), hill)
    sides = [{"line": {"x": [x, x], "y": [0, 500]}, "head": h} for x, h in ((0, 20), (900, 10))]
    holed = hp.Case(mesh=(mesh.points, mesh.cells[rest]), boundary=sides, bottom=0.0)
    assert result.head[rest] == pytest.approx(hp.solve(holed, conductivity=K).head, abs=1e-4)
    assert "below the bottom in 3 cells (13, 22, 31;" in result.summary["warnings"][0]


def test_a_well_that_takes_too_much_is_named():
    def pumped(share):  # Of the most that Dupuit's strip can bring to its middle.
        well = {"name": ["Farm"], "x": [500.0], "y": [1.0], "rate": [share * 1000 / 51]}
        return strip(51, 10.0, 10.0, pumping=well)

    assert hp.solve(pumped(0.75), conductivity=K).head[25] == pytest.approx(5, abs=0.02)
    message = refusal(hp.solve, pumped(1.1), conductivity=K)
    assert "no steady water table" in message and "Take less water out" in message
    assert "25" in message and "the pumping of Farm" in message


@pytest.mark.parametrize("seed", range(6))
def test_rough_bottoms_keep_their_water_and_their_conductivity(seed):
    random, mesh = np.random.default_rng(seed), rectangle(14, 10, size=100.0)
    x, y = mesh.centroids.T
    bottom = x / 50 * random.random() + 6 * np.sin(y / 150 + seed) + random.normal(0, 2, 140)
    head_dependent = wells(mesh, random.choice(140, 8), conductance=random.lognormal(4, 2, 8))
    case = hp.Case(
        mesh=mesh,
        boundary=[{"group": "west", "head": 14.0}],
        bottom=bottom,
        recharge=10 ** random.uniform(-4.5, -3),
        drains=head_dependent | {"elevation": np.full(8, 25.0), "max_rate": np.full(8, 30.0)},
    )
    conductivity = random.lognormal(2, 1, 140)
    result = hp.solve(case, conductivity=conductivity)
    assert result.summary["water_balance"]["relative_imbalance"] < 1e-8
    thickness = np.maximum(result.head - bottom, 1e-5)
    assert result.transmissivity == pytest.approx(conductivity * thickness, rel=1e-5)


def test_a_forecast_keeps_the_conductivity():
    before, case = hp.solve(strip(100), conductivity=K), strip(100, west=30.0)
    result = hp.solve(case, estimate=before)
    assert result.head == pytest.approx(np.sqrt(900 - 0.8 * along(case)), abs=0.01)
    assert result.fields["conductivity"] == pytest.approx(K)


def test_a_dry_cell_keeps_its_conductivity_for_when_the_water_rises():
    bottom = np.where(np.arange(20) == 19, 25.0, 0.0)
    low, high = (
        strip(20, boundary=[{"group": "west", "head": h}], bottom=bottom) for h in (20, 30)
    )
    result = hp.solve(high, estimate=hp.solve(low, conductivity=K))
    assert result.transmissivity == pytest.approx(K * (30 - bottom))


def test_a_field_that_passes_water_through_dry_cells_still_forecasts():
    bottom = np.where(np.arange(20) == 10, 15.0, 0.0)
    case = strip(20, bottom=bottom)
    before = hp.solve(case, 50.0)
    assert "They are dry" in before.summary["warnings"][0]
    assert hp.solve(case, estimate=before).head == pytest.approx(before.head)
    lower = hp.solve(strip(20, east=9.0, bottom=bottom), estimate=before)
    assert lower.transmissivity[10] == pytest.approx(50) and lower.transmissivity[19] < 46


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"top": [5.0, -1, 5, 5]}, "not below the top in 1 cell (1; the first is at (375, 125))"),
        (
            {"bottom": 15.0, "heads": {"name": ["P1"], "x": [600], "y": [9], "head": [14]}},
            "not below the observed head of P1 (cell 2: head 14, bottom 15)",
        ),
    ],
)
def test_a_bottom_that_is_too_high(keys, words):
    assert words in refusal(strip, 4, **keys)


def on_terraces(comm, levels, **changes):
    """ln T and the head around a stepped hill, down which the water falls in thin sheets."""
    mesh = rectangle(32, 24, size=25.0)
    x, y = (mesh.centroids // 50 * 50).T
    bottom = 30 * np.exp(-((x - 400) ** 2 + (y - 300) ** 2) / 150**2)
    ends = [{"group": "west", "head": 12.0}, {"group": "east", "head": 10.0}]
    site = hp.Case(mesh=mesh, boundary=ends, bottom=bottom, **changes).site
    site, grid = on_two_levels(comm, site) if levels == 2 else (site, None)
    solver = create_solver(Teams(comm, 1), site, grid)
    cells = site.mesh.numbers_of(np.arange(len(site.mesh)))
    field = np.random.default_rng(0).normal(2, 0.3, len(mesh))
    return cells, solve_water_table(solver, site, field[cells])[1]


@pytest.mark.mpi
@pytest.mark.parametrize("changes", [{"recharge": 0.0}, {"recharge": 8e-3, "land": 31.0}])
def test_a_split_mesh_has_the_water_table_of_the_whole(comm, changes):
    (_, whole), (cells, head) = (on_terraces(comm, levels, **changes) for levels in (1, 2))
    assert head == pytest.approx(whole[cells], abs=1e-6)


def test_a_split_mesh_names_the_well_that_takes_too_much(comm):
    well = {"name": ["Farm"], "x": [410.0], "y": [310.0], "rate": [50.0]}
    message = refusal(on_terraces, comm, 2, pumping=well)
    assert "no steady water table" in message and "the pumping of Farm" in message
