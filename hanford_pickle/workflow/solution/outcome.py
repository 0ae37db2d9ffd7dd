"""Putting a solution together as a `Result`."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from hanford_pickle.arrays import Floats, Mask
from hanford_pickle.flow.solvers.quality import LARGE_FLUX_ERROR
from hanford_pickle.inputs.case import Case
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.mesh.mesh import Mesh
from hanford_pickle.mesh.mesh_part import from_root
from hanford_pickle.mesh.stack import NODE
from hanford_pickle.model.notes import Notes
from hanford_pickle.results.barriers import barrier_summary
from hanford_pickle.results.stacks import cell_count
from hanford_pickle.site.settings import Settings
from hanford_pickle.site.site import Boundary, Site
from hanford_pickle.workflow.result import Result
from hanford_pickle.workflow.solution import cautions, land, layers, tables
from hanford_pickle.workflow.solution.solution import Solution

_TABLES = ("barriers", "leakage", "drains", "fixed_heads", "pumping")


def create_result(
    case: Case,
    settings: Settings | None,
    solution: Solution,
    flux_error: float,
    notes: Notes,
    minimiser: Minimiser,
) -> Result:
    """The result of the method in ``settings``, or of a plain solve if there are none."""
    site, found, fields = solution.site, solution.found, layers.layer_fields(solution)
    wells, flows = tables.well_table(solution), tables.flow_rows(solution)
    converged = found.objective is None or minimiser.converged

    if flux_error > LARGE_FLUX_ERROR:
        notes.warnings.append(cautions.describe_flux_error(flux_error))
    contradictions = [*solution.contradictions, *layers.perched_lakes(solution)]
    # An estimate may leave a thin cell dry by its error, and that does not spoil its forecasts.
    before = solution.head + fields.get("drawdown", 0.0 if settings else np.inf)
    were_dry = cautions.of_dry_sinks(site, before)
    contradictions += [t for t in cautions.of_dry_sinks(site, solution.head) if t not in were_dry]
    for name, state in solution.states.items():
        warnings = [
            *cautions.of_dry_cells(state),
            *land.of_heads_above_land(state.site, state.head),
        ]
        dry = cautions.of_dry_sinks(state.site, state.head)
        warnings += [text for text in dry if text not in contradictions]
        notes.warnings += [f'Survey "{name}": {text}' if name else text for text in warnings]
    if settings:
        notes.warnings += cautions.of_estimate(solution)
    if not converged:
        notes.warnings.append(cautions.describe_failure(minimiser))
    summary: dict[str, Any] = {
        "method": settings.method if settings else "solve",
        "cells": cell_count(site.mesh),
        "crs": case.crs,
        "units": case.units._asdict(),
        "ranks": minimiser.comm.size,
        "converged": converged,
        "trusted": not contradictions,
        "contradictions": contradictions,
        "adopted": [asdict(one) for one in solution.adopted],
        "iterations": len(minimiser.history),
        "steps": notes.steps,
        "objective": found.objective,
        "head_rmse": tables.rms(wells["residual"][wells["kind"] == "head"]),
        "water_balance": solution.flows.balance(),
        "factors": tables.factor_rows(solution),
        "flows": flows,
        "flux_error": flux_error,
        **land.land_summary(solution.site),
        **layers.layer_summary(solution, wells),
        **barrier_summary(site.barriers, len(site.layers)),
    }
    if solution.surveys:
        summary["surveys"] = tables.survey_rows(solution, wells)
    if minimiser.comm.bcast(case.reference is not None):
        reference = from_root(minimiser.comm, site.mesh, lambda: _on_all_cells(case))
        fields["log_transmissivity_error"] = found.log_transmissivity - reference
        errors = partial(_errors, site.mesh, found, reference)
        summary |= errors(site.mesh.layer != NODE, case.settings.prior.mean)
        for number, row in enumerate(summary.get("layers", [])):
            row |= errors(site.mesh.layer == number, site.layers[number].prior.mean)
    summary |= {
        "seconds": minimiser.progress.timings(),
        "settings": {**(_as_used(settings, notes) if settings else {}), "refine": case.refine},
        "stated": sorted(case.stated - _empty_keys(case.site)),
        "unknown_heads": _unknown_heads(site.boundary),
        "choices": notes.choices,
        "history": minimiser.history,
        "warnings": notes.warnings,
    }
    boundary, sources = tables.boundary_table(solution), tables.source_table(solution)
    result = Result(
        site.mesh, fields, wells, boundary, summary, case.refine, sources, comm=minimiser.comm
    )
    result.input_mesh = case.input_mesh
    return result


def _empty_keys(site: Site) -> set[str]:
    """The keys that give the site nothing, as ``seepage = false`` does. Collective."""
    is_empty = {key: not len(getattr(site, key)) for key in _TABLES}
    is_empty["seepage"] = site.seepage_conductance is None
    is_empty["recharge"] = not site.mesh.sum(np.abs(site.recharge) * site.mesh.areas)
    return {key for key in is_empty if is_empty[key]}


def _unknown_heads(boundary: Boundary) -> list[int]:
    """The rows of ``boundary.csv`` whose heads began as a guess from the wells."""
    return [int(row) for one in boundary.stretches if one.is_unmeasured for row in one.rows]


def _on_all_cells(case: Case) -> Floats:
    """The reference, which a command may have read before refining."""
    assert case.reference is not None
    mesh = case.site.mesh
    if mesh.stack is not None:
        return np.pad(case.reference, (0, mesh.total - len(case.reference)))
    return np.repeat(case.reference, mesh.total // len(case.reference))


def _errors(
    mesh: Mesh, found: Estimate, reference: Floats, is_counted: Mask, centre: float | None
) -> dict[str, float | None]:
    """The paper's errors: the relative one is against the reference's departure from the mean."""

    def total(values: Floats) -> float:
        return mesh.sum(np.where(is_counted, values, 0.0))

    error, count = np.abs(found.log_transmissivity - reference), mesh.sum(1.0 * is_counted)
    centre = total(reference) / count if centre is None else centre
    size, spread = (np.sqrt(total(values**2)) for values in (error, reference - centre))
    errors = {
        "relative_error": float(size / spread) if spread > 1e-9 else None,
        "largest_error": float(mesh.summarise(np.max, np.where(is_counted, error, 0.0))),
    }
    if found.log_transmissivity_sd is not None:
        is_covered = error <= 1.96 * found.log_transmissivity_sd + 1e-9
        errors["coverage"] = total(1.0 * is_covered) / count
    return errors


def _as_used(settings: Settings, notes: Notes) -> dict[str, Any]:
    """The settings that bear on the method, with what was chosen filled in."""
    used = settings.model_dump(exclude={"pickle", "map"} - {settings.method})
    for key, value in notes.used.items():
        section, name = key.split(".")
        used[section][name] = value
    return used
