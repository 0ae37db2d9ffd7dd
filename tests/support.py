"""Run the product as a user does: in a process of its own, alone or under mpiexec."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
TIMEOUT = 300
# Open MPI adds this to any status but 0.
EXIT_NOTICE = re.compile(r"-{70,}\nprterun detected that one or more processes.*?-{70,}\n", re.S)


def python_command(*args, ranks=1):
    """The command that gives ``args`` to this Python on ``ranks`` ranks."""
    command = [sys.executable, *map(str, args)]
    if ranks == 1:
        return command
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [mpiexec, "-n", str(ranks), *command]


def run_python(*args, ranks=1, cwd=None, env=None):
    """Run Python with ``args``. ``env`` adds to the environment. A hang fails the test."""
    command = python_command(*args, ranks=ranks)
    with subprocess.Popen(
        command,
        cwd=cwd,
        env={**os.environ, **{name: str(value) for name, value in (env or {}).items()}},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=TIMEOUT)
        except subprocess.TimeoutExpired:
            process.terminate()  # Unlike a kill, this lets mpiexec end its ranks.
            raise
    stderr = EXIT_NOTICE.sub("", stderr)
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def run_cli(*args, ranks=1, cwd=None, env=None):
    """Run ``hanford-pickle`` with ``args``; see ``run_python``."""
    return run_python("-m", "hanford_pickle", *args, ranks=ranks, cwd=cwd, env=env)


def closed_port_url():
    """An address on this machine at which nothing listens."""
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return f"http://127.0.0.1:{listener.getsockname()[1]}/"
