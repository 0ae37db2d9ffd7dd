"""Where the water goes, on sites whose answer is known."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import gamma

import hanford_pickle as hp
from hanford_pickle.flow.paths.current import Current
from hanford_pickle.flow.paths.pieces import Pieces
from hanford_pickle.flow.paths.tracking import Tracker
from hanford_pickle.inputs.meshes import read_mesh
from hanford_pickle.workflow.paths import Tracer
from tests.aquifers import known_field, valley_keys
from tests.site.shapes import rough_grid, voronoi
from tests.site.sites import make_case, rectangle, refusal
from tests.two_aquifers import two_aquifer_keys

AQUIFER = {"porosity": 0.25, "thickness": 8.0}
ENDS = [{"group": "west", "inflow": 20.0}, {"group": "east", "head": 50.0}]


def strip(paths=None, **keys):
    """One row of ten cells of side 10. The 20 from the west cross each in a time of 10."""
    keys = {"mesh": rectangle(10, 1), "boundary": ENDS} | keys
    return hp.Case(**keys, paths=AQUIFER | (paths or {}))


def at(*x, y=5.0, **columns):
    return {"x": list(x), "y": [y] * len(x), **columns}


@pytest.mark.parametrize("shapes", [rough_grid(0), rough_grid(1), voronoi(60, size=(6.0, 5.0))])
def test_uniform_flow_is_exact_on_any_cells(shapes):
    mesh, velocity = read_mesh(shapes, []), np.array([0.8, -0.3])
    fluxes, zeros = mesh.normals_of(slice(None)) @ velocity, np.zeros(len(mesh))
    outlets = csr_array(np.ones((len(mesh) + len(mesh.boundary_edges), 1)))
    current, pieces = Current(fluxes, zeros, mesh.areas, zeros, zeros, outlets), Pieces(mesh)
    tracker, starts = Tracker(pieces, [current]), pieces.locate(np.arange(len(mesh)), mesh.centres)
    exact = (([6.0, 0.0] - mesh.centres) / velocity).min(axis=1)
    np.testing.assert_allclose(tracker.fates(*starts).travel_times(), exact, atol=1e-4)
    points = tracker.lines(*starts)
    places = mesh.centres[points["line"]] + np.outer(points["time"], velocity)
    np.testing.assert_allclose(np.column_stack([points["x"], points["y"]]), places, atol=1e-4)
    np.testing.assert_allclose(pieces.discharge(fluxes).T - velocity, 0, atol=1e-9)


def test_weak_sinks_take_their_shares_and_the_time_is_that_of_half_the_water():
    pumping = at(35.0, 65.0, name=["A", "B"], rate=[6.0, 7.0])
    result = hp.solve(strip({"times": [30, 70], "starts": at(1.0)}, pumping=pumping), 100.0)
    shares = {name: result.capture_map(name) for name in ("A", "B", "east")}
    np.testing.assert_allclose([one[0] for one in shares.values()], [0.3, 0.35, 0.35])
    np.testing.assert_allclose(shares["B"][4:], [0.5, 0.5, 1 / 3, 0, 0, 0], atol=1e-5)
    np.testing.assert_allclose(sum(shares.values()), 1)
    to_second = 25 + 200 / 6 * np.log(20 / 14) + 2 * 200 / 14
    assert result.fields["travel_time"][0] == pytest.approx(to_second, 1e-5)
    assert [result.capture_map(name, time)[0] for time in (30, 70) for name in "AB"] == (
        pytest.approx([0.3, 0, 0.3, 0.35])
    )
    assert result.summary["paths"]["starts"][0]["capture"] == pytest.approx(
        {"A": 0.3, "B": 0.35, "east": 0.35}
    )
    assert (result.paths["x"][-1], result.paths["share"][-1]) == pytest.approx((100, 0.35))


def test_a_sink_in_every_cell():
    result = hp.solve(strip({"times": [40]}, recharge=-0.015), 100.0)
    # The flow falls from 19.25 at the first centre by 0.15 for each unit of length.
    assert result.capture_map("east")[0] == pytest.approx(5 / 19.25, 1e-5)
    entered = 200 / 1.5 * np.log(19.25 / (20 - 1.5 * np.arange(1, 10)))
    assert result.fields["travel_time"][0] == pytest.approx(entered[5], 1e-4)
    taken = 1 - (20 - 1.5 * (np.searchsorted(entered, 40) + 1)) / 19.25
    assert result.capture_map("recharge", 40)[0] == pytest.approx(taken, 1e-4)


def test_under_a_water_table_the_thickness_follows_the_head():
    result = hp.solve(strip({"thickness": None}, bottom=46.0), conductivity=5.0)
    exact = 0.25 * 5 / (3 * 2**2) * ((4**2 + 2 * 2 * 95 / 5) ** 1.5 - 4**3)
    assert result.fields["travel_time"][0] == pytest.approx(exact, 5e-3)


def test_water_goes_round_a_wall_and_stays_for_ever_behind_a_closed_one():
    def traced(top):
        wall = {"x": [52.0, 52.0], "y": [-1.0, top], "conductance": [0.0, 0.0]}
        ends = [{"group": "west", "head": 51.0}, ENDS[1]]
        keys = {"mesh": rectangle(10, 6), "boundary": ends, "barriers": wall}
        return hp.solve(strip({"starts": at(5.0, 51.0, y=15.0)}, **keys), 100.0)

    lines = traced(40.0).paths
    for line in (0, 1):  # The second start is in a cell whose centre is behind the wall.
        x, y = (lines[axis][lines["line"] == line] for axis in "xy")
        assert y[np.isclose(x, 50)].min() > 40 and x[-1] == pytest.approx(100)
    still = traced(61.0)
    assert np.isinf(still.fields["travel_time"]).all() and not len(still.capture["cell"])
    assert np.bincount(still.paths["line"]).tolist() == [2, 2]


def test_water_crosses_a_bed_in_the_time_of_its_pores():
    layers = [{"top": 30.0, "bottom": 20.0}, {"top": 14.0, "bottom": 0.0, "leakance": 0.01}]
    layers = [one | {"confined": True} for one in layers]
    drains = at(5.0, 15.0, elevation=[40.0] * 2, conductance=[10.0] * 2, layer=[2, 2])
    paths = {"porosity": [0.2, 0.3], "thickness": None, "starts": at(5.0)}
    keys = {"mesh": rectangle(2, 1), "boundary": [], "layer": layers, "leakage": drains}
    drains["head"] = drains.pop("elevation")
    result = hp.solve(strip(paths, **keys, recharge=0.01), 100.0)
    times = [(0.2 * 5 + 0.3 * 6) / 0.01] * 2 + [0, 0]
    np.testing.assert_allclose(result.fields["travel_time"], times, 1e-6)
    assert result.paths["z"].tolist() == pytest.approx([25, 20])


def test_bores_and_lakes_take_the_water_that_enters_them():
    well = {"name": "P", "x": [350.0], "y": 350.0, "rate": 200.0, "layer": "all"}
    lake = {"name": "pond", "x": [850.0], "y": 450.0, "conductance": 500.0, "inflow": -100.0}
    case = hp.Case(**two_aquifer_keys(pumping=well, lakes=lake), paths=AQUIFER)
    result = hp.solve(case, 200.0)
    kinds = {one["name"]: one["kind"] for one in result.summary["paths"]["outlets"]}
    assert kinds == {"P": "well", "pond": "lake", "river": "boundary"}
    np.testing.assert_allclose(sum(result.capture_map(name) for name in kinds), 1, atol=1e-5)
    for name, rate in (("P", 200), ("pond", 100)):
        upper = result.in_layer(1).capture_map(name)
        assert 5e-4 * result.mesh.areas[0] * upper.sum() == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize("evaporation", [0.0, 4.0, 12.0])
def test_water_goes_on_through_lakes_but_for_the_share_that_they_lose(evaporation):
    """Each lake carries all the water over a tight wall, and the first of them loses some."""
    walls = {"x": [30.0, 30, 70, 70], "y": [-1.0, 11] * 2, "conductance": 0.0, "part": [1, 1, 2, 2]}
    lakes = at(25.0, 35.0, 65.0, 75.0, name=list("AABB"), conductance=50.0)
    lakes["inflow"] = [-evaporation, 0, 0, 0]
    # The water meets the first lake after 15. It then crosses four cells, and stays in the two
    # behind the walls for exponential times, whose sum has a gamma distribution.
    crossing = 200 / (20 - evaporation)
    paths = {"times": [14, 16, 15 + 4 * crossing], "starts": at(5.0)}
    result = hp.solve(strip(paths, barriers=walls, lakes=lakes), 100.0)
    lost = evaporation / 20
    assert result.summary["paths"]["starts"][0]["capture"] == pytest.approx(
        {"east": 1 - lost} | ({"A": lost} if lost else {})
    )
    assert result.capture_map("east", 15 + 4 * crossing)[0] == 0
    if lost:
        assert [result.capture_map("A", time)[0] for time in (14, 16)] == pytest.approx([0, lost])
    exact = 15 + crossing * (4 + gamma(2).ppf(1 - 0.5 / (1 - lost))) if lost < 0.5 else 15
    assert result.fields["travel_time"][0] == pytest.approx(exact, rel=0.02)


def test_a_bore_at_rest_takes_no_water_and_feeds_the_well_below_it():
    layers = [{"name": "sand"}, {"name": "gravel", "leakance": 1e-12}]
    keys = {"mesh": rectangle(10, 1), "layer": layers, "boundary": [ENDS[1] | {"in_layer": 1}]}
    pumping = at(85.0, 15.0, name=["bore", "P"], rate=[0.0, 6.0], layer=["all", "2"])
    result = hp.solve(strip(**keys, pumping=pumping), 100.0)
    assert set(result.capture["name"]) == {"P"}
    assert result.capture_map("P")[9] == pytest.approx(1, abs=1e-5)
    assert result.fields["travel_time"][9] == pytest.approx(200 / 6 * (6.5 + np.log(2)), rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_all_water_leaves_and_each_outlet_takes_what_falls_on_its_zone(seed):
    random = np.random.default_rng(seed)
    points, cells, centres = voronoi(500, seed)
    x, y = random.uniform([50, 50], [950, 550], (7, 2)).T
    rivers = {"name": list("abcd"), "x": x[:4], "y": y[:4], "head": 0.0, "conductance": 30.0}
    wells = {"name": list("PQR"), "x": x[4:], "y": y[4:], "rate": [150.0, 30.0, 3.0]}
    keys = {"mesh": (points, cells, centres), "leakage": rivers, "pumping": wells}
    x, y = random.uniform(0, [1000, 600], (10_000, 2)).T
    case = hp.Case(**keys, recharge=1e-3, paths=AQUIFER | {"starts": {"x": x, "y": y}})
    result = hp.solve(case, np.exp(4 + random.normal(size=500)))
    assert np.isfinite(result.fields["travel_time"]).all()
    np.testing.assert_allclose(
        np.bincount(result.capture["cell"], result.capture["probability"]), 1, atol=1e-5
    )
    for name, inflow in zip(result.sources["name"], result.sources["inflow"], strict=True):
        shares = np.array(
            [one["capture"].get(name, 0.0) for one in result.summary["paths"]["starts"]]
        )
        assert abs(600 * shares.mean() + inflow) < 4 * 600 * shares.std() / 100


@pytest.mark.parametrize("kind", ["one layer", "two layers", "polygons"])
def test_particles_that_merge_fare_nearly_as_they_do_alone(kind):
    keys = (
        valley_keys(sources=True, nx=36, ny=24) if kind == "one layer" else two_aquifer_keys(24, 16)
    )
    if kind == "polygons":
        keys = {
            "mesh": voronoi(600),
            "recharge": 1e-3,
            "fixed_heads": at(900.0, y=300.0, head=[0.0]),
        }
        keys["pumping"] = at(400.0, y=200.0, rate=[200.0])
    case = hp.Case(**keys, paths=AQUIFER | {"times": [3000]})
    field, tracer = known_field(case.site.mesh.centroids), Tracer(case.site, case.paths)
    current = tracer.currents.of(case.site, field, hp.solve(case, np.exp(field)).head)
    alone, merged = tracer.trace([current]), tracer.trace([current] * 2, flows_in_all=10_000)
    np.testing.assert_array_equal(*merged.travel_times)
    errors = np.abs(merged.travel_times[0] - alone.travel_times[0]) / (alone.travel_times[0] + 1)
    assert 0 < np.percentile(errors, 90) < 0.05
    assert abs(merged.shares / 2 - alone.shares).sum() < 0.03 * alone.shares.sum()


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({"thickness": 5.0}, "paths.porosity: porosity is missing"),
        ({"porosity": 0.2}, "paths.thickness: .* thickness of the aquifer, which is missing"),
        (AQUIFER | {"porosity": 25}, "paths.porosity: it is 25.* 0.25 for 25%"),
        (AQUIFER | {"thickness": -1}, "paths.thickness: it is -1"),
        (AQUIFER | {"times": [0, 5]}, "paths.times: 0 is not above 0"),
        (AQUIFER | {"starts": at(5.0, 15.0, 90.0, name=list("abc"))}, "outside the mesh: c"),
    ],
)
def test_what_is_missing_or_wrong_is_named(paths, message):
    with pytest.raises(hp.InputError, match=message):
        make_case(paths=paths)


def test_a_layer_with_no_thickness_is_named():
    layers = [{"name": "sand", "bottom": 0.0}, {"name": "gravel", "leakance": 1e-3}]
    keys = two_aquifer_keys(layer=layers, pumping=None)
    assert 'thickness of "gravel"' in refusal(hp.Case, **keys, paths={"porosity": 0.2})
