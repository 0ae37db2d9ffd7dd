"""Drawdowns in time against analytic solutions and MODFLOW 6, and their derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.sparse import eye_array
from scipy.special import erfc

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.stores import Bores, Store
from hanford_pickle.flow.solvers.sensitivities import STORAGE, Sensitivities
from hanford_pickle.flow.solvers.simulation import Medium, Simulation
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.model.aquifer import create_aquifer
from hanford_pickle.model.forward import FIELD, INPUTS
from hanford_pickle.model.unknowns.bores import CASING, LARGEST_GAIN, SKIN, SQUARE_LOSS
from hanford_pickle.model.unknowns.second_store import RESISTANCE, SECOND_STORATIVITY
from hanford_pickle.model.unknowns.storativity import STORATIVITY
from tests.modflow.running import MF6
from tests.site.sites import rectangle
from tests.site.test_uniform import in_a_bore, two_stores
from tests.well_fields import (
    RATE,
    S,
    T,
    asked,
    graded_lines,
    grid,
    pumped_case,
    theis,
    well_table,
    wide_mesh,
)

pytestmark = pytest.mark.mpi


def assert_matches(case, exact, share=0.01, field=None):
    """Each well's curve is within a share of its own largest drawdown."""
    result = hp.solve(case, **field or {"transmissivity": T})
    table, wells = result.transient, case.site.transient.wells
    for name in set(table["well"]):
        rows = table["well"] == name
        expected = exact(*wells.xy[wells.names.index(name)], table["time"][rows])
        assert table["simulated"][rows] == pytest.approx(expected, abs=share * abs(expected).max())
    return result


def from_pump(x, y):
    return max(np.hypot(x, y), 0.1)


def test_theis_holds_in_the_pumped_well_beyond_it_and_on_the_maps():
    case = pumped_case({"times": [0.1, 1]})
    result = assert_matches(case, lambda x, y, t: theis(from_pump(x, y), t))
    distances = np.hypot(*result.mesh.centroids.T)
    for name, time in (("drawdown_1", 0.1), ("drawdown_2", 1.0)):
        exact = theis(distances[distances > 25], time)
        assert result.fields[name][distances > 25] == pytest.approx(exact, abs=0.01 * exact.max())


@pytest.mark.parametrize("seed", range(3))
def test_theis_holds_for_wells_anywhere_in_and_beside_a_pumped_cell(seed):
    random = np.random.default_rng(seed)
    pump = random.uniform(-5, 5, 2)
    places = {f"W{n}": pump + random.normal(size=2) * far for n, far in enumerate([2, 8, 20, 50])}
    times = np.geomspace(1e-5, 1, 16)  # At first the cone is far smaller than a cell.
    keys = {"wells": well_table(P=pump, **places), "drawdowns": asked(["P", *places], times)}
    assert_matches(pumped_case(keys), lambda x, y, t: theis(from_pump(*([x, y] - pump)), t))


def test_a_leaky_cover_gives_hantushs_curves():
    mesh, factor = wide_mesh(), 150.0
    x, y = mesh.centroids.T
    cover = {"x": x, "y": y, "head": 20.0 + 0 * x, "conductance": T / factor**2 * mesh.areas}

    def hantush(x, y, times):
        r = from_pump(x, y)

        def integrand(log_u):
            return np.exp(-np.exp(log_u) - (r / factor) ** 2 / 4 / np.exp(log_u))

        well_function = [quad(integrand, np.log(r**2 * S / (4 * T * t)), 5)[0] for t in times]
        return RATE / (4 * np.pi * T) * np.array(well_function)

    assert_matches(pumped_case(leakage=cover), hantush)


@pytest.mark.parametrize(
    ("resistance", "second"),
    [(50.0, np.inf), (5.0, 0.2), (100.0, 0.02)],
    ids=["Hantush", "Boulton", "Warren and Root"],
)
def test_a_second_store_gives_the_classical_curves(resistance, second):
    keys = {"resistance": resistance, "second_storativity": second}
    keys["drawdowns"] = asked(["A"], np.geomspace(1e-4, 10, 16))
    assert_matches(pumped_case(keys), lambda x, y, t: two_stores(resistance, min(second, 1e6), t))


def test_a_large_well_follows_papadopulos_and_cooper_and_a_slug_follows_cooper():
    times, wells = np.geomspace(1e-5, 1, 16), well_table(P=(0, 0)) | {"casing_radius": [1.5]}
    keys = {"wells": wells, "drawdowns": asked(["P"], times)}
    integral, alpha = in_a_bore(lambda u, x: -np.expm1(-x) / u**2, 1.5, times)
    simulated = hp.solve(pumped_case(keys), T).transient["simulated"]
    assert simulated == pytest.approx(RATE / (np.pi * T) * alpha * integral, rel=0.01)
    keys |= {"rates": None, "slugs": {"well": ["P"], "time": [0], "rise": [1.0]}}
    assert_matches(
        pumped_case(keys), lambda x, y, t: -in_a_bore(lambda u, x: np.exp(-x), 1.5, t)[0]
    )


def test_a_river_acts_as_an_image_well():
    case = pumped_case(mesh=wide_mesh(west=9), boundary=[{"group": "west", "head": 20.0}])
    assert_matches(case, lambda x, y, t: theis(from_pump(x, y), t) - theis(np.hypot(x + 170, y), t))


def test_a_tight_barrier_acts_as_an_image_well():
    wall = {"name": "fault", "x": [-85, -85], "y": [-6000, 6000], "conductance": 0.0}
    case = pumped_case(barriers=wall, fixed_heads={"x": [-4000], "y": [0], "head": [20]})
    assert_matches(case, lambda x, y, t: theis(from_pump(x, y), t) + theis(np.hypot(x + 170, y), t))


def test_steps_recovery_and_a_second_pump_add_up():
    rates = {
        "well": ["P", "P", "A"],
        "start": [0, 0.2, 0.3],
        "end": [np.nan, 0.5, 0.4],
        "rate": [RATE, 2 * RATE, -RATE],
    }
    times = np.add.outer([0, 0.2, 0.3, 0.4, 0.5], np.geomspace(1e-3, 0.09, 4)).ravel()
    keys = {"rates": rates, "drawdowns": asked(["P", "A", "B"], np.append(times, [0.5, 3]))}

    def exact(x, y, t):
        first, second = from_pump(x, y), from_pump(x - 30, y)
        pumped = theis(first, t) + theis(first, t - 0.2) - 2 * theis(first, t - 0.5)
        return pumped - theis(second, t - 0.3) + theis(second, t - 0.4)

    assert_matches(pumped_case(keys), exact)


@pytest.mark.parametrize("river", ["boundary", "leakage", "fixed_heads"])
def test_a_step_and_a_ramp_in_a_rivers_stage_spread_into_the_bank(river):
    mesh = grid(np.append(-5, graded_lines(10, 20, 5000)), [-5, 5])
    cell = {"name": ["river"], "x": [0.0], "y": [0.0], "head": [20.0]}
    keys, bank = {
        "boundary": ({"boundary": [{"group": "west", "head": 20.0, "name": "river"}]}, -5),
        "leakage": ({"leakage": cell | {"conductance": [1e8]}}, 0),
        "fixed_heads": ({"fixed_heads": cell}, 0),
    }[river]
    transient = {
        "wells": well_table(A=(40, 0), B=(150, 0)),
        "rates": None,
        "stages": {"name": ["river"] * 3, "time": [0, 0.5, 2], "rise": [1, 1, -2]},
        "drawdowns": asked(["A", "B"], np.append(np.geomspace(5e-3, 0.5, 9), [0.6, 1, 2])),
    }

    def exact(x, _, t):
        since = np.maximum(t - 0.5, 1e-30)
        u, v = ((x - bank) * np.sqrt(S / (4 * T * time)) for time in (t, since))
        ramp = since * ((1 + 2 * v**2) * erfc(v) - 2 * v * np.exp(-(v**2)) / np.sqrt(np.pi))
        return 2 * ramp - erfc(u)

    assert_matches(pumped_case(transient, mesh=mesh, **keys), exact)


def test_under_a_water_table_the_drawdown_has_jacobs_correction_and_a_warning():
    def exact(x, y, t):
        return 10 * (1 - np.sqrt(1 - 2 * theis(from_pump(x, y), t) / 10))

    result = assert_matches(pumped_case(bottom=10.0), exact, field={"conductivity": T / 10})
    assert "quarter of the saturated thickness in P." in " ".join(result.summary["warnings"])
    confined = pumped_case(bottom=0.0, top=10.0)
    assert_matches(confined, lambda x, y, t: theis(from_pump(x, y), t))


@pytest.mark.skipif(not MF6, reason="mf6 is not installed")
def test_a_heterogeneous_aquifer_matches_modflow_with_small_time_steps(tmp_path):
    import flopy

    side, mesh = 21, rectangle(21, 21)
    x, y = mesh.centroids.T
    field = T * np.exp(
        np.sin(x / 25) * np.cos(y / 35) + np.random.default_rng(0).normal(0, 0.4, 441)
    )
    pump, seen, river, fixed = 220, [224, 130, 310, 50], [63, 64, 65], np.arange(20, 441, 21)

    def at(cells, *values):
        return [((0, cell // side, cell % side), *values) for cell in cells]

    simulation = flopy.mf6.MFSimulation(sim_ws=tmp_path, exe_name=MF6, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, nper=2, perioddata=[(0.1, 300, 1.015)] * 2)
    flopy.mf6.ModflowIms(simulation, inner_dvclose=1e-9, outer_dvclose=1e-8)
    model = flopy.mf6.ModflowGwf(simulation)
    flopy.mf6.ModflowGwfdis(model, nrow=side, ncol=side, delr=10, delc=10, top=1, botm=0)
    flopy.mf6.ModflowGwfnpf(model, k=field.reshape(side, side))
    flopy.mf6.ModflowGwfsto(model, ss=S, transient={0: True})
    flopy.mf6.ModflowGwfic(model, strt=20)
    flopy.mf6.ModflowGwfchd(model, stress_period_data=at(fixed, 20))
    flopy.mf6.ModflowGwfghb(model, stress_period_data=at(river, 20, 80))
    flopy.mf6.ModflowGwfwel(model, stress_period_data={0: at([pump], -RATE), 1: at([pump], 0)})
    flopy.mf6.ModflowGwfoc(model, head_filerecord="m.hds", saverecord=[("HEAD", "FREQUENCY", 30)])
    simulation.write_simulation(silent=True)
    assert simulation.run_simulation(silent=True)[0]
    with model.output.head() as file:
        times, drawdowns = file.get_times(), 20 - file.get_alldata().reshape(-1, len(mesh))

    wells = {f"W{cell}": mesh.centroids[cell] for cell in seen}
    transient = {
        "wells": well_table(P=mesh.centroids[pump], **wells),
        "rates": {"well": ["P"], "start": [0], "end": [0.1], "rate": [RATE]},
        "drawdowns": asked(list(wells), times),
    }
    case = pumped_case(
        transient,
        mesh=mesh,
        boundary=[],
        fixed_heads={"x": x[fixed], "y": y[fixed], "head": 20.0},
        leakage={"x": x[river], "y": y[river], "head": 20.0, "conductance": 80.0},
    )
    expected = drawdowns[:, seen].T.ravel()
    simulated = hp.solve(case, field).transient["simulated"]
    assert simulated == pytest.approx(expected, abs=0.005 * expected.max())


def test_derivatives_in_ln_t_and_ln_s_pass_finite_differences(comm):
    """With a pump off its cell's centre, a well beside it, two kinds of stage and all stores."""
    mesh, random = rectangle(12, 10), np.random.default_rng(1)
    transient = {
        "wells": well_table(P=(52, 47), Q=(85, 25), A=(61, 50), B=(22, 81)),
        "rates": {"test": ["1", "1", "2"], "well": [*"PQQ"], "start": [0, 0.02, 0], "rate": RATE},
        "stages": {"test": "2", "name": ["west", "lake"], "time": [0, 0.01], "rise": [0.5, 1]},
        "drawdowns": {
            "test": np.repeat(["1", "2"], 4),
            "time": np.tile([0.001, 0.01, 0.03, 0.2], 2),
            **dict.fromkeys("PQAB", np.ones(8)),
        },
    }
    site = pumped_case(
        transient,
        mesh=mesh,
        boundary=[{"group": "west", "head": 20.0}],
        fixed_heads={"name": ["lake"], "x": [95], "y": [35], "head": [20]},
        leakage={"x": [55, 65], "y": [85, 85], "head": 20.0, "conductance": 100.0},
        bottom=5.0,
    ).site
    fields = np.log([[T], [S]]) + 0.3 * random.standard_normal((2, len(mesh)))
    bores = Bores(np.array([3e-3, -1e-3, 0, 0]), np.full(4, 1e-6), np.array([0.8, 0.3, 0, 0]))
    medium = Medium(site, *fields, np.full(len(mesh), 20.0), Store(5.0, 0.02), bores)
    readings = site.transient.readings
    simulation = Simulation(FlowSolver(Teams(comm), site), site, readings)
    same, names = eye_array(len(mesh), format="csr"), ["log_transmissivity", "log_storativity"]
    found = Sensitivities(simulation, medium, {names[0]: {FIELD: same}, names[1]: {STORAGE: same}})
    assert found.drawdowns == pytest.approx(simulation.simulate(medium)[0], rel=1e-9, abs=1e-12)

    (rows,), weights = found.rows([np.arange(len(readings))]), random.standard_normal(len(readings))
    for number, name in enumerate(names):
        change = random.standard_normal((2, len(mesh))) * np.eye(2)[number, :, None]
        up, down = (
            simulation.simulate(replace(medium, **{name: fields[number] + step * change[number]}))[
                0
            ]
            for step in (1e-4, -1e-4)
        )
        expected = pytest.approx((up - down) / 2e-4, abs=1e-6 * abs(up - down).max() / 2e-4)
        assert (response := found.response({name: change[number]})) == expected
        by_rows = change[number] @ rows[name]  # They are in single precision.
        assert by_rows == pytest.approx(response, abs=1e-4 * abs(by_rows).max())
        assert found.adjoint(weights)[name] == pytest.approx(rows[name] @ weights, abs=1e-5)


def test_derivatives_in_conductances_the_second_store_and_the_bores_pass_finite_differences(comm):
    river = {"name": "river", "x": [15, 15], "y": [35, 45], "head": 20.0, "conductance": 100.0}
    transient = {
        "wells": well_table(P=(45, 45), A=(25, 25), B=(85, 55)),
        "rates": {"well": [*"PA"], "start": [0, 0.005], "rate": RATE},
        "stages": {"name": ["river"], "time": [0.01], "rise": [0.5]},
    }
    site = pumped_case(
        transient,
        mesh=rectangle(12, 10),
        leakage=river,
        barriers={"name": "fault", "x": [70, 70], "y": [0, 80], "conductance": 2.0},
        uncertain={"conductance": 1.0, "barriers": 1.0},
    ).site
    model, field = create_aquifer(comm, site).model.parts[-1], np.full(len(site.mesh), np.log(T))
    point = {
        FIELD: field,
        STORATIVITY: 0 * field,
        INPUTS: np.array([0.3, -0.5]),
        RESISTANCE: np.log([8.0]),
        SECOND_STORATIVITY: np.log([0.03]),
        SKIN: np.array([0.6, -0.4, 0]),
        LARGEST_GAIN: np.full(3, 1 / T),
        SQUARE_LOSS: np.full(3, 1e-6),
        CASING: np.array([1.5, 1.0, 0]),
    }
    found, none = model.predict(point), {name: 0 * values for name, values in point.items()}
    weights = np.random.default_rng(0).standard_normal(len(found.values))
    for name in (INPUTS, RESISTANCE, SECOND_STORATIVITY, SKIN, SQUARE_LOSS, CASING):
        for unit in np.eye(len(point[name]))[:2]:
            up, down = (
                model.predict(point | {name: point[name] + s * unit}) for s in (1e-3, -1e-3)
            )
            expected, response = (
                (up.values - down.values) / 2e-3,
                found.response(none | {name: unit}),
            )
            assert abs(expected).max() > 5e-3
            assert response == pytest.approx(expected, rel=1e-5, abs=1e-6)
            assert found.adjoint(weights)[name] @ unit == pytest.approx(weights @ response)
