"""Whatever stops one rank stops them all, with one message."""

import os
import signal
import subprocess

import pytest

from hanford_pickle.cli.ending import explain
from hanford_pickle.runtime.stack import MPI
from tests.support import TIMEOUT, python_command, run_cli, run_python

# The real command, with a solver in which some ranks fail while the others wait for them.
FAILING = """
import sys
from hanford_pickle.cli import ending
from hanford_pickle.cli.main import main
from hanford_pickle.errors import InputError
from hanford_pickle.workflow import api

def solve(case, transmissivity, conductivity, estimate, comm, progress, force):
    if comm.rank in {failing}:
        raise {error}
    comm.Barrier()

api.solve_shared, ending.PATIENCE = solve, 1.0
sys.exit(main(["solve", "case.toml", "--transmissivity", "4", "-o", "out"]))
"""

# The real command, on a disk that takes no file above 1 kB once the solver has started.
FULL_DISK = """
import resource, sys
from hanford_pickle.cli.main import main
from hanford_pickle.workflow import api

def solve(*args, solve=api.solve_shared, **keywords):
    result = solve(*args, **keywords)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
    return result

api.solve_shared = solve
sys.exit(main(["solve", "case.toml", "--transmissivity", "1", "-o", "out", "--overwrite"]))
"""

EARLY_CTRL_C = """
import signal, sys
from hanford_pickle.runtime import launcher
from hanford_pickle.cli import main

def join_ranks(join_ranks=main._join_ranks):
    if launcher.rank() == 1:
        signal.raise_signal(signal.SIGINT)
    return join_ranks()

signal.signal(signal.SIGINT, signal.default_int_handler)
main._join_ranks = join_ranks
sys.exit(main.main(["estimate", "case.toml", "-o", "out"]))
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def earlier(strip):
    run_cli("solve", "case.toml", "--transmissivity", "4", "-o", "out", "--no-report", cwd=strip)
    return contents(strip / "out")


@pytest.mark.parametrize(
    ("failing", "error", "status", "message"),
    [
        ([2], "ZeroDivisionError('a fault')", 1, "ZeroDivisionError: a fault"),
        ([0, 1, 2], "ZeroDivisionError('a fault')", 1, "ZeroDivisionError: a fault"),
        ([1], "InputError('a.csv', 'bad', 'Mend it')", 2, "a.csv: bad. Mend it."),
        ([0], "KeyboardInterrupt", 1, "Interrupted."),
    ],
)
def test_a_failure_on_any_rank_ends_all(strip, failing, error, status, message):
    run = run_python("-c", FAILING.format(failing=failing, error=error), ranks=3, cwd=strip)
    assert run.returncode == status
    assert run.stderr.count(message) == 1
    assert ("Traceback" in run.stderr) == ("fault" in error)
    assert not (strip / "out").exists()


def test_a_full_disk_is_one_message_and_keeps_earlier_results(strip, earlier):
    run = run_python("-c", FULL_DISK, ranks=2, cwd=strip)
    assert run.returncode == 1
    assert len(run.stderr.splitlines()) == 1
    assert "does not fit" in run.stderr
    assert contents(strip / "out") == earlier


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_ends_a_long_run_and_keeps_earlier_results(strip, earlier, ranks):
    long = ["refine=3", "pickle.samples=20000", "pickle.head_model=ensemble"]
    arguments = ["estimate", "case.toml", "-o", "out", "--overwrite", *(f"--set={s}" for s in long)]
    with subprocess.Popen(
        python_command("-m", "hanford_pickle", *arguments, ranks=ranks),
        cwd=strip,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs, these tests perhaps, deaf to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            next(line for line in process.stdout if line.split()[:1] == ["read"])
            process.send_signal(signal.SIGINT)
            _, stderr = process.communicate(timeout=TIMEOUT)
        finally:
            process.terminate()
    assert process.returncode == 1
    # Open MPI does not pass Ctrl-C on, but ends the ranks itself.
    is_told = ranks == 1 or MPI.get_vendor()[0] != "Open MPI"
    assert stderr.count("Interrupted.") == is_told
    assert "Traceback" not in stderr
    assert contents(strip / "out") == earlier


def test_ctrl_c_is_recognised_inside_another_error():
    wrapped = RuntimeError("error code 101")
    wrapped.__cause__ = KeyboardInterrupt()
    assert explain(wrapped).message == "Interrupted."


def test_ctrl_c_on_one_rank_before_mpi_has_started_ends_all(strip):
    run = run_python("-c", EARLY_CTRL_C, ranks=2, cwd=strip)
    assert run.returncode == 1
    assert run.stderr.count("Interrupted.") == 1


def test_a_shell_inside_a_slurm_step_runs_a_serial_command(strip):
    step = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0, "SLURM_TASK_PID": os.getpid()}
    run = run_cli("check", "case.toml", cwd=strip, env=step)
    assert run.returncode == 0, run.stderr
    assert "flux error" in run.stdout
