"""Training PICKLE's model for a case, or adapting one that was trained before."""

from dataclasses import replace

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.solver import Tangent
from hanford_pickle.methods.kriging import krige
from hanford_pickle.methods.pickle.head_expansion import (
    expand_ensemble,
    expand_linear,
    sample_heads,
)
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.notes import Notes
from hanford_pickle.priors.background import Background
from hanford_pickle.priors.expansion import Expansion, Truncation, expand_field
from hanford_pickle.priors.grain import Grain
from hanford_pickle.priors.kriging import Kriging
from hanford_pickle.progress import Progress
from hanford_pickle.site.data_places import nearness
from hanford_pickle.site.settings import MAX_TERMS, Settings

USUAL_TERMS = 1000
USUAL_RTOL, USUAL_HEAD_RTOL = 1e-4, 1e-9
LARGE_TRUNCATION = 0.05


def field_truncation(settings: Settings) -> Truncation:
    prior, solver = settings.prior, settings.solver.eigensolver
    if prior.terms or prior.rtol:
        return Truncation(prior.terms or MAX_TERMS, prior.rtol or 0.0, solver)
    return Truncation(USUAL_TERMS, USUAL_RTOL, solver)


def head_truncation(settings: Settings, unknown_inflows: int) -> Truncation:
    pickle, solver = settings.pickle, settings.solver.eigensolver
    if pickle.head_terms or pickle.head_rtol:
        return Truncation(pickle.head_terms or MAX_TERMS, pickle.head_rtol or 0.0, solver)
    if pickle.head_model == "linear":
        return Truncation(field_truncation(settings).terms + unknown_inflows, 0.0, solver)
    return Truncation(USUAL_TERMS, USUAL_HEAD_RTOL, solver)


def train_model(
    aquifer: Aquifer, background: Background, settings: Settings, progress: Progress, notes: Notes
) -> TrainedModel:
    grid, nodes = aquifer.grid, aquifer.nodes
    with progress.stage("kriging"):
        kriging = krige(background, settings.prior, notes, is_strict=not settings.pickle.finishes)
    with progress.stage("field expansion"):
        weights = nearness(aquifer.site, nodes.points)
        field, omitted = expand_field(
            grid, background.points, kriging, field_truncation(settings), progress, weights
        )
        field = replace(field, mean=field.mean + nodes.averaged(background.shape)[grid.cells])
        base_head = _base_head(aquifer, field)
        tangent = aquifer.solver.linearise(nodes.to_cells(grid.gather(field.mean)))
    if not field.terms:
        raise InputError(
            "transmissivities",
            "the tests fix ln T in every cell, which leaves pickle nothing to estimate",
            "Give the tests an sd, or use --method kriging",
        )
    head = _expand_head(aquifer, field, tangent, settings, progress, notes)

    for key, expansion in (("prior.terms", field), ("pickle.head_terms", head)):
        notes.choose(
            key, expansion.terms, f"they leave out {expansion.left_out:.2g} of the variance"
        )
    if field.left_out > LARGE_TRUNCATION:
        notes.warnings.append(
            f"The {field.terms} terms of ln T leave out {field.left_out:.0%} of its variance, so "
            "fine detail is lost. Raise prior.terms, or use --method bayes."
        )
    trained_with: dict[str, object] = {
        "prior.mean": kriging.mean,
        "prior.sd": kriging.kernel.sd,
        "prior.length": kriging.kernel.length,
        "prior.terms": field.terms,
        "pickle.head_terms": head.terms,
        "pickle.head_model": settings.pickle.head_model,
        "pickle.samples": settings.pickle.samples,
    }
    return TrainedModel(field, head, kriging.mean, omitted, base_head, kriging, trained_with)


def _expand_head(
    aquifer: Aquifer,
    field: Expansion,
    tangent: Tangent,
    settings: Settings,
    progress: Progress,
    notes: Notes,
) -> Expansion:
    pickle, truncation = settings.pickle, head_truncation(settings, aquifer.unknown_inflows)
    if pickle.head_model == "linear":
        with progress.stage("head expansion"):
            return expand_linear(aquifer, field, tangent, truncation, progress)
    with progress.stage("ensemble"):
        mean, ensemble = sample_heads(
            aquifer, field, tangent, pickle.samples, settings.seed, progress
        )
    with progress.stage("head expansion"):
        head = expand_ensemble(aquifer, mean, ensemble, truncation)
    if pickle.samples <= min(pickle.head_terms or USUAL_TERMS, aquifer.grid.size):
        notes.warnings.append(
            f"{pickle.samples} samples give at most {pickle.samples - 1} head terms, so the run "
            f"uses {head.terms}. Raise pickle.samples, or set pickle.head_model to linear."
        )
    return head


def reuse_model(
    aquifer: Aquifer, model: TrainedModel, settings: Settings, notes: Notes
) -> TrainedModel:
    """Move the mean head to this case's boundary values; the rest stays as it was trained."""
    overruled = []
    for key, value in model.trained_with.items():
        section, name = key.split(".")
        given = getattr(settings, section)
        if name in ("ratio", "azimuth") and settings.pickle.finishes:
            continue  # The finish takes any grain.
        if name in given.model_fields_set and getattr(given, name) not in (None, value):
            overruled.append(f"{key} = {value}")
        notes.choose(key, value, "from the reused model")
    if overruled:
        notes.warnings.append(
            f"The reused model has {', '.join(overruled)}, which the run takes in place of the "
            "case's. Leave --reuse out to train anew."
        )
    return model.moved_to(_base_head(aquifer, model.field))


def move_model(aquifer: Aquifer, model: TrainedModel, background: Background) -> TrainedModel:
    """The model with the means that another thickness gives. The modes stay. On one level."""
    old, cells = model.kriging, aquifer.grid.cells
    kriging = Kriging(old.kernel, old.mean, replace(old.samples, values=background.departures[1]))
    mean = kriging.at(background.points[cells]).mean + background.shape[cells]
    field = replace(model.field, mean=mean)
    return replace(model, field=field, kriging=kriging).moved_to(_base_head(aquifer, field))


def with_grain(
    aquifer: Aquifer, model: TrainedModel, background: Background, grain: Grain
) -> TrainedModel:
    """The model with as many terms of ln T for another grain. Only the finish can use it."""
    old, weights = model.kriging, nearness(aquifer.site, aquifer.nodes.points)
    kriging = Kriging(replace(old.kernel, grain=grain), old.mean, old.samples)
    field, omitted = expand_field(
        aquifer.grid, background.points, kriging, Truncation(model.field.terms), Progress(), weights
    )
    return replace(model, field=field, omitted_variance=omitted, kriging=kriging)


def _base_head(aquifer: Aquifer, field: Expansion) -> Floats:
    """The true head of the mean field, split like that."""
    grid, nodes = aquifer.grid, aquifer.nodes
    head = aquifer.solver.head(nodes.to_mesh(grid.gather(field.mean)))
    return nodes.averaged(nodes.held.take(head))[grid.cells]
