"""Calls that are repeated, made on only some ranks, or given different arguments."""

import gc

import numpy as np
import pytest

import hanford_pickle as hp
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.runtime.stack import PETSc
from hanford_pickle.workflow.resources.collective import collective_call
from tests.aquifers import valley_keys
from tests.site.sites import make_case, rectangle, refusal
from tests.support import CHECKOUT, run_python

SOME_RANKS = """
from mpi4py import MPI
import hanford_pickle as hp
from tests.site.sites import make_case

if MPI.COMM_WORLD.rank == 1:
    heads = {"x": [5, 15, 25, 35], "y": [5, 15, 5, 15], "head": [5, 5, 5, 5]}
    case = make_case(heads=heads, transmissivities={"x": [5], "y": [5], "transmissivity": [2]})
    print(hp.estimate(case, "map", comm=MPI.COMM_SELF).summary["ranks"], flush=True)
MPI.COMM_WORLD.Barrier()
together = hp.solve(make_case(), 2.0)
assert together.summary["ranks"] == 2 and abs(together.head - 5).max() < 1e-12
"""


@pytest.fixture
def several(comm):
    if comm.size == 1:
        pytest.skip("needs several ranks")
    return comm


@pytest.mark.mpi
def test_what_a_call_drops_is_freed(several):
    class Context:
        pass

    with collective_call(several):
        PETSc.Mat().createPython((4, 4), Context(), comm=several)
    gc.collect()
    assert not any(isinstance(thing, Context) for thing in gc.get_objects())


@pytest.mark.mpi
def test_teams_do_not_use_up_the_communicators(several):
    assert len({Teams(several, 2).team.handle for _ in range(5)}) == 1


def test_one_rank_can_work_alone_and_then_join_the_others():
    run = run_python("-c", SOME_RANKS, ranks=2, cwd=CHECKOUT)
    assert (run.returncode, run.stdout.split()) == (0, ["1"]), run.stderr


@pytest.mark.mpi
def test_ranks_that_pass_different_arguments_are_refused(several, common_path):
    case, is_last = make_case(), several.rank == several.size - 1
    other = make_case(boundary=[{"group": "west", "head": 5 + is_last}])
    field = np.ones(8)
    field[3] += 1e-6 * is_last
    save = hp.solve(case, 1.0).save
    for name, call in {
        "transmissivity": lambda: hp.solve(case, field),
        "case.site.boundary": lambda: hp.solve(other, 1.0),
        "case.settings.seed": lambda: hp.estimate(make_case(seed=int(is_last))),
        "method": lambda: hp.estimate(case, "map" if is_last else "bayes"),
        "directory": lambda: save(common_path / str(is_last)),
    }.items():
        message = refusal(call)
        assert message.startswith(name)
        assert f"rank {several.size - 1} passed another value" in message


@pytest.mark.mpi
def test_rounding_is_no_disagreement(comm):
    head = hp.solve(make_case(), np.full(8, 1 + 1e-15 * comm.rank)).head
    np.testing.assert_allclose(head, 5)


@pytest.mark.mpi
def test_one_cell_on_any_number_of_ranks():
    tests = {"x": [5.0], "y": [5.0], "transmissivity": [2.0]}
    case = make_case(mesh=rectangle(1, 1), recharge=0.04, transmissivities=tests)
    # All 4 of recharge leave through an edge of conductance 2 × 10 / 5.
    np.testing.assert_allclose(hp.solve(case, 2.0).head, [6.0])
    np.testing.assert_allclose(hp.estimate(case, "kriging").head, [6.0])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("pickle", {}),
        ("pickle", {"pickle": {"finish": False, "samples": 400}}),
        ("map", {"map": {"gamma": 0.01}, "solver": {"ranks_per_solve": 2}}),
        ("bayes", {"bottom": 20.0, "solver": {"levels": 2}}),
    ],
)
def test_ranks_whose_wells_differ_by_rounding_stay_in_step(several, method, keys):
    keys = valley_keys(noise=0.02) | keys
    for table, column in (("heads", "head"), ("transmissivities", "log_transmissivity")):
        keys[table][column] = keys[table][column] * (1 + 1e-15 * several.rank)
    result = hp.estimate(hp.Case(**keys), method)
    assert result.summary["converged"]
    assert np.ptp(several.allgather(result.log_transmissivity), axis=0).max() < 1e-4
