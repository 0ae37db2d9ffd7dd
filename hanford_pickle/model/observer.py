"""What wells and gauges see of the flow: each observation is a row of weights."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import ByCell, Floats
from hanford_pickle.flow.discretisation.exchange import Exchange, exchanging_cells
from hanford_pickle.flow.discretisation.field_nodes import Nodes, Values
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.site.site import Site


@dataclass(frozen=True, eq=False)
class Rows:
    """The derivatives of the observations in the head and ln T at the nodes, and in the inputs."""

    by_head: csr_array
    by_field: csr_array
    by_input: csr_array


class Observer:
    """The observations of one steady state: its heads, and then its flows.

    On a split mesh each rank adds the flows of its own cells, so the methods are collective.

    Attributes:
        planes: How each head is read from the cells around its well.
        is_head: For each observation, whether it is a head.
    """

    def __init__(self, site: Site) -> None:
        self.planes, self._mesh = Planes(site, site.heads), site.mesh
        self._gauged = _gauged_terms(site)
        self.is_head = np.arange(len(site.heads) + len(site.flows)) < len(site.heads)

    def values(self, head: ByCell, exchange: Exchange) -> Floats:
        """The head at each well, and the flow into the aquifer at each gauge."""
        return np.append(self.planes.read(head), self._summed(self._gauged @ exchange.inflows))

    def rows(self, exchange: Exchange, inputs: UncertainInputs, nodes: Nodes) -> Rows:
        wells, cells = nodes.restrict(self.planes.weights), len(self._mesh)
        by_head, by_field = (
            self._summed(nodes.restrict(self._gauged @ picking(exchange.cells, cells, slopes)))
            if self._gauged.shape[0]
            else wells[:0]
            for slopes in (exchange.by_head, exchange.by_field)
        )
        by_input = self._summed(self._gauged @ exchange.by_input(inputs))
        return Rows(
            vstack([wells, by_head], format="csr"),
            vstack([csr_array(wells.shape), by_field], format="csr"),
            vstack([csr_array((wells.shape[0], len(inputs))), by_input], format="csr"),
        )

    def _summed(self, own: Values) -> Values:
        """Over the parts of the mesh, for a row for each gauge."""
        return reduce(add, self._mesh.collect(own)) if own.shape[0] else own


def _gauged_terms(site: Site) -> csr_array:
    """A 1 for each term of an `Exchange` that a gauge takes in, in this rank's own cells."""
    edges, reaches = len(site.boundary.edges), np.array(site.head_dependent.reaches, dtype=object)
    cells = exchanging_cells(site)
    terms = np.zeros((len(site.flows), len(cells)))
    for row, name in zip(terms, site.flows.names, strict=True):
        row[edges + np.flatnonzero(reaches == name)] = 1.0
        for stretch in site.boundary.stretches:
            row[stretch.rows] = name in stretch.names
    return csr_array(terms * site.mesh.owns(cells))
