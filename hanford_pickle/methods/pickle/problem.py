"""PICKLE's objective over the coefficients ``[η, ξ]`` of the expansions of head and ln T.

``½ ‖r / T₀‖² + ½ Σ β (u − observed)² + (α/2) R``, where ``R`` is ``‖η‖² + ‖ξ‖²`` (l2) or
``‖D u‖² + ‖D y‖²`` (h1). No flow is solved: the water imbalance ``r`` is only penalised.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, cho_solve
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.solvers.operators import Operators
from hanford_pickle.inverse.tao import TOLERANCE
from hanford_pickle.methods.pickle.regularisers import Regulariser
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.priors.expansion import Expansion
from hanford_pickle.priors.gaussian import cholesky
from hanford_pickle.runtime.parallel import blocks, everywhere, summed
from hanford_pickle.site.site import KNOWN

JACOBIAN_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Weights:
    """``α``, and ``β`` for each observed head.

    Attributes:
        width: The factor on the variances of both expansions that suits the heads. It does not
            move the minimum.
        outlier_variance: The variance by which each ``β`` was lowered, where the run chose them.
    """

    alpha: float
    beta: Floats
    width: float = 1.0
    outlier_variance: Floats | None = None

    @property
    def variance(self) -> float:
        """Divided by this, the objective is a negative log-posterior."""
        return self.width * self.alpha


@dataclass(frozen=True, eq=False)
class _State:
    unknowns: Floats
    head: Floats
    field: Floats
    imbalance: Floats
    residual: Floats


class PickleProblem:
    """The problem for given expansions. ``weights`` may be changed between minimisations."""

    weights: Weights
    has_kinks = False  # Its drains and rivers keep one state.

    def __init__(
        self,
        aquifer: Aquifer,
        operators: Operators,
        head: Expansion,
        field: Expansion,
        regulariser: Regulariser,
        prior_mean: float,
    ) -> None:
        self.operators, self.head, self.field = operators, head, field
        self.heads, self.regulariser = aquifer.site.heads, regulariser
        self.size = head.terms + field.terms
        self._grid, self._comm = aquifer.grid, aquifer.comm
        self._row_scales = _row_scales(aquifer, operators, field.mean) / np.exp(prior_mean)
        planes = aquifer.observer.planes
        wells = self._owned(aquifer.nodes.restrict(planes.weights))
        read = np.unique(wells.indices)
        self.well_modes = summed(self._comm, wells[:, read] @ head.modes[read].astype(float))
        mean_head = aquifer.nodes.held.by_cell(operators.head_in_cells(head.mean))
        self._well_offsets = planes.read(mean_head) - self.heads.values
        self._state: _State | None = None
        self._normal: tuple[Floats, Floats] | None = None
        self._factor: tuple[Weights, Floats] | None = None

    def split(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The coefficients of the head, and those of ln T."""
        return unknowns[: self.head.terms], unknowns[self.head.terms :]

    def misfit(self, unknowns: Floats) -> Floats:
        return self._well_offsets + self.well_modes @ self.split(unknowns)[0]

    def objective(self, unknowns: Floats) -> float:
        state = self._at(unknowns)
        imbalance = self._comm.allreduce(state.residual @ state.residual)
        penalty = self.regulariser.value(unknowns, state.head, state.field)
        misfit = self.weights.beta @ self.misfit(unknowns) ** 2
        return float(imbalance + misfit + self.weights.alpha * penalty) / 2

    def gradient(self, unknowns: Floats) -> Floats:
        gradient = self.physics_gradient(unknowns, self.weights.alpha)
        gradient[: self.head.terms] += (self.weights.beta * self.misfit(unknowns)) @ self.well_modes
        return gradient

    def physics_gradient(self, unknowns: Floats, alpha: float) -> Floats:
        """The gradient without the observed heads."""
        state, operators = self._at(unknowns), self.operators
        scaled = self._row_scales * state.residual
        parts = [
            self.head.pull_back(operators.head_derivative.transposed_times(scaled)),
            self.field.pull_back(operators.field_derivative.transposed_times(scaled)),
        ]
        penalty = self.regulariser.half_gradient(unknowns, state.head, state.field)
        return summed(self._comm, np.concatenate(parts)) + alpha * penalty

    def physics_matrix(self, normal_matrix: Floats, alpha: float) -> Floats:
        """The lower triangle of the Gauss-Newton matrix without the observed heads. Local."""
        matrix = normal_matrix.astype(float, order="F")
        self.regulariser.add_matrix(matrix, alpha)
        return matrix

    def normal_matrix(self, unknowns: Floats) -> Floats:
        """The lower triangle of ``JᵀJ``, for ``J = [A Ψ_u, B Ψ_y] / T₀``."""
        if self._normal is None or not self._are_same(unknowns, self._normal[0]):
            self._at(unknowns)
            self._normal = (unknowns, self._accumulate_normal_matrix())
        return self._normal[1]

    def newton_step(self, unknowns: Floats) -> Floats:
        gradient = self.gradient(unknowns)
        # The last factor is good enough to confirm that nothing is left to gain.
        if self._factor is not None and self._factor[0] is self.weights:
            step = _solve(self._factor[1], -gradient)
            if everywhere(self._comm, -gradient @ step / 2 < TOLERANCE * self.objective(unknowns)):
                return step
        self._factor = None
        return _solve(self.factor(unknowns), -gradient)

    def inverse_hessian(self, unknowns: Floats) -> Callable[[Floats], Floats]:
        return partial(_solve, self.factor(unknowns))

    def factor(self, unknowns: Floats) -> Floats:
        """The lower Cholesky factor of the latest Gauss-Newton matrix, or else of that here."""
        if self._factor is None or self._factor[0] is not self.weights:
            matrix = self.physics_matrix(self.normal_matrix(unknowns), self.weights.alpha)
            terms = self.head.terms
            wells = self.well_modes * np.sqrt(self.weights.beta)[:, None]
            matrix[:terms, :terms] += (wells.T @ wells).T
            self._factor = (self.weights, cholesky(matrix))
        return self._factor[1]

    def weighted_imbalance(self, unknowns: Floats, weights: csr_array) -> tuple[Floats, Floats]:
        """``weights @ r`` for a few rows of weights on all nodes, and its Jacobian."""
        state, operators = self._at(unknowns), self.operators
        mine = self._owned(weights)
        jacobian = [
            (mine @ derivative.rows).astype(expansion.modes.dtype) @ expansion.modes
            for derivative, expansion in (
                (operators.head_derivative, self.head),
                (operators.field_derivative, self.field),
            )
        ]
        return (
            summed(self._comm, mine @ state.imbalance),
            summed(self._comm, np.hstack(jacobian, dtype=float)),
        )

    def field_change(self, step: Floats) -> float:
        change = self.field(self.split(step)[1]) - self.field.mean
        return float(max(self._comm.allgather(np.abs(change).max(initial=0.0))))

    def _owned(self, weights: csr_array) -> csr_array:
        return weights[:, self._grid.cells[: self._grid.owned]]

    def _are_same(self, unknowns: Floats, others: Floats) -> bool:
        return everywhere(self._comm, np.array_equal(unknowns, others))

    def _at(self, unknowns: Floats) -> _State:
        if self._state is None or not self._are_same(unknowns, self._state.unknowns):
            head_part, field_part = self.split(unknowns)
            head, field = self.head(head_part), self.field(field_part)
            imbalance = self.operators.assemble(head, field)
            residual = self._row_scales * imbalance
            self._state = _State(unknowns.copy(), head, field, imbalance, residual)
        return self._state

    def _accumulate_normal_matrix(self) -> Floats:
        precision, terms = self.head.modes.dtype, self.head.terms
        by_head, by_field = (
            csr_array(derivative.rows.multiply(self._row_scales[:, None]), dtype=precision)
            for derivative in (self.operators.head_derivative, self.operators.field_derivative)
        )
        matrix = np.zeros((self.size, self.size), precision, order="F")
        (rank_update,) = blas.get_blas_funcs(("syrk",), (matrix,))
        space = np.empty((JACOBIAN_ROWS, self.size), precision)
        for rows in blocks(self._grid.owned, JACOBIAN_ROWS):
            jacobian = space[: rows.stop - rows.start]
            jacobian[:, :terms] = by_head[rows] @ self.head.modes
            jacobian[:, terms:] = by_field[rows] @ self.field.modes
            matrix = rank_update(1.0, jacobian.T, beta=1.0, c=matrix, lower=1, overwrite_c=1)
        return summed(self._comm, matrix)


def _solve(factor: Floats, values: Floats) -> Floats:
    return np.asarray(cho_solve((factor, True), values, check_finite=False))


def _row_scales(aquifer: Aquifer, operators: Operators, field: Floats) -> Floats:
    """1 for most owned nodes; less under a leaky bed; 0 where the inflow is not known."""
    site, grid = aquifer.site, aquifer.grid
    cells = site.edge_cells[site.boundary.unknown != KNOWN]
    is_open = aquifer.nodes.held.sums(cells, np.ones(len(cells)))
    is_closed = aquifer.nodes.pull_back(is_open)[grid.cells[: grid.owned]] == 0
    return is_closed * operators.conducting_shares(field)  # Also 0 in a fixed-head cell.
