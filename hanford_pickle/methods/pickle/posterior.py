"""The uncertainty of PICKLE's own solution, where it does not finish through the exact flow."""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.estimate import draw_normals
from hanford_pickle.methods.pickle.problem import PickleProblem
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.gaussian import whiten
from hanford_pickle.runtime.parallel import blocks


class GaussNewtonPosterior:
    """The Gaussian on the coefficients whose precision is the Gauss-Newton matrix over ``α``."""

    def __init__(
        self,
        aquifer: Aquifer,
        problem: PickleProblem,
        unknowns: Floats,
        inflow_jacobian: Floats,
        seed: int,
    ) -> None:
        self._aquifer, self._field, self._seed = aquifer, problem.field, seed
        self._factor, self._sd = problem.factor(unknowns), np.sqrt(problem.weights.variance)
        self._inflow_roots = self._sd * whiten(self._factor, inflow_jacobian.T).T
        self._field_part = slice(problem.head.terms, None)
        # ln T comes last, so the corner of the factor belongs to its marginal precision.
        self._corner = np.asfortranarray(self._factor[self._field_part, self._field_part])

    def field_variance(self) -> Floats:
        """Of ln T in each local cell."""
        modes = self._field.modes
        inverse = lapack.dtrtri(self._corner, lower=True)[0].astype(modes.dtype)
        (triangular_product,) = blas.get_blas_funcs(("trmm",), (modes,))
        variance = np.empty(len(modes))
        for rows in blocks(len(modes), ROW_BLOCK):
            loadings = triangular_product(self._sd, inverse, modes[rows].T, lower=True)
            variance[rows] = np.einsum("ij,ij->j", loadings, loadings)
        return variance

    def inflow_covariance(self) -> Floats:
        return self._inflow_roots @ self._inflow_roots.T

    def draw(self, numbers: range) -> Quantities:
        grid, teams, modes = self._aquifer.grid, self._aquifer.teams, self._field.modes
        normals = draw_normals(self._seed, numbers, len(self._factor))
        coefficients = self._sd * solve_triangular(
            self._corner, normals[self._field_part], trans="T", lower=True, check_finite=False
        )
        fields = modes[: grid.owned] @ coefficients.astype(modes.dtype)
        return {
            FIELD: teams.to_columns(fields, grid.owned_layout, grid.size).astype(float),
            INPUTS: self._inflow_roots @ normals[:, teams.share(len(numbers))],
        }
