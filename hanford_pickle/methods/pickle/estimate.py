"""PICKLE: ln T and head as two expansions that the flow equation ties together."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats
from hanford_pickle.flow.aquifer import Aquifer
from hanford_pickle.flow.operators import FlowOperators
from hanford_pickle.inverse.estimate import Estimate, Notes, draw_normals, head_scale
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.methods.pickle.model import TrainedModel
from hanford_pickle.methods.pickle.problem import PickleProblem, Weights
from hanford_pickle.methods.pickle.regularisers import CoefficientNorm, Regulariser, Roughness
from hanford_pickle.methods.pickle.weights import (
    leave_heads_out,
    solve_choosing_weights,
    warn_of_overfit,
)
from hanford_pickle.parallel import blocks
from hanford_pickle.priors.data import CellData
from hanford_pickle.priors.expansion import ROW_BLOCK
from hanford_pickle.priors.gaussian import whiten
from hanford_pickle.site.settings import Settings

# h1 leaves the problem so ill-conditioned that rounding to single precision moves the point at
# which the steps stop. Up to this many cells, double precision is cheap enough.
LARGEST_IN_DOUBLE = 3000


def estimate_pickle(
    aquifer: Aquifer,
    model: TrainedModel,
    heads: CellData,
    settings: Settings,
    minimiser: Minimiser,
    notes: Notes,
) -> Estimate:
    grid, given = aquifer.grid, settings.pickle
    with minimiser.progress.stage("minimise"):
        operators = FlowOperators(grid, aquifer.network)
        regulariser: Regulariser = CoefficientNorm()
        head, field = model.head, model.field
        if given.regularizer == "h1":
            if grid.size <= LARGEST_IN_DOUBLE:
                head, field = (replace(one, modes=one.modes.astype(float)) for one in (head, field))
            regulariser = Roughness(operators, head, field, normalise=not given.alpha)
        problem = PickleProblem(
            aquifer, operators, head, field, heads, regulariser, model.prior_mean
        )
        scale = head_scale(heads.values, grid.gather(model.base_head))
        if given.alpha and given.beta:
            problem.weights = Weights(given.alpha, np.full(len(heads), given.beta))
            unknowns = minimiser.minimise(problem, np.zeros(problem.size))
        else:
            unknowns = solve_choosing_weights(problem, given, scale, minimiser, notes)

    with minimiser.progress.stage("uncertainty"):
        inflows, inflow_jacobian = problem.weighted_imbalance(unknowns, _inflow_reader(aquifer))
        posterior = GaussNewtonPosterior(aquifer, problem, unknowns, inflow_jacobian, settings.seed)
        # The heads say nothing of what the expansion leaves out, so that keeps its prior variance.
        field_sd = np.sqrt(grid.gather(posterior.field_variance() + model.omitted_variance))
        heads_left_out = leave_heads_out(problem, unknowns)
        if given.beta:
            warn_of_overfit(problem, scale, notes)
    head_part, field_part = problem.split(unknowns)
    return Estimate(
        grid.gather(model.field(field_part)),
        inflows,
        problem.objective(unknowns),
        field_sd,
        posterior.inflow_sd(),
        grid.gather(model.head(head_part)),
        heads_left_out,
        model.tests_left_out,
        posterior,
    )


def _inflow_reader(aquifer: Aquifer) -> csr_array:
    """The map from the cells' imbalances to the unknown inflows.

    What a cell needs beyond its prior inflow goes to its unknowns by their prior variances.
    """
    variances = aquifer.network.inflow_shapes.power(2)
    shares = variances.multiply(1 / np.maximum(variances.sum(axis=1), 1e-300)[:, None])
    return csr_array(shares.T.multiply(1 / aquifer.site.boundary.unknown_sd[:, None]))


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
        self._factor, self._spread = problem.factor(unknowns), np.sqrt(problem.weights.variance)
        self._inflow_roots = self._spread * whiten(self._factor, inflow_jacobian.T).T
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
            loadings = triangular_product(self._spread, inverse, modes[rows].T, lower=True)
            variance[rows] = np.einsum("ij,ij->j", loadings, loadings)
        return variance

    def inflow_sd(self) -> Floats:
        return np.linalg.norm(self._inflow_roots, axis=1)

    def draw(self, numbers: range) -> tuple[Floats, Floats]:
        grid, teams, modes = self._aquifer.grid, self._aquifer.teams, self._field.modes
        normals = draw_normals(self._seed, numbers, len(self._factor))
        coefficients = self._spread * solve_triangular(
            self._corner, normals[self._field_part], trans="T", lower=True, check_finite=False
        )
        fields = modes[: grid.owned] @ coefficients.astype(modes.dtype)
        return (
            teams.to_columns(fields, grid.owned_layout, grid.size).astype(float),
            self._inflow_roots @ normals[:, teams.share(len(numbers))],
        )
