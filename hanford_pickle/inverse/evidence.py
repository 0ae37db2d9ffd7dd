"""The marginal likelihood of the linearised observations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.likelihood import NUDGE, Hyperprior, Likelihood, Values


@dataclass(frozen=True, eq=False)
class Variances:
    """Of each component of the field's prior, of the plain unknowns, and of each observation."""

    field: Floats
    plain: float
    noise: Floats


@dataclass(frozen=True, eq=False)
class Linearisation:
    """``data = G x + noise``.

    Attributes:
        components: ``G C Gᵀ`` for each component of the field's prior.
        by_plain: The columns of ``G`` that belong to the plain unknowns, which have
            independent priors of one variance: those of the trend, and the uncertain inputs.
    """

    components: Floats
    by_parameter: Floats
    data: Floats

    def covariance(self, variances: Variances) -> Floats:
        matrix = np.tensordot(variances.field, self.components, axes=1)
        if self.by_parameter.size:
            plain = (
                self.by_parameter
            )  # In place, since another such matrix costs more than the sum.
            blas.dgemm(variances.plain, plain, plain, 1.0, matrix.T, trans_b=True, overwrite_c=True)
        matrix[np.diag_indices(len(matrix))] += variances.noise
        return matrix


class Evidence(Likelihood):
    """The likelihood of parameters that only weigh the parts of a `Linearisation`."""

    def __init__(
        self,
        linearisation: Linearisation,
        model: Callable[[Values], Variances],
        hyperpriors: dict[str, Hyperprior],
    ) -> None:
        self._components, self._model = linearisation.components, model
        super().__init__(
            linearisation.data, lambda values: linearisation.covariance(model(values)), hyperpriors
        )

    def slopes(
        self, gaussian: Gaussian, here: Values, nudged: list[Values]
    ) -> tuple[Floats, Floats]:
        base, near = self._model(here), [self._model(values) for values in nudged]
        by_field = np.array([(one.field - base.field) / NUDGE for one in near])
        by_noise = np.array([(one.noise - base.noise) / NUDGE for one in near])
        weights = gaussian.solve(self.data)
        pulls = by_field @ (self._components @ weights) + by_noise * weights
        traces = by_field @ np.tensordot(self._components, gaussian.precision, axes=2)
        return pulls, traces + by_noise @ np.diag(gaussian.precision)
