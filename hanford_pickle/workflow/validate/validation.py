"""Repeating an estimate with wells held back, beside kriging of the wells alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.partition import split_site
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.origin import counted
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.mesh.mesh import NONE
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations import further
from hanford_pickle.priors.gaussian import LeftOut
from hanford_pickle.priors.kriging_fit import krige_wells
from hanford_pickle.progress import Progress
from hanford_pickle.results.validation import ValidationData, save_validation
from hanford_pickle.runtime.parallel import everywhere, on_root
from hanford_pickle.runtime.stack import MPI
from hanford_pickle.site.data_places import data_extent
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Observations, Site
from hanford_pickle.site.subdomain import whole_site
from hanford_pickle.site.transient.history import FittedHistory
from hanford_pickle.site.trend import guess_unmeasured_heads
from hanford_pickle.workflow.estimate.estimating import Estimated, estimate_site
from hanford_pickle.workflow.estimate.methods import settle_settings
from hanford_pickle.workflow.resources import levels, memory
from hanford_pickle.workflow.resources.collective import collective_call
from hanford_pickle.workflow.sharing import with_site
from hanford_pickle.workflow.solution.solution import Solution
from hanford_pickle.workflow.solution.tables import (
    kind_of_tests,
    layer_column,
    shown_cells,
    stack,
    survey_column,
    whole_cell_columns,
)
from hanford_pickle.workflow.validate.folds import in_teams
from hanford_pickle.workflow.validate.held_levels import (
    predict_changes,
    predict_later,
    time_to_hold_from,
    usual_misses,
    without_levels,
)
from hanford_pickle.workflow.validate.held_tests import (
    deal_drawdowns,
    predict_drawdowns,
    without_drawdowns,
)

FEWEST_CELLS = 4  # A kind of observation in fewer cells is never held back.
USUAL_FOLDS = 5
NO_FOLD = -1  # No well has this fold, so it holds none back.
NEVER = 0  # Folds count from 1, so a well with this one is never held back.


@dataclass(frozen=True, eq=False)
class Validation(ValidationData):
    """The outcome of `validate`. `ValidationData` lists its attributes."""

    comm: MPI.Intracomm | None = None

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write ``validation.csv`` and ``validation.html``, both or neither. Collective.

        Raises:
            InputError: The folder holds a validation and ``overwrite`` is false, or it cannot take
                the files.
        """

        def write() -> None:
            from hanford_pickle.report.validation import validation_page

            save_validation(self, Path(directory), overwrite, validation_page)

        on_root(self.comm, write)


def validate(
    case: Case,
    folds: int | None = None,
    comm: MPI.Intracomm | None = None,
    progress: Progress | None = None,
    *,
    method: str | None = None,
    observations: Sequence[further.Observations] = (),
    after: float | str | date | None = None,
) -> Validation:
    """Repeat the estimate with wells held back, and predict them. Collective.

    Each fold learns its prior, weights and inputs anew from the wells that it keeps.

    Args:
        case: The site and its settings, the same on every rank.
        folds: Into how many groups the wells are dealt; by default 5, and one for each pumping
            test.
        comm: The ranks that share the work; by default all.
        progress: Hears of each fold.
        method: As for `estimate`.
        observations: As for `estimate`. They are held back by cell too.
        after: A time or a date. In place of wells, all later readings of the ``[history]`` are
            held back.

    Returns:
        The ``table`` of predictions, their ``scores``, and the ``answer`` to whether the map can
        be ``trusted``.

    Raises:
        InputError: There are too few wells for the folds, or `estimate` would refuse the case.
    """
    comm, progress = comm or MPI.COMM_WORLD, progress or Progress()
    whole = None if isinstance(case.site.mesh, MeshPart) else case  # A command may have split it.
    given = {"folds": folds, "method": method, "observations": observations, "after": str(after)}
    with collective_call(comm, case=whole, **given):
        notes = Notes(warnings=list(case.warnings))
        settings = settle_settings(case, method, notes, further=observations)
        settings = settings.model_copy(update={"realisations": 0})
        memory.refuse_if_too_large(comm, case, settings)
        # It is split here and not in each fold, so that every rank has the wells held back too.
        is_split = settings.solver.levels == 2 or (
            settings.method == "kriging"
            and everywhere(comm, levels.may_use_multigrid(case.site, case.settings))
        )
        case = with_site(case, split_site(comm, case.site) if is_split else whole_site(case.site))
        site = case.site
        time = None if after is None else time_to_hold_from(case, after, folds, settings.method)
        if settings.method == "kriging":
            site = replace(site, history=None)
        if time is None:
            tests = deal_drawdowns(site, folds) if settings.method != "kriging" else []
            dealt = _deal(with_site(case, site), folds, bool(tests), notes)
        else:
            tests, dealt = [], dict.fromkeys(("heads", "tests"), np.full(len(site.mesh), NEVER))
        of_wells = int(max(own.max() for own in dealt.values()))
        more = [_deal_further(one, of_wells, case.settings.seed) for one in observations]
        folds = max(len(tests) + of_wells, 1)

        def run_fold(team: MPI.Intracomm, fold: int) -> tuple[list[Columns], bool, list[str]]:
            """Its predictions, whether it converged, and where it contradicts its data."""
            # The pumping tests have the first folds, in which all other wells are kept.
            own = fold - len(tests) if fold > len(tests) else NO_FOLD
            kept, held = (_with_wells(site, dealt, own, is_held) for is_held in (False, True))
            if own == NO_FOLD:
                kept = without_drawdowns(kept, tests[fold - 1])
            kept, is_held = without_levels(kept, dealt["heads"] == own, time)
            minimiser = Minimiser(team, settings.solver.max_iterations, Progress())
            guessed = guess_unmeasured_heads(kept)
            fitted = [
                one.take(np.flatnonzero(own != its))
                for one, its in zip(observations, more, strict=True)
            ]
            run = estimate_site(
                case, guessed, settings, minimiser, Notes(), further=fitted, to_validate=True
            )
            if run.solution.site.mesh is not held.mesh:  # The fold came to one level.
                kept, held = whole_site(kept), whole_site(held)
            parts = _predict(run.solution, kept, held, fold)
            for one, known, its in zip(observations, fitted, more, strict=True):
                if (its == own).any():
                    parts.append(
                        _predict_further(run, known, one.take(np.flatnonzero(its == own)), fold)
                    )
            if run.history and time is not None:
                parts.append(predict_later(site, run.history, time, case.units.time))
            elif run.history and is_held.any():
                parts.append(_predict_means(site, kept, run.history, is_held, fold))
                parts.append(predict_changes(site, run.history, is_held, fold))
            if own == NO_FOLD:
                parts.append(predict_drawdowns(run, site, tests[fold - 1], fold))
            converged = run.solution.found.objective is None or minimiser.converged
            return parts, converged, list(run.solution.contradictions)

        outcomes = in_teams(comm, _smallest_team(comm, case, settings), folds, run_fold, progress)
        parts = [part for own, _, _ in outcomes for part in own]
        unconverged = [own for own, is_converged, _ in outcomes if not is_converged]
        if unconverged:
            notes.warnings.append(
                f"The estimate did not converge in {counted(len(unconverged), 'fold')} of {folds}."
            )
        table = _with_better_baseline(stack(parts))
        order = np.argsort(table["kind"] != "head", kind="stable")
        table = {name: column[order] for name, column in table.items()}
        # A fault of the model shows in most folds, whereas one fold may only have been unlucky.
        contradicted = [texts for _, _, texts in outcomes if texts]
        contradictions = contradicted[0] if 2 * len(contradicted) > folds else []
        method, units = settings.method, case.units._asdict()
        findings = not unconverged, notes.warnings, contradictions
        calendar = site.history.calendar if site.history else None
        return Validation(
            table, method, folds, *findings, units, comm, after=time, calendar=calendar
        )


def _smallest_team(comm: MPI.Intracomm, case: Case, settings: Settings) -> int:
    """A large mesh is better split among all ranks than held by each."""
    mesh = case.site.mesh
    is_large = isinstance(mesh, MeshPart) or len(mesh) >= levels.FEWEST_CELLS
    if is_large or not memory.fits_on_each(comm, case, settings):
        return comm.size
    return settings.solver.ranks_per_solve


def _deal(case: Case, folds: int | None, has_drawdowns: bool, notes: Notes) -> dict[str, Ints]:
    """The fold of each cell's heads, in all surveys, and of its tests. They go together.

    So do the cells that lie above each other, or a nest of wells would predict itself. A lake's
    level is always kept.
    """
    site, states = case.site, case.site.states
    places = site.mesh.stack.plan.copy() if site.mesh.stack else np.arange(len(site.mesh))
    places[site.node_cells[site.nodes.is_lake]] = NONE
    observed = [site.mean_levels, *(one.heads for one in states)]
    cells = {
        "heads": np.setdiff1d(places[np.concatenate([one.cells for one in observed])], NONE),
        "tests": np.unique(places[site.tests.cells]),
    }
    for state in states[1:]:  # Unknown boundary heads are guessed from the survey's own wells.
        needs_wells = any(stretch.is_unmeasured for stretch in state.boundary.stretches)
        if needs_wells and len(np.unique(state.heads.cells)) < FEWEST_CELLS:
            cells["heads"] = np.setdiff1d(cells["heads"], places[state.heads.cells])
    for noun, own in cells.items():
        if 0 < len(own) < FEWEST_CELLS:
            notes.warnings.append(f"The {noun} are in too few cells to hold any back.")
            cells[noun] = own[:0]
    heads, tests = cells.values()
    count = len(np.union1d(heads, tests))
    if has_drawdowns and not count:
        return dict.fromkeys(cells, np.full(len(case.site.mesh), NEVER))
    if not count:
        cause = f"holding wells back takes heads or tests in at least {FEWEST_CELLS} cells"
        cause += ", or drawdowns of two tests or two wells" * case.site.has_drawdowns
        other = "hold back the last years with --after" if site.has_hydrographs else ""
        remedy = f"Add wells, or {other or 'judge the estimate by other means'}"
        raise InputError(case.source, cause, remedy)
    folds = USUAL_FOLDS if folds is None else folds
    folds = min(folds, count) if has_drawdowns else folds
    if not 2 <= folds <= count:
        cause = f"there are {counted(count, 'cell')} with wells to hold back"
        raise InputError(f"--folds {folds}", cause, f"Give a number from 2 to {count}")
    # Dealt in this order, both the heads and the tests are spread evenly over the folds.
    groups = np.setdiff1d(tests, heads), np.intersect1d(tests, heads), np.setdiff1d(heads, tests)
    logged = np.intersect1d(heads, places[site.mean_levels.cells])  # So are the hydrographs.
    others = [np.setdiff1d(group, logged) for group in groups]
    random = np.random.default_rng([case.settings.seed, 3])
    fold_of = np.full(places.max() + 1, NEVER)
    fold_of[np.concatenate([random.permutation(group) for group in (logged, *others)])] = (
        np.arange(count) % folds + 1
    )
    return {noun: fold_of[places] * np.isin(places, own) for noun, own in cells.items()}


def _deal_further(observations: further.Observations, folds: int, seed: int) -> Ints:
    """The fold of each row. The rows of one cell go together."""
    cells, rows = np.unique(observations.cells, return_inverse=True)
    if len(cells) < FEWEST_CELLS or not folds:
        return np.full(len(rows), NEVER)
    return (np.random.default_rng([seed, 3]).permutation(len(cells)) % folds + 1)[rows]


def _with_wells(site: Site, dealt: dict[str, Ints], fold: int, is_held: bool) -> Site:
    def rows(noun: str, wells: Observations) -> Ints:
        return np.flatnonzero((dealt[noun][wells.cells] == fold) == is_held)

    heads = [rows("heads", state.heads) for state in site.states]
    return site.with_wells(heads, rows("tests", site.tests))


def _predict(solution: Solution, kept: Site, held: Site, fold: int) -> list[Columns]:
    """The baseline of a survey's head is kriged from that survey's wells."""
    parts = []
    for (name, state), known, wanted in zip(
        solution.states.items(), kept.states, held.states, strict=True
    ):
        heads, _, tests = state.seen_by(wanted, state.fields.get("head_map"))
        found, fields = state.found, state.fields
        kinds = [("head", known.heads, wanted.heads, heads, "head_sd", found.heads_left_out)]
        if not name:
            sd = "log_transmissivity_sd"
            kinds += [
                (kind_of_tests(kept), known.tests, wanted.tests, tests, sd, found.tests_left_out)
            ]
        for kind, others, wells, predicted, sd, left_out in kinds:
            if not len(wells):
                continue
            if kind == "head" and not len(others):  # The other surveys are all that there is.
                others = sum((one.heads for one in kept.states), kept.mean_levels)
                left_out = None
            stated = np.nan_to_num(wells.sd) ** 2
            parts.append(
                {
                    "name": np.array(wells.names, dtype=str),
                    "kind": np.full(len(wells), kind),
                    "fold": np.full(len(wells), fold),
                    "observed": wells.values,
                    "predicted": predicted,
                    "sd": np.sqrt(_variance(fields.get(sd), others, wells, left_out) + stated),
                    **_baselines(kept, others, wells, stated, is_sloping=kind == "head"),
                    **survey_column(kept, name, len(wells)),
                    **layer_column(held, wells.cells),
                }
            )
    return parts


def _predict_means(
    site: Site, kept: Site, fitted: FittedHistory, is_held: Mask, fold: int
) -> Columns:
    """The usual level of a hydrograph is a head like any other."""
    assert site.history is not None
    wells = replace(site, history=site.history.without(~is_held)).mean_levels
    misses, sd = usual_misses(site.history.record, fitted, is_held)
    return {
        "name": np.array(wells.names, dtype=str),
        "kind": np.full(len(wells), "head"),
        "fold": np.full(len(wells), fold),
        "observed": wells.values,
        "predicted": wells.values - misses,
        "sd": sd,
        **_baselines(site, kept.heads + kept.mean_levels, wells, 0.0, is_sloping=True),
        **layer_column(site, wells.cells),
    }


def _baselines(
    site: Site, known: Observations, wanted: Observations, stated: Floats | float, is_sloping: bool
) -> Columns:
    """Kriging of all wells, and with layers also of each well's own layer, if that has enough."""
    krige = partial(krige_wells, extent=data_extent(site), is_sloping=is_sloping)
    mean, variance = krige(known, wanted.xy)
    columns = {"baseline": mean.copy(), "baseline_sd": np.sqrt(variance + stated)}
    if len(site.layers) < 2:
        return columns
    theirs, own = (site.mesh.layer[shown_cells(site, one.cells)[0]] for one in (known, wanted))
    for layer in np.unique(own):
        if len(rows := np.flatnonzero(theirs == layer)) >= FEWEST_CELLS:
            is_in = own == layer
            mean[is_in], variance[is_in] = krige(known.take(rows), wanted.xy[is_in])
    return columns | {"by_layer": mean, "by_layer_sd": np.sqrt(variance + stated)}


def _with_better_baseline(table: Columns) -> Columns:
    """A layer with few wells is better kriged from all, and a weak baseline would flatter a map."""
    if "by_layer" not in table:
        return table
    mean, sd = table.pop("by_layer"), table.pop("by_layer_sd")
    gains = (table["observed"] - table["baseline"]) ** 2 - (table["observed"] - mean) ** 2
    is_kriged = np.isfinite(mean)
    for kind, layer in {*zip(table["kind"][is_kriged], table["layer"][is_kriged], strict=True)}:
        rows = is_kriged & (table["kind"] == kind) & (table["layer"] == layer)
        if gains[rows].sum() > 0:
            table["baseline"][rows], table["baseline_sd"][rows] = mean[rows], sd[rows]
    return table


def _predict_further(
    run: Estimated, known: further.Observations, wanted: further.Observations, fold: int
) -> Columns:
    site, left_out = run.aquifer.site, run.found.left_out[known.kind]
    predicted, sd = run.predict(wanted.model(run.aquifer.surveys[0]))
    model_error = max(np.mean(left_out.noise - known.sd**2), 0.0)
    others = Observations(
        tuple(known.names), known.places(site.mesh), known.cells, known.values, known.sd
    )
    baseline, variance = krige_wells(
        others, wanted.places(site.mesh), data_extent(site), is_sloping=False
    )
    return {
        "name": wanted.table.name,
        "kind": wanted.table.kind,
        "fold": np.full(len(wanted), fold),
        "observed": wanted.values,
        "predicted": predicted,
        "sd": np.sqrt(sd**2 + wanted.sd**2 + model_error),
        "baseline": baseline,
        "baseline_sd": np.sqrt(variance + wanted.sd**2),
        **{k: v for k, v in whole_cell_columns(site, wanted.cells).items() if k == "layer"},
    }


def _variance(
    field_sd: Floats | None, known: Observations, wanted: Observations, left_out: LeftOut | None
) -> Floats:
    """The variance of a prediction, plus the error that the kept wells show beyond their sd."""
    if left_out is None:
        return np.full(len(wanted), np.nan)
    stated = np.nan_to_num(known.sd) ** 2
    if field_sd is None:  # MAP has no map of its sd: take that of a usual well.
        return np.full(len(wanted), max(np.median(left_out.sd**2 - stated), 0.0))
    return field_sd[wanted.cells] ** 2 + max(np.mean(left_out.noise - stated), 0.0)
