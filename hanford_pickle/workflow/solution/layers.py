"""What layers, bores and lakes add to a result: the flow between them, and their own balances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Mask
from hanford_pickle.flow.discretisation.exchange import Flows
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM, FILM
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.model.unknowns.leakance import LEAKANCE_FACTOR
from hanford_pickle.results.stacks import is_open_to
from hanford_pickle.site.layers import screen_resistances
from hanford_pickle.site.site import Points, Site
from hanford_pickle.workflow.solution import tables
from hanford_pickle.workflow.solution.solution import Solution

PERCHED = 0.05  # A lake's exchange may be off by this share, which is well within its bed's doubt.


@dataclass(frozen=True)
class LayerFlows(Flows):
    """The flows into one layer. ``lakes`` and ``bores`` are what their links give its cells."""

    bores: Floats
    from_above: Floats
    from_below: Floats


def layer_fields(solution: Solution) -> dict[str, Floats]:
    """The solution's fields with those of the beds and elevations. What a cell lacks is NaN."""
    site, fields = solution.site, dict(solution.fields)
    if len(site.layers) < 2:
        return fields
    assert site.log_leakance is not None
    fields["log_leakance"] = in_beds(site.mesh, site.log_leakance)
    if (sd := solution.found.other_sds.get(LEAKANCE_FACTOR)) is not None:
        fields["log_leakance_sd"] = in_beds(site.mesh, sd)
    fields["flow_from_above"] = in_beds(site.mesh, _bed_inflows(solution)[0] / site.mesh.areas)
    for name in ("layer_top", "layer_bottom"):
        values = getattr(site, name)
        if values is not None and site.mesh.sum(1.0 * np.isfinite(values)):
            fields[name] = values
    if site.bottom is not None:  # The flow takes a layer with no elevations as one unit thick.
        is_unknown = site.bottom == CONFINED_BOTTOM
        if site.layer_top is not None and site.layer_bottom is not None:
            is_unknown &= np.isnan(site.layer_top - site.layer_bottom)
        for name in ("saturated_thickness", "conductivity"):
            fields[name] = np.where(is_unknown, np.nan, fields[name])
    return fields


def in_beds(mesh: Mesh, values: Floats) -> Floats:
    """The values of the cells that have a bed above them, and NaN in the others."""
    assert mesh.stack is not None
    return np.where(mesh.stack.above == NONE, np.nan, values)


def with_whole_leakance(drawn: Columns | None, given: Site) -> Columns | None:
    """Realisations keep the leakance itself, and not its factor on the case's guess."""
    if drawn and LEAKANCE_FACTOR in drawn:
        drawn["log_leakance"] = in_beds(given.mesh, drawn.pop(LEAKANCE_FACTOR) + given.log_leakance)
    return drawn


def mean_leakance(site: Site, layer: int) -> float | None:
    """Collective. The geometric mean over the bed above a layer, if it has one."""
    assert site.mesh.stack is not None and site.log_leakance is not None
    has_bed = (site.mesh.layer == layer) & (site.mesh.stack.above != NONE)
    mean = site.mesh.mean_over(site.log_leakance, has_bed)
    return None if np.isnan(mean) else float(np.exp(mean))


def layer_summary(solution: Solution, wells: Columns) -> dict[str, Any]:
    """Collective. The summary's ``layers``, ``lakes`` and ``bores``, where the site has any."""
    site, nodes = solution.site, solution.site.nodes
    summary: dict[str, tables.Rows] = {"layers": [], "lakes": [], "bores": []}
    for layer, one in enumerate(site.layers if len(site.layers) > 1 else ()):
        is_inside = site.mesh.layer == layer
        is_read = (wells["kind"] == "head") & is_open_to(wells, layer + 1)
        row = {
            "name": one.name,
            "cells": round(site.mesh.sum(1.0 * is_inside)),
            "head_rmse": tables.rms(wells["residual"][is_read]),
            "leakance": mean_leakance(site, layer),
            "given_leakance": mean_leakance(solution.solver.site, layer),
            "water_balance": _flows_into(solution, is_inside).balance(),
        }
        if site.bottom is not None:
            is_dry = is_inside & (solution.head - site.bottom <= FILM)
            row["dry_cells"] = round(site.mesh.sum(1.0 * is_dry))
        summary["layers"].append(row)
    sds = solution.fields.get("head_sd")
    for number, (name, cell) in enumerate(zip(nodes.names, site.node_cells, strict=True)):
        head, sd = float(solution.head[cell]), None if sds is None else float(sds[cell])
        is_own = nodes.owners == number
        inflows = solution.node_inflows[is_own]
        if nodes.is_lake[number]:
            row = {"level": head, "level_sd": sd, "supply": float(nodes.inflows[number])}
            row |= {
                "inflow": float(inflows.sum()),
                "from_aquifer": -float(inflows[inflows < 0].sum()),
            }
        else:
            layers = site.mesh.layer[nodes.cells[is_own]] + 1
            row = {"head": head, "head_sd": sd, "layers": layers.tolist()}
            row |= {"inflows": inflows.tolist(), **_screen(site, number)}
        summary["lakes" if nodes.is_lake[number] else "bores"].append({"name": name} | row)
    return {key: rows for key, rows in summary.items() if rows}


def _screen(site: Site, bore: int) -> dict[str, Any]:
    """What a forecast needs to make this bore again."""
    nodes, mesh = site.nodes, site.mesh
    assert mesh.stack is not None
    cells, radius = nodes.cells[nodes.owners == bore], float(np.sqrt(nodes.areas[bore] / np.pi))
    # Share and resistance are inversely proportional, so one formula gives either from the other.
    shares = screen_resistances(mesh.areas[cells], radius, nodes.resistances[nodes.owners == bore])
    return {"plan_cell": int(mesh.stack.plan[cells[0]]), "radius": radius, "open": shares.tolist()}


def with_inflows_of_stages(site: Site, solve: Callable[[Site], Solution]) -> Site:
    """Collective. Give each lake whose inflow is unknown the one that holds it at its stage."""
    nodes = site.nodes
    if not len(nodes.unknown):
        return site
    stages = site.heads.take(
        np.flatnonzero(np.isin(site.heads.cells, site.node_cells[nodes.unknown]))
    )
    held = site.fixed_heads + Points(stages.names, stages.xy, stages.cells, stages.values)
    passed = solve(replace(site, fixed_heads=held, surveys=())).node_inflows
    inflows = np.where(nodes.inflow_sd > 0, np.bincount(nodes.owners, passed), nodes.inflows)
    return replace(site, nodes=replace(nodes, inflows=inflows))


def perched_lakes(solution: Solution) -> list[str]:
    """A lake's bed follows any head, which is wrong where the water is below its bottom."""
    found: dict[str, str] = {}
    for state in solution.states.values() if len(solution.site.nodes) else ():
        nodes = state.site.nodes
        levels, heads = state.head[state.site.node_cells[nodes.owners]], state.head[nodes.cells]
        drops = np.maximum(levels, nodes.bottoms) - np.maximum(heads, nodes.bottoms)
        beds = np.flatnonzero(nodes.is_lake_bed)
        errors, flows = (
            np.bincount(
                nodes.owners[beds], abs(own[beds]) / nodes.fixed_resistances[beds], len(nodes)
            )
            for own in (levels - heads - drops, levels - heads)
        )
        for lake in np.flatnonzero(errors > PERCHED * flows):
            found[nodes.names[lake]] = (
                f'The water lies below the bottom of lake "{nodes.names[lake]}", so that '
                f"{errors[lake] / flows[lake]:.0%} of the flow through its bed could not pass. "
                "Give that part of its bed as leakage."
            )
    return [*found.values()]


def _bed_inflows(solution: Solution) -> tuple[Floats, Floats]:
    """What each cell gets through the bed above it, and through the bed below it."""
    mesh = solution.site.mesh
    assert mesh.stack is not None
    above, below = mesh.stack.beds.T
    downward = solution.join_fluxes[: len(below)]
    return np.bincount(below, downward, len(mesh)), -np.bincount(above, downward, len(mesh))


def _flows_into(solution: Solution, is_inside: Mask) -> LayerFlows:
    site, flows, nodes = solution.site, solution.flows, solution.site.nodes

    def gains_and_losses(by_cell: Floats) -> Floats:
        own = by_cell * is_inside
        return np.array([site.mesh.sum(limit(own, 0.0)) for limit in (np.maximum, np.minimum)])

    on_rim, has_head = is_inside[site.edge_cells], site.boundary.has_head
    is_linked, is_lake = is_inside[nodes.cells], nodes.is_lake_bed
    seeps = site.seeps(solution.head)
    from_above, from_below = map(gains_and_losses, _bed_inflows(solution))
    return LayerFlows(
        head_boundaries=flows.head_boundaries[on_rim[has_head]],
        inflow_boundaries=flows.inflow_boundaries[on_rim[~has_head]],
        recharge=gains_and_losses(site.cell_recharge * site.mesh.areas),
        **{
            name: getattr(flows, name)[is_inside[getattr(site, name).cells]]
            for name in ("pumping", "leakage", "fixed_heads", "drains")
        },
        seepage=gains_and_losses(seeps) if len(flows.seepage) else flows.seepage,
        lakes=solution.node_inflows[is_linked & is_lake],
        bores=solution.node_inflows[is_linked & ~is_lake],
        from_above=from_above,
        from_below=from_below,
    )
