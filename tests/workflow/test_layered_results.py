"""What the commands give for a site with layers, a bore that joins them, and a lake."""

import csv

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import known_field, rms, wells
from tests.site.sites import rectangle

PLAN = rectangle(12, 8, 100.0)
IS_COVERED = PLAN.centroids[:, 0] < 900  # The upper layer pinches out in the east.
UPPER = int(IS_COVERED.sum())
FIELD = np.append(known_field(PLAN.centroids)[IS_COVERED] - 1, known_field(PLAN.centroids[::-1]))
NEW_WELL = {"name": ["new"], "x": [650.0], "y": [650.0], "rate": [150.0]}
NEW_WELL |= {"screen_top": [35.0], "screen_bottom": [5.0]}


def layered_keys(leakance=2e-3, confined=True, pumps=(), **keys):
    """Its cells and its bore and lake are the same whatever is passed."""
    bore = {"name": ["bore"], "x": [350.0], "y": [250.0], "rate": [200.0]}
    return {
        "mesh": PLAN,
        "layer": [
            {"name": "sand", "top": 70.0, "bottom": 30.0, "extent": IS_COVERED}
            | {"confined": confined},
            {"name": "gravel", "top": 25.0, "bottom": 0.0, "confined": True, "leakance": leakance},
        ],
        "boundary": [
            {"group": "west", "head": 55.0, "in_layer": "sand"},
            {"group": "west", "inflow": 100.0, "in_layer": "gravel", "sd": 20.0},
            {"group": "east", "head": 50.0, "in_layer": "gravel"},
        ],
        "recharge": 3e-4,
        "pumping": [bore | {"screen_top": [40.0], "screen_bottom": [10.0]}, *pumps],
        "lakes": wells(PLAN, [65, 66], name=["pond"] * 2, conductance=[80, 40], inflow=[20, 10]),
    } | keys


def observed_keys(**changes):
    """The bed is four times as leaky as the case guesses."""
    truth = hp.solve(hp.Case(**layered_keys(**changes)), np.exp(FIELD), comm=MPI.COMM_SELF)
    random, mesh = np.random.default_rng(3), truth.mesh

    def table(count, **by_cell):
        cells = random.choice(len(mesh), count, replace=False)
        columns = {name: values[cells] for name, values in by_cell.items()}
        return wells(mesh, cells, layer=mesh.layer[cells] + 1, **columns)

    return layered_keys(5e-4, **changes) | {
        "heads": table(40, head=truth.head) | {"sd": np.full(40, 0.02)},
        "transmissivities": table(12, log_transmissivity=FIELD),
        "reference": np.exp(FIELD),
    }


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def solved():
    return hp.solve(hp.Case(**layered_keys()), np.exp(FIELD), comm=MPI.COMM_SELF)


@pytest.fixture(scope="module")
def estimated():
    return hp.estimate(hp.Case(**observed_keys(), realisations=12))


def test_each_layer_and_node_balances_its_water(solved):
    summary, (upper, lower) = solved.summary, solved.summary["layers"]
    assert summary["cells"] == len(solved.head) == upper["cells"] + lower["cells"] == len(FIELD)
    above, below = upper["water_balance"], lower["water_balance"]
    assert max(above["relative_imbalance"], below["relative_imbalance"]) < 1e-10
    drop = solved.head[:UPPER] - solved.head[UPPER:][IS_COVERED]
    assert solved.fields["flow_from_above"][UPPER:][IS_COVERED] == pytest.approx(2e-3 * drop)
    assert below["from_above"] == pytest.approx(2e-3 * 1e4 * drop.sum())
    assert below["recharge"] == pytest.approx(3e-4 * 1e4 * (~IS_COVERED).sum())
    assert above["bores"] + below["bores"] == pytest.approx(-200)
    (bore,), (lake,), sources = summary["bores"], summary["lakes"], solved.sources
    assert bore["layers"] == [1, 2] and bore["inflows"] == [above["bores"], below["bores"]]
    assert (sources["layer"][0], sources["lowest_layer"][0]) == (1, 2)
    assert solved.mesh.centroids[sources["cell"][0]] == pytest.approx([350, 250])
    beds = sources["kind"] == "lake"
    rises = lake["level"] - solved.head[sources["cell"][beds]]
    assert sources["inflow"][beds] == pytest.approx([80, 40] * rises)
    assert lake["inflow"] == pytest.approx(30) == above["lakes"]


def test_a_refined_result_is_saved_by_layer_and_read_back(tmp_path):
    result = hp.solve(hp.Case(**layered_keys(refine=1)), np.exp(FIELD).repeat(4))
    result.save(tmp_path, report=False)
    result.save(tmp_path, report=False, overwrite=True)
    again, cells = hp.load_result(tmp_path), rows_of(tmp_path / "cells.csv")
    assert again.layers == ("sand", "gravel")
    np.testing.assert_equal(
        vars(again.mesh.stack.take(slice(None))), vars(result.mesh.stack.take(slice(None)))
    )
    np.testing.assert_equal(again.fields, result.fields)
    assert [row["layer"] for row in cells] == ["1"] * 4 * UPPER + ["2"] * 4 * len(PLAN)
    assert sum(row["log_leakance"] != "" for row in cells) == 4 * UPPER
    coarse = rows_of(tmp_path / "input_cells.csv")
    assert [float(row["log_transmissivity"]) for row in coarse] == pytest.approx(FIELD)
    assert [int(row["plan_cell"]) for row in coarse[:UPPER]] == np.flatnonzero(IS_COVERED).tolist()
    twice = hp.solve(hp.Case(**layered_keys(refine=1)), tmp_path / "cells.csv")
    assert twice.head == pytest.approx(result.head)
    assert "log_leakance, which is not used" in " ".join(twice.summary["warnings"])


def test_one_layer_of_a_result_is_a_result(solved):
    lower = solved.in_layer("gravel")
    assert lower.head.tolist() == solved.head[UPPER:].tolist() and not lower.layers
    assert lower.sources["name"].tolist() == ["bore"]
    assert lower.mesh.centroids[lower.sources["cell"][0]] == pytest.approx([350, 250])
    assert len(lower.boundary["x"]) == 16 and "log_leakance" not in solved.in_layer(1).fields
    assert np.sort(lower.to_dolfinx()["head"].x.array) == pytest.approx(np.sort(lower.head))
    with pytest.raises(hp.InputError, match="in_layer"):
        solved.to_dolfinx()
    with pytest.raises(hp.InputError, match=r"no layer 0.*from 1 to 2, or 'sand'"):
        solved.in_layer(0)


def test_layers_are_a_solid_where_their_elevations_are_known(solved):
    from hanford_pickle.results.solid import prisms
    from tests.results.samples import mixed_mesh

    grid = solved.to_pyvista().compute_cell_sizes()
    assert grid["Volume"] == pytest.approx(1e4 * np.where(grid["layer"] == 1, 40, 25))
    mesh = mixed_mesh(origin=(0.0, 0.0))
    heights = 1.0 + np.arange(len(mesh))
    mixed = prisms(mesh, -heights, 0 * heights)
    assert mixed.compute_cell_sizes()["Volume"] == pytest.approx(mesh.areas * heights)


def test_the_gis_export_has_each_layer(solved, tmp_path):
    rasterio, raw = pytest.importorskip("rasterio"), pytest.importorskip("pyogrio.raw")
    for overwrite in (False, True):
        hp.export_gis(solved, tmp_path, crs="EPSG:32611", overwrite=overwrite)
    for number in (1, 2):
        layer = solved.in_layer(number)
        with rasterio.open(tmp_path / f"head_layer{number}.tif") as raster:
            assert np.ravel([*raster.sample(layer.mesh.centroids)]).tolist() == layer.head.tolist()
            assert np.isfinite(raster.read()).sum() == len(layer.mesh)
    assert not (tmp_path / "log_leakance_layer1.tif").exists()
    for name in ("cells", "head_contours"):
        columns = raw.read(tmp_path / "site.gpkg", layer=name, columns=["layer"])[3]
        assert set(columns[0]) == {1, 2}


def test_the_jacobian_has_a_column_for_each_cell_of_a_result():
    simulation = hp.Simulation(hp.Case(**observed_keys()), comm=MPI.COMM_SELF)
    step = np.random.default_rng(0).normal(0, 1e-5, len(FIELD))
    change = (simulation.predict(FIELD + step) - simulation.predict(FIELD - step)) / 2
    jacobian = simulation.jacobian(FIELD)
    assert jacobian @ step == pytest.approx(change, rel=1e-4, abs=1e-11)
    assert step @ (jacobian.T @ change) == pytest.approx(change @ change, rel=1e-4)


@pytest.mark.mpi
def test_a_forecast_keeps_the_leakance_when_the_plan_adds_a_bore(estimated, solved, common_path):
    estimated.save(common_path, report=False)
    assert estimated.summary["layers"][1]["leakance"] == pytest.approx(2e-3, rel=0.5)
    drawn = estimated.realisations["log_leakance"]
    np.testing.assert_equal(np.isnan(drawn[0]), np.isnan(solved.fields["log_leakance"]))
    same = hp.solve(hp.Case(**layered_keys(5e-4)), estimate=common_path).fields
    assert max(np.abs(same["drawdown"]).max(), same["drawdown_sd"].max()) < 1e-8

    plan = hp.solve(hp.Case(**layered_keys(1e-6, pumps=[NEW_WELL])), estimate=common_path)
    true = solved.head - hp.solve(hp.Case(**layered_keys(pumps=[NEW_WELL])), np.exp(FIELD)).head
    misses = plan.fields["drawdown"] - true
    assert rms(misses) < 0.2 * rms(true)
    assert np.mean(np.abs(misses) < 3 * plan.fields["drawdown_sd"]) > 0.9
    assert 'another leakance above "gravel"' in " ".join(plan.summary["warnings"])


@pytest.mark.mpi
def test_a_bore_stays_open_unless_a_forecast_lists_it_in_other_layers():
    resting = NEW_WELL | {"rate": [0.0], "radius": [0.3]}
    before = hp.solve(hp.Case(**layered_keys(pumps=[resting])), np.exp(FIELD))
    unlisted = hp.solve(hp.Case(**layered_keys()), estimate=before)
    assert np.abs(unlisted.fields["drawdown"]).max() < 1e-8
    lined = resting | {"screen_top": [20.0]}
    sealed = hp.solve(hp.Case(**layered_keys(pumps=[lined])), estimate=before)
    np.testing.assert_allclose(sealed.head, hp.solve(hp.Case(**layered_keys()), np.exp(FIELD)).head)
    assert np.abs(sealed.fields["drawdown"]).max() > 0.01


@pytest.mark.filterwarnings("ignore:.*runs dry")
def test_a_shallow_well_or_a_lake_that_runs_dry_is_not_trusted():
    def solved_with(rate, inflow=0.0, **given):
        shallow = {"name": ["dug"], "x": [850.0], "y": [650.0], "rate": [rate], "layer": [1]}
        lake = wells(PLAN, [65], name=["pond"], conductance=[1.0], inflow=[inflow])
        keys = layered_keys(confined=False, pumps=[shallow], lakes=lake)
        keys["layer"][0]["bottom"] = 49.0
        keys["pumping"][0]["screen_top"] = [55.0]
        return hp.solve(hp.Case(**keys), **given or {"conductivity": 5.0})

    wet = solved_with(1.0)
    assert wet.summary["trusted"]
    for name, dry in ("dug", solved_with(100.0, estimate=wet)), ("pond", solved_with(1.0, -9.0)):
        assert [text.split(":")[0] for text in dry.summary["contradictions"]] == [
            f"{name} runs dry"
        ]


def test_dry_cells_follow_a_pumping_test_below_them_and_kriging_leaves_them_dry():
    keys = observed_keys() | {"heads": None}
    is_high = PLAN.centroids[:, 1] > 700
    keys["layer"][0] |= {"confined": False, "bottom": np.where(is_high, 65.0, 30.0)}
    keys["boundary"] = keys["boundary"][1:]
    test = {"wells": {"name": ["P"], "x": [650.0], "y": [650.0], "layer": [2]}, "times": [100]}
    test |= {"rates": {"well": ["P"], "start": [0], "rate": [100.0]}, "storativity": 1e-4}
    dry, below = np.flatnonzero(is_high[IS_COVERED]), UPPER + np.flatnonzero(is_high & IS_COVERED)
    pumped = hp.solve(hp.Case(**keys, transient=test), conductivity=10.0)
    np.testing.assert_allclose(*pumped.fields["drawdown_1"][[dry, below]], rtol=0.01)
    assert not pumped.summary["warnings"]
    kriged = hp.estimate(hp.Case(**keys, method="kriging"))
    assert np.exp(kriged.log_transmissivity[dry]).max() < 0.01


def test_a_forecast_needs_the_layers_and_lakes_of_its_estimate(solved):
    flat = hp.Case(mesh=PLAN, boundary=[{"group": "east", "head": 50.0}])
    with pytest.raises(hp.InputError, match="has 2 layers, and this case has 1"):
        hp.solve(flat, estimate=solved)
    with pytest.raises(hp.InputError, match="has lakes, which this case lacks"):
        hp.solve(hp.Case(**layered_keys(lakes=None)), estimate=solved)


@pytest.mark.mpi
def test_a_split_mesh_gives_the_same_results():
    keys = layered_keys(mesh=rectangle(180, 144, 6.25), lakes=None)
    del keys["layer"][0]["extent"]
    whole = hp.solve(hp.Case(**keys, solver={"levels": 1}), [50, 200])
    split = hp.solve(hp.Case(**keys), estimate=whole)
    for name, values in whole.fields.items():
        np.testing.assert_allclose(split.fields[name], values, 1e-5, 1e-7, err_msg=name)
    np.testing.assert_equal(split.sources["cell"], whole.sources["cell"])
    for own, other in zip(split.summary["layers"], whole.summary["layers"], strict=True):
        assert own["water_balance"] == pytest.approx(other["water_balance"], abs=1e-2)


def test_a_layer_has_only_its_own_barriers():
    wall = {"x": [500.0, 500.0], "y": [0.0, 400.0], "conductance": [5.0] * 2, "layer": [2] * 2}
    result = hp.solve(hp.Case(**layered_keys(barriers=wall)), 100)
    assert "barriers" not in result.in_layer(1).summary
    assert result.in_layer(2).summary["barriers"][0]["lines"] == [[[500, 0], [500, 400]]]


@pytest.mark.parametrize("step", [0.0, 3.0])
def test_the_baseline_is_the_better_of_kriging_by_layer_and_kriging_all_wells(step):
    random = np.random.default_rng(1)
    cells, layers = random.permutation(np.flatnonzero(IS_COVERED)), 1 + (np.arange(UPPER) < 10)
    values = known_field(PLAN.centroids[cells]) + step * (layers == 2)
    tests = wells(PLAN, cells, layer=layers, log_transmissivity=values)
    table = hp.validate(hp.Case(**layered_keys(transmissivities=tests)), method="kriging").table
    misses = (table["observed"] - table["baseline"])[table["layer"] == 2]
    assert rms(misses) < (1.0 if step else 0.1)


def test_validation_holds_back_a_nest_of_wells_together():
    keys = observed_keys()
    table = hp.validate(hp.Case(**keys), 2).of_kind("head")
    rows = np.argsort(table["observed"])[np.argsort(np.argsort(keys["heads"]["head"]))]
    assert table["layer"][rows].tolist() == keys["heads"]["layer"].tolist()
    places = keys["heads"]["x"] + 1j * keys["heads"]["y"]
    assert len({*zip(places, table["fold"][rows], strict=True)}) == len({*places}) < len(places)
    assert rms(table["observed"] - table["predicted"]) < rms(table["observed"] - table["baseline"])
