"""Layered sites made straight from arrays."""

from dataclasses import replace

import numpy as np

from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import stack_mesh
from hanford_pickle.site.layers import Junctions, Layer
from hanford_pickle.site.site import KNOWN, Boundary, Observations, Points, Site, Stretch
from tests.site.sites import rectangle


def stacked_site(plan, leakances, is_present=None, nodes=None, node_cells=None):
    """A site with a bed of each of these leakances, and nothing that acts on it."""
    names = tuple(f"layer {number + 1}" for number in range(len(leakances) + 1))
    is_present = np.ones((len(names), len(plan)), bool) if is_present is None else is_present
    mesh = stack_mesh(plan, names, is_present, node_cells)
    log_leakance = np.append(0.0, np.log(leakances))[mesh.layer] * (mesh.stack.above >= 0)
    layers = tuple(map(Layer, names))
    return Site(mesh, layers=layers, log_leakance=log_leakance, nodes=nodes or Junctions())


def points_in(site, plan, layers, xy, values):
    xy = np.asarray(xy, dtype=float).reshape(-1, 2)
    cells = site.mesh.stack.cells_at(np.asarray(layers), locate(plan, xy))
    names = tuple(f"W{number}" for number in range(len(xy)))
    return Points(names, xy, cells, np.broadcast_to(values, len(xy)).astype(float))


def observed(points, values, sd=np.nan):
    points = replace(points, values=np.asarray(values, dtype=float))
    return Observations(**vars(points), sd=np.full(len(points), sd))


def rim_of(site, layer):
    """The boundary edges of one layer."""
    mesh = site.mesh
    return mesh.boundary_edges[mesh.layer[mesh.edge_cells[mesh.boundary_edges, 0]] == layer]


def held_at(site, layer, head, where):
    """The site with a given head on those edges of a layer whose midpoints are ``where``."""
    edges = rim_of(site, layer)
    edges = edges[where(site.mesh.midpoints_of(edges))]
    zeros = np.zeros(len(edges))
    rows = (Stretch(np.arange(len(edges))),)
    return replace(
        site,
        boundary=Boundary(edges, zeros + head, zeros, np.full(len(edges), KNOWN), zeros[:0], rows),
    )


def on_two_levels(comm, site):
    part = split_site(comm, site)
    return part, create_coarse_grid(part, fineness=0.2)


def tangled_site(seed, nx=20, ny=14):
    """Three layers, of which the middle one pinches out, with a bore, a lake and a fixed head."""
    random, plan = np.random.default_rng(seed), rectangle(nx, ny, 2000.0 / nx)
    (x, y), is_present = plan.centres.T, np.ones((3, len(plan)), bool)
    is_present[0], is_present[1] = x < 1700, np.hypot(x - 600, y - 400) > 330
    bore, under_lake = locate(plan, [1240, 940]), np.flatnonzero(np.hypot(x - 900, y - 1100) < 220)
    node_cells = np.append(bore, under_lake[0])
    leakances = 10 ** random.uniform(-4, -2, 2)
    site = stacked_site(plan, leakances, is_present, node_cells=node_cells)
    stack, count = site.mesh.stack, len(under_lake)
    nodes = Junctions(
        ("bore", "lake"),
        np.array([False, True]),
        np.array([0.0, 60.0]),
        np.array([0.1, 1e5]),
        np.repeat([0, 1], [3, count]),
        np.append(stack.cells_at(np.arange(3), bore), stack.cells_at(0, under_lake)),
        np.append(np.full(3, 0.8), np.zeros(count)),
        np.append(np.zeros(3), random.uniform(0.01, 0.1, count)),
    )
    site = held_at(replace(site, nodes=nodes), 0, 20.0, lambda xy: xy[:, 0] == 0)
    in_bore = Points(("bore",), plan.centres[bore], site.node_cells[:1], np.array([150.0]))
    places = random.uniform([50, 800], [1650, 1350], (24, 2))
    heads = points_in(site, plan, np.arange(24) % 3, places, 0.0) + in_bore
    tests = points_in(site, plan, np.arange(6) % 3, places[:6] + 30, 0.0)
    site = replace(
        site,
        recharge=2e-4,
        log_leakance=site.log_leakance + 0.5 * random.standard_normal(len(site.mesh)),
        pumping=points_in(site, plan, [2], [1500, 300], 200.0) + in_bore,
        fixed_heads=points_in(site, plan, [1], [1850, 150], 19.0),
        heads=observed(heads, random.uniform(19, 21, len(heads))),
        tests=observed(tests, random.uniform(4, 6, len(tests))),
    )
    return site, 5 + 0.7 * random.standard_normal(len(site.mesh))
