"""The flow of each survey through the aquifer that the top of the case has."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
from hanford_pickle.errors import InputError
from hanford_pickle.flow.solvers.solver import FlowSolver
from hanford_pickle.flow.solvers.water_table import (
    conductivity_to_keep,
    log_thickness,
    saturated_thickness,
    solve_water_table,
)
from hanford_pickle.inputs.surveys import naming_survey
from hanford_pickle.inverse.estimate import Estimate
from hanford_pickle.model.aquifer import Aquifer
from hanford_pickle.model.observation_table import HEAD
from hanford_pickle.model.unknowns import UNKNOWNS
from hanford_pickle.runtime.parallel import everywhere
from hanford_pickle.site.site import Site
from hanford_pickle.workflow.solution.solution import Solution

DRAWN_RTOL = 1e-3  # On a large mesh, a realisation's departure is found to this share of itself.
DRAWN_STEP = 0.01  # The tolerance of its water table, which most meet with one step.
THIN = 0.5  # A thickness whose logarithm is so far below that of a wet cell is not to be trusted.


def solve_estimate(aquifer: Aquifer, found: Estimate) -> Solution:
    """The true flow through an estimate, with the inputs that it found for each survey."""
    table, point = aquifer.observations, found.point
    states: list[Solution] = []
    for number, survey in enumerate(aquifer.surveys):
        rows = np.flatnonzero(table.survey[table.rows(HEAD)] == number)
        site, field = survey.site_at(point), found.log_transmissivity + survey.whole_thickening()
        head = survey.solver.head(field, site)
        if not number and site.bottom is not None and site.mesh.stack:
            field, head = _with_dry_cells(aquifer, site, found, head)
        if number and site.bottom is not None and _are_wet(aquifer, [states[0].head, head]):
            with suppress(InputError):  # The thickness that the estimate had then stays.
                field, head = flow_with_same_conductivity(
                    survey.solver, site, states[0].found.log_transmissivity, states[0].head
                )
        own = found.of_survey(field, survey.own_inputs, rows)
        states.append(
            Solution(survey.solver, site, own, head, _columns(aquifer, found, site, head))
        )
    point = found.point_on(aquifer)
    further = [
        (one, one.model(aquifer.surveys[0]).predict(point).values) for one in aquifer.further
    ]
    return replace(states[0], surveys=tuple(states[1:]), further=further)


def add_surveys(top: Solution, sites: Sequence[Site] | None = None) -> Solution:
    """The solution with that of each survey, whose site is as given unless ``sites`` has it."""
    given, surveys = top.solver.site, []
    for survey, own, site in zip(
        given.surveys, given.states[1:], sites or given.states[1:], strict=True
    ):
        solver = top.solver.during(own)
        with naming_survey(survey.name):
            field, head = flow_with_same_conductivity(
                solver, site, top.found.log_transmissivity, top.head
            )
        surveys.append(
            Solution(solver, site, Estimate(field, np.zeros(len(solver.inputs))), head, {})
        )
    return replace(top, surveys=tuple(surveys))


def _columns(aquifer: Aquifer, found: Estimate, site: Site, head: Floats) -> dict[str, Floats]:
    """What the unknowns beside ln T add to a result."""
    columns = {"head_map": head} if found.has_head_map else {}
    for unknown in (
        one for one in UNKNOWNS if one.name in found.others.keys() - found.parameter_sds.keys()
    ):
        columns |= unknown.columns(aquifer.nodes.to_mesh(found.others[unknown.name]), site, head)
    return columns


def flow_with_same_conductivity(
    solver: FlowSolver,
    site: Site,
    field: Floats,
    head: Floats,
    thickening: Floats | float = 1.0,
    start: Floats | None = None,
) -> tuple[Floats, Floats]:
    """ln T and the head of ``site``, for a ln T that went with another head.

    Args:
        thickening: The thickness that went with that ln T, over that which the site would have.
        start: For one of many realisations, a head that is near. Its departure is found roughly.
    """
    if site.bottom is None:
        if start is None:
            return field, solver.head(field, site)
        return field, solver.head_near(field, site, start, DRAWN_RTOL)
    thickness = thickening * saturated_thickness(site, head)
    site, log_conductivity = conductivity_to_keep(site, field, thickness)
    if start is None:
        return solve_water_table(solver, site, log_conductivity, head)
    return solve_water_table(solver, site, log_conductivity, start, DRAWN_STEP)


def _with_dry_cells(
    aquifer: Aquifer, site: Site, found: Estimate, head: Floats
) -> tuple[Floats, Floats]:
    """ln T and the head, after cells that are nearly dry have settled with their conductivity.

    The estimate took their thickness from the step before its last. A few centimetres would make
    nonsense of their T over their thickness.
    """
    field, used, held = found.log_transmissivity, found.log_thickness, aquifer.nodes.held
    if used is None:
        return field, head
    true = np.log(saturated_thickness(site, head))
    thick = held.in_mesh_order(log_thickness(site, held.take(head), held))
    is_thin = site.mesh.has_cell_below & (np.minimum(true, used) < thick - THIN)
    if everywhere(aquifer.comm, not is_thin.any()):
        return field, head
    site, log_conductivity = conductivity_to_keep(
        site, field, np.exp(np.where(is_thin, used, true))
    )
    return solve_water_table(aquifer.solver, site, log_conductivity, head)


def _are_wet(aquifer: Aquifer, heads: list[Floats]) -> bool:
    """Whether the estimate took each thickness as it is. It keeps nearly dry cells thicker."""
    site, held = aquifer.site, aquifer.nodes.held
    are_true = [
        np.log(saturated_thickness(site, own, held)) == log_thickness(site, own, held)
        for own in map(held.take, heads)
    ]
    return everywhere(aquifer.comm, all(map(np.all, are_true)))
