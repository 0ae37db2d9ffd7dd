"""The marginal likelihood of the linearised observations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from hanford_pickle.arrays import Floats
from hanford_pickle.model.unknowns.blocks import Variances
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.likelihood import NUDGE, Hyperprior, Likelihood, Values
from hanford_pickle.runtime.parallel import joined_rows, own_share, summed
from hanford_pickle.runtime.stack import MPI


@dataclass(frozen=True, eq=False)
class Linearisation:
    """``data = G x + errors``.

    Attributes:
        components: ``G C Gᵀ`` for each component of each field's prior.
        by_parameter: The columns of ``G`` that belong to the trend and input parameters.
        comm: Any ranks that share the work on these matrices, which is then collective.
    """

    components: dict[str, Floats]
    by_parameter: Floats
    data: Floats
    comm: MPI.Intracomm | None = None

    def own_rows(self) -> dict[str, Floats]:
        """This rank's rows of each component, as one long row."""
        count, rows = len(self.data), own_share(self.comm, len(self.data))
        entries = slice(count * rows.start, count * rows.stop)
        return {
            name: one.reshape(len(one), -1)[:, entries] for name, one in self.components.items()
        }

    def gaussian(self, variances: Variances) -> Gaussian:
        return Gaussian(self.covariance(variances), self.comm)

    def covariance(self, variances: Variances) -> Floats:
        count, rows = len(self.data), own_share(self.comm, len(self.data))
        own, *others = (variances.fields[name] @ part for name, part in self.own_rows().items())
        for other in others:
            own += other
        matrix, roots = own.reshape(rows.stop - rows.start, count), self.by_parameter
        if roots.size and matrix.size:  # In place: another matrix costs more than the sum.
            scale = variances.parameters
            blas.dgemm(scale, roots, roots[rows], 1.0, matrix.T, trans_b=True, overwrite_c=True)
        variances.errors.add_to(matrix, rows)
        return joined_rows(self.comm, matrix, count)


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
            linearisation.data,
            lambda values: linearisation.covariance(model(values)),
            hyperpriors,
            linearisation.comm,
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
        rows = own_share(self._comm, len(weights))
        own_pulls, own_traces = np.zeros_like(pulls), np.zeros_like(traces)
        for name, part in self.linearisation.own_rows().items():
            by_field = np.array([(one.fields[name] - base.fields[name]) / NUDGE for one in near])
            own_pulls[:, rows] += by_field @ (
                self.linearisation.components[name][:, rows] @ weights
            )
            own_traces += by_field @ (part @ precision[rows].ravel())
        return pulls + summed(self._comm, own_pulls), traces + summed(self._comm, own_traces)
