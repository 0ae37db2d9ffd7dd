"""The solver stack for users' scripts, imported in the order that it needs."""

from hanford_pickle.runtime.stack import MPI, PETSc, SLEPc, dolfinx

__all__ = ["MPI", "PETSc", "SLEPc", "dolfinx"]
