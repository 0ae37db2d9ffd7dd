"""Whole estimates of a small valley."""

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.runtime.stack import MPI, PETSc
from hanford_pickle.workflow.resources import machine
from tests.aquifers import UNKNOWN_INFLOW, choice, in_other_units, rms, valley, valley_keys, wells
from tests.site.shapes import rough_grid
from tests.site.sites import rectangle, refusal
from tests.support import CHECKOUT, run_python
from tests.workflow import eight_ranks

FITTERS = ["pickle", "map", "bayes"]
METHODS = [*FITTERS, "kriging"]


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_ranks_and_shared_solves_do_not_change_the_answer(method):
    keys = {"noise": 0.02, "sources": True, "boundary": UNKNOWN_INFLOW}
    alone = hp.estimate(valley(**keys), method, comm=MPI.COMM_SELF)
    for solver in {}, {"ranks_per_solve": 2}:
        together = hp.estimate(valley(**keys, solver=solver), method)
        for name, field in alone.fields.items():
            assert rms(together.fields[name] - field) < 2e-3, name


def test_eight_ranks_give_the_answers_of_one(tmp_path):
    done = run_python("-m", "tests.workflow.eight_ranks", tmp_path, ranks=8, cwd=CHECKOUT)
    assert done.returncode == 0, done.stderr
    for name, keys in eight_ranks.RUNS.items():
        alone = hp.estimate(valley(**eight_ranks.SITE, **keys))
        together = hp.load_result(tmp_path / name)
        assert together.summary["ranks"] == 8
        for field, values in alone.fields.items():
            assert rms(together.fields[field] - values) < 2e-3, (name, field)


def test_ranks_in_a_container_share_its_cores_and_not_the_hosts(monkeypatch):
    class FourRanks:
        def allgather(self, value):
            return [value] * 4

    monkeypatch.setattr(machine, "usable_cores", lambda: set(range(8)))
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    assert machine.core_share(FourRanks()) == 2


@pytest.mark.mpi
def test_multigrid_chosen_through_petsc_options_gives_the_same_field():
    case, options = valley(noise=0.02, solver={"ranks_per_solve": 3}), PETSc.Options("flow_")
    direct = hp.estimate(case, "bayes")
    chosen = {"ksp_type": "cg", "pc_type": "gamg"}
    try:
        for name, value in chosen.items():
            options[name] = value
        iterative = hp.estimate(case, "bayes")
    finally:
        for name in chosen:
            del options[name]
    assert 0 < rms(iterative.log_transmissivity - direct.log_transmissivity) < 1e-4


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("method", FITTERS)
def test_noisy_heads_improve_on_kriging_among_sources_and_sinks(method, stated):
    case = valley(noise=0.03, stated=stated, sources=True)
    result = hp.estimate(case, method)
    assert result.summary["converged"]
    assert (
        result.summary["relative_error"]
        < 0.7 * hp.estimate(case, "kriging").summary["relative_error"]
    )
    assert result.summary["water_balance"]["relative_imbalance"] < 1e-9
    assert result.head[case.site.fixed_heads.cells] == pytest.approx(53.0)
    if not stated and method != "map":
        assert choice(result, "head noise") == pytest.approx(0.03, rel=0.5)


@pytest.mark.parametrize(("seed", "method"), [*enumerate(METHODS), (4, "h1"), (5, "linear")])
def test_units_and_origin_do_not_matter(seed, method):
    random = np.random.default_rng(seed)
    keys = valley_keys(noise=0.05, stated=seed % 2, sources=True) | {"boundary": UNKNOWN_INFLOW}
    variants = {"h1": {"regularizer": "h1"}, "linear": {"head_model": "linear"}}
    keys["pickle"] |= variants.get(method, {})
    method = "pickle" if method in variants else method
    field = hp.estimate(hp.Case(**keys), method).log_transmissivity
    for length, time in (1 / 0.3048, 86400.0), 10 ** random.uniform(-2, 2, 2):
        other = in_other_units(keys, length, time, random.uniform(1e5, 5e6, 2))
        converted = hp.estimate(hp.Case(**other), method).log_transmissivity
        assert rms(converted - np.log(length**2 / time) - field) < 0.02


@pytest.mark.parametrize("method", FITTERS)
def test_an_unknown_inflow_is_recovered(method):
    summary = hp.estimate(valley(boundary=UNKNOWN_INFLOW, tests=30), method).summary
    assert summary["water_balance"]["inflow_boundaries"] == pytest.approx(1500, rel=0.06)


def test_two_unknown_edges_of_a_cell_share_its_surplus_by_their_variances():
    corner = {"x": [0.0, 50.0], "y": [50.0, 0.0], "inflow": [40.0, 20.0], "sd": [30.0, 60.0]}
    others = {"x": np.zeros(11), "y": 150 + 100 * np.arange(11), "inflow": np.full(11, 125.0)}
    boundary = [UNKNOWN_INFLOW[0], {"file": corner}, {"file": others}]
    result = hp.estimate(valley(boundary=boundary, prior={"ratio": 1}))
    west, south = (result.boundary["inflow"][result.boundary[axis] == 50][-1] for axis in "yx")
    assert south - 20 == pytest.approx(4 * (west - 40))
    assert west + south == pytest.approx(125, rel=0.2)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("method", "weights"),
    [("pickle", {"alpha": 1e-4, "beta": 10.0, "samples": 400}), ("map", {"gamma": 1e-6})],
)
def test_weights_that_fit_the_noise_draw_a_warning(method, weights, stated):
    def warnings(noise):
        keys = {method: weights, "solver": {"max_iterations": 12}}
        return " ".join(
            hp.estimate(valley(noise=noise, stated=stated, **keys), method).summary["warnings"]
        )

    assert "follows the noise" in warnings(0.3)
    assert "follows the noise" not in warnings(0.0)


def test_a_field_whose_flow_misses_the_fitted_heads_draws_a_warning():
    # So narrow a prior keeps ln T from following the wells, but heads that lose water can.
    def warnings(**weights):
        case = valley(pickle={"samples": 400, **weights}, prior={"sd": 0.05, "length": 500.0})
        return " ".join(hp.estimate(case).summary["warnings"])

    assert "does not explain the observations" in warnings(alpha=1e-2, beta=1e6)
    assert "does not explain" not in " ".join(hp.estimate(valley()).summary["warnings"])


def test_too_few_samples_give_fewer_terms_and_say_so():
    summary = hp.estimate(valley(pickle={"samples": 30, "head_terms": 100})).summary
    assert summary["settings"]["pickle"]["head_terms"] == 29
    assert "30 samples give at most 29 head terms" in " ".join(summary["warnings"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tests", [0, 1, 3])
def test_a_site_with_hardly_any_tests_runs(method, tests):
    result = hp.estimate(valley(tests=tests, prior={} if tests else {"mean": 5.0}), method)
    assert result.summary["converged"]
    assert result.summary["relative_error"] < (1.6 if method == "kriging" else 0.9)


@pytest.mark.parametrize("method", METHODS)
def test_wells_that_disagree_at_one_place_are_averaged(method):
    keys = valley_keys()
    for table, name in ("heads", "head"), ("transmissivities", "log_transmissivity"):
        keys[table] = {key: np.append(column, column[0]) for key, column in keys[table].items()}
        keys[table][name][[0, -1]] += [0.2, -0.2]
    result = hp.estimate(hp.Case(**keys), method)
    np.testing.assert_allclose(result.wells["residual"][[61, -1]], [0.2, -0.2], atol=0.15)
    assert np.isfinite(result.wells["left_out"][-1])


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("site", ["one cell", "still water", "all tested", "mixed cells"])
def test_degenerate_sites_give_finite_fields(method, site):
    mesh = rectangle(1, 1) if site == "one cell" else rectangle(3, 2)
    cells = np.arange(len(mesh) if site == "all tested" else 1)
    heads = {"one cell": 5.05, "still water": 5.0}
    keys = {
        "mesh": mesh,
        "boundary": [{"group": "west", "head": 5.0}],
        "recharge": 0.0 if site == "still water" else 0.01,
        "heads": wells(mesh, [len(mesh) - 1], head=[heads.get(site, 5.45)]),
        "transmissivities": wells(mesh, cells, transmissivity=np.full(len(cells), 10.0)),
        "pickle": {"samples": 50},
    }
    if site == "mixed cells":
        points, corners = rough_grid(0)
        keys["mesh"] = (5 * points, corners)
        keys["boundary"] = [{"line": {"x": [0, 0], "y": [0, 25]}, "head": 5.0}]
    if method == "pickle" and len(cells) == len(mesh):
        assert "nothing to estimate" in refusal(hp.estimate, hp.Case(**keys), method)
        return
    result = hp.estimate(hp.Case(**keys), method)
    assert result.summary["converged"]
    assert all(np.isfinite(field).all() for field in result.fields.values())
    np.testing.assert_allclose(result.log_transmissivity, np.log(10), atol=1.0)


def test_the_reference_never_reaches_the_estimate():
    for method in METHODS:
        told, blind = (hp.estimate(valley(reference=t), method) for t in (3.0, None))
        np.testing.assert_array_equal(told.log_transmissivity, blind.log_transmissivity)


def test_what_a_method_lacks_is_named():
    assert "prior.mean" in refusal(hp.estimate, valley(tests=0))
    assert "needs observed heads" in refusal(hp.estimate, valley(heads=None), "bayes")
    assert "no posterior" in refusal(hp.estimate, valley(realisations=3), "map")
    assert "'pest' is unknown" in refusal(hp.estimate, valley(), "pest")


@pytest.mark.mpi
def test_a_run_that_cannot_fit_is_refused_with_the_setting_to_lower(comm, monkeypatch):
    case = valley(refine=4, pickle={"head_model": "ensemble", "samples": 100_000})
    # One rank alone is short of memory.
    monkeypatch.setattr(machine, "available_memory", lambda: 8 * 2**30 * (1 + 99 * comm.rank))
    message = refusal(hp.estimate, case)
    assert "8.0 GiB is free" in message
    assert "Lower pickle.samples" in message
