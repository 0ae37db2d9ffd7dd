"""The least change of K and K33 with which MODFLOW's own equations give an estimate's heads.

A case takes the harmonic mean of T between two cells. Where a model does otherwise, as under NEWTON
or with K22, the same K passes other flows. Gauss-Newton steps on MODFLOW's heads make up for that.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack
from scipy.sparse.linalg import LinearOperator, lsqr, splu

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.modflow.exporting.on_grid import CORRECTION, OnGrid
from hanford_pickle.modflow.grid import create_grid
from hanford_pickle.modflow.solving import Solution

_MOST_CHANGE = 2.0  # The means of two thicknesses seldom differ by more than this factor.
_MOST_NODES = 200_000  # The factor of a larger model's matrix may not fit in memory.
_WORTH = 0.005  # A factor of e in one cell must take away this share of the range of the heads.
_SAME_STRESSES = 0.01  # Of all inflow, which leaves room for UZF and AUTO_FLOW_REDUCE.
_ITERATIONS = 100  # More would only fit single cells, which the next step can do.


def may_match(estimate: OnGrid, solution: Solution) -> bool:
    """Whether the equations differ, and nothing else: no K should make up for a missing well."""
    result, is_in = estimate.result, estimate.cells != NONE
    if "# Approximated:" not in estimate.stored.remarks or is_in.sum() != len(result.mesh):
        return False  # Summed layers and a refined case have no head for each of the model's cells.
    sources, balance, nodes = result.sources, result.summary["water_balance"], estimate.stored.nodes
    is_pump = (sources["kind"] == "pumping") & (sources["name"] != CORRECTION) if sources else []
    pumped = sources["inflow"][is_pump].sum() if sources else 0.0
    # What falls on a dry cell over a fixed head counts in MODFLOW's budget, and not in a case's.
    is_fixed = (solution.cells("IBOUND").ravel()[nodes] < 0) & (nodes != NONE)
    may_differ = np.isin(solution.user_nodes, nodes[:, is_fixed.any(axis=0)])
    difference, allowed = pumped + balance["recharge"], _SAME_STRESSES * balance["total_in"]
    for name, package in solution.model.packages.items():
        if package.kind in ("WEL", "MAW", "RCH", "UZF"):
            cells, flows = entries(solution, name, "SIMVALS")
            difference -= flows.sum()
            allowed += abs(flows[may_differ[cells]]).sum()
    return bool(abs(difference) <= allowed and len(solution.user_nodes) <= _MOST_NODES)


def match(estimate: OnGrid, solution: Solution, changes: Floats) -> Floats:
    """The next changes of ln K and of ln K33, as two rows with a value for each cell of the grid.

    Args:
        solution: MODFLOW's, with ``changes``.
    """
    size, (ends, is_vertical, flows) = len(solution.user_nodes), create_grid(solution).connections
    head, links = solution["X"][:size], np.arange(len(ends)).repeat(2)
    wanted = np.full(changes.shape[1], np.nan)
    wanted[estimate.stored.nodes[estimate.is_wet]] = estimate.head[estimate.is_wet]
    is_free = solution["IBOUND"][:size] > 0
    misses = np.where(is_free, wanted[solution.user_nodes] - head, np.nan)
    is_seen = np.isfinite(misses)

    def by_link(values: Floats) -> csr_array:
        return csr_array((values.ravel(), (links, ends.ravel())), shape=(len(ends), size))

    # Each end of a link has its share of the resistance, and so of the change of the flow.
    heights = (solution["DIS/TOP"] - solution["DIS/BOT"])[ends]
    across, along = heights / solution["NPF/K33"][ends], 1 / (solution["NPF/K11"][ends] * heights)
    shares = np.where(is_vertical[:, None], across, along)
    shares *= (flows / shares.sum(axis=1))[:, None] * is_seen[ends]
    signs = by_link(np.tile([1.0, -1.0], (len(ends), 1))) @ diags_array(1.0 * is_free)
    slopes = signs.T @ hstack(
        [by_link(shares * one[:, None]) for one in (~is_vertical, is_vertical)]
    )

    drops = head[ends[:, 0]] - head[ends[:, 1]]
    conductances = np.divide(flows, drops, out=np.zeros(len(drops)), where=drops * flows > 0)
    leakances = np.zeros(size)
    for name in solution.model.packages:
        np.subtract.at(leakances, *entries(solution, name, "HCOF"))
    matrix = signs.T @ diags_array(conductances) @ signs + diags_array(np.maximum(leakances, 0))
    floor = 1e-12 * matrix.diagonal().max()  # A cell through which nothing flows has no links here.
    solve = splu((matrix + diags_array(np.full(size, floor))).tocsc(), "MMD_AT_PLUS_A").solve

    response = LinearOperator(
        slopes.shape,
        lambda step: -solve(slopes @ step) * is_seen,
        lambda weights: -slopes.T @ solve(weights * is_seen),
        dtype=float,
    )
    target = np.nan_to_num(misses) + response @ changes[:, solution.user_nodes].ravel()
    damping = _WORTH * np.ptp(head[is_seen])
    found = lsqr(response, target, damping, iter_lim=_ITERATIONS)[0].reshape(2, size)
    changes = np.zeros(changes.shape)
    changes[:, solution.user_nodes] = np.clip(found, -np.log(_MOST_CHANGE), np.log(_MOST_CHANGE))
    return changes


def entries(solution: Solution, package: str, variable: str) -> tuple[Ints, Floats]:
    """The nodes of a package's entries, and this variable of each."""
    if f"{package}/NODELIST" not in solution:
        return np.empty(0, dtype=int), np.empty(0)
    nodes = solution[f"{package}/NODELIST"][: solution[f"{package}/NBOUND"][0]] - 1
    return nodes[nodes >= 0], solution[f"{package}/{variable}"][: len(nodes)][nodes >= 0]
