"""The flow equations of the cells, weighted by the nodes of a coarse grid: Galerkin's method."""

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.exchange import scaled_rows
from hanford_pickle.flow.discretisation.links import Links
from hanford_pickle.flow.discretisation.network import Network
from hanford_pickle.flow.discretisation.nodes import CoarseGrid
from hanford_pickle.runtime.parallel import share, summed
from hanford_pickle.runtime.stack import MPI

# Where few cells lie among the nodes, some patterns of nodes show in no cell. This holds them.
HOLD = 1e-11


class Projection:
    """``Pᵀ r``, ``Pᵀ A P`` and ``Pᵀ B P`` for the coarse grid's weights ``P``. Collective.

    Each rank takes a run of the links. Matrices are entries in the order of the grid's pattern.
    """

    def __init__(self, comm: MPI.Intracomm, coarse_grid: CoarseGrid, links: Links) -> None:
        self._comm, self._coarse_grid = comm, coarse_grid
        self._mine = share(len(links), comm.rank, comm.size)
        self._links = links.take(self._mine)
        self._drops = csr_array(self._links.incidence @ coarse_grid.weights)
        self._gathering = csr_array(self._drops.T)

    def residual(self, network: Network, head: Floats, field: Floats) -> Floats:
        mine = self._share(network)
        lost = summed(self._comm, self._gathering @ (mine.conductances(field) * mine.drops(head)))
        return lost + self._coarse_grid.pull_back(network.leakance * head - network.supply)

    def head_derivative(self, network: Network, field: Floats) -> Floats:
        fluxes = scaled_rows(self._drops, self._share(network).conductances(field))
        entries = self._entries(self._gathering @ fluxes) + self.leakance(network)
        entries[self._coarse_grid.pattern.diagonal] *= 1 + HOLD
        return entries

    def leakance(self, network: Network) -> Floats:
        """The part of `head_derivative` that ``T`` does not affect."""
        leaky = np.flatnonzero(network.leakance)
        leaky = leaky[share(len(leaky), self._comm.rank, self._comm.size)]
        weights = self._coarse_grid.weights[leaky]
        return self._entries(weights.T @ scaled_rows(weights, network.leakance[leaky]))

    def field_derivative(self, network: Network, head: Floats, field: Floats) -> Floats:
        mine, links = self._share(network), self._links
        pulls = mine.conductances(field) ** 2 * mine.drops(head)
        by_cell = links.by_link(pulls[:, None] * links.resistances * np.exp(-field)[links.ends])
        return self._entries(self._gathering @ (by_cell @ self._coarse_grid.weights))

    def _share(self, network: Network) -> Network:
        return network.part(self._links, self._mine, slice(None))

    def _entries(self, matrix: csr_array) -> Floats:
        return summed(self._comm, self._coarse_grid.pattern.entries(matrix))
