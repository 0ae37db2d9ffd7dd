"""Putting an estimate and its flow together as a `Result`."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Columns, Floats, Ints
from hanford_pickle.flow.balance import compute_flows
from hanford_pickle.flow.quality import LARGE_FLUX_ERROR
from hanford_pickle.inputs.case import Case
from hanford_pickle.inverse.estimate import Estimate, Notes
from hanford_pickle.inverse.tao import Minimiser
from hanford_pickle.run.result import Result
from hanford_pickle.run.tables import boundary_table, source_table, well_table
from hanford_pickle.site.settings import Settings

LOOSE_FLOW = 5.0  # Standard deviations of a predicted head.


def create_result(
    case: Case,
    settings: Settings | None,
    found: Estimate,
    head_fields: dict[str, Floats],
    flux_error: float,
    notes: Notes,
    minimiser: Minimiser,
) -> Result:
    """The result of the method in ``settings``, or of a plain solve if there are none."""
    site, head = case.site, head_fields["head"]
    optional = {
        "log_transmissivity_sd": found.log_transmissivity_sd,
        "head_expansion": found.head_expansion,
    }
    fields = {"log_transmissivity": found.log_transmissivity, **head_fields}
    fields |= {name: values for name, values in optional.items() if values is not None}
    flows = compute_flows(site, head, found.log_transmissivity, found.inflows)
    wells = well_table(site, head, found)
    converged = found.objective is None or minimiser.converged

    if flux_error > LARGE_FLUX_ERROR:
        notes.warnings.append(describe_flux_error(flux_error))
    notes.warnings += _warn_of_loose_flow(found, head, site.heads.cells)
    if not converged:
        notes.warnings.append(_describe_failure(minimiser))
    summary: dict[str, Any] = {
        "method": settings.method if settings else "solve",
        "cells": len(site.mesh),
        "ranks": minimiser.comm.size,
        "converged": converged,
        "iterations": len(minimiser.history),
        "objective": found.objective,
        "head_rmse": _head_rmse(wells),
        "water_balance": flows.balance(),
        "flux_error": flux_error,
    }
    if case.reference is not None:
        fields["log_transmissivity_error"] = found.log_transmissivity - case.reference
        summary |= _errors(found, case.reference, case.settings.prior.mean)
    summary |= {
        "seconds": minimiser.progress.timings(),
        "settings": {**(_as_used(settings, notes) if settings else {}), "refine": case.refine},
        "choices": notes.choices,
        "history": minimiser.history,
        "warnings": notes.warnings,
    }
    boundary, sources = boundary_table(site, head, flows, found), source_table(site, flows)
    return Result(
        site.mesh, fields, wells, boundary, summary, case.refine, sources, comm=minimiser.comm
    )


def describe_flux_error(error: float) -> str:
    text = f"two-point fluxes are wrong by {error:.1%} on this mesh for a linear head field"
    if error <= LARGE_FLUX_ERROR:
        return f"flux error: {text}"
    return (
        f"Skewed cells: {text}, and refining will not help. Use near-rectangular quadrilaterals "
        "or near-equilateral triangles."
    )


def _warn_of_loose_flow(found: Estimate, head: Floats, wells: Ints) -> list[str]:
    """PICKLE only penalises a water imbalance, and can fit the wells with heads that have one."""
    if found.head_expansion is None or found.heads_left_out is None:
        return []
    gap = np.sqrt(np.mean((head - found.head_expansion)[wells] ** 2))
    if gap <= LOOSE_FLOW * np.median(found.heads_left_out.sd):
        return []
    return [
        f"At the wells, the flow through this field is {gap:.2g} rms from the heads that PICKLE "
        "fitted, so the field does not explain the observations. Use --method bayes."
    ]


def _describe_failure(minimiser: Minimiser) -> str:
    if minimiser.is_spent:
        return (
            f"The estimate had not converged after {minimiser.max_iterations} iterations. "
            "Raise solver.max_iterations."
        )
    return (
        "The estimate did not converge: no step lowered the objective. Check the suspect wells "
        "and the boundary conditions, and remove any weights that the case sets."
    )


def _head_rmse(wells: Columns) -> float | None:
    residuals = wells["residual"][wells["kind"] == "head"]
    return float(np.sqrt(np.mean(residuals**2))) if len(residuals) else None


def _errors(found: Estimate, reference: Floats, centre: float | None) -> dict[str, float | None]:
    """The paper's errors: the relative one is against the reference's departure from the mean."""
    error = np.abs(found.log_transmissivity - reference)
    spread = np.linalg.norm(reference - (reference.mean() if centre is None else centre))
    errors = {
        "relative_error": float(np.linalg.norm(error) / spread) if spread > 1e-9 else None,
        "largest_error": float(error.max()),
    }
    if found.log_transmissivity_sd is not None:
        errors["coverage"] = float(np.mean(error <= 1.96 * found.log_transmissivity_sd + 1e-9))
    return errors


def _as_used(settings: Settings, notes: Notes) -> dict[str, Any]:
    """The settings that bear on the method, with what was chosen filled in."""
    used = settings.model_dump(exclude={"pickle", "map"} - {settings.method})
    for key, value in notes.used.items():
        section, name = key.split(".")
        used[section][name] = value
    return used
