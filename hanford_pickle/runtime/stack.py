"""The solver stack, imported in the order that it needs."""

from hanford_pickle.errors import MissingStackError
from hanford_pickle.runtime.startup import start_petsc

try:
    start_petsc()

    import dolfinx
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc
except ImportError as error:
    raise MissingStackError(
        f"The solver stack is missing ({error}): run scripts/setup in the checkout, or on Linux "
        "x86-64 with Python 3.12 or newer `pip install '.[solver]'`."
    ) from error

if PETSc.ScalarType.__name__ != "float64":
    raise MissingStackError(
        f"This PETSc computes in {PETSc.ScalarType.__name__}, and real double precision is needed: "
        "install a real build, such as conda-forge's `petsc=*=*real*`."
    )

__all__ = ["MPI", "PETSc", "SLEPc", "dolfinx"]
