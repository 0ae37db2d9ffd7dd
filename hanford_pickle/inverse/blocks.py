"""The unknowns as named blocks, each with its prior.

A block adds to one of the quantities that the forward models take. It is either a field, whose
prior has components with learned variances, or a few parameters that are standard normal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.forward import Quantities
from hanford_pickle.inverse.evidence import Variances
from hanford_pickle.priors.likelihood import Hyperprior, Values


class FieldPrior(Protocol):
    """A Gaussian prior on the coefficients of a field: a sum of components, each with a variance.

    Its last coefficients are one for each node, and add to that node alone.
    """

    size: int

    def field(self, coefficients: Floats) -> Floats:
        """The departure of the field from its mean at every node."""

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `field`."""

    def covariance(self, variances: Floats, values: Floats) -> Floats: ...

    def precision(self, variances: Floats, coefficients: Floats) -> Floats: ...

    def prepare(self, observations: int) -> None:
        """Make room for the gradients of so many, which are 0 until they are loaded."""

    def load(self, batch: Ints, gradients: Floats) -> None:
        """Post the gradients of this team's observations. They count from `Teams.deliver` on."""

    def components(self) -> Floats:
        """The covariance of the loaded observations under each component."""


@dataclass(frozen=True, eq=False)
class Field:
    """A field, named for its quantity.

    Attributes:
        variances: Those of the prior's components, from the hyperparameters.
        hyperpriors: The hyperparameters to learn.
    """

    name: str
    prior: FieldPrior
    variances: Callable[[Values], Floats]
    hyperpriors: dict[str, Hyperprior]


@dataclass(frozen=True, eq=False)
class Parameters:
    """Standard normals, each of which adds its column of ``shapes`` to a quantity."""

    name: str
    quantity: str
    shapes: csr_array


class Blocks:
    """The layout of one vector of unknowns: the fields' coefficients, and then the parameters.

    Its methods take a vector, or a team's columns.
    """

    def __init__(self, fields: list[Field], parameters: list[Parameters]) -> None:
        self.fields, self.parameters = fields, parameters
        sizes = {one.name: one.prior.size for one in fields}
        self.first_parameter = sum(sizes.values())
        sizes |= {one.name: one.shapes.shape[1] for one in parameters}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self._runs = {name: slice(*run) for name, run in zip(sizes, pairwise(ends), strict=True)}
        self.size: int = ends[-1]

    def __getitem__(self, name: str) -> slice:
        return self._runs[name]

    def departures(self, unknowns: Floats) -> Quantities:
        """Of each quantity from its prior mean."""
        found = {one.name: one.prior.field(unknowns[self[one.name]]) for one in self.fields}
        for one in self.parameters:
            if one.quantity not in found or one.shapes.nnz:
                found[one.quantity] = (
                    found.get(one.quantity, 0.0) + one.shapes @ unknowns[self[one.name]]
                )
        return found

    def pull_back(self, gradients: Quantities) -> Floats:
        """The transpose of `departures`."""
        columns = next(iter(gradients.values())).shape[1:]
        by_field = [
            one.prior.pull_back(gradients[one.name])
            if one.name in gradients
            else np.zeros((one.prior.size, *columns))
            for one in self.fields
        ]
        return np.concatenate([*by_field, self.by_parameter(gradients)])

    def by_parameter(self, gradients: Quantities) -> Floats:
        """The parameters' part of `pull_back`."""
        columns = next(iter(gradients.values())).shape[1:]
        parts = [
            one.shapes.T @ gradients[one.quantity]
            if one.quantity in gradients
            else np.zeros((one.shapes.shape[1], *columns))
            for one in self.parameters
        ]
        return np.concatenate(parts)

    def covariance(self, variances: Variances, values: Floats) -> Floats:
        """``C values``."""
        parts = [
            one.prior.covariance(variances.fields[one.name], values[self[one.name]])
            for one in self.fields
        ]
        return np.concatenate([*parts, variances.parameters * values[self.first_parameter :]])

    def precision(self, variances: Variances, unknowns: Floats) -> Floats:
        """``C⁻¹ unknowns``."""
        parts = [
            one.prior.precision(variances.fields[one.name], unknowns[self[one.name]])
            for one in self.fields
        ]
        return np.concatenate([*parts, unknowns[self.first_parameter :] / variances.parameters])
