"""The marginal likelihood of the linearised observations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.linalg import blas

from hanford_pickle.arrays import Floats
from hanford_pickle.model.unknowns.blocks import Variances
from hanford_pickle.priors.banded import BandedPrior
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.likelihood import NUDGE, Hyperprior, Likelihood, Values
from hanford_pickle.priors.low_rank import LowRankGaussian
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

    def slopes(
        self, gaussian: Gaussian, base: Variances, near: list[Variances]
    ) -> tuple[Floats, Floats]:
        """`Likelihood.slopes`, from the variances here to each of those ``near``."""
        weights, shapes = gaussian.solve(self.data), base.errors.shapes
        by_error = np.array([one.errors.variances - base.errors.variances for one in near]) / NUDGE
        by_own, by_shared = np.split(by_error, [len(weights)], axis=1)
        pulls, traces = by_own * weights, by_own @ gaussian.precisions
        if shapes.nnz:
            pulls += (by_shared * (weights @ shapes)) @ shapes.T
            traces += by_shared @ gaussian.precisions_along(shapes)
        rows = own_share(self.comm, len(weights))
        own_pulls, own_traces = np.zeros_like(pulls), np.zeros_like(traces)
        for name, part in self.own_rows().items():
            by_field = np.array([(one.fields[name] - base.fields[name]) / NUDGE for one in near])
            own_pulls[:, rows] += by_field @ (self.components[name][:, rows] @ weights)
            own_traces += by_field @ (part @ gaussian.precision[rows].ravel())
        return pulls + summed(self.comm, own_pulls), traces + summed(self.comm, own_traces)


@dataclass(frozen=True, eq=False)
class LowRankLinearisation(Linearisation):
    """The same without a matrix of all pairs of observations, and so without a `covariance`.

    Attributes:
        components: For each component of each field's prior, the variance that it gives each
            observation alone, and then each of the ``roots``.
        roots: The patterns that the fields give the observations, as rows.
    """

    roots: Floats = field(kw_only=True)

    @classmethod
    def of(
        cls, priors: dict[str, BandedPrior], about: Variances, rest: Linearisation
    ) -> "LowRankLinearisation":
        """The loaded gradients of the ``priors``, as far as they show at variances like these."""
        errors, count = about.errors, len(rest.data)
        found = [
            (name, number, roots, left)
            for name, prior in priors.items()
            for number, (roots, left) in enumerate(prior.roots(about.fields[name], errors.own))
        ]
        ends = np.cumsum([count, *(len(one[2]) for one in found)])
        components = {name: np.zeros((len(about.fields[name]), ends[-1])) for name in priors}
        for (name, number, _, left), (start, stop) in zip(found, pairwise(ends), strict=True):
            components[name][number, :count], components[name][number, start:stop] = left, 1.0
        roots = np.vstack([one[2] for one in found])
        return cls(components, rest.by_parameter, rest.data, rest.comm, roots=roots)

    def gaussian(self, variances: Variances) -> Gaussian:
        roots = np.vstack([self.roots, self.by_parameter.T, variances.errors.shapes.T.toarray()])
        return LowRankGaussian(self._variances(variances), roots, self.comm)

    def slopes(
        self, gaussian: Gaussian, base: Variances, near: list[Variances]
    ) -> tuple[Floats, Floats]:
        assert isinstance(gaussian, LowRankGaussian)
        weights = gaussian.solve(self.data)
        changes = (np.array([*map(self._variances, near)]) - self._variances(base)) / NUDGE
        by_own, by_root = np.split(changes, [len(weights)], axis=1)
        pulls = by_own * weights + (by_root * (gaussian.roots @ weights)) @ gaussian.roots
        return pulls, by_own @ gaussian.precisions + by_root @ gaussian.root_precisions

    def _variances(self, variances: Variances) -> Floats:
        """Of each observation alone, and then of each root, parameter and shared error."""
        by_field = np.sum([variances.fields[k] @ one for k, one in self.components.items()], axis=0)
        own, shared = np.split(variances.errors.variances, [len(self.data)])
        by_field[: len(own)] += own
        return np.r_[by_field, np.full(self.by_parameter.shape[1], variances.parameters), shared]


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

    def gaussian(self, values: Values) -> Gaussian:
        return self.linearisation.gaussian(self._model(values))

    def slopes(
        self, gaussian: Gaussian, here: Values, nudged: list[Values]
    ) -> tuple[Floats, Floats]:
        return self.linearisation.slopes(gaussian, self._model(here), [*map(self._model, nudged)])
