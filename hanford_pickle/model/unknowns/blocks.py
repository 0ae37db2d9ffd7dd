"""The unknowns as named blocks, each with its prior.

A block adds to one of the quantities that the forward models take. It is either a field, whose
prior has components with learned variances, or a few parameters that are standard normal.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.solvers.solver import FlowSolver, Tangent
from hanford_pickle.model.errors import Errors
from hanford_pickle.model.forward import Quantities
from hanford_pickle.model.notes import Notes
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.bumps import BumpPrior
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.support import Support
from hanford_pickle.site.site import Site

SMOOTHNESS = 1.5  # That of a Matérn field which has slopes, and is no smoother than that needs.
NUGGET = 1e-3  # This share of a smooth field's sd only keeps its prior invertible.


class FieldPrior(Protocol):
    """A Gaussian prior on the coefficients of a field: a sum of components, each with a variance.

    Its last coefficients are one for each node, and add to that node alone.
    """

    size: int

    def field(self, coefficients: Floats) -> Floats:
        """The departure of the field from its mean, at every node."""

    def pull_back(self, cell_values: Floats) -> Floats:
        """The transpose of `field`."""

    def covariance(self, variances: Floats, values: Floats) -> Floats: ...

    def precision(self, variances: Floats, coefficients: Floats) -> Floats: ...

    def prepare(self, observations: int) -> None:
        """Make room for the gradients of so many observations, which are 0 until loaded."""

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
        is_logarithm: Whether it is one, so that a step in it must be kept small.
    """

    name: str
    prior: FieldPrior
    variances: Callable[[Values], Floats]
    hyperpriors: dict[str, Hyperprior]
    is_logarithm: bool = True

    @property
    def is_uniform(self) -> bool:
        return self.prior.size == 1


@dataclass(frozen=True, eq=False)
class Parameters:
    """Standard normals, each of which adds its column of ``shapes`` to a quantity.

    Attributes:
        mean: What the quantity is where they are all 0.
        start: The values from which a fit begins.
        is_logarithm: Whether the quantity is one, so that a step in it must be kept small.
    """

    name: str
    quantity: str
    shapes: csr_array
    mean: Floats | float = 0.0
    start: Floats | float = 0.0
    is_logarithm: bool = False


def independent(
    name: str, mean: ArrayLike, sd: ArrayLike, first: ArrayLike, is_logarithm: bool = True
) -> Parameters:
    """A quantity whose values each have a prior of their own, and begin at ``first``.

    A value whose sd is 0 stays at its mean.
    """
    means, sds, firsts = np.broadcast_arrays(*np.atleast_1d(mean, sd, first))
    is_free = sds > 0
    start = (firsts[is_free] - means[is_free]) / sds[is_free]
    shapes = csr_array(diags_array(1.0 * sds))[:, is_free]
    return Parameters(name, name, shapes, 1.0 * means, start, is_logarithm)


class Unknown:
    """A field or some parameters that are estimated beside ln T.

    Attributes:
        name: The quantity under which forward models find it, and realisations keep it.
    """

    name: str

    def is_in(self, site: Site) -> bool:
        """Whether the site has it from the start. Any other unknown waits for a trial."""
        return False

    def field(self, support: Support) -> Field | None:
        """The prior of its field, at a site that has it from the start."""
        return None

    def parameters(self, background: Background) -> list[Parameters]:
        """Its parameters there."""
        return []

    def columns(self, values: Floats, site: Site, head: Floats) -> dict[str, Floats]:
        """What a result holds of it, given its values in the cells and the solved flow."""
        return {}

    def note(self, site: Site, values: Values, notes: Notes) -> None:
        """Record what was learned of the prior of its field."""


class SiteField(Unknown, ABC):
    """The logarithm of a factor on one of the site's maps. Every survey and forecast has it.

    Attributes:
        column: The result's field that holds the factor.
    """

    column: str

    @abstractmethod
    def act(self, site: Site, values: Floats) -> Site:
        """The site with this logarithm of the factor in each cell."""

    @abstractmethod
    def supply_slopes(self, solver: FlowSolver, site: Site, tangent: Tangent) -> csr_array:
        """The derivative of each node's inflow in that logarithm at each node. Collective."""

    def columns(self, values: Floats, site: Site, head: Floats) -> dict[str, Floats]:
        return {self.column: np.exp(values)}


@dataclass(frozen=True, eq=False)
class Variances:
    """The variances of each field's components, of all the parameters, and of the errors."""

    fields: dict[str, Floats]
    parameters: float
    errors: Errors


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

    @property
    def start(self) -> Floats:
        """The unknowns from which a fit begins."""
        start = np.zeros(self.size)
        for one in self.parameters:
            start[self[one.name]] = one.start
        return start

    def departures(self, unknowns: Floats) -> Quantities:
        """How far each quantity is from its prior mean."""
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


def uniform_field(support: Support, name: str, sd: float) -> Field:
    """A field that has one value everywhere."""
    prior = BumpPrior(support.teams, np.ones((len(support.nodes), 1)))
    return Field(name, prior, lambda _: np.array([sd**2]), {})


def matern_field(
    support: Support,
    name: str,
    hyperpriors: dict[str, Hyperprior],
    sd_of: Callable[[float], float] = float,
    sheets: Ints | None = None,
    most_nodes: int | None = None,
) -> Field:
    """A smooth field, whose two hyperparameters are its size and then its length.

    Args:
        sd_of: Gives the sd of the field from its size.
        sheets: As for `SpectralPrior`, which also takes ``most_nodes``.
    """
    from hanford_pickle.priors.spectral import SpectralPrior  # SciPy's FFT is slow to import.

    prior = SpectralPrior(support, sheets=sheets, most_nodes=most_nodes)

    def variances(values: Values) -> Floats:
        size, length = (values[key] for key in hyperpriors)
        return prior.matern_variances(sd_of(size), length, SMOOTHNESS, NUGGET * sd_of(size))

    return Field(name, prior, variances, hyperpriors)
