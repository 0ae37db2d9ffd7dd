"""What the estimators ask of a kind of observation, and several kinds as one.

A forward model takes named quantities and predicts its observations. ``G`` is the derivative of
the observations in the quantities. A change or a gradient of a field has a value at each node, and
may be one vector or a team's columns. A gradient leaves out the quantities that the model does
not depend on.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.flow.discretisation import network
from hanford_pickle.flow.solvers.teams import Teams
from hanford_pickle.model.errors import Component, stated_errors
from hanford_pickle.model.observation_table import ObservationTable, join_tables

Quantities = dict[str, Floats]

FIELD = network.FIELD  # In a point, ln T has a value in each cell that the rank holds.
INPUTS = "inputs"  # The uncertain inputs of all surveys, in prior standard deviations.
THICKNESS = "log_thickness"  # The saturated thickness of the prior. It is given, not estimated.


class ForwardModel(ABC):
    """One kind of observation on an aquifer. All ranks call it together, with the same point.

    Attributes:
        solves: How many flow solves one product with ``G`` takes. With none, the observations are
            taken to be linear in the unknowns.
    """

    observations: ObservationTable
    teams: Teams
    solves = 0

    @abstractmethod
    def predict(self, point: Quantities) -> "Prediction": ...

    def refresh(self, point: Quantities) -> bool:
        """Update what `predict` holds fixed, such as a saturated thickness, for this point.

        Returns:
            Whether that may have changed the predictions.
        """
        return False


class Prediction(ABC):
    """The observations as a model gives them for one point, with their derivatives there."""

    model: ForwardModel

    @property
    @abstractmethod
    def values(self) -> Floats: ...

    @abstractmethod
    def response(self, changes: Quantities) -> Floats:
        """``G changes``."""

    @abstractmethod
    def adjoint(self, weights: Floats) -> Quantities:
        """``Gᵀ weights``."""

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        """The rows of ``G`` in batches: this team's share of each, with a column for each row.

        Every team yields as many batches, of up to about ``width`` columns. Rows and quantities
        that are the same at every point may be left out, unless ``is_first``.
        """
        count = len(self.model.observations)
        for rows in self.model.teams.batches(np.arange(count), width):
            yield rows, self.adjoint(1.0 * (np.arange(count)[:, None] == rows))

    def errors(self, head_scale: float) -> Iterable[Component]:
        """The causes of error in these observations, given the spread of the site's heads."""
        return stated_errors(self.model.observations)


class JointModel(ForwardModel):
    """The observations of several models, one after another.

    Attributes:
        runs: The rows of each part.
    """

    def __init__(self, parts: list[ForwardModel]) -> None:
        self.parts, self.solves = parts, sum(part.solves for part in parts)
        self.observations = join_tables([part.observations for part in parts])
        ends = np.cumsum([0, *(len(part.observations) for part in parts)]).tolist()
        self.runs = [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def needs_flow(self) -> Mask:
        """For each observation, whether a flow is solved to predict it."""
        counts = [len(part.observations) for part in self.parts]
        return np.repeat([part.solves > 0 for part in self.parts], counts)

    def predict(self, point: Quantities) -> "JointPrediction":
        return JointPrediction([part.predict(point) for part in self.parts], self.runs)

    def refresh(self, point: Quantities) -> bool:
        changed = [part.refresh(point) for part in self.parts]
        return any(changed)


class JointPrediction(Prediction):
    def __init__(self, parts: list[Prediction], runs: list[slice]) -> None:
        self.parts = list(zip(parts, runs, strict=True))

    @property
    def values(self) -> Floats:
        return np.concatenate([part.values for part, _ in self.parts])

    def response(self, changes: Quantities) -> Floats:
        return np.concatenate([part.response(changes) for part, _ in self.parts])

    def adjoint(self, weights: Floats) -> Quantities:
        return add_gradients(part.adjoint(weights[run]) for part, run in self.parts)

    def gradients(self, width: int, is_first: bool) -> Iterator[tuple[Ints, Quantities]]:
        for part, run in self.parts:
            for rows, gradients in part.gradients(width, is_first):
                yield run.start + rows, gradients

    def errors(self, head_scale: float) -> Iterator[Component]:
        for part, run in self.parts:
            for one in part.errors(head_scale):
                yield replace(one, rows=run.start + one.rows)


def add_gradients(parts: Iterable[Quantities]) -> Quantities:
    total: Quantities = {}
    for gradients in parts:
        for name, gradient in gradients.items():
            total[name] = total[name] + gradient if name in total else gradient
    return total
