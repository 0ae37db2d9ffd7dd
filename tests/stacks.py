"""Layered sites made straight from arrays."""

from dataclasses import replace

import numpy as np

from hanford_pickle.mesh.locate import locate
from hanford_pickle.mesh.mesh import stack_mesh
from hanford_pickle.site.layers import Junctions, Layer
from hanford_pickle.site.site import Observations, Points, Site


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
