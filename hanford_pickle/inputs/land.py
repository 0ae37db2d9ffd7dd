"""The land surface, and the seepage through it."""

from dataclasses import replace

import numpy as np

from hanford_pickle.arrays import Floats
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
_NOISE = 0.02  # A reading or the land may be off by this share of the range of the heads.


def seeps(keys: CaseKeys) -> bool:
    """Whether the case lets water out at the land, as it does unless it says otherwise."""
    return keys.land is not None if keys.seepage is None else plain(keys.seepage) is not False


def add_land(site: Site, keys: CaseKeys, input_mesh: Mesh, origin: Origin) -> Site:
    """The site with its land and seepage. It must have its tests, guess, bottom and top."""
    if keys.land is None:
        return site
    mesh = site.mesh
    land = np.full(len(mesh), read_values(keys.land, LAND, input_mesh, mesh, origin))
    site = replace(site, land=_above_bottom(land, site, origin))
    if not seeps(keys):
        return site
    if isinstance(keys.seepage, str) and keys.seepage.casefold() in ("true", "false", "yes", "no"):
        remedy = "Write seepage = true or false, in small letters and without quotes"
        raise InputError(origin.at("seepage"), f'"{keys.seepage}" is text', remedy)
    if keys.seepage is None or plain(keys.seepage) is True:
        # A case with no idea of T can only be solved, and the given field then sets this anew.
        typical = expected_transmissivity(site, keys.prior.mean) or 1.0
        site = with_free_seepage(site, FREE * typical)
    else:
        per_area = read_values(keys.seepage, SEEPAGE, input_mesh, mesh, origin)
        if np.min(per_area) < 0:
            remedy = "Write seepage = true, or give a conductance per area of 0 or more"
            raise InputError(origin.at("seepage"), "the conductance is negative", remedy)
        site = replace(site, seepage_conductance=per_area * mesh.areas * mesh.is_highest)
    if keys.seepage is not None and not len(site.seepage):
        origin.warn(
            origin.at("seepage"),
            "no cell can seep, since each has a top below the land, a fixed head or a conductance "
            "of 0",
        )
    return site


def _above_bottom(land: Floats, site: Site, origin: Origin) -> Floats:
    """Where a valley cuts below the aquifer, the water seeps out at its base and no lower.

    If that is so in most cells, the two are on different datums, which is refused later.
    """
    if site.bottom is None:
        return land
    is_highest = np.broadcast_to(site.mesh.is_highest, len(land))
    if not 0 < (is_below := is_highest & (land < site.bottom)).sum() <= is_highest.sum() / 2:
        return land
    origin.warn(
        origin.at("land"),
        f"the land is not above the bottom in {counted(int(is_below.sum()), 'cell')}, first at "
        f"{point(site.mesh.centroids[is_below][0])}, and is raised to it there",
    )
    return np.maximum(land, site.bottom)


def check_wells_below_land(site: Site, is_stated: bool, origin: Origin) -> None:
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
