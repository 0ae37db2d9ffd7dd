"""The marginal likelihood of the linearised observations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from hanford_pickle.arrays import Floats
from hanford_pickle.inverse.errors import Errors
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.likelihood import NUDGE, Hyperprior, Likelihood, Values


@dataclass(frozen=True, eq=False)
class Variances:
    """Of the components of each field's prior, of all the parameters, and of the errors."""

    fields: dict[str, Floats]
    parameters: float
    errors: Errors


@dataclass(frozen=True, eq=False)
class Linearisation:
    """``data = G x + errors``.

    Attributes:
        components: ``G C Gᵀ`` for each component of each field's prior.
        by_parameter: The columns of ``G`` that belong to the trend and input parameters.
    """

    components: dict[str, Floats]
    by_parameter: Floats
    data: Floats

    def covariance(self, variances: Variances) -> Floats:
        matrix, *others = (
            np.tensordot(variances.fields[name], stack, axes=1)
            for name, stack in self.components.items()
        )
        for other in others:
            matrix += other
        if (roots := self.by_parameter).size:  # In place: another matrix costs more than the sum.
            scale = variances.parameters
            blas.dgemm(scale, roots, roots, 1.0, matrix.T, trans_b=True, overwrite_c=True)
        variances.errors.add_to(matrix)
        return matrix


class Evidence(Likelihood):
    """The likelihood of hyperparameters that only weigh the parts of a `Linearisation`."""

    def __init__(
        self,
        linearisation: Linearisation,
        model: Callable[[Values], Variances],
        hyperpriors: dict[str, Hyperprior],
    ) -> None:
        self.linearisation, self._model = linearisation, model
        super().__init__(
            linearisation.data, lambda values: linearisation.covariance(model(values)), hyperpriors
        )

    def slopes(
        self, gaussian: Gaussian, here: Values, nudged: list[Values]
    ) -> tuple[Floats, Floats]:
        base, near = self._model(here), [self._model(values) for values in nudged]
        weights, precision, shapes = (
            gaussian.solve(self.data),
            gaussian.precision,
            base.errors.shapes,
        )
        by_error = np.array(
            [(one.errors.variances - base.errors.variances) / NUDGE for one in near]
        )
        by_own, by_shared = np.split(by_error, [len(weights)], axis=1)
        pulls, traces = by_own * weights, by_own @ np.diag(precision)
        if shapes.nnz:
            pulls += (by_shared * (weights @ shapes)) @ shapes.T
            traces += by_shared @ shapes.T.multiply(shapes.T @ precision).sum(axis=1)
        for name, stack in self.linearisation.components.items():
            by_field = np.array([(one.fields[name] - base.fields[name]) / NUDGE for one in near])
            pulls += by_field @ (stack @ weights)
            traces += by_field @ np.tensordot(stack, precision, axes=2)
        return pulls, traces
