"""How far each observation may be from the model: its stated error, and the model's own.

A value with an sd has ``sd² + error²``, and one without has ``noise²`` too. A head that is read
off its cell's centre, or beside a source, also has a part in proportion to the bend of the head
there, which a plane cannot follow. A well that was read in several surveys has the error of its
datum, and those of the bend, in all of them alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from hanford_pickle.arrays import Floats, Ints
from hanford_pickle.flow.discretisation.sparse import picking
from hanford_pickle.flow.models.aquifer import Aquifer
from hanford_pickle.flow.models.observations import FLOW, HEAD, TEST, ObservationTable
from hanford_pickle.flow.models.steady import SteadyPrediction
from hanford_pickle.inverse.errors import Errors
from hanford_pickle.inverse.estimate import Notes
from hanford_pickle.priors.likelihood import Hyperprior, Values
from hanford_pickle.priors.outliers import WILD
from hanford_pickle.site.data_places import nearness

# Of the spread of the heads. Even an exact head has this error, or ``S`` could be singular.
FINEST_HEAD_NOISE = 2e-4
USUAL_HEAD_NOISE = 0.01
FINEST_TEST_NOISE = 1e-3
USUAL_TEST_NOISE = Hyperprior(0.1, 2.0)
USUAL_BEND = Hyperprior(0.2, 2.0)
BESIDE_SOURCE = 0.5  # Of the bend of the head, beside a pump or a fixed head.
DATUM = "datum error"
LABELS = {
    "head error": ("model error of a head", "it is added to the stated sd"),
    "test error": ("model error of a test", "it is added to the stated sd"),
    "bend": (
        "model error where the head bends",
        "times how far the heads around a well are from a plane",
    ),
    DATUM: ("error that a well has in all surveys", "its datum, its screen, or the model's"),
}


@dataclass(frozen=True, eq=False)
class Component:
    """One cause of error in some observations.

    Attributes:
        sizes: The sd that it gives each of ``rows``. For errors that they share, a column for each.
        name: The hyperparameter that multiplies ``sizes``, if they are not known outright.
        is_tested: Whether each of its shared errors may be an outlier. Their number must stay.
    """

    rows: Ints
    sizes: Floats
    name: str = ""
    hyperprior: Hyperprior | None = None
    is_tested: bool = False


class Noise:
    """The errors of the observations, from a few hyperparameters.

    Its errors are one for each observation, and then the shared ones, the tested first.

    Attributes:
        scale: The spread of the heads: the yardstick that keeps noise levels free of units.
        shared: The shared errors of each component that has some.
        slack: The miss that is too small to blame on the well, however exact the others are.
    """

    def __init__(self, table: ObservationTable, components: list[Component], scale: float) -> None:
        self.table, self.scale, self.finest_head = table, scale, FINEST_HEAD_NOISE * scale
        self.hyperpriors = {one.name: one.hyperprior for one in components if one.hyperprior}
        shared = sorted((c for c in components if c.sizes.ndim == 2), key=lambda c: not c.is_tested)
        placed = [picking(one.rows, len(table)).T @ csr_array(one.sizes) for one in shared]
        self.shapes = hstack([csr_array((len(table), 0)), *placed], format="csr")
        self.shared: list[tuple[Component, Ints]] = []
        self._squares = {one.name: np.zeros(sum(self.shapes.shape)) for one in components}
        for one in components:
            if one.sizes.ndim == 1:
                self._squares[one.name][one.rows] += one.sizes**2
        first = 0
        for one in shared:
            columns = np.arange(first, first := first + one.sizes.shape[1])
            self._squares[one.name][len(table) + columns] = 1.0
            self.shared.append((one, len(table) + columns))
        self.slack = USUAL_HEAD_NOISE * scale * ((table.kind == HEAD) & np.isnan(table.sd))

    def __call__(self, values: Values) -> Errors:
        parts = [(values[name] ** 2 if name else 1) * one for name, one in self._squares.items()]
        return Errors(np.sum(parts, axis=0), self.shapes)

    def note(self, values: Values, notes: Notes) -> None:
        """Record what was learned."""
        for kind, finest in ((HEAD, self.finest_head), (TEST, FINEST_TEST_NOISE)):
            if f"{kind} noise" in self.hyperpriors:
                sd = float(np.hypot(values[f"{kind} noise"], finest))
                notes.choose(f"{kind} noise", sd, "marginal likelihood, for values with no sd")
            elif len(self.table.rows(kind)):
                notes.choose(f"{kind} noise", "as stated", "every value has an sd")
        for name, (label, meaning) in LABELS.items():
            if name in self.hyperpriors:
                notes.choose(label, values[name], f"marginal likelihood; {meaning}")


def create_noise(
    aquifer: Aquifer,
    heads: dict[int, Floats],
    scale: float | None = None,
    further: Sequence[Component] = (),
) -> Noise:
    """The noise for the present head of each survey, by its number, and ``further`` components."""
    table = aquifer.observations
    if scale is None:
        site, observed = aquifer.site, table.value[table.rows(HEAD)]
        if heads:
            is_near = nearness(site, site.mesh.centres) == 1
            first = aquifer.nodes.held.in_mesh_order(next(iter(heads.values())))
            scale = site.mesh.summarise(
                lambda head, near: _head_scale(observed, head[near]), first, is_near
            )
        else:
            scale = _head_scale(observed, np.ones(1))
    usual = Hyperprior(USUAL_HEAD_NOISE * scale, 2.5)
    components = [
        *_of_values(table, HEAD, usual, FINEST_HEAD_NOISE * scale),
        *_of_wells(aquifer, heads, usual),
        Component(table.rows(FLOW), table.sd[table.rows(FLOW)]),
        *_of_values(table, TEST, USUAL_TEST_NOISE, FINEST_TEST_NOISE),
    ]
    return Noise(table, [*components, *further], scale)


def off_centre_pumping(aquifer: Aquifer, steady: SteadyPrediction) -> Iterator[Component]:
    """The flow takes a pump's water at its cell's centre, and the wells feel it at its own place.

    That matters between surveys, whose differences are far more exact than any one head. It is one
    error for all pumps: 1 if their places are true, and 0 if they only stand for their cells.
    """
    if aquifer.site.surveys:
        shape = np.concatenate(
            [state.response_to_pumps_places() for state in steady.states.values()]
        )
        rows = np.flatnonzero(steady.model.observations.sd != 0)
        yield Component(rows, shape[rows, None])


def shared_within(groups: Ints, component: Component) -> Iterator[Component]:
    """The component with one error for each group of its rows, in place of one for each row."""
    members, counts = np.unique(groups, return_inverse=True, return_counts=True)[1:]
    is_alone = counts[members] == 1
    yield Component(
        component.rows, component.sizes * is_alone, component.name, component.hyperprior
    )
    if not is_alone.all():
        sizes = component.sizes[:, None] * (members[:, None] == np.flatnonzero(counts > 1))
        yield Component(component.rows, sizes, component.name, None, component.is_tested)


def _of_values(
    table: ObservationTable, kind: str, usual: Hyperprior, finest: float
) -> Iterator[Component]:
    sd = table.sd[rows := table.rows(kind)]
    yield Component(rows, np.hypot(np.nan_to_num(sd), finest))
    if np.isnan(sd).any():
        yield Component(rows, 1.0 * np.isnan(sd), f"{kind} noise", usual)
    if sd.any() and not np.isnan(sd).all():
        yield Component(rows, 1.0 * (sd != 0), f"{kind} error", usual)


def _of_wells(aquifer: Aquifer, heads: dict[int, Floats], usual: Hyperprior) -> Iterator[Component]:
    table, parts = aquifer.observations, [np.empty((3, 0))]
    for number, head in heads.items():
        site, planes = aquifer.site.states[number], aquifer.surveys[number].observer.planes
        sources = np.append(site.pumping.cells[site.pumping.values != 0], site.fixed_heads.cells)
        bends = planes.bends(aquifer.nodes.held.by_cell(head))
        parts.append(np.array([bends, planes.is_off_centre, planes.touch(sources)]))
    may_err = table.sd[table.rows(HEAD)] != 0
    bends, is_off_centre, is_beside_source = np.hstack(parts)[:, may_err]
    wells = table.well[rows := table.rows(HEAD)[may_err]]

    beside = np.flatnonzero(is_beside_source)
    yield from shared_within(wells[beside], Component(rows[beside], BESIDE_SOURCE * bends[beside]))
    if is_off_centre.any():
        yield from shared_within(wells, Component(rows, bends * is_off_centre, "bend", USUAL_BEND))
    if len(np.unique(wells)) < len(wells):
        yield from shared_within(wells, Component(rows, np.ones(len(rows)), DATUM, usual, True))
        yield Component(rows, bends, "bend in one survey", USUAL_BEND)


def _head_scale(observed: Floats, first_guess: Floats) -> float:
    spread = float(np.std(first_guess))
    if len(observed):
        off = np.abs(observed - np.median(observed))
        spread = max(spread, float(np.std(observed[off <= WILD * np.median(off)])))
    return float(max(spread, 1e-6 * np.abs(first_guess).max())) or 1.0
