"""Equally likely fields, each with its own flow solution."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Columns, Floats
from hanford_pickle.flow.discretisation.balance import compute_flows
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.solvers.solver import Tangent, block_width
from hanford_pickle.inverse.estimate import Correctable, Estimate, Posterior, draw_normals
from hanford_pickle.progress import Progress
from hanford_pickle.runtime.parallel import blocks
from hanford_pickle.site.settings import Settings

CORRECTIONS = 8


def draw_realisations(
    aquifer: Aquifer,
    estimate: Estimate,
    posterior: Posterior,
    tangent: Tangent,
    settings: Settings,
    progress: Progress,
) -> Columns:
    """Arrays with a row for each realisation, the same on every rank."""
    site, teams, inputs, nodes = aquifer.site, aquifer.teams, aquifer.inputs, aquifer.nodes
    solver, wells = aquifer.solver.for_team(), aquifer.observer.planes.weights
    count, cells = settings.realisations, len(site.mesh)
    log_transmissivity, head = np.empty((2, count, cells))
    inflow, drawn = np.empty((count, len(site.boundary.edges))), np.empty((count, len(inputs)))
    unresolved = estimate.nugget_sd * np.sqrt(nodes.to_cells(1 - 1 / nodes.cell_counts))

    def solve(bases: Floats, field_changes: Floats, input_changes: Floats) -> Floats:
        heads = bases + nodes.to_cells(field_changes)
        for column, change in zip(heads.T, input_changes.T, strict=True):
            column[:] = solver.head(column.copy(), inputs.apply(estimate.inputs + change))
        return heads

    for batch in blocks(count, block_width(cells, most=16) * teams.count):
        numbers, bases = range(count)[batch], estimate.log_transmissivity[:, None]
        if unresolved.any():
            mine = numbers[teams.share(len(numbers))]
            bases = bases + unresolved[:, None] * draw_normals(settings.seed, mine, cells, stream=4)
        changes = posterior.draw(numbers)
        heads = solve(bases, *changes)
        if isinstance(posterior, Correctable):
            meant = nodes.restrict(wells) @ tangent.head_change(*changes)
            meant += (wells @ tangent.head)[:, None]
            _correct(posterior, partial(solve, bases), wells, meant, changes, heads)

        fields, values = bases + nodes.to_cells(changes[0]), estimate.inputs[:, None] + changes[1]
        edges = np.empty((len(site.boundary.edges), heads.shape[1]))
        for k in range(heads.shape[1]):
            changed = inputs.apply(values[:, k])
            flows = compute_flows(solver.scheme, changed, heads[:, k], fields[:, k])
            edges[:, k] = flows.by_edge(site.boundary)
        parts = ((fields, log_transmissivity), (heads, head), (edges, inflow), (values, drawn))
        for columns, whole in parts:
            teams.to_rows(columns, [slice(None)] * teams.comm.size, whole[batch].T)
        progress.advance(batch.stop, count)

    misfit = (wells @ head.T).T - site.heads.values
    head_rmse = np.sqrt(np.mean(misfit**2, axis=1)) if len(site.heads) else np.full(count, np.nan)
    arrays: Columns = {
        "log_transmissivity": log_transmissivity,
        "head": head,
        "inflow": inflow,
        "head_rmse": head_rmse,
    }
    if inputs.edge_heads.nnz:
        arrays["boundary_head"] = site.boundary.head + (inputs.edge_heads @ drawn.T).T
    if inputs.factors:
        arrays["factors"] = np.exp(inputs.log_factors @ drawn.T).T
    return arrays


def _correct(
    posterior: Correctable,
    solve: Callable[[Floats, Floats], Floats],
    wells: csr_array,
    meant: Floats,
    changes: tuple[Floats, Floats],
    heads: Floats,
) -> None:
    """The flow is not linear, so a draw misses the heads that it was meant to give. In place."""
    damping = np.ones(heads.shape[1])
    for _ in range(CORRECTIONS):
        errors = wells @ heads - meant
        steps = posterior.correction(errors)
        damping = np.minimum(damping, 1 / np.abs(steps[0]).max(axis=0, initial=1.0))
        trial = [old + damping * step for old, step in zip(changes, steps, strict=True)]
        trial_heads = solve(*trial)
        is_better = np.sum((wells @ trial_heads - meant) ** 2 - errors**2, axis=0) < 0
        for old, new in zip((*changes, heads), (*trial, trial_heads), strict=True):
            old[:, is_better] = new[:, is_better]
        damping = np.where(is_better, np.minimum(1.5 * damping, 1.0), damping / 3)
