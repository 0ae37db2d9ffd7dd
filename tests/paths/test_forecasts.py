"""Paths and changes of inflow through realisations, on any number of ranks, and their files."""

import re

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases.hanford import write_hanford_case
from hanford_pickle.runtime.stack import MPI
from tests.aquifers import UNKNOWN_INFLOW, known_field, valley, valley_keys
from tests.site.sites import rectangle
from tests.support import CHECKOUT, run_python

DRAWS = 7
STARTS = {"name": ["=spill", "tank"], "x": [130.0, 1500.0], "y": [420.0, 900.0]}
PATHS = {"porosity": 0.2, "thickness": 10.0, "times": [500, 2000], "starts": STARTS}
SOURCES = valley_keys(sources=True)
PLAN = {"name": ["old", "new"], "x": [550.0, 1250.0], "y": [350.0, 850.0], "rate": [300.0, 250.0]}


def guessed(**keys):
    boundary = [UNKNOWN_INFLOW[0] | {"sd": 0.5}, UNKNOWN_INFLOW[1]]
    keys = {"boundary": boundary, "uncertain": {"conductance": 0.5}} | keys
    return valley(noise=0.05, sources=True, **keys)


def named(stage=57.0):
    """The estimate's case gave its river and its fixed head no names."""
    river = SOURCES["leakage"] | {"name": ["brook"] * 2, "head": [stage, 57.0]}
    return {"leakage": river, "fixed_heads": SOURCES["fixed_heads"] | {"name": ["pond"]}}


@pytest.fixture(scope="module")
def estimate():
    return hp.estimate(guessed(realisations=DRAWS), "bayes")


@pytest.fixture(scope="module")
def forecast(estimate):
    return hp.solve(guessed(pumping=PLAN, paths=PATHS, **named(57.4)), estimate=estimate)


def solved_alone(estimate, draw, **keys):
    """One realisation as a plain solve, with its inputs written out."""
    drawn = {name: rows[draw] for name, rows in estimate.realisations.items()}
    is_east = estimate.boundary["kind"] == "head"
    places = {axis: estimate.boundary[axis] for axis in "xy"}
    boundary = [
        {"name": name, "file": {k: v[rows] for k, v in (places | {key: values}).items()}}
        for name, rows, key, values in (
            ("east", is_east, "head", drawn["boundary_head"]),
            ("west", ~is_east, "inflow", drawn["inflow"]),
        )
    ]
    keys["leakage"]["conductance"] = drawn["factors"] * np.array(SOURCES["leakage"]["conductance"])
    case = hp.Case(**SOURCES | keys | {"boundary": boundary})
    return hp.solve(case, np.exp(drawn["log_transmissivity"]), comm=MPI.COMM_SELF)


@pytest.mark.mpi
def test_the_odds_are_those_of_the_realisations_solved_one_by_one(estimate, forecast):
    before = [solved_alone(estimate, draw, **named()) for draw in range(DRAWS)]
    plan = {"pumping": PLAN, "paths": PATHS}
    after = [solved_alone(estimate, draw, **plan, **named(57.4)) for draw in range(DRAWS)]
    times = [one.fields["travel_time"] for one in after]
    np.testing.assert_allclose(forecast.fields["travel_time_low"], np.min(times, axis=0), 1e-4)
    np.testing.assert_allclose(forecast.fields["travel_time_high"], np.max(times, axis=0), 1e-4)
    for name, time in (("new", 500), ("old", 2000), ("east", np.nan)):
        shares = np.mean([one.capture_map(name, time) for one in after], axis=0)
        assert shares.sum() > 1
        np.testing.assert_allclose(forecast.capture_map(name, time), shares, atol=1e-5)

    changes = forecast.summary["changes"]
    assert list(changes) == ["east", "west", "brook", "pond"]
    assert sum(one["inflow"] for one in changes.values()) == pytest.approx(250)
    for name, kind in (("brook", "leakage"), ("pond", "fixed_heads"), ("east", "head_boundaries")):
        old, new = ([one.summary["water_balance"][kind] for one in run] for run in (before, after))
        departures = np.subtract(new, old) - changes[name]["inflow"]
        assert changes[name]["sd"] == pytest.approx(np.sqrt(np.mean(departures**2)), 1e-4)


def test_an_unchanged_case_changes_nothing_even_where_it_seeps():
    land = np.where(rectangle(18, 12, 100.0).centroids[:, 1] < 300, 55.0, 99.0)
    keys = {"land": land, "seepage": 1e-3, **named()}
    estimate = hp.estimate(guessed(**keys, realisations=3), "bayes")
    changes = hp.solve(guessed(**keys), estimate=estimate).summary["changes"]
    assert estimate.summary["water_balance"]["seepage"] < -10 and "seepage" in changes
    assert np.abs([[one["inflow"], one["sd"]] for one in changes.values()]).max() < 1e-3

    # A river that is taken away gives nothing any more.
    changes = hp.solve(
        guessed(**keys | {"leakage": [], "uncertain": {}}), estimate=estimate
    ).summary["changes"]
    assert changes["brook"]["inflow"] == pytest.approx(
        -estimate.summary["water_balance"]["leakage"]
    )


@pytest.mark.mpi
def test_a_split_mesh_gives_what_a_whole_one_does():
    keys = {"mesh": rectangle(18, 2800, 100.0), "boundary": SOURCES["boundary"], "recharge": 5e-4}
    keys["leakage"] = named()["leakage"] | {"conductance": [50.0] * 2}
    field = known_field((case := hp.Case(**keys)).site.mesh.centroids)
    each = [hp.solve(case, np.exp(share * field)) for share in (1.0, 1.1)]
    each[0].realisations = {
        "log_transmissivity": np.array([one.log_transmissivity for one in each]),
        "head": np.array([one.head for one in each]),
        "inflow": np.array([one.boundary["inflow"] for one in each]),
        "source_inflow": np.array([one.sources["inflow"] for one in each]),
    }
    split, whole = (
        hp.solve(hp.Case(**keys, pumping=PLAN, paths=PATHS, solver=solver), estimate=each[0])
        for solver in ({}, {"levels": 1})
    )
    for name in ("discharge_y", "travel_time", "travel_time_high"):
        assert np.isclose(split.fields[name], whole.fields[name], 1e-3, 1e-5).mean() > 0.99
    zone, other = (one.capture_map("new") for one in (split, whole))
    assert np.abs(zone - other).sum() < 0.01 * other.sum()  # Rounding may decide a merge.
    for key in ("inflow", "sd"):
        own, other = (one.summary["changes"]["brook"][key] for one in (split, whole))
        assert own == pytest.approx(other, abs=0.05)  # Of the 45,000 that flow through the site.


def test_the_files_are_read_back_by_us_by_pyvista_and_by_a_gis(forecast, tmp_path):
    pyvista, pyogrio = pytest.importorskip("pyvista"), pytest.importorskip("pyogrio")
    import shapely

    forecast.save(tmp_path, report=False)
    loaded = hp.load_result(tmp_path)
    np.testing.assert_equal((loaded.capture, loaded.paths), (forecast.capture, forecast.paths))
    assert ",east,,1.0\n" in (tmp_path / "capture.csv").read_text()
    lines = pyvista.read(tmp_path / "paths.vtp")
    assert lines.n_lines == 2 and lines["time"].tolist() == forecast.paths["time"].tolist()

    hp.export_gis(tmp_path, tmp_path / "gis")
    hp.export_gis(tmp_path, tmp_path / "gis", overwrite=True)
    _, _, shapes, columns = pyogrio.raw.read(tmp_path / "gis" / "site.gpkg", layer="capture_zones")
    for zone, name, time, level in zip(shapely.from_wkb(shapes), *columns, strict=True):
        assert zone.area == pytest.approx(1e4 * (loaded.capture_map(name, time) >= level).sum())
    assert {"new", "old", "east"} < set(columns[0])
    _, _, shapes, columns = pyogrio.raw.read(tmp_path / "gis" / "site.gpkg", layer="paths")
    assert columns[0].tolist() == STARTS["name"]
    assert shapely.from_wkb(shapes[1]).coords[0] == pytest.approx((1500, 900))

    (tmp_path / "capture.csv").unlink()
    with pytest.raises(hp.InputError, match=r"capture\.csv.*missing"):
        hp.load_result(tmp_path)


def test_the_example_draws_the_hanford_site(hanford_data, tmp_path):
    write_hanford_case(tmp_path, data=hanford_data)
    script, picture = CHECKOUT / "scripts/example_paths.py", tmp_path / "paths.png"
    run = run_python(script, tmp_path, picture, "--realisations", 4)
    chances = re.findall(r"years .* chance of (\d+)%", run.stdout)
    assert len(chances) == 12 and min(map(int, chances)) == 0 < max(map(int, chances)), run.stderr
    assert picture.stat().st_size > 10_000
