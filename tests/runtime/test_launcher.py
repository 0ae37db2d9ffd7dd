import os
import re
import subprocess

import pytest

from hanford_pickle.runtime import control_groups, launcher
from tests.support import python_command, run_python

SLURM_STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}


def threads_for(monkeypatch, given, bound=8, quota=float("inf")):
    """What each kind of BLAS is told on a computer of 8 cores."""
    monkeypatch.setattr(os, "environ", dict(given))
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(launcher, "usable_cores", lambda: set(range(bound)))
    monkeypatch.setattr(control_groups, "cpu_quota", lambda: quota)
    launcher.share_cores()
    return {int(os.environ[name]) for name in launcher.THREAD_VARIABLES}


@pytest.mark.parametrize(
    ("given", "threads"),
    [
        ({}, 8),
        ({"PMI_SIZE": "16", "MPI_LOCALNRANKS": "2"}, 4),
        ({"OMPI_COMM_WORLD_SIZE": "6", "OMPI_COMM_WORLD_LOCAL_SIZE": "3"}, 2),
        ({"SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}, 2),
        ({"PMI_SIZE": "32"}, 1),
        ({"PMI_SIZE": "2", "OPENBLAS_NUM_THREADS": "7"}, 7),
        ({"PMI_SIZE": "2", "OMP_NUM_THREADS": "7"}, 7),
    ],
)
def test_the_ranks_of_a_machine_share_its_cores(monkeypatch, given, threads):
    assert threads_for(monkeypatch, given) == {threads}


def test_cores_that_are_bound_to_a_rank_are_not_divided_again(monkeypatch):
    assert threads_for(monkeypatch, {"PMI_SIZE": "2"}, bound=4) == {4}


@pytest.mark.parametrize(("ranks", "quota", "threads"), [(1, 2.5, 3), (2, 4.0, 2), (2, 0.5, 1)])
def test_a_cpu_quota_is_shared_like_cores(monkeypatch, ranks, quota, threads):
    assert threads_for(monkeypatch, {"PMI_SIZE": str(ranks)}, quota=quota) == {threads}


@pytest.mark.parametrize(("ranks", "bound", "naps"), [(8, 1, False), (8, 8, False), (9, 8, True)])
def test_ranks_nap_only_where_there_are_more_of_them_than_cores(monkeypatch, ranks, bound, naps):
    threads_for(monkeypatch, {"PMI_SIZE": str(ranks)}, bound)
    launcher.yield_when_crowded()
    assert (launcher.MPICH_NAPS.items() <= os.environ.items()) == naps


@pytest.mark.parametrize(("task", "place"), [(os.getpid, (3, 4)), (os.getppid, (0, 1))])
def test_only_the_process_that_srun_started_is_one_of_its_ranks(monkeypatch, task, place):
    monkeypatch.setattr(os, "environ", SLURM_STEP | {"SLURM_TASK_PID": str(task())})
    assert (launcher.rank(), launcher.ranks()) == place


@pytest.mark.parametrize("options", [[], ["-pmi-port"]])
def test_each_process_knows_its_rank_however_mpich_tells_it(options):
    program = "from hanford_pickle.runtime.launcher import *; print(f'{rank()}/{ranks()}')"
    mpiexec, *command = python_command("-c", program, ranks=2)
    if b"HYDRA" not in subprocess.check_output([mpiexec, "--version"]):
        pytest.skip("this is not MPICH's launcher")
    told = subprocess.check_output([mpiexec, *options, *command], stdin=subprocess.DEVNULL)
    assert sorted(re.findall(rb"\d/\d", told)) == [b"0/2", b"1/2"]


def test_numpy_is_not_loaded_before_the_threads_are_set():
    run = run_python("-c", "import sys, hanford_pickle.cli.main; print('numpy' in sys.modules)")
    assert run.stdout == "False\n"
