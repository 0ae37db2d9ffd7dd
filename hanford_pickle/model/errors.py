"""How far each observation may be from the model: its stated error, and the model's own.

Each kind of observation lists the causes of its errors as components. A component gives each of
its observations an independent error, or gives them errors that they share. Its size is either
known or learned from the data.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import picking, scaled_rows
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observation_table import ObservationTable
from hanford_pickle.priors.gaussian import Gaussian
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.runtime.parallel import blocks

ROWS_AT_ONCE = 128  # So many rows of a matrix of all pairs of observations stay in the cache.
# A model is at first thought to add a third to a stated sd, which leaves that sd nearly as it is.
USUAL_MODEL_ERROR = 0.3


@dataclass(frozen=True)
class Size:
    """The size of an error, as a hyperparameter.

    Attributes:
        label: What the summary calls it. A size with no label is not listed there.
        floor: A known error of the same observations, which is reported together with this one.
    """

    name: str
    hyperprior: Hyperprior
    label: str = ""
    meaning: str = ""
    floor: float = 0.0


@dataclass(frozen=True, eq=False)
class Component:
    """One cause of error in some observations.

    Attributes:
        sds: The sd that it gives each of ``rows``, or a column for each error that they share.
        size: The learned factor on ``sds``, if they are not known outright.
        is_tested: Whether each of its shared errors may be an outlier. Such a component must have
            the same number of columns at every point.
        slack: The miss that is too small to make an outlier, however exact the other values are.
    """

    rows: Ints
    sds: Floats
    size: Size | None = None
    is_tested: bool = False
    slack: float = 0.0


def errors_of_values(
    table: ObservationTable, kind: str, usual: Hyperprior, finest: float, slack: float = 0.0
) -> Iterator[Component]:
    """A value with an sd has the variance ``sd² + error²``, and one without has ``noise²`` too.

    Args:
        finest: The error of even an exact value, without which ``S`` could be singular.
    """
    sd = table.sd[rows := table.rows(kind)]
    yield Component(rows, np.hypot(np.nan_to_num(sd), finest))
    if (is_open := np.isnan(sd)).any():
        noise = Size(f"{kind} noise", usual, f"{kind} noise", "for values with no sd", finest)
        yield Component(rows[is_open], np.ones(is_open.sum()), noise, slack=slack)
    if sd.any() and not is_open.all():
        label = f"model error of a {kind}"
        error = Size(f"{kind} error", usual, label, "it is added to the stated sd")
        yield Component(rows, 1.0 * (sd != 0), error)


def stated_errors(table: ObservationTable) -> Iterator[Component]:
    """The errors of observations that each state an sd above 0."""
    for kind in table.kinds:
        usual = USUAL_MODEL_ERROR * float(np.median(table.sd[table.rows(kind)]))
        yield from errors_of_values(table, kind, Hyperprior(usual, 2.0), finest=0.0)


def whole_sds(components: Iterable[Component], count: int, values: Values) -> Floats:
    """The whole error of each of so many observations, for the sizes that were learned."""
    variances = np.zeros(count)
    for one in components:
        size = values.get(one.size.name, one.size.hyperprior.usual) if one.size else 1.0
        variances[one.rows] += np.sum((size * one.sds.reshape(len(one.rows), -1)) ** 2, axis=1)
    return np.sqrt(variances)


def shared_within(groups: Ints, component: Component) -> Iterator[Component]:
    """The component with one error for each group of its rows, in place of one for each row."""
    members, counts = np.unique(groups, return_inverse=True, return_counts=True)[1:]
    is_alone = counts[members] == 1
    yield replace(component, sds=component.sds * is_alone, is_tested=False)
    if not is_alone.all():
        is_member = members[:, None] == np.flatnonzero(counts > 1)
        yield replace(component, sds=component.sds[:, None] * is_member)


@dataclass(frozen=True, eq=False)
class Errors:
    """``R = diag(own) + Z diag(shared) Zᵀ``.

    Attributes:
        variances: Of each observation's own error, and then of each shared error.
        shapes: ``Z``: what one unit of each shared error adds to the observations. Most are shared
            by a few only.
    """

    variances: Floats
    shapes: csr_array

    @classmethod
    def independent(cls, variances: Floats) -> "Errors":
        return cls(variances, csr_array((len(variances), 0)))

    @property
    def own(self) -> Floats:
        return self.variances[: self.shapes.shape[0]]

    @cached_property
    def roots(self) -> csr_array:
        """``Z`` times the sd of each shared error."""
        shapes, sds = self.shapes, np.sqrt(self.variances[len(self.own) :])
        return csr_array(
            (shapes.data * sds[shapes.indices], shapes.indices, shapes.indptr), shapes.shape
        )

    @property
    def diagonal(self) -> Floats:
        return self.own + self.shapes.power(2) @ self.variances[len(self.own) :]

    def add_to(self, matrix: Floats, rows: slice = slice(None)) -> None:
        """Add these rows of ``R`` in place."""
        if self.shapes.nnz:
            roots = self.roots[rows]
            for run in blocks(len(matrix), ROWS_AT_ONCE):
                matrix[run] += (self.roots @ roots[run].T.toarray()).T
        own = np.arange(len(self.own))[rows]
        matrix[np.arange(len(own)), own] += self.own[rows]

    def times(self, values: Floats) -> Floats:
        shared = self.roots @ (values @ self.roots) if self.shapes.nnz else 0.0
        return self.own * values + shared

    def solve(self, values: Floats) -> Floats:
        """``R⁻¹ values``, by Woodbury's identity."""
        if self.shapes.nnz:
            values = values - self.roots @ self._capacitance.solve(values / self.own @ self.roots)
        return values / self.own

    def draw(self, normals: Floats) -> Floats:
        """A column of errors for each column of ``normals``, which has a row for each variance."""
        own, shared = np.split(normals, [len(self.own)])
        return np.sqrt(self.own)[:, None] * own + self.roots @ shared

    @cached_property
    def _capacitance(self) -> Gaussian:
        scaled = scaled_rows(self.roots, 1 / np.sqrt(self.own))
        return Gaussian(np.eye(scaled.shape[1]) + (scaled.T @ scaled).toarray())


class Noise:
    """The `Errors` of a table of observations, for any sizes of its components.

    The errors are numbered: one for each observation, then the shared ones that may be outliers,
    and then the other shared ones.

    Attributes:
        head_scale: The spread of the heads, which keeps the levels of noise free of units.
        shared: Each component that has shared errors, with their numbers.
        slack: For each observation, the miss that is too small to make it an outlier.
    """

    def __init__(
        self, table: ObservationTable, components: Iterable[Component], head_scale: float
    ) -> None:
        self.table, self.head_scale, components = table, head_scale, list(components)
        self._sizes = {one.size.name: one.size for one in components if one.size}
        self.hyperpriors = {name: size.hyperprior for name, size in self._sizes.items()}
        shared = sorted((c for c in components if c.sds.ndim == 2), key=lambda c: not c.is_tested)
        placed = [picking(one.rows, len(table)).T @ csr_array(one.sds) for one in shared]
        self.shapes = hstack([csr_array((len(table), 0)), *placed], format="csr")
        self._squares = {name: np.zeros(sum(self.shapes.shape)) for name in ("", *self._sizes)}
        self.slack = np.zeros(len(table))
        for one in components:
            self.slack[one.rows] += one.slack
            if one.sds.ndim == 1:
                self._squares_of(one)[one.rows] += one.sds**2
        self.shared: list[tuple[Component, Ints]] = []
        first = len(table)
        for one in shared:
            numbers = np.arange(first, first := first + one.sds.shape[1])
            self._squares_of(one)[numbers] = 1.0
            self.shared.append((one, numbers))

    def __call__(self, values: Values) -> Errors:
        parts = [(values[name] ** 2 if name else 1) * one for name, one in self._squares.items()]
        return Errors(np.sum(parts, axis=0), self.shapes)

    def note(self, values: Values, notes: Notes) -> None:
        """Record the sizes that were learned."""
        for kind in self.table.kinds:
            if f"{kind} error" in self._sizes or not self.table.sd[self.table.rows(kind)].any():
                notes.choose(f"{kind} noise", "as stated", "every value has an sd")
        for name, size in self._sizes.items():
            if size.label:
                value = float(np.hypot(values[name], size.floor))
                notes.choose(size.label, value, f"marginal likelihood; {size.meaning}")

    def _squares_of(self, component: Component) -> Floats:
        return self._squares[component.size.name if component.size else ""]
