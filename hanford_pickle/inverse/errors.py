"""The covariance of the observations' errors, some of which are shared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.discretisation.sparse import scaled_rows
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.runtime.parallel import blocks

ROWS_AT_ONCE = 128  # Of a matrix of all pairs of observations; they stay in the cache.


@dataclass(frozen=True, eq=False)
class Errors:
    """``R = diag(own) + Z diag(shared) Zᵀ``.

    Attributes:
        variances: Of each observation's own error, and then of each shared error.
        shapes: ``Z``: what one unit of each shared error adds to the observations. Most are shared
            by a few only.
    """

    variances: Floats
    shapes: csr_array

    @classmethod
    def independent(cls, variances: Floats) -> "Errors":
        return cls(variances, csr_array((len(variances), 0)))

    @property
    def own(self) -> Floats:
        return self.variances[: self.shapes.shape[0]]

    @cached_property
    def roots(self) -> csr_array:
        """``Z`` times the sd of each shared error."""
        shapes, sds = self.shapes, np.sqrt(self.variances[len(self.own) :])
        return csr_array(
            (shapes.data * sds[shapes.indices], shapes.indices, shapes.indptr), shapes.shape
        )

    @property
    def diagonal(self) -> Floats:
        return self.own + self.shapes.power(2) @ self.variances[len(self.own) :]

    def add_to(self, matrix: Floats, rows: slice = slice(None)) -> None:
        """Add these rows of ``R`` in place."""
        if self.shapes.nnz:
            roots = self.roots[rows]
            for run in blocks(len(matrix), ROWS_AT_ONCE):
                matrix[run] += (self.roots @ roots[run].T.toarray()).T
        own = np.arange(len(self.own))[rows]
        matrix[np.arange(len(own)), own] += self.own[rows]

    def times(self, values: Floats) -> Floats:
        shared = self.roots @ (values @ self.roots) if self.shapes.nnz else 0.0
        return self.own * values + shared

    def solve(self, values: Floats) -> Floats:
        """``R⁻¹ values``, by Woodbury's identity."""
        if self.shapes.nnz:
            values = values - self.roots @ self._capacitance.solve(values / self.own @ self.roots)
        return values / self.own

    def draw(self, normals: Floats) -> Floats:
        """A column of errors for each column of ``normals``, which has a row for each variance."""
        own, shared = np.split(normals, [len(self.own)])
        return np.sqrt(self.own)[:, None] * own + self.roots @ shared

    @cached_property
    def _capacitance(self) -> Gaussian:
        scaled = scaled_rows(self.roots, 1 / np.sqrt(self.own))
        return Gaussian(np.eye(scaled.shape[1]) + (scaled.T @ scaled).toarray())
