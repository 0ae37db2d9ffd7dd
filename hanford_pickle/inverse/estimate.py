"""What every estimator hands back."""

from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.models.forward import FIELD, INPUTS, Quantities
from hanford_pickle.priors.gaussian import LeftOut


@dataclass(frozen=True)
class Adoption:
    """Something that the case does not ask for, and that the data called for.

    Attributes:
        gain: How much likelier the data are with it, as a natural logarithm.
        outcome: A sentence on what it came to.
    """

    name: str
    gain: float
    outcome: str = ""


@dataclass
class Notes:
    """What a run decided and what it has to say.

    Attributes:
        used: The values of settings that the case left open, by dotted key.
        choices: Each value that was chosen, and why.
        steps: Which iterations were PICKLE's own, and which came after.
    """

    used: dict[str, object] = field(default_factory=dict)
    choices: list[dict[str, object]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: list[dict[str, object]] = field(default_factory=list)

    def choose(self, name: str, value: object, reason: str) -> None:
        """Record a choice, in place of any earlier one. A dotted name is also a setting."""
        self.choices = [choice for choice in self.choices if choice["name"] != name]
        self.choices.append({"name": name, "value": value, "reason": reason})
        if "." in name:
            self.used[name] = value


class Posterior(Protocol):
    def draw(self, numbers: range) -> Quantities:
        """This team's share of the numbered draws, as columns.

        They are departures from the estimate, with fields at the nodes.
        """


@runtime_checkable
class Correctable(Protocol):
    """A posterior that can pull its draws back to the observed heads."""

    def correction(self, head_errors: Floats) -> Quantities:
        """The likeliest change that takes these errors out of the heads of all surveys."""


@dataclass(frozen=True)
class DrawdownFit:
    """The learned sizes of the drawdowns' errors, and the sd of the mean ln S between the wells."""

    errors: dict[str, float]
    storativity_sd: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays in the order of the mesh. Inputs count in prior standard deviations from their means.

    Attributes:
        inputs: Those of all surveys, as are ``heads_left_out``. The top's come first.
        others: The departure of any further quantity from its prior mean; a field's at the nodes.
        other_sds: The sd of each further field, in every cell.
    """

    log_transmissivity: Floats
    inputs: Floats
    objective: float | None = None
    log_transmissivity_sd: Floats | None = None
    input_covariance: Floats | None = None
    head_expansion: Floats | None = None
    heads_left_out: LeftOut | None = None
    tests_left_out: LeftOut | None = None
    posterior: Posterior | None = None
    nugget_sd: float = 0.0  # On a coarse grid, the draws of the posterior have only its means.
    is_finished: bool = False  # PICKLE went on through the exact flow.
    has_head_map: bool = False  # A smooth error of the heads was looked for.
    others: Quantities = field(default_factory=dict)
    other_sds: Quantities = field(default_factory=dict)
    drawdown_fit: DrawdownFit | None = None

    @property
    def point(self) -> Quantities:
        """As the flow of a survey takes it."""
        return {FIELD: self.log_transmissivity, INPUTS: self.inputs, **self.others}

    def of_survey(self, field: Floats, pick: csr_array, heads: Ints) -> "Estimate":
        """With one survey's ln T, the inputs that ``pick`` takes, and these rows of the heads."""
        covariance, left_out = self.input_covariance, self.heads_left_out
        return replace(
            self,
            log_transmissivity=field,
            inputs=pick @ self.inputs,
            input_covariance=None if covariance is None else pick @ covariance @ pick.T,
            heads_left_out=None if left_out is None else left_out[heads],
        )


def draw_normals(seed: int, numbers: range, size: int, stream: int = 2) -> Floats:
    """A column of standard normals for each draw, which depends on its number alone."""
    normals = np.empty((len(numbers), size))
    for row, number in zip(normals, numbers, strict=True):
        np.random.default_rng([seed, stream, number]).standard_normal(out=row)
    return normals.T
