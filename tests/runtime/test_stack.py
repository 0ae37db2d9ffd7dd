import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hanford_pickle.errors import MissingStackError
from hanford_pickle.runtime import stack
from tests.support import run_python


def test_a_closed_pipe_stays_an_exception_once_petsc_is_loaded():
    program = "import os, hanford_pickle.stack; r, w = os.pipe(); os.close(r); os.write(w, b'x')"
    assert "BrokenPipeError" in run_python("-c", program).stderr


@pytest.mark.skipif(not Path(sys.prefix, "conda-meta").is_dir(), reason="not conda's stack")
def test_modflow_is_there_for_the_tests_that_ask_it():
    program = Path(sys.executable).with_name("mf6")
    if not (program.exists() or os.environ.get("CI")):
        pytest.skip("conda-forge's modflow6 is not installed")
    assert subprocess.check_output([program, "--version"], text=True).split()[1].startswith("6.")


def test_a_scripts_own_petsc_options_are_kept():
    program = "from hanford_pickle.stack import PETSc; print(PETSc.Options()['my_ksp_type'])"
    run = run_python("-c", program, "--output", "folder", "-my_ksp_type", "cg")
    assert (run.stdout, run.stderr) == ("cg\n", "")


def test_a_complex_build_is_refused(monkeypatch):
    monkeypatch.setattr(stack.PETSc, "ScalarType", np.complex128)
    with pytest.raises(MissingStackError, match=r"complex128.*real build"):
        runpy.run_path(stack.__file__)
