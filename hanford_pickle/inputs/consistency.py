"""Refusing a site whose parts, each sound by itself, cannot hold together."""

from typing import Any

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.barriers import barriers_round, cells_adrift
from hanford_pickle.inputs.land import check_wells_below_land, seeps
from hanford_pickle.inputs.origin import Origin, counted, listing, point
from hanford_pickle.inputs.plausibility import check_levels
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.surveys import naming_survey
from hanford_pickle.site.site import Site


def check_site(site: Site, keys: CaseKeys, origin: Origin) -> None:
    check_levels(site, origin)
    for name, state in zip(["", *(one.name for one in site.surveys)], site.states, strict=True):
        with naming_survey(name):
            _check_head_is_fixed(state, origin)
            _check_balance(state, origin)
            _check_needs(state, site, keys, origin)
            _check_bottom(state, origin)
    if site.has_free_seepage:
        check_wells_below_land(site, keys.seepage is not None, origin)


def _check_head_is_fixed(site: Site, origin: Origin) -> None:
    """Refuse a site in which some part's heads could all rise or fall together."""
    if not len(adrift := np.flatnonzero(cells_adrift(site))):
        return
    part, key = site.parts[adrift[0]], "boundary"
    cells = counted(int((site.parts == part).sum()), "cell")
    cells += f" (around {point(site.mesh.centroids[adrift[0]])}"
    cells += (
        f' in "{origin.layer_names[site.mesh.layer[adrift[0]]]}")' if origin.layer_names else ")"
    )
    remedy = "a [[boundary]] entry with a head, or fixed_heads, or leakage"
    if len(adrift) == len(site.mesh) and not site.boundary.has_head.any():
        cause, remedy = "no fixed head is given", f"Add {remedy}"
        remedy += "; a lake's own level is not given" * bool(site.nodes.is_lake.any())
    elif names := barriers_round(site, part):
        key, is_own = "barriers", set(names) <= set(origin.walls.names)
        cause = f"the tight barrier{'s' * (len(names) > 1)} {listing(names, quote=True)} "
        cause += f"cut{'s' * (len(names) == 1)} off {cells} from every fixed head"
        first = "Use finest in place of refine" if is_own else "Give it a small conductance above 0"
        remedy = f"{first}, or give that part {remedy}"
    else:
        cause = f"a part of the domain with {cells} is not connected to any fixed head"
        remedy = f"Give that part {remedy}; or join it to the rest of the mesh, or remove it"
    raise InputError(origin.at(key), f"{cause}, so the level of the heads is undetermined", remedy)


def _check_balance(site: Site, origin: Origin) -> None:
    """A part with no fixed head is steady only if its beds can balance its sources and sinks."""
    mesh, head_dependent = site.mesh, site.head_dependent
    if not head_dependent.is_one_way:
        return
    parts, working = site.parts, head_dependent.take(np.flatnonzero(head_dependent.conductance))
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


def _check_needs(state: Site, site: Site, keys: CaseKeys, origin: Origin) -> None:
    """Refuse a key that means nothing without another input."""
    states, has_bottom = site.states, site.bottom is not None
    multiplied: dict[str, tuple[str, list[Any]]] = {
        "recharge": ("recharge", [one.recharge for one in states]),
        "recharge_pattern": ("recharge", [one.recharge for one in states]),
        "conductance": ("leakage or drains", [(s.leakage + s.drains).conductance for s in states]),
        "pumping": ("pumping", [one.pumping.values for one in states]),
        "barriers": ("barriers with a conductance above 0", [site.barriers.conductance]),
    }
    # Each has its key, what the key says, what that needs, and whether the case has it.
    needs = [
        (f"uncertain.{key}", "the factor", needed, any(map(np.any, values)))
        for key, (needed, values) in multiplied.items()
        if getattr(site.uncertain, key)
    ]
    has_heads = bool(len(state.heads)) or state.has_hydrographs
    needs += [
        (f"boundary.{number}.head", "an unknown head", "observed heads", has_heads)
        for number, stretch in enumerate(state.boundary.stretches)
        if stretch.is_unmeasured
    ]
    needs += [("top", "the top", "bottom", has_bottom)] * (site.top is not None)
    needs += [("seepage", "seepage", "land", site.land is not None)] * seeps(keys)
    if site.tests_give_conductivity:
        needs.append(("transmissivities", "a test of conductivity", "bottom", has_bottom))
    for key, what, needed, is_there in needs:
        if not is_there:
            cause = f"the case has no {needed}, which {what} needs"
            raise InputError(origin.at(key), cause, f"Give {needed}, or change or remove {key}")


def _check_bottom(site: Site, origin: Origin) -> None:
    """The bottom lies below the top, the land and the observed heads, and below some given head."""
    if (bottom := site.bottom) is None:
        return
    wells, given = site.heads, np.append(site.boundary.head, site.fixed_heads.values)
    highest = np.fmax.reduce(np.append(given, site.head_dependent.values), initial=-np.inf)
    places = np.broadcast_to(site.mesh.is_highest, len(bottom)).sum()
    faults = [
        f"the {name} in {counted(len(cells), 'cell')} ({listing(cells.tolist())}; the first is at "
        f"{point(site.mesh.centroids[cells[0]])})"
        for name, level, share in (("top", site.top, 0), ("land", site.land, 0.5))
        if level is not None and len(cells := np.flatnonzero(bottom >= level)) > share * places
    ]
    if dry := [
        f"{name} (cell {cell}: head {head:.6g}, bottom {bottom[cell]:.6g})"
        for name, cell, head in zip(wells.names, wells.cells, wells.values, strict=True)
        if head <= bottom[cell]
    ]:
        faults.append(f"the observed head of {listing(dry, 5)}")
    if not len(wells) and bottom.min() > highest:
        faults.append(f"the highest given level, {highest:.6g}, anywhere")
    if faults:
        raise InputError(
            origin.at("layer" if origin.layer_names else "bottom"),
            f"the bottom is not below {faults[0]}",
            "Check that both are elevations on one datum and in one unit, and not depths. Where "
            "water flows out freely, give the bottom's level as the head",
        )
