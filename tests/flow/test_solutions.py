"""The flow against solutions that are known without it."""

from dataclasses import replace

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases.hanford import write_hanford_case
from hanford_pickle.runtime.parallel import on_root
from tests.aquifers import valley, wells
from tests.site.shapes import rough_grid
from tests.site.sites import rectangle

pytestmark = pytest.mark.mpi
ENDS = [{"group": "west", "head": 10.0}, {"group": "east", "head": 4.0}]


def test_layers_in_series_add_their_resistances():
    edges = np.array([0.0, 1, 3, 4, 8, 9, 15])
    layers = np.array([2.0, 50, 0.1, 7, 300, 1])
    mesh = rectangle(ny=3, size=2.0, xs=edges)
    result = hp.solve(hp.Case(mesh=mesh, boundary=ENDS), np.tile(layers, 3))
    resistance = np.diff(edges) / layers
    flux = 6 / resistance.sum()
    expected = 10 - flux * (np.cumsum(resistance) - resistance / 2)
    np.testing.assert_allclose(result.head, np.tile(expected, 3), rtol=1e-12)
    assert result.summary["water_balance"]["total_in"] == pytest.approx(6 * flux, rel=1e-11)


def test_layers_in_parallel_add_their_flows():
    layers, mesh = np.array([2.0, 50, 0.1, 7]), rectangle(6, 4, size=5.0)
    result = hp.solve(hp.Case(mesh=mesh, boundary=ENDS), np.repeat(layers, 6))
    np.testing.assert_allclose(result.head, 10 - mesh.centroids[:, 0] / 5, rtol=1e-12)
    assert result.summary["water_balance"]["total_in"] == pytest.approx(layers.sum(), rel=1e-11)


def test_the_error_falls_with_the_square_of_the_cell_size():
    # With T = exp(x), this head needs the recharge below.
    def exact(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    errors = []
    for count in (8, 16, 32):
        mesh = rectangle(count, count, size=1 / count)
        x, y = mesh.centroids.T
        slope = np.pi * np.cos(np.pi * x) * np.sin(np.pi * y)
        recharge = np.exp(x) * (2 * np.pi**2 * exact(x, y) - slope)
        sides = [{"group": side, "head": 0.0} for side in ("west", "east", "north", "south")]
        head = hp.solve(hp.Case(mesh=mesh, boundary=sides, recharge=recharge), np.exp(x)).head
        errors.append(np.abs(head - exact(x, y)).max())
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1)


def test_a_recharged_strip_has_a_parabolic_mound():
    mesh = rectangle(50, 2, size=20.0)
    result = hp.solve(hp.Case(mesh=mesh, boundary=ENDS, recharge=1e-3), 25.0)
    x = mesh.centroids[:, 0]
    # The scheme is exact for a parabola but for a constant R Δx² / 8T.
    expected = 10 - 6 * x / 1000 + 1e-3 * (x * (1000 - x) + 20**2 / 4) / (2 * 25)
    np.testing.assert_allclose(result.head, expected, rtol=1e-11)
    assert result.summary["water_balance"]["recharge"] == pytest.approx(40.0)


def test_two_wells_in_a_cell_draw_down_as_thiem_says():
    mesh = rectangle(41, 41, size=10.0, origin=(-205.0, -205.0))

    def thiem(xy):
        return 100 + 500 / (2 * np.pi * 80) * np.log(np.hypot(*xy.T) / 300)

    rim = mesh.edge_midpoints[mesh.boundary_edges]
    case = hp.Case(
        mesh=mesh,
        boundary=[{"file": {"x": rim[:, 0], "y": rim[:, 1], "head": thiem(rim)}}],
        pumping={"x": [0.0, 1.0], "y": [0.0, 2.0], "rate": [200.0, 300.0]},
    )
    is_far = np.hypot(*mesh.centroids.T) > 45
    head = hp.solve(case, 80.0).head
    np.testing.assert_allclose(head[is_far], thiem(mesh.centroids[is_far]), atol=0.005)


def test_a_leaky_bed_and_a_fixed_cell_are_resistances_in_series():
    mesh = rectangle(5, 1, size=10.0)
    case = hp.Case(
        mesh=mesh,
        leakage=wells(mesh, [0], head=[20.0], conductance=[4.0]),
        fixed_heads=wells(mesh, [4], head=[11.0]),
    )
    result, flow = hp.solve(case, 2.0), 9 / (1 / 4 + 4 / 2)
    np.testing.assert_allclose(result.head, 11 + flow / 2 * np.arange(4, -1, -1))
    np.testing.assert_allclose(result.sources["inflow"], [flow, -flow])


@pytest.mark.parametrize("seed", range(4))
def test_water_balances_on_skewed_mixed_cells(seed):
    random, (points, cells) = np.random.default_rng(seed), rough_grid(seed)
    case = hp.Case(
        mesh=(points, cells),
        boundary=[
            {"line": {"x": [0, 0], "y": [0, 5], "head": [3.0, 5.0]}},
            {"line": {"x": [6, 6], "y": [0, 5]}, "inflow": 7.0},
        ],
        recharge=0.1,
        pumping={"x": [2.5], "y": [2.5], "rate": [4.0]},
    )
    balance = hp.solve(case, np.exp(2 * random.standard_normal(len(cells)))).summary[
        "water_balance"
    ]
    assert balance["head_boundaries"] == pytest.approx(-(7 + 3 - 4), rel=1e-10)
    assert balance["relative_imbalance"] < 1e-11


def test_water_balances_with_every_kind_of_source():
    case = valley(sources=True)
    balance = hp.solve(case, np.exp(case.reference)).summary["water_balance"]
    assert abs(balance["leakage"]) > 10 < abs(balance["fixed_heads"])
    assert balance["relative_imbalance"] < 1e-9


@pytest.mark.parametrize(
    ("mesh", "field", "lowest", "highest"),
    [
        ("1x", "rf1", 103.676616, 126.537182),
        ("1x", "rf2", 103.670954, 123.436999),
        ("4x", "rf1", 103.662329, 134.488146),
        ("4x", "rf2", 103.661368, 130.386927),
        ("16x", "rf1", 103.654969, 150.502794),
    ],
)
def test_hanford_heads_are_the_authors(comm, hanford_data, tmp_path, mesh, field, lowest, highest):
    case = on_root(
        comm,
        lambda: hp.load_case(
            write_hanford_case(tmp_path, data=hanford_data, mesh=mesh, field=field)
        ),
    )
    result = hp.solve(case, np.exp(case.reference))
    assert (result.head.min(), result.head.max()) == pytest.approx((lowest, highest), abs=1e-6)
    assert result.summary["head_rmse"] < 1e-8  # The wells were observed on one rank.
    assert result.summary["warnings"] == []


def test_the_flux_error_is_nil_on_rectangles_and_draws_a_warning_on_slanted_cells():
    mesh = rectangle(12, 12, size=1.0)
    assert hp.solve(hp.Case(mesh=mesh, boundary=ENDS), 1.0).summary["flux_error"] < 1e-6
    slanted = replace(mesh, points=mesh.points @ np.array([[1, 0], [0.5, 1]]))
    with pytest.raises(hp.InputError, match=r"solver\.max_flux_error = 0\.56"):
        hp.solve(hp.Case(mesh=slanted, boundary=ENDS), 1.0)
    allowed = hp.Case(mesh=slanted, boundary=ENDS, solver={"max_flux_error": 0.56})
    summary = hp.solve(allowed, 1.0).summary
    assert summary["flux_error"] > 0.1
    assert "Skewed cells" in summary["warnings"][0]
