"""The water that enters through edges, rivers, drains and pumps, and how that changes."""

from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.clipping import Clipping
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.uncertain import UncertainInputs
from hanford_pickle.site.model import Site


class Exchange:
    """One term for each boundary edge, then for each head-dependent boundary, then each pump.

    Attributes:
        cells: The cell that each term feeds.
        inflows: What it gives that cell.
        by_head: The derivative of that in the cell's head.
        by_field: Its derivative in the cell's ln T.
    """

    def __init__(
        self,
        scheme: Discretisation,
        site: Site,
        head_dependent: Clipping,
        head: Floats,
        field: Floats,
    ) -> None:
        self._site, self._is_free = site, scheme.is_free
        self._conductances, slopes = scheme.edge_conductances(site, field)
        self._by_barrier = cache(partial(scheme.barrier_inflows, site, head, field))
        drops = np.nan_to_num(site.boundary.head - head[site.edge_cells])
        through_heads, pumps = self._conductances * drops, np.zeros(len(site.pumping))
        self._dependent_inflows = site.head_dependent.inflows(head)
        self.cells = np.concatenate(
            [site.edge_cells, site.head_dependent.cells, site.pumping.cells]
        )
        self.inflows = np.concatenate(
            [through_heads + site.boundary.inflow, self._dependent_inflows, -site.pumping.values]
        )
        self.by_head = -np.concatenate(
            [self._conductances, head_dependent.linear_law(site.head_dependent)[0], pumps]
        )
        self.by_field = np.concatenate([slopes * drops, np.zeros(len(site.head_dependent)), pumps])

    def by_input(self, inputs: UncertainInputs) -> csr_array:
        """The derivative of each term in each uncertain input."""
        if not len(inputs):
            return csr_array((len(self.cells), 0))
        edges = inputs.edge_inflows + scaled_rows(inputs.edge_heads, self._conductances)
        if inputs.on_barriers.nnz:
            edges = edges + self._by_barrier()[1] @ inputs.on_barriers
        head_dependent = scaled_rows(inputs.on_conductances, self._dependent_inflows)
        pumps = scaled_rows(inputs.on_pumps, -self._site.pumping.values)
        return vstack([edges, head_dependent, pumps], format="csr")

    def supply_by_input(self, inputs: UncertainInputs) -> csr_array:
        """``Q``: the derivative of each free cell's inflow in each uncertain input."""
        site = self._site
        if not len(inputs):
            return csr_array((len(site.mesh), 0))
        feeding = picking(self.cells, len(site.mesh), self._is_free[self.cells]).T
        supply = feeding @ self.by_input(inputs)
        if inputs.on_recharge.nnz:
            recharge = site.recharge * site.mesh.areas * self._is_free
            supply = supply + csr_array(recharge[:, None]) @ inputs.on_recharge
        if inputs.on_barriers.nnz:
            supply = supply + self._by_barrier()[0] @ inputs.on_barriers
        return csr_array(supply)


def picking(cells: Ints, count: int, weights: ArrayLike = 1.0) -> csr_array:
    """The matrix whose rows take ``weights`` times the value in each of ``cells``."""
    values = np.broadcast_to(weights, len(cells)).astype(float)
    return csr_array((values, cells, np.arange(len(cells) + 1)), shape=(len(cells), count))


def scaled_rows(matrix: csr_array, row_factors: Floats) -> csr_array:
    values = matrix.data * np.repeat(row_factors, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
