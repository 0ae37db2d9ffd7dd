"""How wrong two-point fluxes are on a mesh."""

import math
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.runtime.parallel import everywhere

LARGE_FLUX_ERROR = 0.03
ROUNDING = 1e-8  # An imbalance below this share of the flow through a cell needs no solve.


def flux_error(mesh: Mesh, solver: FlowSolver) -> float:
    """The rms error of a linear head field in a uniform aquifer, relative to the field's own.

    The exact flux is imposed on the whole boundary, for a gradient along x and then along y.
    The answer is 0 where the lines between centres are normal to the edges.
    """
    edges, nodes, held = mesh.boundary_edges, solver.nodes, solver.nodes.held
    # A leakance too weak to move water fixes the level of every separate part of the mesh.
    leakance, uniform = 1e-6 * held.take(mesh.areas) / mesh.extent**2, np.zeros(len(held))
    sizes = np.sqrt(held.take(mesh.areas))
    links = solver.scheme.interior_links
    network = Network(links, np.zeros(len(links)), leakance, uniform)

    def centred(values: Floats) -> Floats:
        return values - held.mean(values)

    errors, smallest, factor = [0.0], -held.largest(-mesh.areas), None
    for places, normals in zip(held.take(mesh.centres).T, mesh.normals_of(edges).T, strict=True):
        exact, inflow = centred(places), held.sums(mesh.edge_cells[edges, 0], normals)
        imbalance = replace(network, supply=inflow + leakance * exact).residual(exact, uniform)
        if everywhere(solver.ranks, np.all((np.abs(imbalance) <= ROUNDING * sizes)[: held.owned])):
            continue
        if factor is None:
            (factor := solver.factors.spare()).update(solver.entries(network, uniform))
        error = centred(nodes.to_cells(factor.solve(nodes.pull_back(imbalance))))
        # The size of a cell stands in for the spread where the mesh is one cell wide.
        errors.append(held.mean(error**2) / max(held.mean(exact**2), smallest / 12))
    return float(np.sqrt(max(errors)))


def refuse_large_flux_error(error: float, allowed: float, place: str) -> None:
    if error > allowed:
        raise InputError(
            f"{place}, mesh",
            f"its cells are so skewed that the flux error is {error:.1%}, and {allowed:.1%} is "
            "allowed; refining will not help",
            "Use Voronoi cells (mesh.finest), rectangles, or triangles with no obtuse angle. "
            f"To accept the error, set solver.max_flux_error = {math.ceil(100 * error) / 100:g}",
        )
