"""Pumping tests in two aquifers, against the solution by modes (Hemker and Maas, 1987)."""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import k0

import hanford_pickle as hp
from tests.well_fields import asked, invert, well_table, wide_mesh

T, S, BED, RATE, RADIUS = np.array([80.0, 200.0]), np.array([2e-3, 2e-4]), 4e-3, 500.0, 0.1
PLACES = {"P": (3, -2), "near": (16, 6), "above": (50, 20), "below": (50, 20), "far": (0, 100)}
LAYERS = {"near": 2, "above": 1, "below": 2, "far": 1}
TIMES = np.geomspace(0.01, 1, 5)


def exact(well, time, is_open_to_both):
    def transform(shift):
        squares, modes = eigh(np.diag(shift * S) + BED * np.array([[1, -1], [-1, 1]]), np.diag(T))

        def at(distance):
            return modes * k0(distance * np.sqrt(squares)) @ modes.T / (2 * np.pi)

        shares = np.linalg.solve(at(RADIUS), np.ones(2)) if is_open_to_both else np.array([0, 1])
        distance = np.hypot(*np.subtract(PLACES[well], PLACES["P"])) or RADIUS
        return (at(distance) @ shares)[LAYERS.get(well, 2) - 1] * RATE / shares.sum() / shift

    return invert(transform, time)


def layered_test(pumped, drawdowns, **keys):
    wells = well_table(**PLACES) | {"layer": [pumped, *map(str, LAYERS.values())]}
    transient = {
        "wells": wells,
        "rates": {"well": ["P"], "start": [0.0], "rate": [RATE]},
        "drawdowns": drawdowns,
    }
    return hp.Case(transient=transient, **keys)


def on_squares(pumped, even=10):
    mesh = wide_mesh(even=even)
    return layered_test(
        pumped,
        asked(list(PLACES), TIMES),
        mesh=mesh,
        layer=[{"storativity": S[0]}, {"storativity": S[1], "leakance": BED}],
        boundary=[{"group": "east", "head": 0.0}],
    )


@pytest.mark.parametrize("pumped", ["2", "all"])
def test_drawdowns_match_the_analytic_ones(comm, pumped):
    found = hp.solve(on_squares(pumped), list(T), comm=comm).transient
    for well in PLACES:
        expected = np.array([exact(well, time, pumped == "all") for time in TIMES])
        simulated = found["simulated"][found["well"] == well]
        # Off its cell's centre, a bore is moved alike in all layers, whatever each one gives.
        share = 0.015 if pumped == "all" else 0.01
        assert simulated == pytest.approx(expected, abs=share * expected.max())


@pytest.mark.mpi
@pytest.mark.parametrize("pumped", ["2", "all"])
def test_their_derivatives_match_differences(comm, pumped):
    case, random = on_squares(pumped, even=3), np.random.default_rng(0)
    simulation, size = hp.Simulation(case, comm=comm), len(case.site.mesh)
    field, step = random.normal(5.0, 0.3, size), random.normal(0.0, 1e-3, size)
    change = (simulation.predict(field + step) - simulation.predict(field - step)) / 2
    product = simulation.jacobian(field) @ step
    assert product == pytest.approx(change, abs=1e-4 * np.abs(change).max())


def test_a_classical_test_finds_both_aquifers_and_the_bed(comm):
    table = asked(list(LAYERS), np.geomspace(1e-3, 1, 12))
    table["drawdown"] = [
        exact(*row, False) for row in zip(table["well"], table["time"], strict=True)
    ]
    case = layered_test("2", table, layer=[{}, {"leakance": 10 * BED}], realisations=0)
    upper, lower = hp.estimate(case, comm=comm).summary["layer_parameters"]
    for key, truth in (("transmissivity", T), ("storativity", S)):
        assert [upper[key]["value"], lower[key]["value"]] == pytest.approx(truth, rel=0.1)
    assert lower["leakance"]["value"] == pytest.approx(BED, rel=0.1)
