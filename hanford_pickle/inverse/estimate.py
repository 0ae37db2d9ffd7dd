"""What every estimator hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.forward import FIELD, INPUTS, Quantities
from hanford_pickle.model.notes import Adoption
from hanford_pickle.model.observation_table import HEAD, TEST
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.likelihood import Values


class Posterior(Protocol):
    def draw(self, numbers: range) -> Quantities:
        """This team's share of the numbered draws, as columns.

        They are departures from the estimate, with fields at the nodes.
        """


@runtime_checkable
class Correctable(Protocol):
    """A posterior that can pull its draws back to the observed heads."""

    @property
    def head_noise(self) -> Floats:
        """The variance of each head's own error."""

    def correction(self, head_errors: Floats) -> Quantities:
        """The likeliest change that takes these errors out of the heads of all surveys."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays in the order of the mesh. Inputs count in prior standard deviations from their means.

    Attributes:
        inputs: Those of all surveys. The top's come first.
        left_out: For each kind of observation, how well each value is predicted from the others.
        aquifer: The aquifer that was fitted, which has any inputs that were adopted.
        nugget_sd: That of ln T. On a coarse grid, the posterior's draws have only its means.
        is_finished: Whether PICKLE went on through the exact flow.
        has_head_map: Whether a smooth error of the heads was looked for.
        others: Any further quantities; a field at the nodes.
        other_sds: The sd of each further field, in every cell.
        parameter_sds: The sds of the further quantities that are no fields.
        sd_of: Gives the sd of a sum of the quantities, from its weights. Collective.
        learned: The hyperparameters.
        rival_shares: The probability of each model that was not adopted, and not ruled out.
        log_thickness: The saturated thickness for which ln T was found.
    """

    log_transmissivity: Floats
    inputs: Floats
    objective: float | None = None
    log_transmissivity_sd: Floats | None = None
    input_covariance: Floats | None = None
    head_expansion: Floats | None = None
    left_out: dict[str, LeftOut] = field(default_factory=dict)
    posterior: Posterior | None = None
    nugget_sd: float = 0.0
    is_finished: bool = False
    has_head_map: bool = False
    others: Quantities = field(default_factory=dict)
    other_sds: Quantities = field(default_factory=dict)
    parameter_sds: Quantities = field(default_factory=dict)
    sd_of: Callable[[Quantities], float] | None = None
    learned: Values = field(default_factory=dict)
    rival_shares: dict[str, float] = field(default_factory=dict)
    aquifer: Aquifer | None = None
    adopted: Sequence[Adoption] = ()
    contradictions: Sequence[str] = ()
    log_thickness: Floats | None = None

    @property
    def heads_left_out(self) -> LeftOut | None:
        return self.left_out.get(HEAD)

    @property
    def tests_left_out(self) -> LeftOut | None:
        return self.left_out.get(TEST)

    @property
    def point(self) -> Quantities:
        """All that was estimated, as the flow of a survey takes it."""
        return {FIELD: self.log_transmissivity, INPUTS: self.inputs, **self.others}

    def point_on(self, aquifer: Aquifer) -> Quantities:
        """`point` with ln T in the cells that this rank holds, as a forward model takes it."""
        return self.point | {FIELD: aquifer.nodes.held.take(self.log_transmissivity)}

    def of_survey(self, field: Floats, pick: csr_array, heads: Ints) -> "Estimate":
        """With one survey's ln T, the inputs that ``pick`` takes, and these rows of the heads."""
        covariance, left_out = self.input_covariance, self.heads_left_out
        return replace(
            self,
            log_transmissivity=field,
            inputs=pick @ self.inputs,
            input_covariance=None if covariance is None else pick @ covariance @ pick.T,
            left_out=self.left_out | ({} if left_out is None else {HEAD: left_out[heads]}),
        )


def draw_normals(seed: int, numbers: range, size: int, stream: int = 2) -> Floats:
    """A column of standard normals for each draw, which depends on its number alone."""
    normals = np.empty((len(numbers), size))
    for row, number in zip(normals, numbers, strict=True):
        np.random.default_rng([seed, stream, number]).standard_normal(out=row)
    return normals.T
