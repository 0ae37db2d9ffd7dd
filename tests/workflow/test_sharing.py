"""Commands on a mesh that the ranks split and refine, against the same calls on a whole one."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cases.writing import write_case
from hanford_pickle.cli.arguments import create_parser
from hanford_pickle.cli.solver_commands import COMMANDS
from hanford_pickle.flow.discretisation import partition
from hanford_pickle.inputs.case import load_unrefined
from hanford_pickle.progress import Progress
from hanford_pickle.results.tables import read_table
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site import prior_grid
from hanford_pickle.workflow.resources import levels
from hanford_pickle.workflow.sharing import share_case
from hanford_pickle.workflow.validate.validation import validate
from tests.aquifers import rms, valley_keys

pytestmark = pytest.mark.mpi
CELLS = 18 * 12 * 16
GAUGED = {  # The seepage is measured, and the one head says next to nothing.
    "land": "hollow.csv",
    "seepage": 0.001,
    "flows": "seeps.csv",
    "heads": {"x": [100.0], "y": [100.0], "head": [58.0], "sd": [5.0]},
    "boundary.1.head": 58.0,
}


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(levels, "FEWEST_CELLS", 1000)
    monkeypatch.setattr(partition, "TILES_ACROSS", 6)
    monkeypatch.setattr(prior_grid, "MOST_NODES", 24**2)
    monkeypatch.setattr(prior_grid, "FEWEST_NODES", 24**2)


@pytest.fixture
def case_file(comm, common_path):
    """A water table above the land in the north, and heads to be guessed in the west."""
    valley = valley_keys(noise=0.05, sources=True)
    y = valley["mesh"].centres[:, 1]
    tables = {key: valley[key] for key in ("heads", "transmissivities", "pumping", "leakage")}
    tables |= {
        "reference": {"transmissivity": valley["reference"]},
        "land": {"land": np.where(y > 1100, 45.0, 99.0)},
    }
    keys = {key: f"{key}.csv" for key in tables} | {
        "refine": 2,
        "seepage": 1e-6,
        "recharge": 2e-4,
        "bottom": 0.0,
        "uncertain": {"recharge": 0.3, "pumping": 0.2},
        "prior": {"ratio": 1, "terms": 60},
        "boundary": [
            {"line": [[1800, 0], [1800, 1200]], "head": 50.0},
            {"line": [[0, 0], [0, 1200]], "head": "unknown"},
        ],
    }
    tables = {f"{key}.csv": columns for key, columns in tables.items()}
    from_middle = np.hypot(*(valley["mesh"].centres - [900, 600]).T)
    tables["hollow.csv"] = {"land": 52 + from_middle / 50}
    tables["seeps.csv"] = {"name": np.array(["seepage"]), "flow": [-100.0], "sd": [20.0]}
    tables["fine.csv"] = {"recharge": np.linspace(1e-4, 3e-4, CELLS)}
    return on_root(comm, lambda: write_case(common_path / "case", keys, valley["mesh"], tables))


def run(comm, command, case_file, name, *more, status=0):
    folder = case_file.parent / name
    words = [command, case_file, "-o", folder, "--quiet", *more]
    arguments = create_parser().parse_args(
        [*map(str, words)] + ["--no-report"] * (command != "validate")
    )
    assert COMMANDS[command](arguments, comm, Progress()) == status
    return folder


def assert_alike(found, wanted):
    assert found.fields.keys() == wanted.fields.keys()
    np.testing.assert_array_equal(found.mesh.points, wanted.mesh.points)
    for name, values in wanted.fields.items():
        assert rms(found.fields[name] - values) <= 2e-3 * np.ptp(values) + 1e-9, name
    for table in ("wells", "sources"):
        np.testing.assert_array_equal(*(getattr(one, table)["cell"] for one in (found, wanted)))
    assert found.summary["warnings"] == wanted.summary["warnings"]
    assert found.summary["cells"] == CELLS


@pytest.mark.parametrize("method", ["bayes", "pickle", "kriging"])
def test_an_estimate_is_that_of_one_rank_with_the_whole_case(comm, case_file, method):
    found = hp.load_result(run(comm, "estimate", case_file, "out", "--method", method))
    wanted = hp.estimate(hp.load_case(case_file), method, comm=MPI.COMM_SELF)
    assert_alike(found, wanted)
    assert "above the land" in " ".join(found.summary["warnings"])
    assert found.summary["relative_error"] == pytest.approx(wanted.summary["relative_error"], 1e-2)


def test_a_forecast_and_a_solve_are_those_of_a_direct_factor(comm, case_file):
    earlier = run(comm, "estimate", case_file, "out", "--method=bayes", "--realisations=2")
    for key, source, changes in (
        ("estimate", earlier, {"recharge": 3e-4}),
        ("transmissivity", earlier / "cells.csv", {"boundary.1.head": 58.0}),
    ):
        words = [f"--set={name}={value}" for name, value in changes.items()]
        folder = run(comm, "solve", case_file, key, f"--{key}", source, *words)
        direct = hp.load_case(case_file, changes | {"solver.levels": 1})
        assert_alike(hp.load_result(folder), hp.solve(direct, **{key: source}))


@pytest.mark.parametrize("seepage", [True, 0.01])
def test_each_rank_finds_the_seepage_of_its_own_cells(comm, case_file, seepage):
    keys = {"land": "hollow.csv", "seepage": seepage, "flows": "seeps.csv", "boundary.1.head": 58.0}
    site = share_case(comm, lambda: load_unrefined(case_file, keys | {"refine": 4})).site
    assert len(site.seepage) < (1 / comm.size + 0.15) * site.mesh.total
    assert len(load_unrefined(case_file, keys).site.mesh) == CELLS / 16

    changes = [f"--set={key}={str(value).lower()}" for key, value in keys.items()]
    found = hp.load_result(run(comm, "solve", case_file, "out", "--conductivity=2", *changes))
    direct = hp.load_case(case_file, keys | {"solver.levels": 1})
    wanted = hp.solve(direct, conductivity=2.0, comm=MPI.COMM_SELF)
    assert_alike(found, wanted)
    outflow = wanted.summary["water_balance"]["seepage"]
    assert outflow < -100
    assert found.summary["water_balance"]["seepage"] == pytest.approx(outflow, 1e-5)
    assert found.summary["flows"][0]["simulated"] == pytest.approx(outflow, 1e-5)


def test_a_basin_that_only_seeps_loses_all_its_recharge_that_way(comm, case_file):
    keys = {"land": "hollow.csv", "seepage": True, "boundary": None, "uncertain": None}
    case = hp.load_case(case_file, keys | dict.fromkeys(["leakage", "pumping", "heads"]))
    balance = hp.solve(case, conductivity=2.0).summary["water_balance"]
    assert balance["seepage"] == pytest.approx(-2e-4 * 1800 * 1200, 1e-6)


def test_a_gauge_on_seepage_informs_a_split_estimate_as_a_whole_one(comm, case_file):
    case = hp.load_case(case_file, GAUGED)
    found, wanted = (hp.estimate(case, "bayes", comm=ranks) for ranks in (comm, MPI.COMM_SELF))
    assert found.summary["settings"]["solver"]["levels"] == 2
    assert found.summary["flows"][0]["simulated"] == pytest.approx(-100, abs=40)  # From −180.
    for name in ("log_transmissivity", "log_transmissivity_sd"):
        assert rms(found.fields[name] - wanted.fields[name]) < 2e-3


def test_a_river_that_fixes_the_head_does_so_only_in_its_own_cells(comm, case_file):
    """Beside the gauge lies a conductance of 1e7. Tied to its nodes, it gave a flow of −151."""
    case = hp.load_case(case_file, GAUGED)
    found = hp.estimate(case, "bayes", comm=comm).summary
    wanted = hp.estimate(hp.load_case(case_file, GAUGED | {"solver.levels": 1}), "bayes").summary
    assert found["flows"][0]["simulated"] == pytest.approx(wanted["flows"][0]["simulated"], abs=3)
    assert found["objective"] == pytest.approx(wanted["objective"], rel=0.03)


def test_validation_goes_on_if_only_one_rank_has_chosen_a_flow_solver(comm, case_file, monkeypatch):
    case = hp.load_case(case_file, {"method": "kriging"})
    wanted = validate(case, 2, comm, Progress()).table
    monkeypatch.setattr(levels, "UserOptions", lambda prefix: comm.rank == comm.size - 1)
    found = validate(case, 2, comm, Progress()).table
    np.testing.assert_allclose(found["predicted"], wanted["predicted"], atol=1e-6)


def test_validation_holds_back_the_same_wells(comm, case_file):
    # Kriged tests alone give worse heads than the wells do, so the map is not trusted.
    folder = run(comm, "validate", case_file, "out", "--method=kriging", "--folds=2", status=4)
    direct = hp.load_case(case_file, {"method": "kriging", "solver.levels": 1})
    wanted, found = (
        validate(direct, 2, comm, Progress()).table,
        read_table(folder / "validation.csv"),
    )
    np.testing.assert_array_equal(found["fold"], wanted["fold"])
    np.testing.assert_allclose(found["predicted"], wanted["predicted"], atol=1e-6)


def test_only_an_input_with_finer_detail_has_rank_0_refine_the_whole_mesh(comm, case_file):
    assert len(load_unrefined(case_file, {}).site.mesh) == CELLS / 16
    site = share_case(comm, lambda: load_unrefined(case_file, {"recharge": "fine.csv"})).site
    numbers = site.mesh.numbers_of(np.arange(len(site.mesh)))
    np.testing.assert_array_equal(site.recharge, np.linspace(1e-4, 3e-4, CELLS)[numbers])
    wall = {"barriers": {"x": [910, 910], "y": [0, 500], "conductance": [1, 1]}}
    assert len(load_unrefined(case_file, wall).site.mesh) == CELLS
