"""Refusing a site whose parts, each sound by itself, cannot hold together."""

from typing import Any

import numpy as np

from hanford_pickle.arrays import Mask
from hanford_pickle.errors import InputError
from hanford_pickle.inputs.origin import Origin, counted, listing, point
from hanford_pickle.inputs.plausibility import check_levels
from hanford_pickle.inputs.surveys import naming_survey
from hanford_pickle.site.site import Site


def check_site(site: Site, origin: Origin) -> None:
    for check in origin.site_checks:
        check(site)
    check_levels(site, origin)
    for name, state in zip(["", *(one.name for one in site.surveys)], site.states, strict=True):
        with naming_survey(name):
            _check_head_is_fixed(state, origin)
            check_balance(state, origin)
            _check_unknown_heads(state, origin)
            _check_water_table(state, origin)
    _check_factors(site, origin)


def cells_adrift(site: Site) -> Mask:
    """The cells of the parts that no head and no bed holds."""
    anchors = np.append(
        site.held_cells, site.head_dependent.cells[site.head_dependent.conductance > 0]
    )
    parts = site.parts
    return ~np.isin(parts, parts[anchors])


def _check_head_is_fixed(site: Site, origin: Origin) -> None:
    """Refuse a site in which some part's heads could all rise or fall together."""
    mesh, adrift = site.mesh, np.flatnonzero(cells_adrift(site))
    remedy = "a [[boundary]] entry with a head, or fixed_heads, or leakage"
    if len(adrift) == len(mesh):
        cause = "no fixed head is given, so the level of the heads is undetermined"
        raise InputError(origin.at("boundary"), cause, f"Add {remedy}")
    if len(adrift):
        parts = site.parts
        size = int((parts == parts[adrift[0]]).sum())
        raise InputError(
            origin.at("boundary"),
            f"a part of the domain ({counted(size, 'cell')}, around "
            f"{point(mesh.centroids[adrift[0]])}) is not connected to any fixed head",
            f"Give that part {remedy}; or join it to the rest of the mesh, or remove it",
        )


def check_balance(site: Site, origin: Origin) -> None:
    """A part that only beds hold has no steady state if they cannot pass its surplus or lack."""
    mesh, head_dependent = site.mesh, site.head_dependent
    if not head_dependent.is_one_way:
        return
    parts, working = (
        site.parts,
        head_dependent.take(np.flatnonzero(head_dependent.conductance)),
    )
    surplus = np.bincount(parts, site.supply)
    most, least = (
        surplus + np.bincount(parts[working.cells], working.inflows(head), len(surplus))
        for head in (np.full(len(mesh), -np.inf), np.full(len(mesh), np.inf))
    )
    excess = np.minimum(most, 0) + np.maximum(least, 0)
    excess[parts[site.held_cells]] = 0.0
    part = np.abs(excess).argmax()
    if abs(worst := excess[part]) > 1e-9 * np.abs(site.supply).sum():
        cells = np.flatnonzero(parts == part)
        cause = f"gains {worst:.4g} more than its drains can take"
        if worst < 0:
            cause = f"loses {-worst:.4g} more than its rivers and lakes can give"
        one_way = "drains" if len(site.drains) or not len(site.seepage) else "seepage"
        raise InputError(
            origin.at("leakage" if worst < 0 and len(site.leakage) else one_way),
            f"there is no steady flow: the aquifer around {point(mesh.centroids[cells[0]])} "
            f"({counted(len(cells), 'cell')}) {cause}",
            "Check the pumping, recharge, bottom and max_rate, or add a boundary with a head",
        )


def _check_unknown_heads(site: Site, origin: Origin) -> None:
    for number, stretch in enumerate(site.boundary.stretches):
        if stretch.is_unmeasured and not len(site.heads):
            raise InputError(
                origin.at(f"boundary.{number}.head"),
                "unknown heads are estimated from the wells, and the case has no observed heads",
                "Give `heads`, or give the entry your best guess as its head, with an sd",
            )


def _check_factors(site: Site, origin: Origin) -> None:
    states = site.states
    inputs: dict[str, tuple[list[Any], str]] = {
        "recharge": ([one.recharge for one in states], "recharge"),
        "conductance": (
            [(one.leakage + one.drains).conductance for one in states],
            "leakage or drains",
        ),
        "pumping": ([one.pumping.values for one in states], "pumping"),
    }
    inputs["recharge_pattern"] = inputs["recharge"]
    for key, (values, needed) in inputs.items():
        if getattr(site.uncertain, key) and not any(map(np.any, values)):
            raise InputError(
                origin.at(f"uncertain.{key}"),
                f"the case has no {needed} for the factor to multiply",
                f"Give your best guess as {needed}, or remove uncertain.{key}",
            )


def _check_water_table(site: Site, origin: Origin) -> None:
    if site.bottom is None:
        remedy = "Give the level of the aquifer's base as bottom"
        if site.top is not None:
            raise InputError(origin.at("top"), "top means nothing without a bottom", remedy)
        if site.tests_give_conductivity:
            cause = "the tests give conductivity, and the case gives no thickness"
            raise InputError(origin.at("transmissivities"), cause, f"{remedy}, or give T")
        return
    remedy = "Check that both are elevations on one datum, and not depths"
    if site.top is not None and len(cells := np.flatnonzero(site.bottom >= site.top)):
        raise InputError(
            origin.at("bottom"),
            f"the bottom is not below the top in {counted(len(cells), 'cell')} "
            f"({listing(cells.tolist())}; the first is at {point(site.mesh.centroids[cells[0]])})",
            remedy,
        )
    wells = site.heads
    if len(dry := np.flatnonzero(wells.values <= site.bottom[wells.cells])):
        found = [
            f"{wells.names[row]} (cell {wells.cells[row]}: head {wells.values[row]:.6g}, "
            f"bottom {site.bottom[wells.cells[row]]:.6g})"
            for row in dry
        ]
        cause = f"the bottom is above the observed head of {listing(found, 5)}"
        raise InputError(origin.at("bottom"), cause, f"{remedy}; lower it there, or drop the wells")
