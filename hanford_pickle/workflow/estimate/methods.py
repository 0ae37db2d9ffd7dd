"""Checking that a case suits a method, and handing it to that method."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.field_nodes import Nodes
from hanford_pickle.inputs.case import Case
from hanford_pickle.inputs.origin import listing
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.methods.kriging import estimate_kriging, for_kriging
from hanford_pickle.methods.map import estimate_map
from hanford_pickle.methods.pickle.estimate import estimate_pickle
from hanford_pickle.methods.pickle.trained_model import TrainedModel
from hanford_pickle.methods.pickle.training import reuse_model, train_model
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.notes import Notes
from hanford_pickle.model.observations.further import Observations
from hanford_pickle.model.unknowns.second_store import first_aquifer, worth_starting
from hanford_pickle.priors.background import create_background, starts_from_theis
from hanford_pickle.site.settings import Method, Settings
from hanford_pickle.site.site import Site
from hanford_pickle.site.transient.uniform_fits import UniformFit
from hanford_pickle.workflow.estimate.model_file import read_model
from hanford_pickle.workflow.resources.levels import settle_levels

FORECAST_REALISATIONS = 50  # An sd from so many has a sampling error of 10%.
LARGEST_FOR_ENSEMBLE = 3000  # Cells. Beyond this the ensemble would take most of a run.


def settle_settings(
    case: Case,
    method: str | None,
    notes: Notes,
    reused: int | None = None,
    further: Sequence[Observations] = (),
) -> Settings:
    """The case's settings with all that shapes the run decided, or why they cannot work.

    Args:
        reused: The levels on which the model that the run reuses was trained.
        further: Observations beside those of the case.
    """
    site, reusing = case.site, reused is not None
    method = method or case.settings.method
    settings = _with_realisations(case, method, notes)
    if method not in get_args(Method):
        raise InputError("method", f"{method!r} is unknown", f"Use one of {get_args(Method)}")
    if reusing and method != "pickle":
        cause = f"{method} has no trained model to reuse"
        raise InputError("--reuse", cause, "Use --method pickle, or leave --reuse out")
    if settings.realisations and method not in ("pickle", "bayes"):
        cause = f"{method} has no posterior to draw from"
        raise InputError(f"{case.source}, realisations", cause, "Use --method bayes or pickle")
    has_theis = site.transient is not None and site.transient.theis is not None
    has_mean = any(
        one.mean is not None for one in [settings.prior, *(k.prior for k in site.layers)]
    )
    if not (len(site.tests) or has_theis or has_mean) and site.guess is None:
        if site.transient and site.has_drawdowns and len(site.transient.pumps):
            raise InputError(
                f"{case.source}, key transient.drawdowns",
                "no aquifer fits these drawdowns: they are too few, noise, or of the wrong sign",
                "A drawdown is positive where the level falls, and so is a rate that takes water "
                "out; give a table scale = -1 to turn it",
            )
        raise InputError(
            f"{case.source}, prior.mean",
            "there are no transmissivity tests, so nothing sets the level of ln T",
            "Give `transmissivities`, or a typical ln T as `mean` under [prior]",
        )
    _refuse_unusable_observations(case, settings, method, further)
    is_in_time = site.has_drawdowns or site.has_hydrographs
    has_heads = further or is_in_time or any(len(state.heads) for state in site.states)
    if not has_heads and method != "kriging":
        raise InputError(
            f"{case.source}, heads",
            f"{method} needs observed heads, and there are none",
            "Give `heads` or `transient.drawdowns`, or use --method kriging",
        )
    pickle = settings.pickle
    beyond = {
        "layers or lakes": site.mesh.stack,
        "surveys": site.surveys,
        "uncertain.recharge_pattern": site.uncertain.recharge_pattern,
        "drawdowns": site.has_drawdowns,
        "a history": site.has_hydrographs,
    }
    if method == "map" and settings.map.gamma and any(beyond.values()):
        what = next(key for key, is_given in beyond.items() if is_given)
        raise InputError(
            f"{case.source}, key map.gamma",
            f"the paper's weight is for ln T alone in one steady state, and the case has {what}",
            "Remove map.gamma, to have the weights learned from the data",
        )
    if method == "pickle" and site.mesh.stack:
        raise InputError(
            f"{case.source}, key method",
            "PICKLE's expansions are for one aquifer, and the case has layers or lakes",
            "Use bayes, which is the default with them, or map",
        )
    if method == "pickle" and not pickle.finishes:
        _refuse_what_needs_the_finish(case)
    if method == "pickle" and not reusing and pickle.head_model is None:
        is_small = site.mesh.total <= LARGEST_FOR_ENSEMBLE
        reason = f"the mesh has {'at most' if is_small else 'over'} {LARGEST_FOR_ENSEMBLE:,} cells"
        if not len(site.heads):
            is_small, reason = False, "only the finish has anything to fit"
        if settings.solver.levels == 2:
            is_small, reason = False, "the case asks for two levels, and the ensemble needs one"
        pickle = pickle.model_copy(update={"head_model": "ensemble" if is_small else "linear"})
        notes.choose("pickle.head_model", pickle.head_model, reason)
    settings = settings.model_copy(update={"method": method, "pickle": pickle})
    return settle_levels(case, settings, reused == 1, notes)


def refuse_unknown_heads(case: Case) -> None:
    """Only an estimate can find them, or a bed's leakance. Until then they are a mere guess."""
    if any(one.is_unmeasured for state in case.site.states for one in state.boundary.stretches):
        raise InputError(
            f"{case.source}, key boundary",
            "the flow needs every boundary head, and some are unknown",
            "Give them as numbers, or run estimate and then solve with --estimate",
        )
    for number, layer in enumerate(case.site.layers):
        if not layer.is_leakance_stated:
            raise InputError(
                f"{case.source}, key layer.{number}.leakance",
                f'the flow needs the leakance of the bed above "{layer.name}"',
                "Give its vertical conductivity over its thickness, or run estimate and then solve "
                "with --estimate",
            )


def _refuse_unusable_observations(
    case: Case, settings: Settings, method: str, further: Sequence[Observations]
) -> None:
    for one in further:
        if not isinstance(one, Observations):
            cause = f"a {type(one).__name__} is none"
            raise InputError("observations", cause, "Give a list of LinearObservations")
        one.check(case.site.mesh.total)
    if len(kinds := [one.kind for one in further]) > len(set(kinds)):
        cause = f"two of them are of one kind, among {listing(kinds, quote=True)}"
        raise InputError("observations", cause, "Join them, or give each its own kind")
    is_papers = {"kriging": True, "map": settings.map.gamma, "pickle": not settings.pickle.finishes}
    if further and is_papers.get(method):
        cause = f"{method}, as it is set, fits only the case's own observations"
        raise InputError("observations", cause, "Use bayes, or map or pickle with no weights set")


def _with_realisations(case: Case, method: str, notes: Notes) -> Settings:
    """The case's settings, with some realisations for readings in time unless it says otherwise."""
    settings = case.settings
    is_open = "realisations" not in settings.model_fields_set and method in ("pickle", "bayes")
    if not (is_open and (case.site.has_drawdowns or case.site.has_hydrographs)):
        return settings
    notes.choose("realisations", FORECAST_REALISATIONS, "they give a forecast its sd")
    return settings.model_copy(update={"realisations": FORECAST_REALISATIONS})


def _refuse_what_needs_the_finish(case: Case) -> None:
    site = case.site
    keys = [f"uncertain.{key}" for key in site.uncertain.declared]
    for number, stretch in enumerate(site.boundary.stretches):
        if stretch.head_sd or stretch.is_unmeasured:
            keys.append(f"the uncertain heads of boundary.{number}")
    keys += ["drawdowns"] * site.has_drawdowns + ["a history"] * site.has_hydrographs
    if keys := keys + ["flows"] * bool(len(site.flows)) + ["surveys"] * bool(site.surveys):
        is_stated = case.settings.pickle.finish is not None
        why = "finish is false" if is_stated else "the case sets both alpha and beta"
        raise InputError(
            f"{case.source}, key pickle.finish",
            f"{why}, but PICKLE takes {' and '.join(keys)} only in its finish",
            "Write finish = true under [pickle], or use --method bayes",
        )


def _has_closed_form(site: Site) -> bool:
    """Whether nothing but wells acts on the drawdowns, as in the uniform fits."""
    is_unbounded = site.transient is not None and site.transient.is_unbounded
    return is_unbounded and not site.mesh.stack and not len(site.barriers) + len(site.leakage)


def apply_method(
    aquifer: Aquifer,
    settings: Settings,
    reuse: str | os.PathLike[str] | None,
    minimiser: Minimiser,
    notes: Notes,
    uniform_fits: Sequence[UniformFit] = (),
) -> tuple[Estimate, TrainedModel | None]:
    """The estimate, and for PICKLE the model that it used."""
    progress = minimiser.progress
    # Kriging works in the cells, even where a coarse grid serves its heads.
    nodes = aquifer.nodes
    if settings.method == "kriging":
        nodes = Nodes(aquifer.site.mesh, nodes.held)
    # With layers, what looks like a second store is first put down to the other layers.
    uniform_fits = worth_starting(uniform_fits)[: 1 if len(aquifer.site.layers) > 1 else None]
    background = create_background(
        aquifer.site, nodes, settings.prior.mean, first_aquifer(uniform_fits)
    )
    if settings.prior.mean is None and _has_closed_form(aquifer.site):
        background = replace(background, uniform_fits=[one.aquifer for one in uniform_fits])
    if settings.method == "pickle":
        kriged = for_kriging(background, settings.prior)
        if reuse is None:
            model = train_model(aquifer, kriged, settings, progress, notes)
        else:
            with progress.stage("reuse"):
                stored = read_model(aquifer, kriged, Path(reuse))
                model = reuse_model(aquifer, stored, settings, notes)
        return estimate_pickle(aquifer, model, kriged, settings, minimiser, notes), model
    if settings.method == "kriging":
        with progress.stage("kriging"):
            return estimate_kriging(aquifer, background, settings, notes), None

    if settings.prior.mean is None and len(aquifer.site.layers) < 2:
        site = aquifer.site
        source = "the uniform fit" if site.transient and site.transient.theis else "prior.guess"
        source = "the tests" if len(site.tests) and not starts_from_theis(site) else source
        notes.choose("level of ln T", background.level, f"from {source}; the data may move it")
    if settings.method == "map":
        with progress.stage("minimise"):
            return estimate_map(aquifer, background, settings.map.gamma, minimiser, notes), None

    from hanford_pickle.methods.bayes import estimate_bayes  # SciPy's FFT is slow to import.

    return estimate_bayes(aquifer, background, settings, minimiser, notes), None
