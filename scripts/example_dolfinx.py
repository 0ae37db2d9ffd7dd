"""Estimate transmissivity on a DOLFINx mesh, and use it in a finite element model of the flow.

mpiexec -n 2 python scripts/example_dolfinx.py
"""

import numpy as np
import ufl

import hanford_pickle as hp
from hanford_pickle.stack import MPI, dolfinx  # The usual modules, loaded in a safe order.

WEST, EAST = 1, 2
LENGTH, WIDTH = 1000.0, 400.0


def main() -> None:
    comm = MPI.COMM_WORLD
    domain = dolfinx.mesh.create_rectangle(
        comm, [(0, 0), (LENGTH, WIDTH)], (25, 10), dolfinx.mesh.CellType.quadrilateral
    )
    ends = dolfinx.mesh.locate_entities_boundary(
        domain, 1, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], LENGTH)
    )
    is_west = dolfinx.mesh.compute_midpoints(domain, 1, ends)[:, 0] < LENGTH / 2
    tags = dolfinx.mesh.meshtags(domain, 1, ends, np.where(is_west, WEST, EAST).astype(np.int32))

    # Invented wells in an aquifer with T = 100 exp(x / 1000), which carries 633 m³/d.
    x, y = np.linspace(20, 980, 13), np.resize([60.0, 340.0, 220.0], 13)
    head = 110 - 10 * np.expm1(-x / LENGTH) / np.expm1(-1)
    case = hp.Case(
        mesh=(domain, tags),
        boundary=[{"group": WEST, "head": 110.0}, {"group": EAST, "head": 100.0}],
        heads={"x": x, "y": y, "head": head},
        transmissivities={"x": x[::2], "y": y[::2], "T": 100 * np.exp(x[::2] / LENGTH)},
    )
    transmissivity = hp.estimate(case, "map").to_dolfinx()["transmissivity"]

    from dolfinx.fem.petsc import LinearProblem

    space = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    fixed = [
        dolfinx.fem.dirichletbc(
            level, dolfinx.fem.locate_dofs_topological(space, 1, tags.find(tag)), space
        )
        for tag, level in ((WEST, 110.0), (EAST, 100.0))
    ]
    h = LinearProblem(
        transmissivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        dolfinx.fem.Constant(domain, 0.0) * v * ufl.dx,
        bcs=fixed,
        petsc_options={"ksp_type": "cg", "ksp_rtol": 1e-10},
        petsc_options_prefix="example_",
    ).solve()
    eastward = dolfinx.fem.form(-transmissivity * h.dx(0) / LENGTH * ufl.dx)
    flow = comm.allreduce(dolfinx.fem.assemble_scalar(eastward))
    if comm.rank == 0:
        print(f"The aquifer carries {flow:.0f} m³/d.")


if __name__ == "__main__":
    main()
