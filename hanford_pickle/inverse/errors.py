"""The covariance of the observations' errors, some of which are shared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.priors.gaussian import Gaussian


@dataclass(frozen=True, eq=False)
class Errors:
    """``R = diag(own) + Z diag(shared) Zᵀ``.

    Attributes:
        variances: Of each observation's own error, and then of each shared error.
        shapes: ``Z``: what one unit of each shared error adds to the observations.
    """

    variances: Floats
    shapes: Floats

    @classmethod
    def independent(cls, variances: Floats) -> "Errors":
        return cls(variances, np.empty((len(variances), 0)))

    @property
    def own(self) -> Floats:
        return self.variances[: len(self.shapes)]

    @cached_property
    def roots(self) -> Floats:
        """``Z`` times the sd of each shared error."""
        return self.shapes * np.sqrt(self.variances[len(self.shapes) :])

    @property
    def diagonal(self) -> Floats:
        return self.own + np.einsum("ij,ij->i", self.roots, self.roots)

    def solve(self, values: Floats) -> Floats:
        """``R⁻¹ values``, by Woodbury's identity."""
        if self.roots.size:
            values = values - self.roots @ self._capacitance.solve(values / self.own @ self.roots)
        return values / self.own

    def draw(self, normals: Floats) -> Floats:
        """A column of errors for each column of ``normals``, which has a row for each variance."""
        own, shared = np.split(normals, [len(self.own)])
        return np.sqrt(self.own)[:, None] * own + self.roots @ shared

    @cached_property
    def _capacitance(self) -> Gaussian:
        scaled = self.roots / np.sqrt(self.own)[:, None]
        return Gaussian(np.eye(scaled.shape[1]) + scaled.T @ scaled)
