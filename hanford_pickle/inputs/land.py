"""The land surface, and the seepage through it."""

from dataclasses import replace
from functools import partial

import numpy as np

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.fields import read_values
from hanford_pickle.inputs.origin import Origin, counted, listing, point
from hanford_pickle.inputs.schema import CaseKeys
from hanford_pickle.inputs.tables.roles import BOTTOM, GROUND, Role
from hanford_pickle.inputs.tables.units import SPEED
from hanford_pickle.inputs.validation import plain
from hanford_pickle.mesh.mesh import NONE, Mesh
from hanford_pickle.site.seepage import FREE, expected_transmissivity, with_free_seepage
from hanford_pickle.site.site import Site

LAND = replace(
    BOTTOM,
    name="land",
    plain="(?:land|ground)(?:surface)?(?:elevation|elev|level)?|surface|dem|elevation|elev",
    likely=f"^value$|^z$|^top$|{GROUND}",
)
SEEPAGE = Role("seepage", "value", "seepage|leakance|conductance", "^value$", kinds=(SPEED,))
_NOISE = 0.02  # Of the range of the observed heads: what a reading or the land may be off by.


def seeps(keys: CaseKeys, origin: Origin) -> bool:
    """Whether the case lets water out at the land, as it does unless it says otherwise."""
    if keys.seepage is None:
        return keys.land is not None
    if plain(keys.seepage) is False:
        return False
    if keys.land is None:
        raise InputError(
            origin.at("seepage"),
            "water seeps out at the land surface, and the case has no land",
            'Give its elevation, as in land = "dem.tif", or remove seepage',
        )
    if isinstance(keys.seepage, str) and keys.seepage.casefold() in ("true", "false", "yes", "no"):
        remedy = "Write seepage = true or false, in small letters and without quotes"
        raise InputError(origin.at("seepage"), f'"{keys.seepage}" is text', remedy)
    return True


def add_land(site: Site, keys: CaseKeys, input_mesh: Mesh, origin: Origin) -> Site:
    """The site with its land and seepage. It must have its tests, guess, bottom and top."""
    if keys.land is None:
        return site
    mesh = site.mesh
    land = np.full(len(mesh), read_values(keys.land, LAND, input_mesh, mesh, origin))
    site = replace(site, land=land)
    _check_land(site, origin)
    if not seeps(keys, origin):
        return site
    if keys.seepage is None or plain(keys.seepage) is True:
        # A case that expects nothing of T can only be solved, and the field then gives the scale.
        typical = expected_transmissivity(site, keys.prior.mean) or 1.0
        site = with_free_seepage(site, FREE * typical)
    else:
        per_area = read_values(keys.seepage, SEEPAGE, input_mesh, mesh, origin)
        if np.min(per_area) < 0:
            remedy = "Write seepage = true, or give a conductance per area of 0 or more"
            raise InputError(origin.at("seepage"), "the conductance is negative", remedy)
        site = replace(site, seepage_conductance=per_area * mesh.areas)
    if site.has_free_seepage:
        origin.site_checks.append(partial(_check_wells, keys.seepage is not None, origin))
    if keys.seepage is not None and not len(site.seepage):
        origin.warn(
            origin.at("seepage"),
            "no cell can seep, since each has a top below the land, a fixed head or a conductance "
            "of 0",
        )
    return site


def _check_land(site: Site, origin: Origin) -> None:
    assert site.land is not None
    remedy = "Check that they are elevations on one datum and in one unit"
    if site.bottom is not None and len(cells := np.flatnonzero(site.land <= site.bottom)):
        cause = (
            f"the land is not above the bottom in {counted(len(cells), 'cell')}, first at "
            f"{point(site.mesh.centroids[cells[0]])}"
        )
        if 2 * len(cells) > len(site.mesh):
            raise InputError(origin.at("land"), cause, remedy)
        origin.warn(origin.at("land"), f"{cause}. {remedy}")


def _check_wells(is_stated: bool, origin: Origin, site: Site) -> None:
    """Seepage holds the head at the land, so it contradicts wells that stand well above it."""
    assert site.land is not None
    pairs = site.mesh.edge_cells[site.mesh.edge_cells[:, 1] != NONE]
    for state in (state for state in site.states if len(state.heads)):
        # On a slope, a well may stand as high as the land of the next cell.
        wells, highest = state.heads, state.spill_level
        np.maximum.at(highest, pairs, site.land[pairs[:, ::-1]])
        margin = np.fmax(_NOISE * np.ptp(wells.values), 3 * wells.sd)
        above = np.flatnonzero(wells.values > highest[wells.cells] + margin)
        if len(above) > (0.5 if is_stated else 0.1) * len(wells):
            raise InputError(
                origin.at("land"),
                f"{len(above):,} of {counted(len(wells), 'observed head')} are above the land, "
                f"where water would seep out ({listing(wells.take(above).names, 5)})",
                "Check that both are elevations on one datum. If the aquifer is confined, write "
                "seepage = false, or give seepage as a map that is 0 under the cover"
                + "; seepage = true keeps it"
                * (not is_stated and 2 * len(above) <= len(wells)),
            )
