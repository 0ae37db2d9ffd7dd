import json
import os
from typing import get_args

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.cli.arguments import METHODS
from hanford_pickle.site.settings import Method
from tests.support import run_cli, run_python

SOLVE = ("solve", "case.toml", "-o", "out", "--no-report", "--transmissivity")
ESTIMATE = ("estimate", "case.toml", "-o", "out", "--no-report", "--set", "pickle.samples=200")


def read_summary(folder):
    return json.loads((folder / "out/summary.json").read_text())


def assert_linear_head(folder, slope):
    cells = np.genfromtxt(folder / "out/cells.csv", delimiter=",", names=True)
    np.testing.assert_allclose(cells["head"], 10 + slope * cells["x"], atol=1e-9)


@pytest.fixture
def without_stack(tmp_path):
    """An environment in which the solver stack cannot be imported."""
    folder = tmp_path / "hidden"
    folder.mkdir()
    for name in ("dolfinx_solver", "dolfinx", "mpi4py", "petsc4py", "slepc4py"):
        (folder / f"{name}.py").write_text(f'raise ModuleNotFoundError("No module named {name}")')
    return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}


def test_the_methods_on_offer_are_those_of_the_case_file():
    assert set(METHODS) == set(get_args(Method))


def test_solve_speaks_once_and_replaces_results_only_when_asked(strip):
    run = run_cli(*SOLVE, "4", ranks=2, cwd=strip)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.count("32 cells, 2 ranks") == run.stdout.count("Results: out") == 1
    assert "\x1b" not in run.stdout
    assert_linear_head(strip, 0.5)

    refused = run_cli(*SOLVE, "1", cwd=strip)
    assert refused.returncode == 2
    assert "--overwrite" in refused.stderr
    assert_linear_head(strip, 0.5)

    (strip / "field.csv").write_text("transmissivity\n" + "8\n" * 32)
    run = run_cli(*SOLVE, "field.csv", "--overwrite", "--quiet", "--set", "refine=1", cwd=strip)
    assert (run.returncode, run.stdout) == (0, "")
    assert read_summary(strip)["cells"] == 128
    assert_linear_head(strip, 0.25)


def test_estimate_passes_its_options_on_and_times_every_stage(strip):
    run = run_cli(*ESTIMATE, "--method", "bayes", "--realisations", "3", ranks=2, cwd=strip)
    assert run.returncode == 0, run.stderr
    summary = read_summary(strip)
    assert summary["method"] == "bayes"
    assert {"start-up", "read", "write", "total"} < set(summary["seconds"])
    assert hp.load_result(strip / "out").realisations["head"].shape == (3, 32)
    assert not (strip / "out/report.html").exists()


def test_a_run_that_has_not_converged_writes_its_results_and_says_so(strip):
    run = run_cli(*ESTIMATE, "--set", "solver.max_iterations=1", "--quiet", ranks=2, cwd=strip)
    assert run.returncode == 3, run.stderr
    assert run.stderr.count("Not converged") == 1
    assert read_summary(strip)["converged"] is False


def test_petsc_options_reach_the_optimiser(strip):
    run = run_cli(*ESTIMATE, "--quiet", cwd=strip, env={"PETSC_OPTIONS": "-tao_view"})
    assert "Tao Object" in run.stdout


def test_an_estimate_imports_nothing_heavy_that_it_does_not_use(strip):
    run = run_python("-X", "importtime", "-m", "hanford_pickle", *ESTIMATE, cwd=strip)
    assert run.returncode == 0
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "dolfinx" in imported
    heavy = {"pandas", "matplotlib", "pyvista", "jinja2", "h5py", "openpyxl", "pooch", "flopy"}
    assert not imported & {*heavy, "scipy.spatial", "scipy.optimize", "rich.progress"}


def test_check_describes_the_case_once_and_writes_nothing(strip):
    before = set(strip.iterdir())
    alone, shared = (run_cli("check", "case.toml", ranks=ranks, cwd=strip) for ranks in (1, 2))
    assert alone.returncode == shared.returncode == 0
    assert "32 " in alone.stdout
    assert shared.stdout.count("32 ") == alone.stdout.count("32 ")
    assert set(strip.iterdir()) == before


@pytest.mark.parametrize("ranks", [1, 2])
def test_without_the_stack_one_sentence_says_how_to_get_it(strip, without_stack, ranks):
    run = run_cli(*SOLVE, "4", ranks=ranks, cwd=strip, env=without_stack)
    assert run.returncode == 1
    assert len(run.stderr.splitlines()) == 1
    assert "[solver]" in run.stderr


def test_help_version_and_report_need_no_stack(strip, without_stack):
    assert "import-modflow" in run_cli("--help", env=without_stack).stdout
    version = run_cli("--version", ranks=2, env=without_stack)
    assert version.stdout == f"hanford-pickle {hp.__version__}\n"
    assert run_cli(*SOLVE, "4", cwd=strip).returncode == 0
    run = run_cli("report", "out", cwd=strip, env=without_stack)
    assert run.returncode == 0, run.stderr
    assert "<html" in (strip / "out/report.html").read_text()


def test_ranks_that_cannot_reach_each_other_do_not_all_write(strip):
    run = run_cli(*SOLVE, "4", cwd=strip, env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert run.returncode == 2
    assert "4 processes" in run.stderr


def test_a_modflow_model_goes_in_and_its_conductivity_comes_back(public_files, tmp_path):
    import flopy

    model = public_files / "freyberg"
    for ranks, command in [
        (2, ["import-modflow", model, "-o", "."]),
        (1, [*SOLVE, "reference.csv"]),
        (2, ["export-modflow", "out", "--case", ".", "-o", "k.txt"]),
    ]:
        run = run_cli(*command, ranks=ranks, cwd=tmp_path)
        assert (run.returncode, run.stderr) == (0, "")
    original = flopy.mf6.MFSimulation.load(sim_ws=model, verbosity_level=0).get_model().npf.k.array
    with_inactive = np.where(original[0] > 0, original[0], 1)  # MODFLOW keeps no K for those.
    np.testing.assert_allclose(np.loadtxt(tmp_path / "k.txt"), with_inactive, rtol=1e-6)


def test_validate_writes_its_table_and_opens_its_page_with_the_answer(strip):
    command = ("validate", "case.toml", "-o", "out", "--method", "map", "--folds", "3")
    run = run_cli(*command, ranks=2, cwd=strip)
    assert run.returncode == 0, run.stderr
    header, *rows = (strip / "out/validation.csv").read_text(encoding="utf-8-sig").splitlines()
    assert header == "name,kind,fold,observed,predicted,sd,baseline,baseline_sd"
    assert len(rows) == 6  # Three heads are too few to hold any back.
    assert "at wells held back, map predicts" in (strip / "out/validation.html").read_text()
    assert run_cli(*command, cwd=strip).returncode == 2


def test_solve_forecasts_from_a_result(strip):
    assert run_cli(*SOLVE, "4", cwd=strip).returncode == 0
    changed = ("--set", "boundary.0.head=9", "--estimate", "out")
    run = run_cli("solve", "case.toml", "-o", "lower", *changed, ranks=2, cwd=strip)
    assert run.returncode == 0, run.stderr
    cells = np.genfromtxt(strip / "lower/cells.csv", delimiter=",", names=True)
    np.testing.assert_allclose(cells["drawdown"], 1.0, atol=1e-9)
    assert "Drawdown" in (strip / "lower/report.html").read_text()
