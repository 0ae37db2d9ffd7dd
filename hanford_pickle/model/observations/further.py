"""Observations that a program adds to those of the case."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.model.forward import ForwardModel
from hanford_pickle.model.observation_table import ObservationTable, tabulate
from hanford_pickle.model.observations.linear import WeightedSums
from hanford_pickle.model.survey import SurveyModel

TAKEN_KINDS = ("head", "flow", "test", "drawdown", "log_transmissivity", "log_conductivity")
MAX_OBSERVATIONS = 10_000  # An estimate holds several matrices of all pairs of them.


class Observations(ABC):
    """Values of one kind, and the way to predict them. A new kind is a subclass of this.

    An estimate fits them and lists them in ``wells``, and a validation holds them back by cell.

    Args:
        kind: What the results call them.
        values: What was observed.
        sd: The error of each value, or one for all. A further error of the model is learned.
        cells: The cell at which the results show each value.
        names: What the results call each value; by default its number from 1.
    """

    def __init__(
        self,
        kind: str,
        values: ArrayLike,
        sd: ArrayLike,
        cells: ArrayLike,
        names: Sequence[str] | None = None,
    ) -> None:
        self.kind, self.cells = kind, np.asarray(cells, dtype=int).ravel()
        if not kind or kind in TAKEN_KINDS:
            cause = f"the kind {kind!r} is empty or is that of a case's own observations"
            raise self.error(cause, 'Give another, as in kind="geophysics"')
        if not 0 < len(self.cells) <= MAX_OBSERVATIONS:
            cause = f"there are {len(self.cells):,} rows, and the limit is {MAX_OBSERVATIONS:,}"
            raise self.error(cause, "Give at least one, and average those that lie close together")
        self.values, self.sd = self._column("values", values), self._column("sd", sd)
        if np.size(values) != len(self.cells) or not (self.sd > 0).all():
            cause = f"each of the {len(self.cells)} rows needs its own value, and an sd above 0"
            raise self.error(cause, "Give values and sd for each row")
        self.names = [str(name) for name in (range(1, len(self) + 1) if names is None else names)]
        if len(self.names) != len(self.cells):
            cause = f"there are {len(self.names)} names for {len(self.cells)} rows"
            raise self.error(cause, "Give one name for each row, or none")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def table(self) -> ObservationTable:
        return tabulate(self.kind, self.names, self.values, self.sd)

    @abstractmethod
    def model(self, top: SurveyModel) -> ForwardModel:
        """The model that predicts `table`, given the steady flow at the top of the case."""

    def take(self, rows: Ints) -> Self:
        """Only these rows. A subclass with further arrays by row takes those too."""
        part = copy(self)
        part.values, part.sd, part.cells = self.values[rows], self.sd[rows], self.cells[rows]
        part.names = [self.names[row] for row in rows]
        return part

    def places(self, mesh: Mesh) -> Floats:
        """Collective. The centre of each row's cell."""
        return mesh.summarise(lambda: mesh.whole.centres[self.cells])

    def check(self, cells: int) -> None:
        """Refuse a mesh of so many cells, if the observations were made for another."""
        if len(self) and not 0 <= self.cells.min() <= self.cells.max() < cells:
            raise self.error(f"a row lies in none of the {cells:,} cells", "Count cells from 0")

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{type(self).__name__}(kind={self.kind!r})", cause, remedy)

    def _column(self, name: str, given: ArrayLike) -> Floats:
        column = np.asarray(given, dtype=float).ravel()
        if len(column) not in (1, len(self.cells)) or not np.isfinite(column).all():
            cause = f"{name} must hold a finite number for each of the {len(self.cells)} rows"
            raise self.error(cause, "Leave out the rows that have none")
        return np.broadcast_to(column, len(self.cells)).copy()


class LinearObservations(Observations):
    """Weighted sums over the cells of ln T or of the head, such as a geophysical survey gives.

    Args:
        of: The field that is summed. The head is that of the top of the case.
        weights: A dense or sparse matrix of shape ``(observations, cells)``, for the cells of
            ``case.site.mesh``. The results show each sum at the cell of its largest weight.
        values: What was observed, for each row.
        sd: The error of each value, or one for all.
        kind: What the results call these observations.
        names: What they call each one.
    """

    def __init__(
        self,
        *,
        of: Literal["log_transmissivity", "head"],
        weights: Any,
        values: ArrayLike,
        sd: ArrayLike,
        kind: str = "linear",
        names: Sequence[str] | None = None,
    ) -> None:
        self.of, self.kind = of, kind
        if of not in ("log_transmissivity", "head"):
            raise self.error(f"of={of!r} is no field", 'Use "log_transmissivity" or "head"')
        self.weights = csr_array(weights, dtype=float)
        sizes = abs(self.weights)
        if sizes.ndim != 2 or not (np.isfinite(sizes.data).all() and sizes.sum(axis=1).all()):
            cause = "weights must be a matrix of finite numbers, with some weight in every row"
            raise self.error(cause, "Give it a row for each value and a column for each cell")
        super().__init__(kind, values, sd, sizes.argmax(axis=1), names)

    def model(self, top: SurveyModel) -> ForwardModel:
        mesh = top.solver.site.mesh
        cells = np.arange(len(mesh))
        own = picking(mesh.numbers_of(cells), mesh.total, mesh.owns(cells))
        return WeightedSums(top, self.table, csr_array(self.weights @ own.T), self.of == "head")

    def take(self, rows: Ints) -> Self:
        part = super().take(rows)
        part.weights = self.weights[rows]
        return part

    def check(self, cells: int) -> None:
        if (columns := self.weights.shape[1]) != cells:
            cause = f"weights has {columns:,} columns, and the mesh has {cells:,} cells"
            raise self.error(cause, "Give a column for each cell of case.site.mesh, after refining")
