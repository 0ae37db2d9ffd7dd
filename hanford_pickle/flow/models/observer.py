"""What wells, gauges and tests see of the flow: each observation is a row of weights."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.exchange import Exchange, picking
from hanford_pickle.flow.discretisation.planes import Planes
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.site.model import Site


@dataclass(frozen=True, eq=False)
class Rows:
    """The derivatives of the observations in the head, in ln T and in the uncertain inputs."""

    by_head: csr_array
    by_field: csr_array
    by_input: csr_array


class Observer:
    """The observations of a site: its heads, then its flows, then its tests.

    Attributes:
        heads: Where the heads lie among them; likewise ``flows`` and ``tests``.
        planes: How each head is read from the cells around its well.
    """

    def __init__(self, site: Site) -> None:
        first_flow, first_test = len(site.heads), len(site.heads) + len(site.flows)
        self.heads, self.flows = slice(0, first_flow), slice(first_flow, first_test)
        self.tests = slice(first_test, first_test + len(site.tests))
        self.planes = Planes(site.mesh, site.heads)
        self._tested = picking(site.tests.cells, len(site.mesh))
        self._gauged = _gauged_terms(site)

    def __len__(self) -> int:
        return int(self.tests.stop)

    def values(self, head: Floats, field: Floats, exchange: Exchange) -> Floats:
        """The head at each well, the flow into the aquifer at each gauge, and ln T at each test."""
        parts = (self.planes.weights @ head, self._gauged @ exchange.inflows, self._tested @ field)
        return np.concatenate(parts)

    def rows(self, exchange: Exchange, inputs: UncertainInputs) -> Rows:
        wells, (tests, cells) = self.planes.weights, self._tested.shape
        by_head, by_field = (
            self._gauged @ picking(exchange.cells, cells, slopes)
            for slopes in (exchange.by_head, exchange.by_field)
        )
        by_input = self._gauged @ exchange.by_input(inputs)
        unseen = [csr_array((count, len(inputs))) for count in (wells.shape[0], tests)]
        return Rows(
            vstack([wells, by_head, csr_array((tests, cells))], format="csr"),
            vstack([csr_array(wells.shape), by_field, self._tested], format="csr"),
            vstack([unseen[0], by_input, unseen[1]], format="csr"),
        )


def _gauged_terms(site: Site) -> csr_array:
    """A 1 for each term of an `Exchange` that a gauge takes in."""
    edges, reaches = len(site.boundary.edges), np.array(site.head_dependent.reaches, dtype=object)
    terms = np.zeros((len(site.flows), edges + len(site.head_dependent) + len(site.pumping)))
    for row, name in zip(terms, site.flows.names, strict=True):
        row[edges + np.flatnonzero(reaches == name)] = 1.0
        for stretch in site.boundary.stretches:
            row[stretch.rows] = name in stretch.names
    return csr_array(terms)
