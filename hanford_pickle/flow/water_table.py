"""Unconfined flow, in which ``T = K × (min(head, top) − bottom)`` follows the head."""

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solver import FlowSolver
from hanford_pickle.site.model import Site

THINNEST = 1e-7  # Of the mesh's extent: the film that keeps a dry cell in the equations.
MOST_ROUNDS = 200


def saturated_thickness(site: Site, head: Floats) -> Floats:
    """Above 0 in every cell, so that ``T`` over it is the conductivity."""
    assert site.bottom is not None
    level = head if site.top is None else np.minimum(head, site.top)
    return np.maximum(level - site.bottom, THINNEST * site.mesh.extent)


def dry_cells(site: Site, head: Floats) -> Ints:
    assert site.bottom is not None
    return np.flatnonzero(head <= site.bottom + THINNEST * site.mesh.extent)


def solve_water_table(
    solver: FlowSolver, site: Site, log_conductivity: Floats, start: Floats | None = None
) -> tuple[Floats, Floats]:
    """ln T and the head, which ``solver.head`` gives for that ln T.

    Collective over the solver's team only: other teams may be solving other fields.

    Args:
        site: The solver's own, or that with other heads, rates or beds.
        start: A head that is thought to be near.

    Raises:
        InputError: There is no steady water table.
    """
    assert site.bottom is not None
    levels = np.concatenate([site.boundary.head, site.fixed_heads.values, site.beds.values])
    head = np.maximum(np.nanmax(levels), site.bottom + 1.0) if start is None else start
    thickness = saturated_thickness(site, head)
    for _ in range(MOST_ROUNDS):
        field = log_conductivity + np.log(thickness)
        head = solver.head(field, site)
        found = saturated_thickness(site, head)
        if np.abs(found / thickness - 1).max() < 1e-9:
            return field, head
        thickness = (thickness + found) / 2
    raise InputError("--conductivity", "the water table does not settle", "Lower the pumping")
