"""The states of a large mesh on a coarse grid, where hundreds of them cost next to nothing.

This is Galerkin's method with the grid's weights ``P``, and with the storage lumped at the nodes.
``Pᵀ A P`` is again a network: each pair of nodes has a link, whose conductance is a sum over the
mesh's own. So the derivatives are worked out on the coarse grid just as on a mesh.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, triu, vstack

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.discretisation.coarsening import create_coarse_grid
from hanford_pickle.flow.discretisation.field_nodes import Values
from hanford_pickle.flow.discretisation.network import Links, Network, on_ends
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.flow.discretisation.sparse import Pattern, scaled_rows
from hanford_pickle.flow.solvers.solver import NetworkSolver
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.flow.solvers.two_levels import HOLD
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.site import Observations, Site

LEAST_SAVING = 2.5  # A grid must have so many times fewer nodes to pay for the mesh's own solves.


class Terms(NamedTuple):
    """The terms of ``A = Eᵀ diag(c) E``: the links, and then the rivers and drains.

    Attributes:
        incidence: ``E``.
        given_drops: What each stress adds to the drop along each term.
    """

    incidence: csr_array
    given_drops: csr_array


class CoarseStates(NetworkSolver):
    """Solves the networks of a whole mesh for their states at the nodes of a coarse grid."""

    def __init__(self, teams: Teams, links: Links, weights: csr_array) -> None:
        super().__init__(teams, links)
        self.weights, self._is_inner = weights, links.signs.all(axis=1)
        reached = vstack([abs(links.incidence) @ weights, weights], format="csr")
        self._pairs = np.column_stack(triu(reached.T @ reached, k=1).coords)
        by_node = csr_array((links.incidence[self._is_inner] @ weights).T)
        self._sums = -csr_array(by_node[self._pairs[:, 0]].multiply(by_node[self._pairs[:, 1]]))

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self._pairs, self.weights.shape[1])

    def entries(self, network: Network, field: Floats) -> Floats:
        drops, weights = network.links.incidence @ self.weights, self.weights
        matrix = drops.T @ scaled_rows(drops, network.conductances(field))
        entries = self.pattern.entries(matrix + weights.T @ diags_array(network.leakance) @ weights)
        entries[self.pattern.diagonal] *= 1 + HOLD
        return entries

    def on_nodes(self, by_cell: Values) -> Values:
        return by_cell @ self.weights

    def terms(self, fine: Terms) -> Terms:
        """The links between nodes, and then each of the mesh's terms that has a given end."""
        pairs, is_outer = self._pairs, self._is_outer(fine.incidence)
        between = on_ends(np.tile([1.0, -1.0], (len(pairs), 1)), pairs, self.pattern.size)
        none = csr_array((fine.given_drops.shape[0], len(pairs)))
        return Terms(
            vstack([between, fine.incidence[is_outer] @ self.weights], format="csr"),
            hstack([none, fine.given_drops[:, is_outer]], format="csr"),
        )

    def of_terms(self, fine: csr_array) -> csr_array:
        """The derivatives of the conductances of `terms`, from those of the mesh's own."""
        is_outer = self._is_outer(fine)
        return vstack([self._sums @ fine[~is_outer], fine[is_outer]], format="csr")

    def _is_outer(self, by_term: csr_array) -> Mask:
        return ~np.pad(self._is_inner, (0, by_term.shape[0] - len(self._is_inner)))


def coarse_weights(
    comm: MPI.Intracomm, site: Site, nodes: int, transmissivity: float
) -> csr_array | None:
    """``P`` of a grid with about so many nodes, if that is worth it. Collective."""

    def create() -> csr_array:
        part = split_site(MPI.COMM_SELF, replace(site, tests=Observations()))  # They need no nodes.
        fineness = 0.25  # That of the prior has up to some 33,000 nodes in each layer.
        fineness *= np.sqrt(nodes / len(create_coarse_grid(part, fineness)))
        return create_coarse_grid(part, min(fineness, 1.0), transmissivity).gather_rows()

    if len(site.mesh) < LEAST_SAVING * nodes:
        return None
    weights = on_root(comm, create)
    return weights if len(site.mesh) >= LEAST_SAVING / 2 * weights.shape[1] else None
