"""Depletion in time, against Glover and Balmer (1954), Hunt (1999) and a lake's own balance."""

import numpy as np
import pytest
from scipy.special import erfc, erfcx

import hanford_pickle as hp
from tests.aquifers import valley
from tests.site.sites import rectangle

T, S, RATE, DISTANCE = 300.0, 0.1, 500.0, 210.0
TIMES = np.array([3.0, 10.0, 30.0, 100.0, 365.0, 1000.0])


def plan(x=DISTANCE, y=500.0, times=TIMES, **keys):
    wells = {"name": ["P"], "x": [x], "y": [y], "radius": [0.2]}
    rates = {"well": ["P"], "start": [0.0], "rate": [RATE]}
    return {"wells": wells, "rates": rates, "storativity": S, "times": list(times)} | keys


def widening(first, count):
    """Cells of one width as far as the well, and then ever wider ones."""
    return np.cumsum([0, *first * 1.1 ** np.maximum(np.arange(count) - 400 / first, 0)])


def depletion(result, name, times=TIMES):
    curve = result.summary["changes"][name]["in_time"]
    return np.interp(times, curve["time"], curve["inflow"])


def test_a_river_at_the_boundary_loses_what_glover_found():
    mesh = rectangle(xs=widening(10.0, 90), ny=10, size=100.0)
    case = hp.Case(mesh=mesh, boundary=[{"group": "west", "head": 20.0}], transient=plan())
    result = hp.solve(
        case, estimate=hp.solve(hp.Case(mesh=mesh, boundary=[{"group": "west", "head": 20.0}]), T)
    )
    exact = RATE * erfc(np.sqrt(S * DISTANCE**2 / (4 * T * TIMES)))
    np.testing.assert_allclose(depletion(result, "west"), exact, rtol=0.01)
    assert result.summary["changes"]["west"]["inflow"] == pytest.approx(exact[-1], 0.01)


def test_a_river_with_a_bed_loses_what_hunt_found():
    right, bed = 5 + widening(10.0, 90), 2.0
    mesh = rectangle(xs=np.append(-right[::-1], right), ny=1, size=1000.0)
    river = {
        "name": ["brook"],
        "x": [0.0],
        "y": [500.0],
        "head": [20.0],
        "conductance": [1000 * bed],
    }
    result = hp.solve(hp.Case(mesh=mesh, leakage=river, transient=plan()), T)
    reach, leak = np.sqrt(S * DISTANCE**2 / (4 * T * TIMES)), np.sqrt(bed**2 * TIMES / (4 * S * T))
    exact = RATE * (erfc(reach) - np.exp(-(reach**2)) * erfcx(reach + leak))
    np.testing.assert_allclose(depletion(result, "brook"), exact, rtol=0.01)


def test_a_lake_in_a_closed_basin_gives_its_share_of_the_storage():
    lake = {"name": "pond", "x": [150.0], "y": 150.0, "conductance": 1e3}
    far = {"x": [450.0], "y": [50.0], "head": [5.0], "conductance": [1e-6]}
    case = hp.Case(mesh=rectangle(5, 6, 100.0), lakes=lake, leakage=far, transient=plan())
    share = case.site.nodes.areas[0] / (case.site.nodes.areas[0] + S * 500 * 600)
    assert depletion(hp.solve(case, T), "pond")[-1] == pytest.approx(RATE * share, 0.01)


@pytest.mark.mpi
def test_a_long_plan_ends_with_the_steady_change_and_its_sd():
    boundary = [{"group": "east", "head": 50.0}, {"group": "west", "head": 55.0}]
    keys = {"boundary": boundary, "heads": {"x": [450.0], "y": [650.0], "head": [54.0]}}
    estimate = hp.estimate(valley(**keys, realisations=6, prior={"sd": 0.2}), "bayes")
    well = {"x": [650.0], "y": [450.0], "rate": [RATE]}
    steady = hp.solve(valley(**keys, pumping=well), estimate=estimate).summary["changes"]["west"]
    case = valley(**keys, transient=plan(650.0, 450.0, [30.0, 1e5]))
    found = hp.solve(case, estimate=estimate).summary["changes"]["west"]
    assert found["inflow"] == pytest.approx(steady["inflow"], 0.01) and found["time"] == 1e5
    assert found["sd"] == pytest.approx(steady["sd"], 0.1) and steady["sd"] > 1
