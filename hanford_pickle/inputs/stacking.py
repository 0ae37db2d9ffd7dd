"""From tables on the plan to a site on the mesh that is solved, with its layers and nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.inputs.lakes import Lakes
from hanford_pickle.inputs.layering import Layering
from hanford_pickle.inputs.origin import Origin
from hanford_pickle.mesh.mesh import Mesh, stack_mesh
from hanford_pickle.site.layers import (
    CONFINED_BOTTOM,
    USUAL_RADIUS,
    Junctions,
    Layer,
    screen_resistances,
)
from hanford_pickle.site.refine import refine_site
from hanford_pickle.site.settings import PriorSettings
from hanford_pickle.site.site import Observations, Points, Site

_LEAST_RANGE = 1.0  # A few levels may all be alike. In metres or feet, a bed can still hold this.
_BEDS = ("leakage", "drains", "fixed_heads")
# What a node has in the arrays by cell. In any other it has the value of a cell that it joins.
_AT_NODES = {
    "recharge": 0.0,
    "seepage_conductance": 0.0,
    "log_leakance": 0.0,
    "bottom": CONFINED_BOTTOM,
    "top": CONFINED_BOTTOM + 1,
    **dict.fromkeys(("layer_top", "layer_bottom", "layer_storativity"), np.nan),
}


def refine_in_layers(site: Site, origin: Origin) -> Site:
    """Refine a boundary, rivers, drains and fixed heads, and keep each row in its layer."""
    if origin.layering is None or not origin.finer_meshes:
        return refine_site(site, origin.finer_meshes)
    coarse, boundary = site.mesh, site.boundary
    layers, edges = np.divmod(boundary.edges, len(coarse.edges))
    given = {key: getattr(site, key) for key in _BEDS}
    flat = {key: replace(rows, cells=rows.cells % len(coarse)) for key, rows in given.items()}
    fine = refine_site(Site(coarse, replace(boundary, edges=edges), **flat), origin.finer_meshes)
    split, parts = 2 ** len(origin.finer_meshes), {}
    for key, rows in given.items():
        own, first = getattr(fine, key), rows.cells // len(coarse) * len(fine.mesh)
        parts[key] = replace(own, cells=own.cells + first.repeat(split**2))
    edges = fine.boundary.edges + layers.repeat(split) * len(fine.mesh.edges)
    return Site(fine.mesh, replace(fine.boundary, edges=edges), **parts)


def stacked(site: Site, layering: Layering | None) -> Site:
    """What `refine_in_layers` gives, on the stack."""
    if layering is None:
        return site
    plan, mesh, numbers = layering.plan, layering.mesh, layering.numbers
    layers, edges = np.divmod(site.boundary.edges, len(plan.edges))
    for layer in np.unique(layers):
        # A layer has those edges of the plan that touch it, in their order.
        has_edge = np.logical_or(*plan.sides_among(np.flatnonzero(layering.is_present[layer])))
        first = np.count_nonzero(mesh.layer[mesh.edge_cells[:, 0]] < layer)
        edges[layers == layer] = first + np.cumsum(has_edge)[edges[layers == layer]] - 1
    given = {key: getattr(site, key) for key in _BEDS}
    parts = {key: replace(rows, cells=numbers.flat[rows.cells]) for key, rows in given.items()}
    return Site(mesh, replace(site.boundary, edges=edges), **parts)


def bore_links(layering: Layering | None) -> tuple[Ints, Points]:
    """The bore of each link to a layer, and the links. Their values are the open shares."""
    if layering is None or not (bores := layering.bores):
        return np.empty(0, dtype=np.int64), Points()
    shares = np.array([bore.shares for bore in bores])
    owners, layers = np.nonzero(shares)
    wells = Points(
        tuple(bore.name for bore in bores),
        np.array([bore.xy for bore in bores]),
        np.array([bore.cell for bore in bores]),
        shares.sum(axis=1),
    ).take(owners)
    cells = layering.numbers[layers, wells.cells]
    return owners, replace(wells, cells=cells, values=shares[owners, layers])


def add_nodes(site: Site, lakes: Lakes, prior: PriorSettings, origin: Origin) -> Site:
    """The site with a cell for each bore, which the wells' rows name already, and for each lake."""
    layering, mesh = origin.layering, site.mesh
    bores, (owners, links) = layering.bores if layering else [], bore_links(layering)
    if not bores and not lakes.names:
        return site
    radii = np.nan_to_num([bore.radius for bore in bores], nan=USUAL_RADIUS)
    screens = screen_resistances(mesh.areas[links.cells], radii[owners], links.values)
    beds = lakes.cells if layering is None else layering.numbers.flat[lakes.cells]
    nodes = Junctions(
        tuple(bore.name for bore in bores) + lakes.names,
        np.arange(len(bores) + len(lakes.names)) >= len(bores),
        np.append(np.zeros(len(bores)), np.nan_to_num(lakes.inflows)),
        np.append(np.pi * radii**2, lakes.areas),
        np.append(owners, len(bores) + lakes.owners),
        np.append(links.cells, beds),
        np.append(screens, np.zeros(len(beds))),
        np.append(np.zeros(len(screens)), 1 / lakes.conductance),
        np.append(np.full(len(screens), -np.inf), lakes.bottoms),
        np.append(np.zeros(len(bores)), _inflow_sds(lakes, site)),
    )
    beside = nodes.cells[np.unique(nodes.owners, return_index=True)[1]]
    if layering is None:
        site = replace(site, layers=(Layer("aquifer", prior, site.guess is not None),))
        grown = stack_mesh(mesh, ("aquifer",), np.ones((1, len(mesh)), dtype=bool), beside)
    else:
        assert mesh.stack is not None
        grown = stack_mesh(
            layering.plan, layering.names, layering.is_present, mesh.stack.plan[beside]
        )

    def with_nodes(name: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return np.append(
                value, np.broadcast_to(_AT_NODES.get(name, value[beside]), len(beside))
            )
        return grown if isinstance(value, Mesh) else value

    site = replace(site.converted(with_nodes), nodes=nodes)
    return replace(site, heads=site.heads + _stages(lakes, site))


def _inflow_sds(lakes: Lakes, site: Site) -> Floats:
    """Where only a lake's stage is known, its bed may have the whole range of heads across it."""
    given = site.boundary.head, site.fixed_heads.values, site.leakage.values, site.drains.values
    levels = np.concatenate([*given, site.heads.values, lakes.stages])
    if not (is_unknown := np.isnan(lakes.inflows) & ~np.isnan(lakes.stages)).any():
        return np.zeros(len(lakes.names))
    reach = max(np.nanmax(levels) - np.nanmin(levels), _LEAST_RANGE)
    return is_unknown * reach * np.bincount(lakes.owners, lakes.conductance)


def _stages(lakes: Lakes, site: Site) -> Observations:
    """A lake's level follows its balance, so a stage that the case states is an observation."""
    cells = site.node_cells[site.nodes.is_lake]
    rows = Observations(lakes.names, site.mesh.centres[cells], cells, lakes.stages, lakes.sd)
    return rows.take(np.flatnonzero(~np.isnan(lakes.stages)))
