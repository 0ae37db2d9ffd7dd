"""A site's water table, under which ``T = K × (min(head, top) − bottom)`` follows the head."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from hanford_pickle.arrays import Floats, Ints, Mask
from hanford_pickle.errors import InputError
from hanford_pickle.flow.discretisation.discretise import Discretisation
from hanford_pickle.flow.discretisation.region import Region, WholeMesh
from hanford_pickle.flow.discretisation.unconfined import CONFINED_BOTTOM, FILM, Unconfined
from hanford_pickle.flow.solvers.newton import SETTLED, LinearSolver, Outcome, by_factor, settle
from hanford_pickle.mesh.mesh_part import MeshPart
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.site.site import Site

if TYPE_CHECKING:  # The MODFLOW import finds water tables without the solver stack.
    from hanford_pickle.flow.discretisation.partition import Held
    from hanford_pickle.flow.solvers.solver import FlowSolver

MOST_NAMED = 8  # A message names no more cells or pumps than this.
THINNEST = 0.05  # A guessed head leaves each cell at least this share of the usual thickness.
INCREDIBLE = 300  # A dry cell with so many times the median conductivity keeps its T instead.


def saturated_thickness(site: Site, head: Floats, region: Region | None = None) -> Floats:
    """The thickness by which ``T`` is divided to give the conductivity. It is never 0."""
    assert site.bottom is not None
    bottom, top = site.bottom, np.inf if site.top is None else site.top
    if region is not None:
        bottom, top = region.take(bottom), region.take(top)
    return np.minimum(np.maximum(head - bottom, FILM), top - bottom)


def log_thickness(site: Site, head: Floats, held: Held | None = None) -> Floats:
    """ln of the saturated thickness, for a head that is only a guess and must not dry a cell.

    Args:
        held: The cells in which the head is given, if not all. The call is then collective.
    """
    held = WholeMesh(len(head)) if held is None else held
    thickness = saturated_thickness(site, head, held)
    if len(site.layers) > 1:
        return np.log(np.maximum(thickness, THINNEST * layer_means(site, thickness, held)))
    usual = held.mean(thickness)
    # The median needs all cells in one place, and matters only if some cell is very thin.
    if held.largest(-thickness) > -THINNEST * held.largest(thickness):
        usual = max(float(site.mesh.summarise(np.median, held.in_mesh_order(thickness))), usual)
    return np.log(np.maximum(thickness, THINNEST * usual))


def log_drying(site: Site, head: Floats, held: Held) -> Floats:
    """What `log_thickness` lacks in the cells that may fall dry, as water passes below them."""
    true = np.log(saturated_thickness(site, head, held))
    return (true - log_thickness(site, head, held)) * held.take(site.mesh.has_cell_below)


def layer_means(site: Site, values: Floats, held: Held) -> Floats:
    """Collective. For each held cell, the mean over the area of its layer. A node keeps its own."""
    areas, layers, means = held.take(site.mesh.areas), held.take(site.mesh.layer), 1.0 * values
    for number in range(site.layer_count):
        own = areas * (layers == number)
        means[layers == number] = held.mean(own * values) / held.mean(own)
    return means


def dry_cells(site: Site, head: Floats) -> Ints:
    """The numbers of the dry cells in the whole mesh."""
    assert site.bottom is not None
    return site.mesh.summarise(np.flatnonzero, head - site.bottom <= FILM)


def conductivity_to_keep(site: Site, field: Floats, thickness: Floats) -> tuple[Site, Floats]:
    """The site and the ln K with which to solve again, for ln T at this saturated thickness.

    An estimate can pass water through cells that it leaves dry. Their conductivity means nothing,
    so they keep their T, as confined cells of unit thickness.
    """
    assert site.bottom is not None
    log_conductivity, is_dry = field - np.log(thickness), thickness <= 2 * FILM
    usual = site.mesh.summarise(
        lambda values, dry: -np.inf if dry.all() else np.median(values[~dry]),
        log_conductivity,
        is_dry,
    )
    is_held = is_dry & (log_conductivity > usual + np.log(INCREDIBLE))
    bottom = np.where(is_held, CONFINED_BOTTOM, site.bottom)
    top = np.where(is_held, CONFINED_BOTTOM + 1, np.inf if site.top is None else site.top)
    return replace(site, bottom=bottom, top=top), np.where(is_held, field, log_conductivity)


def solve_water_table(
    solver: FlowSolver,
    site: Site,
    log_conductivity: Floats,
    start: Floats | None = None,
    tolerance: float = SETTLED,
) -> tuple[Floats, Floats]:
    """ln T and the head, which ``solver.head`` gives for that ln T.

    Collective over the solver's ranks only: other teams may be solving other fields.

    Args:
        site: The solver's own site, or that site with other heads, rates or stages.
        start: A head that is thought to be near.
        tolerance: A step below this share of the thickness is the last. It leaves an error of
            about that share of itself.

    Raises:
        InputError: There is no steady water table.
    """

    def by_newton() -> Floats:
        conductivity = np.exp(log_conductivity)
        outcome = find_water_table(
            solver.scheme, site, conductivity, start, solver.newton_change, tolerance
        )
        if not outcome.is_solution:
            raise _refusal(site, outcome)
        return outcome.head

    head = by_newton() if isinstance(site.mesh, MeshPart) else on_root(solver.ranks, by_newton)
    field = log_conductivity + np.log(saturated_thickness(site, head))
    return field, solver.head_from_newton(field, site, head)


def unconfined_flow(scheme: Discretisation, site: Site, conductivity: Floats) -> Unconfined:
    """The site's balance, with a transmissivity that follows the head."""
    assert site.bottom is not None
    held, rivers = cast("Held", scheme.region), site.head_dependent
    return Unconfined(
        held,
        scheme.free_network(site),
        held.take(conductivity),
        held.take(site.bottom),
        held.take(_height(site)),
        is_free=scheme.is_free[held.cells],
        supply=held.take(site.supply),
        head_dependent=replace(rivers, cells=held.rows_of(rivers.cells)),
        may_dry=held.take(site.mesh.has_cell_below),
    )


def find_water_table(
    scheme: Discretisation,
    site: Site,
    conductivity: Floats,
    start: Floats | None = None,
    solve: LinearSolver = by_factor,
    tolerance: float = SETTLED,
) -> Outcome:
    """The heads, or the cells that keep the site from having any, in the order of the mesh."""
    flow, high = unconfined_flow(scheme, site, conductivity), _high_head(site)
    flow, held = replace(flow, full=flow.thickness(flow.held.take(high))), flow.held
    for head in [high] if start is None else [start.copy(), high]:
        head[site.fixed_heads.cells] = site.fixed_heads.values
        if (outcome := settle(flow, held.take(head), solve, tolerance)).is_solution:
            break
    rows = held.rows_of(np.arange(len(held)))
    return Outcome(
        outcome.head[rows], outcome.restless[rows], outcome.overdrawn[rows], outcome.is_solution
    )


def _height(site: Site) -> Floats:
    assert site.bottom is not None
    return (np.inf if site.top is None else site.top) - site.bottom


def _high_head(site: Site) -> Floats:
    """A head above the solution. If a well has two steady states, it leads to the stable one."""
    assert site.bottom is not None
    given = (site.fixed_heads.values, site.leakage.values, site.drains.values)
    levels = np.concatenate([site.boundary.head[site.boundary.has_head], *given])
    levels = levels if len(levels) else site.seepage.values
    highest = max(site.mesh.collect(levels.max(initial=-np.inf)))
    thickness = np.minimum(highest - site.bottom, _height(site))
    usual = max(float(site.mesh.summarise(np.median, thickness)), 1e5 * FILM)
    return np.maximum(highest, site.bottom + usual)


def _refusal(site: Site, outcome: Outcome) -> InputError:
    def blamed(overdrawn: Mask, restless: Mask, thickness: Floats) -> tuple[bool, Ints, Floats]:
        cells = np.flatnonzero(overdrawn if overdrawn.any() else restless)
        if not overdrawn.any():
            cells = cells[np.argsort(thickness[cells], kind="stable")]
        return bool(overdrawn.any()), cells, site.mesh.whole.centroids[cells[0]]

    by_cell = outcome.overdrawn, outcome.restless, saturated_thickness(site, outcome.head)
    is_overdrawn, cells, (x, y) = site.mesh.summarise(blamed, *by_cell)
    named = ", ".join(map(str, cells[:MOST_NAMED]))
    named += f" and {len(cells) - MOST_NAMED:,} more" * (len(cells) > MOST_NAMED)
    where = f"cell {named}, at" if len(cells) == 1 else f"cells {named}; the first is at"
    where += f" ({x:.8g}, {y:.8g})"
    pumps = site.pumping.take(
        np.flatnonzero(np.isin(site.mesh.numbers_of(site.pumping.cells), cells))
    )
    if names := [name for name, rate in zip(pumps.names, pumps.values, strict=True) if rate > 0]:
        where += f", with the pumping of {', '.join(names[:MOST_NAMED])}"
    fault = "water must pass through dry ground" if is_overdrawn else "the head does not settle"
    return InputError(
        "bottom",
        f"there is no steady water table: {fault} in {where}",
        "Take less water out there, or check the conductivity and that the bottom lies below "
        "the given heads",
    )
