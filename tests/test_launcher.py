import os

import pytest

from hanford_pickle import launcher
from tests.support import run_python


@pytest.mark.parametrize(
    ("given", "threads"),
    [
        ({}, "8"),
        ({"PMI_SIZE": "16", "MPI_LOCALNRANKS": "2"}, "4"),
        ({"OMPI_COMM_WORLD_SIZE": "6", "OMPI_COMM_WORLD_LOCAL_SIZE": "3"}, "2"),
        ({"SLURM_STEP_NUM_TASKS": "11", "SLURM_STEP_TASKS_PER_NODE": "4(x2),3"}, "2"),
        ({"PMI_SIZE": "32"}, "1"),
        ({"PMI_SIZE": "2", "OPENBLAS_NUM_THREADS": "7"}, "7"),
        ({"PMI_SIZE": "2", "OMP_NUM_THREADS": "7"}, "7"),
    ],
)
def test_the_ranks_of_a_machine_share_its_cores(monkeypatch, given, threads):
    monkeypatch.setattr(os, "environ", dict(given))
    monkeypatch.setattr(launcher, "usable_cores", lambda: set(range(8)))
    launcher.share_cores()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == threads


def test_numpy_is_not_loaded_before_the_threads_are_set():
    run = run_python("-c", "import sys, hanford_pickle.cli.main; print('numpy' in sys.modules)")
    assert run.stdout == "False\n"
