"""PICKLE's two penalties ``R``, each a function of the coefficients and of their two fields."""

from typing import Protocol

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.operators import FlowOperators
from hanford_pickle.priors.expansion import ROW_BLOCK, Expansion, gram
from hanford_pickle.runtime.parallel import blocks, summed


class Regulariser(Protocol):
    def value(self, unknowns: Floats, head: Floats, field: Floats) -> float: ...

    def half_gradient(self, unknowns: Floats, head: Floats, field: Floats) -> Floats: ...

    def add_matrix(self, matrix: Floats, weight: float) -> None:
        """Add ``weight`` times half the second derivative."""


class CoefficientNorm:
    """``l2``: ``‖η‖² + ‖ξ‖²``."""

    def value(self, unknowns: Floats, head: Floats, field: Floats) -> float:
        return float(unknowns @ unknowns)

    def half_gradient(self, unknowns: Floats, head: Floats, field: Floats) -> Floats:
        return unknowns

    def add_matrix(self, matrix: Floats, weight: float) -> None:
        matrix[np.diag_indices(len(matrix))] += weight


class Roughness:
    """``h1``: ``‖D u‖² + ‖D y‖²``.

    Args:
        normalise: Scale each term so that, like ``l2``, it averages 1 a coefficient over the
            prior. The plain sum adds a head to a logarithm, and so depends on the units.
    """

    def __init__(
        self, operators: FlowOperators, head: Expansion, field: Expansion, normalise: bool
    ) -> None:
        self._differences, self._comm = operators.differences, operators.grid.comm
        self._expansions = (head, field)
        self._matrices = [self._mode_roughness(expansion) for expansion in self._expansions]
        self._scales = [
            len(matrix) / (np.trace(matrix) or 1.0) if normalise else 1.0
            for matrix in self._matrices
        ]

    def value(self, unknowns: Floats, head: Floats, field: Floats) -> float:
        squares = [np.sum(self._differences.times(values) ** 2) for values in (head, field)]
        return float(self._comm.allreduce(np.dot(self._scales, squares)))

    def half_gradient(self, unknowns: Floats, head: Floats, field: Floats) -> Floats:
        differences = self._differences
        parts = [
            scale * expansion.pull_back(differences.transposed_times(differences.times(values)))
            for scale, expansion, values in zip(
                self._scales, self._expansions, (head, field), strict=True
            )
        ]
        return summed(self._comm, np.concatenate(parts))

    def add_matrix(self, matrix: Floats, weight: float) -> None:
        terms = self._expansions[0].terms
        matrix[:terms, :terms] += weight * self._scales[0] * self._matrices[0].T
        matrix[terms:, terms:] += weight * self._scales[1] * self._matrices[1].T

    def _mode_roughness(self, expansion: Expansion) -> Floats:
        rows = self._differences.rows.astype(expansion.modes.dtype)
        matrix = np.zeros((expansion.terms, expansion.terms))
        for block in blocks(rows.shape[0], ROW_BLOCK):
            matrix += gram(rows[block] @ expansion.modes)
        return summed(self._comm, matrix)
