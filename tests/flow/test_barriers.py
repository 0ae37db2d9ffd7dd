"""Barriers against analytic steps and finite differences, and what is refused of them."""

from dataclasses import replace

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import TwoLevelSolver
from hanford_pickle.model.observer import Observer
from hanford_pickle.results.barriers import barrier_summary, cut_at_barriers, recorded_barriers
from hanford_pickle.results.gis.contours import contour_segments
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import rms
from tests.site.shapes import voronoi
from tests.site.sites import rectangle, refusal

SQUARES, VORONOI = rectangle(50, 30, size=20.0), voronoi(600)
ENDS = [
    {"line": {"x": [x, x], "y": [0, 600]}, "head": head, "name": name}
    for x, head, name in [(0, 20.0, "west"), (1000, 10.0, "east")]
]


def fault(conductance, x=(430, 430), y=(-50, 650), name="fault"):
    return {"x": list(x), "y": list(y), "conductance": conductance, "name": name}


def stepped(x, at, conductance, transmissivity=50.0):
    """The head between the two ends, with a barrier across the flow."""
    flux = 10 * conductance / (1 + 1000 * conductance / transmissivity)
    return np.where(x < at, 20 - flux * x / transmissivity, 10 + flux * (1000 - x) / transmissivity)


@pytest.mark.mpi
@pytest.mark.parametrize("conductance", [0, 0.02])
@pytest.mark.parametrize(
    ("mesh", "at", "refine"), [(SQUARES, 420, 0), (SQUARES, 427, 1), (VORONOI, 427, 0)]
)
def test_a_fault_has_its_analytic_step_even_at_wells_beside_it(mesh, at, refine, conductance):
    x = at + np.tile([-0.5, 0.5], 10)
    wells = {"x": x, "y": np.linspace(20, 580, 20), "head": stepped(x, at, conductance)}
    barriers = fault(conductance, (at, at, at), (0, 310, 600))
    case = hp.Case(mesh=mesh, boundary=ENDS, barriers=barriers, heads=wells, refine=refine)
    result = hp.solve(case, 50.0)
    exact = stepped(result.mesh.centres[:, 0], at, conductance)
    np.testing.assert_allclose(result.head, exact, atol=1e-8, rtol=0)
    assert result.summary["head_rmse"] < 1e-7


def test_pumps_tests_and_beds_keep_to_their_side():
    at = {"x": [422.0], "y": [300.0]}  # In a cell whose centre is at 430.
    site = hp.Case(
        mesh=SQUARES,
        boundary=ENDS,
        barriers=fault(0, (425, 425)),
        pumping=at | {"rate": [1]},
        transmissivities=at | {"transmissivity": [5]},
        leakage=at | {"head": [15], "conductance": [1]},
    ).site
    for rows in (site.pumping, site.tests, site.leakage):
        assert SQUARES.centres[rows.cells, 0] == 410


def test_a_pumping_test_does_not_reach_through_a_tight_wall():
    transient = {
        "wells": {"name": ["P", "near", "beyond"], "x": [412, 412, 426], "y": [303, 317, 303]},
        "rates": {"well": ["P"], "start": [0], "rate": [100]},
        "drawdowns": {"well": ["near", "beyond"], "time": [1, 1], "drawdown": [1, 0]},
        "storativity": 1e-3,
    }
    case = hp.Case(mesh=SQUARES, boundary=ENDS, barriers=fault(0, (420, 420)), transient=transient)
    table = hp.solve(case, 50.0).transient
    drawdown = dict(zip(table["well"], table["simulated"], strict=True))
    assert drawdown["near"] > 1 and abs(drawdown["beyond"]) < 1e-12


def test_contours_end_at_a_fault():
    result = hp.solve(hp.Case(mesh=SQUARES, boundary=ENDS, barriers=fault(0.02, (420, 420))), 50.0)
    mesh = cut_at_barriers(result.mesh, result.summary)
    (_, west), (_, step) = contour_segments(mesh, result.head, [19.0, 15.0])
    assert not len(step)
    np.testing.assert_allclose(stepped(west[..., 0], 420, 0.02), 19.0)
    assert np.ptp(west[..., 1]) == 600


def test_a_tight_fault_through_the_centres_leaves_no_gap():
    for x, y in [((430, 430), (0, 600)), ((200, 800), (0, 600)), ((10, 610, 610), (-10, 590, 600))]:
        case = hp.Case(mesh=SQUARES, boundary=ENDS[:1], barriers=fault(0.1, x, y))
        tight = replace(case.site.barriers, conductance=0 * case.site.barriers.conductance)
        assert replace(case.site, barriers=tight).parts.max() >= 1


def test_a_slanting_fault_on_squares_passes_water_by_its_own_length():
    result = hp.solve(
        hp.Case(mesh=SQUARES, boundary=ENDS, barriers=fault(1e-6, (200, 700), (0, 600))), 50.0
    )
    flow = result.summary["water_balance"]["total_in"]
    assert flow == pytest.approx(1e-6 * np.hypot(500, 600) * 10, rel=1e-3)


def test_a_wall_along_a_river_holds_it_back():
    result = hp.solve(hp.Case(mesh=VORONOI, boundary=ENDS, barriers=fault(0.02, (0, 0))), 50.0)
    np.testing.assert_allclose(result.head, stepped(result.mesh.centres[:, 0], 0, 0.02), atol=1e-8)


def test_a_fault_under_a_water_table_has_dupuits_heads():
    from scipy.optimize import brentq

    def sides(flux):
        return np.sqrt(400 - 2 * flux * 420 / 4), np.sqrt(100 + 2 * flux * 580 / 4)

    flux = brentq(lambda q: 0.02 * np.subtract(*sides(q)) - q, 0, 1)
    case = hp.Case(mesh=SQUARES, boundary=ENDS, barriers=fault(0.02, (420, 420)), bottom=0.0)
    x = SQUARES.centres[:, 0]
    exact = np.sqrt(np.where(x < 420, 400 - flux * x / 2, 100 + flux * (1000 - x) / 2))
    np.testing.assert_allclose(hp.solve(case, conductivity=4.0).head, exact, atol=1e-3)


def test_the_coarse_level_does_not_join_the_sides():
    site = hp.Case(mesh=SQUARES, boundary=ENDS, barriers=fault(0.1, (300, 600), (0, 600))).site
    grid, (x, y) = create_coarse_grid(split_site(MPI.COMM_SELF, site), 0.4), SQUARES.centres.T
    assert len(grid) < len(SQUARES) / 2
    west, east = (
        grid.pull_back(grid.held.take(1.0 * side)) > 0
        for side in (x < 300 + y / 2, x > 300 + y / 2)
    )
    assert not (west & east).any()


@pytest.mark.mpi
@pytest.mark.parametrize("levels", [1, 2])
def test_derivatives_in_the_factors_and_the_field_are_those_of_differences(comm, levels):
    site = hp.Case(
        mesh=SQUARES,
        boundary=ENDS,
        barriers=[
            fault(0.05, (300, 600)),
            fault(0.2, (3, 3), (100, 400), "wall"),
            fault(0.1, (200, 900), (290, 330), "dyke"),
            fault(0, (800, 800), (0, 200), "tight"),
        ],
        fixed_heads={"x": [450.0], "y": [290.0], "head": [16.0]},
        heads={"x": [200, 470, 700], "y": [100, 350, 500], "head": [18, 15, 12]},
        flows={"name": ["west"], "flow": [1.0], "sd": [1.0]},
        uncertain={"barriers": 2.0},
    ).site
    solver = FlowSolver(Teams(comm), site)
    if levels == 2:
        site = split_site(comm, site)
        solver = TwoLevelSolver(Teams(comm), site, create_coarse_grid(site, 0.4))
    observer = Observer(site)
    assert [one.name for one in solver.inputs.factors] == ["fault", "wall", "dyke"]
    field, inputs = 3 + np.sin(site.mesh.centres[:, 1] / 90), np.array([0.5, -1.0, 0.8])
    solver.head(field)
    held = solver.nodes.held
    field = held.take(field)
    tangent, direction = solver.linearise(field), np.cos(solver.nodes.points[:, 0] / 70)
    rows = observer.rows(tangent.exchange, solver.inputs, solver.nodes)
    change = tangent.factor.solve(
        tangent.input_derivative @ inputs - solver.field_derivative(tangent) @ direction
    )
    seen = rows.by_head @ change + rows.by_field @ direction + rows.by_input @ inputs

    def at(step):
        moved = field + step * solver.nodes.to_cells(direction)
        state = solver.linearise(moved, solver.inputs.apply(step * inputs))
        return np.append(state.head, observer.values(held.by_cell(state.head), state.exchange))

    found = np.append(solver.nodes.to_cells(change), seen)
    np.testing.assert_allclose(found, (at(1e-5) - at(-1e-5)) / 2e-5, atol=1e-5, rtol=1e-6)


@pytest.fixture(scope="module")
def observed():
    """Wells from finer cells than those of the case, whose fault is guessed 30 times too leaky."""
    keys = {"mesh": rectangle(25, 15, size=40.0), "boundary": ENDS, "recharge": 2e-4}
    random = np.random.default_rng(0)

    def field(xy):
        return 4 + 0.6 * np.sin(xy[:, 0] / 170) * np.cos(xy[:, 1] / 200)

    xy = random.uniform(0.02, 0.98, (50, 2)) * [1000, 600]
    heads = {"x": xy[:, 0], "y": xy[:, 1], "head": 20 - xy[:, 0] / 100, "sd": 0.02}
    truth = hp.Case(**keys, barriers=fault(0.03, (380, 560)), refine=2, heads=heads)
    heads["head"] = hp.solve(truth, np.exp(field(truth.site.mesh.centres))).wells["simulated"]
    tests = {"x": xy[:8, 0], "y": xy[:8, 1], "log_transmissivity": field(xy[:8]), "sd": 0.1}
    return keys | {"heads": heads, "transmissivities": tests}, field(keys["mesh"].centres)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["bayes", "pickle"])
def test_the_factor_is_found_and_goes_into_realisations_and_forecasts(
    observed, method, common_path
):
    keys, truth = observed
    guess = {"barriers": fault(0.9, (380, 560)), "uncertain": {"barriers": 2.0}}
    case = hp.Case(**keys, **guess, realisations=20, pickle={"head_model": "linear"})
    result = hp.estimate(case, method)
    (factor,) = result.summary["factors"]
    assert (factor["kind"], factor["name"]) == ("barriers", "fault")
    assert abs(np.log(30 * factor["value"])) < 2 * factor["log_sd"] < 0.6
    assert rms(result.log_transmissivity - truth) < 0.5 * truth.std()
    drawn = np.log(result.realisations["factors"][:, 0])
    assert drawn.std() == pytest.approx(factor["log_sd"], rel=0.5)

    result.save(common_path / "out", report=False)
    (drawn,) = hp.load_result(common_path / "out").summary["barriers"]
    assert drawn["lines"] == [[[380, -50], [560, 650]]]
    assert drawn["conductance"] == pytest.approx(0.9 * factor["value"])
    forecast = hp.solve(case, estimate=common_path / "out")
    assert np.abs(forecast.fields["drawdown"]).max() < 1e-8
    assert forecast.fields["drawdown_sd"].max() < 1e-5


def test_a_table_starts_a_new_line_with_each_name_or_part(tmp_path):
    rows = "100,0,a,1,0.5 100,200,a,1, 120,300,a,1, 300,0,a,2,2 300,90,a,2, 500,0,b,2,0 500,90,b,2,"
    (tmp_path / "b.csv").write_text("x,y,fault,part,conductance\n" + rows.replace(" ", "\n"))

    def read(**keys):
        return hp.Case(
            mesh=SQUARES, boundary=ENDS, barriers={"file": tmp_path / "b.csv", **keys}
        ).site.barriers

    assert read().names == read(name="fault").names == ("a", "a", "a", "b")
    assert read().conductance.tolist() == [0.5, 0.5, 2, 0]
    again = recorded_barriers(barrier_summary(read()))
    assert again.names == read().names and again.conductance.tolist() == [0.5, 0.5, 2, 0]
    np.testing.assert_array_equal(again.segments, read().segments)
    whole = read(name="all", conductance=1)
    assert whole.names == ("all",) * 4 and whole.conductance.tolist() == [1] * 4


RING = {"x": (300, 500, 500, 300, 300), "y": (100, 100, 300, 300, 100)}


@pytest.mark.parametrize(
    ("barriers", "words"),
    [
        (fault(0.1, (2000, 2100), name="far"), 'barrier "far" (x 2000 to 2100'),
        (
            [fault(0.1), fault(0.1, (21, 25), (21, 25), "stub")],
            '"stub" (x 21 to 25, y 21 to 25) crosses no link',
        ),
        (fault(0.1, (100, 900), (0, 0), "rim"), '"rim"'),
        ([fault(0.1), fault(0, **RING, name="ring")], 'barrier "ring" cuts off 100 cells'),
        ([fault(0, (0, 0), name="w"), fault(0, (1000, 1000), name="e")], '"w", "e" cut off 1,500'),
        (fault(-1), 'conductance of "fault" cannot be -1'),
        (fault(np.nan), "NaN is not a usable"),
        (fault(0.1, [5], [5]), "only row of its barrier"),
        (fault(0.1, (5, 5), (5, 5)), "has no length"),
        ({"x": [430, 430], "y": [0, 600]}, "there is no conductance"),
        (fault(0), "no barriers with a conductance above 0"),
    ],
)
def test_refusals_name_the_barrier(barriers, words):
    uncertain = {"barriers": 1.0} if "above 0" in words else {}
    assert words in refusal(
        hp.Case, mesh=SQUARES, boundary=ENDS, barriers=barriers, uncertain=uncertain
    )


def test_cells_in_a_sharp_angle_are_not_taken_to_be_cut_off():
    seen = 0
    for slope in np.linspace(0.03, 0.3, 12):
        wedge = fault(0, (1100, 100, 1100), (300 - 1000 * slope, 303, 300 + 1000 * slope))
        case = hp.Case(mesh=VORONOI, boundary=ENDS, barriers=wedge)
        seen += any("narrower than its cells" in warning for warning in case.warnings)
        result = hp.solve(case, 50.0)
        is_inside = np.abs(result.head - 10) < 1e-6
        assert is_inside.any() and result.head[result.mesh.centres[:, 0] < 90].min() > 15
    assert seen
