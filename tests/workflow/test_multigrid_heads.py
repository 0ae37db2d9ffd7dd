"""Solves, forecasts and kriging by the distributed multigrid, against direct factors."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.partition import HeldPart, split_site
from hanford_pickle.flow.solvers import multigrid, solver
from hanford_pickle.site import prior_grid
from hanford_pickle.workflow.resources import levels
from tests.aquifers import valley, valley_keys
from tests.site.sites import rectangle

pytestmark = pytest.mark.mpi
DIRECT = {"solver": {"levels": 1}}


@pytest.fixture(autouse=True)
def solves(monkeypatch):
    """Small meshes count as large. It gives a list with an entry for each multigrid solve."""
    monkeypatch.setattr(levels, "FEWEST_CELLS", 1000)
    monkeypatch.setattr(prior_grid, "MOST_NODES", 20**2)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", 20**2)
    calls, solve = [], multigrid.Multigrid.solve
    monkeypatch.setattr(multigrid.Multigrid, "solve", lambda *a: calls.append(1) or solve(*a))
    return calls


def strip(**keys):
    ends = [{"group": "west", "head": 20.0}, {"group": "east", "head": 10.0}]
    return hp.Case(mesh=rectangle(100, 20, size=10.0), boundary=ends, **keys)


def test_a_water_table_is_dupuits_and_needs_no_whole_jacobian(monkeypatch):
    monkeypatch.delattr(solver, "by_factor")
    case = strip(bottom=0.0, recharge=1e-3)
    x, result = case.site.mesh.centres[:, 0], hp.solve(case, conductivity=5.0)
    exact = np.sqrt(400 - 300 * x / 1000 + 1e-3 / 5 * x * (1000 - x))
    np.testing.assert_allclose(result.head, exact, atol=0.01)
    assert result.summary["water_balance"]["relative_imbalance"] < 1e-8


def test_a_start_that_is_off_in_one_cell_of_many_is_put_right(comm):
    """Its rms error is too small for the iteration to begin, as near a well it can be."""
    ends = [{"group": "west", "head": 20.0}, {"group": "east", "head": 10.0}]
    site = split_site(comm, hp.Case(mesh=rectangle(250, 200, size=4.0), boundary=ends).site)
    scheme = Discretisation(site, held := HeldPart(site.mesh))
    exact = held.take(20 - site.mesh.centres[:, 0] / 100)
    start = exact + 3e-8 * (site.mesh.numbers_of(held.cells) == 20_100)
    head = multigrid.Multigrid(held, scheme.links).solve(scheme.network(site), 0 * exact, start)
    np.testing.assert_allclose(head, exact, rtol=0, atol=1e-8)


def test_a_water_table_with_dry_cells_is_that_of_newtons_method():
    x = rectangle(100, 20, size=10.0).centres
    keys = {"bottom": np.where(np.hypot(*(x - [500, 0]).T) < 80, 30.0, 0.0)}
    heads = [hp.solve(strip(**keys, **more), conductivity=5.0).head for more in ({}, DIRECT)]
    is_wet = keys["bottom"] == 0
    np.testing.assert_allclose(heads[0][is_wet], heads[1][is_wet], atol=1e-6)


def test_a_rough_field_with_drains_and_a_fixed_head_has_the_direct_head_and_balance(solves):
    keys = {
        "recharge": 1e-4,
        "fixed_heads": {"x": [305.0], "y": [95.0], "head": [19.0]},
        "drains": {"x": [605, 705], "y": [95, 95], "elevation": [9, 30], "conductance": [9, 9]},
    }
    field = np.exp(3 * np.random.default_rng(0).standard_normal(2000))
    direct = hp.solve(strip(**keys, **DIRECT), field)
    assert not solves
    found = hp.solve(strip(**keys), field)
    assert solves
    np.testing.assert_allclose(found.head, direct.head, atol=1e-7)
    assert found.summary["water_balance"] == pytest.approx(
        direct.summary["water_balance"], abs=1e-5
    )


def test_kriging_is_the_same(solves):
    found, direct = (hp.estimate(valley(refine=2, **more), "kriging") for more in ({}, DIRECT))
    assert solves
    for name, field in direct.fields.items():
        np.testing.assert_allclose(found.fields[name], field, atol=1e-7)


def test_a_forecast_and_its_sd_are_the_same(solves):
    keys = valley_keys(noise=0.05) | {"refine": 2}
    earlier = hp.estimate(hp.Case(**keys, realisations=3), "bayes")
    keys["pumping"] = {"x": [900.0], "y": [500.0], "rate": [50.0]}
    solves.clear()
    found, direct = (hp.solve(hp.Case(**keys, **more), estimate=earlier) for more in ({}, DIRECT))
    assert solves
    np.testing.assert_allclose(found.fields["drawdown"], direct.fields["drawdown"], atol=1e-7)
    for name in ("drawdown_sd", "head_sd"):
        sd = direct.fields[name]
        np.testing.assert_allclose(found.fields[name], sd, atol=3e-3 * sd.max())
