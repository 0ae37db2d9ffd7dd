"""Water that reaches the land leaves there, and a run says so where it cannot."""

import numpy as np
import pytest

import hanford_pickle as hp
from tests.aquifers import rms, valley_keys, wells
from tests.site.sites import rectangle

pytestmark = pytest.mark.mpi
LENGTH, RECHARGE, T, LAND = 1000.0, 1e-3, 20.0, 14.0


def strip(time=1.0, **keys):
    """Recharge between a river at 10 in the west and a divide; alone it would mound up to 35."""
    mesh, river = rectangle(100, 1, LENGTH / 100), [{"group": "west", "head": 10.0}]
    return hp.Case(mesh=mesh, boundary=river, recharge=RECHARGE * time, **{"land": LAND} | keys)


def above_land(result):
    return [text for text in result.summary["warnings"] if "above the land" in text]


@pytest.mark.parametrize("time", [1.0, 1 / 86400, 365.0])
def test_the_seepage_area_begins_where_the_parabola_touches_the_land(time):
    result = hp.solve(strip(time, seepage=True), T * time)
    x, edge = result.mesh.centroids[:, 0], np.sqrt(2 * T * (LAND - 10) / RECHARGE)
    exact = LAND - RECHARGE / (2 * T) * np.maximum(edge - x, 0) ** 2
    np.testing.assert_allclose(result.head, exact, atol=2e-3)
    np.testing.assert_array_equal(result.fields["depth_to_water"], LAND - result.head)
    seepage, balance = result.fields["seepage"] / time, result.summary["water_balance"]
    np.testing.assert_allclose(seepage[x > edge + 20], RECHARGE, rtol=1e-3)
    assert not seepage[x < edge - 10].any() and not above_land(result)
    assert balance["seepage"] / time == pytest.approx(-RECHARGE * 10 * (LENGTH - edge), rel=2e-3)
    assert result.sources["inflow"].sum() == pytest.approx(balance["seepage"])
    assert balance["relative_imbalance"] < 1e-6 and "drains" not in balance


def test_under_a_water_table_the_area_begins_where_dupuit_says():
    result = hp.solve(strip(seepage=True, bottom=0), conductivity=2.0)
    x, edge = result.mesh.centroids[:, 0], np.sqrt(2 * (LAND**2 - 10**2) / RECHARGE)
    exact = np.sqrt(LAND**2 - RECHARGE / 2 * np.maximum(edge - x, 0) ** 2)
    np.testing.assert_allclose(result.head, exact, atol=5e-3)


def test_a_stated_conductance_holds_the_head_above_the_land_by_the_flux_over_it():
    result = hp.solve(strip(seepage=0.002), T)
    assert result.head[-1] == pytest.approx(LAND + RECHARGE / 0.002, abs=0.005)
    assert "larger conductance" in above_land(result)[0]


def test_water_seeps_unless_the_case_says_that_it_does_not():
    np.testing.assert_array_equal(hp.solve(strip(), T).head, hp.solve(strip(seepage=True), T).head)
    result = hp.solve(strip(seepage=False), T)
    np.testing.assert_array_equal(result.head, hp.solve(strip(land=None), T).head)
    assert "seepage" not in result.fields and not above_land(result)


def test_a_forecast_does_not_add_seepage_unasked():
    wells = {"x": [105, 505], "y": 5, "T": T}
    result = hp.estimate(strip(seepage=False, transmissivities=wells, method="kriging"))
    with pytest.raises(hp.InputError, match="Write seepage = false"):
        hp.solve(strip(), estimate=result)


def test_a_confined_head_may_stand_above_the_land():
    result = hp.solve(strip(seepage=True, bottom=0, top=5), T)
    assert result.head.max() == pytest.approx(35, abs=0.01) and not above_land(result)


def test_a_map_with_zeros_confines_those_cells_and_partly_their_neighbours():
    per_area = np.concatenate([np.full(49, 100.0), [1e-5], np.zeros(50)])
    result = hp.solve(strip(seepage=per_area), T)
    assert result.head[49] > LAND + 0.2 and not result.fields["seepage"][50:].any()
    assert not above_land(result)


def test_a_lake_above_the_land_does_not_leak_out_of_its_own_cell():
    lake = {"x": [995], "y": [5], "head": [15.0], "conductance": [1e4]}
    result = hp.solve(strip(seepage=True, leakage=lake), T)
    assert result.head[-1] == pytest.approx(15, abs=0.01) and result.fields["seepage"][-1] == 0


def test_gauges_share_the_seepage_between_them():
    ditch = {"x": [905], "y": [5], "elevation": [LAND], "conductance": [1e-9], "name": "ditch"}
    flows = {"name": ["ditch", "seepage"], "gain": [1, 2], "sd": 1}
    summary = hp.solve(strip(seepage=True, drains=ditch, flows=flows), T).summary
    in_ditch, elsewhere = (row["simulated"] for row in summary["flows"])
    assert in_ditch == pytest.approx(-RECHARGE * 100, rel=1e-3)
    assert in_ditch + elsewhere == pytest.approx(summary["water_balance"]["seepage"])


@pytest.fixture(scope="module")
def marsh():
    """The valley with a hollow in its middle, and the true solution."""
    keys = valley_keys(tests=4)
    mesh = keys["mesh"]
    hollow = np.exp(-np.sum((mesh.centroids - [800, 600]) ** 2, axis=1) / 400**2)
    keys |= {"land": 66 - 13 * hollow, "seepage": True}
    keys["leakage"] = wells(mesh, [3], head=[58.0], conductance=[5.0])
    true = hp.solve(hp.Case(**keys), keys["reference"])
    seen = np.arange(0, len(mesh), 5)
    keys["heads"] = wells(mesh, seen, DTW=true.fields["depth_to_water"][seen], sd=0.02)
    outflow = true.summary["water_balance"]["seepage"]
    keys["flows"] = {"name": ["seepage"], "flow": [outflow], "sd": 10}
    return keys | {"uncertain": {"conductance": 1.0}}, true


@pytest.mark.parametrize("method", ["bayes", "pickle", "map"])
def test_an_estimate_fits_depths_and_measured_seepage(marsh, method):
    keys, true = marsh
    result = hp.estimate(hp.Case(**keys), method)
    (flow,) = result.summary["flows"]
    assert flow["observed"] < -300 and abs(flow["simulated"] - flow["observed"]) < 25
    assert rms(result.head - true.head) < 0.2 and result.fields["depth_to_water"].min() > -0.01
    assert result.summary["converged"] and len(result.summary["factors"]) == 1


def test_a_forecast_keeps_the_seepage_and_a_well_captures_some_of_it(marsh):
    keys, _ = marsh
    result = hp.estimate(hp.Case(**keys), "bayes")
    bare = keys | {"heads": None, "transmissivities": None, "flows": None}
    same = hp.solve(hp.Case(**bare), estimate=result)
    np.testing.assert_allclose(same.fields["drawdown"], 0, atol=1e-8)
    pumped = hp.solve(
        hp.Case(**bare, pumping={"x": [650], "y": [850], "rate": [200]}), estimate=result
    )
    before, after = (one.summary["water_balance"]["seepage"] for one in (same, pumped))
    assert 120 < after - before < 200


def test_a_missed_flow_names_what_the_case_holds_fixed(marsh):
    keys = marsh[0] | {"flows": {"name": ["west"], "flow": [9000.0], "sd": 10}, "recharge": 1e-6}
    with pytest.warns(UserWarning, match="measured flow.*automatic = false"):
        hp.estimate(hp.Case(**keys | {"uncertain": {"automatic": False}}), "bayes")
