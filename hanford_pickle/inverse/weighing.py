"""The loop that learns: hyperparameters and outlier variances in turn, from linearised data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import scaled_rows
from hanford_pickle.inverse.evidence import Evidence, Linearisation
from hanford_pickle.model.errors import Errors, Noise
from hanford_pickle.model.observation_table import FLOW, HEAD, NO_WELL
from hanford_pickle.model.unknowns.blocks import Variances
from hanford_pickle.priors.gaussian import Gaussian, LeftOut
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.outliers import (
    gross_error_variances,
    reweigh_outliers,
    suspect_variances,
)
from hanford_pickle.runtime.stack import MPI

OUTLIER_ROUNDS = 3  # Later linearisations go on from where these leave off.
STEPS_FROM_AFAR = 6  # Newton steps on the likelihood, where the values may be far from their best.


class Weighing:
    """What is known so far of the variances of a problem.

    Args:
        fields: The variances of each field's components, from the hyperparameters.
        hyperpriors: Those of ``fields`` to learn.
        given: Its other hyperparameters, and where to begin with any that are learned.
        comm: The ranks that learn together, and must come to the same.

    Attributes:
        outlier_variance: Of each error of the noise.
        inflation: A further variance of each observation, while the linearisation is poor.
    """

    def __init__(
        self,
        noise: Noise,
        fields: Callable[[Values], dict[str, Floats]],
        hyperpriors: dict[str, Hyperprior],
        given: Values,
        comm: MPI.Intracomm,
    ) -> None:
        self.noise, self._fields, self._comm = noise, fields, comm
        self.hyperpriors = hyperpriors | noise.hyperpriors
        self.values = {name: belief.usual for name, belief in self.hyperpriors.items()} | given
        table, tested = noise.table, [errors for one, errors in noise.shared if one.is_tested]
        self._kinds = [table.rows(kind) for kind in np.unique(table.kind) if kind != FLOW] + tested
        self._may_be_outlier = np.append(table.sd != 0, np.ones(sum(map(len, tested)), dtype=bool))
        self.outlier_variance: Floats = np.zeros(len(self._may_be_outlier))
        self.inflation: Floats = np.zeros(len(table))

    def discount_gross_errors(self, misfit: Floats) -> None:
        """Begin without the heads that are so far off that they would spoil the first step."""
        heads, variance = self.noise.table.rows(HEAD), np.zeros(len(misfit))
        variance[heads] = gross_error_variances(misfit[heads], self.noise.head_scale)
        shared = np.zeros(self._tested.shape[1])
        for column, shape in enumerate(self._tested.T.toarray()):
            if np.mean((own := variance[shape != 0]) > 0) > 0.5:  # One cause explains them all.
                shared[column] = np.median(own / shape[shape != 0] ** 2)
                variance[shape != 0] = 0.0
        self._take_outliers(np.append(variance, shared))

    def variances(self, values: Values | None = None) -> Variances:
        values = values or self.values
        errors = self._errors(values)
        errors.variances[: len(self.outlier_variance)] += self.outlier_variance
        return Variances(self._fields(values), 1.0, errors)

    def evidence(self, linearisation: Linearisation) -> Evidence:
        return Evidence(linearisation, self.variances, self.hyperpriors)

    def learn(self, evidence: Evidence, steps: int) -> Gaussian:
        """Move the hyperparameters alone; return the distribution of the data."""
        self.values = self._comm.bcast(evidence.maximise(self.values, steps))
        return evidence.assess(self.values)[1]

    def weigh(
        self, data: Linearisation, steps: int, again: int = 3, tests_outliers: bool = False
    ) -> tuple[float, Gaussian]:
        """Learn both in turn; return the negative log-probability, and the data's distribution.

        Args:
            again: The steps that follow each change of the outliers.
            tests_outliers: Learn once without the values that stand out, which could otherwise
                hide in the noise that they raise.
        """
        gaussian = self.learn(evidence := self.evidence(data), steps)
        if tests_outliers and self._suspect(gaussian, data.data):
            gaussian = self.learn(evidence := self.evidence(data), STEPS_FROM_AFAR)
        for _ in range(OUTLIER_ROUNDS):
            before = self.outlier_variance
            if self._reweigh(gaussian, data.data):
                evidence = self.evidence(data)
            if np.array_equal(before > 0, self.outlier_variance > 0):
                break
            gaussian = self.learn(evidence, again)
        return evidence.assess(self.values)

    def weigh_briefly(self, data: Linearisation) -> Gaussian:
        """The outliers and one step, which share an inverse unless the outliers change."""
        if self._reweigh(self.learn(evidence := self.evidence(data), 0), data.data):
            evidence = self.evidence(data)
        return self.learn(evidence, 1)

    def leave_wells_out(self, gaussian: Gaussian, data: Floats) -> LeftOut:
        """Each observation predicted from those of the other wells."""
        errors, count = self._errors(self.values), len(data)
        own, of_well = self.outlier_variance[:count], self._shared_outlier_variance
        found = gaussian.leave_one_out(data, errors.own, own + of_well, self._wells())
        return replace(found, noise=errors.diagonal, is_shared_outlier=of_well > 0)

    @property
    def whole_outlier_variance(self) -> Floats:
        """What the outliers add to each observation, be they its own or shared."""
        return self.outlier_variance[: len(self.inflation)] + self._shared_outlier_variance

    @property
    def _shared_outlier_variance(self) -> Floats:
        return self._tested.power(2) @ self.outlier_variance[len(self.inflation) :]

    @property
    def _tested(self) -> csr_array:
        """The shapes of the shared errors that may be outliers."""
        return self.noise.shapes[:, : len(self.outlier_variance) - len(self.noise.table)]

    def _errors(self, values: Values) -> Errors:
        errors = self.noise(values)
        errors.variances[: len(self.inflation)] += self.inflation
        return errors

    def _wells(self) -> list[Ints]:
        """The rows of each well that has several."""
        well = self.noise.table.well
        numbers, counts = np.unique(well[well != NO_WELL], return_counts=True)
        return [np.flatnonzero(well == number) for number in numbers[counts > 1]]

    def _floors(self) -> Floats:
        """For each error that is tested, the variance that its estimate has in an exact model."""
        errors, count = self._errors(self.values), len(self.inflation)
        floors = errors.variances[: len(self.outlier_variance)]
        floors[count:] += 1 / (1 / errors.own @ self._tested.power(2))
        return floors

    def _suspect(self, gaussian: Gaussian, data: Floats) -> bool:
        precisions, weights = gaussian.along(self._tested, data)
        variance = np.maximum(1 / precisions - self.outlier_variance, self._floors())
        left_out = LeftOut(weights / precisions, np.sqrt(variance), self._floors())
        suspects = self._comm.bcast(suspect_variances(left_out, self._kinds) * self._may_be_outlier)
        self._take_outliers(np.maximum(self.outlier_variance, suspects))
        return bool(suspects.any())

    def _reweigh(self, gaussian: Gaussian, data: Floats) -> bool:
        """Tell whether any outlier variance changed."""
        before, slack = self.outlier_variance, self.noise.slack
        slack = np.append(slack, scaled_rows(self._tested != 0, slack).max(axis=0).toarray())
        self._take_outliers(
            reweigh_outliers(
                gaussian, data, self._floors(), before, self._kinds, slack, self._tested
            )
        )
        return not np.array_equal(before, self.outlier_variance)

    def _take_outliers(self, variance: Floats) -> None:
        self.outlier_variance = self._comm.bcast(variance * self._may_be_outlier)
